"""The linear mixed model by REML or ML."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats
from agreement_mixed.errors import ConvergenceWarning, DesignError, OptionError
from agreement_mixed.estimators.base import ModelTable, zero_variance_note
from agreement_mixed.estimators.lmm import cone
from agreement_mixed.estimators.lmm.influence import centred, subject_terms
from agreement_mixed.estimators.lmm.likelihood import Point
from agreement_mixed.estimators.lmm.linalg import invert, restrict
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.estimators.lmm.optimize import SLACK, Optimum, maximize
from agreement_mixed.estimators.lmm.peaks import search
from agreement_mixed.estimators.lmm.statistics import JITTER, Statistics
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study

_SEARCH_ELEMENTS = 1_000_000
"""The largest batch of starting values with which to look for other peaks."""
_TOLERANCE = 1e-9
_REFIT_TOLERANCE = 0.03
"""The gain at which a resample of 10 subjects takes its last step, which squares the distance.

That leaves it about 0.001 standard errors off. More subjects have a likelihood nearer to a
parabola, and so can stop sooner.
"""
_METHODS = {"reml": "restricted maximum likelihood", "ml": "maximum likelihood"}
_MODEL_FREE = Option("method", "nonparametric")
_OF_THE_BOUNDARY = ("identical_replicates", "zero_variance", "singular_covariance")


class MixedFit(LinearFit):
    """The likelihood fit."""

    sources = ("parametric", "subject", "delta")

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study, options, options.residual or "observer", _METHODS[options.method])
        self.reml = options.method == "reml"
        self.title = f"linear mixed model, {options.method.upper()}"
        self.likelihood = f"a linear model by {options.method.upper()}"
        if options.saved:
            self.settle(self.working(options.saved["variances"]))
        else:
            self.settle(self._search().theta[0])

    def _search(self) -> Optimum:
        climb = partial(
            maximize,
            statistics=self.sample.observed,
            structure=self.structure,
            reml=self.reml,
            tolerance=_TOLERANCE,
            hold=True,
        )
        most = _SEARCH_ELEMENTS // self.sample.footprint
        peak, higher = search(climb, self.cells, self.structure, most)
        if not np.isfinite(peak.loglike[0]):
            raise DesignError(
                f"'{self.formula}' cannot be fitted to these readings: the model leaves them no "
                "room to vary. Try a simpler formula, or ",
                _MODEL_FREE,
                ".",
            )
        self.converged = bool(peak.converged[0])
        if not self.converged:
            self.notes += (
                Note(
                    "not_converged",
                    f"The fit of '{self.formula}' did not reach a maximum of the likelihood. "
                    "Do not rely on it: try fewer terms, ",
                    Option("residual", "common"),
                    " or ",
                    _MODEL_FREE,
                    ".",
                    category=ConvergenceWarning,
                ),
            )
        if higher is not None:
            rise, span = higher.loglike[0] - peak.loglike[0], self.structure.residuals
            own, other = (p.theta[0, span] * self.cells.scale**2 for p in (peak, higher))
            worst = int(np.abs((other - own) / (other + own + 1e-300)).argmax())
            name = self.structure.names[span][worst]
            self.notes += (
                Note(
                    "second_peak",
                    f"The likelihood has a second peak, higher by {rise:.3g}, with {name} at "
                    f"{other[worst]:.4g} rather than {own[worst]:.4g}. The replicates contradict "
                    f"it, so it was set aside. Two peaks mean that '{self.formula}' fits badly.",
                    facts={"rise": float(rise), "variance": name, "value": float(other[worst])},
                ),
            )
        return peak

    def working(self, variances: Any) -> Floats:
        """θ for the variances of `table`."""
        return np.linalg.solve(self.structure.natural, variances) / self.cells.scale**2

    def settle(self, theta: Floats) -> None:
        """Take θ, on the working scale, as the estimate."""
        self.theta = theta
        vars(self).pop("linearised", None)
        self._point = Point(theta[None], self.sample.observed, reml=self.reml)
        self.beta, self.cov_beta = self._point.solution.beta[0], self._point.solution.cov_beta[0]
        kept = (note for note in self.notes if note.code not in _OF_THE_BOUNDARY)
        self.notes = (*kept, *self._boundary_notes())
        self._finish()

    def saved(self) -> dict[str, Any]:
        return {"variances": self.table().variances.to_numpy()}

    def _boundary_notes(self) -> Iterator[Note]:
        structure, pinned = self.structure, self.sample.observed.pinned[0]
        at_zero = (self.theta == 0) & ~pinned
        at_zero[structure.cone] = False
        names = np.array(structure.names)
        if pinned.any():
            yield Note(
                "identical_replicates",
                f"The replicates are identical, so {listing(names[pinned])} is 0 and the "
                "log-likelihood is infinite. Check that they are separate readings, not copies.",
            )
        if at_zero.any():
            yield zero_variance_note(names[at_zero])
        if cone.is_singular(self.theta[None], structure)[0]:
            yield Note(
                "singular_covariance",
                f"The covariance matrix of {structure.free_term} is singular: some observers' "
                "error-free values move together exactly. The fit is valid.",
                minor=True,
            )

    def _refit(self, statistics: Statistics, weights: Floats | None, *, cov: bool) -> Draws:
        units = len(self.study.clusters or self.subjects)
        tolerance = 1e-7 if cov else _REFIT_TOLERANCE * np.sqrt(min(units / 10, 100))
        start = self.theta[None] if weights is None else self._first_order(weights)
        optimum = maximize(start, statistics, self.structure, reml=self.reml, tolerance=tolerance)
        params = self._pack(optimum.beta, optimum.theta, optimum.cov_beta)
        params[~optimum.converged] = np.nan
        if not cov:
            return Draws(params)
        return Draws(params, self._joint(optimum.cov_beta, optimum.expected))

    def _first_order(self, weights: Floats) -> Floats:
        """(B, q): θ moved by the subjects' influence, but not onto or off a boundary."""
        slopes = self.linearised.slopes[len(self.beta) :] * (self.theta > 0)[:, None]
        slopes[self.structure.cone] = 0
        shifts = weights / weights.mean(axis=1, keepdims=True) @ slopes.T
        return np.asarray(self.theta + np.maximum(shifts, -0.8 * np.abs(self.theta)))

    def simulate_step(self, rng: np.random.Generator, size: int) -> Floats:
        point = Point(self.theta[None], self._world.draw(rng, size), reml=self.reml)
        params, first = np.tile(self.params, (size, 1)), len(self.beta)
        beta, theta, _ = self._unpack(params)
        beta[:] = point.solution.beta
        theta += point.score @ self.covariance()[first:, first:]
        return params

    def _joint(self, cov_beta: Floats, information: Floats) -> Floats:
        """The covariance of β and θ. A variance estimated as zero is still uncertain."""
        size, free = len(self.beta), ~self.sample.observed.pinned
        joint = np.zeros((len(cov_beta), *[size + len(self.theta)] * 2))
        joint[:, :size, :size] = cov_beta
        joint[:, size:, size:] = invert(restrict(information, free))[0] * free
        return joint

    def variance_information(self, variances: Floats) -> Floats:
        point = Point(self.working(variances)[None], self.sample.observed, reml=self.reml)
        to_theta = self.working(np.eye(len(self.theta)))
        return np.asarray(to_theta.T @ point.expected[0] @ to_theta)

    def covariance(self) -> Floats:
        return np.asarray(self._joint(self.cov_beta[None], self._point.expected)[0])

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        theta = self._unpack(params)[1]
        to_beta, to_theta, _ = self._unpack(gradient)
        statistics, point = self.sample.observed, self._point
        if len(weights) > 1 or (weights != 1).any() or (theta != self.theta).any():
            statistics = self.sample.reweighted(weights)
            point = Point(theta, statistics, reml=self.reml, slack=SLACK)
        free = ~statistics.pinned
        inverse = invert(restrict(point.observed, free))[0]
        edge = (theta == 0).any(axis=1) | cone.is_singular(theta, self.structure)
        edge |= np.isnan(inverse[:, 0, 0])
        if edge.any():
            inverse[edge] = invert(restrict(point.expected, free)[edge])[0]
        pull = (to_theta * free[:, None]) @ inverse / 2

        precision, sample = (
            point.precision[:, None] * (statistics.squares > 0)[:, None],
            self.sample,
        )
        result = (pull * precision**2) @ sample.squares.T - (pull * precision) @ sample.df.T
        direction = to_beta @ point.solution.cov_beta
        result += subject_terms(sample, point.solution, pull, pull, direction)
        return centred(result, weights)

    def _constant(self) -> float:
        """What the log-likelihood holds beyond `Point`'s, on the readings' own scale."""
        cells = self.cells
        df = len(self.study.y) - self.reml * len(self.beta)
        basis = np.linalg.slogdet(cells.basis)[1] * self.reml
        return float(
            basis + self.sample.pieces.log_volume - df * np.log(2 * np.pi * cells.scale**2) / 2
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
        theta = self.working(variances)
        point = Point(theta[None], self.sample.observed, reml=self.reml)
        fit = point.solution
        gap = np.linalg.solve(cells.basis, fixed - cells.origin) / cells.scale - fit.beta[0]
        misfit = gap @ invert(fit.cov_beta)[0][0] @ gap / 2
        return float(point.loglike[0] - misfit + self._constant())

    def table(self) -> ModelTable:
        point = self._point
        free = self.theta != 0
        free[self.structure.cone] = not cone.is_singular(self.theta[None], self.structure)[0]
        cov = invert(restrict(point.observed, free[None]))[0][0]
        if np.isnan(cov).any():
            cov = invert(restrict(point.expected, free[None]))[0][0]
        cov[~free] = cov[:, ~free] = np.nan
        exact = max(block.inverse.max() for block in point.solution.blocks) > 0.1 / JITTER
        unbounded = exact or self.sample.observed.pinned.any()
        return self._table(cov, np.inf if unbounded else float(point.loglike[0]) + self._constant())
