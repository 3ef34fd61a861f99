"""REML for subjects crossed with observers, both random, in batches. Arrays only.

A cell's mean is ``x′β + subject + observer + interaction + mean error``. Given β and the observers'
effects, subjects are independent and each has a diagonal plus rank-one covariance. So they are
absorbed in closed form, and a system of order J + p remains. The search is Newton's, with the
average of the observed and expected information.

Arrays over cells or subjects have the batch last, (C, ·, B), so that sums over a subject's or
an observer's cells are one sparse product. All others have it first.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.crossed.crossing import Crossing
from agreement_mixed.estimators.lmm.linalg import apply, invert, transposed
from agreement_mixed.estimators.lmm.optimize import bounded_step

TERMS = ("subject", "observer", "interaction", "residual")

_FLOOR = 1e-9
"""The observers' variance is kept at this share of the error's or more, and then reported as 0."""
_LEAST_ERROR = 1e-14
"""As a share of all the variance, so that an exact fit has a finite likelihood."""
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Covariates:
    """Fixed effects that include a constant."""

    design: Floats
    """(C, p): each cell's mean row."""
    products: Floats
    """(n, p + 1, p + 1): each subject's products of the rows and readings about their cells'."""
    constant: Floats
    """(p,): the effects that add 1 to every reading."""


class Evaluation(NamedTuple):
    """The restricted likelihood at (B, 4) variances, in the order of `TERMS`."""

    deviance: Floats
    gradient: Floats
    curvature: Floats
    fixed: Floats
    fixed_cov: Floats
    observers: Floats
    """(B, J): their predicted effects."""
    scaled: Floats
    """(C, B): the cells' residuals times their inverse covariance."""


class CrossedLikelihood:
    """The model with the `terms` named; the other variances are zero."""

    def __init__(
        self, cells: Crossing, terms: tuple[str, ...], covariates: Covariates | None = None
    ) -> None:
        self.cells, self.terms = cells, np.isin(TERMS, terms)
        if covariates is None:
            products = np.zeros((cells.shape[0], 2, 2))
            products[:, 1, 1] = np.bincount(cells.subject, cells.within)
            covariates = Covariates(np.ones((len(cells.count), 1)), products, np.ones(1))
        self.covariates = covariates
        self.within_df = np.bincount(cells.subject, cells.count - 1)
        self.by_subject, self.by_observer = _adder(cells.subject), _adder(cells.observer)

    def maximise(
        self, start: Floats, weights: Floats, tolerance: float = 1e-8
    ) -> tuple[Floats, Bools]:
        """From (B, 4) variances and (B, n) subject weights: the optima, and which were reached.

        The last step is the first that promises a fall in deviance below the `tolerance`.
        """
        total = np.abs(start).sum(axis=1)
        point = np.maximum(start, 0) * self.terms
        point[:, 3] = np.maximum(point[:, 3], _LEAST_ERROR * total)
        best, step = np.full(len(point), np.inf), np.zeros(point.shape)
        going = np.ones(len(point), bool)
        for _ in range(_MOST_STEPS):
            rows = np.flatnonzero(going)
            trial = point[rows] + step[rows]
            found = self.evaluate(trial, weights[rows])
            better = found.deviance <= best[rows] + 1e-6 + 1e-12 * np.abs(found.deviance)
            step[rows[~better]] /= 2
            rows, trial, slope = rows[better], trial[better], found.gradient[better]
            point[rows], best[rows] = trial, found.deviance[better]
            lowest = np.zeros(trial.shape)
            lowest[:, 3] = np.maximum(trial[:, 3] / 10, _LEAST_ERROR * total[rows])
            step[rows] = _newton(slope, found.curvature[better], lowest - trial, self.terms)
            going[rows] = np.abs(slope * step[rows]).sum(axis=1) > tolerance
            if not going.any():
                break
        point += step
        point[point[:, 1] <= _FLOOR * point[:, 2:].sum(axis=1), 1] = 0
        return point, ~going

    def evaluate(self, variances: Floats, weights: Floats) -> Evaluation:
        """The deviance, less its constant, and what follows from it."""
        system = _System(self, variances, weights)
        return Evaluation(
            system.deviance(),
            system.gradient(),
            system.curvature(),
            system.fixed,
            system.fixed_cov(),
            system.effects,
            system.scaled,
        )


