"""Finding the table on a sheet: its header, and the rows around it that are not data."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Ints
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.footer import without_footer
from agreement_mixed.io.grid import Cell, Column, Grid
from agreement_mixed.io.names import fold
from agreement_mixed.io.numbers import MISSING_NUMBER
from agreement_mixed.io.remarks import Remarks, shown
from agreement_mixed.io.vocabulary import sense_of
from agreement_mixed.notes import Option

_SAMPLE = 200
_NUMBER = re.compile(r"[<>≤≥~=$€£]? ?[-+−]?[.,]?\d")


@dataclass(frozen=True)
class Table:
    """The data's cells by column name, and each row's number in the file."""

    columns: dict[str, Column]
    rows: Ints


def locate(grid: Grid, header: int | None, separator: str | None, notes: Remarks) -> Table:
    """Cut the table out of a sheet. `separator` is None for a workbook."""
    used = np.flatnonzero(grid.filled)
    if not len(used):
        raise DataError("The file is empty.")
    sheet = _Sheet(grid, used[:_SAMPLE].tolist())
    if header is not None and header - 1 not in used:
        raise OptionError(Option("header", header), " names an empty row. Rows are counted from 1.")
    top = sheet.find_header() if header is None else header - 1
    first, top, names = sheet.names_from(top)
    body: Ints = used[used > top]
    above = used[used < first].tolist()
    if first < top:
        notes.tell("header_rows", f"Rows {first + 1} to {top + 1} together gave the column names.")
    if above:
        notes.tell(
            "title_rows",
            f"The column names are in row {top + 1}. Skipped {counted(len(above), 'row')} above "
            f"them, starting {grid.quote(above[0])}.",
        )
    if titles := _section_titles(grid, first, top, body):
        body = body[~np.isin(body, titles)]
    if len(body) > 1 and sheet.is_units(int(body[0])):
        notes.doubt(
            "units_row", f"Skipped row {body[0] + 1}, {grid.quote(body[0])}, as a row of units."
        )
        body = body[1:]
    body = _without_repeats(grid, top, body, notes)
    body = without_footer(grid, top, body, notes)
    if not len(body):
        raise DataError(f"The file has no rows of data below row {top + 1}, {grid.quote(top)}.")
    if separator is not None:
        _check_overflow(grid, top, body, separator)
    columns = _named(grid, names, top, body, notes)
    if titles and "section" not in columns:
        labels = ["".join(map(str, grid.row(title))) for title in titles]
        notes[:] = [note for note in notes if note.code not in ("title_rows", "repeated_header")]
        notes.tell("sections", f"The headings {listing(labels)} became the column 'section'.")
        columns["section"] = Column(np.searchsorted(titles, body) - 1, list(labels))
    return Table(columns, body + 1)


def _section_titles(grid: Grid, first: int, top: int, body: Ints) -> list[int]:
    """The rows that each head a block, if the header or the subjects start afresh in each."""
    edge = next(column for column in grid.columns if column.codes[top:].any())
    lone = [p for p in np.flatnonzero(grid.filled == 1)[:_SAMPLE].tolist() if edge.codes[p]]
    lone = [p for p in lone if not _is_number(edge.values[edge.codes[p]])]
    if len(lone) < 2 or not len(body):
        return []
    opening = [p for p in lone if p < first or p == body[0]][-1:]
    later = [p for p in lone if p > body[0] and np.count_nonzero(edge.codes == edge.codes[p]) == 1]
    follower = dict(zip(body[:-1].tolist(), edge.codes[body[1:]].tolist(), strict=True))
    starts = {edge.codes[top], edge.codes[body[0]], follower.get(int(body[0]))}
    later = [p for p in later if follower.get(p) in starts - {0}]
    return opening + later if opening and later else []


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _NUMBER.match(cell) is not None


class _Sheet:
    """The first rows that hold anything, and what their columns are like."""

    def __init__(self, grid: Grid, positions: list[int]) -> None:
        self.grid = grid
        self.rows = {position: grid.row(position) for position in positions}
        later = list(self.rows.values())[len(positions) // 2 :]
        columns = [[cell for cell in cells if cell != ""] for cells in zip(*later, strict=True)]
        self.usual = [j for j, cells in enumerate(columns) if 2 * len(cells) > len(later)]
        self.numeric = [
            j for j, cells in enumerate(columns) if 2 * sum(map(_is_number, cells)) > len(cells)
        ]

    def covered(self, position: int) -> int:
        return sum(self.rows[position][j] != "" for j in self.usual)

    def is_wordy(self, position: int) -> bool:
        """Whether the row has words in the columns that hold numbers further down."""
        cells = [self.grid.row(position)[j] for j in self.numeric[:50]]
        cells = [cell for cell in cells if fold(cell) not in MISSING_NUMBER]
        return bool(cells) and not any(map(_is_number, cells))

    def is_units(self, position: int) -> bool:
        """Whether the row is wordy and, unlike a row of data, shares no label with the rest."""
        row = self.rows.get(position, [])
        if row and self.numeric and not any(str(cell).strip("-–—=") for cell in row):
            return True
        if not row or not self.is_wordy(position):
            return False
        others = [cells for other, cells in self.rows.items() if other > position]
        if any(str(cell).startswith("#") and len(str(cell)) > 1 for cell in row):
            return False
        return not any(
            cell != "" and any(cells[j] == cell for cells in others) for j, cell in enumerate(row)
        ) and not any(re.search(r"\d$", str(row[j])) for j in self.usual if j not in self.numeric)

    def find_header(self) -> int:
        order = list(self.rows)
        widest = max(map(self.covered, order))
        first = next(
            (
                i
                for i, position in enumerate(order)
                if self.covered(position) == widest and self.grid.filled[position] > 1
            ),
            0,
        )
        for upper, lower in itertools.pairwise(order[:first]):
            if lower == upper + 1 and self._share_names(upper, lower):
                return upper
        if len(order) > 1 and self.usual and self._lacks_only_corner(order[0], order[1:]):
            return order[0]
        # A header may lack a name or two, and a title or a row of groups may be as wide as it.
        pool = [
            position
            for position in order[:first]
            if self.covered(position) >= max(2, widest / 2)
            and (self.is_wordy(position) or self._roles(position))
        ][-2:]
        pool.append(order[first])
        in_run = True
        for before, position in zip(order[first:], order[first + 1 : first + 12], strict=False):
            fresh = position > before + 1 and widest <= 3
            wordy = self.is_wordy(position) and self.covered(position) == widest
            in_run = wordy and (in_run or fresh)
            if in_run or (not self.numeric and position == order[first] + 1):
                pool.append(position)
        top = max(pool, key=self._score)
        self._require_names(top)
        return top

    def _lacks_only_corner(self, position: int, below: list[int]) -> bool:
        """Whether a row names the columns of a matrix, whose first column names its rows."""
        edge, *rest = self.usual
        row = self.rows[position]
        names = [row[j] for j in rest]
        whole = row[edge] == "" and "" not in names and len(set(names)) == len(names) > 1
        return whole and not self.is_wordy(below[0]) and position + 1 == below[0]

    def _share_names(self, upper: int, lower: int) -> bool:
        """Whether two rows name every column between them, and the first only in the upper."""
        pairs = [(self.rows[upper][j], self.rows[lower][j]) for j in self.usual]
        whole = all(pair != ("", "") for pair in pairs) and self.covered(upper) > 1
        return whole and pairs[0][1] == "" and pairs[-1][1] != "" and not _is_number(pairs[0][0])

    def names_from(self, top: int) -> tuple[int, int, list[str]]:
        """The header's first and last rows and its names, where groups stand above columns."""
        first = last = top
        names = _joined([self.grid.row(top)])
        while last < first + 2 and (gaps := self._gaps(names)):
            for start, stop in ((first, last + 1), (first - 1, last)):
                if start not in self.rows or stop not in self.rows:
                    continue
                joined = _joined([self.rows[position] for position in range(start, stop + 1)])
                if stop > last:
                    fits = all(self.rows[stop][j] != "" for j in gaps) and self._is_lower(stop)
                else:
                    fits = self.grid.filled[start] > 1
                if fits and len(set(joined) - {""}) > len(set(names) - {""}):
                    first, last, names = start, stop, joined
                    break
            else:
                break
        upper = self.rows.get(first - 1, [])
        starts = [j for j, cell in enumerate(upper[:-1]) if cell != ""]
        stems = {names[j + k].rstrip("0123456789") for j in starts for k in (0, 1)}
        if len(starts) > 1 and len(stems) == 1 and min(np.diff(starts)) > 1:
            # The count runs on from group to group, so that no name comes again.
            stem, group = stems.pop(), ""
            for j, name in enumerate(names):
                group = str(upper[j]) or group
                names[j] = f"{group} {name}".strip() if name.startswith(stem) else name
            first -= 1
        return first, last, names

    def _gaps(self, names: list[str]) -> list[int]:
        counts = Counter(names)
        return [j for j in self.usual if not names[j] or counts[names[j]] > 1]

    def _is_lower(self, position: int) -> bool:
        """Whether a row below the header has no subject of its own, or words above numbers."""
        row, above, edge = self.rows[position], self.rows[position - 1], self.usual[0]
        if above[edge] == "" and all(above[j] != "" for j in self.usual[1:]):
            return False  # only the corner is empty
        cells = [fold(row[j]) for j in self.usual[1:]]
        counting = cells[:2] == ["1", "2"] and cells.count("1") > 1 and not _is_number(row[edge])
        return row[edge] in ("", above[edge]) or self.is_wordy(position) or counting

    def _roles(self, position: int) -> int:
        cells = set(self.rows[position])
        later = [row for other, row in self.rows.items() if other > position]
        return sum(
            sense_of(cell) in ("subject", "part", "observer")
            and not (later and any(cell in row for row in later[:20]))
            for cell in cells
        )

    def _score(self, position: int) -> tuple[int, ...]:
        cells = [cell for cell in self.rows[position] if cell != ""]
        return (
            self._roles(position) > 0 and 2 * self.covered(position) > len(self.usual),
            self.is_wordy(position),
            self.covered(position),
            self._roles(position),
            len(set(cells)) == len(cells),
            position + 1 in self.rows,
            position - 1 not in self.rows and bool(self.numeric),
            position * (position - 1 not in self.rows) if self.numeric else 0,
            -position,
        )

    def _require_names(self, top: int) -> None:
        row = self.rows[top]
        later = [cells for position, cells in self.rows.items() if position > top]
        words = [j for j, cell in enumerate(row) if cell != "" and not _is_number(cell)]
        recurring = [j for j in words if any(cells[j] == row[j] != cells for cells in later)]
        if self.is_wordy(top) or self._roles(top) or not later or row in later:
            return
        if not words or recurring:
            raise DataError(
                f"Row {top + 1}, {self.grid.quote(top)}, looks like data, so the columns have "
                "no names. Add a row of names, or say which row holds them with ",
                Option("header"),
                ".",
            )


