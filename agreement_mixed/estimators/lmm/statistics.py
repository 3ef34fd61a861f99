"""Sufficient statistics for a batch of studies: observed, reweighted or simulated."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.clusters import Level
from agreement_mixed.estimators.lmm.linalg import product, transposed
from agreement_mixed.estimators.lmm.patterns import Block, build_blocks
from agreement_mixed.estimators.lmm.pieces import Pieces
from agreement_mixed.estimators.lmm.structure import Structure

JITTER = 1e-14
"""Added to each residual variance, on the working scale, so that variances may all be zero."""


@dataclass(frozen=True, eq=False)
class BlockStatistics:
    """A block's groups, each as R pseudo-pieces and the scatter left over."""

    count: Floats
    """(B, G)."""
    x: Floats
    """(B, G, m, R·p)."""
    y: Floats
    """(B, G, m, R)."""
    scatter: Floats | None
    """(B, G, m, m); None if every group is one piece."""


@dataclass(frozen=True, eq=False)
class Statistics:
    """All that the likelihood needs. An array that the batch shares has a leading axis of 1."""

    sample: "Sample"
    blocks: list[BlockStatistics]
    copies: list[Floats]
    """(B, U) for each level of clusters."""
    df: Floats
    """(B, q), within cells; zero but for the residuals, as is `squares`."""
    squares: Floats

    @property
    def pinned(self) -> Any:
        """(B, q): residual variances that identical replicates hold at zero."""
        return (self.df > 0) & (self.squares <= 0)

    def take(self, index: Any) -> "Statistics":
        """Some members of the batch."""

        def part(array: Any) -> Any:
            return array if array is None or len(array) == 1 else array[index]

        blocks = [BlockStatistics(*map(part, vars(block).values())) for block in self.blocks]
        copies = list(map(part, self.copies))
        return Statistics(self.sample, blocks, copies, part(self.df), part(self.squares))


class Sample:
    """One study in the form from which its statistics are summed.

    Each atom of each pseudo-piece has a *row*, block after block, and then each cluster's effects.
    `shares` (rows, q) gives their variances, and `spans` where each block's rows are.
    """

    def __init__(self, cells: Cells, structure: Structure, subject_column: str) -> None:
        n_subjects = int(cells.subject[-1]) + 1
        self.pieces = Pieces(cells, structure)
        units = [*(unit for unit, _ in cells.levels), np.zeros(n_subjects, np.intp)]
        self.blocks = build_blocks(self.pieces, structure, units[0], subject_column)
        self.jitter = JITTER * (np.arange(structure.size) >= structure.residuals.start)

        parts = [b.shares[0].repeat(b.basis.shape[2], axis=1) for b in self.blocks]
        self.shares = np.concatenate([part.reshape(-1, structure.size) for part in parts])
        ends = np.cumsum([0, *(part[..., 0].size for part in parts)])
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        of_row = np.concatenate(
            [b.unit.repeat(p.shape[1]) for b, p in zip(self.blocks, parts, strict=True)]
        )
        self.levels = []
        for (unit, terms), above in zip(cells.levels, units[1:], strict=True):
            parent = np.empty(unit.max() + 1, np.intp)
            parent[unit] = above
            self.levels.append(level := Level(unit, parent, terms, of_row, self.shares))
            self.shares = np.vstack([self.shares, np.tile(level.shares, (len(parent), 1))])
            of_row = np.append(parent[of_row], parent.repeat(len(terms)))

        shape = (n_subjects, structure.size)
        residual = structure.residual_of[cells.condition, cells.observer]
        place = cells.subject * shape[1] + structure.residuals.start + residual
        self.df = np.bincount(place, cells.count - 1, shape[0] * shape[1]).reshape(shape)
        self.squares = np.bincount(place, cells.squares, shape[0] * shape[1]).reshape(shape)
        self.observed = self.reweighted(np.ones((1, n_subjects)))
        self.footprint = sum(block.footprint for block in self.blocks)
        self.footprint += 5 * structure.n_fixed**2 + 10 * structure.size**2
        self.footprint += sum(
            4 * len(v.of_row) * len(v.terms) * self.pieces.design.shape[1] for v in self.levels
        )

    def variances(self, theta: Floats) -> Floats:
        """(B, rows, 1) at θ (B, q)."""
        return (theta @ self.shares.T)[..., None]

    def reweighted(self, weights: Floats) -> Statistics:
        """The statistics when subjects count `weights` (B, n) times."""
        padded = np.vstack([weights.T, np.zeros(len(weights))])
        blocks = [_summed(block, padded[block.subjects]) for block in self.blocks]
        copies = [level.copies(weights) for level in self.levels]
        return Statistics(self, blocks, copies, weights @ self.df, weights @ self.squares)


