"""Maximising the likelihood of a whole batch at once, with variances at exactly zero."""

from dataclasses import dataclass

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.lmm import cone
from agreement_mixed.estimators.lmm.gls import Solution
from agreement_mixed.estimators.lmm.likelihood import Point
from agreement_mixed.estimators.lmm.linalg import (
    apply,
    plus_diagonal,
    product,
    restrict,
    solve,
    transposed,
)
from agreement_mixed.estimators.lmm.statistics import Statistics
from agreement_mixed.estimators.lmm.structure import Structure

_MOST_EVALUATIONS = 300
_ACCEPTABLE = 1e-7
"""The gain that passes once rounding stops further progress."""
SLACK = 0.35
"""For resamples: see `Point`."""
_NEWTON_BELOW = 3.0
"""The gain per parameter below which Newton's steps take over from Fisher scoring."""


@dataclass(eq=False)
class Optimum:
    """Where each member of a batch ended.

    The estimates have taken the last step, for which `loglike` and `expected` were not renewed.
    """

    theta: Floats
    beta: Floats
    cov_beta: Floats
    expected: Floats
    loglike: Floats
    converged: Bools

    def take(self, member: int) -> "Optimum":
        """One member, as a batch of one."""
        return Optimum(*(array[member : member + 1] for array in vars(self).values()))


def maximize(
    start: Floats,
    statistics: Statistics,
    structure: Structure,
    *,
    reml: bool,
    tolerance: float,
    hold: bool = False,
) -> Optimum:
    """Climb from each row of `start` (B or 1, q) until the gain is below `tolerance`.

    The gain is the score times the next feasible step. It is zero exactly where the gradient
    conditions for a maximum hold, and about the squared distance from it in standard errors.
    A variance that starts at zero is kept there, if `hold`, until the others have settled.
    """
    batch, size = max(len(start), len(statistics.squares)), structure.size
    n_fixed = structure.n_fixed
    if statistics.pinned.any():
        start = np.where(statistics.pinned, 0.0, start)
    shapes = (size,), (n_fixed,), (n_fixed, n_fixed), (size, size), ()
    theta, beta, cov_beta, expected, loglike = (np.full((batch, *s), np.nan) for s in shapes)
    theta[:], loglike[:] = start, -np.inf
    converged, gains, halvings = np.zeros(batch, bool), np.full(batch, np.inf), np.zeros(batch, int)
    held, exact = (theta == 0) & hold, tolerance <= _ACCEPTABLE
    held[:, structure.cone] = False
    step, active, trial = np.zeros((batch, size)), np.arange(batch), start
    for _ in range(_MOST_EVALUATIONS):
        point = Point(trial, statistics, reml=reml, slack=0.02 if exact else SLACK)
        trial, previous = np.broadcast_to(trial, point.score.shape), gains[active]
        with np.errstate(all="ignore"):
            rough = (point.score**2 / point.expected.diagonal(0, 1, 2) * (trial > 0)).sum(axis=1)
        # A last step must be Newton's, to square the distance.
        newton = (previous < _NEWTON_BELOW * size) | (rough < 3 * tolerance)
        direction, gain = _direction(trial, point, structure, newton, held[active])
        holding = held[active].any(axis=1)
        held[active[gain < 0.01]] = False
        gain += holding
        # Close to the top, the likelihood's rounding error exceeds the gain.
        better = point.loglike >= loglike[active] - np.where(previous < 1e-4, 1e-4, 0.0)
        better &= np.isfinite(gain)

        moved = active[better]
        theta[moved], gains[moved], step[moved] = trial[better], gain[better], direction[better]
        loglike[moved] = point.loglike[better]
        halvings[active] = np.where(better, 0, halvings[active] + 1)
        step[active[~better]] /= 2
        stalled = (gain < _ACCEPTABLE) & (gain > 0.9 * previous)
        # On a ridge, progress is slow and the top is further off than the gain suggests.
        slow = (gain > previous / 10) & (not exact)
        top = better & ((gain < tolerance / (1 + 30 * slow)) | stalled)
        trial = cone.project(theta[active] + step[active], structure)
        if top.any():
            if exact:
                # The covariance may be singular where a further variance is zero.
                leaps = top & ((trial == 0) & (theta[active] != 0)).any(axis=1)
                trial[leaps] = theta[active[leaps]]
            done, change = active[top], statistics.sample.variances(trial - theta[active])
            beta[done], cov_beta[done] = (part[top] for part in _moved(point.solution, change))
            theta[done], converged[done] = trial[top], True
            expected[done] = np.broadcast_to(point.expected, (len(top), size, size))[top]
        going = ~top & np.isfinite(gains[active]) & (halvings[active] < 30)
        if not going.any():
            break
        if not going.all():
            active, trial, statistics = active[going], trial[going], statistics.take(going)
    return Optimum(theta, beta, cov_beta, expected, loglike, converged | (gains < _ACCEPTABLE))


