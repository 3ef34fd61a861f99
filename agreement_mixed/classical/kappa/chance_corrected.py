"""Chance-corrected agreement and its standard error. Arrays only.

Every coefficient is ``1 − observed disagreement / chance disagreement``; they differ in how chance
is defined. The standard error sums each subject's influence, which for two single readings is that
of Fleiss, Cohen and Everitt, and which also holds with gaps, replicates and clustered items.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse, special

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.study.columns import combine

Chance = Literal["cohen", "fleiss", "gwet"]

_BLOCK = 2**21
"""Elements in a working array."""


@dataclass(frozen=True)
class Ratings:
    """R ratings of U items, which belong to n independent subjects.

    `mass` is 1 over the observer's number of readings of the item, so that each observer counts
    once. Where observers are anonymous it is a number of observers, and `observer` is all 0.
    """

    item: Ints
    observer: Ints
    category: Ints
    mass: Floats
    subject: Ints
    """(U,): each item's subject."""
    copies: Floats
    """(n,): how many identical subjects each stands for."""

    @property
    def weights(self) -> Floats:
        """(U,): how many identical items each stands for."""
        return self.copies[self.subject]

    @property
    def panel(self) -> Floats:
        """(U,): the number of observers of each item."""
        return np.rint(np.bincount(self.item, self.mass, len(self.subject)))

    def take(self, keep: Bools | Ints) -> "Ratings":
        """These ratings alone, with their items and subjects renumbered."""
        item, example = combine([self.item[keep]], len(self.item[keep]))
        subject = self.subject[self.item[keep][example]]
        codes, first = combine([subject], len(subject))
        copies = self.copies[subject[first]]
        return Ratings(
            item, self.observer[keep], self.category[keep], self.mass[keep], codes, copies
        )

    def collapsed(self) -> "Ratings":
        """One subject for each pattern of ratings. Needs one item a subject, and no replicates."""
        base = int(self.category.max()) + 2
        if base ** (int(self.observer.max()) + 1) > 2**53:
            return self
        digits = (self.category + 1) * base ** self.observer.astype(np.int64)
        keys = np.bincount(self.item, digits).astype(np.int64)
        pattern, example = combine([keys], len(keys))
        kept = self.take(example[pattern[self.item]] == self.item)
        return replace(kept, copies=np.bincount(pattern)[pattern[np.sort(example)]].astype(float))

    def margins(self, n_observers: int, n_categories: int) -> Floats:
        """(J, C): the items that each observer put in each category."""
        place = self.observer * n_categories + self.category
        mass = self.mass * self.weights[self.item]
        counts = np.bincount(place, mass, n_observers * n_categories)
        return np.asarray(counts, float).reshape(n_observers, -1)


@dataclass(frozen=True)
class Agreement:
    """The two disagreements, the coefficient's standard error and the subjects compared."""

    observed: float
    chance: float
    std_error: float
    n_subjects: int

    @property
    def coefficient(self) -> float:
        """NaN if chance alone would give perfect agreement."""
        return 1 - self.observed / self.chance if self.chance > 0 else np.nan

    def wald_interval(self, level: float) -> tuple[float, float]:
        """The estimate ± z standard errors, not above 1."""
        margin = special.ndtri((1 + level) / 2) * self.std_error
        return self.coefficient - margin, min(self.coefficient + margin, 1.0)

    def wilson_interval(self, level: float) -> tuple[float, float]:
        """Wilson's interval for the observed disagreement, on the coefficient's scale.

        Its sample size is that of a proportion with the coefficient's standard error. With no
        disagreement at all there is no such error, and it is the number of subjects.
        """
        share, size = self.observed, float(self.n_subjects)
        if 0 < share < 1:
            size = share * (1 - share) / (self.std_error * self.chance) ** 2
        pull = special.stdtrit(self.n_subjects - 1, (1 + level) / 2) ** 2 / size
        centre = (share + pull / 2) / (1 + pull)
        margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
        return 1 - (centre + margin) / self.chance, min(1 - (centre - margin) / self.chance, 1.0)


