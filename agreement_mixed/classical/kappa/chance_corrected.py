"""Chance-corrected agreement and its standard error. Arrays only.

Every coefficient is ``1 − observed disagreement / chance disagreement``; they differ in how chance
is defined. The standard error sums each subject's influence, which for two single readings is that
of Fleiss, Cohen and Everitt, and which also holds with gaps, replicates and clustered items.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from agreement_mixed._typing import Floats
from agreement_mixed.classical.kappa import distances
from agreement_mixed.classical.kappa.ratings import Ratings
from agreement_mixed.study.columns import combine

Chance = Literal["cohen", "fleiss", "gwet", "brennan_prediger"]
Level = Literal["nominal", "ordinal", "interval", "ratio"]

_BLOCK = 2**21
"""Elements in a working array."""


class Terms(NamedTuple):
    """The observed and the chance disagreement, and their (2, U) slopes in each item's weight."""

    observed: float
    chance: float
    slopes: Floats
    largest: float = 1.0
    """The distance between two ratings that disagree fully."""


@dataclass(frozen=True)
class Agreement:
    """The two disagreements, the coefficient's standard error and the subjects compared."""

    observed: float
    chance: float
    std_error: float
    n_subjects: int
    specific: Floats | None = None
    """(C, 4): the agreement on each category, its standard error and its limits."""

    @classmethod
    def of(cls, terms: Terms, ratings: Ratings) -> "Agreement":
        """With the standard error that these ratings give."""
        observed, chance, error = terms.observed, terms.chance, np.nan
        if chance > 0:
            error = ratings.std_error(np.array([-1, observed / chance]) @ terms.slopes / chance)
        return cls(observed, max(chance, 0.0), error, ratings.count(ratings.subject))

    @property
    def coefficient(self) -> float:
        """NaN if chance alone would give perfect agreement."""
        return 1 - self.observed / self.chance if self.chance > 0 else np.nan

    def wald_interval(self, level: float) -> tuple[float, float]:
        """The estimate ± z standard errors, not above 1; NaN if the error is zero."""
        margin = special.ndtri((1 + level) / 2) * (self.std_error or np.nan)
        return self.coefficient - margin, min(self.coefficient + margin, 1.0)

    def wilson_interval(self, level: float, n_units: int, largest: float) -> tuple[float, float]:
        """Wilson's interval for the observed disagreement, on the coefficient's scale."""
        if not self.chance > 0:
            return np.nan, np.nan
        chance = self.chance / largest
        low, high = wilson(self.observed / largest, self.std_error * chance, n_units, level)
        return float(1 - high / chance), float(min(1 - low / chance, 1.0))


def jackknife_interval(terms: Terms, ratings: Ratings, level: float) -> tuple[float, float]:
    """A t interval on Fisher's z scale, with the jackknife's error; NaN if a unit cannot be spared.

    Heavy tails make that error uncertain, so its degrees of freedom come from the kurtosis.
    """
    copies = np.zeros(ratings.unit.max() + 1)
    copies[ratings.unit] = ratings.weights
    n, panel = copies.sum(), np.average(ratings.panel, weights=ratings.weights)
    observed, chance = (
        np.append(value - np.bincount(ratings.unit, slopes) * n / (n - 1), value)
        for value, slopes in zip(terms[:2], terms.slopes, strict=True)
    )
    with np.errstate(all="ignore"):
        ratio = np.where(observed > 1e-9 * terms.observed, observed / chance, np.nan)
        z = np.log(ratio) - np.log(panel - (panel - 1) * ratio)
        squares = (z[:-1] - copies @ z[:-1] / n) ** 2
        spread = copies @ squares**2 / (copies @ squares) ** 2 - 1 / n
        df = 2 / np.maximum(spread, 2 / (n - 1))
        margin = special.stdtrit(df, (1 + level) / 2) * np.sqrt(copies @ squares * (n - 1) / n)
        low, high = 1 - panel / (np.exp(-z[-1] + np.array([-margin, margin])) + panel - 1)
    return (float(low), float(high)) if margin > 1e-9 else (np.nan, np.nan)


def wilson(share: Any, error: Any, n_units: Any, level: float) -> tuple[Any, Any]:
    """Wilson's limits for a share, at the sample size of a proportion with this standard error.

    A share of 0 or 1 has no such error, and its size is `n_units`.
    """
    with np.errstate(all="ignore"):
        inside = np.divide(share * (1 - share), np.where(error > 0, error, np.nan) ** 2)
        size = np.where((share == 0) | (share == 1), n_units, inside)
        pull = special.stdtrit(n_units - 1, (1 + level) / 2) ** 2 / size
        centre = (share + pull / 2) / (1 + pull)
        margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.maximum(centre - margin, 0), np.minimum(centre + margin, 1)


