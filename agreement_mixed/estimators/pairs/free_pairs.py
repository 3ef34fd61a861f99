"""The fit that joins the usual model to each pair's own moments."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.errors import DesignError, LimitError
from agreement_mixed.estimators.base import Fit, model_pooling
from agreement_mixed.estimators.linearised import Linearised
from agreement_mixed.estimators.nonparametric.means import MeansFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.pairs.normal_moments import NormalMoments
from agreement_mixed.estimators.pairs.support import direct_pairs, direct_within, find_support
from agreement_mixed.estimators.pairs.unreplicated import own_errors
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import FixedDesign, Profile, Study
from agreement_mixed.study.study import group_centred

_OF_THE_MODEL = (
    *("formula", "has_within", "converged", "likelihood", "reml"),
    *("table", "loglike", "variance_information", "residual_groups", "anova_table"),
    *("mean_reading", "predictions", "details", "checks"),
)
"""What is reported as the usual model has it."""
_WORKING_ELEMENTS = 1_000_000


def fit_shorthand(
    study: Study, options: FitOptions, usual: Callable[[Study, FitOptions], Fit]
) -> Fit:
    """The `usual` fit, with its pairs set free if the user has left a linear model to us."""
    model, formula = usual(study, options), study.formula
    linear = options.family == "gaussian" and options.method in ("reml", "ml", "anova")
    stated = set(options.given) - {"bias_correction"} or study.occasion or formula.random_observers
    return (
        FreePairsFit(model, options, usual)
        if formula.shorthand and linear and not stated
        else model
    )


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
        # Which peak the variances are on does not bear on the moments.
        self.notes = tuple(note for note in model.notes if note.code != "second_peak")
        self.title = f"{model.title}, with free pairs"
        self._design = FixedDesign(study)
        profiles = self._design.profiles()
        self._averages = [_averaged(profile) for profile in profiles]
        linked = study.comparable & ~np.eye(len(study.observers), dtype=bool)
        adjusted, parts = self._adjusted(model), None
        within, self._persistence = direct_within(study, study.counts > 1), None
        if len(study.conditions) > 1 and not within.any() and direct_pairs(study)[:, linked].all():
            self._persistence = _persistence(model.point(), linked)
            cells, seen = np.nan_to_num(adjusted.moments[0])[None], study.counts > 0
            parts = own_errors(cells, seen, np.ones(len(seen)), self._persistence)[0] * study.counts
            within = direct_within(study, ~np.isnan(parts))
        self._moments = MeansFit(adjusted, within=parts)
        moments = Components(self._moments.point().values[0], len(study.observers))
        self._support = support = find_support(
            study, self._design, moments, within, corrected=options.bias_correction
        )
        self._all_pairs = bool(support.pairs[:, linked].all())
        self._all_within = bool(support.within[:, self.has_within].all())
        self._direct = self._all_pairs and self._all_within and study.cluster is None
        self._live = not (self._direct and study.counts.all()) or bool(study.formula.covariates)
        self._supplier, self._factor = model, np.ones(support.direct.shape)
        if len(study.conditions) > 1 and not (self._all_pairs and self._all_within):
            self._supplier = _by_condition(model, options, usual)
            Components(self._factor, len(study.observers)).cov[:] = _relative_variances(adjusted)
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
            "The mean squared deviations of each observer and each pair were estimated by moments, "
            f"without taking the observers to be alike. The model {model.formula} ({model.title}) "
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
        if self._persistence is not None:
            text += " With no replicates, error is what does not carry over between conditions."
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
        np.copyto(values, fitted * self._factor[of], where=~support.direct[of])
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
        sides = np.stack([np.where(support.direct, 1, self._factor), support.direct])
        factors, kind = np.unique(sides.reshape(-1, sides.shape[-1]), axis=0, return_inverse=True)
        stacked = (factors[:, None] * terms.values).reshape(-1, sides.shape[-1])
        used = np.flatnonzero(stacked.any(axis=0))
        slopes = self._model.jacobian(self._split(params)[1], used, stacked[:, used])
        slopes = slopes.reshape(*slopes.shape[:2], len(factors), len(weights), -1)
        own, average = kind.reshape(2, -1)[:, self._of]
        on_model = slopes[:, range(len(self._of)), own] - slopes[:, self._average_of, average]
        return np.concatenate([on_moments.repeat(len(on_model), axis=0), on_model], axis=-1)

    def subject_variances(self) -> Floats:
        direct = direct_within(self.study, self.study.counts > 1)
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
        return NormalMoments(
            self._moments.study, self._moments.point().within[0], self._persistence
        )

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
        ours, theirs = (Components(values.copy(), size) for values in (moments, centre))
        for side in (ours, theirs):
            side.mean[:], side.cov[:] = 1, 2 * side.cov + np.nan_to_num(side.between)
        if self._persistence is not None:
            ours.within[:] = theirs.within[:] = 1
        with np.errstate(all="ignore"):
            ratio = np.where(theirs.values > 0, ours.values / theirs.values, 1)
        return np.asarray(moments + (drawn - centre) * ratio).reshape(len(drawn), -1)


def _averaged(profile: Profile) -> Profile:
    rows = np.tensordot(profile.weights, profile.rows, 1)
    return replace(profile, rows=rows[None], weights=np.ones(1))


def _persistence(model: Components, linked: Bools) -> float:
    """The share of the variance of differences that the model carries across conditions."""
    spread = model.spread[..., linked].mean()
    return float(np.clip(1 - model.within.mean() / spread, 0, 1)) if spread > 0 else 0.0


def _relative_variances(study: Study) -> Floats:
    """(H, 1, 1): the readings' variance under each condition, over that under all."""
    squares = group_centred(study.y, study.condition * len(study.observers) + study.observer) ** 2
    means = np.bincount(study.condition, squares) / np.bincount(study.condition)
    return np.asarray(means / (squares.mean() or 1))[:, None, None]


def _by_condition(
    model: Fit, options: FitOptions, usual: Callable[[Study, FitOptions], Fit]
) -> Fit:
    """The model with the freest residual variances that the design can estimate."""
    for residual in ("observer:condition", "condition"):
        with suppress(DesignError, LimitError):
            if (fit := usual(model.study, replace(options, residual=residual))).converged:
                return fit
    return model
