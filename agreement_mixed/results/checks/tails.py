"""The check for heavy tails and outlying subjects."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.special import stdtrit

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.notes import InPython
from agreement_mixed.results.checks.samples import FEWEST, LEVEL, Cells, flagged, joined

_SMALLEST_KURTOSIS = 1.0


def tails(cells: Cells) -> Finding:
    """Grubbs's test for outliers, and a test of kurtosis."""
    check, study = "heavy tails and outlying subjects", cells.study
    samples = list(_errors(cells)) if cells.measured else []
    if not samples:
        return Finding(check, "not applicable", "It needs measurements on at least 8 subjects.")
    level = LEVEL / (2 * len(samples))
    found: list[str] = []
    worst: dict[int, float] = {}
    code = "heavy_tails"
    for name, of_replicates, subjects, values in samples:
        size = len(values)
        z = np.abs(values - values.mean()) / values.std(ddof=1)
        t = stdtrit(size - 2, level / (2 * size))
        outlying = z > (size - 1) / np.sqrt(size) * np.sqrt(t**2 / (size - 2 + t**2))
        kurtosis = np.mean(z**4) / np.mean(z**2) ** 2 - 3
        heavy = size >= 20 and kurtosis > _SMALLEST_KURTOSIS
        if outlying.any() or (heavy and stats.kurtosistest(values).pvalue < 2 * level):
            found.append(f"{name} (excess kurtosis {kurtosis:.1f})")
            code = "outlying_replicates" if of_replicates else code
            for position in np.flatnonzero(outlying | (z > 3)):
                subject = int(subjects[position])
                worst[subject] = max(worst.get(subject, 0), z[position])
    if not found:
        return Finding(check, "ok", "The errors look no heavier-tailed than normal ones.")
    labels = [study.subjects[i] for i in sorted(worst, key=worst.__getitem__, reverse=True)]
    who = f" Most extreme in {study.formula.subject!r}: {listing(labels, 8)}." if labels else ""
    return flagged(
        check,
        code,
        f"There are heavy tails or outliers in the {joined(found)}.{who}",
        "Check those readings for recording errors, but keep them if they are real.",
        " Outliers among replicates flatter CIA." * (code == "outlying_replicates"),
        InPython(" See how much they matter with method='nonparametric', disagreement='absolute'."),
        subjects=labels,
    )


def _errors(cells: Cells) -> Iterator[tuple[str, bool, Ints, Floats]]:
    """Samples that are normal under the model, whether they are of replicates, and subjects."""
    study = cells.study
    order = np.lexsort((study.replicate, cells.of_reading, study.observer))
    place, centred = study.replicate[order], cells.deviations[order]
    # Each reading against the mean of the earlier ones. A finished cell adds zero to the sum.
    earlier = (np.cumsum(centred) - centred) / np.maximum(place, 1)
    contrasts = (centred - earlier) * np.sqrt(place / (place + 1))
    ends = np.cumsum(np.bincount(study.observer))[:-1]
    for j, own in enumerate(np.split(np.arange(len(order)), ends)):
        if len(own := own[place[own] > 0]) >= FEWEST and not cells.is_flat(contrasts[own]):
            values = _scaled(contrasts[own], study.condition[order[own]])
            yield f"replicates by {cells.named(j)}", True, study.subject[order[own]], values
    for sample in cells.differences:
        if not cells.is_flat(sample.values):
            values = _scaled(sample.values, sample.condition)
            yield f"differences between {sample.name}", False, sample.subject, values / sample.noise


def _scaled(values: Floats, condition: Ints) -> Floats:
    """In units of each condition's own spread, which would otherwise pass for heavy tails."""
    spread = np.sqrt(np.bincount(condition, values**2) / np.maximum(np.bincount(condition), 1))
    return np.asarray(values / np.where(spread > 1e-9 * spread.max(), spread, np.inf)[condition])
