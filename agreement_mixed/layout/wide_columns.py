"""Which columns of a wide table hold readings, and whose they are."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.io.names import fold, role_of
from agreement_mixed.io.notes import Notes
from agreement_mixed.layout.wide_headers import (
    Source,
    UnclearLayoutError,
    read_headers,
    split_number,
)
from agreement_mixed.study.columns import combine, encode

_ADVICE = "Name the columns of readings with columns=."


def number_share(column: pd.Series) -> float:
    """The share of a column's filled cells that are numbers."""
    if column.dtype.kind in "iuf":
        return 1.0
    codes, labels = encode(column)
    texts = pd.Series([str(label) for label in labels], dtype=object)
    is_number = pd.to_numeric(texts, errors="coerce").notna().to_numpy()
    return float(is_number[codes[codes >= 0]].mean()) if labels else 0.0


def is_design(subjects: pd.Series, column: pd.Series) -> bool:
    """Whether a column's values were planned: most subjects have one set of several values."""
    (who, _), (what, levels) = encode(subjects), encode(column)
    known = (who >= 0) & (what >= 0)
    if not known.any() or len(levels) < 2:
        return False
    _, example = combine([who[known], what[known]], int(known.sum()))
    per_subject = np.bincount(who[known][example])
    return bool(np.mean(per_subject[per_subject > 0] == len(levels)) >= 0.8)


def observer_columns(table: pd.DataFrame) -> list[str]:
    """The columns that name observers. One called "device" may instead hold its readings."""
    subjects = [name for name in table if role_of(name) == "subject"]
    one_row_each = bool(subjects) and all(table[name].is_unique for name in subjects)
    return [
        name
        for name in table
        if role_of(name) == "observer"
        and not (
            table[name].dtype.kind in "iuf"
            and (one_row_each or table[name].nunique() > max(len(table) / 3, 2))
        )
    ]


def find_subject(table: pd.DataFrame, named: Mapping[str, object] | None) -> str | None:
    """The column that names the subjects, or None if the rows themselves must."""
    free = [name for name in table if named is None or name not in named]
    found = [name for name in free if role_of(name) == "subject"]
    if found:
        if len({tuple(pd.factorize(encode(table[name])[0])[0]) for name in found}) > 1:
            raise UnclearLayoutError(
                f"Each of {listing(found)} could name the subjects. Choose one with subject=."
            )
        return found[0]
    first = table.columns[0]
    if first not in free or len(table) < 3 or (table.shape[1] < 3 and named is None):
        return None
    codes, labels = encode(table[first])
    if table[first].dtype.kind in "iuf":
        steps = np.diff(table[first].dropna().to_numpy(float))
        if np.all(steps == 1):
            return str(first)
        if not (np.all(steps >= 0) and np.all(steps % 1 == 0) and len(labels) > 2):
            return None
    elif len(labels) == np.count_nonzero(codes >= 0):
        return str(first) if number_share(table[first]) in (0, 1) else None
    elif role_of(first) or len(labels) < 6 or number_share(table[first]) > 0.5:
        return None
    otherwise = "" if named else " If each row is a subject, name the readings with columns=."
    raise UnclearLayoutError(
        f"It is not clear whether {first!r} names the subjects. Name the column that does with "
        f"subject=.{otherwise}"
    )


def find_sources(
    table: pd.DataFrame,
    subject: str | None,
    named: Mapping[str, str | None] | None,
    numbered: str | None,
    notes: Notes,
) -> list[Source]:
    """The columns of readings, as the user named them or as the table shows."""
    if named is not None:
        if None not in named.values():
            seen = Counter[str]()
            sources = []
            for name, observer in named.items():
                seen[str(observer)] += 1
                sources.append(Source(name, str(observer), seen[str(observer)]))
            return sources
        return read_headers(list(named), numbered)
    names = _candidates(table, subject)
    if derived := _derived(table, names):
        names = [name for name in names if name not in derived]
        notes.doubt(
            f"{listing(derived)}, being the mean or difference of other columns, was not taken "
            "as readings. To change that, use columns=."
        )
    stems = Counter(fold(parts[0]) for name in names if (parts := split_number(name)))
    series = [name for name in names if (p := split_number(name)) and stems[fold(p[0])] > 1]
    odd = [name for name in names if name not in series and not split_number(name)]
    if series and odd:
        n_series = sum(count > 1 for count in stems.values())
        if n_series > 1 or role_of(next(iter(stems))) == "observer":
            names = [name for name in names if name not in odd]
            notes.doubt(
                f"{listing(odd)} {'was' if len(odd) == 1 else 'were'} not taken as readings, "
                f"having no number like {series[0]!r}. To change that, use columns=."
            )
        elif numbered is None:
            raise UnclearLayoutError(
                f"{listing(series)} could be replicates by one observer, with {listing(odd)} as "
                f"another; or they could be the observers themselves. {_ADVICE}",
                names,
            )
    if len(names) < 2:
        raise UnclearLayoutError(
            f"A wide table has two or more columns of readings, and among {listing(table)} "
            f"{f'only {names[0]!r} looks' if names else 'none looks'} like one. {_ADVICE}"
        )
    _require_alike(table, subject, names, strict=not series)
    for name in table:
        if name != subject and name not in names and _passes_for_readings(table, name, names):
            notes.doubt(
                f"{name!r} was not taken as readings, because of its header, yet it looks like "
                f"{listing(names)}. If it is an observer, use columns={[*names, name]!r}."
            )
    return read_headers(names, numbered)


