"""Validation: from a formula and a table to a `Study`, saying what was left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._checks import counted, flag, listing
from agreement_mixed._typing import Bools, Ints, Label
from agreement_mixed.errors import DataError, DataWarning, OptionError, warn
from agreement_mixed.notes import Note, Option
from agreement_mixed.study.columns import (
    as_table,
    combine,
    compact,
    encode,
    find_labels,
    is_blank,
    row_name,
    take_columns,
)
from agreement_mixed.study.false_replicates import false_replicates
from agreement_mixed.study.formula import Formula, parse_formula
from agreement_mixed.study.grouping import Nested
from agreement_mixed.study.guards import assumed_occasions, doubts, entered_twice, lookalikes
from agreement_mixed.study.response import Scale, as_grades, read_response
from agreement_mixed.study.study import Study

_Coded = tuple[Ints, tuple[Label, ...]]
_REPLICATE_NAMES = ("replicate", "replication", "rep", "repl")


def build_study(
    formula: str,
    data: Any,
    *,
    observer: str | None = None,
    condition: str | None = None,
    subject: str | None = None,
    occasion: str | None = None,
    random_observers: bool = False,
    observers: Any = None,
    scale: Scale = "numeric",
    positive: Any = None,
    categories: Any = None,
    keep: Sequence[str] = (),
    as_replicates: bool = False,
) -> Study:
    """Check a table against a formula. `keep` names further columns that each row must have.

    Doubts about the design are warned of and kept in `Study.notes`; `as_replicates` vouches for
    the replicates. A design is not refused here: call `Study.require_comparison` for that.
    """
    table = as_table(data)
    parsed = parse_formula(
        formula,
        observer=observer,
        condition=condition,
        subject=subject,
        occasion=occasion,
        random_observers=flag("random_observers", random_observers),
        nested=Nested(table),
    )
    needed = list(dict.fromkeys([*parsed.columns, *keep]))
    roles = [*parsed.within, parsed.subject, parsed.observer, *filter(None, [condition])]
    replicate = _replicate_column(table, roles)
    frame = take_columns(table, needed if replicate is None else [*needed, replicate])
    if categories is not None:
        if parsed.response.column is None:
            raise OptionError(Option("categories"), " needs a plain column before the '~'.")
        frame[parsed.response.column] = as_grades(frame[parsed.response.column], categories)
    coded = {name: encode(frame[name]) for name in roles}
    use, notes = _usable_rows(parsed, frame, needed, coded, observers)
    if not use.all():
        frame = frame[use]

    subject_codes, subjects, cluster = _subjects(
        [coded[n] for n in (*parsed.within, parsed.subject)]
    )
    observer_codes, observer_labels = coded[parsed.observer]
    condition_codes, conditions = (
        (np.zeros(len(frame), np.intp), (None,)) if condition is None else coded[condition]
    )
    if not parsed.random_observers:
        caps.enforce(
            len(observer_labels),
            caps.OBSERVERS,
            f"observers in {parsed.observer!r}",
            "The observer is the first term after '~', unless ",
            Option("observer"),
            " names it. If they are a sample of observers, use ",
            Option("random_observers", True),
            ".",
        )
    caps.enforce(
        len(conditions),
        caps.CONDITIONS,
        f"conditions in {condition!r}",
        "For a long series of paired readings, ask for limits of agreement with ",
        Option("paired_by", condition),
        ".",
    )
    texts = [n for n in needed if n not in parsed.response.columns and frame[n].dtype.kind in "OU"]
    notes += lookalikes({n: (coded.get(n) or encode(frame[n]))[1] for n in texts})
    response = read_response(parsed.response, frame, scale, positive)
    study = Study(
        formula=parsed,
        y=response.values,
        subject=subject_codes,
        observer=observer_codes,
        condition=condition_codes,
        subjects=subjects,
        observers=observer_labels,
        conditions=conditions,
        frame=frame,
        n_rows=len(use),
        categories=response.categories,
        kind=response.kind,
        positive=response.positive,
        replicate_column=replicate,
        cluster=cluster,
        clusters=() if parsed.cluster is None else coded[parsed.cluster][1],
    )
    notes += filter(None, [response.note])
    notes += doubts(study)
    if subject is None:
        notes += assumed_occasions(study)
    if not as_replicates and study.replicated.any():
        spare = [k for k, name in enumerate(table.columns) if str(name) not in frame]
        unused, rows = table.take(spare, axis=1), np.flatnonzero(use)
        for name in set(table.index.names) - {None, *table.columns}:
            unused[name] = table.index.get_level_values(name)
        notes += entered_twice(study, unused, rows)
        notes += false_replicates(study, unused, rows, keep)
    # The study is not yet shared, and a copy would lose what the guards have cached.
    object.__setattr__(study, "notes", tuple(map(warn, notes)))
    return study


def _usable_rows(
    parsed: Formula,
    frame: pd.DataFrame,
    needed: list[str],
    coded: dict[str, _Coded],
    observers: Any,
) -> tuple[Bools, list[Note]]:
    """Which rows to use, and what to say of the rest. `coded` is cut down to those rows."""
    notes: list[Note] = []
    use = np.ones(len(frame), bool)
    codes, labels = coded[parsed.observer]
    if observers is not None:
        chosen = find_labels("observers", observers, labels, parsed.observer)
        recode = np.full(len(labels) + 1, -1)
        recode[chosen] = range(len(chosen))
        use = (recode[codes] >= 0) | (codes < 0)
        coded[parsed.observer] = recode[codes], tuple(labels[code] for code in chosen)
        if not use.all():
            text = f"Left out {counted(int((~use).sum()), 'row')} of observers not asked for."
            notes.append(Note("other_observers", text, minor=True))
    for name in needed:
        blank = use & (coded[name][0] < 0 if name in coded else is_blank(frame[name]))
        if blank.any():
            text = (
                f"Left out {counted(int(blank.sum()), 'row')} with no {name!r}, "
                f"starting at {row_name(frame.index, int(blank.argmax()))}."
            )
            # An empty reading loses nothing. A reading without its label or covariate does.
            if name in parsed.response.columns:
                notes.append(Note("empty_readings", text))
            else:
                notes.append(Note("unlabelled_readings", text, category=DataWarning))
            use &= ~blank
    if not use.any():
        raise DataError(
            f"No row has a value in each of {listing(needed)}. {' '.join(notes)}".strip()
        )
    if not use.all():
        offered = coded[parsed.observer][1]
        coded |= {name: compact(codes[use], labels) for name, (codes, labels) in coded.items()}
        if lost := [label for label in offered if label not in coded[parsed.observer][1]]:
            message = f"In {parsed.observer!r}, {listing(lost)} has no usable reading."
            if observers is not None:
                raise DataError(message)
            notes.append(Note("empty_observer", message, category=DataWarning))
    return use, notes


def _subjects(line: list[_Coded]) -> tuple[Ints, tuple[Label, ...], Ints | None]:
    """From the columns of clusters and subject: codes, unique labels and each one's cluster."""
    own, labels = line[-1]
    if len(line) == 1:
        return own, labels, None
    subject, example = combine((codes for codes, _ in line), len(own))
    paths = zip(*([names[c] for c in codes[example]] for codes, names in line), strict=True)
    unique = len(example) == len(labels)
    labels = tuple(path[-1] if unique else "/".join(map(str, path)) for path in paths)
    return subject, labels, line[0][0][example]


def _replicate_column(table: pd.DataFrame, taken: list[str]) -> str | None:
    names = [str(name) for name in table.columns]
    found = [name for name in names if name.casefold() in _REPLICATE_NAMES and name not in taken]
    return found[0] if len(found) == 1 else None