class _System:
    """The equations for the observers' and the fixed effects, and their solution."""

    def __init__(self, model: CrossedLikelihood, variances: Floats, weights: Floats) -> None:
        self.model, cells = model, model.cells
        self.subject, self.observer, self.size = cells.subject, cells.observer, cells.shape[1]
        self.of_subject, of_observer, interaction, self.error = variances.T
        self.of_observer = np.maximum(of_observer, _FLOOR * (interaction + self.error))
        self.weights, self.count = weights.T.copy(), cells.count[:, None]
        self.copies, self.within_df = self.weights[self.subject], weights @ model.within_df
        self.products = np.tensordot(weights / self.error[:, None], model.covariates.products, 1)

        self.precision = 1 / (interaction + self.error / self.count)
        self.total = model.by_subject @ self.precision
        self.share = self.precision / self.total[self.subject]
        self.between = self.total / (1 + self.of_subject * self.total)
        """(n, B): the precision of each subject's mean."""
        self.shares, self.x = _Shares(cells, self.share), model.covariates.design
        self._solve()

    def level(self, values: Floats) -> Floats:
        """(n, k, B): the subjects' weighted means of values (C, k, B)."""
        return _add(self.model.by_subject, self.share[:, None] * values)

    def whiten(self, values: Floats) -> Floats:
        """Apart within and between subjects, lest one be lost when subjects differ hugely."""
        levels = self.level(values)[self.subject]
        result = (values - levels) * self.precision[:, None]
        levels *= (self.share * self.between[self.subject])[:, None]
        return np.asarray(result + levels)

    def project(self, white: Floats) -> Floats:
        """(B, J + p, k): the observers' and the covariates' products with weighted columns."""
        sums = [_add(self.model.by_observer, white), np.tensordot(self.x, white, (0, 0))]
        return np.concatenate(sums).transpose(2, 0, 1).copy()

    def _solve(self) -> None:
        size, mean = self.size, self.model.cells.mean
        white = self.whiten(np.column_stack([self.x, mean])[..., None])
        border, self.x_white = self.project(self.copies[:, None] * white), white[:, :-1]
        border[:, size:] += self.products[:, :-1]
        loads = (self.model.by_observer @ (self.copies * self.precision)).T
        # The constant absorbs the observers' mean, so pinning it changes nothing but the rounding.
        self.pin = loads.mean(axis=1)
        system = np.empty((len(border), border.shape[1], border.shape[1]))
        shared = self.shares.gram(self.weights * (self.total - self.between))
        system[:, :size, :size] = (self.pin / size)[:, None, None] - shared
        system[:, :, size:] = border[..., :-1]
        system[:, size:] = transposed(border[..., :-1])
        diagonal = np.einsum("bii->bi", system)
        diagonal[:, :size] += loads + 1 / self.of_observer[:, None]
        diagonal *= 1 + 1e-15
        inverse, self.log_det = invert(system)
        self.inverse = np.ascontiguousarray(inverse)
        self.effects, self.fixed = np.hsplit(apply(self.inverse, border[..., -1]), [size])

        residual = mean[:, None] - self.effects.T[self.observer] - self.x @ self.fixed.T
        self.levels = self.level(residual[:, None])[:, 0]
        self.residual, self.totals = (
            residual - self.levels[self.subject],
            self.between * self.levels,
        )
        self.scaled = self.precision * self.residual + self.share * self.totals[self.subject]
        contrast = np.column_stack([-self.fixed, np.ones(len(system))])
        self.inner = apply(self.products, contrast)
        self.within = (self.inner * contrast).sum(axis=1)

    def deviance(self) -> Floats:
        of_cells = self.precision * self.residual**2 + np.log(self.count / self.precision)
        of_subjects = self.totals * self.levels + np.log1p(self.of_subject * self.total)
        return np.asarray(
            _total(self.copies, of_cells)
            + _total(self.weights, of_subjects)
            + (self.within + self.within_df * np.log(self.error))
            + (self.effects**2).sum(axis=1) / self.of_observer
            + self.size * np.log(self.of_observer)
            + (self.log_det - np.log1p(self.pin * self.of_observer))
        )

    def gradient(self) -> Floats:
        """Each trace is that for known effects, less the leverage of the effects estimated."""
        size, subject, precision, between = self.size, self.subject, self.precision, self.between
        own, cov = self.inverse[:, :size, :size], self.inverse[:, size:, size:]
        mixed = self.inverse[:, :size, size:].transpose(1, 2, 0).copy()[self.observer]
        diagonal, towards = own.diagonal(0, 1, 2), self.shares.times(own)
        common, mixed_level = self.model.by_subject @ (self.share * towards), self.level(mixed)
        shrink = (self.of_subject * between)[subject]
        of_cells = precision * (1 - self.share * shrink) - self.scaled**2
        of_cells -= precision**2 * (
            diagonal.T[self.observer] - shrink * (2 * towards - shrink * common[subject])
        )
        mixed = precision[:, None] * (mixed - shrink[:, None] * mixed_level[subject])
        of_cells = self.copies * (of_cells - _leverage(self.x_white, mixed, cov))
        leverage = common + _leverage(self.level(self.x[..., None]), mixed_level, cov)
        unexplained = (diagonal + self.effects**2).sum(axis=1) - self._pinned()
        inside = self.within_df - self.within - (cov * self.products[:, :-1, :-1]).sum(axis=(1, 2))
        return np.column_stack(
            [
                _total(self.weights, between - between**2 * leverage - self.totals**2),
                (size - 1 - unexplained / self.of_observer) / self.of_observer,
                of_cells.sum(axis=0),
                (1 / self.count[:, 0]) @ of_cells + inside / self.error,
            ]
        )

    def curvature(self) -> Floats:
        of_observers = (self.effects.T / self.of_observer)[self.observer]
        columns = [self.totals[self.subject], of_observers, self.scaled, self.scaled / self.count]
        working = np.stack(columns, axis=1)
        white = self.copies[:, None] * self.whiten(working)
        border = self.project(white)
        border[:, self.size :, 3] += self.inner[:, :-1] / self.error[:, None]
        result = np.einsum("ckb,clb->bkl", working, white)
        result -= transposed(border) @ self.inverse @ border
        result[:, 3, 3] += self.within / self.error**2
        return np.asarray(result)

    def _pinned(self) -> Floats:
        return 1 / (self.pin + 1 / self.of_observer)

    def fixed_cov(self) -> Floats:
        constant = np.outer(*[self.model.covariates.constant] * 2)
        pinned = (self.of_observer - self._pinned())[:, None, None] / self.size
        return np.asarray(self.inverse[:, self.size :, self.size :] + pinned * constant)


