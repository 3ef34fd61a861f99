"""Excel workbooks. Formulas are never calculated: their saved values are read."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from agreement_mixed import caps
from agreement_mixed._checks import listing, suggestion
from agreement_mixed.errors import AgreementError, DataError, OptionError
from agreement_mixed.io.grid import Cell, Grid, collect, enforce_shape
from agreement_mixed.io.names import match_column
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.notes import Option

_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_TEXT_RESULT = re.compile(rb'<c [^<>]*t="str"[^<>]*><f[^<>]*>[^<]*</f>')


def read_workbook(data: bytes, sheet: str | int | None, notes: Remarks) -> dict[str, Grid]:
    """The cells of the sheet asked for, or of each that holds a table."""
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check(archive)
            uncalculated = _has_uncalculated(archive)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.read()
            members = {item.name: link.target for item, link in reader.parser.find_sheets()}
            sheets, grids = reader.wb.worksheets, {}
            for chosen in _choose(sheets, sheet):
                merged = _merged(reader.archive, members[chosen.title])
                grids[chosen.title] = collect(_filled_down(_rows(chosen), merged))
    except (AgreementError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, XML or openpyxl
        raise DataError(
            f"The workbook is damaged and cannot be read ({type(error).__name__}). Open it in a "
            "spreadsheet program and save it again as xlsx or CSV."
        ) from None
    if len(sheets) > len(grids) == 1 and sheet is None:
        notes.tell("sheet", f"Read sheet {listing(grids)}, the only one that holds a table.")
    if uncalculated:
        notes.doubt(
            "uncalculated",
            "The workbook has formulas that were saved without their values, and these read as "
            "empty cells. Open it in a spreadsheet program and save it again.",
        )
    return grids


def _check(archive: zipfile.ZipFile) -> None:
    # zipfile never unpacks more than a member's declared size, so the sum is a true bound.
    caps.enforce(
        sum(member.file_size for member in archive.infolist()),
        caps.WORKBOOK_BYTES,
        "bytes in the unpacked workbook",
        "Save the sheet as CSV.",
    )
    if not any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.namelist()):
        raise DataError(
            "The file is a zip archive or a document, not an xlsx workbook. Unpack it, or save "
            "the table as xlsx or CSV."
        )


def _has_uncalculated(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as member:
                head = member.read(1 << 20)
            if _UNCALCULATED.search(_TEXT_RESULT.sub(b"", head)):
                return True
    return False


def _choose(sheets: list[Any], wanted: str | int | None) -> list[Any]:
    titles = [str(sheet.title) for sheet in sheets]
    if wanted is not None:
        if isinstance(wanted, str) and (title := match_column(wanted, titles)) is not None:
            return [sheets[titles.index(title)]]
        if str(wanted) in map(str, range(1, len(sheets) + 1)):
            return [sheets[int(wanted) - 1]]
        raise OptionError(
            f"There is no sheet {wanted!r}.{suggestion(wanted, titles)} The sheets, counted "
            f"from 1, are {listing(titles)}."
        )
    if len(sheets) == 1:
        return sheets
    if tables := [s for s in sheets if s.sheet_state == "visible" and _holds_table(s)]:
        return tables
    raise DataError(
        f"No sheet clearly holds a table: {listing(titles)}. Choose one with ", Option("sheet"), "."
    )


def _merged(archive: zipfile.ZipFile, name: str) -> dict[int, list[tuple[int, int]]]:
    """By first row, the column and last row of each cell that is merged downwards."""
    from openpyxl.utils import column_index_from_string

    found, tail = defaultdict(list), b""
    with archive.open(name) as member:
        while piece := member.read(1 << 22):
            for letters, first, last in _MERGED.findall(tail + piece):
                found[int(first)].append(
                    (column_index_from_string(letters.decode()) - 1, int(last))
                )
            tail = piece[-60:]
    return found


def _filled_down(
    rows: Iterator[list[Cell]], merged: dict[int, list[tuple[int, int]]]
) -> Iterator[list[Cell]]:
    """A merged cell holds for all its rows."""
    held: dict[int, tuple[int, Cell]] = {}
    for number, row in enumerate(rows, 1):
        for place, (last, cell) in held.items():
            if row and number <= last:
                row += [""] * (place + 1 - len(row))
                row[place] = cell
        held |= {j: (last, row[j]) for j, last in merged.get(number, ()) if j < len(row)}
        yield row


def _holds_table(sheet: Any) -> bool:
    """Whether it has rows of several short cells, as notes and cover pages do not."""
    sizes = []
    for row in itertools.islice(_rows(sheet), 100):
        cells = [str(cell) for cell in row if cell != ""]
        sizes.append(sum(len(cell.split()) <= 3 for cell in cells))
    return sum(size >= 2 for size in sizes) >= 4 or sum(size >= 6 for size in sizes) >= 2


def _rows(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    seen = 0
    for values in sheet.iter_rows(values_only=True):
        seen += len(values)
        if seen > caps.FILE_CELLS:
            enforce_shape(seen, 1)
        row = [value if type(value) in (str, int, float) else _text(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        yield row


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
