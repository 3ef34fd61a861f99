"""What the shorthand takes from the usual model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats
from agreement_mixed.errors import DesignError, LimitError
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.study import Profile, Study
from agreement_mixed.study.study import group_centred

Usual = Callable[[Study, FitOptions], LinearFit]


def within_limits(study: Study) -> Study:
    """Without an effect for each observer under each condition, if those are too many.

    That is safe only in a complete study, where every component is a moment with its own bias.
    """
    formula, counts = study.formula, study.counts
    complete = counts.min() > 1 or (counts == 1).all()
    if not (complete and caps.FIXED_EFFECTS < counts[0].size <= caps.CELLS_PER_SUBJECT):
        return study
    both = {formula.observer, formula.condition}
    fixed = (term for term in formula.fixed if {f.column or f.categorical for f in term} != both)
    return replace(study, formula=replace(formula, fixed=tuple(fixed)))


def averaged(profile: Profile) -> Profile:
    """The population all of whose members have this one's average covariates."""
    rows = np.tensordot(profile.weights, profile.rows, 1)
    return replace(profile, rows=rows[None], weights=np.ones(1))


def adjusted(model: LinearFit, averages: list[Profile]) -> Study:
    """The study, with each reading moved to the average covariates."""
    study, design = model.study, model.design
    if not study.formula.covariates:
        return study
    effects = model.effects()
    means = np.array([profile.rows[0] @ effects for profile in averages])
    shifts = means[study.condition, study.observer] - (design.rows @ effects)[design.index]
    return replace(study, y=study.y + shifts)


def by_condition(model: LinearFit, usual: Usual) -> LinearFit:
    """The model with the freest residual variances that the design can estimate."""
    for residual in ("observer:condition", "condition"):
        with suppress(DesignError, LimitError):
            if (fit := usual(model.study, replace(model.options, residual=residual))).converged:
                return fit
    return model


def relative_variances(study: Study) -> Floats:
    """(H, 1, 1): the readings' variance under each condition, over that under all."""
    squares = group_centred(study.y, study.condition * len(study.observers) + study.observer) ** 2
    means = np.bincount(study.condition, squares) / np.bincount(study.condition)
    return np.asarray(means / (squares.mean() or 1))[:, None, None]
