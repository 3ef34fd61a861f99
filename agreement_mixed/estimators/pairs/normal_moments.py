"""The nonparametric components of studies drawn from a normal distribution of cell means."""

from typing import Any

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.estimators.pairs.scatter import mean_and_scatter
from agreement_mixed.estimators.pairs.unreplicated import own_errors
from agreement_mixed.study import Study


class NormalMoments:
    """A subject's cell means have the sample's covariance, and replicates their own variance.

    Subjects with the same gaps are drawn together, as their mean and a Wishart matrix, so the
    cost does not grow with their number. With a `persistence`, `within` comes from `own_errors`.

    Attributes
    ----------
    observed : the components (1, H) of the study, with its gaps filled as they are in this world
    footprint : roughly how many numbers one draw needs
    """

    def __init__(self, study: Study, within: Floats, persistence: float | None) -> None:
        self._persistence = persistence
        size, *self._shape = study.shape
        counts, seen = study.counts, study.counts > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            self._within = np.nan_to_num(within)
            self._share = np.nan_to_num(np.where(seen, 1 - 1 / counts, 0).sum(0) / seen.sum(0))
            df = (counts > 1).sum(0) ** 2 / np.where(counts > 1, 1 / (counts - 1), 0).sum(0)
        self._df = np.nan_to_num(df, nan=1.0)
        self._origin = study.y.mean()
        self._means, residuals = mean_and_scatter(study.moments[0] - self._origin)
        self._root = _root(residuals) / np.sqrt(size - 1)

        patterns, sizes = np.unique(seen.reshape(size, -1), axis=0, return_counts=True)
        rank = len(self._root)
        rows = np.minimum(sizes, rank + 1)
        pattern = np.repeat(np.arange(len(sizes)), rows)
        place = np.arange(len(pattern)) - np.repeat(np.cumsum(rows) - rows, rows)
        # A pattern's first row is its mean, and the rest are Bartlett's triangular factor.
        self._seen = patterns[pattern].astype(float)
        self._weight = np.sqrt(sizes[pattern]) * (place == 0)
        self._normal = np.arange(rank) >= place[:, None]
        self._chi = np.flatnonzero(place), place[place > 0] - 1
        self._chi_df = (sizes[pattern] - place)[place > 0]
        self.footprint = self._seen.size * (3 if persistence is None else 3 * self._shape[1])

        cells = np.vstack([np.sqrt(size) * self._means, residuals])
        weight = np.sqrt(size) * (np.arange(len(cells)) == 0)
        self.observed = self._moments(cells[None], np.ones(cells.shape), weight, within[None])

    def draw(self, rng: np.random.Generator, size: int) -> Components:
        """The components (size, H) of as many studies."""
        factor = rng.standard_normal((size, *self._normal.shape)) * self._normal
        factor[:, *self._chi] = np.sqrt(rng.chisquare(self._chi_df, (size, len(self._chi_df))))
        cells = (factor.reshape(-1, len(self._root)) @ self._root).reshape(size, *self._seen.shape)
        cells += self._weight[:, None] * self._means
        within = self._within * rng.chisquare(self._df, (size, *self._shape)) / self._df
        return self._moments(cells * self._seen, self._seen, self._weight, within)

    def _moments(self, cells: Floats, seen: Floats, weight: Floats, within: Floats) -> Components:
        """From rows (B, r, H·J) whose cross-products are those of the subjects' cell means."""
        cells, seen = cells.reshape(len(cells), -1, *self._shape), seen.reshape(-1, *self._shape)
        if self._persistence is not None:
            parts = own_errors(cells, seen, weight, self._persistence)
            subjects = np.tensordot(weight**2, ~np.isnan(parts[0]), 1)
            within = np.nansum(parts, axis=1) / np.maximum(subjects, 1)
        rows, seen = cells.transpose(0, 2, 3, 1).copy(), seen.swapaxes(0, 1)
        weighted = seen * weight[:, None]
        counts = weighted.swapaxes(1, 2) @ weighted
        unit = 1 / np.where(counts > 0, counts, np.nan)
        products = rows @ rows.swapaxes(2, 3) * unit
        means, squares = rows @ weighted * unit, rows**2 @ seen * unit
        within = np.nan_to_num(within)
        gap = squares + (within * self._share / 2)[..., None] - products
        own: Any = (..., *np.diag_indices(self._shape[1]))
        result = Components.full(rows.shape[:2], self._shape[1])
        result.mean[:], result.within[:] = means[own] + self._origin, within
        result.between[:] = gap + gap.swapaxes(2, 3)
        result.spread[:] = result.between - (means - means.swapaxes(2, 3)) ** 2
        result.cov[:] = products - means * means.swapaxes(2, 3)
        result.cov[own] -= within * (1 - self._share) / 2
        return result


def _root(rows: Floats) -> Floats:
    """As few rows as have the same cross-products."""
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    kept = values >= 1e-13 * values[0]
    values, right = values[kept], right[kept]
    # Rounding picks the vectors of equal values. The symmetric root does not depend on them.
    tied = (values[1:] > values[:-1] * (1 - 1e-6)).any()
    return np.asarray((right.T * values) @ right if tied else values[:, None] * right)
