"""Plots of limits of agreement. Each line's ``gid`` names the number that it draws."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed import _checks
from agreement_mixed.classical.limits import LimitsOfAgreement
from agreement_mixed.classical.paired.differences import Differences
from agreement_mixed.plots import style

_TERMS = ("bias", "lower", "upper")


def plot_limits(result: LimitsOfAgreement, kind: str, *, ax: Axes | None = None) -> Axes:
    """Draw one of the plots of `LimitsOfAgreement.plot`."""
    _checks.choice("kind", kind, ("difference", "equality", "histogram"))
    if kind == "equality":
        ax = style.axes(ax, (4.8, 4.8))
        style.legend(ax, draw_equality(ax, result.points))
    elif kind == "histogram":
        ax = style.axes(ax)
        _draw_histogram(ax, result)
    else:
        ax = style.axes(ax)
        _draw_differences(ax, result)
    return ax


def difference_label(points: Differences) -> str:
    """The title of the axis on which the differences lie."""
    what = "Ratio" if points.no_difference else "Difference"
    of = f" {'of' if points.no_difference else 'in'} {points.response}" if points.response else ""
    return f"{what}{of}, {points.comparison}{' (log scale)' * (points.scale == 'log')}"


def draw_equality(ax: Axes, points: Differences) -> list[tuple[Artist, str]]:
    """Observer a's readings against b's on equal axes. Returns the entries for a legend."""
    dots = style.points(ax, points.b, points.a)
    readings = points.working(np.concatenate([points.a, points.b]))
    margin = 0.05 * (np.ptp(readings) or abs(readings[0]) or 1)
    ends = points.reported(np.array([readings.min() - margin, readings.max() + margin]))
    (line,) = ax.plot(ends, ends, color=style.INK, linewidth=1, gid="equality")
    ax.set(xlim=ends, ylim=ends)
    log = points.scale == "log"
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


def rounded(value: float, width: float) -> str:
    """A value to the precision that suits a range of this width."""
    if not 1e-4 < width < 1e7:
        return f"{value:.3g}".replace("-", "−")
    digits = max(0, 2 - int(np.floor(np.log10(width))))
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def _about_points(dots: Artist, points: Differences) -> list[tuple[Artist, str]]:
    return [(dots, "Subjects' means")] if points.design == "replicates" else []


def _names(result: LimitsOfAgreement) -> tuple[str, str]:
    single = " (single readings)" * (result.points.design == "replicates")
    centre = "Median" if result.method == "nonparametric" else "Bias"
    return centre, f"{100 * result.coverage:g}% limits{single}"


def _draw_differences(ax: Axes, result: LimitsOfAgreement) -> None:
    points, table = result.points, result.at()
    values = points.reported(points.values)
    entries = _about_points(style.points(ax, points.average, values), points)
    ax.axhline(points.no_difference, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    for term, name in zip(_TERMS, (*_names(result), None), strict=True):
        colour, dashes = (style.INK, "-") if term == "bias" else (style.VERMILION, "--")
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.3}
        look |= {"zorder": 3, "gid": term}
        if result.trend is None:
            value = getattr(result, term)
            line = ax.axhline(value, **look)
            if term == "bias" or result.upper > result.lower:
                value_label(ax, value, rounded(value, result.upper - result.lower), colour)
        else:
            (line,) = ax.plot(table.index, table[term], **look)
        entries += [(line, name)] if name else []
    marked = {
        "Acceptable": [result.acceptable] if result.acceptable else [],
        "Bounds": result.within,
    }
    for (name, pairs), colour, dashes in zip(
        marked.items(), (style.GREEN, style.GREY), ("-.", ":"), strict=True
    ):
        lines = [
            ax.axhline(end, color=colour, linestyle=dashes, linewidth=1, gid=name.lower())
            for pair in pairs
            for end in pair
        ]
        entries += [(line, name) for line in lines[:1]]
    log = points.scale == "log"
    if log:
        ax.set(xscale="log", yscale="log")
    if result.ci is not None:
        band = _draw_bands(ax, result, table)
        entries.append((band, f"{100 * result.confidence_level:g}% CI"))
    if log:
        style.log_axis(ax, "x")
        style.log_axis(ax, "y")
    average = f"{'Geometric mean' if log else 'Average'} {points.response}".strip()
    a, b = points.observers
    across = f"{average} {'by' if points.response else 'of'} {a} and {b}{' (log scale)' * log}"
    style.label_axes(ax, across, difference_label(points))
    style.legend(ax, entries)


def _draw_bands(ax: Axes, result: LimitsOfAgreement, table: pd.DataFrame) -> Artist:
    """Shade the intervals. One with no end runs to the edge of the axes."""
    points = result.points
    ends = table.filter(like="_conf_")
    if result.trend is None:
        shown = ends.iloc[0][np.isfinite(result.working[:, 2:].ravel())]
    else:
        # Where a fitted SD nears zero its interval explodes, and would flatten the plot.
        drawn = np.append(points.values, points.working(table[list(_TERMS)].to_numpy()))
        low, high = np.nanmin(drawn), np.nanmax(drawn)
        reach = points.reported(np.array([2 * low - high, 2 * high - low]))
        shown = np.clip([ends.min().min(), ends.max().max()], *reach)
    ax.update_datalim([(table.index[0], value) for value in shown], updatex=False)
    ax.autoscale_view()
    view = ax.set_ylim(ax.get_ylim())
    ends = ends.clip(*sorted(view))
    for term in _TERMS:
        look: dict[str, Any] = {"facecolor": style.INK if term == "bias" else style.VERMILION}
        look |= {"alpha": style.BAND_ALPHA, "linewidth": 0, "zorder": 0, "gid": f"{term}_interval"}
        bottom, top = ends[f"{term}_conf_low"], ends[f"{term}_conf_high"]
        band: Artist
        if result.trend is None:
            band = ax.axhspan(bottom.iloc[0], top.iloc[0], **look)
        else:
            band = ax.fill_between(table.index, bottom, top, **look)
    return band


def _draw_histogram(ax: Axes, result: LimitsOfAgreement) -> None:
    points = result.points
    values = points.values
    edges = np.histogram_bin_edges(values, min(60, max(5, int(2 * len(values) ** (1 / 3) + 2))))
    counts = np.histogram(values, edges)[0]
    ax.stairs(counts, points.reported(edges), fill=True, color=style.BLUE, alpha=0.6)
    if result.trend is None:
        lines = [ax.axvline(result.bias, color=style.INK, linewidth=1.3, gid="bias")]
        for term in _TERMS[1:]:
            value = getattr(result, term)
            lines.append(ax.axvline(value, color=style.VERMILION, linestyle="--", gid=term))
        style.legend(ax, zip(lines, _names(result), strict=False))
    if points.scale == "log":
        style.log_axis(ax, "x")
    ax.locator_params(axis="y", integer=True)
    unit = "Subjects' means" if points.design == "replicates" else "Pairs"
    style.label_axes(ax, difference_label(points), unit)
