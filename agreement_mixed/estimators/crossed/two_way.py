"""The analysis of variance of a crossed study, and each subject's part in it."""

from dataclasses import dataclass, replace

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import DesignError
from agreement_mixed.estimators.crossed.crossing import Crossing
from agreement_mixed.estimators.crossed.mean_squares import MeanSquares
from agreement_mixed.estimators.crossed.reml import TERMS, CrossedLikelihood
from agreement_mixed.study import Formula

MOST_OBSERVERS = 5_000
"""The likelihood has a dense matrix of this order."""


@dataclass(frozen=True, eq=False)
class TwoWay:
    """A model's mean squares."""

    table: MeanSquares
    parts: Floats
    """(n, terms): their mean over any draw of subjects is that draw's mean squares, to first
    order. That lets subjects be resampled with no refit."""

    def implied(self, variances: Floats, converged: bool) -> "TwoWay":
        """The same at REML's variances, given in the order of `TERMS`."""
        old = self.table
        new = old.implied(variances[np.isin(TERMS, old.terms)], converged)
        # The observers' part is linear in the errors, so it does not grow with its mean square.
        grows = (old.squares > 0) & np.not_equal(old.terms, "observer")
        factor = np.divide(new.squares, old.squares, out=np.ones(len(grows)), where=grows)
        return TwoWay(new, new.squares + factor * (self.parts - old.squares))

    @property
    def variances(self) -> Floats:
        """In the order of `TERMS`; zero for a term that the model lacks."""
        result = np.zeros(len(TERMS))
        result[np.isin(TERMS, self.table.terms)] = self.table.variances
        return result


def require_crossing(cells: Crossing, formula: Formula) -> None:
    """Refuse a design in which observers' biases cannot be told from error."""
    caps.enforce(cells.shape[1], MOST_OBSERVERS, f"observers in {formula.observer!r}")
    if len(cells.count) - sum(cells.shape) + cells.groups.max() + 1 < 1:
        raise DesignError(
            f"The observers in {formula.observer!r} share too few subjects in {formula.subject!r} "
            "to tell their biases from error. Some pair of them must read the same two subjects."
        )


def term_names(formula: Formula) -> dict[str, str]:
    """The user's name for each of `TERMS`."""
    names = formula.term().name, formula.observer, formula.term(formula.observer).name, "residual"
    return dict(zip(TERMS, names, strict=True))


def two_way(cells: Crossing, *, interaction: bool) -> TwoWay:
    """By ANOVA if the design is balanced, and otherwise by REML.

    Anonymous cells give the one-way model or, with the `interaction`, cells within subjects.
    """
    found = anova(cells, interaction=interaction)
    one_way = cells.shape[1] == 1 and not np.ptp(np.bincount(cells.subject, cells.count))
    if cells.balanced or (one_way and not (interaction and np.ptp(cells.count))):
        return found
    if found.table.squares[-1] > 0:
        unit = np.sqrt(np.abs(found.variances).sum())
        few, weights = cells.condensed()
        few = replace(few, mean=(few.mean - few.mean.mean()) / unit, within=few.within / unit**2)
        model = CrossedLikelihood(few, found.table.terms)
        optima, reached = model.maximise(found.variances[None] / unit**2, weights[None])
        return found.implied(optima[0] * unit**2, reached[0])
    if interaction:
        # Identical replicates: the error variance is zero, and each cell is one reading.
        single = two_way(cells.unreplicated(), interaction=False)
        return found.implied(single.variances[[0, 1, 3, 2]], single.table.converged)
    # With no error at all, the effects are known.
    values = cells.mean - cells.mean[0]
    biases = cells.biases(values)
    levels = cells.subject_means(values - biases[cells.observer])
    spreads = [part.var() * len(part) / max(len(part) - 1, 1) for part in (levels, biases)]
    return found.implied(np.array([*spreads, 0, 0]) * (found.variances > 0), True)


