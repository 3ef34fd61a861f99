"""Indices in the readings' own units: TDI, coverage probability and limits of agreement.

Under a gaussian model the difference between two observers is normal, with their bias as its
mean. Several pairs of observers, and pooled conditions, are mixed in equal parts.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import POSITIVE, UNIT, Coefficient, Panel


def _differences(panel: Panel) -> Floats:
    """Weights for each pair's mean difference and variance, in turn."""
    first, second = np.nonzero(np.triu(panel.has_between))
    rows = 2 * np.arange(len(first))
    terms = panel.terms(2 * len(rows))
    terms.mean[rows, first], terms.mean[rows, second] = 1, -1
    terms.spread[rows + 1, first, second] = 1
    return terms.values


def _moments(terms: Floats) -> tuple[Floats, Floats]:
    return terms[..., ::2], np.sqrt(np.maximum(terms[..., 1::2], 1e-300))


def _covered(terms: Floats, limit: Floats | float) -> Floats:
    bias, sd = _moments(terms)
    return np.asarray((ndtr((limit - bias) / sd) - ndtr((-limit - bias) / sd)).mean(axis=-1))


def _quantile(terms: Floats, coverage: float) -> Floats:
    bias, sd = _moments(terms)
    high = (np.abs(bias) + ndtri((1 + coverage) / 2) * sd).max(axis=-1, keepdims=True)
    low = np.zeros(high.shape)
    for _ in range(52):
        middle = (low + high) / 2
        enough = _covered(terms, middle)[..., None] >= coverage
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(high[..., 0])


def _limit(terms: Floats, multiple: float) -> Floats:
    bias, sd = _moments(terms)
    return bias.mean(axis=-1) + multiple * np.sqrt((sd**2).mean(axis=-1) + bias.var(axis=-1))


def _first(terms: Floats) -> Floats:
    return terms[..., 0]


def _complement(terms: Floats) -> Floats:
    return 1 - terms[..., 0]


def tdi(panel: Panel, coverage: float, *, normal: bool | None = None) -> Coefficient:
    """The bound within which `coverage` of the absolute differences fall.

    Unless `normal`, `between` already holds that quantile.
    """
    normal = panel.normal
    terms = panel.terms(1)
    terms.between[0, 0, 1] = 1
    return Coefficient(
        f"TDI({coverage:g})",
        panel.comparison,
        _differences(panel) if normal else terms.values,
        partial(_quantile, coverage=coverage) if normal else _first,
        POSITIVE,
        POSITIVE,
        higher_is_better=False,
        mixture=normal,
    )


def cp(panel: Panel, limit: float, *, normal: bool | None = None) -> Coefficient:
    """The share of absolute differences that are at most `limit`.

    Unless `normal`, `between` holds the share that is beyond it.
    """
    normal = panel.normal
    labels = f"CP({limit:g})", panel.comparison
    if normal:
        value = partial(_covered, limit=limit)
        return Coefficient(*labels, _differences(panel), value, UNIT, UNIT, mixture=True)
    terms = panel.terms(1)
    terms.between[0], notes = panel.pair_weights()
    return Coefficient(*labels, terms.values, _complement, UNIT, UNIT, proportion=True, notes=notes)


def limits(panel: Panel, coverage: float) -> list[Coefficient]:
    """The bias and both limits of agreement of two observers, first minus second."""
    z = float(ndtri((1 + coverage) / 2))
    comparison, weights = panel.names([0, 1], " - "), _differences(panel)
    return [
        Coefficient(name, comparison, weights, partial(_limit, multiple=multiple), mixture=True)
        for name, multiple in (("bias", 0.0), ("lower", -z), ("upper", z))
    ]
