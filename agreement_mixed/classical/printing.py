"""How the classical methods' results print."""

import pandas as pd

from agreement_mixed.display import Displayed, Section, Summary
from agreement_mixed.notes import Note
from agreement_mixed.storage import Stored

COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")


def for_reading(table: pd.DataFrame, confidence_level: float) -> pd.DataFrame:
    """A tidy table with short headings, and without its empty columns."""
    level = f"{100 * confidence_level:g}%"
    headings = {"std_error": "SE", "conf_low": f"{level} low", "conf_high": f"{level} high"}
    return table.dropna(axis=1, how="all").rename(columns=headings | {"pvalue": "p"})


class Printed(Stored, Displayed):
    """A result that can be saved, and prints its tables and then its notes."""

    notes: tuple[Note, ...]

    def _body(self) -> list[Section]:
        raise NotImplementedError

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        return [*self._body(), *([Section("Notes", text=self.notes)] if self.notes else [])]

    def summary(self) -> Summary:
        """What the result prints, with ``as_text()``, ``as_html()`` and ``tables``."""
        return Summary(self.sections())
