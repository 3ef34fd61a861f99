"""Order statistics of the slopes between all pairs of points, in time n log² n and memory n.

Two points change places in the order of y − t x as t passes their slope. So the slopes between
two values of t are the inversions between two orders, which a merge sort counts, lists or samples.
A sample narrows the range around a wanted rank until its slopes are few enough to list. The
sample decides how long that takes, and has no effect on the answer.
"""

from collections.abc import Iterator

import numpy as np

from agreement_mixed._typing import Floats, Ints

ROUNDING = 1e-13
"""Numbers that differ by less than this share of their terms are tied."""
_ALL_AT_ONCE = 500_000
_LISTED_PER_POINT = 5


def tied(values: Floats, size: Floats) -> tuple[Floats, Ints]:
    """The values with rounding error, as in 1.1 − 0.8 against 0.3, taken out; and their ranks."""
    order = np.argsort(values)
    new = np.append(True, np.diff(values[order]) > ROUNDING * (size[order][1:] + size[order][:-1]))
    rank = np.empty(len(values), np.int64)
    rank[order] = np.cumsum(new) - 1
    return values[order][new][rank], rank


class Slopes:
    """The slopes between points that differ in x. Both coordinates are rounded as `size` is."""

    def __init__(self, x: Floats, y: Floats, size: Floats) -> None:
        (self.x, self._x_rank), (self.y, y_rank) = tied(x, size), tied(y, size)
        self._size = size
        self._place = np.unique(self._x_rank * len(x) + y_rank, return_inverse=True)[1]
        self._first = np.argsort(self._place, kind="stable")
        self._last = self._first[np.argsort(-self._x_rank[self._first], kind="stable")]
        self.count = len(x) * (len(x) - 1) // 2 - _tied_pairs(self._x_rank)
        self.level = _tied_pairs(y_rank) - _tied_pairs(self._place)
        """How many of the slopes are zero."""

    def scores(self, t: float) -> Floats:
        """(n,): how many more of each point's slopes are above t than below."""
        scores = len(self.x) - np.bincount(self._x_rank)[self._x_rank]
        for past in (False, True):
            scores -= _crossings(self._first, self._order(t, past))
        return scores.astype(float)

    def select(self, ranks: Ints) -> Floats:
        """The slopes at these places in rising order, counted from 0."""
        if len(self.x) ** 2 <= 2 * _ALL_AT_ONCE:
            across, up = (values[:, None] - values for values in (self.x, self.y))
            return np.sort(up[across > 0] / across[across > 0])[ranks]
        return self._select(ranks, (-np.inf, 0), (np.inf, self.count), np.random.default_rng(0))

    def _select(
        self, ranks: Ints, low: tuple[float, int], high: tuple[float, int], rng: np.random.Generator
    ) -> Floats:
        """Within open bounds, each with the number of slopes on the lower side of the range."""
        inside, places = high[1] - low[1], ranks - low[1]
        share = min(1.0, _LISTED_PER_POINT * len(self.x) / inside)
        sample = self._between(low[0], high[0], share, rng)
        if share == 1 or not len(sample):
            return sample.take(places, mode="clip") if len(sample) else np.full(len(ranks), low[0])
        # Ranks that are close share their cuts, which lie three standard errors to either side.
        step = 1.5 * np.sqrt(len(sample))
        centres = places / inside * len(sample)
        found = sample.take(centres.astype(int), mode="clip")
        centres = np.round(centres / step * 4) * step / 4
        cuts = sample.take(np.append(centres - step, centres + step).astype(int), mode="clip")
        cuts = np.unique(cuts[(cuts > low[0]) & (cuts < high[0])])
        if not len(cuts):  # Only rounding error parts these slopes from a bound.
            return found
        for cut in (*cuts.tolist(), None):
            end, past = (high, high) if cut is None else self._around(cut)
            if (before := (ranks >= low[1]) & (ranks < end[1])).any():
                found[before] = self._select(ranks[before], low, end, rng)
            found[(ranks >= end[1]) & (ranks < past[1])] = end[0]
            low = past
        return found

    def _around(self, t: float) -> tuple[tuple[float, int], tuple[float, int]]:
        """t with the number of slopes below it, and with the number not above it."""
        rank = self._rank(t)
        order = self._first[np.argsort(rank[self._first], kind="stable")]
        below = int(_crossings(self._first, order).sum()) // 2
        return (t, below), (t, below + _tied_pairs(rank) - _tied_pairs(self._place))

    def _rank(self, t: float) -> Ints:
        return tied(self.y - t * self.x, (1 + abs(t)) * self._size)[1]

    def _order(self, t: float, past: bool) -> Ints:
        """The points by y − t x, just before t or just past it."""
        if np.isinf(t):
            return self._last if t > 0 else self._first
        order = self._last if past else self._first
        return order[np.argsort(self._rank(t)[order], kind="stable")]

    def _between(self, low: float, high: float, share: float, rng: np.random.Generator) -> Floats:
        """A sorted sample of the slopes strictly between two values; with a share of 1, all."""
        slopes = []
        for left, right, start, counts in _merges(self._order(low, True), self._order(high, False)):
            ends = np.cumsum(counts)
            picks = np.arange(rng.random() * (share < 1) / share, ends[-1], 1 / share).astype(int)
            owner = np.searchsorted(ends, picks, side="right").clip(max=len(ends) - 1)
            i, j = right[owner], left.take((start + counts - ends)[owner] + picks, mode="clip")
            i, j = i[self.x[i] != self.x[j]], j[self.x[i] != self.x[j]]
            slopes.append((self.y[i] - self.y[j]) / (self.x[i] - self.x[j]))
        return np.sort(np.concatenate(slopes))


def _tied_pairs(rank: Ints) -> int:
    counts = np.bincount(rank)
    return int(counts @ (counts - 1)) // 2


def _places(order: Ints) -> Ints:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def _crossings(before: Ints, after: Ints) -> Ints:
    """(n,): with how many others each point changes places between two orders."""
    crossings = _places(after) - _places(before)
    for _, right, _, counts in _merges(before, after):
        crossings[right] += 2 * counts
    return np.asarray(crossings)


def _merges(before: Ints, after: Ints) -> Iterator[tuple[Ints, Ints, Ints, Ints]]:
    """Each pass of a merge sort from one order to another.

    It gives the points of the left runs and of the right runs, and for each of the latter the start
    and length of the stretch of the former that it overtakes.
    """
    n = len(before)
    rank, position = _places(after)[before], np.arange(n)
    for level in range((n - 1).bit_length()):
        block, right = position >> (level + 1), (position >> level) & 1 == 1
        keys = block * n + rank
        start = np.searchsorted(keys[~right], keys[right])
        yield after[rank[~right]], after[rank[right]], start, ((block[right] + 1) << level) - start
        rank = np.sort(keys, kind="stable") - block * n
