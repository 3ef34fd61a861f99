"""Limits of agreement when the differences may not be normal: what is resampled, and checked."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from agreement_mixed._typing import Floats
from agreement_mixed.classical.limits.centiles import share
from agreement_mixed.classical.limits.normal import Moments, normal_limits
from agreement_mixed.classical.limits.regression import HALF_NORMAL, Trend
from agreement_mixed.classical.paired.differences import Differences
from agreement_mixed.classical.robust import OfMeans, SubjectMeans, widened
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.resampled import Draws, Resampled
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.uncertainty import quantify
from agreement_mixed.notes import Note

_KNOTS = 9
"""Magnitudes at which regression limits are resampled. The widening is interpolated between."""


class Limits(OfMeans):
    """The bias at each of some magnitudes, then the lower limit, then the upper.

    `found` holds the moments there. A resample moves them as it moves the moments of the residuals.
    """

    def __init__(
        self,
        points: Differences,
        found: Moments,
        coverage: float,
        trend: Trend | None = None,
        places: Floats | None = None,
    ) -> None:
        self._found, self._trend, self._z = found, trend, ndtri((1 + coverage) / 2)
        self._at: Any = 0.0
        if trend is None:
            r = points.values - found.bias
        else:
            u = (points.working(points.average) - trend.centre) / trend.spread
            r = points.values - trend.bias.at(u)[0]
            self._at = 0.0 if places is None else (places - trend.centre) / trend.spread
        self._unit = np.abs(r).max() or 1.0
        r /= self._unit
        columns = [np.ones(len(r)), r, r * r]
        if points.within_parts is not None:
            columns[2] += points.within_parts / self._unit**2
        if trend is not None:
            columns += [u, u * u, u * r]
            if trend.sd is not None:
                sign = np.sign(r)
                columns += [sign * r, sign * r * u, sign, sign * u, sign * u * u]
        if points.design == "pairs":
            columns = [np.bincount(points.subject, column) for column in columns]
            if points.clustered and trend is None:
                columns = [column / columns[0] for column in columns]
        rows = 3 * np.size(self._at)
        means = SubjectMeans(np.array(columns).T, points.subjects, points.cluster, rows)
        super().__init__(means)
        self._own_sd = self._moments(means.params[None])[1]

    def _moments(self, params: Floats) -> tuple[Floats, Floats]:
        """(B, magnitudes) each: the residuals' bias and SD."""
        r, rr, *rest = (params[:, 1:] / params[:, :1]).T[..., None]
        if self._trend is None:
            return r, np.sqrt(rr - r * r + 1e-14)
        u, uu, ur, *sizes = rest

        def line(level: Floats, moment: Floats, sloped: bool) -> tuple[Floats, Floats]:
            slope = sloped * (moment - u * level) / (uu - u * u + 1e-14)
            return level - slope * u, slope

        a, b = line(r, ur, self._trend.bias.sloped)
        if not sizes:
            return a + b * self._at, np.sqrt(rr - a * r - b * ur + 1e-14) + 0 * self._at
        # A residual's size follows the bias line with its sign.
        size, size_u, sign, sign_u, sign_uu = sizes
        c, d = line(size - a * sign - b * sign_u, size_u - a * sign_u - b * sign_uu, True)
        return a + b * self._at, HALF_NORMAL * (c + d * self._at)

    def values(self, params: Floats) -> Floats:
        shift, sd = self._moments(params)
        bias = self._found.bias + self._unit * shift
        reach = self._z * self._found.sd * sd / self._own_sd
        return np.hstack([bias, bias - reach, bias + reach])


def widen_over_range(
    table: Floats, points: Differences, trend: Trend, places: Floats, coverage: float, plan: Plan
) -> None:
    """Make robust, in place, a table (3, 4, m) of regression limits at working magnitudes."""
    knots = np.unique(places)
    if len(knots) > _KNOTS:
        knots = np.linspace(knots[0], knots[-1], _KNOTS)
    found = trend.moments(knots)
    textbook = normal_limits(found, coverage, plan.level, "mover").swapaxes(1, 2).reshape(-1, 4)
    wide = widened(Limits(points, found, coverage, trend, knots), textbook, plan)[0]
    added = np.nan_to_num(wide - textbook).reshape(3, -1, 4)
    for row, column in np.ndindex(3, 4):
        table[row, column] += np.interp(places, knots, added[row, :, column])


class _Centiles(Resampled, Target):
    """The median and the two centiles of the differences."""

    smooth = False

    def __init__(self, points: Differences, estimate: Floats, coverage: float) -> None:
        order = np.argsort(points.values)
        self._sorted, self._subject = points.values[order], points.subject[order]
        self._shares = 0.5, (1 - coverage) / 2, (1 + coverage) / 2
        self.params, self.subjects, self.cluster = estimate, tuple(points.subjects), points.cluster
        self.chunk_size = int(np.clip(1_000_000 // len(order), 1, 1000))
        self.resampler = Resampler(self)

    def reweight(self, weights: Floats) -> Draws:
        below = weights[:, self._subject].cumsum(axis=1)
        ranks = [(below < q * below[:, -1:]).sum(axis=1) for q in self._shares]
        return Draws(self._sorted[np.transpose(ranks)])

    def values(self, params: Floats) -> Floats:
        return params

    def gradient(self, params: Floats) -> Floats:
        return np.tile(np.eye(3), (len(params), 1, 1))


def widen_centiles(table: Floats, points: Differences, coverage: float, plan: Plan) -> None:
    """Widen, in place, the centiles' intervals (3, 4) to hold the subject bootstrap's."""
    target = _Centiles(points, table[:, 0], coverage)
    found = quantify(target, replace(plan, source="subject", interval="percentile"))
    table[:, 2], table[:, 3] = (
        np.minimum(table[:, 2], found.low),
        np.maximum(table[:, 3], found.high),
    )


def contradiction(
    points: Differences,
    trend: Trend | None,
    bias: Any,
    sd: Any,
    coverage: float,
    bounds: tuple[float, float],
) -> Note | None:
    """A note if normal theory puts `coverage` of the differences within bounds, and fewer are.

    The shortfall must be beyond chance, at the 2.5% level.
    """
    pairs = points.in_pairs()
    inside = pairs.inside(*bounds)
    if inside.mean() >= coverage:
        return None
    if trend is not None:
        found = trend.moments(pairs.working(pairs.average))
        bias, sd = found.bias, found.sd
    low, high = pairs.working(np.array(bounds))
    with np.errstate(all="ignore"):
        expected = np.mean(np.nan_to_num(ndtr((high - bias) / sd) - ndtr((low - bias) / sd)))
    observed, _, most = share(pairs, inside, 0.95)
    if expected <= max(most, coverage):
        return None
    return Note(
        "share_contradicted",
        f"Only {observed:.1%} of the differences lie within {bounds[0]:.4g} to {bounds[1]:.4g}, "
        f"where normal limits expect {expected:.1%}. These limits cannot show agreement.",
        category=ModelWarning,
        facts={"observed": observed, "expected": float(expected)},
    )
