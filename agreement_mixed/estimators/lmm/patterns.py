"""Pieces grouped by covariance pattern, with the groups of one shape stacked into blocks."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.lmm.cells import rank_within
from agreement_mixed.estimators.lmm.linalg import SMALLEST_BATCH, helmert, product, transposed
from agreement_mixed.estimators.lmm.pieces import Pieces
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study.columns import combine

_SMALL_ORDER = 6
_SMALL_SHARES = 200
_SHARED_FROM = 3
"""Distinct designs in a pattern from which it pays to express them in a common basis."""


@dataclass(frozen=True, eq=False)
class Block:
    """G groups of up to n pieces, each of m entries. A group shares one covariance matrix.

    That matrix is a sum over a few *atoms*, the random effects and errors, of an atom's variance
    times the outer product of its column. A piece's design matrix is a combination of its group's R
    basis matrices: R is 1 without covariates, and 3 with two subject-level ones. Entries are
    rotated so that the first is their average, which alone has the subject's effect.
    """

    entries: Ints
    """(G, n, m); −1 in the places of a group that has fewer than n pieces."""
    subjects: Ints
    """(G, n); likewise."""
    unit: Ints
    """(G,): the group's innermost cluster."""
    data: Floats
    """(G, n, R + m): each piece's coordinates in the basis, then its rotated entries."""
    basis: Floats
    """(G, m, R, p)."""
    atoms: Floats
    """(1, G, m, a)."""
    shares: Floats
    """(1, G, a, q): from θ to the atoms' variances."""

    @cached_property
    def products(self) -> Floats:
        """(G, n, (R + m)²): each piece's outer product."""
        return (self.data[..., None] * self.data[:, :, None]).reshape(*self.subjects.shape, -1)

    @cached_property
    def _kernels(self) -> list[Any]:
        """The two maps below as matrices, if small: one product then serves all the groups."""
        atoms, shares = self.atoms[0], self.shares[0]
        if shares[0].size > _SMALL_SHARES or atoms.shape[1] > _SMALL_ORDER:
            return []
        matrices = np.einsum("gia,gja,gak->ijgk", atoms, atoms, shares)
        pairs = np.einsum("gak,gbl->klgab", shares, shares)
        return [
            matrices.reshape(-1, shares.shape[2]),
            sparse.csr_array(pairs.reshape(shares.shape[2] ** 2, -1)),
        ]

    def covariance(self, theta: Floats) -> Floats:
        """(B, G, m, m) at θ (B, q)."""
        _, n_groups, order, _ = self.atoms.shape
        if len(theta) >= SMALLEST_BATCH and self._kernels:
            return (self._kernels[0] @ theta.T).reshape(order, order, n_groups, -1).T
        variances = theta @ self.shares.reshape(-1, theta.shape[1]).T
        return product(
            self.atoms * variances.reshape(len(theta), n_groups, 1, -1), transposed(self.atoms)
        )

    def by_variance(self, matrices: Floats) -> Floats:
        """(B, q, q): the sum over groups of shares′·matrix·shares, for matrices (B, G, a, a)."""
        size = self.shares.shape[3]
        if len(matrices) >= SMALLEST_BATCH and self._kernels:
            flat = matrices.reshape(len(matrices), -1)
            return (self._kernels[1] @ flat.T).T.reshape(-1, size, size)
        half = product(matrices, self.shares).reshape(len(matrices), 1, -1, size)
        return product(transposed(self.shares.reshape(1, 1, -1, size)), half)[:, 0]

    @property
    def footprint(self) -> int:
        """Roughly how many numbers one resample of the block keeps in memory at once."""
        n_groups, _, rank, n_fixed = self.basis.shape
        n_atoms, n_params = self.shares.shape[2:]
        return (
            n_groups * n_atoms * (6 * n_atoms + n_params + 6 * rank * n_fixed) + self.entries.size
        )


_Groups = tuple[Ints, Ints, Floats, Floats]
"""Positions of pieces sorted by group, group sizes, coordinates (s, R) and bases (G, m, R, p)."""


