"""The components of precision, alone or against each sample's mean."""

import pandas as pd
from matplotlib.axes import Axes

from agreement_mixed.plots import style

_MOST_NAMED = 12


def plot_precision(
    table: pd.DataFrame, by: str | None, response: str, cv: bool, ax: Axes | None
) -> Axes:
    """Draw the SDs or CVs of a tidy table, with their intervals."""
    ax = style.axes(ax)
    names = ["cv", "cv_conf_low", "cv_conf_high"] if cv else ["estimate", "conf_low", "conf_high"]
    values = table[names].set_axis(["value", "low", "high"], axis=1) * (100 if cv else 1)
    label = f"CV of {response}, %" if cv else f"SD of {response}"
    if by is None:
        places = range(len(table))
        ax.hlines(places, values["low"], values["high"], color=style.BLUE)
        ax.plot(values["value"], places, "o", color=style.BLUE, gid="estimate", clip_on=False)
        ax.set_yticks(places, map(style.literal, table.index))
        ax.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
        style.label_axes(ax, label, "")
        return ax
    entries = []
    for position, term in enumerate(("repeatability", "total")):
        own = values.assign(mean=table["mean"], name=table[by]).loc[[term]].sort_values("mean")
        colour, marker = style.colour(position), style.marker(position)
        ax.vlines(own["mean"], own["low"], own["high"], color=colour)
        (line,) = ax.plot(own["mean"], own["value"], marker=marker, color=colour, lw=1, gid=term)
        entries.append((line, term.capitalize()))
    for mean, high, name in (
        own[["mean", "high", "name"]].to_numpy() if len(own) <= _MOST_NAMED else ()
    ):
        ax.annotate(
            style.literal(name),
            (mean, high),
            (0, 3),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    if own["mean"].max() > 30 * own["mean"].min() > 0:
        style.log_axis(ax, "x")
    style.label_axes(ax, f"Mean {response} of each {by}", label)
    style.legend(ax, entries)
    return ax