def _joined(rows: list[list[Cell]]) -> list[str]:
    """Names such as ``J 1``, where a group's name stands above names that come again."""
    names = [str(cell) for cell in rows[-1]]
    for upper in reversed(rows[:-1]):
        counts, group, repeats = Counter(names), "", False
        for place, (cell, name) in enumerate(zip(map(str, upper), names, strict=True)):
            group, again = cell or group, counts[name] > 1
            repeats = again or (repeats and not cell and name[-1:].isdigit())
            if not name or name == cell:
                names[place] = cell
            elif repeats:
                names[place] = f"{group} {name}".strip()
    return names


def _without_repeats(grid: Grid, top: int, body: Ints, notes: Remarks) -> Ints:
    same = np.ones(len(body), bool)
    for column in grid.columns:
        same &= column.codes[body] == column.codes[top]
    if same.any():
        notes.doubt(
            "repeated_header",
            f"Skipped {counted(int(same.sum()), 'row')} repeating the column names, starting at "
            f"row {body[same.argmax()] + 1}. The rows around them were read as one table.",
        )
    return body[~same]


def _check_overflow(grid: Grid, top: int, body: Ints, separator: str) -> None:
    """A row with more cells than the header has had a value split in two."""
    width = int(grid.lengths[top])
    over = np.zeros(len(body), bool)
    for column in grid.columns[width:]:
        over |= column.codes[body] != 0
    lengths = grid.lengths[body]
    if 2 * np.count_nonzero(lengths == width) > len(body) and separator != " ":
        # The second half of the value may have slid into an empty last column.
        last = grid.columns[width - 1].codes[body] != 0
        if not last[lengths == width].all():
            over |= last & (lengths > width)
    if over.any():
        position = body[over.argmax()]
        cause = "a decimal comma or a comma in a label" if separator == "," else "a stray separator"
        raise DataError(
            f"Row {position + 1}, {grid.quote(position)}, has {grid.lengths[position]} cells, "
            f"but row {top + 1} names only {counted(width, 'column')}. The usual cause is "
            f"{cause}. Put such values in quotation marks, or give every column a name."
        )
    if separator == " " and np.any(short := grid.filled[body] < grid.filled[top]):
        raise DataError(
            f"Row {body[short.argmax()] + 1} has fewer cells than there are columns, and spaces "
            "do not show which is missing. Write NA for a missing value."
        )


def _named(grid: Grid, names: list[str], top: int, body: Ints, notes: Remarks) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    places: dict[str, int] = {}
    for place, (name, whole) in enumerate(zip(names, grid.columns, strict=True)):
        if (not name or name in columns) and not whole.codes[body].any():
            continue
        if not name:
            name = f"column {_letters(place)}"
            notes.tell(
                "unnamed_column", f"Column {_letters(place)} has no name, and is called {name!r}."
            )
        if name in columns:
            raise DataError(
                f"Columns {_letters(places[name])} and {_letters(place)} are both called "
                f"{shown(name)} in row {top + 1}. Rename one; replicates can be J1, J2 and so on."
            )
        columns[name], places[name] = whole.take(body), place
    return columns


def _letters(place: int) -> str:
    """A column's position as a spreadsheet shows it."""
    return ("" if place < 26 else _letters(place // 26 - 1)) + chr(ord("A") + place % 26)
