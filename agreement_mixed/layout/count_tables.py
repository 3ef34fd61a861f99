"""Tables that count pairs of ratings, rather than list them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed.errors import DataError
from agreement_mixed.io.names import fold
from agreement_mixed.io.vocabulary import words
from agreement_mixed.layout.fields import Field, as_floats
from agreement_mixed.layout.reading import Reading
from agreement_mixed.layout.request import Request

_MOST_CATEGORIES = 30
_MOST_COUNTED = 10_000_000


def count_readings(fields: list[Field], request: Request) -> Iterator[Reading]:
    """The reading as a cross-table, or as a list of pairs of ratings with their frequencies."""
    if request.counts is False or (not request.counts and request != Request(by=request.by)):
        return
    size = len(fields[0].codes)
    tallies = [f for f in fields if f.is_whole and np.nanmin(np.asarray(f.numbers)) >= 0]
    for tally in tallies:
        pair = [f for f in fields if f is not tally and f.hint not in ("computed", "statistic")]
        pair = [f for f in pair if f.numbers is None or f.is_whole]
        if len(pair) == 2 and request.counts in (None, tally.name) and not pair[0].is_unique:
            distinct = len(set(zip(pair[0].codes, pair[1].codes, strict=True))) == size
            shared = not set(pair[0].texts).isdisjoint(pair[1].texts)
            square = size <= len({*pair[0].texts, *pair[1].texts}) ** 2
            planned = any(f.sense in ("subject", "part") for f in pair)
            likely = distinct and shared and square and not planned
            if request.counts or (likely and (tally.hint == "count" or pair[0].numbers is None)):
                yield Reading(None, (pair[0].name, pair[1].name), counts=tally.name, cost=-2)
    if not 2 <= size <= _MOST_CATEGORIES or isinstance(request.counts, str):
        return
    for edge in (field for field in fields[:2] if field.is_unique and len(field.labels) == size):
        cells = [f for f in tallies if f.place > edge.place and f.hint != "statistic"][: size + 1]
        block = np.nan_to_num(np.array([f.numbers for f in cells]))
        if len(cells) == size + 1 and np.array_equal(block[:-1].sum(axis=0), block[-1]):
            cells, block = cells[:-1], block[:-1]
        if len(cells) != size:
            continue
        names = tuple(field.name for field in cells)
        down, across = (set(map(fold, _categories(n)[1])) for n in (edge.labels, names))
        heavy = np.trace(block) > 1.5 * block.sum() / size
        if down == across and (edge.numbers is None or heavy):
            yield Reading(edge.name, names, counts=True, cost=-2)
        elif request.counts or (heavy and size < 6 and edge.numbers is None):
            doubt = None if request.counts else "The table may hold counts rather than readings."
            yield Reading(edge.name, names, counts=True, cost=1, doubt=doubt)


def _categories(labels: Sequence[Any]) -> tuple[str, list[str]]:
    """The words that all labels share, which name the observer, and the rest of each."""
    parts = [re.findall(r"[^\s_:=+]+(?<!-)|[+-]", str(label)) for label in labels]
    common = [word for word in parts[0] if all(word in other for other in parts)]
    rests = [" ".join(word for word in label if word not in common) for label in parts]
    usable = all(rests) and len(set(rests)) == len(rests)
    return (" ".join(common), rests) if common and usable else ("", list(map(str, labels)))


def expand(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """One rating a row, for as many numbered subjects as the table counts."""
    if isinstance(reading.counts, str):
        observers, tallies = list(reading.columns), table[reading.counts].to_numpy()
        pairs = table[observers].to_numpy(object)
    else:
        corner = str(reading.subject)
        (first, down), (second, across) = (
            _categories(list(table[corner])),
            _categories(reading.columns),
        )
        split = re.split(r"\s*(?:\\|/|\bvs\b\.?)\s*", corner)
        if len(split) != 2:
            split = [
                "rows" if words(corner)[:1] in (("column",), ("unnamed",)) else corner,
                "columns",
            ]
        observers = [first or split[0], second or split[1]]
        observers = observers if len(set(observers) - {""}) == 2 else ["rows", "columns"]
        spelling = {fold(label): label for label in down}
        matched = set(spelling) == set(map(fold, across))
        across = [spelling[fold(label)] for label in across] if matched else down
        pairs = np.array([(a, b) for a in down for b in across], object)
        tallies = table[list(reading.columns)].to_numpy().ravel()
    numbers = pd.to_numeric(pd.Series(tallies).fillna(0), errors="coerce").to_numpy(float)
    if np.isnan(numbers).any():
        raise DataError(f"The counts include {tallies[np.isnan(numbers)][0]!r}. Correct it.")
    caps.enforce(int(numbers.sum()), _MOST_COUNTED, "subjects counted in the table")
    ratings = pd.Series(np.repeat(pairs, numbers.astype(int), axis=0).ravel())
    levels = tuple(pd.Series(pairs.ravel()).dropna().unique())
    if np.isnan(as_floats(levels)[:-1]).any():
        ratings = ratings.astype(pd.CategoricalDtype(levels))
    else:
        ratings = pd.to_numeric(ratings)
    subjects = np.arange(len(ratings)) // 2 + 1
    return pd.DataFrame(
        {"subject": subjects, "observer": observers * (len(ratings) // 2), "rating": ratings}
    )
