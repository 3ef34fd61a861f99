"""Plots of Liao's agreement interval."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed import _checks
from agreement_mixed.classical.liao.agreement_interval import AgreementInterval
from agreement_mixed.plots import style
from agreement_mixed.plots.limits import (
    difference_label,
    draw_equality,
    rounded,
    value_label,
)

_MOST_NAMED = 12


def plot_agreement_interval(
    result: AgreementInterval, kind: str, *, ax: Axes | None = None
) -> Axes:
    """Draw one of the plots of `AgreementInterval.plot`."""
    _checks.choice("kind", kind, ("agreement", "equality"))
    ax = style.axes(ax, (4.8, 4.8)) if kind == "equality" else style.axes(ax)
    style.legend(ax, (_draw_line if kind == "equality" else _draw_agreement)(ax, result))
    return ax


def _draw_line(ax: Axes, result: AgreementInterval) -> list[tuple[Artist, str]]:
    points = result.points
    entries = draw_equality(ax, points)
    if np.isfinite(result.slope):
        ends = np.array(ax.get_xlim())
        fitted = points.reported(result.intercept + result.slope * points.working(ends))
        (line,) = ax.plot(ends, fitted, "--", color=style.VERMILION, linewidth=1.3, gid="line")
        entries.append((line, "Measurement-error line"))
    return entries


def _draw_agreement(ax: Axes, result: AgreementInterval) -> list[tuple[Artist, str]]:
    points = result.points
    values, order = points.reported(points.values), np.arange(1.0, result.n_pairs + 1)
    inside = points.inside(result.lower, result.upper)
    style.points(ax, order[inside], values[inside], gid="concordant")
    outside = style.points(ax, order[~inside], values[~inside], 1, gid="discordant")
    if result.n_discordant <= _MOST_NAMED:
        for code in np.flatnonzero(~inside).tolist():
            ax.annotate(
                style.literal(points.subjects[code]),
                (order[code], values[code]),
                xytext=(4, 2),
                textcoords="offset points",
                fontsize="x-small",
            )
    ax.axhline(points.no_difference, color=style.GREY, linewidth=0.6, zorder=1, gid="zero")
    entries: list[tuple[Artist, str]] = []
    looks = ((style.VERMILION, "--"), (style.INK, ":"))
    for row, (colour, dashes) in zip(result.assessments, looks, strict=False):
        for end in (row.lower, row.upper):
            line = ax.axhline(end, color=colour, linestyle=dashes, linewidth=1.3, gid=row.basis)
            if row is result.assessments[0]:
                value_label(ax, end, rounded(end, row.upper - row.lower), colour)
        name = "Clinical limit" if row.basis == "limit" else "Agreement interval"
        entries.append((line, f"{name} (rate {row.discordance_rate:.2g})"))
    ax.locator_params(axis="x", integer=True)
    if points.scale == "log":
        style.log_axis(ax, "y")
    style.label_axes(ax, f"{points.subject_name}, in order", difference_label(points))
    return [*entries, (outside, f"Discordant: {result.n_discordant:,} of {result.n_pairs:,}")]
