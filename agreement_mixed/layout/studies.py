"""From a long table with its roles to the studies that it holds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed.errors import DataError
from agreement_mixed.io.names import find_column
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import is_date, sense_of
from agreement_mixed.layout.evidence import joint, order_within, variety
from agreement_mixed.layout.factors import MOST_CONDITIONS
from agreement_mixed.layout.outcome import Arranged
from agreement_mixed.layout.request import Request
from agreement_mixed.layout.reshape import Long, free_name, one_unit, unit_of
from agreement_mixed.study import quote
from agreement_mixed.study.columns import encode, row_name

_MOST_QUANTITIES = 100


def agreement(long: Long, request: Request, notes: Remarks) -> Arranged:
    """The whole table as one comparison of observers."""
    data, (observer,) = long.data, long.named("observer")
    line = [*long.named("cluster"), *long.named("subject"), *long.named("side")]
    occasions: list[str | None] = []
    for name, given in (
        (long.named("condition"), request.condition),
        (long.named("pairing"), request.paired_by),
    ):
        found = find_column(given, data.columns) if given else next(iter(name), None)
        if found is not None:
            data, found = _numbered_dates(data, long, found, line, notes)
        occasions.append(found)
    formula = f"{quote(long.value)} ~ {quote(observer)} | {'/'.join(map(quote, line))}"
    return Arranged(data, formula, condition=occasions[0], paired_by=occasions[1])


def _numbered_dates(
    data: pd.DataFrame, long: Long, name: str, line: list[str], notes: Remarks
) -> tuple[pd.DataFrame, str]:
    """Dates as first, second and so on, if they are too many for conditions or pair nothing."""
    codes, labels = encode(data[name])
    if not labels or not is_date(labels[0]):
        return data, name
    apart = [*line, *long.named("quantity")]
    who, observer = (
        joint(*(encode(data[n])[0] for n in ns)) for ns in (apart, long.named("observer"))
    )
    paired = np.mean(variety(joint(who, codes), observer) > 1) > 0.4
    if paired and (name in long.named("pairing") or len(labels) <= MOST_CONDITIONS):
        return data, name
    texts = pd.Series(list(map(str, labels)))
    first = pd.to_numeric(texts.str.extract(r"^(\d\d?)[-/.]")[0])
    second = pd.to_numeric(texts.str.extract(r"^\d\d?[-/.](\d\d?)")[0])
    dayfirst = bool(first.notna().any() and not (second > 12).any())
    dates = pd.to_datetime(texts, format="mixed", dayfirst=dayfirst, errors="coerce", utc=True)
    when = np.append(dates.rank(), np.nan)[codes]
    order = order_within(who if paired else joint(who, observer), when) + 1
    visit = free_name("occasion", data.columns)
    whose = "subject's" if paired else "observer's"
    notes.tell("numbered_dates", f"In {visit!r}, each {whose} dates in {name!r} count from 1.")
    return data.assign(**{visit: np.where(np.isnan(when), np.nan, order)}), visit


def each_apart(whole: Arranged, long: Long, notes: Remarks) -> tuple[Arranged, ...]:
    """A study for each quantity. A precision study keeps its samples together."""
    by, data = long.named("quantity"), whole.data
    if whole.design == "precision" and by:
        whole = replace(whole, by=by.pop())
    units = long.units
    if units is None:
        named = [name for name in data if sense_of(name) == "unit"]
        units = data[named[0]] if len(named) == 1 and data[named[0]].dtype.kind == "O" else None
    usual = unit_of(data, long.value) if long.value in data else ""

    def study(rows: np.ndarray | None, name: str | None) -> Arranged:
        held = [] if units is None else (units if rows is None else units[rows]).dropna().unique()
        unit = None if whole.by else one_unit(list(map(str, held)))
        part = data if rows is None else data[rows]
        return replace(whole, data=part, name=name, unit=unit or usual or None)

    if not by:
        return (study(None, None),)
    blank = data[by].isna().any(axis=1).to_numpy()
    group = pd.factorize(joint(*(encode(data[name])[0] for name in by)))[0]
    if group.max() >= _MOST_QUANTITIES:
        raise DataError(f"{listing(by)} would part the table into {group.max() + 1:,} studies.")
    read = data[long.value].notna().to_numpy()
    if (lost := blank & read).any():
        notes.doubt(
            "unlabelled_rows",
            f"Left out {counted(int(lost.sum()), 'reading')} with no {listing(by)}, starting at "
            f"{row_name(data.index, int(lost.argmax()))}.",
        )
    found = []
    for code in np.unique(group[read & ~blank]):
        rows = group == code
        name = ", ".join(str(data[column].iloc[int(rows.argmax())]) for column in by)
        if all(data[column][rows & read].nunique() > 1 for column in long.named("observer")):
            found.append(study(rows, name))
        else:
            notes.doubt("one_observer", f"Left out {name!r}, which only one observer read.")
    if not found:
        raise DataError(f"No value of {listing(by)} was read by two observers.")
    return tuple(found)
