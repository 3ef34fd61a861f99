"""The outcome of one check."""

from typing import Literal, NamedTuple

from agreement_mixed.notes import Note


class Finding(NamedTuple):
    """A check's name, its outcome, what it saw and what to do about it.

    Attributes
    ----------
    check : str
    status : {"ok", "flagged", "not applicable"}
    finding : str
        If it is flagged, a `Note`, which gives the finding its `code`.
    advice : str
        A `Note` if it names an option.
    """

    check: str
    status: Literal["ok", "flagged", "not applicable"]
    finding: str
    advice: str = ""

    @property
    def note(self) -> Note:
        """The finding and the advice as one note, with the finding's code and facts."""
        found = self.finding if isinstance(self.finding, Note) else Note("", self.finding)
        parts = (found, " ", self.advice) if self.advice else (found,)
        return Note(found.code, *parts, category=found.category, facts=found.facts)

    @property
    def code(self) -> str:
        """The kind of problem that was flagged, such as ``"drift"``; otherwise empty."""
        return self.note.code
