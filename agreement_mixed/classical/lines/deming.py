"""The straight line between two readings that both have error (Deming regression)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from agreement_mixed._typing import Floats, Ints

_MOST_REFITTED = 1_000_000
"""Points times units. Past it the jackknife keeps the weights, which one unit hardly moves."""
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class DemingLine:
    """y = intercept + slope × x, in true values."""

    table: Floats
    """(2, 4): intercept and slope, by estimate, standard error and the two confidence limits."""
    error_sd: float
    """Of x's error, if it is constant. y's is √variance_ratio times as large."""
    shifts: Floats | None = None
    """(2, units): the jackknife's deviations, whose cross-products are the covariances."""
    critical: float = np.nan
    """An interval's reach in standard errors."""

    def height(self, x: Floats, y: Floats, at: Floats) -> Floats:
        """(levels, 4): the line at values of x."""
        shifts: Any = self.shifts
        error = np.array([np.linalg.norm(shifts[0] + level * shifts[1]) for level in at])
        return _table(self.table[0, 0] + self.table[1, 0] * at, error, self.critical)


def fit_deming(
    y: Floats,
    x: Floats,
    variance_ratio: float,
    level: float,
    unit: Ints | None = None,
    *,
    weighted: bool = False,
    ratios: Floats | None = None,
) -> DemingLine:
    """Fit the line with Var(y's error) = `variance_ratio` × Var(x's error).

    The intervals are the jackknife's, on two degrees of freedom fewer than there are units: the
    points, or the clusters in `unit`. `ratios` is an estimated ratio without each unit. A line that
    is vertical, has no direction or whose weights do not settle is NaN.
    """
    unit = np.arange(len(x)) if unit is None else unit
    units, centre = int(unit.max()) + 1, np.array([x.mean(), y.mean()])
    u, v = x - centre[0], y - centre[1]
    terms = np.array([np.ones(len(x)), u, v, u * u, v * v, u * v])
    ratios = np.full(units, variance_ratio) if ratios is None else ratios

    def weights(line: Floats, ratio: Any) -> Floats:
        """Linnet's: the inverse square of each point's estimated true value."""
        rise, slope, ratio = line[0][..., None], line[1][..., None], np.asarray(ratio)[..., None]
        pull = (v - rise - slope * u) / (ratio + slope**2)
        return np.asarray(((1 + ratio) / (ratio * (x + slope * pull) + y - ratio * pull)) ** 2)

    def settled(line: Floats, ratio: Any, kept: Any) -> Floats:
        for step in range(_MOST_STEPS):
            change = _line(terms @ (kept * weights(line, ratio)).T, ratio) - line
            # Half steps end a swing between two lines.
            line = line + change / (1 + (step > 20))
            moving = np.abs(change[0]) / centre[1] + np.abs(change[1] / line[1]) > 1e-10
            if not moving.any():
                break
        return np.where(moving, np.nan, line)

    with np.errstate(all="ignore"):
        sums = terms @ (4 / (x + y) ** 2) if weighted else terms.sum(axis=1)
        line = _line(sums, variance_ratio)
        if weighted:
            line = settled(line, variance_ratio, 1)
        if weighted and units * len(x) <= _MOST_REFITTED:
            without = settled(np.tile(line[:, None], units), ratios, unit != np.c_[:units])
        else:
            own = terms * weights(line, variance_ratio) if weighted else terms
            own = np.array([np.bincount(unit, term) for term in own])
            without = _line(own.sum(axis=1, keepdims=True) - own, ratios)
        # Across the line, where no large terms cancel.
        across = np.std(v - line[1] * u) / np.sqrt(variance_ratio + line[1] ** 2)
    shifts = (without - without.mean(axis=1, keepdims=True)) * np.sqrt(1 - 1 / units)
    shifts[0] -= centre[0] * shifts[1]
    line[0] += centre[1] - centre[0] * line[1]
    critical = float(stats.t.isf((1 - level) / 2, units - 2))
    table = _table(line, np.linalg.norm(shifts, axis=1), critical)
    return DemingLine(table, float(u.std() if np.isnan(across) else across), shifts, critical)


def _line(sums: Floats, ratio: Any) -> Floats:
    """The intercept and slope of the major axis, from sums of 1, x, y, x², y² and xy."""
    x, y, xx, yy, xy = sums[1:] / sums[0]
    stretch = np.sqrt(ratio)
    xx, yy, xy = xx - x * x, (yy - y * y) / ratio, (xy - x * y) / stretch
    slope = stretch * np.tan(np.arctan2(2 * xy, xx - yy) / 2)
    aimless = (np.abs(xy) <= 1e-14 * np.sqrt(xx) * np.sqrt(yy)) & (yy >= xx * (1 - 1e-14))
    return np.where(aimless | (xx <= 0), np.nan, [y - slope * x, slope])


def _table(estimate: Floats, error: Floats, critical: float) -> Floats:
    margin = critical * error
    return np.column_stack([estimate, error, estimate - margin, estimate + margin])
