"""The two estimators behind `agreement_regression`, with their intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from agreement_mixed import caps
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Floats
from agreement_mixed.classical.regression.reading_pairs import PairDesign
from agreement_mixed.classical.regression.two_stage import (
    Target,
    TwoStageModel,
    fit_logit,
    whitener,
)
from agreement_mixed.errors import (
    DataWarning,
    DesignError,
    ModelWarning,
    ResamplingWarning,
    UndefinedError,
    warn,
)

_MOST_FAILED = 0.1
_MOST_FOR_GEE = 2_000
"""statsmodels' GEE loops over subjects. Its GLM with a clustered sandwich is the same fit."""


@dataclass(frozen=True)
class PairFit:
    """The coefficients, and the agreement or kappa that they imply for each target."""

    params: Floats
    covariance: Floats
    table: Floats
    """(targets, 4): estimate, standard error and limits."""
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


def fit_gee(design: PairDesign, targets: list[Target], quantile: float) -> PairFit:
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
    for _, pairs, weights in targets:
        fitted = special.expit(pairs.design @ params)
        share = np.average(fitted, weights=weights)
        slope = (weights * fitted * (1 - fitted)) @ pairs.design @ whiten / weights.sum()
        error = np.sqrt(max(slope @ covariance @ slope, 0))
        margin = quantile * error / (share * (1 - share))
        table.append([share, error, *special.expit(special.logit(share) + margin * np.r_[-1, 1])])
    return PairFit(params, whiten @ covariance @ whiten.T, np.array(table), "sandwich interval")


def fit_two_stage(
    design: PairDesign,
    targets: list[Target],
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
            "covariate, or choose others with observers=."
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
        design.notes.append(warn(message, ModelWarning))
    influence = model.influence(fit)
    kappas = np.array([fit.kappa(target) for target in targets])
    if np.isnan(kappas).any():
        message = (
            "Kappa is undefined (0/0) where every reading is the same; the observed agreement "
            "there is 100%."
        )
        design.notes.append(warn(message, DataWarning))
    errors = np.array([np.linalg.norm(influence @ fit.kappa_gradient(t)) for t in targets])
    limits = np.minimum(kappas + quantile * np.outer([-1, 1], errors), 1)
    interval, draws = "sandwich interval", None
    if seed is not None:
        draws = _bootstrap(model, targets, n_resamples, seed)
        interval, errors, limits = "subject bootstrap", *_percentiles(draws, level, design.notes)
    pulls = influence[:, -len(fit.params) :]
    return PairFit(
        fit.params, pulls.T @ pulls, np.vstack([kappas, errors, limits]).T, interval, draws
    )


def _bootstrap(model: TwoStageModel, targets: list[Target], n_resamples: int, seed: int) -> Floats:
    rng, size = np.random.default_rng(seed), model.n_subjects
    draws = np.full((n_resamples, len(targets)), np.nan)
    for draw in draws:
        copies = np.bincount(rng.integers(size, size=size), minlength=size).astype(float)
        if model.identifies(copies):
            fit = model.fit(copies)
            draw[:] = [fit.kappa(target) for target in targets]
    return draws


def _percentiles(draws: Floats, level: float, notes: list[str]) -> tuple[Floats, Floats]:
    failed = np.isnan(draws).sum(axis=0)
    usable = failed <= _MOST_FAILED * len(draws)
    errors, limits = np.full(len(usable), np.nan), np.full((2, len(usable)), np.nan)
    if usable.any():
        errors[usable] = np.nanstd(draws[:, usable], axis=0, ddof=1)
        tails = [(1 - level) / 2, (1 + level) / 2]
        limits[:, usable] = np.nanquantile(draws[:, usable], tails, axis=0)
    if failed.any():
        note = f"Kappa was undefined in up to {failed.max():,} of {len(draws):,} resamples."
        withheld = f"{note} Past {_MOST_FAILED:.0%}, a row's interval is withheld."
        notes.append(note if usable.all() else warn(withheld, ResamplingWarning))
    return errors, limits
