"""The fixed effects, built by patsy on the distinct rows of the design only."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.errors import (
    DataError,
    DesignError,
    FormulaError,
    OptionError,
)
from agreement_mixed.notes import Option
from agreement_mixed.study.columns import combine, encode, find_labels
from agreement_mixed.study.expression import NAMESPACE, Expression
from agreement_mixed.study.formula import Term, quote
from agreement_mixed.study.response import as_numbers
from agreement_mixed.study.study import Study

_Levels = Mapping[str, tuple[Label, ...]]
_Values = Mapping[str, Any]
"""By column: codes if it has levels, otherwise numbers."""


@dataclass(frozen=True)
class Profile:
    """The population for which one set of MSD components is wanted.

    It is a mixture of u covariate combinations. `rows` (u, J, p) holds the design row that each
    would have under each observer, and `weights` (u,) sums to 1.
    """

    label: Label
    condition: int
    rows: Floats
    weights: Floats


class FixedDesign:
    """The design matrix as ``rows[index]``, with full column rank.

    Attributes
    ----------
    names : the p column names, as statsmodels would print them
    rows : (U, p) the distinct rows
    index : (N,) each reading's row
    levels : the labels of each categorical column
    term_slices : each term's columns
    """

    def __init__(self, study: Study) -> None:
        formula = study.formula
        self.study = study
        self.levels: dict[str, tuple[Label, ...]] = {formula.observer: study.observers}
        self._values: dict[str, Any] = {formula.observer: study.observer}
        if formula.condition is not None:
            self.levels[formula.condition] = study.conditions
            self._values[formula.condition] = study.condition
        self._codes = dict(self._values)
        for name in formula.covariates:
            self._add_covariate(name)
        _enforce_width(formula.fixed, self.levels, self._codes)
        self.index, example = combine(self._codes.values(), len(study.y))
        self.rows = self.build({name: values[example] for name, values in self._values.items()})
        self.names: tuple[str, ...] = tuple(self.info.column_names)
        self.term_slices: dict[str, slice] = dict(self.info.term_name_slices)
        self._check_rank()

    def __getstate__(self) -> dict[str, Any]:
        # patsy's objects do not pickle; `info` is rebuilt when it is next needed.
        return {key: value for key, value in vars(self).items() if key != "info"}

    def _add_covariate(self, name: str) -> None:
        column = self.study.frame[name]
        factors = [factor for term in self.study.formula.fixed for factor in term]
        bare = any(factor.column == name for factor in factors)
        if bare and column.dtype.kind in "mMc":
            raise DataError(
                f"The covariate {name!r} holds {column.dtype}. Turn it into numbers, or write "
                f"C({quote(name)}) for categories."
            )
        declared = any(factor.categorical == name for factor in factors)
        if column.dtype.kind in "iuf" and (bare or not declared):
            self._values[name] = as_numbers(column)
            self._codes[name] = pd.factorize(self._values[name], sort=True)[0]
        else:
            self._values[name], self.levels[name] = encode(column)
            self._codes[name] = self._values[name]

    def _column(self, factor: Expression, name: str, values: _Values) -> pd.Series:
        """A column as `factor` sees it: of the user's own type, without the levels not in use."""
        if name not in self.levels:
            return pd.Series(values[name])
        labels, dtype = list(self.levels[name]), self.study.frame[name].dtype
        if factor.column or factor.categorical:
            return pd.Series(pd.Categorical.from_codes(values[name], labels))
        if not isinstance(dtype, pd.CategoricalDtype):  # patsy cannot read nullable types.
            dtype = {"b": bool, "i": float, "u": float, "O": object, "U": object}.get(dtype.kind)
        own = pd.Series(labels, dtype=dtype)
        return own.take(values[name]).reset_index(drop=True)

    def _data(self, values: _Values) -> dict[str, Any]:
        return _data(self.study.formula.fixed, lambda f, name: self._column(f, name, values))

    @cached_property
    def _is_factorial(self) -> bool:
        formula = self.study.formula
        return not formula.covariates and all(f.column for term in formula.fixed for f in term)

    @cached_property
    def info(self) -> patsy.DesignInfo:
        """patsy's description of the matrix, with each factor's levels and coding."""
        terms = self.study.formula.fixed
        if self._is_factorial:
            return _factorial(terms, self._level_key)[0]
        return _describe(terms, self._data(self._values))

    @property
    def _level_key(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        return tuple((name, tuple(map(str, labels))) for name, labels in self.levels.items())

    def build(self, values: _Values) -> Floats:
        """The design rows for other values: codes for a column with `levels`, else numbers."""
        if self._is_factorial:
            grid = _factorial(self.study.formula.fixed, self._level_key)[1]
            return np.asarray(grid[tuple(values[name] for name in self.levels)])
        size = len(next(iter(values.values())))
        matrix = _matrix(self.info, self.study.formula.fixed, self._data(values), size)
        for row, column in np.argwhere(~(np.abs(matrix) < 1e100))[:1]:
            held = (f"{n!r} is {v[row]:g}" for n, v in values.items() if n not in self.levels)
            raise DataError(
                f"{self.info.column_names[column]} is not a finite number where "
                f"{', '.join(held) or 'used'}."
            )
        return matrix

    def _check_rank(self) -> None:
        lengths = np.linalg.norm(self.rows, axis=0)
        triangle = np.linalg.qr(self.rows / np.where(lengths > 0, lengths, 1), mode="r")
        pivots = np.zeros(len(self.names))
        pivots[: len(triangle)] = np.abs(np.diagonal(triangle))
        if pivots.min(initial=1) < 1e-11:
            column = int(np.argmax(pivots < 1e-11))
            term = next(name for name, span in self.term_slices.items() if column < span.stop)
            raise DesignError(
                f"The fixed term {term} cannot be estimated: its column {self.names[column]} has "
                "no readings of its own, or repeats what earlier terms say. Drop the term, or the "
                "levels that were not crossed with the others."
            )

    def profiles(self, at: Mapping[str, Any] | None = None) -> list[Profile]:
        """One profile per condition, and per combination of the covariate values in `at`.

        Covariates that `at` does not fix keep their values in the study, each subject read under
        the condition counting equally.
        """
        study, formula = self.study, self.study.formula
        n_observers = len(study.observers)
        profiles: list[Profile] = []
        for (settings, text), (position, label) in product(
            self._settings(at), enumerate(study.conditions)
        ):
            free = [name for name in formula.covariates if name not in settings]
            values: dict[str, Any] = {}
            weights: Any = np.ones(1)
            if free:
                used = np.flatnonzero(study.condition == position)
                group, example = combine((self._codes[name][used] for name in free), len(used))
                readings = study.counts[:, position].sum(axis=1)
                weights = np.bincount(group, 1 / readings[study.subject[used]])
                values = {n: np.repeat(self._values[n][used[example]], n_observers) for n in free}
            size = len(weights) * n_observers
            caps.enforce(
                size * len(self.names) * (len(profiles) + 1),
                caps.ARRAY_ELEMENTS,
                "entries in the table of covariate values by observer",
            )
            values |= {name: np.full(size, value) for name, value in settings.items()}
            values[formula.observer] = np.tile(np.arange(n_observers), len(weights))
            if formula.condition is not None:
                values[formula.condition] = np.full(size, position)
                text = text and f"{formula.condition}={label}, {text}"
            rows = self.build(values).reshape(len(weights), n_observers, -1)
            profiles.append(Profile(text or label, position, rows, weights / weights.sum()))
        return profiles

    def _settings(self, at: Mapping[str, Any] | None) -> list[tuple[dict[str, Any], str]]:
        """Each combination of the values in `at`, and how to label it."""
        if at is None:
            return [({}, "")]
        covariates = self.study.formula.covariates
        if not isinstance(at, Mapping) or not at:
            raise OptionError(
                Option("at"), f" maps covariates to values, as in {{'age': [40, 60]}}, not {at!r}."
            )
        axes = []
        for name, wanted in at.items():
            if name not in covariates:
                raise OptionError(
                    Option("at"),
                    f" names {name!r}, which is not a covariate in the formula."
                    f"{_checks.suggestion(name, covariates)} "
                    f"Its covariates are {_checks.listing(covariates) or 'none'}.",
                )
            axes.append([(name, *setting) for setting in self._axis(name, wanted)])
        caps.enforce(prod(map(len, axes)), 1_000, "combinations of values in at=")
        return [
            ({name: value for name, value, _ in items}, ", ".join(f"{n}={t}" for n, _, t in items))
            for items in product(*axes)
        ]

    def _axis(self, name: str, wanted: Any) -> list[tuple[Any, str]]:
        if name in self.levels:
            labels = self.levels[name]
            return [(code, str(labels[code])) for code in find_labels("at", wanted, labels, name)]
        items = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        numbers = [_checks.number(f"at[{name!r}]", item) for item in items]
        if not numbers:
            raise OptionError(Option("at"), f" gives no value of {name!r}.")
        return [(value, f"{value:.10g}") for value in numbers]


class _Factor(patsy.EvalFactor):
    """A patsy factor that runs masked code and prints under the user's names."""

    def __init__(self, expression: Expression) -> None:
        super().__init__(_own_names(expression, expression.code))
        self._label = expression.label

    def name(self) -> str:
        return self._label


def _own_names(factor: Expression, code: str) -> str:
    """`code` with placeholders of its own, since ``C(x)`` and ``I(x)`` see x differently."""
    return re.sub(r"_[vs]\d+_", rf"\g<0>{(factor.code + factor.label).encode().hex()}", code)


def _data(terms: tuple[Term, ...], column: Callable[[Expression, str], Any]) -> dict[str, Any]:
    """Every value that patsy may see."""
    data: dict[str, Any] = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        values = {key: column(factor, name) for key, name in factor.inputs} | dict(factor.strings)
        data |= {_own_names(factor, key): value for key, value in values.items()}
    return data


@contextmanager
def _patsy_errors(terms: tuple[Term, ...]) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        factors = {factor.label: None for term in terms for factor in term if not factor.column}
        reason = str(getattr(error, "message", error)).removeprefix("Error evaluating factor: ")
        raise FormulaError(
            f"The fixed effects cannot be computed from {', '.join(factors) or 'these columns'}: "
            f"{reason}."
        ) from None


def _describe(terms: tuple[Term, ...], data: dict[str, Any]) -> patsy.DesignInfo:
    with _patsy_errors(terms):
        return patsy.design_matrix_builders(
            [[patsy.Term([_Factor(factor) for factor in term]) for term in terms]],
            lambda: iter([data]),
            patsy.EvalEnvironment([NAMESPACE]),
            patsy.NAAction(NA_types=[]),
        )[0]


def _matrix(
    info: patsy.DesignInfo, terms: tuple[Term, ...], data: dict[str, Any], size: int
) -> Floats:
    width = len(info.column_names)
    caps.enforce(width, caps.FIXED_EFFECTS, "fixed effects")
    caps.enforce(size * width, caps.ARRAY_ELEMENTS, "entries in the design matrix")
    if not data:
        return np.ones((size, width))
    with _patsy_errors(terms):
        return np.asarray(patsy.build_design_matrices([info], data, patsy.NAAction(NA_types=[]))[0])


@lru_cache(maxsize=16)
def _factorial(
    terms: tuple[Term, ...], levels: tuple[tuple[str, tuple[str, ...]], ...]
) -> tuple[patsy.DesignInfo, Floats]:
    """The design of every observer and condition. Simulations ask for the same one many times."""
    shape = [len(labels) for _, labels in levels]
    columns = {
        name: pd.Categorical.from_codes(codes.ravel(), list(labels))
        for (name, labels), codes in zip(levels, np.indices(shape), strict=True)
    }
    data = _data(terms, lambda _, name: columns[name])
    info = _describe(terms, data)
    return info, _matrix(info, terms, data, prod(shape)).reshape(*shape, -1)


def _enforce_width(terms: tuple[Term, ...], levels: _Levels, codes: Mapping[str, Ints]) -> None:
    """Refuse a huge categorical term before patsy forms its contrast matrix."""
    for term in terms:
        names = [
            name
            for factor in term
            for name in factor.columns
            if factor.column in levels or re.match(r"C\([^<>=]*$|C\(_v\d+_,", factor.code)
        ]
        width = prod(max(int(codes[name].max()), 1) for name in names)
        caps.enforce(
            width, caps.FIXED_EFFECTS, f"fixed effects in {':'.join(f.label for f in term)}"
        )
