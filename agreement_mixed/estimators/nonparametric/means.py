"""Components as means over subjects (Barnhart 3, Pan 2.4)."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nonparametric.disagreement import describe, resolve
from agreement_mixed.estimators.nonparametric.subjects import subject_components
from agreement_mixed.estimators.options import DisagreementOption
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import Study
from agreement_mixed.study.study import group_moments

_WORKING_ELEMENTS = 2_000_000


class ComponentFit(Fit):
    """A fit whose parameters are the components themselves."""

    bounded = False
    modelled = False

    def components(self, params: Floats) -> Components:
        shape = (len(params), len(self.conditions), -1)
        return Components(params.reshape(shape), len(self.study.observers))

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        size = len(self.conditions)
        result = np.zeros((size, len(weights), size, params.shape[1] // size))
        for condition in range(size):
            result[condition, :, condition][:, columns] = weights
        return result.reshape(1, size, len(weights), -1)


class MeansFit(ComponentFit):
    """Each component is the mean over the subjects who can supply it, with equal weights.

    `parts` stands in for `subject_components`, and is overwritten.
    """

    def __init__(
        self,
        study: Study,
        disagreement: DisagreementOption = "squared",
        *,
        ranks: bool = False,
        parts: Components | None = None,
    ) -> None:
        super().__init__(study)
        self.disagreement = disagreement
        self.squared = disagreement == "squared"
        self.readings: Any = rankdata(study.y) if ranks else study.y
        if study.nominal and callable(disagreement):
            self.readings = np.array(study.categories, object)[study.y.astype(int)]
        self.title = "nonparametric"
        if ranks or not self.squared:
            self.title += f", {describe(disagreement)}{' of ranks' if ranks else ''}"
        self.function = resolve(disagreement, study, self.readings)
        parts = parts or subject_components(
            study, self.readings, None if self.squared else self.function
        )
        flat = parts.values.reshape(len(self.subjects), -1)
        supplied = ~np.isnan(flat)
        self._values = np.nan_to_num(flat, copy=False)
        # Most components share their subjects with many others.
        keys: dict[bytes, int] = {}
        self._support_of = np.array([keys.setdefault(c.tobytes(), len(keys)) for c in supplied.T])
        self._supports = np.array([np.frombuffer(key, bool) for key in keys], float).T
        self.params = self.reweight(np.ones((1, len(flat)))).params[0]
        rows = 2 * len(self.conditions)
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // (rows * sum(flat.shape)), 1, 1000))

    def _means(self, weights: Floats) -> tuple[Floats, Floats]:
        totals = (weights @ self._supports)[:, self._support_of]
        totals[totals == 0] = np.nan
        return weights @ self._values / totals, totals

    def reweight(self, weights: Floats) -> Draws:
        means = self._means(weights)[0]
        if self.squared:
            result = self.components(means)
            own = result.spread.copy()
            result.cov[:] -= own * own.swapaxes(-1, -2)
            result.spread[:] = result.between - (own - own.swapaxes(-1, -2)) ** 2
        return Draws(means)

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        means, totals = self._means(weights)
        n_observers = len(self.study.observers)
        slopes = Components(
            gradient.reshape(*gradient.shape[:2], len(self.conditions), -1), n_observers
        )
        if slopes.cov.any() or slopes.spread.any():
            slopes = Components(slopes.values.copy(), n_observers)
            own = np.nan_to_num(self.components(means).spread)[:, None]
            other = own.swapaxes(-1, -2)
            on_cov, on_spread = (m + m.swapaxes(-1, -2) for m in (slopes.cov, slopes.spread))
            slopes.between[:] += slopes.spread
            slopes.spread[:] = -on_cov * other - 2 * on_spread * (own - other)
        flat = slopes.values.reshape(gradient.shape)
        used = np.flatnonzero(flat.any(axis=(0, 1)))
        scaled = flat[..., used] * np.nan_to_num(1 / totals[:, None, used])
        result = scaled.reshape(flat[..., 0].size, -1) @ self._values[:, used].T
        scaled *= np.nan_to_num(means[:, None, used])
        result -= scaled.reshape(len(result), -1) @ self._supports[:, self._support_of[used]].T
        return np.asarray(result.reshape(*gradient.shape[:2], -1))

    def subject_variances(self) -> Floats:
        # The covariance's divisor, n, takes off the variance of the mean.
        study = self.study
        means = group_moments(self.readings, study.cell, study.counts.ravel())[0]
        used = np.ma.masked_array(means.reshape(study.shape), study.counts < 2)
        lost = used.var(axis=0, ddof=1) / np.maximum(used.count(axis=0), 1)
        return np.asarray(self.point().cov[0].diagonal(0, 1, 2) + np.ma.filled(lost, np.nan))
