"""A covariance of cell means that is fit to simulate from, despite gaps and few subjects."""

from itertools import product, starmap

import numpy as np

from agreement_mixed._typing import Bools, Floats

_SWEEPS = 30


def mean_and_scatter(cells: Floats) -> tuple[Floats, Floats]:
    """From cell means (n, H, J), NaN in the gaps: their mean (H·J,), and rows for their scatter."""
    seen = ~np.isnan(cells)
    centre, residuals = cells.mean(axis=0), cells - cells.mean(axis=0)
    if not seen.all():
        centre, residuals = _filled(np.nan_to_num(cells), seen)
    return centre.ravel(), _shrunk(residuals.reshape(len(cells), -1), *cells.shape)


def _strata(residuals: Floats) -> list[Floats]:
    """Each subject's level, and its deviations by condition, by observer and by both."""
    level = residuals.mean(axis=(1, 2), keepdims=True)
    by_condition, by_observer = (residuals.mean(axis, keepdims=True) - level for axis in (2, 1))
    return [level, by_condition, by_observer, residuals - level - by_condition - by_observer]


def _filled(cells: Floats, seen: Bools) -> tuple[Floats, Floats]:
    """A gap takes what the subject's other cells predict. Each stratum regains what that loses."""
    counts = np.maximum(seen.sum(axis=0), 1)
    conditions, observers = seen.any(axis=2, keepdims=True), seen.any(axis=1, keepdims=True)
    fitted = np.zeros(cells.shape)
    for _ in range(_SWEEPS):
        centre = ((cells - fitted) * seen).sum(axis=0) / counts
        for axes in ((1, 2), 2, 1):
            left = ((cells - centre - fitted) * seen).sum(axes, keepdims=True)
            fitted += left / np.maximum(seen.sum(axes, keepdims=True), 1)
    residuals = np.where(seen, cells - centre, fitted)
    level, *parts = _strata(residuals - residuals.mean(axis=0))
    free = [conditions.sum() - len(seen), observers.sum() - len(seen)]
    free.append(seen.sum() - len(seen) - sum(free))
    for part, there, df in zip(parts, (conditions, observers, seen), free, strict=True):
        whole = len(seen) * np.prod([size - 1 for size in part.shape[1:] if size > 1])
        share = np.maximum(there.mean(axis=0), 1 / len(seen))
        level = level + part * np.sqrt(whole / max(df, 1) * share.mean() / share)
    return centre + residuals.mean(axis=0), level


def _shrunk(residuals: Floats, n_subjects: int, *shape: int) -> Floats:
    """Rows whose covariance has no more structure than the population's is likely to have.

    With few subjects for many observers, the sample's covariance has large eigenvalues by chance,
    which would overstate the noise in an average over pairs. So the contrasts among observers,
    among conditions and among both are each drawn towards equal variances, until the sum of their
    squared eigenvalues is the unbiased estimate of it.
    """
    df, kept, added = n_subjects - 1, np.zeros(residuals.shape), np.zeros((residuals.shape[1],) * 2)
    sides = [(np.full((size, size), 1 / size), np.eye(size) - 1 / size) for size in shape]
    for projection in starmap(np.kron, product(*sides)):
        part, rank = residuals @ projection, round(np.trace(projection))
        total, squares = (part**2).sum(), (np.linalg.svd(part, compute_uv=False) ** 4).sum()
        if rank > 1 and df > 1 and squares > total**2 / rank * (1 + 1e-9):
            unbiased = df * (df * squares - total**2) / ((df - 1) * (df + 2))
            share = np.sqrt(
                np.clip((unbiased * rank - total**2) / (squares * rank - total**2), 0, 1)
            )
            part *= np.sqrt(share)
            added += np.sqrt((1 - share) * total / rank) * projection
        kept += part
    return np.vstack([kept, added]) if added.any() else kept
