"""Pan's three random-intercept models (6.3 to 6.5, 6.10 to 6.13), for any number of observers.

Each observer's own readings give a model for its disagreement with itself, and all readings give
a joint model for the disagreement between observers. The components are plain means over the
subjects, at some value of each subject's effect: its mode, or a draw from its posterior.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.base import Fit, model_pooling
from agreement_mixed.estimators.glmm import terms
from agreement_mixed.estimators.glmm.family import assemble
from agreement_mixed.estimators.glmm.grades import Binomial
from agreement_mixed.estimators.glmm.model import Glmm
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import FixedDesign, Formula, Study
from agreement_mixed.study.columns import combine


@dataclass(frozen=True)
class Units:
    """The E terms of a mean over subjects: each a subject at its own covariate values."""

    subject: Ints
    share: Floats
    """(E,): sums to 1 within a subject."""
    profile_row: Ints
    rows: Floats
    """(u, J, p): the design rows under each observer, to which `profile_row` points."""


class _Design(FixedDesign):
    def units(self) -> list[Units]:
        """By condition. Without covariates a subject counts even under a condition it missed."""
        study, result = self.study, []
        for profile in self.profiles():
            if not study.formula.covariates:
                count = len(study.subjects)
                result.append(
                    Units(np.arange(count), np.ones(count), np.zeros(count, int), profile.rows)
                )
                continue
            used = np.flatnonzero(study.condition == profile.condition)
            row = combine(
                (self._codes[name][used] for name in study.formula.covariates), len(used)
            )[0]
            unit, example = combine([study.subject[used], row], len(used))
            subject = study.subject[used[example]]
            share = np.bincount(unit) / np.bincount(study.subject[used])[subject]
            result.append(Units(subject, share, row[example], profile.rows))
        return result


class Submodel:
    """The joint model, or one observer's own.

    Under each condition it yields F features: each observer's π, then the disagreement of each
    pair, or of the one observer with itself.
    """

    def __init__(self, design: _Design, units: list[Units], observer: int | None) -> None:
        study = design.study
        used = np.ones(len(study.y), bool) if observer is None else study.observer == observer
        self.name = "all observers" if observer is None else f"{study.observers[observer]} alone"
        codes = design.index, study.subject, study.observer, study.y.astype(np.intp)
        self.model = Glmm(Binomial(), design.rows, codes, used, interaction=False)
        self.subjects = self.model.subjects
        self.names = [design.names[column] for column in self.model.columns]
        self.names.append(f"variance of {study.formula.subject}")
        chosen = slice(None) if observer is None else slice(observer, observer + 1)
        self.pairs = np.triu_indices(len(study.observers), 1) if observer is None else ([0], [0])
        self.n_features = len(study.observers[chosen]) + len(self.pairs[0])
        self.units: list[Units] = []
        for whole in units:
            # A condition or a level that this observer never met is beyond its model.
            rows, known = self.model.rows(whole.rows[:, chosen])
            keep = np.isin(whole.subject, self.subjects) & known[whole.profile_row].all(axis=1)
            subject = np.searchsorted(self.subjects, whole.subject[keep])
            self.units.append(Units(subject, whole.share[keep], whole.profile_row[keep], rows))

    def features(self, beta: Floats, rows: Floats, effects: Floats) -> Floats:
        """(B, E, F), for design `rows` (E, J, p) and subject `effects` (B, E)."""
        chance = expit(np.tensordot(beta, rows, (1, 2)) + effects[..., None])
        first, second = (chance[..., side] for side in self.pairs)
        return np.concatenate([chance, first * (1 - second) + second * (1 - first)], axis=2)


class SubmodelFit(Fit):
    """The parameters are each submodel's mean features (H, F), the joint model's first."""

    formula: Formula

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study)
        asked = terms.supported_formula(study, options)
        self.formula = replace(asked, random=asked.random[:1])
        self.design = _Design(study)
        self.has_within = terms.repeated(study)
        units = self.design.units()
        self.submodels = [
            Submodel(self.design, units, observer)
            for observer in [None, *np.flatnonzero(self.has_within).tolist()]
        ]
        self._pooling = model_pooling(study, len(study.conditions))
        self._unknown = np.array(
            [[not len(u.subject) for u in s.units] for s in self.submodels[1:]]
        )
        self.notes = terms.assumptions(study)
        if len(asked.random) > 1 and not study.formula.shorthand:
            text = (
                f"Pan's models have a subject effect only, so {asked.random[1]} was left out. "
                "Each observer's own model takes its place."
            )
            self.notes += (Note("term_left_out", text),)

    def _split(self, params: NDArray[Any]) -> list[NDArray[Any]]:
        """Each submodel's part of the last axis, as (..., H, F)."""
        sizes = [len(self.conditions) * sub.n_features for sub in self.submodels]
        return [
            part.reshape(*part.shape[:-1], len(self.conditions), sub.n_features)
            for part, sub in zip(
                np.split(params, np.cumsum(sizes), -1)[:-1], self.submodels, strict=True
            )
        ]

    def components(self, params: Floats) -> Components:
        joint, *own = self._split(params)
        n_observers = len(self.study.observers)
        mean, (first, second) = joint[..., :n_observers], self.submodels[0].pairs
        between = np.full((*mean.shape, n_observers), np.nan)
        between[..., first, second] = between[..., second, first] = joint[..., n_observers:]
        between[..., ~self.study.comparable] = np.nan
        left, right = mean[..., None], mean[..., None, :]
        cov = (left + right - between) / 2 - left * right
        within = np.full(mean.shape, np.nan)
        for code, part, unknown in zip(
            np.flatnonzero(self.has_within), own, self._unknown, strict=True
        ):
            chance, within[..., code] = np.where(unknown, np.nan, np.moveaxis(part, 2, 0))
            cov[..., code, code] = np.maximum(chance * (1 - chance) - within[..., code] / 2, 0)
        result = assemble(mean, within, between, cov)
        result.fill_pooled(self._pooling)
        return result

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        # With many observers there are too many parameters to differentiate one at a time.
        n_observers, n_conditions = len(self.study.observers), len(self.conditions)
        wanted = Components.full((len(weights),), n_observers, 0.0)
        wanted.values[:, columns] = weights
        pooled = np.einsum("ti,hijk->htjk", wanted.pooled, np.nan_to_num(self._pooling))
        apart = 1 - np.eye(n_observers)
        cov, spread = ((part + part.swapaxes(1, 2)) * apart for part in (wanted.cov, wanted.spread))
        between = wanted.between + wanted.between.swapaxes(1, 2) + spread - cov / 2 + pooled
        joint, *own = self._split(params)
        mean = joint[..., :n_observers]
        by_mean = wanted.mean + np.einsum("tjk,bhk->bhtj", cov, 0.5 - mean)
        by_mean -= 2 * np.einsum("tjk,bhjk->bhtj", spread, mean[..., None] - mean[..., None, :])

        result = np.zeros((len(params), n_conditions, len(weights), params.shape[1]))
        positions = self._split(np.arange(params.shape[1]))
        first, second = self.submodels[0].pairs
        for h in range(n_conditions):
            rows = result[:, h]
            rows[..., positions[0][h, :n_observers]] = by_mean[:, h]
            rows[..., positions[0][h, n_observers:]] = between[h][:, first, second]
            for j, part, place in zip(
                np.flatnonzero(self.has_within), own, positions[1:], strict=True
            ):
                variance = wanted.cov[:, j, j]
                rows[..., place[h, 0]] = variance * (1 - 2 * part[:, h, :1])
                rows[..., place[h, 1]] = wanted.within[:, j] + pooled[h, :, j, j] - variance / 2
        return result

    def at(self, values: Mapping[str, Any]) -> Fit:
        raise OptionError(
            Option("at"),
            f" is not available for this fit ({self.title}), which averages over the study's "
            "subjects at their own covariate values. Use ",
            Option("method", "ml"),
            ".",
        )
