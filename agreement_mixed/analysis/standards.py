"""Intervals held against a bound, one at a time and together."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from agreement_mixed.inference.estimate import Estimate, Row, Verdict, judge


def verdict_of(row: Row, threshold: float | None) -> Verdict | None:
    """A row's verdict, or None without a threshold or an interval."""
    if threshold is None or math.isnan(row.conf_low) or math.isnan(row.conf_high):
        return None
    return judge(row.conf_low, row.conf_high, threshold)


def combined(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """Shown only if each one is, and ruled out if any is."""
    found = set(verdicts)
    if found <= {None}:
        return None
    return "ruled out" if "ruled out" in found else "shown" if found == {"shown"} else "not shown"


def lowest_average(rows: Sequence[Row]) -> float:
    """A lower confidence limit for the geometric mean of one observer's pairs.

    Two pairs that share an observer are taken to have a correlation of a half.
    """
    logs = np.log(np.maximum([(row.estimate, row.conf_low) for row in rows], 1e-9))
    centre, low = logs.mean(axis=0)
    size = len({row.comparison for row in rows})
    return float(np.exp(centre - (centre - low) * np.sqrt((size + 1) / (2 * size))))


def within(limits: Estimate, low: float, high: float) -> Verdict | None:
    """The verdict on a model's limits of agreement."""
    return combined(
        judge(row.conf_low, row.conf_high, low)
        if row.coefficient == "lower"
        else judge(row.conf_low, row.conf_high, high, higher_is_better=False)
        for row in limits.rows
        if row.coefficient != "bias" and not math.isnan(row.conf_low)
    )
