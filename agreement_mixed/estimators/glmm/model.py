"""One mixed model on arrays: its maximum-likelihood fit, and batches of refits."""

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.glmm import modes, newton
from agreement_mixed.estimators.glmm.family import Family
from agreement_mixed.estimators.glmm.information import inverse_information
from agreement_mixed.estimators.glmm.likelihood import Derivatives, Likelihood, log_likelihoods
from agreement_mixed.estimators.glmm.patterns import Layout, Sample, sums_by

QUADRATURE_TOLERANCE = 5e-7
"""The mean error allowed in a subject's log-likelihood."""

_FINENESS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
_POINT_TOLERANCE = 1e-9
_REFIT_TOLERANCE = 3e-4, 0.1
_REFIT_FINENESS = 0.7
"""Of the fit's own. With the tolerances, this leaves about 0.01 standard errors in a refit."""


class Glmm:
    """The predictor is x′β + u + v: u by subject and, optionally, v by subject and observer.

    The model is of the readings `used`, and leaves out the design's columns that those cannot
    estimate. θ holds β in a basis where the other `columns` are orthonormal, so that the units of
    a covariate do not matter; ``basis @ β`` are the user's coefficients. The family's extras and
    the variances follow. Weights refer to the model's own `subjects`. Its readings are in the
    layout's order, and `position` says where each is in the study.
    """

    def __init__(
        self,
        family: Family,
        design: Floats,
        codes: tuple[Ints, Ints, Ints, Ints],
        used: Bools | slice = slice(None),
        *,
        interaction: bool,
    ) -> None:
        """`codes` are each reading's row of `design`, subject, observer and value."""
        row, subject, observer, y = (code[used] for code in codes)
        self.family, self.interaction = family, interaction
        self.subjects, subject = np.unique(subject, return_inverse=True)
        present, self.row = np.unique(row, return_inverse=True)
        self.columns = _independent_columns(design[present])
        rows = design[present][:, self.columns]
        self._implied = np.linalg.lstsq(rows, design[present], rcond=None)[0]
        self._slack = 1e-6 * np.abs(design).max(axis=0)
        share = np.bincount(self.row) / len(row)
        self.basis = np.linalg.inv(np.linalg.qr(rows * np.sqrt(share)[:, None], mode="r"))
        self.layout = layout = Layout(family, rows, self.basis, self.row, subject, observer)
        self.position = np.arange(len(codes[0]))[used][layout.order]
        self.sample = layout.sample(y[None, layout.order])
        self.splits = layout.splits(self.sample.y)[0]
        self.n_fixed, self.n_linear = len(self.columns), layout.design.shape[1]
        # At a logit SD of σ about one subject in σ has readings that differ, so n subjects can
        # hardly tell an SD of a few times n from infinity.
        widest = float(np.clip(3 * len(self.subjects), 50, 3000)) if family.bounded else 10.0
        self.space = newton.Space(
            self.n_fixed, self.n_linear, family.noise, family.bounded, widest**2
        )
        eta, rest = family.start(y, self.row, subject)
        self._fit(np.append((share * eta) @ layout.rows, rest[: len(rest) - 1 + interaction]))

    def _fit(self, theta: Floats) -> None:
        """Maximise, on finer nodes each time, until still finer ones change nothing."""
        self.ones = np.ones((1, len(self.subjects)))
        for self.fineness in _FINENESS:
            likelihood = Likelihood(self.sample, self.ones, self.fineness)
            optimum = newton.maximise(likelihood, self.space, theta, _POINT_TOLERANCE)
            theta = optimum.theta[0]
            used, finer = (
                log_likelihoods(self.sample, optimum.theta, self.fineness * factor)[0]
                for factor in (1, 2)
            )
            self.quadrature_error = float(np.abs(used - finer).mean())
            if self.quadrature_error < QUADRATURE_TOLERANCE:
                break
        self.theta, self.converged, self.llf = theta, bool(optimum.converged[0]), float(finer.sum())
        self.exact = self.exactness(optimum.theta, self.ones)[0]

    def split(self, theta: Floats) -> list[Floats]:
        """The fixed effects, the extras and the variances in `theta` (..., P)."""
        return np.split(theta, [self.n_fixed, self.n_linear], axis=-1)

    def rows(self, wanted: Floats) -> tuple[Floats, Bools]:
        """Design rows (..., p) in the model's basis, and whether it knows their predictors."""
        own = wanted[..., self.columns]
        known = (np.abs(own @ self._implied - wanted) <= self._slack).all(axis=-1)
        return own @ self.basis, known | (len(self.columns) == wanted.shape[-1])

    def runaway(self, theta: Floats) -> Bools:
        """Which variances in `theta` (..., P) were stopped at the ceiling."""
        return theta[..., self.n_linear :] >= self.space.ceiling

    def exactness(self, theta: Floats, weights: Floats, sample: Sample | None = None) -> Bools:
        """(B, 2): whether the disagreement within observers, and between them, is exactly 0.

        That is so when no such readings differ and a variance has run away: the maximum then lies
        at an infinite variance, for which `theta` only stands in.
        """
        result = self.runaway(theta).any(axis=1, keepdims=True).repeat(2, axis=1)
        away = result[:, 0].copy()
        splits = self.splits if sample is None else self.layout.splits(sample.y[away])
        result[away] = (weights[away, None] @ splits)[:, 0] == 0
        return np.asarray(result)

    def loglike(self, theta: Floats) -> Floats:
        """(B,): the study's log-likelihood at each row of `theta`."""
        return np.asarray(log_likelihoods(self.sample, theta, self.fineness).sum(axis=1))

    def derivatives(
        self, theta: Floats, weights: Floats, sample: Sample | None = None
    ) -> Derivatives:
        """At `theta` (B or 1, P), with the subjects' scores; of `sample`, or else the study."""
        fineness = self.fineness * (1 if sample is None else _REFIT_FINENESS)
        likelihood = Likelihood(sample or self.sample, weights, fineness)
        return likelihood.derivatives(theta, np.arange(len(weights)), scores=True)

    def reweight(self, weights: Floats) -> Floats:
        """(B, P): refits with the subjects counted `weights` (B, n) times; NaN where one fails."""
        usable = self._estimable(weights)
        theta = np.full((len(weights), len(self.theta)), np.nan)
        if usable.any():
            theta[usable] = self.refit(self.sample, weights[usable])
        return theta

    def _estimable(self, weights: Floats) -> Bools:
        """Which resamples still hold the readings that every parameter needs."""
        layout = self.layout
        group = layout.block if self.interaction else layout.subject
        repeated = np.unique(layout.subject[np.bincount(group)[group] > 1])
        usable = weights[:, repeated].sum(axis=1) > 0
        rows = sums_by(layout.cell_row, weights[:, layout.cell_subject], len(layout.rows)) > 0
        for position in np.flatnonzero(usable & ~rows.all(axis=1)):
            kept = layout.rows[rows[position]]
            values = np.linalg.eigvalsh(kept.T @ kept)
            usable[position] = values[0] > 1e-12 * values[-1]
        return np.asarray(usable)

    def refit(self, sample: Sample, weights: Floats) -> Floats:
        """(B, P): the estimates for other readings or weights; NaN where none is found."""
        likelihood = Likelihood(sample, weights, self.fineness * _REFIT_FINENESS)
        optimum = newton.maximise(likelihood, self.space, self.theta, *_REFIT_TOLERANCE)
        return np.where(optimum.converged[:, None], optimum.theta, np.nan)

    def draw(self, rng: np.random.Generator, normals: Floats) -> Sample:
        """Studies from the fitted model, with the random effects that `normals` give.

        Those are (S, n, 1 + J): a standard normal for each subject, then for each observer of it.
        """
        layout, (beta, extras, variances) = self.layout, self.split(self.theta)
        eta = (layout.rows @ beta)[layout.cell_row]
        first = layout.cell_subject * normals.shape[2]
        for variance, at in zip(variances, (first, first + 1 + layout.cell_observer), strict=False):
            eta = eta + np.sqrt(variance) * normals.reshape(len(normals), -1).take(at, axis=1)
        return layout.sample(self.family.draw(rng, eta, extras, layout.cell))

    def sandwich(
        self, theta: Floats, weights: Floats, sample: Sample | None = None, *, edges: bool = True
    ) -> tuple[Floats, Floats]:
        """The inverse information (B, P, P) and the centred scores (B, n, P) of fits at `weights`.

        With `edges`, a variance estimated as zero is still uncertain; without, it is held there.
        """
        failed = np.isnan(theta.sum(axis=1))
        theta = np.where(failed[:, None], self.theta, theta)
        weights = np.where(failed[:, None], 1.0, weights)
        _, _, hessian, scores = self.derivatives(theta, weights, sample)
        assert scores is not None
        scores -= (weights[:, None] @ scores) / weights.sum(axis=1)[:, None, None]
        n_edges = edges * (1 + self.interaction + len(self.family.dispersions))
        inverse = inverse_information(self.space, theta, hessian, scores, weights, n_edges)
        inverse[failed] = np.nan
        return inverse, scores

    def modes(self) -> modes.Modes:
        """The posterior mode of each subject's effects."""
        pattern = np.arange(len(self.sample.slots))
        found = modes.find(self.sample, self.theta[None], np.zeros_like(pattern), pattern)
        return modes.Modes(*(part[self.sample.pattern[0]] for part in found))

    def steps(self, theta: Floats) -> Floats:
        """Steps for one-sided differences in `theta` (..., P)."""
        return 1e-7 * self.space.scales(theta)


def _independent_columns(rows: Floats) -> Ints:
    """The columns that earlier ones do not explain."""
    kept: list[int] = []
    basis = np.empty((len(rows), 0))
    for position, column in enumerate(rows.T):
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)
        length = np.linalg.norm(residual)
        if length > 1e-11 * np.linalg.norm(column):
            kept.append(position)
            basis = np.column_stack([basis, residual / length])
    return np.array(kept, np.intp)
