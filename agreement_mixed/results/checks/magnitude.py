"""Checks that the bias and the spread do not change with the size of the readings."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import DesignError
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.magnitude.terms import find_terms
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import InPython, Option, Part
from agreement_mixed.results.checks.samples import (
    FEWEST,
    LEVEL,
    SMALLEST_CORRELATION,
    Cells,
    Differences,
    flagged,
    joined,
    two_sided,
)

_NEEDS = "It needs measurements on at least 8 subjects."


def proportional_bias(cells: Cells) -> Finding:
    """The slope of each pair's difference on the subjects' level."""
    check = "bias against magnitude"
    samples = cells.differences if cells.measured else []
    tests = [
        (sample, *_slope(cells, sample))
        for sample in samples
        if not cells.is_flat(sample.values) and not cells.is_flat(sample.level)
    ]
    if not tests:
        return Finding(check, "not applicable", _NEEDS)
    found = [(sample, slope) for sample, slope, pvalue in tests if pvalue < LEVEL / len(tests)]
    if not found:
        return Finding(check, "ok", "The bias shows no trend with the size of the readings.")
    found.sort(key=lambda item: -abs(item[1]))
    unsure = all(_ambiguous(sample) for sample, _ in found)
    option, remedy = _remedy(cells, slopes=True)
    return flagged(
        check,
        "proportional_bias",
        f"The bias changes with the magnitude of {cells.study.formula.response.label} in the "
        f"differences between {joined([f'{s.name} (slope {slope:.2g})' for s, slope in found])}."
        + " Without replicates, unequal precision could cause this too."
        * unsure,
        "One bias and one pair of limits do not hold over the range. Judge agreement at the "
        "levels that matter",
        *remedy,
        option=option,
        pairs=cells.pairs([sample.observers for sample, _ in found]),
        slopes=[slope for _, slope in found],
    )


def _slope(cells: Cells, sample: Differences) -> tuple[float, float]:
    """The slope and its p-value, which is 1 if the slope explains too little to matter.

    The mean of two readings shares their errors, so the less precise observer alone would tilt
    the line. Replicates say how much to take off for that. Other observers' readings are free of
    those errors: if there are any, the slope must also hold with them as the instrument.
    """
    values, level = sample.values, sample.level
    first, second = (0.0, 0.0) if np.isnan(sample.errors).any() else sample.errors
    top, bottom = values * level - (first - second) / 2, level**2 - (first + second) / 4
    slope, pvalue = _ratio_test(cells, sample.subject, top, bottom)
    if not slope**2 * np.sum(bottom) > SMALLEST_CORRELATION**2 * (values @ values):
        return slope, 1.0
    if (outside := sample.outside) is not None:
        other, its_pvalue = _ratio_test(cells, sample.subject, values * outside, level * outside)
        # It confirms a finding, and so has no share in the allowance for many tests.
        pvalue = pvalue if other * slope > 0 and its_pvalue < LEVEL else 1.0
    return slope, pvalue


def _ratio_test(cells: Cells, subject: Ints, top: Floats, bottom: Floats) -> tuple[float, float]:
    """A ratio of sums, and a jackknife test that it is zero."""
    top, bottom = cells.totals(subject, top), cells.totals(subject, bottom)
    size, rest = len(top), bottom.sum() - bottom
    if size < 3 or rest.min() <= 0:
        return np.nan, 1.0
    ratio = float(top.sum() / bottom.sum())
    error = np.sqrt((size - 1) * ((top.sum() - top) / rest).var())
    # The subjects at the ends of the range carry the error, so it has about half their df.
    return ratio, two_sided(ratio / max(error, 1e-300), size / 2)


def _ambiguous(sample: Differences) -> bool:
    """Whether errors of unknown size could give this slope, were they all one observer's."""
    values, unknown = sample.values, sample.outside is None and np.isnan(sample.errors).any()
    return bool(unknown and 2 * abs(values @ sample.level) < values @ values)


def proportional_spread(cells: Cells) -> Finding:
    """Rank correlations of the size of the errors with the subjects' level."""
    check = "spread against magnitude"
    samples: list[tuple[str, tuple[int, ...], tuple[Any, Floats, Floats]]] = []
    if cells.measured:
        for j, own in enumerate(cells.by_observer):
            if len(own := own[cells.count[own] > 1]) >= FEWEST:
                columns = cells.subject[own], cells.mean[own], np.sqrt(cells.variance[own])
                samples.append((f"replicates by {cells.named(j)}", (j,), columns))
        for d in cells.differences:
            columns = d.subject, d.level, _scatter(d)
            samples.append((f"differences between {d.name}", d.observers, columns))
    tests = [
        (name, codes, *_rank_test(cells, *columns))
        for name, codes, columns in samples
        if not any(map(cells.is_flat, columns[1:]))
    ]
    if not tests:
        return Finding(check, "not applicable", _NEEDS)
    found = [t for t in tests if t[3] < LEVEL / len(tests) and abs(t[2]) > SMALLEST_CORRELATION]
    if not found:
        return Finding(check, "ok", "The spread shows no trend with the size of the readings.")
    found.sort(key=lambda test: -abs(test[2]))
    label, grows = cells.study.formula.response.label, found[0][2] > 0
    option, remedy = _remedy(cells, variance="power")
    return flagged(
        check,
        "proportional_spread",
        f"The spread {'grows' if grows else 'shrinks'} with the magnitude of {label}: "
        f"{joined([f'{name} (rank correlation {r:.2f})' for name, _, r, _ in found])}.",
        "The coefficients and limits are averages over the range that was studied. Judge "
        "agreement at the levels that matter",
        *remedy,
        option=option,
        pairs=cells.pairs([codes for _, codes, _, _ in found]),
    )


def _scatter(sample: Differences) -> Floats:
    """How far each difference lies from their line, so that a slope is not taken for spread."""
    level, values = sample.level, sample.values
    off = values - level * (level @ values) / max(float(level @ level), 1e-300)
    return np.asarray(np.abs(off - np.median(off)))


def _rank_test(cells: Cells, subject: Ints, x: Floats, y: Floats) -> tuple[float, float]:
    """Spearman's correlation and its p-value, allowing for entries from one subject or cluster."""
    # Rounding keeps ties as ties, whatever the readings' units.
    ranks = (rankdata(np.round((v - v.min()) / np.ptp(v), 6)) for v in (x, y))
    a, b = ((rank - rank.mean()) / rank.std() for rank in ranks)
    r = float(np.mean(a * b))
    scores = a * b - r * (a**2 + b**2) / 2
    totals = cells.totals(subject, scores)
    effect = max((totals**2).sum() / max((scores**2).sum(), 1e-300), 1)
    return r, two_sided(r * np.sqrt((len(x) - 2) / effect / max(1 - r**2, 1e-12)), len(totals) - 2)


def _remedy(cells: Cells, **option: Any) -> tuple[dict[str, Any], list[Part]]:
    """The option that allows for it, if the design can support that; and the end of the advice."""
    try:
        find_terms(cells.study, FitOptions("gaussian", "ml", **option))
    except DesignError as error:
        line = "am.comparison_line or " * (error.note.code == "unidentified")
        return {}, [InPython(f", as with {line}am.limits_of_agreement(method='regression')"), "."]
    return option, [", with ", Option(*next(iter(option.items()))), "."]
