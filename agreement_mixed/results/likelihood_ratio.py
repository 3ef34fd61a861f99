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
from agreement_mixed.estimators.from_statsmodels.adopted import SHORTFALL
from agreement_mixed.estimators.glmm.ml import LogitFit
from agreement_mixed.estimators.lmm.fit import MixedFit
from agreement_mixed.estimators.lmm.likelihood import evaluate
from agreement_mixed.estimators.nesting import grouping, log_volume, outside_span, same_groups
from agreement_mixed.results import chi_bar
from agreement_mixed.study import RandomTerm, Study

_Likelihood = MixedFit | LogitFit
_Matches = dict[RandomTerm, RandomTerm]
_ROUNDING = 1e-7
_SWAP = "Call compare_lr_test on the larger model, and pass it the smaller."


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatioTest(Displayed):
    """Twice the gain in log-likelihood. It unpacks as statsmodels' ``statistic, pvalue, df``."""

    statistic: float
    df: int
    """How many more parameters the full model has."""
    pvalue: float
    weights: pd.Series
    """The null distribution: the weight of χ² on each number of degrees of freedom."""
    models: pd.DataFrame
    notes: tuple[str, ...] = ()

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


def likelihood_ratio(larger: Fit, smaller: Fit) -> LikelihoodRatioTest:
    """Check that `smaller` is a special case of `larger` on the same readings, and test it."""
    full, restricted = _likelihood(larger), _likelihood(smaller)
    if _kind(full) != _kind(restricted):
        raise OptionError(
            f"One fit is {_kind(full)} and the other {_kind(restricted)}, so their likelihoods "
            "cannot be compared. Give both the same family and method."
        )
    order = _align(full.study, restricted.study)
    recoding = _compare_fixed(full, restricted, order)
    kept = _match_random(full, restricted, order)
    tables = [fit.table() for fit in (restricted, full)]
    sizes = [len(table.fixed) + len(table.variances) for table in tables]
    df = sizes[1] - sizes[0]
    if df < 1:
        raise DesignError("The two fits are the same model, so there is nothing to test.")

    notes: list[str] = []
    statistic = 2 * (tables[1].llf - tables[0].llf + recoding)
    statistic = _screen(statistic, full.converged and restricted.converged, notes)
    shares = _boundary_weights(full, restricted, kept, order, notes)
    degrees = pd.RangeIndex(df + 1 - len(shares), df + 1, name="df")
    weights = pd.Series(shares, degrees, name="weight")[shares > 0]
    pvalue = sum(w * chdtrc(k, statistic) for k, w in weights.items() if k) if statistic else 1.0
    unknown = np.isnan(tables[0].cov.diagonal()[len(tables[0].fixed) :])
    if unknown.any():
        notes.append(
            f"The restricted fit itself has {listing(tables[0].variances.index[unknown])} on the "
            "boundary, which the null distribution does not allow for. The p-value is approximate."
        )
    models = pd.DataFrame(
        {
            "model": ["restricted", "full"],
            "parameters": sizes,
            "log-likelihood": [tables[0].llf - recoding, tables[1].llf],
            "formula": [_describe(restricted), _describe(full)],
        }
    )
    return LikelihoodRatioTest(statistic, df, float(pvalue), weights, models, tuple(notes))


def _screen(statistic: float, converged: bool, notes: list[str]) -> float:
    """The statistic without its rounding error, or NaN if the full fit cannot be the maximum."""
    if statistic < -2 * SHORTFALL:
        message = (
            f"The restricted model fits better, by {-statistic / 2:.3g} log-likelihood units, so "
            "the full fit is not at the highest peak of its likelihood and there is no test. Two "
            "peaks suggest that neither model suits the readings: see check()."
        )
        notes.append(warn(message, ConvergenceWarning))
        return np.nan
    if not converged:
        message = "One of the fits is short of its optimum, so do not rely on this test."
        notes.append(warn(message, ConvergenceWarning))
    return statistic if statistic > _ROUNDING else 0.0


def _likelihood(fit: Fit) -> _Likelihood:
    if not isinstance(fit, MixedFit | LogitFit):
        raise OptionError(
            f"One fit ({fit.title}) maximises no likelihood. Use method='reml' or 'ml'."
        )
    if not np.isfinite(fit.table().llf):
        raise DesignError(
            f"The log-likelihood of '{fit.formula}' is infinite, because a residual variance is 0."
        )
    return fit


def _kind(fit: _Likelihood) -> str:
    if isinstance(fit, LogitFit):
        return "a logit model"
    return f"a linear model by {'REML' if fit.reml else 'ML'}"


def _n_residuals(fit: _Likelihood) -> int:
    return np.unique(fit.structure.residual_of).size if isinstance(fit, MixedFit) else 0


def _describe(fit: _Likelihood) -> str:
    return f"{fit.formula}{', common residual' * (_n_residuals(fit) == 1)}"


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


