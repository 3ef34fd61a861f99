"""The inverse of the information, for fits that may lie on an edge of the parameter space."""

import numpy as np

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.estimators.glmm import newton


def inverse_information(
    space: newton.Space, theta: Floats, hessian: Floats, scores: Floats, weights: Floats, edges: int
) -> Floats:
    """(B, P, P), from the Hessian and the subjects' centred `scores` (B, n, P).

    Whatever has gone to infinity is held constant, since the components have reached their limit
    in that direction: a variance at its ceiling, or a combination of fixed effects that separates
    the readings. At a variance of zero the likelihood has no peak, and its curvature can have
    either sign. For the last `edges` parameters, the information there is the spread of their
    efficient scores; any other at zero is held constant too.
    """
    scale, n_fixed = space.scales(theta), space.n_fixed
    square = scale[:, :, None] * scale[:, None]
    information, flat = -hessian * square, 10 * newton.FLAT * weights.sum(axis=1)
    zero, away = np.zeros((2, *theta.shape), bool)
    zero[:, n_fixed:] = theta[:, n_fixed:] == 0
    away[:, n_fixed:] = theta[:, n_fixed:] >= space.ceiling
    inverse = _pseudo_inverse(information, ~(zero | away), flat)
    zero[:, : theta.shape[1] - edges] = False
    rows = np.flatnonzero(zero.any(axis=1))
    if len(rows):
        # Each column moves one variance, and the other parameters as their maximum then moves.
        ridge = np.eye(theta.shape[1]) - inverse[rows] @ information[rows]
        efficient = scores[rows] @ (ridge * scale[rows, :, None])
        spread = (efficient * weights[rows, :, None]).swapaxes(1, 2) @ efficient
        inverse[rows] += (
            ridge @ _pseudo_inverse(spread, zero[rows], flat[rows]) @ ridge.swapaxes(1, 2)
        )
    return np.asarray(inverse * square)


def _pseudo_inverse(matrix: Floats, free: Bools, flat: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix * (free[:, :, None] & free[:, None]))
    reciprocal = 1 / np.where(values > flat[:, None], values, np.inf)
    return np.asarray((vectors * reciprocal[:, None]) @ vectors.swapaxes(1, 2))
