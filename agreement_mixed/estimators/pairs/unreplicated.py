"""Error without replicates: the part of a difference that does not carry over to other visits."""

import numpy as np

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.components import Components


def carried_over(model: Components, pairs: Bools) -> float:
    """The persistence: the share of these pairs' variance that carries across conditions."""
    spread = model.spread[..., pairs].mean()
    return float(np.clip(1 - model.within.mean() / spread, 0, 1)) if spread > 0 else 0.0


def own_errors(cells: Floats, seen: Floats | Bools, weight: Floats, persistence: float) -> Floats:
    """(B, r, H, J): each row's part in `within`, to be summed and divided by its subjects.

    The rows `cells` (B, r, H, J) are subjects, with a `weight` of 1, or stand for several: see
    `NormalMoments`. An entry is NaN where the row has no other observer at two conditions.

    An observer's error is the covariance of its reading with its difference from another's, less
    that covariance across conditions (Grubbs' estimator). The latter can be taken between this
    condition and the others, or among the others. Any mixture is unbiased, and the best has about
    the `persistence`.
    """
    size, complete = seen.shape[-1], seen.all()
    # With no gaps, the mean of the other observers stands for them all.
    both = seen[..., None] * (1 if complete else seen[..., None, :] * (1 - np.eye(size)))
    weighted = both * weight[:, None, None, None]
    counts = (weighted**2).sum(axis=0)
    both, weighted = both * (counts > 1), weighted * (counts > 1)
    own = cells[..., None] * both
    own -= weighted * (own * weighted).sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    gap = own - ((own.sum(3, keepdims=True) - own) / (size - 1) if complete else own.swapaxes(3, 4))
    product = own * gap
    own_rest, gap_rest, product_rest = (
        a.sum(axis=2, keepdims=True) - a for a in (own, gap, product)
    )
    others = both.sum(axis=1, keepdims=True) - both
    among = persistence * (others > 1)
    product -= (own * gap_rest + own_rest * gap) * ((1 + among) / 2 / np.maximum(others, 1))
    product += (own_rest * gap_rest - product_rest) * (among / np.maximum(others * (others - 1), 1))
    able = both * (others > 0)
    with np.errstate(invalid="ignore"):
        shares = able / able.sum(axis=-1, keepdims=True) * counts / np.maximum(counts - 1, 1)
    return np.asarray(2 * (product * shares).sum(axis=-1))
