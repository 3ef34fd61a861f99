"""The validated readings of one study, as arrays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agreement_mixed import caps
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.errors import DataError, DesignError
from agreement_mixed.notes import Note, Option
from agreement_mixed.study.columns import combine, compact, find_labels, grouping, row_name
from agreement_mixed.study.expression import Expression
from agreement_mixed.study.formula import Formula, RandomTerm
from agreement_mixed.study.response import Kind, as_numbers

_MOST_CATEGORIES = 30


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
    kind: Kind = "continuous"
    categories: tuple[Label, ...] | None = None
    """For categorical readings, the labels of which `y` holds the positions."""
    positive: tuple[Label, ...] | None = None
    """For readings recoded to 0 and 1, the values that became 1."""
    replicate_column: str | None = None
    """A column of `frame` that numbers the replicates, if the table has one."""
    notes: tuple[Note, ...] = ()
    cluster: Ints | None = None
    """(n,): each subject's code in `clusters`, where clusters are what is independent."""
    clusters: tuple[Label, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int]:
        """(n, H, J)."""
        return len(self.subjects), len(self.conditions), len(self.observers)

    @property
    def nominal(self) -> bool:
        """Whether the readings are categories without an order."""
        return self.kind == "nominal"

    @property
    def occasions(self) -> tuple[str, ...]:
        """The columns with which a subject's true value may change, the condition last."""
        formula = self.formula
        names = [formula.occasion, *(name for term in formula.random for name in term.factors)]
        names = [name for name in names if name not in (formula.observer, formula.condition)]
        return tuple(dict.fromkeys(filter(None, [*names, formula.condition])))

    @property
    def occasion(self) -> str | None:
        """The column that says which of a subject's readings were taken together."""
        others = (name for name in self.occasions if name != self.formula.condition)
        return self.formula.occasion or next(others, None)

    @cached_property
    def cell(self) -> Ints:
        """(N,): each reading's position in a flattened (n, H, J) array."""
        _, n_conditions, n_observers = self.shape
        return (self.subject * n_conditions + self.condition) * n_observers + self.observer

    @cached_property
    def counts(self) -> Ints:
        """(n, H, J): readings in each cell."""
        size = prod(self.shape)
        caps.enforce(
            size, caps.ARRAY_ELEMENTS // 8, "combinations of subject, observer and condition"
        )
        return np.bincount(self.cell, minlength=size).reshape(self.shape)

    @cached_property
    def filled(self) -> tuple[Ints, Ints]:
        """The cells that have readings: each reading's code (N,), and one reading of each cell.

        Unlike `counts`, its size does not grow with the number of observers.
        """
        return combine([self.cell], len(self.y))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """(n, H, J) each: the cells' means (NaN if empty) and sums of squares about them."""
        means, squares = group_moments(self.y, self.cell, self.counts.ravel())
        return means.reshape(self.shape), squares.reshape(self.shape)

    @cached_property
    def replicated(self) -> Bools:
        """(J,): whether the observer read some subject twice under one condition."""
        cell, example = self.filled
        repeated = self.observer[example[np.bincount(cell) > 1]]
        return np.bincount(repeated, minlength=len(self.observers)) > 0

    @cached_property
    def shared(self) -> sparse.csr_array:
        """(J, J): how many subjects both observers read, under any conditions."""
        ones = np.ones(len(self.y), bool)
        read = sparse.csr_array((ones, (self.subject, self.observer))).astype(np.intp)
        return sparse.csr_array(read.T @ read)

    @property
    def is_crossed(self) -> bool:
        """Whether some subject was read by every observer under every condition."""
        return bool(np.bincount(self.subject[self.filled[1]]).max() == prod(self.shape[1:]))

    @cached_property
    def groups(self) -> Ints:
        """(J,): observers have one code if they share subjects, even through others."""
        if self.is_crossed:
            return np.zeros(len(self.observers), np.intp)
        return np.asarray(connected_components(self.shared, directed=False)[1], np.intp)

    @property
    def comparable(self) -> Bools:
        """(J, J): the pairs of observers that are in one group. Coefficients average these."""
        return np.asarray(self.groups[:, None] == self.groups)

    @cached_property
    def is_binary(self) -> bool:
        """Whether every reading is 0 or 1."""
        return bool(((self.y == 0) | (self.y == 1)).all())

    @cached_property
    def replicate(self) -> Ints:
        """(N,): each reading's place in its cell from 0, by the replicate column or row order."""
        keys = [self.filled[0]]
        if self.replicate_column is not None:
            keys.insert(0, pd.factorize(self.frame[self.replicate_column], sort=True)[0])
        order = np.lexsort(keys)
        counts = np.bincount(keys[-1])
        place = np.empty(len(order), np.intp)
        place[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return place

    def expanded(self, *, binomial: bool = False) -> Formula:
        """The usual model of this design, for the shorthand; any other formula as it is."""
        counts = np.bincount(self.filled[0])
        repeats = np.count_nonzero(counts > 1)
        # A few stray replicates cannot part an observer's deviation at a visit from the error.
        stray = int(repeats) < min(len(counts) / 10, 20)
        full = self.formula.expand(replicated=bool(repeats), binomial=binomial, stray=stray)
        if not self.formula.shorthand or not full.outer:
            return full
        # A cluster has no effect of its own if it holds one subject, or has a fixed effect.
        sizes = [*(self.levels(term).max() for term in full.outer), len(self.subjects) - 1]
        factors = [term[0] for term in full.fixed if len(term) == 1]
        fixed = {f.categorical for f in factors}
        fixed |= {f.column for f in factors if f.column and self.frame[f.column].dtype.kind in "OU"}
        outer = (
            term
            for term, (size, inner) in zip(full.outer, pairwise(sizes), strict=True)
            if size < inner and (term.within or term.subject not in fixed)
        )
        return replace(full, outer=tuple(outer))

    def levels(self, term: RandomTerm) -> Ints:
        """(N,): which of a random term's effects each reading has."""
        return grouping(self.frame, term.columns)

    def row(self, position: int) -> str:
        """How to name a reading's row in a message."""
        return row_name(self.frame.index, position)

    def find_observers(self, option: str, wanted: Any) -> list[int]:
        """The codes of the observers that an option names."""
        return find_labels(option, wanted, self.observers, self.formula.observer)

    def select(self, observers: Sequence[int]) -> "Study":
        """The study of these observers alone, in this order."""
        return self.where(np.isin(self.observer, observers), observers)

    def where(self, keep: Bools, observers: Sequence[int] | None = None) -> "Study":
        """The study of the readings to `keep`, with its `observers` in this order if given."""
        order = np.unique(self.observer[keep]) if observers is None else list(observers)
        recode = np.full(len(self.observers), -1)
        recode[order] = range(len(order))
        subject, subjects = compact(self.subject[keep], self.subjects)
        condition, conditions = compact(self.condition[keep], self.conditions)
        cluster, clusters = self.cluster, self.clusters
        if cluster is not None:
            cluster, clusters = compact(cluster[np.unique(self.subject[keep])], clusters)
        frame = self.frame[keep]

        def usable(factor: Expression) -> Expression:
            # A coding such as Treatment("S") may name a level that is now gone.
            name = factor.categorical
            lost = name is not None and frame[name].nunique() < self.frame[name].nunique()
            return factor.uncoded() if lost else factor

        fixed = tuple(tuple(map(usable, term)) for term in self.formula.fixed)
        return replace(
            self,
            formula=replace(self.formula, fixed=fixed),
            y=self.y[keep],
            subject=subject,
            observer=recode[self.observer[keep]],
            condition=condition,
            subjects=subjects,
            observers=tuple(self.observers[code] for code in order),
            conditions=conditions,
            frame=frame,
            cluster=cluster,
            clusters=clusters,
        )

    def require_categories(self) -> None:
        """Refuse to take for categories what are measurements with a stray word among them."""
        labels = [str(label) for label in self.categories or ()]
        numeric = np.array([re.match(r"\W{0,2}\d", label) is not None for label in labels])
        try:
            if numeric[self.y.astype(int)].mean() > 0.25 or len(labels) > _MOST_CATEGORIES:
                as_numbers(self.frame[str(self.formula.response.column)])
        except DataError as error:
            raise DataError(
                error.note,
                " If the readings are categories, give ",
                Option("categories"),
                " in their order, or ",
                Option("disagreement", "mismatch"),
                " if they have none.",
            ) from None

    def require_comparison(self, *, clusters: bool = False, random_observers: bool = False) -> None:
        """Refuse a study in which observers cannot be compared.

        The options say which designs the caller can analyse. Any other is refused.
        """
        formula = self.formula
        if formula.cluster is not None and not clusters:
            raise DesignError(
                f"This method cannot allow for subjects within clusters ({formula.unit}).",
                code="unsupported_design",
            )
        if formula.random_observers and not random_observers:
            raise DesignError(
                f"This method cannot take the observers in {formula.observer!r} as random.",
                code="unsupported_design",
            )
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
        if len(self.clusters) == 1:
            raise DesignError(
                f"Column {formula.cluster!r} has only one cluster, {listing(self.clusters)}. "
                "Leave it out of the formula."
            )
        example = self.filled[1]
        if len(example) == prod(self.shape):
            return
        meeting = self.cell[example] // len(self.observers)
        shared = example[np.bincount(meeting)[meeting] > 1]
        n_shared = np.count_nonzero(np.bincount(self.subject[shared]))
        if n_shared < 2:
            same = "" if formula.condition is None else f" under one {formula.condition!r}"
            raise DesignError(
                f"{'Only one' if n_shared else 'No'} subject in {formula.subject!r} was read by "
                f"two observers in {formula.observer!r}{same}, so they cannot be compared. Check "
                "that a subject has the same label for every observer."
            )
        met = np.bincount(self.observer[shared], minlength=len(self.observers))
        if not met.all() and not formula.random_observers:
            alone = [self.observers[code] for code in np.flatnonzero(met == 0)]
            raise DesignError(
                f"In {formula.observer!r}, {listing(alone)} read no subject that another observer "
                f"read. Check the labels in {formula.subject!r}, or choose others with ",
                Option("observers"),
                ".",
            )

    def describe(self) -> str:
        """The design in one sentence."""
        formula = self.formula
        n_subjects, n_conditions, n_observers = self.shape

        def named(count: int, role: str, column: str) -> str:
            return counted(count, role) + ("" if column == role else f" ({column})")

        held = ""
        if formula.cluster is not None:
            held = f" in {named(len(self.clusters), 'cluster', formula.cluster)}"
        text = (
            f"{counted(len(self.y), 'reading')} of {formula.response.label} on "
            f"{named(n_subjects, 'subject', formula.subject)}{held} by "
            f"{named(n_observers, 'observer', formula.observer)}"
        )
        cell = "subject and observer"
        if formula.condition is not None:
            text += f" under {named(n_conditions, 'condition', formula.condition)}"
            cell = "subject, observer and condition"
        counts = np.bincount(self.filled[0])
        low, high = counts.min() * (len(counts) == prod(self.shape)), counts.max()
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
