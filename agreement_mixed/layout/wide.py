"""`to_long`: from a column per observer or replicate to one reading a row."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._checks import counted, listing
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.names import find_column, fold, role_of
from agreement_mixed.io.notes import Notes, shown
from agreement_mixed.layout.wide_columns import (
    find_sources,
    find_subject,
    number_share,
    row_observer,
)
from agreement_mixed.layout.wide_headers import Source, as_conditions, read_headers
from agreement_mixed.study.columns import encode, row_name


def to_long(
    wide: pd.DataFrame,
    *,
    subject: str | None = None,
    columns: Iterable[str] | Mapping[str, str | Iterable[str]] | None = None,
    numbered: Literal["replicates", "observers"] | None = None,
    keep: str | Iterable[str] = (),
    observer: str = "observer",
    value: str = "value",
) -> pd.DataFrame:
    """Turn a table with a column per observer, or per replicate, into one reading a row.

    ``J1, J2, S1, S2`` (or ``J_1``, ``J.1``, ``J 1``) are two replicates by each of J and S.
    ``J, S`` and ``rater1, rater2`` are two observers. A subject on several rows has a replicate
    on each. Beside a column of observers, ``trial1, trial2`` are that row's replicates.
    ``J_visit1, J_visit2, S_visit1, S_visit2`` are not replicates: they give a column ``visit``.
    Nothing is averaged, and empty cells stay as missing readings.

    Parameters
    ----------
    wide : DataFrame
    subject : str, optional
        The column that names the subjects. By default it is found by its header; if there is
        none, each row is a subject, in a new column ``subject``.
    columns : list of str, or dict, optional
        The columns of readings, or each observer's columns: ``{"J": ["first", "second"]}``.
        Needed when the headers and values leave it unclear. Other columns are carried along.
    numbered : {"replicates", "observers"}, optional
        What the number at the end of a header counts.
    keep : str or list of str
        Columns that are not readings but tell a subject's rows apart, such as the visit.
    observer, value : str
        Names for the new columns.

    Returns
    -------
    DataFrame
        The subject, `observer`, ``replicate`` (if there are any), the other columns and `value`.
        Each reading keeps its row's index. ``attrs["notes"]`` says how the columns were read.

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
    if not isinstance(wide, pd.DataFrame):
        raise DataError(
            f"to_long takes a pandas DataFrame, not a {type(wide).__name__}. To open a file, "
            "use am.read(path)."
        )
    if numbered is not None:
        _checks.choice("numbered", numbered, ["replicates", "observers"])
    if not isinstance(observer, str) or not isinstance(value, str):
        raise OptionError("observer= and value= are the names of the new columns, as text.")
    table = _with_plain_header(wide)
    notes = Notes(list(wide.attrs.get("notes", ())))
    named = _named_columns(columns, list(table.columns))
    if subject is None and table.index.name and role_of(table.index.name) == "subject":
        subject = None if table.index.name in table else str(table.index.name)
        table = table if subject is None else table.assign(**{subject: table.index})
        table = table.rename_axis(None)
    subject = find_subject(table, named) if subject is None else find_column(subject, table.columns)
    kept = [name for name in _several(keep, list(table.columns)) if name != subject]
    by_row = None if numbered == "observers" else row_observer(table, named)
    if by_row is not None:
        kept.append(by_row[0])
        sources = read_headers(by_row[1], "replicates")
        sources = as_conditions(sources) if numbered is None else sources
    else:
        sources = find_sources(table.drop(columns=kept), subject, named, numbered, notes)
    used = [source.column for source in sources]
    if both := [name for name in (subject, *kept) if name in used]:
        raise OptionError(f"{both[0]!r} cannot be a column of readings and label the rows too.")
    if empty := [name for name in table if name not in used and table[name].isna().all()]:
        notes.tell(f"There are no values in {listing(empty)}.")
    readings = _readings(table[used], notes)
    units = {wide.attrs.get("units", {}).get(name) for name in used} - {None}
    if len({fold(unit) for unit in units}) > 1:
        raise DataError(
            f"The columns {listing(used)} are in different units, {listing(sorted(units))}. "
            "Convert them to one unit."
        )

    rows = np.repeat(np.arange(len(table)), len(used))
    carried = {name: table[name].array.take(rows) for name in table if name not in used}
    if subject is None:
        notes.tell("No column names the subjects, so each row is one subject.")
        first = ("subject", np.asarray(_row_labels(table))[rows])
    else:
        first = (subject, carried.pop(subject))
    observers = np.array([source.observer for source in sources], object)
    if by_row is None:
        new = [first, (observer, pd.Series(np.tile(observers, len(table))).array)]
    else:
        new = [first, (observer, carried.pop(by_row[0]))]
    if conditions := [source.condition for source in sources if source.condition]:
        new.append((conditions[0][0], np.tile([number for _, number in conditions], len(table))))
    replicate = _replicates(table, subject, kept, sources, notes)
    if replicate is not None:
        new.append(("replicate", replicate))
    parts = [*new, *carried.items(), (value, readings.array)]
    names = [name for name, _ in parts]
    if clash := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise DataError(
            f"The long table would have two columns called {clash[0]!r}. If this table already "
            "has one reading a row, use it as it is; otherwise rename that column."
        )
    long = pd.DataFrame(dict(parts)).set_axis(table.index.take(rows))
    notes.tell(_description(sources, by_row[0] if by_row else None))
    long.attrs = {
        "notes": tuple(notes.texts),
        "units": {value: units.pop()} if units else {},
    }
    return long


