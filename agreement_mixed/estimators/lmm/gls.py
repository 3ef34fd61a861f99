"""Generalised least squares over a batch, for the likelihood and for the stages of ANOVA.

With atoms A and weights W, all is done on the rows A′WX and A′Wy. Each variance's matrix G is
A·diag(shares)·A′, so X′WGWX is a weighted sum over rows, and so is X′WX = X′WVWX.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.lmm.clusters import Absorbed, absorb
from agreement_mixed.estimators.lmm.linalg import (
    by_column,
    invert,
    joined,
    product,
    product_like,
    pseudo_inverse,
    transposed,
)
from agreement_mixed.estimators.lmm.statistics import Statistics


@dataclass(frozen=True, eq=False)
class Weighted:
    """One block's weights, (B, G, ·, ·)."""

    inverse: Floats
    """W."""
    reach: Floats
    """A′W."""
    atoms: Floats
    """A′WA."""
    scatter: Floats | None
    """A′W·scatter·WA."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fixed effects under some weights, and the residuals r. NaN if singular."""

    blocks: list[Weighted]
    levels: list[Absorbed]
    x: Floats
    """(B, rows, p): A′WX."""
    reach: Floats
    """The same, times `cov_beta`."""
    residuals: Floats
    """(B, rows, 1): A′Wr."""
    beta: Floats
    cov_beta: Floats
    traces: Floats
    """(B, q): tr(GW)."""
    squares: Floats
    """(B, q): r′WGWr."""
    logdet: Floats
    """(B,): log |V|."""
    logdet_gram: Floats

    def spent(self, shares: Floats) -> Floats:
        """(B, q): the part of the traces that the fixed effects take."""
        return np.asarray(np.einsum("brp,brp->br", self.x, self.reach) @ shares)


def solve(statistics: Statistics, theta: Floats) -> Solution:
    """With the inverse of the covariance at θ (B, q) for weights."""
    theta = theta + statistics.sample.jitter
    inverses, logdet = [], np.zeros(1)
    for block, summed in zip(statistics.sample.blocks, statistics.blocks, strict=True):
        inverse, each = invert(block.covariance(theta))
        inverses.append(inverse)
        logdet = logdet + (each * summed.count).sum(axis=1)
    return weigh(statistics, inverses, theta, logdet)


def weigh(
    statistics: Statistics,
    inverses: list[Floats],
    metric: Floats,
    logdet: Floats,
    fixed: Any = None,
) -> Solution:
    """With any weights for which W = WVW, V being the covariance at `metric` (B, q).

    `fixed` (q,) marks the terms that the weights take out altogether, as in a stage of ANOVA.
    """
    sample = statistics.sample
    blocks, xs, ys = [], [], []
    traces: Any = 0
    squares: Any = 0
    for block, summed, inverse in zip(sample.blocks, statistics.blocks, inverses, strict=True):
        reach = product(transposed(block.atoms), inverse)
        atoms, scatter = product(reach, block.atoms), summed.scatter
        traces = traces + _total(block.shares, atoms.diagonal(0, 2, 3) * summed.count[..., None])
        if scatter is not None:
            scatter = product(product(reach, scatter), transposed(reach))
            squares = squares + _total(block.shares, scatter.diagonal(0, 2, 3))
        blocks.append(Weighted(inverse, reach, atoms, scatter))
        x, y = product(reach, summed.x), product(reach, summed.y)
        xs.append(x.reshape(len(x), -1, block.basis.shape[3]))
        ys.append(y.reshape(len(y), -1, 1))
    x, y, levels = joined(xs, axis=1), joined(ys, axis=1), []
    for level, copies in zip(sample.levels, statistics.copies, strict=True):
        absorbed, (x, y) = absorb(level, copies, [x, y], metric, fixed)
        levels.append(absorbed)
        traces = traces + (absorbed.traces * copies[..., None]).sum(axis=1)
        logdet = logdet + (absorbed.logdet * copies).sum(axis=1)

    x, y = by_column(x), by_column(y)
    weighted = transposed(x * sample.variances(metric))
    gram = product(weighted, x)
    cov_beta, logdet_gram = invert(gram, 1e-12) if fixed is None else (pseudo_inverse(gram), logdet)
    beta = product(cov_beta, product(weighted, y))
    residuals = y - product(x, beta)
    squares = squares + residuals[..., 0] ** 2 @ sample.shares
    return Solution(
        blocks,
        levels,
        x,
        product_like(x, cov_beta),
        residuals,
        beta[..., 0],
        cov_beta,
        traces,
        squares,
        logdet,
        logdet_gram,
    )


def _total(shares: Floats, values: Floats) -> Floats:
    """(B, q): values (B, G, a) summed over each variance's atoms."""
    return np.asarray(values.reshape(len(values), -1) @ shares.reshape(-1, shares.shape[3]))
