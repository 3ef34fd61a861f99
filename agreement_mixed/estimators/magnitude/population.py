"""From the parameters to the MSD components of any subjects, in the readings' own units."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components
from agreement_mixed.estimators.magnitude.likelihood import Likelihood, Parts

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


def at_levels(model: Likelihood, params: Floats, true: Floats) -> Population:
    """Subjects with these true values (B or 1, H)."""
    p = Parts(*(part[..., None] for part in model.parts(params)))
    size = model.size(p.shift[0], np.log(true / model.centre[0])) if model.power else true
    log_error, interaction, occasion = model.variances(p, size)
    variances = (np.moveaxis(each, 0, -1) for each in (interaction, np.exp(log_error)))
    return _in_units(model, params, true, np.zeros((1, 1)), occasion, *variances)


def overall(model: Likelihood, params: Floats) -> Population:
    """The study's subjects together, from the moments that follow the model's parameters."""
    moments, ends = params[:, len(model.start) :], [1, 2, 2 + len(model.scale), -1]
    first, second, error, interaction, occasion = np.split(moments, ends, axis=1)
    mean = model.centre[0] + model.scale[0] * first
    return _in_units(
        model, params, mean, second - first**2, occasion, interaction[:, None], error[:, None]
    )


def _in_units(model: Likelihood, params: Floats, true: Floats, *variances: Floats) -> Population:
    p, unit = model.parts(params), model.scale[0]
    slope = p.slope.T[:, None] * model.scale / unit
    intercept = model.centre + model.scale * p.level.T[:, None] - slope * model.centre[0]
    spread, occasion, interaction = (variance * unit**2 for variance in variances[:3])
    return Population(
        true, spread, occasion, intercept, slope, interaction, variances[3] * model.scale**2
    )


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
        found = at_levels(model, params, true)._replace(variance=self._variance)
        if not model.power:
            return found
        own, whole = (side.slope**2 * side.interaction + side.error for side in (found, now))
        ratio = whole / (self.shares @ own)[:, None]
        return found._replace(interaction=found.interaction * ratio, error=found.error * ratio)
