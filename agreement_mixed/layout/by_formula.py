"""A table whose roles a formula gives. It may still be wide, or spell its names otherwise."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.errors import AgreementError, FormulaError, OptionError
from agreement_mixed.io.names import find_column, match_column
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import sense_of
from agreement_mixed.layout.choosing import choose
from agreement_mixed.layout.headers import Part, factorise
from agreement_mixed.layout.outcome import Arranged, UnclearLayoutError
from agreement_mixed.layout.reading import Reading
from agreement_mixed.layout.repairs import without_other_forms
from agreement_mixed.layout.request import Request, Role
from agreement_mixed.layout.reshape import Long, lengthen
from agreement_mixed.notes import Option
from agreement_mixed.study import Formula, parse_formula, quote

_NO_OBSERVER = re.compile(r"~\s*1\s*\|")
_WIDE = ("columns", "headers")
_STAND_IN = "no observer"


def precision_formula(value: str, nested: Sequence[str]) -> str:
    """The formula of a study with no observer."""
    return f"{quote(value)} ~ 1 | {'/'.join(map(quote, nested))}"


def _parse(formula: str, request: Request) -> Formula:
    text = (
        _NO_OBSERVER.sub(f"~ {quote(_STAND_IN)} |", formula)
        if isinstance(formula, str)
        else formula
    )
    return parse_formula(text, observer=request.observer, subject=request.subject)


def labels(formula: str | None) -> list[str]:
    """The columns that a formula takes as names, as far as the formula alone shows."""
    try:
        parsed = None if formula is None else _parse(formula, Request())
    except AgreementError:
        return []
    return [] if parsed is None else [*parsed.within, parsed.subject, parsed.observer]


def arrange(
    table: pd.DataFrame, formula: str, request: Request, notes: Remarks
) -> tuple[Arranged, Long, str]:
    """The whole table as one study, its roles, and how it was read."""
    parsed, account = _parse(formula, request), str(formula)
    if not parsed.response.columns:
        raise FormulaError("The formula names no column of readings before its '~'.")
    if request.counts or request.cluster or request.reading not in (None, *parsed.response.columns):
        raise OptionError("The formula names the subject and the reading; give one or the other.")
    names = [name for name in parsed.columns if name != _STAND_IN]
    spelt = {match_column(name, table.columns): name for name in names}
    units = {spelt.get(name, name): unit for name, unit in table.attrs.get("units", {}).items()}
    table = table.rename(columns=spelt)
    table.attrs = {"units": units}
    given, request = request, replace(request, subject=None).matched(list(table.columns))
    value, alone = parsed.response.columns[0], parsed.observer == _STAND_IN
    roles: list[tuple[str, Role]] = [(parsed.subject, "subject")]
    roles += [] if alone else [(parsed.observer, "observer")]
    long = Long(table, value, [*roles, *((name, "quantity") for name in request.by)])
    wide = request.columns or request.numbered or request.headers
    if wide or value not in table:
        reading = (_replicates if alone else _wide)(table, parsed, request, notes)
        long = lengthen(table, reading, parsed.observer, value, notes)
        account += f", with {reading.describe(table)}" * (not alone)
        if not alone and parsed.subject not in long.data:
            made = long.named("side" if parsed.within else "subject")
            data = long.data.rename(columns=dict.fromkeys(made, parsed.subject))
            long = long._replace(data=data, roles=[r for r in long.roles if r[0] not in made])
    for name in names:
        find_column(name, long.data.columns)
    data = long.data
    if long.units is None and not alone:
        data = without_other_forms(data, parsed.subject, [parsed.observer], [value], notes)
    found = long.named("condition") if parsed.shorthand and not alone else []
    condition = request.condition or next((name for name in found if name not in names), None)
    whole = Arranged(
        data,
        formula,
        "precision" if alone else "agreement",
        observer=given.observer,
        subject=given.subject,
        condition=condition and find_column(condition, data.columns),
        paired_by=request.paired_by and find_column(request.paired_by, data.columns),
    )
    return whole, long, account


def _wide(table: pd.DataFrame, parsed: Formula, request: Request, notes: Remarks) -> Reading:
    """The reading of a wide table, in which the formula names the new columns."""
    value = parsed.response.columns[0]
    line = [name for name in (parsed.subject, *parsed.within[::-1]) if name in table]
    subject, cluster = [*line, None, None][:2]
    if subject is None and any(sense_of(name) == "subject" for name in table):
        find_column(parsed.subject, table.columns)
    covariates = [name for name in parsed.covariates if name in table]
    asked = replace(
        request,
        subject=subject,
        cluster=cluster,
        observer=parsed.observer,
        reading=value,
        as_replicates=True,
    )
    try:
        return choose(table.drop(columns=covariates), asked, notes)
    except UnclearLayoutError as error:
        ways = [
            replace(way, keywords={k: way.keywords[k] for k in _WIDE if k in way.keywords})
            for way in error.candidates
        ]
        raise UnclearLayoutError(error.note, candidates=ways, columns=error.columns) from None


def _replicates(table: pd.DataFrame, parsed: Formula, request: Request, notes: Remarks) -> Reading:
    """The reading of a wide table with no observer, whose columns the user must name."""
    if not request.columns:
        find_column(parsed.response.columns[0], table.columns)
        raise OptionError("Name the columns of replicates with ", Option("columns"), ".")
    headers = request.headers or ["replicate"]
    parts = factorise(request.columns) if len(headers) > 1 else [Part(tuple(request.columns))]
    if len(parts) != len(headers):
        raise OptionError(
            Option("headers", list(headers)), f" does not fit {listing(request.columns)}."
        )
    return Reading(
        None,
        tuple(request.columns),
        tuple(zip(parts, headers, strict=True)),  # type: ignore[arg-type]
        tuple((name, "quantity") for name in request.by),
        (*parsed.within, parsed.subject),
    )
