"""The fits behind a results object: the whole study, each pair, and their bootstraps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.coefficients.base import Coefficient, Panel
from agreement_mixed.errors import AgreementWarning, DesignError, ModelWarning, OptionError, warn
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.dispatch import estimate
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.inference.coefficient import Request
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.study import Study

Define = Callable[[Panel, Sequence[int]], Coefficient | list[Coefficient]]
"""Builds coefficients from a fit's observers and the positions of its references."""
Variant = tuple[Any, Callable[[Fit], Fit]]
"""A key, and how to derive from a fit another that has the components a coefficient needs."""

_KEPT_VARIANTS = 8


def panel_of(fit: Fit) -> Panel:
    """What the coefficients need to know of a fit."""
    study = fit.study
    between = fit.point().between[0]
    has_between = np.isfinite(between).any(axis=0) & ~np.eye(len(study.observers), dtype=bool)
    return Panel(
        study.observers,
        fit.has_within,
        has_between,
        study.formula.subject,
        study.formula.observer,
        study.formula.condition,
    )


def _listed(at: Any) -> Any:
    """`at` with plain lists for values, so that it can be read twice and serve as a key."""
    if not isinstance(at, Mapping):
        return at
    return {name: list(v) if pd.api.types.is_list_like(v) else [v] for name, v in at.items()}


def _extrapolations(study: Study, at: Mapping[str, list[Any]]) -> list[str]:
    notes = []
    for name, values in at.items():
        if (column := study.frame[name]).dtype.kind in "iuf":
            low, high = column.min(), column.max()
            if not all(low <= float(value) <= high for value in values):
                text = f"at= extrapolates: the study has {name!r} from {low:g} to {high:g}."
                notes.append(warn(text, ModelWarning))
    return notes


class Refits:
    """Keeps each fit with its resampler, so that one bootstrap serves every coefficient."""

    def __init__(self, fit: Fit, options: FitOptions) -> None:
        self.fit, self.options = fit, options
        self._fits: dict[tuple[int, ...], tuple[Fit, Resampler]] = {(): (fit, Resampler(fit))}
        self._variants: dict[tuple[int, ...], dict[Any, tuple[Fit, Resampler]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_variants": {}}

    def _get(self, pair: tuple[int, ...], variant: Variant | None) -> tuple[Fit, Resampler]:
        if pair not in self._fits:
            fit = estimate(self.fit.study.select(pair), self.options)
            self._fits[pair] = fit, Resampler(fit)
        if variant is None:
            return self._fits[pair]
        key, derive = variant
        kept = self._variants.setdefault(pair, {})
        if key not in kept:
            if len(kept) >= _KEPT_VARIANTS:
                del kept[next(iter(kept))]
            fit = derive(self._fits[pair][0])
            kept[key] = fit, Resampler(fit)
        return kept[key]

    def _pairs(self, reference: Sequence[int]) -> Iterator[tuple[tuple[int, ...], list[int]]]:
        for pair in combinations(range(len(self.fit.study.observers)), 2):
            inside = [position for position, code in enumerate(pair) if code in reference]
            if len(inside) == bool(reference):
                yield pair, inside

    def requests(
        self,
        define: Define,
        *,
        reference: Any = None,
        pairwise: bool = False,
        pooled: bool = False,
        at: Mapping[str, Any] | None = None,
        variant: Variant | None = None,
    ) -> tuple[list[Request], list[str]]:
        """What to estimate, and notes on any pair that had to be left out."""
        study = self.fit.study
        if _checks.flag("pooled", pooled) and (study.formula.condition is None or at is not None):
            raise OptionError(
                "pooled=True pools over conditions: it needs condition= in the fit, and no at=."
            )
        if at is not None:
            if self.options.method == "nonparametric":
                raise OptionError("at= needs a model with covariates; this fit is nonparametric.")
            settings = _listed(at)
            variant = (repr(settings), lambda fit: fit.at(settings))
        codes = [] if reference is None else study.find_observers("reference", reference)
        jobs: list[tuple[tuple[int, ...], list[int]]] = [((), codes)]
        if _checks.flag("pairwise", pairwise) and len(study.observers) > max(len(codes), 2):
            jobs = list(self._pairs(codes))
        requests, notes = [], []
        refused: dict[str, DesignError] = {}
        for pair, inside in jobs:
            name = " vs ".join(str(study.observers[code]) for code in pair)
            try:
                fit, resampler = self._get(pair, variant)
                defined = define(panel_of(fit), inside)
            except DesignError as error:
                refused[name] = error
                continue
            if pair:
                notes += [f"{name}: {note}" for note in fit.notes if note not in self.fit.notes]
                raised = {str(doubt) for doubt in self.fit.doubts}
                notes += [warn(f"{name}: {d}", type(d)) for d in fit.doubts if str(d) not in raised]
            for coefficient in defined if isinstance(defined, list) else [defined]:
                requests.append(Request(fit, resampler, self._annotated(fit, coefficient), pooled))
        if refused:
            name, first = next(iter(refused.items()))
            if not requests:
                raise first
            text = f"Left out {_checks.listing(refused)}. For {name}: {first}"
            notes.append(warn(text, AgreementWarning))
        if at is not None:
            notes += _extrapolations(study, settings)
        return requests, notes

    def _annotated(self, fit: Fit, coefficient: Coefficient) -> Coefficient:
        """Say so when CIE and CIEA cannot use every subject."""
        if self.options.method != "nonparametric" or not coefficient.weights[:, :4].any():
            return coefficient
        counts = fit.study.counts
        able = (counts.max(axis=2) > 1) & ((counts > 0).sum(axis=2) > 1)
        short = int((~able & counts.any(axis=2)).any(axis=1).sum())
        if not short:
            return coefficient
        note = (
            f"{coefficient.name} ({coefficient.comparison}) leaves out "
            f"{_checks.counted(short, 'subject')} "
            "without readings by two observers and a replicate"
            f"{'' if counts.shape[1] == 1 else ', under the conditions where that is so'}."
        )
        return replace(coefficient, notes=(*coefficient.notes, note))
