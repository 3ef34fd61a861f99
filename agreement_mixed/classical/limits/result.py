"""The result of `limits_of_agreement`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.classical.limits import centiles
from agreement_mixed.classical.limits.bounds import judge_limits, read_bounds, read_several
from agreement_mixed.classical.limits.normal import Interval, normal_limits
from agreement_mixed.classical.limits.regression import Trend
from agreement_mixed.classical.limits.summary import limits_sections
from agreement_mixed.classical.paired.differences import Differences, RankCorrelation, Scale
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import DesignError, ModelWarning, OptionError, warn
from agreement_mixed.inference.estimate import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Literal["normal", "regression", "nonparametric"]

_TERMS = ("bias", "lower", "upper")
_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")
_INTERVALS = {"mover": "MOVER", "bland_altman": "Bland-Altman", "exact": "noncentral t"}


@dataclass(frozen=True, repr=False, eq=False)
class LimitsOfAgreement(Displayed):
    """The bias and the limits of agreement of observer a against observer b.

    Attributes
    ----------
    bias, lower, upper : float
        Differences a − b; ratios a / b on the log and ratio scales; percentages of the average on
        the percent scale. Regression limits are given at the mean magnitude: see `at`. The
        nonparametric bias is the median.
    sd : float
        The standard deviation of one difference. On the log scale, that of the natural log ratio.
    acceptable : (float, float) or None
        The clinically acceptable bounds.
    notes : tuple of str
        What was left out or assumed.
    """

    points: Differences
    working: Floats
    """(3, 4): the rows and numeric columns of `tidy`, on the working scale."""
    sd: float
    method: Method
    ci: Interval | None
    coverage: float
    confidence_level: float
    acceptable: tuple[float, float] | None
    within: tuple[tuple[float, float], ...]
    trend: Trend | None
    notes: tuple[str, ...]

    @property
    def bias(self) -> float:
        """The mean difference."""
        return float(self.points.reported(self.working[0, 0]))

    @property
    def lower(self) -> float:
        """The lower limit of agreement."""
        return float(self.points.reported(self.working[1, 0]))

    @property
    def upper(self) -> float:
        """The upper limit of agreement."""
        return float(self.points.reported(self.working[2, 0]))

    @property
    def observers(self) -> tuple[Label, Label]:
        """(a, b)."""
        return self.points.observers

    @property
    def scale(self) -> Scale:
        """The scale of the comparison."""
        return self.points.scale

    @property
    def n_subjects(self) -> int:
        """The number of subjects used."""
        return len(self.points.subjects)

    @property
    def n_readings(self) -> int:
        """The number of readings used, by both observers together."""
        return self.points.n_readings

    @cached_property
    def spearman(self) -> RankCorrelation:
        """The rank correlation of |difference| with the average, and its p-value."""
        return self.points.size_correlation()

    @property
    def interval_name(self) -> str:
        """How the limits' confidence intervals were found."""
        if self.ci is None:
            return "no interval"
        return "order statistics" if self.method == "nonparametric" else _INTERVALS[self.ci]

    @property
    def interval_description(self) -> str:
        """`interval_name`, with its abbreviation spelt out."""
        name = self.interval_name
        return name + " (the method of variance estimates recovery)" * (name == "MOVER")

    def tidy(self) -> pd.DataFrame:
        """The rows ``bias``, ``lower`` and ``upper``, with standard errors and intervals.

        On the log scale the columns hold ratios, and ``log_estimate``, ``log_std_error``,
        ``log_conf_low`` and ``log_conf_high`` hold the natural logs that were analysed.
        """
        table = pd.DataFrame(self.working, pd.Index(_TERMS, name="term"), _COLUMNS)
        if self.scale == "log":
            logs, table = table.add_prefix("log_"), self.points.reported(table)
            table["std_error"] = table["estimate"] * logs["log_std_error"]
            table = table.join(logs)
        return table.assign(
            comparison=self.points.comparison,
            scale=self.scale,
            method=f"{self.method}, {self.interval_name}",
        )

    def differences(self) -> pd.DataFrame:
        """The plotted points: pairs of readings, or subjects' means for unpaired replicates."""
        return self.points.table()

    def coefficients(self) -> pd.DataFrame:
        """The intercepts and slopes of the bias and the SD, for ``method="regression"``.

        On the log scale they relate the log ratio to the mean of the two logs.
        """
        if self.trend is None:
            raise OptionError("Only limits with method='regression' have coefficients.")
        return self.trend.table(self.confidence_level)

    def at(self, magnitude: Any = None) -> pd.DataFrame:
        """The bias, SD and limits at one magnitude or several, with pointwise intervals.

        A magnitude is the average of the two observers, or in practice the one reading at hand.
        The default is 101 values across the study's range. Only regression limits vary.
        """
        average = self.points.average
        low, high = average.min(), average.max()
        if magnitude is None:
            values = (np.geomspace if self.scale == "log" else np.linspace)(low, high, 101)
        else:
            check = _checks.positive if self.scale == "log" else _checks.number
            items = magnitude if pd.api.types.is_list_like(magnitude) else [magnitude]
            values = np.array([check("magnitude", item) for item in items], float)
            if self.trend is not None and ((values < low) | (values > high)).any():
                warn(
                    f"This extrapolates: the study's averages run from {low:g} to {high:g}.",
                    ModelWarning,
                )
        table, sd = np.repeat(self.working[..., None], len(values), axis=2), self.sd
        if self.trend is not None:
            found = self.trend.moments(self.points.working(values))
            table, sd = (
                normal_limits(found, self.coverage, self.confidence_level, self.ci),
                found.sd,
            )
        columns = {
            term + suffix: self.points.reported(rows[column])
            for term, rows in zip(_TERMS, table, strict=True)
            for suffix, column in (("", 0), ("_conf_low", 2), ("_conf_high", 3))
        }
        return pd.DataFrame(columns, pd.Index(values, name="magnitude")).assign(sd=sd)

    def verdict(self, acceptable: Any = None) -> Verdict:
        """Whether agreement is ``"shown"``, ``"not shown"`` or ``"ruled out"``.

        It is shown when both limits' whole intervals lie within the acceptable bounds, and ruled
        out when either lies wholly beyond them. Regression limits must pass at every magnitude in
        the study's range, and are ruled out by failing at any.
        """
        bounds = self.acceptable
        if acceptable is not None:
            bounds = read_bounds("acceptable", acceptable, self.scale)
        if bounds is None:
            raise OptionError(
                "What difference is acceptable is a clinical question. Give it: verdict(10)."
            )
        if self.ci is None:
            raise OptionError("A verdict rests on the limits' intervals, so ci cannot be None.")
        return judge_limits(self.at(), *bounds)

    def shares(self, within: Any = None) -> pd.DataFrame:
        """The observed share of the differences within each bound, with its interval.

        `within` is a bound or a list of them, each a number or a pair (low, high). The default
        is the option of that name. A difference that equals a bound is within it.
        """
        self._require_pairs()
        bounds = self.within if within is None else read_several("within", within, self.scale)
        if not bounds:
            raise OptionError("Give the bounds, as in shares([5, 10, 15]).")
        rows = []
        for low, high in bounds:
            inside = self.points.inside(low, high)
            estimate = centiles.share(self.points, inside, self.confidence_level)
            rows.append((low, high, int(inside.sum()), len(inside), *estimate))
        columns = ["low", "high", "count", "n", "share", "conf_low", "conf_high"]
        return pd.DataFrame(rows, columns=columns)

    def bhs_grade(self) -> str:
        """The British Hypertension Society's grade, A to D, for blood pressures in mmHg."""
        self._require_pairs()
        if self.scale != "difference":
            raise OptionError("The grade is for differences in mmHg, so needs scale='difference'.")
        return centiles.bhs_grade(self.points)

    def _require_pairs(self) -> None:
        if self.points.design == "replicates":
            raise DesignError(
                "Shares count differences between single readings, and these replicates are not "
                "paired. Name the column that pairs them with paired_by=."
            )

    def plot(self, kind: str = "difference", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the result and return the axes.

        ``"difference"`` is the difference against the average, with the limits and their
        intervals; ``"equality"`` the readings against the line of equality; ``"histogram"`` the
        distribution of the differences.
        """
        from agreement_mixed.plots.limits import plot_limits

        return plot_limits(self, kind, ax=ax)

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        return limits_sections(self)
