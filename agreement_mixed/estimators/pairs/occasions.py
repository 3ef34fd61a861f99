"""Each subject's moments when replicates are paired by occasion, and the true value may change."""

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.study import group_moments


def paired_components(study: Study, column: str) -> Components:
    """As `subject_components`, but two observers are compared only on the same occasion.

    An observer's error is the covariance, over the subject's occasions, of its reading with its
    difference from another's (Grubbs' estimator). The other observers count equally.
    """
    size, unit = len(study.observers), study.cell // len(study.observers)
    slot, example = combine([unit, encode(study.frame[column])[0]], len(unit))
    rows = max(len(example), study.counts[..., 0].size)
    caps.enforce(rows * size**2, caps.ARRAY_ELEMENTS // 8, f"pairs of readings at one {column!r}")
    cell = slot * size + study.observer
    counts = np.bincount(cell, minlength=len(example) * size)
    means, squares = (m.reshape(-1, size) for m in group_moments(study.y, cell, counts))
    counts = counts.reshape(-1, size)
    both = (counts > 0)[:, :, None] & (counts > 0)[:, None]
    units, starts = np.unique(unit[example], return_index=True)
    shared = np.add.reduceat(both, starts, dtype=float)

    def average(values: Floats) -> Floats:
        """(units, J, J): over the occasions at which both observers read."""
        return np.add.reduceat(np.where(both, values, 0), starts) / shared

    result = Components.full((study.counts[..., 0].size,), size)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = (means - study.y.mean())[:, :, None]
        gap, scatter = own - own.swapaxes(1, 2), average((squares / counts)[:, :, None])
        centre, able = average(own), (shared > 1) & ~np.eye(size, dtype=bool)
        inner = own - centre.repeat(np.diff(starts, append=len(own)), axis=0)
        errors = average(inner * gap) * shared / (shared - 1) + scatter
        errors = np.where(able, errors, 0).sum(axis=2) / able.sum(axis=2)
        between = average(gap**2) + scatter + scatter.swapaxes(1, 2)
        cov = average(own * own.swapaxes(1, 2))
    diagonal = (..., range(size), range(size))
    cov[diagonal] += scatter[diagonal] - errors
    result.mean[units], result.within[units] = centre[diagonal] + study.y.mean(), 2 * errors
    between[diagonal], centre[diagonal] = np.nan, centre[diagonal] + 0 * errors
    result.between[units], result.cov[units], result.spread[units] = between, cov, centre
    return Components(result.values.reshape(*study.shape[:2], -1), size)