def agreement(ratings: Ratings, distance: Floats, chance: Chance) -> Agreement:
    """Agreement under a symmetric (C, C) `distance`, which is 1 minus the agreement weights."""
    panel, weights = ratings.panel, ratings.weights
    compared = panel > 1
    apart = _pair_sums(ratings.item, ratings, distance)
    if (ratings.mass < 1).any():
        # An observer's readings are not compared with each other.
        cell, example = combine([ratings.item, ratings.observer], len(ratings.item))
        apart -= np.bincount(ratings.item[example], _pair_sums(cell, ratings, distance))
    apart = np.where(apart > 1e-13, apart, 0) / np.maximum(panel * (panel - 1), 1)
    n_items = weights @ compared
    observed = min(float(weights @ apart / n_items), 1.0)
    n_subjects = int(ratings.copies @ (np.bincount(ratings.subject, compared) > 0))

    if chance == "cohen":
        expected, pull = _own_margins(ratings, distance)
    else:
        expected, pull = _pooled_margins(ratings, distance, chance)
    if not expected > 0:
        return Agreement(observed, 0.0, np.nan, n_subjects)
    influence = observed / expected * np.bincount(ratings.item, pull)
    influence -= compared * (apart - observed) / n_items
    error = np.sqrt(ratings.copies @ np.bincount(ratings.subject, influence) ** 2) / expected
    return Agreement(observed, expected, float(error) if error > 1e-13 else 0.0, n_subjects)


def _pair_sums(group: Ints, ratings: Ratings, distance: Floats) -> Floats:
    """The distance summed over the ordered pairs of each group's ratings."""
    shape = (int(group.max()) + 1, len(distance))
    table = sparse.csr_array((ratings.mass, (group, ratings.category)), shape=shape)
    step = _BLOCK // len(distance)
    blocks = (table[start : start + step] for start in range(0, shape[0], step))
    return np.concatenate([np.einsum("ij,ij->i", b @ distance, b.toarray()) for b in blocks])


def _own_margins(ratings: Ratings, distance: Floats) -> tuple[float, Floats]:
    """Cohen's chance disagreement, averaged over pairs, and each rating's pull on it."""
    observer, example = combine([ratings.observer], len(ratings.observer))
    size = len(example)
    counts = replace(ratings, observer=observer).margins(size, len(distance))
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts / totals
    from_others = (shares.sum(axis=0) - shares) @ distance / (size * (size - 1))
    own = (shares * from_others).sum(axis=1, keepdims=True)
    pull = 2 * (from_others - own) / totals
    return float(own.sum()), ratings.mass * pull[observer, ratings.category]


def _pooled_margins(ratings: Ratings, distance: Floats, chance: Chance) -> tuple[float, Floats]:
    """Fleiss's or Gwet's chance disagreement, and each rating's pull on it."""
    size, weights = len(distance), ratings.weights
    part = ratings.mass / ratings.panel[ratings.item] / weights.sum()
    shares = np.bincount(ratings.category, part * weights[ratings.item], size)
    expected: Any
    if chance == "fleiss":
        expected, slope = shares @ distance @ shares, 2 * distance @ shares
    elif size == 1:
        expected, slope = 0.0, np.zeros(1)
    else:
        scale = (1 - distance).sum() / (size * (size - 1))
        expected, slope = 1 - scale * shares @ (1 - shares), 2 * scale * shares
    return float(expected), part * (slope - slope @ shares)[ratings.category]


def posterior_draws(
    concentration: Floats, distance: Floats, n_draws: int, rng: np.random.Generator
) -> Floats:
    """Cohen's kappa in draws from a Dirichlet distribution over the (C, C) table."""
    step = max(_BLOCK // concentration.size, 1)
    draws = []
    for start in range(0, n_draws, step):
        tables = rng.dirichlet(concentration.ravel(), min(step, n_draws - start))
        tables = tables.reshape(-1, *concentration.shape)
        chance = ((tables.sum(axis=2) @ distance) * tables.sum(axis=1)).sum(axis=1)
        draws.append(1 - (tables * distance).sum(axis=(1, 2)) / chance)
    return np.concatenate(draws)
