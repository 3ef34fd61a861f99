"""The readings of a crossed study, reduced to the subject-observer cells that have any."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.study.columns import combine
from agreement_mixed.study.study import group_moments

_MANY_SUBJECTS = 500
_FEW_CELLS = 12


@dataclass(frozen=True, eq=False)
class Crossing:
    """C cells, in order of subject. Every subject and observer code is in use."""

    subject: Ints
    observer: Ints
    count: Ints
    mean: Floats
    within: Floats
    """Each cell's sum of squares about its mean."""

    @classmethod
    def of(cls, y: Floats, subject: Ints, observer: Ints) -> tuple[Self, Ints]:
        """From readings. Also gives each reading's cell."""
        cell, example = combine((subject, observer), len(y))
        count = np.bincount(cell)
        return cls(subject[example], observer[example], count, *group_moments(y, cell, count)), cell

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(n, J)."""
        return int(self.subject[-1]) + 1, int(self.observer.max()) + 1

    @property
    def balanced(self) -> bool:
        """Whether every observer read every subject equally often."""
        return len(self.count) == np.prod(self.shape) and not np.ptp(self.count)

    @cached_property
    def groups(self) -> Ints:
        """(J,): observers have one code if they share subjects, even through others."""
        size = self.shape[1]
        if len(self.count) == np.prod(self.shape):
            return np.zeros(size, int)
        linked = np.flatnonzero(self.subject[1:] == self.subject[:-1])
        ends = self.observer[linked], self.observer[linked + 1]
        links = sparse.coo_array((np.ones(len(linked)), ends), (size, size))
        return np.asarray(connected_components(links, directed=False)[1])

    def unreplicated(self) -> Self:
        """Each cell's mean as one reading."""
        return replace(self, count=np.ones_like(self.count), within=np.zeros_like(self.within))

    def anonymous(self) -> Self:
        """The same cells, with no record of who read them."""
        return replace(self, observer=np.zeros_like(self.observer))

    def condensed(self) -> tuple["Crossing", Floats]:
        """Fewer subjects, with weights, that have the same likelihood when there are no covariates.

        The subjects of a common pattern of m cells give way to 2m with their mean and covariance.
        """
        sizes = np.bincount(self.subject)
        weights, starts = np.ones(len(sizes)), np.cumsum(sizes) - sizes
        if len(sizes) < _MANY_SUBJECTS or sizes.max() > _FEW_CELLS:
            return self, weights
        kind = self.count * self.shape[1] + self.observer
        slots = (kind.take(starts + k, mode="clip") * (k < sizes) for k in range(sizes.max()))
        pattern, example = combine(slots, len(sizes))
        members = np.bincount(pattern)
        order, ends = np.argsort(pattern, kind="stable"), np.cumsum(members)
        mean, within = self.mean.copy(), self.within.copy()
        for code in np.flatnonzero(members > np.maximum(10 * sizes[example], len(sizes) / 1000)):
            own, m = order[ends[code] - members[code] : ends[code]], sizes[example[code]]
            cells = starts[own, None] + np.arange(m)
            centre = mean[cells].mean(axis=0)
            root = np.linalg.qr(mean[cells] - centre, mode="r") * np.sqrt(m / len(own))
            mean[cells[: 2 * m]] = centre + np.vstack([root, -root])
            within[cells[: 2 * m]] = within[cells].mean(axis=0)
            weights[own[: 2 * m]], weights[own[2 * m :]] = len(own) / (2 * m), 0
        used = np.flatnonzero(np.repeat(weights > 0, sizes))
        subject = np.repeat(np.arange(np.count_nonzero(weights)), sizes[weights > 0])
        parts = self.observer[used], self.count[used], mean[used], within[used]
        return Crossing(subject, *parts), weights[weights > 0]

    def matrix(self, values: Floats | Ints) -> sparse.csr_array:
        """(n, J), from a value for each cell."""
        starts = np.append(0, np.cumsum(np.bincount(self.subject)))
        return sparse.csr_array((values, self.observer, starts), self.shape)

    def subject_means(self, values: Floats) -> Floats:
        """(n,): of a value for each cell, counted once for each reading."""
        return _means(values, self.subject, self.count)

    def observer_means(self, values: Floats) -> Floats:
        """(J,): likewise."""
        return _means(values, self.observer, self.count)

    @cached_property
    def links(self) -> Floats:
        """(J, J): the information on the observers' effects that lies within subjects."""
        shares = self.matrix(self.count / np.bincount(self.subject, self.count)[self.subject])
        shared = (self.matrix(self.count).T @ shares).toarray()
        return np.asarray(np.diag(np.bincount(self.observer, self.count)) - shared)

    def biases(self, values: Floats) -> Floats:
        """(J,): least-squares effects of the observers beside the subjects'. Groups sum to 0."""
        deviations = values - self.subject_means(values)[self.subject]
        if self.balanced or self.shape[1] == 1:
            return self.observer_means(deviations)
        system = self.links + (self.groups[:, None] == self.groups)
        return np.linalg.solve(system, np.bincount(self.observer, self.count * deviations))


def _means(values: Floats, group: Ints, count: Ints) -> Floats:
    return np.bincount(group, count * values) / np.bincount(group, count)
