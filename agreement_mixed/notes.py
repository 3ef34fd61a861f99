"""Notes: sentences with a code, whose advice each front end words in its own terms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Option:
    """An option that a note names: ``ci='subject'`` in Python, ``--ci subject`` in a shell."""

    name: str
    value: Any = ...
    """An ellipsis names the option alone."""

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


@dataclass(frozen=True)
class InPython:
    """Words that only a Python user can act on, and what anyone else reads in their place."""

    text: str
    elsewhere: str = ""

    def __str__(self) -> str:
        return self.text


Part = str | Option | InPython


class Note(str):
    """Something that the reader of a result should know. It is a ``str``, with a code.

    Programs should look at `code`, which stays the same when the wording changes.

    Parameters
    ----------
    code : str
        The kind of note, such as ``"clipped"``.
    *parts : str
        The text, in pieces that are joined as they stand.
    category : type, optional
        For a doubt about the result, the warning that is raised with the note.
    minor : bool
        Whether the note is routine, and can be left out of a short report.
    facts : dict, optional
        Plain values that the text mentions, such as a column's name.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer | subject", bp, observers=["J", "R"], method="nonparametric")
    >>> "clipped" in [note.code for note in fit.cia(ci=None).notes]
    True
    """

    code: str
    parts: tuple[Part, ...]
    category: type[Warning] | None
    minor: bool
    facts: Mapping[str, Any]

    def __new__(
        cls,
        code: str,
        *parts: Part,
        category: type[Warning] | None = None,
        minor: bool = False,
        facts: Mapping[str, Any] | None = None,
    ) -> Self:
        flat = tuple(
            p for part in parts for p in (part.parts if isinstance(part, Note) else [part])
        )
        note = super().__new__(cls, "".join(map(str, flat)))
        note.code, note.parts, note.category = code, flat, category
        note.minor, note.facts = minor, dict(facts or {})
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, *self.parts

    def about(self, subject: str) -> "Note":
        """The same note, led by what it is about, such as a pair of observers."""
        return Note(
            self.code,
            f"{subject}: ",
            self,
            category=self.category,
            minor=self.minor,
            facts=self.facts,
        )

    def render(self, word: Callable[[Option], str]) -> str:
        """The text for a front end other than Python, which has its own `word` for each option."""
        return "".join(
            word(p) if isinstance(p, Option) else p.elsewhere if isinstance(p, InPython) else p
            for p in self.parts
        )


def distinct(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Each note once, in order."""
    return tuple(dict.fromkeys(notes))
