"""What was done to a table on the way in."""

from agreement_mixed.errors import DataWarning, warn
from agreement_mixed.notes import Note, Part, distinct


class Remarks(list[Note]):
    """Notes that are held back until it is known that the table will be used."""

    def tell(self, code: str, *parts: Part) -> None:
        """Record something that had only one sensible reading."""
        self.append(Note(code, *parts, minor=True))

    def doubt(self, code: str, *parts: Part, column: str | None = None) -> None:
        """Record something that the user should confirm, if they use the `column`."""
        facts = {"column": column} if column else None
        self.append(Note(code, *parts, category=DataWarning, facts=facts))

    def issue(self) -> tuple[Note, ...]:
        """Each note once, with a warning for each doubt."""
        return tuple(map(warn, distinct(self)))


def shown(value: object, most: int = 60) -> str:
    """A cell, quoted for a message and cut short."""
    text = str(value)
    return repr(text if len(text) <= most else text[: most - 3] + "...")
