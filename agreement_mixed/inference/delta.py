"""Standard errors by the delta method: from the model, or from the subjects (the sandwich)."""

from typing import Literal, Protocol

import numpy as np
from scipy.special import chdtri

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.estimators.resampled import Resampled
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.units import units_of

_EXCESS = 5.5
"""n times the variance of the ratio of the two variances, when the model holds (by simulation)."""


class Differentiable(Protocol):
    """Quantities with a gradient in a fit's parameters."""

    resampler: Resampler

    def gradient(self, params: Floats) -> Floats:
        """(B, R, P)."""


def model_errors(gradient: Floats, cov: Floats) -> Floats:
    """(B, R) from gradients (B, R, P) and covariances of the leading parameters."""
    gradient = gradient[..., : cov.shape[-1]]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.sqrt(np.maximum((gradient @ cov * gradient).sum(axis=-1), 0))


def sandwich_errors(fit: Resampled, gradient: Floats, params: Floats, weights: Floats) -> Floats:
    """(B, R) from gradients (B, R, P) at the fits `params` to the subject weights (B, n)."""
    sound = np.asarray(np.isfinite(gradient).all(axis=2))
    gradient = np.where(sound[..., None], gradient, 0)
    result = np.full(sound.shape, np.nan)
    rows = slice(None) if sound.all() else sound.any(axis=1)
    if sound.any():
        values = fit.influence(params[rows], weights[rows], gradient[rows])
        scores = units_of(fit).scores(values, weights[rows])
        result[rows] = np.einsum("bru,bru->br", scores, scores)
    return np.where(sound, np.sqrt(result), np.nan)


def standard_errors(target: Differentiable, *kinds: Literal["model", "sandwich"]) -> list[Floats]:
    """(R,) of each kind, at the point estimate. A fit with no likelihood has only the sandwich."""
    fit = target.resampler.fit
    params, weights = fit.params[None], np.ones((1, len(fit.subjects)))
    gradient, cov = target.gradient(params), fit.covariance() if "model" in kinds else None
    return [
        sandwich_errors(fit, gradient, params, weights)[0]
        if cov is None or kind == "sandwich"
        else model_errors(gradient, cov)[0]
        for kind in kinds
    ]


def parted(model: Floats, sandwich: Floats, n_subjects: int, n_tests: int = 1) -> Bools:
    """Whether the two standard errors differ by more than chance, and by enough to matter.

    When the model holds, the ratio of the variances is taken as a scaled chi-square. A sandwich
    that is the larger, which makes the model's interval too short, gets most of the 3% allowed.
    """
    df = 2 * n_subjects / _EXCESS
    high = max(chdtri(df, 0.025 / n_tests) / df, 1.15**2)
    low = min(chdtri(df, 1 - 0.002 / n_tests) / df, 0.7**2)
    return np.asarray((sandwich**2 > high * model**2) | (sandwich**2 < low * model**2))