def kappa_terms(ratings: Ratings, distance: Floats, chance: Chance) -> Terms:
    """Under a symmetric (C, C) `distance`, which is 1 minus the agreement weights."""
    panel, weights = ratings.panel, ratings.weights
    unweighted = distance.sum() == distance.size - len(distance)
    measure = distances.mismatch if unweighted else partial(distances.tabled, distance)
    pairs = np.maximum(panel * (panel - 1), 1)
    apart = np.bincount(ratings.item, ratings.against_others(measure)) / pairs
    n_items = weights @ (panel > 1)
    observed = min(float(weights @ apart / n_items), 1.0)
    if chance == "cohen":
        expected, pull = _own_margins(ratings, distance)
    else:
        expected, pull = _pooled_margins(ratings, distance, chance)
    slopes = [(panel > 1) * (apart - observed) / n_items, np.bincount(ratings.item, pull)]
    return Terms(observed, expected, np.array(slopes))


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
    """The chance disagreement of the other definitions, and each rating's pull on it."""
    size, weights = len(distance), ratings.weights
    part = ratings.mass / ratings.panel[ratings.item] / weights.sum()
    shares = np.bincount(ratings.category, part * weights[ratings.item], size)
    expected: Any
    if chance == "fleiss":
        expected, slope = shares @ distance @ shares, 2 * distance @ shares
    elif chance == "brennan_prediger" or size == 1:
        expected, slope = distance.mean(), np.zeros(size)
    else:
        scale = (1 - distance).sum() / (size * (size - 1))
        expected, slope = 1 - scale * shares @ (1 - shares), 2 * scale * shares
    return float(expected), part * (slope - slope @ shares)[ratings.category]


def alpha_terms(ratings: Ratings, scores: Floats, level: Level) -> Terms:
    """Krippendorff's, for items that all have two observers. `scores` rise with the category."""
    item, category, mass, panel = ratings.item, ratings.category, ratings.mass, ratings.panel
    weights = ratings.weights[item]
    counts = np.bincount(category, mass * weights, len(scores)).astype(float)
    total, used = counts.sum(), np.flatnonzero(counts)
    if level == "ordinal":
        scores = np.cumsum(counts) - counts / 2
    measure: distances.Distance = distances.mismatch
    if level != "nominal":
        measure = partial(distances.relative if level == "ratio" else distances.squared, scores)
    apart = np.bincount(item, ratings.against_others(measure)) / (panel - 1)
    observed = ratings.weights @ apart / total
    from_all = np.zeros(len(scores))
    from_all[used] = measure(0 * used, used, counts[used]) / (total - 1)
    chance = counts @ from_all / total
    to_chance = np.bincount(item, mass * 2 * (from_all[category] - chance))
    slopes = np.array([apart - observed * panel, to_chance]) / total
    if level == "ordinal":
        slopes += _through_ranks(ratings, scores, counts)
    ends = used[[0, -1]]
    largest = measure(np.zeros(2, np.intp), ends, np.ones(2))[0]
    return Terms(min(float(observed), largest), float(chance), slopes, float(largest))


def _through_ranks(ratings: Ratings, ranks: Floats, counts: Floats) -> Floats:
    """(2, U): what an item does to the two disagreements by moving the midranks."""
    item, category, mass, total = ratings.item, ratings.category, ratings.mass, counts.sum()
    cell = combine([item, ratings.observer], len(item))[0]
    (panel, gaps), (_, own) = (distances.centred(ranks[category], g, mass) for g in (item, cell))
    pull = 4 * mass * ratings.weights[item] * (panel * gaps - own) / (panel - 1) / total
    by_rank = np.array(
        [np.bincount(category, pull, len(ranks)), 4 * counts * (ranks - total / 2) / (total - 1)]
    )
    by_count = by_rank[:, ::-1].cumsum(axis=1)[:, ::-1] - by_rank / 2
    by_count -= (by_count @ counts / total)[:, None]
    return np.array([np.bincount(item, mass * row[category]) for row in by_count])


def specific_agreement(ratings: Ratings, n_categories: int, level: float) -> Floats:
    """(C, 4): how often another observer agrees with a rating in each category, and its interval.

    With two categories these are the positive and the negative agreement.
    """
    item, category = ratings.item, ratings.category
    weights = ratings.weights[item]
    apart = ratings.against_others(distances.mismatch)
    pairs = ratings.mass * (ratings.panel[item] - 1)
    cell, example = combine([ratings.unit[item], category], len(item))

    def by_category(values: Any) -> Any:
        return np.bincount(category[example], values, n_categories)

    with np.errstate(invalid="ignore"):
        total = by_category(np.bincount(cell, weights * pairs))
        share = np.minimum(by_category(np.bincount(cell, weights * apart)) / total, 1)
        pulls = np.bincount(cell, np.sqrt(weights) * (apart - share[category] * pairs))
        error = np.sqrt(by_category(pulls**2)) / total
    n_units = by_category(weights[example] * (np.bincount(cell, pairs) > 0))
    low, high = wilson(share, np.where(error > 1e-13, error, 0), n_units, level)
    return np.column_stack([1 - share, error, 1 - high, 1 - low])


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
