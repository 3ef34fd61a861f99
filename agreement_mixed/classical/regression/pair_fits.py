"""The two estimators behind `agreement_regression`, with their intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from agreement_mixed import caps
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Floats
from agreement_mixed.classical.regression.reading_pairs import PairDesign
from agreement_mixed.classical.regression.two_stage import (
    Group,
    TwoStage,
    TwoStageModel,
    fit_logit,
    whitener,
)
from agreement_mixed.errors import DataWarning, DesignError, ModelWarning, UndefinedError, warn
from agreement_mixed.estimators.resampled import Draws, Resampled
from agreement_mixed.inference.interval_options import make_plan
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.uncertainty import failure_notes, quantify
from agreement_mixed.notes import Note, Option

_WORKING_ELEMENTS = 1_000_000
_MOST_FOR_GEE = 2_000
"""statsmodels' GEE loops over subjects. Its GLM with a clustered sandwich is the same fit."""


@dataclass(frozen=True)
class PairFit:
    """The coefficients, and the agreement or kappa that they imply for each group."""

    params: Floats
    covariance: Floats
    table: Floats
    """(groups, 4): estimate, standard error and limits."""
    interval: str
    draws: Floats | None = None


def require_estimable(design: PairDesign) -> None:
    """Refuse a design that neither estimator can fit."""
    if design.agree.min() == 1 or design.agree.max() == 0:
        raise UndefinedError(
            f"The observed agreement is {design.agree[0]:.0%} whatever the covariates, so there is "
            "nothing to model. Report that share, or use am.kappa."
        )
    if whitener(design.pairs.design).shape[1] < len(design.names):
        raise DesignError(
            f"The terms {listing(design.names)} cannot be told apart among the paired readings. "
            "Drop a covariate that is fixed for each observer, or a level that only one read."
        )
    if design.n_subjects <= len(design.names):
        raise DesignError(
            f"{counted(design.n_subjects, 'subject')} cannot give standard errors for "
            f"{counted(len(design.names), 'coefficient')}. Use fewer covariates."
        )


def _separation(design: PairDesign) -> DesignError:
    return DesignError(
        f"Separation: for some values of {listing(design.names[1:] or design.names)} the observers "
        "always agree, or never do, so a log odds is infinite. Merge that group with another, or "
        "use am.kappa(..., condition=)."
    )


