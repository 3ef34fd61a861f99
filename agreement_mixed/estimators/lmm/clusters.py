"""The effects that a cluster's subjects share, as an update of low rank to the subjects' algebra.

With Z a cluster's c columns, Λ their variances, W the inverse covariance without them and
a = Z′WZ, the inverse with them is W − WZ·M·Z′W, where M = (Λ⁻¹ + a)⁻¹. So the cost is that of the
subjects alone, however many a cluster has. Clusters of clusters repeat the step.

A cluster counts as often as its subjects do on average, and they count within it in proportion.
Resampling whole clusters, and resampling subjects within them, are both cases of that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.lmm.linalg import invert, joined, pseudo_inverse


class Level:
    """U clusters. Their effects are atoms too, whose U·c rows follow the rows that they hold."""

    def __init__(
        self, of_subject: Ints, parent: Ints, terms: Ints, of_row: Ints, shares: Floats
    ) -> None:
        self.of_subject, self.parent, self.terms, self.of_row = of_subject, parent, terms, of_row
        self.sizes = np.bincount(of_subject)
        self.shares = np.eye(shares.shape[1])[terms]
        row, position = np.nonzero(shares)
        place = of_row[row] * shares.shape[1] + position
        shape = (len(parent) * shares.shape[1], len(of_row))
        self._sums = sparse.csr_array((shares[row, position], (place, row)), shape)
        self._means = sparse.csr_array(
            (1 / self.sizes[of_subject], (of_subject, range(len(of_subject))))
        )

    def copies(self, weights: Floats) -> Floats:
        """(B, U): how often each cluster counts."""
        return np.asarray(self._means @ weights.T).T

    def sums(self, left: Floats, right: Floats) -> Floats:
        """(B, U, q, i, j): each cluster's left′·G·right for each variance's G, from rows."""
        first, second = (
            _along_batch(side[:, : len(self.of_row)]).transpose(1, 2, 0) for side in (left, right)
        )
        products = np.multiply(first[:, :, None], second[:, None], order="C")
        totals = self._sums @ products.reshape(len(products), -1)
        return np.moveaxis(totals.reshape(len(self.parent), -1, *products.shape[1:]), -1, 0)

    def split(self, rows: Floats) -> Floats:
        """(B, U, c, ·): the clusters' own rows."""
        own = rows[:, len(self.of_row) :][:, : len(self.parent) * len(self.terms)]
        return own.reshape(len(own), len(self.parent), len(self.terms), -1)


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A level at one θ. Arrays are (B, U, ...), for one copy of each cluster."""

    level: Level
    root: Floats
    """The square root of the copies, by which a cluster's rows are scaled."""
    z: Floats
    """(B, rows, c): the cluster's columns."""
    gram: Floats
    """a."""
    posterior: Floats
    """M."""
    kept: Floats
    """I − aM, which takes Z′W to its update."""
    slopes: list[Floats]
    """The predicted effects for each later column of the design, and for the readings."""
    traces: Floats
    """(B, U, q): the change in tr(GW)."""
    logdet: Floats

    def pairs(self, left: Floats, right: Floats) -> Floats:
        """(B, q, q): the level's part in tr(G·W·G′·left·right′), for rows (B, rows, ·)."""
        level = self.level
        first = level.sums(self.z, left)
        second = first if right is left else level.sums(self.z, right)
        inner = _sum("bukin,bulin->bkl", first, _sum("buij,buljn->bulin", self.posterior, second))
        left, right = level.split(left), level.split(right)
        mixed = _sum("buin,bulin->bil", left, _sum("buij,buljn->bulin", self.kept, second))
        updated = _sum("buij,bujk->buik", self.kept, self.gram)
        outer = _sum("buij,buij->bij", updated, _sum("buin,bujn->buij", left, right))
        mixed = level.shares.T @ (mixed + outer @ level.shares / 2)
        return np.asarray(mixed + mixed.swapaxes(1, 2) - inner)

    def update(self) -> tuple[Floats, Floats]:
        """Rows whose product left·right′ is the change in W, so that `pairs` can take its trace."""
        of_row, root = self.level.of_row, self.root[..., None, None]
        z = self.z * self.root[:, of_row, None]
        change = -_sum("bri,brij->brj", z, self.posterior[:, of_row])
        return _stacked(change, root * self.kept), _stacked(z, root * self.gram)


def absorb(
    level: Level, copies: Floats, sides: list[Floats], metric: Floats, prior: Floats | None
) -> tuple[Absorbed, list[Floats]]:
    """Update the rows of the design and the readings, and take the level's columns out.

    `metric` (B, q) holds the variances. Given `prior` (q,), the effects for which it is true are
    fixed instead, and the others absent.
    """
    width, of_row = len(level.terms), level.of_row
    root = np.sqrt(np.where(copies > 0, copies, 1))
    z = sides[0][..., :width] / root[:, of_row, None]
    parts = level.sums(z, z)
    gram = _sum("bk,bukij->buij", metric, parts)
    if prior is None:
        variances = np.maximum(metric[:, None, level.terms], 1e-30)
        posterior, logdet = invert(gram + np.eye(width) / variances[..., None])
        kept, logdet = posterior / variances[..., None], logdet + np.log(variances).sum(axis=-1)
    else:
        posterior = pseudo_inverse(gram * np.outer(prior[level.terms], prior[level.terms]))
        kept, logdet = np.eye(width) - gram @ posterior, np.zeros(copies.shape)
    slopes: list[Floats] = []
    updated = []
    for side in (sides[0][..., width:], sides[1]):
        cross = _sum("bk,bukij->buij", metric, level.sums(z, side))
        effects = _sum("buij,bujn->buin", posterior, cross)
        slopes.append(effects / root[..., None, None])
        side = side - _sum("bri,brin->brn", z, effects[:, of_row])
        updated.append(_stacked(side, _sum("buij,bujn->buin", kept, cross)))
    traces = _sum("buij,buji->bui", kept, gram) @ level.shares
    traces -= _sum("buij,bukij->buk", posterior, parts)
    return Absorbed(level, root, z, gram, posterior, kept, slopes, traces, logdet), updated


def _stacked(rows: Floats, own: Floats) -> Floats:
    return joined([rows, own.reshape(len(own), -1, own.shape[-1])], axis=1)


def _along_batch(array: Floats) -> Floats:
    return array if array.strides[0] == array.itemsize else np.asfortranarray(array)


def _sum(subscripts: str, first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum(subscripts, _along_batch(first), _along_batch(second)))
