"""The cumulative logit family, of which yes or no is the case with two grades.

With F the logistic and a grade between the thresholds a and b, the chance F(η − a) − F(η − b) is
F(η − a) · (1 − F(η − b)) · (1 − exp(a − b)). A grade is therefore a success at the threshold below
it and a failure at the one above, times a factor that is free of η. The first threshold is 0, and
the extras are the gaps between thresholds.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit, logit

from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.components import Components
from agreement_mixed.estimators.glmm import quadrature
from agreement_mixed.estimators.glmm.family import Family, Kernel, assemble

ATTENUATION = 16 * np.sqrt(3) / (15 * np.pi)
"""c in expit(x) ≈ Φ(cx)."""


class Ordinal(Family):
    """Grades coded from 0, with their `scores` and the disagreement `costs` (K, K) of each pair."""

    title = "cumulative logit"
    noise = 3.0
    bounded = True

    def __init__(self, labels: Sequence[Label], scores: Floats, costs: Floats) -> None:
        self.labels, self.scores, self.costs = labels, scores, (costs + costs.T) / 2
        self.n_extras = len(labels) - 2
        self.extremes = (
            (0, "gave only the lowest grade"),
            (len(labels) - 1, "gave only the highest grade"),
        )

    def shifts(self) -> Floats:
        return -np.tri(self.n_extras + 1, self.n_extras, -1)

    def tally(self, y: Ints, cell: Ints, n_cells: int) -> tuple[Ints, Ints]:
        size = len(self.labels)
        counts = np.bincount(cell * size + y, minlength=n_cells * size).reshape(-1, size)
        return counts[:, 1:], counts[:, 1:] + counts[:, :-1]

    def kernel(self, t: Floats, totals: Floats, trials: Floats, extras: Floats) -> Kernel:
        expected = np.clip(t, -40, 40)
        rest = np.exp(expected, out=expected) + 1
        cost = np.log(rest)
        np.maximum(cost, t, out=cost)
        cost *= trials
        np.reciprocal(rest, out=rest)
        expected *= rest
        expected *= trials
        return Kernel(cost, expected, np.multiply(expected, rest, out=rest))

    def constant(self, y: Ints, extras: Floats) -> tuple[Floats, Floats, Floats]:
        inside = y[..., None] == np.arange(1, self.n_extras + 1)
        gaps = np.clip(extras[:, None], 1e-100, 300)
        slope = inside / np.expm1(gaps)
        return (inside * np.log(-np.expm1(-gaps))).sum(axis=2), slope, -slope * (1 + slope)

    def start(self, y: Ints, row: Ints, subject: Ints) -> tuple[Floats, Floats]:
        """The logits of the shares above each threshold, stretched for a subject SD of 2."""
        size = len(self.labels)
        counts = np.bincount(row * size + y, minlength=(row.max() + 1) * size).reshape(-1, size)
        overall = (counts.sum(axis=0) + 0.5) / (len(y) + size / 2)
        below = np.vstack([overall, counts + overall / 2 + 0.5 / size]).cumsum(axis=1)
        logits = -1.5 * logit(below[:, :-1] / below[:, -1:])
        eta = logits[0, 0] + (logits[1:] - logits[0]).mean(axis=1)
        return eta, np.append(-np.diff(logits[0]), [4.0, 0.5])

    def draw(self, rng: np.random.Generator, eta: Floats, extras: Floats, cell: Ints) -> Ints:
        uniform = rng.random((len(eta), len(cell)))
        y = np.zeros(uniform.shape, np.intp)
        for shift in self.shifts() @ extras:
            y += uniform < (1 / (1 + np.exp(np.minimum(-shift - eta, 40)))).take(cell, axis=1)
        return y

    def mean(self, eta: Floats, extras: Floats) -> Floats:
        above = expit(eta[..., None] + self.shifts() @ extras)
        return np.asarray(self.scores[0] + above @ np.diff(self.scores))

    def components(self, eta: Floats, extras: Floats, variances: Floats) -> Components:
        # The disagreement of two readings is bilinear in their chances of passing each threshold.
        linear, product = np.diff(self.costs[0]), np.diff(np.diff(self.costs), axis=0)
        size, _, n_observers = eta.shape
        t = eta.reshape(size, -1, 1) + (extras @ self.shifts().T)[:, None]
        outer, inner = quadrature.nested(t, variances, (2, 2), 1, 1.0)
        above, joint = np.empty((*eta.shape, len(linear))), np.empty((*eta.shape, n_observers))
        own = range(n_observers)
        counts = quadrature.sizes(outer, inner)
        elements = t[0].size * np.abs(counts[:, :2].prod(axis=1))
        for rows, (n_outer, n_inner, _) in quadrature.batches(counts, elements):
            nodes, _, log_weight = outer.place(rows, n_outer)
            weight = np.exp(log_weight).reshape(-1, 1, 1, nodes.shape[1])
            effect, share = nodes.reshape(len(rows), 1, 1, -1), np.ones((1, 1, 1, 1))
            if inner is not None:
                effect, _, log_share = inner.place(rows, n_inner, effect)
                share = np.exp(log_share)
            chance = np.minimum(-t[rows][..., None, None] - effect[:, :, None], 40)
            np.exp(np.maximum(chance, -40, out=chance), out=chance)
            chance += 1
            np.reciprocal(chance, out=chance)  # (b, U·J, T, R, Q)
            shared = chance * share[..., None, :, :]
            given = shared.sum(axis=3)
            weighted = given * weight
            above[rows] = weighted.sum(axis=3).reshape(len(rows), *above.shape[1:])
            shape = (len(rows), *eta.shape[1:], -1)
            pairs = (product @ weighted).reshape(shape) @ given.reshape(shape).swapaxes(2, 3)
            shared *= weight[..., None, :]
            flat = (*chance.shape[:3], -1)
            twice = shared.reshape(flat) @ chance.reshape(flat).swapaxes(2, 3)
            pairs[..., own, own] = (twice * product).sum(axis=(2, 3)).reshape(shape[:-1])
            joint[rows] = pairs
        single = above @ linear
        apart = joint + single[..., None] + single[..., None, :] + self.costs[0, 0]
        np.clip(apart, 0, self.costs.max(), out=apart)
        # Half the gap to the disagreement of unrelated readings: for squares, the covariance.
        cov = (above @ product @ above.swapaxes(2, 3) - joint) / 2
        cov[..., own, own] = np.maximum(cov[..., own, own], 0)
        mean = self.scores[0] + np.minimum(above, 1) @ np.diff(self.scores)
        result = assemble(mean, apart[..., own, own], apart, cov)
        if not np.array_equal(self.costs, (self.scores[:, None] - self.scores) ** 2):
            result.spread[:] = np.nan
        return result

    def reported(self, names: list[str]) -> tuple[list[str], Floats]:
        """Thresholds on the scale logit P(y ≤ k) = threshold − x′β, in place of an intercept."""
        cuts = [f"{low}|{high}" for low, high in pairwise(self.labels)]
        effects = np.eye(len(names), len(names) + self.n_extras)
        thresholds = np.hstack([np.zeros((len(cuts), len(names))), -self.shifts()])
        if names[0] != "Intercept":
            return [*cuts[1:], *names], np.vstack([thresholds[1:], effects])
        return [*cuts, *names[1:]], np.vstack([thresholds - effects[0], effects[1:]])


class Binomial(Ordinal):
    """Readings of 0 and 1."""

    title = "logit"
    reported = Family.reported

    def __init__(self) -> None:
        super().__init__((0, 1), np.arange(2.0), 1 - np.eye(2))
        self.extremes = ((0, "never said yes"), (1, "always said yes"))


class ApproximateBinomial(Binomial):
    """Pan's 6.1.2.1: attenuated means, and variances of π from its tangent at the mean."""

    def components(self, eta: Floats, extras: Floats, variances: Floats) -> Components:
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
        return assemble(mean, 2 * slope, np.minimum(between, 1), cov)
