"""Each subject's standard deviation against its mean."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agreement_mixed.plots import style


def plot_repeatability(
    subjects: pd.DataFrame, pooled: pd.Series, response: str, *, log: bool, ax: Axes | None = None
) -> Axes:
    """Draw the subjects' ``sd`` against their ``mean`` by ``observer``, and the pooled SDs."""
    ax = style.axes(ax)
    entries: list[tuple[Artist, str]] = []
    for position, (label, sd) in enumerate(pooled.items()):
        own = subjects[subjects["observer"] == label]
        if own.empty:
            continue
        dots = style.points(ax, own["mean"].to_numpy(), own["sd"].to_numpy(), position)
        colour = style.colour(position)
        # Colours repeat after seven observers, so a line ends in its observer's marker.
        ax.axhline(
            sd,
            color=colour,
            linestyle="--",
            linewidth=1,
            marker=style.marker(position),
            markersize=5,
            markevery=[1],
            clip_on=False,
            gid="sd",
        )
        entries.append((dots, str(label)))
    entries.append((Line2D([], [], color=style.GREY, linestyle="--", linewidth=1), "Pooled SD"))
    top = ax.get_ylim()[1]
    ax.set_ylim(-0.02 * top, top)
    if log:
        style.log_axis(ax, "x")
        across = f"Subject's geometric mean {response} (log scale)"
        style.label_axes(ax, across, f"Subject's SD of log {response}")
    else:
        style.label_axes(ax, f"Subject's mean {response}", f"Subject's SD of {response}")
    style.legend(ax, entries)
    return ax
