"""Arrays, tables, notes and the package's dataclasses as Python's built-in types, and back."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import errors
from agreement_mixed.notes import InPython, Note, Option

_KIND = "__kind__"


@dataclasses.dataclass(frozen=True)
class Fields:
    """An object of the package without its class: the class's name, and values by name."""

    name: str
    values: dict[str, Any]


def is_ours(kind: type) -> bool:
    """Whether the package defines this class."""
    return kind.__module__.partition(".")[0] == "agreement_mixed"


def encode(value: Any, take_apart: Callable[[Any], Fields]) -> Any:
    """Built-in types only, but for the user's own objects, which are left for pickle."""

    def tagged(kind: str, *items: Any) -> dict[str, Any]:
        return {_KIND: kind, "items": [walk(item) for item in items]}

    def walk(value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str, bytes):
            return value
        if value is ...:
            return tagged("ellipsis")
        if isinstance(value, Note):
            category = getattr(value.category, "__name__", None)
            return tagged("note", value.code, value.parts, category, value.minor, value.facts)
        if isinstance(value, Option | InPython):
            return tagged(type(value).__name__.lower(), *vars(value).values())
        if is_ours(type(value)):
            fields = value if isinstance(value, Fields) else take_apart(value)
            return tagged("fields", fields.name, fields.values)
        if type(value) in (list, tuple):
            return type(value)(map(walk, value))
        if isinstance(value, Mapping):
            return tagged("dict", list(value), list(value.values()))
        if isinstance(value, np.number | np.bool_ | np.str_):
            return value.item()
        if isinstance(value, np.ndarray):
            content = value.ravel().tolist() if value.dtype == object else value.tobytes()
            return tagged("array", value.dtype.str, value.shape, content)
        if isinstance(value, pd.DataFrame):
            return tagged("table", [_values(c) for _, c in value.items()], *value.axes)
        if isinstance(value, pd.Series):
            return tagged("series", _values(value), value.index, value.name)
        if isinstance(value, pd.MultiIndex):
            return tagged("levels", [value.get_level_values(i) for i in range(value.nlevels)])
        if isinstance(value, pd.RangeIndex):
            return tagged("range", value.start, value.stop, value.step, value.name)
        if isinstance(value, pd.Index):
            return tagged("index", _values(value), value.name)
        if isinstance(value, pd.Categorical):
            return tagged("categorical", value.codes, value.categories, value.ordered)
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return tagged("extension", value.to_numpy(object, na_value=None), str(value.dtype))
        return value

    return walk(value)


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def decode(value: Any) -> Any:
    """Undo `encode`. The package's objects stay as `Fields`."""
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if type(value) is dict:
        return _BUILDERS[value[_KIND]](*decode(value["items"]))
    return value


def _note(code: str, parts: Any, category: str | None, minor: bool, facts: Any) -> Note:
    warning = None if category is None else getattr(errors, category, errors.AgreementWarning)
    return Note(code, *parts, category=warning, minor=minor, facts=facts)


def _array(dtype: str, shape: tuple[int, ...], content: Any) -> Any:
    if isinstance(content, bytes):
        return np.frombuffer(content, dtype).reshape(shape).copy()
    return np.fromiter(content, object, len(content)).reshape(shape)


def _series(values: Any, index: Any = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _table(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(_series, columns))), range(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _extension(values: Any, dtype: str) -> Any:
    try:
        return pd.Series(values, dtype=dtype).array
    except (TypeError, ImportError):
        # This pandas has no such type, or lacks the library that holds it.
        return values


_BUILDERS: dict[str, Callable[..., Any]] = {
    "ellipsis": lambda: ...,
    "note": _note,
    "option": Option,
    "inpython": InPython,
    "fields": Fields,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "array": _array,
    "table": _table,
    "series": _series,
    "levels": pd.MultiIndex.from_arrays,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "extension": _extension,
}
