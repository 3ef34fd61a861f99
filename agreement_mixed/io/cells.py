"""From a column of cells to numbers or labels."""

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import DataError
from agreement_mixed.io.grid import Cell, Column
from agreement_mixed.io.names import fold, is_slip, match_column
from agreement_mixed.io.numbers import MISSING, MISSING_NUMBER, Numerals
from agreement_mixed.io.remarks import Remarks, shown
from agreement_mixed.io.vocabulary import sense_of, sense_of_labels
from agreement_mixed.notes import Option

_CODE = re.compile(r"\n(?:0\d+|\d{16,})\n")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Rules:
    """The options of `read` that bear on cells. `separator` is None for a workbook."""

    decimal: str | None
    missing: Collection[str]
    labels: Collection[str]
    keep_case: bool
    separator: str | None


def convert(
    columns: Mapping[str, Column], rows: Ints, rules: Rules, notes: Remarks, proven: str = ""
) -> tuple[dict[str, Any], dict[str, str]]:
    """Each column's values and unit sign. `proven` has the decimal marks of other columns."""
    drafts = [_Draft(name, column, rows, rules, notes) for name, column in columns.items()]
    marks = {mark for draft in drafts if draft.is_measure for mark in draft.numerals.proof}
    values = {draft.name: draft.finish(marks | set(proven)) for draft in drafts}
    units = {draft.name: draft.unit for draft in drafts if draft.unit}
    for unit in dict.fromkeys(units.values()):
        names = [name for name in units if units[name] == unit]
        notes.tell("unit_sign", f"Took the unit {unit!r} off the numbers in {listing(names)}.")
    if commas := [draft.name for draft in drafts if draft.decimal == ","]:
        notes.tell(
            "decimal_comma", f"The numbers in {listing(commas)} were read with a decimal comma."
        )
    if absent := {mark: None for draft in drafts for mark in draft.missing_marks}:
        names = [draft.name for draft in drafts if draft.missing_marks]
        notes.tell("missing_marks", f"Read {listing(absent)} as missing in {listing(names)}.")
    return values, units


def names_labels(name: str, rules: Rules, n_values: int, n_rows: int) -> bool:
    """Whether a column's numbers are names. One called "Lab" may instead hold its readings."""
    if any(match_column(label, [name]) for label in rules.labels):
        return True
    sense = sense_of(name)
    return sense in ("subject", "part") or (sense == "observer" and 3 * n_values <= n_rows)


