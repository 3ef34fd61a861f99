"""A formula as it is written: patsy's syntax for fixed effects, lme4's for random ones."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

import patsy

from agreement_mixed import caps
from agreement_mixed.errors import FormulaError
from agreement_mixed.study.expression import Expression, Symbols, mask, parse_expression
from agreement_mixed.study.grouping import Group

Term = tuple[Expression, ...]
"""A fixed effect: a product of factors. The intercept is the empty product."""

EXAMPLE = "'reading ~ observer | subject'"
_DEEPEST = 20
_MOST_TERMS = 2_000


@dataclass(frozen=True)
class Syntax:
    """A formula as it is written, before any column has a role."""

    response: Expression
    fixed: tuple[Term, ...]
    groups: tuple[tuple[Group, str | None], ...]
    """Each random term's columns, and the column before its bar."""
    unit: Group
    """The columns after the shorthand's bar."""


@lru_cache(maxsize=256)
def read_syntax(text: str) -> Syntax:
    """Split a formula into its parts, without looking at any table."""
    caps.enforce(len(text), caps.FORMULA_LENGTH, "characters in the formula")
    masked, symbols = mask(text)
    sides = _split(masked, "~")
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise FormulaError(f"A formula has the readings, one '~' and the model, as in {EXAMPLE}.")
    response = parse_expression(sides[0], symbols)
    right, *after = _split(sides[1], "|")
    random, code = [], ""
    for part in _split(right, "+"):
        head, *removed = _split(part, "-")
        if "|" in _outside_calls(head):
            random.append(head)
            code += "".join(f"-{piece}" for piece in removed)
        else:
            code += f"+{part}"
    unit = [symbols.column(code) for part in after for code in part.split("/")]
    if after and (random or len(after) > 1 or None in unit):
        raise FormulaError(
            f"The shorthand ends in '|' and the subject's column, as in {EXAMPLE}, or in "
            "'| patient/eye' for subjects within clusters. Otherwise put each random term in "
            "parentheses: 'reading ~ observer + (1 | subject/observer)'."
        )
    if not after and not random:
        raise FormulaError(f"The formula does not say which column is the subject: {EXAMPLE}.")
    fixed = _fixed_terms(code.removeprefix("+") if code else "1", symbols)
    groups = tuple(group for part in random for group in _groups(part, symbols))
    return Syntax(response, fixed, groups, tuple(map(str, unit)))


def _split(code: str, sign: str) -> list[str]:
    """Split at each `sign` outside brackets."""
    parts, depth, start = [], 0, 0
    for position, character in enumerate(code):
        depth += (character in "([") - (character in ")]")
        if not 0 <= depth <= _DEEPEST:
            break
        exponent = re.search(r"[0-9.][eE]$", code[max(position - 2, 0) : position])
        if character == sign and depth == 0 and not exponent:
            parts.append(code[start:position])
            start = position + 1
    if depth:
        raise FormulaError("The formula's parentheses do not match, or are nested too deeply.")
    return [*parts, code[start:]]


def _outside_calls(code: str) -> str:
    """`code` without what stands inside functions, where a bar means "or"."""
    kept, calls = "", [False]
    for before, character in pairwise(f" {code}"):
        if character == "(":
            calls.append(calls[-1] or before.isalnum())
        kept += "" if calls[-1] else character
        if character == ")" and len(calls) > 1:
            calls.pop()
    return kept


def _fixed_terms(code: str, symbols: Symbols) -> tuple[Term, ...]:
    try:
        tree = patsy.parse_formula.parse_formula(code)
        caps.enforce(
            _term_bound(tree), _MOST_TERMS, "fixed terms once the formula is multiplied out"
        )
        terms = patsy.ModelDesc.from_formula(tree).rhs_termlist
    except (patsy.PatsyError, RecursionError, AssertionError, SyntaxError) as error:
        reason = getattr(error, "message", "it is not well formed")
        raise FormulaError(
            f"The fixed effects {symbols.unmask(code)!r} cannot be read: {symbols.unmask(reason)}."
        ) from None
    return tuple(tuple(parse_expression(f.code, symbols) for f in term.factors) for term in terms)


def _term_bound(node: patsy.infix_parser.ParseNode) -> int:
    """An upper bound on the terms that patsy would form, found without forming them."""
    sizes = [_term_bound(child) for child in node.args]
    if len(sizes) < 2:
        return sum(sizes) or 1
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].type == "NUMBER" else "1"
        return int(sizes[0] ** min(int(power) if power.isdigit() else 1, sizes[0], 20))
    product = sizes[0] * sizes[1]
    return {":": product, "*": product + sum(sizes)}.get(node.type, sum(sizes))


def _groups(code: str, symbols: Symbols) -> list[tuple[Group, str | None]]:
    """The terms for which one pair of parentheses stands."""
    bare = re.sub(r"C\((_v\d+_)\)", r"\1", code.replace(" ", ""))
    match = re.fullmatch(r"\(([^|()]+)\|(_v\d+_(?:[:/]_v\d+_)*)\)", bare)
    left = match[1] if match else ""
    by = symbols.column(re.sub(r"^(?:[01]|-1)\+|(?:\+0|-1)$", "", left))
    if not match or (left != "1" and (by is None or "/" in match[2])):
        raise unsupported(symbols.unmask(code), "observer")
    levels = [[str(symbols.column(c)) for c in level.split(":")] for level in match[2].split("/")]
    return [(tuple(dict.fromkeys(names)), by) for names in accumulate(levels)]


def unsupported(written: str, observer: str) -> FormulaError:
    """The error for a random term that we cannot fit."""
    return FormulaError(
        f"The random term {written} is not supported. Use (1 | subject), (1 | subject:column), "
        f"(1 | cluster/subject), (0 + {observer} | subject) or (1 | {observer}), joined by '+'."
    )
