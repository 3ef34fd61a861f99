"""Any estimate to first order in the subjects' weights, so that a resample needs no refit."""

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.resampled import Draws, Resampled

_WORKING_ELEMENTS = 1_000_000
_GRADIENT_ELEMENTS = 4_000_000


class Linearised(Resampled):
    """Quantities of a fit as means over its subjects, each of whom supplies its influence.

    `values` (P,) are the quantities at the fit's estimate, and `gradient` (P, ·) is their
    derivative in the fit's parameters. For quantities that are means already, this is exact.
    """

    def __init__(self, fit: Resampled, values: Floats, gradient: Floats) -> None:
        self.params, self.subjects, self.cluster = values, fit.subjects, fit.cluster
        size = len(self.subjects)
        sound = np.isfinite(gradient).all(axis=1) & np.isfinite(values)
        slopes = np.zeros((len(values), size))
        blocks = 1 + gradient.size // _GRADIENT_ELEMENTS
        for rows in filter(len, np.array_split(np.flatnonzero(sound), blocks)):
            slopes[rows] = fit.influence(fit.params[None], np.ones((1, size)), gradient[None, rows])
        self.known = sound & np.isfinite(slopes).all(axis=1)
        """(P,): the quantities that have a derivative."""
        slopes = np.where(self.known[:, None], slopes, 0)
        self.slopes = slopes - slopes.mean(axis=1, keepdims=True)
        """(P, n)."""
        footprint = len(values) * (size + len(values))
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 1000))

    def reweight(self, weights: Floats) -> Draws:
        shifts = weights @ self.slopes.T / weights.mean(axis=1, keepdims=True)
        return Draws(np.where(self.known, self.params + shifts, np.nan))

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        flat = gradient.reshape(-1, gradient.shape[-1]) @ self.slopes
        values = flat.reshape(*gradient.shape[:2], -1) / weights.mean(axis=1)[:, None, None]
        return values - values @ (weights / weights.sum(axis=1, keepdims=True))[..., None]
