"""An ICC as a share of variance, with its textbook intervals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from agreement_mixed._typing import Floats
from agreement_mixed.classical.robust import OfMeans, SubjectMeans
from agreement_mixed.estimators.crossed.mean_squares import MeanSquares, satterthwaite


@dataclass(frozen=True, eq=False)
class Share:
    """The variance of the `signal` over that of signal and `noise`. Each weighs some terms."""

    table: MeanSquares
    means: SubjectMeans
    """The subjects' parts in the mean squares."""
    signal: Mapping[str, float]
    noise: Mapping[str, float]
    of_clusters: float = 0.0
    """The part of the subjects' variance that their clusters account for."""

    def weights(self) -> Floats:
        """(2, terms): of the variances, in the signal and in the noise."""
        sides = self.signal, self.noise
        return np.array([[side.get(term, 0.0) for term in self.table.terms] for side in sides])

    def at(self, squares: Floats, k: float = 1) -> Floats:
        """The ICC of a mean of k readings, for (..., terms) mean squares."""
        signal, noise = (squares @ self.table.combination(side) for side in self.weights())
        total = signal + noise / k
        with np.errstate(divide="ignore", invalid="ignore"):
            # A negative total would turn the worst reliability into one above 1.
            return np.asarray(signal / np.where(total.real > 0, total, 0))

    def estimate(self, k: float = 1) -> float:
        """The point estimate; NaN if neither signal nor noise varies."""
        if self.table.method == "ANOVA":
            return float(self.at(self.table.squares, k))
        signal, noise = self.weights() @ self.table.variances
        return float(signal / (signal + noise / k)) if signal + noise > 0 else np.nan

    def f_interval(self, level: float, k: float = 1) -> Floats:
        """Limits from an F ratio, with Satterthwaite's degrees of freedom where it is a mixture.

        This gives the exact limits of the one-way and consistency forms, and McGraw and Wong's
        for absolute agreement.
        """
        table, leading = self.table, self.weights()[0] > 0
        signal, noise = map(table.combination, self.weights())
        # With a negative estimate the mixture would have negative weights.
        single = max(self.estimate(), 0.0)
        top = satterthwaite((signal * table.squares)[leading], table.df[leading])
        mixture = (single * noise - (1 - single) * signal) * table.squares
        bottom = satterthwaite(mixture[~leading], table.df[~leading])
        ratios = special.fdtri(top, bottom, [(1 + level) / 2, (1 - level) / 2])
        return self.at(table.squares / np.where(leading, ratios[:, None], 1), k)

    def generalized_interval(self, level: float, k: float = 1) -> Floats:
        """Quantiles of the ICC when each mean square is replaced by its pivot."""
        tails = [(1 - level) / 2, (1 + level) / 2]
        return np.quantile(self.at(self.table.pivots(), k), tails, method="inverted_cdf")


class Correlation(OfMeans):
    """A share, for a mean of k readings, as the subjects are resampled."""

    def __init__(self, share: Share, k: float = 1) -> None:
        super().__init__(share.means)
        self._share, self._k = share, k

    def values(self, params: Floats) -> Floats:
        return self._share.at(params, self._k)[:, None]


def of_mean(single: Floats, k: float) -> Floats:
    """The ICC of a mean of k readings from that of one (Spearman and Brown)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(k * single / np.maximum(1 + (k - 1) * single, 0))
