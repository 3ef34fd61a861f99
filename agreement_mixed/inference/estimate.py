"""The result of asking for a coefficient."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Note
from agreement_mixed.plots.entries import Entry
from agreement_mixed.plots.kinds import plot_entries
from agreement_mixed.storage import Stored
from agreement_mixed.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["shown", "not shown", "ruled out", "no verdict"]

_LONGEST_COMPARISON = 30


class Row(NamedTuple):
    """One line of `Estimate.tidy`."""

    coefficient: str
    comparison: str
    condition: Label
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    unclipped: float
    method: str

    @property
    def collapsed(self) -> str:
        """What to show for an interval that is one point, such as ``clipped to 1``; or nothing."""
        if self.conf_low != self.conf_high or np.isinf(self.conf_low):
            return ""
        same = np.isclose(self.conf_low, self.unclipped, rtol=1e-9, atol=0)
        return "no width" if same else f"clipped to {self.conf_low + 0:.4g}"


def judge(low: float, high: float, threshold: float, *, higher_is_better: bool = True) -> Verdict:
    """Whether an interval lies wholly on the good side of a threshold, the bad side, or neither."""
    if not higher_is_better:
        low, high, threshold = -high, -low, -threshold
    return "shown" if low >= threshold else "ruled out" if high < threshold else "not shown"


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Stored, Displayed):
    """A coefficient with its interval, for each comparison and condition.

    With one row, `estimate`, `std_error`, `conf_low`, `conf_high` and `unclipped` are floats.
    With several they are arrays, in the order of `tidy()`.

    Attributes
    ----------
    confidence_level : float
    notes : tuple of Note
        What a reader should know, such as clipping or failed resamples.
    threshold : float or None
        The customary bound for good agreement, which `verdict` uses.
    draws : ndarray or None
        (resamples, rows): the unclipped bootstrap or posterior draws, NaN where one failed.
    n_resamples, n_failed : int
        Resamples drawn, and the most that failed or were undefined in any row.
    seed : int or None
        Pass it as ``rng`` to get the same interval again.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
    >>> fit.cia(pairwise=True).tidy()["comparison"].tolist()
    ['J vs R', 'J vs S', 'R vs S']
    """

    rows: tuple[Row, ...]
    confidence_level: float = 0.95
    notes: tuple[Note, ...] = ()
    threshold: float | None = None
    higher_is_better: bool = True
    draws: Floats | None = None
    n_resamples: int = 0
    n_failed: int = 0
    seed: int | None = None
    origin: Any = field(default=None, kw_only=True)
    """Internal: how the rows were computed, so that `difference` can resample them jointly."""

    def _column(self, name: str) -> Any:
        values = np.array([getattr(row, name) for row in self.rows], float)
        return float(values[0]) if len(values) == 1 else values

    @property
    def estimate(self) -> Any:
        """The estimate, clipped to the coefficient's range."""
        return self._column("estimate")

    @property
    def std_error(self) -> Any:
        """The standard error of the unclipped estimate."""
        return self._column("std_error")

    @property
    def conf_low(self) -> Any:
        """The lower confidence limit."""
        return self._column("conf_low")

    @property
    def conf_high(self) -> Any:
        """The upper confidence limit."""
        return self._column("conf_high")

    @property
    def unclipped(self) -> Any:
        """The estimate before clipping."""
        return self._column("unclipped")

    def tidy(self) -> pd.DataFrame:
        """One row per comparison and condition."""
        return pd.DataFrame(self.rows, columns=Row._fields)

    def verdict(self, threshold: float | None = None) -> Any:
        """Whether good agreement is ``"shown"``, ``"not shown"`` or ``"ruled out"``.

        It is shown when the whole interval is on the good side of the threshold, and ruled out
        when the whole interval is on the other. There is ``"no verdict"`` on a coefficient that
        serial correlation leaves unknown. Several rows give a list.

        Parameters
        ----------
        threshold : float, optional
            The default is 0.445 for CIA (IEC 2.4948, the FDA's bound) and 0.8 for CIEA. Other
            coefficients need one.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.cia().verdict(), fit.ccc().verdict(0.5)
        ('ruled out', 'shown')
        """
        verdicts = self.verdicts(threshold)
        if not self.n_resamples and all(
            np.isnan(row.conf_low) and np.isfinite(row.estimate) for row in self.rows
        ):
            raise OptionError(
                "A verdict rests on the confidence interval, and this estimate has none."
            )
        return verdicts[0] if len(verdicts) == 1 else verdicts

    def verdicts(self, threshold: float | None = None) -> list[Verdict]:
        """The `verdict` of each row, always as a list. A row with no interval is not shown.

        Parameters
        ----------
        threshold : float, optional
            As for `verdict`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure")).cia().verdicts()
        ['ruled out']
        """
        bound = self.threshold if threshold is None else _checks.number("threshold", threshold)
        if bound is None:
            raise OptionError(
                f"{self.rows[0].coefficient} has no customary threshold. Give one that suits "
                "your field: verdict(threshold=...)."
            )
        if any(note.code == "serial_correlation" for note in self.notes):
            return ["no verdict"] * len(self.rows)
        return [
            judge(row.conf_low, row.conf_high, bound, higher_is_better=self.higher_is_better)
            for row in self.rows
        ]

    def plot(
        self,
        kind: str = "forest",
        *,
        ax: "Axes | None" = None,
        threshold: float | Literal["default"] | None = "default",
        rows: Any = None,
        values: bool = True,
        x: str | None = None,
    ) -> "Axes":
        """Draw the estimate, and return the axes.

        Parameters
        ----------
        kind : {"forest", "curve", "bootstrap"}
            The rows with their intervals; the same against a covariate of ``at=`` or a numeric
            condition; or the resamples behind each interval.
        ax : Axes, optional
            By default, those of a new figure.
        threshold : float or None
            The bound to mark, in place of the customary one. None marks none.
        rows : list of int, or of bool, optional
            The rows of `tidy` to draw.
        values : bool
            Whether a forest has its figures written beside it.
        x : str, optional
            The column along a curve's axis. By default, the one with the most values.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> from matplotlib.figure import Figure
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> ax = fit.cia(pairwise=True).plot(ax=Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['J vs R', 'J vs S', 'R vs S']
        """
        return plot_entries(
            entries_of(self), kind, ax, threshold=threshold, rows=rows, values=values, x=x
        )

    def sections(self) -> list[Section]:
        """The table and notes that are printed."""
        extra, text = {}, []
        if self.threshold is not None and any(np.isfinite(row.conf_low) for row in self.rows):
            extra["verdict"] = self.verdicts()
            side = "least" if self.higher_is_better else "most"
            name = self.rows[0].coefficient
            text.append(f"The verdict is on whether {name} is at {side} {self.threshold:.5g}.")
        return [rows_section(self.rows, self.confidence_level, (*text, *self.notes), extra=extra)]


