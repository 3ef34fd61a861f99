"""Working out what each column of a file is for, where the file leaves no doubt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.names import Role, find_column, match_column, role_of
from agreement_mixed.io.notes import Notes
from agreement_mixed.layout.wide import to_long
from agreement_mixed.layout.wide_columns import (
    is_design,
    number_share,
    observer_columns,
    row_observer,
)
from agreement_mixed.layout.wide_headers import UnclearLayoutError
from agreement_mixed.study import parse_formula, quote
from agreement_mixed.study.columns import combine, encode, is_blank, row_name


@dataclass(frozen=True)
class Roles:
    """What the user has said about the columns. `columns` and `numbered` are as in `to_long`."""

    formula: str | None = None
    subject: str | None = None
    observer: str | None = None
    reading: str | None = None
    condition: str | None = None
    columns: Sequence[str] | None = None
    numbered: Literal["replicates", "observers"] | None = None
    as_replicates: bool = False
    """Take all of a subject's rows as replicates, whatever else tells them apart."""


@dataclass(frozen=True)
class Layout:
    """A long table with the formula that reads it, and what was assumed to get there."""

    data: pd.DataFrame
    formula: str
    observer: str | None
    condition: str | None
    notes: tuple[str, ...]


class NeedsRolesError(DataError):
    """The layout is unclear. `guess` is the likeliest way to settle it."""

    def __init__(self, message: str, guess: Roles) -> None:
        super().__init__(message)
        self.guess = guess


def arrange(table: pd.DataFrame, roles: Roles) -> Layout:
    """Make the table long if it is wide, and find whichever roles were not given."""
    notes = Notes()
    if roles.formula is not None:
        return _by_formula(table, roles, roles.formula, notes)
    header = list(table.columns)
    observer = None if roles.observer is None else match_column(roles.observer, header)
    wide = roles.columns is not None or roles.numbered is not None
    if not wide and match_column(roles.reading, header) is None:
        wide = (found := row_observer(table, None)) is not None and observer in (None, found[0])
    if not wide and (roles.observer is not None or observer_columns(table)):
        observer = None if roles.observer is None else find_column(roles.observer, header)
        subject, observer, reading = _long_roles(table, replace(roles, observer=observer))
    else:
        observer, reading = roles.observer or "observer", roles.reading or "value"
        while roles.observer is None and observer in header and not observer_columns(table):
            observer += "_"
        table = _lengthen(table, roles, observer, reading, notes)
        subject = str(table.columns[0])
    condition = _condition(table, roles, (subject, observer, reading), notes)
    _check_repeats(table, roles, [subject, observer, *filter(None, [condition])], [reading], notes)
    formula = f"{quote(reading)} ~ {quote(observer)} | {quote(subject)}"
    if None in (roles.subject, roles.observer, roles.reading):
        notes.tell(
            f"Assumed that {reading!r} holds the readings, {observer!r} the observers and "
            f"{subject!r} the subjects: {formula}"
        )
    used = (subject, observer, reading, condition)
    if unused := [name for name in table if name not in used and role_of(name) != "replicate"]:
        notes.tell(f"Not used: {listing(unused)}.")
    return Layout(table, formula, None, condition, tuple(notes.texts))


def _by_formula(table: pd.DataFrame, roles: Roles, formula: str, notes: Notes) -> Layout:
    if roles.subject is not None or roles.reading is not None:
        raise OptionError("The formula names the subject and the reading; give one or the other.")
    parsed = parse_formula(formula, observer=roles.observer, condition=roles.condition)
    found = {name: match_column(name, table.columns) for name in parsed.columns}
    table = table.rename(columns={old: new for new, old in found.items() if old is not None})
    reading = parsed.response.columns[0]
    absent = found[parsed.observer] is None and found[reading] is None
    by_row = found[reading] is None and row_observer(table, None) is not None
    if roles.columns or roles.numbered or by_row or (absent and not observer_columns(table)):
        wide = replace(roles, subject=parsed.subject if found[parsed.subject] else None)
        if wide.subject is None and any(role_of(name) == "subject" for name in table):
            find_column(parsed.subject, table.columns)
        table = _lengthen(table, wide, parsed.observer, reading, notes)
        table = table.rename(columns={table.columns[0]: parsed.subject})
    for name in parsed.columns:
        find_column(name, table.columns)
    keys = [name for name in parsed.columns if name not in parsed.response.columns]
    _check_repeats(table, roles, keys, parsed.response.columns, notes)
    return Layout(table, formula, roles.observer, roles.condition, tuple(notes.texts))


