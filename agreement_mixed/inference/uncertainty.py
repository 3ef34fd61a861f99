"""Estimates, standard errors and unclipped intervals for a target, by any plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import ResamplingWarning, warn
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.inference import intervals
from agreement_mixed.inference.delta import model_errors, sandwich_errors, standard_errors
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.targets import Target

WITHHELD_ABOVE = 0.10
"""The share of failed or undefined resamples past which no interval is given."""
_WARN_ABOVE = 0.01


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays (R,), and the draws (resamples, R) with NaN for those that failed."""

    estimate: Floats
    error: Floats
    low: Floats
    high: Floats
    failed: Ints
    draws: Floats | None = None


def quantify(
    target: Target, plan: Plan, support: tuple[Any, Any] = (-np.inf, np.inf)
) -> Uncertainty:
    """Carry out the plan. `support` bounds the unclipped values: numbers, or one for each row."""
    fit = target.resampler.fit
    estimate = target.values(fit.params[None])[0]
    error, low, high = np.full((3, len(estimate)), np.nan)
    failed = np.zeros(len(estimate), int)
    defined = np.isfinite(estimate)
    if fit.posterior is not None:
        pieces = np.array_split(fit.posterior, -(-len(fit.posterior) // fit.chunk_size))
        draws = np.concatenate([target.values(piece) for piece in pieces])
        estimate = draws.mean(axis=0)
        if plan.source is not None:
            error = draws.std(axis=0, ddof=1)
            low, high = np.transpose(
                [intervals.percentile(column, plan.level) for column in draws.T]
            )
        return Uncertainty(estimate, error, low, high, failed, draws)
    if plan.source is None or not defined.any():
        return Uncertainty(estimate, error, low, high, failed)
    if plan.source == "delta":
        error = standard_errors(target, "model")[0]
        low, high = np.transpose(
            [
                intervals.normal(e, s, plan.level)
                for e, s in zip(estimate.tolist(), error.tolist(), strict=True)
            ]
        )
        return Uncertainty(estimate, error, low, high, failed)

    draws, errors = _resample(target, plan)
    truth = estimate
    if plan.source == "parametric" and plan.interval in ("studentized", "bca"):
        truth = target.values(fit.truth()[None])[0]
    if plan.interval == "studentized":
        own = standard_errors(target, "sandwich" if plan.source == "subject" else "model")[0]
    elif plan.interval == "bca":
        jackknife = target.resampler.jackknife(plan, target.values)
    floors, ceilings = (np.broadcast_to(end, estimate.shape) for end in support)
    for row in np.flatnonzero(defined):
        good = ~np.isnan(draws[:, row])
        failed[row] = len(good) - good.sum()
        if failed[row] > WITHHELD_ABOVE * len(good):
            continue
        column, value = draws[good, row], float(estimate[row])
        error[row] = column.std(ddof=1)
        if plan.interval == "studentized":
            ends = intervals.studentized(
                value,
                own[row],
                truth[row],
                column,
                errors[good, row],
                plan.level,
                (floors[row], ceilings[row]),
                bounded=fit.bounded,
            )
        elif plan.interval == "bca":
            ends = intervals.bca(value, truth[row], column, jackknife[:, row], plan.level)
        elif plan.interval == "normal":
            ends = intervals.normal(value, error[row], plan.level)
        else:
            ends = intervals.percentile(column, plan.level)
        low[row], high[row] = ends
    return Uncertainty(estimate, error, low, high, failed, draws)


def _resample(target: Target, plan: Plan) -> tuple[Floats, Floats]:
    """The target's values in each resample and, if studentized, their standard errors."""

    def use(draws: Draws, weights: Floats | None) -> tuple[Floats, Floats]:
        values = target.values(draws.params)
        if plan.interval != "studentized":
            errors: Floats = np.zeros(values.shape)
        elif weights is not None:
            gradient = target.gradient(draws.params)
            errors = sandwich_errors(target.resampler.fit, gradient, draws.params, weights)
        elif draws.cov is not None:
            errors = model_errors(target.gradient(draws.params), draws.cov)
        else:
            errors = np.full(values.shape, np.nan)
        return np.where(np.isfinite(values) & ~np.isnan(errors), values, np.nan), errors

    values, errors = zip(*target.resampler.bootstrap(plan, use), strict=True)
    return np.concatenate(values), np.concatenate(errors)


def failure_notes(failed: int, plan: Plan, what: str) -> list[str]:
    """Report resamples that failed; warn if they are many."""
    if not failed:
        return []
    text = f"For {what}, {failed:,} of {plan.n_resamples:,} resamples failed or were undefined"
    if failed > WITHHELD_ABOVE * plan.n_resamples:
        text += (
            f". That is more than {WITHHELD_ABOVE:.0%}, so the interval is withheld: too few "
            "subjects carry the information. More subjects, or a simpler model, would help."
        )
    else:
        text += " and were left out."
    return [warn(text, ResamplingWarning) if failed > _WARN_ABOVE * plan.n_resamples else text]
