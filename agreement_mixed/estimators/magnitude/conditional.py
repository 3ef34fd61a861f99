"""The likelihood of a subject's readings given its true value, and its derivatives.

Arrays end in the axes (Q, B, n): trial true values, fits, and subjects. Any of them may be 1.
"""

from typing import NamedTuple

import numpy as np

from agreement_mixed._typing import Floats, Ints


class Readings(NamedTuple):
    """Each observer's readings of each subject, reduced to what the likelihood needs."""

    slots: Floats
    """(J, R, 1, 1, n): how many were taken on each of the subject's occasions."""
    mean: Floats
    """(J, 1, B, n); 0 if there are none."""
    squares: Floats
    """(J, 1, B, n): about that mean."""
    deviations: Floats
    """(J, R, 1, B, n): their sums about that mean, on each occasion."""

    def of(self, rows: Ints) -> "Readings":
        """Those of some fits."""
        return Readings(*(some(array, rows) for array in self))


def some(array: Floats, rows: Ints) -> Floats:
    """Some fits' part of an array, unless all fits share it."""
    return array if array.shape[-2] == 1 else array.take(rows, axis=-2)


class Given(NamedTuple):
    """The model at trial true values: (J, Q, B, n), or (Q, B, n) for what the observers share."""

    true: Floats
    mean: Floats
    slope: Floats
    log_error: Floats
    """The log of the error's variance."""
    interaction: Floats
    """Its variance on the first observer's scale, like that of the `occasion`."""
    occasion: Floats


class Slopes(NamedTuple):
    """The derivative of the log-likelihood in each part of `Given` but the true value."""

    mean: Floats
    slope: Floats
    log_error: Floats
    interaction: Floats
    occasion: Floats
    effects: Floats
    """Not a derivative: (R, Q, B, n), the expected effect of each occasion."""


def conditional(readings: Readings, given: Given) -> tuple[Floats, Slopes]:
    """The log-likelihood (Q, B, n), less its constant, and its derivatives.

    Given the occasions' effects too, the observers are independent. Each derivative is the
    expectation of that simpler case's over those effects, which are normal given the readings.
    """
    slots, b, squares = readings.slots, given.slope, readings.squares
    count, error = slots.sum(axis=1), np.exp(given.log_error)
    own = b**2 * given.interaction
    precision, weight = 1 / error, 1 / (error + count * own)
    gap = readings.mean - given.mean
    gap_squared = gap**2
    terms = (count - 1) * given.log_error - np.log(weight) + squares * precision
    loglike = -(terms + count * weight * gap_squared).sum(axis=0) / 2
    on_slope = on_occasion = np.zeros((1, 1, 1))
    effects = np.zeros((1, 1, 1, 1))
    if (size := slots.shape[1]) > 1:
        pairs = slots[:, :, None] * slots[:, None]
        information = _sum("jrs...,j...->rs...", pairs, -(b**2) * own * precision * weight)
        information[range(size), range(size)] += _sum("jr...,j...->r...", slots, b**2 * precision)
        pull = _sum("jr...,j...->r...", readings.deviations, b * precision)
        pull = pull + _sum("jr...,j...->r...", slots, b * weight * gap)
        inverse, log_det = _invert(given.occasion * information)
        left = _sum("rs...,s...->r...", inverse, pull)
        effects = given.occasion * left
        loglike += ((effects * pull).sum(axis=0) - log_det) / 2
        on_occasion = ((left**2).sum(axis=0) - _sum("rs...,rs...->...", information, inverse)) / 2
        # By observer: the effects' mean, its variance, and their expected squares about it.
        share = 1 / np.maximum(count, 1)
        mean = _sum("jr...,r...->j...", slots, effects) * share
        unsure = _sum("jrs...,rs...->j...", pairs, inverse) * given.occasion * share**2
        second = effects**2 + given.occasion * inverse[range(size), range(size)]
        about = _sum("jr...,r...->j...", slots, second) - count * (mean**2 + unsure)
        product = _sum("jr...,r...->j...", readings.deviations, effects)
        gap = gap - b * mean
        gap_squared = gap**2 + b**2 * unsure
        squares = squares - 2 * b * product + b**2 * about
        on_slope = (product - b * about) * precision + count * weight * (gap * mean - b * unsure)
    informed = count * weight
    on_mean, excess = informed * gap, informed * gap_squared - 1
    on_own = informed * excess
    return loglike, Slopes(
        on_mean,
        on_slope + on_mean * given.true + b * given.interaction * on_own,
        (squares * precision - (count - 1) + error * weight * excess) / 2,
        b**2 / 2 * on_own,
        on_occasion,
        effects,
    )


def _sum(subscripts: str, first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum(subscripts, first, second))


def _invert(matrix: Floats) -> tuple[Floats, Floats]:
    """The inverse and log determinant of I + `matrix` (R, R, ...), which is overwritten.

    LAPACK would take the small matrices one at a time. Sweeping takes them all at once.
    """
    size, log_det = len(matrix), np.zeros(matrix.shape[2:])
    matrix[range(size), range(size)] += 1
    for k in range(size):
        pivot, column = matrix[k, k].copy(), matrix[k].copy()
        log_det += np.log(pivot)
        scaled = column / pivot
        matrix -= column[:, None] * scaled
        matrix[k], matrix[:, k], matrix[k, k] = scaled, scaled, -1 / pivot
    return -matrix, log_det
