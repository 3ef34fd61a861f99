"""Comparing names as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import zip_longest

from agreement_mixed._checks import listing, suggestion
from agreement_mixed.errors import DataError

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\xad\u200b\u200e\u200f\u2060\ufeff]")


def tidy(text: str) -> str:
    """Text without stray spaces or invisible characters, and with its accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def fold(name: object) -> str:
    """The form in which names that differ in case, spacing or character width are equal."""
    return unicodedata.normalize("NFKC", tidy(str(name))).casefold()


def is_slip(one: str, other: str) -> bool:
    """Whether two folded labels differ by one keystroke, in a word that is no number or initial."""
    same = next((j for j, (x, y) in enumerate(zip_longest(one, other)) if x != y), 0)
    a, b = one[same:], other[same:]
    swapped = a[:2] == b[1::-1] and a[2:] == b[2:]
    if a == b or not (a[1:] in (b, b[1:]) or a == b[1:] or swapped):
        return False
    spelt = [re.split(r"\W|_", t[:same])[-1] + re.split(r"\W|_", t[same:])[0] for t in (one, other)]
    return same > 0 and max(map(len, spelt)) > 3 and all(map(str.isalpha, spelt))


def match_column(name: object, columns: Iterable[str]) -> str | None:
    """The column with this name, or else the only one that differs just in case or spaces."""
    known = list(columns)
    if str(name) in known:
        return str(name)
    near = [column for column in known if fold(column) == fold(name)]
    return near[0] if len(near) == 1 else None


def find_column(name: object, columns: Iterable[str]) -> str:
    """As `match_column`, but a name that is not there is an error."""
    known = list(columns)
    found = match_column(name, known)
    if found is None:
        raise DataError(
            f"There is no column {name!r}.{suggestion(name, known)} "
            f"The columns are {listing(known, 20)}."
        )
    return found