def _lengthen(
    table: pd.DataFrame, roles: Roles, observer: str, reading: str, notes: Notes
) -> pd.DataFrame:
    try:
        long = to_long(
            table,
            subject=roles.subject,
            columns=roles.columns,
            numbered=roles.numbered,
            observer=observer,
            value=reading,
            # A condition that is not a column may yet come from headers such as A_visit1.
            keep=[roles.condition]
            if roles.condition and match_column(roles.condition, table)
            else (),
        )
    except UnclearLayoutError as error:
        guess = _guess(table, roles, error.candidates)
        if "numbered=" in str(error):
            guess = replace(guess, numbered="observers")
        if guess.columns is None and roles.formula is None:
            message = "The headers do not show which column holds the observers."
            raise NeedsRolesError(message, guess) from None
        raise NeedsRolesError(str(error), guess) from None
    notes.texts += long.attrs["notes"][len(table.attrs.get("notes", ())) :]
    return long


def _with_role(table: pd.DataFrame, role: Role) -> list[str]:
    return [name for name in table if role_of(name) == role]


def _long_roles(table: pd.DataFrame, roles: Roles) -> tuple[str, str, str]:
    given = [roles.subject, roles.observer, roles.reading, roles.condition]
    subject, observer, reading, condition = (
        None if name is None else find_column(name, table.columns) for name in given
    )
    taken = [subject, observer, reading, condition]

    def only(names: list[str], what: str) -> str:
        names = [name for name in names if name not in taken]
        if len(names) != 1:
            raise NeedsRolesError(
                f"Any of {listing(names)} could hold the {what}."
                if names
                else f"The headers do not show which column holds the {what}.",
                _guess(table, roles, None),
            )
        taken.append(names[0])
        return names[0]

    observers = observer_columns(table)
    observer = observer or only(_varying(table, observers) or observers, "observers")
    subjects = _with_role(table, "subject")
    # A column that numbers the rows is often called ID.
    subject = subject or only(
        [n for n in subjects if not table[n].is_unique] or subjects, "subjects"
    )
    return (
        subject,
        observer,
        reading or only(_readings(table, subject, observer, taken), "readings"),
    )


def _varying(table: pd.DataFrame, names: list[str]) -> list[str]:
    return [name for name in names if table[name].nunique() > 1]


def _readings(
    table: pd.DataFrame, subject: str, observer: str, taken: Sequence[str | None]
) -> list[str]:
    """The columns that could hold the readings."""
    free = [name for name in table if name not in taken]
    names = [name for name in free if role_of(name) in (None, "reading")]
    if len(names) > 1:
        who = encode(table[subject])[0] + 1
        names = [name for name in names if _could_be_read(table[name], who)] or names
    if len(names) > 1 and _repeated(table, [subject, observer]).mean() > 0.25:
        # A column that numbers each subject's teeth or visits is not the reading.
        names = [
            name
            for name in names
            if not is_design(table[subject], table[name])
            or _repeated(table, [subject, observer, name]).any()
        ] or names
    named = [name for name in names if role_of(name) == "reading"]
    # "value" is the reading beside anything; "score" may be one of two outcomes.
    plain = [name for name in named if re.match(r"value|reading|y$", name, re.IGNORECASE)]
    return plain or names or [name for name in free if role_of(name) in ("other", "condition")]


def _could_be_read(column: pd.Series, who: np.ndarray) -> bool:
    """Whether it varies within subjects, and is not a row number, a date or free text."""
    codes, labels = encode(column)
    if len(labels) < 2 or column.dtype.kind in "mM":
        return False
    if column.dtype.kind in "iu" and np.all(np.diff(column.to_numpy()) == 1):
        return False
    if number_share(column) < 0.5 and (len(labels) > 20 or np.mean(codes < 0) > 0.5):
        return False
    known = codes >= 0
    return len(combine([who[known], codes[known]], int(known.sum()))[1]) > len(
        np.unique(who[known])
    )


