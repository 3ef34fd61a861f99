"""Which column could name the subjects, and which could hold the readings, each at a cost."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.io.vocabulary import is_quantity, words
from agreement_mixed.layout import evidence
from agreement_mixed.layout.fields import Field
from agreement_mixed.layout.headers import crossed, family
from agreement_mixed.study.columns import determines

LABELLING = ("subject", "part", "group", "observer", "replicate", "occasion", "side", "quantity")
_ASIDE = ("covariate", "computed", "statistic", "count", "unit", "date")
_PLANNED = ("replicate", "occasion", "side", "group")
_MOST_COMPARED = 300


def scarcity(n_subjects: int) -> float:
    """The cost of a study with so few subjects."""
    return 3.0 if n_subjects < 5 else 1.0 if n_subjects < 8 else 0.0


def subjects(fields: list[Field]) -> list[tuple[Field | None, float]]:
    """The columns that could name the subjects. None stands for the rows themselves."""
    named = [
        f
        for f in fields
        if f.sense in ("subject", "part") and f.hint != "side" and len(f.labels) > 1
    ]
    named = [f for f in named if not any(holds(other, f) for other in named)]
    sure = any(len(f.labels) >= 5 and (not f.is_unique or _is_person(f)) for f in named)
    found = [(f, 0.5 * (f.sense == "part") + (not _could_name(f)) * 3) for f in named]
    for field in fields[:30]:
        if field.sense not in ("subject", "part", "observer") and _could_name(field):
            other = field.hint not in (None, "subject", "part")
            found.append((field, 1 + 3 * sure + 2 * other + 2 * (field.hint == "date")))
    # An age is the same in all of a subject's rows, but so is the subject's name.
    finer = [f for f, cost in found if cost <= 1 and not f.is_unique]
    found = [(f, c) for f, c in found if f in named or not any(_is_within(g, f) for g in finer)]
    measures = [f for f in fields[:30] if f.numbers is not None or len(f.labels) <= 12]
    measures = [f for f in measures if f.hint != "covariate"]
    grouping = [f for f, cost in found if cost <= 1 and _groups_rows(f, fields, measures)]
    costs: list[tuple[Field | None, float]] = []
    for field, cost in sorted(found, key=lambda item: item[1]):
        if not any(other and _same(field, other) for other, _ in costs):
            ignores = field.is_unique and bool(grouping) and not _is_person(field)
            idle = not (field.is_unique or field in named or field in grouping)
            costs.append((field, cost + scarcity(len(field.labels)) + 5 * ignores + 2.5 * idle))
    if len(fields) == 2 or not any(f and f.is_unique and cost < 5 for f, cost in costs):
        labelled = any(f.sense == "observer" and f.numbers is None for f in fields)
        cost = 1 + 5 * bool(grouping or sure) + 3 * labelled
        costs.append((None, cost + scarcity(len(fields[0].codes))))
    return sorted(costs, key=lambda item: item[1])[:4]


def holds(outer: Field, inner: Field) -> bool:
    """Whether `outer` names clusters of the subjects in `inner`, as patients hold lesions."""
    if outer.sense != "subject" and (inner.sense == "subject" and _is_person(inner)):
        return False
    fewer = 5 <= len(outer.labels) < len(inner.labels)
    return fewer and outer.sense in ("subject", "part") and determines(inner.codes + 1, outer.codes)


def _is_person(field: Field) -> bool:
    return not set(words(field.name)) <= {"id", "no", "nr", "num", "number", "#", "record", "row"}


def _is_within(inner: Field, outer: Field) -> bool:
    return len(inner.labels) > len(outer.labels) and determines(inner.codes + 1, outer.codes)


def _same(one: Field, other: Field) -> bool:
    return len(one.labels) == len(other.labels) and determines(one.codes + 1, other.codes)


def _could_name(field: Field) -> bool:
    """Whether the values could be names, rather than measurements."""
    if len(field.labels) < 3 or np.mean(field.codes < 0) > 0.5:
        return field.sense in ("subject", "part")
    if field.numbers is None:
        return field.hint not in ("reading", "computed", "unit")
    if field.sense in ("subject", "part") or field.is_serial:
        return True
    if not field.is_whole or field.hint in ("reading", *_ASIDE):
        return False
    sizes = np.bincount(field.codes[field.codes >= 0])
    ordered = bool((np.diff(field.codes[field.codes >= 0]) >= 0).all()) and field.place < 2
    even = evidence.is_even(field.codes)
    return bool(ordered or even or (field.place == 0 and (field.is_unique or np.median(sizes) > 1)))


def _groups_rows(field: Field, fields: list[Field], measures: list[Field]) -> bool:
    """Whether rows with one label look like one subject's: alike, or laid out to a plan."""
    if field.is_unique or len(field.labels) < 5:
        return False
    who = evidence.joint(field.codes)
    planned = any(f is not field and evidence.is_planned(who, f.codes) for f in fields[:30])
    few, even = len(who) <= 12 * len(field.labels), evidence.is_even(field.codes)
    planned = planned or (few and even and field.place == 0 and field.hint is None)
    small = few and (field.numbers is None or even)
    others = (scores([f])[:, 0] for f in measures if f is not field)
    return planned or (
        (small or _is_numbering(field)) and any(evidence.follows(who, values) for values in others)
    )


