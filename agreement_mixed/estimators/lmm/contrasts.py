"""From the linear model's parameters to MSD components."""

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import model_pooling
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.linalg import transposed
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study import Profile, Study

_RESOLUTION = 1e-12
"""On the working scale, a smaller variance is rounding: the readings agree exactly."""
_LEAST_SHARE = 0.01
"""Far outside the data, the noise in a bias could exceed the whole MSD. This much is kept."""


class Contrasts:
    """The observers' fitted means under each of H profiles. Arrays over pairs are (B, H, pairs).

    Where the difference between observers depends on covariates, its square is averaged over
    the profile. That average is a sum of r squared contrasts, r being far below the number of
    subjects.
    """

    def __init__(
        self, study: Study, profiles: list[Profile], cells: Cells, structure: Structure
    ) -> None:
        self.labels = tuple(profile.label for profile in profiles)
        self.pooling = model_pooling(study, len(profiles))
        size, self._unit = len(study.observers), cells.scale**2
        self._pairs = j, k = np.triu_indices(size, 1)
        self._signs = np.eye(size)[j] - np.eye(size)[k]
        self._error = structure.error[:, [profile.condition for profile in profiles]]
        self._difference = structure.difference[:, j, k]
        self._cov = np.where(study.comparable, structure.cov, np.nan)
        # Where each element of a J × J table is among the pairs, after which comes a NaN.
        self._place = np.full((size, size), len(j))
        self._place[j, k] = self._place[k, j] = range(len(j))
        self._place[~study.comparable] = len(j)

        means = np.stack([np.tensordot(p.weights, p.rows, 1) for p in profiles])
        roots = [_root(profile) for profile in profiles]
        gaps = np.zeros((len(means), max(map(len, roots)), *means.shape[1:]))
        for padded, root in zip(gaps, roots, strict=True):
            padded[: len(root)] = root
        # Each is affine in the working coefficients. Gaps and shifts are from the first observer.
        self._means, self._gaps, self._shifts = (
            (rows @ cells.origin, rows @ cells.basis * cells.scale)
            for rows in (means, gaps, means - means[:, :1])
        )

    def noise(self, cov_beta: Floats) -> Floats:
        """(B, H·pairs): the sampling variance within each squared mean difference."""
        slopes, (j, k) = self._gaps[1].swapaxes(1, 2), self._pairs
        shape = (*slopes.shape[:2], slopes[0, 0].size)
        spread = (slopes.reshape(-1, slopes.shape[3]) @ cov_beta).reshape(-1, *shape)
        gram = spread @ transposed(slopes.reshape(shape)).copy()
        own = _mapped(gram.diagonal(0, 2, 3), np.abs(self._signs.T))
        return np.asarray(own - 2 * gram[..., j, k]).reshape(len(gram), -1)

    def _parts(self, beta: Floats, theta: Floats) -> list[Floats]:
        """The variances, the errors', and each pair's random variance, r gaps and mean gap."""
        variances = theta * (np.abs(theta) > _RESOLUTION) * self._unit
        errors = np.tensordot(variances, self._error, 1)
        random = _mapped(errors, np.abs(self._signs.T)) + (variances @ self._difference)[:, None]
        gaps = (_mapped(_affine(side, beta), self._signs.T) for side in (self._gaps, self._shifts))
        return [variances, errors, random, *gaps]

    def components(self, beta: Floats, theta: Floats, noise: Floats) -> Components:
        """The components (B, H), with `noise` taken off the squared mean differences."""
        variances, errors, random, gaps, shifts = self._parts(beta, theta)
        squared = (gaps**2).sum(axis=2)
        least = np.minimum(random, _LEAST_SHARE * random)
        between = np.maximum(squared - noise.reshape(squared.shape) + random, least)
        pairs = np.full((2, *random.shape[:2], random.shape[2] + 1), np.nan)
        pairs[0, ..., :-1] = between * (np.abs(between) > _RESOLUTION * self._unit)
        pairs[1, ..., :-1] = np.maximum(squared - shifts**2, 0) + random
        result = Components.full(random.shape[:2], len(self._place))
        result.mean[:], result.within[:] = _affine(self._means, beta), 2 * errors
        result.between[:], result.spread[:] = pairs.take(self._place, axis=3)
        result.cov[:] = np.tensordot(variances, self._cov, 1)[:, None]
        result.fill_pooled(self.pooling)
        return result

    def jacobian(self, beta: Floats, theta: Floats, noise: Floats, terms: Components) -> Floats:
        """(B, H, T, p + q): the derivative of T sums of components, the noise being constant."""
        _, _, random, gaps, shifts = self._parts(beta, theta)
        between, spread = (
            (m + transposed(m))[:, *self._pairs] for m in (terms.between, terms.spread)
        )
        own = (gaps**2).sum(axis=2) - noise.reshape(random.shape)
        floored = (own < np.minimum(0, (_LEAST_SHARE - 1) * random))[:, :, None]
        on_squared = on_random = np.broadcast_to(between + spread, (1, 1, *between.shape))
        if floored.any():
            on_squared = on_squared - floored * between
            on_random = on_random - (floored & (random > 0)[:, :, None]) * between * (
                1 - _LEAST_SHARE
            )
        on_gaps = _mapped(on_squared[:, :, :, None] * gaps[:, :, None], 2 * self._signs)
        slopes = self._gaps[1].reshape(len(self.labels), -1, beta.shape[1])
        on_beta = on_gaps.reshape(*on_gaps.shape[:3], -1) @ slopes + terms.mean @ self._means[1]
        if spread.any():
            on_beta -= _mapped(spread * shifts[:, :, None], 2 * self._signs) @ self._shifts[1]
        on_errors = on_random @ np.abs(self._signs) + 2 * terms.within
        on_theta = on_errors @ self._error.transpose(1, 2, 0) + on_random @ self._difference.T
        on_theta += np.tensordot(terms.cov, np.nan_to_num(self._cov), ((1, 2), (1, 2)))
        on_theta = np.broadcast_to(on_theta * self._unit, (*on_beta.shape[:3], theta.shape[1]))
        return np.concatenate([on_beta, on_theta], axis=3)


