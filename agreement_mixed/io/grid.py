"""A sheet of cells, stored so that each distinct value is cleaned only once."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Bools, Ints
from agreement_mixed.io.names import tidy
from agreement_mixed.io.remarks import shown

Cell: TypeAlias = str | int | float
"""Text, or a number that a workbook stored as one. An empty cell is ``""``."""

_CHUNK = 256
"""Rows held at once: few enough that they never wake the garbage collector."""


@dataclass(frozen=True)
class Column:
    """Row i holds ``values[codes[i]]``."""

    codes: Ints
    values: list[Cell]

    def take(self, positions: Ints) -> "Column":
        """These rows alone, without the values that no longer occur."""
        codes = self.codes[positions]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        renumber = (np.cumsum(used) - 1).astype(np.int32)
        return Column(renumber[codes], list(itertools.compress(self.values, used.tolist())))

    def where(self, value: Cell) -> Bools:
        """Which rows hold `value`."""
        return np.array([held == value for held in self.values], bool)[self.codes]

    def first(self, code: int) -> int:
        """The position of the first row that holds ``values[code]``."""
        return int((self.codes == code).argmax())


@dataclass(frozen=True)
class Grid:
    """Columns of tidied cells. Position i is row i + 1, as a spreadsheet numbers it."""

    columns: list[Column]
    lengths: Ints
    """How many cells each row was written with, empty ones included."""
    filled: Ints
    """How many of each row's cells hold something."""

    def row(self, position: int) -> list[Cell]:
        """The cells of one row."""
        return [column.values[column.codes[position]] for column in self.columns]

    def quote(self, position: int) -> str:
        """One row, for a message."""
        return shown(", ".join(str(cell) for cell in self.row(position) if cell != ""))


def collect(rows: Iterable[Sequence[Cell]]) -> Grid:
    """Gather rows of any lengths, refusing as soon as there are too many cells."""
    tables: list[defaultdict[Cell, int]] = []
    pieces: list[list[Ints]] = []
    lengths: list[Ints] = [np.zeros(0, np.int32)]
    source, total = iter(rows), 0
    while chunk := list(itertools.islice(source, _CHUNK)):
        lengths.append(np.fromiter(map(len, chunk), np.int32, len(chunk)))
        width = max(int(lengths[-1].max()), len(tables))
        enforce_shape(total + len(chunk), width)
        while len(tables) < width:
            tables.append(defaultdict(itertools.count(1).__next__, {"": 0}))
            pieces.append([np.zeros(total, np.int32)])
        if lengths[-1].min() < width:
            chunk = [[*row, *[""] * (width - len(row))] for row in chunk]
        cells = list(itertools.chain.from_iterable(chunk))
        for place, table in enumerate(tables):
            codes = map(table.__getitem__, cells[place::width])
            pieces[place].append(np.fromiter(codes, np.int32, len(chunk)))
        total += len(chunk)
    columns = []
    filled = np.zeros(total, np.int32)
    while tables:
        column = tidied(np.concatenate(pieces.pop()), list(tables.pop()))
        filled += column.codes != 0
        columns.append(column)
    return Grid(columns[::-1], np.concatenate(lengths), filled)


def enforce_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table past the size limits."""
    caps.enforce(n_columns, caps.FILE_COLUMNS, "columns in the file")
    caps.enforce(
        n_rows * max(n_columns, 1),
        caps.FILE_CELLS,
        "cells in the file",
        "Save only the rows and columns that the analysis needs.",
    )


def tidied(codes: Ints, values: list[Cell]) -> Column:
    """A column without stray spaces. `values` is distinct; its first value stays first."""
    text = "|".join(["", *[value for value in values if isinstance(value, str)], ""])
    if text.isascii() and text.isprintable() and not any(s in text for s in ("  ", " |", "| ")):
        return Column(codes, values)
    table: dict[Cell, int] = {}
    recode = [
        table.setdefault(tidy(value) if isinstance(value, str) else value, len(table))
        for value in values
    ]
    return Column(np.array(recode, np.int32)[codes], list(table))
