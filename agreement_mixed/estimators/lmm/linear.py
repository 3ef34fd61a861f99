"""What the likelihood and ANOVA fits of the linear mixed model share."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.errors import DesignError
from agreement_mixed.estimators.base import Fit, ModelTable, Predictions
from agreement_mixed.estimators.lmm.cells import reduce_to_cells
from agreement_mixed.estimators.lmm.contrasts import Contrasts
from agreement_mixed.estimators.lmm.likelihood import evaluate
from agreement_mixed.estimators.lmm.omissions import omitted_terms
from agreement_mixed.estimators.lmm.patterns import build_blocks
from agreement_mixed.estimators.lmm.predictions import predict
from agreement_mixed.estimators.lmm.statistics import Sample, Statistics
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import FixedDesign, Formula, Profile, Study

_WORKING_ELEMENTS = 4_000_000
_EXTREME_SHARE = 0.1


class LinearFit(Fit):
    """The parameters are β and θ on the working scale, then the noise in each squared difference.

    A subclass estimates `beta`, `theta` and `cov_beta`, then calls `_finish`.
    """

    formula: Formula
    beta: Floats
    theta: Floats
    cov_beta: Floats

    def __init__(self, study: Study, options: FitOptions, residual: str) -> None:
        super().__init__(study)
        self.options = options
        self.formula = study.expanded()
        self.design = FixedDesign(study)
        self.cells = reduce_to_cells(study, self.formula, self.design)
        self.structure = Structure(study, self.formula, self.cells, residual)
        blocks = build_blocks(self.cells, self.structure, self.formula.subject)
        self.sample = Sample(self.cells, self.structure, blocks)
        self._require_estimable()
        self.contrasts = Contrasts(study, self.design.profiles(), self.cells)
        self.doubts = omitted_terms(study, self.formula, self.design, self.cells)
        if len(study.conditions) > 1:
            self.has_within = np.asarray((study.counts.sum(axis=1) > 1).any(axis=0))
        if options.residual in ("common", "condition") and self.has_within.any():
            self.has_within = np.ones_like(self.has_within)

    @abstractmethod
    def _refit(self, statistics: Statistics, size: int, *, cov: bool) -> Draws:
        """Estimate from a batch of statistics."""

    def _require_estimable(self) -> None:
        """Refuse the first variance whose information repeats that of the ones before it."""
        structure = self.structure
        theta = structure.neutral()[None]
        observed = self.sample.observed
        generic = Statistics(observed.blocks, observed.df, observed.df)
        order = np.roll(np.arange(structure.size), -structure.cone.stop)
        information = evaluate(theta, generic, reml=True).expected[0][np.ix_(order, order)]
        sizes = sum(b.sizes @ (b.kernels**2).sum(axis=(2, 3)) for b in self.sample.blocks)
        floors = 1e-9 * np.maximum(
            information.diagonal(), 1e-9 * (sizes * np.ones(len(order)))[order]
        )
        for step, position in enumerate(order):
            if not information[step, step] > floors[step]:
                raise DesignError(self._inestimable(int(position)))
            information = information - np.outer(
                information[step], information[step] / information[step, step]
            )

    def _inestimable(self, position: int) -> str:
        formula, structure = self.formula, self.structure
        if position >= structure.cone.stop:
            return (
                f"The variance {structure.names[position]} cannot be estimated: the fixed effects "
                "leave too few readings for it. Use residual='common' or fewer fixed effects, or "
                f"choose the observers in {formula.observer!r} with observers=."
            )
        if formula.condition is not None and len(self.study.conditions) == 1:
            return f"Column {formula.condition!r} has only one condition. Drop condition=."
        term = structure.written(position)
        by_observer = position >= len(structure.terms) or structure.terms[position].factors == (
            formula.observer,
        )
        if by_observer and not self.study.replicated.any() and len(self.study.conditions) == 1:
            return (
                f"The term {term} is not estimable: with one reading per {formula.subject!r} and "
                f"{formula.observer!r} it cannot be told from the residual. It needs replicates. "
                "Drop it; CCC and the limits of agreement still work."
            )
        return (
            f"The term {term} is not estimable from this design: it cannot be told from the "
            f"residual and the other terms of '{formula}'. Write the formula without it."
        )

    def _finish(self) -> None:
        self.params = self._pack(self.beta[None], self.theta[None], self.cov_beta[None])[0]
        footprint = sum(block.footprint for block in self.sample.blocks)
        footprint += 2 * self.sample.df.shape[0] + self.point().values.size
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 1000))
        self.notes += self._model_notes()

    def differs_by_bias_alone(self) -> bool:
        observer, covariates = self.formula.observer, set(self.formula.covariates)
        terms = [
            {name for factor in term for name in factor.columns} for term in self.formula.fixed
        ]
        varies = any(observer in names and names & covariates for names in terms)
        return (
            len(self.study.observers) == 2
            and not varies
            and "condition" not in str(self.options.residual)
        )

    def _model_notes(self) -> tuple[str, ...]:
        study, formula = self.study, self.formula
        notes = []
        if self.has_within.any() and not self.structure.difference.any():
            notes.append(
                f"The model has no {formula.subject}:{formula.observer} term, so it assumes that "
                "observers differ by the same amount on every subject. If not, CIA is overstated."
            )
        if study.is_binary:
            means = study.moments[0][study.counts > 0]
            extreme = float(((means < _EXTREME_SHARE) | (means > 1 - _EXTREME_SHARE)).mean())
            rates = np.bincount(study.observer, study.y) / np.bincount(study.observer)
            note = "The readings are 0 or 1, so this is the identity link."
            if extreme > 0.5 or rates.min() < _EXTREME_SHARE or rates.max() > 1 - _EXTREME_SHARE:
                note += (
                    f" Probabilities are extreme: observers say yes {rates.min():.0%} to "
                    f"{rates.max():.0%} of the time, and {extreme:.0%} of the subject-by-observer "
                    "proportions are below 0.1 or above 0.9. Its normal errors then fit badly: "
                    "use family='binomial'."
                )
            notes.append(note)
        return tuple(notes)

    def _pack(self, beta: Floats, theta: Floats, cov_beta: Floats) -> Floats:
        noise = self.contrasts.noise(cov_beta) * self.options.bias_correction
        return np.hstack([beta, theta, noise])

    def _unpack(self, params: Floats) -> list[Floats]:
        first, second = len(self.beta), len(self.beta) + len(self.theta)
        return [params[..., :first], params[..., first:second], params[..., second:]]

    def components(self, params: Floats) -> Components:
        beta, theta, noise = self._unpack(params)
        return self.contrasts.components(beta, theta, noise, self.structure)

    def steps(self) -> Floats:
        # The components are quadratic in β and linear in θ: any central difference is exact.
        steps = np.zeros(len(self.params))
        steps[: len(self.beta)] = np.sqrt(np.abs(self.cov_beta.diagonal())) + 1e-6
        steps[len(self.beta) :][: len(self.theta)] = np.abs(self.theta) + 1
        return steps

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        size = len(self.beta)
        if len(params) <= size + 1:
            return super().jacobian(params, columns, weights)
        # The derivative is affine in β, so p + 1 of them give all the rest.
        steps = self.steps()
        anchors = self.params + np.vstack([0 * steps, np.diag(steps)[:size]])
        at_anchors = super().jacobian(anchors, columns, weights)
        shifts = (params - self.params)[:, :size] / steps[:size]
        return at_anchors[0] + np.tensordot(shifts, at_anchors[1:] - at_anchors[0], 1)

    def truth(self) -> Floats:
        return self._pack(self.beta[None], self._admissible()[None], 0 * self.cov_beta[None])[0]

    def _admissible(self) -> Floats:
        """θ as a model could have it."""
        return self.theta

    def reweight(self, weights: Floats) -> Draws:
        statistics = self.sample.reweighted(weights)
        draws = self._refit(statistics, len(weights), cov=False)
        lost_replicates = (statistics.df == 0) & (self.sample.observed.df > 0)
        draws.params[lost_replicates.any(axis=1)] = np.nan
        return draws

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        statistics = self.sample.simulated(self.beta, self._admissible(), rng, size)
        return self._refit(statistics, size, cov=cov)

    def at(self, values: Mapping[str, Any]) -> Self:
        return self.under(self.design.profiles(values))

    def under(self, profiles: list[Profile]) -> Self:
        fit = copy.copy(self)
        fit.contrasts = Contrasts(self.study, profiles, self.cells)
        fit.conditions = fit.contrasts.labels
        fit.notes = ()
        fit._finish()
        return fit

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
            pd.Series(cells.origin + to_fixed @ self.beta, list(self.design.names)),
            pd.Series(to_variances @ self._admissible(), structure.names),
            cov,
            llf,
            tuple(np.array(structure.names[structure.cone])[structure.first != structure.second]),
        )

    def predictions(self) -> Predictions:
        return predict(
            self.study,
            self.design,
            self.cells,
            self.structure,
            self.sample,
            self.beta,
            self._admissible(),
        )
