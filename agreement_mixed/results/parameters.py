"""The side of the results that a statsmodels user knows: parameters and residuals."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.base import Fit, ModelTable, Predictions
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import Note
from agreement_mixed.results.hypotheses import HypothesisTests
from agreement_mixed.study import FixedDesign, Study


class NoModelError(OptionError, AttributeError):
    """The estimator fits no single model, so it has no such attribute."""


class ParameterResults(HypothesisTests):
    """`params` holds the fixed effects, then the variances on their own scale."""

    _use_t = False

    def __init__(self, model: Any, estimator: Fit, options: FitOptions) -> None:
        # statsmodels' constructor wants the parameters at once; here they are built on first use.
        self.model, self.estimator, self.options = model, estimator, options

    @cached_property
    def _table(self) -> ModelTable | None:
        return self.estimator.table()

    @cached_property
    def _predictions(self) -> Predictions | None:
        return self.estimator.predictions()

    def _lacks(self, what: str) -> NoModelError:
        return NoModelError(
            f"This fit ({self.estimator.title}) has no single model, so it has no {what}. See its "
            "msd, or use method='reml' or 'ml'."
        )

    def _model_table(self, what: str) -> ModelTable:
        if self._table is None:
            raise self._lacks(what)
        return self._table

    def _design(self, what: str) -> FixedDesign:
        self._model_table(what)
        design: FixedDesign = self.model.design
        return design

    @property
    def study(self) -> Study:
        """The readings used, and their design."""
        return self.estimator.study

    @property
    def notes(self) -> list[Note]:
        """What was left out, recoded, estimated at zero or warned of."""
        return [*self.study.notes, *self.estimator.notes]

    @property
    def converged(self) -> bool:
        """Whether the gradient confirms the optimum. True for an estimator in closed form."""
        return self.estimator.converged

    @property
    def nobs(self) -> int:
        """The readings used."""
        return len(self.study.y)

    @property
    def fe_params(self) -> pd.Series:
        """The fixed effects."""
        return self._model_table("fe_params").fixed.copy()

    @property
    def variance_components(self) -> pd.Series:
        """The variances, keyed as ``"subject"``, ``"subject:observer"``, ``"residual[J]"``."""
        return self._model_table("variance_components").variances.copy()

    @property
    def params(self) -> pd.Series:
        """The fixed effects, then the variance components."""
        table = self._model_table("params")
        return pd.concat([table.fixed, table.variances])

    @property
    def normalized_cov_params(self) -> Floats:
        """The covariance of `params`, as an array."""
        return self._model_table("cov_params").cov.copy()

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`. A variance at zero has none."""
        return pd.Series(np.sqrt(np.abs(self.normalized_cov_params.diagonal())), self.params.index)

    @property
    def bse_fe(self) -> pd.Series:
        """The standard errors of the fixed effects."""
        return self.bse.iloc[: len(self.fe_params)]

    @property
    def tvalues(self) -> pd.Series:
        """Each parameter over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values of the fixed effects. For a variance, use `compare_lr_test`."""
        low = -np.abs(self.tvalues.to_numpy())
        tail = stdtr(self.df_resid, low) if self.use_t else ndtr(low)
        values = pd.Series(2 * tail, self.params.index)
        values.iloc[len(self.fe_params) :] = np.nan
        return values

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals. Those of a variance are formed on the log scale, so they stay above 0.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.conf_int().loc["observer[T.S]"].round().tolist()
        [12.0, 19.0]
        """
        level = 1 - _checks.probability("alpha", alpha) / 2
        quantile = stdtrit(self.df_resid, level) if self.use_t else ndtri(level)
        margin = quantile * self.bse.to_numpy()
        values = self.params.to_numpy()[:, None]
        ends = values + margin[:, None] * [-1, 1]
        table = self._model_table("params")
        logged = np.r_[
            np.zeros(len(table.fixed), bool), ~table.variances.index.isin(table.covariances)
        ]
        with np.errstate(all="ignore"):
            ends[logged] = (values * np.exp((ends - values) / values))[logged]
        return pd.DataFrame(ends, self.params.index)

    def parameter_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The model's parameters with their Wald intervals. It is empty if there is no model.

        Parameters
        ----------
        confidence_level : float
            Of the two-sided intervals.

        Returns
        -------
        DataFrame
            ``term``, ``section`` (``"fixed"`` or ``"variance"``), ``estimate``, ``std_error``,
            ``conf_low`` and ``conf_high``.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.parameter_table()["term"].tolist()[:4]
        ['Intercept', 'observer[T.R]', 'observer[T.S]', 'subject']
        """
        columns = ["term", "section", "estimate", "std_error", "conf_low", "conf_high"]
        if (table := self._table) is None:
            return pd.DataFrame(columns=columns)
        ends = self.conf_int(1 - _checks.probability("confidence_level", confidence_level))
        section = ["fixed"] * len(table.fixed) + ["variance"] * len(table.variances)
        values = (self.params.index, section, self.params, self.bse, ends[0], ends[1])
        return pd.DataFrame(dict(zip(columns, map(list, values), strict=True)))

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML; NaN for an estimator that has none."""
        return np.nan if self._table is None else self._table.llf

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self.params)

    @property
    def df_resid(self) -> int:
        """The readings less the fixed effects."""
        return self.nobs - len(self.fe_params)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Under REML it compares only fits with the same fixed effects."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the readings as the sample size; see `aic`."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted readings, with the predicted random effects, by the table's own index."""
        if self._predictions is None:
            raise self._lacks("fitted values")
        return pd.Series(self._predictions.fitted, self.study.frame.index, copy=True)

    def predict(self, exog: Any = None, transform: bool = True) -> pd.Series:
        """The fixed effects' prediction for the study's rows or a new table, as in ``MixedLM``.

        The random effects are 0. For a logit model that gives the median subject's probability.

        Parameters
        ----------
        exog : DataFrame, optional
            The columns of the fixed effects. A row with an empty cell gives NaN.
        transform : bool
            If false, `exog` is already a design matrix.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.predict({"observer": ["J", "S"]}).round(1).tolist()
        [127.4, 143.0]
        """
        fixed, index = self._model_table("predictions").fixed, None
        if exog is not None and not _checks.flag("transform", transform):
            exog, index = np.asarray(exog), exog.index if hasattr(exog, "iloc") else None
        prediction: pd.Series = self.model.predict(fixed, exog)
        if index is not None and len(index) == len(prediction):
            prediction.index = index
        return prediction

    @property
    def resid(self) -> pd.Series:
        """The readings less `fittedvalues`."""
        return self.study.y - self.fittedvalues

    @property
    def random_effects(self) -> dict[Label, pd.Series]:
        """Each subject's predicted random effects."""
        if self._predictions is None:
            raise self._lacks("random effects")
        return {label: row.dropna() for label, row in self._predictions.random_effects.iterrows()}

    @property
    def scale(self) -> NoReturn:
        """Refused: nothing here is scaled by a residual variance, as ``MixedLM``'s params are."""
        raise NoModelError("There is no scale. The residual variances are in variance_components.")

    def remove_data(self) -> NoReturn:
        """Refused, since every interval is computed from the readings when it is asked for."""
        raise OptionError(
            "The readings cannot be removed, because intervals are computed from them. To share "
            "results without them, save a coefficient's tidy() table."
        )

    def initialize(self, *args: Any, **options: Any) -> NoReturn:
        """Refused: the parameters are the estimator's, and cannot be replaced."""
        raise OptionError("Results cannot be given other parameters. See model.loglike(params).")
