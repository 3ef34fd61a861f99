"""Plots of Liao's agreement interval."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from agreement_mixed._typing import Bools, Label
from agreement_mixed.plots import style
from agreement_mixed.plots.limits import Entries, draw_equality, value_label
from agreement_mixed.plots.limits_points import PairedPoints

_MOST_NAMED = 12


def plot_error_line(points: PairedPoints, intercept: float, slope: float, ax: Axes | None) -> Axes:
    """Draw the readings with the line of equality and the measurement-error line."""
    ax = style.axes(ax, (4.8, 4.8))
    entries = draw_equality(ax, points)
    if np.isfinite(slope):
        ends = np.array(ax.get_xlim())
        fitted = np.exp(intercept) * ends**slope if points.log else intercept + slope * ends
        (line,) = ax.plot(ends, fitted, "--", color=style.VERMILION, linewidth=1.3, gid="line")
        entries.append((line, "Measurement-error line"))
    style.legend(ax, entries)
    return ax


def plot_discordance(
    points: PairedPoints,
    inside: Bools,
    intervals: pd.DataFrame,
    subjects: Sequence[Label] | pd.Index,
    subject_name: str,
    ax: Axes | None,
) -> Axes:
    """Draw each subject's difference, and the intervals: ``lower`` and ``upper`` by basis."""
    ax = style.axes(ax)
    values, order, discordant = points.difference, np.arange(1.0, len(inside) + 1), (~inside).sum()
    style.points(ax, order[inside], values[inside], gid="concordant")
    outside = style.points(ax, order[~inside], values[~inside], 1, gid="discordant")
    for code in np.flatnonzero(~inside).tolist() if discordant <= _MOST_NAMED else ():
        ax.annotate(
            style.literal(subjects[code]),
            (order[code], values[code]),
            xytext=(4, 2),
            textcoords="offset points",
            fontsize="x-small",
        )
    ax.axhline(points.no_difference, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    entries: Entries = []
    looks = ((style.VERMILION, "--"), (style.INK, ":"))
    for row, (colour, dashes) in zip(intervals.itertuples(), looks, strict=False):
        for end in (row.lower, row.upper):
            line = ax.axhline(end, color=colour, linestyle=dashes, linewidth=1.3, gid=row.Index)
            if not entries:
                value_label(ax, end, style.rounded(end, row.upper - row.lower), colour)
        name = "Clinical limit" if row.Index == "limit" else "Agreement interval"
        entries.append((line, f"{name} (rate {row.discordance_rate:.2g})"))
    ax.locator_params(axis="x", integer=True)
    if points.log:
        style.log_axis(ax, "y")
    style.label_axes(ax, f"{subject_name}, in order", points.difference_label)
    style.legend(ax, [*entries, (outside, f"Discordant: {discordant:,} of {len(inside):,}")])
    return ax