def _repeated(table: pd.DataFrame, keys: Sequence[str]) -> Bools:
    """Which rows have the same keys as an earlier one. Rows with a blank key do not count."""
    codes = [encode(table[name])[0] for name in keys]
    cell = combine([code + 1 for code in codes], len(table))[0]
    return np.asarray(pd.Series(cell).duplicated().to_numpy() & (np.min(codes, axis=0) >= 0))


def _condition(table: pd.DataFrame, roles: Roles, used: Sequence[str], notes: Notes) -> str | None:
    if roles.condition is not None:
        return find_column(roles.condition, table.columns)
    names = [name for name in _with_role(table, "condition") if name not in used]
    repeats = _repeated(table, used[:2]).sum()
    names = [name for name in names if _repeated(table, [*used[:2], name]).sum() < repeats]
    if roles.as_replicates or len(names) != 1 or table[names[0]].nunique() > 20:
        return None
    notes.tell(
        f"Assumed that {names[0]!r} holds conditions, under which a subject's true value may "
        "differ. If its rows are plain replicates, use as_replicates=True."
    )
    return names[0]


def _check_repeats(
    table: pd.DataFrame, roles: Roles, keys: list[str], readings: Sequence[str], notes: Notes
) -> None:
    """Rows of one subject and observer are replicates, unless something tells them apart."""
    table = table[~is_blank(table[readings[0]])]
    if roles.as_replicates or table.empty or not (repeated := _repeated(table, keys)).any():
        return
    counters = [name for name in _with_role(table, "replicate") if name not in keys]
    if counters and not (repeated := _repeated(table, [*keys, *counters])).any():
        return
    others = [name for name in table if name not in (*keys, *counters, *readings)]
    # Another measurement also tells rows apart, but unlike a visit it differs between subjects.
    planned = [
        name
        for name in others
        if role_of(name) == "condition"
        or (table[name].nunique() <= 100 and is_design(table[keys[0]], table[name]))
    ]
    left = {name: _repeated(table, [*keys, *counters, name]).sum() for name in planned[:20]}
    where = row_name(table.index, int(repeated.argmax()))
    if left and min(left.values()) <= 0.75 * repeated.sum():
        best = min(left, key=left.__getitem__)
        message = (
            f"Some rows have the same {listing(keys)} and differ in {best!r}, starting at {where}. "
            f"If the true value may differ with {best!r}, use condition={best!r}; if the rows are "
            "plain replicates, use as_replicates=True."
        )
        if roles.formula is None:
            raise NeedsRolesError(message, replace(roles, condition=best))
        notes.doubt(f"{message} They were taken as replicates.")
    elif counters or 10 * repeated.sum() < len(table):
        notes.doubt(
            f"The same {listing([*keys, *counters])} as an earlier row: "
            f"{counted(int(repeated.sum()), 'row')}, starting at {where}. They were taken as "
            "replicates; check that nothing was entered twice."
        )
    else:
        notes.tell(f"Rows with the same {listing(keys)} were taken as replicates.")


def _guess(table: pd.DataFrame, roles: Roles, wide: list[str] | None) -> Roles:
    """The likeliest roles, by the columns' contents. Only ever offered, never acted on."""
    names = list(table.columns[:50])
    sizes = {name: table[name].nunique() for name in names}
    subject = match_column(roles.subject, names) if roles.subject else None
    subject = subject or [*_with_role(table, "subject"), names[0]][0]
    rest = [name for name in names if name != subject and sizes[name] > 1]
    planned = [name for name in rest if is_design(table[subject], table[name])]
    planned = [name for name in planned if role_of(name) != "replicate"]
    observers = [*observer_columns(table), *sorted(planned, key=lambda n: number_share(table[n]))]
    if roles.formula is not None or (wide is not None and not observers):
        numbers = [name for name in rest if number_share(table[name]) > 0.5]
        return replace(
            roles,
            subject=None if roles.formula or subject in (wide or ()) else subject,
            columns=wide or numbers or rest or ["COLUMN", "COLUMN"],
        )
    observer = roles.observer or [*observers, "COLUMN"][0]
    rest = [name for name in rest if name != observer and role_of(name) in (None, "reading")]
    reading = roles.reading or max(rest, key=sizes.__getitem__, default="COLUMN")
    return replace(roles, subject=subject, observer=observer, reading=reading)
