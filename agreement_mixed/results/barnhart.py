"""Barnhart's table: where the disagreement comes from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nonparametric.fit import NonparametricFit
from agreement_mixed.results.msd import point_components
from agreement_mixed.results.refits import panel_of
from agreement_mixed.study.study import group_moments


def observer_table(fit: Fit) -> pd.DataFrame:
    """Each observer's mean μ, within- and between-subject variances, and intraclass correlation."""
    components = point_components(fit)
    within = components.within / 2
    between = components.cov.diagonal(0, 1, 2)
    if isinstance(fit, NonparametricFit):
        between = between + _variance_of_mean(fit)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "μ": components.mean,
            "σ²_W": within,
            "σ²_B": between,
            "ICC": between / (between + within),
        }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table.insert(0, "observer", [str(label) for label in fit.study.observers] * len(fit.conditions))
    return _with_conditions(table, fit)


def source_table(fit: Fit, reference: Sequence[int] = ()) -> pd.DataFrame:
    """τ², σ²_D and σ²_*, unclipped: between observers, its interaction part, and within them."""
    components, panel = point_components(fit), panel_of(fit)
    is_reference = np.isin(np.arange(len(panel.observers)), reference)
    pairs = panel.pair_weights(np.outer(is_reference, ~is_reference) if reference else True)[0]
    j, k = np.nonzero(pairs)
    error = (components.within[:, j] + components.within[:, k]) @ pairs[j, k] / 4
    table = pd.DataFrame(
        {
            "reference": panel.names(reference) or "none",
            "τ²": components.between[:, j, k] @ pairs[j, k] / 2 - error,
            "σ²_D": components.spread[:, j, k] @ pairs[j, k] - 2 * error,
            "σ²_*": error,
        }
    )
    return _with_conditions(table, fit)


def _with_conditions(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    if fit.conditions != (None,):
        labels = np.repeat(
            [str(label) for label in fit.conditions], len(table) // len(fit.conditions)
        )
        table.insert(0, "condition", labels)
    return table


def _variance_of_mean(fit: NonparametricFit) -> Floats:
    """(H, J): what the covariance's divisor n takes from the unbiased between-subject variance."""
    study = fit.study
    means = group_moments(fit.readings, study.cell, study.counts.ravel())[0].reshape(study.shape)
    used = np.ma.masked_array(means, study.counts < 2)
    return np.asarray(
        np.ma.filled(used.var(axis=0, ddof=1) / np.maximum(used.count(axis=0), 1), np.nan)
    )
