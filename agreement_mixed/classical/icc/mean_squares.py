"""Random-effects models as independent mean squares, and intervals for their variance shares."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.classical.icc.crossed_reml import fit_crossed

Model = Literal["one-way", "additive", "interaction"]

_TERMS = {
    "one-way": ("subject", "residual"),
    "additive": ("subject", "observer", "residual"),
    "interaction": ("subject", "observer", "interaction", "residual"),
}


@dataclass(frozen=True)
class MeanSquares:
    """One mean square per term, with ``E squares = expectation @ variances``.

    On a balanced design they are the ANOVA's. On any other they are the values that the REML
    variances imply, with the degrees of freedom of the ANOVA that fits each term last.
    """

    terms: tuple[str, ...]
    squares: Floats
    df: Floats
    expectation: Floats
    variances: Floats
    method: Literal["ANOVA", "REML"]
    converged: bool = True

    def combination(self, *terms: str) -> Floats:
        """The multiples of the mean squares that estimate the sum of these terms' variances."""
        return np.linalg.solve(self.expectation.T, np.isin(self.terms, terms).astype(float))


def layout(counts: Ints, model: Model) -> tuple[Floats, Floats]:
    """Degrees of freedom and expected mean squares, from the (n, J) counts of readings."""
    n_subjects, n_observers = counts.shape
    total = counts.sum()
    if model == "one-way":
        size = (total - (counts.sum(axis=1) ** 2).sum() / total) / (n_subjects - 1)
        df = np.array([n_subjects - 1, total - n_subjects], float)
        return df, np.array([[size, 1], [0, 1]])
    seen = counts > 0
    if model == "interaction":
        df, of_means = layout(seen.astype(int), "additive")
        expectation = np.ones((4, 4))
        expectation[:3, :3] = of_means / np.mean(1 / counts[seen])
        expectation[3, :3] = 0
        return np.append(df, total - seen.sum()), expectation
    links = seen.astype(float)
    groups = connected_components(links.T @ links > 0, directed=False)[0]
    df = np.array([n_subjects, n_observers, total - n_subjects - n_observers + 2 * groups]) - groups
    subject, observer = (
        (total - ((counts**2).sum(axis=axis) / counts.sum(axis=axis)).sum()) / df[axis]
        for axis in (0, 1)
    )
    return df.astype(float), np.array([[subject, 0, 1], [0, observer, 1], [0, 0, 1]])


def mean_squares(means: Floats, counts: Ints, within: float, model: Model) -> MeanSquares:
    """Fit a model to (n, J) cell means, given the sum of squares inside the cells."""
    df, expectation = layout(counts, model)
    if counts.min() == counts.max():
        subject, observer, interaction = _sums_of_squares(means) * counts.max()
        sums = {
            "one-way": [subject, observer + interaction + within],
            "additive": [subject, observer, interaction + within],
            "interaction": [subject, observer, interaction, within],
        }[model]
        squares = np.array(sums) / df
        variances = np.linalg.solve(expectation, squares)
        return MeanSquares(_TERMS[model], squares, df, expectation, variances, "ANOVA")
    if model == "interaction" and within == 0:
        # Identical replicates: the error variance is zero, and each cell is one reading.
        cells = mean_squares(means, (counts > 0).astype(int), 0.0, "additive")
        variances, converged = np.append(cells.variances, 0.0), cells.converged
    else:
        fit = fit_crossed(means, counts, within, np.diagonal(expectation)[:-1], df[:-1])
        variances, converged = fit.variances, fit.converged
    squares = expectation @ variances
    return MeanSquares(_TERMS[model], squares, df, expectation, variances, "REML", converged)


def _sums_of_squares(means: Floats) -> Floats:
    """Of rows, columns and the rest. What is only rounding error becomes zero."""
    shifted = means - means[0, 0]
    centred = shifted - shifted.mean()
    rows, columns = centred.mean(axis=1, keepdims=True), centred.mean(axis=0, keepdims=True)
    parts = np.array([np.mean(part**2) for part in (rows, columns, centred - rows - columns)])
    return np.where(parts > 1e-26 * parts.sum(), parts, 0.0) * means.size


@dataclass(frozen=True)
class Share:
    """An ICC: the variance of the `signal` terms over that of signal and `noise` together."""

    table: MeanSquares
    signal: tuple[str, ...]
    noise: tuple[str, ...]

    def at(self, squares: Floats, k: float = 1) -> Floats:
        """The ICC of a mean of k readings, for (..., terms) mean squares."""
        signal = squares @ self.table.combination(*self.signal)
        total = signal + squares @ self.table.combination(*self.noise) / k
        with np.errstate(divide="ignore", invalid="ignore"):
            # A negative total would turn the worst reliability into one above 1.
            return np.asarray(signal / np.maximum(total, 0))

    def estimate(self, k: float = 1) -> float:
        """The point estimate; NaN if neither signal nor noise varies."""
        table = self.table
        if table.method == "ANOVA":
            return float(self.at(table.squares, k))
        signal, noise = (
            table.variances[np.isin(table.terms, terms)].sum()
            for terms in (self.signal, self.noise)
        )
        varies = signal + noise > 1e-15 * table.variances.sum()
        return float(signal / (signal + noise / k)) if varies else np.nan

    def f_interval(self, level: float, k: float = 1) -> Floats:
        """Limits from an F ratio, with Satterthwaite's degrees of freedom where it is a mixture.

        This gives the exact limits of the one-way and consistency forms, and McGraw and Wong's
        for absolute agreement.
        """
        table = self.table
        signal, noise = table.combination(*self.signal), table.combination(*self.noise)
        leading = np.isin(table.terms, self.signal)
        # With a negative estimate the mixture would have negative weights.
        single = max(self.estimate(), 0.0)
        top = _satterthwaite(signal * table.squares, table.df, leading)
        mixture = single * noise - (1 - single) * signal
        bottom = _satterthwaite(mixture * table.squares, table.df, ~leading)
        ratios = special.fdtri(top, bottom, [(1 + level) / 2, (1 - level) / 2])
        return self.at(table.squares / np.where(leading, ratios[:, None], 1), k)

    def generalized_interval(self, level: float, k: float = 1) -> Floats:
        """Quantiles of the ICC when each mean square is replaced by its pivot, MS × df / χ²."""
        table = self.table
        pivots = np.column_stack([_pivots(df, place) for place, df in enumerate(table.df)])
        tails = [(1 - level) / 2, (1 + level) / 2]
        return np.quantile(self.at(pivots * table.squares, k), tails, method="inverted_cdf")


def _satterthwaite(parts: Floats, df: Floats, used: np.ndarray) -> float:
    parts, df = parts[used], df[used]
    if not parts.sum() > 0:
        return float(df.sum())
    return float(1 / ((parts / parts.sum()) ** 2 / df).sum())


@lru_cache(maxsize=32)
def _pivots(df: float, place: int) -> Floats:
    """df / χ² along one axis of a fixed Sobol net, so that no seed is needed."""
    size = 2**15
    net = stats.qmc.Sobol(4, scramble=False).random(size)[:, place] + 0.5 / size
    return np.asarray(df / special.chdtri(df, net))
