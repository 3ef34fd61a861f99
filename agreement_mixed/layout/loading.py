"""`load`: from a file or a table to the studies that it holds."""

import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Literal

import pandas as pd

from agreement_mixed import datasets
from agreement_mixed.io.names import find_column, match_column
from agreement_mixed.io.reader import read
from agreement_mixed.layout.outcome import Arranged, Candidate, Loaded, UnclearLayoutError
from agreement_mixed.layout.roles import NeedsRolesError, Roles, arrange
from agreement_mixed.notes import Note
from agreement_mixed.study import parse_formula


def load(
    source: Any,
    *,
    formula: str | None = None,
    subject: str | None = None,
    observer: str | None = None,
    reading: str | None = None,
    condition: str | None = None,
    paired_by: str | None = None,
    cluster: str | None = None,
    by: str | Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    headers: str | Sequence[str] | None = None,
    numbered: Literal["replicates", "observers"] | None = None,
    counts: bool | str | None = None,
    as_replicates: bool = False,
    observers: Any = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: Any = None,
    keep_case: bool = False,
) -> Loaded:
    """Read a file, an open file, a bundled study or a table, and work out its layout."""
    name, credit, unit = "the table", None, None
    if isinstance(source, pd.DataFrame):
        table = source
    elif isinstance(source, str) and source in datasets.names() and not os.path.isfile(source):
        about, table = datasets.describe(source), datasets.load(source)
        name, credit = about.title, about.credit
        unit = None if " in the source" in about.unit else about.unit
        if not any((formula, subject, observer, reading, condition, columns, numbered)):
            formula = about.formula
    else:
        name = os.path.basename(source) if isinstance(source, str | os.PathLike) else "the input"
        table = read(
            source,
            sheet=sheet,
            header=header,
            separator="\t" if separator in ("tab", "\\t") else separator,
            decimal=decimal,
            encoding=encoding,
            missing=() if missing is None else missing,
            labels=[label for label in (subject, observer, condition, paired_by) if label],
            keep_case=keep_case,
        )
    if columns is not None:
        words = [[w] if match_column(w, table.columns) else w.split(",") for w in columns]
        columns = [part for parts in words for part in parts if part]
    roles = Roles(formula, subject, observer, reading, condition, columns, numbered, as_replicates)
    try:
        found = arrange(table, roles)
    except NeedsRolesError as error:
        guess = {item.name: getattr(error.guess, item.name) for item in fields(Roles)}
        keywords = {key: value for key, value in guess.items() if value != getattr(roles, key)}
        raise UnclearLayoutError(
            str(error), candidates=[Candidate("The likeliest reading.", keywords)]
        ) from None
    column = parse_formula(found.formula, observer=found.observer).response.column
    units = found.data.attrs.get("units", {})
    study = Arranged(
        found.data,
        found.formula,
        observer=found.observer,
        condition=found.condition,
        paired_by=paired_by and find_column(paired_by, found.data.columns),
        unit=unit or units.get(match_column(column, units)),
    )
    notes = [*table.attrs.get("notes", ()), *found.notes]
    coded = tuple(n if isinstance(n, Note) else Note("layout", n, minor=True) for n in notes)
    return Loaded((study,), Note("layout", f"Read as {found.formula}."), coded, name, credit)
