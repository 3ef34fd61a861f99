"""Habits of spreadsheets that are undone, or refused, whatever the layout."""

import difflib
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed.errors import DataError
from agreement_mixed.io.names import fold, is_slip
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import PEOPLE, hint_of, sense_of, words
from agreement_mixed.layout.evidence import joint
from agreement_mixed.layout.headers import split_unit
from agreement_mixed.layout.reshape import free_name, unit_of
from agreement_mixed.study.columns import determines, encode, row_name

_GROUPING = ("subject", "part", "group", "observer", "occasion", "date", "quantity", "side")
_INCIDENTAL = ("covariate", "date", "computed", "statistic")


def with_plain_header(table: pd.DataFrame) -> pd.DataFrame:
    """The table with one text for each column's name, and a named index as columns."""
    names = [
        " ".join(str(part) for part in (name if isinstance(name, tuple) else [name])).strip()
        for name in table.columns
    ]
    if table.empty:
        raise DataError("The table is empty.")
    if len(set(names)) < len(names):
        raise DataError(f"Some columns share a name: {listing(names)}. Rename them.")
    plain = table.set_axis(names, axis=1)
    plain.attrs = {"units": table.attrs.get("units", {})}
    for level, name in reversed(list(enumerate(table.index.names))):
        if isinstance(name, str) and name not in (*names, "row"):
            plain.insert(0, name, table.index.get_level_values(level))
    if table.index.names != ["row"]:
        plain.index = table.index.to_flat_index().rename(None)
    return plain


