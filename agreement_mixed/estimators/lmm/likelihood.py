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


def evaluate(theta: Floats, statistics: Statistics, *, reml: bool, slack: float = 0) -> Point:
    """The likelihood of each member of the batch at its own θ, or of all at one θ.

    With P = W − WX(X′WX)⁻¹X′W, the restricted score is (y′P G P y − tr P G)/2 and Fisher's
    information tr(P G P G′)/2. ML has W for P in the traces. Replicates add a chi-square term for
    each residual variance.

    For climbing, the information need not be exact. It has W for P where the fixed effects take
    less than the share `slack` of each trace, and W for one P up to 15 times that, which is still
    exact on balanced data. Both are far cheaper.
    """
    sample, solution = statistics.sample, solve(statistics, theta)
    deviance = solution.logdet + (solution.squares * (theta + sample.jitter)).sum(axis=1)
    score = solution.squares - solution.traces
    times = 0
    if reml:
        spent = solution.spent(sample.shares)
        deviance, score = deviance + solution.logdet_gram, score + spent
        allowed = slack * np.abs(solution.traces)
        times = sum((np.abs(spent) > factor * allowed).any() for factor in (1, 15))
    expected, average = _second_order(statistics, solution, times)
    if times == 2:
        expected = expected + _twice_spent(solution, sample.shares)
    pull = _pull(solution, sample.shares)
    average = average - product(product(pull, solution.cov_beta), transposed(pull))

    live, unit = statistics.squares > 0, np.eye(theta.shape[1])
    df = statistics.df * live
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.where(live, theta, 1.0)
        ratio = statistics.squares / variance
        deviance = deviance + (df * np.log(variance) + ratio).sum(axis=1)
        score = score + (ratio - df) / variance
        expected = (expected + (df / variance**2)[..., None] * unit) / 2
        observed = average + (ratio / variance**2)[..., None] * unit - expected
    return Point(solution, -deviance / 2, score / 2, expected, observed)


def score(theta: Floats, statistics: Statistics, solution: Solution, *, reml: bool) -> Floats:
    """(B, q): the score alone."""
    live = statistics.squares > 0
    variance = np.where(live, theta, 1.0)
    result = solution.squares - solution.traces + reml * solution.spent(statistics.sample.shares)
    return (
        np.asarray(result + (statistics.squares / variance - statistics.df * live) / variance) / 2
    )


def _pull(solution: Solution, shares: Floats) -> Floats:
    """(B, q, p): r′WGWX."""
    x, residuals = solution.x, solution.residuals
    if len(x) == 1 and len(residuals) > shares.shape[1]:
        return np.tensordot(residuals[..., 0], shares[:, :, None] * x[0, :, None], 1)
    return product(shares.T[None], x * residuals)


def _twice_spent(solution: Solution, shares: Floats) -> Floats:
    """(B, q, q): tr(G F G′ F), for F the fixed effects' part of W, by the shorter of two sums."""
    x, reach = solution.x, solution.reach
    if len(shares) ** 2 < shares.shape[1] * x.shape[2] ** 2:
        return np.asarray(shares.T @ (reach @ transposed(x)) ** 2 @ shares)
    rows = map(np.flatnonzero, shares.T)
    parts = np.stack(
        [transposed(x[:, r]) * shares[r, k] @ reach[:, r] for k, r in enumerate(rows)], axis=1
    )
    flat = parts.reshape(*parts.shape[:2], -1)
    return np.asarray(flat @ transposed(transposed(parts).reshape(flat.shape)))


def _second_order(statistics: Statistics, solution: Solution, times: int) -> tuple[Any, Any]:
    """tr(G W G′ Q), first for Q = W less `times` the fixed effects' part, then for Q = Wrr′W.

    Over atoms, that trace is a sum of the elementwise product of A′WA and A′QA. So no matrix is
    formed for any one variance.
    """
    residuals, right = solution.residuals, solution.x[..., : None if times else 0]
    left = -times * solution.reach[..., : None if times else 0]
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
