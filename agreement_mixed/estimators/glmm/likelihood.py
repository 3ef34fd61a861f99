"""The marginal log-likelihood of response patterns, with its gradient and Hessian.

The parameters θ are the fixed effects, the subject variance and, if there is one, the interaction
variance. All results leave out the term Σ y x′β, which is linear and which the caller adds.

Derivatives are posterior moments at the quadrature nodes (Louis's identity). Those in a variance
come from differentiating the normal density, so they are in the variance scale and do not vanish
at zero, as they would in the SD scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.glmm import quadrature
from agreement_mixed.estimators.glmm.patterns import Patterns, Slab

_FLOOR = 1e-4
"""Derivatives divide by a variance, so below this one they are extrapolated from it."""
_LARGEST = 400_000
"""Terms past which a slab is halved."""


@dataclass(frozen=True)
class Derivatives:
    """By pattern, `values` (B, M) and `scores` (B, M, P); and the weighted `hessian` (B, P, P)."""

    values: Floats
    scores: Floats
    hessian: Floats


def derivatives(patterns: Patterns, theta: Floats, weights: Floats, fineness: float) -> Derivatives:
    """Evaluate at `theta` (B, P), with the patterns counted `weights` (B, M) times."""
    n_fixed = patterns.slabs[0].design.shape[2]
    lifted = theta.copy()
    lifted[:, n_fixed:] = np.maximum(theta[:, n_fixed:], _FLOOR)
    values = np.empty(weights.shape)
    scores = np.empty((*weights.shape, theta.shape[1]))
    hessian = np.zeros((*theta.shape, theta.shape[1]))
    for rows, span, integral in _integrals(patterns, lifted, fineness):
        values[rows, span] = integral.values
        scores[rows, span], part = integral.differentiate(weights[rows, span])
        hessian[rows] += part
    back = theta - lifted
    if back.any():
        values += (scores @ back[..., None])[..., 0]
        # Only the weighted sum of the scores' corrections is known, so they share it equally.
        scores += (back[:, None] @ hessian) / weights.sum(axis=1)[:, None, None]
    return Derivatives(values, scores, hessian)


def log_likelihoods(patterns: Patterns, theta: Floats, fineness: float) -> Floats:
    """(B, M): each pattern's log-likelihood at `theta` (B, P)."""
    values = np.empty((len(theta), len(patterns)))
    for rows, span, integral in _integrals(patterns, theta, fineness):
        values[rows, span] = integral.values
    return values


def draw_effects(
    patterns: Patterns, theta: Floats, pattern: Ints, rng: np.random.Generator, fineness: float
) -> Floats:
    """(B, n): a draw of each subject's effect given its `pattern` (n,) and `theta` (B, P).

    The draws fall on the quadrature nodes, which gives every smooth function of an effect its
    posterior moments to the accuracy of the rule.
    """
    effects = np.empty((len(theta), len(pattern)))
    for rows, span, integral in _integrals(patterns, theta, fineness):
        chosen = np.flatnonzero((pattern >= span.start) & (pattern < span.stop))
        size, count, n_nodes = integral.posterior.shape
        # Each distribution takes up one unit of a single running sum.
        start = np.arange(size)[:, None] * count + pattern[chosen] - span.start
        found = np.searchsorted(integral.posterior.cumsum(), start + rng.random(start.shape))
        node = np.clip(found - start * n_nodes, 0, n_nodes - 1)
        effects[np.ix_(rows, chosen)] = np.take_along_axis(integral.nodes, node, axis=1)
    return effects


def _integrals(
    patterns: Patterns, theta: Floats, fineness: float
) -> Iterator[tuple[Ints, slice, "_Integral"]]:
    """Integrals that together cover every row of `theta` and every pattern."""
    start = 0
    for slab in patterns.slabs:
        yield from _cover(slab, start, theta, np.arange(len(theta)), fineness)
        start += len(slab.incidence)


def _cover(
    slab: Slab, start: int, theta: Floats, chosen: Ints, fineness: float
) -> Iterator[tuple[Ints, slice, "_Integral"]]:
    n_patterns, n_fixed = len(slab.incidence), slab.design.shape[2]
    eta = np.tensordot(theta[chosen, :n_fixed], slab.design, (1, 2))
    variances = theta[chosen, n_fixed:]
    outer, inner = quadrature.nested(
        eta.min(axis=2), eta.max(axis=2), variances, slab.readings, slab.blocks, fineness
    )
    width = slab.totals.size + slab.trials.size
    width += n_patterns * theta.shape[1] // (1 if inner is None else 8)
    for rows, n_outer, n_inner in quadrature.batches(quadrature.sizes(outer, inner), width):
        size = width * abs(n_outer * n_inner)
        # Patterns that share their kinds share most of the work, so they are parted later.
        shared_work = len(slab.design) <= slab.blocks
        if n_patterns > 1 and size > _LARGEST * (20 if shared_work else 1):
            first, second = slab.halves()
            yield from _cover(first, start, theta, chosen[rows], fineness)
            yield from _cover(second, start + len(first.incidence), theta, chosen[rows], fineness)
            continue
        caps.enforce(
            size,
            caps.ARRAY_ELEMENTS // 5,
            "quadrature terms for one subject",
            "Use fewer conditions or fixed effects, or method='nonparametric'.",
        )
        shared = outer.place(rows, n_outer)
        own = None if inner is None else inner.place(rows, n_inner, shared[0])
        integral = _Integral(slab, eta[rows], variances[rows], shared, own)
        yield chosen[rows], slice(start, start + n_patterns), integral


