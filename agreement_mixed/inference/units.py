"""What is independent in a study, and so is resampled: subjects, or the clusters that hold them."""

from typing import Protocol

import numpy as np
from scipy import sparse

from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.notes import Note

_FEW_CLUSTERS = 10
_LARGE_CLUSTER = 3


def subject_weights(rng: np.random.Generator, size: int, n_subjects: int) -> Floats:
    """(size, n): how often each subject is drawn."""
    return _counted(rng.integers(n_subjects, size=(size, n_subjects)))


def _counted(drawn: Ints) -> Floats:
    drawn = drawn + drawn.shape[1] * np.arange(len(drawn))[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


class Units:
    """Independent subjects. Weights are by subject, whatever is drawn."""

    notes: tuple[Note, ...] = ()

    def __init__(self, of_subject: Ints) -> None:
        self.of_subject, self.size = of_subject, int(of_subject.max()) + 1

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """(size, n): how often each subject is in each resample."""
        return subject_weights(rng, size, self.size)

    def scores(self, influence: Floats, weights: Floats) -> Floats:
        """(B, R, units), whose cross-products are the sandwich covariance.

        `influence` (B, R, n) is that of the fits to `weights` (B, n).
        """
        return influence * np.sqrt(weights * self.size / (self.size - 1))[:, None]


class _Clusters(Units):
    """Whole clusters are drawn."""

    def __init__(self, of_subject: Ints) -> None:
        super().__init__(of_subject)
        self._members = _membership(of_subject)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return super().draw(rng, size)[:, self.of_subject]

    def scores(self, influence: Floats, weights: Floats) -> Floats:
        return _totals(super().scores(influence, weights), self._members)


class _WithinClusters(Units):
    """With too few clusters to draw from, each keeps its size and its subjects are drawn."""

    def __init__(self, cluster: Ints) -> None:
        super().__init__(np.arange(len(cluster)))
        self._cluster, self._members = cluster, _membership(cluster)
        self._sizes = np.bincount(cluster)
        self.notes = (
            Note(
                "few_clusters",
                f"{len(self._sizes)} clusters are too few to resample, so subjects were resampled "
                "within them. The interval is for these clusters, not for others like them.",
            ),
        )

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        starts = (np.cumsum(self._sizes) - self._sizes)[self._cluster]
        drawn = starts + rng.integers(self._sizes[self._cluster], size=(size, self.size))
        return _counted(np.argsort(self._cluster, kind="stable")[drawn])

    def scores(self, influence: Floats, weights: Floats) -> Floats:
        means = _totals(influence * weights[:, None], self._members) / self._sizes
        factor = self.size / (self.size - len(self._sizes))
        return (influence - means[..., self._cluster]) * np.sqrt(weights * factor)[:, None]


def _membership(cluster: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(cluster)), (np.arange(len(cluster)), cluster)))


def _totals(values: Floats, members: sparse.csr_array) -> Floats:
    return np.asarray(values.reshape(-1, values.shape[-1]) @ members).reshape(*values.shape[:2], -1)


class Sampled(Protocol):
    """A study or a fit."""

    @property
    def subjects(self) -> tuple[Label, ...]:
        """The n subjects."""

    @property
    def cluster(self) -> Ints | None:
        """(n,): each subject's cluster, if they have any."""


def units_of(fit: Sampled) -> Units:
    """What is independent in a study or a fit."""
    if fit.cluster is None:
        return Units(np.arange(len(fit.subjects)))
    labels, cluster = np.unique(fit.cluster, return_inverse=True)
    few = len(labels) < _FEW_CLUSTERS and len(cluster) >= _LARGE_CLUSTER * len(labels)
    return _WithinClusters(cluster) if few or len(labels) == 1 else _Clusters(cluster)
