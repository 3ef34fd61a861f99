"""The linear mixed model by ANOVA: sums of squares set equal to their expectations.

Fixed terms come first, then each random term in turn (Henderson's method III). On balanced data
this is the classical two-way table.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats
from agreement_mixed.errors import DesignError, FormulaError
from agreement_mixed.estimators.base import ModelTable
from agreement_mixed.estimators.lmm.influence import centred, subject_terms
from agreement_mixed.estimators.lmm.likelihood import evaluate, normal_equations, residuals, traces
from agreement_mixed.estimators.lmm.linalg import apply, helmert, transposed
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.estimators.lmm.patterns import Block
from agreement_mixed.estimators.lmm.statistics import Statistics
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study

_METHOD = "analysis of variance (Henderson's method III)"
_REML = Option("method", "reml")


@dataclass(frozen=True, eq=False)
class _Equations:
    """``expectation @ θ = squares`` (B, q), with the fixed effects (B, p) fitted at each stage."""

    expectation: Floats
    squares: Floats
    betas: list[Floats]

    def inverse(self) -> Floats:
        """(B, q, q); NaN where the equations do not determine θ."""
        unit = self.expectation / (np.abs(self.expectation).max(axis=2, keepdims=True) + 1e-300)
        sound = np.linalg.cond(unit) < 1e10
        safe = np.where(sound[:, None, None], self.expectation, np.eye(unit.shape[1]))
        return np.where(sound[:, None, None], np.linalg.inv(safe), np.nan)


class AnovaFit(LinearFit):
    """The moment fit. A negative variance stays in the MSDs, which keeps them unbiased."""

    sources = ("subject", "parametric", "delta")
    title = "ANOVA"
    bounded = False

    def __init__(self, study: Study, options: FitOptions) -> None:
        if term := next((term for term in study.formula.random if term.by), None):
            raise FormulaError(f"ANOVA cannot fit {term}. Use ", _REML, ".")
        residual = options.residual or ("observer" if study.replicated.all() else "common")
        reason = "ANOVA needs exact replicates for each residual variance"
        if residual != "common":
            super().__init__(study, options, residual, _METHOD)
            if not self.sample.observed.df[0, self.structure.residuals].all():
                if options.residual:
                    raise DesignError(
                        f"{reason}. Use ", Option("residual", "common"), " or ", _REML, "."
                    )
                residual = "common"
        self.common = residual == "common"
        if self.common:
            super().__init__(study, options, residual, _METHOD)
            if not options.residual:
                self.notes += (Note("shared_residual", f"{reason}, so they share one."),)
        self._n_stages = len(self.structure.terms) + self.common
        self._absorbers = [self._absorbing(block) for block in self.sample.blocks]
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

    def _absorbing(self, block: Block) -> list[Floats]:
        """For each stage, (G, m, m) weights that leave out the random terms before it."""
        example = block.cells[block.starts]
        factors = {name: codes[example] for name, (codes, _) in self.cells.factors.items()}
        root = np.sqrt(self.cells.count[example])
        outer = root[:, :, None] * root[:, None, :]
        rotation = helmert(example.shape[1]) * root[:, None, :]
        stages = np.cumsum([0 * outer, *self.structure.indicators(factors, example.shape)], axis=0)
        result = []
        for absorbed in stages:
            values, vectors = np.linalg.eigh(absorbed * outer)
            kept = rotation @ (vectors * (values < 1e-7)[:, None])
            kept[np.abs(kept) < 1e-12] = 0
            result.append(kept @ transposed(kept))
        return result

    def _stage(self, statistics: Statistics, stage: int) -> tuple[Floats, Floats, Floats]:
        """A stage's residual sum of squares: its expectation (B, q), value (B,) and β (B, p)."""
        weights = [absorbers[stage][None] for absorbers in self._absorbers]
        gram, moment, weighted = normal_equations(statistics.blocks, weights)
        values, vectors = np.linalg.eigh(gram)
        inverse = (vectors / np.where(values > 1e-9, values, np.inf)[:, None]) @ transposed(vectors)
        beta = apply(inverse, moment)
        expectation, squares = statistics.df, statistics.squares.sum(axis=1)
        for block, weight, wx in zip(statistics.blocks, weights, weighted, strict=True):
            residual = residuals(block, beta)
            scatter = block.scatter + residual @ transposed(residual)
            squares = squares + (weight * scatter).sum(axis=(1, 2, 3))
            wide = (len(wx), *weight.shape[1:3], -1)
            spent = (wx @ inverse).reshape(wide) @ transposed(wx.reshape(wide))
            expectation = expectation + traces(block, weight * block.count[..., None, None] - spent)
        return expectation * (np.abs(expectation) > 1e-7), squares, beta

    def _equations(self, statistics: Statistics) -> _Equations:
        size, batch = self.structure.size, len(statistics.squares)
        expectation = np.zeros((batch, size, size))
        expectation[:, range(size), range(size)] = statistics.df
        squares = statistics.squares.copy()
        betas = []
        for stage in range(self._n_stages):
            expectation[:, stage], squares[:, stage], beta = self._stage(statistics, stage)
            betas.append(beta)
        return _Equations(expectation, squares, betas)

    def _estimate(self, statistics: Statistics) -> tuple[Floats, Floats, Floats]:
        equations = self._equations(statistics)
        theta = apply(equations.inverse(), equations.squares)
        theta[statistics.pinned & np.isfinite(theta) & (not self.common)] = 0
        point = evaluate(np.maximum(theta, 0), statistics, reml=False)
        return (
            point.beta,
            theta,
            np.einsum("bk,bkij->bij", theta, point.cov_shares) @ point.cov_beta,
        )

    def _refit(self, statistics: Statistics, size: int, *, cov: bool) -> Draws:
        return Draws(self._pack(*self._estimate(statistics)))

    def _admissible(self) -> Floats:
        return np.maximum(self.theta, 0)

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        beta, theta, _ = self._unpack(params)
        to_beta, to_theta, _ = self._unpack(gradient)
        statistics = self.sample.reweighted(weights)
        equations = self._equations(statistics)
        point = evaluate(np.maximum(theta, 0), statistics, reml=False)
        pull = to_theta @ equations.inverse()
        # Every stage holds all the within-cell squares, and each residual's equation its own.
        on_squares = pull * (np.arange(theta.shape[1]) >= self._n_stages)
        on_squares += pull[..., : self._n_stages].sum(axis=-1, keepdims=True)
        result = (
            on_squares @ self.sample.squares.T - (on_squares * theta[:, None]) @ self.sample.df.T
        )
        for position, block in enumerate(self.sample.blocks):
            covariance = statistics.blocks[position].covariance(theta)
            linear = to_beta @ point.cov_beta, point.inverses[position]
            for stage, absorber in enumerate(self._absorbers[position][: self._n_stages]):
                form = pull[..., stage, None, None, None] * absorber
                result[..., block.subjects] += subject_terms(
                    block, equations.betas[stage], form, covariance
                )
            result[..., block.subjects] += subject_terms(block, beta, 0 * form, covariance, linear)
        return centred(result, weights)

    def table(self) -> ModelTable:
        size, n_subjects = len(self.theta), len(self.subjects)
        gradient = np.eye(len(self.params))[len(self.beta) :][:size]
        values = self.influence(self.params[None], np.ones((1, n_subjects)), gradient[None])[0]
        cov = values @ values.T * n_subjects / (n_subjects - 1)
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