def _moved(fit: Solution, change: Floats) -> tuple[Floats, Floats]:
    """β and its covariance after a small change in the rows' variances, to first order."""
    weighted = transposed(fit.reach * change)
    beta = fit.beta - product(weighted, fit.residuals)[..., 0]
    return beta, fit.cov_beta + product(weighted, fit.reach)


def _direction(
    theta: Floats, point: Point, structure: Structure, near: Bools, held: Bools
) -> tuple[Floats, Floats]:
    """The best feasible step under the quadratic model of the likelihood, and its gain."""
    score: Floats = point.score
    statistics = point.statistics
    curvatures = [point.expected, *([point.observed] if near.any() else [])]
    # Where replicates differ the likelihood vanishes at zero, so stop short of it.
    lower: Floats = theta * np.where(statistics.squares > 0, -0.9, -1)
    held = held | statistics.pinned
    chart = None
    if structure.free_term:
        chart, bend = cone.chart(theta, score, structure, lower, held)
        score = apply(transposed(chart), score)
        curvatures = [transposed(chart) @ m @ chart + bend for m in curvatures]
    with np.errstate(all="ignore"):
        step = _quadratic_step(curvatures, score, lower, near, held)
        gain = np.abs((score * step).sum(axis=1))
    landed = step == lower
    if chart is not None:
        landed[:, structure.cone] = False
        step = apply(chart, step)
    return np.where(landed & (statistics.squares <= 0), -theta, step), gain


def _quadratic_step(
    curvatures: list[Floats], score: Floats, lower: Floats, near: Bools, held: Bools
) -> Floats:
    """By the expected information, or where `near` by the observed one, which comes second."""
    bound = held | ((lower == 0) & (score <= 0))
    expected = np.broadcast_to(curvatures[0], (*score.shape, score.shape[1]))
    curvature, diagonal = curvatures[-1].copy(order="K"), expected.diagonal(0, 1, 2)
    if near.any():
        curvature[~near] = expected[~near]
        # Only the parameters that are off their bounds need a concave likelihood.
        curvature = restrict(curvature, ~bound, diagonal)
    curvature = plus_diagonal(curvature, 1e-13 * diagonal)
    step = bounded_step(curvature, score, lower, bound, held)
    if len(rest := np.flatnonzero(np.isnan(step[:, 0]) & near)):
        # Rounding can leave a degenerate point with no information, and so with no step.
        sound = np.isfinite(curvature[rest] + expected[rest]).all(axis=(1, 2))
        rest = rest[sound & (held | (diagonal > 0))[rest].all(axis=1)]
        mended = _made_concave(curvature[rest], restrict(expected[rest], ~held[rest]))
        step[rest] = bounded_step(mended, score[rest], lower[rest], bound[rest], held[rest])
    return step


def _made_concave(observed: Floats, expected: Floats) -> Floats:
    """The observed information, made positive definite by its eigenvalues against the expected.

    Along a ridge this takes long steps, where Fisher scoring would crawl.
    """
    scale = np.sqrt(expected.diagonal(0, 1, 2))[..., None]
    values, vectors = np.linalg.eigh(expected / scale / transposed(scale))
    roots = np.sqrt(np.maximum(values, 1e-13))[:, None]
    white = vectors / roots / scale
    values, turn = np.linalg.eigh(transposed(white) @ observed @ white)
    factor = (scale * vectors * roots) @ turn
    return np.asarray((factor * np.maximum(np.abs(values), 0.02)[:, None]) @ transposed(factor))


def bounded_step(
    curvature: Floats, score: Floats, lower: Floats, bound: Bools, held: Bools
) -> Floats:
    """Maximise score·d − d′·curvature·d/2 over d ≥ lower, by principal pivoting.

    `bound` is the first guess at which elements sit on their bounds. Held elements stay at 0.
    """
    lower, noise = np.where(held, 0.0, lower), 1e-12 * np.sqrt(curvature.diagonal(0, 1, 2))
    result = np.full(score.shape, np.nan)
    todo: Ints = np.arange(len(score))
    for round_ in range(10 + 5 * score.shape[1]):
        fixed = np.where(bound, lower, 0.0)
        pull = score - apply(curvature, fixed) if round_ else score
        step = solve(restrict(curvature, ~bound), pull * ~bound) + fixed
        wrong = step < lower
        if bound.any():
            wrong |= bound & (score - apply(curvature, step) > noise[todo])
        wrong &= ~held
        again = wrong.any(axis=1)
        result[todo[~again]] = step[~again]
        if not again.any():
            break
        if round_ >= 3:
            # Swapping only the first offender cannot cycle (Murty's rule).
            wrong &= wrong.cumsum(axis=1) == 1
        bound = (bound ^ wrong)[again]
        todo, held = todo[again], held[again]
        curvature, score, lower = curvature[again], score[again], lower[again]
    return result
