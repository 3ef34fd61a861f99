"""Passing and Bablok's line, which rests on ranks, and their test of linearity.

Their slope is a median of all pairs' slopes, shifted by the number below −1 and without those
equal to −1. That is the plain median of the slopes of y − x on y + x, turned back by 45°.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.classical.lines.slopes import ROUNDING, Slopes, tied

_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)


class Linearity(NamedTuple):
    """The cusum test: its largest excursion over the root of 1 + the points on one side."""

    statistic: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class RankLine:
    """y = intercept + slope × x. Tables are as in `DemingLine`, with no standard errors."""

    table: Floats
    """With the paper's intervals."""
    slope_limits: Floats
    """Those of the paper or of the sandwich variance, whichever lie further out."""
    rim: Floats
    """(2, angles): slopes and residuals' centiles on the edge of a joint confidence region."""
    coarse: bool = False
    """Whether the slopes that tie at 1 could fill half of the slope's interval."""

    def height(self, x: Floats, y: Floats, at: Floats) -> Floats:
        """(levels, 4): the line at values of x, with its extremes over the region."""
        table = np.full((len(at), 4), np.nan)
        table[:, 0] = self.table[0, 0] + self.table[1, 0] * at
        table[:, 2:] = -np.inf, np.inf
        slopes, shares = self.rim
        if np.isfinite(slopes).all():
            # The k-th of n residuals has a share of k / (n + 1) below it.
            rises = [
                np.quantile(y - slope * x, share, method="weibull") + slope * at
                for slope, share in zip(slopes, shares.clip(0, 1), strict=True)
            ]
            table[:, 2:] = np.transpose([np.min(rises, axis=0), np.max(rises, axis=0)])
        return table


def fit_passing_bablok(y: Floats, x: Floats, level: float, unit: Ints | None = None) -> RankLine:
    """Fit the line. `unit` gives each point's cluster, if the points are not independent."""
    n, size = len(x), np.abs(x) + np.abs(y)
    slopes = Slopes(y + x, y - x, size)
    reach = special.ndtri((1 + level) / 2) * np.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    low, slope, high = _shifted(slopes, np.array([-reach, 0, reach]))
    table = np.full((2, 4), np.nan)
    if not 0 < slope < np.inf:
        return RankLine(table, table[1, 2:], table)
    intercept = _intercept(x, y, slope)
    ends = [_intercept(x, y, b) if np.isfinite(b) else -b for b in (high, low)]
    table[:, [0, 2, 3]] = [[intercept, *sorted(ends)], [slope, low, high]]

    scores = np.array([slopes.scores((slope - 1) / (slope + 1)), _signs(x, y, intercept, slope)])
    # A point on the line could have fallen on either side.
    ties = np.count_nonzero(scores[1] == 0)
    scores -= scores.mean(axis=1, keepdims=True)
    if unit is not None:
        scores = np.array([np.bincount(unit, score) for score in scores])
    units = scores.shape[1]
    cov = (scores @ scores.T + np.diag([0, ties])) * units / (units - 1)
    sds, t = np.sqrt(cov.diagonal()), stats.t.isf((1 - level) / 2, units - 2)
    limits = table[1, 2:]
    if t * sds[0] > reach:
        limits = _shifted(slopes, t * sds[0] * np.array([-1, 1]))
    phase = np.arccos(np.clip(cov[0, 1] / (sds.prod() or 1), -1, 1))
    rim = [
        np.interp(np.cos(_ANGLES), [-1, 0, 1], [limits[0], slope, limits[1]]),
        0.5 + t * sds[1] / (2 * n) * np.cos(_ANGLES - phase),
    ]
    return RankLine(table, limits, np.array(rim), reach / 2 < slopes.level < slopes.count)


def _shifted(slopes: Slopes, shifts: Floats) -> Floats:
    """The slopes with this many more below them than above; infinite where there is none.

    Between two slopes the angle is halved, so that swapping x and y gives the reciprocal.
    """
    doubled = np.round(slopes.count + shifts).astype(np.int64) - 1
    ranks = np.array([doubled // 2, (doubled + 1) // 2])
    valid = (ranks[0] >= 0) & (ranks[1] < slopes.count)
    turn = np.where(shifts < 0, -np.inf, np.inf)
    angle = np.arctan(slopes.select(ranks[:, valid].ravel())).reshape(2, -1).mean(axis=0)
    turn[valid] = np.tan(angle)
    with np.errstate(all="ignore"):
        found = np.where(turn < 1 - ROUNDING, (1 + turn) / (1 - turn), np.inf)
    return np.where(turn == -np.inf, -np.inf, found)


def _intercept(x: Floats, y: Floats, slope: float) -> float:
    value = float(np.median(y - slope * x))
    return value if abs(value) > ROUNDING * np.median(np.abs(y)) else 0.0


def _signs(x: Floats, y: Floats, intercept: float, slope: float) -> Floats:
    residual = y - intercept - slope * x
    size = np.abs(y) + abs(intercept) + np.abs(slope * x)
    return np.asarray(np.sign(residual) * (np.abs(residual) > ROUNDING * size))


def cusum_test(y: Floats, x: Floats, intercept: float, slope: float) -> Linearity:
    """Whether the points above the line and those below are spread alike along it.

    The cusum of the paper's scores is Kolmogorov and Smirnov's statistic for these two samples.
    Fitting the slope about halves its variance, so it is scaled by the points on one side alone.
    """
    signs = _signs(x, y, intercept, slope)
    along = tied(x + slope * y, np.abs(x) + np.abs(slope * y))[1]
    above, below = (np.bincount(along, signs == side) for side in (1, -1))
    m, n = above.sum(), below.sum()
    if not m * n:
        return Linearity(np.nan, np.nan)
    cusum = np.cumsum(above / m - below / n) * np.sqrt(m * n)
    statistic = np.abs(cusum).max() / np.sqrt((m + n) / 2 + 1)
    return Linearity(float(statistic), float(special.kolmogorov(statistic)))
