"""The straight line between two readings that both have error (Deming regression)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from agreement_mixed._typing import Floats


@dataclass(frozen=True, eq=False)
class DemingLine:
    """a = intercept + slope × b, in true values."""

    table: Floats
    """(2, 4): intercept and slope, by estimate, standard error and the two confidence limits."""
    error_sd: float
    """Of b's error. a's is √variance_ratio times as large."""


def fit_deming(a: Floats, b: Floats, variance_ratio: float, confidence_level: float) -> DemingLine:
    """Fit the line with Var(a's error) = `variance_ratio` × Var(b's error).

    The intervals are the jackknife's, on n − 2 degrees of freedom. A line that is vertical or has
    no direction is NaN.
    """
    n, stretch = len(a), np.sqrt(variance_ratio)
    u, v = b - b.mean(), (a - a.mean()) / stretch
    suu, svv, suv = u @ u, v @ v, u @ v
    angle = _direction(suu, svv, suv)
    # The smaller eigenvalue as a mean square across the line, where no large terms cancel.
    error_sd = float(np.std(v * np.cos(angle) - u * np.sin(angle)))
    if abs(suv) <= 1e-14 * np.sqrt(suu) * np.sqrt(svv) and svv >= suu * (1 - 1e-14):
        return DemingLine(np.full((2, 4), np.nan), error_sd)

    slope = stretch * np.tan(angle)
    weight = n / (n - 1)
    slopes = stretch * np.tan(
        _direction(suu - weight * u**2, svv - weight * v**2, suv - weight * u * v)
    )
    # Without one pair, the intercept moves by this much.
    shifts = (slopes * u - stretch * v) / (n - 1) - (slopes - slope) * b.mean()
    estimate = np.array([a.mean() - slope * b.mean(), slope])
    error = np.sqrt(n - 1) * np.array([shifts.std(), slopes.std()])
    margin = stats.t.isf((1 - confidence_level) / 2, n - 2) * error
    table = np.column_stack([estimate, error, estimate - margin, estimate + margin])
    return DemingLine(table, error_sd)


def _direction(suu: Any, svv: Any, suv: Any) -> Any:
    """The angle of the major axis."""
    return np.arctan2(2 * suv, suu - svv) / 2
