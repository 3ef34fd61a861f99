"""The samples on which several checks work."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import stdtr

from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.study import Study

LEVEL = 0.01
"""Each check's false-alarm rate, shared among its tests."""
FEWEST = 8
"""A sample smaller than this is not tested."""


@dataclass(frozen=True, eq=False)
class Differences:
    """Two observers' differences in mean reading under one condition, less their average."""

    pair: str
    condition: Label
    name: str
    """The pair and the condition, for a message."""
    subjects: Ints
    values: Floats
    level: Floats
    """Each subject's mean over the two observers."""
    error: Floats
    """The variance that replication error adds to each value; 0 where that is unknown."""


def is_measurement(study: Study) -> bool:
    """Whether the readings have a scale on which spread and tails mean something."""
    return not study.nominal and not study.is_binary


def differences(study: Study) -> Iterator[Differences]:
    """A sample for each condition and pair of observers with enough subjects."""
    (means, squares), counts = study.moments, study.counts
    variances = squares.sum(axis=(0, 1)) / np.maximum(np.maximum(counts - 1, 0).sum(axis=(0, 1)), 1)
    for h, condition in enumerate(study.conditions):
        for j, k in combinations(range(len(study.observers)), 2):
            both = np.flatnonzero(counts[:, h, j] * counts[:, h, k])
            if len(both) >= FEWEST:
                pair = name = f"{study.observers[j]} and {study.observers[k]}"
                name += "" if condition is None else f" ({study.formula.condition} {condition})"
                one, other = means[both, h, j], means[both, h, k]
                error = variances[j] / counts[both, h, j] + variances[k] / counts[both, h, k]
                yield Differences(
                    pair,
                    condition,
                    name,
                    both,
                    one - other - (one - other).mean(),
                    (one + other) / 2,
                    error,
                )


def is_flat(values: Floats, study: Study) -> bool:
    """Whether values in the readings' units vary by no more than rounding."""
    return bool(np.ptp(values) <= 1e-14 * np.abs(study.y).max())


def t_pvalue(values: np.ndarray) -> float:
    """The two-sided p-value of a t test that independent values have mean zero."""
    error = values.std(ddof=1) / np.sqrt(len(values))
    if error == 0:
        return float(values.mean() == 0)
    return float(2 * stdtr(len(values) - 1, -abs(values.mean()) / error))


def joined(phrases: list[str], most: int = 4) -> str:
    """Phrases in a sentence, cut short."""
    more = f"; and {len(phrases) - most} more" if len(phrases) > most else ""
    return "; ".join(phrases[:most]) + more
