"""The validated readings of one study, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.errors import DesignError
from agreement_mixed.study.columns import compact, find_labels, row_name
from agreement_mixed.study.formula import Formula


@dataclass(frozen=True, eq=False)
class Study:
    """N readings of n subjects by J observers under H conditions, in the table's row order.

    `subject`, `observer` and `condition` are codes into the matching label tuples. Without a
    condition column, H is 1 and the one label is None. Column names are in `formula`.
    """

    formula: Formula
    y: Floats
    subject: Ints
    observer: Ints
    condition: Ints
    subjects: tuple[Label, ...]
    observers: tuple[Label, ...]
    conditions: tuple[Label, ...]
    frame: pd.DataFrame
    """The rows used, with the user's index and the columns that matter."""
    n_rows: int
    """Rows in the user's table, used or not."""
    categories: tuple[Label, ...] | None = None
    """For categorical readings, the labels of which `y` holds the positions."""
    nominal: bool = False
    """Whether those categories have no order."""
    positive: tuple[Label, ...] | None = None
    """For readings recoded to 0 and 1, the values that became 1."""
    replicate_column: str | None = None
    """A column of `frame` that numbers the replicates, if the table has one."""
    notes: tuple[str, ...] = ()
    cluster: Ints | None = None
    """(n,): each subject's code in `clusters`, where clusters are what is independent."""
    clusters: tuple[Label, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        """(n, H, J)."""
        return len(self.subjects), len(self.conditions), len(self.observers)

    @cached_property
    def cell(self) -> Ints:
        """(N,): each reading's position in a flattened (n, H, J) array."""
        _, n_conditions, n_observers = self.shape
        return (self.subject * n_conditions + self.condition) * n_observers + self.observer

    @cached_property
    def counts(self) -> Ints:
        """(n, H, J): readings in each cell."""
        return np.bincount(self.cell, minlength=int(np.prod(self.shape))).reshape(self.shape)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """(n, H, J) each: the cells' means (NaN if empty) and sums of squares about them."""
        means, squares = group_moments(self.y, self.cell, self.counts.ravel())
        return means.reshape(self.shape), squares.reshape(self.shape)

    @cached_property
    def replicated(self) -> Bools:
        """(J,): whether the observer read some subject twice under one condition."""
        return np.asarray((self.counts > 1).any(axis=(0, 1)))

    @cached_property
    def is_binary(self) -> bool:
        """Whether every reading is 0 or 1."""
        return bool(((self.y == 0) | (self.y == 1)).all())

    @cached_property
    def replicate(self) -> Ints:
        """(N,): each reading's place in its cell from 0, by the replicate column or row order."""
        keys = [self.cell]
        if self.replicate_column is not None:
            keys.insert(0, pd.factorize(self.frame[self.replicate_column], sort=True)[0])
        order = np.lexsort(keys)
        counts = self.counts.ravel()
        place = np.empty(len(order), np.intp)
        place[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return place

    def row(self, position: int) -> str:
        """How to name a reading's row in a message."""
        return row_name(self.frame.index, position)

    def find_observers(self, option: str, wanted: Any) -> list[int]:
        """The codes of the observers that an option names."""
        return find_labels(option, wanted, self.observers, self.formula.observer)

    def select(self, observers: Sequence[int]) -> "Study":
        """The study of these observers alone, in this order."""
        recode = np.full(len(self.observers), -1)
        recode[list(observers)] = range(len(observers))
        keep = recode[self.observer] >= 0
        subject, subjects = compact(self.subject[keep], self.subjects)
        condition, conditions = compact(self.condition[keep], self.conditions)
        return replace(
            self,
            y=self.y[keep],
            subject=subject,
            observer=recode[self.observer[keep]],
            condition=condition,
            subjects=subjects,
            observers=tuple(self.observers[code] for code in observers),
            conditions=conditions,
            frame=self.frame[keep],
        )

    def require_comparison(self) -> None:
        """Refuse a study in which observers cannot be compared."""
        formula = self.formula
        if len(self.observers) < 2:
            raise DesignError(
                f"Column {formula.observer!r} has readings from only one observer, "
                f"{listing(self.observers)}. Agreement needs at least two."
            )
        if len(self.subjects) < 2:
            raise DesignError(
                f"Column {formula.subject!r} has readings of only one subject, "
                f"{listing(self.subjects)}. Agreement needs at least two, and usually dozens."
            )
        seen = self.counts > 0
        shared = (seen & (seen.sum(axis=2, keepdims=True) > 1)).any(axis=1)
        n_shared = int(shared.any(axis=1).sum())
        if n_shared < 2:
            same = "" if formula.condition is None else f" under one {formula.condition!r}"
            raise DesignError(
                f"{'Only one' if n_shared else 'No'} subject in {formula.subject!r} was read by "
                f"two observers in {formula.observer!r}{same}, so they cannot be compared. Check "
                "that a subject has the same label for every observer."
            )
        if not shared.any(axis=0).all():
            alone = [self.observers[code] for code in np.flatnonzero(~shared.any(axis=0))]
            raise DesignError(
                f"In {formula.observer!r}, {listing(alone)} read no subject that another observer "
                f"read. Check the labels in {formula.subject!r}, or choose others with observers=."
            )

    def describe(self) -> str:
        """The design in one sentence."""
        formula = self.formula
        n_subjects, n_conditions, n_observers = self.shape

        def named(count: int, role: str, column: str) -> str:
            return counted(count, role) + ("" if column == role else f" ({column})")

        text = (
            f"{counted(len(self.y), 'reading')} of {formula.response.label} on "
            f"{named(n_subjects, 'subject', formula.subject)} by "
            f"{named(n_observers, 'observer', formula.observer)}"
        )
        cell = "subject and observer"
        if formula.condition is not None:
            text += f" under {named(n_conditions, 'condition', formula.condition)}"
            cell = "subject, observer and condition"
        low, high = self.counts.min(), self.counts.max()
        return f"{text}; {low if low == high else f'{low} to {high}'} per {cell}."


def group_moments(values: Floats, group: Ints, counts: Ints) -> tuple[Floats, Floats]:
    """Each group's mean and sum of squares about it. Identical values give exactly zero."""
    anchor = np.full(len(counts), np.nan)
    anchor[group] = values
    offsets = values - anchor[group]
    shift = np.bincount(group, offsets, len(counts)) / np.maximum(counts, 1)
    offsets -= shift[group]
    return anchor + shift, np.bincount(group, offsets**2, len(counts)).astype(float, copy=False)


def group_centred(values: Floats | Ints, group: Ints) -> Floats:
    """The values less their groups' means."""
    means = np.bincount(group, values) / np.maximum(np.bincount(group), 1)
    return np.asarray(values - means[group])
