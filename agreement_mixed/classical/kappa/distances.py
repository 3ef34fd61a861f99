"""How far each rating is from the others in its group, in time that grows with the ratings."""

from collections.abc import Callable

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.study.columns import combine

Distance = Callable[[Ints, Ints, Floats], Floats]
"""From each rating's group, category and mass, to Σ mass × distance over the rating's group."""

_STEP = 0.3
"""Of the trapezoid rule in `relative`, whose error is then about 1e-12."""


def mismatch(group: Ints, category: Ints, mass: Floats) -> Floats:
    """1 between different categories."""
    cell = combine([group, category], len(group))[0]
    return np.asarray(np.bincount(group, mass)[group] - np.bincount(cell, mass)[cell], float)


def tabled(table: Floats, group: Ints, category: Ints, mass: Floats) -> Floats:
    """The distances in a (C, C) table."""
    result = np.zeros(len(group))
    for code in np.flatnonzero(np.bincount(category)):
        own = category == code
        result[own] = np.bincount(group, mass * table[code, category])[group[own]]
    return result


def squared(scores: Floats, group: Ints, category: Ints, mass: Floats) -> Floats:
    """The squared difference of the categories' scores."""
    total, gaps = centred(scores[category], group, mass)
    return np.asarray(total * gaps**2 + np.bincount(group, mass * gaps**2)[group])


def relative(scores: Floats, group: Ints, category: Ints, mass: Floats) -> Floats:
    """((a − b) / (a + b))², for scores of 0 or more.

    Since 1 / (a + b)² = ∫ t exp(−ta) exp(−tb) dt, it is a sum of weighted squared differences.
    """
    cell, example = combine([group, category], len(group))
    group, category, mass = group[example], category[example], np.bincount(cell, mass).astype(float)
    result, above = np.zeros(len(example)), scores[scores > 0]
    if len(above):
        for t in np.exp(np.arange(-np.log(above.max()) - 15, 4 - np.log(above.min()), _STEP)):
            scaled = np.minimum(t * scores, 700)
            decay = np.exp(-scaled)[category]
            result += _STEP * decay * squared(scaled, group, category, mass * decay)
    return result[cell]


def centred(values: Floats, group: Ints, mass: Floats) -> tuple[Floats, Floats]:
    """For each value: its group's mass, and its distance from the group's mean."""
    anchor = np.zeros(group.max() + 1)
    anchor[group] = values
    offsets = values - anchor[group]  # So that equal values give exactly zero.
    total = np.bincount(group, mass)[group]
    return total.astype(float), offsets - np.bincount(group, mass * offsets)[group] / total
