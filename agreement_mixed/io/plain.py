"""Large, regular text tables, whose numbers pandas can parse without any being misread.

The careful reader decides everything from the first and last rows. The bytes then show whether
every other row is as regular. If not, the careful reader takes the whole file.
"""

import codecs
import io
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from agreement_mixed._typing import Ints
from agreement_mixed.errors import AgreementError
from agreement_mixed.io.cells import Rules, convert, missing_codes, names_labels
from agreement_mixed.io.delimited import split
from agreement_mixed.io.grid import enforce_shape, tidied
from agreement_mixed.io.header import Table, locate
from agreement_mixed.io.remarks import Remarks

EXCERPT = 20_000
"""Bytes from each end that the careful reader sees."""
_NUMBER = re.compile(r"(-?\d+(\.\d+)?(e[-+]?\d\d?)?)?", re.ASCII)
_DIGITS = 15


def read_plain(
    data: bytes, header: int | None, rules: Rules, notes: Remarks
) -> pd.DataFrame | None:
    """The table, or None if the file is small or in any way irregular."""
    if len(data) < 4 * EXCERPT or rules.decimal == "," or b"\0" in data:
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
    except (UnicodeDecodeError, pd.errors.ParserError, AgreementError):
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
        if all(map(_NUMBER.fullmatch, written[name])) and (
            whole or (not is_label and (rules.separator == "," or name in proven))
        ):
            starts = (ends[1:, place - 1] if place else ends[:-1, -1]) + 1
            length = int((ends[1:, place] - starts).max())
            after = raw[starts[raw[starts] == ord("0")] + 1]
            if not ((after - ord("0") < 10).any() or (whole and length > _DIGITS)):
                numeric.append((name, whole))
                longest = max(longest, length)
    rows = np.arange(2, len(ends) + 1)
    del ends

    def parse(columns: list[str], texts: list[str]) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(data),
                sep=rules.separator,
                header=0,
                names=names,
                usecols=columns,
                dtype={n: "category" if len(written[n]) <= 100 else object for n in texts},
                na_values=[""],
                keep_default_na=False,
                skipinitialspace=True,
                float_precision="round_trip" if longest > _DIGITS + 1 else None,
            )

    table = parse(names, [name for name in names if name not in dict(numeric)])
    values = {
        name: numbers
        for name, whole in numeric
        if (numbers := _numbers(table[name], whole, rules)) is not None
    }
    if failed := [name for name, _ in numeric if name not in values]:
        table[failed] = parse(failed, failed)[failed]
    if len(table) != len(rows):
        return None
    return _assemble(table, values, rows, rules, notes, "." * any(n in values for n in proven))


def _assemble(
    table: pd.DataFrame,
    values: dict[str, np.ndarray],
    rows: Ints,
    rules: Rules,
    notes: Remarks,
    marks: str,
) -> pd.DataFrame | None:
    texts, empty = {}, np.ones(len(rows), bool)
    for name in table:
        if name in values:
            empty &= np.isnan(values[name])
            continue
        column = table[name].array
        categorical = isinstance(column, pd.Categorical)
        codes, labels = (column.codes, column.categories) if categorical else pd.factorize(column)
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
    if values.dtype.kind not in "if" or np.isin(missing_codes(rules.missing), values).any():
        return None
    if values.dtype.kind == "i":
        return values
    integers = values == np.round(values)
    if np.isinf(values).any() or (whole and not (integers | np.isnan(values)).all()):
        return None
    return values.astype(np.int64) if integers.all() and np.abs(values).max() < 2**53 else values
