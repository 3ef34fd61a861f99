"""Quantities to put intervals on: R functions of a fit's parameters, with their gradients."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import Function
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.linearised import Linearised
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.inference.delta import model_errors, sandwich_errors
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.intervals import Scale
from agreement_mixed.inference.resampling import Resampler

_FEW_TERMS = 8
"""Up to this many, a coefficient is cheap enough to differentiate in every resample."""
_WORKING_ELEMENTS = 200_000


class Target(ABC):
    """R quantities."""

    resampler: Resampler

    @abstractmethod
    def values(self, params: Floats) -> Floats:
        """(B, R); NaN or infinite where undefined."""

    @abstractmethod
    def gradient(self, params: Floats) -> Floats:
        """(B, R, P)."""

    def linearised(self, scales: Sequence[Scale] = ()) -> "Target":
        """The same quantities, in a form whose subjects can be resampled with no refit."""
        return _Tangent(self, scales)

    def coordinates(self, params: Floats) -> Floats:
        """(B, ·): the parameters of `linearised()` that stand for these."""
        return self.values(params)

    def resample(self, plan: Plan) -> tuple[Floats, Floats]:
        """The values in each resample, NaN where it failed; and their errors, if studentized."""

        def use(draws: Draws, weights: Floats | None) -> tuple[Floats, Floats]:
            values = self.values(draws.params)
            if plan.interval != "studentized":
                errors: Floats = np.zeros(values.shape)
            elif weights is not None:
                gradient = self.gradient(draws.params)
                errors = sandwich_errors(self.resampler.fit, gradient, draws.params, weights)
            elif draws.cov is not None:
                errors = model_errors(self.gradient(draws.params), draws.cov)
            else:
                errors = np.full(values.shape, np.nan)
            return np.where(np.isfinite(values) & ~np.isnan(errors), values, np.nan), errors

        values, errors = zip(*self.resampler.bootstrap(plan, use), strict=True)
        return np.concatenate(values), np.concatenate(errors)


class _Tangent(Target):
    """A target to first order, each row on its own scale so that it stays in its range."""

    def __init__(self, target: Target, scales: Sequence[Scale]) -> None:
        fit = target.resampler.fit
        values, gradient = target.values(fit.params[None])[0], target.gradient(fit.params[None])[0]
        self._scales = scales or [Scale()] * len(values)
        pairs = list(zip(self._scales, values, strict=True))
        slopes = np.array([[scale.slope(value)] for scale, value in pairs])
        stretched = np.array([scale.stretch(value) for scale, value in pairs])
        self.resampler = Resampler(Linearised(fit, stretched, gradient * slopes))

    def values(self, params: Floats) -> Floats:
        return np.transpose([s.restore(c) for s, c in zip(self._scales, params.T, strict=True)])

    def gradient(self, params: Floats) -> Floats:
        columns = zip(self._scales, self.values(params).T, strict=True)
        slopes = np.transpose([1 / scale.slope(column) for scale, column in columns])
        return slopes[..., None] * np.eye(params.shape[1])


class _OfTerms(Target):
    """Functions of T terms under H conditions: a row for each function, then each condition."""

    functions: Sequence[Function]

    @abstractmethod
    def terms(self, params: Floats) -> Floats:
        """(B, H, T)."""

    @abstractmethod
    def _jacobian(self, params: Floats) -> Floats:
        """(B or 1, H, T, P)."""

    def _apply(self, terms: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.stack([function(terms) for function in self.functions], axis=1)

    def values(self, params: Floats) -> Floats:
        return self._apply(self.terms(params)).reshape(len(params), -1)

    def gradient(self, params: Floats) -> Floats:
        terms = self.terms(params)
        batch, n_conditions, n_terms = terms.shape
        sizes = np.nan_to_num(np.abs(terms))
        largest = sizes.max(axis=-1, keepdims=True)
        steps = 1e-6 * np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1))
        slopes = np.empty((n_terms, batch, len(self.functions), n_conditions))
        together = max(_WORKING_ELEMENTS // terms.size, 1)
        with np.errstate(all="ignore"):
            for first in range(0, n_terms, together):
                chosen = np.arange(first, min(first + together, n_terms))
                shifts = (chosen[:, None] == np.arange(n_terms))[:, None, None] * steps
                both = np.stack([terms + shifts, terms - shifts]).reshape(-1, *terms.shape[1:])
                up, down = self._apply(both).reshape(2, len(chosen), *slopes.shape[1:])
                slopes[chosen] = (up - down) / (2 * steps.transpose(2, 0, 1)[chosen, :, None])
            result = slopes.transpose(1, 3, 2, 0) @ self._jacobian(params)
        return np.asarray(result.swapaxes(1, 2).reshape(batch, -1, params.shape[1]))


class _OfMeans(_OfTerms):
    """Functions of terms that are themselves the parameters."""

    def __init__(self, fit: Linearised, n_conditions: int, functions: Sequence[Function]) -> None:
        self.resampler, self.functions, self._size = Resampler(fit), functions, n_conditions

    def terms(self, params: Floats) -> Floats:
        return params.reshape(len(params), self._size, -1)

    def _jacobian(self, params: Floats) -> Floats:
        return np.eye(params.shape[1]).reshape(1, self._size, -1, params.shape[1])


class TermTarget(_OfTerms):
    """Functions of weighted sums of components.

    `pooling` makes one row of all conditions, from their terms averaged or set side by side. The
    fit's conditions come in runs of `parts`, whose terms are set side by side in one row.
    """

    def __init__(
        self,
        fit: Fit,
        resampler: Resampler,
        weights: Floats,
        functions: Sequence[Function],
        pooling: Literal["average", "side by side"] | None = None,
        parts: int = 1,
    ) -> None:
        self.fit, self.resampler, self.functions, self.pooling = fit, resampler, functions, pooling
        self._parts = parts
        self._columns = np.flatnonzero(weights.any(axis=0))
        self._weights = weights[:, self._columns]

    def _grouped(self, array: Floats) -> Floats:
        array = array.reshape(len(array), -1, self._parts * array.shape[2], *array.shape[3:])
        if self.pooling == "average":
            return np.asarray(array.mean(axis=1, keepdims=True))
        return array if self.pooling is None else array.reshape(len(array), 1, -1, *array.shape[3:])

    def terms(self, params: Floats) -> Floats:
        """(B, conditions, T). A missing component spoils only the terms that use it."""
        at_estimate = len(params) == 1 and params.tobytes() == self.fit.params.tobytes()
        values = (self.fit.point() if at_estimate else self.fit.components(params)).values[
            ..., self._columns
        ]
        flat = values.reshape(-1, len(self._columns))
        if (missing := np.isnan(flat)).any():
            sums = np.where(
                missing @ (self._weights != 0).T, np.nan, np.nan_to_num(flat) @ self._weights.T
            )
        else:
            sums = flat @ self._weights.T
        return self._grouped(sums.reshape(*values.shape[:2], -1))

    def _jacobian(self, params: Floats) -> Floats:
        return self._grouped(self.fit.jacobian(params, self._columns, self._weights))

    def linearised(self, scales: Sequence[Scale] = ()) -> Target:
        # The terms are means, or nearly so, and their ratios are not: linearise the terms.
        params = self.fit.params[None]
        terms = self.terms(params)[0]
        if terms.shape[1] > _FEW_TERMS:
            return super().linearised(scales)
        jacobian = self._jacobian(params).reshape(terms.size, -1)
        return _OfMeans(Linearised(self.fit, terms.ravel(), jacobian), len(terms), self.functions)

    def coordinates(self, params: Floats) -> Floats:
        terms = self.terms(params)
        return self.values(params) if terms.shape[2] > _FEW_TERMS else terms.reshape(len(terms), -1)


class Combination(Target):
    """Weighted sums of another target's rows."""

    def __init__(self, target: Target, matrix: Floats) -> None:
        self.target, self.resampler, self._whole = target, target.resampler, matrix
        self._used = np.flatnonzero(matrix.any(axis=0))
        self._matrix = matrix[:, self._used]

    def values(self, params: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.target.values(params)[:, self._used] @ self._matrix.T

    def gradient(self, params: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._matrix @ self.target.gradient(params)[:, self._used]

    def linearised(self, scales: Sequence[Scale] = ()) -> Target:
        return Combination(self.target.linearised(), self._whole)
