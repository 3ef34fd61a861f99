"""Agreement between two observers drawn at random from those whom the study's observers sample."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components, pooling_weights
from agreement_mixed.errors import (
    ConvergenceWarning,
    DesignError,
    FormulaError,
    ModelWarning,
    OptionError,
)
from agreement_mixed.estimators.base import Fit, ModelTable, Predictions, zero_variance_note
from agreement_mixed.estimators.crossed.covariates import Standardised
from agreement_mixed.estimators.crossed.crossing import Crossing
from agreement_mixed.estimators.crossed.reml import TERMS, CrossedLikelihood, Evaluation
from agreement_mixed.estimators.crossed.two_way import anova, require_crossing, term_names
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Formula, Study

_WORKING_ELEMENTS = 100_000
_REFIT_TOLERANCE = 0.005
"""After the last step, a resample is about 0.002 standard errors off."""
_FEW_OBSERVERS = 5
_MOST_LISTED = 10


class RandomObserversFit(Fit):
    """`params` holds the variances of the model's terms, as shares of the readings' variance."""

    title = "random observers, REML"
    description = (
        "Subjects and observers are both random samples, and all observers have one error "
        "variance. The coefficients are for two observers drawn at random."
    )
    methods_text = (
        "Subjects and observers were crossed random effects in a mixed model fitted by REML, "
        "and agreement is that of two observers drawn at random. Uncertainty about the observers "
        "was allowed for by generalized pivots of the mean squares."
    )
    likelihood, reml, pivotal = "a linear model by REML", True, True
    modelled = normal = True
    sources = ("parametric", "subject", "delta")
    formula: Formula

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study)
        self.formula = _model(study)
        interaction = len(self.formula.random) > 1
        self.observers = ("one observer", "another")
        self.has_within = np.full(2, study.replicated.any())
        self._data = data = Standardised(study)
        cells, self._cell = Crossing.of(data.y, study.subject, study.observer)
        require_crossing(cells, study.formula)

        def residuals(fixed: Floats) -> Crossing:
            return Crossing.of(data.y - data.x @ fixed, study.subject, study.observer)[0]

        start = anova(residuals(data.y @ data.x / len(data.y)), interaction=interaction)
        self._names = [term_names(study.formula)[term] for term in start.table.terms]
        df = start.table.df - data.lost_df(self._cell, interaction)
        if df.min() < 1:
            raise DesignError(
                f"The covariates leave nothing from which to estimate the variance of "
                f"{self._names[df.argmin()]!r}. Use fewer."
            )
        self._model = CrossedLikelihood(cells, start.table.terms, data.covariates(self._cell))
        optima, reached = self._model.maximise(start.variances[None], self._all)
        self._point, self.converged = self._evaluate(optima[0]), bool(reached[0])
        if len(data.names) > 1:
            start = anova(residuals(self._point.fixed), interaction=interaction)
        found = start.implied(optima[0], self.converged)
        self._squares, self.params = replace(found.table, df=df), found.table.variances
        self._slopes = np.linalg.solve(found.table.expectation, found.parts.T)

        counts = np.quantile(
            cells.count, np.linspace(0.025, 0.975, 20), method="inverted_cdf"
        ).astype(int)
        counts[-1] = max(counts[-1], 2)
        self._pooling = pooling_weights(np.reshape(np.meshgrid(counts, counts), (2, -1)).T)[None]
        size = len(cells.count) * (len(data.names) + 1) + cells.shape[1] * sum(cells.shape)
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // size, 1, 1000))
        self.notes = tuple(self._notes(interaction))

    @property
    def _all(self) -> Floats:
        return np.ones((1, len(self.subjects)))

    def _padded(self, params: Floats) -> Floats:
        """In the order of `TERMS`."""
        return np.asarray(params @ np.eye(len(TERMS))[self._model.terms])

    def _evaluate(self, variances: Floats) -> Evaluation:
        *batched, scaled = self._model.evaluate(variances[None], self._all)
        return Evaluation._make([*(item[0] for item in batched), scaled[:, 0]])

    def _notes(self, interaction: bool) -> Iterator[Note]:
        study, formula = self.study, self.formula
        if not self.converged:
            text = "REML did not converge. Do not rely on this fit."
            yield Note("not_converged", text, category=ConvergenceWarning)
        if zero := [name for name, v in zip(self._names, self.params, strict=True) if not v]:
            yield zero_variance_note(zero)
        if study.replicated.any() and not interaction:
            yield Note(
                "no_interaction",
                f"The model has no {formula.term(formula.observer)}, so it takes an observer's "
                "own deviation on a subject for error. That flatters CIA. Add the term.",
                category=ModelWarning,
            )
        if len(study.observers) < _FEW_OBSERVERS:
            yield Note(
                "few_observers",
                f"{len(study.observers)} observers say little about others, so the intervals are "
                f"very wide. If {listing(study.observers)} are those that matter, leave out ",
                Option("random_observers", True),
                ".",
            )
        if study.cluster is not None:
            text = (
                f"The variance of {formula.subject!r} includes that of {formula.cluster!r}. Only "
                "the robust interval and the subject bootstrap allow for the clusters."
            )
            yield Note("clusters_not_modelled", text, minor=True)

    def components(self, params: Floats) -> Components:
        subject, observer, interaction, error = self._padded(params).T[..., None, None]
        result = Components.full((len(params), 1), 2)
        result.within[:] = 2 * error if self.has_within[0] else np.nan
        result.between[:] = result.spread[:] = 2 * (observer + interaction + error)[..., None]
        result.cov[:] = subject[..., None] + np.eye(2) * interaction[..., None]
        result.fill_pooled(self._pooling)
        result.values[:] *= self._data.unit**2
        result.mean[:] = self._data.origin + 0 * subject
        return result

    def reweight(self, weights: Floats) -> Draws:
        start = self._padded(weights @ self._slopes.T / weights.sum(axis=1, keepdims=True))
        start[:, -1] = np.maximum(start[:, -1], self.params[-1] / 10)
        with np.errstate(all="ignore"):
            optima, reached = self._model.maximise(start, weights, _REFIT_TOLERANCE)
        return Draws(np.where(reached[:, None], optima[:, self._model.terms], np.nan))

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        shares = weights / weights.sum(axis=1, keepdims=True)
        values = gradient @ self._slopes / weights.sum(axis=1)[:, None, None]
        return np.asarray(values - values @ shares[..., None])

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        table = self._squares
        pivots = table.squares * table.df / rng.chisquare(table.df, (size, len(table.df)))
        return Draws(np.linalg.solve(table.expectation, pivots.T).T)

    def covariance(self) -> Floats:
        table = self._squares
        root = np.linalg.inv(table.expectation) * table.squares * np.sqrt(2 / table.df)
        return np.asarray(root @ root.T)

    def variance_information(self, variances: Floats) -> Floats:
        table = self._squares
        root = table.expectation.T * np.sqrt(table.df / 2) / (table.expectation @ variances)
        return np.asarray(root @ root.T)

    def at(self, values: Mapping[str, Any]) -> Fit:
        raise OptionError(
            "Random observers agree equally at all values of the covariates, so leave out ",
            Option("at"),
            ".",
        )

    def table(self) -> ModelTable:
        data, point, free = self._data, self._point, self.params > 0
        fixed, fixed_cov = data.effects(point.fixed, point.fixed_cov)
        used = np.flatnonzero(self._model.terms)[free]
        scale = np.outer(self.params[free], self.params[free])
        cov = np.full((len(free), len(free)), np.nan)
        cov[np.ix_(free, free)] = (
            np.linalg.pinv(point.curvature[np.ix_(used, used)] * scale) * scale
        )
        return ModelTable(
            pd.Series(fixed, data.names),
            pd.Series(self.params * data.unit**2, self._names),
            block_diag(fixed_cov, 2 * cov * data.unit**4),
            data.loglike(float(point.deviance)),
        )

    def loglike(self, fixed: Floats, variances: Floats) -> float:
        if variances.min() < 0 or variances[-1] <= 0:
            return -np.inf
        point = self._evaluate(self._padded(variances / self._data.unit**2))
        best, cov = self._data.effects(point.fixed, point.fixed_cov)
        misfit = (fixed - best) @ np.linalg.solve(cov, fixed - best)
        return self._data.loglike(float(point.deviance + misfit))

    def residual_groups(self) -> Ints:
        return np.zeros(len(self.study.y), int)

    def predictions(self) -> Predictions:
        study, data, point = self.study, self._data, self._point
        variances = self._padded(self.params)
        levels = variances[0] * np.bincount(self._model.cells.subject, point.scaled)
        fitted = data.x @ point.fixed + levels[study.subject] + point.observers[study.observer]
        fitted += variances[2] * point.scaled[self._cell]
        index = pd.Index(study.subjects, name=study.formula.subject)
        effects = pd.DataFrame({self._names[0]: levels * data.unit}, index)
        return Predictions(effects, data.origin + data.unit * fitted)

    def details(self) -> dict[str, pd.DataFrame]:
        study, biases = self.study, self._point.observers * self._data.unit
        if not self.params[1]:
            return {}
        table = pd.DataFrame({"observer": map(str, study.observers), "predicted bias": biases})
        largest = np.argsort(-np.abs(biases), kind="stable")[:_MOST_LISTED]
        return {"The observers with the largest biases": table.take(largest).reset_index(drop=True)}


def _model(study: Study) -> Formula:
    """The formula that is fitted, if the engine has its terms."""
    formula, replicated = study.formula, study.replicated.any()
    terms = (formula.term(), formula.term(formula.observer))
    if formula.shorthand:
        return replace(formula, random=terms[: 1 + bool(replicated)], shorthand=False)
    if extra := [*formula.outer, *(term for term in formula.random if term not in terms)]:
        raise FormulaError(
            f"With random observers, the model cannot have {listing(map(str, extra))}. Write "
            f"'... | {formula.unit}' with ",
            Option("random_observers", True),
            ".",
        )
    if terms[0] not in formula.random:
        raise FormulaError(f"The model needs {terms[0]}, for the subjects' true values.")
    if terms[1] in formula.random and not replicated:
        raise DesignError(
            f"{terms[1]} cannot be told from error: no observer in {formula.observer!r} read a "
            f"subject in {formula.subject!r} twice. Leave it out."
        )
    return formula
