"""What the likelihood and ANOVA fits of the linear mixed model share."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import Fit, ModelTable, Predictions
from agreement_mixed.estimators.linearised import Linearised
from agreement_mixed.estimators.lmm.cells import reduce_to_cells
from agreement_mixed.estimators.lmm.contrasts import Contrasts, unpooled
from agreement_mixed.estimators.lmm.estimable import require_estimable
from agreement_mixed.estimators.lmm.linalg import keep_memory
from agreement_mixed.estimators.lmm.omissions import omitted_terms
from agreement_mixed.estimators.lmm.predictions import predict
from agreement_mixed.estimators.lmm.statistics import Sample, Statistics, World
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import FixedDesign, Formula, Profile, Study
from agreement_mixed.study.columns import determines

_WORKING_ELEMENTS = 10_000_000
_ERRORS = {
    "common": "one residual variance",
    "observer": "a residual variance for each observer",
    "condition": "a residual variance for each condition",
    "observer:condition": "a residual variance for each observer under each condition",
}


class LinearFit(Fit):
    """The parameters are β and θ on the working scale, then the noise in each squared difference.

    A subclass estimates `beta`, `theta` and `cov_beta`, then calls `_finish`.
    """

    normal = True
    formula: Formula
    beta: Floats
    theta: Floats
    cov_beta: Floats

    def __init__(self, study: Study, options: FitOptions, residual: str, method: str) -> None:
        super().__init__(study)
        self.options, self.formula, self.design = options, _model(study), FixedDesign(study)
        self.cells = reduce_to_cells(study, self.formula, self.design)
        self.structure = Structure(study, self.formula, self.cells, residual)
        self.sample = Sample(self.cells, self.structure, self.formula.subject)
        require_estimable(study, self.formula, self.structure, self.sample)
        self.contrasts = Contrasts(study, self.design.profiles(), self.cells, self.structure)
        if len(study.conditions) > 1:
            self.has_within = np.asarray((study.counts.sum(axis=1) > 1).any(axis=0))
        if options.residual in ("common", "condition") and self.has_within.any():
            self.has_within = np.ones_like(self.has_within)
        self.notes = (
            *omitted_terms(study, self.formula, self.design, self.cells),
            *self._remarks(),
        )
        errors, corrected = _ERRORS[residual], options.bias_correction
        squares = (
            f"Squared mean differences between observers were {'not ' * (not corrected)}corrected "
            "for their sampling variance."
        )
        self.description = f"The model is '{self.formula}', with {errors}."
        self.description += f" {squares}" * (not corrected)
        self.methods_text = (
            f"The coefficients were estimated from the linear mixed model {self.formula}, with "
            f"{errors}, fitted by {method}. {squares}"
        )

    @abstractmethod
    def _refit(self, statistics: Statistics, weights: Floats | None, *, cov: bool) -> Draws:
        """Estimate from a batch of statistics, which are simulated or have these `weights`."""

    def _finish(self) -> None:
        keep_memory()
        self.params = self._pack(self.beta[None], self.theta[None], self.cov_beta[None])[0]
        footprint = self.sample.footprint + 2 * len(self.subjects) + self.point().values.size
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 2000))

    def _remarks(self) -> Iterator[Note]:
        study, formula = self.study, self.formula
        if self.has_within.any() and not self.structure.difference.any():
            yield Note(
                "no_interaction",
                f"The model has no {formula.term(formula.observer).name} term, so it assumes that "
                "observers differ by the same amount on every subject. If not, CIA is overstated.",
            )
        if study.is_binary:
            rates = np.bincount(study.observer, study.y) / np.bincount(study.observer)
            lopsided = float((np.abs(study.moments[0][study.counts > 0] - 0.5) > 0.4).mean())
            text = "The readings are 0 or 1, so this is the identity link."
            if lopsided > 0.5 or np.abs(rates - 0.5).max() > 0.4:
                yield Note(
                    "extreme_probabilities",
                    f"{text} Probabilities are extreme: observers say yes {rates.min():.0%} to "
                    f"{rates.max():.0%} of the time, and {lopsided:.0%} of the subject-by-observer "
                    "proportions are below 0.1 or above 0.9. Its normal errors then fit badly: "
                    "use ",
                    Option("family", "binomial"),
                    ".",
                )
            else:
                yield Note("identity_link", text, minor=True)

    def residual_groups(self) -> Ints:
        return np.asarray(self.structure.residual_of[self.study.condition, self.study.observer])

    def _pack(self, beta: Floats, theta: Floats, cov_beta: Floats) -> Floats:
        noise = self.contrasts.noise(cov_beta) * self.options.bias_correction
        return np.hstack([beta, theta, noise])

    def _unpack(self, params: Floats) -> list[Floats]:
        first, second = len(self.beta), len(self.beta) + len(self.theta)
        return [params[..., :first], params[..., first:second], params[..., second:]]

    def components(self, params: Floats) -> Components:
        return self.contrasts.components(*self._unpack(params))

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        beta, theta, noise = self._unpack(params)
        terms = unpooled(columns, weights, self.contrasts.pooling)
        slopes = self.contrasts.jacobian(beta, theta, noise, terms)
        result = np.zeros((*slopes.shape[:3], params.shape[1]))
        result[..., : slopes.shape[3]] = slopes
        return result

    def truth(self) -> Floats:
        return self._pack(self.beta[None], self._admissible()[None], 0 * self.cov_beta[None])[0]

    def _admissible(self) -> Floats:
        """θ as a model could have it."""
        return self.theta

    @cached_property
    def linearised(self) -> Linearised:
        """β and θ to first order in the subjects' weights."""
        size = len(self.beta) + len(self.theta)
        return Linearised(self, self.params[:size], np.eye(size, len(self.params)))

    def reweight(self, weights: Floats) -> Draws:
        statistics = self.sample.reweighted(weights)
        draws = self._refit(statistics, weights, cov=False)
        lost_replicates = (statistics.df == 0) & (self.sample.observed.df > 0)
        draws.params[lost_replicates.any(axis=1)] = np.nan
        return draws

    @cached_property
    def _world(self) -> World:
        return World(self.sample, self.beta, self._admissible())

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        return self._refit(self._world.draw(rng, size), None, cov=cov)

    def simulate_step(self, rng: np.random.Generator, size: int) -> Floats:
        """(size, P): as `simulate`, but weighted as at the true variances, and with no bounds."""
        return self.simulate(rng, size).params

    def at(self, values: Mapping[str, Any]) -> Self:
        return self.under(self.design.profiles(values))

    def under(self, profiles: list[Profile]) -> Self:
        fit = copy.copy(self)
        fit.contrasts = Contrasts(self.study, profiles, self.cells, self.structure)
        fit.conditions = fit.contrasts.labels
        fit.notes = ()
        fit._finish()
        return fit

    def effects(self) -> Floats:
        """(p,): β for the user's own columns and units."""
        return self.cells.origin + self.cells.basis @ self.beta * self.cells.scale

    def _table(self, cov_theta: Floats, llf: float) -> ModelTable:
        cells, structure = self.cells, self.structure
        to_fixed, to_variances = cells.basis * cells.scale, structure.natural * cells.scale**2
        cov = block_diag(
            to_fixed @ self.cov_beta @ to_fixed.T,
            to_variances @ np.nan_to_num(cov_theta) @ to_variances.T,
        )
        unknown = len(self.beta) + np.flatnonzero(np.isnan(cov_theta.diagonal()))
        cov[unknown] = cov[:, unknown] = np.nan
        return ModelTable(
            pd.Series(self.effects(), list(self.design.names)),
            pd.Series(to_variances @ self._admissible(), structure.names),
            cov,
            llf,
            tuple(np.array(structure.names[structure.cone])[structure.first != structure.second]),
        )

    def predictions(self) -> Predictions:
        means, theta = self.design.rows @ self.effects(), self._admissible()
        return predict(self.study, self.cells, self.structure, self.sample, theta, means)


def _model(study: Study) -> Formula:
    """The shorthand has no variance for sites that each have their own observers.

    The observers' effects hold the sites' already.
    """
    formula = study.expanded()
    if not study.formula.shorthand:
        return formula
    outer = (term for term in formula.outer if not determines(study.observer, study.levels(term)))
    return replace(formula, outer=tuple(outer))
