"""One logit mixed model on arrays: its maximum-likelihood fit, and batches of refits."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.glmm import newton
from agreement_mixed.estimators.glmm.information import inverse_information
from agreement_mixed.estimators.glmm.likelihood import derivatives, log_likelihoods
from agreement_mixed.estimators.glmm.patterns import Layout, Patterns

QUADRATURE_TOLERANCE = 5e-7
"""The mean error allowed in a subject's log-likelihood."""

_FINENESS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
_POINT_TOLERANCE = 1e-9
_REFIT_TOLERANCE = 3e-4
"""The step that passes this is still taken, which leaves about 0.001 standard errors."""


@dataclass(frozen=True)
class Refits:
    """Estimates `theta` (B, P), NaN where a refit failed."""

    theta: Floats
    exact: Bools
    """(B, 2): whether the disagreement within observers, and between them, is exactly 0.

    That is so when no such readings differ and a variance has run away: the maximum then lies
    at an infinite variance, for which `theta` only stands in.
    """
    cov: Floats | None = None


class LogitModel:
    """logit P(y = 1) = x′β + u + v, with u by subject and, optionally, v by subject and observer.

    θ holds β in a basis where the design's columns are orthonormal, so that the units of a
    covariate do not matter; ``basis @ β`` are the user's coefficients. The variances follow.
    """

    def __init__(
        self,
        design: Floats,
        row: Ints,
        subject: Ints,
        observer: Ints,
        y: Floats,
        *,
        interaction: bool,
    ) -> None:
        self.n_fixed, self.interaction = design.shape[1], interaction
        # At an SD of σ about one subject in σ has readings that differ, so n subjects can hardly
        # tell an SD of a few times n from infinity.
        self.ceiling = float(np.clip(3 * (subject.max() + 1), 50, 3000)) ** 2
        share = np.bincount(row, minlength=len(design)) / len(row)
        self.basis = np.linalg.inv(np.linalg.qr(design * np.sqrt(share)[:, None], mode="r"))
        self.layout = Layout(design @ self.basis, row, subject, observer, interaction=interaction)
        self.yes = np.bincount(self.layout.cell, y).astype(np.intp)
        totals = self.layout.totals(self.yes[None])
        pattern, example = self.layout.distinct(totals)
        self.pattern, self.patterns = pattern[0], self.layout.patterns(totals, example)
        self.counts = np.bincount(self.pattern).astype(float)
        self.sufficient = self.layout.sufficient(self.yes[None])[0]
        self.splits = self.layout.splits(self.yes[None])[0]
        self._fit(self._start(share, y, row))

    def _start(self, share: Floats, y: Floats, row: Ints) -> Floats:
        """Least squares on the logits of the rows' proportions, stretched for a subject SD of 2."""
        trials = share * len(y)
        proportion = (np.bincount(row, y, len(share)) + y.mean() / 2 + 0.25) / (trials + 1)
        beta = 1.5 * (share * logit(proportion)) @ self.layout.design
        return np.append(beta, [4.0, 0.5][: 1 + self.interaction])

    def _fit(self, theta: Floats) -> None:
        """Maximise, on finer nodes each time, until still finer ones change nothing."""
        linear = self.sufficient.sum(axis=0)
        for self.fineness in _FINENESS:
            optimum = self._maximise(
                self.patterns, self.counts[None], linear[None], theta, _POINT_TOLERANCE
            )
            theta = optimum.theta[0]
            used, finer = (
                log_likelihoods(self.patterns, optimum.theta, self.fineness * factor)[0]
                for factor in (1, 2)
            )
            self.quadrature_error = float(np.average(np.abs(used - finer), weights=self.counts))
            if self.quadrature_error < QUADRATURE_TOLERANCE:
                break
        self.theta, self.converged = theta, bool(optimum.converged[0])
        self.llf = float(self.counts @ finer + linear @ theta[: self.n_fixed])
        self.exact = self._exact(optimum.theta, self.splits.sum(axis=0)[None] > 0)[0]

    def _maximise(
        self, patterns: Patterns, counts: Floats, linear: Floats, start: Floats, tolerance: float
    ) -> newton.Optimum:
        return newton.maximise(
            patterns,
            counts,
            linear,
            start,
            ceiling=self.ceiling,
            fineness=self.fineness,
            tolerance=tolerance,
        )

    def runaway(self, theta: Floats) -> Bools:
        """Which variances in `theta` (..., P) were stopped at the ceiling."""
        return theta[..., self.n_fixed :] >= self.ceiling

    def _exact(self, theta: Floats, splits: Bools) -> Bools:
        return np.asarray(self.runaway(theta).any(axis=1, keepdims=True) & ~splits)

    def loglike(self, theta: Floats) -> Floats:
        """(B,): the study's log-likelihood at each row of `theta`."""
        values = log_likelihoods(self.patterns, theta, self.fineness)
        return np.asarray(
            values @ self.counts + theta[:, : self.n_fixed] @ self.sufficient.sum(axis=0)
        )

    def reweight(self, weights: Floats) -> Refits:
        """Refit with the subjects counted `weights` (B, n) times."""
        usable = self._estimable(weights)
        theta = np.full((len(weights), len(self.theta)), np.nan)
        kept = weights[usable]
        counts = sums_by(self.pattern, kept, len(self.patterns))
        theta[usable] = self._refit(self.patterns, counts, kept @ self.sufficient)
        return self.refits(theta, weights)

    def refits(self, theta: Floats, weights: Floats) -> Refits:
        """The estimates `theta` that were found at `weights`, with their flags."""
        return Refits(theta, self._exact(theta, weights @ self.splits > 0))

    def _estimable(self, weights: Floats) -> Bools:
        """Which resamples still hold the readings that every parameter needs."""
        layout = self.layout
        repeated = np.bincount(layout.cell_block, layout.cell_trials)[layout.cell_block] > 1
        usable = weights[:, layout.cell_subject[repeated]].sum(axis=1) > 0
        rows = sums_by(layout.cell_row, weights[:, layout.cell_subject], len(layout.design)) > 0
        for position in np.flatnonzero(usable & ~rows.all(axis=1)):
            kept = layout.design[rows[position]]
            values = np.linalg.eigvalsh(kept.T @ kept)
            usable[position] = values[0] > 1e-12 * values[-1]
        return np.asarray(usable)

    def _refit(self, patterns: Patterns, counts: Floats, linear: Floats) -> Floats:
        optimum = self._maximise(patterns, counts, linear, self.theta, _REFIT_TOLERANCE)
        return np.where(optimum.converged[:, None], optimum.theta, np.nan)

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """(size, cells): the positives in studies drawn from the fitted model."""
        layout = self.layout
        eta = (layout.design @ self.theta[: self.n_fixed])[layout.cell_row]
        levels = (layout.cell_subject, layout.cell_block)
        for variance, level in zip(self.theta[self.n_fixed :], levels, strict=False):
            eta = eta + rng.normal(0, np.sqrt(variance), (size, level[-1] + 1))[:, level]
        chance = expit(eta)
        if layout.cell_trials.max() > 10:
            return np.asarray(rng.binomial(layout.cell_trials, chance))
        # A few comparisons with uniform numbers are much faster than one binomial draw.
        yes = np.zeros(chance.shape, np.intp)
        for trial in range(layout.cell_trials.max()):
            yes += (rng.random(chance.shape) < chance) & (layout.cell_trials > trial)
        return yes

    def refit(self, yes: Ints, *, cov: bool = False) -> Refits:
        """Fit studies of this design whose cells hold `yes` (B, cells) positives."""
        layout = self.layout
        totals = layout.totals(yes)
        pattern, example = layout.distinct(totals)
        size, n_subjects = pattern.shape
        # A batch pays for every pattern in it, which is a loss when its studies share few.
        if size > 1 and len(example) > 2 * n_subjects + 50:
            step = max(size // 8, 1) if len(example) < size * n_subjects / 4 else 1
            parts = [self.refit(yes[at : at + step], cov=cov) for at in range(0, size, step)]
            return Refits(
                np.vstack([part.theta for part in parts]),
                np.vstack([part.exact for part in parts]),
                np.vstack([part.cov for part in parts if part.cov is not None]) if cov else None,
            )
        patterns = layout.patterns(totals, example)
        ones = np.ones(pattern.shape)
        counts = sums_by(pattern, ones, len(patterns))
        theta = self._refit(patterns, counts, yes @ layout.design[layout.cell_row])
        exact = np.zeros((size, 2), bool)
        if self.runaway(theta).any():
            exact = self._exact(theta, layout.splits(yes).sum(axis=1) > 0)
        if not cov:
            return Refits(theta, exact)
        found = self._sandwich(patterns, pattern, layout.sufficient(yes), theta, ones)
        return Refits(theta, exact, found[0])

    def sandwich(
        self, theta: Floats, weights: Floats, *, edges: bool = True
    ) -> tuple[Floats, Floats]:
        """The inverse information (B, P, P) and the centred scores (B, n, P) of fits at `weights`.

        With `edges`, a variance estimated as zero is still uncertain; without, it is held there.
        """
        pattern = np.broadcast_to(self.pattern, weights.shape)
        return self._sandwich(self.patterns, pattern, self.sufficient, theta, weights, edges)

    def _sandwich(
        self,
        patterns: Patterns,
        pattern: Ints,
        sufficient: Floats,
        theta: Floats,
        weights: Floats,
        edges: bool = True,
    ) -> tuple[Floats, Floats]:
        failed = np.isnan(theta.sum(axis=1))
        theta = np.where(failed[:, None], self.theta, theta)
        weights = np.where(failed[:, None], 1.0, weights)
        found = derivatives(
            patterns, theta, sums_by(pattern, weights, len(patterns)), self.fineness
        )
        scores = found.scores[np.arange(len(theta))[:, None], pattern]
        scores[..., : self.n_fixed] += sufficient
        scores -= (weights[:, None] @ scores) / weights.sum(axis=1)[:, None, None]
        inverse = inverse_information(
            theta, self.n_fixed, found.hessian, scores, weights, ceiling=self.ceiling, edges=edges
        )
        inverse[failed] = np.nan
        return inverse, scores

    def steps(self, theta: Floats) -> Floats:
        """Steps for one-sided differences in `theta` (..., P)."""
        return 1e-7 * newton.scales(theta, self.n_fixed)


def sums_by(code: Ints, values: Floats, count: int) -> Floats:
    """(B, count): each row of `values` (B, n) summed by `code`, which is (n,) or (B, n)."""
    flat = (np.arange(len(values))[:, None] * count + code).ravel()
    sums = np.bincount(flat, values.ravel(), len(values) * count)
    return np.asarray(sums, float).reshape(len(values), count)
