"""The fit that joins the usual model to each pair's own moments."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import Fit, model_pooling
from agreement_mixed.estimators.lmm.contrasts import unpooled
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.estimators.nonparametric.means import MeansFit
from agreement_mixed.estimators.nonparametric.subjects import subject_components
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.pairs import usual
from agreement_mixed.estimators.pairs.normal_moments import NormalMoments
from agreement_mixed.estimators.pairs.occasions import paired_components
from agreement_mixed.estimators.pairs.support import enough, find_support, linked
from agreement_mixed.estimators.pairs.unreplicated import carried_over, own_errors
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import Profile, Study

_OF_THE_MODEL = (
    *("formula", "has_within", "converged", "likelihood", "reml"),
    *("table", "loglike", "variance_information", "residual_groups", "anova_table"),
    *("mean_reading", "predictions", "details", "checks"),
)
"""What is reported as the usual model has it."""
_WORKING_ELEMENTS = 1_000_000


def fit_shorthand(
    study: Study, options: FitOptions, estimator: Callable[[Study, FitOptions], Fit]
) -> Fit:
    """The `estimator`'s fit, with its pairs set free if the user has left a linear model to us."""
    formula = study.formula
    linear = options.family == "gaussian" and options.method in ("reml", "ml", "anova")
    stated = set(options.given) - {"bias_correction"} or formula.random_observers
    if stated or not (formula.shorthand and linear):
        return estimator(study, options)
    fitter = cast(usual.Usual, estimator)
    return FreePairsFit(fitter(usual.within_limits(study), options), fitter)