def _compare_fixed(full: _Likelihood, restricted: _Likelihood, order: Ints) -> float:
    """Refuse fixed effects that are not nested, and give what their coding adds under REML."""
    wide = full.design.rows[full.design.index]
    narrow = restricted.design.rows[restricted.design.index[order]]
    if (extra := outside_span(narrow, wide)).any():
        names = listing(np.array(restricted.design.names)[extra])
        raise DesignError(f"The fits are not nested: only the restricted one has {names}. {_SWAP}")
    if not (isinstance(full, MixedFit) and full.reml):
        return 0.0
    if wide.shape != narrow.shape:
        raise OptionError(
            "REML likelihoods cannot be compared between different fixed effects. Fit both "
            "models with method='ml'."
        )
    return log_volume(wide) - log_volume(narrow)


def _match_random(full: _Likelihood, restricted: _Likelihood, order: Ints) -> _Matches:
    """Each restricted term as the full model would write it, matched by the rows it groups."""

    def cells(study: Study, term: RandomTerm) -> Ints:
        return grouping(study.frame, (term.subject, *term.factors))

    formula = full.formula
    offered = list(formula.random)
    if any(term.by for term in offered):
        offered += [RandomTerm(formula.subject), RandomTerm(formula.subject, (formula.observer,))]
    kept = {}
    for term in restricted.formula.random:
        groups = cells(restricted.study, term)[order]
        for other in offered:
            if bool(term.by) == bool(other.by) and same_groups(groups, cells(full.study, other)):
                kept[term] = other
                break
        else:
            raise DesignError(
                f"The fits are not nested: only the restricted one has {term}. {_SWAP}"
            )
    if _n_residuals(restricted) > _n_residuals(full):
        raise DesignError(
            "The fits are not nested: only the restricted one has a residual variance for each "
            f"observer. {_SWAP}"
        )
    return kept


def _boundary_weights(
    full: _Likelihood, restricted: _Likelihood, kept: _Matches, order: Ints, notes: list[str]
) -> Floats:
    """The chi-bar-square weights of the parameters that the null puts on their boundary."""
    plain = [term for term in full.formula.random if not term.by]
    dropped = [position for position, term in enumerate(plain) if term not in kept.values()]
    null_space = _null_space(full, set(kept.values()))
    rank = len(null_space)
    size = len(dropped) + rank * (rank + 1) // 2
    if size < 2:
        return np.full(size + 1, 1 / (size + 1))
    if size > chi_bar.MOST_EXACT:
        notes.append(
            f"With {size} parameters on the boundary the exact weights are not known, and the "
            "p-value is an upper bound."
        )
        return chi_bar.bounding_weights(size)
    # A logit model has at most one variance to drop.
    assert isinstance(full, MixedFit) and isinstance(restricted, MixedFit)
    first, second = np.triu_indices(rank)
    in_matrix = (null_space @ full.structure.cov @ null_space.T)[:, first, second].T
    in_matrix[:, : len(plain)] = 0
    tested = np.vstack([np.eye(full.structure.size)[dropped], in_matrix])
    theta = _embed(full, restricted, kept, order)
    information = evaluate(theta[None], full.sample.observed, reml=full.reml).expected[0]
    cov = tested @ np.linalg.solve(information, tested.T)
    return chi_bar.matrix_weights(cov) if rank == 2 else chi_bar.orthant_weights(cov)


def _null_space(full: _Likelihood, kept: set[RandomTerm]) -> Floats:
    """(r, J): the directions in which the null leaves the unstructured matrix no variance."""
    formula, size = full.formula, len(full.study.observers)
    free = {term for term in formula.random if term.by}
    if not free or kept & {*free, RandomTerm(formula.subject, (formula.observer,))}:
        return np.zeros((0, size))
    return np.asarray(helmert(size, full=RandomTerm(formula.subject) not in kept))


def _embed(full: MixedFit, restricted: MixedFit, kept: _Matches, order: Ints) -> Floats:
    """The restricted estimates as the full model's θ."""
    wide, narrow = full.structure, restricted.structure
    theta = restricted.theta * (restricted.cells.scale / full.cells.scale) ** 2
    seats = np.empty(len(full.study.observers), np.intp)
    seats[full.study.observer] = restricted.study.observer[order]
    variances, absorbed = np.zeros(wide.size), theta.copy()
    for position, term in enumerate(narrow.terms):
        if kept[term] in wide.terms:
            variances[wide.terms.index(kept[term])], absorbed[position] = theta[position], 0
    matrix = np.tensordot(absorbed, narrow.cov, 1)
    variances[wide.cone] = matrix[seats[wide.first], seats[wide.second]]
    variances[wide.cone.stop + wide.residual_of] = np.tensordot(theta, narrow.error, 1)[:, seats]
    return np.asarray(np.linalg.solve(wide.natural, variances))
