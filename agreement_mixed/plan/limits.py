"""The number of subjects for limits of agreement."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, ndtri

from agreement_mixed import _checks
from agreement_mixed.classical.limits.bounds import read_bounds
from agreement_mixed.classical.limits.normal import Moments, normal_limits
from agreement_mixed.classical.paired.differences import Term
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Option
from agreement_mixed.plan.goal import Goal, chance, hopeless
from agreement_mixed.plan.result import robust_columns, with_model
from agreement_mixed.simulate.scenario import not_negative, per_observer
from agreement_mixed.storage import Stored

_NODES = (400, 12, 12)
"""Quantiles of the variance of the mean differences, and of each observer's error variance."""


@dataclass(frozen=True, repr=False, eq=False)
class LimitsPlan(Stored, Displayed):
    """A study of limits of agreement, and what it can be expected to show.

    Attributes
    ----------
    n_subjects : int
    replicates : (int, int)
    lower, upper : float
        The limits under the assumptions.
    width : float
        The mean width of each limit's confidence interval.
    power : float
        The chance that both intervals lie within `acceptable`; NaN without it.
    robust : LimitsPlan or None
        Unless ``ci`` was given: the plan for the robust interval.
    """

    n_subjects: int
    replicates: tuple[int, int]
    lower: float
    upper: float
    width: float
    power: float
    acceptable: tuple[float, float] | None
    confidence_level: float
    robust: "LimitsPlan | None" = None

    def tidy(self) -> pd.DataFrame:
        """The plan as one row."""
        names = ("n_subjects", "replicates", "lower", "upper", "width", "power")
        return pd.DataFrame(
            [dict([*((n, getattr(self, n)) for n in names), *robust_columns(self)])]
        )

    @property
    def headline(self) -> str:
        """The plan in a few sentences."""
        lead, (first, second) = self.robust or self, self.replicates
        interval = f"{100 * self.confidence_level:g}% {'robust ' * (lead is not self)}interval"
        text = (
            f"{lead.n_subjects:,} subjects, each with {_checks.counted(first, 'reading')} by one "
            f"observer and {second} by the other. If the limits are {self.lower:.4g} and "
            f"{self.upper:.4g}, each one's {interval} will be about {lead.width:.3g} wide"
        )
        if self.acceptable is not None:
            power = chance(lead.power)
            low, high = self.acceptable
            text += f", and the chance that both lie between {low:g} and {high:g} is {power}"
        return f"{text}." + with_model(self, "With the textbook interval, for normal differences")

    def sections(self) -> list[Section]:
        """The text that is printed."""
        return [Section("Study plan for limits of agreement", None, (self.headline,))]


