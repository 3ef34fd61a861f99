"""What reading a table comes to: studies ready to fit, or the ways in which it could be read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from agreement_mixed.errors import DataError
from agreement_mixed.notes import Note, Option, Part


@dataclass(frozen=True)
class Arranged:
    """The readings of one quantity, one to a row, with the formula that describes them."""

    data: pd.DataFrame
    formula: str
    design: Literal["agreement", "precision"] = "agreement"
    """A precision study has no observer, and a formula such as ``y ~ 1 | day/run``."""
    name: str | None = None
    """The quantity, if the table holds several."""
    observer: str | None = None
    """The option of `fit`, where the user gave it beside a formula."""
    subject: str | None = None
    """Likewise."""
    condition: str | None = None
    paired_by: str | None = None
    by: str | None = None
    """In a precision study, the column of samples."""
    unit: str | None = None


@dataclass(frozen=True)
class Loaded:
    """A table's studies. `account` says in one sentence how the table was read."""

    studies: tuple[Arranged, ...]
    account: Note
    notes: tuple[Note, ...]
    source: str = "the table"
    credit: str | None = None


@dataclass(frozen=True)
class Candidate:
    """One way to read a table.

    Attributes
    ----------
    description : str
        The reading, in plain words.
    keywords : dict
        The keywords of `analyze` that choose it, when laid over those already given.
    """

    description: str
    keywords: Mapping[str, Any]


class UnclearLayoutError(DataError):
    """The table has no one clear reading.

    Attributes
    ----------
    candidates : tuple of Candidate
        The possible readings, best first. There may be none.
    columns : tuple of str
        A line about each of the table's columns.
    note : Note
        The reason alone. ``str(error)`` also lists the candidates.
    """

    def __init__(
        self, *parts: Part, candidates: Iterable[Candidate] = (), columns: Iterable[str] = ()
    ) -> None:
        super().__init__(*parts, code="unclear_layout")
        self.candidates, self.columns = tuple(candidates), tuple(columns)

    def __str__(self) -> str:
        lines = [str(self.note)]
        for number, candidate in enumerate(self.candidates, 1):
            options = ", ".join(str(Option(*item)) for item in candidate.keywords.items())
            lines += [f"{number}. {candidate.description}", f"   {options}"]
        return "\n".join(lines)
