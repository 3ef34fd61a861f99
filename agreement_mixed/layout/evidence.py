"""What the numbers say about a table's layout. Everything here works on plain arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.io.summaries import last_digit
from agreement_mixed.study.columns import combine

FEWEST = 8
"""Rows below which a correlation says nothing."""


def joint(*columns: Ints) -> Ints:
    """A code from 0 for each combination of the columns' codes, which may be −1."""
    return combine([codes + 1 for codes in columns], len(columns[0]))[0]


def n_levels(codes: Ints) -> int:
    """How many values there are, in codes that `joint` gave."""
    return int(codes.max(initial=-1)) + 1


def variety(group: Ints, codes: Ints) -> Ints:
    """For each row, how many different `codes` its group has."""
    _, example = combine([group, codes + 1], len(group))
    return np.bincount(group[example])[group]


def order_within(group: Ints, values: np.ndarray | None = None) -> Ints:
    """Each row's place in its group, from 0: by position, or by the rank of its value."""
    if values is None:
        return np.asarray(pd.Series(group).groupby(group).cumcount())
    return np.asarray(pd.Series(values).groupby(group).rank(method="dense").fillna(1) - 1, int)


def is_even(codes: Ints) -> bool:
    """Whether the labels each have several rows, and about as many as each other."""
    sizes = np.bincount(codes[codes >= 0])
    return bool(sizes.var() < 0.25 * sizes.mean() and np.median(sizes) > 1)


def is_planned(subject: Ints, codes: Ints) -> bool:
    """Whether labels are shared out among each subject's rows more evenly than by chance."""
    codes = joint(codes)
    rows, per_subject, per_label = len(codes), np.bincount(subject), np.bincount(codes)
    freedom = (len(per_subject) - 1) * (len(per_label) - 1)
    if freedom < 1 or rows == len(per_subject):
        return False
    cell, example = combine([subject, codes], rows)
    counts = np.bincount(cell)
    expected = per_subject[subject[example]] * per_label[codes[example]] / rows
    return bool((counts**2 / expected).sum() - rows < (0.5 if freedom > 12 else 0.2) * freedom)


def never_repeats(subject: Ints, codes: Ints) -> bool:
    """Whether no subject has a label twice, though by chance several would."""
    sizes, shares = np.bincount(subject), np.bincount(codes + 1) / len(codes)
    expected = (sizes * (sizes - 1) / 2).sum() * (shares**2).sum()
    return bool(expected >= 5 and n_levels(joint(subject, codes)) == len(codes))


def _means(group: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(group, values) / np.maximum(np.bincount(group), 1))


def _ranks(values: Floats, group: Ints) -> Floats:
    """Ranks within large groups, so that neither an outlier nor another analyte's scale counts."""
    if 6 * n_levels(group) > len(group):
        group = np.zeros_like(group)
    ranks = pd.Series(values).groupby(group).rank().to_numpy()
    return np.asarray((ranks - 0.5) / np.bincount(group)[group])


def follows(subject: Ints, values: Floats) -> bool:
    """Whether a subject's values resemble each other, as readings of it do."""
    known = ~np.isnan(values)
    group = joint(subject[known])
    size, groups = len(group), n_levels(group)
    if not 1 < groups < size:
        return False
    ranks = _ranks(values[known], np.zeros_like(group))
    within = ((ranks - _means(group, ranks)[group]) ** 2).sum() / (size - groups)
    return bool(within < min(0.7, 1 - 2 / np.sqrt(size - groups + 4)) * ranks.var(ddof=1))


def divides(group: Ints, values: Floats) -> bool:
    """Whether groups of values hardly overlap, as those of different analytes do."""
    ranks = _ranks(values, np.zeros_like(group))
    return bool((ranks - _means(group, ranks)[group]).var() < 0.5 * ranks.var())


def gaps_between(group: Ints, values: Floats) -> Bools:
    """Whether a clear gap parts each group's values from the next one's, as on no one scale."""
    found = pd.Series(values).groupby(group).agg(["min", "max", "std"]).sort_values("min")
    low, high, spread = found.to_numpy().T
    gaps = low[1:] - np.maximum.accumulate(high)[:-1]
    return np.asarray(gaps > 2 * np.minimum(spread[1:], spread[:-1]))


class Likeness(NamedTuple):
    """How the readings at a factor's levels compare, over the `size` units that have several."""

    correlation: float
    gap: float
    """The typical difference between two levels' means, in SDs within a level."""
    size: int

    @property
    def distance(self) -> float:
        """0 for levels that look like readings of one quantity, and up to 6 for others."""
        weak = np.clip(5 * (0.5 - self.correlation), 0, 2.5) * (self.size >= FEWEST)
        return float(min(max(3 * (self.gap - 0.8), 0) + weak, 6))


def _likeness(values: Floats, unit: Ints, level: Ints) -> Likeness:
    cell, example = combine([unit, level], len(unit))
    means, unit, level = _means(cell, values), unit[example], joint(level[example])
    centres, sizes = _means(level, means), np.bincount(level)
    large = sizes >= 3
    centred = means - np.where(large, centres, means.mean())[level]
    variance = float((centred**2).sum() / max(len(means) - len(sizes), 1))
    counts = np.bincount(unit)
    if variance < 1e-12 or large.sum() < 2 or counts.max() < 2:
        return Likeness(0.5, 0, 0)
    pairs = (counts * (counts - 1)).sum()
    products = (np.bincount(unit, centred) ** 2 - np.bincount(unit, centred**2)).sum()
    correlation = products / max(((counts[unit] - 1) * centred**2).sum(), 1e-12 * pairs)
    # Levels are compared within units, since each may have had units of its own.
    shifts = _means(level, means - _means(unit, means)[unit])
    gap = np.sqrt(2 * shifts[large].var(ddof=1) / variance)
    return Likeness(float(correlation), float(gap), int((counts > 1).sum()))


