"""The check that observers' differences are not serially correlated from visit to visit."""

import re

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from agreement_mixed._typing import Ints
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.results.checks.samples import LEVEL, Cells, Differences, flagged, joined
from agreement_mixed.study import Study
from agreement_mixed.study.columns import encode
from agreement_mixed.study.study import group_centred

_SMALLEST_PHI = 0.2
_LEAST_REPLICATED = 0.25
"""The share of a subject's visits that must have replicates for those to settle the error."""


def serial_correlation(study: Study) -> Finding:
    """Von Neumann's ratio of each subject's differences, in the order of the visits."""
    check = "serial correlation between visits"
    results = [(name, _tests(study, name)) for name in study.occasions]
    if not (n_tests := sum(len(tests) for _, tests in results)):
        needs = "It needs measurements at three visits or more, without replicates."
        return Finding(check, "not applicable", needs)
    for name, tests in results:
        if found := [(pair, phi) for pair, phi, p in tests if p < LEVEL / n_tests]:
            pairs = joined([f"{pair} (correlation {phi:.2f})" for pair, phi in found])
            return flagged(
                check,
                "serial_correlation",
                f"The difference between observers carries over from one {name!r} to the next: "
                f"{pairs}, measured about each subject's own mean difference.",
                "That is a disagreement that drifts. Without replicates it cannot be told from "
                "error, so CIA and CIEA give no verdict. Judge by the limits of agreement, or "
                f"take replicates at each {name!r}.",
                column=name,
                phi=max(phi for _, phi in found),
            )
    return Finding(check, "ok", "Neighbouring visits are no more alike than distant ones.")


def _tests(study: Study, column: str) -> list[tuple[str, float, float]]:
    """For each pair of observers along one column: their names, φ and its p-value."""
    time = _in_order(study.frame[column])
    if time.max() < 2 or study.kind != "continuous":
        return []
    is_condition = column == study.formula.condition
    # Occasions run within each condition, and have no mean of their own to take off.
    cells = Cells(study, time if is_condition else study.condition * (time.max() + 1) + time)
    if np.mean(cells.count > 1) >= _LEAST_REPLICATED or (is_condition and len(study.occasions) > 1):
        return []
    run = int(time.max()) + 1
    tests = (_test(cells, sample, run) for sample in cells.series(centred=is_condition))
    return [test for test in tests if test is not None]


def _test(cells: Cells, sample: Differences, run: int) -> tuple[str, float, float] | None:
    series = np.unique(
        sample.subject * (sample.condition.max() + 1) + sample.condition // run, return_inverse=True
    )[1]
    values, size = sample.values, np.bincount(series)
    follows = series[1:] == series[:-1]

    def along(terms: np.ndarray) -> np.ndarray:
        return np.bincount(series[1:], terms * follows, len(size))

    steps, squares = (
        along(np.diff(values) ** 2),
        np.bincount(series, group_centred(values, series) ** 2),
    )
    used = (size > 2) & (
        squares > 1e-20 * max(squares.max(), np.abs(cells.study.y).max() ** 2 * 1e-6)
    )
    if not used.any():
        return None
    m = size[used]
    # In any order of exchangeable values, the ratio has mean 2 and about this variance.
    weights = (m**2 - 1) / (4 * (m - 2))
    z = weights @ (2 - steps[used] / squares[used]) / np.sqrt(weights.sum())
    phi = _phi(steps[used].sum() / squares[used].sum(), m)
    # Noisier first and last visits also lower the ratio, but they leave the covariances alone.
    near = along(values[1:] * values[:-1])[used] / (m - 1)
    products = np.bincount(series, values) ** 2 - np.bincount(series, values**2)
    gain = near - products[used] / (m * (m - 1))
    matters = phi > _SMALLEST_PHI and gain.sum() > 1.65 * np.sqrt(len(m)) * gain.std()
    return sample.name, phi, float(ndtr(-z)) if matters else 1.0


def _phi(ratio: float, lengths: Ints) -> float:
    """The AR(1) coefficient under which series of these lengths would have this ratio."""
    sizes, counts = np.unique(lengths, return_counts=True)
    lags = np.arange(1, sizes.max())
    pairs = (counts / sizes) @ np.maximum(sizes[:, None] - lags, 0)

    def excess(phi: float) -> float:
        return float((counts @ (sizes - 1)) * (1 - phi) / (pairs @ (1 - phi**lags)) - ratio)

    return 0.0 if excess(0) <= 0 else 0.99 if excess(0.99) >= 0 else float(brentq(excess, 0, 0.99))


def _in_order(column: pd.Series) -> Ints:
    """Codes in the declared order, or else with ``Week 4`` before ``Week 12``."""
    codes, labels = encode(column)
    if isinstance(column.dtype, pd.CategoricalDtype) or not isinstance(labels[0], str):
        return codes
    keys = [re.sub(r"\d+", lambda found: found[0].zfill(20), str(label)) for label in labels]
    return np.asarray(np.argsort(np.argsort(keys))[codes])
