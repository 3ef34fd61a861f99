"""Ratings as sparse arrays, and the comparisons among them that make the rows of a result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from agreement_mixed import caps
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.classical.kappa.distances import Distance
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.errors import DataWarning, DesignError, FormulaError, warn
from agreement_mixed.inference.units import units_of
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study, build_study
from agreement_mixed.study.columns import combine, encode


@dataclass(frozen=True)
class Ratings:
    """R ratings of U items, which belong to n subjects.

    `mass` is 1 over the observer's number of readings of the item, so that each observer counts
    once. Where observers are anonymous it is a number of observers, and `observer` is all 0.
    """

    item: Ints
    observer: Ints
    category: Ints
    mass: Floats
    subject: Ints
    """(U,): each item's subject."""
    weights: Floats
    """(U,): how many identical subjects' items each stands for."""
    unit: Ints
    """(U,): each item's independent unit: its subject, or that subject's cluster."""

    @cached_property
    def panel(self) -> Floats:
        """(U,): the number of observers of each item."""
        return np.rint(np.bincount(self.item, self.mass, len(self.subject)))

    def take(self, keep: Bools | Ints) -> "Ratings":
        """These ratings alone, with their items renumbered."""
        item, example = combine([self.item[keep]], len(self.item[keep]))
        old = self.item[keep][example]
        by_rating = self.observer[keep], self.category[keep], self.mass[keep]
        return Ratings(item, *by_rating, self.subject[old], self.weights[old], self.unit[old])

    def collapsed(self) -> "Ratings":
        """One item for each pattern of ratings, if the items are independent and unreplicated."""
        base, size = int(self.category.max()) + 2, int(self.observer.max()) + 1
        if size * np.log2(base) > 52 or (self.mass != 1).any() or (self.weights != 1).any():
            return self
        if np.bincount(self.unit).max() > 1:
            return self
        digits = (self.category + 1) * base ** self.observer.astype(np.int64)
        keys = np.bincount(self.item, digits).astype(np.int64)
        pattern, example = combine([keys], len(keys))
        kept = self.take(example[pattern[self.item]] == self.item)
        copies = np.bincount(pattern)[pattern[np.sort(example)]].astype(float)
        return replace(kept, weights=copies, unit=np.arange(len(copies)))

    def margins(self, n_observers: int, n_categories: int) -> Floats:
        """(J, C): the items that each observer put in each category."""
        place = self.observer * n_categories + self.category
        mass = self.mass * self.weights[self.item]
        counts = np.bincount(place, mass, n_observers * n_categories)
        return np.asarray(counts, float).reshape(n_observers, -1)

    def cross_table(self, first: int, second: int, n_categories: int) -> Floats:
        """(C, C): the items by two observers' categories. Replicates share their item."""

        def shares(own: Bools, mass: Floats) -> csr_array:
            place = self.item[own], self.category[own]
            return csr_array((mass[own], place), shape=(len(self.subject), n_categories))

        rows = shares(self.observer == first, self.mass * self.weights[self.item])
        return np.asarray((rows.T @ shares(self.observer == second, self.mass)).toarray())

    def against_others(self, distance: Distance) -> Floats:
        """(R,): each rating's distance, times its mass, summed over its item's other observers."""
        sums = distance(self.item, self.category, self.mass)
        if (self.mass < 1).any():
            cell = combine([self.item, self.observer], len(self.item))[0]
            own = distance(cell, self.category, self.mass)
            sums = np.where(sums - own > 1e-12 * sums, sums - own, 0)
        return self.mass * sums

    def count(self, codes: Ints) -> int:
        """How many subjects, or units, have an item that two observers rated."""
        copies = np.zeros(codes.max() + 1)
        copies[codes[self.panel > 1]] = self.weights[self.panel > 1]
        return int(copies.sum())

    def std_error(self, influence: Floats) -> float:
        """From each item's (U,) influence, summed within the independent units."""
        error = np.sqrt((np.bincount(self.unit, np.sqrt(self.weights) * influence) ** 2).sum())
        return float(error) if error > 1e-13 else 0.0


class Comparison(NamedTuple):
    """Some observers' ratings under each condition. A pair's items are those that both rated."""

    name: str
    is_pair: bool
    ratings: dict[Label, Ratings]


def read_study(
    caller: str, formula: str, data: Any, *, paired_by: str | None, **options: Any
) -> Study:
    """The study of a table of ratings, by any number of observers."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"{caller} takes a formula such as 'rating ~ observer | subject', then the ratings. "
            "For a table of counts, use am.kappa_from_table."
        )
    advice = "For a row per level use condition=; for covariates, am.agreement_regression."
    occasion = None if paired_by == options["condition"] else paired_by
    study = build_study(
        formula, data, occasion=occasion, random_observers=True, scale="labels", **options
    )
    require_plain(study.formula, caller, advice)
    study.require_comparison(clusters=True, random_observers=True)
    return study


def number_items(study: Study) -> tuple[Ints, Ints]:
    """Each reading's item (what the observers are compared on), and one reading of each item."""
    keys = [study.subject, study.condition]
    if study.formula.occasion is not None:
        keys.append(encode(study.frame[study.formula.occasion])[0])
    return combine(keys, len(study.y))