def entries_of(estimate: Estimate, estimator: str = "") -> list[Entry]:
    """What a plot shows of each row. It uses the study's names, if the estimate came from one."""
    fits = [getattr(part, "fit", None) for part in estimate.origin or () for _ in part.conditions]
    entries = []
    for position, row in enumerate(estimate.rows):
        entry = Entry(
            (
                row.comparison,
                "" if pd.isna(row.condition) else str(row.condition),
                row.coefficient,
                estimator,
            ),
            (row.estimate, row.conf_low, row.conf_high),
            estimate.confidence_level,
            estimate.threshold,
            None if estimate.draws is None else estimate.draws[:, position],
            row.method,
            row.collapsed,
            row.condition,
        )
        study = getattr(fits[position], "study", None) if len(fits) == len(estimate.rows) else None
        entries.append(entry if study is None else _named(entry, study))
    return entries


def _named(entry: Entry, study: Study) -> Entry:
    (comparison, condition, *rest), formula = entry.key, study.formula
    if len(study.observers) > 2 and comparison == ", ".join(map(str, study.observers)):
        comparison = f"All {len(study.observers)} observers"
    elif not isinstance(study.observers[0], str) and not formula.random_observers:
        comparison = f"{formula.observer} {comparison}"
    if condition and entry.condition in study.conditions:
        condition = f"{formula.condition} {condition}"
    return entry._replace(
        key=(comparison, condition, *rest),
        response=formula.response.label,
        columns=(formula.condition or "condition", *formula.covariates),
    )


def rows_section(
    rows: Iterable[Row],
    confidence_level: float,
    notes: Iterable[str] = (),
    *,
    title: str = "",
    extra: Mapping[str, Any] | None = None,
) -> Section:
    """Rows as a table for reading: columns that say nothing are left out."""
    rows = list(rows)
    table = pd.DataFrame(rows, columns=Row._fields).assign(**(extra or {}))
    text = []
    if table["method"].nunique() == 1 and (method := table.pop("method").iloc[0]):
        text.append(f"Method: {method}.")
    if np.allclose(table["unclipped"], table["estimate"], rtol=1e-9, atol=0, equal_nan=True):
        del table["unclipped"]
    for name in ("condition", "std_error", "conf_low", "conf_high"):
        if table[name].isna().all():
            del table[name]
    if "condition" in table:
        table["condition"] = ["" if row.condition is None else str(row.condition) for row in rows]
    for position, row in enumerate(rows):
        if len(row.comparison) > _LONGEST_COMPARISON and row.comparison.count(", ") > 3:
            table.loc[position, "comparison"] = _shortened(row.comparison)
    level = f"{100 * confidence_level:g}%"
    headings = {"std_error": "SE", "conf_low": f"{level} low", "conf_high": f"{level} high"}
    marks = {
        (position, headings[name]): word
        for position, row in enumerate(rows)
        if row.collapsed
        for name, word in zip(("conf_low", "conf_high"), row.collapsed.split(" ", 1), strict=True)
    }
    return Section(title, table.rename(columns=headings), (*text, *notes), marks)


def _shortened(comparison: str) -> str:
    """Long lists of observers, by their number."""
    if (match := re.fullmatch(r"\((.*)\) - \((.*)\)", comparison)) is not None:
        first, second = map(_shortened, match.groups())
        return comparison if first == second and match[1] != match[2] else f"({first}) - ({second})"
    sides = [side.partition(" (reference)") for side in comparison.split(" vs ")]
    return " vs ".join(
        (f"{names.count(', ') + 1} observers" if names.count(", ") > 2 else names) + mark
        for names, mark, _ in sides
    )
