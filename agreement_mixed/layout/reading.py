"""One way to read a table: the keywords that choose it, and its description in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.layout.headers import Part
from agreement_mixed.layout.request import ROWS, Role
from agreement_mixed.study import quote
from agreement_mixed.study.columns import encode

AGAIN = "replicate"
"""The name for a subject's repeated rows, when no column tells them apart."""
_OPTIONS: dict[str, Role] = {
    "observer": "observer",
    "condition": "condition",
    "paired_by": "pairing",
}
_PHRASES: dict[Role, str] = {
    "observer": "observers {}",
    "replicate": "replicates {}",
    "condition": "conditions {}",
    "pairing": "paired by {}",
    "side": "{}",
    "cluster": "within clusters {}",
    "quantity": "{} each analysed apart",
}


@dataclass(frozen=True)
class Reading:
    """The role of each column and of each part of the headers."""

    subject: str | None
    """None if the rows, or the headers, name the subjects."""
    columns: tuple[str, ...]
    parts: tuple[tuple[Part, Role], ...] = ()
    roles: tuple[tuple[str, Role], ...] = ()
    nested: tuple[str, ...] = ()
    """The factors of a study with no observer, outermost first."""
    counts: bool | str = False
    cost: float = field(default=0, compare=False)
    doubt: str | None = field(default=None, compare=False)
    """Why it must not be run unasked, however poor the other readings are."""

    def named(self, role: Role) -> list[str]:
        """The columns with this role."""
        return [name for name, held in self.roles if held == role]

    def keywords(self, value: str = "value") -> dict[str, Any]:
        """The keywords that leave no other reading. `value` names a wide table's readings."""
        if self.counts:
            return {"counts": self.counts}
        headers = [role for _, role in self.parts]
        found: dict[str, Any] = {}
        if self.nested:
            response = quote(value if headers else self.columns[0])
            found["formula"] = f"{response} ~ 1 | {'/'.join(map(quote, self.nested))}"
        else:
            line = [*self.named("cluster"), self.subject or ROWS, *self.named("side")]
            if "subject" not in headers:
                found = dict(zip(("subject", "cluster"), reversed(line), strict=False))
            for option, role in _OPTIONS.items():
                found |= dict(zip([option], self.named(role), strict=False))
            found |= {} if headers else {"reading": self.columns[0]}
        found |= {"columns": list(self.columns), "headers": headers} if headers else {}
        found |= {"by": by} if (by := self.named("quantity")) else {}
        return found | ({"as_replicates": True} if self.named("replicate") else {})

    def describe(self, table: pd.DataFrame) -> str:
        """Who read what, and what tells the readings apart."""
        if self.counts:
            return "a table that counts how often two observers gave each pair of ratings"
        clauses: list[tuple[Role, str]] = [
            (role, f"{_labels(part.levels)} in the headers") for part, role in self.parts
        ]
        for name, role in self.roles:
            if name not in table:
                clauses.append((role, "row" if role == "pairing" else "on repeated rows"))
            elif role in ("pairing", "replicate", "cluster"):
                clauses.append((role, f"{'in ' * (role != 'pairing')}{name!r}"))
            else:
                labels = encode(
                    table[name][table[list(self.columns)].notna().any(axis=1).to_numpy()]
                )[1]
                clauses.append((role, f"{_labels(labels)} in {name!r}"))
        said = {
            role: phrase.format(" and ".join(texts))
            for role, phrase in _PHRASES.items()
            if (texts := [text for held, text in clauses if held == role])
        }
        across = [text for role, text in clauses if role == "subject"]
        if self.nested:
            within = " within ".join(map(repr, reversed(self.nested)))
            said.pop("condition", None)
            lead = [f"a study of precision, with no observer; replicates within {within}"]
        else:
            who = (
                across[0] if across else f"in {self.subject!r}" if self.subject else "one to a row"
            )
            if "side" in said:
                who = f"{said.pop('side')}, within clusters {who}"
            lead = [said.pop("observer"), f"subjects {who}"]
        readings = [] if self.parts else [f"readings in {self.columns[0]!r}"]
        lead[-1] += f", {said.pop('cluster')}" if "cluster" in said else ""
        return "; ".join([*lead, *readings, *said.values()])


def _labels(labels: Sequence[Any]) -> str:
    return listing(labels, 4 if len(labels) <= 4 else 3)
