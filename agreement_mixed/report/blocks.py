"""The sections of a report, with what each of the four outputs takes from them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from agreement_mixed.display import Section
from agreement_mixed.notes import Note, Option

Word = Callable[[Option], str] | None
"""How a front end names an option. None is Python."""


@dataclass(frozen=True)
class Figure:
    """A picture, drawn on request by ``draw(ax=...)``. With `panels`, `ax` is an array."""

    draw: Callable[..., Any]
    alt: str
    caption: str
    size: tuple[float, float] = (5.8, 3.8)
    panels: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class Block(Section):
    """A section of a report.

    Text and HTML show the title, table, text and notes, and HTML the figure. CSV holds the
    `rows`. JSON holds the `rows`, the `fields` and the notes.
    """

    notes: tuple[Note, ...] = ()
    figure: Figure | None = None
    rows: tuple[Mapping[str, Any], ...] = ()
    fields: Mapping[str, Any] = field(default_factory=dict)
    look: Literal["plain", "lead", "answer", "list", "chapter"] = "plain"
    """An answer's first paragraph is its headline. A chapter's title heads what follows it."""


def worded(text: str, word: Word) -> str:
    """Text in the terms of a front end."""
    return text.render(word) if word and isinstance(text, Note) else str(text)


def labelled(note: Note, word: Word) -> str:
    """A note, led by its weight."""
    return f"{'Warning' if note.category else 'Note'}: {worded(note, word)}"


def unrepeated(blocks: Iterable[Block], said: Iterable[str] = ()) -> Iterator[Block]:
    """The blocks, with each note only where it first applies, and the routine ones at the end."""
    seen, routine = set(said), []
    for block in blocks:
        fresh = [note for note in dict.fromkeys(block.notes) if note not in seen]
        routine += [note for note in fresh if note.minor]
        yield replace(block, notes=tuple(note for note in fresh if not note.minor))
        seen.update(block.notes, block.text)
    yield Block("Routine notes", text=tuple(routine), look="list")