class _Shares:
    """Each observer's share in each subject's mean: (B, n, J), or sparse for one large fit."""

    def __init__(self, cells: Crossing, share: Floats) -> None:
        self.cells, self.batch = cells, share.shape[1]
        self.matrix: Any
        if self.batch == 1 and len(share) < np.prod(cells.shape) / 20:
            self.matrix = cells.matrix(share[:, 0])
        elif cells.shape[1] == 1:
            self.matrix = np.ones((self.batch, *cells.shape))
        else:
            self.matrix = np.zeros((self.batch, *cells.shape))
            self.matrix[:, cells.subject, cells.observer] = share.T

    def gram(self, weights: Floats) -> Floats:
        """(B, J, J): S′ diag(weights) S."""
        if sparse.issparse(self.matrix):
            return np.asarray((self.matrix.T @ (self.matrix * weights)).toarray()[None])
        return np.asarray(self.matrix.swapaxes(1, 2) @ (self.matrix * weights.T[..., None]))

    def times(self, square: Floats) -> Floats:
        """(C, B): S times (B, J, J), at the cells."""
        product = (self.matrix @ (square[0] if self.batch == 1 else square)).reshape(
            self.batch, *self.cells.shape
        )
        return np.asarray(product[:, self.cells.subject, self.cells.observer].T)


def _adder(group: Ints) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(group)), group, np.arange(len(group) + 1)))


def _add(adder: sparse.csc_array, values: Floats) -> Floats:
    return np.asarray(adder @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _leverage(rows: Floats, mixed: Floats, cov: Floats) -> Floats:
    """The covariates' part of a quadratic form in the inverse of the system."""
    spread = np.einsum("cpb,bpq->cqb", rows, cov)
    return np.asarray(np.einsum("cpb,cpb->cb", rows, spread + 2 * mixed))


def _total(weights: Floats, values: Floats) -> Floats:
    return np.asarray(np.einsum("cb,cb->b", weights, values))


def _newton(gradient: Floats, curvature: Floats, lowest: Floats, free: Bools) -> Floats:
    """The step. No variance falls by more than `lowest`, and only the `free` ones move."""
    diagonal = np.einsum("bii->bi", curvature)
    diagonal[:] = np.maximum(diagonal * (1 + 1e-9), 1e-100)
    held = np.broadcast_to(~free, gradient.shape)
    return bounded_step(curvature, -gradient, lowest, held | ((lowest == 0) & (gradient > 0)), held)
