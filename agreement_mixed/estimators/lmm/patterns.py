"""Subjects grouped by design pattern, with patterns of one size stacked into blocks."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.linalg import helmert
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study.columns import combine

_BLOCK_ELEMENTS = 500_000
_FEW_GROUPS = 16
_SHARED_FROM = 4
"""Distinct designs in a pattern from which it pays to express them in a common basis."""


@dataclass(frozen=True, eq=False)
class Block:
    """G groups of subjects with m cells each. A group shares one covariance matrix.

    A subject's design matrix is a combination of its group's R basis matrices: R is 1 without
    covariates, and 3 with two subject-level ones. Cell means are rotated so that the first is
    their average and the rest are contrasts.
    """

    subjects: Ints
    """(s,), sorted by group."""
    sizes: Ints
    """(G,): subjects in each group."""
    cells: Ints
    """(s, m)."""
    data: Floats
    """(s, R + m): each subject's coordinates in the basis, then its rotated cell means."""
    basis: Floats
    """(G, m, R, p)."""
    kernels: Floats
    """(G, q, m, m)."""

    @cached_property
    def starts(self) -> Ints:
        """(G,): each group's first subject."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def group(self) -> Ints:
        """(s,): each subject's group."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def products(self) -> Floats:
        """(s, (R + m)²): each subject's outer product."""
        return (self.data[:, :, None] * self.data[:, None, :]).reshape(len(self.data), -1)

    def _spans(self) -> list[slice]:
        return [slice(a, a + n) for a, n in zip(self.starts, self.sizes, strict=True)]

    def cross_products(self, weights: Floats | None) -> Floats:
        """(B, G, R + m, R + m): each group's sum of outer products, for weights (B, s)."""
        size = self.data.shape[1]
        if len(self.sizes) > _FEW_GROUPS:
            terms = self.products[None] if weights is None else weights[..., None] * self.products
            sums = np.add.reduceat(terms, self.starts, axis=1)
        elif weights is None:
            sums = np.stack([self.data[span].T @ self.data[span] for span in self._spans()])
        else:
            sums = np.stack([weights[:, s] @ self.products[s] for s in self._spans()], axis=1)
        return sums.reshape(-1, len(self.sizes), size, size)

    def quadratic_forms(self, matrices: Floats) -> Floats:
        """(..., s): each subject's data in its group's form, for forms (..., G, R + m, R + m)."""
        flat = matrices.reshape(-1, len(self.sizes), self.data.shape[1] ** 2)
        if len(self.sizes) > _FEW_GROUPS:
            values = np.einsum("bsd,sd->bs", flat[:, self.group], self.products)
        else:
            parts = [flat[:, g] @ self.products[span].T for g, span in enumerate(self._spans())]
            values = np.concatenate(parts, axis=1)
        return np.asarray(values.reshape(*matrices.shape[:-3], -1))

    @property
    def footprint(self) -> int:
        """Roughly how many numbers one resample of the block keeps in memory at once."""
        n_groups, size, rank, n_fixed = self.basis.shape
        spread = self.products.size if n_groups > _FEW_GROUPS else len(self.data)
        return 3 * n_groups * (self.kernels.shape[1] + 2) * size * (size + rank * n_fixed) + spread


_Groups = tuple[Ints, Ints, Floats, Floats]
"""Positions of subjects sorted by group, group sizes, coordinates (s, R) and bases (G, m, R, p)."""


def build_blocks(cells: Cells, structure: Structure, subject_column: str) -> list[Block]:
    """Sort the subjects into blocks."""
    sizes = np.bincount(cells.subject)
    caps.enforce(
        int(sizes.max()),
        caps.CELLS_PER_SUBJECT,
        f"readings with distinct effects in one {subject_column!r}",
        "Drop a random term or a covariate that changes with every reading.",
    )
    starts = np.cumsum(sizes) - sizes
    factors = {
        name: codes
        if name == structure.observer_column
        else _rank_within(codes, cells.subject, starts)
        for name, (codes, _) in cells.factors.items()
    }
    residual = structure.residual_of[cells.condition, cells.observer]
    kind = combine([cells.observer, residual, *factors.values(), cells.count], len(cells.count))[0]
    blocks, elements = [], 0
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        subjects = np.flatnonzero(sizes == size)
        index = starts[subjects, None] + np.arange(size)
        rotation = helmert(size)
        for members, counts, coordinates, basis in _group(
            kind[index], cells.row[index], cells.design
        ):
            per_group = size * (structure.size * size + basis[0, 0].size)
            elements += len(counts) * per_group + len(members) * size**2 // 4
            caps.enforce(
                elements, caps.ARRAY_ELEMENTS, "entries in the subjects' covariance matrices"
            )
            ends, step = np.cumsum(counts), max(_BLOCK_ELEMENTS // per_group, 1)
            for first in range(0, len(counts), step):
                part = slice(first, first + step)
                span = slice(ends[first] - counts[first], ends[part][-1])
                own = index[members[span]]
                example = index[members[ends[part] - 1]]
                rotated = rotation @ basis[part].reshape(len(example), size, -1)
                blocks.append(
                    Block(
                        subjects=subjects[members[span]],
                        sizes=counts[part],
                        cells=own,
                        data=np.hstack([coordinates[span], cells.mean[own] @ rotation.T]),
                        basis=rotated.reshape(basis[part].shape),
                        kernels=structure.kernels(
                            cells.observer[example],
                            cells.condition[example],
                            {name: codes[example] for name, codes in factors.items()},
                            cells.count[example],
                        ),
                    )
                )
    return blocks


def _rank_within(codes: Ints, subject: Ints, starts: Ints) -> Ints:
    """Number a factor's levels within each subject: only which cells share a level matters."""
    rank = combine([subject, codes], len(codes))[0]
    return np.asarray(rank - np.minimum.reduceat(rank, starts)[subject])


def _group(kinds: Ints, rows: Ints, design: Floats) -> Iterator[_Groups]:
    """Group subjects of one size by their kinds of cell (s, m) and their design rows (s, m)."""
    pattern = combine(kinds.T, len(kinds))[0]
    group, example = combine([pattern, *rows.T], len(kinds))
    designs = np.bincount(pattern[example])
    order = np.argsort(group, kind="stable")
    alone = designs[pattern] < _SHARED_FROM
    if alone.any():
        members, kept = order[alone[order]], alone[example]
        basis = design[rows[example[kept]]][:, :, None]
        yield members, np.bincount(group)[kept], np.ones((len(members), 1)), basis
    by_rank: dict[int, list[tuple[Ints, Floats, Floats]]] = defaultdict(list)
    bounds = np.append(0, np.cumsum(np.bincount(pattern)))
    for code in np.flatnonzero(designs >= _SHARED_FROM):
        members = order[bounds[code] : bounds[code + 1]]
        stacked = design[rows[members]].reshape(len(members), -1)
        left, values, right = np.linalg.svd(stacked, full_matrices=False)
        rank = max(int((values > 1e-11 * values[0]).sum()), 1)
        basis = (values[:rank, None] * right[:rank]).reshape(rank, rows.shape[1], -1)
        by_rank[rank].append((members, left[:, :rank], basis.swapaxes(0, 1)))
    for parts in by_rank.values():
        groups, coordinates, bases = zip(*parts, strict=True)
        counts = np.array([len(members) for members in groups])
        yield np.concatenate(groups), counts, np.concatenate(coordinates), np.stack(bases)
