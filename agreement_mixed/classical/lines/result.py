"""A fitted comparison line, and the bias that it implies."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.classical.lines.deming import DemingLine
from agreement_mixed.classical.lines.passing_bablok import Linearity, RankLine
from agreement_mixed.classical.paired.differences import Differences
from agreement_mixed.classical.printing import COLUMNS, Printed, for_reading
from agreement_mixed.display import Section, format_number
from agreement_mixed.errors import ModelWarning, OptionError, warn
from agreement_mixed.notes import Note, Option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLES = {
    "passing_bablok": "Passing–Bablok",
    "deming": "Deming",
    "weighted_deming": "Weighted Deming",
}


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonLine(Printed):
    """The line y = intercept + slope × x between two methods that both have error.

    Attributes
    ----------
    intercept, slope : float
    observers : (y, x)
    method : str
    variance_ratio : float
        Of y's error to x's, in the points that were fitted. NaN for Passing–Bablok.
    linearity : (statistic, pvalue)
        Passing and Bablok's cusum test. NaN for the other methods, and for clustered points.
    notes : tuple of Note
    """

    points: Differences
    line: DemingLine | RankLine
    table: Floats
    method: str
    ci: str | None
    confidence_level: float
    variance_ratio: float
    linearity: Linearity
    decision_levels: tuple[float, ...]
    notes: tuple[Note, ...]

    @property
    def intercept(self) -> float:
        """The constant bias of y against x."""
        return float(self.table[0, 0])

    @property
    def slope(self) -> float:
        """1 if there is no proportional bias."""
        return float(self.table[1, 0])

    @property
    def observers(self) -> tuple[Label, Label]:
        """(y, x)."""
        return self.points.observers

    def tidy(self) -> pd.DataFrame:
        """The rows ``intercept`` and ``slope``, with their intervals."""
        terms = pd.Index(["intercept", "slope"], name="term")
        return pd.DataFrame(self.table, terms, COLUMNS, copy=True)

    def bias(self, levels: Any = None) -> pd.DataFrame:
        """The bias y − x at values of x, with its interval, in units and as a percentage.

        Parameters
        ----------
        levels : float or list of float, optional
            The default is the fit's ``decision_levels``, or else the quartiles of x.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> milk = am.datasets.load("milk_fat")
        >>> line = am.comparison_line("fat ~ method | sample", milk, observers=("Trig", "Gerber"))
        >>> line.bias([1, 5])["estimate"].round(3).tolist()
        [0.031, -0.065]
        """
        if levels is None:
            quartiles = np.unique(np.percentile(self.points.b, [25, 50, 75]))
            at = np.array(self.decision_levels or quartiles)
        else:
            at = np.array(read_levels("levels", levels))
            extrapolation(self.points, at)
        table = self._bias(at)
        for column in ("estimate", "conf_low", "conf_high"):
            name = f"percent_{column}".removesuffix("_estimate")
            table[name] = 100 * table[column] / np.where(at > 0, at, np.nan)
        return table

    def _bias(self, at: Floats) -> pd.DataFrame:
        table = self.line.height(self.points.b, self.points.a, at)
        table[:, [0, 2, 3]] -= at[:, None]
        if self.ci is None:
            table[:, 1:] = np.nan
        return pd.DataFrame(table, pd.Index(at, name="level"), COLUMNS)

    def plot(self, kind: str = "line", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the result and return the axes.

        Parameters
        ----------
        kind : {"line", "bias", "residuals"}
            y against x, with the fitted line and that of equality; y − x against x, with the
            fitted bias; or the distances from the line against the pairs' averages.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> ax = am.comparison_line(x=[3, 5, 9, 4, 8], y=[2, 5, 8, 5, 7]).plot("bias")
        """
        from agreement_mixed.plots.lines import plot_line

        _checks.choice("kind", kind, ("line", "bias", "residuals"))
        x, levels = self.points.b, self.decision_levels
        curve = self._bias(np.union1d(np.linspace(x.min(), x.max(), 60), levels))
        names = TITLES[self.method], f"{100 * self.confidence_level:g}% CI"
        return plot_line(self.points.drawn(), curve, levels, names, kind, ax)

    def _body(self) -> list[Section]:
        points, (y, x), level = self.points, self.observers, self.confidence_level
        sign = "−" if self.slope < 0 else "+"
        text = [
            f"{y} = {format_number(self.intercept)} {sign} {format_number(abs(self.slope))} × {x}, "
            f"from {len(points.a):,} pairs{' of means' * (points.design == 'replicates')}. "
            "Methods with no bias have intercept 0 and slope 1."
        ]
        if np.isfinite(self.variance_ratio):
            text.append(
                f"The error variance of {y} is taken as {self.variance_ratio:.3g} times that of "
                f"{x}.{' Jackknife intervals.' * bool(self.ci)}"
            )
        elif self.ci:
            text.append(f"{self.ci.capitalize()} intervals, from ranks.")
        if np.isfinite(self.linearity.pvalue):
            text.append(f"Cusum test of linearity: p = {self.linearity.pvalue:.2g}.")
        of = f" of {points.response}" if points.response else ""
        where = "decision levels" if self.decision_levels else "quartiles"
        bias = self.bias().drop(columns="std_error").reset_index()
        bias.columns = bias.columns.str.replace("_conf_", " ")
        return [
            Section(
                f"{TITLES[self.method]} line{of}: {y} on {x}",
                for_reading(self.tidy().reset_index(), level),
                tuple(text),
            ),
            Section(f"Bias, {y} − {x}, at {where} of {x}", for_reading(bias, level)),
        ]


def read_levels(option: str, levels: Any) -> tuple[float, ...]:
    """One or more finite numbers."""
    listed = list(levels) if pd.api.types.is_list_like(levels) else [levels]
    if not listed:
        raise OptionError(Option(option), " is empty.")
    return tuple(_checks.number(option, level) for level in listed)


def extrapolation(points: Differences, levels: Any) -> list[Note]:
    """Warn of levels that the readings of x do not reach."""
    low, high = points.b.min(), points.b.max()
    outside = [f"{level:g}" for level in levels if not low <= level <= high]
    if not outside:
        return []
    text = (
        f"The readings by {points.observers[1]!r} run from {low:g} to {high:g}, so the bias at "
        f"{', '.join(outside[:12])} is an extrapolation."
    )
    return [warn(Note("extrapolation", text, category=ModelWarning))]
