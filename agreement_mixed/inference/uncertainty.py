"""Estimates, standard errors and unclipped intervals for a target, by any plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import ResamplingWarning, warn
from agreement_mixed.inference import intervals
from agreement_mixed.inference.delta import standard_errors
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.units import units_of
from agreement_mixed.notes import Note

WITHHELD_ABOVE = 0.10
"""The share of failed or undefined resamples past which no interval is given."""
_WARN_ABOVE = 0.01

Support = tuple[Any, Any]
"""The range of the unclipped values: two numbers, or two arrays with an element for each row."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays (R,), and the draws (resamples, R) with NaN for those that failed."""

    estimate: Floats
    error: Floats
    low: Floats
    high: Floats
    failed: Ints
    draws: Floats | None = None


def _bare(estimate: Floats, draws: Floats | None = None) -> Uncertainty:
    """A result to fill in, with the failures among its draws counted."""
    error, low, high = np.full((3, len(estimate)), np.nan)
    failed = np.zeros(len(estimate), int) if draws is None else np.isnan(draws).sum(axis=0)
    return Uncertainty(estimate, error, low, high, failed * np.isfinite(estimate), draws)


def _usable(result: Uncertainty, plan: Plan) -> list[int]:
    """The rows that get an interval."""
    enough = result.failed <= WITHHELD_ABOVE * plan.n_resamples
    return np.flatnonzero(np.isfinite(result.estimate) & enough).tolist()


def quantify(target: Target, plan: Plan, support: Support = (-np.inf, np.inf)) -> Uncertainty:
    """Carry out the plan."""
    fit = target.resampler.fit
    if fit.posterior is not None:
        return _credible(target, fit.posterior, plan)
    result = _bare(target.values(fit.params[None])[0])
    if plan.source is None or not np.isfinite(result.estimate).any():
        return result
    if plan.source == "delta":
        error = standard_errors(target, "model")[0]
        margin = intervals.normal(0.0, 1.0, plan.level)[1] * error
        return replace(
            result, error=error, low=result.estimate - margin, high=result.estimate + margin
        )
    if plan.source != "robust":
        return _bootstrap(target, result.estimate, plan, support)
    if "parametric" not in fit.sources:
        return widen(target, None, plan, support)
    simulated = replace(plan, source="parametric", interval="percentile")
    return widen(target, _bootstrap(target, result.estimate, simulated, support), plan, support)


def widen(target: Target, model: Uncertainty | None, plan: Plan, support: Support) -> Uncertainty:
    """The robust interval around a `model`'s. See `intervals.robust`.

    A row's standard error and draws are those of the half that varies more.
    """
    fit = target.resampler.fit
    estimate = target.values(fit.params[None])[0]
    scales = _scales(support, estimate)
    linear = target.linearised(scales)
    draws, errors = linear.resample(replace(plan, source="subject", interval="studentized"))
    subjects, own = _bare(estimate, draws), standard_errors(linear, "sandwich")[0]
    result, n_units = model or subjects, units_of(fit).size
    for row in _usable(subjects, plan):
        ends = None if model is None else (model.low[row], model.high[row])
        if ends is not None and np.isnan(ends).any():
            continue
        good = ~np.isnan(draws[:, row])
        column = draws[good, row]
        result.low[row], result.high[row] = intervals.robust(
            estimate[row],
            own[row],
            column,
            errors[good, row],
            ends,
            plan.level,
            scales[row],
            n_units,
        )
        if not own[row] <= result.error[row]:
            result.error[row] = own[row]
            if result.draws is not None:
                result.draws[:, row] = draws[:, row]
    return result


def _scales(support: Support, estimate: Floats) -> list[intervals.Scale]:
    lows, highs, values = (array.tolist() for array in np.broadcast_arrays(*support, estimate))
    return [intervals.Scale(a, b).holding(v) for a, b, v in zip(lows, highs, values, strict=True)]


def _credible(target: Target, posterior: Floats, plan: Plan) -> Uncertainty:
    pieces = np.array_split(posterior, -(-len(posterior) // target.resampler.fit.chunk_size))
    draws = np.concatenate([target.values(piece) for piece in pieces])
    result = replace(_bare(draws.mean(axis=0)), draws=draws)
    if plan.source is None:
        return result
    low, high = np.transpose([intervals.percentile(column, plan.level) for column in draws.T])
    return replace(result, error=draws.std(axis=0, ddof=1), low=low, high=high)


def _bootstrap(target: Target, estimate: Floats, plan: Plan, support: Support) -> Uncertainty:
    fit, scales = target.resampler.fit, _scales(support, estimate)
    simulated = plan.source == "parametric"
    # A simulation with no covariance of its own is taken to have one spread on the stretched scale.
    steady = simulated and plan.interval == "studentized" and fit.covariance() is None
    draws, errors = target.resample(replace(plan, interval="percentile") if steady else plan)
    result, truth = _bare(estimate, draws), estimate
    if simulated and plan.interval in ("studentized", "bca"):
        truth = target.values(fit.truth()[None])[0]
    if steady:
        own = np.array([1 / scale.slope(v) for scale, v in zip(scales, estimate, strict=True)])
        errors = 1 / np.transpose([s.slope(c) for s, c in zip(scales, draws.T, strict=True)])
    elif plan.interval == "studentized":
        own = standard_errors(target, "model" if simulated else "sandwich")[0]
    elif plan.interval == "bca":
        jackknife = target.resampler.jackknife(plan, target.values)
    for row in _usable(result, plan):
        good = ~np.isnan(draws[:, row])
        column, value = draws[good, row], float(estimate[row])
        result.error[row] = column.std(ddof=1)
        if plan.interval == "studentized":
            ends = intervals.studentized(
                value,
                own[row],
                truth[row],
                column,
                errors[good, row],
                plan.level,
                scales[row],
                bounded=fit.bounded and not steady,
            )
        elif plan.interval == "bca":
            ends = intervals.bca(value, truth[row], column, jackknife[:, row], plan.level)
        elif plan.interval == "normal":
            ends = intervals.normal(value, result.error[row], plan.level)
        else:
            ends = intervals.percentile(column, plan.level)
        result.low[row], result.high[row] = ends
    return result


def failure_notes(failed: int, plan: Plan, what: str) -> list[Note]:
    """Report resamples that failed; warn if they are many."""
    if not failed:
        return []
    text = f"For {what}, {failed:,} of {plan.n_resamples:,} resamples failed or were undefined"
    if failed > WITHHELD_ABOVE * plan.n_resamples:
        text += (
            f". That is more than {WITHHELD_ABOVE:.0%}, so the interval is withheld: too few "
            "subjects carry the information. More subjects, or a simpler model, would help."
        )
        return [warn(Note("interval_withheld", text, category=ResamplingWarning))]
    many = failed > _WARN_ABOVE * plan.n_resamples
    category = ResamplingWarning if many else None
    return [
        warn(
            Note("failed_resamples", text, " and were left out.", category=category, minor=not many)
        )
    ]
