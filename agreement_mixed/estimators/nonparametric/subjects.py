"""Each subject's own disagreement, within and between observers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import (
    BETWEEN,
    BETWEEN_SHARE,
    WITHIN,
    WITHIN_SHARE,
    Components,
    pair_counts,
)
from agreement_mixed.estimators.nonparametric.disagreement import Disagreement, measure
from agreement_mixed.study import Study
from agreement_mixed.study.study import group_moments

_PAIRS_AT_ONCE = 1_000_000


def reading_pairs(study: Study) -> Iterator[tuple[Ints, Ints]]:
    """The rows of all ordered pairs of different readings of one subject under one condition."""
    sizes = study.counts.sum(axis=2).ravel()
    caps.enforce(
        int((sizes**2).sum()),
        caps.READING_PAIRS,
        "pairs of readings to compare one by one",
        "The squared difference has no such limit.",
    )
    order = np.argsort(study.cell, kind="stable")
    partners = np.repeat(sizes, sizes)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    pieces = np.flatnonzero(np.diff(np.cumsum(partners) // _PAIRS_AT_ONCE)) + 1
    for rows in np.split(np.arange(len(order)), pieces):
        counts = partners[rows]
        first = np.repeat(rows, counts)
        second = np.arange(len(first)) + np.repeat(
            starts[rows] - np.cumsum(counts) + counts, counts
        )
        apart = first != second
        if apart.any():
            yield order[first[apart]], order[second[apart]]


def subject_components(
    study: Study, readings: Any, function: Disagreement | None = None
) -> Components:
    """Components (n, H) of single subjects, NaN where a subject cannot supply one.

    `function` None is the squared difference, in closed form. Only then is `cov` filled, with
    products of the observers' centred means, and `spread[j, k]` with j's centred mean wherever k
    read the subject too. `MeansFit` turns the averages of these into covariances.
    """
    counts, size = study.counts, len(study.observers)
    diagonal = (..., range(size), range(size))
    n_values = counts[..., 0].size * Components.full((), size).values.size
    caps.enforce(n_values, caps.ARRAY_ELEMENTS // 2, "subject-by-pair terms in a nonparametric fit")
    result = Components.full(study.shape[:2], size)
    pairs = counts[..., :, None] * counts[..., None, :]
    pairs[diagonal] -= counts
    if not study.nominal:
        means, squares = (
            m.reshape(study.shape) for m in group_moments(readings, study.cell, counts.ravel())
        )
        result.mean[:] = means
    with np.errstate(divide="ignore", invalid="ignore"):
        if function is None:
            scatter = squares / counts
            table = (means[..., :, None] - means[..., None, :]) ** 2
            table += scatter[..., :, None] + scatter[..., None, :]
            table[diagonal] = 2 * squares / (counts - 1)
            centred = means - np.nanmean(means, axis=(0, 2), keepdims=True)
            result.cov[:] = centred[..., :, None] * centred[..., None, :]
            result.cov[diagonal] -= scatter / (counts - 1)
            result.spread[:] = np.where(pairs > 0, centred[..., :, None], np.nan)
        else:
            table = _enumerated(study, readings, function).reshape(pairs.shape) / pairs
        table[pairs == 0] = np.nan
        result.within[:] = table[diagonal]
        totals = np.where(pairs > 0, table * pairs / 2, 0)
        table[diagonal] = np.nan
        result.between[:] = table

        # The mean over all assignments of readings to observers is the mean over all pairs.
        own = totals[diagonal].sum(axis=-1)
        totals[diagonal] = 0
        others = totals.sum(axis=(-1, -2))
        _, same, cross = pair_counts(counts)
        result.pooled[..., WITHIN] = own / same
        result.pooled[..., BETWEEN] = others / cross
        result.pooled[..., WITHIN_SHARE] = own / (same + cross)
        result.pooled[..., BETWEEN_SHARE] = others / (same + cross)
    result.pooled[(same == 0) | (cross == 0)] = np.nan
    return result


def _enumerated(study: Study, readings: Any, function: Disagreement) -> Floats:
    """The disagreement summed over pairs, flat by subject, condition and two observers."""
    size = len(study.observers)
    totals = np.zeros(study.counts.size * size)
    for first, second in reading_pairs(study):
        place = study.cell[first] * size + study.observer[second]
        low = place.min()
        sums = np.bincount(place - low, measure(function, readings[first], readings[second]))
        totals[low : low + len(sums)] += sums
    return totals