def _crossed(subject: Ints, factors: list[Ints], others: list[Ints]) -> Ints:
    """The combinations of those `others` within which each of the `factors` still varies."""
    kept = np.zeros_like(subject)
    before = [(variety(subject, factor) > 1).sum() for factor in factors]
    for other in others:
        unit = joint(subject, kept, other)
        if all(2 * (variety(unit, f) > 1).sum() > n for f, n in zip(factors, before, strict=True)):
            kept = joint(kept, other)
    return kept


def compare(values: Floats, subject: Ints, factor: Ints, others: list[Ints]) -> Likeness:
    """The likeness of a factor's levels, with all else equal."""
    rest = _crossed(subject, [factor], others)
    return _likeness(_ranks(values, rest), joint(subject, rest), factor)


def is_linked(
    values: Floats, subject: Ints, factor: Ints, observer: Ints, others: list[Ints]
) -> bool | None:
    """Whether the observers see the same changes from level to level. None if it is unclear."""
    rest = _crossed(subject, [factor, observer], others)
    series, ranks = joint(subject, rest, observer), _ranks(values, rest)
    use = variety(series, factor) > 1
    if not use.any():
        return None
    changes = (ranks - _means(series, ranks)[series])[use]
    found = _likeness(changes, joint(subject, rest, factor)[use], observer[use])
    freedom = max(found.size - n_levels(joint(subject[use], rest[use])) - 1, 0)
    strength = np.arctanh(np.clip(found.correlation, -0.999, 0.999))
    if found.correlation > 0.25 and strength * np.sqrt(freedom) > 2.5:
        return True
    return False if (0.6 - strength) * np.sqrt(freedom) > 2 else None


def same_scale(block: Floats) -> Bools:
    """Which pairs of columns have a like centre and spread."""
    frame = pd.DataFrame(block)
    inner = frame.clip(frame.quantile(0.05), frame.quantile(0.95), axis=1)
    centre, spread = inner.mean().to_numpy(), inner.std().fillna(0).to_numpy()
    wider, narrower = np.maximum.outer(spread, spread), np.minimum.outer(spread, spread)
    coarse = (frame.nunique() <= 7).to_numpy()
    alike = (wider <= 3 * narrower) | np.logical_and.outer(coarse, coarse)
    return np.asarray(alike & (np.abs(np.subtract.outer(centre, centre)) <= 1.5 * wider))


def correlations(block: Floats, subject: Ints) -> Floats:
    """Rank correlations of the columns, by row or else by subject; NaN where too few pair up."""
    frame = pd.DataFrame(block).rank()
    found = frame.corr(min_periods=FEWEST)
    if found.isna().any(axis=None):
        found = found.fillna(frame.groupby(subject).mean().corr(min_periods=FEWEST))
    return np.asarray(found)


def label_agreement(block: np.ndarray) -> tuple[Bools, Floats]:
    """Which pairs of columns of text draw on the same labels, and their kappas."""
    codes = pd.factorize(block.ravel())[0].reshape(block.shape)
    filled, width = block != "", block.shape[1]
    counts = [np.bincount(codes[filled[:, j], j], minlength=codes.max() + 1) for j in range(width)]
    shares = np.array([count / count.sum() for count in counts])
    overlap, chance = shares @ (shares > 0).T, shares @ shares.T
    both = filled.T.astype(float) @ filled
    equal = np.array([((codes == codes[:, [j]]) & filled).sum(axis=0) for j in range(width)])
    kappa = (equal / np.maximum(both, 1) - chance) / np.maximum(1 - chance, 1e-9)
    return np.minimum(overlap, overlap.T) > 0.3, np.where(both >= FEWEST, kappa, np.nan)


def computed(block: Floats) -> list[int]:
    """The columns that are the mean, sum, best or difference of earlier ones, or a copy of one."""
    block = block[~np.isnan(block).any(axis=1)][:500]
    if len(block) < FEWEST or block.shape[1] > 40:
        return []
    found: list[int] = []
    for place in range(2, block.shape[1]):
        own, rounding = block[:, [place]], 0.501 * last_digit(block[:, place]).min()
        earlier = block[:, [j for j in range(place) if j not in found]]
        first, second = np.triu_indices(earlier.shape[1], 1)
        sums = np.cumsum(np.pad(earlier, ((0, 0), (1, 0))), axis=1)
        gaps, pairs = earlier[:, first] - earlier[:, second], earlier[:, first] + earlier[:, second]
        totals = sums[:, second + 1] - sums[:, first]
        with np.errstate(all="ignore"):
            share = 200 * gaps / pairs
        results = [totals / (second - first + 1), totals, pairs / 2, gaps, -gaps, abs(gaps)]
        runs = [earlier[:, start:] for start in range(earlier.shape[1] - 1)]
        # The best of the last few trials; among coarse grades, a rater may match that by chance.
        picked = len(np.unique(own)) > 7 and any(
            (own[:, 0] == pick(run, axis=1)).all() and not (own == run).all(axis=0).any()
            for run in runs[-5:]
            for pick in (np.max, np.min, np.median)
        )
        # Where the columns hardly differ, a third reading would equal their mean as well.
        telling = gaps.std(axis=0) > 3 * rounding
        fits = [(abs(own - r) <= rounding).all(axis=0) & telling for r in (*results, share, -share)]
        copied = len(np.unique(own)) >= 20 and (own == earlier).all(axis=0).any()
        found += [place] * bool(np.any(fits) or copied or picked)
    return found