def replicates_note(study: Study) -> Note:
    """What was done with an observer's several readings of one item."""
    return Note(
        "replicates_compared",
        f"Some observers rated a {study.formula.subject!r} more than once. These were taken as "
        "replicates: each was compared with every rating by the other observers, and each observer "
        "counts equally. If they are different items or occasions, name that column in ",
        Option("paired_by"),
        ".",
    )


def study_ratings(study: Study, category: Ints) -> tuple[Ratings, list[Note]]:
    """The study's ratings, given each one's category; and how its design was taken."""
    item, example = number_items(study)
    pooled = study.formula.occasion is not None
    cell = combine([item, study.observer], len(item))[0] if pooled else study.filled[0]
    subject, units = study.subject[example], units_of(study)
    mass, weights = 1 / np.bincount(cell)[cell], np.ones(len(example))
    ratings = Ratings(
        item, study.observer, category, mass, subject, weights, units.of_subject[subject]
    )
    formula, notes = study.formula, list(study.notes)
    if (mass < 1).any():
        notes.append(replicates_note(study))
    if (groups := _count_groups(study)) > 1:
        text = (
            f"The observers in {formula.observer!r} form {groups:,} groups that share no subject. "
            "The result is the agreement within groups: it cannot show whether the groups agree, "
            "and a difference between their standards would raise it."
        )
        notes.append(Note("uncompared_pairs", text))
    if pooled:
        text = (
            f"Ratings were compared within each {formula.occasion!r}, and pooled. The interval "
            f"allows for the items of one {formula.subject!r} being alike."
        )
        notes.append(Note("items_pooled", text, minor=True))
    if units.notes:
        text = (
            f"{len(study.clusters)} clusters in {formula.cluster!r} are too few to show how "
            "clusters vary. The interval is for these clusters, not for others like them."
        )
        notes.append(Note("few_clusters", text))
    return ratings, notes


def _count_groups(study: Study) -> int:
    """Of observers linked by subjects. `Study.groups` would take a table of all their pairs."""
    size, one = len(study.observers), np.empty(len(study.subjects), np.intp)
    one[study.subject] = study.observer
    links = np.ones(len(study.y), bool), (one[study.subject], study.observer)
    labels = connected_components(csr_array(links, shape=(size, size)), directed=False)[1]
    return int((np.bincount(labels) > 1).sum())


def comparison_name(observers: Sequence[Label]) -> str:
    """``J vs S``, ``J, R, S``, or a count where a list would be long."""
    if len(observers) > 6:
        return f"all {len(observers):,} observers"
    return (" vs " if len(observers) == 2 else ", ").join(map(str, observers))


def _groups(study: Study, pairwise: bool, overall: bool) -> Iterator[tuple[tuple[int, ...], Ints]]:
    """The observers of each comparison, and the positions of their ratings."""
    size = len(study.observers)
    if overall or size == 2:
        yield tuple(range(size)), np.arange(len(study.y))
    if size > 2 and (pairwise or not overall):
        what = f"observers in {study.formula.observer!r} for a row for each pair"
        caps.enforce(size, caps.OBSERVERS, what, "Choose some with ", Option("observers"), ".")
        own = [np.flatnonzero(study.observer == code) for code in range(size)]
        for first, second in combinations(range(size), 2):
            yield (first, second), np.concatenate([own[first], own[second]])


def comparisons(
    study: Study, ratings: Ratings, *, pairwise: bool, overall: bool = True, singles: bool = True
) -> tuple[list[Comparison], list[Note]]:
    """The rows to estimate, and what they leave out.

    With `singles`, the overall row keeps the items that one observer rated, for its margins.
    """
    found, few, lonely, unpaired = [], [], 0, 0
    for group, rows in _groups(study, pairwise, overall):
        name, is_pair = comparison_name([study.observers[c] for c in group]), len(group) == 2
        own = {}
        for code, condition in enumerate(study.conditions):
            chosen = rows[study.condition[rows] == code]
            whole = len(chosen) == len(study.y)
            part = ratings if whole or not len(chosen) else ratings.take(chosen)
            if not len(chosen) or part.count(part.unit) < 2:
                few.append(name if condition is None else f"{name} ({condition})")
                continue
            alone = int((part.panel == 1).sum())
            if is_pair and len(study.observers) > 2:
                unpaired += alone
            else:
                lonely += alone
            keep = not alone or (singles and not is_pair)
            own[condition] = part if keep else part.take(part.panel[part.item] > 1)
        if own:
            found.append(Comparison(name, is_pair, own))
    message = f"Fewer than two subjects can be compared for {listing(few)}."
    if not found:
        raise DesignError(f"{message} Check that the observers' ratings are labelled alike.")
    notes = []
    if few:
        text = f"{message} Those rows were left out."
        notes.append(warn(Note("uncompared_pairs", text, category=DataWarning)))
    if lonely:
        items = counted(lonely, "item")
        text = f"Left out {items} that only one observer rated."
        if len(study.observers) == 2:
            text = f"Left out {items} that only one of the two rated."
        elif singles:
            text = f"Only the margins use the {items} that one observer rated."
        notes.append(Note("single_ratings", text))
    if unpaired:
        text = "Each pair's row uses the items that both observers rated."
        notes.append(Note("pairs_differ", text, minor=True))
    if overall and not pairwise and 2 < len(study.observers) <= caps.OBSERVERS:
        notes.append(
            Note(
                "pairwise_offered",
                "For each pair of observers as well, use ",
                Option("pairwise", True),
                ".",
                minor=True,
            )
        )
    return found, notes
