"""The profile log-likelihood with its exact derivatives, over a batch."""

from functools import cached_property
from typing import Any

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.lmm.gls import Solution, solve
from agreement_mixed.estimators.lmm.linalg import joined, plus_diagonal, product, transposed
from agreement_mixed.estimators.lmm.statistics import Statistics


class Point:
    """The likelihood of each member of a batch at its own θ (B, q), or of all at one θ.

    The fixed effects are at their best values, and all is NaN where a matrix is singular. With
    P = W − WX(X′WX)⁻¹X′W, the restricted score is (y′P G P y − tr P G)/2 and Fisher's information
    tr(P G P G′)/2. ML has W for P in the traces. Replicates add a chi-square term for each residual
    variance.

    For climbing, the information need not be exact. Where the fixed effects take less than the
    share `slack` of each trace, it is ML's, less those shares. That is far cheaper, and still
    exact on balanced data.

    Attributes
    ----------
    loglike : (B,), without the terms that are constant in θ
    score : (B, q)
    precision : (B, q), 1/θ for the residuals that have replicates
    """

    def __init__(
        self, theta: Floats, statistics: Statistics, *, reml: bool, slack: float = 0
    ) -> None:
        self.statistics, self.solution = statistics, (fit := solve(statistics, theta))
        sample, live = statistics.sample, statistics.squares > 0
        self._slack, self._df = slack, statistics.df * live
        self._spent = fit.spent(sample.shares) if reml else 0 * fit.traces
        with np.errstate(divide="ignore", invalid="ignore"):
            self.precision = 1 / (theta * live + ~live)
            self._ratio = statistics.squares * self.precision
            parts = fit.squares * (theta + sample.jitter) + self._ratio
            parts -= self._df * np.log(self.precision)
            self.loglike = -(fit.logdet + reml * fit.logdet_gram + parts.sum(axis=1)) / 2
            own = (self._ratio - self._df) * self.precision
            self.score = (fit.squares - fit.traces + self._spent + own) / 2

    @cached_property
    def expected(self) -> Floats:
        """(B or 1, q, q): Fisher's information."""
        fit = self.solution
        share = self._spent / np.maximum(fit.traces, 1e-300)
        exact = bool((np.abs(share) > self._slack).any())
        traces = _of_model(self.statistics, fit, restricted=exact)
        if not exact:
            kept = np.sqrt(1 - share)
            traces = traces * kept[:, None] * kept[..., None]
        return plus_diagonal(traces, self._df * self.precision**2) / 2

    @cached_property
    def observed(self) -> Floats:
        """(B, q, q): minus the Hessian."""
        fit = self.solution
        pull = _pull(fit, self.statistics.sample.shares)
        average = _of_data(self.statistics, fit) - self.expected
        average -= product(product(pull, fit.cov_beta), transposed(pull))
        return plus_diagonal(average, self._ratio * self.precision**2)


def _pull(solution: Solution, shares: Floats) -> Floats:
    """(B, q, p): r′WGWX."""
    x, residuals = solution.x, solution.residuals
    if len(x) == 1 and len(residuals) > shares.shape[1]:
        return np.tensordot(residuals[..., 0], shares[:, :, None] * x[0, :, None], 1)
    return transposed(product(transposed(x * residuals), shares[None]))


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


def _of_model(statistics: Statistics, solution: Solution, *, restricted: bool) -> Floats:
    """(B, q, q): tr(G W G′ W), or if `restricted` tr(G P G′ P).

    Over atoms, tr(G W G′ Q) is a sum of the elementwise product of A′WA and A′QA. So no matrix is
    formed for any one variance.
    """
    sample, columns = statistics.sample, slice(None if restricted else 0)
    left, right = -2 * solution.reach[..., columns], solution.x[..., columns]
    total: Any = _twice_spent(solution, sample.shares) if restricted else 0
    for absorbed in reversed(solution.levels):
        change, own = absorbed.update()
        rows = change.shape[1]
        right = joined([right[:, :rows], own], axis=2)
        total = total + absorbed.pairs(joined([left[:, :rows], change], axis=2), right)
        left = joined([left[:, :rows], 2 * change], axis=2)
    for block, summed, weighted, span in zip(
        sample.blocks, statistics.blocks, solution.blocks, sample.spans, strict=True
    ):
        model = weighted.atoms * summed.count[..., None, None]
        if left.size:
            model = model + _outer(left[:, span], right[:, span], model.shape[1:3])
        model *= weighted.atoms
        total = total + block.by_variance(model)
    return np.asarray(total)


def _of_data(statistics: Statistics, solution: Solution) -> Floats:
    """(B, q, q): r′W G W G′ W r, likewise."""
    sample, residuals = statistics.sample, solution.residuals
    total: Any = sum(absorbed.pairs(residuals, residuals) for absorbed in solution.levels)
    for block, weighted, span in zip(sample.blocks, solution.blocks, sample.spans, strict=True):
        data = _outer(residuals[:, span], residuals[:, span], weighted.atoms.shape[1:3])
        if weighted.scatter is not None:
            data += weighted.scatter
        data *= weighted.atoms
        total = total + block.by_variance(data)
    return np.asarray(total)


def _outer(left: Floats, right: Floats, shape: tuple[int, ...]) -> Floats:
    """(B, G, a, a): each group's left·right′, from its rows."""
    left, right = (side.reshape(len(side), *shape, -1) for side in (left, right))
    return product(left, transposed(right))
