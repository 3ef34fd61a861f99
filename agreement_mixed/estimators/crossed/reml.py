"""REML for subjects crossed with observers, both random, in batches. Arrays only.

A cell's mean is ``x′β + subject + observer + interaction + mean error``. Given β and the observers'
effects, subjects are independent and each has a diagonal plus rank-one covariance. So they are
absorbed in closed form, and a system of order J + p remains. The search is Newton's, with the
average of the observed and expected information.

Arrays over cells or subjects have the batch second, (C, B, ...), so that sums over a subject's or
an observer's cells are one sparse product. All others have it first.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.estimators.crossed.crossing import Crossing

TERMS = ("subject", "observer", "interaction", "residual")

_FLOOR = 1e-9
"""The observers' variance is kept at this share of the error's or more, and then reported as 0."""
_LEAST_ERROR = 1e-14
"""As a share of all the variance, so that an exact fit has a finite likelihood."""
_TOLERANCE = 1e-8
"""On the fall in deviance that the last step promises. That step is still taken."""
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
        self._within_df = np.bincount(cells.subject, cells.count - 1)
        self._by_subject, self._by_observer = _adder(cells.subject), _adder(cells.observer)

    def maximise(self, start: Floats, weights: Floats) -> tuple[Floats, Bools]:
        """From (B, 4) variances and (B, n) subject weights: the optima, and which were reached."""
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
            going[rows] = np.abs(slope * step[rows]).sum(axis=1) > _TOLERANCE
            if not going.any():
                break
        point += step
        point[point[:, 1] <= _FLOOR * point[:, 2:].sum(axis=1), 1] = 0
        return point, ~going

    def evaluate(self, variances: Floats, weights: Floats) -> Evaluation:
        """The deviance, less its constant, and what follows from it."""
        cells, size = self.cells, self.cells.shape[1]
        subject, observer, count = cells.subject, cells.observer, cells.count[:, None]
        of_subject, of_observer, interaction, error = variances.T
        of_observer = np.maximum(of_observer, _FLOOR * (interaction + error))
        x, w = self.covariates.design[:, None], weights.T
        products = np.tensordot(weights, self.covariates.products, 1) / error[:, None, None]
        copies, within_df = w[subject], weights @ self._within_df

        precision = 1 / (interaction + error / count)
        total = self._by_subject @ precision
        share = precision / total[subject]
        between = total / (1 + of_subject * total)
        shrink = (of_subject * between)[subject]

        def level(values: Floats) -> Floats:
            return _add(self._by_subject, share[..., None] * values)

        def whiten(values: Floats) -> Floats:
            # Apart within and between subjects, lest one be lost when subjects differ hugely.
            levels = level(values)[subject]
            weight = share * between[subject]
            return np.asarray(precision[..., None] * (values - levels) + weight[..., None] * levels)

        def project(white: Floats) -> Floats:
            """(B, J + p, k): the observers' and the covariates' products with whitened columns."""
            white = copies[..., None] * white
            sums = [_add(self._by_observer, white), np.tensordot(x[:, 0], white, (0, 0))]
            return np.concatenate(sums).swapaxes(0, 1)

        shares = _Shares(cells, share)
        white = whiten(np.concatenate([x, cells.mean[:, None, None]], axis=2))
        border = project(white)
        border[:, size:] += products[:, :-1]
        loads = (self._by_observer @ (copies * precision)).T
        # The constant absorbs the observers' mean, so pinning it changes nothing but the rounding.
        pin = loads.mean(axis=1)
        system = np.empty((len(weights), border.shape[1], border.shape[1]))
        system[:, :size, :size] = (pin / size)[:, None, None] - shares.gram(w * (total - between))
        system[:, range(size), range(size)] += loads + 1 / of_observer[:, None]
        system[:, :, size:] = border[..., :-1]
        system[:, size:] = border[..., :-1].swapaxes(1, 2)
        inverse, log_det = _invert(system)
        solution = (inverse @ border[..., -1:])[..., 0]
        effects, fixed = solution[:, :size], solution[:, size:]

        residual = cells.mean[:, None] - effects.T[observer] - x[:, 0] @ fixed.T
        levels = level(residual[..., None])[..., 0]
        residual -= levels[subject]
        totals = between * levels
        scaled = precision * residual + share * totals[subject]
        contrast = np.column_stack([-fixed, np.ones(len(fixed))])
        inner = (products @ contrast[..., None])[..., 0]
        within = (inner * contrast).sum(axis=1)
        deviance = (
            (copies * (precision * residual**2 + np.log(count / precision))).sum(axis=0)
            + (w * (totals * levels + np.log1p(of_subject * total))).sum(axis=0)
            + (within + within_df * np.log(error))
            + ((effects**2).sum(axis=1) / of_observer + size * np.log(of_observer))
            + (log_det - np.log1p(pin * of_observer))
        )

        # Each trace is that for known effects, less the leverage of the effects estimated.
        own, mixed, fixed_cov = (
            inverse[:, :size, :size],
            inverse[:, :size, size:].swapaxes(0, 1)[observer],
            inverse[:, size:, size:],
        )
        diagonal, towards = own[:, range(size), range(size)], shares.times(own)
        common, mixed_level = self._by_subject @ (share * towards), level(mixed)
        x_white, x_level = white[..., :-1], level(x)
        of_cells = precision * (1 - share * shrink) - scaled**2
        of_cells -= precision**2 * (
            diagonal.T[observer] - shrink * (2 * towards - shrink * common[subject])
        )
        mixed = precision[..., None] * (mixed - shrink[..., None] * mixed_level[subject])
        of_cells -= _leverage(x_white, mixed, fixed_cov)
        leverage = common + _leverage(x_level, mixed_level, fixed_cov)
        unexplained = diagonal.sum(axis=1) - 1 / (pin + 1 / of_observer) + (effects**2).sum(axis=1)
        inside = within_df - within - (fixed_cov * products[:, :-1, :-1]).sum(axis=(1, 2))
        gradient = np.column_stack(
            [
                (w * (between - between**2 * leverage - totals**2)).sum(axis=0),
                (size - 1 - unexplained / of_observer) / of_observer,
                (copies * of_cells).sum(axis=0),
                (copies * of_cells / count).sum(axis=0) + inside / error,
            ]
        )

        working = np.stack(
            [totals[subject], (effects.T / of_observer)[observer], scaled, scaled / count], axis=2
        )
        white = whiten(working)
        border = project(white)
        border[:, size:, 3] += inner[:, :-1] / error[:, None]
        curvature = (copies[..., None] * working).transpose(1, 2, 0) @ white.swapaxes(0, 1)
        curvature -= border.swapaxes(1, 2) @ inverse @ border
        curvature[:, 3, 3] += within / error**2
        pinned = (of_observer - 1 / (pin + 1 / of_observer))[:, None, None] / size
        fixed_cov = fixed_cov + pinned * np.outer(*[self.covariates.constant] * 2)
        return Evaluation(deviance, gradient, curvature, fixed, fixed_cov, effects, scaled)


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
    spread = (rows.swapaxes(0, 1) @ cov).swapaxes(0, 1)
    return np.asarray(np.einsum("cbp,cbp->cb", rows, spread + 2 * mixed))


def _invert(system: Floats) -> tuple[Floats, Floats]:
    """The inverse and the log determinant. Rows can differ in size by many orders."""
    scale = np.sqrt(np.maximum(np.diagonal(system, axis1=1, axis2=2), 1e-100))
    outer = scale[:, None] * scale[..., None]
    system = system / outer + 1e-15 * np.eye(scale.shape[1])
    log_det = np.linalg.slogdet(system)[1] + 2 * np.log(scale).sum(axis=1)
    return np.linalg.inv(system) / outer, log_det


def _newton(gradient: Floats, curvature: Floats, lowest: Floats, free: Bools) -> Floats:
    """The step. A variance that would fall by more than `lowest` falls by that, and is held."""
    scale = np.sqrt(np.maximum(np.diagonal(curvature, axis1=1, axis2=2), 1e-100))
    curvature = curvature / scale[:, None] / scale[..., None] + 1e-9 * np.eye(4)
    gradient, lowest = gradient / scale, lowest * scale
    held = ~free | ((lowest >= 0) & (gradient > 0))
    for _ in range(4):
        system = np.where(held[..., None], np.eye(4), curvature)
        step = np.linalg.solve(system, np.where(held, lowest, -gradient)[..., None])[..., 0]
        beyond = ~held & (step < lowest)
        if not beyond.any():
            break
        # Of those that the step takes too far, hold the first to get there.
        reach = np.where(beyond, lowest / np.where(beyond, step, 1), np.inf)
        held |= beyond & (reach == reach.min(axis=1, keepdims=True))
    return np.asarray(np.where(held, lowest, np.maximum(step, lowest)) / scale)
