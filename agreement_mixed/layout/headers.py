"""Headers that name several things at once: ``GAT_OD`` is a device and an eye."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from agreement_mixed.errors import DataError
from agreement_mixed.io.names import fold
from agreement_mixed.io.vocabulary import (
    PEOPLE,
    Sense,
    sense_of,
    sense_of_labels,
    word_spans,
    words,
)

_SYMBOL = r"mm ?hg|bpm|k?pa|deg(?:rees?)?|°c?|%|[kmµμ]g|[cmµμu]m[²³23]?|[dm]l|ms|sec|min|k?hz"
_UNIT = re.compile(
    rf"\s*[(\[](?:in )?([^()\[\]]*/[^()\[\]]*|{_SYMBOL}|[gmsln]|nm)[)\]]$|[ _,]+({_SYMBOL})$",
    re.IGNORECASE,
)
_NUMBERED = re.compile(
    r"(.*?[^\s_.#(-])[\s_.#(-]*?(?:[\s_.(-](?:rep|repl|replicate|trial|reading)[\s_.#-]*)?"
    r"(?<!\d)(\d{1,4})\)?",
    re.IGNORECASE,
)
_EDGES = " _.,:;#-–/()[]"
_COUNTING = ("replicate", "occasion", "reading")


@dataclass(frozen=True)
class Part:
    """One of the things that headers name, with its label in each of them."""

    labels: tuple[str, ...]

    @cached_property
    def levels(self) -> list[str]:
        """The different labels, in order."""
        return list(dict.fromkeys(self.labels))

    @cached_property
    def hint(self) -> Sense | None:
        """What the labels suggest."""
        return sense_of_labels(self.levels)

    @cached_property
    def stem(self) -> tuple[str, ...] | None:
        """The words beside the number, if only a number differs: "visit" of visit1, visit2."""
        every = [words(level) for level in self.levels]
        rests = {tuple(word for word in label if not word.isdigit()) for label in every}
        counted = all(sum(map(str.isdigit, label)) == 1 for label in every)
        return rests.pop() if counted and len(rests) == 1 else None

    @cached_property
    def numbers(self) -> list[int]:
        """Each label's number, or else its place among the levels."""
        if self.stem is None:
            return [self.levels.index(label) + 1 for label in self.labels]
        return [int(next(filter(str.isdigit, words(label)))[:9]) for label in self.labels]

    @property
    def name(self) -> str:
        """What to call this part, if it names conditions."""
        return self.stem[-1] if self.stem else "condition"

    @property
    def values(self) -> Sequence[Any]:
        """What a column for this part holds."""
        return self.labels if self.stem is None else self.numbers


def split_unit(header: str) -> tuple[str, str | None]:
    """A header without the unit at its end, and that unit."""
    found = _UNIT.search(header, max(len(header) - 40, 1))
    return (header[: found.start()], found[1] or found[2]) if found else (header, None)


class _Cut(NamedTuple):
    head: str
    tail: str
    natural: bool
    """Whether the tail starts with a word that counts, as in "trial 2"."""


def _cuts(text: str) -> list[_Cut]:
    """The ways to cut a header in two, last first. One leaves the tail empty."""
    every, found = words(text), [_Cut(text, "", False)]
    for place, (start, _) in reversed(list(enumerate(word_spans(text)))[1:]):
        before, word = every[place - 1], every[place]
        if not (word.isdigit() and place > 1 and sense_of(before) in _COUNTING):
            numbered = "".join(every[place + 1 : place + 2]).isdigit() and not word.isdigit()
            natural = word in PEOPLE or sense_of(word) in _COUNTING or word == "test"
            natural = natural or (numbered and len(word) == 1)
            found.append(_Cut(text[:start].strip(_EDGES), text[start:].strip(_EDGES), natural))
    return found


def _best_cuts(texts: Sequence[str]) -> list[tuple[_Cut, int]]:
    """Each header's best cut, and how many of its two pieces other headers have too."""
    every = [_cuts(text) for text in texts]
    heads = Counter(words(cut.head) for cuts in every for cut in cuts)
    tails = Counter(words(cut.tail) for cuts in every for cut in cuts)

    def shared(cut: _Cut) -> int:
        head = heads[words(cut.head)] > 1
        return head + (tails[words(cut.tail)] > 1 and (head or bool(cut.tail)))

    best = [max(cuts, key=lambda c: (shared(c), c.natural)) for cuts in every]
    if not all(cut.natural for cut in best if shared(cut) == 2 and cut.tail):
        best = [max(cuts, key=shared) for cuts in every]
    # Beside "Reader 1 again", "Reader 2" is a whole name.
    deep = {words(cut.head)[:-1] for cut in best if heads[words(cut.head)] > 1}
    best = [
        cuts[0] if words(cut.head) in deep else cut for cut, cuts in zip(best, every, strict=True)
    ]
    return [(cut, shared(cut)) for cut in best]


