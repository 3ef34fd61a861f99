"""Newton's method for a batch of mixed models, with bounds on all but the fixed effects."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.estimators.glmm.likelihood import Likelihood

FLAT = 1e-7
"""Curvature per subject below which the likelihood counts as flat."""

_LONGEST_STEP = 1.5
_SHORT_STEP = 0.1
_ITERATIONS = 200


class Optimum(NamedTuple):
    """The best `theta` (B, P) found for each row, and whether it is a maximum."""

    theta: Floats
    converged: Bools


@dataclass(frozen=True)
class Space:
    """The parameters' range, and coordinates in which the likelihood is nearly quadratic.

    A variance or an extra v, from 0 to `ceiling`, has the coordinate log(1 + v/noise). Where the
    fixed effects `stretch` with the total SD of a latent reading, √(noise + variances), they are
    divided by it. Zero is then an ordinary point, and a variance runs away along a straight line.
    """

    n_fixed: int
    n_linear: int
    """The fixed effects and the extras, after which come the variances."""
    noise: float
    stretch: bool
    ceiling: float

    def scales(self, theta: Floats) -> Floats:
        """How much each parameter changes for a unit step in its coordinate."""
        result = self.noise + theta
        total = self.noise + theta[..., self.n_linear :].sum(axis=-1, keepdims=True)
        result[..., : self.n_fixed] = total ** (self.stretch / 2)
        return result

    def coordinates(self, theta: Floats) -> Floats:
        """Of one `theta` (P,)."""
        fixed, rest = np.split(theta, [self.n_fixed])
        return np.append(fixed / self.scales(theta)[0], np.log1p(rest / self.noise))

    def parameters(self, point: Floats) -> Floats:
        """At the coordinates (B, P)."""
        theta = point.copy()
        rest = theta[:, self.n_fixed :]
        rest[:] = self.noise * np.expm1(rest)
        # A step that ends on a bound does so only to within rounding.
        rest[rest < 3e-12 * self.noise] = 0
        rest[rest > self.ceiling * (1 - 1e-9)] = self.ceiling
        theta[:, : self.n_fixed] *= self.scales(theta)[:, :1]
        return theta

    def transform(self, theta: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        """The chain rule, from parameters to coordinates."""
        fixed, variances = slice(self.n_fixed), slice(self.n_linear, None)
        scales, rest = self.scales(theta), range(self.n_fixed, theta.shape[1])
        growth = self.stretch * scales[:, variances] / (2 * scales[:, :1] ** 2)
        jacobian = scales[:, None] * np.eye(theta.shape[1])
        jacobian[:, fixed, variances] = theta[:, fixed, None] * growth[:, None]
        slope = (gradient[:, None] @ jacobian)[:, 0]
        curve = jacobian.swapaxes(1, 2) @ hessian @ jacobian
        mixed = slope[:, fixed, None] * growth[:, None]
        curve[:, fixed, variances] += mixed
        curve[:, variances, fixed] += mixed.swapaxes(1, 2)
        pull = (gradient[:, fixed] * theta[:, fixed]).sum(axis=1)
        curve[:, variances, variances] -= pull[:, None, None] * growth[:, :, None] * growth[:, None]
        curve[:, rest, rest] += slope[:, self.n_fixed :]
        return slope, curve


def maximise(
    likelihood: Likelihood, space: Space, start: Floats, tolerance: float, close: float = 0.0
) -> Optimum:
    """Maximise each study's likelihood from one `start` (P,).

    A row is done when the next step, which is still taken, is shorter than √`tolerance` standard
    errors; or than √`close`, if it is also so short that the likelihood is quadratic along it.
    """
    subjects, top = likelihood.subjects, float(np.log1p(space.ceiling / space.noise))
    size, tolerances = len(subjects), tolerance * np.maximum(subjects / 100, 1)
    point = np.tile(space.coordinates(start), (size, 1))
    step, best = np.zeros_like(point), np.full(size, -np.inf)
    converged, live = np.zeros(size, bool), np.arange(size)
    for iteration in range(_ITERATIONS):
        if not len(live):
            break
        trial = point[live] + step[live]
        theta = space.parameters(trial)
        value, gradient, hessian, _ = likelihood.derivatives(
            theta[: None if iteration else 1], live
        )
        # The allowance is for quadrature error, which shifts as the nodes do.
        better = value >= best[live] - 1e-6 * subjects[live] - 10 * tolerances[live]
        step[live[~better]] /= 3
        moved = live[better]
        point[moved], best[moved] = trial[better], value[better]
        gradient, hessian = space.transform(theta[better], gradient[better], hessian[better])
        flat = FLAT * subjects[moved]
        step[moved] = _step(point[moved], gradient, hessian, flat, space.n_fixed, top)
        short = (np.abs(step[moved]).max(axis=1) < _SHORT_STEP) & (iteration > 0)
        # Along a flat ridge that error is all that is left of the gradient.
        slack = 1 if iteration < 30 else max(1e-4 / tolerance, 30)
        gain = np.abs((gradient * step[moved]).sum(axis=1))
        converged[moved] = gain < np.maximum(slack * tolerances[moved], close * short)
        live = live[~converged[live]]
    return Optimum(space.parameters(point + step * converged[:, None]), converged)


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
