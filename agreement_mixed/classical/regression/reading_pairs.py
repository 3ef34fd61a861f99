"""Pairs of binary readings with their covariates, for regressions of agreement."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agreement_mixed import caps
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.classical.kappa.ratings import number_items, replicates_note
from agreement_mixed.classical.regression.two_stage import Group, Pairs, Readings
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.inference.units import units_of
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import FixedDesign, Study
from agreement_mixed.study.columns import combine, encode, plain

_MOST_GROUPS = 50


class PairDesign:
    """Every pair of observers' readings of every item.

    Attributes
    ----------
    readings : Readings
    pairs : Pairs
        The distinct combinations of two observers and their covariates.
    kind, subject, agree : (P,)
        Each pair's place in `pairs`, its independent subject or cluster, and the share of its
        readings that agree.
    names : list of str
        The columns of ``pairs.design``.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.notes = study, list(study.notes)
        formula = study.formula
        terms = tuple(
            term for term in formula.fixed if all(formula.observer not in f.columns for f in term)
        )
        self._fixed = None
        rows: Floats = np.ones((1, 1))
        index: Ints = np.zeros(len(study.y), np.intp)
        names = ["Intercept"]
        if any(terms):
            self._fixed = FixedDesign(replace(study, formula=replace(formula, fixed=terms)))
            rows, index, names = self._fixed.rows, self._fixed.index, list(self._fixed.names)

        item = number_items(study)[0]
        cell, example = combine([item, study.observer], len(item))
        if len(example) < len(cell):
            self._require_replicates(cell, example)
        share = np.bincount(cell, study.y) / np.bincount(cell)
        panel = np.bincount(item[example])
        if lonely := int((panel == 1).sum()):
            text = f"Left out {counted(lonely, 'item')} that only one observer rated."
            self.notes.append(Note("single_ratings", text))
        kept = panel[item[example]] > 1
        example, share = example[kept], share[kept]
        units = units_of(study)
        self.notes += units.notes
        subject = combine([units.of_subject[study.subject[example]]], len(example))[0]
        self.n_subjects = int(subject.max()) + 1
        if self.n_subjects < 2:
            raise DesignError(
                f"Fewer than two subjects were read by two observers at one {formula.occasion!r}."
            )
        self.readings = Readings(subject, study.observer[example], index[example], share)
        n_pairs = int((panel * (panel - 1) // 2).sum())
        caps.enforce(n_pairs, caps.ARRAY_ELEMENTS // (8 * len(names)), "pairs of readings")

        first, second = _pairs_within(item[example], int(panel.max()))
        self.subject = subject[first]
        self.agree = share[first] * share[second] + (1 - share[first]) * (1 - share[second])
        keys = (self.readings.row, self.readings.observer)
        self.kind, one = combine([key[side] for side in (first, second) for key in keys], n_pairs)
        sides = example[np.array([first[one], second[one]])]
        self._example = sides[0]
        self._own = [n for n in formula.covariates if np.ptp(self._codes(n)[sides], axis=0).any()]
        if self._own and len(study.observers) > 2:
            raise DesignError(
                f"{listing(self._own)} differs between observers' readings of one item. Such a "
                "covariate needs exactly two observers: choose them with ",
                Option("observers"),
                ".",
            )
        self.rows = rows
        self._split = (rows[index[sides[0]]] != rows[index[sides[1]]]).any(axis=0)
        self._split &= bool(self._own)
        self.names = [
            f"{name}[{study.observers[0]}]" if split else name
            for name, split in zip(names, self._split, strict=True)
        ]
        self.names += [f"{names[i]}[{study.observers[1]}]" for i in np.flatnonzero(self._split)]
        self.pairs = self._pairs(study.observer[sides], rows[index[sides]])

    def _codes(self, name: str) -> Ints:
        return encode(self.study.frame[name])[0]

    def _require_replicates(self, cell: Ints, example: Ints) -> None:
        for name in self.study.formula.covariates:
            codes = self._codes(name)
            if (differs := codes != codes[example[cell]]).any():
                raise DesignError(
                    f"{name!r} changes between one observer's readings of one item, as in "
                    f"{self.study.row(int(differs.argmax()))}, so they are not replicates. Name "
                    "the column that says which readings go together, such as the visit, in ",
                    Option("paired_by"),
                    ".",
                )
        self.notes.append(replicates_note(self.study))

    def _pairs(self, observers: Ints, covariates: Floats) -> Pairs:
        design = np.hstack([covariates[0], covariates[1][:, self._split]])
        return Pairs(observers, covariates, design)

    def groups(self, at: Mapping[str, Any] | None) -> list[Group]:
        """What to report on: the values in `at`, or else the study and its categorical groups."""
        if at is not None:
            return self._at(at)
        study = self.study
        sizes = np.bincount(self.kind).astype(float)
        groups = [Group("all", self.pairs, sizes)]
        condition = study.formula.condition
        names = [] if condition is None else [condition]
        names += [
            name
            for name in study.formula.covariates
            if name not in self._own
            and (study.frame[name].dtype.kind not in "iuf" or self._is_factor(name))
        ]
        if not names:
            return groups
        which, one = combine([self._codes(name)[self._example] for name in names], len(sizes))
        if len(one) > _MOST_GROUPS:
            text = f"For a row at chosen values of {listing(names)}, use "
            self.notes.append(Note("many_groups", text, Option("at"), "."))
            return groups
        for code, position in enumerate(self._example[one]):
            values = [plain(study.frame[name].iloc[position]) for name in names]
            label: Label = ", ".join(f"{n}={v}" for n, v in zip(names, values, strict=True))
            chosen = which == code
            label = values[0] if names == [condition] else label
            groups.append(Group(label, self.pairs.take(chosen), sizes[chosen]))
        return groups

    def _is_factor(self, name: str) -> bool:
        factors = (factor for term in self.study.formula.fixed for factor in term)
        wrapped = any(name in f.columns and f.code.startswith("C(") for f in factors)
        return wrapped or self.study.frame[name].nunique() == 2

    def _at(self, at: Mapping[str, Any]) -> list[Group]:
        if self._fixed is None:
            raise OptionError(Option("at"), " sets covariates, and the formula has none.")
        profiles = self._fixed.profiles(at)
        if free := [name for name in self._own if name not in at]:
            raise OptionError(
                Option("at"),
                f" must also set {listing(free)}, which differs between the observers.",
            )
        which, one = combine(self.pairs.observers, len(self.pairs.design))
        couples, sizes = self.pairs.observers[:, one], np.bincount(which[self.kind])
        groups = []
        for profile in profiles:
            n_rows, _, width = profile.rows.shape
            size = 2 * n_rows * len(one) * width * len(profiles)
            caps.enforce(size, caps.ARRAY_ELEMENTS // 4, "covariate values by pair of observers")
            covariates = np.array([profile.rows[:, side].reshape(-1, width) for side in couples])
            pairs = self._pairs(np.tile(couples, n_rows), covariates)
            groups.append(Group(profile.label, pairs, np.outer(profile.weights, sizes).ravel()))
        return groups


def _pairs_within(item: Ints, largest: int) -> tuple[Ints, Ints]:
    """The positions of every two entries that are equal, in a sorted array."""
    starts = [np.flatnonzero(item[:-lag] == item[lag:]) for lag in range(1, largest)]
    return np.concatenate(starts), np.concatenate([s + lag for lag, s in enumerate(starts, 1)])
