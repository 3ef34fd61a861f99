"""The linear mixed model by REML or ML."""

from functools import cached_property

import numpy as np

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats
from agreement_mixed.errors import ConvergenceWarning, DesignError, OptionError
from agreement_mixed.estimators.base import ModelTable, zero_variance_note
from agreement_mixed.estimators.lmm import cone
from agreement_mixed.estimators.lmm.influence import centred, subject_terms
from agreement_mixed.estimators.lmm.likelihood import Point, evaluate
from agreement_mixed.estimators.lmm.linalg import invert, restrict
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.estimators.lmm.optimize import Optimum, maximize
from agreement_mixed.estimators.lmm.statistics import JITTER, Statistics
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import Study

_WELL_REPLICATED = 10
"""Degrees of freedom from which replicates give a residual variance a sound starting value."""
_SEARCH_ELEMENTS = 1_000_000
"""The largest batch of starting values with which to look for other peaks."""
_REFIT_TOLERANCE = 1e-7
"""Leaves a resample within 0.0003 standard errors of its optimum."""


class MixedFit(LinearFit):
    """The likelihood fit."""

    sources = ("parametric", "subject", "delta")

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study, options, options.residual or "observer")
        self.reml = options.method == "reml"
        self.title = f"linear mixed model, {options.method.upper()}"
        # With replicates, the estimate is the peak that they point to. Without, the highest one.
        anchored = (self.sample.observed.df[0, self.structure.residuals] >= _WELL_REPLICATED).all()
        optimum = self._climb(self._start()[None] if anchored else self._starts())
        best = int(np.argmax(optimum.loglike + 1e-3 * optimum.converged))
        if not np.isfinite(optimum.loglike[best]):
            raise DesignError(
                f"'{self.formula}' cannot be fitted to these readings: the model leaves them no "
                "room to vary. Try a simpler formula, or method='nonparametric'."
            )
        self.converged = bool(optimum.converged[best])
        if not self.converged:
            self.doubts += (
                ConvergenceWarning(
                    f"The fit of '{self.formula}' did not reach a maximum of the likelihood. "
                    "Do not rely on it: try residual='common', fewer terms or "
                    "method='nonparametric'."
                ),
            )
        self.settle(optimum.theta[best], optimum.point)

    def settle(self, theta: Floats, point: Point | None = None) -> None:
        """Take θ, on the working scale, as the estimate. `point` is the likelihood there."""
        self.theta = theta
        self._point = point or evaluate(theta[None], self.sample.observed, reml=self.reml)
        self.beta, self.cov_beta = self._point.beta[0], self._point.cov_beta[0]
        self.notes = self._boundary_notes()
        self._finish()

    def _start(self) -> Floats:
        span, observed = self.structure.residuals, self.sample.observed
        df = observed.df[0, span]
        return self.structure.start(
            self.cells, observed.squares[0, span] / np.where(df, df, np.nan)
        )

    def _starts(self) -> Floats:
        """The usual start; then each variance in turn near zero, and each residual taking all."""
        start, structure = self._start(), self.structure
        unit = np.eye(structure.size)
        shrunk = np.delete(start * (1 - 0.99 * unit), structure.cone, axis=0)
        by_observer = np.asarray(structure.difference.any(axis=(1, 2)))
        by_observer[structure.cone] = False
        grown = start * (1 - 0.99 * by_observer) + 4 * self.cells.cell_variance * unit
        starts = np.vstack([start, shrunk, grown[structure.residuals]])
        footprint = sum(block.footprint for block in self.sample.blocks)
        return starts if len(starts) * footprint <= _SEARCH_ELEMENTS else start[None]

    def _climb(self, starts: Floats) -> Optimum:
        return maximize(
            starts, self.sample.observed, self.structure, reml=self.reml, tolerance=1e-16
        )

    @cached_property
    def _peaks(self) -> Optimum:
        return self._climb(self._starts())

    def other_peaks(self) -> tuple[str, ...]:
        heights = np.where(self._peaks.converged, self._peaks.loglike, -np.inf)
        best, own = int(heights.argmax()), self._point.loglike[0]
        # The first start is the fit's own: a gap from it is a failure to converge, not a peak.
        if not heights[best] > max(own, self._peaks.loglike[0]) + 0.01:
            return ()
        variances = self.structure.natural @ self._peaks.theta[best] * self.cells.scale**2
        values = ", ".join(
            f"{n} {v:.4g}" for n, v in zip(self.structure.names, variances, strict=True)
        )
        return (
            f"The likelihood has a second peak, higher by {heights[best] - own:.3g} ({values}). "
            "The estimates are from the peak that agrees with the spread of the replicates. Two "
            "peaks mean that the model fits badly: prefer pairwise=True or "
            "method='nonparametric'.",
        )

    def _boundary_notes(self) -> tuple[str, ...]:
        structure, pinned = self.structure, self.sample.observed.pinned[0]
        at_zero = (self.theta == 0) & ~pinned
        at_zero[structure.cone] = False
        names = np.array(structure.names)
        notes = []
        if pinned.any():
            notes.append(
                f"The replicates are identical, so {listing(names[pinned])} is 0 and the "
                "log-likelihood is infinite. Check that they are separate readings, not copies."
            )
        if at_zero.any():
            notes.append(zero_variance_note(names[at_zero]))
        if cone.is_singular(self.theta[None], structure)[0]:
            notes.append(
                f"The covariance matrix of {structure.free_term} is singular: some observers' "
                "error-free values move together exactly. The fit is valid."
            )
        return tuple(notes)

    def _refit(self, statistics: Statistics, size: int, *, cov: bool) -> Draws:
        start = np.tile(self.theta, (size, 1))
        optimum = maximize(
            start, statistics, self.structure, reml=self.reml, tolerance=_REFIT_TOLERANCE
        )
        params = self._pack(optimum.beta, optimum.theta, optimum.cov_beta)
        params[~optimum.converged] = np.nan
        if not cov:
            return Draws(params)
        return Draws(params, self._joint(optimum.cov_beta, optimum.expected))

    def _joint(self, cov_beta: Floats, information: Floats) -> Floats:
        """The covariance of β and θ. A variance estimated as zero is still uncertain."""
        size, free = len(self.beta), ~self.sample.observed.pinned
        joint = np.zeros((len(cov_beta), *[size + len(self.theta)] * 2))
        joint[:, :size, :size] = cov_beta
        joint[:, size:, size:] = invert(restrict(information, free))[0] * free
        return joint

    def information(self, theta: Floats) -> Floats:
        """(q, q): Fisher's information about θ, at θ on the working scale."""
        return np.asarray(evaluate(theta[None], self.sample.observed, reml=self.reml).expected[0])

    def covariance(self) -> Floats:
        return np.asarray(self._joint(self._point.cov_beta, self._point.expected)[0])

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        beta, theta, _ = self._unpack(params)
        to_beta, to_theta, _ = self._unpack(gradient)
        statistics, point = self.sample.observed, self._point
        if len(weights) > 1 or (weights != 1).any() or (theta != self.theta).any():
            statistics = self.sample.reweighted(weights)
            point = evaluate(theta, statistics, reml=self.reml)
        free = ~statistics.pinned
        inverse = invert(restrict(point.observed, free))[0]
        edge = (theta == 0).any(axis=1) | cone.is_singular(theta, self.structure)
        edge |= np.isnan(inverse[:, 0, 0])
        if edge.any():
            inverse[edge] = invert(restrict(point.expected, free)[edge])[0]
        pull = (to_theta * free[:, None]) @ inverse / 2
        direction = to_beta @ point.cov_beta

        live = statistics.squares > 0
        precision = (live / np.where(live, theta, 1.0))[:, None]
        result = (pull * precision**2) @ self.sample.squares.T - (
            pull * precision
        ) @ self.sample.df.T
        for block, summed, w in zip(
            self.sample.blocks, statistics.blocks, point.inverses, strict=True
        ):
            quadratic = w[:, None] @ np.tensordot(pull, block.kernels, (2, 1)) @ w[:, None]
            terms = subject_terms(block, beta, quadratic, summed.covariance(theta), (direction, w))
            result[..., block.subjects] += terms
        return centred(result, weights)

    def _constant(self) -> float:
        """What the log-likelihood holds beyond `evaluate`'s, on the readings' own scale."""
        cells = self.cells
        df = len(self.study.y) - self.reml * len(self.beta)
        basis = np.linalg.slogdet(cells.basis)[1] * self.reml
        return float(
            basis - (df * np.log(2 * np.pi * cells.scale**2) + np.log(cells.count).sum()) / 2
        )

    def loglike(self, fixed: Floats, variances: Floats) -> float:
        """The log-likelihood at fixed effects and variances as the user sees them."""
        cells, structure = self.cells, self.structure
        if self.sample.observed.pinned.any():
            raise OptionError("The replicates are identical, so the likelihood has no maximum.")
        if structure.free_term:
            matrix = cone.unpack(variances[None, structure.cone], structure)[0]
            if np.linalg.eigvalsh(matrix)[0] < -1e-10 * matrix.trace():
                return -np.inf
        theta = np.linalg.solve(structure.natural, variances) / cells.scale**2
        point = evaluate(theta[None], self.sample.observed, reml=self.reml)
        gap = np.linalg.solve(cells.basis, fixed - cells.origin) / cells.scale - point.beta[0]
        return float(
            point.loglike[0] - gap @ invert(point.cov_beta)[0][0] @ gap / 2 + self._constant()
        )

    def table(self) -> ModelTable:
        point = self._point
        free = self.theta != 0
        free[self.structure.cone] = not cone.is_singular(self.theta[None], self.structure)[0]
        cov = invert(restrict(point.observed, free[None]))[0][0]
        if np.isnan(cov).any():
            cov = invert(restrict(point.expected, free[None]))[0][0]
        cov[~free] = cov[:, ~free] = np.nan
        exact = max(inverse.max() for inverse in point.inverses) > 0.1 / JITTER
        unbounded = exact or self.sample.observed.pinned.any()
        return self._table(cov, np.inf if unbounded else float(point.loglike[0]) + self._constant())
