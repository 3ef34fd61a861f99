"""The profile log-likelihood with its exact derivatives, over a batch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.lmm.gls import Solution, solve
from agreement_mixed.estimators.lmm.linalg import joined, product, transposed
from agreement_mixed.estimators.lmm.statistics import Statistics


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood at θ (B, q), with the fixed effects at their best values. NaN if singular."""

    solution: Solution
    loglike: Floats
    """(B,), without the terms that are constant in θ."""
    score: Floats
    expected: Floats
    """(B, q, q): Fisher's information."""
    observed: Floats
    """(B, q, q): minus the Hessian."""
    drift: Floats
    """(B, q, p): the derivative of the fixed effects in θ."""


def evaluate(theta: Floats, statistics: Statistics, *, reml: bool) -> Point:
    """The likelihood of each member of the batch at its own θ, or of all at one θ.

    With P = W − WX(X′WX)⁻¹X′W, the restricted score is (y′P G P y − tr P G)/2 and Fisher's
    information tr(P G P G′)/2. ML has W for P in the traces. Replicates add a chi-square term for
    each residual variance.
    """
    sample, solution = statistics.sample, solve(statistics, theta)
    deviance = solution.logdet + (solution.squares * (theta + sample.jitter)).sum(axis=1)
    score = solution.squares - solution.traces
    expected, average = _second_order(statistics, solution, reml=reml)
    if reml:
        deviance, score = deviance + solution.logdet_gram, score + solution.spent
        shares = solution.shares
        turned = np.ascontiguousarray(transposed(shares)).reshape(*shares.shape[:2], -1)
        expected = expected + shares.reshape(turned.shape) @ transposed(turned)
    pull = (solution.residuals[:, None] * sample.shares.T.copy()) @ solution.x
    drift = -pull @ solution.cov_beta
    average = average + drift @ transposed(pull).copy()

    live, unit = statistics.squares > 0, np.eye(theta.shape[1])
    df = statistics.df * live
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.where(live, theta, 1.0)
        ratio = statistics.squares / variance
        deviance = deviance + (df * np.log(variance) + ratio).sum(axis=1)
        score = score + (ratio - df) / variance
        expected = (expected + (df / variance**2)[..., None] * unit) / 2
        observed = average + (ratio / variance**2)[..., None] * unit - expected
    return Point(solution, -deviance / 2, score / 2, expected, observed, drift)


def _second_order(statistics: Statistics, solution: Solution, *, reml: bool) -> tuple[Any, Any]:
    """tr(G W G′ Q), first for Q = W less twice the fixed effects' part, then for Q = Wrr′W.

    Over atoms, that trace is a sum of the elementwise product of A′WA and A′QA. So no matrix is
    formed for any one variance.
    """
    residuals, right = solution.residuals[..., None], solution.x[..., : None if reml else 0]
    left = right @ (-2 * solution.cov_beta) if reml else right
    expected: Any = 0
    average: Any = 0
    for absorbed in reversed(solution.levels):
        change, columns = absorbed.update()
        rows = change.shape[1]
        right = joined([right[:, :rows], columns], axis=2)
        expected = expected + absorbed.pairs(joined([left[:, :rows], change], axis=2), right)
        average = average + absorbed.pairs(residuals, residuals)
        left = joined([left[:, :rows], 2 * change], axis=2)
    sample = statistics.sample
    for block, summed, weighted, span in zip(
        sample.blocks, statistics.blocks, solution.blocks, sample.spans, strict=True
    ):
        model = weighted.atoms * summed.count[..., None, None]
        if left.size:
            model = model + _outer(left[:, span], right[:, span], model.shape[1:3])
        data = _outer(residuals[:, span], residuals[:, span], model.shape[1:3])
        if weighted.scatter is not None:
            data += weighted.scatter
        expected = expected + _by_variance(weighted.atoms * model, block.shares)
        average = average + _by_variance(weighted.atoms * data, block.shares)
    return expected, average


def _outer(left: Floats, right: Floats, shape: tuple[int, ...]) -> Floats:
    """(B, G, a, a): each group's left·right′, from its rows."""
    left, right = (side.reshape(len(side), *shape, -1) for side in (left, right))
    return product(left, transposed(right))


def _by_variance(matrices: Floats, shares: Floats) -> Floats:
    """(B, q, q): the sum over groups of shares′·matrix·shares."""
    size = shares.shape[3]
    half = product(matrices, shares).reshape(len(matrices), 1, -1, size)
    return product(transposed(shares.reshape(1, 1, -1, size)), half)[:, 0]
