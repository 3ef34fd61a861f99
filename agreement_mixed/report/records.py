"""A report for programs and spreadsheets: JSON and CSV. Numbers are not rounded."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from agreement_mixed.report.blocks import Block, Word, worded

SCHEMA_VERSION = 1
"""Raised when a key is removed or changes its meaning. Keys may be added without raising it."""
COLUMNS = (
    *("section", "coefficient", "comparison", "condition", "estimate", "std_error", "conf_low"),
    *("conf_high", "confidence_level", "unclipped", "threshold", "verdict", "method"),
    *("magnitude", "analyte"),
)
NUMBERS = (*COLUMNS[4:11], "magnitude")
_OBJECTS = {
    "answer": "verdict basis headline paragraphs caveats caveat_codes",
    "data": "source credit layout reading unit kind design subject observer condition cluster "
    "observers conditions n_subjects n_readings n_rows",
    "model": "formula family method description bias_correction converged log_likelihood",
    "settings": "",
}
_LISTS = ("caveats", "caveat_codes", "observers", "conditions")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def result_rows(blocks: Iterable[Block]) -> list[dict[str, Any]]:
    """Every estimate, with the keys `COLUMNS`. What does not apply is None."""
    rows = [{name: _plain(row.get(name)) for name in COLUMNS} for b in blocks for row in b.rows]
    for row in rows:
        for name in ("comparison", "condition"):
            row[name] = None if row[name] is None else str(row[name])
        if row["conf_low"] is None and row["conf_high"] is None:
            row["confidence_level"] = None
    return rows


def filled(fields: Mapping[str, Any]) -> dict[str, Any]:
    """One study's objects, with every key of the schema whether it applies or not."""
    return {
        name: {key: [] if key in _LISTS else None for key in keys.split()} | fields.get(name, {})
        for name, keys in _OBJECTS.items()
    }


def to_json(blocks: list[Block], word: Word) -> str:
    """One object. The fields of several blocks are joined if they are lists; else the first's."""
    document: dict[str, Any] = {"schema_version": SCHEMA_VERSION}
    for name, value in (item for block in blocks for item in block.fields.items()):
        if isinstance(value, list):
            document.setdefault(name, []).extend(value)
        else:
            document.setdefault(name, value)
    document = {**document, **{key: document.get(key, []) for key in ("checks", "left_out")}}
    notes = dict.fromkeys(note for block in blocks for note in block.notes)
    document["results"] = result_rows(blocks)
    for key, doubts in (("note", False), ("warning", True)):
        document[f"{key}s"] = [note for note in notes if bool(note.category) == doubts]
        document[f"{key}_codes"] = [note.code for note in document[f"{key}s"]]
    return json.dumps(_plain(document, word), indent=2, allow_nan=False) + "\n"


def to_csv(blocks: Iterable[Block]) -> str:
    """One estimate a row. No label can run as a formula in a spreadsheet."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows([_as_text(value) for value in row.values()] for row in result_rows(blocks))
    return file.getvalue()


def _plain(value: Any, word: Word = None) -> Any:
    """As JSON can hold it. It has no NaN or infinity, so they become None."""
    if isinstance(value, str):
        return worded(value, word)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, word) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item, word) for item in value]
    return str(value)


def _as_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = "".join(c if c.isprintable() else " " for c in value)
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    text = re.sub(r";(?=[ \"]*[=+@-])", ";'", text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
