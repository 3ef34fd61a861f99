"""The distribution of the true values, and the integral over each subject's."""

from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.magnitude.conditional import some

_BUMPS, _MOST_HERMITE = 5, 20
_BUMP_SD = 2.0
"""The prior SD of a bump's height in the log density, which keeps a small study well posed."""


class Nodes(NamedTuple):
    """Trial true values (Q, B, n), with what their distribution needs at each."""

    place: Floats
    log_weight: Floats
    basis: Floats
    """(K, Q, B, n)."""

    def of(self, rows: Ints) -> "Nodes":
        """Those of some fits."""
        return Nodes(*(some(array, rows) for array in self))


class Integral(NamedTuple):
    """Each subject's log-likelihood (B, n), and what its derivatives need."""

    loglike: Floats
    weights: Floats
    """(Q, B, n): they give expectations over the subject's true value, given its readings."""
    scores: Floats
    """(K, B, n): in the distribution's own parameters."""


class Normal:
    """Normal true values, with a mean and a log variance. A place is a true value.

    With constant variances the log-likelihood and its derivatives are quadratic in the true
    value, so three nodes give their integrals exactly, wherever they lie.
    """

    def __init__(self, places: Floats) -> None:
        self.start = np.array([places.mean(), np.log(max(places.var(), 1e-6))])
        self.penalty = np.zeros(2)

    def nodes(self, centre: Floats, width: Floats, size: int) -> Nodes:
        """Three nodes about each subject's `centre` (B, n), whatever the `size`."""
        unused = np.zeros((1, 1, 1))
        return Nodes(centre + width * np.array([-1, 0, 1])[:, None, None], unused, unused)

    def integrate(self, loglike: Floats, nodes: Nodes, params: Floats) -> Integral:
        """From the log-likelihood at the nodes, and this distribution's parameters (K, B, 1)."""
        (below, at, above), centre = loglike, nodes.place[1]
        width = nodes.place[2] - centre
        mean, variance = (params[0] - centre) / width, np.exp(params[1]) / width**2
        unsure = 1 / (2 * at - below - above + 1 / variance)
        first = ((above - below) / 2 + mean / variance) * unsure
        second = first**2 + unsure
        total = at + (first**2 / unsure - mean**2 / variance + np.log(unsure / variance)) / 2
        gap = first - mean
        return Integral(
            total,
            np.stack([(second - first) / 2, 1 - second, (second + first) / 2]),
            np.stack([gap / variance / width, ((gap**2 + unsure) / variance - 1) / 2]),
        )


class Flexible:
    """Positive true values of any smooth shape. A place is the log of a true value.

    The log density is a quadratic plus bumps spread over the range, so that it can be skewed,
    flat or two-peaked, and is log-normal where the readings say nothing else.
    """

    def __init__(self, places: Floats) -> None:
        self._mean, self._sd = places.mean(), max(places.std(), 1e-6)
        z = (places - self._mean) / self._sd
        self._peaks = np.linspace(np.quantile(z, 0.025), np.quantile(z, 0.975), _BUMPS)
        self._width = max(self._peaks[1] - self._peaks[0], 0.25)
        grid = np.linspace(z.min() - 5, z.max() + 5, 200)
        self._ends = grid[0], grid[-1]
        self._grid = self._basis(grid)
        self._grid_weight = np.log((grid[1] - grid[0]) * self._sd) - grid**2 / 2
        self.start = np.zeros(2 + _BUMPS)
        self.penalty = np.r_[0.01, 0.01, np.full(_BUMPS, _BUMP_SD**-2)]

    def _basis(self, z: Floats) -> Floats:
        # Beyond the grid the density is not normalised, so it must not be free to rise there.
        z = z.clip(*self._ends)
        bumps = [np.exp(-(((z - peak) / self._width) ** 2) / 2) for peak in self._peaks]
        return np.stack([z, z**2, *bumps])

    def nodes(self, centre: Floats, width: Floats, size: int) -> Nodes:
        """Nodes about each subject's `centre` (B, n): Gauss–Hermite's, or if many, an even grid."""
        points, weights = roots_hermitenorm(size)
        if size > _MOST_HERMITE:
            points, step = np.linspace(-7, 7, size, retstep=True)
            weights = step * np.exp(-(points**2) / 2)
        points, weights = points[:, None, None], weights[:, None, None]
        place = centre + width * points
        z = (place - self._mean) / self._sd
        return Nodes(place, np.log(weights * width) + (points**2 - z**2) / 2, self._basis(z))

    def integrate(self, loglike: Floats, nodes: Nodes, params: Floats) -> Integral:
        """From the log-likelihood at the nodes, and this distribution's parameters (K, B, 1)."""
        tilt = np.einsum("k...,k...->...", nodes.basis, params[:, None])
        total, weights = _normalised(loglike + nodes.log_weight + tilt)
        area, density = _normalised(self._grid.T @ params[..., 0] + self._grid_weight[:, None])
        seen = np.einsum("kq...,q...->k...", nodes.basis, weights)
        return Integral(total - area[:, None], weights, seen - (self._grid @ density)[..., None])


def _normalised(logs: Floats) -> tuple[Floats, Floats]:
    """The log of the sum over the first axis, and each term's share of it."""
    top = logs.max(axis=0)
    terms = np.exp(logs - top)
    total = terms.sum(axis=0)
    return top + np.log(total), terms / total