def _with_plain_header(wide: pd.DataFrame) -> pd.DataFrame:
    names = [
        " ".join(str(part) for part in (name if isinstance(name, tuple) else [name])).strip()
        for name in wide.columns
    ]
    if wide.empty:
        raise DataError("The table is empty.")
    if len(set(names)) < len(names):
        raise DataError(f"Some columns share a name: {listing(names)}. Rename them.")
    table = wide.set_axis(names, axis=1)
    table.attrs = {}
    return table


def _several(names: Any, header: list[str]) -> list[str]:
    items = list(names) if pd.api.types.is_list_like(names) else [names]
    return [find_column(item, header) for item in items]


def _named_columns(columns: Any, header: list[str]) -> dict[str, str | None] | None:
    """Each column that the user named, with its observer if that was given too."""
    if columns is None:
        return None
    pairs: list[tuple[str, str | None]]
    if isinstance(columns, Mapping):
        pairs = [
            (name, str(key)) for key, names in columns.items() for name in _several(names, header)
        ]
    else:
        pairs = [(name, None) for name in _several(columns, header)]
    if len(dict(pairs)) < max(len(pairs), 2):
        raise OptionError(f"columns= must name two or more columns, each once; it is {columns!r}.")
    return dict(pairs)


def _row_labels(table: pd.DataFrame) -> Any:
    usable = table.index.is_unique and table.index.nlevels == 1
    return table.index if usable else np.arange(1, len(table) + 1)


def _readings(block: pd.DataFrame, notes: Notes) -> pd.Series:
    """The block's cells, row by row. Text among numbers is named here, by its own column."""
    dtypes = list(block.dtypes)
    if all(dtype.kind in "iuf" for dtype in dtypes):
        whole = all(dtype.kind in "iu" for dtype in dtypes) and not block.isna().any(axis=None)
        cells = block.to_numpy(np.int64) if whole else block.to_numpy(float, na_value=np.nan)
        return pd.Series(cells.ravel())
    stacked = pd.Series(block.astype(object).to_numpy().ravel(), name="readings")
    if all(isinstance(dtype, pd.CategoricalDtype) and dtype == dtypes[0] for dtype in dtypes):
        return stacked.astype(dtypes[0])
    codes, labels = encode(stacked)
    if number_share(stacked) > 0.5:
        numbers = pd.to_numeric(pd.Series([*map(str, labels), "nan"]), errors="coerce")
        values = numbers.to_numpy(float)[codes]
        bad = np.flatnonzero((codes >= 0) & ~np.isfinite(values))
        if len(bad):
            row, place = divmod(int(bad[0]), block.shape[1])
            raise DataError(
                f"Column {block.columns[place]!r} holds {shown(stacked[bad[0]])} in "
                f"{row_name(block.index, row)}, which is not a usable number. Correct it, or "
                "leave the cell empty if the value is missing."
            )
        return pd.Series(values)
    spelling: dict[str, Any] = {}
    for code in np.argsort(-np.bincount(codes[codes >= 0], minlength=len(labels)), kind="stable"):
        spelling.setdefault(fold(labels[code]), labels[code])
    if changed := [label for label in labels if spelling[fold(label)] != label]:
        notes.doubt(
            f"The columns spell some readings differently. Read {listing(changed)} as "
            f"{listing(spelling[fold(label)] for label in changed)}."
        )
    merged = np.array([*(spelling[fold(label)] for label in labels), np.nan], object)
    return pd.Series(merged[codes]).infer_objects()


def _replicates(
    table: pd.DataFrame, subject: str | None, kept: list[str], sources: list[Source], notes: Notes
) -> Any:
    """Each reading's replicate number, or None if there is nothing to number."""
    numbers = np.array([source.replicate for source in sources])
    roles = {name: role_of(name) for name in table if name not in [s.column for s in sources]}
    earlier = np.zeros(len(table), int)
    if subject is not None and "replicate" not in roles.values():
        keys = [subject, *kept, *(name for name, role in roles.items() if role == "condition")]
        codes = pd.DataFrame({key: encode(table[key])[0] for key in keys})
        earlier = (
            codes.groupby(list(codes)).cumcount().to_numpy() * (codes[subject] >= 0).to_numpy()
        )
        if earlier.any():
            again = int(earlier.astype(bool).argmax())
            tell = notes.tell if 4 * np.count_nonzero(earlier) > len(table) else notes.doubt
            tell(
                f"In {subject!r}, {shown(table[subject].iloc[again])} comes again in "
                f"{row_name(table.index, again)}. Rows with the same subject were read as "
                "replicates."
            )
    if len({(s.observer, s.condition) for s in sources}) == len(sources) and not earlier.any():
        return None
    return (earlier[:, None] * numbers.max() + numbers).ravel()


def _description(sources: list[Source], by_row: str | None) -> str:
    condition = sources[0].condition
    what = "replicates" if condition is None else f"a reading at each {condition[0]!r}"
    if by_row is not None:
        columns = listing(source.column for source in sources)
        return f"{columns} were read as {what} by the observer in {by_row!r}."
    groups: dict[str, list[str]] = {}
    for source in sources:
        groups.setdefault(source.observer, []).append(source.column)
    if len(groups) == len(sources):
        return f"Each of the columns {listing(s.column for s in sources)} is one observer."
    parts = [f"{name!r} from {listing(names, 4)}" for name, names in groups.items()]
    more = "; and so on" if len(parts) > 6 else ""
    return (
        f"The columns were read as {what} by {counted(len(groups), 'observer')}: "
        f"{'; '.join(parts[:6])}{more}."
    )
