"""The fit that joins the usual model to each pair's own moments."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.errors import DesignError, LimitError
from agreement_mixed.estimators.base import Fit, model_pooling
from agreement_mixed.estimators.linearised import Linearised
from agreement_mixed.estimators.nonparametric.means import MeansFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.pairs.normal_moments import NormalMoments
from agreement_mixed.estimators.pairs.support import find_support
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import FixedDesign, Profile, Study

_OF_THE_MODEL = (
    *("formula", "has_within", "converged", "notes", "doubts", "likelihood", "reml"),
    *("table", "loglike", "variance_information", "residual_groups", "anova_table"),
    *("predictions", "details"),
)
"""What is reported as the usual model has it."""
_WORKING_ELEMENTS = 1_000_000


def fit_shorthand(
    study: Study, options: FitOptions, usual: Callable[[Study, FitOptions], Fit]
) -> Fit:
    """The `usual` fit, with its pairs set free if the user has left the model to us."""
    model = usual(study, options)
    stated = options.residual is not None or options.engine != "native"
    if stated or not study.formula.shorthand or study.occasion is not None:
        return model
    return FreePairsFit(model, options, usual)


class FreePairsFit(Fit):
    """The parameters are the moments (H·C), then the model's own if any component needs them.

    A direct component is its moment, moved by as much as the model's moves between the study's
    average covariates and the population in question. Any other is the model's.
    """

    sources = ("parametric", "subject", "delta")
    bounded = False
    normal = True

    def __init__(
        self, model: Fit, options: FitOptions, usual: Callable[[Study, FitOptions], Fit]
    ) -> None:
        study = model.study
        super().__init__(study)
        for name in _OF_THE_MODEL:
            setattr(self, name, getattr(model, name))
        self.title = f"{model.title}, with free pairs"
        self._design = FixedDesign(study)
        profiles = self._design.profiles()
        self._averages = [_averaged(profile) for profile in profiles]
        self._moments = MeansFit(self._adjusted(model))
        moments = Components(self._moments.point().values[0], len(study.observers))
        self._support = support = find_support(
            study, self._design, moments, bias_correction=options.bias_correction
        )
        linked = study.comparable & ~np.eye(len(study.observers), dtype=bool)
        self._all_pairs = bool(support.pairs[:, linked].all())
        self._all_within = bool(support.replicated[:, self.has_within].all())
        self._direct = self._all_pairs and self._all_within and study.cluster is None
        self._live = not (self._direct and study.counts.all()) or bool(study.formula.covariates)
        self._supplier = model
        if len(study.conditions) > 1 and not self._direct:
            self._supplier = _by_condition(model, options, usual)
        self._offset = support.offset
        self._aim(profiles, self._supplier if not study.formula.covariates else None)
        if study.formula.covariates:
            # The model's spread has the biases' plain variance, and its MSD has less their noise.
            own, average = self._sides(self._model.point().values)
            change = Components((own - average)[0], len(study.observers))
            lost = Components(np.zeros(change.values.shape), len(study.observers))
            lost.between[:] = lost.spread[:] = change.spread - change.between
            self._offset = support.offset + np.where(support.direct, lost.values, 0)
        self.description = self._describe(model)
        self.methods_text = (
            f"The mean squared deviations of each observer and each pair were estimated by moments, "
            f"with no assumption that observers are alike. The model {model.formula} ({model.title}) "
            "adjusted for any covariates, and supplied those that too few subjects informed."
        )

    def _adjusted(self, model: Fit) -> Study:
        """The study, with each reading moved to the average covariates."""
        study, design, table = self.study, self._design, model.table()
        if not study.formula.covariates or table is None:
            return study
        effects = table.fixed.to_numpy()
        means = np.array([profile.rows[0] @ effects for profile in self._averages])
        shifts = means[study.condition, study.observer] - (design.rows @ effects)[design.index]
        return replace(study, y=study.y + shifts)

    def _aim(self, profiles: list[Profile], model: Fit | None = None) -> None:
        """Give components for these populations. `model` has them already, as its averages."""
        self._model = model or self._supplier.under([*profiles, *self._averages])
        self._of = np.array([profile.condition for profile in profiles])
        self._average_of = self._of + (0 if model else len(profiles))
        self.conditions = tuple(profile.label for profile in profiles)
        self._pooling = model_pooling(self.study, len(profiles))
        self.params = np.concatenate([self._moments.params, *[self._model.params] * self._live])
        vars(self).pop("_linear", None)
        footprint = len(self.params) + self._model.point().values.size + len(self.subjects)
        footprint += self._world.footprint if self._direct else 0
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 1000))
        if not self._direct:
            self.chunk_size = min(self.chunk_size, self._model.chunk_size)

    def _describe(self, model: Fit) -> str:
        conditions = len(self.study.conditions) > 1
        text = (
            f"The shorthand became '{model.formula}', which gives the effects and variances. The "
            "coefficients do not take the observers to be alike: each pair's MSDs"
            f"{', under each condition,' * conditions} come from its own readings."
        )
        lacking = ["pairs that share few subjects"] * (not self._all_pairs)
        lacking += ["the error, where replicates are lacking"] * (not self._all_within)
        if lacking:
            by = ", with residual variances by condition," * (self._supplier is not model)
            text += f" The model{by} supplies {' and '.join(lacking)}."
        return text

    def at(self, values: Mapping[str, Any]) -> Self:
        return self.under(self._design.profiles(values))

    def under(self, profiles: list[Profile]) -> Self:
        fit = copy.copy(self)
        fit.notes = ()
        fit._aim(profiles)
        return fit

    def _split(self, params: Floats) -> list[Floats]:
        return np.split(params, [len(self._moments.params)], axis=-1)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        """From the model's values (B, ·, ...): those of the populations, and of their averages."""
        return values[:, : len(self._of)], values[:, self._average_of]

    def components(self, params: Floats) -> Components:
        moments, own = self._split(params)
        support, of = self._support, self._of
        values = self._moments.components(moments).values[:, of] * support.scale[of]
        model = self._model.components(own) if self._live else self._model.point()
        fitted, average = self._sides(model.values)
        values += self._offset[of] + (fitted - average)
        np.copyto(values, fitted, where=~support.direct[of])
        result = Components(values, len(self.study.observers))
        result.fill_pooled(self._pooling)
        return result

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        size, support = len(self.study.observers), self._support
        terms = Components.full((len(weights),), size, 0.0)
        terms.values[:, columns] = weights
        if terms.pooled.any():
            table = np.tensordot(terms.pooled, self._pooling[0], 1)
            terms.within[:] += table.diagonal(0, 1, 2)
            terms.between[:] += np.triu(table, 1)
            terms.pooled[:] = 0
        on_moments = np.zeros((len(self._of), len(weights), *support.scale.shape))
        on_moments[range(len(self._of)), :, self._of] = terms.values * support.scale[self._of, None]
        on_moments = on_moments.reshape(1, len(self._of), len(weights), -1)
        if not self._live:
            return on_moments
        masks, kind = np.unique(support.direct, axis=0, return_inverse=True)
        stacked = np.vstack([terms.values, *(terms.values * mask for mask in masks)])
        used = np.flatnonzero(stacked.any(axis=0))
        slopes = self._model.jacobian(self._split(params)[1], used, stacked[:, used])
        fitted, average = self._sides(
            slopes.reshape(*slopes.shape[:2], len(masks) + 1, len(weights), -1)
        )
        on_model = fitted[:, :, 0] - average[:, range(len(self._of)), 1 + kind.ravel()[self._of]]
        return np.concatenate([on_moments.repeat(len(on_model), axis=0), on_model], axis=-1)

    def subject_variances(self) -> Floats:
        direct = self._support.replicated
        return np.where(direct, self._moments.subject_variances(), super().subject_variances())

    @cached_property
    def _linear(self) -> tuple[Ints, Linearised]:
        """The model's parameters that move, to first order, so that resamples need no refit."""
        moving = np.flatnonzero(self._model.steps())
        unit = moving[:, None] == np.arange(len(self._model.params))
        return moving, Linearised(self._model, self._model.params[moving], unit.astype(float))

    def _joined(self, moments: Floats, weights: Floats | None) -> Draws:
        if not self._live or weights is None:
            return Draws(moments)
        moving, linear = self._linear
        own = np.tile(self._model.params, (len(moments), 1))
        own[:, moving] += (weights - 1) @ linear.slopes.T
        return Draws(np.hstack([moments, own]))

    def reweight(self, weights: Floats) -> Draws:
        relative = weights / weights.mean(axis=1, keepdims=True)
        return self._joined(self._moments.reweight(weights).params, relative)

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        on_moments, on_model = self._split(gradient)
        result = self._moments.influence(self._split(params)[0], weights, on_moments)
        if on_model.any():
            moving, linear = self._linear
            result += linear.influence(params, weights, on_model[..., moving])
        return result

    @cached_property
    def _world(self) -> NormalMoments:
        return NormalMoments(self._moments.study, self._moments.point().within[0])

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        if self._direct:
            # Under normality the fixed effects are independent of the variances.
            moments = self._shifted(self._world.draw(rng, size).values, self._world.observed.values)
            shape = (size, len(self.subjects))
            return self._joined(moments, rng.normal(1, size=shape) if self._live else None)
        own = self._model.simulate(rng, size).params
        averages = slice(-len(self._averages), None)
        drawn, centre = self._model.components(own), self._model.point()
        moments = self._shifted(drawn.values[:, averages], centre.values[:, averages])
        return Draws(np.hstack([moments, own]))

    def _shifted(self, drawn: Floats, centre: Floats) -> Floats:
        """Our moments, varying as `drawn` (B, H, C) does about `centre`; MSDs in proportion."""
        moments, size = self._moments.point().values, len(self.study.observers)
        with np.errstate(all="ignore"):
            ratio = Components(np.where(centre > 0, moments / centre, 1), size)
        ratio.mean[:] = ratio.cov[:] = 1
        return np.asarray(moments + (drawn - centre) * ratio.values).reshape(len(drawn), -1)


def _averaged(profile: Profile) -> Profile:
    rows = np.tensordot(profile.weights, profile.rows, 1)
    return replace(profile, rows=rows[None], weights=np.ones(1))


def _by_condition(
    model: Fit, options: FitOptions, usual: Callable[[Study, FitOptions], Fit]
) -> Fit:
    """The model with the freest residual variances that the design can estimate."""
    for residual in ("observer:condition", "condition"):
        with suppress(DesignError, LimitError):
            if (fit := usual(model.study, replace(options, residual=residual))).converged:
                return fit
    return model
