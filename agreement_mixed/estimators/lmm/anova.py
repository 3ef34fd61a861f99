"""The linear mixed model by ANOVA: sums of squares set equal to their expectations.

Fixed terms come first, then each random term in turn (Henderson's method III). On balanced data
this is the classical two-way table.
"""

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed._typing import Bools, Floats
from agreement_mixed.errors import DesignError, FormulaError
from agreement_mixed.estimators.base import ModelTable
from agreement_mixed.estimators.lmm.gls import Solution, solve, weigh
from agreement_mixed.estimators.lmm.influence import centred, subject_terms
from agreement_mixed.estimators.lmm.linalg import apply, invert, product, transposed
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.estimators.lmm.patterns import Block
from agreement_mixed.estimators.lmm.statistics import Statistics
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study

_METHOD = "analysis of variance (Henderson's method III)"
_REML = Option("method", "reml")


class AnovaFit(LinearFit):
    """The moment fit. A negative variance stays in the MSDs, which keeps them unbiased."""

    sources = ("subject", "parametric", "delta")
    title = "ANOVA"
    bounded = False

    def __init__(self, study: Study, options: FitOptions) -> None:
        if term := next((term for term in study.formula.random if term.by), None):
            raise FormulaError(f"ANOVA cannot fit {term}. Use ", _REML, ".")
        residual = options.residual or ("observer" if study.replicated.all() else "common")
        super().__init__(study, options, residual, _METHOD)
        reason = "ANOVA needs exact replicates for each residual variance"
        if residual != "common" and not self.sample.observed.df[0, self.structure.residuals].all():
            if options.residual:
                common = Option("residual", "common")
                raise DesignError(f"{reason}. Use ", common, " or ", _REML, ".")
            super().__init__(study, options, residual := "common", _METHOD)
        self.common = residual == "common"
        if self.common and not options.residual:
            self.notes += (Note("shared_residual", f"{reason}, so they share one."),)
        self._n_stages = len(self.structure.terms) + self.common
        self._errors = np.sign(self.sample.jitter)[None]
        self._weights = [
            [self._absorbing(block, stage) for block in self.sample.blocks]
            for stage in range(len(self.structure.terms) + 1)
        ]
        beta, theta, cov_beta = self._estimate(self.sample.observed)
        if np.isnan(theta).any() or np.isnan(beta).any():
            raise DesignError(
                f"ANOVA cannot separate the variances of '{self.formula}' in this design. Use ",
                _REML,
                ".",
            )
        self.beta, self.theta, self.cov_beta = beta[0], theta[0], cov_beta[0]
        if (negative := self.theta < -1e-12).any():
            values = ", ".join(f"{v:.4g}" for v in self.theta[negative] * self.cells.scale**2)
            self.notes += (
                Note(
                    "negative_variance",
                    f"The ANOVA estimate of {listing(np.array(self.structure.names)[negative])} is "
                    f"negative ({values}) and is shown as 0. The MSDs keep the negative value, "
                    "which makes them unbiased; the coefficients are then clipped to their range.",
                    minor=True,
                ),
            )
        self._finish()

    def _absorbing(self, block: Block, stage: int) -> Floats:
        """(1, G, m, m): the weights of least squares, with the terms before the stage taken out."""
        values, vectors = np.linalg.eigh(block.covariance(1.0 * self._before(stage)[None]))
        kept = (vectors * (values < 1e-9)[..., None, :]) @ transposed(vectors)
        kept[np.abs(kept) < 1e-12] = 0
        errors = kept @ block.covariance(self._errors) @ kept + np.eye(kept.shape[2]) - kept
        return np.asarray(kept @ invert(errors)[0] @ kept)

    def _before(self, stage: int) -> Bools:
        return np.arange(self.structure.size) < stage

    def _stage(self, statistics: Statistics, stage: int) -> tuple[Floats, Floats, Solution]:
        """A stage's residual sum of squares: its expectation (B, q), its value (B,) and its fit."""
        fit = weigh(
            statistics, self._weights[stage], self._errors, np.zeros(1), self._before(stage)
        )
        expectation = statistics.df + fit.traces - fit.spent(self.sample.shares)
        squares = (statistics.squares + fit.squares) @ self._errors[0]
        return expectation * (np.abs(expectation) > 1e-7), squares, fit

    def _equations(self, statistics: Statistics) -> tuple[Floats, Floats, list[Solution]]:
        """The map (B, q, q) from sums of squares to θ, NaN if there is none; the sums; the fits."""
        expectation = statistics.df[..., None] * np.eye(self.structure.size)
        squares, fits = statistics.squares.copy(), []
        for stage in range(self._n_stages):
            expectation[:, stage], squares[:, stage], fit = self._stage(statistics, stage)
            fits.append(fit)
        unit = expectation / (np.abs(expectation).max(axis=2, keepdims=True) + 1e-300)
        sound = (np.linalg.cond(unit) < 1e10)[:, None, None]
        inverse = np.linalg.inv(np.where(sound, expectation, np.eye(unit.shape[1])))
        return np.where(sound, inverse, np.nan), squares, fits

    def _estimate(self, statistics: Statistics) -> tuple[Floats, Floats, Floats]:
        theta = apply(*self._equations(statistics)[:2])
        theta[statistics.pinned & np.isfinite(theta) & (not self.common)] = 0
        fit = solve(statistics, np.maximum(theta, 0))
        weighted = transposed(fit.reach * self.sample.variances(theta))
        return fit.beta, theta, product(weighted, fit.reach)

    def _refit(self, statistics: Statistics, weights: Floats | None, *, cov: bool) -> Draws:
        return Draws(self._pack(*self._estimate(statistics)))

    def _admissible(self) -> Floats:
        return np.maximum(self.theta, 0)

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        theta, (to_beta, to_theta, _) = self._unpack(params)[1][:, None], self._unpack(gradient)
        sample, statistics = self.sample, self.sample.reweighted(weights)
        inverse, _, fits = self._equations(statistics)
        pull = to_theta @ inverse
        # Every stage holds all the within-cell squares, and each residual's equation its own.
        on_squares = pull * ~self._before(self._n_stages)
        on_squares += pull[..., : self._n_stages].sum(axis=-1, keepdims=True)
        result = on_squares @ sample.squares.T - (on_squares * theta) @ sample.df.T
        for stage, fit in enumerate(fits):
            own = pull[..., stage, None]
            result += subject_terms(sample, fit, own * self._errors, own * theta, 0 * to_beta)
        fit = solve(statistics, np.maximum(theta[:, 0], 0))
        result += subject_terms(sample, fit, 0 * pull, 0 * pull, to_beta @ fit.cov_beta)
        return centred(result, weights)

    def table(self) -> ModelTable:
        size, n_subjects = len(self.theta), len(self.subjects)
        gradient = np.eye(len(self.params))[len(self.beta) :][:size]
        values = self.influence(self.params[None], np.ones((1, n_subjects)), gradient[None])[0]
        if self.cluster is not None:
            values = np.array([np.bincount(self.cluster, row) for row in values])
        cov = values @ values.T * values.shape[1] / (values.shape[1] - 1)
        cov[self.theta <= 0] = np.nan
        return self._table(cov, np.nan)

    def details(self) -> dict[str, pd.DataFrame]:
        return {"Analysis of variance": self.anova_table().reset_index()}

    def anova_table(self) -> pd.DataFrame:
        """Sequential sums of squares: the fixed terms, the random terms and the residual."""
        design, structure, y = self.design, self.structure, self.study.y
        counts = np.bincount(design.index)
        centre = y.mean() if () in self.formula.fixed else 0.0
        totals = np.bincount(design.index, y - centre) / np.sqrt(counts)
        effects = np.linalg.qr(design.rows * np.sqrt(counts)[:, None])[0].T @ totals
        rows = {
            name: (span.stop - span.start, (effects[span] ** 2).sum())
            for name, span in design.term_slices.items()
            if name != "Intercept"
        }
        # A residual variance's coefficient in a stage's expectation is that stage's df.
        observed, span = self.sample.observed, structure.residuals
        stages = [self._stage(observed, stage) for stage in range(len(structure.terms) + 1)]
        unit = self.cells.scale**2
        left = np.array([(df[0, span].sum(), squares[0] * unit) for df, squares, _ in stages])
        own = np.column_stack([observed.df[0, span], observed.squares[0, span] * unit])
        parts = [*-np.diff(left, axis=0), *(left[-1:] if self.common else own)]
        rows |= {name: tuple(part) for name, part in zip(structure.names, parts, strict=True)}
        if not self.common and left[-1, 0] > own[:, 0].sum() + 0.5:
            rows["lack of fit"] = tuple(left[-1] - own.sum(axis=0))
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="term"), ["df", "sum_sq"])
        table["df"] = table["df"].round().astype(int)
        return table.assign(mean_sq=table["sum_sq"] / table["df"])
