"""The MSD components of a fit, labelled."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.display import Displayed, Section
from agreement_mixed.estimators.base import Fit
from agreement_mixed.storage import Stored


@dataclass(frozen=True, repr=False, eq=False)
class MSD(Stored, Displayed):
    """Mean squared deviations, or mean disagreements if another function was chosen. Unclipped.

    With conditions, each index has the condition as its outer level.

    Attributes
    ----------
    within : Series
        Between two readings by one observer; NaN without replicates.
    between : DataFrame
        Between two observers, with `within` on the diagonal.
    cov : DataFrame
        Covariances of the observers' readings, with between-subject variances on the diagonal.
    mean : Series
        Each observer's mean reading.
    """

    within: pd.Series
    between: pd.DataFrame
    cov: pd.DataFrame
    mean: pd.Series

    def tidy(self) -> pd.DataFrame:
        """One row for each observer and each pair, under each condition."""
        names = list(self.between.columns)
        size = len(names)
        index = self.between.index
        conditions = index.get_level_values(0)[::size] if index.nlevels > 1 else [None]
        rows = []
        for condition, table in zip(
            conditions, self.between.to_numpy().reshape(-1, size, size), strict=True
        ):
            rows += [("within", str(names[j]), condition, table[j, j]) for j in range(size)]
            rows += [
                ("between", f"{names[j]} vs {names[k]}", condition, (table[j, k] + table[k, j]) / 2)
                for j, k in combinations(range(size), 2)
            ]
        return pd.DataFrame(rows, columns=["component", "comparison", "condition", "msd"])

    def sections(self) -> list[Section]:
        """The table that is printed."""
        table = self.tidy().dropna(subset="msd").dropna(axis=1, how="all")
        return [Section("Mean disagreement", table)]


def point_components(fit: Fit) -> Components:
    """The components (H,) of the point estimate, less those that the design cannot give."""
    result = Components(fit.point().values[0].copy(), len(fit.observers))
    lacking = np.flatnonzero(~fit.has_within)
    result.within[:, lacking] = result.cov[:, lacking, lacking] = np.nan
    if not fit.study.formula.random_observers:
        for square in (result.between, result.cov, result.spread):
            square[:, ~fit.study.comparable] = np.nan
    return result


def label_components(fit: Fit) -> MSD:
    """The point estimate's components under the user's labels."""
    formula, components = fit.study.formula, point_components(fit)
    observers = index = pd.Index(fit.observers, name=formula.observer)
    if fit.conditions != (None,):
        index = pd.MultiIndex.from_product(
            [pd.Index(fit.conditions, name=formula.condition), observers]
        )
    size = len(observers)
    components.between[:, range(size), range(size)] = components.within

    def square(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values.reshape(-1, size), index, observers)

    return MSD(
        pd.Series(components.within.ravel(), index, name="within"),
        square(components.between),
        square(components.cov),
        pd.Series(components.mean.ravel(), index, name="mean"),
    )
