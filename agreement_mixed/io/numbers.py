"""Numbers as people write them: decimal commas, grouped thousands and unit signs.

A column is judged by its shapes, in which every digit is a 9. There are only a few, however long
the column is.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agreement_mixed._typing import Floats

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "."})
"""What marks a missing value in any column, in any letter case."""
MISSING_NUMBER = MISSING | {"-", "--", "–", "—", "?", "missing"}
"""Among numbers, these do too. Elsewhere a dash may mean "negative"."""

_NINES = str.maketrans("012345678", "999999999")
_PARTS = re.compile(
    r"(?P<before>[$€£¥] ?)?(?P<number>[-+]?[9.,][9.,' ]{0,400}?(?:[eE][-+]?9{1,3})?)"
    r"(?P<after> ?(?:[%‰°º]|[^\W\d_])(?:[^\W\d_]|[%°/ .·^²³]|(?<=[m^])9){0,15})?"
)
_UNITS = re.compile(r"[%‰°º$€£¥/]|^([kdcmµμn]?(m9?|g|l|s|mol)|mm ?hg|k?pa|bpm|deg\w*|min|hu|k?hz)$")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"9+|9{{1,3}}(?:[{group}]999)+|9{{1,3}}(?: 999)+|9{{1,3}}(?:'999)+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]9*)?|[{decimal}]9+)(?:[eE][-+]?9+)?")


_WRITTEN = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Shape:
    """A way of writing a number: its unit, and the decimal marks with which it makes sense."""

    unit: str
    marks: str
    number: str
    span: slice

    @property
    def is_ambiguous(self) -> bool:
        """As 1,234 is."""
        return len(self.marks) == 2 and ("." in self.number or "," in self.number)


def _shape(text: str) -> Shape | None:
    parts = _PARTS.fullmatch(text)
    if parts is None:
        return None
    number = parts["number"]
    marks = "".join(mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(number))
    unit = f"{parts['before'] or ''}{parts['after'] or ''}".strip()
    return Shape(unit, marks, number, slice(*parts.span("number"))) if marks else None


class Numerals:
    """The distinct texts of one column, seen as numbers."""

    def __init__(self, texts: list[str]) -> None:
        joined = "\n".join(texts)
        if not joined.isascii():
            # Full-width digits become plain ones; superscripts must not.
            joined = re.sub("[！-～]+", lambda m: unicodedata.normalize("NFKC", m[0]), joined)
            joined = joined.replace("−", "-").replace("’", "'").replace("℃", "°C")
            texts = joined.split("\n")
        self.texts, self.joined = texts, joined
        table: dict[str, int] = {}
        outlines = joined.translate(_NINES).split("\n") if texts else []
        self.codes = np.array([table.setdefault(o, len(table)) for o in outlines], np.intp)
        self.shapes = [_shape(outline) for outline in table]
        units = Counter[str]()
        for shape, count in zip(self.shapes, np.bincount(self.codes).tolist(), strict=True):
            if shape is not None:
                units[shape.unit.casefold()] += count
        # A unit counts only if there is no other, for 5 mm is not 5 cm and 1a is not 1b.
        signs = [unit for unit in units if unit]
        unit = signs[0] if len(signs) == 1 and _UNITS.search(signs[0]) else ""
        if units[""] > units[unit] and not unit.startswith(("°", "º")):
            unit = ""
        self.shapes = [
            shape if shape and shape.unit.casefold() in ("", unit) else None
            for shape in self.shapes
        ]

    @cached_property
    def valid(self) -> list[Shape]:
        """The shapes that are numbers."""
        return [shape for shape in self.shapes if shape is not None]

    @property
    def unit(self) -> str:
        """The unit sign that the numbers carry, as it is written."""
        for code, shape in enumerate(self.shapes):
            if shape is not None and shape.unit:
                text = self.texts[int((self.codes == code).argmax())]
                return (text[: shape.span.start] + text[shape.span.stop :]).strip()
        return ""

    @cached_property
    def proof(self) -> dict[str, int]:
        """For each decimal mark that some text can only be read with, that text's position."""
        found: dict[str, int] = {}
        for code, shape in enumerate(self.shapes):
            if shape is not None and len(shape.marks) == 1 and shape.marks not in found:
                found[shape.marks] = int((self.codes == code).argmax())
        for mark in set(".,") - set(found):
            # Thousands are never grouped after a zero.
            pattern = re.compile(rf"^[-+]?0[{mark}]\d+$", re.MULTILINE)
            match = pattern.search(self.joined) if f"0{mark}" in self.joined else None
            if match:
                found[mark] = self.joined.count("\n", 0, match.start())
        return found

    def ambiguous(self) -> int | None:
        """The position of a text whose value depends on the decimal mark."""
        for code, shape in enumerate(self.shapes):
            if shape is not None and shape.is_ambiguous:
                return int((self.codes == code).argmax())
        return None

    def values(self, decimal: str) -> Floats:
        """Each text's value, or NaN. A text that needs the other mark is read with that."""
        result = np.full(len(self.texts), np.nan)
        order = np.argsort(self.codes, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(self.codes))[:-1])
        for shape, positions in zip(self.shapes, groups, strict=False):
            if shape is None:
                continue
            texts = [self.texts[position] for position in positions.tolist()]
            if shape.unit:
                texts = [text[shape.span] for text in texts]
            mark = decimal if decimal in shape.marks else shape.marks
            if re.search("[, ']" if mark == "." else "[., ']", shape.number):
                plain = str.maketrans(mark, ".", " '" + ("," if mark == "." else "."))
                texts = "\n".join(texts).translate(plain).split("\n")
            result[positions] = list(map(float, texts))
        return result
