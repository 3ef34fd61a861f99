"""The samples on which the checks work, and the tests that they share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtr

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.notes import Note, Part
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine
from agreement_mixed.study.study import group_centred, group_moments

LEVEL = 0.01
"""Each check's false-alarm rate, shared among its tests."""
FEWEST = 8
"""A sample smaller than this is not tested."""
SMALLEST_CORRELATION = 0.15
"""A weaker one does not matter, however significant."""
MOST_OBSERVERS = 12
"""Of more, each is checked against all the others, not pair by pair."""


@dataclass(frozen=True, eq=False)
class Differences:
    """One observer against another, or against all the others, where both read a subject.

    Each array has an entry for each subject under each condition. `values` and `level` are
    centred within the conditions.
    """

    name: str
    observers: tuple[int, ...]
    """Two codes, or one if it stands against the rest."""
    subject: Ints
    condition: Ints
    values: Floats
    """The differences in mean reading."""
    level: Floats
    """The mean of the two sides."""
    errors: tuple[Floats, Floats]
    """The variance that replication error adds to each side; NaN where that is unknown."""
    noise: Floats
    """The relative SD of each value, given how many readings are behind it."""
    outside: Floats | None
    """The level by other observers, if some read each of these subjects."""

    @property
    def error(self) -> Floats:
        """The known variance that replication error adds to each value."""
        return np.asarray(np.nan_to_num(self.errors).sum(axis=0))


