"""Limits for normal differences, and their intervals. Everything here broadcasts."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import stats

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.classical.paired.differences import Differences, Term
from agreement_mixed.notes import Note
from agreement_mixed.study.study import group_moments

Interval = Literal["mover", "bland_altman", "exact", "robust"]


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean difference, and the variance of one difference as a sum of independent terms."""

    bias: Any
    bias_variance: Any
    bias_df: float
    terms: tuple[Term, ...]

    @property
    def sd(self) -> Any:
        """The standard deviation of one difference."""
        return np.sqrt(sum(term.variance for term in self.terms))


def moments(points: Differences) -> tuple[Moments, list[Note]]:
    """The moments that suit the design (Bland and Altman's 2, 5.1, 5.2 and 5.3), and any notes."""
    values, unit, within = points.values, points.unit, points.within
    if unit is None:
        n, spread = len(values), float(np.var(values - values[0], ddof=1))
        return Moments(values.mean(), spread / n, n - 1, (Term(spread, n - 1), *within)), []
    if points.design == "pairs" and points.clustered:
        # Each subject's mean is one point of its cluster.
        counts = np.bincount(points.subject)
        values, squares = group_moments(values, points.subject, counts)
        df = (counts - 1).sum()
        within = (Term((1 - np.mean(1 / counts)) * squares.sum() / df, df),)
        unit = np.asarray(points.cluster)
    found, notes = paired_moments(values, unit)
    return replace(found, terms=(*found.terms, *within)), notes


def paired_moments(values: Floats, subject: Ints) -> tuple[Moments, list[Note]]:
    """One-way analysis of variance of the differences, with subject or cluster as the factor."""
    counts = np.bincount(subject)
    means, squares = group_moments(values, subject, counts)
    n, total, bias = len(counts), len(values), values.mean()
    m = counts.astype(float)
    within = squares.sum() / (total - n)
    between = m @ (means - bias) ** 2 / (n - 1)
    notes = []
    if between < within:
        between = within
        text = "The variance of the bias between subjects or clusters was below zero: set to zero."
        notes.append(Note("zero_variance", text, minor=True))
    # The paper prints this factor as a multiplier. It is the divisor.
    size = (total - m @ m / total) / (n - 1)
    # Each subject's sum of differences has variance m × share.
    share = m * (between - within) / size + within
    terms = Term(between / size, _between_df(m, share)), Term(within * (1 - 1 / size), total - n)
    weight = m * share
    return Moments(bias, weight.sum() / total**2, min(n - 1, terms[0].df), terms), notes


def _between_df(m: Floats, share: Floats) -> float:
    """Satterthwaite's degrees of freedom for the between mean square; n − 1 when balanced."""
    if not share.any():
        return len(m) - 1
    share, weight = share / share.max(), m / m.sum()
    mean = share.sum() - weight @ share
    return float(mean**2 / (share @ share - 2 * weight @ share**2 + (weight @ share) ** 2))


def normal_limits(
    found: Moments,
    coverage: float,
    confidence_level: float,
    ci: Interval | None,
    *,
    large_sample: bool = False,
) -> Floats:
    """(3, 4, ...): bias, lower and upper limit, by estimate, SE and the two confidence limits.

    With `large_sample`, the paper's intervals take a normal quantile where they would take t.
    For ``"robust"`` they are MOVER's, which resampling then widens.
    """
    z, tail = stats.norm.isf((1 - coverage) / 2), (1 - confidence_level) / 2
    sd, bias_se = found.sd, np.sqrt(found.bias_variance)
    unit = np.where(sd > 0, sd, 1)
    # Shares of the variance, so that no fourth power of a reading is formed.
    shares = [Term(term.variance / unit**2, term.df) for term in found.terms]
    limit_se = np.hypot(bias_se, z * sd * np.sqrt(sum(v**2 / (2 * df) for v, df in shares)))
    quantile = stats.t.isf(tail, found.bias_df)
    if ci is None:
        quantile = inner = outer = np.nan
    elif ci == "bland_altman":
        quantile = stats.norm.isf(tail) if large_sample else quantile
        inner = outer = quantile * limit_se
    elif ci == "exact":
        leverage = np.where(sd > 0, bias_se / unit, 1)
        pivot = stats.nct(found.terms[0].df, z / leverage)
        with np.errstate(divide="ignore"):  # Older SciPy divides by zero on its way to the root.
            inner, outer = z * sd - bias_se * pivot.ppf(tail), bias_se * pivot.isf(tail) - z * sd
    else:
        up = np.sqrt(sum((v * (df / stats.chi2.ppf(tail, df) - 1)) ** 2 for v, df in shares))
        down = np.sqrt(sum((v * (1 - df / stats.chi2.isf(tail, df))) ** 2 for v, df in shares))
        margin = stats.norm.isf(tail) * bias_se
        outer = np.hypot(margin, z * sd * (np.sqrt(1 + up) - 1))
        inner = np.hypot(margin, z * sd * (1 - np.sqrt(np.maximum(1 - down, 0))))
    bias, lower, upper = found.bias, found.bias - z * sd, found.bias + z * sd
    rows = [
        (bias, bias_se, bias - quantile * bias_se, bias + quantile * bias_se),
        (lower, limit_se, lower - outer, lower + inner),
        (upper, limit_se, upper - inner, upper + outer),
    ]
    return np.array([np.broadcast_arrays(*row) for row in rows], float)
