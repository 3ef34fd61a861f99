"""The mixed model by maximum likelihood, with components from its parameters."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.base import Fit, ModelTable, Predictions, zero_variance_note
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.glmm import diagnosis, terms
from agreement_mixed.estimators.glmm.grades import ApproximateBinomial
from agreement_mixed.estimators.glmm.misfit import Misfit
from agreement_mixed.estimators.glmm.model import Glmm
from agreement_mixed.estimators.glmm.patterns import Sample
from agreement_mixed.estimators.glmm.populations import Populations
from agreement_mixed.estimators.glmm.references import ObservedFit, observable
from agreement_mixed.estimators.nonparametric.disagreement import describe
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import FixedDesign, Formula, Profile, Study

_WORKING_ELEMENTS = 2_000_000
_FEW_CLUSTERS = 10


class GlmmFit(Fit):
    """`model` is the formula's. The components come from `models`: it, or one for each condition.

    The parameters are those of each of the models' `Populations` in turn.
    """

    sources = ("parametric", "subject", "delta")
    formula: Formula

    def __init__(
        self, study: Study, options: FitOptions, reading: terms.Reading | None = None
    ) -> None:
        super().__init__(study)
        self.family, y, coding = reading or terms.FAMILIES[options.family](study, options)
        self.formula, self.design = terms.supported_formula(study, options), FixedDesign(study)
        self._names = [*self.family.dispersions, *(term.name for term in self.formula.random)]
        codes = self.design.index, study.subject, study.observer, y
        interaction, rows = len(self.formula.random) > 1, self.design.rows
        self.model = Glmm(self.family, rows, codes, interaction=interaction)
        self.models, self.has_within = [self.model], terms.repeated(study)
        if study.formula.shorthand and terms.replicated_throughout(study):
            self.has_within = study.replicated
            self.models = [
                Glmm(self.family, rows, codes, study.condition == code, interaction=True)
                for code in range(len(study.conditions))
            ]
        self.params = np.concatenate([np.append(m.theta, m.exact) for m in self.models])
        ends = np.cumsum([len(model.theta) + 2 for model in self.models])
        self._spans = [slice(*span) for span in zip([0, *ends], ends, strict=False)]
        self.converged = all(model.converged for model in (self.model, *self.models))
        self._populate(self.design.profiles())
        self._describe(options)
        self._disagreement = options.disagreement
        self.notes = (*coding, *self._model_notes(), *self._misfit.doubts())
        footprint = len(y) * (2 + self.family.n_extras) + len(self.params) ** 2
        footprint += len(self.subjects) * len(self.params)
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 1000))

    def _describe(self, options: FitOptions) -> None:
        formula, name = self.formula, f"{self.family.title} mixed model"
        self.title = f"{name}, maximum likelihood"
        if not options.squared:
            self.title += f", {describe(options.disagreement)}"
        # Without the clusters' own effects, it is not the likelihood of the readings.
        self.likelihood = f"a {name}" if self.cluster is None else None
        effects = f"a random effect for each {formula.subject}"
        effects += f" and for each {formula.observer} within it" * self.model.interaction
        each = f", fitted to each {formula.condition} on its own" * (len(self.models) > 1)
        self.description = f"The model has {effects}{each}."
        self.description += " The tables of parameters are those of all together." * bool(each)
        self.methods_text = (
            f"The expected disagreements were integrated over the random effects of a {name} with "
            f"{effects}{each}, estimated by maximum likelihood with numerical quadrature."
        )

    def _model_notes(self) -> list[Note]:
        study, formula, model = self.study, self.formula, self.model
        notes = [*terms.assumptions(study, by_condition=len(self.models) > 1)]
        if (zero := model.theta[-len(self._names) :] == 0).any():
            notes.append(zero_variance_note(np.array(self._names)[zero]))
        if self.has_within.any() and not model.interaction:
            text = (
                f"The model has no {formula.term(formula.observer).name} term, so it assumes that "
                "observers differ by the same amount on every subject. If not, CIA is overstated."
            )
            notes.append(Note("no_interaction", text))
        for part, label in zip(self.models, study.conditions, strict=False):
            found = diagnosis.separation(study, self.design, part)
            found += diagnosis.runaway(part, [term.name for term in formula.random])
            found += diagnosis.shortfalls(part, f"'{formula}'")
            notes += [
                n if part is model else n.about(f"{formula.condition} {label}") for n in found
            ]
        return notes + diagnosis.shortfalls(model, f"'{formula}'") * (len(self.models) > 1)

    def _populate(self, profiles: list[Profile]) -> None:
        self.conditions = tuple(profile.label for profile in profiles)
        owner = np.array([profile.condition for profile in profiles]) * (len(self.models) > 1)
        self._populations = [
            (span, Populations(model, self.study, profiles, np.flatnonzero(owner == h).tolist()))
            for h, (span, model) in enumerate(zip(self._spans, self.models, strict=True))
            if h in owner
        ]

    def at(self, values: Mapping[str, Any]) -> Self:
        return self.under(self.design.profiles(values))

    def under(self, profiles: list[Profile]) -> Self:
        fit = copy.copy(self)
        fit._populate(profiles)
        fit.notes = ()
        return fit

    def components(self, params: Floats) -> Components:
        result = Components.full((len(params), len(self.conditions)), len(self.observers))
        for span, part in self._populations:
            usable = np.flatnonzero(~np.isnan(params[:, span]).any(axis=1))
            found = part.components(params[usable, span], self.has_within)
            result.values[usable[:, None], part.positions] = found.values
        return result

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        result = np.zeros((len(params), len(self.conditions), len(weights), params.shape[1]))
        params = np.where(np.isnan(params), self.params, params)
        for span, part in self._populations:
            found = part.jacobian(params[:, span], self.has_within, columns, weights)
            result[:, part.positions, :, span.start : span.stop - 2] = found
        return result

    def reweight(self, weights: Floats) -> Draws:
        parts = []
        for model in self.models:
            theta = model.reweight(own := weights[:, model.subjects])
            parts += [theta, model.exactness(theta, own)]
        return Draws(np.hstack(parts))

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        result = np.zeros((*gradient.shape[:2], weights.shape[1]))
        for span, model in zip(self._spans, self.models, strict=True):
            inverse, scores = model.sandwich(params[:, span][:, :-2], weights[:, model.subjects])
            pull = gradient[..., span][..., :-2]
            found = np.where(pull.any(axis=2, keepdims=True), pull @ inverse, 0)
            result[..., model.subjects] += found @ scores.swapaxes(1, 2)
        return result

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        parts, covs = [], np.zeros((size * cov, *self.params.shape * 2))
        for span, (model, sample) in zip(self._spans, self._samples(rng, size), strict=True):
            ones = model.ones.repeat(size, axis=0)
            theta = model.refit(sample, ones)
            parts += [theta, model.exactness(theta, ones, sample)]
            if cov:
                covs[:, span, span][:, :-2, :-2] = model.sandwich(theta, ones, sample)[0]
        return Draws(np.hstack(parts), covs if cov else None)

    def _samples(self, rng: np.random.Generator, size: int) -> Iterator[tuple[Glmm, Sample]]:
        """Each model's part of `size` simulated studies."""
        width = 1 + len(self.observers) * self.model.interaction
        common = rng.standard_normal((size, len(self.subjects), width))
        if self.cluster is not None:
            shared = rng.standard_normal((size, self.cluster.max() + 1))[:, self.cluster]
            common[..., 0] = _blend(shared, common[..., 0], self._cluster_share)
        for model in self.models:
            normals: Floats = common[:, model.subjects]
            if model is not self.model:
                # The model of all conditions together has the part of each effect that lasts.
                lasting = self.model.theta[-2:] / np.maximum(model.theta[-2:], 1e-100)
                fresh = rng.standard_normal(normals.shape)
                normals = _blend(normals, fresh, lasting.repeat([1, width - 1]))
            yield model, model.draw(rng, normals)

    def _readings(self, rng: np.random.Generator, size: int) -> Floats:
        """(S, N): simulated studies, in the study's own order and units."""
        result = np.empty((size, len(self.study.y)), np.intp)
        for model, sample in self._samples(rng, size):
            result[:, model.position] = sample.y
        return np.unique(self.study.y)[result] if self.family.bounded else 1.0 * result

    def with_references(self, codes: Sequence[int]) -> Fit:
        if self.study.formula.shorthand and observable(self.study, codes):
            counts = not self.family.bounded
            return ObservedFit(self, self._readings, self._disagreement, proportional=counts)
        return self

    @cached_property
    def _cluster_share(self) -> float:
        """The part of the subject variance that a cluster's subjects have in common.

        Their modes are correlated by that share times the modes' reliability.
        """
        found, cluster = self.model.modes(), np.asarray(self.cluster)
        products, expected = (
            (np.bincount(cluster, values) ** 2).sum() - values @ values
            for values in (found.shared - found.shared.mean(), 1 - found.narrowing)
        )
        expected *= self.model.theta[self.model.n_linear]
        return float(products / expected) if expected > 0 else 0.0

    def covariance(self) -> Floats | None:
        if self.cluster is not None or len(self.models) > 1:
            return None
        return np.pad(self.model.sandwich(self.model.theta[None], self.model.ones)[0][0], (0, 2))

    @cached_property
    def _natural(self) -> tuple[list[str], Floats]:
        """The names of the fixed effects, and the matrix from θ to the parameters of `table`."""
        names, matrix = self.family.reported(list(self.design.names))
        matrix[:, : self.model.n_fixed] = matrix[:, : self.model.n_fixed] @ self.model.basis
        rows = block_diag(matrix, np.eye(len(self.formula.random)))
        fixed, dispersions, variances = np.split(rows, [len(names), len(matrix)])
        return names, np.vstack([fixed, variances, dispersions])

    def table(self) -> ModelTable:
        model, (names, natural) = self.model, self._natural
        (cov,), (scores,) = model.sandwich(model.theta[None], model.ones, edges=False)
        if len(self.study.clusters) >= _FEW_CLUSTERS:
            sums = pd.DataFrame(scores @ cov).groupby(self.cluster).sum().to_numpy()
            cov = sums.T @ sums * len(sums) / (len(sums) - 1)
        unknown = diagnosis.unbounded(model, natural) | (natural**2 @ cov.diagonal() < 1e-24)
        values, cov = natural @ model.theta, natural @ cov @ natural.T
        cov[unknown] = cov[:, unknown] = np.nan
        fixed, variances = np.split(values, [len(names)])
        labels = [*(term.name for term in self.formula.random), *self.family.dispersions]
        return ModelTable(pd.Series(fixed, names), pd.Series(variances, labels), cov, model.llf)

    def loglike(self, fixed: Floats, variances: Floats) -> float:
        model = self.model
        theta = np.linalg.solve(self._natural[1], np.append(fixed, variances))
        if not np.isfinite(theta).all() or (theta[model.n_fixed :] < -1e-12).any():
            return -np.inf
        theta[model.n_fixed :] = np.maximum(theta[model.n_fixed :], 0)
        return float(model.loglike(theta[None])[0])

    def mean_reading(self, fixed: pd.Series, rows: pd.DataFrame) -> Floats:
        names, matrix = self.family.reported(list(self.design.names))
        values = np.linalg.solve(matrix, np.pad(fixed[names], (0, len(matrix) - len(names))))
        beta, extras = np.split(values, [rows.shape[1]])
        return self.family.mean(rows.to_numpy() @ beta, extras)

    def predictions(self) -> Predictions:
        study, model, random = self.study, self.model, self.formula.random
        found, (beta, extras, _) = model.modes(), model.split(model.theta)
        own = np.full((len(self.subjects), len(self.observers)), np.nan)
        own[study.counts.any(axis=1)] = found.own[model.layout.slots >= 0]
        eta = (model.layout.rows @ beta)[model.row] + found.shared[study.subject]
        table = pd.DataFrame(
            np.column_stack([found.shared, own]),
            pd.Index(study.subjects, name=self.formula.subject, tupleize_cols=False),
            [random[0].name, *(f"{random[-1].name}[{label}]" for label in self.observers)],
        )
        fitted = self.family.mean(eta + own[study.subject, study.observer], extras)
        return Predictions(table if model.interaction else table.iloc[:, :1], fitted)

    def details(self) -> dict[str, pd.DataFrame]:
        if len(self.models) == 1:
            return {}
        rows = [model.theta[-len(self._names) :] for model in self.models]
        table = pd.DataFrame(rows, columns=self._names)
        table.insert(0, self.formula.condition, self.study.conditions)
        return {f"Variances by {self.formula.condition}": table}

    @cached_property
    def _misfit(self) -> Misfit:
        return Misfit(self.study, self.design, self.models)

    def checks(self) -> tuple[Finding, ...]:
        return self._misfit.findings()


class GaussianApproximationFit(GlmmFit):
    """The logit model, with its components approximated as in Pan 6.1.2.1."""

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study, options, (ApproximateBinomial(), study.y.astype(np.intp), ()))
        self.title = "logit mixed model, cumulative Gaussian approximation"
        self.methods_text = ""
        biased = Note(
            "biased_method",
            Option("method", "gaussian_approx"),
            " is biased, however many subjects there are: it overstated CIEA by up to 0.27 in "
            "Pan's simulations. It is here for comparison; report ",
            Option("method", "ml"),
            ".",
            category=ModelWarning,
        )
        self.notes = (biased, *self.notes)
        if (self.point().between > 1 - 1e-9).any():
            text = (
                "The variances are too large for the approximation: it puts the chance that two "
                "observers disagree above 1, and that was cut to 1."
            )
            self.notes += (Note("cut_probability", text),)

    def with_references(self, codes: Sequence[int]) -> Fit:
        return self


def _blend(common: Floats, own: Floats, share: Floats | float) -> Floats:
    """Standard normals of whose variance this `share` is `common`."""
    share = np.clip(share, 0, 1)
    return np.asarray(np.sqrt(share) * common + np.sqrt(1 - share) * own)