def crossed(names: Sequence[str]) -> list[str]:
    """Those of the headers that belong to a grid, such as A1, A2, B1 and B2."""
    cuts = _best_cuts([split_unit(name)[0] for name in names])
    heads = {words(cut.head) for cut, shared in cuts if shared == 2}
    tails = {words(cut.tail) for cut, shared in cuts if shared == 2} - {()}
    return [
        name
        for name, (cut, _) in zip(names, cuts, strict=True)
        if words(cut.head) in heads or words(cut.tail) in tails
    ]


def family(name: str) -> tuple[str, ...] | None:
    """What numbered or lettered headers have in common: "rater" for Rater 1 and Rater B."""
    every = words(split_unit(name)[0])
    rest = tuple(word for word in every if not word.isdigit())
    if rest == every and len(every) > 1 and (len(every[-1]) == 1 or every[0] in PEOPLE):
        return every[:1] if every[0] in PEOPLE else every[:-1]
    return rest if rest != every or not every else None


def factorise(names: Sequence[str]) -> list[Part]:
    """The things that the headers name, in order. One part means that they have no grid."""
    texts = [split_unit(name)[0] for name in names]
    seen: dict[tuple[str, ...], str] = {}
    for name, text in zip(names, texts, strict=True):
        if (other := seen.setdefault(words(text), name)) != name and text[-1:].isdigit():
            raise DataError(
                f"{other!r} and {name!r} would both be replicate {words(text)[-1]}. Rename one."
            )
    parts = _factors(texts) if len(seen) == len(names) else []
    return [Part(tuple(labels)) for labels in parts] if len(parts) > 1 else [Part(tuple(names))]


def _factors(texts: Sequence[str]) -> list[list[str]]:
    levels = list(dict.fromkeys(texts))
    cuts = [cut for cut, _ in _best_cuts(levels)]
    heads, tails = _spelt([cut.head for cut in cuts]), _spelt([cut.tail for cut in cuts])
    if "" in tails:
        # Beside "A 2", a bare "A" is the first.
        pairs = set(zip(heads, tails, strict=True))
        first = min(filter(None, tails), default="")
        if any((head, first) in pairs for head, tail in pairs if not tail):
            first = str(int(first) - 1) if first.isdecimal() else "first"
        tails = [tail or first for tail in tails]
    whole = len(set(zip(heads, tails, strict=True))) == len(levels)
    if not (whole and min(len(set(heads)), len(set(tails))) > 1):
        return [list(texts)]
    # The count may run on, as in "A trial 1, A trial 2, B trial 3, B trial 4".
    runs_on = min(Counter(heads).values()) > 1 and Part(tuple(tails)).hint == "replicate"
    if len(levels) <= max(len(set(heads)), len(set(tails))) and not runs_on:
        return [list(texts)]
    place = {level: number for number, level in enumerate(levels)}
    return [part for side in (heads, tails) for part in _factors([side[place[t]] for t in texts])]


def _spelt(labels: list[str]) -> list[str]:
    spelling: dict[tuple[str, ...], str] = {}
    return [spelling.setdefault(words(label), label) for label in labels]


def by_closing_number(names: Sequence[str]) -> list[Part]:
    """Stems and closing numbers, whatever the words. A stem that all share is left out."""
    texts = [split_unit(name)[0] for name in names]
    found = [_NUMBERED.fullmatch(text[:200]) for text in texts]
    if not any(found):
        return factorise(names)
    spelling: dict[str, str] = {}
    stems = [match[1] if match else text for match, text in zip(found, texts, strict=True)]
    stem = Part(tuple(spelling.setdefault(fold(stem), stem) for stem in stems))
    if len(stem.levels) == 1:
        return [Part(tuple(names))]
    return [stem, Part(tuple(match[2] if match else "1" for match in found))]
