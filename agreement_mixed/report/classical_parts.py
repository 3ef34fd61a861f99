"""The classical analyses that a design supports: limits, repeatability, ICC and kappa."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed._typing import Label
from agreement_mixed.classical.icc.intraclass import IntraclassCorrelations, icc
from agreement_mixed.classical.kappa.from_ratings import kappa
from agreement_mixed.classical.kappa.tabulate import Kappa
from agreement_mixed.classical.limits import LimitsOfAgreement, limits_of_agreement
from agreement_mixed.classical.precision.repeatability import Repeatability, repeatability
from agreement_mixed.errors import ModelWarning, OptionError, warn
from agreement_mixed.report.scope import MOST_PAIRED_OBSERVERS, Scope
from agreement_mixed.study import Study, build_study, quote
from agreement_mixed.study.columns import take_columns


class Limits(NamedTuple):
    """The limits of agreement of one pair, under one condition or (None) over all."""

    condition: Label
    result: LimitsOfAgreement


class ClassicalParts:
    """Each method runs one part, or records why the design does not support it."""

    def __init__(self, scope: Scope, data: pd.DataFrame | None, level: float) -> None:
        self.scope, self.study, self.settings = scope, scope.study, scope.settings
        self.level = level
        formula, response = self.study.formula, self.study.formula.response
        # The rows that the fit used, so that every part describes the same readings.
        self.data = self.study.frame
        paired_by = self.settings.paired_by
        if paired_by is not None and paired_by not in self.data:
            self.data = self.data.assign(**{paired_by: _beside(self.study, data, paired_by)})
        left = response.label if response.column is None else quote(response.column)
        self.right = f"{quote(formula.observer)} | {quote(formula.subject)}"
        self.formula = f"{left} ~ {self.right}"
        self.common = {"observers": self.study.observers, "confidence_level": level}

    def limits(self) -> tuple[Limits, ...]:
        what, settings, study = "Limits of agreement", self.settings, self.study
        if self.scope.kind != "continuous":
            self.scope.omit(
                f"{what}, TDI", f"They need measurements, and the readings are {self.scope.kind}."
            )
            return ()
        if not self.scope.wants_pairs(what):
            return ()
        if settings.acceptable is not None and study.formula.response.column is None:
            warn(_transformed(study), ModelWarning)
        condition, pairing = study.formula.condition, self.scope.pairing
        parts = [(None, self.data)] if condition is None else self._split()
        paired_by = None if pairing == condition else pairing
        return self._limits(what, parts, paired_by, settings.acceptable)

    def pooled_limits(self, each: tuple[Limits, ...]) -> tuple[Limits, ...]:
        """Over all conditions, where each holds one pair of readings. They get no verdict."""
        if not each or len(self.study.conditions) < 2 or self.scope.design != "unreplicated":
            return ()
        return self._limits("Pooled limits", [(None, self.data)], self.study.formula.condition)

    def _limits(
        self,
        what: str,
        parts: list[tuple[Any, pd.DataFrame]],
        paired_by: str | None,
        acceptable: Any = None,
    ) -> tuple[Limits, ...]:
        settings, observer = self.settings, self.study.formula.observer
        found = []
        for condition, rows in parts:
            present = set(rows[observer].unique().tolist())
            for pair in self._pairs():
                name = f"{what} of {pair[0]} and {pair[1]}"
                name += "" if condition is None else f" ({condition})"
                if not present.issuperset(pair):
                    self.scope.omit(name, "One of the two has no readings there.")
                    continue
                result = self.scope.attempt(
                    name,
                    limits_of_agreement,
                    self.formula,
                    rows[rows[observer].isin(pair)],
                    observers=pair,
                    paired_by=paired_by,
                    scale=settings.scale,
                    method=settings.limits_method,
                    coverage=settings.coverage,
                    acceptable=acceptable,
                    confidence_level=self.level,
                )
                found += [] if result is None else [Limits(condition, result)]
        return tuple(found)

    def _split(self) -> list[tuple[Any, pd.DataFrame]]:
        study = self.study
        return [
            (label, self.data[study.condition == code])
            for code, label in enumerate(study.conditions)
        ]

    def _pairs(self) -> list[tuple[Label, Label]]:
        """Every pair; or, with references, each other observer minus each of them."""
        labels, codes = self.study.observers, range(len(self.study.observers))
        if self.scope.reference:
            new = [code for code in codes if code not in self.scope.reference]
            return [(labels[j], labels[k]) for j in new for k in self.scope.reference]
        return [(labels[j], labels[k]) for j in codes for k in codes if j < k]

    def _varies(self, what: str) -> bool:
        """Whether a subject's true value may change between readings, which rules `what` out."""
        if columns := [*filter(None, [self.settings.paired_by]), *self.scope.occasions]:
            self.scope.omit(what, f"A subject's true value may change with {columns[0]!r}.")
        return bool(columns)

    def repeatability(self) -> Repeatability | None:
        if self.scope.kind != "continuous" or self.scope.design == "unreplicated":
            return None
        if self._varies("Repeatability"):
            return None
        return self.scope.attempt(
            "Repeatability",
            repeatability,
            self.formula,
            self.data,
            scale="log" if self.settings.scale == "log" else "difference",
            coverage=self.settings.coverage,
            **self.common,
        )

    def icc(self) -> IntraclassCorrelations | None:
        if self.scope.kind in ("binary", "nominal"):
            self.scope.omit("ICC", "Kappa takes its place for categories.")
            return None
        if self._varies("ICC"):
            return None
        return self.scope.attempt("ICC", icc, self.formula, self.data, **self.common)

    def kappa(self) -> Kappa | None:
        if self.scope.kind == "continuous":
            return None
        study, formula, data = self.study, self.formula, self.data
        if self.scope.kind == "binary":
            # The fit may have merged several labels into yes and no.
            name = study.formula.response.label
            data = data.assign(**{name: np.where(study.y > 0, "positive", "negative")})
            formula = f"{quote(name)} ~ {self.right}"
        paired_by, condition = self.scope.pairing, study.formula.condition
        weights = self.settings.weights or ("linear" if self.scope.kind == "ordinal" else "none")
        size, wanted = len(study.observers), self.settings.pairwise
        return self.scope.attempt(
            "Kappa",
            kappa,
            formula,
            data,
            weights=None if weights == "none" else weights,
            pairwise=size <= MOST_PAIRED_OBSERVERS if wanted is None else wanted,
            condition=None if paired_by == condition else condition,
            paired_by=paired_by,
            **self.common,
        )


def _transformed(study: Study) -> str:
    response = study.formula.response
    return (
        f"acceptable= was taken in the units of {response.label}, not those of "
        f"{listing(response.columns)}. For a bound on the ratio of two readings, analyse the plain "
        "column with scale='log'."
    )


def _beside(study: Study, data: pd.DataFrame | None, column: str) -> Any:
    """A column of the whole table, at the rows that the study uses."""
    if data is None:
        raise OptionError(
            f"paired_by={column!r} is not a column of the fit. Pass the whole table as data=."
        )
    formula, values = study.formula, take_columns(data, [column])[column].array
    if data.index.is_unique and study.frame.index.isin(data.index).all():
        return values.take(data.index.get_indexer(study.frame.index))
    again = build_study(
        formula.text,
        data.reset_index(drop=True),
        observer=formula.observer,
        condition=formula.condition,
        observers=study.observers,
        scale="labels",
    )
    if len(again.y) != len(study.y):
        raise OptionError("data= must be the table that was fitted.")
    return values.take(again.frame.index.to_numpy())
