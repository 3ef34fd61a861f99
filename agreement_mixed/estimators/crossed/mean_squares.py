"""A random-effects model as independent mean squares, and intervals for its variances."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from scipy import special, stats

from agreement_mixed._typing import Floats


@dataclass(frozen=True, eq=False)
class MeanSquares:
    """One mean square a term, with ``E squares = expectation @ variances``.

    On a balanced design they are the ANOVA's. On any other they are the values that the REML
    variances imply, with the ANOVA's degrees of freedom.
    """

    terms: tuple[str, ...]
    squares: Floats
    df: Floats
    expectation: Floats
    variances: Floats
    method: Literal["ANOVA", "REML"] = "ANOVA"
    converged: bool = True

    @classmethod
    def of_sums(cls, terms: tuple[str, ...], sums: Floats, df: Floats, expectation: Floats) -> Self:
        """From sums of squares. One that is only rounding error becomes zero."""
        squares = np.where(sums > 1e-26 * sums.sum(), sums, 0.0) / df
        return cls(terms, squares, df, expectation, np.linalg.solve(expectation, squares))

    def implied(self, variances: Floats, converged: bool) -> Self:
        """The table of the same design at REML's variances."""
        squares = self.expectation @ variances
        return replace(
            self, squares=squares, variances=variances, method="REML", converged=bool(converged)
        )

    def combination(self, weights: Floats) -> Floats:
        """The multiples of the mean squares that estimate a weighted sum of the variances."""
        return np.linalg.solve(self.expectation.T, weights)

    def pivots(self) -> Floats:
        """(D, terms): MS × df / χ² on a fixed Sobol net, so that no seed is needed."""
        nets = [_pivots(float(df), place) for place, df in enumerate(self.df)]
        return np.asarray(np.column_stack(nets) * self.squares)

    def recovered(self, weights: Floats, level: float) -> Floats:
        """A weighted sum of the variances, then Graybill and Wang's limits for it."""
        parts = self.combination(weights) * self.squares
        tails = np.array([[1 - level], [1 + level]]) / 2
        moves = parts * (self.df / special.chdtri(self.df, tails) - 1)
        down, up = np.hypot.reduce(np.sort(moves, axis=0), axis=1)
        return np.asarray(np.maximum(parts.sum() + np.array([0, -abs(down), abs(up)]), 0))


def satterthwaite(parts: Floats, df: Floats) -> float:
    """The degrees of freedom of a sum of multiples of mean squares."""
    if not parts.sum() > 0:
        return float(df.sum())
    return float(1 / ((parts / parts.sum()) ** 2 / df).sum())


@lru_cache(maxsize=32)
def _pivots(df: float, place: int) -> Floats:
    size = 2**15
    net = stats.qmc.Sobol(place + 1, scramble=False).random(size)[:, place] + 0.5 / size
    return np.asarray(df / special.chdtri(df, net))
