"""Newton's method for a batch of logit mixed models, with bounds on the variances.

The steps are taken in coordinates where the likelihood is nearly quadratic: log(1 + v/3) for each
variance v, and the fixed effects over the total SD of the latent reading, √(3 + Σv). A variance
of zero is an ordinary point there, and one that runs away does so along a straight line.
"""

from dataclasses import dataclass

import numpy as np

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.estimators.glmm.likelihood import derivatives
from agreement_mixed.estimators.glmm.patterns import Patterns

LOGISTIC_VARIANCE = 3.0
"""About π²/3. It only sets the scale of the coordinates."""
FLAT = 1e-7
"""Curvature per subject below which the likelihood counts as flat."""

_LONGEST_STEP = 1.5
_ITERATIONS = 200


@dataclass(frozen=True)
class Optimum:
    """The best `theta` (B, P) found for each row, and whether it is a maximum."""

    theta: Floats
    converged: Bools


def scales(theta: Floats, n_fixed: int) -> Floats:
    """How much each parameter changes for a unit step in its coordinate."""
    result = LOGISTIC_VARIANCE + theta
    total = LOGISTIC_VARIANCE + theta[..., n_fixed:].sum(axis=-1, keepdims=True)
    result[..., :n_fixed] = np.sqrt(total)
    return result


def maximise(
    patterns: Patterns,
    weights: Floats,
    linear: Floats,
    start: Floats,
    *,
    ceiling: float,
    fineness: float,
    tolerance: float,
) -> Optimum:
    """Maximise each row's likelihood from one `start` (P,), with variances up to `ceiling`.

    `weights` (B, M) counts the patterns and `linear` (B, p) is Σ y x. A row is done when the next
    step, which is still taken, is shorter than √`tolerance` standard errors.
    """
    size, n_fixed = linear.shape
    subjects, top = weights.sum(axis=1), float(np.log1p(ceiling / LOGISTIC_VARIANCE))
    tolerances = tolerance * np.maximum(subjects / 100, 1)
    point = np.tile(_coordinates(start, n_fixed), (size, 1))
    step, best = np.zeros_like(point), np.full(size, -np.inf)
    converged = np.zeros(size, bool)
    live = np.arange(size)
    for iteration in range(_ITERATIONS):
        if not len(live):
            break
        trial = point[live] + step[live]
        theta = _parameters(trial, n_fixed, ceiling)
        value, gradient, hessian = _evaluate(
            patterns, theta, weights[live], fineness, not iteration
        )
        value += (linear[live] * theta[:, :n_fixed]).sum(axis=1)
        gradient[:, :n_fixed] += linear[live]
        # The allowance is for quadrature error, which shifts as the nodes do.
        better = value >= best[live] - 1e-6 * subjects[live]
        step[live[~better]] /= 3
        moved = live[better]
        point[moved], best[moved] = trial[better], value[better]
        gradient, hessian = _transform(theta[better], gradient[better], hessian[better], n_fixed)
        step[moved] = _step(point[moved], gradient, hessian, FLAT * subjects[moved], n_fixed, top)
        # Along a flat ridge that error is all that is left of the gradient.
        slack = 1 if iteration < 30 else 1e-4 / tolerance
        converged[moved] = np.abs((gradient * step[moved]).sum(axis=1)) < slack * tolerances[moved]
        live = live[~converged[live]]
    return Optimum(_parameters(point + step * converged[:, None], n_fixed, ceiling), converged)


def _evaluate(
    patterns: Patterns, theta: Floats, weights: Floats, fineness: float, same: bool
) -> tuple[Floats, Floats, Floats]:
    count = len(patterns)
    if same and len(theta) > count:
        # All rows are at one point, so each pattern need be differentiated only once.
        parts = _evaluate(patterns, theta[:count], np.eye(count), fineness, False)
        return weights @ parts[0], weights @ parts[1], np.tensordot(weights, parts[2], 1)
    found = derivatives(patterns, theta, weights, fineness)
    gradient = (weights[:, None] @ found.scores)[:, 0]
    return (weights * found.values).sum(axis=1), gradient, found.hessian