class Cells:
    """A study's readings, reduced to each subject, condition and observer that has some.

    `condition` gives other codes to take as the conditions, such as those of the occasions.
    """

    def __init__(self, study: Study, condition: Ints | None = None) -> None:
        self.study = study
        condition = study.condition if condition is None else condition
        keys = [study.subject, condition, study.observer]
        self.of_reading, example = combine(keys, len(study.y))
        self.subject, self.condition, self.observer = (key[example] for key in keys)
        self.count = np.bincount(self.of_reading)
        self.mean, self.squares = group_moments(study.y, self.of_reading, self.count)
        self.variance = np.where(self.count > 1, self.squares, np.nan) / np.maximum(
            self.count - 1, 1
        )
        order = np.argsort(self.observer, kind="stable")
        self.by_observer = np.split(order, np.cumsum(np.bincount(self.observer))[:-1])
        self.measured = study.kind == "continuous" and not study.is_binary
        """Whether the readings have a scale on which spread and tails mean something."""
        self.unit: Ints = np.arange(len(study.subjects))
        """(n,): what is independent: each subject's cluster, if there are enough of them."""
        if study.cluster is not None and len(study.clusters) >= FEWEST:
            self.unit = study.cluster

    @property
    def deviations(self) -> Floats:
        """(N,): each reading less the mean of its replicates."""
        return np.asarray(self.study.y - self.mean[self.of_reading])

    def is_flat(self, values: Floats) -> bool:
        """Whether values in the readings' units vary by no more than rounding."""
        return bool(np.ptp(values) <= 1e-13 * self._largest)

    @cached_property
    def _largest(self) -> float:
        return float(np.abs(self.study.y).max())

    def totals(self, subject: Ints, values: Any) -> Floats:
        """The sum of the values in each independent unit that has any."""
        unit = self.unit[subject]
        return np.asarray(np.bincount(unit, values)[np.bincount(unit) > 0])

    def named(self, observer: int) -> str:
        """An observer, for a message."""
        label = self.study.observers[observer]
        return label if isinstance(label, str) else f"{self.study.formula.observer} {label}"

    @cached_property
    def differences(self) -> list[Differences]:
        """A sample for each pair of observers with enough subjects; of many, for each observer."""
        return [s for s in self.series(centred=True) if len(np.unique(s.subject)) >= FEWEST]

    def series(self, *, centred: bool) -> Iterator[Differences]:
        """The same samples, however small. Unless `centred`, the conditions share one mean."""
        meeting = combine([self.subject, self.condition], len(self.count))[0]
        with np.errstate(invalid="ignore"):
            pooled = np.bincount(self.observer, self.squares) / np.bincount(
                self.observer, self.count - 1
            )
        error = np.where(self.count > 1, self.variance, pooled[self.observer]) / self.count
        # Observers' own biases would be noise in a mean over whichever of them were present.
        offset = self.mean - group_centred(self.mean, meeting)
        offset = np.bincount(self.observer, self.mean - offset) / np.bincount(self.observer)
        level = self.mean - offset[self.observer]
        usual = np.nan_to_num(pooled)[self.observer] / self.count
        size, total, summed = (np.bincount(meeting, v)[meeting] for v in (None, level, error))

        def sample(
            own: Ints, other: Floats, noise: Floats, share: Any = 1, **rest: Any
        ) -> Differences:
            condition, first = self.condition[own], level[own]
            values, middle = (
                group_centred(v, condition * centred) for v in (first - other, (first + other) / 2)
            )
            noise = np.sqrt(max(values.var() - noise.mean(), 0) * share + noise + 1e-300)
            return Differences(
                noise=noise / noise.mean(),
                subject=self.subject[own],
                condition=condition,
                values=values,
                level=middle,
                **rest,
            )

        if len(self.by_observer) > MOST_OBSERVERS:
            for j, own in enumerate(self.by_observer):
                if len(own := own[size[own] > 1]):
                    others = size[own] - 1
                    mean = (total[own] - level[own]) / others
                    yield sample(
                        own,
                        mean,
                        usual[own],
                        (1 + 1 / others) / np.mean(1 + 1 / others),
                        name=f"{self.named(j)} and the others",
                        observers=(j,),
                        errors=(error[own], (summed[own] - error[own]) / others**2),
                        outside=group_centred(mean, self.condition[own]),
                    )
            return
        for (j, one), (k, two) in combinations(enumerate(self.by_observer), 2):
            _, first, second = np.intersect1d(meeting[one], meeting[two], True, return_indices=True)
            if len(first):
                one_, two_ = one[first], two[second]
                rest, outside = size[one_] - 2, None
                if (rest > 0).all():
                    outside = (total[one_] - level[one_] - level[two_]) / rest
                    outside = group_centred(outside, self.condition[one_])
                yield sample(
                    one_,
                    level[two_],
                    usual[one_] + usual[two_],
                    name=f"{self.named(j)} and {self.study.observers[k]}",
                    observers=(j, k),
                    errors=(error[one_], error[two_]),
                    outside=outside,
                )

    def pairs(self, groups: list[tuple[int, ...]]) -> list[tuple[Any, Any]]:
        """The pairs of observers, by label, that findings on these observers bear on."""
        study, found = self.study, set()
        for codes in groups:
            if len(codes) == 2:
                found.add(codes)
            elif not study.formula.random_observers:
                others = np.flatnonzero(study.groups == study.groups[codes[0]]).tolist()
                found |= {(min(codes[0], k), max(codes[0], k)) for k in others if k != codes[0]}
        return [(study.observers[j], study.observers[k]) for j, k in sorted(found)]


def flagged(check: str, code: str, text: str, *advice: Part, **facts: Any) -> Finding:
    """A finding that needs attention."""
    return Finding(check, "flagged", Note(code, text, facts=facts), Note(code, *advice))


def t_pvalue(values: Floats) -> float:
    """The two-sided p-value of a t test that independent values have mean zero."""
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.inf
    if error == 0:
        return float(values.mean() == 0)
    return two_sided(values.mean() / error, len(values) - 1)


def two_sided(t: float, df: float) -> float:
    """The p-value of a t statistic."""
    return float(2 * stdtr(max(df, 1), -abs(t)))


def joined(phrases: list[str], most: int = 3) -> str:
    """Phrases in a sentence, cut short."""
    more = f"; and {len(phrases) - most} more" if len(phrases) > most else ""
    return "; ".join(phrases[:most]) + more