def _is_numbering(field: Field) -> bool:
    """Whether whole numbers run without gaps, or in order, as the subjects' numbers do."""
    if field.numbers is None:
        return False
    gapless = np.nanmax(field.numbers) - np.nanmin(field.numbers) == len(field.labels) - 1
    return bool((gapless and len(field.labels) >= 12) or (np.diff(field.codes) >= 0).all())


def is_design(field: Field, subject: Ints) -> bool:
    """Whether a column's values were set by the study's plan, as no reading's are."""
    if len(field.labels) < 2:
        return False
    filled = field.codes >= 0
    who, codes = evidence.joint(subject[filled]), field.codes[filled]
    if evidence.is_planned(who, codes) or field.sense == "reading":
        return evidence.is_planned(who, codes)
    if (field.numbers is None or field.is_whole) and evidence.never_repeats(who, codes):
        return field.numbers is None or not evidence.follows(subject, field.numbers)
    if not field.is_whole or len(field.labels) < 3 or 2 * len(codes) <= len(filled):
        return False
    # Each subject counts from the start, though not all as far.
    steps = pd.Series(codes).groupby([who, codes]).size().groupby(level=0).diff().dropna()
    return bool(
        (evidence.order_within(who, codes) == codes).mean() > 0.97 and (steps > 0).mean() < 0.2
    )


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
            if family(f.name) is None or kinds[family(f.name)] == 1 or f.hint in _ASIDE
        ]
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
            (f.hint in _ASIDE and (f.hint != "covariate" or not grid) and f not in measured)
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
        return any(self.fields[j].hint not in _ASIDE for j in np.flatnonzero(alike))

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


def _is_fixed(field: Field, subject: Ints) -> bool:
    filled = field.codes >= 0
    again = int(filled.sum()) > evidence.n_levels(evidence.joint(subject[filled]))
    return determines(subject[filled], field.codes[filled]) and (again or field.hint in _ASIDE)


def _groups(links: Bools, among: Bools) -> list[tuple[int, ...]]:
    """The sets of two or more columns that the links join."""
    labels = connected_components(links & np.outer(among, among), directed=False)[1]
    return [tuple(np.flatnonzero(labels == k)) for k in np.flatnonzero(np.bincount(labels) > 1)]


def scores(fields: list[Field] | tuple[Field, ...]) -> Floats:
    """The columns as numbers. Categories become 1 for the commonest and 0 for the others."""
    if all(f.numbers is not None for f in fields):
        return np.array([f.numbers for f in fields]).T
    texts = np.array([f.texts for f in fields]).T
    commonest = Counter(texts[texts != ""].tolist()).most_common(1)[0][0]
    return np.where(texts == "", np.nan, texts == commonest)
