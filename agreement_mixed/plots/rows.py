"""The layout of plots with one labelled row per result: forests, bars and stacked histograms."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agreement_mixed._typing import Floats
from agreement_mixed.errors import LimitError
from agreement_mixed.plots import style
from agreement_mixed.plots.entries import varying

MOST_ROWS = 300
_FONT = 9.0
_LABEL_WIDTH, _LONGEST_NAME = 26, 48


class GrowingFigure(Figure):
    """A figure that takes the height its rows need. A user's own figure is never resized."""


class Layout(NamedTuple):
    """The axes, each row's position down them, and the font size that fits."""

    ax: Axes
    y: Floats
    font: float


def lay_out(ax: Axes | None, keys: Sequence[Sequence[str]], pitch: float = 0.2) -> Layout:
    """Label a row for each key, whose parts run from the outermost to the innermost.

    Parts that all the keys share are not shown. The last of the others labels the row, and those
    before it head its group. `pitch` is the inches that a row takes in a new figure.
    """
    if len(keys) > MOST_ROWS:
        raise LimitError(
            f"This plot would have {len(keys):,} rows, and more than {MOST_ROWS} cannot be read. "
            "Ask for fewer: pooled=True, pairwise=False, or rows= in an estimate's plot."
        )
    shown = varying(keys) or [0]
    ticks: list[tuple[float, str, bool]] = []
    bottom, current = 0.0, ""
    for key in keys:
        *outer, label = (key[part] for part in shown)
        heading = ", ".join(filter(None, outer))
        for text, bold in [(heading, True)] * (heading != current) + [(label, False)]:
            lines = _wrapped(text)
            height = max(1, len(lines) * 0.16 / pitch + 0.2)
            bottom += height + 0.4 * (bold and bool(ticks))
            ticks.append((bottom - height / 2, "\n".join(map(style.literal, lines)), bold))
        current = heading
    inches = 1.15 + (max(pitch, 0.3) if bottom < 9 else pitch) * (bottom + 0.6)
    font, new = _FONT, ax is None
    ax = style.axes(ax, (6.4, inches))
    if isinstance(ax.figure, GrowingFigure):
        ax.figure.set_figheight(inches)
    elif not new:
        font = float(np.clip(0.85 * 72 * ax.bbox.height / ax.figure.dpi / (bottom + 0.6), 3, font))
    ax.set_yticks([tick[0] for tick in ticks], [tick[1] for tick in ticks], fontsize=font)
    for text_artist, (_, _, bold) in zip(ax.get_yticklabels(), ticks, strict=True):
        text_artist.set_fontweight("bold" if bold else "normal")
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(bottom + 0.3, -0.3)
    if bottom > 30:
        ax.grid(axis="x", color="#E4E4E4", linewidth=0.6)
        ax.set_axisbelow(True)
    return Layout(ax, np.array([y for y, _, bold in ticks if not bold]), font)


def write_beside(layout: Layout, texts: Sequence[str]) -> None:
    """A column of figures at the right edge."""
    for y, text in zip(layout.y, texts, strict=True):
        layout.ax.annotate(
            text,
            (1, y),
            xycoords=("axes fraction", "data"),
            xytext=(6, 0),
            textcoords="offset points",
            va="center",
            fontsize=0.92 * layout.font,
            gid="value",
        )


def _wrapped(text: str) -> list[str]:
    """A name that is too long loses its middle, since names tend to differ at their ends."""
    half = _LONGEST_NAME // 2
    names = [
        name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
        for name in text.split(" vs ", 1)
    ]
    return textwrap.wrap(" vs ".join(names), _LABEL_WIDTH) or [""]
