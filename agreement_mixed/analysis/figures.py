"""The report's pictures, each with a caption and a text for those who cannot see it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted
from agreement_mixed.analysis.classical_parts import Limits
from agreement_mixed.analysis.scope import Scope
from agreement_mixed.analysis.tables import in_order
from agreement_mixed.analysis.words import with_interval
from agreement_mixed.inference.estimate import Estimate, entries_of
from agreement_mixed.report.blocks import Figure

MOST_PANELS = 16
_MOST_ROWS = 60
_MOST_NUMBERED = 12


def with_units(unit: str | None, draw: Any, axes: str = "xy") -> Any:
    """`draw`, followed by the readings' unit in the titles of these axes."""
    return partial(_with_units, str(unit), draw, axes * bool(unit))


def _with_units(unit: str, draw: Any, axes: str, *, ax: Any) -> Any:
    from agreement_mixed.plots.style import literal

    ax = draw(ax=ax)
    for axis in (getattr(ax, f"{name}axis") for name in axes):
        if (suffix := f"({literal(unit)})") not in axis.get_label_text():
            axis.set_label_text(f"{axis.get_label_text()} {suffix}")
    return ax


def differences(scope: Scope, item: Limits) -> Figure:
    """The Bland–Altman plot."""
    result, name = item.result, item.name
    points = "A point is a pair of readings."
    if result.points.design == "replicates":
        points = "A point is a subject's means, which scatter less than single readings do."
    axes = "xy" if result.scale == "difference" else "x"
    return Figure(
        with_units(scope.unit, partial(result.plot, "difference"), axes),
        f"Scatter plot of {name} against the average, centred on {result.bias:.3g}, with limits "
        f"of agreement at {result.lower:.3g} and {result.upper:.3g}.",
        f"{name} against the average, with the limits of agreement. {points}",
        (5.2, 3.8),
    )


def equality(scope: Scope, item: Limits) -> Figure:
    """One observer's readings against the other's."""
    a, b = item.result.observers
    return Figure(
        with_units(scope.unit, partial(item.result.plot, "equality")),
        f"Scatter plot of the readings by {a} against those by {b}, with the line of equality.",
        f"The readings behind {item.name}. Under perfect agreement every point "
        "would lie on the line.",
        (4.4, 4.6),
    )


def with_the_mean(scope: Scope, loam: Any) -> Figure:
    """Each reading against its subject's mean."""
    return Figure(
        with_units(scope.unit, loam.plot),
        f"Scatter plot of each reading's distance from its subject's mean. The limits of "
        f"agreement with the mean are at ±{loam.estimate:.3g}.",
        "Each reading's distance from its subject's mean, with the limits of agreement with it.",
        (5.2, 3.8),
    )


