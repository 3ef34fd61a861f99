"""`load`: from a file or a table to the studies that it holds."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from agreement_mixed import _checks, datasets
from agreement_mixed._checks import listing
from agreement_mixed.errors import AgreementError, DataError, OptionError
from agreement_mixed.io.reader import read_tables
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.summaries import without_summaries
from agreement_mixed.layout import by_formula, repairs
from agreement_mixed.layout.choosing import choose, unused
from agreement_mixed.layout.count_tables import expand
from agreement_mixed.layout.outcome import Arranged, Candidate, Loaded, UnclearLayoutError
from agreement_mixed.layout.request import Request
from agreement_mixed.layout.reshape import lengthen
from agreement_mixed.layout.studies import agreement, each_apart
from agreement_mixed.notes import Note, Option
from agreement_mixed.study.columns import as_table, is_table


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
    """Read a file, an open file, a bundled study or a table, and work out its layout.

    The keywords are those of `analyze`. `observers` only says that the user has chosen among the
    labels, so that a misspelt one is no reason to stop.
    """
    request = Request(
        *(subject, observer, reading, condition, paired_by, cluster, by or (), columns, headers),
        *(numbered, counts or None, as_replicates or False),
    )
    name, credit, unit = "the table", None, None
    if is_table(source):
        table = as_table(source)
        notes = Remarks()
        plain = repairs.with_plain_header(table)
        seen = "notes" in table.attrs or formula is not None
        tables = {"": (plain if seen else without_summaries(plain, notes), notes)}
    elif isinstance(source, str) and source in datasets.names() and not os.path.isfile(source):
        about, tables = datasets.describe(source), {"": (datasets.load(source), Remarks())}
        name, credit = about.title, about.credit
        unit = None if " in the source" in about.unit else about.unit
        if formula is None and request == Request(paired_by=paired_by):
            formula = about.formula
    else:
        name = _name_of(source)
        labels = [subject, observer, condition, paired_by, cluster, *by_formula.labels(formula)]
        tables = read_tables(
            *(source, sheet, header, "\t" if separator in ("tab", "\\t") else separator),
            *(decimal, encoding, () if missing is None else missing),
            *([label for label in labels if isinstance(label, str)], keep_case or False),
            several=True,
        )
    found = _from_sheets(tables, formula, request, check=observers is None)
    earlier = source.attrs.get("notes", ()) if isinstance(source, pd.DataFrame) else ()
    return Loaded(
        tuple(replace(study, unit=unit or study.unit) for study in found.studies),
        found.account,
        (*(note for note in earlier if isinstance(note, Note)), *Remarks(found.notes).issue()),
        name,
        credit,
    )


def _name_of(source: Any) -> str:
    if not isinstance(source, str | os.PathLike):
        name = getattr(source, "name", None)
        named = isinstance(name, str) and name != "<stdin>"
        return os.path.basename(str(name)) if named else "standard input" if name else "the table"
    path = os.fspath(source)
    hint = _checks.suggestion(path, datasets.names())
    if hint and not os.path.exists(path) and not re.search(r"[./\\]", path):
        raise DataError(f"There is no file or bundled study {path!r}.{hint}")
    return os.path.basename(path)


def _from_sheets(
    tables: dict[str, tuple[pd.DataFrame, Remarks]],
    formula: str | None,
    request: Request,
    *,
    check: bool,
) -> Loaded:
    """Sheets of one shape are read together. Of others, only one may hold a study."""
    if len(tables) == 1:
        ((table, notes),) = tables.values()
        return _tried(repairs.filled_down(table, notes), formula, request, notes, check=check)
    sheets = {title: repairs.filled_down(*tables[title]) for title in tables}
    choices: list[tuple[list[str], pd.DataFrame]] = []
    for title in [title for title in sheets if not repairs.is_incidental(sheets[title])]:
        for place, (titles, _) in enumerate(choices):
            together = repairs.stacked({name: sheets[name] for name in (*titles, title)})
            if together is not None:
                choices[place] = [*titles, title], together
                break
        else:
            choices.append(([title], sheets[title]))
    found, offered, errors = [], [], []
    for titles, table in sorted(choices, key=lambda choice: -len(choice[0])):
        notes = Remarks(n.about(f"Sheet {title!r}") for title in titles for n in tables[title][1])
        if others := [title for title in sheets if title not in titles]:
            read = any(repairs.has_readings(sheets[title]) for title in others)
            record = notes.doubt if read else notes.tell
            record("sheets_left_out", f"Read {listing(titles)}, and not {listing(others)}.")
        try:
            found.append(_tried(table, formula, request, notes, check=check))
            if len(titles) > 1:
                return found[0]
            ways = [_candidate(found[-1], {})]
        except AgreementError as error:
            ways = list(error.candidates) if isinstance(error, UnclearLayoutError) else []
            if len(titles) > 1 and (ways or not isinstance(error, UnclearLayoutError)):
                raise
            errors.append(error)
        pick = {"sheet": titles[0]}
        offered += [
            Candidate(f"Sheet {titles[0]!r}. {w.description}", pick | {**w.keywords}) for w in ways
        ]
    if len(found) == len(offered) == 1:
        return found[0]
    if specific := [
        error for error in errors if not (offered or isinstance(error, UnclearLayoutError))
    ]:
        raise specific[0]
    several = f"Several sheets hold a table: {listing(sheets)}. Choose one with "
    raise UnclearLayoutError(several, Option("sheet"), ".", candidates=offered)


def _tried(
    table: pd.DataFrame, formula: str | None, request: Request, notes: Remarks, *, check: bool
) -> Loaded:
    """As `_arrange`, but each candidate is run, and is offered as what it then gave."""
    try:
        return _arrange(table, formula, request, notes, check=check)
    except UnclearLayoutError as error:
        unclear = error
    offered: dict[str, Candidate] = {}
    for candidate in unclear.candidates:
        keywords = dict(candidate.keywords)
        text = keywords.pop("formula", formula)
        try:
            found = _arrange(table, text, replace(request, **keywords), Remarks(), check=check)
        except (UnclearLayoutError, OptionError):
            continue
        except AgreementError:
            if candidate is unclear.candidates[0]:
                raise  # such as a cell that is no number, which must be mended first
            continue
        own = candidate if text != formula else _candidate(found, candidate.keywords)
        offered.setdefault(own.description, own)
    raise UnclearLayoutError(unclear.note, candidates=offered.values(), columns=unclear.columns)


def _candidate(found: Loaded, keywords: Mapping[str, Any]) -> Candidate:
    text = found.account.removeprefix("Read as ")
    return Candidate(text if " ~ " in text else text[0].upper() + text[1:], keywords)


def _arrange(
    table: pd.DataFrame, formula: str | None, request: Request, notes: Remarks, *, check: bool
) -> Loaded:
    """One table's studies. The notes have not yet been raised."""
    if formula is not None:
        whole, long, account = by_formula.arrange(table, formula, request, notes)
    else:
        request = request.matched(list(table.columns))
        reading = choose(table, request, notes)
        account = reading.describe(table)
        if reading.counts:
            study = Arranged(expand(table, reading), "rating ~ observer | subject")
            doubts = tuple(note for note in notes if not note.minor)
            return Loaded((study,), Note("layout", f"Read as {account}."), doubts)
        if rest := unused(table, reading):
            notes[:] = [note for note in notes if note.facts.get("column") not in rest]
            notes.tell("unused_columns", f"Not used: {listing(rest)}.")
        if reading.subject is not None:
            labels = [name for name, _ in reading.roles if name in table]
            columns = list(reading.columns)
            table = repairs.without_other_forms(table, reading.subject, labels, columns, notes)
        names = (request.observer or "observer", request.reading or "value")
        long = lengthen(table, reading, *names, notes)
        if reading.nested:
            text = by_formula.precision_formula(long.value, reading.nested)
            whole = Arranged(long.data, text, "precision")
        else:
            whole = agreement(long, request, notes)
    for name, role in long.roles:
        labelled = role in ("condition", "side", "quantity") or (role == "observer" and check)
        if labelled and name in table and long.named("subject"):
            repairs.refuse_slips(long.data, name, long.named("subject"))
    if long.value in long.data:
        repairs.refuse_written_numbers(long.data[long.value])
    studies = each_apart(whole, long, notes)
    return Loaded(studies, Note("layout", f"Read as {account}."), tuple(notes))
