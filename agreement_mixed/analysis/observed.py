"""How far apart each pair of observers is, from the readings alone and for all pairs at once."""

from typing import NamedTuple

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.study import group_centred


class Observed(NamedTuple):
    """Each array is (H, J, J): the row's observer less the column's, under each condition."""

    count: Floats
    """The subjects, or the occasions, at which both gave a reading."""
    bias: Floats
    msd: Floats
    """The mean squared difference, or the share of mismatches. Replicates give the diagonal."""

    def pooled(self) -> Floats:
        """(J, J): `msd` over all conditions."""
        weights = self.count * ~np.isnan(self.msd)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(self.msd * weights, axis=0) / weights.sum(axis=0))

    def apart(self) -> Floats:
        """(J,): each observer's mean `msd` with the others."""
        others = np.ma.masked_invalid(self.pooled() + np.diag(np.full(self.msd.shape[1], np.nan)))
        return np.asarray(others.mean(axis=1).filled(0))


def observe(study: Study, *, nominal: bool, logs: bool) -> Observed:
    """Compare every reading with those of the other observers at the same true value."""
    keys = [study.subject, *(encode(study.frame[name])[0] for name in study.occasions)]
    unit, example = combine(keys, len(study.y))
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