def limits_sample_size(
    *,
    sd: float,
    bias: float = 0.0,
    acceptable: Any = None,
    power: float | None = None,
    width: float | None = None,
    n_subjects: int | None = None,
    replicates: Any = 1,
    within_sd: Any = None,
    coverage: float = 0.95,
    confidence_level: float = 0.95,
    ci: Literal["mover", "robust"] | None = None,
) -> LimitsPlan:
    """The fewest subjects that show the limits of agreement acceptable, or pin them down.

    The power is the chance of the verdict ``"shown"`` from ``am.limits_of_agreement``: that the
    outer confidence limits of both limits lie within `acceptable`. It and the width come from
    integrating that function's default interval over the distribution of the mean and variances
    of normal differences. For ratios, give every number on the log scale.

    Parameters
    ----------
    sd, bias : float
        The assumed SD and mean of the difference between single readings, such as a pilot's.
    acceptable : float or (low, high)
        The largest difference that would not matter.
    power : float
        0.8, unless a width is given.
    width : float
        Of each limit's confidence interval, from end to end, on average.
    n_subjects : int, optional
        In place of a goal: give the power and width of a study of this size.
    replicates : int or (int, int)
        Repeat readings of an unchanging value.
    within_sd : float or (float, float)
        Each observer's within-subject SD. Needed with replicates.
    coverage : float
        The share of differences that the limits are to hold.
    confidence_level : float
        Of each limit's two-sided interval.
    ci : {"mover", "robust"}, optional
        The interval to plan for: the default of ``am.limits_of_agreement``, or the wider one of
        ``am.analyze``. Without it the plan is for the first, and its ``robust`` for the second.

    Returns
    -------
    LimitsPlan

    Examples
    --------
    >>> limits_sample_size(sd=4, bias=1, acceptable=11).n_subjects
    97
    """
    sd, bias = _checks.positive("sd", sd), _checks.number("bias", bias)
    coverage = _checks.probability("coverage", coverage)
    level = _checks.probability("confidence_level", confidence_level)
    _checks.choice("ci", ci, ["mover", "robust", None])
    counts = per_observer("replicates", replicates, 2, _checks.whole)
    bounds = None if acceptable is None else read_bounds("acceptable", acceptable, "difference")
    if within_sd is None and max(counts) > 1:
        raise OptionError(
            "With replicates, give ", Option("within_sd"), ": each observer's within-subject SD."
        )
    errors = per_observer("within_sd", 0 if within_sd is None else within_sd, 2, not_negative)
    shares = (np.array(errors) / sd) ** 2
    if shares.sum() > 1 + 1e-9:
        raise OptionError(
            "With those values of ",
            Option("within_sd"),
            f", the SD of a difference is at least {np.hypot(*errors):.4g}; it cannot be {sd:g}.",
        )
    within = [
        ((1 - 1 / k) * share, k - 1) for k, share in zip(counts, shares, strict=True) if k > 1
    ]
    between = 1 - sum(part for part, _ in within)
    reach = float(ndtri((1 + coverage) / 2)) * sd

    def plan(n: int, ci: str | None) -> LimitsPlan:
        parts = [(between, n - 1), *((part, n * df) for part, df in within)]
        grids = np.ix_(*((np.arange(size) + 0.5) / size for size in _NODES[: len(parts)]))
        values = [v * chdtri(df, grid) / df for (v, df), grid in zip(parts, grids, strict=True)]
        terms = tuple(map(Term, np.broadcast_arrays(*values), (df for _, df in parts)))
        found = Moments(0.0, terms[0].variance / n, n - 1, terms)
        inner, outer = sd * normal_limits(found, coverage, level, "mover")[2, 2:]
        if ci == "robust":
            limit = reach * np.sqrt(sum(values))
            growth = 1 + 0.6 / n**0.5 + 9 / n  # Chosen by simulation.
            inner, outer = (limit + growth * (end - limit) for end in (inner, outer))
        shown = np.nan
        if bounds is not None:
            error = sd * (between / n) ** 0.5
            room = ndtr((bounds[1] - outer - bias) / error) - ndtr(
                (bounds[0] + outer - bias) / error
            )
            shown = float(np.maximum(room, 0).mean())
        span = float((outer - inner).mean())
        return LimitsPlan(n, counts, bias - reach, bias + reach, span, shown, bounds, level)

    goal = Goal.read(power, width, n_subjects)
    if goal.power is not None:
        if bounds is None:
            wanted = Option("acceptable"), ", the largest difference that would not matter; or a "
            raise OptionError("Give ", *wanted, Option("width"), ".")
        if not bounds[0] < bias - reach < bias + reach < bounds[1]:
            raise hopeless(
                f"The assumed limits, {bias - reach:.4g} and {bias + reach:.4g}, are not within "
                f"the acceptable {bounds[0]:g} and {bounds[1]:g}"
            )
    chosen, wider = goal.plan(partial(plan, ci=ci), n_subjects), partial(plan, ci="robust")
    if ci is None:
        return replace(chosen, robust=wider(n_subjects) if n_subjects else goal.fewest(wider))
    return chosen
