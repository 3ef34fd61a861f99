"""Expressions inside a formula. They see the table's columns and a few functions, nothing else.

Before anything is parsed, every column name and string is swapped for a placeholder. So no name
is ever evaluated, and a column may be called ``C``, ``class`` or ``peak flow``.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import patsy.builtins

from agreement_mixed._checks import listing, suggestion
from agreement_mixed.errors import FormulaError

_NUMPY = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
}
_TRANSFORMS = ("I", "C", "center", "standardize", "scale", "bs", "cr", "cc")
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
NAMESPACE = {
    "__builtins__": {},
    **_NUMPY,
    **{name: getattr(patsy.builtins, name) for name in _TRANSFORMS + _CONTRASTS},
    "np": SimpleNamespace(**_NUMPY),
}
FUNCTIONS = (*_NUMPY, *(f"np.{name}" for name in _NUMPY), *_TRANSFORMS, *_CONTRASTS)

_STRING = r"""(?:"[^"]*"|'[^']*')"""
_TOKEN = re.compile(
    rf"""`(?P<ticked>(?:[^`]|``)+)`
    | Q\(\s*(?P<quoted>{_STRING})\s*\)
    | (?P<string>{_STRING})
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    | (?P<word>[^\W\d][\w.]*)(?P<after>\s*(?:\(|=(?!=)))?
    | (?P<sign>[-+*/%:~|&()\[\],<>=!\s])""",
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(r"_[vs]\d+_")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_OPERATORS = (*_ARITHMETIC, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_LARGEST_SPLINE = 100


def quote(name: str) -> str:
    """A column name as it must be written in a formula."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in ("True", "False", "None")
    return name if plain else f"`{name.replace('`', '``')}`"


@dataclass(frozen=True)
class Symbols:
    """The column names and strings behind a masked formula's placeholders."""

    columns: tuple[str, ...]
    strings: tuple[str, ...]

    def column(self, code: str) -> str | None:
        """The column that `code` names, if it is nothing but a column."""
        match = re.fullmatch(r"\s*_v(\d+)_\s*", code)
        return self.columns[int(match[1])] if match else None

    def unmask(self, code: str) -> str:
        """`code` as the user would write it."""

        def restore(match: re.Match[str]) -> str:
            position = int(match[0][2:-1])
            if match[0][1] == "v":
                return quote(self.columns[position])
            text = self.strings[position]
            return f'"{text}"' if "'" in text else f"'{text}'"

        return _PLACEHOLDER.sub(restore, code).strip()


def mask(text: str) -> tuple[str, Symbols]:
    """Swap each column name and string in a formula for a placeholder."""
    columns: dict[str, int] = {}
    strings: list[str] = []
    pieces = []
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if text[position] == "^":
            raise FormulaError("A power is written with **, as in I(age**2), and not with ^.")
        if token is None:
            raise FormulaError(
                f"The formula cannot be read from {text[position : position + 20]!r} on. "
                "Put a column name with spaces or signs in backticks, as in `peak flow`."
            )
        position = token.end()
        word = token["word"]
        if token["string"]:
            strings.append(token["string"][1:-1])
            pieces.append(f"_s{len(strings) - 1}_")
        elif token["after"]:
            _check_word(word, called=token["after"].endswith("("))
            pieces.append(word + token["after"].strip())
        elif token["sign"] or token["number"] or word in ("True", "False", "None"):
            pieces.append(" " if token[0].isspace() else token[0])
        else:
            name = (
                word or (token["quoted"] or "")[1:-1] or (token["ticked"] or "").replace("``", "`")
            )
            pieces.append(f"_v{columns.setdefault(name, len(columns))}_")
    masked = "".join(pieces)
    symbols = Symbols(tuple(columns), tuple(strings))
    if split := re.search(r"_v\d+_(?: *_v\d+_)+", masked):
        words = symbols.unmask(split[0])
        raise FormulaError(
            f"The formula has no operator in {words!r}. If that is one column, put it in "
            f"backticks: `{words}`."
        )
    return masked, symbols


def _check_word(word: str, *, called: bool) -> None:
    if called and word not in FUNCTIONS:
        raise FormulaError(
            f"{word}() is not available in a formula.{suggestion(word, FUNCTIONS)} The functions "
            f"are {listing(FUNCTIONS, 30)}. For anything else, add a column to the table. If "
            f"{word!r} is a column, an operator is missing after it or its name needs backticks."
        )
    if not called and not re.fullmatch("[a-z][a-z_]*", word):
        raise FormulaError(f"'=' cannot follow {word!r}. A formula has '~' after the readings.")


@dataclass(frozen=True)
class Expression:
    """A checked expression over columns, such as ``np.log(sbp)`` or ``bs(age, df=4)``."""

    code: str
    """Python source, in placeholders."""
    label: str
    """As the user wrote it."""
    inputs: tuple[tuple[str, str], ...]
    """(placeholder, column) pairs."""
    strings: tuple[tuple[str, str], ...]
    column: str | None
    """The column's name, when the expression is a bare column."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the expression reads."""
        return tuple(column for _, column in self.inputs)

    @property
    def categorical(self) -> str | None:
        """The column's name, when the expression is ``C(column)``, with or without options."""
        starts = re.match(r"C\(_v\d+_[,)]", self.code)
        whole = starts and isinstance(ast.parse(self.code, mode="eval").body, ast.Call)
        return self.columns[0] if whole else None

    def uncoded(self) -> "Expression":
        """``C(column)`` without its options."""
        return parse_expression("C(_v0_)", Symbols(self.columns, ()))

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        """The expression's value on the given columns."""
        values = {placeholder: columns[column] for placeholder, column in self.inputs}
        try:
            with np.errstate(all="ignore"):
                # Safe: parse_expression admitted only arithmetic and the listed functions.
                return eval(self.code, dict(NAMESPACE), values | dict(self.strings))
        except Exception as error:
            raise FormulaError(f"{self.label} cannot be computed: {error}.") from None


def parse_expression(code: str, symbols: Symbols) -> Expression:
    """Check masked code against the short list of what a formula may contain."""
    label = symbols.unmask(code)
    try:
        tree = ast.parse(code.strip(), mode="eval").body
        label = symbols.unmask(ast.unparse(tree))
        _Checker(symbols, label).value(tree)
        source = ast.unparse(tree)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise FormulaError(f"{label!r} in the formula is not a column or an expression.") from None
    found = dict.fromkeys(_PLACEHOLDER.findall(source))
    inputs = tuple((key, symbols.columns[int(key[2:-1])]) for key in found if key[1] == "v")
    if not inputs:
        raise FormulaError(f"{label!r} in the formula uses no column. Quote names in backticks.")
    strings = tuple((key, symbols.strings[int(key[2:-1])]) for key in found if key[1] == "s")
    column = symbols.column(source)
    return Expression(source, column or label, inputs, strings, column)


@dataclass(frozen=True)
class _Checker:
    symbols: Symbols
    label: str

    def refuse(self, reason: str = "only arithmetic, comparisons and the listed functions") -> None:
        raise FormulaError(f"{self.label!r} is not allowed in a formula, which takes {reason}.")

    def value(self, node: ast.expr) -> None:
        match node:
            case ast.Name(id=name) if self.symbols.column(name) is not None:
                pass
            case ast.Constant(value=int() | float() as number):
                # As floats, constants can neither repeat a string nor grow without bound.
                node.value = float(number)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Invert()):
                self.value(node.operand)
            case ast.BinOp() if isinstance(node.op, _OPERATORS):
                self.value(node.left)
                self.value(node.right)
            case ast.Compare(ops=[operator]) if isinstance(operator, _COMPARISONS):
                for side in (node.left, *node.comparators):
                    if not self.is_string(side):
                        self.value(side)
            case ast.Call(args=[first, *rest]) if ast.unparse(node.func) in FUNCTIONS:
                name = ast.unparse(node.func)
                if name not in _TRANSFORMS and (rest or node.keywords or name in _CONTRASTS):
                    self.refuse(f"{name}() of one column")
                self.value(first)
                node.args[1:] = [self.setting(argument, name) for argument in rest]
                for keyword in node.keywords:
                    keyword.value = self.setting(keyword.value, name, keyword.arg)
            case _:
                self.refuse()

    def setting(self, node: ast.expr, function: str, keyword: str | None = "df") -> ast.expr:
        """A function's further argument: a literal, a list of literals or a contrast."""
        match node:
            case ast.Name(id=name) if self.symbols.column(name) in _CONTRASTS:
                return ast.Name(str(self.symbols.column(name)))
            case ast.Constant(value=int() | float() as number):
                sized = function in ("bs", "cr", "cc") and keyword in ("df", "degree")
                if sized and number > _LARGEST_SPLINE:
                    self.refuse(f"splines of at most {_LARGEST_SPLINE} degrees of freedom")
            case ast.Constant(value=None) | ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
                pass
            case ast.List() | ast.Tuple():
                node.elts = [self.setting(item, function, "knots") for item in node.elts]
            case ast.Call(func=ast.Name(id=name)) if name in _CONTRASTS:
                node.args = [self.setting(item, name) for item in node.args]
                for item in node.keywords:
                    item.value = self.setting(item.value, name)
            case _ if not self.is_string(node):
                self.refuse("only numbers, strings and lists as a function's options")
        return node

    @staticmethod
    def is_string(node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and re.fullmatch(r"_s\d+_", node.id) is not None
