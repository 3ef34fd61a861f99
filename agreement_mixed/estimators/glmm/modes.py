"""Posterior modes of the random effects."""

from typing import NamedTuple

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.glmm.patterns import Sample


class Modes(NamedTuple):
    """The joint mode of E subjects' effects, and the curvature there."""

    shared: Floats
    """(E,): the subject effects."""
    own: Floats
    """(E, W): the effects of their blocks."""
    narrowing: Floats
    """(E,): the subject effect's variance given the readings, over its variance without them."""
    lean: Floats
    """(E, W): the same for a block's effect, given the subject's."""


def find(
    sample: Sample,
    theta: Floats,
    study: Ints,
    pattern: Ints,
    near: Floats | None = None,
    tolerance: float = 1e-6,
) -> Modes:
    """For each `pattern` (E,) at the row `study` of `theta`, with a subject effect sought `near`.

    The log posterior is concave, so Newton's method is safe if steps that overshoot are cut. It
    works on the effects over their SDs, which may be zero.
    """
    layout, slots = sample.layout, sample.slots[pattern]
    n_fixed, n_linear = layout.rows.shape[1], layout.design.shape[1]
    eta = (theta[:, :n_linear] @ layout.contrasts.T)[study[:, None, None], sample.rows[slots]]
    eta += (theta[:, :n_fixed] @ layout.offsets.T)[study, sample.offset[pattern], None, None]
    totals, trials = sample.totals[slots], sample.trials[slots]
    extras, sds = theta[study, None, None, n_fixed:n_linear], np.sqrt(theta[study, n_linear:])
    outer, inner = sds[:, :1], sds[:, 1:].sum(axis=1, keepdims=True)
    point, step = np.zeros((2, len(study), 1 + slots.shape[1]))
    if near is not None:
        point[:, 0] = near / np.maximum(outer[:, 0], 1e-3)
    elif not layout.family.bounded:
        seen = totals.sum(axis=(1, 2)) + 0.5
        excess = np.log(seen / ((trials * layout.family.mean(eta, extras)).sum(axis=(1, 2)) + 0.5))
        point[:, 0] = outer[:, 0] * seen * excess / (1 + outer[:, 0] ** 2 * seen)
    best = np.full(len(study), -np.inf)
    for _ in range(300):
        trial = point + step
        t = eta + (outer * trial[:, :1] + inner * trial[:, 1:])[..., None]
        kernel = layout.family.kernel(t, totals, trials, extras)
        value = np.einsum("ewc->e", totals * t - kernel.cost) - _dot(trial, trial)[:, 0] / 2
        slope, curve = (
            np.einsum("ewc->ew", x) for x in (totals - kernel.expected, kernel.variance)
        )
        lean, pull = 1 / (1 + inner**2 * curve), inner * slope - trial[:, 1:]
        narrowing = 1 / (1 + outer**2 * _dot(curve, lean))
        shared = narrowing * (
            outer * _dot(slope + inner * curve * trial[:, 1:], lean) - trial[:, :1]
        )
        newton = np.hstack([shared, lean * (pull - outer * inner * curve * shared)])
        better = (value >= best - 1e-12 * (1e3 + np.abs(best)))[:, None]
        point, step = np.where(better, trial, point), np.where(better, newton, step / 4)
        best = np.where(better[:, 0], value, best)
        if better.all() and np.abs(step * (1e-3 + outer + inner)).max() < tolerance:
            break
    point += step
    return Modes(outer[:, 0] * point[:, 0], inner * point[:, 1:], narrowing[:, 0], lean)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ew,ew->e", first, second)[:, None])
