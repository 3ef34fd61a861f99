"""From the linear model's parameters to MSD components."""

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import model_pooling
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.linalg import transposed
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study import Profile, Study

_RESOLUTION = 1e-12
"""On the working scale, a smaller variance is rounding: the readings agree exactly."""


class Contrasts:
    """The observers' fitted means under each of H profiles.

    Where the difference between observers depends on covariates, its square is averaged over
    the profile. That average is a sum of r squared contrasts, r being far below the number of
    subjects.
    """

    def __init__(self, study: Study, profiles: list[Profile], cells: Cells) -> None:
        self.labels = tuple(profile.label for profile in profiles)
        self.condition = [profile.condition for profile in profiles]
        self.pooling = model_pooling(study, len(profiles))
        self.first, self.second = np.triu_indices(len(study.observers), 1)
        self.apart = ~study.comparable
        self.scale = cells.scale
        means = np.stack([np.tensordot(p.weights, p.rows, 1) for p in profiles])
        roots = [_root(profile) for profile in profiles]
        gaps = np.zeros((*means.shape[:2], max(root.shape[1] for root in roots), means.shape[2]))
        for padded, root in zip(gaps, roots, strict=True):
            padded[:, : root.shape[1]] = root
        # Each is affine in the working coefficients. The gaps are from the first observer.
        self._means = means @ cells.origin, means @ cells.basis * cells.scale
        self._gaps = gaps @ cells.origin, gaps @ cells.basis * cells.scale
        shifts = means - means[:, :1]
        self._shifts = shifts @ cells.origin, shifts @ cells.basis * cells.scale

    def noise(self, cov_beta: Floats) -> Floats:
        """(B, H·pairs): the sampling variance within each squared mean difference."""
        slopes = self._gaps[1]
        n_profiles, n_observers, _, n_fixed = slopes.shape
        spread = (slopes.reshape(-1, n_fixed) @ cov_beta).reshape(
            -1, n_profiles, n_observers, slopes[0, 0].size
        )
        gram = spread @ transposed(slopes.reshape(n_profiles, n_observers, -1))
        j, k = self.first, self.second
        return np.asarray(gram[..., j, j] + gram[..., k, k] - 2 * gram[..., j, k]).reshape(
            len(gram), -1
        )

    def components(
        self, beta: Floats, theta: Floats, noise: Floats, structure: Structure
    ) -> Components:
        """The components (B, H), with `noise` taken off the squared mean differences."""
        n_profiles, n_observers = self._means[0].shape
        j, k = self.first, self.second
        result = Components.full((len(beta), n_profiles), n_observers)
        variances = theta * (np.abs(theta) > _RESOLUTION) * self.scale**2
        errors = np.tensordot(variances, structure.error[:, self.condition], 1)
        gaps, shifts = _affine(self._gaps, beta), _affine(self._shifts, beta)
        squared = ((gaps[:, :, j] - gaps[:, :, k]) ** 2).sum(axis=-1)
        random = (
            variances[:, None] @ structure.difference[:, j, k] + errors[..., j] + errors[..., k]
        )
        # Far outside the data, the noise in the bias could exceed the whole MSD.
        between = np.maximum(
            squared - noise.reshape(squared.shape) + random, np.minimum(random, random / 100)
        )
        between *= np.abs(between) > _RESOLUTION * self.scale**2
        spread = np.maximum(squared - (shifts[..., j] - shifts[..., k]) ** 2, 0) + random
        result.mean[:] = _affine(self._means, beta)
        result.within[:] = 2 * errors
        result.between[..., j, k] = result.between[..., k, j] = between
        result.spread[..., j, k] = result.spread[..., k, j] = spread
        result.cov[:] = np.tensordot(variances, structure.cov, 1)[:, None]
        for table in (result.between, result.spread, result.cov):
            table[..., self.apart] = np.nan
        result.fill_pooled(self.pooling)
        return result


def _affine(mapping: tuple[Floats, Floats], beta: Floats) -> Floats:
    offset, slopes = mapping
    return offset + (beta @ slopes.reshape(-1, beta.shape[1]).T).reshape(len(beta), *offset.shape)


def _root(profile: Profile) -> Floats:
    """(J, r, p): rows with the same weighted cross-products as the gaps from the first observer."""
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
    return flat.reshape(len(flat), *gaps.shape[1:]).swapaxes(0, 1)
