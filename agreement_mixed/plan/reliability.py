"""The number of subjects for a kappa or an intraclass correlation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Floats
from agreement_mixed.classical.kappa.chance_corrected import wilson
from agreement_mixed.classical.kappa.rating_scale import rating_scale
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Note, Option
from agreement_mixed.plan.goal import Goal
from agreement_mixed.plan.result import outlook
from agreement_mixed.storage import Stored

Form = Literal["ICC(A,1)", "ICC(C,1)", "ICC(1,1)"]

_STUDIES = 8192
_MOST_PATTERNS = 1_000
_FEWEST_RARE = 5


@dataclass(frozen=True, repr=False, eq=False)
class ReliabilityPlan(Stored, Displayed):
    """A study of a kappa or an ICC, and what it can be expected to show.

    Attributes
    ----------
    n_subjects, n_observers : int
        Each observer reads each subject once.
    coefficient : str
    assumed : float
        The coefficient under the assumptions.
    width : float
        The mean width of its interval, from limit to limit.
    power : float
        The chance that the lower limit reaches `threshold`; NaN without one below `assumed`.
    notes : tuple of Note
    """

    n_subjects: int
    n_observers: int
    coefficient: str
    assumed: float
    width: float
    power: float
    threshold: float | None
    confidence_level: float
    notes: tuple[Note, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """The plan as one row."""
        names = ("n_subjects", "n_observers", "coefficient", "assumed", "width", "power")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    @property
    def headline(self) -> str:
        """The plan in a few sentences."""
        design = f"{self.n_subjects:,} subjects, each read once by {self.n_observers} observers."
        return f"{design} {outlook(self.coefficient, self, self.threshold, self.confidence_level)}"

    def sections(self) -> list[Section]:
        """The text that is printed."""
        return [Section("Study plan", None, (self.headline, *self.notes))]


@dataclass(frozen=True)
class _Question:
    name: str
    assumed: float
    n_observers: int
    threshold: float | None
    level: float

    def plan(
        self,
        limits: Callable[[int], tuple[Floats, Floats]],
        goal: Goal,
        n_subjects: int | None,
        notes: Callable[[int], list[Note]] = lambda _: [],
    ) -> ReliabilityPlan:
        """`limits` gives the intervals of many studies of a size, NaN where there is none."""
        threshold = self.threshold
        if threshold is not None:
            threshold = _checks.probability("threshold", threshold)
        goal.require_room(self.name, self.assumed, threshold)

        def prospect(n: int) -> ReliabilityPlan:
            low, high = limits(n)
            shows = threshold is not None and self.assumed > threshold
            power = float(np.mean(low >= (threshold or 0))) if shows else math.nan
            # A study with no interval has said nothing, and counts as the coefficient's range.
            width = float(np.nan_to_num(high - low, nan=2).mean())
            measures = self.assumed, width, power, threshold, self.level
            return ReliabilityPlan(n, self.n_observers, self.name, *measures, tuple(notes(n)))

        return goal.plan(prospect, n_subjects)


def kappa_sample_size(
    kappa: Any,
    *,
    prevalence: Any = None,
    observers: int = 2,
    weights: Any = None,
    threshold: float | None = None,
    power: float | None = None,
    width: float | None = None,
    n_subjects: int | None = None,
    confidence_level: float = 0.95,
) -> ReliabilityPlan:
    """The fewest subjects that show a kappa to be above a threshold, or pin it down.

    The plan is for the default of ``am.kappa``: Cohen's kappa of two observers or Fleiss's of
    more, with its Wilson-type interval. Power and width are those of 8,192 studies of each size,
    drawn from a fixed seed, so they allow for small counts.

    Parameters
    ----------
    kappa : float or square table
        The assumed kappa. A subject's chances of the categories then follow a Dirichlet
        distribution, the same for every observer. For two observers you can instead assume their
        cross-table, as counts or shares, with the categories in one order on both sides.
    prevalence : float or list
        With a number for `kappa`: the share of positive ratings, or of each category.
    observers : int
        How many rate each subject.
    weights : {"linear", "quadratic"} or matrix, optional
        For a weighted kappa, which depends on how near the misses are and so needs a table.
    threshold : float, optional
        The kappa that the lower confidence limit is to reach.
    power : float, optional
        0.8, unless a width or a number of subjects is given.
    width : float, optional
        The interval's mean width, from limit to limit.
    n_subjects : int, optional
        In place of a goal: give the power and width of a study of this size.
    confidence_level : float
        Of the two-sided interval.

    Returns
    -------
    ReliabilityPlan

    Examples
    --------
    >>> import agreement_mixed as am
    >>> plan = am.plan.kappa_sample_size(0.8, prevalence=0.3, threshold=0.6)
    >>> 125 < plan.n_subjects < 150
    True
    """
    level = _checks.probability("confidence_level", confidence_level)
    size = _checks.whole("observers", observers, 2)
    if np.ndim(kappa) == 0:
        if weights is not None:
            raise OptionError(Option("weights"), " needs an assumed cross-table, not a number.")
        chances, first, second = _patterns(_checks.probability("kappa", kappa), prevalence, size)
    elif prevalence is not None or size > 2:
        raise OptionError(
            "A cross-table is of two observers, and has its own shares: it takes no ",
            Option("prevalence"),
            " and no more observers.",
        )
    else:
        chances, first, second = _cells(_cross_table(kappa))
    labels = range(first.shape[1])
    distance = rating_scale(labels, labels, weights, "the table").distance
    apart = (first @ distance * second).sum(axis=1) * (size / (size - 1) if size > 2 else 1)

    def disagreements(shares: Floats) -> tuple[Any, Any, Any]:
        """The observed and the chance one, and each pattern's pull on the second."""
        one, other = shares @ first @ distance, shares @ second @ distance
        chance = (one * (shares @ second)).sum(axis=-1, keepdims=True)
        return (shares @ apart)[..., None], chance, one @ second.T + other @ first.T - 2 * chance

    def limits(n: int) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(_checks.DEFAULT_SEED)
        shares = rng.multinomial(n, chances, _STUDIES) / n
        observed, chance, pull = disagreements(shares)
        chance = np.where(chance > 0, chance, np.nan)
        influence = observed / chance * pull - (apart - observed)
        error = np.sqrt((shares * influence**2).sum(axis=1) / n)
        low, high = wilson(observed[:, 0], np.where(error > 1e-13, error, 0), n, level)
        return np.maximum(1 - high / chance[:, 0], -1), 1 - low / chance[:, 0]

    def notes(n: int) -> list[Note]:
        rare = n * (1 - (chances @ (first + second) / 2).max())
        text = (
            f"Only about {rare:.2g} subjects would be outside the commonest category, too few "
            "for a sound interval."
        )
        return [Note("rare_category", text)] * bool(rare < _FEWEST_RARE)

    observed, chance, _ = disagreements(chances)
    if not chance[0] > 0:
        raise OptionError("The assumed table has one category only, so it has no kappa.")
    name = "Fleiss's kappa" if size > 2 else "kappa" if weights is None else "weighted kappa"
    question = _Question(name, float(1 - observed[0] / chance[0]), size, threshold, level)
    return question.plan(limits, Goal.read(power, width, n_subjects), n_subjects, notes)


