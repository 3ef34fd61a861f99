"""Bounds that a user sets on the difference: clinically acceptable ones, and those for shares."""

from collections.abc import Mapping, Set
from typing import Any

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.classical.paired.differences import Scale
from agreement_mixed.errors import OptionError
from agreement_mixed.inference.estimate import Verdict, judge
from agreement_mixed.notes import Option


def read_bounds(name: str, value: Any, scale: Scale) -> tuple[float, float]:
    """A pair (low, high) on the reported scale, from a pair or from one symmetric bound."""
    ratios = scale in ("log", "ratio")
    if pd.api.types.is_list_like(value) and not isinstance(value, Set | Mapping):
        pair = [_checks.number(name, item) for item in value]
        if len(pair) != 2 or pair[0] >= pair[1] or (ratios and not 0 < pair[0] <= 1 <= pair[1]):
            example = "ratios on either side of 1, such as (0.8, 1.25)" if ratios else "(-5, 10)"
            raise OptionError(
                Option(name), f" must be one bound or a pair, as in {example}; it is {value!r}."
            )
        return pair[0], pair[1]
    bound = _checks.positive(name, value)
    if ratios and bound <= 1:
        raise OptionError(
            f"On the {scale} scale, ",
            Option(name),
            f" is a ratio above 1, such as 1.12 for 12%, not {value!r}.",
        )
    return (1 / bound if ratios else -bound), bound


def read_several(name: str, values: Any, scale: Scale) -> tuple[tuple[float, float], ...]:
    """One bound or a list of them; an item may itself be a pair."""
    items = list(values) if pd.api.types.is_list_like(values) else [values]
    if not items:
        raise OptionError("Give at least one bound, as in ", Option(name, [5, 10, 15]), ".")
    return tuple(read_bounds(name, item, scale) for item in items)


def judge_limits(limits: pd.DataFrame, low: float, high: float) -> Verdict:
    """The verdict on a table of limits by magnitude. The worst of them decides."""
    lower, upper = (
        limits[[f"{name}_conf_low", f"{name}_conf_high"]].to_numpy() for name in ("lower", "upper")
    )
    verdicts = {judge(a, b, low) for a, b in lower}
    verdicts |= {judge(a, b, high, higher_is_better=False) for a, b in upper}
    return worst(verdicts)


def worst(verdicts: set[Verdict]) -> Verdict:
    """The verdict on several things that must all hold."""
    if "ruled out" in verdicts:
        return "ruled out"
    return "shown" if verdicts == {"shown"} else "not shown"
