"""The formula of a study that has no observer: ``reading ~ 1 | day/run``."""

import re
from typing import Any

from agreement_mixed import caps
from agreement_mixed.study.expression import Expression, mask, parse_expression

_NESTING = r"_v\d+_(?:/_v\d+_)*"


def lone_factors(formula: Any) -> tuple[Expression, tuple[str, ...]] | None:
    """The reading and the nested columns, outermost first; None for any other kind of formula."""
    if not isinstance(formula, str):
        return None
    caps.enforce(len(formula), caps.FORMULA_LENGTH, "characters in the formula")
    masked, symbols = mask(formula)
    left, _, right = masked.partition("~")
    match = re.fullmatch(rf"1\|({_NESTING})|(?:1\+)?\(1\|({_NESTING})\)", "".join(right.split()))
    if not match or not left.strip():
        return None
    names = (str(symbols.column(code)) for code in (match[1] or match[2]).split("/"))
    return parse_expression(left, symbols), tuple(names)
