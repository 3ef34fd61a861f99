"""Bootstrap intervals for one quantity, from its finite draws."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri, stdtrit

from agreement_mixed._typing import Floats

_CHANCE_EXCESS = 1.1
"""How much wider than the model's the subjects' interval often is when the model is true."""


class Scale(NamedTuple):
    """The scale that stretches the range from `low` to `high` over the whole line.

    That is the log for a ratio, Fisher's z for a correlation and the logit for a proportion.
    """

    low: float = -math.inf
    high: float = math.inf

    def holding(self, *values: float) -> "Scale":
        """This scale if the values lie inside its range, and otherwise the plain one."""
        return self if all(self.low < value < self.high for value in values) else Scale()

    def stretch(self, values: Any) -> Any:
        """Values on this scale. Those at or past an end of the range become infinite."""
        if math.isinf(self.low):
            return values
        with np.errstate(all="ignore"):
            above = np.log(np.maximum(np.subtract(values, self.low), 0))
            if math.isinf(self.high):
                return above
            return above - np.log(np.maximum(np.subtract(self.high, values), 0))

    def slope(self, values: Any) -> Any:
        """The derivative of `stretch`."""
        if math.isinf(self.low):
            return np.ones(np.shape(values))
        with np.errstate(all="ignore"):
            return 1 / np.subtract(values, self.low) + 1 / np.subtract(self.high, values)

    def restore(self, values: Any) -> Any:
        """The inverse of `stretch`."""
        if math.isinf(self.low):
            return values
        with np.errstate(over="ignore"):
            if math.isinf(self.high):
                return self.low + np.exp(values)
        return self.low + (self.high - self.low) * expit(values)

    def tempered(self, margins: Any) -> Any:
        """Margins on this scale, cut to what a few extreme subjects can explain.

        A mean grows in proportion to the number of such subjects, not exponentially.
        """
        return margins if math.isinf(self.low) else np.minimum(margins, np.log1p(2 * margins))


def normal(estimate: float, error: float, level: float) -> tuple[float, float]:
    """The Wald interval."""
    margin = float(ndtri((1 + level) / 2)) * error
    return estimate - margin, estimate + margin


def percentile(draws: Floats, level: float) -> tuple[float, float]:
    """The draws' own quantiles."""
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)


def bca(
    estimate: float, truth: float, draws: Floats, jackknife: Floats, level: float
) -> tuple[float, float]:
    """Efron's bias-corrected and accelerated interval.

    `truth` is the quantity's value in the world that was resampled.
    """
    below = ((draws < truth).sum() + (draws <= truth).sum()) / 2
    bias = ndtri(np.clip(below, 0.5, len(draws) - 0.5) / len(draws))
    jackknife = jackknife[np.isfinite(jackknife)]
    acceleration = 0.0
    if len(jackknife) and np.ptp(jackknife) > 0:
        gaps = (jackknife.mean() - jackknife) / np.ptp(jackknife)
        acceleration = (gaps**3).sum() / (6 * (gaps**2).sum() ** 1.5)
    z = bias + ndtri([(1 - level) / 2, (1 + level) / 2])
    low, high = np.quantile(draws, ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9)))
    return float(low) + estimate - truth, float(high) + estimate - truth


def studentized(
    estimate: float,
    error: float,
    truth: float,
    draws: Floats,
    errors: Floats,
    level: float,
    support: tuple[float, float] = (-math.inf, math.inf),
    *,
    bounded: bool = False,
) -> tuple[float, float]:
    """The equal-tailed bootstrap-t interval, on the `Scale` of `support`.

    A `bounded` estimator's draws pile up against its boundary, which cuts one tail of t short;
    so for it neither quantile is taken nearer to zero than the normal one.
    """
    scale, tail = Scale(*support).holding(estimate, truth), (1 - level) / 2
    t = _pivots(truth, draws, errors, scale)
    ends = np.array([_exceeded(t, tail), _exceeded(-t, tail)])
    if bounded:
        ends = np.maximum(ends, ndtri(1 - tail))
    low, high = scale.restore(
        scale.stretch(estimate) + ends * [-1, 1] * error * scale.slope(estimate)
    )
    return float(low), float(high)


def robust(
    estimate: float,
    error: float,
    draws: Floats,
    errors: Floats,
    model: tuple[float, float] | None,
    level: float,
    support: tuple[float, float],
    n_units: int,
) -> tuple[float, float]:
    """The `model`'s interval, widened as far as a bootstrap of the subjects asks.

    Each of the subjects' margins is the wider of the percentile and the studentized one, but no
    wider than the symmetric studentized one. A sample that shows heavier tails than the model
    allows usually shows only part of them, so the margins then grow by that excess once more, up
    to a bound that falls with the number of units. Without a model, Wald's interval stands in.
    """
    scale, tail = Scale(*support).holding(estimate), (1 - level) / 2
    centre, unit = scale.stretch(estimate), error * scale.slope(estimate)
    sides = np.array([-1.0, 1.0])
    if model is None:
        model = tuple(scale.restore(centre + sides * ndtri(1 - tail) * unit))
    t = _pivots(estimate, draws, errors, scale)
    symmetric = _exceeded(np.abs(t), 2 * tail) * unit
    margins = np.maximum(
        np.array([_exceeded(t, tail), _exceeded(-t, tail)]) * unit,
        sides * (scale.stretch(np.array(percentile(draws, level))) - centre),
    )
    with np.errstate(all="ignore"):
        excess = 2 * symmetric / np.ptp(scale.stretch(np.array(model))) / _CHANCE_EXCESS
    growth = np.fmin(np.fmax(excess, 1), 1 + 2 / math.sqrt(max(n_units, 40)))
    # One dominant subject makes t explode. Student's t on 2 degrees of freedom is wide enough.
    most = scale.tempered(stdtrit(2, 1 - tail) * unit)
    margins = np.minimum(np.minimum(margins, symmetric) * growth, most)
    low, high = scale.restore(centre + sides * margins)
    return min(model[0], float(low)), max(model[1], float(high))


def _pivots(truth: float, draws: Floats, errors: Floats, scale: Scale) -> Floats:
    """Each draw's distance from the truth on the scale, in its own standard errors."""
    with np.errstate(all="ignore"):
        t = (scale.stretch(draws) - scale.stretch(truth)) / np.abs(errors * scale.slope(draws))
        t = np.where(np.abs(draws - truth) > 1e-12 * abs(truth), t, 0)
    return np.where(np.isnan(t), np.copysign(np.inf, draws - truth), t)


def _exceeded(t: Floats, share: float) -> float:
    """The value that `share` of the pivots exceed."""
    value = np.sort(t)[-max(math.floor((len(t) + 1) * share + 1e-9), 1)]
    # In sparse data many resamples have no spread, and t is infinite. The others must serve.
    return float(value if np.isfinite(value) else t[np.isfinite(t)].max(initial=ndtri(1 - share)))
