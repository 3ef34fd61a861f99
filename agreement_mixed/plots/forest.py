"""Estimates with their intervals, one under another."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.plots import style
from agreement_mixed.plots.entries import (
    Entry,
    axis_title,
    grouped,
    interval_name,
    threshold_name,
)
from agreement_mixed.plots.rows import Layout, lay_out, write_beside


def draw_forest(entries: Sequence[Entry], *, ax: Axes | None = None, values: bool = True) -> Axes:
    """An interval with no end runs to the edge, and ends in an arrow."""
    _checks.flag("values", values)
    entries = grouped(entries)
    layout = lay_out(ax, [entry.key for entry in entries])
    ax, y = layout.ax, layout.y
    table = np.array([entry.numbers for entry in entries], float)
    left, right = view(table.ravel(), entries)
    estimate, low, high = table.clip(left, right).T
    estimators = list(dict.fromkeys(entry.key[3] for entry in entries))
    for position, name in enumerate(estimators):
        own = np.array([entry.key[3] == name for entry in entries])
        colour = style.colour(position)
        ax.hlines(y[own], low[own], high[own], colour, linewidth=1.5, gid="interval")
        size = (0.6 * layout.font) ** 2
        dots = np.where(np.isfinite(table[:, 0]), estimate, np.nan)[own]
        style.points(ax, dots, y[own], position, s=size, alpha=1, zorder=3, gid="estimate")
    for entry, position in zip(entries, y, strict=True):
        if entry.remark and not values:
            where = (entry.numbers[1], position)
            ax.annotate(
                entry.remark,
                where,
                (-6, 0),
                textcoords="offset points",
                ha="right",
                va="center",
                fontsize=layout.font,
            )
    for edge, arrow, end in ((left, "<", -np.inf), (right, ">", np.inf)):
        if len(beyond := y[(table == end).any(axis=1)]):
            ax.plot([edge] * len(beyond), beyond, arrow, color=style.INK, ms=4, clip_on=False)
    if all(entry.key[2].endswith("difference") for entry in entries):
        ax.axvline(0, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    ax.set_xlim(left, right)
    if values:
        # A narrow view would give more than four significant digits.
        width = max((right - left) / 2.5, abs(left) / 5, abs(right) / 5)
        write_beside(layout, [_figures(entry, width) for entry in entries])
    key: list[tuple[Artist, str]] = []
    if not np.isnan(table[:, 1:]).all():
        colour = style.BLUE if len(estimators) == 1 else style.GREY
        key.append((Line2D([], [], color=colour, marker="o", ms=5), interval_name(entries)))
    if key := key + draw_thresholds(layout, entries):
        style.legend(ax, key)
    style.label_axes(ax, axis_title(entries), "")
    return ax


def view(numbers: Floats, entries: Sequence[Entry]) -> tuple[float, float]:
    """A range that holds the finite numbers and the thresholds."""
    numbers = np.append(numbers, [e.threshold for e in entries if e.threshold is not None])
    if all(entry.key[2].endswith("difference") for entry in entries):
        numbers = np.append(numbers, 0)
    if not len(numbers := numbers[np.isfinite(numbers)]):
        return 0, 1
    margin = 0.06 * (np.ptp(numbers) or abs(numbers[0]) or 1)
    return float(numbers.min() - margin), float(numbers.max() + margin)


def draw_thresholds(layout: Layout, entries: Sequence[Entry]) -> list[tuple[Artist, str]]:
    """One line if all the rows share a threshold, and otherwise one beside each run of rows."""
    bounds = [entry.threshold for entry in entries]
    runs: list[list[float]] = []
    for position, (bound, y) in enumerate(zip(bounds, layout.y, strict=True)):
        if bound is not None:
            if not position or bound != bounds[position - 1]:
                runs.append([bound, y - 0.5, y])
            runs[-1][2] = y + 0.5
    if not runs:
        return []
    if len(set(bounds)) == 1:
        runs[0][1:] = layout.ax.get_ylim()
    x, top, bottom = zip(*runs, strict=True)
    lines = layout.ax.vlines(x, top, bottom, style.INK, "--", linewidth=1, gid="threshold")
    return [(lines, threshold_name(entries))]


def _figures(entry: Entry, width: float) -> str:
    """As in ``0.178 (0.130, 0.240)``."""
    if np.isnan(entry.numbers[0]):
        return "undefined"
    estimate, low, high = (style.rounded(v, width).replace("inf", "∞") for v in entry.numbers)
    limits = entry.remark or f"{low}, {high}"
    return estimate if np.isnan(entry.numbers[1]) else f"{estimate} ({limits})"
