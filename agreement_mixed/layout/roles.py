"""The command line's way in, until it calls `load` itself."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Literal

import pandas as pd

from agreement_mixed.errors import DataError
from agreement_mixed.layout.loading import load


@dataclass(frozen=True)
class Roles:
    formula: str | None = None
    subject: str | None = None
    observer: str | None = None
    reading: str | None = None
    condition: str | None = None
    columns: Sequence[str] | None = None
    numbered: Literal["replicates", "observers"] | None = None
    as_replicates: bool = False


@dataclass(frozen=True)
class Layout:
    data: pd.DataFrame
    formula: str
    observer: str | None
    condition: str | None
    notes: tuple[str, ...]


class NeedsRolesError(DataError):
    guess: Roles


def arrange(table: pd.DataFrame, roles: Roles) -> Layout:
    found = load(table, **asdict(roles))
    if len(found.studies) > 1:
        raise DataError("The table holds several quantities.")
    (study,) = found.studies
    notes = (found.account, *found.notes)
    return Layout(study.data, study.formula, study.observer, study.condition, notes)
