"""Rows whose numbers show that they sum up other rows: a column's mean is no subject."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted
from agreement_mixed._typing import Bools, Floats
from agreement_mixed.io.footer import LONGEST, is_statistic
from agreement_mixed.io.remarks import Remarks, shown
from agreement_mixed.io.vocabulary import hint_of, sense_of

_FEWEST_ABOVE = 5
_SAMPLE = 200
_LONG = 100_000
"""Rows past which a table is a program's export, whose only summary would close it."""
_DESPITE_NAMES, _CERTAIN, _SUSPECT = 0.00011, 0.002, 0.03
"""Bounds on the chance that real readings would match the statistics so well."""


def without_summaries(table: pd.DataFrame, notes: Remarks) -> pd.DataFrame:
    """Drop means, SDs and totals, and warn of closing rows that may be such."""
    labels = [
        name
        for name in table
        if table[name].dtype.kind not in "iuf" or sense_of(name) in ("subject", "part")
    ]
    measures = [name for name in table if name not in labels]
    if not measures or len(table) < 4:
        return table
    drop = np.zeros(len(table), bool)
    for name in labels if len(table) <= _LONG else ():
        drop |= _subtotals(table[name], table[measures])
    kept = np.flatnonzero(~drop)
    drop[kept[_closing(table.iloc[kept] if drop.any() else table, labels, measures, notes) :]] = (
        True
    )
    if not drop.any():
        return table
    notes.doubt(
        "summary_rows",
        f"Skipped {counted(int(drop.sum()), 'row')} holding means, totals or other statistics of "
        f"the data, starting at {_quote(table, int(drop.argmax()))}.",
    )
    table = table[~drop]
    return table.assign(**{name: _narrowed(table[name]) for name in table})


def _floats(table: pd.DataFrame) -> Floats:
    values = table.to_numpy(float, na_value=np.nan)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _quote(table: pd.DataFrame, position: int) -> str:
    cells = ", ".join(str(cell) for cell in table.iloc[position].dropna())
    return f"row {table.index[position]}: {shown(cells)}"


def _narrowed(column: pd.Series) -> Any:
    """Whole numbers again, if only a summary row kept the column from being so."""
    whole = column.astype(str).str.fullmatch(r"(0|-?[1-9]\d{0,14})(\.0)?", na=False).all()
    plain = column.dtype.kind in "fO" and not isinstance(column.dtype, pd.CategoricalDtype)
    return column.astype(float).astype(np.int64) if whole and plain else column


def last_digit(values: Floats) -> Floats:
    """The size of each value's last written digit: 0.1 for 12.5."""
    step = np.full(values.shape, 1e-7)
    for digits in range(6, -1, -1):
        step[np.round(values, digits) == values] = 10.0**-digits
    return step


def _statistics(block: Floats) -> Floats:
    """A row each for the mean, sum, SDs, SE, variance and CV; then median, extremes and count."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # an empty column has no statistics
        mean, sd = np.nanmean(block, axis=0), np.nanstd(block, axis=0, ddof=1)
        n = (~np.isnan(block)).sum(axis=0)
        spreads = [sd, np.nanstd(block, axis=0), sd / n**0.5, sd**2, 100 * sd / mean]
        ranked = [f(block, axis=0) for f in (np.nanmedian, np.nanmin, np.nanmax)]
        return np.array([mean, np.nansum(block, axis=0), *spreads, *ranked, n], float)


def _matches(row: Floats, statistics: Floats, step: Floats) -> Bools:
    """Which statistics the row's filled cells all equal, to their rounding."""
    filled = ~np.isnan(row)
    close = np.abs(statistics - row) <= 0.51 * step
    return np.asarray(close[:, filled].all(axis=1) & filled.any())


def _subtotals(column: pd.Series, measures: pd.DataFrame) -> Bools:
    """Rows anywhere that are labelled as statistics, if the means among them are means."""
    labels = pd.Series(column.dropna().unique() if column.dtype.kind == "O" else [], dtype=str)
    likely = labels[labels.str.contains("^[^0-9]{1,40}$|(?i:mean|total|average)")][:1000].tolist()
    means = [label for label in likely if hint_of(label) == "statistic"]
    if not means:
        return np.zeros(len(column), bool)
    marked = column.isin([*means, *filter(is_statistic, likely)]).to_numpy()
    values, agreed = _floats(measures), []
    for place in np.flatnonzero(column.isin(means))[:LONGEST]:
        above = np.flatnonzero(~marked[:place])
        since = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1]
        blocks = [values[rows] for rows in (since, np.flatnonzero(~marked)) if len(rows) > 1]
        row = values[place]
        agreed.append(
            any(_matches(row, _statistics(b)[[0, 1, 7]], last_digit(row)).any() for b in blocks)
        )
    return marked & (np.mean(agreed) >= 0.8)


