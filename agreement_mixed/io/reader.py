"""`read`: from a file as people save it to a clean table."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from agreement_mixed import _checks, caps
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.cells import Rules, convert, missing_codes
from agreement_mixed.io.decoding import decode
from agreement_mixed.io.delimited import split
from agreement_mixed.io.grid import Grid, tidied
from agreement_mixed.io.header import locate
from agreement_mixed.io.names import fold, match_column, tidy
from agreement_mixed.io.plain import read_plain
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.sentinels import doubt_sentinels
from agreement_mixed.io.summaries import without_summaries
from agreement_mixed.io.typed import Kind, read_typed
from agreement_mixed.io.workbook import read_workbook
from agreement_mixed.notes import Option

_SIGNATURES: dict[bytes, Kind] = {
    b"<stata_dta>": "Stata",
    b"PAR1\x15": "Parquet",
    b"HEADER RECORD*******": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
_SUFFIXES: dict[str, Kind] = {
    ".dta": "Stata",
    ".parquet": "Parquet",
    ".xpt": "SAS transport",
    ".sas7bdat": "SAS",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one locked with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"$FL2": "SPSS data",
    b"$FL3": "SPSS data",
    b"{\\rtf": "a word processor's document",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
}


def read(
    path: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    labels: str | Iterable[str] = (),
    keep_case: bool = False,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, xlsx, Stata, SAS or Parquet, however it was saved.

    The encoding, separator, decimal mark and header row are worked out from the file. What
    cannot be worked out is an error that names the cell and the option that settles it.

    Parameters
    ----------
    path : str, path or open file
        A local file. Its contents, rather than its extension, decide the format.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1. Needed when several hold a table.
    header : int, optional
        The row with the column names, counted from 1.
    separator : str, optional
        The character between cells, such as ``";"``.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        A code page, such as ``"cp1251"``.
    missing : str, number or list of them
        Marks for a missing value, such as -999, besides an empty cell, NA, n/a and a point.
    labels : str or list of str
        Columns that hold names, so that 1.1 and 1.10 stay apart. Columns with headers such as
        ``subject`` or ``rater`` are treated so anyway, and 007 never becomes 7.
    keep_case : bool
        Keep labels that differ only in letter case apart.

    Returns
    -------
    DataFrame
        Indexed by the row numbers that a spreadsheet shows, so later messages name those.
        ``attrs["notes"]`` has a `Note` for all that was skipped or recoded; whatever could change
        a result is also a `DataWarning`.
        ``attrs["units"]`` has the unit signs taken off each column.

    See Also
    --------
    to_long : For a table with a column per observer.

    Examples
    --------
    >>> import io
    >>> import agreement_mixed as am
    >>> file = io.StringIO("Knee study\\n\\nid;rater;angle\\n007;A;12,5°\\n7;A;n/a\\n")
    >>> am.read(file)  # doctest: +NORMALIZE_WHITESPACE
          id rater  angle
    row
    4    007     A   12.5
    5      7     A    NaN
    """
    tables = read_tables(
        path, sheet, header, separator, decimal, encoding, missing, labels, keep_case, several=False
    )
    ((frame, notes),) = tables.values()
    frame.attrs["notes"] = notes.issue()
    return frame


def read_tables(
    path: Any,
    sheet: str | int | None,
    header: int | None,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    missing: Any,
    labels: Any,
    keep_case: bool,
    *,
    several: bool,
) -> dict[str, tuple[pd.DataFrame, Remarks]]:
    """As `read`, but each sheet's table if `several` are allowed, and with no warning raised."""
    _check_options(sheet, header, separator, decimal, encoding)
    marks = {fold(mark) for mark in _several("missing", missing)}
    wanted = _several("labels", labels)
    rules = Rules(decimal, marks, wanted, _checks.flag("keep_case", keep_case), separator)
    data, suffix, was_text = _load(path)
    kind, notes, frame = _kind(data, suffix), Remarks(), None
    if data.startswith(b"PK\x03\x04"):
        grids = read_workbook(data, sheet, notes)
        if len(grids) > 1 and not several:
            choose = f"Several sheets hold a table: {_checks.listing(grids)}. Choose one with "
            raise DataError(choose, Option("sheet"), ".")
        tables = {}
        for title, grid in grids.items():
            own = Remarks(notes)
            try:
                frame = _from_grid(grid, header, replace(rules, separator=None), own)
            except DataError as error:
                if len(grids) == 1:
                    raise
                about = error.note.about(f"Sheet {title!r}")
                raise DataError(about, " To read one sheet, use ", Option("sheet"), ".") from None
            tables[title] = _checked(frame, wanted, own)
        return tables
    if sheet is not None:
        raise OptionError(Option("sheet", sheet), " applies only to an xlsx workbook.")
    encoding = "utf-8" if was_text else encoding
    if kind is not None:
        typed = read_typed(data, kind, encoding, notes)
        frame = _clean_typed(typed, replace(rules, labels=(), separator=None), notes)
    elif encoding in (None, "utf-8"):
        frame = read_plain(data, header, rules, notes)
    if frame is None:
        grid, separator = split(decode(data, encoding, notes), separator)
        del data
        frame = _from_grid(grid, header, replace(rules, separator=separator), notes)
    return {"": _checked(frame, wanted, notes)}


def _from_grid(grid: Grid, header: int | None, rules: Rules, notes: Remarks) -> pd.DataFrame:
    table = locate(grid, header, rules.separator, notes)
    values, units = convert(table.columns, table.rows, rules, notes)
    frame = pd.DataFrame(values, index=pd.Index(table.rows, name="row"), copy=False)
    frame.attrs["units"] = units
    return frame


