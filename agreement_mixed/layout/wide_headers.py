"""What a wide table's headers say: whose readings, which replicate and under what condition."""

import re
from collections import Counter
from typing import NamedTuple

from agreement_mixed._checks import listing
from agreement_mixed.errors import DataError
from agreement_mixed.io.names import Role, fold, role_of

_NUMBERED = re.compile(
    r"(?P<stem>.*?[^\s_.#(-])[\s_.#(-]*?(?:[\s_.(-](?:rep|repl|replicate|trial|reading)[\s_.#-]*)?"
    r"(?<!\d)(?P<number>\d{1,4})\)?",
    re.IGNORECASE,
)
_COUNTED = re.compile(r"(?P<word>[A-Z]?[^\W\d_A-Z]+|[A-Z]+)[\s_.#-]*(?P<number>\d{1,4})(?!\d)")
"""A word with its number, anywhere in a header: the ``visit2`` of ``A_visit2``."""
_PERHAPS_CONDITIONS = ("t", "tp", "v", "vis", "d", "wk")


class UnclearLayoutError(DataError):
    """The table could be read in more than one way. `candidates` may hold the readings."""

    def __init__(self, message: str, candidates: list[str] | None = None) -> None:
        super().__init__(message)
        self.candidates = candidates or []


class Source(NamedTuple):
    """A column of readings."""

    column: str
    observer: str
    replicate: int
    condition: tuple[str, int] | None = None
    """The condition's name and number, as in ``("visit", 2)``."""


def split_number(name: str) -> tuple[str, int] | None:
    """A header's stem and closing number, if it has one."""
    parts = _NUMBERED.fullmatch(name) if len(name) < 200 else None
    return (parts["stem"], int(parts["number"])) if parts else None


def read_headers(names: list[str], numbered: str | None) -> list[Source]:
    """Each column's observer, replicate and condition. `numbered` overrules the headers' words."""
    if numbered is None and (sources := _by_condition(names) or _by_replicate(names)):
        return sources
    parts = [split_number(name) or (name, 1) for name in names]
    stems = Counter(fold(stem) for stem, _ in parts)
    if numbered == "observers" or (
        numbered is None and (len(stems) == 1 or max(stems.values()) == 1)
    ):
        return [Source(name, name, 1) for name in names]
    if numbered is None:
        for stem, count in stems.items():
            numbers = [number for other, number in parts if fold(other) == stem]
            if count > 1:
                series = [n for n, p in zip(names, parts, strict=True) if fold(p[0]) == stem]
                _require_replicates(names, series)
            if count > 1 and (role_of(stem) == "observer" or min(numbers) > 1):
                raise UnclearLayoutError(
                    f"The numbers in {listing(names)} could count replicates or tell observers "
                    "apart. Say which: numbered='replicates' or numbered='observers'.",
                    names,
                )
    spelling: dict[str, str] = {}
    sources = [
        Source(name, spelling.setdefault(fold(stem), stem), number)
        for name, (stem, number) in zip(names, parts, strict=True)
    ]
    places: dict[tuple[str, int], str] = {}
    for name, observer, number, _ in sources:
        if (other := places.setdefault((observer, number), name)) != name:
            raise DataError(
                f"{other!r} and {name!r} would both be replicate {number} of {observer!r}. "
                "Rename one."
            )
    return sources


def as_conditions(sources: list[Source]) -> list[Source]:
    """One observer's numbered columns as conditions, if they are called visit1, visit2 or so."""
    tags = [_tag(source.column, "condition") for source in sources]
    if len({tag and tag.word for tag in tags}) > 1 or None in tags:
        return sources
    return [
        source._replace(replicate=1, condition=(tag.word, tag.number))
        for source, tag in zip(sources, filter(None, tags), strict=True)
    ]


class _Tag(NamedTuple):
    word: str
    number: int
    rest: str
    """The header without the word and its number."""


def _tag(name: str, role: Role) -> _Tag | None:
    found = [part for part in _COUNTED.finditer(name[:200]) if role_of(part["word"]) == role]
    if len(found) != 1:
        return None
    (part,) = found
    before, after = name[: part.start()].rstrip(" _.-("), name[part.end() :].lstrip(" _.-)")
    return _Tag(fold(part["word"]), int(part["number"]), "_".join(filter(None, [before, after])))


def _crossed(names: list[str], role: Role) -> list[_Tag]:
    """Each header's tag, if one word's numbers are crossed with the rest of the headers."""
    tags = [tag for name in names if (tag := _tag(name, role)) and tag.rest]
    spelling: dict[str, str] = {}
    tags = [tag._replace(rest=spelling.setdefault(fold(tag.rest), tag.rest)) for tag in tags]
    whole = len(set(tags)) == len(names) and len({tag.word for tag in tags}) == 1
    return tags if whole and 1 < len(spelling) < len(names) else []


def _by_condition(names: list[str]) -> list[Source]:
    if not (tags := _crossed(names, "condition")):
        return []
    try:
        rests = {s.column: s for s in read_headers([*dict.fromkeys(t.rest for t in tags)], None)}
    except UnclearLayoutError:
        raise _unclear(
            names, f"number each {tags[0].word}, but not clearly the observers"
        ) from None
    if any(source.condition for source in rests.values()):
        raise _unclear(names, "number two kinds of condition")
    return [
        rests[tag.rest]._replace(column=name, condition=(tag.word, tag.number))
        for name, tag in zip(names, tags, strict=True)
    ]


def _by_replicate(names: list[str]) -> list[Source]:
    tags = _crossed(names, "replicate")
    if any(_tag(tag.rest, "condition") for tag in tags):
        return []
    return [Source(name, tag.rest, tag.number) for name, tag in zip(names, tags, strict=False)]


def _require_replicates(names: list[str], series: list[str]) -> None:
    """Refuse a series such as ``left_rater1, left_rater2``, whose word is not for replicates."""
    found = list(_COUNTED.finditer(series[0]))
    if not found:
        return
    word, is_suffix = fold(found[-1]["word"]), found[-1].start() > 0
    if role_of(word) == "observer" and is_suffix:
        raise _unclear(names, f"number each {word} several times over", series)
    if role_of(word) == "condition" or (is_suffix and word in _PERHAPS_CONDITIONS):
        first = [name for name in names if name.rstrip(")").endswith(found[-1][0])]
        raise _unclear(names, f"may count conditions with {word!r}, not replicates", first)


def _unclear(names: list[str], what: str, part: list[str] | None = None) -> UnclearLayoutError:
    return UnclearLayoutError(
        f"The headers {listing(names)} {what}. Rename them like A_visit1, A_visit2 for conditions "
        "or A_rep1, A_rep2 for replicates; or pick one column for each observer with columns=.",
        part if part and len(part) > 1 else names,
    )
