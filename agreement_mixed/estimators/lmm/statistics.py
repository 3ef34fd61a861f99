"""Sufficient statistics for a batch of studies: observed, reweighted or simulated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.linalg import transposed
from agreement_mixed.estimators.lmm.patterns import Block
from agreement_mixed.estimators.lmm.structure import Structure

JITTER = 1e-14
"""Added to each covariance's diagonal, on the working scale, so that variances may all be zero."""


@dataclass(frozen=True, eq=False)
class BlockStatistics:
    """A block's groups, each as R pseudo-subjects and the scatter left over.

    An array that is the same throughout the batch has a leading axis of 1.
    """

    kernels: Floats
    count: Floats
    """(B, G)."""
    x: Floats
    """(B, G, m, R, p)."""
    y: Floats
    """(B, G, m, R)."""
    scatter: Floats
    """(B, G, m, m)."""

    def covariance(self, theta: Floats) -> Floats:
        """(B, G, m, m) at θ (B, q)."""
        n_groups, n_params, size, _ = self.kernels.shape
        flat = theta @ self.kernels.swapaxes(0, 1).reshape(n_params, -1)
        flat = flat.reshape(len(theta), n_groups, size * size)
        flat[..., :: size + 1] += JITTER
        return flat.reshape(len(theta), n_groups, size, size)


@dataclass(frozen=True, eq=False)
class Statistics:
    """All that the likelihood needs. `df` and `squares` (B, q) are zero but for the residuals."""

    blocks: list[BlockStatistics]
    df: Floats
    squares: Floats

    @property
    def pinned(self) -> Any:
        """(B, q): residual variances that identical replicates hold at zero."""
        return (self.df > 0) & (self.squares <= 0)

    def take(self, index: Any) -> "Statistics":
        """Some members of the batch."""

        def part(array: Floats) -> Floats:
            return array if len(array) == 1 else array[index]

        blocks = [
            BlockStatistics(b.kernels, part(b.count), part(b.x), part(b.y), part(b.scatter))
            for b in self.blocks
        ]
        return Statistics(blocks, part(self.df), part(self.squares))


class Sample:
    """One study in the form from which its statistics are summed."""

    def __init__(self, cells: Cells, structure: Structure, blocks: list[Block]) -> None:
        self.blocks = blocks
        shape = (int(cells.subject[-1]) + 1, structure.size)
        residual = structure.residual_of[cells.condition, cells.observer]
        place = cells.subject * shape[1] + structure.cone.stop + residual
        self.df = np.bincount(place, cells.count - 1, shape[0] * shape[1]).reshape(shape)
        self.squares = np.bincount(place, cells.squares, shape[0] * shape[1]).reshape(shape)
        self.observed = Statistics(
            [_summed(block, None) for block in blocks],
            self.df.sum(axis=0, keepdims=True),
            self.squares.sum(axis=0, keepdims=True),
        )

    def reweighted(self, weights: Floats) -> Statistics:
        """The statistics when subjects count `weights` (B, n) times."""
        blocks = [_summed(block, weights[:, block.subjects]) for block in self.blocks]
        return Statistics(blocks, weights @ self.df, weights @ self.squares)

    def simulated(
        self, beta: Floats, theta: Floats, rng: np.random.Generator, size: int
    ) -> Statistics:
        """The statistics of `size` studies of this design, drawn without drawing the readings."""
        blocks = []
        for block in self.observed.blocks:
            root = _root(block.covariance(theta[None])[0])
            n_groups, order, rank = block.y.shape[1:]
            y = block.x @ beta + root @ rng.standard_normal((size, n_groups, order, rank))
            # Bartlett's decomposition of a Wishart matrix, of which only df columns are not zero.
            left = np.maximum(block.count[0, :, None] - rank - np.arange(order), 0)
            width = int((left > 0).sum(axis=1).max())
            factor = np.zeros((size, n_groups, order, width))
            rows, columns = np.tril_indices(order, -1, width)
            factor[..., rows, columns] = rng.standard_normal((size, n_groups, len(rows)))
            factor *= left[:, None, :width] > 0
            chi = rng.standard_gamma(left[:, :width] / 2, (size, n_groups, width))
            factor[..., range(width), range(width)] = np.sqrt(2 * chi)
            spread = root @ factor
            scatter = spread @ transposed(spread).copy()
            blocks.append(BlockStatistics(block.kernels, block.count, block.x, y, scatter))
        df = self.observed.df
        return Statistics(blocks, df, 2 * theta * rng.standard_gamma(df / 2, (size, len(theta))))


def _summed(block: Block, weights: Floats | None) -> BlockStatistics:
    """Regress each group's cell means on its coordinates, by Cholesky steps on the products."""
    cross = block.cross_products(weights)
    rank = block.basis.shape[2]
    floors = 1e-10 * cross.diagonal(0, 2, 3)[..., :rank]
    rows = np.empty((*cross.shape[:2], rank, cross.shape[-1]))
    for r in range(rank):
        row = cross[..., r, :] - np.einsum("bgk,bgkd->bgd", rows[..., :r, r], rows[..., :r, :])
        pivot = np.where(row[..., r] > floors[..., r], row[..., r], np.inf)
        rows[..., r, :] = row / np.sqrt(pivot)[..., None]
    y = np.ascontiguousarray(transposed(rows[..., rank:]))
    explained: Floats
    if rank == 1:
        x = rows[..., :1, :1, None] * block.basis
        explained = y * transposed(y)
    else:
        x = rows[:, :, None, :, :rank] @ block.basis
        explained = y @ rows[..., rank:]
    count = block.sizes[None] if weights is None else np.add.reduceat(weights, block.starts, axis=1)
    scatter = cross[..., rank:, rank:] - explained
    return BlockStatistics(block.kernels, count.astype(float), x, y, scatter)


def _root(matrices: Floats) -> Floats:
    """A square root that tolerates singular matrices and unequal scales."""
    scales = np.sqrt(matrices.diagonal(0, 1, 2))[..., None]
    values, vectors = np.linalg.eigh(matrices / scales / transposed(scales))
    # The symmetric root does not depend on the signs or order of the eigenvectors.
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ transposed(vectors)
    return np.asarray(scales * root)
