"""`limits_of_agreement`: its options, and the choice of method for the design."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from agreement_mixed import _checks
from agreement_mixed.classical.limits.bounds import read_bounds, read_several
from agreement_mixed.classical.limits.centiles import centile_limits
from agreement_mixed.classical.limits.normal import Interval, moments, normal_limits
from agreement_mixed.classical.limits.regression import Shape, fit_trend
from agreement_mixed.classical.limits.result import LimitsOfAgreement, Method
from agreement_mixed.classical.paired.differences import Differences, Scale
from agreement_mixed.classical.paired.pairing import read_differences
from agreement_mixed.errors import DesignError, ModelWarning, OptionError, warn


def limits_of_agreement(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    observer: str | None = None,
    observers: Any = None,
    paired_by: str | None = None,
    scale: Scale = "difference",
    method: Method = "normal",
    coverage: float = 0.95,
    ci: Interval | None = "mover",
    confidence_level: float = 0.95,
    acceptable: Any = None,
    within: Any = None,
    bias_model: Shape = "linear",
    sd_model: Shape = "auto",
) -> LimitsOfAgreement:
    """The range within which most differences between two observers' single readings lie.

    The limits are ``bias ± z × sd``, where z is the normal quantile for `coverage` (1.96 for
    0.95). The observers are interchangeable if differences as large as the limits would not
    matter in practice. With replicates, `sd` is still that of a difference between single
    readings, and the intervals allow for a subject's readings being alike.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``.
    data : DataFrame
        One reading a row.
    x, y : array_like
        In place of a formula and a table: one pair a subject, compared as x − y.
    observer : str, optional
        The observers' column, if it is not the first term.
    observers : (a, b)
        The two to compare, as a − b. Needed if there are more than two; otherwise the default is
        their sorted order.
    paired_by : str
        The column that links a reading by a with one by b, when a subject's true value changes
        from pair to pair. Without it, replicates are repeat readings of one value.
    scale : {"difference", "log", "ratio", "percent"}
        ``"log"`` analyses log a − log b and reports ratios. ``"ratio"`` analyses a / b, and
        ``"percent"`` 100 (a − b) / average.
    method : {"normal", "regression", "nonparametric"}
        ``"regression"`` lets the bias and the SD vary with the average. ``"nonparametric"`` gives
        the median and centiles, with intervals from order statistics.
    coverage : float
        The share of differences that the limits should hold.
    ci : {"mover", "bland_altman", "exact", None}
        The limits' confidence intervals: by the method of variance estimates recovery, by the
        paper's standard errors, or by the noncentral t (single readings with a constant SD).
    confidence_level : float
        Of those two-sided intervals.
    acceptable : float or (low, high)
        The clinically acceptable difference, for a verdict. On the log and ratio scales it is a
        ratio: 1.25 stands for (0.8, 1.25).
    within : list
        Bounds, each written like `acceptable`, within which to count the differences.
        ``[5, 10, 15]`` also prints the British Hypertension Society's grade.
    bias_model, sd_model : {"linear", "constant", "auto"}
        For ``method="regression"``. ``"auto"`` keeps a slope whose p-value is below 0.05.

    Returns
    -------
    LimitsOfAgreement

    References
    ----------
    Bland JM, Altman DG (1999). Measuring agreement in method comparison studies. Statistical
    Methods in Medical Research 8, 135-160.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> limits = am.limits_of_agreement("sbp ~ observer | subject", bp, observers=("J", "S"))
    >>> round(limits.bias, 2), round(limits.lower, 2), round(limits.upper, 2)
    (-15.62, -56.68, 25.44)
    >>> limits.verdict(10)
    'ruled out'
    """
    _checks.choice("scale", scale, get_args(Scale))
    _checks.choice("method", method, get_args(Method))
    _checks.choice("ci", ci, (*get_args(Interval), None))
    _checks.choice("bias_model", bias_model, get_args(Shape))
    _checks.choice("sd_model", sd_model, get_args(Shape))
    coverage = _checks.probability("coverage", coverage)
    confidence_level = _checks.probability("confidence_level", confidence_level)
    if method != "regression" and (bias_model, sd_model) != ("linear", "auto"):
        raise OptionError("bias_model and sd_model go with method='regression'.")
    if method == "nonparametric" and ci in ("exact", "bland_altman"):
        raise OptionError(
            f"ci={ci!r} assumes normal differences. Nonparametric limits have intervals from order "
            "statistics; leave ci= out."
        )
    if acceptable is not None:
        acceptable = read_bounds("acceptable", acceptable, scale)
        if ci is None:
            raise OptionError("A verdict rests on the limits' intervals, so ci cannot be None.")
    bounds = () if within is None else read_several("within", within, scale)
    points = read_differences(
        formula,
        data,
        x=x,
        y=y,
        observer=observer,
        observers=observers,
        scale=scale,
        paired_by=paired_by,
    )
    _check_design(points, method, ci, counting=bool(bounds))

    trend = None
    if method == "regression":
        trend, notes = fit_trend(points, bias_model, sd_model)
        found = trend.moments(np.array(trend.centre))
        if ci == "exact" and trend.sd is not None:
            raise OptionError(
                "ci='exact' needs a constant SD. Use ci='mover', or set sd_model='constant'."
            )
    else:
        found, notes = moments(points)
    if method == "nonparametric":
        table = centile_limits(points, coverage, confidence_level)
        table[:, 2:] = table[:, 2:] if ci else np.nan
        notes = _centile_notes(len(points.a), coverage, bool(np.isinf(table[1:]).any()))
    else:
        replicated = points.design != "single" and trend is None
        if ci == "bland_altman" and points.design == "replicates":
            found = replace(found, bias_variance=found.sd**2 / len(points.a))
        table = normal_limits(found, coverage, confidence_level, ci, large_sample=replicated)
    if found.sd <= points.slack.max():
        message = (
            "The differences do not vary about the bias, so the limits and their intervals have "
            "no width. Check that the readings were not copied, or rounded too coarsely."
        )
        notes.append(warn(message, ModelWarning))
    if points.design == "replicates":
        notes.append(
            "Replicates were taken as repeat readings of an unchanging value; the limits are for "
            "single readings. If the readings were taken in pairs as it changed, set paired_by=."
        )
    return LimitsOfAgreement(
        points=points,
        working=table,
        sd=float(found.sd),
        method=method,
        ci=ci,
        coverage=coverage,
        confidence_level=confidence_level,
        acceptable=acceptable,
        within=bounds,
        trend=trend,
        notes=(*points.notes, *notes),
    )


def _check_design(points: Differences, method: Method, ci: Interval | None, counting: bool) -> None:
    if points.design == "replicates":
        needs_pairs = {
            f"method={method!r}": method != "normal",
            f"scale={points.scale!r}": points.scale in ("ratio", "percent"),
            "within=": counting,
        }
        for option in filter(needs_pairs.get, needs_pairs):
            other = " Or use scale='log'." if option.startswith("scale") else ""
            raise DesignError(
                f"{option} needs readings in pairs, and the subjects in {points.subject_name!r} "
                "have replicates. Name the column that pairs them, as in paired_by='replicate', "
                f"or keep one reading by each observer.{other}"
            )
    if ci == "exact" and points.design != "single":
        raise DesignError("ci='exact' needs one pair a subject. With replicates use ci='mover'.")


def _centile_notes(n: int, coverage: float, unbounded: bool) -> list[str]:
    notes = []
    needed = int(np.ceil(2 / (1 - coverage) - 1 - 1e-9))
    if n < needed:
        message = (
            f"Centile limits that cover {100 * coverage:g}% need at least {needed:,} differences, "
            f"and there are {n:,}. The limits shown are the smallest and the largest, which cover "
            f"about {(n - 1) / (n + 1):.0%}. Lower coverage=, or use method='normal'."
        )
        notes.append(warn(message, ModelWarning))
    if unbounded:
        notes.append(
            "There are too few differences to bound the centiles on the outer side, so these "
            "limits cannot show agreement. The shares within given bounds need fewer: see within=."
        )
    return notes
