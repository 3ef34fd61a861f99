"""The result of `limits_of_agreement`."""

from collections.abc import Iterator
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
from agreement_mixed.classical.limits.widening import contradiction, widen_over_range
from agreement_mixed.classical.paired.differences import Differences, RankCorrelation, Scale
from agreement_mixed.classical.printing import COLUMNS, Printed, for_reading
from agreement_mixed.display import Section, format_number
from agreement_mixed.errors import DesignError, ModelWarning, OptionError, warn
from agreement_mixed.inference.estimate import Verdict
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.notes import InPython, Note, Option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Literal["normal", "regression", "nonparametric"]

_TERMS = ("bias", "lower", "upper")
_INTERVALS = {
    "mover": "MOVER",
    "bland_altman": "Bland-Altman",
    "exact": "noncentral t",
    "robust": "robust interval",
    None: "no interval",
}
_SCALES = {
    "difference": "differences. SD of the differences",
    "log": "ratios, back-transformed from logs. SD of the log ratios",
    "ratio": "ratios. SD of the ratios",
    "percent": "percentages. SD of the percentages",
}
_VERDICTS = {
    "shown": "both limits' intervals lie within those bounds",
    "not shown": "the limits may reach beyond those bounds",
    "ruled out": "a limit's whole interval lies beyond those bounds",
}
NEEDS_INTERVAL = "A verdict rests on the limits' intervals, so ", Option("ci"), " cannot be None."