def _checked(
    frame: pd.DataFrame, labels: list[str], notes: Remarks
) -> tuple[pd.DataFrame, Remarks]:
    frame = without_summaries(frame, notes)
    doubt_sentinels(frame, [match_column(name, frame.columns) or "" for name in labels], notes)
    return frame, notes


def _check_options(sheet: Any, header: Any, separator: Any, decimal: Any, encoding: Any) -> None:
    if sheet is not None and not isinstance(sheet, str):
        _checks.whole("sheet", sheet)
    if header is not None:
        _checks.whole("header", header)
    if separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n\0'
    ):
        raise OptionError(
            Option("separator"), f" must be one character, such as ';', not {separator!r}."
        )
    if decimal is not None:
        _checks.choice("decimal", decimal, [".", ","])
    if encoding is not None and not isinstance(encoding, str):
        raise OptionError(
            Option("encoding"), f" must be a name, such as 'cp1252', not {encoding!r}."
        )


def _several(option: str, given: Any) -> list[Any]:
    items = list(given) if pd.api.types.is_list_like(given) else [given]
    if not all(isinstance(item, str | int | float | np.number) for item in items):
        raise OptionError(
            Option(option), f" takes text or numbers, or a list of them, not {given!r}."
        )
    return items


def _load(path: Any) -> tuple[bytes, str, bool]:
    """The file's bytes, its extension, and whether it came already decoded."""
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "read"):
            raise DataError(
                f"read takes a file's name or an open file, not a {type(path).__name__}."
            )
        data, was_text = _drain(path)
        return data, "", was_text
    name = os.fspath(path)
    try:
        with open(os.path.expanduser(name), "rb") as file:
            _enforce_size(os.fstat(file.fileno()).st_size)
            return _drain(file)[0], Path(name).suffix.lower(), False
    except FileNotFoundError:
        folder = os.path.dirname(name) or "."
        near = os.listdir(folder)[:2000] if os.access(folder, os.R_OK) else []
        hint = _checks.suggestion(os.path.basename(name), near)
        raise DataError(f"There is no file {name!r}.{hint}") from None
    except OSError as error:
        reason = "it is a folder" if os.path.isdir(name) else error.strerror
        raise DataError(f"Cannot open {name!r}: {reason}.") from None
    except ValueError as error:
        if type(error) not in (ValueError, UnicodeEncodeError):
            raise
        raise DataError(f"{name!r} is not a possible file name.") from None


def _drain(file: Any) -> tuple[bytes, bool]:
    pieces, size, was_text = [], 0, False
    try:
        while piece := file.read(1 << 22):
            was_text = isinstance(piece, str)
            pieces.append(piece.encode("utf-8", "replace") if was_text else piece)
            size += len(pieces[-1])
            _enforce_size(size)
    except UnicodeDecodeError:
        raise DataError(
            "The file was opened with the wrong encoding. Give its name instead, or open it "
            "with mode 'rb'."
        ) from None
    return b"".join(pieces), was_text


def _enforce_size(size: int) -> None:
    advice = "Save only the rows and columns that the analysis needs."
    caps.enforce(size, caps.FILE_BYTES, "bytes in the file", advice)


def _kind(data: bytes, suffix: str) -> Kind | None:
    if not data:
        raise DataError("The file is empty.")
    for signature, what in _UNREADABLE.items():
        if data.startswith(signature):
            raise DataError(f"The file is {what}. Save the table as plain xlsx or CSV.")
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            return kind
    if 104 <= data[0] <= 115 and data[1:4] in (b"\1\1\0", b"\2\1\0"):  # Stata 12 and earlier
        return "Stata"
    return _SUFFIXES.get(suffix)


def _clean_typed(table: pd.DataFrame, rules: Rules, notes: Remarks) -> pd.DataFrame:
    """Clean the labels of a file whose numbers need no parsing."""
    names = [tidy(str(name)) for name in table.columns]
    if table.empty:
        raise DataError("The file has no rows of data.")
    if len(set(names)) < len(names):
        raise DataError(f"Some columns share a name: {_checks.listing(names)}. Rename them.")
    rows = np.arange(1, len(table) + 1)
    values, texts = {}, {}
    for name, (_, column) in zip(names, table.items(), strict=True):
        values[name] = column.array
        if column.dtype == np.float32:
            # 7.83 in single precision means 7.83, not 7.829999924.
            column = pd.Series(column.to_numpy().astype(str).astype(float))
            values[name] = column.array
        if column.dtype.kind in "iuf":
            if (declared := column.isin(missing_codes(rules.missing))).any():
                values[name] = column.mask(declared).array
                notes.tell(
                    "missing_marks",
                    f"Read {_checks.listing(column[declared].unique())} as missing in {name!r}.",
                )
            continue
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            folded = {fold(level) for level in levels}
            if len(folded) == len(levels) and folded.isdisjoint(rules.missing):
                continue
        if pd.api.types.infer_dtype(column.astype(object).dropna()) == "string":
            codes, uniques = pd.factorize(column)
            texts[name] = tidied(codes + 1, ["", *uniques]).take(rows - 1)
    cleaned, units = convert(texts, rows, rules, notes)
    frame = pd.DataFrame(values | cleaned, index=pd.Index(rows, name="row"))
    frame.attrs["units"] = units
    return frame
