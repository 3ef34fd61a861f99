"""Covariances for a disagreement other than the squared difference, so that CCC extends to it.

CCC is 1 − (observed disagreement)/(disagreement between readings of independent subjects). Half
the gap between the two takes the place of the covariance. With mismatch this is Cohen's kappa.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.estimators.nonparametric.disagreement import measure
from agreement_mixed.estimators.nonparametric.means import ComponentFit, MeansFit
from agreement_mixed.estimators.resampled import Draws


class ChanceFit(ComponentFit):
    """A nonparametric fit with `cov` filled in."""

    def __init__(self, base: MeansFit) -> None:
        study = base.study
        super().__init__(study)
        self.base, self.title = base, base.title
        codes, values = pd.factorize(base.readings, sort=False)
        size = len(values)
        caps.enforce(
            size * max(size, study.counts.size),
            caps.ARRAY_ELEMENTS // 8,
            "comparisons between distinct readings for CCC with this disagreement",
            "The squared difference has no such limit.",
        )
        pairs = np.repeat(values, size), np.tile(values, size)
        table = measure(base.function, *pairs).reshape(size, size)
        shares = np.bincount(study.cell * size + codes, minlength=study.counts.size * size)
        self._shares = shares.reshape(*study.shape, size) / np.maximum(study.counts, 1)[..., None]
        self._costs = self._shares @ (table + table.T) / 2
        self.chunk_size = max(min(base.chunk_size, 2_000_000 // size), 1)
        self.params = self.reweight(np.ones((1, len(self.subjects)))).params[0]

    def _pairs(self, weights: Floats) -> Iterator[tuple[int, int, int, Floats, Floats, Floats]]:
        """Per condition and pair: 1/total weight by subject, and the two mean distributions."""
        counts = self.study.counts
        for h in range(counts.shape[1]):
            for j, k in zip(*np.triu_indices(counts.shape[2]), strict=True):
                able = (counts[:, h, j] > (j == k)) & (counts[:, h, k] > 0)
                total = weights @ able
                unit = able / np.where(total > 0, total, np.nan)[:, None]
                share = weights * unit
                costs, shares = share @ self._costs[:, h, j], share @ self._shares[:, h, k]
                yield h, int(j), int(k), unit, costs, shares

    def reweight(self, weights: Floats) -> Draws:
        draws = self.base.reweight(weights)
        result = self.components(draws.params)
        for h, j, k, _, costs, shares in self._pairs(weights):
            between = (result.between[:, h, j, k] + result.between[:, h, k, j]) / 2
            observed = result.within[:, h, j] if j == k else between
            expected = (costs * shares).sum(axis=1)
            result.cov[:, h, j, k] = result.cov[:, h, k, j] = (expected - observed) / 2
        return draws

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        size = len(self.study.observers)
        slopes = Components(
            gradient.reshape(*gradient.shape[:2], len(self.conditions), -1).copy(), size
        )
        on_cov = (slopes.cov + slopes.cov.swapaxes(-1, -2)) / (2 + 2 * np.eye(size))
        slopes.cov[:] = 0
        slopes.within[:] -= on_cov.diagonal(0, -1, -2)
        slopes.between[:] -= on_cov * (1 - np.eye(size)) / 2
        result = self.base.influence(params, weights, slopes.values.reshape(gradient.shape))
        for h, j, k, unit, costs, shares in self._pairs(weights):
            own = shares @ self._costs[:, h, j].T + costs @ self._shares[:, h, k].T
            change = np.nan_to_num(unit * (own - 2 * (costs * shares).sum(axis=1, keepdims=True)))
            result += on_cov[:, :, h, j, k, None] * change[:, None]
        return result