class World:
    """The fitted model, from which statistics are drawn without drawing the readings."""

    def __init__(self, sample: Sample, beta: Floats, theta: Floats) -> None:
        self.sample, self.beta, self.theta = sample, beta, theta
        self.roots = [_root(b.covariance((theta + sample.jitter)[None])) for b in sample.blocks]

    def draw(self, rng: np.random.Generator, size: int) -> Statistics:
        """The statistics of `size` studies of this design."""
        df = self.sample.observed.df
        blocks = list(self._blocks(rng, size))
        squares = 2 * self.theta * rng.standard_gamma(df / 2, (size, len(self.theta)))
        return replace(self.sample.observed, blocks=blocks, squares=squares)

    def _blocks(self, rng: np.random.Generator, size: int) -> Iterator[BlockStatistics]:
        sample = self.sample
        effects = np.tile(self.beta, (size if sample.levels else 1, 1, 1))
        for level in reversed(sample.levels):
            own = rng.standard_normal((size, len(level.parent), len(level.terms)))
            effects = np.dstack([own * np.sqrt(self.theta[level.terms]), effects[:, level.parent]])
        for block, seen, root in zip(
            sample.blocks, sample.observed.blocks, self.roots, strict=True
        ):
            n_groups, order, rank = shape = seen.y.shape[1:]
            x = seen.x.reshape(1, n_groups, order * rank, -1)
            y = product(root, np.moveaxis(rng.standard_normal((*shape, size)), -1, 0))
            y += product(x, effects[:, block.unit, :, None]).reshape(-1, *shape)
            if seen.scatter is None:
                yield replace(seen, y=y)
                continue
            # Bartlett's decomposition of a Wishart matrix, of which only df columns are not zero.
            left = np.maximum(seen.count[0, :, None] - rank - np.arange(order), 0)
            width = max(int((left > 0).sum(axis=1).max()), 1)
            factor = np.zeros((size, n_groups, order, width))
            rows, columns = np.tril_indices(order, -1, width)
            factor[..., rows, columns] = rng.standard_normal((size, n_groups, len(rows)))
            factor *= left[:, None, :width] > 0
            chi = rng.standard_gamma(left[:, :width] / 2, (size, n_groups, width))
            factor[..., range(width), range(width)] = np.sqrt(2 * chi)
            spread = product(root, factor)
            yield replace(seen, y=y, scatter=product(spread, transposed(spread)))


def _summed(block: Block, weights: Floats) -> BlockStatistics:
    """Regress each group's entries on its coordinates, by Cholesky steps; weights are (G, n, B)."""
    n_groups, order, rank, _ = block.basis.shape
    count = weights.sum(axis=1).T
    if weights.shape[1] == 1:
        rows, scatter = np.sqrt(count)[..., None, None] * block.data, None
    else:
        if len(count) == 1:
            cross = (transposed(block.data * weights) @ block.data)[None]
        else:
            cross = np.moveaxis(transposed(block.products) @ weights, -1, 0)
            cross = cross.reshape(*count.shape, rank + order, -1)
        rows = cross[..., :rank, :].copy(order="K")
        for r in range(rank):
            pivot = rows[..., r, r]
            pivot = np.where(pivot > 1e-10 * cross[..., r, r], pivot, np.inf)
            rows[..., r, :] /= np.sqrt(pivot)[..., None]
            rows[..., r + 1 :, :] -= rows[..., r, r + 1 : rank, None] * rows[..., r, None, :]
        scatter = cross[..., rank:, rank:] - product(transposed(rows[..., rank:]), rows[..., rank:])
    x = product(rows[..., :rank], block.basis.swapaxes(1, 2).reshape(1, n_groups, rank, -1))
    x = x.reshape(*count.shape, rank, order, -1).swapaxes(2, 3).reshape(*count.shape, order, -1)
    return BlockStatistics(count, x, transposed(rows[..., rank:]), scatter)


def _root(matrices: Floats) -> Floats:
    """A square root that tolerates singular matrices and unequal scales."""
    scales = np.sqrt(matrices.diagonal(0, -2, -1))[..., None]
    values, vectors = np.linalg.eigh(matrices / scales / transposed(scales))
    # The symmetric root does not depend on the signs or order of the eigenvectors.
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ transposed(vectors)
    return np.asarray(scales * root)
