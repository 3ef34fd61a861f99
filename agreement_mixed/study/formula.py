"""A formula whose columns have their roles, and what the shorthand stands for."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

from agreement_mixed.errors import FormulaError, OptionError
from agreement_mixed.notes import Option
from agreement_mixed.study.expression import Expression, Symbols, parse_expression, quote
from agreement_mixed.study.grouping import Group, Nested, first_observer, lineage, random_observer
from agreement_mixed.study.syntax import EXAMPLE, Syntax, Term, read_syntax, unsupported

__all__ = ["Formula", "RandomTerm", "Term", "parse_formula", "quote"]


@dataclass(frozen=True)
class RandomTerm:
    """A random effect for each subject, or for each combination of subject and `factors`."""

    subject: str
    factors: tuple[str, ...] = ()
    by: str | None = None
    """The observer column, in the unstructured ``(0 + observer | subject)``."""

    within: tuple[str, ...] = field(default=(), compare=False)
    """The clusters' columns, without which the labels in `subject` may not be unique."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns whose combinations each have an effect."""
        return (*self.within, self.subject, *self.factors)

    @property
    def name(self) -> str:
        """The key in ``variance_components``."""
        return ":".join(self.columns)

    def __str__(self) -> str:
        left = "1" if self.by is None else f"0 + {quote(self.by)}"
        return f"({left} | {':'.join(map(quote, self.columns))})"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. In the shorthand, `random` stays empty until `expand` sees the design."""

    text: str
    response: Expression
    fixed: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    """The terms that lie within a subject."""
    subject: str
    observer: str
    condition: str | None
    shorthand: bool
    within: tuple[str, ...] = ()
    """The columns of the clusters that hold the subjects, outermost first."""
    outer: tuple[RandomTerm, ...] = ()
    """The terms that a cluster's subjects share. The `subject` of each is one of `within`."""
    random_observers: bool = False
    """Whether the model has ``(1 | observer)``. The observer is then not among `fixed`."""
    occasion: str | None = None
    """The column that the user named as saying which readings were taken together."""

    @property
    def cluster(self) -> str | None:
        """The column of the units that are independent, if those are not the subjects."""
        return self.within[0] if self.within else None

    @property
    def unit(self) -> str:
        """What follows the bar in the shorthand: ``subject``, or ``patient/eye``."""
        return "/".join(map(quote, (*self.within, self.subject)))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the formula reads."""
        names = [*self.response.columns, *self.within, self.subject, self.observer]
        names += filter(None, [self.condition, self.occasion])
        names += [name for term in self.fixed for factor in term for name in factor.columns]
        names += [name for term in (*self.outer, *self.random) for name in term.factors]
        return tuple(dict.fromkeys(names))

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns in the fixed effects, other than the observer and the condition."""
        names = (name for term in self.fixed for factor in term for name in factor.columns)
        return tuple(n for n in dict.fromkeys(names) if n not in (self.observer, self.condition))

    def term(self, *factors: str | None, by: str | None = None) -> RandomTerm:
        """The effect of each subject, or of its combinations with those `factors` that exist."""
        named = tuple(dict.fromkeys(name for name in factors if name is not None))
        return RandomTerm(self.subject, named, by, self.within)

    def expand(self, *, replicated: bool, binomial: bool = False, stray: bool = False) -> "Formula":
        """The shorthand as the usual model. `Study.expanded` finds the facts that this takes."""
        if not self.shorthand:
            return self
        random = [self.term()]
        if replicated or self.condition is not None:
            random.append(self.term(self.observer))
        if not binomial:
            random.append(self.term(self.condition))
            if replicated:
                random += [] if stray else [self.term(self.observer, self.condition)]
                random.append(self.term(self.condition, self.occasion))
        outer = (RandomTerm(name, within=self.within[:k]) for k, name in enumerate(self.within))
        return replace(
            self, random=tuple(dict.fromkeys(random)), outer=tuple(outer), shorthand=False
        )

    def __str__(self) -> str:
        terms = [":".join(map(_written, term)) for term in self.fixed if term]
        if self.shorthand and self.random_observers:
            terms.insert(0, quote(self.observer))
        right = " + ".join(terms if () in self.fixed else ["0", *terms]) or "1"
        if self.shorthand:
            return f"{_written(self.response)} ~ {right} | {self.unit}"
        random = [*self.outer, *self.random, *[RandomTerm(self.observer)] * self.random_observers]
        return " + ".join([f"{_written(self.response)} ~ {right}", *map(str, random)])


def _written(expression: Expression) -> str:
    return expression.label if expression.column is None else quote(expression.column)


