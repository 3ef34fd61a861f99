"""Posterior modes of the random effects."""

import numpy as np
from scipy.special import expit

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.glmm.model import LogitModel


def subject_modes(model: LogitModel, theta: Floats, near: Floats | None = None) -> Floats:
    """(B, M): each pattern's subject effect in a model without the interaction, sought `near`."""
    eta, trials, totals = _blocks(model, theta)
    start = None if near is None else near[..., None]
    return _modes(eta, trials, totals, theta[:, -1, None, None], start)[..., 0]


def nested_modes(model: LogitModel) -> tuple[Floats, Floats]:
    """The joint mode of each pattern's subject effect (M,) and interaction effects (M, W)."""
    eta, trials, totals = _blocks(model, model.theta[None])
    eta, (shared, own) = eta[0], model.theta[-2:]
    low, high = -shared * (trials.sum(axis=2) - totals).sum(axis=1), shared * totals.sum(axis=1)
    # With the interaction effects at their best, the log posterior is still concave.
    for _ in range(64):
        effect = (low + high) / 2
        shifted = eta + effect[:, None, None]
        inner = _modes(shifted, trials, totals, np.array(own))
        residual = totals.sum(axis=1) - (trials * expit(shifted + inner[..., None])).sum(
            axis=(1, 2)
        )
        rising = shared * residual > effect
        low, high = np.where(rising, effect, low), np.where(rising, high, effect)
    return effect, inner


def _blocks(model: LogitModel, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Linear predictors (B, M, W, C), trials (M, W, C) and totals (M, W)."""
    layout, kinds = model.layout, model.patterns.kinds
    eta = (theta[:, : model.n_fixed] @ layout.design.T)[:, layout.kind_rows[kinds]]
    trials = layout.kind_trials[kinds] * (kinds >= 0)[..., None]
    return eta, trials.astype(float), model.patterns.totals.astype(float)


def _modes(
    eta: Floats, trials: Floats, totals: Floats, variance: Floats, start: Floats | None = None
) -> Floats:
    """Solve u = variance · (total − Σ trials · expit(η + u)), by Newton's method in a bracket."""
    count = trials.sum(axis=-1)
    # Beyond this margin even unanimous readings pull the mode by less than 1.
    margin = np.log1p(count * variance)
    low = np.minimum(-eta.max(axis=-1) - margin, 0) - 1
    high = np.maximum(-eta.min(axis=-1) + margin, 0) + 1
    effect = np.zeros(low.shape) if start is None else np.clip(start, low, high)
    last = high - low
    for _ in range(200):
        chance = expit(eta + effect[..., None])
        expected = trials * chance
        gap = variance * (totals - expected.sum(axis=-1)) - effect
        step = gap / (1 + variance * (expected * (1 - chance)).sum(axis=-1))
        done = np.abs(step) < 1e-6
        if done.all():
            return np.asarray(effect + step)
        low, high = np.where(gap > 0, effect, low), np.where(gap > 0, high, effect)
        safe = (effect + step > low) & (effect + step < high) & (np.abs(step) < 0.9 * last)
        step = np.where(safe | done, step, (low + high) / 2 - effect)
        effect, last = effect + step, np.abs(step)
    return effect