class _Draft:
    """One column on its way. Arrays run over its distinct values, not its rows."""

    def __init__(self, name: str, column: Column, rows: Ints, rules: Rules, notes: Remarks) -> None:
        self.name, self.column, self.rows = name, column, rows
        self.rules, self.notes = rules, notes
        self.unit, self.decimal = "", "."
        self.missing_marks: list[Cell] = []
        values = column.values
        self.is_label = names_labels(name, rules, len(values), len(rows))
        self.stored = np.array([not isinstance(value, str) for value in values], bool)
        self.written = np.flatnonzero(~self.stored)
        self.numerals = Numerals([str(values[code]) for code in self.written.tolist()])
        is_number = self.stored.copy()
        shaped = np.array([shape is not None for shape in self.numerals.shapes], bool)
        is_number[self.written] = shaped[self.numerals.codes]
        worded = np.flatnonzero(~is_number).tolist()
        keys = _keys([str(values[code]) for code in worded])
        marks = MISSING_NUMBER | set(rules.missing)
        self.strays = [code for code, key in zip(worded, keys, strict=True) if key not in marks]
        counts = np.bincount(column.codes, minlength=len(values))
        self.counts = counts
        self.is_numeric = counts[is_number].sum() > counts[self.strays].sum()
        self.is_measure = self.is_numeric and not self.is_label

    def finish(self, file_marks: set[str]) -> Any:
        """The values by row."""
        if not self.is_numeric or (self.is_label and (self.strays or self.numerals.unit)):
            return self._labels(self.column.values)
        if (self.is_label or not self.numerals.proof) and _CODE.search(
            f"\n{self.numerals.joined}\n"
        ):
            return self._labels(self.column.values)
        if self.is_label and any(re.search("[, ']", shape.number) for shape in self.numerals.valid):
            return self._labels(self.column.values)
        numbers = self._numbers(file_marks)
        if self.is_label and self._collide(numbers):
            return self._labels(self.column.values)
        self.unit = self.numerals.unit
        declared = np.isin(numbers, missing_codes(self.rules.missing))
        numbers[declared] = np.nan
        if self.strays:
            # The analysis will name the first cell that is not a number, if it uses the column.
            cells: list[Cell] = ["" if np.isnan(x) else _plain(x) for x in numbers.tolist()]
            for code in self.strays:
                cells[code] = self.column.values[code]
            return self._labels(cells)
        absent = (self.column.values[code] for code in np.flatnonzero(np.isnan(numbers)))
        self.missing_marks = [value for value in absent if value != ""]
        whole = np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
        return (numbers.astype(np.int64) if whole else numbers)[self.column.codes]

    def _numbers(self, file_marks: set[str]) -> Floats:
        numbers = np.full(len(self.stored), np.nan)
        stored = [self.column.values[code] for code in np.flatnonzero(self.stored).tolist()]
        numbers[self.stored] = [float(str(v)) if isinstance(v, int) else v for v in stored]
        decimal = "." if self.is_label else self._decimal(file_marks)
        numbers[self.written] = self.numerals.values(decimal)
        if any("," in shape.number or "." in shape.number for shape in self.numerals.valid):
            self.decimal = decimal
        return numbers

    def _at(self, position: int) -> str:
        code = int(self.written[position])
        return f"{shown(self.column.values[code])} in row {self.rows[self.column.first(code)]}"

    def _decimal(self, file_marks: set[str]) -> str:
        """The column's decimal mark: as given, as its own values prove, or as other columns do."""
        proof, unsure = self.numerals.proof, self.numerals.ambiguous()
        given = self.rules.decimal
        if len({*proof, *(given or "")}) == 2:
            held = " and ".join(
                f"{self._at(position)}, with a decimal {_MARK_NAMES[mark]}"
                for mark, position in proof.items()
            )
            held += f", though the decimal mark was given as {given!r}" if given else ""
            if unsure is not None:
                raise DataError(
                    f"Column {self.name!r} holds {held}, so {self._at(unsure)} can be read two "
                    "ways. Write every number one way."
                )
            self.notes.doubt(
                "mixed_decimals",
                f"Column {self.name!r} holds {held}. Each was read as it is written.",
                column=self.name,
            )
            return "."
        if given or proof or unsure is None:
            return given or next(iter(proof), ".")
        written = {shape.number for shape in self.numerals.valid}
        has_comma = any("," in number for number in written)
        if not has_comma and (file_marks == {"."} or self.rules.separator == ","):
            return "."
        if has_comma and len(file_marks) == 1 and not any("." in number for number in written):
            (mark,) = file_marks
            self.notes.doubt(
                "guessed_decimal",
                f"In {self.name!r}, the comma of {self._at(unsure)} was read as "
                f"{'a decimal mark' if mark == ',' else 'marking thousands'}, as other columns "
                "suggest. If that is wrong, give the decimal mark with ",
                Option("decimal"),
                ".",
                column=self.name,
            )
            return mark
        if not has_comma and "," not in file_marks and "999" not in written:
            if self.rules.separator == ";":
                self.notes.doubt(
                    "guessed_decimal",
                    f"In {self.name!r}, the point of {self._at(unsure)} was read as a decimal "
                    "mark. If it marks thousands, use ",
                    Option("decimal", ","),
                    ".",
                    column=self.name,
                )
            return "."
        raise DataError(
            f"Column {self.name!r} holds {self._at(unsure)}, and nothing in the column shows "
            "whether that mark is a decimal mark or separates thousands. Give the file's decimal "
            "mark: ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            ".",
        )

    def _collide(self, numbers: Floats) -> bool:
        """Whether labels such as 1.1 and 1.10, or 1E2 and 100, would become one number."""
        if all(set(shape.number) == {"9"} for shape in self.numerals.valid):
            return False
        known = np.flatnonzero(~np.isnan(numbers))
        spellings = {re.sub(r"\.0+$", "", str(self.column.values[code])) for code in known}
        return len(spellings) > len(np.unique(numbers[known]))

    def _labels(self, cells: list[Cell]) -> Any:
        """Text, in which spellings that differ only in case share the commonest one."""
        texts = [cell if isinstance(cell, str) else _plain(cell) for cell in cells]
        keys = _keys(texts)
        marks = {*(MISSING_NUMBER if self.is_numeric else MISSING), *self.rules.missing}
        absent = np.array([key in marks for key in keys], bool)
        for code in np.flatnonzero(absent).tolist():
            absent[code] = not self._is_regular(code, texts, keys, marks)
            self.missing_marks += [texts[code]] if absent[code] and texts[code] else []
        labels = np.array(texts, object)
        labels[absent] = np.nan
        merged: list[int] = []
        if not self.rules.keep_case and len(set(keys)) < len(keys):
            chosen: dict[str, str] = {}
            for code in np.argsort(-self.counts, kind="stable").tolist():
                if not absent[code]:
                    labels[code] = chosen.setdefault(keys[code], texts[code])
                    merged += [code] * (labels[code] != texts[code])
        if merged:
            self._report_merged(merged, texts, labels)
        if len(labels) <= 100 and not self.is_numeric:
            self._report_near(labels)
        if absent.all():
            return np.full(len(self.rows), np.nan)
        return pd.Series(labels).array.take(self.column.codes)

    def _is_regular(self, code: int, texts: list[str], keys: list[str], marks: set[str]) -> bool:
        """Whether a mark such as NA is one of the labels: sodium, or somebody's initials."""
        text, sense = texts[code], sense_of(self.name)
        if self.is_numeric or keys[code] not in {"na", "nan", "null"} - set(self.rules.missing):
            return False
        if text in ("Na", "Nan"):
            return True
        others = [place for place, key in enumerate(keys) if key not in marks]
        if not others or sense in ("reading", "covariate", "unit"):
            return False
        names, ratios = [texts[place] for place in others], self.counts[code] / self.counts[others]
        alike = sense_of_labels([text, *names]) == "quantity" or (
            sense in ("observer", "quantity") and all(re.fullmatch("[A-Z]{1,3}", n) for n in names)
        )
        planned = sense in ("observer", "quantity", "occasion") and (ratios == 1).all()
        if not (planned or (alike and np.median(ratios) >= 0.5)):
            return False
        self.notes.doubt(
            "na_is_label",
            f"In {self.name!r}, {text!r} was read as a name or initials like the others. If it "
            "marks a missing value, use ",
            Option("missing", text),
            ".",
            column=self.name,
        )
        return True

    def _report_merged(self, merged: list[int], texts: list[str], labels: Any) -> None:
        pairs = ", ".join(
            f"{shown(texts[code])} (row {self.rows[self.column.first(code)]}) as "
            f"{shown(labels[code])}"
            for code in merged[:3]
        )
        more = f", and {counted(len(merged) - 3, 'more spelling')}" if len(merged) > 3 else ""
        self.notes.doubt(
            "merged_labels",
            f"In {self.name!r}, labels that differ only in letter case were read as one: "
            f"{pairs}{more}. To keep them apart, use ",
            Option("keep_case", True),
            ".",
            column=self.name,
        )

    def _report_near(self, labels: np.ndarray) -> None:
        """Name a label that is another but for its spacing, or is rare and a keystroke from it."""
        counts = pd.Series(self.counts).groupby(labels).sum().sort_values(kind="stable")
        bare = [re.sub(r"[ _]|[.,;:]$", "", fold(label)) for label in counts.index]
        for ((label, few), a), ((other, many), b) in itertools.combinations(
            zip(counts.items(), bare, strict=True), 2
        ):
            rare = few <= 2 and many >= 3 * few and is_slip(fold(label), fold(other))
            if rare or (a == b and fold(label) != fold(other)):
                row = self.rows[self.column.first(int((labels == label).argmax()))]
                self.notes.doubt(
                    "similar_labels",
                    f"In {self.name!r}, {shown(label)} (row {row}) and {shown(other)} were kept "
                    "apart. If they are the same, spell them one way.",
                    column=self.name,
                )
                return


def _keys(texts: list[str]) -> list[str]:
    """Each tidied text, folded."""
    joined = "\n".join(texts)
    return joined.lower().split("\n") if texts and joined.isascii() else list(map(fold, texts))


def _plain(number: float) -> str:
    return str(number).removesuffix(".0")


def missing_codes(marks: Collection[str]) -> Floats:
    """The marks for a missing value that are numbers, such as -999."""
    texts = pd.Series([mark.replace(",", ".") for mark in marks], dtype=object)
    return np.asarray(pd.to_numeric(texts, errors="coerce").dropna(), float)