def stacked(sheets: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """Sheets with the same columns and different readings, as one table with a column for them."""
    spelling: dict[tuple[str, ...], str] = {}
    tables, units = [], []
    for title, table in sheets.items():
        keys = _keys(title, table)
        if len(set(keys)) < len(keys):
            return None
        names = [
            spelling.setdefault(key, _without_title(name, title))
            for key, name in zip(keys, table, strict=True)
        ]
        tables.append(table.set_axis(names, axis=1))
        own_units = zip(names, (unit_of(table, name) for name in table), strict=True)
        units.append({new: sign for new, sign in own_units if sign and hint_of(new) != "covariate"})
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    for table in tables:
        own = [n for n in table if n not in shared and hint_of(n) not in _INCIDENTAL]
        if 2 * len(own) > len(shared) or not table.columns.is_unique:
            return None
    if all(hint_of(name) in ("subject", "part") for name in shared):
        return None
    table = pd.concat(tables)
    copied = table[shared].duplicated().sum()
    measured = any(table[name].dtype.kind == "f" and table[name].nunique() > 12 for name in table)
    if measured and copied > 0.7 * min(map(len, tables)):
        return None
    titles = np.repeat(list(sheets), [len(t) for t in tables])
    table.index = pd.Index([f"{a}!{b}" for a, b in zip(titles, table.index, strict=True)])
    table.insert(1, free_name("sheet", table.columns), titles)
    same = all(held in ({}, max(units, key=len)) for held in units)
    table.attrs = {"units": max(units, key=len) if same else {}}
    if not same:
        signs = [" and ".join(dict.fromkeys(held.values())) for held in units]
        table[free_name("unit", table.columns)] = np.repeat(signs, [len(t) for t in tables])
    return table


def _without_title(name: str, title: str) -> str:
    """On the sheet "Cuff", "Cuff 1" is the same column as "Wrist 1" on the next."""
    own = {word for word in words(title) if not word.isdigit() and word not in PEOPLE}
    name = split_unit(name)[0]
    rest = [word for word in words(name) if word not in own]
    return name if len(rest) == len(words(name)) else " ".join(rest) or "value"


def _keys(title: str, table: pd.DataFrame) -> list[tuple[str, ...]]:
    """What matches columns across sheets: a job that only one has, or else their words."""
    jobs = [
        "subject" if sense_of(n) == "subject" else "reading" if has_readings(table[[n]]) else ""
        for n in table
    ]
    return [
        ("", job) if job and jobs.count(job) == 1 else words(_without_title(name, title))
        for name, job in zip(table, jobs, strict=True)
    ]


def is_incidental(table: pd.DataFrame) -> bool:
    """Whether every column is a covariate or is worked out from others, as for a plot."""
    return all(hint_of(name) in _INCIDENTAL and sense_of(name) for name in table)


def has_readings(table: pd.DataFrame) -> bool:
    """Whether any column holds numbers with no other evident job."""
    return any(table[n].dtype.kind in "iuf" and hint_of(n) in (None, "reading") for n in table)


def filled_down(table: pd.DataFrame, notes: Remarks) -> pd.DataFrame:
    """Labels that are written only on the first of their rows hold for the rest too."""
    filled: dict[str, pd.Series] = {}
    for place, name in enumerate(table.columns[:6]):
        column = table[name]
        blank = column.isna().to_numpy()
        if blank[0] or blank.mean() < 0.2 or blank.sum() < 3:
            continue
        numeric = column.dtype.kind in "iuf"
        written = column[~blank].to_numpy(float if numeric else object)
        if numeric and not (np.isfinite(written) & (written == written.round())).all():
            continue
        named = sense_of(name) in _GROUPING or (not numeric and hint_of(name) in _GROUPING)
        listed = place == 0 and hint_of(name) is None and len(set(written)) == len(written)
        listed = listed and (not numeric or bool((np.diff(written) > 0).all()))
        # In a list of readings, the same label comes twice running somewhere.
        starts = np.flatnonzero(~blank)
        runs = (written[1:] == written[:-1]) & (np.diff(starts) == 1)
        above = np.all([~table[other].isna().to_numpy() <= ~blank for other in filled], axis=0)
        if (named or listed) and not runs.any() and np.all(above) and len(starts) > 1:
            spans = np.diff(starts, append=len(blank))
            if np.mean(spans > 1) >= 0.5:
                filled[name] = column.ffill().astype(np.int64) if numeric else column.ffill()
    if filled:
        notes.tell("filled_down", f"Empty cells in {listing(filled)} took the label above them.")
    return table.assign(**filled) if filled else table


def without_other_forms(
    table: pd.DataFrame, subject: str, labels: list[str], columns: list[str], notes: Remarks
) -> pd.DataFrame:
    """Drop rows with no reading and no label, as REDCap's other forms are, but keep their facts."""
    other = table[[*labels, *columns]].isna().all(axis=1).to_numpy()
    if not labels or not other.any() or other.all():
        return table
    forms, table = table[other], table[~other]
    for name in table:
        facts = forms[[subject, name]].dropna() if name != subject else forms[:0]
        if len(facts) and table[name].isna().all() and facts[subject].is_unique:
            table = table.assign(**{name: table[subject].map(facts.set_index(subject)[name])})
    notes.tell(
        "other_forms",
        f"Left out {counted(len(forms), 'row')} with neither a reading nor {listing(labels)}, "
        f"starting at {row_name(forms.index, 0)}.",
    )
    return table


def refuse_slips(table: pd.DataFrame, name: str, subject: list[str]) -> None:
    """Refuse a rare label that resembles another and stands just where that one is missing."""
    codes, labels = encode(table[name])
    counts = np.bincount(codes[codes >= 0], minlength=len(labels) or 1)
    rare = np.flatnonzero(2 * counts <= counts.max())
    if not 0 < len(rare) <= 20 or not all(isinstance(label, str) for label in labels):
        return
    who = joint(*(encode(table[column])[0] for column in subject))
    if determines(who, codes):
        return
    for code in rare:
        label = str(labels[code])
        for near in np.flatnonzero(counts >= 2 * counts[code]):
            stray = 5 * counts[code] <= counts[near] and _resembles(label, str(labels[near]))
            if not (stray or is_slip(fold(label), fold(labels[near]))):
                continue
            held = np.bincount(who[codes == near], minlength=who.max() + 1)
            usual = np.median(held[held > 0])
            if (held[who[codes == code]] < usual).all() and np.mean(held >= usual) > 0.7:
                row = row_name(table.index, int((codes == code).argmax()))
                raise DataError(
                    f"Column {name!r} holds {label!r} in {row}, and in only "
                    f"{counted(int(counts[code]), 'row')} in all, where {labels[near]!r} "
                    "is missing. If it is misspelt, correct it; otherwise delete or rename it.",
                    code="misspelt_label",
                )


def refuse_written_numbers(readings: pd.Series) -> None:
    """Refuse readings such as 120/80 or 1:30, which are neither numbers nor a few categories."""
    labels = readings.dropna().unique() if readings.dtype.kind == "O" else ()
    odd = [x for x in labels[:200] if re.fullmatch(r"\d[\d.,]* ?[/:x×] ?\d.*", str(x))]
    if len(odd) > 12 and 2 * len(odd) > min(readings.count(), 200):
        raise DataError(
            f"The readings are written like {odd[0]!r}, which is not one number. Give each "
            "quantity its own column, and times in one unit.",
            code="several_numbers",
        )


def _resembles(one: str, other: str) -> bool:
    """Whether the words in which two labels differ are alike: Rater A is unlike Rater B."""
    a, b = words(one), words(other)
    own = ["".join(w for w in mine if w not in theirs) for mine, theirs in ((a, b), (b, a))]
    alike = not own[1] or difflib.SequenceMatcher(None, own[0], own[1]).ratio() >= 0.6
    return alike and not re.search(r"\d", "".join(own))
