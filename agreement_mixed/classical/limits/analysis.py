"""`limits_of_agreement`: its options, and the choice of method for the design."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args, overload

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Seed
from agreement_mixed.classical.by_condition import Say, each_condition
from agreement_mixed.classical.limits.bounds import read_bounds, read_several
from agreement_mixed.classical.limits.centiles import centile_limits
from agreement_mixed.classical.limits.conditions import LimitsByCondition
from agreement_mixed.classical.limits.normal import Interval, moments, normal_limits
from agreement_mixed.classical.limits.regression import Shape, fit_trend
from agreement_mixed.classical.limits.result import NEEDS_INTERVAL, LimitsOfAgreement, Method
from agreement_mixed.classical.limits.widening import Limits, widen_centiles
from agreement_mixed.classical.paired.differences import Differences, Scale
from agreement_mixed.classical.paired.pairing import differences_of, read_pair
from agreement_mixed.classical.robust import robust_plan, settled
from agreement_mixed.errors import DesignError, ModelWarning, OptionError, warn
from agreement_mixed.notes import InPython, Note, Option
from agreement_mixed.study import Study

_ROWS = ("the bias", "the lower limit", "the upper limit")


@overload
def limits_of_agreement(
    formula: str | None = ..., data: Any = ..., *, condition: None = ..., **options: Any
) -> LimitsOfAgreement: ...
@overload
def limits_of_agreement(
    formula: str, data: Any, *, condition: str, **options: Any
) -> LimitsByCondition: ...
def limits_of_agreement(  # type: ignore[misc]
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    observer: str | None = None,
    observers: Any = None,
    subject: str | None = None,
    condition: str | None = None,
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
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LimitsOfAgreement | LimitsByCondition:
    """The range within which most differences between two observers' single readings lie.

    The limits are ``bias ± z × sd``, where z is the normal quantile for `coverage` (1.96 for
    0.95). The observers are interchangeable if differences as large as the limits would not
    matter in practice. With replicates, `sd` is still that of a difference between single
    readings, and the intervals allow for a subject's readings being alike.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``, or ``"... | patient/eye"`` for subjects in clusters.
    data : DataFrame
        One reading a row.
    x, y : array_like
        In place of a formula and a table: one pair a subject, compared as x − y.
    observer, subject : str, optional
        Their columns, if the formula leaves them open.
    observers : (a, b)
        The two to compare, as a − b. Needed if there are more than two; otherwise the default is
        their sorted order.
    condition : str, optional
        A column, such as the visit, for each of whose values the limits are found apart.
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
    ci : {"mover", "robust", "bland_altman", "exact", None}
        The limits' confidence intervals. ``"mover"`` (the method of variance estimates recovery),
        the paper's standard errors and the ``"exact"`` noncentral t all assume normal differences.
        ``"robust"`` contains the default, and widens it by resampling subjects or clusters.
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
    n_resamples, rng, n_jobs, progress
        For the robust interval, as in `AgreementResults.cia`. The default seed is fixed.

    Returns
    -------
    LimitsOfAgreement or LimitsByCondition
        The second with `condition`.

    Warns
    -----
    ModelWarning
        If the robust interval is over half as wide again as the one asked for.

    References
    ----------
    Bland JM, Altman DG (1999). Measuring agreement in method comparison studies. Statistical
    Methods in Medical Research 8, 135-160.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> limits = am.limits_of_agreement(
    ...     "sbp ~ observer | subject", bp, observers=("J", "S"), ci="robust"
    ... )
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
    plan = robust_plan(confidence_level, n_resamples, rng, n_jobs, progress)
    if method != "regression" and (bias_model, sd_model) != ("linear", "auto"):
        raise OptionError("bias_model and sd_model go with method='regression'.")
    if method == "nonparametric" and ci in ("exact", "bland_altman"):
        raise OptionError(
            Option("ci", ci),
            " assumes normal differences. Nonparametric limits have intervals from order "
            "statistics, so leave it out.",
        )
    if acceptable is not None:
        acceptable = read_bounds("acceptable", acceptable, scale)
        if ci is None:
            raise OptionError(*NEEDS_INTERVAL)
    bounds = () if within is None else read_several("within", within, scale)

    def analyse(source: Study | Differences, say: Say) -> LimitsOfAgreement:
        points = (
            differences_of(source, scale, clusters=True) if isinstance(source, Study) else source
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
            table = centile_limits(points, coverage, plan.level)
            table[:, 2:] = table[:, 2:] if ci else np.nan
            if ci == "robust":
                widen_centiles(table, points, coverage, plan)
            notes = list(_centile_notes(len(points.a), coverage, bool(np.isinf(table[1:]).any())))
        else:
            if ci == "bland_altman" and points.design == "replicates" and not points.clustered:
                found = replace(found, bias_variance=found.sd**2 / len(points.a))
            replicated = points.design != "single" and trend is None
            table = normal_limits(found, coverage, plan.level, ci, large_sample=replicated)
        if found.sd <= points.slack.max():
            text = (
                "The differences do not vary about the bias, so the limits and their intervals "
                "have no width. Check that the readings were not copied, or rounded too coarsely."
            )
            notes.append(Note("no_variation", text, category=ModelWarning))
        elif method != "nonparametric" and ci is not None:
            target = Limits(points, found, coverage, trend)
            table, remarks = settled(target, table, ci, _ROWS, plan)
            notes += remarks
        if points.design == "replicates":
            text = (
                "Replicates were taken as repeat readings of an unchanging value; the limits are "
                "for single readings. If the readings were taken in pairs as it changed, set "
            )
            notes.append(Note("unpaired_replicates", text, Option("paired_by"), ".", minor=True))
        result = LimitsOfAgreement(
            *(points, table, float(found.sd), method, ci, coverage, plan.level, acceptable, bounds),
            *(trend, (), plan if ci == "robust" else None),
        )
        notes += filter(None, [acceptable and result.contradiction(acceptable)])
        return replace(result, notes=(*points.notes, *map(say, notes)))

    roles = {"observer": observer, "observers": observers, "subject": subject}
    source = read_pair(formula, data, x, y, scale, condition=condition, occasion=paired_by, **roles)
    if isinstance(source, Study) and condition is not None:
        return LimitsByCondition(*each_condition(source, analyse))
    return analyse(source, warn)


def _check_design(points: Differences, method: Method, ci: Interval | None, counting: bool) -> None:
    needs_pairs = {
        Option("method", method): method != "normal",
        Option("scale", points.scale): points.scale in ("ratio", "percent"),
        Option("within"): counting,
    }
    for option in filter(needs_pairs.get, needs_pairs) if points.design == "replicates" else ():
        raise DesignError(
            option,
            f" needs readings in pairs, and the subjects in {points.subject_name!r} have "
            "replicates. Name the column that pairs them, as in ",
            Option("paired_by", "replicate"),
            ", or keep one reading by each observer.",
            *(" Or use ", Option("scale", "log"), ".") * (option.name == "scale"),
            code="needs_pairs",
        )
    if ci == "exact" and (points.design != "single" or points.clustered):
        raise DesignError("ci='exact' needs one pair a subject, and no clusters. Use ci='mover'.")


def _centile_notes(n: int, coverage: float, unbounded: bool) -> Iterator[Note]:
    needed = int(np.ceil(2 / (1 - coverage) - 1 - 1e-9))
    if n < needed:
        yield Note(
            "few_differences",
            f"Centile limits that cover {100 * coverage:g}% need at least {needed:,} differences, "
            f"and there are {n:,}. The limits shown are the smallest and the largest, which cover "
            f"about {(n - 1) / (n + 1):.0%}. Lower ",
            Option("coverage"),
            ", or use normal limits.",
            category=ModelWarning,
        )
    if unbounded:
        yield Note(
            "unbounded_centiles",
            "There are too few differences to bound the centiles on the outer side, so these "
            "limits cannot show agreement.",
            InPython(" The shares within given bounds need fewer: see within=."),
        )
