"""Disagreement functions: how far apart two readings are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.estimators.options import DisagreementOption
from agreement_mixed.notes import Option
from agreement_mixed.study import Study
from agreement_mixed.study.columns import plain

Disagreement = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Winsorized:
    """The squared difference, capped at ``bound**2``."""

    bound: float

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return np.minimum(np.abs(x - y), self.bound) ** 2

    def __str__(self) -> str:
        return f"squared difference winsorized at {self.bound:g}"


def winsorized(a: float) -> Winsorized:
    """The disagreement min((x − y)², a²), which keeps an outlier from ruling the result.

    Parameters
    ----------
    a : float
        The difference, in the readings' units, beyond which all count alike.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer | subject", bp, observers=["J", "S"],
    ...              method="nonparametric", disagreement=am.winsorized(20))
    >>> round(fit.cia(ci=None).estimate, 3)
    0.393
    """
    return Winsorized(_checks.positive("a", a))


@dataclass(frozen=True)
class Beyond:
    """1 where two readings differ by more than `limit`."""

    limit: float

    def __call__(self, x: Floats, y: Floats) -> Any:
        # 1.3 − 1.1 exceeds 0.2 in binary arithmetic, but not on the page.
        return np.abs(x - y) > self.limit + 4e-16 * (np.abs(x) + np.abs(y) + self.limit)


def _squared(x: Floats, y: Floats) -> Floats:
    return (x - y) ** 2


def _absolute(x: Floats, y: Floats) -> Floats:
    return np.abs(x - y)


def _relative(x: Floats, y: Floats) -> Floats:
    return np.abs(x - y) / x


_NAMED: dict[str, Disagreement] = {
    "squared": _squared,
    "absolute": _absolute,
    "relative": _relative,
    "mismatch": np.not_equal,
}


def describe(option: DisagreementOption) -> str:
    """The disagreement in a few words."""
    if isinstance(option, str):
        return option if option == "mismatch" else f"{option} difference"
    return str(option) if isinstance(option, Winsorized) else "the user's disagreement function"


def resolve(option: DisagreementOption, study: Study, readings: Any) -> Disagreement:
    """The function that an option stands for, if these readings suit it."""
    if option == "relative" and readings.min() <= 0:
        position = int(readings.argmin())
        raise DataError(
            Option("disagreement", "relative"),
            f" divides by the readings, but {study.formula.response.label} is "
            f"{readings[position]:g} in {study.row(position)}. Use 'absolute' or 'squared'.",
        )
    return _NAMED[option] if isinstance(option, str) else option


def measure(function: Disagreement, x: Any, y: Any) -> Floats:
    """Apply a disagreement function to two arrays, and check what it gives."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(x, y), float)
    except Exception as error:
        raise OptionError(
            f"The disagreement function failed on two arrays of readings: {error!r}. It must take "
            "two NumPy arrays and return one number for each pair, as np.abs(x - y) does."
        ) from error
    if values.shape != x.shape:
        raise OptionError(
            f"The disagreement function must return one number for each pair of readings; "
            f"for {len(x):,} pairs it returned the shape {values.shape}."
        )
    if len(bad := np.flatnonzero(~((values >= 0) & (values < np.inf)))):
        raise OptionError(
            f"A disagreement must be finite and not negative, but it is {values[bad[0]]:g} for "
            f"the readings {plain(x[bad[0]])!r} and {plain(y[bad[0]])!r}."
        )
    return values
