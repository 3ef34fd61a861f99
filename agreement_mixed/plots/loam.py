"""Plots of the limits of agreement with the mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from agreement_mixed._typing import Label
from agreement_mixed.plots import style
from agreement_mixed.plots.limits import Entries, value_label

_MOST_NAMED = 5
_ALL_NAMED = 20


def plot_deviations(
    deviations: pd.DataFrame,
    apart: Sequence[Label],
    bound: tuple[float, float, float],
    levels: tuple[float, float],
    response: str,
    ax: Axes | None,
) -> Axes:
    """Draw each ``deviation`` against its ``mean``, within ± a bound that has an interval."""
    ax, named = style.axes(ax), list(apart[:_MOST_NAMED])
    rest = deviations[~deviations["observer"].isin(named)]
    dots = style.points(
        ax, rest["mean"], rest["deviation"], color=style.GREY if named else style.BLUE
    )
    entries: Entries = [(dots, "Other observers")] if named else []
    # Vermilion is kept for the limits.
    for position, label in zip((0, 2, 3, 4, 5), named, strict=False):
        own = deviations[deviations["observer"] == label]
        entries.append((style.points(ax, own["mean"], own["deviation"], position), str(label)))
    ax.axhline(0, color=style.INK, linewidth=0.8, zorder=1, gid="zero")
    estimate, low, high = bound
    for sign, name in ((-1, "lower"), (1, "upper")):
        line = ax.axhline(sign * estimate, color=style.VERMILION, linestyle="--", lw=1.3, gid=name)
        value_label(
            ax, sign * estimate, style.rounded(sign * estimate, 2 * estimate), style.VERMILION
        )
    entries.append((line, f"{100 * levels[0]:g}% limits"))
    if np.isfinite(high):
        # A few observers leave the outer end so far out that it would flatten the plot.
        reach = 1.1 * max(deviations["deviation"].abs().max(), min(high, 2 * estimate)) or 1
        for sign in (-1, 1):
            band = ax.axhspan(
                sign * low,
                sign * high,
                color=style.VERMILION,
                alpha=style.BAND_ALPHA,
                lw=0,
                zorder=0,
            )
        ax.set_ylim(-reach, reach)
        entries.append((band, f"{100 * levels[1]:g}% CI"))
    style.label_axes(ax, f"Subject's mean {response}", "Reading − subject's mean")
    style.legend(ax, entries)
    return ax


def plot_observers(
    table: pd.DataFrame, apart: Sequence[Label], response: str, ax: Axes | None
) -> Axes:
    """Draw each observer's ``sd`` against its ``bias``."""
    ax, flagged, table = style.axes(ax), table.index.isin(apart), table.fillna({"sd": 0})
    entries: Entries = []
    for position, (own, name) in enumerate([(~flagged, "Observers"), (flagged, "Standing apart")]):
        if own.any():
            entries.append((style.points(ax, table["bias"][own], table["sd"][own], position), name))
    for label in table.index if len(table) <= _ALL_NAMED else apart[:_ALL_NAMED]:
        place = table.loc[label, "bias"], table.loc[label, "sd"]
        ax.annotate(
            style.literal(label), place, (4, 2), textcoords="offset points", fontsize="x-small"
        )
    ax.axvline(0, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    ax.set_ylim(0, 1.1 * table["sd"].max() or 1)
    style.label_axes(ax, f"Bias in {response}, from the subjects' means", "SD about that bias")
    style.legend(ax, entries)
    return ax
