"""Plots of a comparison line."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from agreement_mixed.plots import style
from agreement_mixed.plots.limits import Entries, draw_equality
from agreement_mixed.plots.limits_points import PairedPoints


def plot_line(
    points: PairedPoints,
    bias: pd.DataFrame,
    levels: Sequence[float],
    names: tuple[str, str],
    kind: str,
    ax: Axes | None,
) -> Axes:
    """Draw the points with the `bias` by level of x. `names` are the line's and the band's."""
    ax = style.axes(ax, (5.2, 5.4) if kind == "line" else (6.4, 4.4))
    (y, x), at = points.observers, bias.index.to_numpy()
    lead = f"{points.response}, " if points.response else ""
    entries: Entries = []
    if kind == "line":
        entries, bias = draw_equality(ax, points), bias.add(at, axis=0)
    else:
        ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    if kind == "residuals":
        fitted = np.interp(points.b, at, bias["estimate"])
        style.points(ax, points.average, points.difference - fitted)
        style.label_axes(ax, f"{lead}average of {y} and {x}", f"{y} less the {names[0]} line")
        return ax
    if kind == "bias":
        style.points(ax, points.b, points.difference)
        style.label_axes(ax, f"{lead}{x}", points.difference_label)
    (line,) = ax.plot(at, bias["estimate"], "--", color=style.VERMILION, linewidth=1.3, gid="line")
    entries.append((line, names[0]))
    ends = bias["conf_low"], bias["conf_high"]
    if np.isfinite(ends).all():
        band = ax.fill_between(at, *ends, color=style.VERMILION, alpha=0.2, lw=0, gid="interval")
        band.set_zorder(0)
        entries.append((band, names[1]))
    marks = [ax.axvline(v, color=style.GREEN, linestyle=":", gid="level") for v in levels]
    style.legend(ax, [*entries, *((mark, "Decision level") for mark in marks[:1])])
    return ax
