"""Where to put the nodes of an integral against a normal density, for any variance.

Gauss-Hermite nodes suit an integrand that is nearly normal: the density itself, if it is narrow
beside the likelihood, or the peak of a count's posterior. A wide density meets a logistic
likelihood that is nearly a step, which no polynomial follows. There the trapezoid rule is used:
its error falls exponentially with the spacing. The nodes are evenly spaced across the zone where
some probability is changing and spread out as a sinh beyond it, so their number grows only with
the logarithm of the SD. They depend on the parameters alone, so a study's subjects share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from agreement_mixed._typing import Bools, Floats, Ints

_LADDER = np.array([5, 6, *np.outer(2 ** np.arange(1, 23), [4, 5, 6]).ravel()])
"""Node counts. Few distinct ones occur in a batch, so its rows can be integrated together."""
_MOST_HERMITE = 16
_REACH = 6.0
_CACHED_ELEMENTS = 200_000


@dataclass(frozen=True)
class Rule:
    """How to place nodes for a batch of normal densities. The arrays share one shape."""

    sd: Floats
    centre: Floats
    """The middle of the zone in which the integrand changes."""
    stretch: Floats
    """The distance from `centre` at which the nodes start to spread out."""
    size: Ints
    """Nodes needed. Negative for Gauss-Hermite nodes."""
    reach: Floats
    """How far the nodes go on each side of the mean."""
    lean: Floats | None = None
    """If given, the integrand is a peak of SD `stretch`, at `centre` + `lean` × the mean."""

    def place(self, at: Any, size: int, mean: Any = 0.0) -> tuple[Floats, Floats, Floats]:
        """Nodes, z-scores and log weights (..., size, Q) at an index, for means (..., 1, Q)."""
        sd, centre, stretch = (x[at][..., None, None] for x in (self.sd, self.centre, self.stretch))
        if size < 0:
            x, log_weight = _hermite(-size)
            if self.lean is None:
                return mean + sd * x, x, log_weight
            nodes = (centre + self.lean[at][..., None, None] * mean) + stretch * x
            z = (nodes - mean) / sd
            return nodes, z, (log_weight + x * x / 2 + np.log(stretch / sd)) - z * z / 2
        reach = self.reach[at][..., None, None]
        low = np.arcsinh((mean - reach - centre) / stretch)
        high = np.arcsinh((mean + reach - centre) / stretch)
        grow = np.exp(low + (high - low) * ((np.arange(size)[:, None] + 0.5) / size))
        shrink = 1 / grow
        nodes = centre + stretch / 2 * (grow - shrink)
        z = (nodes - mean) / sd
        log_weight = np.log(grow + shrink) - z * z / 2
        return nodes, z, log_weight - np.log(np.exp(log_weight).sum(axis=-2, keepdims=True))


def plan(
    variance: Floats, zone: list[Floats], curvature: Any, margin: Any, shift: Any, fineness: float
) -> Rule:
    """The rule for N(0, variance) and an integrand that changes in a `zone`, widened by `margin`.

    `curvature` bounds the second derivative of the integrand's logarithm. Trapezoid nodes also
    serve means up to ±`shift`. At a `fineness` of 1 the relative error is about 1e-7; doubling it
    at least squares that.
    """
    variance, low, high = np.broadcast_arrays(variance, *zone)
    sd, ratio = np.sqrt(variance), np.maximum(variance * curvature, 1e-12)
    reach, spacing = _reach(sd, fineness) + shift, _spacing(sd, ratio)
    hermite = _round_up(fineness * (1 + 10 / np.log1p(2 / ratio)) + (fineness < 2))
    stretch = np.maximum(high - low + 7 + margin + shift, 8 * spacing)
    trapezoid = 2 * stretch / spacing * np.arcsinh(reach / stretch)
    trapezoid = _round_up(np.maximum(fineness * trapezoid, 20 * min(fineness, 1)))
    size = np.where(hermite <= _MOST_HERMITE * max(fineness, 1), -hermite, trapezoid)
    return Rule(sd, (low + high) / 2, stretch, size, reach)


def nested(
    logits: Floats,
    variances: Floats,
    trials: tuple[float, float],
    blocks: int,
    fineness: float,
    shift: Any = 0.0,
) -> tuple[Rule, Rule | None]:
    """Rules for the subject effect and, with two `variances` (B, 2), for the effects within it.

    `logits` (B, G, C) are those of each kind of block. There are at most `trials` in a block and
    in a subject, which has at most so many `blocks`. The subject effect's mean is within ±`shift`.
    """
    within = variances[:, 1] if variances.shape[1] > 1 else np.zeros(len(variances))
    # A probability that changes only far out in the tail of the random effects needs no nodes.
    far = (8 * np.sqrt(max(fineness, 1) * variances.sum(axis=1)) + shift)[:, None]
    zone = [np.clip(-end, -far, far) for end in (logits.max(axis=2), logits.min(axis=2))]
    # The logistic's complex poles cost as much resolution as three more trials would.
    curvature = blocks / (within + 4 * blocks / trials[1]) + 1 / (within + 4 / 3)
    whole, shift = [zone[0].min(axis=1), zone[1].max(axis=1)], shift * near(shift, variances)
    outer = plan(variances[:, 0], whole, curvature, 3 * np.sqrt(within), shift, fineness)
    if variances.shape[1] == 1:
        return outer, None
    return outer, plan(within[:, None], zone, (trials[0] + 3) / 4, 0, 0, fineness)


def near(shift: Floats, variances: Floats) -> Bools:
    """Whether subject effects with means up to ±`shift` are close enough to share their nodes."""
    return np.asarray(shift <= 2 * _REACH * np.sqrt(variances[:, 0]))


def peaked(sd: Floats, centre: Floats, spread: Floats, lean: Floats, fineness: float) -> Rule:
    """Adaptive Gauss-Hermite nodes. On the log scale, a wider peak is also a more skewed one."""
    size = _round_up(np.minimum(fineness * (2.5 + 8 * spread + 6 * spread**2), 320))
    return Rule(np.broadcast_to(sd, spread.shape), centre, spread, -size, spread, lean)


def grid(variances: Floats, trials: float, fineness: float, shift: Floats) -> tuple[Floats, Ints]:
    """The reach and the size of an even grid for the sum of both effects, as `nested` has them."""
    reach = _reach(np.sqrt(variances.sum(axis=1) + 1e-6), fineness) + shift
    # The density's derivatives in its variance vary faster than it does.
    ratio = variances[:, 1] * (trials + 3) / 4 + 1
    spacing = _spacing(np.sqrt(variances[:, 1]), ratio)
    return reach, (2 * fineness * reach / spacing + 2).astype(np.intp)


def sizes(outer: Rule, inner: Rule | None) -> Ints:
    """(B, 3): each row's outer and inner node counts, and room for a grid's."""
    result = np.zeros((len(outer.size), 3), np.intp)
    result[:, 0], result[:, 1] = outer.size, 1
    if inner is not None:
        result[:, 1] = np.abs(inner.size).max(axis=1) * np.sign(inner.size[:, 0])
    return result


def batches(counts: Ints, elements: Floats | Ints) -> Iterator[tuple[Ints, list[int]]]:
    """Rows with the same `sizes`, few enough that their `elements` stay in the cache.

    Grids within a factor of two go together, at the size of the largest.
    """
    key = (counts[:, 0] * 2**28 + counts[:, 1]) * 64 + np.frexp(counts[:, 2])[1]
    order = np.argsort(key, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(key) else []:
        step = int(_CACHED_ELEMENTS / elements[rows].mean()) + 1
        for start in range(0, len(rows), step):
            yield (
                rows[start : start + step],
                counts[rows[start : start + step]].max(axis=0).tolist(),
            )


def _reach(sd: Floats, fineness: float) -> Floats:
    return np.asarray(_REACH * np.sqrt(max(fineness, 0.8)) * sd)


def _spacing(sd: Floats, ratio: Floats) -> Floats:
    """Of trapezoid nodes, when the integrand's curvature is `ratio` times the density's."""
    return np.asarray(1.2 * np.maximum(sd, 1e-6) / np.sqrt(1 + ratio))


def _round_up(count: Floats) -> Ints:
    return np.asarray(_LADDER[np.minimum(np.searchsorted(_LADDER, count), len(_LADDER) - 1)])


@lru_cache
def _hermite(size: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_hermitenorm(size)
    return nodes[:, None], np.log(weights / weights.sum())[:, None]
