"""What the mean squared deviation between two observers is made of."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed import _checks
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.errors import DesignError
from agreement_mixed.estimators.nonparametric.disagreement import describe
from agreement_mixed.plots import style
from agreement_mixed.plots.rows import lay_out, varying, write_beside
from agreement_mixed.results.msd import point_components
from agreement_mixed.results.results import AgreementResults

_LOOKS = {
    "Error": (style.SKY, ""),
    "Interaction and error": (style.BLUE, ""),
    "Interaction": (style.ORANGE, "////"),
    "Bias and interaction": (style.VERMILION, "xxxx"),
    "Bias": (style.INK, ""),
    "Not separable": (style.GREY, "...."),
}


def split_msd(results: AgreementResults, *, pairwise: bool, pooled: bool) -> pd.DataFrame:
    """The parts of each pair's MSD, indexed by comparison and condition. They add up to it.

    The error is the mean of the two MSDs within observers, the interaction is the rest of the
    variance of their difference, and the bias is the rest of the MSD. Parts that the study cannot
    tell apart are given together. None is clipped.
    """
    requests = results._refits.requests(COEFFICIENTS["ccc"], {}, pairwise=pairwise, pooled=pooled)[
        0
    ]
    squared = results._options.disagreement == "squared"
    parts = {}
    for fit in (request.fit for request in requests):
        found, study = point_components(fit), fit.study
        labels = ["" if c is None else f"{study.formula.condition} {c}" for c in fit.conditions]
        for j, k in combinations(range(len(study.observers)), 2):
            table = np.column_stack(
                [
                    (found.between[:, j, k] + found.between[:, k, j]) / 2,
                    found.spread[:, j, k] if squared else np.full(len(labels), np.nan),
                    (found.within[:, j] + found.within[:, k]) / 2,
                ]
            )
            rows = [("pooled", table.mean(axis=0))] if pooled else zip(labels, table, strict=True)
            for label, (total, spread, error) in rows:
                if not np.isnan(total):
                    pair = f"{study.observers[j]} vs {study.observers[k]}"
                    if not isinstance(study.observers[j], str):
                        pair = f"{study.formula.observer} {pair}"
                    parts[pair, label] = _parts(total, spread, error)
    table = pd.DataFrame(list(parts.values()), list(parts))
    if set(table) <= {"Not separable"}:
        raise DesignError(
            "This fit's disagreement cannot be split into parts. That needs replicates by both "
            "observers, or the squared difference."
        )
    return table[[name for name in _LOOKS if name in table]]


def has_negative(parts: pd.DataFrame) -> bool:
    """Whether some part is far enough below zero to be seen."""
    return bool((parts < -0.005 * parts.sum(axis=1).max()).any(axis=None))


def _parts(total: float, spread: float, error: float) -> dict[str, float]:
    if np.isnan(spread) and np.isnan(error):
        return {"Not separable": total}
    if np.isnan(spread):
        return {"Error": error, "Bias and interaction": total - error}
    if np.isnan(error):
        return {"Interaction and error": spread, "Bias": total - spread}
    return {"Error": error, "Interaction": spread - error, "Bias": total - spread}


def plot_components(
    results: AgreementResults,
    *,
    ax: Axes | None = None,
    pairwise: bool = True,
    pooled: bool = False,
    share: bool = False,
) -> Axes:
    """A stacked bar for each pair and condition. A part estimated below zero extends leftwards."""
    _checks.flag("share", share)
    table = split_msd(results, pairwise=pairwise, pooled=pooled)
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
    if has_negative(table):
        ax.axvline(0, color=style.GREY, linewidth=0.6, gid="zero")
        marks = style.points(ax, ends.sum(axis=0), layout.y, marker="D", gid="total")
        marks.set(facecolor="white", edgecolor=style.INK, linewidth=0.8, alpha=1, sizes=[16])
        key.append((marks, "Total"))
    ax.set_xlim(1.05 * ends[0].min(), 1.03 * ends[1].max() or 1)
    write_beside(layout, [f"{t:,.0f}" if 1e3 <= t < 1e9 else f"{t:.3g}" for t in totals])
    options, response = results._options, results._fit.study.formula.response.label
    what = "MSD"
    if options.disagreement != "squared":
        what = f"Mean disagreement ({describe(options.disagreement)})"
    title = f"{what} between observers in {'ranks of ' * options.ranks}{response}{', %' * share}"
    shown = varying(keys) or [0]
    shared = [text for part, text in enumerate(keys[0]) if text and part not in shown]
    style.label_axes(ax, ", ".join([title, *shared]), "")
    style.legend(ax, key)
    return ax
