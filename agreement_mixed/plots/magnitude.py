"""Bias, precision, limits and agreement against the true value, with pointwise bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.plots import style

_MOST_BANDS = 6
_PANELS = {
    "bias": (["bias"], "Bias in {}"),
    "precision": (["error SD"], "Error SD of {}"),
    "limits": (["lower", "upper"], "95% limits of agreement in {}"),
    "agreement": (["CIA", "CIEA"], ""),
}


def draw_magnitude(
    curves: pd.DataFrame,
    kinds: Sequence[str],
    ax: Any,
    *,
    response: str,
    scale: str,
    true: Floats,
    threshold: float | None,
) -> Axes:
    """A panel of each kind from `AgreementResults.curves`, over a rug of the `true` values."""
    if len(kinds) == 1:
        panels = [style.axes(ax)]
    elif ax is None:
        import matplotlib.pyplot as plt

        size = (10, 3.8 * len(kinds) / 2)
        panels = list(plt.subplots(len(kinds) // 2, 2, figsize=size, layout="constrained")[1].flat)
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
    elif len(panels := [style.axes(each) for each in np.ravel(ax)]) != len(kinds):
        raise OptionError(f"This plot takes {len(kinds)} axes. For one, draw a kind of {[*kinds]}.")
    low, high = curves["true_value"].min(), curves["true_value"].max()
    rug = true[(true >= low) & (true <= high)]
    for kind, panel in zip(kinds, panels, strict=True):
        names, title = _PANELS[kind]
        own = curves[curves["coefficient"].isin(names)]
        key = _curves(panel, own)
        if kind == "agreement" and threshold is not None:
            line = panel.axhline(threshold, color=style.INK, linestyle="--", lw=1, gid="threshold")
            key.append((line, f"Threshold {threshold:g}"))
        if kind in ("bias", "limits"):
            panel.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
        else:
            panel.set_ylim(0, max(panel.get_ylim()[1], 1.02 * (kind == "agreement")))
        place = panel.get_xaxis_transform()
        panel.vlines(rug, 0, 0.025, transform=place, color=style.GREY, linewidth=0.5, alpha=0.6)
        if high > 30 * low > 0:
            style.log_axis(panel, "x")
        title = title.format(response) or own["coefficient"].iloc[0]
        style.label_axes(panel, f"True {response}, on the scale of {scale}", title)
        style.legend(panel, key)
    return panels[0]


def _curves(ax: Axes, table: pd.DataFrame) -> list[tuple[Artist, str]]:
    """Draw each comparison in its colour, and return the key."""
    key: list[tuple[Artist, str]] = []
    groups = table.groupby("comparison", sort=False)
    for position, (name, rows) in enumerate(groups):
        colour, dashes = style.colour(position), ("-", "--", ":")[position // 7 % 3]
        for _, curve in rows.sort_values("true_value").groupby("coefficient"):
            x, y, *ends = curve[["true_value", "estimate", "conf_low", "conf_high"]].to_numpy().T
            (line,) = ax.plot(x, y, color=colour, linestyle=dashes, linewidth=1.5, gid="estimate")
            if len(groups) <= _MOST_BANDS:
                ax.fill_between(x, *ends, color=colour, alpha=0.16, linewidth=0, gid="interval")
        key.append((line, "All observers" if str(name).count(", ") > 3 else str(name)))
    return key