@dataclass(frozen=True, repr=False, eq=False)
class LimitsOfAgreement(Printed):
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
    notes : tuple of Note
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
    notes: tuple[Note, ...]
    plan: Plan | None = None
    """How the subjects were resampled, if they were."""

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
        ordered = self.method == "nonparametric" and self.ci == "mover"
        return "order statistics" if ordered else _INTERVALS[self.ci]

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
        table = pd.DataFrame(self.working, pd.Index(_TERMS, name="term"), COLUMNS)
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

        Only regression limits vary.

        Parameters
        ----------
        magnitude : float or list, optional
            The average of the two observers, or in practice the one reading at hand. The default
            is 101 values across the study's range.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> milk = am.datasets.load("milk_fat")
        >>> trend = am.limits_of_agreement("fat ~ method | sample", milk, method="regression")
        >>> trend.at([1, 5])["bias"].round(2).tolist()
        [-0.05, 0.06]
        """
        if magnitude is None:
            return self._over_range.copy()
        check = _checks.positive if self.scale == "log" else _checks.number
        items = magnitude if pd.api.types.is_list_like(magnitude) else [magnitude]
        values = np.array([check("magnitude", item) for item in items], float)
        low, high = self.points.average.min(), self.points.average.max()
        if self.trend is not None and ((values < low) | (values > high)).any():
            text = f"This extrapolates: the study's averages run from {low:g} to {high:g}."
            warn(Note("extrapolation", text, category=ModelWarning))
        return self._at(values)

    @cached_property
    def _over_range(self) -> pd.DataFrame:
        average, spaced = self.points.average, np.geomspace if self.scale == "log" else np.linspace
        return self._at(spaced(average.min(), average.max(), 101))

    def _at(self, values: Floats) -> pd.DataFrame:
        table, sd = np.repeat(self.working[..., None], len(values), axis=2), self.sd
        if self.trend is not None:
            places = self.points.working(values)
            found = self.trend.moments(places)
            table, sd = (
                normal_limits(found, self.coverage, self.confidence_level, self.ci),
                found.sd,
            )
            if self.plan is not None and len(places):
                widen_over_range(table, self.points, self.trend, places, self.coverage, self.plan)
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
        the study's range, and are ruled out by failing at any. It is not shown if more of the
        differences lie beyond the bounds than normal limits allow.

        Parameters
        ----------
        acceptable : float or (low, high), optional
            The default is the option of that name.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> kidneys = am.datasets.load("kidney_angle")
        >>> limits = am.limits_of_agreement("angle ~ method | kidney", kidneys)
        >>> limits.verdict(15), limits.verdict(30)
        ('ruled out', 'shown')
        """
        bounds = self.acceptable
        if acceptable is not None:
            bounds = read_bounds("acceptable", acceptable, self.scale)
        if bounds is None:
            raise OptionError(
                "What difference is acceptable is a clinical question. Give it: verdict(10)."
            )
        if self.ci is None:
            raise OptionError(*NEEDS_INTERVAL)
        verdict = judge_limits(self._over_range, *bounds)
        return "not shown" if verdict == "shown" and self.contradiction(bounds) else verdict

    def contradiction(self, bounds: tuple[float, float]) -> Note | None:
        """A note if the limits lie within some bounds, yet too few of the differences do.

        Parameters
        ----------
        bounds : (low, high)
            On the reported scale.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.limits_of_agreement(x=[3, 5, 9, 4], y=[2, 5, 7, 5]).contradiction((-5, 5)) is None
        True
        """
        if self.method == "nonparametric":
            return None
        return contradiction(
            self.points, self.trend, self.working[0, 0], self.sd, self.coverage, bounds
        )

    def shares(self, within: Any = None) -> pd.DataFrame:
        """The observed share of the differences within each bound, with its interval.

        Parameters
        ----------
        within : float or list, optional
            Bounds, each a number or a pair (low, high). The default is the option of that name.
            A difference that equals a bound is within it.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> limits = am.limits_of_agreement(x=[3, 5, 9, 4, 8], y=[2, 5, 7, 5, 5])
        >>> limits.shares([1, 2])["share"].tolist()
        [0.6, 0.8]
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
                "paired. Name the column that pairs them with ",
                Option("paired_by"),
                ".",
            )

    def plot(self, kind: str = "difference", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the result and return the axes.

        Parameters
        ----------
        kind : {"difference", "equality", "histogram"}
            The difference against the average, with the limits and their intervals; the readings
            against the line of equality; or the distribution of the differences.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> ax = am.limits_of_agreement(x=[3, 5, 9, 4, 8], y=[2, 5, 7, 5, 5]).plot()
        """
        from agreement_mixed.plots.limits import Lines, plot_limits

        lines = Lines(
            self._over_range,
            sloped=self.trend is not None,
            centre=self._centre.capitalize(),
            coverage=self.coverage,
            confidence_level=None if self.ci is None else self.confidence_level,
            acceptable=self.acceptable,
            within=self.within,
        )
        return plot_limits(self.points.drawn(), lines, kind, ax=ax)

    @property
    def _centre(self) -> str:
        return "median" if self.method == "nonparametric" else "bias"

    @property
    def title(self) -> str:
        """What the limits are of."""
        of = f" of {self.points.response}" if self.points.response else ""
        return f"{100 * self.coverage:g}% limits of agreement{of}: {self.points.comparison}"

    def _body(self) -> list[Section]:
        level, table = self.confidence_level, self.tidy()[list(COLUMNS)].reset_index()
        table["term"] = [self._centre, "lower limit", "upper limit"]
        sections = [Section(self.title, for_reading(table, level), tuple(self._statements()))]
        if self.trend is not None:
            lines = for_reading(self.coefficients().reset_index(), level)
            on = "mean of the logs" if self.scale == "log" else "average"
            sections.append(Section(f"Regression on the {on}", lines))
        if self.within:
            shares = for_reading(self.shares(), level)
            graded = {(-b, b) for b in centiles.BHS_BOUNDS} <= set(self.within)
            text = []
            if graded and self.scale == "difference":
                text = [f"British Hypertension Society grade, if in mmHg: {self.bhs_grade()}."]
            sections.append(Section("Shares within bounds", shares, tuple(text)))
        return sections

    def _statements(self) -> Iterator[str]:
        points, counted = self.points, _checks.counted
        held = (
            "" if points.cluster is None else f" in {counted(points.cluster.max() + 1, 'cluster')}"
        )
        design = {
            "single": "one pair each",
            "replicates": f"with {counted(self.n_readings, 'reading')}",
            "pairs": f"with {counted(len(points.a), 'pair')}",
        }[points.design]
        yield (
            f"{counted(self.n_subjects, 'subject')}{held}, {design}. The values are "
            f"{_SCALES[self.scale]}: {format_number(self.sd)}. Method: {self.method}, "
            f"{self.interval_description}."
        )
        if self.trend is not None:
            middle = format_number(points.reported(self.trend.centre))
            yield Note(
                "at_the_mean",
                f"These hold at the mean magnitude, {middle}.",
                InPython(" For others, use at()."),
            )
        rho, p = self.spearman
        if np.isfinite(rho):
            yield f"Rank correlation of |difference| with the average: {rho:.2f} (p = {p:.2g})."
        if self.acceptable is not None:
            verdict, (low, high) = self.verdict(), self.acceptable
            where = "" if self.trend is None else " over the study's range"
            why = _VERDICTS[verdict]
            yield f"Agreement within {low:.4g} to {high:.4g} is {verdict}{where}: {why}."
