"""A model's MSD components, averaged over the covariates of each population."""

from collections.abc import Sequence

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import model_pooling
from agreement_mixed.estimators.glmm.model import Glmm
from agreement_mixed.study import Profile, Study

_ELEMENTS = 1_000_000


class Populations:
    """Those of a fit's profiles, at `positions`, that one `model` speaks for.

    The parameters are the model's θ, then the two flags of `Glmm.exactness`, which are constants.
    """

    def __init__(
        self, model: Glmm, study: Study, profiles: Sequence[Profile], positions: list[int]
    ) -> None:
        self.model, self.positions = model, positions
        chosen = [profiles[position] for position in positions]
        self._pooling = model_pooling(study, len(chosen))
        self._rows, known = model.rows(np.concatenate([profile.rows for profile in chosen]))
        self._weights = np.concatenate([profile.weights for profile in chosen])
        self._owner = np.repeat(range(len(chosen)), [len(profile.weights) for profile in chosen])
        # An observer or a level that a condition never met is beyond its model.
        self._known = np.array([known[self._owner == h].all(axis=0) for h in range(len(chosen))])
        self._compared = self._known[:, None] & self._known[..., None] & study.comparable

    def components(self, params: Floats, has_within: Bools) -> Components:
        """The components (B, H) at finite parameters."""
        model, (n_rows, n_observers, _) = self.model, self._rows.shape
        beta, extras, variances = model.split(params[:, :-2])
        result = Components.full((len(params), len(self.positions)), n_observers, 0.0)
        step = int(np.clip(_ELEMENTS // (len(params) * n_observers**2 + 1), 1, 200))
        for start in range(0, n_rows if len(params) else 0, step):
            span = slice(start, start + step)
            eta = np.tensordot(beta, self._rows[span], (1, 2))
            part = model.family.components(eta, np.maximum(extras, 0), np.maximum(variances, 0))
            owned = self._owner[span] == np.arange(len(self.positions))[:, None]
            result.values[...] += (owned * self._weights[span]) @ part.values
        # What the ceiling on a variance leaves of a disagreement gives way to its limit, zero.
        own, exact = range(n_observers), params[:, -2:] > 0.5
        result.cov[..., own, own] += result.within / 2 * exact[:, :1, None]
        result.within[exact[:, 0]] = result.between[exact[:, 1]] = 0
        result.spread[exact[:, 1]] *= 0
        result.mean[:, ~self._known] = result.within[:, ~(self._known & has_within)] = np.nan
        for table in (result.between, result.cov, result.spread):
            table[:, ~self._compared] = np.nan
        result.fill_pooled(self._pooling)
        return result

    def jacobian(self, params: Floats, has_within: Bools, columns: Ints, weights: Floats) -> Floats:
        """(B, H, T, P − 2), by one-sided differences, because a variance may be at zero."""
        base, slopes = self.components(params, has_within).values[..., columns], []
        for position, step in enumerate(self.model.steps(params[:, :-2]).T):
            moved = params.copy()
            moved[:, position] += step
            change = self.components(moved, has_within).values[..., columns] - base
            slopes.append(np.nan_to_num(change) @ weights.T / step[:, None, None])
        return np.stack(slopes, axis=3)
