"""How results print, in a terminal and in a notebook. Users' text is always escaped."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

_WRAPPER = textwrap.TextWrapper(
    96, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
)


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, a table (its index is not shown) and the paragraphs under it; each optional."""

    title: str = ""
    table: pd.DataFrame | None = None
    text: tuple[str, ...] = ()
    marks: Mapping[tuple[int, str], str] = field(default_factory=dict)
    """Words to print in place of a cell, by its row's position and its column."""

    def _columns(self, table: pd.DataFrame) -> list[tuple[str, list[str], bool]]:
        """Each column's heading and cells, and whether it is numeric."""
        return [
            (
                str(name),
                [
                    self.marks.get((row, str(name))) or _cell(value)
                    for row, value in enumerate(cells)
                ],
                cells.dtype.kind in "iuf",
            )
            for name, cells in table.items()
        ]

    def as_text(self) -> str:
        """Plain text."""
        lines = [self.title, "-" * len(self.title)] if self.title else []
        if self.table is not None:
            columns = []
            for heading, cells, numeric in self._columns(self.table):
                width = max(map(len, [heading, *cells]))
                columns.append(
                    [c.rjust(width) if numeric else c.ljust(width) for c in (heading, *cells)]
                )
            lines += ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        lines += map(_WRAPPER.fill, self.text)
        return "\n".join(map(_printable, "\n".join(lines).split("\n")))

    def as_html(self, heading_level: int = 4) -> str:
        """An HTML fragment. Numeric cells have the class ``number``.

        Parameters
        ----------
        heading_level : int
            Of the title.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.Section("x < y").as_html(2)
        '<h2>x &lt; y</h2>'
        """
        tag = f"h{heading_level}"
        parts = [f"<{tag}>{html.escape(self.title)}</{tag}>"] if self.title else []
        if self.table is not None:
            heads, columns = [], []
            for heading, cells, numeric in self._columns(self.table):
                style = ' class="number"' if numeric else ' style="text-align:left"'
                heads.append(f"<th{style}>{html.escape(heading)}</th>")
                columns.append([f"<td{style}>{html.escape(cell)}</td>" for cell in cells])
            body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
            parts.append(
                f"<table><thead><tr>{''.join(heads)}</tr></thead><tbody>{body}</tbody></table>"
            )
        return "\n".join([*parts, *(f"<p>{html.escape(text)}</p>" for text in self.text)])


class Displayed:
    """A result that prints as its `sections`."""

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, (section.as_text() for section in self.sections())))

    def _repr_html_(self) -> str:
        # The classes keep a notebook from typesetting labels such as $x$ as mathematics.
        body = "\n".join(section.as_html() for section in self.sections())
        style = "border-left:3px solid #bbb;padding-left:1em"
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{body}</div>'


class Summary(Displayed):
    """Sections to print together."""

    def __init__(self, sections: Iterable[Section]) -> None:
        self._sections = list(sections)

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        return list(self._sections)

    @property
    def tables(self) -> list[pd.DataFrame]:
        """The tables, unrounded."""
        return [section.table for section in self._sections if section.table is not None]

    def as_text(self) -> str:
        """Plain text."""
        return repr(self)

    def as_html(self) -> str:
        """An HTML fragment."""
        return self._repr_html_()


def format_number(value: float) -> str:
    """About four significant digits; a dash for a value that does not exist."""
    if math.isnan(value):
        return "-"
    size = abs(value)
    if size == 0 or math.isinf(size):
        return f"{value + 0:g}"
    if not 1e-3 <= size < 1e12:
        return f"{value:.3e}"
    return f"{value:.{4 if size < 10 else 3 if size < 100 else 2}f}"


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return format_number(float(value))
    return "" if value is None else " ".join(str(value).splitlines())


def _printable(line: str) -> str:
    """Keep control characters in a label from reaching the terminal."""
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in line)
