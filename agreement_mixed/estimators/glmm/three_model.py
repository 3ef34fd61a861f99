"""Pan's recommended estimator: posterior modes plugged into her three models (6.1.2.2, 6.2.2)."""

import numpy as np
import pandas as pd

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.errors import FormulaError
from agreement_mixed.estimators.glmm import diagnosis, modes
from agreement_mixed.estimators.glmm.patterns import sums_by
from agreement_mixed.estimators.glmm.submodels import Submodel, SubmodelFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Option
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine

_WORKING_ELEMENTS = 3_000_000


class _PlugIn:
    """One submodel's mean features. Units that share a pattern and covariates are computed once."""

    def __init__(self, submodel: Submodel) -> None:
        self.submodel, self.model = submodel, submodel.model
        self._modes = self.modes(self.model.theta[None], np.zeros((1, 1)))
        self.groups, self.patterns, self.rows = [], [], []
        for units in submodel.units:
            pattern = self.model.sample.pattern[0, units.subject]
            group, example = (
                combine([pattern, units.profile_row], len(pattern))
                if len(pattern)
                else (pattern,) * 2
            )
            self.groups.append(group)
            self.patterns.append(pattern[example])
            self.rows.append(units.rows[units.profile_row[example]])

    def modes(self, theta: Floats, near: Floats | None = None) -> Floats:
        """(B, M): each pattern's posterior mode."""
        usable = np.where(np.isnan(theta), self.model.theta, theta)
        study, pattern = np.indices((len(theta), len(self.model.sample.slots)))
        start = np.broadcast_to(self._modes if near is None else near, study.shape).ravel()
        found = modes.find(self.model.sample, usable, study.ravel(), pattern.ravel(), start)
        return found.shared.reshape(study.shape)

    def features(self, theta: Floats, exact: Bools, modes: Floats) -> list[Floats]:
        """By condition, (B, groups, F)."""
        result = []
        for pattern, rows in zip(self.patterns, self.rows, strict=True):
            values = self.submodel.features(theta[:, :-1], rows, modes[:, pattern])
            values[exact[:, 1], :, rows.shape[1] :] = 0
            result.append(values)
        return result

    def masses(self, weights: Floats) -> list[Floats]:
        """By condition, (B, groups): the weight of the subjects in each group."""
        return [
            sums_by(group, weights[:, units.subject] * units.share, len(rows))
            for group, units, rows in zip(self.groups, self.submodel.units, self.rows, strict=True)
        ]

    def estimate(self, theta: Floats, weights: Floats) -> Floats:
        """(B, H·F)."""
        values = self.features(theta, self.model.exactness(theta, weights), self.modes(theta))
        return np.hstack(list(map(_mean, values, self.masses(weights))))

    def influence(self, theta: Floats, weights: Floats, gradient: Floats) -> Floats:
        """(B, R, n), for a `gradient` (B, R, H, F): through the means, then through θ."""
        exact, modes = self.model.exactness(theta, weights), self.modes(theta)
        values, masses = self.features(theta, exact, modes), self.masses(weights)
        means = list(map(_mean, values, masses))
        size, n_targets = gradient.shape[:2]
        direct = np.zeros((size * n_targets, weights.shape[1]))
        for position, units in enumerate(self.submodel.units):
            if not len(units.subject):
                continue
            centred = values[position] - means[position][:, None]
            effect = (
                gradient[:, :, position]
                @ centred.swapaxes(1, 2)
                / _total(masses[position])[:, None]
            )
            by_unit = effect[..., self.groups[position]] * units.share
            direct += sums_by(units.subject, by_unit.reshape(len(direct), -1), weights.shape[1])

        base, slopes = np.hstack(means), []
        for position, step in enumerate(self.model.steps(theta).T):
            moved = theta.copy()
            moved[:, position] += step
            values = self.features(moved, exact, self.modes(moved, modes))
            slopes.append((np.hstack(list(map(_mean, values, masses))) - base) / step[:, None])
        pull = gradient.reshape(size, n_targets, -1) @ np.stack(slopes, axis=2)
        inverse, scores = self.model.sandwich(theta, weights)
        return np.asarray(
            direct.reshape(size, n_targets, -1) + pull @ inverse @ scores.swapaxes(1, 2)
        )


