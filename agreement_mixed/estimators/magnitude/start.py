"""Rough estimates by moments, from which the likelihood is climbed."""

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.magnitude.conditional import Readings
from agreement_mixed.estimators.magnitude.terms import Terms
from agreement_mixed.study import Study

_POWERS = np.linspace(0, 1.25, 6)


def rough_lines(study: Study, terms: Terms) -> tuple[Floats, Floats, Floats, Floats]:
    """Each observer's typical reading, unit and sign of slope (J,); the true values (n,)."""
    read = study.counts[:, 0] > 0
    means = np.nan_to_num(study.moments[0][:, 0])
    true = np.bincount(study.subject, study.y) / np.bincount(study.subject)
    weights = read / ((np.abs(true) + np.median(true) / 4)[:, None] ** 2 if terms.power else 1)
    weights = weights / weights.sum(axis=0)
    mean, slope = (weights * means).sum(axis=0), np.ones(read.shape[1])
    # Observers who read different subjects come to one scale only by turns.
    for _ in range(3 if read.all() else 20):
        gaps = true[:, None] - true @ weights
        if terms.slopes:
            variances = [(weights * values**2).sum(axis=0) for values in (means - mean, gaps)]
            slope = np.sqrt(variances[0] / np.maximum(variances[1], 1e-300))
            slope = np.copysign(slope, (weights * gaps * means).sum(axis=0))
        intercept = mean - slope * (true @ weights)
        true = ((means - intercept) / slope * read).sum(axis=1) / read.sum(axis=1)
        true = intercept[0] + slope[0] * true
    intercept, slope = intercept - intercept[0] * slope / slope[0], slope / slope[0]
    typical = true.mean()
    if terms.power:
        least = np.abs(study.y[study.y != 0]).min() * np.abs(true).sum() / np.abs(means).sum()
        true = np.maximum(true, max(least, np.abs(true).mean() * 1e-6))
        typical = np.exp(np.log(true).mean())
    unit = true.std() or study.y.std()
    return intercept + slope * typical, np.abs(slope) * unit, np.sign(slope), true


def rough_variances(
    readings: Readings, sign: Floats, true: Floats, ratio: Floats, terms: Terms
) -> list[Floats]:
    """The `Parts` from ``log_error`` to ``occasion_power``, given rough slopes and true values."""
    count = readings.slots.sum(axis=1)[:, 0, 0]
    others = (count > 0).sum(axis=0) - 1
    met = (count > 0) & (others > 0)
    apart = (
        (readings.mean[:, 0, 0] - sign[:, None] * true) ** 2 * met * (1 + 1 / np.maximum(others, 1))
    )
    replicated = (count > 1).any(axis=1, keepdims=True)
    slots, sums = readings.slots[:, :, 0, 0], readings.deviations[:, :, 0, 0] * sign[:, None, None]
    # What the observers share on an occasion, shrunk so that some is left of a lone reading.
    shared = sums.sum(axis=0) / slots.sum(axis=0).clip(1.5)
    within = readings.squares[:, 0, 0] - (shared * (2 * sums - slots * shared)).sum(axis=1)
    squares = np.where(replicated, within * (1 + bool(terms.occasion) / others.clip(1)), apart)
    df = np.where(replicated, np.maximum(count - 1, 0), met)
    growth = ratio ** (2 * _POWERS[:, None])
    errors = np.maximum(squares @ (1 / growth.T) / df.sum(axis=1, keepdims=True), 1e-10)
    best = (df.sum(axis=1) @ np.log(errors) + np.log(growth) @ df.sum(axis=0)).argmin()
    error, power = errors[:, best], _POWERS[[best]]
    excess = (apart / growth[best] - met * error[:, None] / count.clip(1)).sum(axis=1)
    interaction = np.maximum(excess / met.sum(axis=1), error / 10)
    occasion = np.array([((shared**2).sum(axis=0) / growth[best]).sum() / df.max(axis=0).sum()])
    return [np.log(error), power.repeat(len(error)), interaction, power, occasion, power]
