"""Finding, coding and naming the columns and rows of the user's table."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing, suggestion
from agreement_mixed._typing import Bools, Ints, Label
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.notes import Option


def as_table(data: Any) -> pd.DataFrame:
    """A pandas, polars or Arrow table, or a dict of columns, as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    library = type(data).__module__.partition(".")[0]
    try:
        if isinstance(data, dict):
            return pd.DataFrame(data)
        if library == "polars" and hasattr(data, "lazy"):
            return pd.DataFrame({c.name: _from_polars(c) for c in data.lazy().collect()})
        if library == "pyarrow" and hasattr(data, "schema"):
            return pd.DataFrame(getattr(data, "read_all", lambda: data)().to_pandas())
        if hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
            return as_table(import_module("pyarrow").table(data))
    except (ValueError, TypeError, ImportError) as error:
        raise DataError(f"The data cannot be made into a table: {error}.") from None
    raise DataError(
        "The data must be a table (pandas, polars or Arrow) with one reading a row, not a "
        f"{type(data).__name__}. To open a file, use am.read(path)."
    )


def is_table(data: Any) -> bool:
    """Whether `as_table` is the way to read this, rather than as an array or a path."""
    tabular = hasattr(type(data), "columns") or hasattr(type(data), "schema")
    return tabular or isinstance(data, dict)


def _from_polars(column: Any) -> Any:
    # Its own to_pandas() needs pyarrow, and loses the order of an Enum.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_float() or (column.dtype.is_numeric() and not column.dtype.is_integer()):
        return column.cast(float).to_numpy()
    if column.null_count() and (column.dtype.is_integer() or str(column.dtype) == "Boolean"):
        return pd.array(column.to_list())
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def take_columns(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """The named columns, as a new frame with the same index."""
    data = as_table(data)
    header = [str(name) for name in data.columns]
    wanted = list(dict.fromkeys(names))
    for name in wanted:
        if name not in header:
            raise DataError(
                f"There is no column {name!r}.{suggestion(name, header)} "
                f"The columns are {listing(header, 20) or 'none'}."
            )
        if header.count(name) > 1:
            raise DataError(
                f"{header.count(name)} columns are called {name!r}. Rename all but one."
            )
    frame = data.take([header.index(name) for name in wanted], axis=1)
    frame.columns = pd.Index(wanted, dtype=object)
    return frame


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that prints cleanly."""
    return value.item() if isinstance(value, np.generic) else value


def row_name(index: pd.Index, position: int) -> str:
    """``row 7``, by the table's own index."""
    return f"row {plain(index[position])!r}"


def is_blank(column: pd.Series) -> Bools:
    """Which cells are missing, or hold nothing but spaces."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        return np.asarray(column.array.isna())
    return encode(column)[0] < 0


def encode(column: pd.Series) -> tuple[Ints, tuple[Label, ...]]:
    """Codes and labels in sorted or declared order. Blank cells get −1; unused levels go."""
    simple = isinstance(column.dtype, np.dtype) and column.dtype.kind not in "mM"
    values = column.to_numpy() if simple else column.array
    if simple and values.dtype.kind == "i" and len(values):
        low, span = int(values.min()), int(values.max()) - int(values.min()) + 1
        if span <= 4 * len(values):  # Counting needs neither a hash table nor a sort.
            return compact(values.astype(np.intp) - low, range(low, low + span))
    try:
        codes, uniques = pd.factorize(values, sort=True)
    except TypeError:
        try:
            codes, uniques = pd.factorize(values)
        except TypeError:
            raise DataError(
                f"Column {column.name!r} holds lists or the like, not labels."
            ) from None
        order = np.argsort([str(label) for label in uniques])
        codes, uniques = np.append(np.argsort(order), -1)[codes], uniques[order]
    labels = uniques.tolist()
    if uniques.dtype.kind == "f" and all(label.is_integer() for label in labels):
        # One missing label turns a column of integers into floats.
        labels = [int(label) for label in labels]
    elif uniques.dtype.kind not in "iub":
        blank = np.array([isinstance(label, str) and not label.strip() for label in labels], bool)
        if blank.any():
            codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
            labels = [label for label, drop in zip(labels, blank, strict=True) if not drop]
    return codes, tuple(labels)


def compact(codes: Ints, labels: Sequence[Label]) -> tuple[Ints, tuple[Label, ...]]:
    """Renumber codes without the labels that no longer occur."""
    present = np.bincount(codes, minlength=len(labels)) > 0
    if present.all():
        return codes, tuple(labels)
    return (np.cumsum(present) - 1)[codes], tuple(compress(labels, present.tolist()))


def combine(columns: Iterable[Ints], size: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of non-negative codes in sorted order; also give one row of each."""
    key, span = np.zeros(size, np.int64), 1
    for codes in columns:
        levels = int(codes.max(initial=0)) + 1
        # A column that the earlier ones determine adds nothing, and would force a sort.
        if span <= 4 * size < span * levels and determines(key, codes):
            continue
        if span * levels >= 2**62:
            key, span = _rank(key, span)
        key, span = key * levels + codes, span * levels
    key, span = _rank(key, span)
    example = np.empty(span, np.intp)
    example[key] = np.arange(size)
    return key, example


def grouping(frame: pd.DataFrame, columns: Iterable[str]) -> Ints:
    """(N,): a code for each distinct combination of the columns' values, blanks included."""
    return combine((encode(frame[name])[0] + 1 for name in columns), len(frame))[0]


def determines(fine: Ints, coarse: Ints) -> bool:
    """Whether rows that share a non-negative code in `fine` always share one in `coarse`."""
    expected = np.empty(int(fine.max(initial=0)) + 1, coarse.dtype)
    expected[fine] = coarse
    return np.array_equal(expected[fine], coarse)


def _rank(key: Ints, span: int) -> tuple[Any, int]:
    if span <= 4 * len(key):
        rank = np.cumsum(np.bincount(key, minlength=span) > 0)
        return (rank - 1)[key], int(rank[-1])
    distinct, inverse = np.unique(key, return_inverse=True)
    return inverse, len(distinct)


def find_labels(option: str, wanted: Any, labels: Sequence[Label], column: str) -> list[int]:
    """The positions of one label or several. ``1`` and ``"1"`` find the same label."""
    items = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    texts = [str(label) for label in labels]
    positions = []
    for item in map(plain, items):
        if pd.api.types.is_scalar(item) and item is not pd.NA and item in labels:
            positions.append(list(labels).index(item))
        elif str(item) in texts:
            positions.append(texts.index(str(item)))
        else:
            raise OptionError(
                Option(option),
                f" names {item!r}, which is not in column {column!r}."
                f"{suggestion(item, labels)} It holds {listing(labels)}.",
            )
    if not positions or len(set(positions)) < len(positions):
        raise OptionError(Option(option), f" must name each of its labels once; it is {wanted!r}.")
    return positions