def _require_estimable_covariates(study: Study, submodel: Submodel) -> None:
    """A covariate that varies between replicates can explain away an observer's few conflicts."""
    model, (cell, example) = submodel.model, study.filled
    if model.exact[0] or not model.runaway(model.theta).any():
        return
    for name in study.formula.covariates:
        values = study.frame[name].to_numpy()
        if (values != values[example][cell])[model.position].any():
            raise FormulaError(
                f"In the model of {submodel.name}, too few replicates differ to estimate the "
                f"effect of {name!r}, which would pass for all of that disagreement. Drop the "
                "term, or use ",
                Option("method", "ml"),
                ", where the observers share it.",
                code="separation",
            )


def _total(mass: Floats) -> Floats:
    total = mass.sum(axis=1, keepdims=True)
    return np.where(total > 0, total, np.nan)


def _mean(values: Floats, mass: Floats) -> Floats:
    """(B, F). A condition that the model knows nothing of holds zeros, which are never used."""
    return np.asarray(((mass / _total(mass))[:, None] @ values)[:, 0])


class ThreeModelFit(SubmodelFit):
    """Each model by maximum likelihood, and each subject at its posterior mode.

    The models' θ follow the mean features in `params`, so that `influence` need not refit.
    """

    title = "three logit models, posterior modes plugged in"
    methods_text = (
        "The disagreements were averaged over the subjects' posterior modes in random-intercept "
        "logit models: one for each observer, and one for all (Pan 2011, 6.1.2.2)."
    )
    sources = ("subject", "delta")

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study, options)
        self._parts = [_PlugIn(submodel) for submodel in self.submodels]
        estimates, doubts = [], diagnosis.separation(study, self.design, self._parts[0].model)
        for part in self._parts:
            model, what = part.model, f"the model of {part.submodel.name}"
            estimates.append(part.estimate(model.theta[None], model.ones)[0])
            _require_estimable_covariates(study, part.submodel)
            alone = None if part is self._parts[0] else part.submodel.name
            if alone is None or not self._parts[0].model.exact[1]:
                doubts += diagnosis.runaway(model, [self.formula.subject], alone)
            doubts += diagnosis.shortfalls(model, what)
        self.params = np.concatenate([*estimates, *(part.model.theta for part in self._parts)])
        self.notes += tuple(doubts)
        self.converged = all(part.model.converged for part in self._parts)
        joint = self._parts[0]
        footprint = sum(map(len, joint.rows)) * joint.submodel.n_features + len(self.params)
        footprint += len(study.y) + len(self.subjects) * len(joint.model.theta)
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // footprint, 1, 1000))

    def reweight(self, weights: Floats) -> Draws:
        estimates, thetas = [], []
        for part in self._parts:
            own = weights[:, part.submodel.subjects]
            thetas.append(part.model.reweight(own))
            estimates.append(part.estimate(thetas[-1], own))
        params = np.hstack([*estimates, *thetas])
        params[np.isnan(params).any(axis=1)] = np.nan
        return Draws(params)

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        result = np.zeros((*gradient.shape[:2], weights.shape[1]))
        widths = np.cumsum([len(part.model.theta) for part in self._parts])
        thetas = np.split(params[:, -widths[-1] :], widths[:-1], axis=1)
        for part, theta, slope in zip(self._parts, thetas, self._split(gradient), strict=True):
            if slope.any():
                subjects = part.submodel.subjects
                result[..., subjects] += part.influence(theta, weights[:, subjects], slope)
        return result

    def details(self) -> dict[str, pd.DataFrame]:
        rows = []
        for submodel in self.submodels:
            model = submodel.model
            names = [*submodel.names, "log-likelihood"]
            values = [*model.basis @ model.theta[:-1], model.theta[-1], model.llf]
            rows += [(submodel.name, *row) for row in zip(names, values, strict=True)]
        return {"Models": pd.DataFrame(rows, columns=["model", "parameter", "estimate"])}
