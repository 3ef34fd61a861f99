"""The logit mixed model by maximum likelihood, with components from its parameters."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.base import Fit, ModelTable, Predictions, zero_variance_note
from agreement_mixed.estimators.glmm import diagnosis, modes, moments, terms
from agreement_mixed.estimators.glmm.model import LogitModel, Refits
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import FixedDesign, Formula, Study

_WORKING_ELEMENTS = 2_000_000


class LogitFit(Fit):
    """The parameters are the model's θ, then its two `Refits.exact` flags, which are constants."""

    title = "logit mixed model, maximum likelihood"
    sources = ("parametric", "subject", "delta")
    formula: Formula
    rule = staticmethod(moments.integrated)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.formula = terms.supported_formula(study)
        self.design = design = FixedDesign(study)
        self.model = model = LogitModel(
            design.rows,
            design.index,
            study.subject,
            study.observer,
            study.y,
            interaction=len(self.formula.random) > 1,
        )
        self.params = np.append(model.theta, model.exact)
        self.converged = model.converged
        self.has_within = terms.repeated(study)
        self.populations = moments.Populations(study, design.profiles(), model.basis)
        self._names = [term.name for term in self.formula.random]
        self._separated = diagnosis.separated_rows(model)
        self.notes = (*self._model_notes(), *terms.assumptions(study))
        self.doubts = (
            *diagnosis.separation(study, design, model, self._separated),
            *diagnosis.runaway(model, self._names),
            *diagnosis.shortfalls(model, f"'{self.formula}'"),
        )
        footprint = (len(model.yes) + len(self.params)) * len(self.params)
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 1000))

    def _model_notes(self) -> list[str]:
        formula, notes = self.formula, []
        zero = self.model.theta[self.model.n_fixed :] == 0
        if zero.any():
            notes.append(zero_variance_note(np.array(self._names)[zero]))
        if self.has_within.any() and not self.model.interaction:
            notes.append(
                f"The model has no {formula.subject}:{formula.observer} term, so it assumes that "
                "observers' logits differ by the same amount on every subject. If not, CIA is "
                "overstated."
            )
        return notes

    def components(self, params: Floats) -> Components:
        usable = ~np.isnan(params).any(axis=1)
        found = self.populations.components(self.rule, params[usable, :-2], self.has_within)
        self._take_limits(found, params[usable, -2:] > 0.5)
        found.fill_pooled(self.populations.pooling)
        result = Components.full((len(params), len(self.conditions)), found.n_observers)
        result.values[usable] = found.values
        return result

    def _take_limits(self, found: Components, exact: Bools) -> None:
        """Replace what the ceiling on a variance leaves of a disagreement by its limit, zero."""
        own = range(found.n_observers)
        found.cov[..., own, own] += np.nan_to_num(found.within) / 2 * exact[:, :1, None]
        found.within[exact[:, 0]] *= 0
        found.between[exact[:, 1]] = found.spread[exact[:, 1]] = 0

    def steps(self) -> Floats:
        return np.append(self.model.steps(self.model.theta), [0, 0])

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        # One-sided differences, because a variance may be at zero.
        result = np.zeros((len(params), len(self.conditions), len(weights), params.shape[1]))
        base = self.components(params).values[..., columns]
        for position, step in enumerate(self.model.steps(params[:, :-2]).T):
            moved = params.copy()
            moved[:, position] += step
            change = self.components(moved).values[..., columns] - base
            result[..., position] = change @ weights.T / step[:, None, None]
        return result

    def reweight(self, weights: Floats) -> Draws:
        return _draws(self.model.reweight(weights))

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        return _draws(self.model.refit(self.model.draw(rng, size), cov=cov))

    def covariance(self) -> Floats:
        return np.pad(self._inverse_information(edges=True), (0, 2))

    def _inverse_information(self, *, edges: bool) -> Floats:
        weights = np.ones((1, len(self.subjects)))
        return np.asarray(self.model.sandwich(self.model.theta[None], weights, edges=edges)[0][0])

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        inverse, scores = self.model.sandwich(params[:, :-2], weights)
        return np.asarray(gradient[..., :-2] @ inverse @ scores.swapaxes(1, 2))

    def at(self, values: Mapping[str, Any]) -> Self:
        fit = copy.copy(self)
        profiles = self.design.profiles(values)
        fit.populations = moments.Populations(self.study, profiles, self.model.basis)
        fit.conditions = fit.populations.labels
        return fit

    def loglike(self, fixed: Floats, variances: Floats) -> float:
        """The log-likelihood at fixed effects and variances as the user sees them."""
        theta = np.append(np.linalg.solve(self.model.basis, fixed), variances)
        if not np.isfinite(theta).all() or (variances < 0).any():
            return -np.inf
        return float(self.model.loglike(theta[None])[0])

    def table(self) -> ModelTable:
        model = self.model
        beta, variances = np.split(model.theta, [model.n_fixed])
        natural = block_diag(model.basis, np.eye(len(variances)))
        cov = natural @ self._inverse_information(edges=False) @ natural.T
        unknown = np.append(
            diagnosis.unbounded_coefficients(model, self._separated),
            (variances == 0) | model.runaway(model.theta) | (cov.diagonal()[len(beta) :] < 1e-14),
        )
        cov[unknown] = cov[:, unknown] = np.nan
        fixed = pd.Series(model.basis @ beta, list(self.design.names))
        return ModelTable(fixed, pd.Series(variances, self._names), cov, model.llf)

    def predictions(self) -> Predictions:
        study, model = self.study, self.model
        eta = (model.layout.design @ model.theta[: model.n_fixed])[self.design.index]
        index = pd.Index(study.subjects, name=self.formula.subject)
        if not model.interaction:
            shared = modes.subject_modes(model, model.theta[None])[0, model.pattern]
            table = pd.DataFrame({self._names[0]: shared}, index)
            return Predictions(table, expit(eta + shared[study.subject]))
        shared, by_slot = (part[model.pattern] for part in modes.nested_modes(model))
        own = np.full((len(shared), len(study.observers)), np.nan)
        own[study.counts.any(axis=1)] = by_slot[model.layout.slots >= 0]
        names = [self._names[0], *(f"{self._names[1]}[{label}]" for label in study.observers)]
        return Predictions(
            pd.DataFrame(np.column_stack([shared, own]), index, names),
            expit(eta + shared[study.subject] + own[study.subject, study.observer]),
        )


class GaussianApproximationFit(LogitFit):
    """The same model, with its components approximated as in Pan 6.1.2.1."""

    title = "logit mixed model, cumulative Gaussian approximation"
    rule = staticmethod(moments.approximated)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        biased = ModelWarning(
            "method='gaussian_approx' is biased, however many subjects there are: it overstated "
            "CIEA by up to 0.27 in Pan's simulations. It is here for comparison; report "
            "method='ml'."
        )
        self.doubts = (biased, *self.doubts)
        if (self.point().between > 1 - 1e-9).any():
            self.notes += (
                "The variances are too large for the approximation: it puts the chance that two "
                "observers disagree above 1, and that was cut to 1.",
            )


def _draws(refits: Refits) -> Draws:
    params = np.hstack([refits.theta, refits.exact])
    params[np.isnan(refits.theta).any(axis=1)] = np.nan
    return Draws(
        params, None if refits.cov is None else np.pad(refits.cov, [(0, 0), (0, 2), (0, 2)])
    )