def _unnamed(table: pd.DataFrame, labels: list[str]) -> Bools | None:
    """Which closing rows lack the kind of label that earlier rows have; None if those have none."""
    head, tail, found = table[: np.clip(len(table) - LONGEST, 3, _SAMPLE)], table[-LONGEST:], []
    for name in labels:
        if head[name].notna().all():
            ends = [part[name].astype(str).str.contains(r"\d", na=False) for part in (head, tail)]
            worded = pd.Series(
                [is_statistic(x) or hint_of(x) == "statistic" for x in tail[name]], tail.index
            )
            lacking = ~ends[1] if ends[0].all() else worded
            once = ~tail[name].duplicated(keep=False) & ~tail[name].isin(set(head[name]))
            lacking = tail[name].isna() | (lacking & once)
            found.append(lacking.to_numpy(bool))
    return np.any(found, axis=0) if found else None


def _closing(table: pd.DataFrame, labels: list[str], measures: list[str], notes: Remarks) -> int:
    """Where the closing statistics start."""
    size, unnamed = len(table), _unnamed(table, labels)
    named = unnamed is not None and not unnamed[-1]
    if size > _LONG and (named or (unnamed is None and not _ends_remarkably(table[measures]))):
        return size
    values = _floats(table[measures])
    numbers = table.index.to_numpy() if table.index.name == "row" else np.arange(size)
    gaps: Any = np.flatnonzero(np.diff(numbers) > 1) + 1 if numbers.dtype.kind == "i" else []
    gap = gaps[0] if len(gaps) == 1 and gaps[0] >= max(size - 8, _FEWEST_ABOVE) else None
    suspect = None
    for start in range(max(size - 8, min(_FEWEST_ABOVE, size - 1)), size):
        if not (named or unnamed is None or unnamed[start - size :].all()):
            continue
        above, rows = values[:start], values[start:]
        set_off = not named and (unnamed is not None or start == gap)
        chance = _chance(above, rows, whole=not set_off)
        bound = _DESPITE_NAMES if named else 0.1 if set_off else _CERTAIN
        if (set_off or start >= _FEWEST_ABOVE) and chance < bound:
            return start
        if named:
            continue
        # A reading that was changed since the statistics were typed spoils only its own column.
        each = (_chance(above[:, [j]], rows[:, [j]], whole=True) for j in range(len(measures))[:4])
        if _FEWEST_ABOVE <= start < size - 1 and min(each) < _DESPITE_NAMES:
            return start
        worded = unnamed is not None and any(
            isinstance(table[name].iloc[start], str) and sense_of(name) in ("subject", "part")
            for name in labels
        )
        if suspect is None and (worded or start == gap or chance < _SUSPECT):
            suspect = start
    if suspect is not None:
        notes.doubt(
            "possible_summary",
            f"The table ends in rows that may sum up the others, from {_quote(table, suspect)}. "
            "They were read as data; if they are not, delete them.",
        )
    return size


def _chance(above: Floats, rows: Floats, *, whole: bool) -> float:
    """How likely readings are to match statistics as the first of `rows` do, or all of them."""
    statistics, sample = _statistics(above), above[:_SAMPLE]
    if not _matches(rows[0], statistics, last_digit(rows[0])).any():
        return 1.0
    usual = np.where(np.isnan(sample), 1, last_digit(sample)).min(axis=0)
    # Columns that rise and fall together match by chance together.
    apart = pd.DataFrame(np.diff(sample, axis=1, prepend=0)).std().to_numpy()
    spread = np.fmax(np.fmin(statistics[2], apart), 1e-300)
    chance = 1.0
    for row in rows:
        step = np.minimum(last_digit(row), usual) if whole else last_digit(row)
        found, filled = _matches(row, statistics, step), ~np.isnan(row)
        if not found.any():
            return 1.0 if whole else chance
        if found[:7].any():
            outside = (row < statistics[8] - spread) | (row > statistics[9] + spread)
            novel = (outside & (spread > step)) | (step < usual)
            chance *= np.where(novel, 0.01, step / np.maximum(spread, step))[filled].prod()
    return float(chance)


def _ends_remarkably(table: pd.DataFrame) -> bool:
    """A quick look at a long table: whether a closing row is at the means, or far beyond."""
    head, rows = table[:-LONGEST], table[-LONGEST:].to_numpy(float, na_value=np.nan)
    centre, top = (
        np.array([f(head[n]) for n in head], float) for f in (pd.Series.mean, pd.Series.max)
    )
    with np.errstate(all="ignore"):
        near = np.abs(rows - centre) <= 0.51 * last_digit(rows) + 0.001 * (top - centre)
        return bool((near | (rows > 2 * top) | np.isnan(rows)).all(axis=1).any())
