"""The distribution of absolute differences between observers, for the nonparametric TDI."""

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.estimators.nonparametric.means import ComponentFit
from agreement_mixed.estimators.nonparametric.subjects import reading_pairs
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import Study


class QuantileFit(ComponentFit):
    """Every `between` holds the `coverage` quantile of |Y_j − Y_k|.

    Pairs of observers count equally, and so do the subjects within a pair. With `pooled` there is
    one quantile, to which the conditions contribute equally.
    """

    sources = ("subject",)
    title = "nonparametric"
    smooth = False

    def __init__(self, study: Study, coverage: float, *, pooled: bool) -> None:
        super().__init__(study)
        self.coverage = coverage
        n_subjects, n_conditions, size = study.shape
        sizes = study.counts.sum(axis=2)
        caps.enforce(
            int((sizes**2).sum()), caps.ARRAY_ELEMENTS // 8, "pairs of readings for the TDI"
        )
        pairs = [
            np.stack(pair)[:, study.observer[pair[0]] < study.observer[pair[1]]]
            for pair in reading_pairs(study)
        ]
        first, second = np.hstack(pairs)
        gaps = np.abs(study.y[first] - study.y[second])
        order = np.argsort(gaps, kind="stable")
        first, second, self._gaps = first[order], second[order], gaps[order]
        self._subject = study.subject[first]
        counts = study.counts.ravel()[study.cell]
        self._share = 1 / (counts[first] * counts[second])
        stratum = study.cell[first] % (n_conditions * size) * size + study.observer[second]
        strata, self._stratum = np.unique(stratum, return_inverse=True)
        self._supports = np.zeros((n_subjects, len(strata)))
        self._supports[self._subject, self._stratum] = 1
        self._members = [
            np.flatnonzero(pooled | (study.condition[first] == code))
            for code in range(n_conditions)
        ]
        self.chunk_size = int(np.clip(2_000_000 // (len(gaps) + n_subjects), 1, 1000))
        self.params = self.reweight(np.ones((1, n_subjects))).params[0]

    def reweight(self, weights: Floats) -> Draws:
        size = len(self.study.observers)
        result = Components.full((len(weights), len(self.conditions)), size)
        totals = np.maximum(weights @ self._supports, 1e-300)
        mass = weights[:, self._subject] * self._share / totals[:, self._stratum]
        for code, members in enumerate(self._members):
            if len(members):
                cumulative = np.cumsum(mass[:, members], axis=1)
                reached = cumulative >= self.coverage * cumulative[:, -1:] * (1 - 1e-12)
                quantile = self._gaps[members[reached.argmax(axis=1)]]
                result.between[:, code].T[:] = np.where(cumulative[:, -1] > 0, quantile, np.nan)
        return Draws(result.values.reshape(len(weights), -1))