def fit_gee(design: PairDesign, groups: list[Group], quantile: float) -> PairFit:
    """The share that agree, with the sandwich interval on the logit scale."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_estimating_equations import GEE
    from statsmodels.genmod.generalized_linear_model import GLM

    whiten = whitener(design.pairs.design) * np.sqrt(len(design.pairs.design))
    columns = design.pairs.design @ whiten
    hits, trials = (np.bincount(design.kind, w).astype(float) for w in (design.agree, None))
    start = fit_logit(columns, hits, trials)
    if start.separated:
        raise _separation(design)
    arrays = design.agree, columns[design.kind]
    if design.n_subjects <= _MOST_FOR_GEE:
        result = GEE(*arrays, design.subject, family=Binomial()).fit(start_params=start.params)
    else:
        clusters = {"groups": design.subject, "use_correction": False}
        result = GLM(*arrays, Binomial()).fit(start.params, cov_type="cluster", cov_kwds=clusters)
    params, covariance = whiten @ result.params, result.cov_params()
    table = []
    for _, pairs, weights in groups:
        fitted = special.expit(pairs.design @ params)
        share = np.average(fitted, weights=weights)
        slope = (weights * fitted * (1 - fitted)) @ pairs.design @ whiten / weights.sum()
        error = np.sqrt(max(slope @ covariance @ slope, 0))
        margin = quantile * error / (share * (1 - share))
        table.append([share, error, *special.expit(special.logit(share) + margin * np.r_[-1, 1])])
    return PairFit(params, whiten @ covariance @ whiten.T, np.array(table), "sandwich interval")


def fit_two_stage(
    design: PairDesign,
    groups: list[Group],
    quantile: float,
    level: float,
    n_resamples: int,
    seed: int | None,
) -> PairFit:
    """Kappa, with the sandwich interval or, given a seed, the subject bootstrap's."""
    study, size = design.study, design.n_subjects
    width = len(study.observers) * design.rows.shape[1] + len(design.names)
    caps.enforce(size * width, caps.ARRAY_ELEMENTS // 2, "subjects times coefficients")
    absent = np.setdiff1d(range(len(study.observers)), design.readings.observer).tolist()
    arrays = (design.rows, design.readings, design.pairs, design.kind, design.subject, design.agree)
    if short := absent or (model := TwoStageModel(*arrays)).short_of_rank:
        raise DesignError(
            f"The paired readings of {listing(study.observers[code] for code in short)} do not "
            "span the covariates, so their chance of a positive reading cannot be modelled. Drop a "
            "covariate, or choose others with ",
            Option("observers"),
            ".",
        )
    fit = model.fit(np.ones(size))
    if fit.separated:
        raise _separation(design)
    if fit.separated_margins.any():
        sure = listing(study.observers[code] for code in np.flatnonzero(fit.separated_margins))
        message = (
            f"Separation: for some covariate values {sure} gave one answer only. That was taken "
            "as certain, which makes the intervals too short."
        )
        design.notes.append(warn(Note("separation", message, category=ModelWarning)))
    influence = model.influence(fit)
    kappas = np.array([fit.kappa(group) for group in groups])
    if np.isnan(kappas).any():
        message = (
            "Kappa is undefined (0/0) where every reading is the same; the observed agreement "
            "there is 100%."
        )
        design.notes.append(warn(Note("undefined", message, category=DataWarning)))
    errors = np.array([np.linalg.norm(influence @ fit.kappa_gradient(t)) for t in groups])
    limits = np.minimum(kappas + quantile * np.outer([-1, 1], errors), 1)
    table, interval, draws = np.vstack([kappas, errors, limits]).T, "sandwich interval", None
    if seed is not None:
        options = {"interval": "percentile", "confidence_level": level, "n_resamples": n_resamples}
        refits = _Refits(model, fit)
        plan = make_plan(refits, {**options, "rng": seed})
        found = quantify(_Kappas(refits, groups), plan)
        table = np.column_stack([kappas, found.error, found.low, found.high])
        interval, draws = "subject bootstrap", found.draws
        design.notes += failure_notes(int(found.failed.max()), plan, "kappa")
    pulls = influence[:, -len(fit.params) :]
    return PairFit(fit.params, pulls.T @ pulls, table, interval, draws)


class _Refits(Resampled):
    """Both stages' coefficients in one vector."""

    def __init__(self, model: TwoStageModel, fit: TwoStage) -> None:
        self._model, self._fit = model, fit
        self.params, self.subjects = np.append(*fit[:2]), tuple(range(model.n_subjects))
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // model.n_subjects, 1, 100))

    def reweight(self, weights: Floats) -> Draws:
        params = np.full((len(weights), len(self.params)), np.nan)
        for row, copies in zip(params, weights, strict=True):
            if self._model.identifies(copies):
                row[:] = np.append(*self._model.fit(copies)[:2])
        return Draws(params)

    def unpack(self, params: Floats) -> TwoStage:
        margins, own = np.split(params, [self._fit.margins.size])
        return self._fit._replace(margins=margins.reshape(self._fit.margins.shape), params=own)


class _Kappas(Target):
    def __init__(self, refits: _Refits, groups: list[Group]) -> None:
        self.resampler, self._unpack, self._groups = Resampler(refits), refits.unpack, groups

    def values(self, params: Floats) -> Floats:
        return np.array([list(map(self._unpack(row).kappa, self._groups)) for row in params])

    def gradient(self, params: Floats) -> Floats:
        fits = map(self._unpack, params)
        return np.array([list(map(fit.kappa_gradient, self._groups)) for fit in fits])
