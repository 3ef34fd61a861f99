"""Plots of limits of agreement. Each line's ``gid`` names the number that it draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed import _checks
from agreement_mixed._typing import Label
from agreement_mixed.plots import style
from agreement_mixed.plots.limits_points import PairedPoints

_TERMS = ("bias", "lower", "upper")
Entries = list[tuple[Artist, str]]


@dataclass(frozen=True, eq=False)
class Lines:
    """What is drawn over the points."""

    table: pd.DataFrame
    """By magnitude: each of `_TERMS`, with its ``_conf_low`` and ``_conf_high``."""
    sloped: bool
    centre: str
    coverage: float
    confidence_level: float | None
    acceptable: tuple[float, float] | None
    within: tuple[tuple[float, float], ...]

    def names(self, points: PairedPoints) -> tuple[str, str]:
        """Of the middle line and the outer two."""
        return self.centre, f"{100 * self.coverage:g}% limits{' (single readings)' * points.means}"


def plot_limits(points: PairedPoints, lines: Lines, kind: str, *, ax: Axes | None = None) -> Axes:
    """Draw the differences against the averages, the readings, or a histogram."""
    _checks.choice("kind", kind, ("difference", "equality", "histogram"))
    if kind == "equality":
        ax = style.axes(ax, (4.8, 4.8))
        style.legend(ax, draw_equality(ax, points))
    else:
        ax = style.axes(ax)
        (_draw_histogram if kind == "histogram" else _draw_differences)(ax, points, lines)
    return ax


def plot_conditions(
    each: Mapping[Label, tuple[PairedPoints, pd.DataFrame]],
    column: str,
    coverage: float,
    acceptable: tuple[float, float] | None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw each condition's differences beside its tidy table of limits."""
    ax = style.axes(ax)
    for place, (points, table) in enumerate(each.values()):
        spread = (np.arange(len(points.a)) * 0.618) % 1
        style.points(ax, place - 0.3 * spread, points.difference, s=9, alpha=0.45)
        marks = []
        for term, row in table.iterrows():
            colour = style.INK if term == "bias" else style.VERMILION
            ax.plot([place + 0.15] * 2, row[["conf_low", "conf_high"]], color=colour, linewidth=1)
            marks += ax.plot(
                place + 0.15, row["estimate"], "_", color=colour, ms=10, mew=2, gid=term
            )
    ax.axhline(points.no_difference, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    entries: Entries = [(marks[0], "Bias"), (marks[1], f"{100 * coverage:g}% limits")]
    entries += _draw_bounds(ax, acceptable, ())
    labels = [style.literal(label) for label in each]
    ax.set_xticks(range(len(each)), labels, rotation=90 * (sum(map(len, labels)) > 50))
    if points.log:
        style.log_axis(ax, "y")
    style.label_axes(ax, column, points.difference_label)
    style.legend(ax, entries)
    return ax


def draw_equality(ax: Axes, points: PairedPoints) -> Entries:
    """Observer a's readings against b's on equal axes. Returns the entries for a legend."""
    dots = style.points(ax, points.b, points.a)
    readings = np.concatenate([points.a, points.b])
    readings = np.log(readings) if points.log else readings
    margin = 0.05 * (np.ptp(readings) or abs(readings[0]) or 1)
    ends = np.array([readings.min() - margin, readings.max() + margin])
    ends = np.exp(ends) if points.log else ends
    (line,) = ax.plot(ends, ends, color=style.INK, linewidth=1, gid="equality")
    ax.set(xlim=ends, ylim=ends)
    log = points.log
    if log:
        style.log_axis(ax, "x")
        style.log_axis(ax, "y")
    ax.set_aspect("equal")
    lead = f"{points.response}, " if points.response else ""
    a, b = (f"{lead}{label}{' (log scale)' * log}" for label in points.observers)
    style.label_axes(ax, b, a)
    return [*_about_points(dots, points), (line, "Line of equality")]


def value_label(ax: Axes, value: float, text: str, colour: str) -> None:
    """Write beside the right edge, level with a value."""
    ax.annotate(
        text,
        (1, value),
        xycoords=("axes fraction", "data"),
        xytext=(4, 0),
        textcoords="offset points",
        va="center",
        fontsize="small",
        color=colour,
    )


def _about_points(dots: Artist, points: PairedPoints) -> Entries:
    return [(dots, "Subjects' means")] if points.means else []


def _draw_differences(ax: Axes, points: PairedPoints, lines: Lines) -> None:
    table = lines.table
    entries = _about_points(style.points(ax, points.average, points.difference), points)
    width = table["upper"].iloc[0] - table["lower"].iloc[0]
    ax.axhline(points.no_difference, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    for term, name in zip(_TERMS, (*lines.names(points), None), strict=True):
        colour, dashes = (style.INK, "-") if term == "bias" else (style.VERMILION, "--")
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.3}
        look |= {"zorder": 3, "gid": term}
        if lines.sloped:
            (line,) = ax.plot(table.index, table[term], **look)
        else:
            value = table[term].iloc[0]
            line = ax.axhline(value, **look)
            if term == "bias" or width > 0:
                value_label(ax, value, style.rounded(value, width), colour)
        entries += [(line, name)] if name else []
    entries += _draw_bounds(ax, lines.acceptable, lines.within)
    log = points.log
    if log:
        ax.set(xscale="log", yscale="log")
    if lines.confidence_level is not None:
        entries.append((_draw_bands(ax, points, lines), f"{100 * lines.confidence_level:g}% CI"))
    if log:
        style.log_axis(ax, "x")
        style.log_axis(ax, "y")
    average = f"{'Geometric mean' if log else 'Average'} {points.response}".strip()
    a, b = points.observers
    across = f"{average} {'by' if points.response else 'of'} {a} and {b}{' (log scale)' * log}"
    style.label_axes(ax, across, points.difference_label)
    style.legend(ax, entries)


def _draw_bounds(
    ax: Axes, acceptable: tuple[float, float] | None, within: tuple[tuple[float, float], ...]
) -> Entries:
    entries: Entries = []
    for name, ends, colour, dashes in (
        ("Acceptable", acceptable or (), style.GREEN, "-."),
        ("Bounds", sum(within, ()), style.GREY, ":"),
    ):
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "gid": name.lower()}
        entries += [(ax.axhline(end, linewidth=1, **look), name) for end in ends][:1]
    return entries


