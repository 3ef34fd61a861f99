"""A report as plain text."""

from collections.abc import Iterable

from agreement_mixed.display import Section
from agreement_mixed.report.blocks import Block, Word, labelled, unrepeated, worded


def readable(blocks: Iterable[Block], word: Word = None, said: Iterable[str] = ()) -> list[Section]:
    """What there is to read, less the notes already `said`."""
    sections = []
    for block in unrepeated(blocks, said):
        text = ["- " * (block.look == "list") + worded(item, word) for item in block.text]
        text += [labelled(note, word) for note in block.notes]
        if block.look == "answer":
            sections.append(Section(block.title, text=(text.pop(0),)))
            sections += [Section(text=tuple(text))] * bool(text)
        elif text or block.table is not None:
            sections.append(Section(block.title, block.table, tuple(text)))
    return sections


def to_text(blocks: Iterable[Block], word: Word = None, said: Iterable[str] = ()) -> str:
    """The sections, a blank line apart."""
    return "\n\n".join(section.as_text() for section in readable(blocks, word, said)) + "\n"
