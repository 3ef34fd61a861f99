"""The integral over a block's own effect, at each of the subject effect's Q nodes.

G blocks are evaluated at N `nodes`, which are sums of the two effects. An integral then turns
values at those into values at the Q, and posterior masses at the Q back into masses at the N.
"""

from typing import NamedTuple

import numpy as np

from agreement_mixed._typing import Floats, Ints

_LEAST_LOG = -150.0
"""Numbers near underflow are slow to compute with, and count for nothing."""


class Masses(NamedTuple):
    """The posterior mass (G, N), and its products with the inner density's relative derivatives."""

    mass: Floats
    first: Floats
    """(G, N), in the variance."""
    second: Floats
    """(G,), summed."""


class Nested:
    """R nodes at each of the Q: arrays that broadcast to (G, R, Q). Any variance will do."""

    def __init__(self, nodes: Floats, z: Floats, log_weight: Floats, variance: Floats) -> None:
        self.nodes, self._shape = nodes.reshape(len(nodes), -1), nodes.shape
        self._z, self._log_weight, self._variance = z, log_weight, variance

    def integrate(self, log_likelihood: Floats) -> Floats:
        """(G, Q), from (G, N), which is overwritten."""
        self._given = log_likelihood.reshape(self._shape)
        self._given += self._log_weight
        return normalise(self._given)

    def slopes(self, scores: Floats) -> Floats:
        """(G, L + 1, Q): the posterior means of `scores` (G, L, N), and of the variance's."""
        self._score = self._given * ((self._z**2 - 1) / (2 * self._variance[:, None, None]))
        means = np.einsum(
            "glrq,grq->glq", scores.reshape(*scores.shape[:2], -1, self._shape[2]), self._given
        )
        return np.concatenate([means, np.einsum("grq->gq", self._score)[:, None]], axis=1)

    def masses(self, outer: Floats) -> Masses:
        """From the masses (G, Q)."""
        mass, first = self._given * outer[:, None], self._score * outer[:, None]
        second = np.einsum("grq,grq->g", first, np.broadcast_to(self._z**2 - 5, self._shape))
        second = (second / 2 - outer.sum(axis=1) / (2 * self._variance)) / self._variance
        return Masses(mass.reshape(len(mass), -1), first.reshape(len(mass), -1), second)


class Gridded:
    """One even grid for all of a study's Q nodes, so that the integral is a product of matrices.

    That takes far fewer evaluations, unless the inner SD is small beside the total one.
    """

    def __init__(self, grid: Floats, outer: Floats, variance: Floats, study: Ints) -> None:
        """Of S studies: (S, N), (S, Q) and (S,). `study` (G,) is each block's, in order."""
        self.nodes, self._study, self._variance = grid[study], study, variance[study]
        self._place = np.arange(len(study)) - np.searchsorted(study, study)
        sd = np.sqrt(variance)[:, None]
        self._log_spacing = np.log((grid[:, 1:2] - grid[:, :1]) / sd / np.sqrt(2 * np.pi))[study]
        square = np.square((grid / sd)[..., None] - (outer / sd)[:, None])
        self._square = np.minimum(square, -2 * _LEAST_LOG, out=square)
        self._density = np.exp(-0.5 * square)

    def _times(self, rows: Floats, matrices: Floats) -> Floats:
        """Each block's `rows` (G, ..., a) times its study's matrix (a, b)."""
        padded = np.zeros((len(matrices), self._place.max() + 1, *rows.shape[1:]))
        padded[self._study, self._place] = rows
        product = padded.reshape(len(matrices), -1, rows.shape[-1]) @ matrices
        return np.asarray(product.reshape(*padded.shape[:-1], -1)[self._study, self._place])

    def integrate(self, log_likelihood: Floats) -> Floats:
        """(G, Q), from (G, N), which is overwritten."""
        log_total, self._given = normalise(log_likelihood), log_likelihood
        self._integral = self._times(self._given, self._density)
        return np.asarray(np.log(self._integral) + (log_total[:, None] + self._log_spacing))

    def slopes(self, scores: Floats) -> Floats:
        """(G, L + 1, Q): the posterior means of `scores` (G, L, N), and of the variance's."""
        self._first = self._density * (self._square - 1)
        own = self._times(self._given, self._first) / (2 * self._variance[:, None])
        means = self._times(scores * self._given[:, None], self._density)
        return np.concatenate([means, own[:, None]], axis=1) / self._integral[:, None]

    def masses(self, outer: Floats) -> Masses:
        """From the masses (G, Q)."""
        ratio, twice = outer / self._integral, 2 * self._variance
        mass, first, second = (
            self._times(ratio, matrix.swapaxes(1, 2)) * self._given
            for matrix in (self._density, self._first, self._first * (self._square - 5))
        )
        second = (second.sum(axis=1) - 2 * outer.sum(axis=1)) / twice**2
        return Masses(mass, first / twice[:, None], second)


def normalise(terms: Floats) -> Floats:
    """Turn log terms into shares along axis 1, in place, and return the log of their sums."""
    top = terms.max(axis=1, keepdims=True)
    terms -= top
    np.exp(np.maximum(terms, _LEAST_LOG, out=terms), out=terms)
    total = terms.sum(axis=1, keepdims=True)
    terms *= 1 / total
    return np.asarray((top + np.log(total))[:, 0])