def _draw_bands(ax: Axes, points: PairedPoints, lines: Lines) -> Artist:
    """Shade the intervals. One with no end runs to the edge of the axes."""
    table = lines.table
    ends = table.filter(like="_conf_")
    if lines.sloped:
        # Where a fitted SD nears zero its interval explodes, and would flatten the plot.
        drawn = np.append(points.difference, table[list(_TERMS)].to_numpy())
        low, high = np.nanmin(drawn), np.nanmax(drawn)
        reach = (low**2 / high, high**2 / low) if points.log else (2 * low - high, 2 * high - low)
        shown = np.clip([ends.min().min(), ends.max().max()], *reach)
    else:
        shown = ends.iloc[0].to_numpy()
        shown = shown[np.isfinite(shown) & ((shown > 0) | (not points.log))]
    ax.update_datalim([(table.index[0], value) for value in shown], updatex=False)
    ax.autoscale_view()
    view = ax.set_ylim(ax.get_ylim())
    ends = ends.clip(*sorted(view))
    for term in _TERMS:
        look: dict[str, Any] = {"facecolor": style.INK if term == "bias" else style.VERMILION}
        look |= {"alpha": style.BAND_ALPHA, "linewidth": 0, "zorder": 0, "gid": f"{term}_interval"}
        bottom, top = ends[f"{term}_conf_low"], ends[f"{term}_conf_high"]
        band: Artist
        if not lines.sloped:
            band = ax.axhspan(bottom.iloc[0], top.iloc[0], **look)
        else:
            band = ax.fill_between(table.index, bottom, top, **look)
    return band


def _draw_histogram(ax: Axes, points: PairedPoints, lines: Lines) -> None:
    values = np.log(points.difference) if points.log else points.difference
    counts, edges = np.histogram(values, min(60, max(5, int(2 * len(values) ** (1 / 3) + 2))))
    ax.stairs(
        counts, np.exp(edges) if points.log else edges, fill=True, color=style.BLUE, alpha=0.6
    )
    if not lines.sloped:
        row = lines.table.iloc[0]
        drawn = [ax.axvline(row["bias"], color=style.INK, linewidth=1.3, gid="bias")]
        for term in _TERMS[1:]:
            drawn.append(ax.axvline(row[term], color=style.VERMILION, linestyle="--", gid=term))
        style.legend(ax, zip(drawn, lines.names(points), strict=False))
    if points.log:
        style.log_axis(ax, "x")
    ax.locator_params(axis="y", integer=True)
    unit = "Subjects' means" if points.means else "Pairs"
    style.label_axes(ax, points.difference_label, unit)