class FreePairsFit(Fit):
    """The parameters are the moments (H·C), then the model's own if any component needs them.

    A direct component is its moment, moved by as much as the model's moves between the study's
    average covariates and the population in question. Any other is the model's.
    """

    sources = ("parametric", "subject", "delta")
    bounded = False
    normal = True

    def __init__(self, model: LinearFit, fitter: usual.Usual) -> None:
        super().__init__(study := model.study)
        for name in _OF_THE_MODEL:
            setattr(self, name, getattr(model, name))
        # Which peak the variances are on does not bear on the moments.
        self.notes = tuple(note for note in model.notes if note.code != "second_peak")
        profiles = model.design.profiles()
        self._averages = [usual.averaged(profile) for profile in profiles]
        self._measure(model)
        self._supplier, self._factor = model, np.ones(self._support.direct.values.shape)
        if len(study.conditions) > 1 and self._lacking:
            self._supplier = usual.by_condition(model, fitter)
            factors = Components(self._factor, len(study.observers))
            factors.cov[:] = usual.relative_variances(self._moments.study)
        self._direct = not (self._lacking or study.occasion) and study.cluster is None
        self._live = not (self._direct and study.counts.all()) or bool(study.formula.covariates)
        self._aim(profiles, None if study.formula.covariates else self._supplier)
        self._offset = self._support.offset + self._bias_noise()
        self._describe(model)

    def _measure(self, model: LinearFit) -> None:
        """Take the moments, and find which components they can supply."""
        study, pairs = usual.adjusted(model, self._averages), linked(model.study)
        size, column = len(study.observers), study.occasion
        parts = paired_components(study, column) if column else subject_components(study, study.y)
        supplied = Components((~np.isnan(parts.values)).sum(axis=0), size)
        direct, self._persistence = enough(study, supplied), None
        # Grubbs' estimates share out each pair's error, which evens out only over all the pairs.
        every_pair = direct.between[:, pairs].all()
        if column and not every_pair:
            supplied.within[:] = 0
        elif len(study.conditions) > 1 and not direct.within.any() and every_pair:
            self._persistence = carried_over(model.point(), pairs)
            cells, seen = np.nan_to_num(study.moments[0])[None], study.counts > 0
            errors = own_errors(cells, seen, np.ones(len(seen)), self._persistence)[0]
            parts.within[:] = errors * study.counts
            supplied.within[:] = (~np.isnan(parts.within)).sum(axis=0)
        self._moments = MeansFit(study, parts=parts)
        moments = Components(self._moments.point().values[0], size)
        self._support = find_support(
            study, model.design, moments, supplied, corrected=model.options.bias_correction
        )
        direct = self._support.direct
        needed = {
            "pairs that share few subjects": direct.between[:, pairs],
            "the error, where replicates are lacking": direct.within[:, self.has_within],
        }
        self._lacking = [what for what, found in needed.items() if not found.all()]

    def _bias_noise(self) -> Floats:
        """(H, C): the noise in varying biases, which the model's spread has but not its MSD."""
        own, average = self._sides(self._model.point().values)
        change = Components((own - average)[0], len(self.observers))
        lost = Components(np.zeros(change.values.shape), len(self.observers))
        lost.between[:] = lost.spread[:] = change.spread - change.between
        return np.where(self._support.direct.values, lost.values, 0)

    def _describe(self, model: LinearFit) -> None:
        self.title = f"{model.title}, with free pairs"
        each = ", under each condition," * (len(self.study.conditions) > 1)
        text = (
            f"The shorthand became '{model.formula}', which gives the effects and variances. The "
            f"coefficients do not take the observers to be alike: each pair's MSDs{each} come "
            "from its own readings."
        )
        if self._persistence is not None:
            text += " With no replicates, error is what does not carry over between conditions."
        elif column := self.study.occasion:
            text += f" Observers are compared at the same {column!r}, whose effect is not error."
        if self._lacking:
            by = ", with residual variances by condition," * (self._supplier is not model)
            text += f" The model{by} supplies {' and '.join(self._lacking)}."
        self.description = text
        self.methods_text = (
            "The mean squared deviations of each observer and each pair were estimated by moments, "
            f"without taking the observers to be alike. The model {model.formula} ({model.title}) "
            "adjusted for any covariates, and supplied those that too few subjects informed."
        )

    def _aim(self, profiles: list[Profile], model: LinearFit | None = None) -> None:
        """Give components for these populations. `model` has them already, as its averages."""
        self._model = model or self._supplier.under([*profiles, *self._averages])
        self._of = np.array([profile.condition for profile in profiles])
        self._average_of = self._of + (0 if model else len(profiles))
        self.conditions = tuple(profile.label for profile in profiles)
        self._pooling = model_pooling(self.study, len(profiles))
        self.params = np.concatenate([self._moments.params, *[self._model.params] * self._live])
        footprint = len(self.params) + self._model.point().values.size + len(self.subjects)
        sample = self._model.sample
        footprint += self._world.footprint if self._direct else 10 * len(sample.shares)
        # Each chunk of the model's draws has a cost in proportion to its footprint, to be shared.
        room = max(_WORKING_ELEMENTS, 0 if self._direct else sample.footprint // 4)
        self.chunk_size = int(np.clip(room // footprint, 4, 1000))

    def at(self, values: Mapping[str, Any]) -> Self:
        return self.under(self._supplier.design.profiles(values))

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
        values = self._moments.components(moments).values[:, of]
        values *= support.scale[of]
        model = self._model.components(own) if self._live else self._model.point()
        fitted, average = self._sides(model.values)
        values += self._offset[of] + (fitted - average)
        np.copyto(values, fitted * self._factor[of], where=~support.direct.values[of])
        result = Components(values, len(self.study.observers))
        result.fill_pooled(self._pooling)
        return result

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        terms, support = unpooled(columns, weights, self._pooling), self._support
        on_moments = np.zeros((len(self._of), len(weights), *support.scale.shape))
        on_moments[range(len(self._of)), :, self._of] = terms.values * support.scale[self._of, None]
        on_moments = on_moments.reshape(1, len(self._of), len(weights), -1)
        if not self._live:
            return on_moments
        sides = np.stack([np.where(support.direct.values, 1, self._factor), support.direct.values])
        factors, kind = np.unique(sides.reshape(-1, sides.shape[-1]), axis=0, return_inverse=True)
        stacked = (factors[:, None] * terms.values).reshape(-1, sides.shape[-1])
        used = np.flatnonzero(stacked.any(axis=0))
        slopes = self._model.jacobian(self._split(params)[1], used, stacked[:, used])
        slopes = slopes.reshape(*slopes.shape[:2], len(factors), len(weights), -1)
        own, average = kind.reshape(2, -1)[:, self._of]
        on_model = slopes[:, range(len(self._of)), own] - slopes[:, self._average_of, average]
        return np.concatenate([on_moments.repeat(len(on_model), axis=0), on_model], axis=-1)

    def subject_variances(self) -> Floats:
        direct = self._support.direct.cov.diagonal(0, 1, 2)
        return np.where(direct, self._moments.subject_variances(), super().subject_variances())

    def _joined(self, moments: Floats, weights: Floats | None) -> Draws:
        if not self._live or weights is None:
            return Draws(moments)
        own, linear = np.tile(self._model.params, (len(moments), 1)), self._supplier.linearised
        own[:, : len(linear.params)] += (weights - 1) @ linear.slopes.T
        return Draws(np.hstack([moments, own]))

    def reweight(self, weights: Floats) -> Draws:
        relative = weights / weights.mean(axis=1, keepdims=True)
        return self._joined(self._moments.reweight(weights).params, relative)

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        on_moments, on_model = self._split(gradient)
        result = self._moments.influence(self._split(params)[0], weights, on_moments)
        if on_model.any():
            linear = self._supplier.linearised
            result += linear.influence(params, weights, on_model[..., : len(linear.params)])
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
        own = self._model.simulate_step(rng, size)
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
        if self._persistence is not None or self.study.occasion:
            # Grubbs' estimates are differences, whose noise is not in proportion to them.
            ours.within[:] = theirs.within[:] = 1
        with np.errstate(all="ignore"):
            ratio = np.where(theirs.values > 0, ours.values / theirs.values, 1)
        return np.asarray(moments + (drawn - centre) * ratio).reshape(len(drawn), -1)
