"""The side of the model that a statsmodels user knows: its arrays and its likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.numdiff import approx_hess3

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.base import Fit, ModelTable
from agreement_mixed.estimators.dispatch import estimate, fit_options
from agreement_mixed.estimators.options import Family
from agreement_mixed.results.fixed_effects import design_rows
from agreement_mixed.study import FixedDesign, Study, is_table

_STEP = 2e-3
"""Of a standard error, in numerical derivatives."""


class StudyLikelihood(LikelihoodModel):
    """The likelihood is that of the latest fit or, before any, of the default method."""

    def __init__(self, study: Study, family: Family = "gaussian") -> None:
        # statsmodels' constructor would copy a full design matrix, which no fitter here needs.
        self.study, self.family = study, family
        self._estimator: Fit | None = None
        self._design: FixedDesign | None = None

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self.study.formula.text

    @property
    def endog(self) -> Floats:
        """The readings used."""
        return self.study.y

    @property
    def endog_names(self) -> str:
        """The left side of the formula."""
        return self.study.formula.response.label

    @property
    def design(self) -> FixedDesign:
        """The fixed effects' terms and distinct rows, as the latest fit has them."""
        study = (self._estimator or self).study
        if self._design is None or self._design.study is not study:
            self._design = FixedDesign(study)
        return self._design

    @property
    def exog(self) -> Floats:
        """The design matrix of the fixed effects."""
        return np.asarray(self.design.rows[self.design.index])

    @property
    def exog_names(self) -> list[str]:
        """The names of the fixed effects."""
        return list(self.design.names)

    def _fitted(self) -> Fit:
        if self._estimator is None:
            self._estimator = estimate(self.study, fit_options(self.study, self.family))
        return self._estimator

    def predict(self, params: Any, exog: Any = None) -> pd.Series:
        """The expected reading at random effects of 0.

        Parameters
        ----------
        params : array
            Starts with the fixed effects, as the results' ``params`` does.
        exog : DataFrame or ndarray, optional
            A table with the columns of the fixed effects, one such row, or a design matrix. By
            default, the study's own rows.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.model.predict([120, 1, 10], {"observer": ["S"]}).tolist()
        [130.0]
        """
        fit, values, columns = self._fitted(), _numbers(params), self.exog_names
        names = columns if (table := fit.table()) is None else list(table.fixed.index)
        if len(values) < len(names):
            raise OptionError(f"params must start with {listing(names, 20)}.")
        if isinstance(exog, pd.Series) and exog.index.dtype.kind == "O":
            exog = dict(exog)
        if isinstance(exog, Mapping) and all(map(np.isscalar, exog.values())):
            exog = {name: [value] for name, value in exog.items()}
        if exog is None:
            rows = pd.DataFrame(self.exog, self.study.frame.index, columns)
        elif is_table(exog) or isinstance(exog, Mapping):
            rows = design_rows(self.design, exog)
        elif (matrix := np.atleast_2d(exog)).shape[1:] == (len(columns),):
            rows = pd.DataFrame(matrix, columns=columns)
        else:
            raise OptionError(f"exog is a table, or a matrix with columns {listing(columns, 20)}.")
        known = rows.dropna()
        means = np.full(len(rows), np.nan)
        means[rows.notna().all(axis=1)] = fit.mean_reading(
            pd.Series(values[: len(names)], names), known
        )
        return pd.Series(means, rows.index)

    def _likelihood(self, params: Any) -> tuple[Fit, ModelTable, Floats]:
        """The estimator, its parameters, and `params` in their order."""
        fit = self._fitted()
        if fit.likelihood is None or (table := fit.table()) is None:
            raise OptionError(
                f"This fit ({fit.title}) has no likelihood to evaluate. Use a plain model with "
                "method='reml' or 'ml'."
            )
        names = [*table.fixed.index, *table.variances.index]
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        if len(values := _numbers(params)) != len(names):
            raise OptionError(f"params needs a value for each of {listing(names, 30)}.")
        return fit, table, values

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, which is laid out as the results' ``params``.

        It is −inf at a negative variance. Under REML it is the restricted log-likelihood, less
        half the squared distance of the fixed effects from their best values, in standard errors.

        Parameters
        ----------
        params : array or Series
            The fixed effects, then the variances.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> round(fit.model.loglike(fit.params), 4)
        -2949.0636
        """
        return _loglike(*self._likelihood(params))

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike`, by central differences.

        Parameters
        ----------
        params : array or Series
            As for `loglike`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> bool(abs(fit.model.score(fit.params)).max() < 1e-3)
        True
        """
        fit, table, values = self._likelihood(params)
        steps = _steps(table)
        rises = [
            _loglike(fit, table, values + shift) - _loglike(fit, table, values - shift)
            for shift in np.diag(steps)
        ]
        return _interior(np.array(rises) / (2 * steps))

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of `loglike`, by central differences.

        Parameters
        ----------
        params : array or Series
            As for `loglike`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.model.hessian(fit.params).shape
        (8, 8)
        """
        fit, table, values = self._likelihood(params)
        with np.errstate(invalid="ignore"):
            return _interior(approx_hess3(values, lambda x: _loglike(fit, table, x), _steps(table)))

    def information(self, params: Any) -> Floats:
        """The observed information, minus `hessian`.

        Parameters
        ----------
        params : array or Series
            As for `loglike`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.model.information(fit.params).shape
        (8, 8)
        """
        return -self.hessian(params)


def _numbers(params: Any) -> Floats:
    try:
        values = np.asarray(params, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise OptionError("params must be a list of finite numbers, like the results' params.")
    return values


def _loglike(fit: Fit, table: ModelTable, values: Floats) -> float:
    fixed, variances = np.split(values, [len(table.fixed)])
    if (variances[~table.variances.index.isin(table.covariances)] < 0).any():
        return -np.inf
    with np.errstate(all="ignore"):
        value = float(fit.loglike(fixed, variances))
    return -np.inf if np.isnan(value) else value


def _steps(table: ModelTable) -> Floats:
    errors = np.sqrt(np.abs(table.cov.diagonal()))
    return np.asarray(_STEP * np.where(errors > 0, errors, np.nanmedian(errors)))


def _interior(derivatives: Floats) -> Floats:
    if not np.isfinite(derivatives).all():
        raise OptionError("There is no derivative here: a variance is on or beyond the boundary.")
    return derivatives
