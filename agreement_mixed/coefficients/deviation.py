"""Indices in the readings' own units: TDI, coverage probability and limits of agreement.

Under a gaussian model the difference between two observers is normal, with their bias as its
mean. Where that bias or the spread differs between pairs, parts of the population or pooled
conditions, the differences are a mixture of those normal distributions.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import POSITIVE, UNIT, Coefficient, Panel


class _Mixture:
    """Normal distributions along the last axis, from terms (..., rows, parts · pairs · 2)."""

    def __init__(self, terms: Floats, shares: Floats | None) -> None:
        self.bias, self.sd = terms[..., ::2], np.sqrt(np.maximum(terms[..., 1::2], 1e-300))
        parts = np.ones((1, 1)) if shares is None else shares.reshape(terms.shape[-2], -1)
        weights = np.repeat(parts, self.bias.shape[-1] // parts.shape[1], axis=1)
        self.weights = weights / weights.sum(axis=1, keepdims=True)

    def mean(self, values: Floats) -> Floats:
        return np.asarray((values * self.weights).sum(axis=-1))

    def below(self, x: Floats) -> Floats:
        """(2, ...): the distribution function and the density."""
        z = (x[..., None] - self.bias) / self.sd
        density = np.exp(-(np.minimum(np.abs(z), 40) ** 2) / 2) / self.sd / np.sqrt(2 * np.pi)
        return np.stack([self.mean(ndtr(z)), self.mean(density)])

    def within(self, x: Floats) -> Floats:
        """The same for the absolute value."""
        upper, lower = self.below(x), self.below(-x)
        return np.stack([upper[0] - lower[0], upper[1] + lower[1]])


def _solve(function: Callable[[Floats], Floats], share: float, low: Floats, high: Floats) -> Floats:
    """Where a distribution function reaches `share`: Newton's method, kept within a bracket."""
    x, tolerance = (low + high) / 2, 1e-13 * np.maximum(np.abs(low), np.abs(high))
    for _ in range(80):
        value, density = function(x)
        low, high = np.where(value < share, x, low), np.where(value < share, high, x)
        step = x - (value - share) / density
        before, x = x, np.where((low <= step) & (step <= high), step, (low + high) / 2)
        if not (np.abs(x - before) > tolerance).any():
            break
    return x


def _covered(terms: Floats, shares: Floats | None, limit: float) -> Floats:
    return np.asarray(_Mixture(terms, shares).within(np.full(terms.shape[:-1], limit))[0])


def _bound(terms: Floats, shares: Floats | None, coverage: float) -> Floats:
    mixture = _Mixture(terms, shares)
    low, high = (
        np.abs(mixture.bias) + ndtri(p) * mixture.sd for p in (coverage, (1 + coverage) / 2)
    )
    return _solve(mixture.within, coverage, np.maximum(low.min(axis=-1), 0), high.max(axis=-1))


def _centile(terms: Floats, shares: Floats | None, share: float) -> Floats:
    mixture = _Mixture(terms, shares)
    each = mixture.bias + ndtri(share) * mixture.sd
    return _solve(mixture.below, share, each.min(axis=-1), each.max(axis=-1))


def _bias(terms: Floats, shares: Floats | None) -> Floats:
    mixture = _Mixture(terms, shares)
    return mixture.mean(mixture.bias)


def _of_normals(panel: Panel, name: str, value: Callable[..., Floats], **rest: Any) -> Coefficient:
    """A coefficient whose terms are each pair's mean difference and variance, in turn."""
    weights, notes = panel.pair_weights()
    first, second = np.nonzero(np.triu(weights))
    rows = 2 * np.arange(len(first))
    terms = panel.terms(2 * len(rows))
    terms.mean[rows, first], terms.mean[rows, second] = 1, -1
    terms.spread[rows + 1, first, second] = 1
    return Coefficient(
        name,
        rest.pop("comparison", panel.comparison),
        terms.values,
        partial(value, shares=panel.shares),
        mixture=True,
        parts=1 if panel.shares is None else panel.shares.shape[1],
        notes=notes,
        **rest,
    )


def tdi(panel: Panel, coverage: float) -> Coefficient:
    """The bound within which `coverage` of the absolute differences fall."""
    name = f"TDI({coverage:g})"
    rest: dict[str, Any] = {"bounds": POSITIVE, "support": POSITIVE, "higher_is_better": False}
    if panel.normal:
        return _of_normals(panel, name, partial(_bound, coverage=coverage), **rest)
    terms = panel.terms(1)
    terms.between[0, 0, 1] = 1
    return Coefficient(name, panel.comparison, terms.values, _first, **rest)


def cp(panel: Panel, limit: float) -> Coefficient:
    """The share of absolute differences that are at most `limit`."""
    name = f"CP({limit:g})"
    if panel.normal:
        return _of_normals(panel, name, partial(_covered, limit=limit), bounds=UNIT, support=UNIT)
    terms = panel.terms(1)
    terms.between[0], notes = panel.pair_weights()
    return Coefficient(
        name, panel.comparison, terms.values, _complement, UNIT, UNIT, proportion=True, notes=notes
    )


def limits(panel: Panel, coverage: float) -> list[Coefficient]:
    """The bias and both limits of agreement of two observers, first minus second."""
    comparison = panel.comparison if panel.random else panel.names([0, 1], " - ")
    values: dict[str, Callable[..., Floats]] = {
        "bias": _bias,
        "lower": partial(_centile, share=(1 - coverage) / 2),
        "upper": partial(_centile, share=(1 + coverage) / 2),
    }
    return [
        _of_normals(panel, name, v, comparison=comparison, certain=panel.random and v is _bias)
        for name, v in values.items()
    ]


def _first(terms: Floats) -> Floats:
    return terms[..., 0]


def _complement(terms: Floats) -> Floats:
    return 1 - terms[..., 0]
