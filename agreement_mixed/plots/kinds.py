"""The kinds of plot of an estimate's rows, by name."""

from typing import TYPE_CHECKING, Any

import numpy as np

from agreement_mixed import _checks
from agreement_mixed.errors import OptionError
from agreement_mixed.plots.entries import Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOOKS = {"forest": ("values",), "curve": ("x",), "bootstrap": ()}
"""Each kind, with the options that are its own."""


def plot_entries(
    entries: list[Entry],
    kind: str,
    ax: "Axes | None",
    *,
    threshold: Any = "default",
    rows: Any = None,
    values: bool = True,
    x: str | None = None,
) -> "Axes":
    """Draw rows of one estimate or of several. `Estimate.plot` documents the options."""
    _checks.choice("kind", kind, list(LOOKS))
    own = ({} if values is True else {"values": values}) | ({} if x is None else {"x": x})
    _checks.known_options(own, ["threshold", "rows", *LOOKS[kind]], f"The {kind!r} plot")
    if rows is not None:
        try:
            positions = np.arange(len(entries))[np.atleast_1d(rows)].tolist()
            entries = [entries[position] for position in positions]
        except (IndexError, TypeError, ValueError):
            positions = []
        if not positions:
            raise OptionError(
                f"rows= takes positions in tidy(), from 0 to {len(entries) - 1}, or True or False "
                "for each of its rows. It must choose at least one."
            )
    if not (isinstance(threshold, str) and threshold == "default"):
        bound = None if threshold is None else _checks.number("threshold", threshold)
        entries = [entry._replace(threshold=bound) for entry in entries]
    # matplotlib is slow to import, so it waits until something is drawn.
    from agreement_mixed.plots import curve, draws, forest

    if kind == "forest":
        return forest.draw_forest(entries, ax=ax, values=values)
    return (
        curve.draw_curve(entries, ax=ax, x=x)
        if kind == "curve"
        else draws.draw_draws(entries, ax=ax)
    )
