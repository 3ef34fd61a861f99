"""Subjects collapsed to distinct response patterns.

A *cell* is a subject's readings that share a design row. A *block* is one observer's cells, which
share all their random effects; blocks with the same rows are of one *kind*. A *pattern* is a
subject's list of blocks, with its *offset*. Each distinct block and pattern is integrated once.

The offset is the part of the design that is the same for all of a subject's readings, such as its
age. It counts as the mean of the subject effect, so subjects of any age can share their blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.glmm.family import Family
from agreement_mixed.study.columns import combine


class Layout:
    """Who was read how often at which design row: all of a study but its readings.

    Parameters
    ----------
    family : Family
    rows : (U, p) distinct design rows, in the user's coding
    basis : (p, p) turns them into the model's
    row, subject, observer : (N,) each reading's codes; subjects are numbered without gaps

    Attributes
    ----------
    rows : (U, p) in the model's coding
    design : (U·T, p + extras) gives the predictor of each of a row's T cells
    contrasts, offsets : the distinct values of its two parts, within and between subjects
    offset : (n,) each subject's row of `offsets`
    order : (N,) sorts the readings by subject, observer and row, as everything else here is
    cell, block, subject : (N,) each reading's codes
    cell_row, cell_subject, cell_observer : by cell
    slots : (n, W) each subject's blocks, padded with −1
    most_readings : in a block, and of a subject
    kind : each block's kind, then a 0 for the padding
    kind_rows : (kinds, C) rows of `contrasts`
    """

    def __init__(
        self, family: Family, rows: Floats, basis: Floats, row: Ints, subject: Ints, observer: Ints
    ) -> None:
        self.family, self.rows = family, rows @ basis
        cell, example = combine([subject, observer, row], len(row))
        self.order = np.argsort(cell, kind="stable")
        self.cell_row, self.cell_subject = row[example], subject[example]
        self.cell_observer = observer[example]
        block = combine([self.cell_subject, self.cell_observer], len(example))[0]
        self.cell, self.subject = cell[self.order], subject[self.order]
        self.block, self._cells = block[self.cell], _members(block)
        self.slots = _members(self.cell_subject[self._cells[:, 0]])

        own = self.cell_row[np.searchsorted(self.cell_subject, range(len(self.slots)))]
        steady = (rows[self.cell_row] == rows[own[self.cell_subject]]).all(axis=0)
        centre = rows[own].mean(axis=0)
        between = np.where(steady & (np.ptp(rows, axis=0) > 0), rows[own] - centre, 0)
        offsets, self.offset = _distinct(between)
        contrasts, contrast = _distinct(np.where(between.any(axis=0), centre, rows))
        shifts = family.shifts()
        self.design, self.contrasts = (
            np.hstack([(part @ basis).repeat(len(shifts), 0), np.tile(shifts, (len(part), 1))])
            for part in (rows, contrasts)
        )
        self.offsets = offsets @ basis
        used = contrast[self.cell_row[np.where(self._cells < 0, self._cells[:, :1], self._cells)]]
        kind, example = combine(used.T, len(used))
        self.kind = np.append(kind, 0)
        self.kind_rows = self.expand(used[example]).reshape(len(example), -1)
        self.most_readings = np.bincount(self.block).max(), np.bincount(self.subject).max()

    def expand(self, row: Ints) -> Ints:
        """(..., T): the rows of `design` that belong to each of `rows`."""
        size = len(self.design) // len(self.rows)
        return row[..., None] * size + np.arange(size)

    def sample(self, y: Ints) -> "Sample":
        """S studies of this design, from their readings (S, N)."""
        size, n_cells = len(y), len(self.cell_row) + 1
        cell = self.cell + n_cells * np.arange(size)[:, None]
        # Each study has an empty cell at its end, which is where padding points.
        cells = np.vstack([self._cells, np.full(self._cells.shape[1], -1)])
        totals, trials = (
            part.reshape(size, n_cells, -1).take(cells, axis=1).reshape(size * len(cells), -1)
            for part in self.family.tally(y.ravel(), cell.ravel(), size * n_cells)
        )
        kind = np.tile(self.kind, size)
        block, example = combine([kind, *trials.T, *totals.T], len(kind))
        slots = block.reshape(size, -1).take(self.slots, axis=1).reshape(-1, self.slots.shape[1])
        offset = np.tile(self.offset, size)
        pattern, first = combine([offset, *slots.T], len(slots))
        kind, trials, totals = kind[example], trials[example], totals[example]
        filled = np.argsort(trials == 0, axis=1, kind="stable")[:, : (trials > 0).sum(axis=1).max()]
        rows, totals, trials = (
            np.take_along_axis(part, filled, 1) for part in (self.kind_rows[kind], totals, trials)
        )
        blocks = kind, rows, 1.0 * totals, 1.0 * trials
        return Sample(self, y, pattern.reshape(size, -1), offset[first], slots[first], *blocks)

    def splits(self, y: Ints) -> Bools:
        """(S, n, 2): whether one observer's readings of a subject differ, and whether any do."""
        change = np.diff(y, prepend=0) != 0
        parts = [change & (np.diff(code, prepend=-1) == 0) for code in (self.block, self.subject)]
        return np.asarray(self.by_subject(np.stack(parts, axis=2)) > 0)

    def by_subject(self, values: Floats | Bools) -> Floats:
        """Sums (S, n, ...) over each subject's readings (S, N, ...)."""
        starts = np.flatnonzero(np.diff(self.subject, prepend=-1))
        return np.add.reduceat(values, starts, axis=1, dtype=float)


@dataclass(frozen=True)
class Sample:
    """The readings of S studies, as M patterns of G blocks."""

    layout: Layout
    y: Ints
    """(S, N)."""
    pattern: Ints
    """(S, n): each subject's."""
    offset: Ints
    """(M,)."""
    slots: Ints
    """(M, W): each pattern's blocks, padded with an empty one."""
    kind: Ints
    """(G,)."""
    rows: Ints
    """(G, C): each cell's row of the layout's contrasts."""
    totals: Floats
    trials: Floats

    @cached_property
    def distinct(self) -> tuple[Ints, Ints]:
        """Each study's distinct readings (S, V), and each reading's place among them (S, N)."""
        size = len(self.y)
        study = np.arange(size).repeat(self.y.shape[1])
        code, example = combine([study, self.y.ravel()], len(study))
        members = _members(study[example])
        return self.y.ravel()[example][members], code.reshape(size, -1) - members[:, :1]


def sums_by(code: Ints, values: Floats, count: int) -> Floats:
    """(B, count): each row of `values` (B, n) summed by `code`, which is (n,) or (B, n)."""
    flat = (np.arange(len(values))[:, None] * count + code).ravel()
    sums = np.bincount(flat, values.ravel(), len(values) * count)
    return np.asarray(sums, float).reshape(len(values), count)


def _distinct(rows: Floats) -> tuple[Floats, Ints]:
    code, example = combine((np.unique(x, return_inverse=True)[1] for x in rows.T), len(rows))
    return rows[example], code


def _members(owner: Ints) -> Ints:
    """For sorted codes, a row per code of the positions that hold it, padded with −1."""
    counts = np.bincount(owner)
    place = np.arange(counts.max())
    return np.where(place < counts[:, None], (np.cumsum(counts) - counts)[:, None] + place, -1)
