"""Validation of options, and the wording that messages share."""

import difflib
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np

from agreement_mixed._typing import Seed
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Option, Part

DEFAULT_SEED = 1999


def listing(items: Iterable[Any], most: int = 12) -> str:
    """``'a', 'b' and 'c'``, cut short after `most` items."""
    words = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """``1 row``, ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: Any, known: Iterable[Any]) -> str:
    """`` Did you mean 'x'?`` for the nearest known word, or nothing."""
    folded = {str(item).casefold().strip(): item for item in known}
    near = difflib.get_close_matches(str(word).casefold().strip(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def known_options(given: Iterable[Any], known: Iterable[str], owner: str = "This call") -> None:
    """Refuse any name that is not a known option of `owner`, such as ``"The 'forest' plot"``."""
    names = list(known)
    for name in given:
        if name not in names:
            takes = f"Its options are {listing(names, 30)}." if names else "It takes none."
            raise OptionError(
                f"{owner} has no option {name!r}.{suggestion(name, names)} {takes}",
                code="unknown_option",
            )


def choice(name: str, value: Any, allowed: Sequence[Any], *context: Part) -> None:
    """Refuse a value that is not one of those allowed. Any `context` leads the message."""
    if not any(isinstance(value, type(item)) and value == item for item in allowed):
        hint = suggestion(value, allowed) if isinstance(value, str) else ""
        raise OptionError(
            *context, Option(name, value), f" is not one of {listing(allowed)}.{hint}"
        )


def flag(name: str, value: Any) -> bool:
    """A true or false option. The string ``"False"`` is not taken as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(Option(name), f" must be True or False, not {value!r}.")
    return bool(value)


def number(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(Option(name), f" must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if number(name, value) <= 0:
        raise OptionError(Option(name), f" must be above zero, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise OptionError(
            Option(name), f" must lie between 0 and 1, such as 0.95; it is {value!r}."
        )
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(
            Option(name), f" must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def workers(value: Any) -> int:
    """joblib's ``n_jobs``."""
    if value is None:
        return 1
    if isinstance(value, bool) or not isinstance(value, Integral) or value == 0:
        raise OptionError(
            Option("n_jobs"), f" must be a number of workers, or -1 for all; it is {value!r}."
        )
    return int(value)


def seed(rng: Seed) -> int:
    """The integer from which all of a task's random streams are spawned.

    None stands for the default seed, so that a rerun prints the same numbers. Whatever else SciPy
    takes as ``rng`` is accepted, and anything that has a state is advanced by one draw.
    """
    if rng is None:
        return DEFAULT_SEED
    source: Any = rng
    if isinstance(rng, np.random.RandomState) or source is np.random:
        return int(source.randint(2**63, dtype=np.int64))
    if isinstance(rng, Integral):
        if not isinstance(rng, bool) and int(rng) >= 0:
            return int(rng)
    elif not isinstance(rng, str):
        with suppress(TypeError, ValueError):
            return int(np.random.default_rng(source).integers(2**63))
    raise OptionError(
        Option("rng"), f" must be a seed of 0 or more, or a NumPy Generator, not {rng!r}."
    )
