"""A coefficient against a covariate or a numeric condition, with a pointwise band."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from agreement_mixed import _checks
from agreement_mixed.errors import LimitError, OptionError
from agreement_mixed.plots import style
from agreement_mixed.plots.entries import Entry, axis_title, interval_name, threshold_name, varying
from agreement_mixed.plots.forest import view

_MOST_CURVES = 10
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"


def draw_curve(entries: Sequence[Entry], *, ax: Axes | None = None, x: str | None = None) -> Axes:
    """One curve for each comparison, and for each value of whatever is not on the axis."""
    found = {name: [_split(entry, name) for entry in entries] for name in _names(entries[0])}
    usable = {
        name: parts
        for name, parts in found.items()
        if len(values := {value for value, _ in parts}) > 1 and not np.isnan([*values]).any()
    }
    if not usable:
        raise OptionError(
            "A curve needs rows at two or more values of a number: a covariate given in at=, or "
            "numeric conditions. Use the 'forest' plot."
        )
    if x is None:
        x = max(usable, key=lambda name: len({value for value, _ in usable[name]}))
    _checks.choice("x", x, list(usable))
    curves: dict[tuple[str, ...], list[tuple[float, ...]]] = {}
    for entry, (value, rest) in zip(entries, usable[x], strict=True):
        comparison, _, *others = entry.key
        curves.setdefault((comparison, rest, *others), []).append((value, *entry.numbers))
    if len(curves) > _MOST_CURVES:
        raise LimitError(
            f"This plot would have {len(curves)} curves, and more than {_MOST_CURVES} cannot be "
            "told apart. Choose some with rows=, or use pairwise=False."
        )
    ax = style.axes(ax)
    numbers = np.concatenate(list(curves.values()))[:, 1:]
    ends, shown = view(numbers.ravel(), entries), varying(list(curves))
    key: list[tuple[Artist, str]] = []
    for position, (name, points) in enumerate(curves.items()):
        across, *columns = np.array(sorted(points)).T
        estimate, low, high = np.clip(columns, *ends)
        colour = style.colour(position)
        ax.fill_between(across, low, high, color=colour, alpha=0.18, linewidth=0, gid="interval")
        (line,) = ax.plot(across, estimate, color=colour, linewidth=1.5, gid="estimate")
        line.set(marker=style.marker(position), markersize=4, markevery=len(across) // 20 + 1)
        key.append((line, ", ".join(name[part] for part in shown) or "Estimate"))
    if not np.isnan(numbers[:, 1:]).all():
        band = Patch(color=style.GREY if shown else style.BLUE, alpha=0.25, linewidth=0)
        remarks = dict.fromkeys(f"in places {entry.remark}" for entry in entries if entry.remark)
        key.append((band, ", ".join([interval_name(entries), "pointwise", *remarks])))
    if (bound := entries[0].threshold) is not None:
        line = ax.axhline(bound, color=style.INK, linestyle="--", linewidth=1, gid="threshold")
        key.append((line, threshold_name(entries)))
    ax.set_ylim(ends)
    style.label_axes(ax, x, axis_title(entries))
    style.legend(ax, key)
    return ax


def _names(entry: Entry) -> list[str]:
    """The columns that might go on the axis."""
    named = re.findall(r"(?:^|, )([^,=]+)=", str(entry.condition))
    return list(dict.fromkeys([*entry.columns[1:], *named, entry.columns[0]]))


def _split(entry: Entry, name: str) -> tuple[float, str]:
    """A column's value in a row's label such as ``sex=F, age=40``, and the rest of the label."""
    label = entry.condition
    if isinstance(label, Real) and not isinstance(label, bool):
        return float(label) if name == entry.columns[0] else np.nan, ""
    text = str(label)
    match = re.search(rf"(?:^|, ){re.escape(name)}=({_NUMBER})(?=, |$)", text)
    if match is None:
        return np.nan, text
    return float(match[1]), (text[: match.start()] + text[match.end() :]).removeprefix(", ")
