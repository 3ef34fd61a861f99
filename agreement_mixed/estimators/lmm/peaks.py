"""Which peak of the likelihood is the estimate: the highest that the replicates do not contradict.

When the model fits badly, a peak can arise at which an observer's disagreement with the others is
taken for error. It may be the highest, but it flatters CIA, and the replicates show it to be false.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.optimize import Optimum
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study.columns import combine

_CONTRADICTED = 3.84
"""The excess in the replicates' own deviance that sets a peak aside: a test at the 5% level."""
_FIRM_DF = 10
_STRAINED = 2.5
"""Standard errors by which the rest of the readings must pull a residual from its replicates."""
_DISTINCT = 0.01


@dataclass(frozen=True)
class Replicates:
    """What the replicates alone say of each residual variance, net of any covariates."""

    df: Floats
    variance: Floats
    """NaN where there are none."""
    ceiling: Floats
    """The variance of an observer's readings of a subject, whatever else differs between them."""
    ceiling_df: Floats

    def deviance(self, residuals: Floats) -> Floats:
        """(B,): at each row of residual variances. With no replicates, only an excess counts."""
        residuals, exact = np.maximum(residuals, 1e-100), ~np.isnan(self.variance)
        ratio = np.where(exact, self.variance / residuals, np.fmin(self.ceiling / residuals, 1))
        ratio[:, np.fmin(self.variance, self.ceiling) <= 1e-12] = 1
        return np.asarray((ratio - 1 - np.log(ratio)) @ np.where(exact, self.df, self.ceiling_df))


def find_replicates(cells: Cells, structure: Structure) -> Replicates:
    """Compare the readings that share every random effect, and those that share an observer's."""
    residual = structure.residual_of[cells.condition, cells.observer]
    keys = [cells.subject, cells.observer, residual]
    factors = (codes for codes, _ in cells.factors.values())
    df, variance = _spread(cells, residual, [*keys, cells.condition, *factors])
    ceiling_df, ceiling = _spread(cells, residual, keys) if df.min() <= 0.5 else (df, variance)
    return Replicates(df, variance, ceiling, ceiling_df)


def _spread(cells: Cells, residual: Ints, keys: list[Ints]) -> tuple[Floats, Floats]:
    """For each residual variance: the df and the variance within the groups of `keys`."""
    df, squares = cells.count - 1.0, cells.squares
    group, example = combine(keys, len(df))
    if len(example) < len(group):
        root, share = np.sqrt(cells.count), cells.count / np.bincount(group, cells.count)[group]
        y, *x = (
            root * (column - np.bincount(group, share * column)[group])
            for column in (cells.mean, *cells.design[cells.row].T)
        )
        values, vectors = np.linalg.eigh(np.dot(x, np.transpose(x)))
        basis = np.dot(
            np.transpose(x), vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
        )
        df = cells.count - share - (basis**2).sum(axis=1)
        squares = squares + (y - basis @ (y @ basis)) ** 2
    total = np.bincount(residual, df).astype(float)
    return total, np.bincount(residual, squares) / np.where(total > 0.5, total, np.nan)


def search(
    climb: Callable[[Floats], Optimum], cells: Cells, structure: Structure, most: int
) -> tuple[Optimum, Optimum | None]:
    """The estimate, and any higher peak that was set aside, from at most `most` further starts."""
    replicates = find_replicates(cells, structure)
    start = structure.start(cells, replicates.variance, replicates.ceiling)
    starts = np.vstack(
        [start, _other_starts(start, replicates.variance > 0, cells, structure)[:most]]
    )
    if replicates.df.min() >= _FIRM_DF:
        first = climb(start[None])
        if first.converged[0] and not _is_strained(first, replicates, structure):
            return first, None
    return choose(climb(starts), replicates, structure)


def choose(
    peaks: Optimum, replicates: Replicates, structure: Structure
) -> tuple[Optimum, Optimum | None]:
    """Apply the rule to the ends of several climbs."""
    reached = peaks.converged if peaks.converged.any() else np.isfinite(peaks.loglike)
    heights = np.where(reached, peaks.loglike, -np.inf)
    deviance = np.where(reached, replicates.deviance(peaks.theta[:, structure.residuals]), np.inf)
    best = int(np.where(deviance <= deviance.min() + _CONTRADICTED, heights, -np.inf).argmax())
    higher = heights.max() > heights[best] + _DISTINCT
    return peaks.take(best), peaks.take(int(heights.argmax())) if higher else None


def _is_strained(peak: Optimum, replicates: Replicates, structure: Structure) -> bool:
    """A score test of each residual variance, on the readings other than the replicates."""
    live = peak.theta[0, structure.residuals] > 0
    theta, df = peak.theta[0, structure.residuals][live], replicates.df[live]
    score = df * (theta - replicates.variance[live]) / (2 * theta**2)
    information = peak.expected[0].diagonal()[structure.residuals][live] - df / (2 * theta**2)
    return bool((score**2 > _STRAINED**2 * information + 1e-12).any())


def _other_starts(start: Floats, varied: Bools, cells: Cells, structure: Structure) -> Floats:
    """Each residual taking all the disagreement; then each variance in turn at zero."""
    unit = np.eye(structure.size)
    own = np.asarray(structure.difference.any(axis=(1, 2)))
    own[structure.cone] = False
    grown = start * (1 - 0.99 * own) + 4 * cells.cell_variance * unit
    shrunk = np.delete(start * (1 - unit), structure.cone, axis=0)
    # Replicates that differ rule out a residual of zero.
    shrunk = shrunk[(shrunk[:, structure.residuals] > 0).all(axis=1, where=varied)]
    return np.vstack([grown[structure.residuals], shrunk])
