"""Large, regular text tables, whose numbers pandas can parse without any being misread.

The careful reader decides everything from the first and last rows. The bytes then show whether
every other row is as regular. If not, the careful reader takes the whole file.
"""

import codecs
import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed._typing import Ints
from agreement_mixed.errors import AgreementError
from agreement_mixed.io.cells import Rules, convert, missing_codes, names_labels
from agreement_mixed.io.delimited import split
from agreement_mixed.io.grid import enforce_shape, tidied
from agreement_mixed.io.header import Table, locate
from agreement_mixed.io.numbers import MISSING_NUMBER
from agreement_mixed.io.remarks import Remarks

EXCERPT = 8_000
"""Bytes from each end that the careful reader sees."""
_NUMBER = re.compile(r"(-?\d+(\.\d+)?(e[-+]?\d\d?)?|NA)?", re.ASCII)
_DIGITS = 15
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD else {}
"""Before 3.1, pandas may miss the last bit of a longer number unless it is asked not to."""


def read_plain(
    data: bytes, header: int | None, rules: Rules, notes: Remarks
) -> pd.DataFrame | None:
    """The table, or None if the file is small or in any way irregular."""
    if len(data) < 10 * EXCERPT or rules.decimal == "," or b"\0" in data:
        return None
    data = data.removeprefix(codecs.BOM_UTF8)
    data = data.replace(b"\r\n", b"\n") if b"\r" in data else data
    if not data.endswith(b"\n") or data.endswith(b"\n\n"):
        data = data.rstrip(b"\n") + b"\n"
    excerpt = data[: data.find(b"\n", EXCERPT)] + data[data.find(b"\n", -EXCERPT) :]
    try:
        grid, separator = split(excerpt.decode(), rules.separator)
        sample = locate(grid, header, separator, skipped := Remarks())
        if skipped or sample.rows[0] != 2 or b"\r" in data or separator not in ",;\t|":
            return None
        return _parse(data, sample, replace(rules, separator=separator), notes)
    except (UnicodeDecodeError, TypeError, pd.errors.ParserError, AgreementError):
        return None


def _parse(data: bytes, sample: Table, rules: Rules, notes: Remarks) -> pd.DataFrame | None:
    names, raw = list(sample.columns), np.frombuffer(data, np.uint8)
    ends = _cell_ends(raw, ord(str(rules.separator)), len(names))
    if ends is None or (b'"' in data and not _quotes_are_whole(raw, ends.ravel())):
        return None
    enforce_shape(*ends.shape)
    written = {name: list(map(str, sample.columns[name].values)) for name in names}
    proven = [n for n in names if re.search(r"\.(\d\d?|\d{4,})\n", "\n".join([*written[n], ""]))]
    numeric, longest = [], 0
    for place, name in enumerate(names):
        is_label = names_labels(name, rules, len(written[name]), len(sample.rows))
        whole = not any("." in text for text in written[name])
        counted = not {"", "NA"}.issuperset(written[name]) or "NA" not in written[name]
        if (
            counted
            and all(map(_NUMBER.fullmatch, written[name]))
            and (whole or (not is_label and (rules.separator == "," or name in proven)))
        ):
            starts = (ends[1:, place - 1] if place else ends[:-1, -1]) + 1
            length = int((ends[1:, place] - starts).max())
            first = raw[starts]
            padded = (raw[starts[first == ord("0")] + 1] - ord("0") < 10).any()
            hidden = any((first == mark).any() for mark in b'" +')
            if not (padded or hidden or (whole and length > _DIGITS)):
                numeric.append((name, whole))
                longest = max(longest, length)
    marked = [name for name, _ in numeric if "NA" in written[name]]
    naming = [n for n in names if n not in dict(numeric) and len(written[n]) > 100]
    naming = [n for n in naming if _are_names(written[n], rules)]
    rows = np.arange(2, len(ends) + 1)
    del ends

    def parse(columns: list[str], types: dict[str, Any]) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(data),
                sep=rules.separator,
                header=0,
                names=names,
                usecols=columns,
                dtype=types,
                na_values={n: ["", *["NA"] * (n in marked and n not in types)] for n in columns},
                keep_default_na=False,
                **(_EXACT if longest > _DIGITS + 1 else {}),
            )

    types: dict[str, Any] = {n: "category" for n in names if n not in (*dict(numeric), *naming)}
    table = parse(names, types | {n: str for n in naming if written[n][-1].isdigit()})
    values: dict[str, Any] = {
        name: numbers
        for name, whole in numeric
        if (numbers := _numbers(table[name], whole, rules)) is not None
    }
    for name in naming:
        column = table[name].dropna()
        labels = column[column != column.shift()].unique().tolist()  # most come in runs
        if _is_text(column) and name not in labels and _are_names(labels, rules):
            values[name] = table[name].array
    # Even for categories, pandas may turn "007" into 7. Such columns are parsed again.
    texts = [name for name in types if _is_text(table[name].cat.categories)]
    if again := [name for name in names if name not in values and name not in texts]:
        table[again] = parse(again, dict.fromkeys(again, object))[again]
    if len(table) != len(rows):
        return None
    frame = _assemble(table, values, rows, rules, notes, "." * any(n in values for n in proven))
    if frame is not None and (marked := [name for name in marked if name in values]):
        notes.tell("missing_marks", f"Read 'NA' as missing in {listing(marked)}.")
    return frame


