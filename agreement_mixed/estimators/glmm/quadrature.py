"""Quadrature of a logistic likelihood against a normal density, for any variance.

Gauss-Hermite nodes suit a normal density that is narrow beside the likelihood. A wide one meets a
likelihood that is nearly a step, which no polynomial follows. There the trapezoid rule is used:
its error falls exponentially with the spacing. The nodes are evenly spaced across the zone where
some probability is changing and spread out as a sinh beyond it, so their number grows only with
the logarithm of the SD. Nodes depend on the parameters, not on the readings, so all response
patterns share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import roots_hermitenorm

from agreement_mixed._typing import Floats, Ints

_LADDER = np.array([4, 6, *np.outer(2 ** np.arange(1, 23), [4, 5, 6]).ravel()])
"""Node counts. Few distinct ones occur in a batch, so its rows can be integrated together."""
_MOST_HERMITE = 16
_REACH = 6.0
_CACHED_ELEMENTS = 150_000


@dataclass(frozen=True)
class Rule:
    """How to place nodes for a batch of normal densities. The arrays share one shape."""

    sd: Floats
    centre: Floats
    """The middle of the zone in which the integrand changes."""
    stretch: Floats
    """The distance from `centre` at which the nodes start to spread out."""
    reach: float
    """How many SDs the nodes cover on each side."""
    size: Ints
    """Nodes needed. Negative for Gauss-Hermite nodes."""

    def place(self, rows: Ints, size: int, mean: Floats | None = None) -> tuple[Floats, ...]:
        """Nodes, their z-scores and their log weights, for some rows of the batch.

        Without `mean` the densities are centred and the arrays are (b, size). With means
        (b, Q), for a rule of shape (B, G), they broadcast to (b, G, size, Q).
        """
        sd, centre, stretch = (
            part[rows][..., None] for part in (self.sd, self.centre, self.stretch)
        )
        axis: tuple[int, ...] = (1, -1)
        middle: Floats | float = 0.0
        if mean is not None:
            sd, centre, stretch = sd[:, :1, None], centre[..., None], stretch[..., None]
            axis, middle = (1, 1, -1, 1), mean[:, None, None, :]
        if size < 0:
            z, log_weight = (part.reshape(axis) for part in _hermite(-size))
            return middle + sd * z, z, log_weight
        low = np.arcsinh((middle - self.reach * sd - centre) / stretch)
        high = np.arcsinh((middle + self.reach * sd - centre) / stretch)
        grow = np.exp(low + (high - low) * ((np.arange(size) + 0.5) / size).reshape(axis))
        shrink = 1 / grow
        nodes = centre + stretch / 2 * (grow - shrink)
        z = (nodes - middle) / sd
        log_weight = np.log(grow + shrink) - z * z / 2
        total = np.exp(log_weight).sum(axis=1 if mean is None else 2, keepdims=True)
        return nodes, z, log_weight - np.log(total)


def plan(
    variance: Floats, low: Floats, high: Floats, curvature: Floats, blur: Floats, fineness: float
) -> Rule:
    """The rule for N(0, variance) and an integrand that changes between `low` and `high`.

    `curvature` bounds the second derivative of the integrand's logarithm, and `blur` is the SD
    over which an inner integral has smoothed it. At a `fineness` of 1 the relative error is about
    1e-7; doubling it at least squares that.
    """
    variance, low, high, curvature = np.broadcast_arrays(variance, low, high, curvature)
    sd, reach = np.sqrt(variance), _REACH * np.sqrt(fineness)
    ratio = np.maximum(variance * curvature, 1e-12)
    hermite = _round_up(fineness * (1 + 10 / np.log1p(2 / ratio)))
    spacing = 1.2 * np.maximum(sd, 1e-6) / np.sqrt(1 + ratio)
    stretch = np.maximum(high - low + 7 + 3 * blur, 8 * spacing)
    trapezoid = 2 * fineness * stretch / spacing * np.arcsinh(reach * sd / stretch)
    size = np.where(
        hermite <= _MOST_HERMITE * fineness, -hermite, _round_up(np.maximum(trapezoid, 20))
    )
    return Rule(sd, (low + high) / 2, stretch, reach, size)


def nested(
    low: Floats, high: Floats, variances: Floats, readings: int, blocks: int, fineness: float
) -> tuple[Rule, Rule | None]:
    """Rules for the subject effect and, with two `variances` (B, 2), for the effects within it.

    `low` and `high` (B, G) are the least and greatest linear predictors of each kind of block. A
    subject has at most `blocks` blocks of at most `readings` readings.
    """
    within = variances[:, 1] if variances.shape[1] > 1 else np.zeros(len(variances))
    # A probability that changes only far out in the tail of the random effects needs no nodes.
    far = 8 * np.sqrt(fineness * variances.sum(axis=1, keepdims=True))
    start, stop = np.clip(-high, -far, far), np.clip(-low, -far, far)
    # The logistic's complex poles cost as much resolution as three more readings would.
    curvature = blocks / (within + 4 / readings) + 1 / (within + 4 / 3)
    outer = plan(
        variances[:, 0], start.min(axis=1), stop.max(axis=1), curvature, np.sqrt(within), fineness
    )
    if variances.shape[1] == 1:
        return outer, None
    sharpest = np.array((readings + 3) / 4)
    return outer, plan(within[:, None], start, stop, sharpest, np.zeros(1), fineness)


def sizes(outer: Rule, inner: Rule | None) -> Ints:
    """(B, 2): the outer and inner node counts of each row."""
    within = np.ones_like(outer.size) if inner is None else inner.size.max(axis=1)
    return np.stack([outer.size, within], axis=1)


def batches(counts: Ints, width: int) -> Iterator[tuple[Ints, int, int]]:
    """Rows with the same `sizes`, few enough that `width` numbers a node stay in the cache."""
    key = counts[:, 0] * 2**28 + counts[:, 1]
    order = np.argsort(key, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(key) else []:
        n_outer, n_inner = map(int, counts[rows[0]])
        step = max(_CACHED_ELEMENTS // (width * abs(n_outer * n_inner)), 1)
        for start in range(0, len(rows), step):
            yield rows[start : start + step], n_outer, n_inner


def _round_up(count: Floats) -> Ints:
    return np.asarray(_LADDER[np.minimum(np.searchsorted(_LADDER, count), len(_LADDER) - 1)])


@lru_cache
def _hermite(size: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_hermitenorm(size)
    return nodes, np.log(weights / weights.sum())
