"""From the parameters to the MSD components of any subjects, in the readings' own units."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.magnitude.likelihood import Likelihood

_CUTS = ndtr(np.linspace(-2.5, 2.5, 17))
"""The centiles at which the subjects are divided into parts, most finely in the tails."""


class Population(NamedTuple):
    """H groups of subjects under B fits: arrays (B, H), then (B, H, J). H may be 1 in any."""

    mean: Floats
    variance: Floats
    """Of their true values."""
    occasion: Floats
    intercept: Floats
    slope: Floats
    interaction: Floats
    """Its mean variance, on the first observer's scale like that of the `occasion`."""
    error: Floats

    def recalibrated(self) -> "Population":
        """The same, once every reading is converted to the first observer's scale."""
        slope = self.slope
        return self._replace(intercept=0 * slope, slope=slope**0, error=self.error / slope**2)

    def components(self, observers: Ints, variance: Floats) -> Components:
        """Those of some observers. The covariances are for true values with this `variance`."""
        intercept, slope, interaction, error = (part[..., observers] for part in self[3:])
        mean = intercept + slope * self.mean[..., None]
        result = Components.full(mean.shape[:2], len(observers))
        own = slope**2 * interaction
        first, second = slope[..., None], slope[..., None, :]
        result.mean[:], result.within[:] = mean, 2 * error
        result.spread[:] = (first - second) ** 2 * (self.variance + self.occasion)[..., None, None]
        result.spread[:] += (own + error)[..., None] + (own + error)[..., None, :]
        result.between[:] = result.spread + (mean[..., None] - mean[..., None, :]) ** 2
        result.cov[:] = first * second * (variance + self.occasion)[..., None, None]
        result.cov[:] += own[..., None] * np.eye(len(observers))
        return result


def at_levels(model: Likelihood, params: Floats, true: Floats, variance: Floats) -> Population:
    """Subjects with these true values (B or 1, H), give or take a small `variance`."""
    p, typical, unit = model.parts(params), model.centre[0], model.scale[0]
    slope = p.slope.T[:, None] * model.scale / unit
    intercept = model.centre + model.scale * p.level.T[:, None] - slope * typical
    ratio = true / typical if model.power else np.ones(true.shape)
    size = model.size(p.shift.T, np.log(ratio))
    square = ratio**2 + variance / typical**2 if model.power else ratio
    error = np.exp(p.log_error.T[:, None] + 2 * p.power.T[:, None] * size[..., None])
    return Population(
        true,
        variance,
        (p.occasion.T + p.occasion_growth.T * square) * unit**2,
        intercept,
        slope,
        (p.interaction.T[:, None] + p.interaction_growth.T[:, None] * square[..., None]) * unit**2,
        error * model.scale**2,
    )


def overall(model: Likelihood, params: Floats) -> Population:
    """The study's subjects together, from the moments that follow the model's parameters."""
    first, second, error = np.split(params[:, len(model.start) :], [1, 2], axis=1)
    mean = model.centre[0] + model.scale[0] * first
    found = at_levels(model, params, mean, model.scale[0] ** 2 * (second - first**2))
    return found._replace(error=error[:, None] * model.scale**2)


class Division:
    """The subjects in parts by true value, in each of which the differences are nearly normal.

    The shares are fixed. In a resample the parts move, to follow its moments.
    """

    def __init__(self, model: Likelihood, params: Floats, true: Floats) -> None:
        cuts = np.unique(np.round(_CUTS * len(true)).astype(int))
        parts = [part for part in np.split(np.sort(true), cuts) if len(part)]
        self.shares = np.array([len(part) for part in parts]) / len(true)
        self._mean, self._variance = np.transpose([(part.mean(), part.var()) for part in parts])
        self._model, self._whole = model, overall(model, params[None])

    def __call__(self, params: Floats) -> Population:
        model, was, now = self._model, self._whole, overall(self._model, params)
        if model.power:
            widths = [np.log1p(side.variance / side.mean**2) for side in (now, was)]
            true = self._mean ** np.sqrt(widths[0] / widths[1])
            true *= now.mean / (true @ self.shares)[:, None]
        else:
            true = now.mean + (self._mean - was.mean) * np.sqrt(now.variance / was.variance)
        found = at_levels(model, params, true, self._variance)
        return found._replace(error=found.error * now.error / (self.shares @ found.error)[:, None])
