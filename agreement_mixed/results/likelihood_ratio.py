"""The likelihood-ratio test of two nested fits, allowing for variances tested at zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from scipy.special import chdtrc

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import ConvergenceWarning, DataError, DesignError, OptionError, warn
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nesting import log_volume, outside_span, same_groups
from agreement_mixed.notes import Note
from agreement_mixed.results import chi_bar
from agreement_mixed.storage import Stored
from agreement_mixed.study import FixedDesign, RandomTerm, Study
from agreement_mixed.study.columns import determines

_Matches = dict[RandomTerm, RandomTerm]
_SHORTFALL = 0.01
"""A statistic further below zero than this is no rounding error."""
_ROUNDING = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatioTest(Stored, Displayed):
    """Twice the gain in log-likelihood. It unpacks as statsmodels' ``statistic, pvalue, df``."""

    statistic: float
    df: int
    """How many more parameters the full model has."""
    pvalue: float
    weights: pd.Series
    """The null distribution: the weight of χ² on each number of degrees of freedom."""
    models: pd.DataFrame
    notes: tuple[Note, ...] = ()

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def tidy(self) -> pd.DataFrame:
        """One row, with the columns ``statistic``, ``df`` and ``pvalue``."""
        return pd.DataFrame({"statistic": [self.statistic], "df": self.df, "pvalue": self.pvalue})

    def sections(self) -> list[Section]:
        """The two models, then the test."""
        mixture = " + ".join(
            f"{weight:.3g} χ²({df})".removeprefix("1 ") for df, weight in self.weights.items()
        )
        text = (f"Null distribution: {mixture}.", *(f"Note: {note}" for note in self.notes))
        return [Section("Likelihood-ratio test", self.models), Section("", self.tidy(), text)]


class _Model:
    """A fit that maximised a likelihood, with the layout of its variances."""

    def __init__(self, fit: Fit) -> None:
        table, formula = fit.table(), fit.formula
        if fit.likelihood is None or table is None or formula is None:
            raise OptionError(
                f"One fit ({fit.title}) has no likelihood that can be compared. Use a plain model "
                "with method='reml' or 'ml', or t_test."
            )
        if not np.isfinite(table.llf):
            raise DesignError(
                f"The log-likelihood of '{formula}' is infinite, because a residual variance is 0."
            )
        self.fit, self.study, self.table, self.formula = fit, fit.study, table, formula
        observers = [RandomTerm(formula.observer)] * formula.random_observers
        self.terms = [*formula.outer, *formula.random, *observers]
        self.free = any(term.by for term in self.terms)
        self.plain = {t: table.variances.index.get_loc(t.name) for t in self.terms if not t.by}
        self.entries = np.triu_indices(len(self.study.observers) * self.free)
        self.matrix = len(self.plain) + np.arange(len(self.entries[0]))
        """The positions of the unstructured matrix's upper triangle."""
        groups = fit.residual_groups()
        self.residuals = (
            None if groups is None else groups + len(table.variances) - groups.max() - 1
        )
        """(N,): the position of each reading's residual variance."""

    def __str__(self) -> str:
        common = self.residuals is not None and not np.ptp(self.residuals)
        return f"{self.formula}{', common residual' * common}"


def likelihood_ratio(larger: Fit, smaller: Fit) -> LikelihoodRatioTest:
    """Check that `smaller` is a special case of `larger` on the same readings, and test it."""
    full, restricted = _Model(larger), _Model(smaller)
    if larger.likelihood != smaller.likelihood:
        raise OptionError(
            f"One fit is {larger.likelihood} and the other {smaller.likelihood}, so their "
            "likelihoods cannot be compared. Give both the same family and method."
        )
    order = _align(full.study, restricted.study)
    recoding = _compare_fixed(full, restricted, order)
    kept = _match_random(full, restricted, order)
    tables = [restricted.table, full.table]
    sizes = [len(table.fixed) + len(table.variances) for table in tables]
    df = sizes[1] - sizes[0]
    if df < 1:
        raise DesignError("The two fits are the same model, so there is nothing to test.")

    notes: list[Note] = []
    statistic = 2 * (tables[1].llf - tables[0].llf + recoding)
    statistic = _screen(statistic, larger.converged and smaller.converged, notes)
    shares = _boundary_weights(full, restricted, kept, order, notes)
    degrees = pd.RangeIndex(df + 1 - len(shares), df + 1, name="df")
    weights = pd.Series(shares, degrees, name="weight")[shares > 0]
    pvalue = sum(w * chdtrc(k, statistic) for k, w in weights.items() if k) if statistic else 1.0
    unknown = np.isnan(tables[0].cov.diagonal()[len(tables[0].fixed) :])
    if unknown.any():
        text = (
            f"The restricted fit itself has {listing(tables[0].variances.index[unknown])} on the "
            "boundary, which the null distribution does not allow for. The p-value is approximate."
        )
        notes.append(Note("approximate_pvalue", text))
    models = pd.DataFrame(
        {
            "model": ["restricted", "full"],
            "parameters": sizes,
            "log-likelihood": [tables[0].llf - recoding, tables[1].llf],
            "formula": [str(restricted), str(full)],
        }
    )
    return LikelihoodRatioTest(statistic, df, float(pvalue), weights, models, tuple(notes))


def _screen(statistic: float, converged: bool, notes: list[Note]) -> float:
    """The statistic without its rounding error, or NaN if the full fit cannot be the maximum."""
    if statistic < -_SHORTFALL:
        message = (
            f"The restricted model fits better, by {-statistic / 2:.3g} log-likelihood units, so "
            "the full fit is not at the highest peak of its likelihood and there is no test. Two "
            "peaks suggest that neither model suits the readings: see check()."
        )
        notes.append(warn(Note("second_peak", message, category=ConvergenceWarning)))
        return np.nan
    if not converged:
        message = "One of the fits is short of its optimum, so do not rely on this test."
        notes.append(warn(Note("not_converged", message, category=ConvergenceWarning)))
    return statistic if statistic > _ROUNDING else 0.0


