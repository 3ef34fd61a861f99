"""The result of asking for a coefficient."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["shown", "not shown", "ruled out"]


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
    notes : tuple of str
        What a reader should know, such as clipping or failed resamples.
    threshold : float or None
        The customary bound for good agreement, which `verdict` uses.
    draws : ndarray or None
        (resamples, rows): the unclipped bootstrap or posterior draws, NaN where one failed.
    n_resamples, n_failed : int
        Resamples drawn, and the most that failed or were undefined in any row.
    seed : int or None
        Pass it as ``rng`` to get the same interval again.
    """

    rows: tuple[Row, ...]
    confidence_level: float = 0.95
    notes: tuple[str, ...] = ()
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
        when the whole interval is on the other. The default is 0.445 for CIA (IEC 2.4948, the
        FDA's bound) and 0.8 for CIEA; other coefficients need one. Several rows give a list.
        """
        bound = self.threshold if threshold is None else _checks.number("threshold", threshold)
        if bound is None:
            raise OptionError(
                f"{self.rows[0].coefficient} has no customary threshold. Give one that suits "
                "your field: verdict(threshold=...)."
            )
        if not self.n_resamples and all(
            np.isnan(row.conf_low) and np.isfinite(row.estimate) for row in self.rows
        ):
            raise OptionError(
                "A verdict rests on the confidence interval, and this estimate has none."
            )
        verdicts = self._verdicts(bound)
        return verdicts[0] if len(verdicts) == 1 else verdicts

    def _verdicts(self, bound: float) -> list[Verdict]:
        return [
            judge(row.conf_low, row.conf_high, bound, higher_is_better=self.higher_is_better)
            for row in self.rows
        ]

    def plot(self, kind: str = "forest", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the rows with their intervals (``"forest"``) or the resamples (``"bootstrap"``)."""
        from agreement_mixed.plots import plot_estimate

        return plot_estimate(self, kind, ax=ax, **options)

    def sections(self) -> list[Section]:
        """The table and notes that are printed."""
        extra = {}
        if self.threshold is not None and any(np.isfinite(row.conf_low) for row in self.rows):
            sign = "≥" if self.higher_is_better else "≤"
            extra[f"{sign} {self.threshold:.4g}"] = self._verdicts(self.threshold)
        return [rows_section(self.rows, self.confidence_level, self.notes, extra=extra)]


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
    if table["method"].nunique() == 1:
        text.append(f"Method: {table.pop('method').iloc[0]}.")
    if np.allclose(table["unclipped"], table["estimate"], rtol=1e-9, atol=0, equal_nan=True):
        del table["unclipped"]
    for name in ("condition", "std_error", "conf_low", "conf_high"):
        if table[name].isna().all():
            del table[name]
    if "condition" in table:
        table["condition"] = ["" if row.condition is None else str(row.condition) for row in rows]
    level = f"{100 * confidence_level:g}%"
    headings = {"std_error": "SE", "conf_low": f"{level} low", "conf_high": f"{level} high"}
    return Section(title, table.rename(columns=headings), (*text, *notes))
