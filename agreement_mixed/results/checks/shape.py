"""Checks on the shape of the errors: spread against magnitude, and heavy tails."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.results.checks.samples import (
    FEWEST,
    LEVEL,
    differences,
    is_flat,
    is_measurement,
    joined,
)
from agreement_mixed.study import Study

_SMALLEST_CORRELATION = 0.15
_SMALLEST_KURTOSIS = 1.0


def spread(study: Study) -> Finding:
    """Rank correlations of the size of the errors with the subjects' level."""
    check = "spread against magnitude"
    samples = []
    if is_measurement(study):
        means, squares = study.moments
        for j, observer in enumerate(study.observers):
            used = study.counts[..., j] > 1
            if used.sum() >= FEWEST:
                sds = np.sqrt(squares[..., j][used] / (study.counts[..., j][used] - 1))
                samples.append((f"replicates by {observer}", means[..., j][used], sds))
        samples += [
            (f"differences between {d.name}", d.level, np.abs(d.values)) for d in differences(study)
        ]
    samples = [s for s in samples if not is_flat(s[1], study) and not is_flat(s[2], study)]
    if not samples:
        return Finding(check, "not applicable", "It needs measurements on at least 8 subjects.")
    tests: list[Any] = [
        (name, *stats.spearmanr(_rounded(x), _rounded(y))) for name, x, y in samples
    ]
    found = [
        (n, r) for n, r, p in tests if p < LEVEL / len(tests) and abs(r) > _SMALLEST_CORRELATION
    ]
    if not found:
        return Finding(check, "ok", "The spread shows no trend with the size of the readings.")
    label = study.formula.response.label
    grows = max((r for _, r in found), key=abs) > 0
    remedy = f"Fit np.log({label}), or use" if grows and study.y.min() > 0 else "Use"
    return Finding(
        check,
        "flagged",
        f"The spread {'grows' if grows else 'shrinks'} with the magnitude of {label}: "
        f"{joined([f'{name} (rank correlation {r:.2f})' for name, r in found])}.",
        "A model that has one variance for all subjects gives intervals that are too narrow. "
        f"{remedy} ci='subject'. The coefficients are then averages over the range that was "
        "studied.",
    )


def _rounded(values: Floats) -> Floats:
    """Keep ties as ties, whatever the readings' units."""
    return np.asarray(np.round((values - values.min()) / np.ptp(values), 6))


def _errors(study: Study) -> Iterator[tuple[str, Ints, Floats]]:
    """Samples that are independent and normal under the model, with their subjects."""
    order = np.lexsort((study.replicate, study.cell))
    place = study.replicate[order]
    centred = (study.y - study.moments[0].ravel()[study.cell])[order]
    # Each reading against the mean of the earlier ones. A finished cell adds zero to the sum.
    earlier = (np.cumsum(centred) - centred) / np.maximum(place, 1)
    contrasts = (centred - earlier) * np.sqrt(place / (place + 1))
    for j, observer in enumerate(study.observers):
        used = (place > 0) & (study.observer[order] == j)
        if used.sum() >= FEWEST and not is_flat(contrasts[used], study):
            yield f"replicates by {observer}", study.subject[order][used], contrasts[used]
    for sample in differences(study):
        if not is_flat(sample.values, study):
            true = max(sample.values.var() - sample.error.mean(), 0)
            yield (
                f"differences between {sample.name}",
                sample.subjects,
                sample.values / np.sqrt(true + sample.error),
            )


def tails(study: Study) -> Finding:
    """Grubbs's test for outliers, and a test of kurtosis."""
    check = "heavy tails and outlying subjects"
    samples = list(_errors(study)) if is_measurement(study) else []
    if not samples:
        return Finding(check, "not applicable", "It needs measurements on at least 8 subjects.")
    level = LEVEL / (2 * len(samples))
    found: list[str] = []
    worst: dict[int, float] = {}
    for name, subjects, values in samples:
        size = len(values)
        z = np.abs(values - values.mean()) / values.std(ddof=1)
        t = stats.t.isf(level / (2 * size), size - 2)
        outlying = z > (size - 1) / np.sqrt(size) * np.sqrt(t**2 / (size - 2 + t**2))
        kurtosis = stats.kurtosis(values)
        heavy = (
            size >= 20
            and kurtosis > _SMALLEST_KURTOSIS
            and stats.kurtosistest(values).pvalue < 2 * level
        )
        if heavy or outlying.any():
            found.append(f"{name} (excess kurtosis {kurtosis:.1f})")
            for position in np.flatnonzero(outlying | (z > 3)):
                subject = int(subjects[position])
                worst[subject] = max(worst.get(subject, 0), z[position])
    if not found:
        return Finding(check, "ok", "The errors look no heavier-tailed than normal ones.")
    labels = [study.subjects[code] for code in sorted(worst, key=worst.__getitem__, reverse=True)]
    who = f" Most extreme in {study.formula.subject!r}: {listing(labels, 8)}." if labels else ""
    return Finding(
        check,
        "flagged",
        f"There are heavy tails or outliers in the {joined(found)}.{who}",
        "Check those readings for recording errors, but keep them if they are real. Use "
        "ci='subject', and see how much they matter with method='nonparametric' and "
        "disagreement='absolute' or am.winsorized(a).",
    )
