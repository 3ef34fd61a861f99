"""From a study of two methods to the straight line between them."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.classical.lines.deming import DemingLine, fit_deming
from agreement_mixed.classical.lines.passing_bablok import (
    Linearity,
    RankLine,
    cusum_test,
    fit_passing_bablok,
)
from agreement_mixed.classical.lines.result import (
    TITLES,
    ComparisonLine,
    extrapolation,
    read_levels,
)
from agreement_mixed.classical.paired.differences import Differences, rank_correlation
from agreement_mixed.classical.paired.pairing import differences_of, read_pair
from agreement_mixed.errors import DataError, DesignError, ModelWarning, OptionError, warn
from agreement_mixed.notes import Note, Option
from agreement_mixed.study.study import group_moments

_WEAK = 0.5
_BENT = 0.01
"""The cusum test rejects more often than it should when the errors grow with the reading."""


def comparison_line(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    observers: Any = None,
    method: Literal["passing_bablok", "deming", "weighted_deming"] = "passing_bablok",
    decision_levels: Any = None,
    variance_ratio: float | None = None,
    observer: str | None = None,
    subject: str | None = None,
    paired_by: str | None = None,
    ci: Literal["textbook", "robust"] | None = "textbook",
    confidence_level: float = 0.95,
) -> ComparisonLine:
    """Fit y = intercept + slope × x to two methods that both have error, as in CLSI EP09.

    The line describes the bias. How far single readings differ is for `limits_of_agreement`.

    Parameters
    ----------
    formula : str
        ``"reading ~ method | sample"``, or ``"... | patient/sample"`` for samples in clusters.
    data : DataFrame
        One reading a row. Replicates are averaged, and a note says so.
    x, y : array_like
        In place of a formula and a table. The line is of y on x.
    observers : (y, x)
        The new method, then the one it is compared with. The default is their sorted order.
    method : {"passing_bablok", "deming", "weighted_deming"}
        Passing–Bablok rests on ranks, and withstands outliers and errors that grow with the
        reading. Deming suits a constant SD, and weighted Deming a constant CV.
    decision_levels : float or list of float, optional
        The values of x at which the bias is printed and marked on the plot.
    variance_ratio : float, optional
        For the Deming lines: the error variance of one reading by y over that of one by x. The
        default is estimated from replicates if both methods have them, and is otherwise 1.
    observer, subject : str, optional
        Their columns, if the formula leaves them open.
    paired_by : str, optional
        The column that pairs a subject's readings, if the true value changes between them. Each
        pair is then a point, and the intervals allow for pairs of one subject.
    ci : {"textbook", "robust", None}
        For Passing–Bablok, ``"robust"`` contains the paper's intervals, and allows for the scatter
        about the line in the intercept's. It is always used with clusters or negative readings.
        For the Deming lines both are the jackknife.
    confidence_level : float
        The intervals' level.

    Returns
    -------
    ComparisonLine

    Warns
    -----
    ModelWarning
        If the readings are weakly related or not on a straight line, or the robust interval is
        over half as wide again as the paper's.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> milk = am.datasets.load("milk_fat")
    >>> line = am.comparison_line("fat ~ method | sample", milk, observers=("Trig", "Gerber"))
    >>> round(line.intercept, 4), round(line.slope, 4)
    (0.0556, 0.9759)
    """
    _checks.choice("method", method, list(TITLES))
    _checks.choice("ci", ci, ("textbook", "robust", None))
    level = _checks.probability("confidence_level", confidence_level)
    levels = () if decision_levels is None else read_levels("decision_levels", decision_levels)
    if variance_ratio is not None:
        variance_ratio = read_ratio(variance_ratio)
        if method == "passing_bablok":
            raise OptionError(
                Option("variance_ratio"), " goes with ", Option("method", "deming"), " or ",
                Option("method", "weighted_deming"), ".",
            )  # fmt: skip
    roles = {"observer": observer, "observers": observers, "subject": subject}
    points = read_pair(formula, data, x, y, "difference", **roles, occasion=paired_by)
    if isinstance(points, Differences):
        points = replace(points, a=points.b, b=points.a, observers=points.observers[::-1])
    else:
        points = differences_of(points, "difference", clusters=True)
    unit, notes = _units(points)
    doubts = _check_relation(points, method)
    line: DemingLine | RankLine
    ratio, linearity = np.nan, Linearity(np.nan, np.nan)
    if method == "passing_bablok":
        line = fit_passing_bablok(points.a, points.b, level, unit)
    else:
        weighted = method == "weighted_deming"
        ratio, ratios = _error_ratio(points, variance_ratio, unit, weighted, notes)
        line = fit_deming(points.a, points.b, ratio, level, unit, weighted=weighted, ratios=ratios)
    table = line.table.copy()
    if np.isnan(table[1, 0]):
        raise DesignError(
            f"No {TITLES[method]} line fits the readings by {_checks.listing(points.observers)}: "
            "they are too weakly related, or too many are equal or near zero."
        )
    if isinstance(line, RankLine):
        if ci and (unit is not None or points.b.min() < 0):
            ci = "robust"
        if ci:
            doubts += _rank_intervals(points, line, table, ci)
        if unit is None:
            linearity = cusum_test(points.a, points.b, table[0, 0], table[1, 0])
    if linearity.pvalue < _BENT:
        text = (
            f"The points bend away from a straight line (cusum test, p = {linearity.pvalue:.2g}), "
            "so the line misstates the bias in parts of the range. Fit narrower ranges."
        )
        if isinstance(line, RankLine) and line.coarse:
            text += " Check the plot first: coarse rounding alone can fail this test."
        doubts.append(Note("not_linear", text, category=ModelWarning))
    if ci is None:
        table[:, 1:] = np.nan
    elif np.isnan(table[:, 2:]).any():
        text = "The line rests on one subject: without it none fits, so there are no intervals."
        doubts.append(Note("interval_withheld", text, category=ModelWarning))
    notes += [*map(warn, doubts), *extrapolation(points, levels)]
    return ComparisonLine(
        points, line, table, method, ci, level, ratio, linearity, levels, (*points.notes, *notes)
    )


def read_ratio(variance_ratio: Any) -> float:
    """A ratio of error variances that the arithmetic can bear."""
    ratio = _checks.positive("variance_ratio", variance_ratio)
    if not 1e-12 <= ratio <= 1e12:
        raise OptionError(f"variance_ratio must lie between 1e-12 and 1e12; it is {ratio:g}.")
    return ratio


def _units(points: Differences) -> tuple[Ints | None, list[Note]]:
    """What is independent, if the points are not, and what to say of the design."""
    unit, notes = points.unit, []
    count = len(points.a) if unit is None else int(unit.max()) + 1
    if count < 3:
        raise DesignError(
            f"A line needs at least 3 independent subjects in {points.subject_name!r}, or clusters "
            f"of them; there are {count}."
        )
    if points.design == "replicates":
        text = (
            "Replicates were averaged: each point is a subject's two means. If "
            "the true value changes between a subject's readings, pair them with "
        )
        notes.append(Note("replicates_averaged", text, Option("paired_by"), "."))
    return unit, notes


def _check_relation(points: Differences, method: str) -> list[Note]:
    """Refuse readings that the method cannot fit, and doubt those that are weakly related."""
    for name, values in zip(points.observers, (points.a, points.b), strict=True):
        if np.ptp(values) <= points.slack.max():
            raise DesignError(f"The readings by {name!r} do not vary, so no line can be fitted.")
        if method == "weighted_deming" and values.min() <= 0:
            label = _checks.listing([points.subjects[points.subject[values.argmin()]]])
            raise DataError(
                f"Errors in proportion to the reading need readings above zero, and {name!r} has "
                f"{values.min():g} for {points.subject_name} {label}. Use ",
                Option("method", "passing_bablok"),
                ".",
            )
    rho = rank_correlation(points.a, points.slack, points.b, points.slack).statistic
    text = f"The rank correlation of {_checks.listing(points.observers)} is {rho:.2f}"
    if method == "passing_bablok" and not rho > 0:
        raise DesignError(
            f"{text}, and Passing–Bablok needs readings that rise together. Check the pairing.",
            code="unrelated_readings",
        )
    text += ", so the line means little, even if its slope is near 1. Check the pairing and range."
    return [Note("unrelated_readings", text, category=ModelWarning)] * (not rho >= _WEAK)


def _rank_intervals(points: Differences, line: RankLine, table: Floats, ci: str) -> list[Note]:
    """Make the table robust, or doubt it if that would widen it much."""
    low, high = line.height(points.b, points.a, np.zeros(1))[0, 2:]
    robust = np.array([[min(low, table[0, 2]), max(high, table[0, 3])], line.slope_limits])
    if ci == "robust":
        table[:, 2:] = robust
    if line.coarse:
        text = (
            "The readings are coarsely rounded for this many pairs, and many slopes tie at 1. "
            "That pulls the line towards equality and makes its intervals too short. Use "
        )
        return [Note("tied_slopes", text, Option("method", "deming"), ".", category=ModelWarning)]
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.diff(robust)[:, 0] / np.diff(table[:, 2:])[:, 0], posinf=0)
    if ratios.max() <= 1.5:
        return []
    text = (
        f"The paper's interval for the {('intercept', 'slope')[ratios.argmax()]} is too short for "
        f"these readings: the robust one is {ratios.max():.1f} times as wide. Use "
    )
    return [Note("textbook_interval", text, Option("ci", "robust"), ".", category=ModelWarning)]


def _error_ratio(
    points: Differences, given: float | None, unit: Ints | None, weighted: bool, notes: list[Note]
) -> tuple[float, Floats | None]:
    """The ratio of the points' error variances and, if it is estimated, that without each unit."""
    if points.singles is None:
        return given or 1.0, None
    readings, subject, observer = points.singles
    counts = np.bincount(2 * subject + observer)
    squares = group_moments(readings, 2 * subject + observer, counts)[1].reshape(-1, 2).T
    counts = counts.reshape(-1, 2).T
    of_means = float(np.divide(*np.mean(1 / counts, axis=1)))
    if given is not None or counts.max(axis=1).min() < 2:
        return (given or 1.0) * of_means, None
    parts = np.vstack([squares / points.average**2 if weighted else squares, counts - 1])
    if unit is not None:
        parts = np.array([np.bincount(unit, part) for part in parts])
    if np.count_nonzero(parts[:2], axis=1).min() < 2:
        raise DesignError(
            "Too few replicates differ to estimate the ratio of the error variances. Give ",
            Option("variance_ratio"),
            ".",
        )
    sums = parts.sum(axis=1, keepdims=True) - np.pad(parts, [(0, 0), (1, 0)])
    ratios = sums[0] / sums[2] / (sums[1] / sums[3])
    text = f"The replicates put the ratio of the error variances at {ratios[0]:.3g}."
    notes.append(Note("ratio_from_replicates", text, facts={"ratio": float(ratios[0])}))
    return of_means * float(ratios[0]), of_means * ratios[1:]
