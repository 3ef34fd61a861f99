"""Which model suits a study, where the user has not said."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._checks import listing
from agreement_mixed.analysis.observed import scatter_like_counts
from agreement_mixed.analysis.scope import coded
from agreement_mixed.errors import DesignError, LimitError, OptionError, UndefinedError
from agreement_mixed.estimators.nonparametric.disagreement import winsorized
from agreement_mixed.estimators.registry import SCALES, default_family, methods
from agreement_mixed.io.names import match_column
from agreement_mixed.layout import Arranged
from agreement_mixed.model import AgreementModel
from agreement_mixed.notes import Note, Option
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import build_study, parse_formula
from agreement_mixed.study.columns import encode

_MOST_GRADES = 7
_SMALL_COUNT = 30
_COUNTS = re.compile(r"(?<![a-z])(counts?|number.of|no\.? of)(?![a-z])|^n_", re.IGNORECASE)
_MODELLED_OBSERVERS, _MODELLED_CELLS = 5, 12
"""Beyond these, the bootstrap of a model for categories or counts takes minutes."""
_LONG_SERIES = 200
"""Readings of one subject, beyond which paired readings get limits but no model."""
_MISFITS = ("overdispersion", "underdispersion", "separation")
_LINEAR = ("residual", "engine", "slopes", "variance", "bias_correction")


def typed_labels(words: Any, known: Sequence[Any]) -> list[Any] | None:
    """The labels that the user means, typed in any case, with or without commas between them."""
    if words is None:
        return None
    labels, found = {str(label): label for label in known}, []
    for word in words if pd.api.types.is_list_like(words) else [words]:
        if not isinstance(word, str):
            found.append(labels.get(str(word), word))
            continue
        for part in [word] if match_column(word, labels) else filter(None, word.split(",")):
            found.append(labels.get(match_column(part, labels) or "", part.strip()))
    return found


class Choices:
    """A table's study, and the options of its fit: those given, and whatever suits the rest."""

    def __init__(self, table: Arranged, given: dict[str, Any], *, measured: bool = False) -> None:
        """`given` holds keywords of `analyze`. `measured` is whether units are called for."""
        self.options = {name: value for name, value in given.items() if value is not None}
        self.notes: list[Note] = []
        self._free = not {"method", "family", *_LINEAR} & set(self.options)
        take, data = self.options.pop, table.data
        self._build = partial(
            build_study,
            table.formula,
            data,
            observer=table.observer,
            subject=table.subject,
            condition=table.condition,
            occasion=table.paired_by,
            random_observers=take("random_observers", False),
        )
        formula = parse_formula(table.formula, observer=table.observer, subject=table.subject)
        column = formula.response.column
        readings = (True, False) if column is None else encode(data[column])[1]
        observers = encode(data[formula.observer])[1]
        chosen = typed_labels(take("observers", None), observers)
        self._build = partial(
            self._build,
            observers=chosen,
            positive=typed_labels(take("positive", None), readings),
            categories=typed_labels(take("categories", None), readings),
        )
        if len(chosen or observers) > caps.OBSERVERS:
            self._build = partial(self._build, random_observers=True)
            self._note("many_observers", "So many observers were taken as a random sample.")
        self.study = self._build(scale="any")
        self.study.require_comparison(clusters=True, random_observers=True)
        self._read_disagreement()
        self.family: str = take("family", None) or self._family(measured)
        if SCALES.get(self.family, "any") != "any":
            self.study = self._build(scale=SCALES[self.family])

    def model(self) -> AgreementModel:
        """The study under its family."""
        return AgreementModel(self.study, self.family)

    def fit(self) -> AgreementResults | None:
        """The fit. A model that was not asked for gives way if the design does not suit it."""
        model = partial(self.model().fit, **self.options)
        if not self._free or "method" in self.options:
            return model()
        attempts: list[dict[str, Any]] = [{"method": "nonparametric"}]
        attempts *= not self.study.formula.random_observers
        if (reason := self._against_model()) is None:
            attempts.insert(0, {})
        elif reason:
            advice = ("For one, use ", Option("method", methods(self.family)[0]), ".")
            self._note("no_model", f"No model was fitted, since {reason}. ", *advice, minor=True)
        for options in attempts:
            try:
                fit = model(**options)
            except UndefinedError:
                raise
            except (DesignError, LimitError) as error:
                self._note(
                    "no_model",
                    "No model was fitted. " * (not options),
                    error.note,
                    minor=not options,
                )
                continue
            if options or not any(note.code in _MISFITS for note in coded(fit.notes)):
                return fit
            if self.study.kind == "count":  # Such as one slide, counted twice.
                self.notes = [note for note in self.notes if note.code != "taken_as_counts"]
                self.family, self.study = "gaussian", self._build(scale="any")
                return self.fit()
            self._note("no_model", "The model did not suit these readings, and was set aside.")
        return None

    def _note(self, code: str, *parts: Any, minor: bool = False) -> None:
        self.notes.append(Note(code, *parts, minor=minor))

    def _read_disagreement(self) -> None:
        kind = self.options.get("disagreement")
        if isinstance(kind, str) and kind.startswith("winsorized"):
            try:
                self.options["disagreement"] = winsorized(float(kind.partition(":")[2]))
            except ValueError:
                example = Option("disagreement", "winsorized:20")
                raise OptionError("Give a bound above zero, as in ", example, ".") from None
        graded = self.options.get("family") == "ordinal" or self.study.kind == "ordinal"
        modelled = graded and kind in ("squared", "absolute", "mismatch")
        if (kind is not None and not modelled) or self.options.get("ranks"):
            self.options.setdefault("method", "nonparametric")

    def _family(self, measured: bool) -> str:
        study, options = self.study, self.options
        name, values = study.formula.response.label, np.unique(study.y)

        def suits(family: str) -> bool:
            takes = options.get("method") in (None, *methods(family))
            return takes and not set(_LINEAR) & set(options)

        if study.nominal:
            if suits("ordinal") and "disagreement" not in options:
                study.require_categories()
                options["disagreement"] = "mismatch"
                self._note(
                    "unordered",
                    f"The categories of {name!r} ({listing(study.categories or (), 6)}) were taken "
                    "to have no order. If they have one, give it with ",
                    *(Option("categories"), "."),
                )
            return "gaussian"
        plain = "disagreement" not in options and not measured
        if study.is_binary or (plain and len(values) == 2 and len(study.y) >= 8):
            return "binomial" if suits("binomial") else "gaussian"
        if study.kind == "ordinal":
            return (
                default_family(study)
                if suits("ordinal") and "method" not in options
                else "gaussian"
            )
        if not (self._free and (values == values.round()).all()) or "method" in options:
            return "gaussian"
        otherwise = ("If they are measurements, use ", Option("family", "gaussian"))
        small = values[0] >= 0 and np.median(study.y[study.y > 0]) <= _SMALL_COUNT
        counts = small and bool(_COUNTS.search(name))
        if (
            plain
            and not counts
            and np.ptp(values) < _MOST_GRADES
            and len(study.y) >= 4 * len(values)
        ):
            self._note(
                "taken_as_grades",
                f"The values of {name!r}, {values[0]:g} to {values[-1]:g}, were taken as grades. ",
                *otherwise,
                *("; if codes without an order, ", Option("disagreement", "mismatch"), "."),
            )
            return "ordinal"
        if counts or (small and scatter_like_counts(study)):
            self._note("taken_as_counts", f"{name!r} was taken to hold counts. ", *otherwise, ".")
            return "negative_binomial"
        return "gaussian"

    def _against_model(self) -> str | None:
        """Why the readings are better analysed without a model; empty if that is plain."""
        study = self.study
        formula, (_, n_conditions, n_observers) = study.formula, study.shape
        if study.nominal or (formula.random_observers and study.kind != "continuous"):
            return ""
        if not formula.shorthand or formula.covariates:
            return None
        if study.occasion and np.bincount(study.subject).max() > _LONG_SERIES:
            return "the series are long"
        if study.kind == "continuous":
            return None
        if study.kind != "count" and n_conditions == 1 and not study.replicated.any():
            return "without replicates it adds nothing to kappa"
        if n_observers > _MODELLED_OBSERVERS or n_conditions * n_observers > _MODELLED_CELLS:
            return "its bootstrap would be slow with so many observers or conditions"
        return None
