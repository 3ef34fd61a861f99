"""`to_long`: from a column per observer or replicate to one reading a row."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.names import find_column
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import hint_of
from agreement_mixed.layout.choosing import describe, settle, summary
from agreement_mixed.layout.fields import fields_of
from agreement_mixed.layout.headers import Part, by_closing_number
from agreement_mixed.layout.outcome import UnclearLayoutError
from agreement_mixed.layout.reading import Reading
from agreement_mixed.layout.repairs import filled_down, with_plain_header
from agreement_mixed.layout.request import ROWS, Request
from agreement_mixed.layout.reshape import lengthen, one_unit
from agreement_mixed.layout.search import readings
from agreement_mixed.notes import Option
from agreement_mixed.study.columns import as_table

_TELLING = ("replicate", "occasion", "side", "part", "quantity", "date")


def to_long(
    wide: Any,
    *,
    subject: str | None = None,
    columns: Iterable[str] | Mapping[str, str | Iterable[str]] | None = None,
    numbered: Literal["replicates", "observers"] | None = None,
    headers: str | Iterable[str] | None = None,
    keep: str | Iterable[str] = (),
    observer: str = "observer",
    value: str = "value",
) -> pd.DataFrame:
    """Turn a table with a column per observer, or per replicate, into one reading a row.

    ``J1, J2, S1, S2`` (or ``J_1``, ``J.1``, ``J 1``) are two replicates by each of J and S.
    ``J, S`` and ``rater1, rater2`` are two observers. A subject on several rows has a replicate
    on each. Beside a column of observers, ``trial1, trial2`` are that row's replicates.
    ``J_visit1, J_visit2, S_visit1, S_visit2`` are not replicates: they give a column ``visit``.
    Likewise ``GAT_OD, GAT_OS`` give a column ``side``, and ``SBP1, DBP1`` a column ``quantity``.
    Nothing is averaged, and empty cells stay as missing readings.

    Parameters
    ----------
    wide : DataFrame
        A pandas, polars or Arrow table.
    subject : str, optional
        The column that names the subjects. By default it is found by its header; if there is
        none, each row is a subject, in a new column ``subject``.
    columns : list of str, or dict, optional
        The columns of readings, or each observer's columns: ``{"J": ["first", "second"]}``.
        Needed when the headers and values leave it unclear. Other columns are carried along.
    numbered : {"replicates", "observers"}, optional
        What the number at the end of a header counts.
    headers : str or list of str, optional
        What each part of a header names, in order: ``"observer"``, ``"replicate"``,
        ``"condition"``, ``"side"`` or ``"quantity"``; or ``"subject"``, for observers in rows.
    keep : str or list of str
        Columns that are not readings but tell a subject's rows apart, such as the visit.
    observer : str
        The name of the new column of observers.
    value : str
        The name of the new column of readings.

    Returns
    -------
    DataFrame
        The subject, `observer`, ``replicate`` (if there are any), the other columns and `value`.
        Each reading keeps its row's index. ``attrs["notes"]`` says how the columns were read.

    Raises
    ------
    UnclearLayoutError
        If the table can be read in several ways. It lists them, each with its keywords.

    Examples
    --------
    >>> import pandas as pd
    >>> import agreement_mixed as am
    >>> wide = pd.DataFrame({"id": [1, 2], "J1": [9, 5], "J2": [8, 6], "S1": [7, 4], "S2": [9, 5]})
    >>> am.to_long(wide, value="sbp").head(4)
       id observer  replicate  sbp
    0   1        J          1    9
    0   1        J          2    8
    0   1        S          1    7
    0   1        S          2    9
    """
    if not isinstance(observer, str) or not isinstance(value, str):
        raise OptionError(Option("observer"), " and ", Option("value"), " take names, as text.")
    wide = as_table(wide)
    notes = Remarks()
    table = filled_down(with_plain_header(wide), notes)
    header = list(table.columns)
    groups = None
    if isinstance(columns, Mapping):
        groups = [(n, str(key)) for key, names in columns.items() for n in _several(names, header)]
        columns, headers, numbered = [name for name, _ in groups], "observer", None
    request = Request(
        subject=None if subject is None else str(subject),
        reading="",
        columns=_listed(columns),
        headers=_listed(headers),
        numbered=numbered,
        as_replicates=True,
    ).matched(header)
    kept = [name for name in _several(keep, header) if name != request.subject]
    if both := [name for name in kept if name in (request.columns or ())]:
        raise OptionError(f"{both[0]!r} cannot be a column of readings and label the rows too.")
    reading = _chosen(table, replace(request, by=kept), notes)
    if groups is not None:
        reading = _grouped(reading, [name for _, name in groups])
    notes.tell("layout", describe(reading, table))
    labels = [n for n, role in reading.roles if role != "replicate" or hint_of(n) in _TELLING]
    reading = replace(reading, roles=tuple(item for item in reading.roles if item[0] in labels))
    if reading.nested:
        stem = by_closing_number([*reading.columns, "?"])[0].labels[0]
        parts = ((Part((stem,) * len(reading.columns)), "observer"), *reading.parts)
        reading = replace(reading, parts=parts, nested=())  # type: ignore[arg-type]
    long = lengthen(table, reading, observer, value, notes)
    (by_whom,) = long.named("observer")
    if clash := [n for n in (observer, value) if n in long.data and n not in (by_whom, long.value)]:
        raise DataError(
            f"The long table would have two columns called {clash[0]!r}. If this table already "
            "has one reading a row, use it as it is; otherwise rename that column."
        )
    new = [n for n in (*long.named("side"), *long.named("quantity")) if n not in header]
    if new:
        notes.doubt(
            "several_true_values",
            f"A subject's readings differ in {listing(new)}, so they are not all replicates. "
            "Analyse each apart, or name that column in the formula.",
        )
    mixed = long.units is None or set(new) & set(long.named("quantity"))
    unit = None if mixed else one_unit(long.units.unique())  # type: ignore[union-attr]
    data = long.data.rename(columns={by_whom: observer})
    lead = [*long.named("subject"), observer]
    data = data[[*lead, *(name for name in data if name not in lead)]]
    data.attrs = {
        "notes": (*wide.attrs.get("notes", ()), *notes.issue()),
        "units": {value: unit} if unit else {},
    }
    return data


def _listed(given: Any) -> Any:
    return list(given) if pd.api.types.is_list_like(given) else given


def _several(names: Any, header: list[str]) -> list[str]:
    items = list(names) if pd.api.types.is_list_like(names) else [names]
    return [find_column(item, header) for item in items]


def _chosen(table: pd.DataFrame, request: Request, notes: Remarks) -> Reading:
    fields = fields_of(table, request.subject)
    found = [
        reading for reading in readings(fields, request) if reading.parts and not reading.counts
    ]
    long = [f.name for f in fields if f.sense == "observer" and not f.is_unique]
    if long and not (request.columns or request.headers):
        found = [r for r in found if r.named("observer") or long[0] in r.columns] or [
            r for r in found if r.cost < 4
        ]
    if found:
        return settle(table, fields, found, request, notes, _keywords)
    raise UnclearLayoutError(
        f"The table has a column {long[0]!r}, so it seems to have one reading a row already."
        if long
        else f"A wide table has two or more columns of readings, unlike {listing(table)}.",
        *(" Name the columns of readings with ", Option("columns"), "."),
        columns=summary(table),
    )


def _keywords(reading: Reading) -> dict[str, Any]:
    roles = [role for _, role in reading.parts]
    named = {} if roles == ["subject"] else {"subject": reading.subject or ROWS}
    return named | {"columns": list(reading.columns), "headers": roles}


def _grouped(reading: Reading, observers: list[str]) -> Reading:
    """The reading in which each column is the next replicate of the observer given for it."""
    numbers = tuple(str(observers[: place + 1].count(name)) for place, name in enumerate(observers))
    reading = replace(reading, parts=((Part(tuple(observers)), "observer"),))
    if set(numbers) == {"1"}:
        return reading
    return replace(reading, parts=(*reading.parts, (Part(numbers), "replicate")))