def _coordinates(theta: Floats, n_fixed: int) -> Floats:
    variances = theta[n_fixed:]
    scale = np.sqrt(LOGISTIC_VARIANCE + variances.sum())
    return np.append(theta[:n_fixed] / scale, np.log1p(variances / LOGISTIC_VARIANCE))


def _parameters(point: Floats, n_fixed: int, ceiling: float) -> Floats:
    variances = LOGISTIC_VARIANCE * np.expm1(point[:, n_fixed:])
    # A step that ends on a bound does so only to within rounding.
    variances[variances < 1e-11] = 0
    variances[variances > ceiling * (1 - 1e-9)] = ceiling
    scale = np.sqrt(LOGISTIC_VARIANCE + variances.sum(axis=1, keepdims=True))
    return np.hstack([point[:, :n_fixed] * scale, variances])


def _transform(
    theta: Floats, gradient: Floats, hessian: Floats, n_fixed: int
) -> tuple[Floats, Floats]:
    """The chain rule, from parameters to coordinates."""
    fixed, tail = range(n_fixed), range(n_fixed, theta.shape[1])
    beta, rate = theta[:, :n_fixed], LOGISTIC_VARIANCE + theta[:, n_fixed:]
    total = LOGISTIC_VARIANCE + theta[:, n_fixed:].sum(axis=1, keepdims=True)
    growth = rate / (2 * total)
    jacobian = np.zeros_like(hessian)
    jacobian[:, fixed, fixed] = np.sqrt(total)
    jacobian[:, tail, tail] = rate
    jacobian[:, :n_fixed, n_fixed:] = beta[:, :, None] * growth[:, None]
    slope = (gradient[:, None] @ jacobian)[:, 0]
    curve = jacobian.swapaxes(1, 2) @ hessian @ jacobian
    mixed = slope[:, :n_fixed, None] * growth[:, None]
    curve[:, :n_fixed, n_fixed:] += mixed
    curve[:, n_fixed:, :n_fixed] += mixed.swapaxes(1, 2)
    pull = (gradient[:, :n_fixed] * beta).sum(axis=1)
    curve[:, n_fixed:, n_fixed:] -= pull[:, None, None] * growth[:, :, None] * growth[:, None]
    curve[:, tail, tail] += slope[:, n_fixed:]
    return slope, curve


def _step(
    point: Floats, gradient: Floats, hessian: Floats, flat: Floats, n_fixed: int, top: float
) -> Floats:
    """The Newton step, made to go uphill, not too far, and not past a bound."""
    logs, rows = point[:, n_fixed:], np.arange(len(point))
    free = np.ones(point.shape, bool)
    free[:, n_fixed:] = np.where(gradient[:, n_fixed:] < 0, logs > 1e-12, logs < top - 1e-12)
    both = free[:, :, None] & free[:, None]
    values, vectors = np.linalg.eigh(np.where(both, -hessian, np.eye(point.shape[1])))
    along = ((gradient * free)[:, None] @ vectors)[:, 0]
    values = np.maximum(np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP), flat[:, None])
    inverse = (vectors / values[:, None]) @ vectors.swapaxes(1, 2) * both
    step = (inverse @ gradient[..., None])[..., 0]
    for _ in range(logs.shape[1]):
        # Stop at the first bound on the way, and take the best step that keeps to it.
        excess = logs + step[:, n_fixed:] - np.clip(logs + step[:, n_fixed:], 0, top)
        excess *= free[:, n_fixed:]
        if not excess.any():
            break
        first = np.argmax(np.abs(excess) / (np.abs(step[:, n_fixed:]) + 1e-300), axis=1)
        hit = rows[excess[rows, first] != 0]
        bound = n_fixed + first[hit]
        column = inverse[hit, :, bound]
        ratio = column / inverse[hit, bound, bound][:, None]
        step[hit] -= ratio * excess[hit, first[hit]][:, None]
        inverse[hit] -= ratio[:, :, None] * column[:, None]
        free[hit, bound] = False
    return np.asarray(step)