def _align(full: Study, restricted: Study) -> Ints:
    """Where each of the full fit's readings is among the restricted fit's."""
    if len(full.y) != len(restricted.y):
        raise DataError(
            f"One fit uses {len(full.y):,} readings and the other {len(restricted.y):,}. Fit both "
            "to the same rows: a missing covariate drops its row from one model only."
        )
    orders = [np.arange(len(full.y))]
    if restricted.frame.index.is_unique and full.frame.index.is_unique:
        found = restricted.frame.index.get_indexer(full.frame.index)
        orders += [found] * bool((found >= 0).all())
    for order in orders:
        if (
            (full.y == restricted.y[order]).all()
            and same_groups(full.subject, restricted.subject[order])
            and same_groups(full.observer, restricted.observer[order])
        ):
            return order
    raise DataError(
        "The two fits differ in their readings, subjects or observers. Fit both to the same "
        "table, with the same left side."
    )


def _compare_fixed(full: _Model, restricted: _Model, order: Ints) -> float:
    """Refuse fixed effects that are not nested, and give what their coding adds under REML."""
    larger, smaller = FixedDesign(full.study), FixedDesign(restricted.study)
    wide, narrow = larger.rows[larger.index], smaller.rows[smaller.index[order]]
    if (extra := outside_span(narrow, wide)).any():
        raise _not_nested(listing(np.array(smaller.names)[extra]))
    if not full.fit.reml:
        return 0.0
    if wide.shape != narrow.shape:
        raise OptionError(
            "REML likelihoods cannot be compared between different fixed effects. Fit both "
            "models with method='ml'."
        )
    return log_volume(wide) - log_volume(narrow)


def _not_nested(what: object) -> DesignError:
    return DesignError(
        f"The fits are not nested: only the restricted one has {what}. Call compare_lr_test on "
        "the larger model, and pass it the smaller."
    )


def _match_random(full: _Model, restricted: _Model, order: Ints) -> _Matches:
    """Each restricted term as the full model would write it, matched by the rows it groups."""
    formula, kept = full.formula, {}
    offered = full.terms + [formula.term(), formula.term(formula.observer)] * full.free
    for term in restricted.terms:
        groups = restricted.study.levels(term)[order]
        for other in offered:
            if bool(term.by) == bool(other.by) and same_groups(groups, full.study.levels(other)):
                kept[term] = other
                break
        else:
            raise _not_nested(term)
    wide, narrow = full.residuals, restricted.residuals
    if wide is not None and narrow is not None and not determines(wide, narrow[order]):
        names = restricted.table.variances.index[np.unique(narrow)]
        raise _not_nested(f"a residual variance for each of {listing(names, 4)}")
    return kept


def _boundary_weights(
    full: _Model, restricted: _Model, kept: _Matches, order: Ints, notes: list[Note]
) -> Floats:
    """The chi-bar-square weights of the parameters that the null puts on their boundary."""
    dropped = [position for term, position in full.plain.items() if term not in kept.values()]
    null_space = _null_space(full, set(kept.values()))
    first, second = np.triu_indices(rank := len(null_space))
    size = len(dropped) + len(first)
    if size < 2:
        return np.full(size + 1, 1 / (size + 1))
    information = None
    if size <= chi_bar.MOST_EXACT:
        information = full.fit.variance_information(_embed(full, restricted, kept, order))
    if information is None:
        text = (
            f"With {size} parameters on the boundary the exact weights are not known, and the "
            "p-value is an upper bound."
        )
        notes.append(Note("approximate_pvalue", text))
        return chi_bar.bounding_weights(size)
    j, k = full.entries
    a, b = null_space[first], null_space[second]
    in_matrix = np.zeros((len(first), len(information)))
    in_matrix[:, full.matrix] = (a[:, j] * b[:, k] + a[:, k] * b[:, j]) / (1 + (j == k))
    tested = np.vstack([np.eye(len(information))[dropped], in_matrix])
    cov = tested @ np.linalg.solve(information, tested.T)
    return chi_bar.matrix_weights(cov) if rank == 2 else chi_bar.orthant_weights(cov)


def _null_space(full: _Model, kept: set[RandomTerm]) -> Floats:
    """(r, J): the directions in which the null leaves the unstructured matrix no variance."""
    formula, size = full.formula, len(full.study.observers)
    if not full.free or any(term.by or term == formula.term(formula.observer) for term in kept):
        return np.zeros((0, size))
    return np.asarray(helmert(size, full=formula.term() not in kept))


def _embed(full: _Model, restricted: _Model, kept: _Matches, order: Ints) -> Floats:
    """The restricted estimates as the full model's variances."""
    values, size = restricted.table.variances.to_numpy(), len(full.study.observers)
    variances = np.zeros(len(full.table.variances))
    matrix = np.zeros((size, size) if full.free else (0, 0))
    matrix[restricted.entries] = matrix[restricted.entries[::-1]] = values[restricted.matrix]
    for term, position in restricted.plain.items():
        if kept[term] in full.plain:
            variances[full.plain[kept[term]]] = values[position]
        else:
            matrix += values[position] * (np.eye(size) if kept[term].factors else 1)
    seats = np.empty(size, np.intp)
    seats[full.study.observer] = restricted.study.observer[order]
    variances[full.matrix] = matrix[seats[full.entries[0]], seats[full.entries[1]]]
    if full.residuals is not None and restricted.residuals is not None:
        variances[full.residuals] = values[restricted.residuals[order]]
    return variances
