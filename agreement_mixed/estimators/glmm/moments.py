"""MSD components from the moments of the subjects' probabilities π."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import model_pooling
from agreement_mixed.estimators.glmm import quadrature
from agreement_mixed.study import Profile, Study

ATTENUATION = 16 * np.sqrt(3) / (15 * np.pi)
"""c in expit(x) ≈ Φ(cx)."""

_SLOPES, _SHARES = np.transpose(
    [
        (1.365340806296348, 0.003246343272134),
        (1.059523971016916, 0.051517477033972),
        (0.830791313765644, 0.195077912673858),
        (0.650732166639391, 0.315569823632818),
        (0.508135425366489, 0.274149576158423),
        (0.396313345166341, 0.131076880695470),
        (0.308904252267995, 0.027912418727972),
        (0.238212616409306, 0.001449567805354),
    ]
)
"""Monahan and Stefanski's mixture: Σ share · Φ(slope · x) is within 3e-9 of expit(x)."""
_ELEMENTS = 1_000_000


@dataclass(frozen=True)
class Moments:
    """For any leading axes: `mean` and `within` (..., J); `between` and `cov` (..., J, J)."""

    mean: Floats
    within: Floats
    between: Floats
    cov: Floats

    @property
    def spread(self) -> Floats:
        """(..., J, J): Var(Y_j − Y_k)."""
        return np.maximum(self.between - (self.mean[..., None] - self.mean[..., None, :]) ** 2, 0)


MomentRule = Callable[[Floats, Floats], Moments]
"""From linear predictors (B, U, J) and variances (B, 1 or 2) to moments (B, U)."""


def integrated(eta: Floats, variances: Floats) -> Moments:
    """The exact moments, by integrating over the random effects.

    With the logistic as a mixture of normal CDFs, only the subject effect needs quadrature.
    """
    size, n_rows, n_observers = eta.shape
    flat = eta.reshape(size, -1)
    rule = quadrature.nested(flat, flat, variances, 2, 1, 1.0)[0]
    own_slope = _SLOPES / np.sqrt(1 + _SLOPES**2 * variances[:, 1:].sum(axis=1, keepdims=True))
    mean = np.empty(eta.shape)
    between, cov = np.empty((2, *eta.shape, n_observers))
    counts = quadrature.sizes(rule, None)
    for rows, n_nodes, _ in quadrature.batches(counts, flat.shape[1] * len(_SLOPES)):
        nodes, _, log_weight = rule.place(rows, n_nodes)
        logit = (flat[rows, :, None] + nodes[:, None]).reshape(len(rows), 1, -1)
        chance = (
            expit(logit)
            if variances.shape[1] == 1
            else _SHARES @ ndtr(logit * own_slope[rows, :, None])
        )
        chance = np.minimum(chance, 1).reshape(len(rows), n_rows, n_observers, -1)
        weighted = chance * np.exp(log_weight)[:, None, None]
        mean[rows] = np.minimum(weighted.sum(axis=3), 1)
        one_way = weighted @ (1 - chance).swapaxes(2, 3)
        between[rows] = np.minimum(one_way + one_way.swapaxes(2, 3), 1)
        cov[rows] = weighted @ chance.swapaxes(2, 3)
    # π(1 − π) is the logistic's derivative.
    slope = (_SLOPES / np.sqrt(1 + _SLOPES**2 * variances.sum(axis=1, keepdims=True)))[
        :, None, None
    ]
    within = (slope * np.exp(-((slope * eta[..., None]) ** 2) / 2)) @ _SHARES * np.sqrt(2 / np.pi)
    cov -= mean[..., None] * mean[..., None, :]
    own = range(n_observers)
    cov[..., own, own] = np.maximum(mean * (1 - mean) - within / 2, 0)
    return Moments(mean, np.minimum(within, 0.5), between, cov)


def approximated(eta: Floats, variances: Floats) -> Moments:
    """Pan's 6.1.2.1: attenuated means, and variances of π from its tangent at the mean."""
    total = variances.sum(axis=1)[:, None, None]
    mean = expit(eta / np.sqrt(1 + ATTENUATION**2 * total))
    slope = mean * (1 - mean)
    cov = slope[..., None] * slope[..., None, :] * variances[:, :1, None, None]
    variance = slope**2 * total + slope
    between = variance[..., None] + variance[..., None, :] - 2 * cov
    between += (mean[..., None] - mean[..., None, :]) ** 2
    own = range(eta.shape[2])
    cov[..., own, own] = slope**2 * total
    # The tangent is unbounded, but `between` is a probability.
    return Moments(mean, 2 * slope, np.minimum(between, 1), cov)


class Populations:
    """The H profiles for which a fit gives components."""

    def __init__(self, study: Study, profiles: Sequence[Profile], basis: Floats) -> None:
        self.labels = tuple(profile.label for profile in profiles)
        self.pooling = model_pooling(study, len(profiles))
        self.rows = np.concatenate([profile.rows for profile in profiles]) @ basis
        self.weights = np.concatenate([profile.weights for profile in profiles])
        self.owner = np.repeat(range(len(profiles)), [len(p.weights) for p in profiles])

    def components(self, rule: MomentRule, theta: Floats, has_within: Bools) -> Components:
        """The components (B, H) at finite `theta`, averaged over each profile's covariates."""
        n_rows, n_observers, n_fixed = self.rows.shape
        result = Components.full((len(theta), len(self.labels)), n_observers, 0.0)
        step = int(np.clip(_ELEMENTS // (len(theta) * n_observers**2 + 1), 1, 200))
        for start in range(0, n_rows if len(theta) else 0, step):
            span = slice(start, start + step)
            eta = np.tensordot(theta[:, :n_fixed], self.rows[span], (1, 2))
            part = assemble(rule(eta, np.maximum(theta[:, n_fixed:], 0)))
            mixture = (self.owner[span] == np.arange(len(self.labels))[:, None]) * self.weights[
                span
            ]
            result.values[...] += mixture @ part.values
        result.within[..., ~has_within] = np.nan
        return result


def assemble(moments: Moments) -> Components:
    """The moments as components, with `pooled` left at zero."""
    result = Components.full(moments.mean.shape[:-1], moments.mean.shape[-1], 0.0)
    result.mean[:], result.within[:], result.cov[:] = moments.mean, moments.within, moments.cov
    result.between[:], result.spread[:] = moments.between, moments.spread
    return result
