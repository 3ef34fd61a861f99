"""What the user has said about a table's layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.errors import OptionError
from agreement_mixed.io.names import find_column, match_column
from agreement_mixed.notes import Option

Role = Literal[
    "observer", "replicate", "condition", "side", "quantity", "subject", "pairing", "cluster"
]
HEADER_ROLES = ("observer", "replicate", "condition", "side", "quantity", "subject")
ROWS = "row"
"""As the subject, and if no column has this name: each row is a subject."""


@dataclass(frozen=True)
class Request:
    """The role keywords of `load`. Each that is given narrows the possible readings."""

    subject: str | None = None
    observer: str | None = None
    reading: str | None = None
    condition: str | None = None
    paired_by: str | None = None
    cluster: str | None = None
    by: Sequence[str] = ()
    columns: Sequence[str] | None = None
    headers: Sequence[str] | None = None
    numbered: str | None = None
    counts: bool | str | None = None
    as_replicates: bool = False

    def matched(self, header: list[str]) -> "Request":
        """With names spelt as the table does. Some may be left to name new columns."""
        for option in ("subject", "observer", "reading", "condition", "paired_by", "cluster"):
            if not isinstance(value := getattr(self, option), str | None):
                raise OptionError(Option(option), f" takes one column's name, not {value!r}.")
        if self.numbered is not None:
            _checks.choice("numbered", self.numbered, ["replicates", "observers"])
        for role in (headers := _words(self.headers, HEADER_ROLES)):
            _checks.choice("headers", role, HEADER_ROLES)
        columns = [find_column(name, header) for name in _words(self.columns, header)]
        if self.columns is not None and len(set(columns)) < max(len(columns), 2):
            raise OptionError(
                Option("columns"), f" must name two or more columns, each once: {self.columns!r}."
            )

        def known(name: str | None) -> str | None:
            return None if name is None else find_column(name, header)

        def perhaps(name: str | None) -> str | None:
            return None if name is None else match_column(name, header) or name

        found = replace(
            self,
            subject=perhaps(ROWS) if self.subject == ROWS else known(self.subject),
            observer=perhaps(self.observer),
            reading=perhaps(self.reading),
            condition=perhaps(self.condition),
            paired_by=perhaps(self.paired_by),
            cluster=known(self.cluster),
            by=[find_column(name, header) for name in _words(self.by, header)],
            columns=columns or None,
            headers=headers or None,
            counts=known(self.counts) if isinstance(self.counts, str) else self.counts,
            as_replicates=_checks.flag("as_replicates", self.as_replicates),
        )
        found._require_one_role_each()
        return found

    def _require_one_role_each(self) -> None:
        named = [(option, getattr(self, option)) for option in ("subject", "observer", "cluster")]
        named += [("condition", self.condition), *(("by", name) for name in self.by)]
        named += [("paired_by", self.paired_by)] * (self.paired_by != self.condition)
        named += [("columns", name) for name in self.columns or ()] or [("reading", self.reading)]
        seen: dict[str, str] = {}
        for option, name in named:
            if name is not None and (other := seen.setdefault(name, option)) != option:
                raise OptionError(
                    Option(other), " and ", Option(option), f" cannot both name {name!r}."
                )

    @property
    def roles(self) -> dict[str, Role]:
        """The role of each name that labels the readings of a subject."""
        given: list[tuple[str | None, Role]] = [
            (self.paired_by, "pairing"),
            (self.condition, "condition"),
            (self.observer, "observer"),
            (self.subject if self.cluster else None, "side"),
        ]
        return {name: role for name, role in given if name} | dict.fromkeys(self.by, "quantity")


def _words(given: Any, known: Sequence[str]) -> list[str]:
    """One name or several, with commas between them if the whole is not a name."""
    items = () if given is None else given if pd.api.types.is_list_like(given) else [given]
    parts = [[w] if match_column(w, known) else w.split(",") for w in map(str, items)]
    return [word.strip() for words in parts for word in words if word.strip()]
