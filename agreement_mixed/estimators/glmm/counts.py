"""The families for counts, with a log link."""

import numpy as np
from scipy.special import betaln, digamma, gammaln, zeta

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.glmm.family import Family, Kernel, assemble

_LARGEST_LOG = 41.0
"""Of a mean count. NumPy draws none much larger."""


class Poisson(Family):
    """Counts with the variance μ, for a study whose mean count is `typical`."""

    title = "Poisson"
    bounded = False
    extremes = ((0, "counted only zeros"),)

    def __init__(self, typical: float) -> None:
        self.noise = 1 / (1 + typical)
        self.floor = 1e-3 * self.noise

    def tally(self, y: Ints, cell: Ints, n_cells: int) -> tuple[Ints, Ints]:
        totals = np.bincount(cell, y, n_cells).astype(np.intp)
        return totals[:, None], np.bincount(cell, minlength=n_cells)[:, None]

    def kernel(self, t: Floats, totals: Floats, trials: Floats, extras: Floats) -> Kernel:
        expected = _rate(t) * trials
        return Kernel(expected, expected, expected)

    def constant(self, y: Ints, extras: Floats) -> tuple[Floats, Floats, Floats]:
        none = np.zeros((*y.shape, 0))
        return -gammaln(y + 1), none, none

    def start(self, y: Ints, row: Ints, subject: Ints) -> tuple[Floats, Floats]:
        logs = np.log(y + min(y.mean(), 0.5))
        eta = np.bincount(row, logs) / np.bincount(row)
        levels = np.bincount(subject, logs - logs.mean()) / np.bincount(subject)
        rest = (logs - levels[subject]).var() / 4
        return eta, np.array([*[rest] * self.n_extras, levels.var(), rest])

    def draw(self, rng: np.random.Generator, eta: Floats, extras: Floats, cell: Ints) -> Ints:
        return np.asarray(rng.poisson(_rate(eta).take(cell, axis=1)))

    def mean(self, eta: Floats, extras: Floats) -> Floats:
        return _rate(eta)

    def components(self, eta: Floats, extras: Floats, variances: Floats) -> Components:
        """The moments of log-normal means, each with the variance μ + αμ² about it."""
        total, alpha = (part.sum(axis=1)[:, None, None] for part in (variances, extras))
        mean = _rate(eta + total / 2)
        within = 2 * (mean + alpha * mean**2 * np.exp(total))
        cov = mean[..., None] * mean[..., None, :] * np.expm1(variances[:, :1, None, None])
        own = range(eta.shape[2])
        cov[..., own, own] = mean**2 * np.expm1(total)
        variance = cov[..., own, own] + within / 2
        between = variance[..., None] + variance[..., None, :] - 2 * cov
        return assemble(mean, within, between + (mean[..., None] - mean[..., None, :]) ** 2, cov)


class NegativeBinomial(Poisson):
    """Counts with the variance μ + αμ². The one extra is α."""

    title = "negative binomial"
    n_extras = 1
    dispersions = ("alpha",)

    def kernel(self, t: Floats, totals: Floats, trials: Floats, extras: Floats) -> Kernel:
        alpha, rate = np.maximum(extras[..., 0], 1e-9 * self.floor), _rate(t)
        size, excess = 1 / alpha, alpha * rate
        log = np.log1p(excess)
        excess += 1
        rate /= excess
        expected = (trials + alpha * totals) * rate
        pull = trials * size * log
        mixed = rate * (expected - totals)
        first = size * (pull - expected)
        second = size * (size * (trials * rate - pull) - first + mixed)
        return Kernel(pull + totals * log, expected, expected / excess, (first, mixed, second))

    def constant(self, y: Ints, extras: Floats) -> tuple[Floats, Floats, Floats]:
        size = 1 / np.maximum(extras, 1e-9 * self.floor)
        value = -betaln(y + 1, size) - np.log(y + size) - y * np.log(size)
        rise = size * (digamma(y + size) - digamma(size))
        second = size**2 * (2 * rise - y + size**2 * (zeta(2, y + size) - zeta(2, size)))
        return value, (size * (y - rise))[..., None], second[..., None]

    def draw(self, rng: np.random.Generator, eta: Floats, extras: Floats, cell: Ints) -> Ints:
        alpha = max(extras[0], 1e-9 * self.floor)
        own = rng.gamma(1 / alpha, alpha, (len(eta), len(cell)))
        return np.asarray(rng.poisson(np.minimum(_rate(eta).take(cell, axis=1) * own, 1e18)))


def _rate(t: Floats) -> Floats:
    rate = np.clip(t, -300, _LARGEST_LOG)
    return np.asarray(np.exp(rate, out=rate))
