"""Subjects collapsed to distinct response patterns.

A *cell* is a subject's readings that share a design row. A *block* is the cells that share all
their random effects: one observer's with the interaction, the whole subject without. Blocks with
the same rows and numbers of readings are of one *kind*. The integral over the random effects sees
a block's readings only through their total, because the rest of the likelihood, exp(Σ y x′β), is
free of those effects. A *pattern* is therefore a list of kinds with a total for each.
"""

from dataclasses import dataclass, replace

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.study.columns import combine

_SLAB_ENTRIES = 20_000


@dataclass(frozen=True)
class Slab:
    """M patterns integrated together, made of G kinds of at most C cells and Y totals each."""

    design: Floats
    """(G, C, p). Padding repeats a kind's first row, with no trials."""
    trials: Floats
    """(G, C)."""
    totals: Floats
    """(G, Y): the totals that occur."""
    incidence: Floats
    """(M, G·Y): how often each block occurs in each pattern."""
    readings: int
    """The most readings in a block."""
    blocks: int
    """The most blocks in a pattern."""

    def halves(self) -> list["Slab"]:
        """The same patterns in two slabs, each with only the kinds that it uses."""
        result = []
        for incidence in np.array_split(self.incidence.reshape(-1, *self.totals.shape), 2):
            used = incidence.any(axis=(0, 2))
            result.append(
                replace(
                    self,
                    design=self.design[used],
                    trials=self.trials[used],
                    totals=self.totals[used],
                    incidence=incidence[:, used].reshape(len(incidence), -1),
                )
            )
        return result


@dataclass(frozen=True)
class Patterns:
    """M patterns of at most W blocks. A kind of −1 is padding."""

    kinds: Ints
    totals: Ints
    slabs: tuple[Slab, ...]
    """The patterns in order, in runs short enough to bound the memory."""

    def __len__(self) -> int:
        return len(self.kinds)


class Layout:
    """Who was read how often at which design row: all of a study but its readings.

    Parameters
    ----------
    design : (U, p) distinct design rows
    row, subject, observer : (N,) each reading's codes; subjects are numbered without gaps
    interaction : whether each observer has a random effect within the subject

    Attributes
    ----------
    cell : (N,) each reading's cell
    cell_row, cell_subject, cell_block, cell_trials : by cell, in order of subject and block
    kind_rows, kind_trials : (G, C)
    slots : (n, W) each subject's blocks, padded with −1
    """

    def __init__(
        self, design: Floats, row: Ints, subject: Ints, observer: Ints, *, interaction: bool
    ) -> None:
        self.design = design
        self.cell, example = combine([subject, observer, row], len(row))
        self.cell_row, self.cell_subject = row[example], subject[example]
        self.cell_trials = np.bincount(self.cell)
        pair = combine([self.cell_subject, observer[example]], len(example))[0]
        self._pair_starts = np.flatnonzero(np.diff(pair, prepend=-1))
        self._subject_starts = np.flatnonzero(np.diff(self.cell_subject, prepend=-1))
        self.cell_block = pair if interaction else self.cell_subject
        cells = _members(self.cell_block)
        self.slots = _members(self.cell_subject[cells[:, 0]])
        rows = self.cell_row[np.where(cells < 0, cells[:, :1], cells)]
        trials = np.where(cells < 0, 0, self.cell_trials[cells])
        kind, example = combine([*rows.T, *trials.T], len(cells))
        self.kind_rows, self.kind_trials = rows[example], trials[example]
        self._starts = cells[:, 0]
        self._kinds = np.where(self.slots < 0, -1, kind[self.slots])
        self._arrangement = combine(self._kinds.T + 1, len(self.slots))[0]

    def totals(self, yes: Ints) -> Ints:
        """(S, n, W): each block's total in S studies, from the positives (S, cells)."""
        return np.add.reduceat(yes, self._starts, axis=1)[:, self.slots] * (self.slots >= 0)

    def sufficient(self, yes: Ints) -> Floats:
        """(S, n, p): each subject's Σ y x."""
        return np.add.reduceat(yes[..., None] * self.design[self.cell_row], self._subject_starts, 1)

    def splits(self, yes: Ints) -> Bools:
        """(S, n, 2): whether one observer's readings of a subject differ, and whether any do."""

        def mixed(starts: Ints) -> Bools:
            total = np.add.reduceat(yes, starts, axis=1)
            return np.asarray((total > 0) & (total < np.add.reduceat(self.cell_trials, starts)))

        first_pairs = np.searchsorted(self._pair_starts, self._subject_starts)
        own = np.logical_or.reduceat(mixed(self._pair_starts), first_pairs, axis=1)
        return np.stack([own, mixed(self._subject_starts)], axis=2)

    def distinct(self, totals: Ints) -> tuple[Ints, Ints]:
        """Each subject's pattern (S, n), and one flat position at which each pattern occurs."""
        flat = totals.reshape(-1, totals.shape[2])
        pattern, example = combine([np.tile(self._arrangement, len(totals)), *flat.T], len(flat))
        return pattern.reshape(totals.shape[:2]), example

    def patterns(self, totals: Ints, example: Ints) -> Patterns:
        """The patterns found at the flat positions `example` of `totals`."""
        kinds = self._kinds[example % len(self._kinds)]
        chosen = totals.reshape(-1, totals.shape[2])[example]
        return Patterns(kinds, chosen, tuple(self._slabs(kinds, chosen)))

    def _slabs(self, kinds: Ints, totals: Ints) -> list[Slab]:
        pattern, slot = np.nonzero(kinds >= 0)
        used, kind = np.unique(kinds[pattern, slot], return_inverse=True)
        total = totals[pattern, slot]
        block, example = combine([kind, total], len(kind))
        members = _members(kind[example])
        if len(kinds) > 1 and len(kinds) * members.size > _SLAB_ENTRIES:
            half = len(kinds) // 2
            return self._slabs(kinds[:half], totals[:half]) + self._slabs(
                kinds[half:], totals[half:]
            )
        incidence = np.zeros((len(kinds), members.size))
        np.add.at(incidence, (pattern, np.flatnonzero(members >= 0)[block]), 1)
        trials = self.kind_trials[used]
        width = int((trials > 0).sum(axis=1).max())
        return [
            Slab(
                design=self.design[self.kind_rows[used, :width]],
                trials=trials[:, :width].astype(float),
                totals=np.where(members < 0, 0.0, total[example][members]),
                incidence=incidence,
                readings=int(trials.sum(axis=1).max()),
                blocks=int(np.bincount(pattern).max()),
            )
        ]


def _members(owner: Ints) -> Ints:
    """For sorted codes, a row per code of the positions that hold it, padded with −1."""
    counts = np.bincount(owner)
    place = np.arange(counts.max())
    return np.where(place < counts[:, None], (np.cumsum(counts) - counts)[:, None] + place, -1)