def panels(scope: Scope, items: Sequence[Limits]) -> Figure:
    """A small Bland–Altman plot for each comparison, all on one scale."""
    across = min(len(items), 2 if len(items) == 4 else 3)
    down = -(-len(items) // across)
    one_pair, scale = len({item.pair for item in items}) == 1, scope.settings.scale

    def draw(ax: Any) -> None:
        from agreement_mixed.plots import style

        for axes, item in zip(ax.flat, items, strict=False):
            points, table = item.result.points, item.result.at()
            style.points(axes, points.average, points.reported(points.values), s=10)
            axes.axhline(points.no_difference, color=style.GREY, linewidth=0.6, zorder=1)
            axes.plot(table["bias"], color=style.INK, linewidth=1)
            axes.plot(table[["lower", "upper"]], "--", color=style.VERMILION, linewidth=1)
            for bound in item.result.acceptable or ():
                axes.axhline(bound, color=style.GREEN, linestyle="-.", linewidth=0.8)
            title = scope.under(item.condition) if one_pair else item.name
            axes.set_title(style.literal(title), fontsize="medium")
        for place in range(len(items), ax.size):
            ax.flat[place].set_visible(False)
            ax.flat[place - across].xaxis.set_tick_params(labelbottom=True)
        unit = f" ({scope.unit})" * bool(scope.unit)
        side = {"difference": f"Difference{unit}", "percent": "Difference (%)"}.get(scale, "Ratio")
        side += f", {items[0].result.points.comparison}" * one_pair
        figure, label = ax.flat[0].figure, scope.formula.response.label
        figure.supxlabel(
            style.literal(f"Average {label.removesuffix(unit)}{unit}"), fontsize="medium"
        )
        figure.supylabel(style.literal(side), fontsize="medium")

    names = "; ".join(item.name for item in items)
    return Figure(
        draw,
        f"Scatter plots of the difference against the average, on one scale, for {names}.",
        "The differences against the average, on one scale. The solid line is the bias, and the "
        "dashed ones the limits of agreement"
        + ("; the acceptable bounds are green." if items[0].result.acceptable else ".")
        + " A point is a subject's means." * (items[0].result.points.design == "replicates"),
        (1 + 2.0 * across + 0.6 * (across < 3), 0.9 + 1.8 * down),
        (down, across),
    )


def pair_matrix(scope: Scope) -> Figure | None:
    """How far apart each pair is, in order of their distance from the others."""
    if scope.observed is None or len(scope.study.observers) < 4:
        return None
    values, name = scope.observed.pooled(), "Share of readings that differ"
    if scope.kind not in ("binary", "nominal"):
        unit = "log" if scope.settings.scale != "difference" else scope.unit
        values, name = np.sqrt(values), f"Root mean square difference{f' ({unit})' * bool(unit)}"
    order = np.lexsort((scope.observed.apart(), scope.study.groups))
    labels, size = scope.labels(order), len(order)

    index = pd.Index(labels, name=scope.formula.observer)
    draw = partial(_shaded, pd.DataFrame(values[np.ix_(order, order)], index, index), name)
    return Figure(
        draw,
        f"Matrix of the {size} observers, from {labels[0]} to {labels[-1]}. {name} for each pair.",
        "How far apart each pair of observers is; darker is farther. The diagonal compares an "
        "observer's own replicates. A blank cell has no readings to compare.",
        (5.8, 4.8),
    )


def cross_table(table: pd.DataFrame, first: str, second: str) -> Figure:
    """Two observers' ratings against each other."""
    return Figure(
        partial(_shaded, table.rename_axis(index=first, columns=second), "Subjects"),
        f"Cross-table of the ratings by {first} and {second}. The diagonal holds "
        f"{np.trace(table) / table.sum(axis=None):.0%} of them.",
        f"The ratings by {first} against those by {second}. They agree on the diagonal.",
        (4.8, 3.6),
    )


def _shaded(table: pd.DataFrame, name: str, *, ax: Any) -> None:
    from agreement_mixed.plots.style import literal

    size, values = len(table), table.to_numpy(float)
    image = ax.pcolormesh(values, cmap="YlOrBr", vmin=0, rasterized=size > _MOST_NUMBERED)
    names, font = [literal(label)[:24] for label in table.index], min(9, 260 / size)
    upright = size * max(map(len, names)) > 40
    ax.set_xticks(np.arange(size) + 0.5, names, rotation=90 * upright, fontsize=font)
    ax.set_yticks(np.arange(size) + 0.5, names, fontsize=font)
    ax.set(ylim=(size, 0), xlabel=literal(table.columns.name), ylabel=literal(table.index.name))
    ax.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=literal(name))
    for (j, k), value in np.ndenumerate(values if size <= _MOST_NUMBERED else []):
        if not np.isnan(value):
            colour = "white" if image.norm(value) > 0.65 else "black"
            text = f"{value:.0f}" if 10 <= value < 1e7 else f"{value:.2g}"
            ax.text(k + 0.5, j + 0.5, text, ha="center", va="center", size=font, color=colour)


def forest(
    scope: Scope, estimates: Sequence[tuple[Estimate, str]], bound: Any, caption: str
) -> Figure | None:
    """Estimates with their intervals, each with the name of its estimator if there are several."""
    rows = [row for e, _ in estimates for row in e.rows if not np.isnan(row.estimate)]
    if not 1 < len(rows) <= _MOST_ROWS:
        return None

    def draw(ax: Any) -> None:
        from agreement_mixed.plots.forest import draw_forest

        entries = []
        for estimate, name in estimates:
            shown = replace(estimate, rows=tuple(in_order(scope, estimate.rows)), threshold=bound)
            entries += entries_of(shown, name)
        draw_forest(entries, ax=ax)

    ends = (pick(rows, key=lambda row: row.estimate) for pick in (min, max))
    span = " to ".join(with_interval(row) for row in ends)
    caption += " The dashed line is the bound; better agreement lies to the right." * bool(bound)
    return Figure(draw, f"Forest plot of {counted(len(rows), 'estimate')}, from {span}.", caption)


def diagnostics(scope: Scope) -> list[Figure]:
    """The residuals of a model for measurements."""
    fit, name = scope.fit, scope.formula.response.label
    if fit is None or not fit.estimator.normal:
        return []
    return [
        Figure(
            partial(fit.plot, "residuals"),
            f"Scatter plot of the residuals of {name} against the fitted values, by observer.",
            "The model's residuals against its fitted values. It assumes that each observer's "
            "band has the same width from left to right.",
        ),
        Figure(
            partial(fit.plot, "qq"),
            f"Normal quantile plot of the residuals of {name}, by observer.",
            "The residuals against the normal distribution. Ends that bend away from the line "
            "mean skewness or heavy tails.",
            (4.4, 4.6),
        ),
    ]