def unpooled(columns: Ints, weights: Floats, pooling: Floats) -> Components:
    """Weights (T, ·) on some components, with those on `pooled` moved to its sources."""
    terms = Components.full((len(weights),), pooling.shape[-1], 0.0)
    terms.values[:, columns] = weights
    if terms.pooled.any():
        table = np.tensordot(terms.pooled, pooling[0], 1)
        terms.within[:] += table.diagonal(0, 1, 2)
        terms.between[:] += np.triu(table, 1)
        terms.pooled[:] = 0
    return terms


def _mapped(array: Floats, matrix: Floats) -> Floats:
    """``array @ matrix`` as one product."""
    return np.tensordot(array, matrix, 1)


def _affine(mapping: tuple[Floats, Floats], beta: Floats) -> Floats:
    offset, slopes = mapping
    return offset + np.tensordot(beta, slopes, (1, -1))


def _root(profile: Profile) -> Floats:
    """(r, J, p): rows with the same weighted cross-products as the gaps from the first observer."""
    gaps = (profile.rows - profile.rows[:, :1]) * np.sqrt(profile.weights)[:, None, None]
    flat = gaps.reshape(len(gaps), -1)
    used = flat.any(axis=0)
    if len(flat) > 1 and used.any():
        lengths = np.linalg.norm(flat[:, used], axis=0)
        triangle = np.linalg.qr(flat[:, used] / lengths, mode="r")
        _, values, right = np.linalg.svd(triangle, full_matrices=False)
        rank = int((values > 1e-11 * values[0]).sum())
        flat = np.zeros((rank, flat.shape[1]))
        flat[:, used] = values[:rank, None] * right[:rank] * lengths
    return flat.reshape(len(flat), *gaps.shape[1:])