def _assemble(
    table: pd.DataFrame,
    values: dict[str, Any],
    rows: Ints,
    rules: Rules,
    notes: Remarks,
    marks: str,
) -> pd.DataFrame | None:
    texts, empty = {}, np.ones(len(rows), bool)
    for name in table:
        if name in values:
            empty &= pd.isna(values[name])
            continue
        codes, labels = pd.factorize(table[name])
        texts[name] = tidied(codes.astype(np.int32) + 1, ["", *labels.tolist()])
        empty &= texts[name].codes == 0
        if name in texts[name].values:
            return None
    if empty.any():
        return None
    every = np.arange(len(rows))
    texts = {name: column.take(every) for name, column in texts.items()}
    cleaned, units = convert(texts, rows, rules, notes, marks)
    columns = {name: values[name] if name in values else cleaned[name] for name in table}
    frame = pd.DataFrame(columns, index=pd.Index(rows, name="row"), copy=False)
    frame.attrs["units"] = units
    return frame


def _is_text(labels: Any) -> bool:
    return bool(pd.api.types.infer_dtype(labels) == "string")


def _are_names(labels: list[str], rules: Rules) -> bool:
    """Whether labels such as P001 or 0001 are all distinct, and need no cleaning."""
    written = "|".join(["", *filter(None, labels), ""])
    if not (written.isascii() and written.isprintable()) or "  " in written or " |" in written:
        return False
    text = written.lower()
    one_case = written in (text, written.upper())
    distinct = one_case or len(set(text[1:-1].split("|"))) == len(labels) - ("" in labels)
    padded = text.replace("|", "").isdigit() and re.search(r"\|0\d", text) is not None
    named = padded or re.search(r"\|[^a-z]", text) is None
    marked = any(f"|{mark}|" in text for mark in MISSING_NUMBER | set(rules.missing))
    return named and distinct and not marked


def _cell_ends(raw: np.ndarray, separator: int, width: int) -> Ints | None:
    """Where each cell ends, a row for each line, if every line has `width` cells."""
    marks = raw == ord("\n")
    n_lines = np.count_nonzero(marks)
    marks |= raw == separator
    ends = np.flatnonzero(marks)
    if len(ends) != n_lines * width or (raw[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    return ends.reshape(n_lines, width)


def _quotes_are_whole(raw: np.ndarray, ends: Ints) -> bool:
    """Whether quotation marks come only in pairs around whole cells."""
    starts = np.append(0, ends[:-1] + 1)
    opened = raw[starts] == ord('"')
    first, last = starts[opened], ends[opened] - 1
    closed = (raw[last] == ord('"')) & (last > first)
    return bool(closed.all() and np.count_nonzero(raw == ord('"')) == 2 * len(first))


def _numbers(column: pd.Series, whole: bool, rules: Rules) -> np.ndarray | None:
    """The column's numbers, or None if a row in the middle needs the careful reader."""
    values = column.to_numpy()
    if values.dtype.kind not in "if" or np.isin(values, missing_codes(rules.missing)).any():
        return None
    if values.dtype.kind == "i":
        return values
    integers = values == np.round(values)
    if np.isinf(values).any() or (whole and not (integers | np.isnan(values)).all()):
        return None
    return values.astype(np.int64) if integers.all() and np.abs(values).max() < 2**53 else values
