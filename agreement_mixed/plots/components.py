"""What the mean squared deviation between two observers is made of."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed.plots import style
from agreement_mixed.plots.entries import varying
from agreement_mixed.plots.rows import lay_out, write_beside

_LOOKS = {
    "Error": (style.SKY, ""),
    "Interaction and error": (style.BLUE, ""),
    "Interaction": (style.ORANGE, "////"),
    "Bias and interaction": (style.VERMILION, "xxxx"),
    "Bias": (style.INK, ""),
    "Not separable": (style.GREY, "...."),
}


def _has_negative(parts: pd.DataFrame) -> bool:
    """Whether some part is far enough below zero to be seen."""
    return bool((parts < -0.005 * parts.sum(axis=1).max()).any(axis=None))


def draw_components(
    table: pd.DataFrame, title: str, *, ax: Axes | None = None, share: bool = False
) -> Axes:
    """A stacked bar for each row of parts. A part estimated below zero extends leftwards."""
    table = table[[name for name in _LOOKS if name in table]]
    keys, totals = list(table.index), table.sum(axis=1)
    if share:
        table = 100 * table.div(totals.where(totals > 0), axis=0)
    layout = lay_out(ax, keys)
    ax, ends = layout.ax, np.zeros((2, len(table)))
    key: list[tuple[Artist, str]] = []
    for name, column in table.fillna(0).items():
        widths, (colour, hatch) = column.to_numpy(), _LOOKS[str(name)]
        side = (widths > 0).astype(int), np.arange(len(widths))
        bars = ax.barh(
            layout.y,
            widths,
            0.72,
            ends[side],
            color=colour,
            hatch=hatch,
            ec="white",
            lw=0,
            gid=name,
        )
        ends[side] += widths
        key.append((bars[0], str(name)))
    if _has_negative(table):
        ax.axvline(0, color=style.GREY, linewidth=0.6, gid="zero")
        marks = style.points(ax, ends.sum(axis=0), layout.y, marker="D", gid="total")
        marks.set(facecolor="white", edgecolor=style.INK, linewidth=0.8, alpha=1, sizes=[16])
        key.append((marks, "Total"))
    ax.set_xlim(1.05 * ends[0].min(), 1.03 * ends[1].max() or 1)
    write_beside(layout, [f"{t:,.0f}" if 1e3 <= t < 1e9 else f"{t:.3g}" for t in totals])
    shown = varying(keys) or [0]
    shared = [text for part, text in enumerate(keys[0]) if text and part not in shown]
    style.label_axes(ax, ", ".join([title + ", %" * share, *shared]), "")
    style.legend(ax, key)
    return ax
