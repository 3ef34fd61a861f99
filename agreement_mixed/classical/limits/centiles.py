"""Centile limits, shares within bounds and the British Hypertension Society's grade."""

import numpy as np
from scipy import stats

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.classical.paired.differences import Differences

BHS_BOUNDS = (5.0, 10.0, 15.0)
_BHS_GRADES = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}


def centile_limits(points: Differences, coverage: float, confidence_level: float) -> Floats:
    """(3, 4): median, lower and upper centile, by estimate, SE (NaN) and the confidence limits.

    The centile q is at rank q(n + 1), which on average leaves q of all differences below it. A
    confidence limit beyond the most extreme difference is infinite.
    """
    values, q = points.values, (1 - coverage) / 2
    median, lower = (_centile(points, values, p, confidence_level) for p in (0.5, q))
    upper = _centile(points, -values, q, confidence_level)
    rows = [median, lower, -upper[[0, 2, 1]]]
    return np.insert(np.array(rows), 1, np.nan, axis=1) + 0.0


def _centile(points: Differences, values: Floats, q: float, confidence_level: float) -> Floats:
    n, tail = len(values), (1 - confidence_level) / 2
    estimate = np.quantile(values, q, method="weibull")
    # A tail holds too few differences to show how they cluster; the halves show it well.
    cuts = (estimate, np.median(values))
    effective = min(_effective_size(points, values <= cut, tail) for cut in cuts)
    size = max(int(effective + 1e-9), 1)
    ranks = stats.binom.ppf(tail, size, q), stats.binom.isf(tail, size, q) + 1
    low = int(ranks[0] * (n + 1) // (size + 1))
    high = n + 1 if ranks[1] > size else -int(-ranks[1] * (n + 1) // (size + 1))
    ordered = np.partition(np.concatenate([[-np.inf], values, [np.inf]]), [low, high])
    return np.array([estimate, ordered[low], ordered[high]])


def share(points: Differences, inside: Bools, confidence_level: float) -> tuple[float, ...]:
    """The share of the differences that are inside, with Clopper and Pearson's interval."""
    tail = (1 - confidence_level) / 2
    size, p = _effective_size(points, inside, tail), float(inside.mean())
    low = stats.beta.ppf(tail, size * p, size * (1 - p) + 1) if p > 0 else 0
    high = stats.beta.isf(tail, size * p + 1, size * (1 - p)) if p < 1 else 1
    return p, float(low), float(high)


def _effective_size(points: Differences, event: Bools, tail: float) -> float:
    """How many independent differences would tell as much about the share of this event."""
    n, p, unit = len(event), event.mean(), points.unit
    if unit is None:
        return n
    counts = np.bincount(unit).astype(float)
    n_subjects = len(counts)
    if p in (0, 1):
        # Nothing shows how alike a subject's differences are, so take them to be wholly alike.
        return float(n**2 / (counts @ counts))
    totals = np.bincount(unit, event - p)
    variance = totals @ totals / n**2 * n_subjects / (n_subjects - 1)
    few_subjects = (stats.t.isf(tail, n - 1) / stats.t.isf(tail, n_subjects - 1)) ** 2
    return float(p * (1 - p) / max(variance, p * (1 - p) / n) * few_subjects)


def bhs_grade(points: Differences) -> str:
    """The best grade for which all three shares are reached."""
    counts = [int(points.inside(-bound, bound).sum()) for bound in BHS_BOUNDS]
    for grade, needed in _BHS_GRADES.items():
        if all(100 * k >= least * len(points.a) for k, least in zip(counts, needed, strict=True)):
            return grade
    return "D"
