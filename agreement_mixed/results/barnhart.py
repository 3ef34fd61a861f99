"""Barnhart's table: where the disagreement comes from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agreement_mixed.estimators.base import Fit
from agreement_mixed.results.msd import point_components
from agreement_mixed.results.refits import panel_of


def observer_table(fit: Fit) -> pd.DataFrame:
    """Each observer's mean μ, within- and between-subject variances, and intraclass correlation."""
    components = point_components(fit)
    within = components.within / 2
    between = np.where(fit.has_within, fit.subject_variances(), np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "μ": components.mean,
            "σ²_W": within,
            "σ²_B": between,
            "ICC": between / (between + within),
        }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table.insert(0, "observer", [str(label) for label in fit.observers] * len(fit.conditions))
    if fit.study.formula.random_observers:
        table = table[::2].assign(observer="any")
    return _with_conditions(table, fit)


def source_table(fit: Fit, reference: Sequence[int] = ()) -> pd.DataFrame:
    """τ², σ²_D and σ²_*, unclipped: between observers, its interaction part, and within them."""
    fit = fit.with_references(reference) if reference else fit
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
    # Random observers' biases are part of the spread, so it does not give the interaction.
    return _with_conditions(table.drop(columns=["σ²_D"] * panel.random), fit)


def _with_conditions(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    if fit.conditions != (None,):
        labels = np.repeat(
            [str(label) for label in fit.conditions], len(table) // len(fit.conditions)
        )
        table.insert(0, "condition", labels)
    return table