def in_clusters(found: TwoWay, cells: Crossing, cluster: Ints) -> tuple[TwoWay, float]:
    """With the subjects' variance allowing for their clusters, and the clusters' part of it.

    The subjects' levels get a one-way analysis of their own. If all subjects have the same
    readings, that is REML for the whole model.
    """
    labels, cluster = np.unique(cluster, return_inverse=True)
    if not 1 < len(labels) < len(cluster):
        return found, 0.0
    levels = cells.subject_means(cells.mean - cells.biases(cells.mean)[cells.observer])
    outer = two_way(Crossing.of(levels, cluster, 0 * cluster)[0], interaction=False)
    if outer.variances[0] <= 0 or found.variances[0] <= 0:
        return found, 0.0
    variances = found.variances
    variances[0] = max(variances[0] + outer.variances.sum() - levels.var(ddof=1), 0)
    converged = found.table.converged and outer.table.converged
    return found.implied(variances, converged), min(outer.variances[0], variances[0])


def anova(cells: Crossing, *, interaction: bool) -> TwoWay:
    """Each main effect fitted last (Henderson's method 3); an interaction by unweighted means."""
    subject, (n_subjects, n_observers) = cells.subject, cells.shape
    if interaction:
        means, size = anova(cells.unreplicated(), interaction=False), 1 / np.mean(1 / cells.count)
        within, df = (np.bincount(subject, part) for part in (cells.within, cells.count - 1))
        expectation = np.ones((len(means.table.terms) + 1,) * 2)
        expectation[:-1, :-1], expectation[-1, :-1] = size * means.table.expectation, 0
        table = MeanSquares.of_sums(
            (*means.table.terms[:-1], *TERMS[2:]),
            np.append(size * means.table.squares * means.table.df, within.sum()),
            np.append(means.table.df, df.sum()),
            expectation,
        )
        return TwoWay(table, np.column_stack([size * means.parts, pooled_parts(within, df)]))

    count, values = cells.count, cells.mean - cells.mean[0]
    biases = cells.biases(values)[cells.observer]
    levels = cells.subject_means(values - biases)[subject]
    errors = values - biases - levels
    levels -= cells.observer_means(levels)[cells.observer]
    biases -= cells.subject_means(biases)[subject]
    readings, loads = np.bincount(subject, count), np.bincount(cells.observer, count)
    residual = np.bincount(subject, count * errors**2 + cells.within)

    total, groups = count.sum(), cells.groups.max() + 1
    df = np.array([n_subjects, n_observers, total - n_subjects - n_observers + 2 * groups]) - groups
    if n_observers == 1:
        shared = [readings @ readings / total, 0]
    else:
        shared = [count**2 @ (1 / loads)[cells.observer], count**2 @ (1 / readings)[subject]]
    used = [0, 1, 2] if n_observers > 1 else [0, 2]
    expectation = np.diag([*(total - np.array(shared)) / np.maximum(df[:2], 1), 1])
    expectation[:, 2] = 1
    table = MeanSquares.of_sums(
        tuple(np.array(["subject", "observer", "residual"])[used].tolist()),
        np.array([count @ levels**2, count @ biases**2, residual.sum()])[used],
        df[used].astype(float),
        expectation[np.ix_(used, used)],
    )
    spreads = cells.subject_means(levels**2)
    moves = [
        table.squares[0] * (spreads / (spreads.mean() or 1) - 1),
        2 * n_subjects * np.bincount(subject, count * biases * errors) / max(df[1], 1),
        pooled_parts(residual, readings - 1) * (total - n_subjects) / df[2],
    ]
    parts = np.column_stack([moves[term] - moves[term].mean() for term in used])
    return TwoWay(table, table.squares + parts * (table.squares > 0))


def pooled_parts(sums: Floats | Ints, df: Floats | Ints) -> Floats:
    """Each subject's part in Σ sums / Σ df."""
    pooled = sums.sum() / df.sum()
    return np.asarray(pooled + (sums - pooled * df) / df.mean())
