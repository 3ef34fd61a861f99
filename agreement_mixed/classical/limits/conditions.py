"""Limits of agreement under each condition."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from agreement_mixed.classical.by_condition import ByCondition
from agreement_mixed.classical.limits.bounds import worst
from agreement_mixed.classical.limits.result import LimitsOfAgreement
from agreement_mixed.classical.printing import for_reading
from agreement_mixed.display import Section
from agreement_mixed.inference.estimate import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class LimitsByCondition(ByCondition[LimitsOfAgreement]):
    """Limits of agreement under each condition. ``result[label]`` is a `LimitsOfAgreement`.

    Attributes
    ----------
    condition : str
        The conditions' column.
    results : dict
        Each condition's limits, by its label.
    bias, lower, upper : Series
        By condition.
    notes : tuple of Note
    """

    def _each(self, name: str) -> pd.Series:
        values = [getattr(result, name) for result in self.results.values()]
        return pd.Series(values, pd.Index(self.results, name=self.condition), name=name)

    @property
    def bias(self) -> pd.Series:
        """The mean difference."""
        return self._each("bias")

    @property
    def lower(self) -> pd.Series:
        """The lower limit of agreement."""
        return self._each("lower")

    @property
    def upper(self) -> pd.Series:
        """The upper limit of agreement."""
        return self._each("upper")

    def tidy(self) -> pd.DataFrame:
        """`LimitsOfAgreement.tidy` for each condition in turn, with a column ``condition``."""
        return self._stacked(LimitsOfAgreement.tidy)

    def verdict(self, acceptable: Any = None) -> Verdict:
        """The worst of the conditions' verdicts. One that had to be left out is not shown.

        Parameters
        ----------
        acceptable : float or (low, high), optional
            The default is the option of that name.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure").query("observer != 'S'")
        >>> each = am.limits_of_agreement(
        ...     "sbp ~ observer | subject", bp, condition="replicate", ci="robust"
        ... )
        >>> each.verdict(20)
        'shown'
        """
        verdicts = {result.verdict(acceptable) for result in self.results.values()}
        lost = any(note.code == "condition_left_out" for note in self.notes)
        return worst(verdicts | {"not shown"} if lost else verdicts)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the conditions' differences side by side, with their limits, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure").query("observer != 'S'")
        >>> each = am.limits_of_agreement(
        ...     "sbp ~ observer | subject", bp, condition="replicate", ci="robust"
        ... )
        >>> ax = each.plot()
        """
        from agreement_mixed.plots.limits import plot_conditions

        results = self.results.items()
        each = {label: (own.points.drawn(), own.tidy()) for label, own in results}
        first = next(iter(self.results.values()))
        return plot_conditions(each, self.condition, first.coverage, first.acceptable, ax=ax)

    def _body(self) -> list[Section]:
        first = next(iter(self.results.values()))
        table = self.tidy().reset_index()[
            ["condition", "term", "estimate", "conf_low", "conf_high"]
        ]
        table = for_reading(table.astype({"condition": str}), first.confidence_level)
        text = [f"Method: {first.method}, {first.interval_description}."]
        if first.acceptable is not None:
            table["verdict"] = [v for own in self.results.values() for v in (own.verdict(), "", "")]
            low, high = first.acceptable
            text.append(f"Agreement within {low:.4g} to {high:.4g} throughout is {self.verdict()}.")
        return [Section(f"{first.title}, by {self.condition}", table, tuple(text))]
