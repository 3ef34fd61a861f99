"""Settings as text, to seed a scenario and to tell whether a checkpoint belongs to a run.

Users' seeds and files rest on this text. It holds the names of the built-in scenarios, of
`Estimator` and `Statistic`, and of their fields: none of them may be renamed or given a new field.
"""

import dataclasses
import hashlib
import inspect
import pickle
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, ModuleType
from typing import Any

import joblib
import numpy as np

from agreement_mixed.errors import OptionError


def digest(text: str) -> str:
    """32 hexadecimal digits."""
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()[:32]


def entropy(scenario: Any, seed: int, *, qualified: bool = False) -> tuple[int, int]:
    """What a scenario's random streams are spawned from."""
    return seed, int(digest(describe(scenario, code=False, qualified=qualified)), 16)


def describe(value: Any, *, code: bool, qualified: bool = False, seen: tuple[int, ...] = ()) -> str:
    """The same text for the same settings, in any process.

    With `code`, the user's functions and classes are described by their instructions and by the
    values and functions of their own module that they use. Without it, by their names alone.
    The names are bare, wherever they are defined, unless `qualified` as in version 0.1.0.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str | bytes | range):
        return repr(value)
    if id(value) in seen:
        return "..."
    inner = partial(describe, code=code, qualified=qualified, seen=(*seen, id(value)))
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{inner(k)}: {inner(v)}" for k, v in value.items())) + "}"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(inner, value))) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(inner, value)) + "]"
    if isinstance(value, np.ndarray):
        return inner(value.tolist())
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, CodeType):
        return inner([value.co_code, value.co_consts, value.co_names])
    if inspect.isfunction(value) or inspect.isclass(value):
        ours = str(value.__module__).partition(".")[0] == "agreement_mixed"
        name = value.__qualname__ if qualified else value.__name__
        return name + (digest(inner(_parts(value))) if code and not ours else "")
    if dataclasses.is_dataclass(value):
        settings = {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
        return inner(type(value)) + inner(settings)
    if not code:
        return inner(type(value))
    try:
        return inner(type(value)) + str(joblib.hash(value))
    except (pickle.PicklingError, TypeError, AttributeError):
        raise OptionError(
            f"A checkpoint cannot tell whether the {type(value).__name__} that a scenario or an "
            "estimator uses has changed. Pass plain values instead, or leave out checkpoint=."
        ) from None


def _parts(item: Any) -> list[Any]:
    if inspect.isclass(item):
        members = [
            (name, getattr(member, "fget", getattr(member, "__func__", member)))
            for base in item.__mro__
            if base.__module__ == item.__module__
            for name, member in vars(base).items()
            if name in ("__call__", "__post_init__") or not name.startswith(("__", "_abc"))
        ]
        plain = bool | int | float | str | tuple | list | dict
        return [(n, m) for n, m in members if inspect.isfunction(m) or isinstance(m, plain)]
    used = {n: item.__globals__[n] for n in _names(item.__code__) if n in item.__globals__}
    for name, value in used.items():
        named = callable(value) and hasattr(value, "__qualname__")
        if named and getattr(value, "__module__", None) != item.__module__:
            used[name] = value.__qualname__
    cells = [cell.cell_contents for cell in item.__closure__ or ()]
    return [item.__code__, item.__defaults__, item.__kwdefaults__, cells, used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
