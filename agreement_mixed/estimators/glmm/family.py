"""What the engine needs to know of a kind of reading.

Readings that share a design row and their random effects form a *cell*, which the likelihood sees
only through a total and a number of trials: at the predictor t, its logarithm is
``total * t - cost(t)``, plus a term for each reading that is free of t. A family may have
parameters of its own, the *extras*, none of which is negative.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.components import Components


class Kernel(NamedTuple):
    """A cell's cost, and its first two derivatives in the predictor."""

    cost: Floats
    expected: Floats
    variance: Floats
    dispersion: tuple[Floats, Floats, Floats] | None = None
    """The log-likelihood's derivatives in a dispersion: first, mixed with t, and second."""


class Family(ABC):
    """A distribution of readings, given their linear predictor."""

    title: str
    """As in "logit mixed model"."""
    noise: float
    """Roughly the variance of a reading about its predictor. It sets the scale of the variances."""
    bounded: bool
    """Whether the readings have a highest value.

    If so, a subject's likelihood may be nearly a step, and the predictors grow with the random
    effects' SDs. If not, it is a peak, which may be narrow and lie anywhere.
    """
    extremes: tuple[tuple[float, str], ...]
    """The readings that take an infinite predictor, and what an observer with only those did."""
    n_extras: int = 0
    dispersions: tuple[str, ...] = ()
    """The names of the extras, if they are variances of a kind."""
    floor: float = 1e-6
    """Below this value of an extra, derivatives are extrapolated."""

    def shifts(self) -> Floats:
        """(T, extras): a design row has T cells, whose predictors the extras shift by this."""
        return np.zeros((1, self.n_extras))

    @abstractmethod
    def tally(self, y: Ints, cell: Ints, n_cells: int) -> tuple[Ints, Ints]:
        """The totals and the trials (n_cells, T) of flat readings."""

    @abstractmethod
    def kernel(self, t: Floats, totals: Floats, trials: Floats, extras: Floats) -> Kernel:
        """At the predictors `t`. All but the last axis of `extras` broadcast like the rest."""

    @abstractmethod
    def constant(self, y: Ints, extras: Floats) -> tuple[Floats, Floats, Floats]:
        """The term free of t for readings (B, V), and its two derivatives (B, V, extras)."""

    @abstractmethod
    def start(self, y: Ints, row: Ints, subject: Ints) -> tuple[Floats, Floats]:
        """Guesses at each design row's predictor, and at the extras and both variances."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats, extras: Floats, cell: Ints) -> Ints:
        """(S, N): readings in the given cells, whose predictors are `eta` (S, cells)."""

    @abstractmethod
    def mean(self, eta: Floats, extras: Floats) -> Floats:
        """The expected readings at these predictors."""

    @abstractmethod
    def components(self, eta: Floats, extras: Floats, variances: Floats) -> Components:
        """The components (B, U) at predictors (B, U, J), integrated over the random effects."""

    def reported(self, names: list[str]) -> tuple[list[str], Floats]:
        """The fixed effects that a user sees; a matrix that gives them, then any dispersions.

        It acts on the coefficients of the design's columns `names`, followed by the extras.
        """
        return names, np.eye(len(names) + self.n_extras)


def assemble(mean: Floats, within: Floats, between: Floats, cov: Floats) -> Components:
    """Components from `mean` and `within` (..., J) and the others (..., J, J); `pooled` is 0."""
    result = Components.full(mean.shape[:-1], mean.shape[-1], 0.0)
    result.mean[:], result.within[:], result.between[:], result.cov[:] = mean, within, between, cov
    result.spread[:] = np.maximum(between - (mean[..., None] - mean[..., None, :]) ** 2, 0)
    return result
