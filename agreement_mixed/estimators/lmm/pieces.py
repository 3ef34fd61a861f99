"""A subject's cells, turned into small pieces that are independent of each other.

Visits at which the same observers made the same numbers of readings are exchangeable, whatever
their fixed effects. Their mean stays in the subject's piece, and each orthogonal contrast among
them is a piece of its own, free of the effects that the visits share. So 2 observers at 15 visits
need matrices of order 2, not 30. Replicates that differ in a covariate are treated likewise.
"""

from dataclasses import dataclass

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study.columns import combine


@dataclass(frozen=True)
class _Split:
    """Takes the values in `order`, in runs of `sizes`, to each run's mean and then contrasts."""

    order: Ints
    sizes: Ints

    def apply(self, values: Floats) -> Floats:
        """A Householder reflection of each run. Equal rows give contrasts of exactly 0."""
        sizes, starts = self.sizes[:, None], np.cumsum(self.sizes) - self.sizes
        first = values[self.order[starts]]
        values = values[self.order] - first.repeat(self.sizes, axis=0)
        totals = np.add.reduceat(values, starts)
        values -= (totals / (sizes + np.sqrt(sizes))).repeat(self.sizes, axis=0)
        values[starts] = first + totals / sizes
        return np.asarray(values)

    def transpose(self, values: Floats) -> Floats:
        sizes, starts = self.sizes, np.cumsum(self.sizes) - self.sizes
        first = values[starts]
        totals = np.add.reduceat(values, starts) - first
        values = values + (first / sizes - totals / (sizes + np.sqrt(sizes))).repeat(sizes)
        values[starts] = first / sizes - totals / np.sqrt(sizes)
        return np.asarray(np.bincount(self.order, values))


class Pieces:
    """As many entries as there are cells, sorted by piece. Each is a sum of a subject's cells.

    Attributes
    ----------
    piece, subject, observer, residual : each entry's codes
    factors : the same for the columns of the terms within subjects
    shares : the multiple of each variance that an entry has: a column for each term, then one for
        the unstructured matrix and one for the residual
    kind : a code for the observer, residual and shares
    y, design, row : the values, and their design ``design[row]``, with the clusters' columns first
    log_volume : the log determinant of the map from the readings
    """

    def __init__(self, cells: Cells, structure: Structure) -> None:
        terms = [set(term.factors) for term in structure.terms[structure.inner]]
        self.piece = self.subject = cells.subject
        self.observer, self.y = cells.observer, cells.mean
        self.residual = structure.residual_of[cells.condition, cells.observer]
        self.factors = {name: cells.factors[name][0] for term in terms for name in sorted(term)}
        self.shares = np.ones((len(self.y), len(terms) + 2))
        self.shares[:, -1] /= cells.count
        self.kind = combine([self.observer, self.residual, cells.count], len(self.y))[0]
        self.design, self.row = cells.design, cells.row
        if cells.effects:
            self.row, example = combine([*cells.effects, cells.row], len(self.y))
            marks = [np.eye(codes.max() + 1)[codes[example]] for codes in cells.effects[::-1]]
            self.design = np.hstack([*marks, cells.design[cells.row[example]]])
        self.log_volume = -np.log(cells.count).sum() / 2
        self._splits: list[_Split] = []
        for name in (None, *self.factors):
            if name != structure.observer_column:
                self._split(name, np.array([*(name in term for term in terms), False, True]))

    def _split(self, name: str | None, varies: np.ndarray) -> None:
        """Set apart the contrasts among a factor's exchangeable levels, or else replicates."""
        size, rng = len(self.y), np.random.default_rng(0)
        others = (codes for other, codes in self.factors.items() if other != name)
        seat, example = combine([self.piece, self.kind, *others], size)
        if len(example) == size:
            return
        level = combine([self.piece, self.factors[name]], size)[0] if name else np.arange(size)
        # Levels are alike if they fill the same seats, which a sum of random codes tells.
        marks = np.zeros(level.max() + 1, np.uint64)
        np.add.at(marks, level, rng.integers(2**64, size=len(example), dtype=np.uint64)[seat])
        run = combine([seat, np.unique(marks, return_inverse=True)[1][level]], size)[0]
        split = _Split(np.lexsort([level, run]), np.bincount(run))
        order, count = split.order, split.sizes.repeat(split.sizes)
        contrast = np.diff(run[order], prepend=-1) == 0
        values = np.column_stack([rng.random(len(self.design)), self.design])[self.row]
        values = split.apply(np.column_stack([self.y, values]))
        _, example, row = np.unique(values[:, 1], return_index=True, return_inverse=True)
        shares = np.where(contrast[:, None], varies, 1 / count[:, None] ** varies)
        kind = combine([self.kind[order], count * ~contrast], size)[0]
        piece = np.where(contrast, self.piece[-1] + 1 + level[order], self.piece[order])

        by_piece = np.argsort(piece, kind="stable")
        self._splits += [split, _Split(by_piece, np.ones(size, np.intp))]
        order = order[by_piece]
        self.piece, self.kind = combine([piece[by_piece]], size)[0], kind[by_piece]
        self.y, self.design, self.row = values[by_piece, 0], values[example, 2:], row[by_piece]
        self.subject, self.observer = self.subject[order], self.observer[order]
        self.residual, self.shares = self.residual[order], self.shares[order] * shares[by_piece]
        self.factors = {other: codes[order] for other, codes in self.factors.items()}
        self.log_volume -= np.log(split.sizes).sum() / 2

    def to_cells(self, values: Floats) -> Floats:
        """The transpose of the map from cells to entries."""
        for split in reversed(self._splits):
            values = split.transpose(values)
        return values
