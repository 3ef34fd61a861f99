"""Two observers' readings side by side, on the scale on which they are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.notes import Note

if TYPE_CHECKING:
    from agreement_mixed.plots.limits_points import PairedPoints

Scale = Literal["difference", "log", "ratio", "percent"]
Design = Literal["single", "replicates", "pairs"]

_ROUNDING = 4 * np.finfo(float).eps
_MOST_PAIRS = 4_000_000


class Term(NamedTuple):
    """One of the independent parts of a variance, with its degrees of freedom."""

    variance: Any
    df: Any


class RankCorrelation(NamedTuple):
    """Spearman's coefficient and its two-sided p-value; NaN if either variable is constant."""

    statistic: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class Differences:
    """The points of a difference plot.

    A point is a pair of readings, except in the design ``"replicates"``, where it is a subject's
    two means and `within` holds the variance that taking means removed. `a`, `b` and `average`
    are in the readings' units (geometric means on the log scale). `values` is on the working
    scale, which differs from the reported one only for ``"log"``.
    """

    a: Floats
    b: Floats
    subject: Ints
    subjects: Sequence[Label] | pd.Index
    observers: tuple[Label, Label]
    response: str
    """The name of what was read; empty for plain arrays."""
    subject_name: str
    scale: Scale
    design: Design
    n_readings: int
    within: tuple[Term, ...] = ()
    notes: tuple[Note, ...] = ()
    cluster: Ints | None = None
    """(n,): each subject's cluster, where clusters are what is independent."""
    within_parts: Floats | None = None
    """(n,): each subject's part in `within`. Their mean is the sum of those variances."""
    singles: tuple[Floats, Ints, Ints] | None = None
    """For ``"replicates"``: every reading, with the codes of its subject and observer."""

    @property
    def clustered(self) -> bool:
        """Whether some cluster holds several subjects."""
        return self.cluster is not None and self.cluster.max() + 1 < len(self.subjects)

    @property
    def unit(self) -> Ints | None:
        """Each point's cluster or subject; None if the points themselves are independent."""
        if self.clustered:
            return np.asarray(self.cluster)[self.subject]
        return self.subject if self.design == "pairs" else None

    @cached_property
    def values(self) -> Floats:
        """Each point's difference, log ratio, ratio or percentage."""
        if self.scale == "difference":
            return self.a - self.b
        if self.scale == "percent":
            return 100 * (self.a - self.b) / self.average
        return np.log(self.a) - np.log(self.b) if self.scale == "log" else self.a / self.b

    @property
    def average(self) -> Floats:
        """Each point's magnitude."""
        return np.sqrt(self.a) * np.sqrt(self.b) if self.scale == "log" else (self.a + self.b) / 2

    @property
    def slack(self) -> Floats:
        """The rounding error of each value. In binary, 1.1 − 0.8 is more than 0.3."""
        size = np.abs(self.a) + np.abs(self.b)
        if self.scale == "difference":
            return _ROUNDING * size
        if self.scale == "log":
            return _ROUNDING * (1 + np.abs(np.log(self.a)) + np.abs(np.log(self.b)))
        return _ROUNDING * size / (self.b if self.scale == "ratio" else self.average / 100)

    @property
    def no_difference(self) -> float:
        """The reported value for two equal readings."""
        return float(self.scale in ("log", "ratio"))

    @property
    def comparison(self) -> str:
        """``J − S``, or its like on this scale."""
        a, b = self.observers
        if self.scale == "percent":
            return f"{a} − {b}, % of their average"
        return f"{a} − {b}" if self.scale == "difference" else f"{a} / {b}"

    def reported(self, values: Any) -> Any:
        """From the working scale to the reported one."""
        with np.errstate(over="ignore"):
            return np.exp(values) if self.scale == "log" else values

    def working(self, values: Any) -> Any:
        """From the reported scale, or a magnitude, to the working scale."""
        return np.log(values) if self.scale == "log" else values

    def inside(self, low: float, high: float) -> Bools:
        """Which points lie within reported bounds. One on a bound does."""
        values, slack = self.values, self.slack
        return np.asarray(
            (values >= self.working(low) - slack) & (values <= self.working(high) + slack)
        )

    def in_pairs(self) -> "Differences":
        """As pairs of single readings: for replicates, each by a with each by b."""
        if self.singles is None:
            return self
        table = pd.DataFrame(dict(zip(("y", "subject", "observer"), self.singles, strict=True)))
        most = max(int(np.sqrt(_MOST_PAIRS / len(self.subjects))), 1)
        table = table.groupby(["subject", "observer"]).head(most)
        pairs = table[table["observer"] == 0].merge(table[table["observer"] == 1], on="subject")
        a, b, subject = (pairs[name].to_numpy() for name in ("y_x", "y_y", "subject"))
        return replace(self, a=a, b=b, subject=subject, design="pairs", singles=None)

    def drawn(self) -> "PairedPoints":
        """What a plot needs of the points."""
        from agreement_mixed.plots.limits_points import PairedPoints

        return PairedPoints(
            *(self.a, self.b, self.average, self.reported(self.values)),
            *(self.observers, self.response, self.comparison, self.no_difference),
            log=self.scale == "log",
            means=self.design == "replicates",
        )

    def size_correlation(self) -> RankCorrelation:
        """The rank correlation of |difference| with the average, one point a subject or cluster."""
        size = np.abs(self.values - self.working(self.no_difference))
        average = self.average
        columns = [size, self.slack, average, _ROUNDING * (np.abs(self.a) + np.abs(self.b))]
        if (unit := self.unit) is not None:
            columns = [np.bincount(unit, column) / np.bincount(unit) for column in columns]
        return rank_correlation(*columns)

    def table(self) -> pd.DataFrame:
        """The points under the user's names, with the difference on the reported scale."""
        labels = pd.Index(self.subjects, tupleize_cols=False)
        own = {"average": self.average, "difference": self.reported(self.values)}
        names = (self.subject_name, *map(str, self.observers))
        columns: dict[str, Any] = {}
        for name, values in zip(names, (labels[self.subject], self.a, self.b), strict=True):
            while name in own or name in columns:
                name += "_"
            columns[name] = values
        return pd.DataFrame(columns | own)


def rank_correlation(x: Floats, x_slack: Floats, y: Floats, y_slack: Floats) -> RankCorrelation:
    """Spearman's correlation, with values that differ by rounding error alone taken as tied."""
    ranks = _ranks(x, x_slack), _ranks(y, y_slack)
    if len(x) < 3 or any(np.ptp(rank) == 0 for rank in ranks):
        return RankCorrelation(np.nan, np.nan)
    result = stats.pearsonr(*ranks)
    return RankCorrelation(float(result.statistic), float(result.pvalue))


def _ranks(values: Floats, slack: Floats) -> Floats:
    order = np.argsort(values)
    tie = np.append(0, np.cumsum(np.diff(values[order]) > slack[order][1:] + slack[order][:-1]))
    sizes = np.bincount(tie)
    ranks = np.empty(len(values))
    ranks[order] = (np.cumsum(sizes) - (sizes - 1) / 2)[tie]
    return ranks