def _numbers(value: Any) -> Floats:
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _cross_table(given: Any) -> Floats:
    table = _numbers(given)
    labelled = isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns)
    if labelled and table.ndim == 2:
        table = table[:, given.columns.get_indexer(given.index)]
    square = table.ndim == 2 and len(table) == table.shape[1]
    if not (square and (table >= 0).all() and 0 < table.sum() < np.inf):
        raise OptionError("The assumed kappa must be a number, or a square table of counts.")
    return np.asarray(table / table.sum())


def _cells(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's chance, and its row and its column as indicators."""
    rows, columns = np.nonzero(table)
    caps.enforce(len(rows), _MOST_PATTERNS, "cells to plan for")
    return table[rows, columns], np.eye(len(table))[rows], np.eye(len(table))[columns]


def _patterns(kappa: float, prevalence: Any, size: int) -> tuple[Floats, Floats, Floats]:
    """As `_cells`; with more than two observers, each pattern's share of each category, twice."""
    shares = _numbers(prevalence)
    shares = np.array([shares, 1 - shares]) if shares.ndim == 0 else shares
    if shares.ndim > 1 or len(shares) < 2 or not (shares > 0).all() or abs(shares.sum() - 1) > 0.02:
        raise OptionError(
            Option("prevalence"),
            " must give the share of positive ratings, such as 0.3, or the shares of all the "
            f"categories, which add up to 1; it is {prevalence!r}.",
        )
    shares, count = shares / shares.sum(), len(shares)
    if size == 2:
        return _cells(kappa * np.diag(shares) + (1 - kappa) * np.outer(shares, shares))
    advice = "Plan for fewer observers or categories, which errs on the safe side."
    caps.enforce(math.comb(size + count - 1, size), _MOST_PATTERNS, "patterns of ratings", advice)
    choices = combinations_with_replacement(range(count), size)
    counts = np.array([np.bincount(chosen, minlength=count) for chosen in choices])
    logs = special.gammaln(counts + shares * (1 / kappa - 1)) - special.gammaln(counts + 1)
    return special.softmax(logs.sum(axis=1)), counts / size, counts / size


def icc_sample_size(
    icc: float,
    *,
    observers: int = 2,
    form: Form = "ICC(A,1)",
    observer_share: float = 0.0,
    threshold: float | None = None,
    power: float | None = None,
    width: float | None = None,
    n_subjects: int | None = None,
    confidence_level: float = 0.95,
) -> ReliabilityPlan:
    """The fewest subjects that show an ICC to be above a threshold, or pin it down.

    The plan is for the default F interval of ``am.icc``, on normal readings, one by each observer.
    Power and width come from integrating that interval over the distribution of the mean squares.

    Parameters
    ----------
    icc : float
        The assumed intraclass correlation of single readings.
    observers : int
        How many read each subject.
    form : {"ICC(A,1)", "ICC(C,1)", "ICC(1,1)"}
        Absolute agreement, consistency, or the one-way form.
    observer_share : float
        For absolute agreement: the share of the total variance that is due to the observers'
        biases. More subjects cannot make up for having few observers who differ.
    threshold : float, optional
        The ICC that the lower confidence limit is to reach.
    power : float, optional
        0.8, unless a width or a number of subjects is given.
    width : float, optional
        The interval's mean width, from limit to limit.
    n_subjects : int, optional
        In place of a goal: give the power and width of a study of this size.
    confidence_level : float
        Of the two-sided interval.

    Returns
    -------
    ReliabilityPlan

    Examples
    --------
    >>> import agreement_mixed as am
    >>> am.plan.icc_sample_size(0.85, observers=3, threshold=0.7).n_subjects
    37
    """
    icc, k = _checks.probability("icc", icc), _checks.whole("observers", observers, 2)
    level = _checks.probability("confidence_level", confidence_level)
    _checks.choice("form", form, get_args(Form))
    bias, absolute = _checks.number("observer_share", observer_share), form == "ICC(A,1)"
    if not 0 <= bias < 1 - icc or (bias and not absolute):
        raise OptionError(
            Option("observer_share"), f" is for ICC(A,1), and must be from 0 to below {1 - icc:g}."
        )
    error = 1 - icc - bias
    points = qmc.Sobol(3, scramble=False).random(_STUDIES // 4).T + 2 / _STUDIES

    def limits(n: int) -> tuple[Floats, Floats]:
        df = np.array([[n - 1], [k - 1], [(n - (form != "ICC(1,1)")) * (k - 1)]])
        expected = error + np.array([[k * icc], [n * bias], [0]])
        subject, observer, residual = expected * special.chdtri(df, points) / df
        excess = k * (observer - residual) / n * absolute
        found = np.maximum((subject - residual) / (subject + (k - 1) * residual + excess), 0)
        pull = k * found / (n * (1 - found)) * absolute
        parts = np.array([pull * observer, (1 + pull * (n - 1)) * residual])
        bottom = parts.sum(axis=0) ** 2 / (parts**2 / df[1:]).sum(axis=0)
        ends = subject / special.fdtri(n - 1, bottom, [[(1 + level) / 2], [(1 - level) / 2]])
        low, high = (ends - residual) / (ends + (k - 1) * residual + excess)
        return low, high

    question = _Question(form, icc, k, threshold, level)
    return question.plan(limits, Goal.read(power, width, n_subjects), n_subjects)
