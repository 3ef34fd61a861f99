"""From the FILE argument to a long table with its formula."""

import os
import sys
import textwrap
from argparse import Namespace
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from agreement_mixed import _checks, datasets
from agreement_mixed.cli.choices import rare_labels, typed_labels
from agreement_mixed.cli.console import Messages, command
from agreement_mixed.errors import DataError
from agreement_mixed.io import read
from agreement_mixed.io.names import match_column
from agreement_mixed.layout.roles import Layout, NeedsRolesError, Roles, arrange
from agreement_mixed.study import Study, build_study, parse_formula
from agreement_mixed.study.columns import encode

_LISTED_COLUMNS = 30


@dataclass(frozen=True)
class Loaded:
    """A study's table, and where it came from."""

    layout: Layout
    source: str
    credit: str | None
    unit: str | None


def load(arguments: Namespace, messages: Messages) -> Loaded:
    """Read the file or the bundled study, and work out its layout."""
    roles = Roles(**{item.name: getattr(arguments, item.name) for item in fields(Roles)})
    name, credit, unit = arguments.file, None, None
    if getattr(arguments, "bundled", False) or (
        name in datasets.names() and not os.path.isfile(name)
    ):
        about, table = datasets.describe(name), datasets.load(name)
        source, credit = about.title, about.credit
        unit = None if " in the source" in about.unit else about.unit
        if roles == Roles():
            roles = Roles(about.formula)
    else:
        table = _read(arguments, roles)
        source = "standard input" if name == "-" else os.path.basename(name)
        messages.note(table.attrs["notes"])
    if roles.columns is not None:
        words = [[w] if match_column(w, table.columns) else w.split(",") for w in roles.columns]
        roles = replace(roles, columns=[part for parts in words for part in parts if part])
    try:
        layout = arrange(table, roles)
    except NeedsRolesError as error:
        _suggest(error, table, roles, arguments.words)
        raise
    messages.note(layout.notes)
    reading = parse_formula(layout.formula, observer=layout.observer).response.column
    units = layout.data.attrs.get("units", {})
    return Loaded(layout, source, credit, unit or units.get(match_column(reading, units)))


def select_study(
    arguments: Namespace, layout: Layout, messages: Messages
) -> tuple[Study, dict[str, Any]]:
    """The readings that the flags choose, and the options that choose them again in `fit`."""
    formula, data = parse_formula(layout.formula, observer=layout.observer), layout.data
    column = formula.response.column
    options: dict[str, Any] = {"observer": layout.observer, "condition": layout.condition}
    options["observers"] = typed_labels(arguments.observers, data[formula.observer])
    readings = pd.Series([True, False]) if column is None else data[column]
    options["positive"] = typed_labels(arguments.positive, readings)
    study = build_study(layout.formula, data, scale="any", **options)
    messages.warn(rare_labels(study))
    study.require_comparison()
    return study, options


def _read(arguments: Namespace, roles: Roles) -> pd.DataFrame:
    name = arguments.file
    if name == "-" and sys.stdin.isatty():
        raise DataError("- reads a table that is piped in, and none is. Give a file's name.")
    hint = _checks.suggestion(name, datasets.names())
    if hint and not os.path.exists(name) and not set(name) & set("./\\"):
        raise DataError(f"There is no file or bundled study {name!r}.{hint}")
    labels = [roles.subject, roles.condition, arguments.paired_by]
    if roles.formula is not None:
        parsed = parse_formula(roles.formula, observer=roles.observer)
        labels += [parsed.subject, parsed.observer]
    return read(
        sys.stdin.buffer if name == "-" else name,
        sheet=arguments.sheet,
        header=arguments.header,
        separator="\t" if arguments.separator in ("tab", "\\t") else arguments.separator,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        missing=arguments.missing or (),
        labels=[label for label in (*labels, roles.observer) if label is not None],
        keep_case=arguments.keep_case,
    )


def _suggest(error: NeedsRolesError, table: pd.DataFrame, given: Roles, words: list[str]) -> None:
    """Add the table's columns, and the command that would settle the doubt."""
    error.add_note("The columns are:")
    names = list(table.columns[:_LISTED_COLUMNS])
    width = min(max(map(len, names)), 30)
    for name in names:
        labels = encode(table[name])[1]
        examples = ", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in labels[:4])
        held = textwrap.shorten(examples + ", ..." * (len(labels) > 4), 50, placeholder=" ...")
        error.add_note(f"  {name:{width}}  {_checks.counted(len(labels), 'value'):>12}  {held}")
    if table.shape[1] > len(names):
        error.add_note(f"  and {table.shape[1] - len(names):,} more")
    extra = []
    for name in ("subject", "observer", "reading", "condition", "columns", "numbered"):
        value = getattr(error.guess, name)
        if value is not None and getattr(given, name) is None:
            extra += [f"--{name}", *([value] if isinstance(value, str) else value)]
    error.add_note("If this is what you mean, run it; otherwise change the names:")
    error.add_note(f"  {command([*words, *extra])}")
