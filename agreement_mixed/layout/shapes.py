"""Which columns could hold the readings, each choice at a cost."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from agreement_mixed._typing import Bools, Ints
from agreement_mixed.io.vocabulary import is_quantity
from agreement_mixed.layout import evidence
from agreement_mixed.layout.fields import ASIDE, LABELLING, Field, scores
from agreement_mixed.layout.headers import crossed, family
from agreement_mixed.layout.naming import is_design
from agreement_mixed.study.columns import determines

_PLANNED = ("replicate", "occasion", "side", "group")
_MOST_COMPARED = 300


class Shape(NamedTuple):
    """Columns of readings, and the cost of leaving out all others."""

    fields: tuple[Field, ...]
    cost: float = 0
    odd: float = 0
    """The further cost of taking all as one quantity."""
    twins: float = 0
    """And of taking each as its own."""


class Pool:
    """The columns that could hold readings of given subjects, and how they resemble each other."""

    def __init__(self, fields: list[Field], subject: Ints) -> None:
        self.subject, self.repeats = subject, evidence.n_levels(subject) < len(subject)
        fields = [f for f in fields if f.hint != "date" and f.sense != "subject"]
        fields = [f for f in fields if not f.is_serial]
        fields = [f for f in fields if not (self.repeats and is_design(f, subject))]
        numeric = [f for f in fields if f.numbers is not None and f.hint != "covariate"]
        block = np.array([f.numbers for f in numeric]).reshape(len(numeric), len(subject)).T
        kinds = Counter(family(f.name) for f in numeric)
        self.computed = [
            f
            for f in (numeric[place] for place in evidence.computed(block))
            if family(f.name) is None or kinds[family(f.name)] == 1 or f.hint in ASIDE
        ]
        self.computed += _majority(fields)
        self.fields = [f for f in fields if f not in self.computed]
        self.names = [f.name for f in self.fields]
        self._quantities = np.array([is_quantity(name) for name in self.names], bool)

    @cached_property
    def _likeness(self) -> tuple[Bools, Bools, Bools]:
        """Which pairs look like readings of one quantity; in at least one way; and strikingly."""
        size = len(self.fields)
        is_text = np.array([f.numbers is None for f in self.fields], bool)
        scale, r = np.zeros((size, size), bool), np.zeros((size, size))
        if size > _MOST_COMPARED:
            return np.equal.outer(is_text, is_text), scale, scale
        if len(places := np.flatnonzero(~is_text)) > 1:
            block, among = (
                np.array([self.fields[j].numbers for j in places]).T,
                np.ix_(places, places),
            )
            scale[among] = evidence.same_scale(block)
            r[among] = evidence.correlations(block, self.subject)
        if len(places := np.flatnonzero(is_text)) > 1:
            texts, among = (
                np.array([self.fields[j].texts for j in places]).T,
                np.ix_(places, places),
            )
            scale[among], r[among] = evidence.label_agreement(texts)
        np.fill_diagonal(scale, False)
        np.fill_diagonal(r, 0)
        # Observers who all agree poorly are still alike; in a few rows, so is anything by chance.
        best = np.nan_to_num(r * scale).max(initial=0)
        chance = np.clip(2.5 / np.sqrt(len(self.subject)), 0.5, 0.75)
        usual = chance if best > chance + 0.1 else min(best - 0.2, 0.4)
        patterned = self._kin.any(axis=1)
        least = np.where(np.not_equal.outer(patterned, patterned), chance, usual)
        return scale & ~(r < least), scale | (r > 0.6), scale & (r > 0.85)

    @cached_property
    def _grid(self) -> Bools:
        eligible = [f.name for f in self.fields if f.hint not in ("computed", "statistic")]
        return np.isin(self.names, crossed(eligible))

    @cached_property
    def _kin(self) -> Bools:
        """Which pairs have headers of one pattern."""
        kinds = [(family(f.name) or f.name, f.numbers is None) for f in self.fields]
        kinds = [
            ((), k[1]) if f.name.isdigit() else k for f, k in zip(self.fields, kinds, strict=True)
        ]
        codes = np.unique([repr(kind) for kind in kinds], return_inverse=True)[1]
        is_text = np.array([f.numbers is None for f in self.fields], bool)
        grid = np.outer(self._grid, self._grid) & np.equal.outer(is_text, is_text)
        return np.asarray((np.equal.outer(codes, codes) | grid) & ~np.eye(len(codes), dtype=bool))

    @cached_property
    def _varies(self) -> Bools:
        """Which columns differ within subjects, where a subject has several rows."""
        return np.array(
            [not (self.repeats and _is_fixed(f, self.subject)) for f in self.fields], bool
        )

    @cached_property
    def _aside(self) -> Bools:
        """Which columns have a header that gives them another job."""
        # "Mean pressure" or "Weight", twice and with the values alike, is what was measured.
        worded = [f for f in self.fields if f.hint in ("statistic", "covariate") and not f.sense]
        alike = self._likeness[0] & np.isin(self.names, [f.name for f in worded])
        measured = [
            f
            for f, row in zip(self.fields, alike, strict=True)
            if f in worded and f.numbers is not None and not self._sums_up(f)
            if any(self.fields[j].hint == f.hint for j in np.flatnonzero(row))
        ]
        named = [
            (f.hint in ASIDE and (f.hint != "covariate" or not grid) and f not in measured)
            or (f.hint == "covariate" and len(f.labels) < 2)
            or (f.sense in _PLANNED and f.is_whole and evidence.is_even(f.codes))
            or re.match(r"column [A-Z]+$|Unnamed: ", f.name) is not None
            or (f.numbers is None and f.hint in LABELLING and f.sense is not None and self.repeats)
            for f, grid in zip(self.fields, self._grid, strict=True)
        ]
        return np.array(named, bool)

    def _sums_up(self, field: Field) -> bool:
        """Whether columns with no such word in their headers share its scale."""
        alike = self._likeness[2][self.fields.index(field)]
        return any(self.fields[j].hint not in ASIDE for j in np.flatnonzero(alike))

    @cached_property
    def _likely(self) -> Bools:
        """Which columns have no other evident job."""
        labelling = [
            f.sense in LABELLING and (f.numbers is None or (f.is_whole and len(f.labels) <= 12))
            for f in self.fields
        ]
        constant = np.array([len(f.labels) < 2 for f in self.fields], bool)
        return ~self._aside & ~np.array(labelling, bool) & self._varies & ~constant

    def lookalikes(self, chosen: tuple[str, ...]) -> list[str]:
        """Columns set aside for their header, such as SD, that could be one more observer."""
        inside = np.isin(self.names, chosen)
        alike = self._likeness[0][:, inside].any(axis=1) & self._aside & ~inside & (len(chosen) > 1)
        found = [self.fields[j] for j in np.flatnonzero(alike)]
        return [f.name for f in found if f.hint != "statistic" and len(f.codes) >= evidence.FEWEST]

    def shapes(self) -> Iterator[Shape]:
        """Each single column, and each group that its values or its headers hold together."""
        if not self.fields:
            return
        alike, kin, usable = self._likeness[0], self._kin, ~self._aside
        groups = [*_groups(alike, usable), *_groups(kin, usable), *_groups(alike | kin, usable)]
        groups += [g for g in _groups(alike, usable | self._aside) if usable[list(g)].sum() < 2]
        groups += _groups(alike, usable & ~self._quantities)
        for is_text in (False, True):
            likely = [
                j
                for j in np.flatnonzero(self._likely).tolist()
                if (self.fields[j].numbers is None) == is_text
            ]
            groups += [tuple(likely), tuple(j for j in likely if self._follows[j])]
        groups = [group for group in dict.fromkeys(groups) if len(group) > 1]
        if not groups and not self.repeats:
            groups = [tuple(j for j, f in enumerate(self.fields) if f.numbers is not None)]
            groups = [group for group in groups if len(group) > 1]
        if self.repeats:
            groups += [(j,) for j in range(len(self.fields))][:50]
        yield from sorted(map(self._shape, groups), key=lambda shape: shape.cost)[:6]

    @cached_property
    def _follows(self) -> Bools:
        """Which columns look like readings of the subjects, by their values or as SBP and DBP."""
        found = [
            self.repeats and evidence.follows(self.subject, scores([f])[:, 0]) for f in self.fields
        ]
        named = self._quantities & (self.repeats and self._quantities.sum() > 1)
        return np.asarray((np.array(found, bool) | named) & self._varies)

    def _shape(self, group: tuple[int, ...]) -> Shape:
        (alike, half, twins), inside = self._likeness, np.isin(np.arange(len(self.fields)), group)
        fields = tuple(self.fields[j] for j in group)
        named = np.array([f.hint == "reading" for f in self.fields])
        plain = np.array([re.match(r"(?i)(value|result|y)$", n) is not None for n in self.names])
        left_out, likely = np.zeros(len(inside)), self._likely
        if len(group) == 1:
            outranks = (plain[inside].any() & ~plain) | (named[inside].any() & ~named)
            left_out[likely & self._follows & ~outranks] = 2.5
            left_out[likely & named & ~named[inside].any()] = 2.5
            left_out[likely & (alike | self._kin)[:, inside].any(axis=1)] = 5
            cost = 4.0 * (not likely[inside].all() and not named[inside].all())
            cost += 3 * (not self._varies[inside].all())
            cost += 2 * (fields[0].numbers is None and not named[inside].all())
            return Shape(fields, cost + left_out[~inside].max(initial=0))
        left_out[likely & (half[:, inside].any(axis=1) | self._follows)] = 2
        left_out[likely & alike[:, likely & ~inside].any(axis=1)] = 2.5
        left_out[~self._aside & (alike | self._kin)[:, inside].any(axis=1)] = 5
        among = np.ix_(inside, inside)
        tied = (alike | self._kin)[among].any(axis=1)
        odd = np.where(tied, 0, np.where(half[among].any(axis=1), 1.2, 6)).max() * (len(group) > 2)
        if len(_groups(alike | self._kin, inside)) > 1:
            odd = max(odd, 3)
        if len(group) > 2 and (self._quantities[inside] & ~twins[among].any(axis=1)).any():
            odd = max(odd, 5.2)
        cost = 2.0 * self._aside[inside].any() + 3 * (self.repeats and plain[inside].sum() == 1)
        cost += 3 * (not (tied | likely[inside]).all()) + 6 * (not self._varies[inside].any())
        cost += 2 * (self._follows[inside].any() and not (tied | self._follows[inside]).all())
        left_out[likely & self._follows & named] = 2.5
        return Shape(
            fields, cost + left_out[~inside].max(initial=0), float(odd), 3.0 * twins[among].any()
        )


def _majority(fields: list[Field]) -> list[Field]:
    """A column that always sides with most of three or more numbered raters, who often differ."""
    coarse = [field for field in fields[:50] if len(field.labels) <= 12]
    kinds = Counter(filter(None, (family(field.name) for field in coarse)))
    if max(kinds.values(), default=0) < 3:
        return []
    ((kind, _),) = kinds.most_common(1)
    votes = np.array([f.texts for f in coarse if family(f.name) == kind])

    def backing(texts: np.ndarray) -> Ints:
        return np.asarray(((votes == texts) & (votes != "")).sum(axis=0))

    most = np.max([backing(texts) for texts in votes], axis=0)
    split = np.count_nonzero(most < (votes != "").sum(axis=0)) >= 2 * evidence.FEWEST
    others = [f for f in coarse if family(f.name) != kind]
    return [f for f in others if split and (backing(f.texts) == most)[f.codes >= 0].all()]


def _is_fixed(field: Field, subject: Ints) -> bool:
    filled = field.codes >= 0
    again = int(filled.sum()) > evidence.n_levels(evidence.joint(subject[filled]))
    return determines(subject[filled], field.codes[filled]) and (again or field.hint in ASIDE)


def _groups(links: Bools, among: Bools) -> list[tuple[int, ...]]:
    """The sets of two or more columns that the links join."""
    labels = connected_components(links & np.outer(among, among), directed=False)[1]
    return [tuple(np.flatnonzero(labels == k)) for k in np.flatnonzero(np.bincount(labels) > 1)]
