"""Variances of factors nested in each other, by ANOVA or REML. Arrays only.

`levels` holds each reading's group for each factor, outermost first. Groups are numbered so that
those with one parent are together.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import optimize

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.crossed.mean_squares import MeanSquares
from agreement_mixed.study.study import group_centred, group_moments


def nested_anova(y: Floats, levels: Sequence[Ints], terms: tuple[str, ...]) -> MeanSquares:
    """Henderson's first method: each factor's means about those of the factor above."""
    groups = [np.zeros(len(y), int), *levels, np.arange(len(y))]
    left = [group_centred(y - y[0], group) for group in groups]
    sums = np.array([((a - b) ** 2).sum() for a, b in pairwise(left)])
    df = np.diff([group.max() + 1.0 for group in groups])
    sizes = [np.bincount(group)[group] for group in groups]
    totals = [[np.minimum(inner / outer, 1).sum() for inner in sizes[1:]] for outer in sizes]
    return MeanSquares.of_sums(terms, sums, df, np.diff(totals, axis=0) / df[:, None])


def nested_reml(y: Floats, levels: Sequence[Ints], table: MeanSquares) -> MeanSquares:
    """The table at REML's variances. The error variance is profiled out."""
    total = y.var()
    if not table.squares.any():
        return table
    counts = np.bincount(levels[-1])
    means, squares = group_moments((y - y.mean()) / np.sqrt(total), levels[-1], counts)
    within = squares.sum() + 1e-18 * len(y)
    starts = []
    for outer, inner in pairwise([np.zeros(len(y), int), *levels]):
        parent = np.empty(inner.max() + 1, int)
        parent[inner] = outer
        starts.append((parent, np.flatnonzero(np.diff(parent, prepend=-1))))
    # On this scale the criterion is close to a sphere.
    sizes, stretch = table.expectation.diagonal()[:-1], np.sqrt(table.df[:-1])

    def criterion(point: Floats) -> tuple[Floats, Floats]:
        """The deviance and the error variance, for (..., factors) points."""
        ratios = np.expm1(point / stretch) / sizes
        mean, variance, residual, log_det = means, 1 / counts, within, 0.0
        for factor in reversed(range(len(levels))):
            (parent, first), weight = starts[factor], 1 / (variance + ratios[..., factor, None])
            variance = 1 / np.add.reduceat(weight, first, axis=-1)
            above = np.add.reduceat(weight * mean, first, axis=-1) * variance
            residual = residual + (weight * (mean - above[..., parent]) ** 2).sum(axis=-1)
            log_det = log_det - np.log(weight).sum(axis=-1) - np.log(variance).sum(axis=-1)
            mean = above
        return log_det + (len(y) - 1) * np.log(residual), residual / (len(y) - 1)

    def with_gradient(point: Floats) -> tuple[float, Floats]:
        values = criterion(point + 1e-30j * np.eye(len(point)))[0]
        return values.real[0], 1e30 * values.imag

    error = max(table.variances[-1], 1e-18 * total)
    start = np.log1p(np.maximum(table.variances[:-1], 0) / error * sizes) * stretch
    point = optimize.minimize(
        with_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, 60 * stretch),
        options={"ftol": 1e-15, "gtol": 1e-7},
    ).x
    slope = with_gradient(point)[1]
    converged = np.abs(np.where(point > 0, slope, np.minimum(slope, 0))).max() < 1e-2
    ratios = np.append(np.expm1(point / stretch) / sizes, table.variances[-1] > 0)
    return table.implied(ratios * criterion(point)[1] * total, converged)
