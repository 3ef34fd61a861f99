"""Plots of an `Estimate`, and of estimators side by side."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from agreement_mixed import _checks
from agreement_mixed.comparison import Comparison
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.plots.curve import draw_curve
from agreement_mixed.plots.draws import draw_draws
from agreement_mixed.plots.entries import Entry, chosen, entries_of, keywords, require_known
from agreement_mixed.plots.forest import draw_forest

KINDS: dict[str, Callable[..., Axes]] = {
    "forest": draw_forest,
    "curve": draw_curve,
    "bootstrap": draw_draws,
}


def plot_estimate(
    estimate: Estimate, kind: str = "forest", *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw an estimate, and return the axes.

    Parameters
    ----------
    kind : {"forest", "curve", "bootstrap"}
        The rows with their intervals; the same against a covariate of ``at=`` or a numeric
        condition; or the resamples behind each interval.
    threshold : float or None
        The bound to mark, in place of the customary one. None marks none.
    rows : list of int, or of bool
        The rows of ``tidy()`` to draw.
    values : bool
        Whether a forest has its figures written beside it. True by default.
    x : str
        The column along a curve's axis. By default, the one with the most values.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> from matplotlib.figure import Figure
    >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
    >>> ax = fit.cia(pairwise=True, ci=None).plot(ax=Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['J vs R', 'J vs S', 'R vs S']
    """
    return plot_entries(entries_of(estimate), kind, ax, options)


def plot_comparison(
    comparison: Comparison, *, ax: Axes | None = None, coefficients: Any = None, **options: Any
) -> Axes:
    """Draw a forest plot by estimator, and return the axes.

    Parameters
    ----------
    coefficients : str or list of str
        Those to draw, such as ``"cia"``. By default, all that were compared.
    threshold, values
        As in `plot_estimate`.
    """
    require_known("forest", options, ["coefficients", "threshold", "values"])
    known = list(dict.fromkeys(name for name, _ in comparison.estimates))
    wanted = known if coefficients is None else coefficients
    wanted = list(dict.fromkeys(wanted)) if isinstance(wanted, list | tuple) else [wanted]
    for name in wanted or [None]:
        _checks.choice("coefficients", name, known)
    entries = [
        entry
        for name in wanted
        for (coefficient, estimator), estimate in comparison.estimates.items()
        if coefficient == name
        for entry in entries_of(estimate, estimator)
    ]
    return plot_entries(entries, "forest", ax, options)


def plot_entries(entries: list[Entry], kind: str, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """Draw rows of one estimate or of several."""
    _checks.choice("kind", kind, list(KINDS))
    require_known(kind, options, ["threshold", "rows", *keywords(KINDS[kind])])
    own = dict(options)
    entries = chosen(entries, own.pop("rows", None), own.pop("threshold", "default"))
    return KINDS[kind](entries, ax=ax, **own)
