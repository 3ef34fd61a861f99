"""The fit of bias and error against the true value."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.errors import ConvergenceWarning, ModelWarning, OptionError
from agreement_mixed.estimators.base import TRUE_VALUE, Fit, ModelTable, Predictions, model_pooling
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.magnitude import misfit, tables
from agreement_mixed.estimators.magnitude.maximum import maximise
from agreement_mixed.estimators.magnitude.population import Division, Population, at_levels, overall
from agreement_mixed.estimators.magnitude.terms import find_terms
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study

_WORKING_ELEMENTS = 2_000_000


class MagnitudeFit(Fit):
    """A fit that is its own `Magnitude`. Its views differ only in what `components` describes."""

    sources = ("parametric", "subject", "delta")
    normal = True
    shares_refits = True

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study)
        terms, top = maximise(study, find_terms(study, options))
        self._terms, self._maximum, self._model = terms, top, (model := top.model)
        self.formula, self.slopes, self.power = terms.formula, terms.slopes, terms.power
        self.params, self.converged = top.params, top.converged
        self._influence, self._cov = top.linear(self.params, np.ones(len(self.subjects)))
        self._true = model.centre[0] + model.scale[0] * model.true(top.place[0])
        self._codes, self._recalibrated = np.arange(len(self.observers)), False
        self._levels: Floats | Division | None = None
        self._pooling = model_pooling(study, 1)
        footprint = 50 * len(self.subjects) + 4 * model.readings.slots.size + 4 * top.size**2
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 500))
        self.title, self.description = tables.describe(study, terms)
        self.notes = (
            *self._notes(),
            *tables.boundary_notes(study, model, self.params, self.table()),
        )

    def _notes(self) -> list[Note]:
        notes = []
        if not self.converged:
            text = "The likelihood has no clear maximum, so the estimates cannot be trusted. Try "
            simpler = "one option at a time, or the usual model."
            notes.append(Note("not_converged", text, simpler, category=ConvergenceWarning))
        if self.cluster is not None:
            text = "The likelihood takes the subjects as independent. Only the default interval "
            own = " allow for the clusters."
            notes.append(Note("working_independence", text, "and ", Option("ci", "subject"), own))
        return notes

    def _population(self, params: Floats) -> Population:
        if self._levels is None:
            return overall(self._model, params)
        if isinstance(self._levels, Division):
            return self._levels(params)
        return at_levels(self._model, params, self._levels[None])

    def components(self, params: Floats) -> Components:
        with np.errstate(all="ignore"):
            found = self._population(params)
            found = found.recalibrated() if self._recalibrated else found
            result = found.components(self._codes, overall(self._model, params).variance)
        result.within[..., ~self.has_within] = np.nan
        result.fill_pooled(self._pooling.repeat(len(self.conditions), axis=0))
        return result

    def reweight(self, weights: Floats) -> Draws:
        return self._maximum.reweight(weights)

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        return self._maximum.simulate(rng, size, cov=cov)

    def covariance(self) -> Floats:
        return self._cov

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        if len(weights) == 1 and (weights == 1).all():
            return np.asarray(gradient @ self._influence)
        rows = zip(gradient, params, weights, strict=True)
        return np.array([slopes @ self._maximum.linear(*fit)[0] for slopes, *fit in rows])

    def _view(self, **changes: Any) -> Self:
        view = copy.copy(self)
        vars(view).update(changes, _point_components=None)
        return view

    def at(self, values: Mapping[str, Any]) -> Self:
        if not isinstance(values, Mapping) or list(values) != [TRUE_VALUE]:
            example = {TRUE_VALUE: self.typical_values().tolist()}
            raise OptionError(
                "This fit takes true values alone, as in ", Option("at", example), "."
            )
        check = _checks.positive if self.power else _checks.number
        levels = [check(f"at[{TRUE_VALUE!r}]", value) for value in values[TRUE_VALUE]]
        if not levels:
            raise OptionError(Option("at"), f" gives no value of {TRUE_VALUE!r}.")
        caps.enforce(len(levels), 1_000, "values in at=")
        own = ", recalibrated" * self._recalibrated
        labels = tuple(f"{TRUE_VALUE}={level:.10g}{own}" for level in levels)
        return self._view(_levels=np.array(levels), conditions=labels)

    def mixture(self, at: Mapping[str, Any] | None = None) -> tuple[Self, Floats | None]:
        if at is not None:
            return self.at(at), None
        model, top = self._model, self._maximum
        places = np.ravel([top.place - top.width, top.place + top.width])
        parts = Division(model, self.params, model.centre[0] + model.scale[0] * model.true(places))
        view = self._view(_levels=parts, conditions=self.conditions * len(parts.shares))
        return view, parts.shares[None]

    @property
    def magnitude(self) -> Self:
        return self

    def recalibrated(self) -> Self:
        return self._view(_recalibrated=True, conditions=("recalibrated",))

    def of_pair(self, pair: Sequence[int]) -> Self:
        study, found = self.study.select(pair), self._findings[-1]
        doubt = Note(found.code, misfit.MISJUDGED, ". ", found.advice, category=ModelWarning)
        return self._view(
            study=study,
            observers=study.observers,
            has_within=study.replicated,
            notes=(doubt,) * (list(pair) in found.note.facts.get("codes", [])),
            _codes=np.array(pair),
            _pooling=model_pooling(study, 1),
        )

    def true_values(self, shares: Any) -> Floats:
        return np.asarray(np.quantile(self._true, shares))

    def typical_values(self) -> Floats:
        levels = self.true_values([0.1, 0.5, 0.9])
        digits = max(
            3, 2 + int(np.log10(np.abs(levels).max() / (np.ptp(levels) or np.inf) + 1) + 0.5)
        )
        return np.array([float(f"{level:.{digits}g}") for level in levels])

    def lines(self, params: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = overall(self._model, params)
        return np.concatenate([found.intercept, found.slope], axis=1)

    def convert(self, values: Floats, source: int, target: int, quantile: float) -> Floats:
        def converted(params: Floats) -> Floats:
            a, b = self.lines(params).transpose(1, 2, 0)[..., None]
            return np.asarray(a[target] + b[target] * (values - a[source]) / b[source])

        def noise(true: Floats) -> Floats:
            true = np.maximum(true, self._true.min() / 2) if self.power else true
            own = at_levels(self._model, self.params[None], true[None]).recalibrated()
            return np.asarray((own.interaction + own.error)[0].T[[source, target]])

        intercept, slope = self.lines(self.params[None])[0]
        true, estimate = (
            (values - intercept[source]) / slope[source],
            converted(self.params[None])[0],
        )
        slopes, limits = self._derivative(converted) / slope[target], []
        unsure = ((slopes @ self._sound_cov) * slopes).sum(axis=1)
        for side in (-quantile, quantile):
            # A reading at the limit would move the true value too, and with it the errors.
            level = true
            for _ in range(12 if self.power else 1):
                first, second = noise(level)
                margin = side * np.sqrt(first + second + unsure)
                level = true + margin * first / (first + second)
            limits.append(estimate + slope[target] * margin)
        return np.array([true, estimate, *np.sort(limits, axis=0)])

    def _derivative(self, function: Callable[[Floats], Floats]) -> Floats:
        steps = np.diag(self.steps())
        change = function(self.params + steps) - function(self.params - steps)
        return np.asarray(change.T / (2 * self.steps()))

    @cached_property
    def _sound_cov(self) -> Floats:
        """The model's covariance, or with clusters the sandwich."""
        if self.cluster is None:
            return self._cov
        totals = pd.DataFrame(self._influence.T).groupby(self.cluster).sum().to_numpy()
        return np.asarray(totals.T @ totals * len(totals) / (len(totals) - 1))

    def table(self) -> ModelTable:
        size = min(len(self._true), 500)
        true = np.quantile(self._true, (np.arange(size) + 0.5) / size, method="hazen")
        fixed, variances, values = tables.parameters(self.study, self._terms, self._model, true)
        found, slopes = values(self.params[None])[0], self._derivative(values)
        slopes[len(fixed) :][found[len(fixed) :] == 0] = np.nan
        return ModelTable(
            pd.Series(found[: len(fixed)], fixed),
            pd.Series(found[len(fixed) :], variances),
            slopes @ self._sound_cov @ slopes.T,
            self._maximum.llf,
        )

    def details(self) -> dict[str, pd.DataFrame]:
        levels = self.typical_values()[::2]
        table = tables.by_observer(self.study, self._terms, self._model, self.params, levels)
        return {"Against the true value": table}

    def predictions(self) -> Predictions:
        return tables.predictions(self.study, self._terms, self._maximum)

    @cached_property
    def _residuals(self) -> misfit.Residuals:
        found = at_levels(self._model, self.params[None], self._true[None])
        return misfit.Residuals(self.study, self._terms, found, self._model.readings.slots)

    @cached_property
    def _findings(self) -> tuple[Finding, ...]:
        return self._residuals.findings()

    def standardised(self) -> Floats:
        return self._residuals.standardised()

    def checks(self) -> tuple[Finding, ...]:
        return self._findings