class _Integral:
    """One slab at b parameter vectors, on Q outer nodes with R inner nodes at each."""

    def __init__(
        self,
        slab: Slab,
        eta: Floats,
        variances: Floats,
        outer: tuple[Floats, ...],
        inner: tuple[Floats, ...] | None,
    ) -> None:
        self.slab, self.variances = slab, variances
        self.nodes, self.z, log_weight = outer
        effect = self.nodes[:, None, None] if inner is None else inner[0]
        self.inner_z = None if inner is None else inner[1]
        self.logit = eta[..., None, None] + effect[:, :, None]  # (b, G, C, R, Q)
        self.softplus = _softplus(self.logit)
        offset = np.einsum("gc,bgcrq->bgrq", slab.trials, self.softplus)
        if inner is not None:
            offset -= inner[2]
        terms = slab.totals[..., None, None] * effect[:, :, None] - offset[:, :, None]
        log_block = terms
        if inner is not None:
            # In most studies no term can leave the range of a double, and none needs shifting.
            safe = slab.readings * (np.abs(eta).max() + np.abs(effect).max()) < 500
            top = 0.0 if safe else _shift(terms, axis=3)
            self.terms = np.exp(terms, out=terms)  # (b, G, Y, R, Q)
            self.sums = terms.sum(axis=3, keepdims=True)
            log_block = np.log(self.sums) + top
        self.posterior = slab.incidence @ log_block.reshape(len(eta), -1, self.nodes.shape[1])
        self.posterior += log_weight[:, None]
        top = _shift(self.posterior, axis=2)
        total = np.exp(self.posterior, out=self.posterior).sum(axis=2, keepdims=True)
        self.posterior /= total
        self.values = (top + np.log(total))[..., 0]

    def differentiate(self, weights: Floats) -> tuple[Floats, Floats]:
        """The scores (b, M, P), and the Hessian (b, P, P) of the weighted sum of `values`."""
        slab, variances = self.slab, self.variances
        size, n_kinds, n_cells, n_inner, n_outer = self.logit.shape
        n_fixed = slab.design.shape[2]
        n_local = n_cells + (self.inner_z is not None)
        n_params = n_fixed + variances.shape[1]
        # A block's local parameters are its cells' predictors and the interaction variance.
        chain = np.zeros((n_kinds, n_local, n_params))
        chain[:, :n_cells, :n_fixed] = slab.design
        chain[:, n_cells:, -1] = 1
        chance = np.exp(self.logit - self.softplus)
        local = np.empty((size, n_kinds, n_local, n_inner, n_outer))
        np.multiply(chance, -slab.trials[..., None, None], out=local[:, :, :n_cells])
        pattern_mass = self.posterior * weights[..., None]
        block_mass = (slab.incidence.T @ pattern_mass).reshape(size, n_kinds, -1, n_outer)

        if self.inner_z is None:
            slope = np.repeat(local, slab.totals.shape[1], axis=3).reshape(
                size, n_kinds, n_local, -1
            )
            mass = block_mass.sum(axis=2, keepdims=True)
            curve = np.zeros((size, n_kinds, n_local, n_local))
        else:
            local[:, :, -1] = (self.inner_z**2 - 1) / (2 * variances[:, 1, None, None, None])
            slope = np.einsum("bgyrq,bgcrq->bgcyq", self.terms, local)
            slope /= self.sums[:, :, None, :, 0]
            slope = slope.reshape(size, n_kinds, n_local, -1)
            mass = np.einsum("bgyrq,bgyq->bgrq", self.terms, block_mass / self.sums[:, :, :, 0])
            curve = _gram(local.reshape(size, n_kinds, n_local, -1), mass) - _gram(
                slope, block_mass
            )
        chance *= 1 - chance
        cells = range(n_cells)
        curve[:, :, cells, cells] -= np.einsum("bgcrq,bgrq->bgc", chance, mass) * slab.trials
        hessian = chain.reshape(-1, n_params).T @ (curve @ chain).reshape(size, -1, n_params)

        by_block = (chain.swapaxes(1, 2) @ slope).swapaxes(1, 2)
        by_pattern = slab.incidence @ by_block.reshape(size, n_params, -1, n_outer)
        by_pattern[:, n_fixed] = ((self.z**2 - 1) / (2 * variances[:, :1]))[:, None]
        scores = np.einsum("bpmq,bmq->bpm", by_pattern, self.posterior)
        hessian += _gram(by_pattern.reshape(size, n_params, -1), pattern_mass)
        hessian -= _gram(scores, weights)

        # The normal log density's own second derivative in its variance.
        effects = weights @ np.stack([np.ones(len(slab.incidence)), slab.incidence.sum(axis=1)]).T
        gradient = np.einsum("bpm,bm->bp", scores[:, n_fixed:], weights)
        tail = range(n_fixed, n_params)
        hessian[:, tail, tail] -= (
            2 * gradient + effects[:, : len(tail)] / (2 * variances)
        ) / variances
        return scores.swapaxes(1, 2), hessian


def _softplus(x: Floats) -> Floats:
    """log(1 + exp(x)), several times faster than `np.logaddexp`."""
    result = np.exp(np.clip(x, -40, 40))
    result += 1
    return np.maximum(np.log(result, out=result), x, out=result)


def _shift(terms: Floats, axis: int) -> Floats:
    """Take the largest off some log terms, in place, and return it."""
    top = terms.max(axis=axis, keepdims=True)
    terms -= top
    # Numbers near underflow are slow to compute with, and count for nothing.
    np.maximum(terms, -100, out=terms)
    return np.asarray(top)


def _gram(vectors: Floats, mass: Floats) -> Floats:
    """Σ mass · v v′ over the last axis of `vectors` (..., P, K)."""
    return (vectors * mass.reshape(*vectors.shape[:-2], 1, -1)) @ vectors.swapaxes(-1, -2)
