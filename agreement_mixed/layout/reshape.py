"""From a table and a reading of it to one reading a row."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.errors import DataError
from agreement_mixed.io.names import fold
from agreement_mixed.io.remarks import Remarks, shown
from agreement_mixed.io.vocabulary import sense_of
from agreement_mixed.layout.evidence import joint, order_within
from agreement_mixed.layout.fields import as_floats
from agreement_mixed.layout.headers import split_unit
from agreement_mixed.layout.reading import AGAIN, Reading
from agreement_mixed.layout.request import Role
from agreement_mixed.study.columns import encode, row_name


class Long(NamedTuple):
    """A table with one reading a row, and the columns that have each role."""

    data: pd.DataFrame
    value: str
    roles: list[tuple[str, Role]]
    units: pd.Series | None = None
    """Each reading's unit, or an empty text."""

    def named(self, role: Role) -> list[str]:
        """The columns with this role."""
        return [name for name, held in self.roles if held == role]


def free_name(name: str, taken: Collection[str]) -> str:
    """The name, with underscores added until it is no other column's."""
    return free_name(f"{name}_", taken) if name in taken else name


def unit_of(table: pd.DataFrame, name: str) -> str:
    """The unit that a column's cells carried, or that its header names."""
    return str(table.attrs.get("units", {}).get(name) or split_unit(name)[1] or "")


def lengthen(
    table: pd.DataFrame, reading: Reading, observer: str, value: str, notes: Remarks
) -> Long:
    """Stack the columns of readings. Nothing is averaged, and empty cells stay."""
    roles = [(name, role) for name, role in reading.roles if name in table]
    roles += [(reading.subject, "subject")] if reading.subject else []
    if not reading.parts:
        return Long(table, reading.columns[0], roles)
    used, size = list(reading.columns), len(table)
    rows = np.repeat(np.arange(size), len(used))
    carried = {name: table[name].array.take(rows) for name in table if name not in used}
    new: dict[Role, list[tuple[str, Any]]] = {}

    def add(role: Role, name: str, values: Any) -> None:
        name = free_name(name, [*carried, value, *(name for name, _ in roles)])
        new.setdefault(role, []).append((name, values))
        roles.append((name, role))

    numbers = np.ones(len(used), int)
    for part, role in reading.parts:
        if role == "replicate":
            own = np.array(part.numbers) + (0 in part.numbers)
            numbers = own + (numbers - 1) * own.max()
            continue
        counted = role == "condition" or part.stem == ()
        name = {"observer": observer, "condition": part.name}.get(role, role)
        labels = pd.Series(part.values if counted else part.labels)
        add(role, name, labels.array.take(np.tile(np.arange(len(used)), size)))
    if "subject" not in dict(roles).values() and not reading.nested:
        usable = table.index.is_unique and table.index.nlevels == 1
        add("subject", "subject", np.asarray(table.index if usable else np.arange(size) + 1)[rows])
    earlier = _earlier_rows(table, reading, notes)
    if (again := dict(reading.roles).get(AGAIN)) in ("pairing", "condition") and AGAIN not in table:
        add(again, AGAIN, earlier[rows] + 1)
        earlier = np.zeros_like(earlier)
    if earlier.any() or "replicate" in (role for _, role in reading.parts):
        add("replicate", AGAIN, (earlier[:, None] * numbers.max() + numbers).ravel())
    columns: dict[str, Any] = {}
    for role in ("subject", "side", "quantity", "observer", "condition", "pairing", "replicate"):
        columns |= {
            n: carried[n] for n, held in roles if held == role != "replicate" and n in carried
        }
        columns |= dict(new.get(role, ()))
    value = free_name(value, carried)
    columns |= carried | {value: _stacked(table[used], notes).array}
    data = pd.DataFrame(columns).set_axis(table.index.take(rows))
    units = pd.Categorical([unit_of(table, name) for name in used])
    return Long(data, value, roles, pd.Series(units.take(np.tile(np.arange(len(used)), size))))


def _earlier_rows(table: pd.DataFrame, reading: Reading, notes: Remarks) -> np.ndarray:
    """How many earlier rows each row repeats, in all that labels it."""
    keys = [name for name, _ in reading.roles if name in table]
    keys += [name for name in (reading.subject, *reading.nested) if name and name in table]
    if not keys or not (reading.subject or reading.nested or reading.parts[0][1] == "subject"):
        return np.zeros(len(table), int)
    codes = [encode(table[name])[0] for name in keys]
    cells = table[list(reading.columns)].notna().to_numpy() & (codes[-1] >= 0)[:, None]
    key, filled = joint(*codes), cells.any(axis=1)
    if all(np.bincount(key[column]).max(initial=0) < 2 for column in cells.T):
        return np.zeros(len(table), int)
    earlier = order_within(joint(key, filled.astype(int))) * filled
    if 0 < 4 * np.count_nonzero(earlier) <= len(table) and sense_of(keys[-1]) != "occasion":
        again = int(earlier.astype(bool).argmax())
        notes.doubt(
            "repeated_rows",
            f"In {keys[-1]!r}, {shown(table[keys[-1]].iloc[again])} comes again in "
            f"{row_name(table.index, again)}. Such rows were read as replicates; check that "
            "nothing was entered twice.",
        )
    return earlier


def _stacked(block: pd.DataFrame, notes: Remarks) -> pd.Series:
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
    values = as_floats(tuple(map(str, labels)))[codes]
    if 2 * np.count_nonzero(~np.isnan(values)) > np.count_nonzero(codes >= 0):
        if len(bad := np.flatnonzero((codes >= 0) & np.isnan(values))):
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
            "merged_labels",
            f"The columns spell some readings differently. Read {listing(changed)} as "
            f"{listing(spelling[fold(label)] for label in changed)}.",
        )
    merged = np.array([*(spelling[fold(label)] for label in labels), np.nan], object)
    return pd.Series(merged[codes]).infer_objects()


def one_unit(units: Collection[str]) -> str | None:
    """The unit of readings that are to be compared."""
    named = {fold(unit).replace(" ", ""): unit for unit in units if unit}
    if len(named) > 1:
        raise DataError(
            f"The readings are in different units, {listing(sorted(named.values()))}. Convert "
            "them to one unit.",
            code="mixed_units",
        )
    return next(iter(named.values()), None)