def parse_formula(
    text: str,
    *,
    observer: str | None = None,
    condition: str | None = None,
    subject: str | None = None,
    occasion: str | None = None,
    random_observers: bool = False,
    nested: Nested | None = None,
) -> Formula:
    """Read a formula. Only `nested` looks at the data; without it, `subject` is provisional."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula comes first and is a string such as {EXAMPLE}, "
            f"not a {type(text).__name__}."
        )
    named = {"observer": observer, "condition": condition, "subject": subject}
    for option, value in {**named, "paired_by": occasion}.items():
        if value is not None and not isinstance(value, str):
            raise FormulaError(Option(option), f" takes the name of one column, not {value!r}.")
    syntax = read_syntax(text)
    fixed = syntax.fixed
    groups = [(*names, *filter(None, [by])) for names, by in syntax.groups]
    if observer is None:
        names = [factor.column or factor.categorical for term in fixed for factor in term]
        observer = first_observer(names, condition)
        observer = random_observer(groups, observer, subject, nested) or observer
        if observer is None:
            raise FormulaError(
                f"The first term after '~' must be the observer's column, as in {EXAMPLE}; "
                "or name that column with ",
                Option("observer"),
                ".",
            )
    random_observers = random_observers or (observer,) in groups
    if syntax.unit and condition is not None:
        fixed = _with_condition(fixed, observer, condition, crossed=not random_observers)
    fixed = _observer_terms(fixed, observer, random=random_observers)
    line = syntax.unit or lineage(groups, observer, condition, subject, nested)
    if subject not in (None, line[-1]):
        raise FormulaError(
            f"The shorthand's subject is its last column, {line[-1]!r}, which contradicts ",
            Option("subject", subject),
            ".",
        )
    terms = _random_terms(syntax, line, observer, nested)
    formula = Formula(
        text,
        syntax.response,
        fixed,
        tuple(term for term in terms if term.subject == line[-1]),
        line[-1],
        observer,
        condition,
        bool(syntax.unit),
        line[:-1],
        tuple(term for term in terms if term.subject != line[-1]),
        random_observers,
        occasion,
    )
    _check_roles(formula)
    return formula


@lru_cache(maxsize=256)
def _with_condition(
    fixed: tuple[Term, ...], observer: str, condition: str, *, crossed: bool
) -> tuple[Term, ...]:
    """The terms, with the condition's effect and its interaction with the observer."""
    symbols = Symbols((observer, condition), ())
    # The user's own coding of either, such as C(observer, Sum), stands for the bare column.
    own = {f.column or f.categorical: f for term in reversed(fixed) for f in term}
    first, second = (
        own.get(name) or parse_expression(f"_v{k}_", symbols)
        for k, name in enumerate(symbols.columns)
    )
    present = [set(term) for term in fixed]
    wanted = [(first,), (second,), (first, second)] if crossed else [(second,)]
    return (*fixed, *(term for term in wanted if set(term) not in present))


def _observer_terms(fixed: tuple[Term, ...], observer: str, *, random: bool) -> tuple[Term, ...]:
    """The fixed effects: with the observer if it is fixed, and without if it is random."""
    having = [term for term in fixed if any(observer in factor.columns for factor in term)]
    if not random:
        if not having:
            raise FormulaError(
                f"The observer {observer!r} is not among the fixed effects, so a bias between "
                f"observers would be missed. Add it after '~', as in {EXAMPLE}."
            )
        return fixed
    for term in having:
        if len(term) > 1 or not (term[0].column or term[0].categorical):
            raise FormulaError(
                f"The observers in {observer!r} are random, so they cannot have the fixed effect "
                f"{':'.join(map(_written, term))}."
            )
    rest = tuple(term for term in fixed if term not in having)
    return ((), *rest) if having and () not in rest else rest


def _random_terms(
    syntax: Syntax, line: Group, observer: str, nested: Nested | None
) -> list[RandomTerm]:
    """Each term, placed at the innermost of the cluster and subject columns that it names."""
    terms: dict[tuple[str, frozenset[str], str | None], RandomTerm] = {}
    for names, by in syntax.groups:
        if names == (observer,) and by is None:
            continue
        depth = max((line.index(name) for name in names if name in line), default=-1)
        factors = tuple(name for name in names if name not in line)
        unnamed = [name for name in line[: max(depth, 0)] if name not in names]
        crossed = nested is not None and not all(nested(line[depth], name) for name in unnamed)
        if depth < 0 or crossed or (by and (by != observer or factors or depth < len(line) - 1)):
            raise unsupported(str(RandomTerm(names[0], names[1:], by)), quote(observer))
        within = tuple(name for name in line[:depth] if name in names)
        term = RandomTerm(line[depth], factors, by, within)
        terms.setdefault((term.subject, frozenset(factors), by), term)
    return sorted(terms.values(), key=lambda term: (line.index(term.subject), len(term.factors)))


def _check_roles(formula: Formula) -> None:
    taken = (*formula.response.columns, *formula.within, formula.subject, formula.observer)
    if formula.occasion in taken:
        raise OptionError(
            Option("paired_by"),
            " takes the column that says which of a subject's readings were taken together, "
            f"such as the time or the replicate; not {formula.occasion!r}.",
        )
    roles = [(name, "the reading") for name in formula.response.columns]
    roles += [(name, "the cluster") for name in formula.within]
    roles += [(formula.subject, "the subject"), (formula.observer, "the observer")]
    roles += [] if formula.condition is None else [(formula.condition, "the condition")]
    # In 'device + eye | patient/eye', left and right eyes differ on average.
    sides = (*formula.within, formula.subject) if formula.within else ()
    roles += [(name, "a covariate") for name in formula.covariates if name not in sides]
    seen: dict[str, str] = {}
    for name, role in roles:
        # A reading may be scaled by a covariate, as in I(volume / weight) ~ method + weight.
        scaled = (
            role == "a covariate"
            and seen.get(name) == "the reading"
            and not formula.response.column
        )
        if seen.setdefault(name, role) != role and not scaled:
            raise FormulaError(f"{name!r} cannot be both {seen[name]} and {role}.")