def build_blocks(
    pieces: Pieces, structure: Structure, unit: Ints, subject_column: str
) -> list[Block]:
    """Sort the pieces into blocks. `unit` is each subject's innermost cluster."""
    sizes = np.bincount(pieces.piece)
    caps.enforce(
        int(sizes.max()),
        caps.CELLS_PER_SUBJECT,
        f"readings with distinct effects in one {subject_column!r}",
        "Drop a random term that changes with every reading.",
    )
    starts, n_entries = np.cumsum(sizes) - sizes, len(pieces.piece)
    # Only which entries share a level matters, not the level's label.
    ranks = [
        rank_within(codes, pieces.piece)
        for name, codes in pieces.factors.items()
        if name != structure.observer_column
    ]
    # Contrasts that no cluster's effect enters can be pooled over clusters.
    enters = np.count_nonzero(pieces.design[:, : -structure.n_fixed], axis=1)[pieces.row]
    unit = unit[pieces.subject[starts]] * np.logical_or.reduceat(enters, starts)
    kind = combine([unit[pieces.piece], pieces.kind, *ranks], n_entries)[0]
    blocks, elements = [], 0
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        index, rotation = starts[sizes == size, None] + np.arange(size), helmert(size)
        for members, counts, coordinates, basis in _group(
            kind[index], pieces.row[index], pieces.design
        ):
            data = np.hstack([coordinates, pieces.y[index[members]] @ rotation.T])
            basis = (rotation @ basis.reshape(len(basis), size, -1)).reshape(basis.shape)
            for chosen in _of_like_size(counts):
                slots = np.arange(counts[chosen].max())
                used = slots < counts[chosen, None]
                place = ((np.cumsum(counts) - counts)[chosen, None] + slots) * used
                entries = index[members[place]]
                example = entries[:, 0]
                atoms, shares = _atoms(pieces, structure, example)
                atoms = rotation @ atoms
                # Rounding left in a contrast would be multiplied by the subject variance.
                atoms[np.abs(atoms) < 1e-12] = 0
                block = Block(
                    entries=np.where(used[..., None], entries, -1),
                    subjects=np.where(used, pieces.subject[entries[..., 0]], -1),
                    unit=unit[pieces.piece[example[:, 0]]],
                    data=data[place] * used[..., None],
                    basis=basis[chosen],
                    atoms=atoms[None],
                    shares=shares[None],
                )
                elements += block.footprint + block.data.size * size // 4
                caps.enforce(
                    elements, caps.ARRAY_ELEMENTS, "entries in the subjects' covariance matrices"
                )
                blocks.append(block)
    return blocks


def _atoms(pieces: Pieces, structure: Structure, entries: Ints) -> tuple[Floats, Floats]:
    """The atoms (G, m, a) of pieces (G, m), and their shares of the variances (G, a, q)."""
    n_groups, size = entries.shape
    group, shares = np.arange(n_groups)[:, None], pieces.shares[entries]
    own = np.broadcast_to(np.arange(size), entries.shape)
    parts: list[Any] = [
        (own, structure.residuals.start + pieces.residual[entries], shares[..., -1])
    ]
    for column, term in enumerate(structure.terms[structure.inner]):
        codes = [pieces.factors[name][entries].ravel() for name in term.factors]
        level = rank_within(combine(codes, own.size)[0], group.repeat(size)).reshape(own.shape)
        # An effect that no two entries share is one more part of their errors.
        level = own if level.max(axis=1).min() == size - 1 else level
        parts.append((level, structure.inner.start + column, shares[..., column]))
    merged: dict[bytes, tuple[Floats, Floats]] = {}
    for level, position, share in parts:
        if share.any():
            width = level.max() + 1
            fresh = np.eye(width)[level], np.zeros((n_groups, width, structure.size))
            merged.setdefault(level.tobytes(), fresh)[1][group, level, position] = share
    found = list(merged.values())
    if structure.free_term and shares[..., -2].any():
        columns, weights = structure.free_atoms()
        found.append((columns[pieces.observer[entries]], shares[:, :1, -2:-1] * weights))
    atoms, variances = zip(*found, strict=True)
    return np.concatenate(atoms, axis=2), np.concatenate(variances, axis=1)


def _of_like_size(counts: Ints) -> Iterator[Ints]:
    """The groups, in sets that can be padded to their largest at little cost."""
    order = np.argsort(-counts, kind="stable")
    while len(order):
        padded = counts[order[0]] * np.arange(1, len(order) + 1)
        cheap = np.count_nonzero(padded <= 2 * np.cumsum(counts[order]) + 200)
        yield order[:cheap]
        order = order[cheap:]


def _group(kinds: Ints, rows: Ints, design: Floats) -> Iterator[_Groups]:
    """Group pieces of one size by their kinds of entry (s, m) and their design rows (s, m)."""
    pattern, example = combine(kinds.T, len(kinds))
    if len(example) > 0.6 * len(kinds):
        # A piece by itself is quicker than a group, so sharing must be common to pay.
        pattern = np.arange(len(kinds))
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
