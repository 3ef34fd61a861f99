"""A study that has no observer, ``reading ~ 1 | day/run``, as one that has a single observer."""

import re
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed.study import as_table, quote
from agreement_mixed.study.columns import take_columns
from agreement_mixed.study.expression import mask, parse_expression

_NESTING = r"_v\d+_(?:/_v\d+_)*"


def with_one_observer(formula: Any, data: Any) -> tuple[str, pd.DataFrame] | None:
    """The formula and table with an observer ``"all"`` put in; None for any other formula."""
    if not isinstance(formula, str):
        return None
    caps.enforce(len(formula), caps.FORMULA_LENGTH, "characters in the formula")
    masked, symbols = mask(formula)
    left, _, right = masked.partition("~")
    match = re.fullmatch(rf"1\|({_NESTING})|(?:1\+)?\(1\|({_NESTING})\)", "".join(right.split()))
    if not match or not left.strip():
        return None
    response = parse_expression(left, symbols)
    unit = "/".join(quote(str(symbols.column(code))) for code in (match[1] or match[2]).split("/"))
    table, name = as_table(data), "observer"
    take_columns(table, symbols.columns)
    while name in map(str, table.columns):
        name += "_"
    table = table.assign(**{name: pd.Categorical.from_codes(np.zeros(len(table), int), ["all"])})
    reading = response.label if response.column is None else quote(response.column)
    return f"{reading} ~ {name} | {unit}", table
