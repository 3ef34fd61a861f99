"""What the readings show without a model, such as how far apart each pair of observers is."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.study import group_centred


class Observed(NamedTuple):
    """Each array is (H, J, J): the row's observer less the column's, under each condition."""

    met: Floats
    """The subjects, or the occasions, at which both gave a reading."""
    bias: Floats
    msd: Floats
    """The mean squared difference, or the share of mismatches. Replicates give the diagonal."""

    def pooled(self) -> Floats:
        """(J, J): `msd` over all conditions."""
        weights = self.met * ~np.isnan(self.msd)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(self.msd * weights, axis=0) / weights.sum(axis=0))

    def apart(self) -> Floats:
        """(J,): each observer's mean `msd` with the others."""
        others = np.ma.masked_invalid(self.pooled() + np.diag(np.full(self.msd.shape[1], np.nan)))
        return np.asarray(others.mean(axis=1).filled(0))


def _true_values(study: Study) -> tuple[Ints, Ints]:
    """A code for each reading's subject and occasion, and one reading with each code."""
    keys = [study.subject, *(encode(study.frame[name])[0] for name in study.occasions)]
    return combine(keys, len(study.y))


def observe(study: Study, *, nominal: bool, logs: bool) -> Observed:
    """Compare every reading with those of the other observers at the same true value."""
    unit, example = _true_values(study)
    shape = len(example), len(study.observers)

    def total(values: Floats | None) -> Floats:
        flat = np.bincount(unit * shape[1] + study.observer, values, shape[0] * shape[1])
        return flat.reshape(shape).astype(float)

    scores = [np.log(study.y) if logs else study.y]
    if nominal:
        scores = [(study.y == value) / np.sqrt(2) for value in np.unique(study.y)]
    counts = total(None)
    count, bias, msd = np.zeros((3, len(study.conditions), shape[1], shape[1]))
    for score in scores:
        centred = group_centred(score, unit)
        means, squares = (total(centred**power) / np.maximum(counts, 1) for power in (1, 2))
        for h in range(len(study.conditions)):
            n, mean, square = (a[study.condition[example] == h] for a in (counts, means, squares))
            read = np.sign(n)
            count[h], first, second = read.T @ read, mean.T @ read, square.T @ read
            between = second + second.T - 2 * mean.T @ mean
            within = (2 * n * (square - mean**2)).sum(axis=0)
            with np.errstate(invalid="ignore", divide="ignore"):
                bias[h], between = (first - first.T) / count[h], between / count[h]
                np.fill_diagonal(
                    between, within / np.where(n.max(0) > 1, (n - read).sum(0), np.nan)
                )
            msd[h] += np.maximum(between, 0)
    return Observed(count, bias, msd)


def share_within(study: Study, low: float, high: float) -> float:
    """The share of the differences between any two observers, in either order, within bounds."""
    unit = _true_values(study)[0]
    order, inside, total = np.argsort(unit), 0, 0
    for lag in range(1, np.bincount(unit).max()):
        a, b = order[:-lag], order[lag:]
        used = (unit[a] == unit[b]) & (study.observer[a] != study.observer[b])
        gaps = np.outer([1, -1], study.y[a] - study.y[b])[:, used] * (1 - 1e-9)
        inside, total = inside + int(((low <= gaps) & (gaps <= high)).sum()), total + gaps.size
    return inside / max(total, 1)


def levels(study: Study) -> Floats:
    """(n,): each subject's mean reading."""
    return np.asarray(np.bincount(study.subject, study.y) / np.bincount(study.subject))


def steady(study: Study) -> Bools:
    """(n,): the subjects with no replicate beyond 3 SDs, where the SD is that of the rest."""
    cell = study.filled[0]
    errors, size = group_centred(study.y, cell), np.bincount(cell)[cell]
    errors = np.abs(errors) * np.sqrt(size / np.maximum(size - 1, 1))
    wild = np.zeros(len(errors), bool)
    for j in range(len(study.observers)):
        # Exact ties, as at a floor, would shrink the SD until every other reading was wild.
        if (own := (study.observer == j) & (errors > 1e-9 * errors.max())).any():
            wild[own] = errors[own] > stats.sigmaclip(np.r_[errors[own], -errors[own]], 3, 3).upper
    return np.asarray(np.bincount(study.subject, wild) == 0)


def scatter_like_counts(study: Study) -> bool:
    """Whether the readings reach down to zero, and vary within a subject as counts would.

    That is, by about their mean or more, and most where the mean is highest.
    """
    mean, size = levels(study), np.bincount(study.subject)
    squares = np.bincount(study.subject, group_centred(study.y, study.subject) ** 2)
    low, high = (
        (squares[half].sum(), (size - 1)[half].sum(), ((size - 1) * mean)[half].sum())
        for half in (mean <= np.median(mean), mean > np.median(mean))
    )
    rises = high[0] * low[1] > 1.3 * low[0] * high[1]
    return bool(
        study.y.min() == 0
        and stats.skew(study.y) > 0.3
        and rises
        and high[0] + low[0] > 0.7 * (high[2] + low[2])
    )
