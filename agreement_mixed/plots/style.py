"""What every plot shares: colours, markers, axes and labels. No global setting is changed."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.legend import Legend
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError

# The Okabe-Ito palette, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, INK = "#E69F00", "#56B4E9", "#222222"
GREY = "#777777"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*", "p", "h", "d", "H", "8")
BAND_ALPHA = 0.13
"""The opacity of a confidence band."""

_MANY_POINTS = 5_000
_LETTERS_PER_INCH = 14


def colour(position: int) -> str:
    """The colour of the observer or series at this position."""
    return COLOURS[position % len(COLOURS)]


def marker(position: int) -> str:
    """Its marker. With `colour`, it tells 105 series apart."""
    return MARKERS[position % len(MARKERS)]


def literal(label: Any) -> str:
    """A user's label as matplotlib must be given it to draw it as it is. Apply it once.

    Dollar signs would start mathematics, and a leading underscore would hide a legend entry.
    """
    text = "".join(c if c.isprintable() else " " for c in str(label))
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def rounded(value: float, width: float) -> str:
    """A value to the precision that suits a range of this width."""
    if not 1e-4 < width < 1e7:
        return f"{value:.3g}".replace("-", "−")
    digits = max(0, 2 - math.floor(math.log10(width)))
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """The user's axes as they are, or those of a new figure of `size` inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def label_axes(ax: Axes, x: Any, y: Any) -> None:
    """Label both axes with text that may hold users' names. A long label is wrapped."""
    for axis, text, length in ((ax.xaxis, x, ax.bbox.width), (ax.yaxis, y, ax.bbox.height)):
        width = max(20, int(_LETTERS_PER_INCH * length / ax.figure.dpi))
        clauses = str(text).split(", ", 1) if len(str(text)) > width else [str(text)]
        clauses[:-1] = [f"{clause}," for clause in clauses[:-1]]
        lines = [line for clause in clauses for line in textwrap.wrap(clause, width)]
        axis.set_label_text("\n".join(map(literal, lines)))


def points(ax: Axes, x: Floats, y: Floats, position: int = 0, **options: Any) -> PathCollection:
    """Scatter one series. A crowd is drawn fainter, and as pixels so that a PDF stays small."""
    crowd = len(x) > _MANY_POINTS
    size, alpha = (3, 0.25) if crowd else (11, 0.5) if len(x) > 300 else (22, 0.75)
    settings: dict[str, Any] = {"color": colour(position), "marker": marker(position)}
    settings |= {"s": size, "alpha": alpha, "linewidths": 0, "rasterized": crowd, "zorder": 2}
    return ax.scatter(x, y, **settings | options)


def legend(ax: Axes, entries: Iterable[tuple[Artist, Any]]) -> Legend:
    """A key above the axes, where it hides no data. Labels are made `literal` here."""
    handles, labels = zip(*((handle, literal(text)) for handle, text in entries), strict=True)
    width = _LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi
    key = ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, min(len(labels), int(width // (max(map(len, labels)) + 5)))),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handletextpad=0.5,
    )
    for handle in key.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([24])
            handle.set_alpha(0.9)
    return key


class _PlainNumbers(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"


def log_axis(ax: Axes, which: str) -> None:
    """Make the ``"x"`` or ``"y"`` axis logarithmic, with plain numbers. Call it after drawing."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 8 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 1_000 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(_PlainNumbers())
    axis.set_minor_locator(NullLocator())
