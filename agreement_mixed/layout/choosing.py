"""Settle on one reading of a table, or stop with the candidates."""

import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed.errors import AgreementError
from agreement_mixed.io.names import find_column
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import sense_of
from agreement_mixed.layout.evidence import joint
from agreement_mixed.layout.fields import Field, fields_of
from agreement_mixed.layout.outcome import Candidate, UnclearLayoutError
from agreement_mixed.layout.reading import Reading
from agreement_mixed.layout.request import Request
from agreement_mixed.layout.search import readings, winner
from agreement_mixed.layout.shapes import Pool
from agreement_mixed.notes import Option, Part
from agreement_mixed.study.columns import encode

_MOST_OFFERED = 4
_MOST_LISTED = 30


def choose(table: pd.DataFrame, request: Request, notes: Remarks) -> Reading:
    """The one clear reading of the table, with notes on the columns that it leaves out."""
    fields = fields_of(table, request.cluster or request.subject)
    if found := readings(fields, request):
        return settle(table, fields, found, request, notes, partial(_keywords, fields, request))
    raise UnclearLayoutError(*_why_none(table, request), columns=summary(table))


def settle(
    table: pd.DataFrame,
    fields: list[Field],
    found: list[Reading],
    request: Request,
    notes: Remarks,
    keywords: Callable[[Reading], dict[str, Any]],
) -> Reading:
    """The clear winner among these readings; otherwise stop, and offer the best."""
    if (best := winner(found)) is None:
        raise UnclearLayoutError(
            found[0].doubt or "The table can be read in more than one way.",
            candidates=[Candidate(describe(r, table), keywords(r)) for r in found[:_MOST_OFFERED]],
            columns=summary(table),
        )
    _doubt_left_out(fields, best, request, notes)
    return best


def describe(reading: Reading, table: pd.DataFrame) -> str:
    """The reading, as a sentence."""
    text = reading.describe(table)
    return f"{text[0].upper()}{text[1:]}."


def _why_none(table: pd.DataFrame, request: Request) -> list[Part]:
    """Why there is no reading. A name that the table lacks is an error of its own."""
    for name in (request.observer, request.reading, request.condition, request.paired_by):
        if name is not None and not request.columns:
            find_column(name, table.columns)
    if request.counts:
        return ["A table of counts has a row and a column for each category, and whole numbers."]
    if request.headers:
        return [Option("headers", list(request.headers)), " does not fit the table's headers."]
    return [
        "No two observers were found to have read the same subjects. For one reading a row, give ",
        *(Option("subject"), ", ", Option("observer"), " and ", Option("reading")),
        "; for a column for each observer, give ",
        *(Option("columns"), "."),
    ]


def _keywords(fields: list[Field], request: Request, reading: Reading) -> dict[str, Any]:
    """What must be added to the request to choose this reading, with no needless keyword."""
    every = reading.keywords(request.reading or "value")
    keywords = {k: v for k, v in every.items() if v != getattr(request, k, None)}
    if "formula" in every:
        return keywords
    for option in ("as_replicates", "columns", "headers"):
        fewer = {k: v for k, v in keywords.items() if k != option}
        try:
            found = option in keywords and winner(readings(fields, replace(request, **fewer)))
        except AgreementError:
            continue
        if found and found.keywords(request.reading or "value") == every:
            keywords = fewer
    return keywords


def _doubt_left_out(
    fields: list[Field], reading: Reading, request: Request, notes: Remarks
) -> None:
    """Name the columns that were not taken as readings, though they could pass for them."""
    if request.columns or len(reading.columns) < 2 or reading.counts:
        return
    used = {reading.subject, *dict(reading.roles)}
    named = [field.codes for field in fields if field.name == reading.subject]
    subject = joint(named[0]) if named else joint(pd.RangeIndex(len(fields[0].codes)).to_numpy())
    pool = Pool([field for field in fields if field.name not in used], subject)
    derived = [f.name for f in pool.computed if f.hint not in ("computed", "statistic")]
    for names, why in (
        ([n for n in derived if n not in reading.columns], "being computed from other columns"),
        (pool.lookalikes(reading.columns), "because of the header, though the values are alike"),
    ):
        if names and reading.parts[0][1] != "subject":
            notes.doubt(
                "column_left_out",
                f"{listing(names)} {'was' if len(names) == 1 else 'were'} not taken as readings, "
                f"{why}. To change that, use ",
                Option("columns", [*reading.columns, *names]),
                ".",
            )


def unused(table: pd.DataFrame, reading: Reading) -> list[str]:
    """The columns that play no part."""
    used = {
        reading.subject,
        reading.counts,
        *reading.columns,
        *reading.nested,
        *dict(reading.roles),
    }
    return [
        name for name in table if name not in used and sense_of(name) not in ("replicate", "unit")
    ]


def summary(table: pd.DataFrame) -> list[str]:
    """A line for each column, with its first values."""
    names, lines = list(table.columns[:_MOST_LISTED]), []
    width = min(max(map(len, names)), 30)
    for name in names:
        labels = encode(table[name])[1]
        examples = ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in labels[:4])
        held = textwrap.shorten(examples + ", ..." * (len(labels) > 4), 50, placeholder=" ...")
        lines.append(f"{name:{width}}  {counted(len(labels), 'value'):>12}  {held}")
    return lines + [f"and {table.shape[1] - len(names):,} more"] * (table.shape[1] > len(names))
