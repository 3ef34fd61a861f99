"""The rows below a table that say that they are not data: footnotes and labelled statistics."""

import re

import numpy as np

from agreement_mixed._checks import counted
from agreement_mixed._typing import Ints
from agreement_mixed.io.grid import Cell, Column, Grid
from agreement_mixed.io.names import fold
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import sense_of

LONGEST = 20
"""Rows that a footer may have."""
_SAMPLE = 200
_ENDING = r"( ?\(.*\)| ?%| ?=.*)?[:.]?"
_SUMMARY = re.compile(
    r"(grand |overall |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|mittelwert|moyenne"
    r"|(std?|standard)[. _]*(dev(iation)?(\.?[sp])?|err(or)?)|standardabweichung|[ée]cart[ -]type"
    r"|variance|minimum|maximum|count|anzahl|coefficient of variation|mean ?(±|\+/?-|[+-]).*sd"
    r"|(lower|upper) (loa|limit|quartile)|95 ?% ci|diff(\.|[eé]ren(ce|z))?)" + _ENDING
)
_SHORT = re.compile(r"(n|s\.?d|std|s\.?e|sem|%? ?cv|rsd|min|max|var|iqr|range|bias|loa)" + _ENDING)
"""Statistics that could also be somebody's initials or name."""
_CENTILE = re.compile(r"q[13]|p(25|50|75)|(25|50|75) ?%")


def without_footer(grid: Grid, top: int, body: Ints, notes: Remarks) -> Ints:
    """Drop the closing rows whose words show that they are not data."""
    if len(body) < 3:
        return body
    named = [column for column in grid.columns if column.codes[body].any()]
    labels = [
        column
        for column in named
        if sense_of(column.values[column.codes[top]]) in ("subject", "part", "observer")
    ]
    end = _before_statistics([named[0], *labels], labels, body[: _before_notes(grid, body)])
    if end < len(body):
        notes.doubt(
            "summary_rows",
            f"Skipped {counted(len(body) - end, 'row')} below the data, as totals or notes, "
            f"starting at row {body[end] + 1}: {grid.quote(body[end])}.",
        )
    return body[:end]


def is_statistic(cell: Cell) -> bool:
    """Whether a label is the name of a statistic, such as Mean or Q1."""
    return any(pattern.fullmatch(fold(cell)) for pattern in (_SUMMARY, _SHORT, _CENTILE))


def _cells(column: Column, rows: Ints) -> list[Cell]:
    return [column.values[code] for code in column.codes[rows]]


def _is_numbered(cell: Cell) -> bool:
    return str(cell)[-1:].isdigit()


def _before_notes(grid: Grid, body: Ints) -> int:
    end, width = len(body), np.median(grid.filled[body])
    while end > max(len(body) - LONGEST, 2) and grid.filled[body[end - 1]] == 1:
        (cell,) = (cell for cell in grid.row(body[end - 1]) if cell != "")
        prose = len(str(cell).split()) > 2 or str(cell).startswith(("```", "*", "# "))
        if not prose or width < 2:
            break
        end -= 1
    return end


def _before_statistics(columns: list[Column], labels: list[Column], body: Ints) -> int:
    """Where a word such as "mean" comes for the first time, with no more subjects after it."""
    for place in range(max(len(body) - LONGEST, 2), len(body)):
        for column in columns:
            cells = _cells(column, body[place:])
            clear = _SUMMARY.fullmatch(fold(cells[0]))
            if not (clear or _SHORT.fullmatch(fold(cells[0]))):
                continue
            above, below = column.codes[body[:place]], column.codes[body[place:]]
            if np.isin(above, below[below != 0]).any() or _has_subjects(cells):
                continue
            if clear:
                return place
            numbered = np.mean([*map(_is_numbered, _cells(column, body[:place][:_SAMPLE]))]) > 0.8
            several = len(set(filter(is_statistic, cells))) > 1
            others = [cell for other in labels for cell in _cells(other, body[place:])]
            if (numbered or several) and not _has_subjects(others):
                return place
    return len(body)


def _has_subjects(cells: list[Cell]) -> bool:
    return any(_is_numbered(cell) and not is_statistic(cell) for cell in cells)
