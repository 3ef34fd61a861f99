"""What inference needs of an estimator.

An estimator reduces a study to a vector of P parameters, from which the MSD components follow.
Everything is batched over a leading axis B, so that a bootstrap is a few array operations.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agreement_mixed._typing import Floats, Ints, Label

Source = Literal["robust", "parametric", "subject", "delta", "posterior"]
"""Where an interval's uncertainty comes from: the ``ci`` option."""


@dataclass(frozen=True)
class Draws:
    """Refitted parameters (B, P). A row of NaN is a refit that failed."""

    params: Floats
    cov: Floats | None = None
    """(B, P, P): each refit's model-based covariance, when it was asked for."""


class Resampled(ABC):
    """Parameters that can be re-estimated on reweighted or simulated subjects."""

    params: Floats
    """(P,): the point estimate."""
    subjects: tuple[Label, ...]
    """The n subjects to which weights refer."""
    cluster: Ints | None = None
    """(n,): each subject's cluster, where clusters are what is independent."""
    sources: tuple[Source, ...] = ("subject", "delta")
    """The kinds of inference that the estimator supplies. The first is its own choice of bootstrap.

    Inference adds ``"robust"`` to ``"subject"``, as the default if there is ``"parametric"`` too.
    """
    pivotal: bool = False
    """Whether `simulate` draws generalized pivots, of which only percentiles make an interval."""
    chunk_size: int = 1000
    """Resamples to refit at once, chosen to keep working memory near 100 MB."""
    bounded: bool = True
    """Whether estimates stop at a boundary, as variances by likelihood do at zero."""
    smooth: bool = True
    """Whether `params` has a derivative in the weights. A quantile has none."""
    posterior: Floats | None = None
    """(D, P): draws from the posterior, for the source ``"posterior"``."""

    @abstractmethod
    def reweight(self, weights: Floats) -> Draws:
        """Refit with subject i counted ``weights[b, i]`` times, for weights (B, n) ≥ 0."""

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        """(B, R, n): the derivative of ``gradient[b, r] @ params`` in each subject's weight.

        `params` (B, P) is the fit at `weights` (B, n), and `gradient` is (B, R, P). This is
        the sandwich estimator's raw material. The default differentiates `reweight`
        numerically, at n refits a row; override it where there is a formula.
        """
        step, size = 1e-3, weights.shape[1]
        result = np.zeros((*gradient.shape[:2], size))
        for row, base in enumerate(weights):
            present = np.flatnonzero(base)
            for start in range(0, len(present), self.chunk_size):
                chosen = present[start : start + self.chunk_size]
                nudged = np.tile(base, (len(chosen), 1))
                nudged[range(len(chosen)), chosen] += step
                used = gradient[row].any(axis=0)
                slope = (self.reweight(nudged).params - params[row])[:, used] / step
                result[row][:, chosen] = gradient[row][:, used] @ slope.T
        return result

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        """Draw `size` studies from the fitted model and refit each (source ``"parametric"``)."""
        raise NotImplementedError

    def covariance(self) -> Floats | None:
        """(P, P): the model-based covariance of `params`, or None if there is no likelihood.

        It may leave out trailing parameters that are held constant, and so may `Draws.cov`.
        """
        return None

    def truth(self) -> Floats:
        """(P,): the parameters whose components are the true ones in `simulate`'s world."""
        return self.params
