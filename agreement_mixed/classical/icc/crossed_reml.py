"""REML for subjects crossed with observers, both random. Arrays only.

A cell's mean is ``μ + subject + observer + interaction + mean error``. Given the observers'
effects, subjects are independent and each has a compound-symmetric covariance, so they are absorbed
in closed form and a J × J system remains. The error variance is profiled out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.study.columns import combine

_FLOOR = 1e-18
"""Added to the residual sum of squares, as a share of the total, so that an exact fit is finite."""
_LARGEST_LOG_RATIO = 60.0
_RIDGE = 1e-15


@dataclass(frozen=True)
class CrossedFit:
    """The variances of the random terms asked for, then that of the error."""

    variances: Floats
    converged: bool


def fit_crossed(
    means: Floats, counts: Ints, within: float, sizes: Floats, df: Floats
) -> CrossedFit:
    """Fit the first ``len(sizes)`` of the terms subject, observer and interaction.

    `means` and `counts` are (n, J), and `within` is the sum of squares inside the cells. Each
    term's rough number of readings per level (`sizes`) and degrees of freedom (`df`) only scale
    the search, which is then close to isotropic.
    """
    centred = np.where(counts > 0, means - np.median(means[counts > 0]), 0.0)
    total = float((counts * centred**2).sum() + within)
    if total == 0:
        return CrossedFit(np.zeros(len(sizes) + 1), True)
    criterion = _Criterion(centred / np.sqrt(total), counts, within / total + _FLOOR)
    stretch = np.sqrt(df)

    def deviance(point: Floats) -> float:
        return criterion(*np.expm1(point / stretch) / sizes)[0]

    def gradient(point: Floats) -> Floats:
        # Just below zero the criterion is undefined, so a step there is one-sided.
        steps = np.diag(1e-5 * stretch)
        ends = [(point + step, np.maximum(point - step, 0)) for step in steps]
        return np.array([(deviance(up) - deviance(down)) / (up - down).sum() for up, down in ends])

    point = np.log1p(sizes) * stretch
    # A nearly exact fit has its optimum far along a ridge, where the search needs fresh starts.
    for _ in range(4):
        point = optimize.minimize(
            deviance,
            point,
            jac=gradient,
            method="L-BFGS-B",
            bounds=optimize.Bounds(0, _LARGEST_LOG_RATIO * stretch),
            options={"ftol": 0, "gtol": 1e-6, "maxiter": 200, "maxls": 40},
        ).x
        slope = gradient(point)
        converged = bool(np.abs(np.where(point > 0, slope, np.minimum(slope, 0))).max() < 1e-2)
        if converged:
            break
    ratios = np.expm1(point / stretch) / sizes
    return CrossedFit(np.append(ratios, 1.0) * criterion(*ratios)[1] * total, converged)


class _Criterion:
    """The REML deviance, up to a constant, at given ratios of the variances to the error's."""

    def __init__(self, means: Floats, counts: Ints, within: float) -> None:
        self.within = within
        self.df = int(counts.sum()) - 1
        self.contrasts = linalg.helmert(counts.shape[1]).T
        self.y, self.counts, self.lever, self.copies = _compress(means, counts)

    def __call__(
        self, subject: float, observer: float = 0.0, interaction: float = 0.0
    ) -> tuple[float, float]:
        """The criterion, and the error variance that minimises it."""
        inflation = 1 + interaction * self.counts
        weights = self.counts / inflation
        totals = weights.sum(axis=1)
        shares = weights / totals[:, None]
        between = totals / (1 + subject * totals)
        level = np.einsum("ij,ij->i", shares, self.y)
        deviations = self.y - level[:, None]

        # Within- and between-subject information are formed apart: when subjects differ hugely,
        # subtracting one from the total would lose the other.
        basis = np.sqrt(observer) * self.contrasts
        levered = weights * self.lever[:, None]
        inner = np.diag(self.lever @ levered) - levered.T @ (shares * self.lever[:, None])
        design = np.column_stack([self.lever, (shares @ basis) * self.lever[:, None]])
        system = design.T @ (design * between[:, None])
        system[1:, 1:] += basis.T @ inner @ basis + np.eye(basis.shape[1])
        right = design.T @ (between * level)
        right[1:] += np.einsum("ij,ij->j", levered, deviations) @ basis
        # The rows can differ by thirty orders of magnitude, which would mislead the pivoting.
        scale = np.sqrt(np.diagonal(system))
        system = system / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        effects = np.linalg.solve(system, right / scale) / scale

        shifts = basis @ effects[1:]
        deviations -= self.lever[:, None] * (shifts - (shares @ shifts)[:, None])
        squares = (
            self.within
            + np.einsum("ij,ij,ij->", weights, deviations, deviations)
            + between @ (level - design @ effects) ** 2
            + effects[1:] @ effects[1:]
        )
        log_det = self.copies @ np.log1p(subject * totals) + np.linalg.slogdet(system)[1]
        log_det += 2 * np.log(scale).sum()
        if interaction:
            log_det += self.copies @ np.log(inflation).sum(axis=1)
        return float(log_det + self.df * np.log(squares)), float(squares / self.df)


def _compress(means: Floats, counts: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Replace the subjects of each common pattern by J + 1 rows with the same cross-products.

    Gives the rows, their counts, what multiplies the mean in each, and the subjects it stands for.
    """
    n_subjects, n_observers = counts.shape
    pattern, example = combine(counts.T, n_subjects)
    sizes = np.bincount(pattern)
    common = sizes > 4 * (n_observers + 1)
    table = np.column_stack([np.ones(n_subjects), means])
    rare = ~common[pattern]
    rows, row_counts, copies = [table[rare]], [counts[rare]], [np.ones(rare.sum())]
    order, ends = np.argsort(pattern, kind="stable"), np.cumsum(sizes)
    for code in np.flatnonzero(common):
        block = np.linalg.qr(table[order[ends[code] - sizes[code] : ends[code]]], mode="r")
        rows.append(block)
        row_counts.append(np.tile(counts[example[code]], (len(block), 1)))
        copies.append(np.full(len(block), sizes[code] / len(block)))
    table = np.vstack(rows)
    return table[:, 1:], np.vstack(row_counts).astype(float), table[:, 0], np.concatenate(copies)