def _candidates(table: pd.DataFrame, subject: str | None) -> list[str]:
    """The columns of one kind, numbers or shared labels, that have no other evident job."""
    if long := observer_columns(table):
        raise UnclearLayoutError(
            f"The table has a column {long[0]!r}, so it seems to have one reading a row already. "
            f"If it does not: {_ADVICE}"
        )
    names = [
        name
        for name in table
        if name != subject
        and role_of(name) in (None, "reading", "observer")
        and not re.match(r"column [A-Z]+$|Unnamed: ", name)
        and table[name].dtype.kind not in "mM"
        and encode(table[name])[1]
    ]
    numeric = [name for name in names if number_share(table[name]) > 0.5]
    labels = {
        name: {fold(label) for label in encode(table[name])[1]}
        for name in names
        if name not in numeric
    }
    counts = Counter(label for held in labels.values() for label in held)
    shared = [name for name, held in labels.items() if any(counts[label] > 1 for label in held)]
    if len(numeric) > 1 and len(shared) > 1:
        raise UnclearLayoutError(
            f"Either {listing(numeric)} or {listing(shared)} could hold the readings. {_ADVICE}",
            numeric,
        )
    return shared if len(shared) > 1 else numeric


def _passes_for_readings(table: pd.DataFrame, name: str, names: list[str]) -> bool:
    """Whether a column set aside for its header, such as SD, could be one more observer."""
    if role_of(name) not in ("other", "condition", "replicate") or table[name].isna().all():
        return False
    if all(re.fullmatch(f"[A-Z]{{{len(name)}}}", header) for header in (name, *names)):
        return True
    if fold(name) in ("mean", "average") or name in _derived(table, [*names, name]):
        return False
    if number_share(table[names[0]]) <= 0.5:
        labels = {fold(label) for other in names for label in encode(table[other])[1]}
        return {fold(label) for label in encode(table[name])[1]} <= labels
    if table[name].dtype.kind not in "iuf":
        return False
    block = table[[name, *names]].head(500)
    block = block.apply(lambda c: pd.to_numeric(c.astype(object), errors="coerce")).astype(float)
    block = block.where(block.abs() < 1e100).dropna()
    own, level = block[name], block[names].mean(axis=1)
    varies = len(block) >= 8 and own.std() > 0 and level.std() > 0
    return bool(varies and abs(own.mean() - level.mean()) < level.std() and own.corr(level) > 0.7)


def _derived(table: pd.DataFrame, names: list[str]) -> list[str]:
    """The columns that a spreadsheet computed from the others, as for a Bland-Altman plot."""
    if not 2 < len(names) <= 20 or any(table[name].dtype.kind not in "iuf" for name in names):
        return []
    block = table[names].head(500).astype(float).dropna().to_numpy()
    if len(block) < 8 or not (np.abs(block) < 1e100).all():
        return []
    found: list[int] = []
    for place in range(2, len(names)):
        earlier = block[:, [j for j in range(place) if j not in found]]
        for size in range(2, earlier.shape[1] + 1):
            for group in np.lib.stride_tricks.sliding_window_view(earlier, size, 1).swapaxes(0, 1):
                gap = group[:, 0] - group[:, -1]
                results = [group.mean(axis=1), gap, -gap, np.abs(gap)]
                close = 0.02 * gap.std()  # allows for rounding
                if any(np.abs(block[:, place] - result).max() < close for result in results):
                    found.append(place)
    return [names[place] for place in dict.fromkeys(found)]


def row_observer(
    table: pd.DataFrame, named: Mapping[str, str | None] | None
) -> tuple[str, list[str]] | None:
    """In a table with a row per subject and observer, the observers' column and the replicates'."""
    observers = [name for name in observer_columns(table) if name not in (named or ())]
    names = list(named) if named else [name for name in table if split_number(name)]
    stems = {fold(parts[0]) if (parts := split_number(name)) else name for name in names}
    if len(observers) != 1 or len(names) < 2 or len(stems) != 1 or any((named or {}).values()):
        return None
    others = [n for n in table if n not in (*names, *observers) and role_of(n) in (None, "reading")]
    if not named and any(number_share(table[name]) > 0.5 for name in others):
        return None
    return None if role_of(stems.pop()) == "observer" else (observers[0], names)


def _require_alike(
    table: pd.DataFrame, subject: str | None, names: list[str], strict: bool
) -> None:
    """Refuse to guess when a column does not look like another reading of the same thing."""

    def refuse(name: str, reason: str) -> UnclearLayoutError:
        others = [other for other in names if other != name]
        return UnclearLayoutError(
            f"{name!r} may not hold readings like {listing(others)}: {reason}. {_ADVICE}",
            others if len(others) > 1 else names,
        )

    if strict and subject is not None and table[subject].duplicated().mean() > 0.25:
        planned = [name for name in names if is_design(table[subject], table[name])]
        if planned and len(planned) < len(names):
            raise refuse(planned[0], "every subject has the same set of its values")
    if number_share(table[names[0]]) <= 0.5:
        return
    block = table[names].apply(lambda c: pd.to_numeric(c.astype(object), errors="coerce"))
    block = block.astype(float).where(lambda b: b.abs() < 1e100)
    low, high = block.min(), block.max()
    for name in names:
        rest = block.columns != name
        if len(table) > 4 and (low[name] > high[rest].median() or high[name] < low[rest].median()):
            raise refuse(name, f"its values run from {low[name]:g} to {high[name]:g}")
    if strict and 2 < len(names) <= 100 and len(table) >= 8:
        links = block.corr().to_numpy(copy=True)
        np.fill_diagonal(links, 0)
        best = np.nan_to_num(links).max(axis=1)
        if best.min() < 0.5 * best.max() and best.max() > 0.7:
            raise refuse(names[int(best.argmin())], "it hardly rises and falls with them")
