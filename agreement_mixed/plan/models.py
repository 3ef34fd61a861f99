"""How well one subject's readings tell one set of a model's parameters from another.

The parameters are the observers' means, then the variances. A model has their `assumed` values and
their bounds, Fisher's `information` there, and the `scenario` of any others. Its `evidence` is the
mean and variance of the log-likelihood ratio of the assumed parameters to others.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import comb, expit

from agreement_mixed import caps
from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import Coefficient
from agreement_mixed.components import Components, pooling_weights
from agreement_mixed.simulate import TwoWay, TwoWayLogit
from agreement_mixed.simulate.logit import MOST_VARIANCE, normal_grid

_MOST_PATTERNS = 20_000


class Gaussian:
    """The cell means are multivariate normal, and the sums of squares about them chi-square."""

    def __init__(self, scenario: TwoWay) -> None:
        self.counts, size = np.array(scenario.counts), len(scenario.counts)
        self._scenario = scenario
        shared = [scenario.subject_variance + scenario.condition_variance]
        variances = np.r_[shared, scenario.interaction_variance, scenario.residual_variance]
        self.assumed = np.r_[np.array(scenario.means) - np.mean(scenario.means), variances]
        self.low = np.r_[[-np.inf] * size, 0, 0, 1e-6 * variances[2:]]
        self.high = np.full(len(self.low), np.inf)
        own = [np.diag(row) for row in np.diag(1 / self.counts)]
        self._kernels = np.array([np.ones((size, size)), np.eye(size), *own])

    def scenario(self, params: Floats) -> TwoWay:
        means, variances = np.split(params, [len(self.counts)])
        return replace(
            self._scenario,
            means=means,
            subject_variance=variances[0],
            interaction_variance=variances[1],
            residual_variance=tuple(variances[2:]),
            condition_variance=0,
        )

    def _covariance(self, params: Floats) -> Floats:
        return np.tensordot(params[len(self.counts) :], self._kernels, 1)

    def information(self) -> Floats:
        precision = np.linalg.inv(self._covariance(self.assumed))
        slopes = precision @ self._kernels
        within = np.r_[0, 0, (self.counts - 1) / self.assumed[-len(self.counts) :] ** 2]
        variances = (np.einsum("aij,bji->ab", slopes, slopes) + np.diag(within)) / 2
        return np.asarray(block_diag(precision, variances))

    def evidence(self, params: Floats) -> tuple[float, float]:
        size, true = len(self.counts), self._covariance(self.assumed)
        whiten = np.linalg.inv(np.linalg.cholesky(self._covariance(params)))
        gap, relative = whiten @ (params - self.assumed)[:size], whiten @ true @ whiten.T
        excess = np.r_[np.linalg.eigvalsh(relative), self.assumed[-size:] / params[-size:]] - 1
        df = np.r_[np.ones(size), self.counts - 1]
        mean = (df @ (excess - np.log1p(excess)) + gap @ gap) / 2
        return float(mean), float(df @ excess**2 / 2 + gap @ relative @ gap)

    def shorthand_variance(self, coefficient: Coefficient) -> float:
        """n times the variance of the shorthand's estimate."""
        # It takes each pair's own moments: a quadratic form in the cell means, and the errors.
        size, used = len(self.counts), coefficient.weights.any(axis=0)
        terms = coefficient.weights[:, used] @ self._scenario.population().flat()[0, used]
        step = 1e-6 * np.abs(terms).max()
        up, down = (coefficient.value(terms + sign * step * np.eye(len(terms))) for sign in (1, -1))
        slopes = Components((up - down) / (2 * step) @ coefficient.weights, size)
        pooled = np.tensordot(slopes.pooled, pooling_weights(self.counts[None]), 1)
        pairs = (slopes.between + pooled) * (1 - np.eye(size))
        between = np.diag((pairs + pairs.T).sum(axis=1)) - pairs - pairs.T
        cov, errors = self._covariance(self.assumed), self.assumed[-size:]
        form, pull = (
            (between + (slopes.cov + slopes.cov.T) / 2) @ cov,
            between @ self.assumed[:size],
        )
        own = 2 * (slopes.within + pooled.diagonal()) + between.diagonal() * (1 - 1 / self.counts)
        of_errors = (2 * (own * errors) ** 2 / np.maximum(self.counts - 1, 1))[self.counts > 1]
        return float(2 * np.trace(form @ form) + 4 * pull @ cov @ pull + of_errors.sum())


class Logit:
    """A subject's readings reduce to each observer's count of positives."""

    def __init__(self, scenario: TwoWayLogit) -> None:
        self._scenario, size = scenario, len(scenario.counts)
        caps.enforce(
            math.prod(count + 1 for count in scenario.counts),
            _MOST_PATTERNS,
            "patterns of binary readings to plan for",
            "Plan for fewer observers or replicates, or use am.simulate.run.",
        )
        variances = [scenario.subject_variance, scenario.interaction_variance]
        self.assumed = np.r_[scenario.logits, variances]
        self.low = np.r_[[-np.inf] * size, 0, 0]
        self.high = np.r_[[np.inf] * size, MOST_VARIANCE, MOST_VARIANCE]

    def scenario(self, params: Floats) -> TwoWayLogit:
        return replace(
            self._scenario,
            logits=params[:-2],
            subject_variance=params[-2],
            interaction_variance=params[-1],
        )

    def _chances(self, params: Floats) -> Floats:
        """Of every combination of counts."""
        (subject, outer), (own, inner) = map(normal_grid, params[-2:])
        table = outer[None]
        for centre, count in zip(params[:-2], self._scenario.counts, strict=True):
            yes = expit(centre + subject[:, None] + own)
            given = [
                comb(count, k) * yes**k * (1 - yes) ** (count - k) @ inner for k in range(count + 1)
            ]
            table = (table[:, None] * np.array(given)).reshape(-1, len(outer))
        return np.maximum(table.sum(axis=1), 1e-300)

    @cached_property
    def _true(self) -> Floats:
        return self._chances(self.assumed)

    def information(self) -> Floats:
        steps = 1e-6 * (1 + np.abs(self.assumed))
        moved = np.array([self._chances(self.assumed + step) for step in np.diag(steps)])
        slopes = (moved - self._true) / steps[:, None]
        return np.asarray(slopes / self._true @ slopes.T)

    def evidence(self, params: Floats) -> tuple[float, float]:
        ratios = np.log(self._true / self._chances(params))
        mean = self._true @ ratios
        return float(mean), float(self._true @ (ratios - mean) ** 2)
