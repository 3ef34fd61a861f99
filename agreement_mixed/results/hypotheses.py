"""Wald and likelihood-ratio tests of a model's parameters, under statsmodels' names."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.base import Fit
from agreement_mixed.results.fixed_effects import level_differences, term_constraints
from agreement_mixed.results.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio
from agreement_mixed.study import FixedDesign


class HypothesisTests(LikelihoodModelResults):
    """The tests. A subclass supplies `params`, `fe_params` and `normalized_cov_params`."""

    estimator: Fit

    def _design(self, what: str) -> FixedDesign:
        """The fixed effects' design, or a refusal that there is no model to have `what`."""
        raise NotImplementedError

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of `params`, labelled; or of contrasts of them, as in statsmodels.

        Parameters
        ----------
        r_matrix, other : array, optional
            The contrasts, on the left and on the right.
        column : int, str or list, optional
            The parameters to keep.
        scale : float, optional
            A multiplier.
        cov_p : array, optional
            Another covariance of `params`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> round(float(fit.cov_params(column="observer[T.S]")), 2)
        2.57
        """
        names = self.params.index
        if r_matrix is not None:
            r_matrix = self._constraint(r_matrix)[0]
            other = r_matrix if other is None else self._constraint(other)[0]
        if column is not None:
            wanted = np.atleast_1d(column)
            found = names.get_indexer(wanted) if wanted.dtype.kind in "OU" else wanted
            if not np.isin(found, range(len(names))).all():
                raise OptionError(f"column= takes the positions of {_checks.listing(names, 20)}.")
            column = found.reshape(np.shape(column))
        plain = self._plain(None if r_matrix is None else np.vstack([r_matrix, other]))
        cov = plain.cov_params(r_matrix, column, scale, cov_p, other)
        return pd.DataFrame(cov, names, names) if r_matrix is None and column is None else cov

    def _plain(self, r_matrix: Floats | None) -> LikelihoodModelResults:
        """statsmodels' own results on these parameters, to which its tests are left."""
        params, cov = self.params, self.normalized_cov_params
        if r_matrix is not None:
            if (used := r_matrix.any(axis=0) & np.isnan(cov.diagonal())).any():
                raise OptionError(
                    f"{_checks.listing(params.index[used])} lies on the boundary and has no "
                    "standard error. Test it with compare_lr_test."
                )
            cov = np.nan_to_num(cov)
        model = SimpleNamespace(data=SimpleNamespace(cov_names=list(params.index)))
        results = LikelihoodModelResults(model, params.to_numpy(), cov)
        results.df_resid, results.use_t = self.df_resid, self.use_t
        return results

    def _constraint(self, r_matrix: Any) -> tuple[Floats, Floats]:
        names, n_fixed = list(self.params.index), len(self.fe_params)
        is_text = isinstance(r_matrix, str | dict) or (
            isinstance(r_matrix, list | tuple) and all(isinstance(item, str) for item in r_matrix)
        )
        try:
            if not is_text:
                matrix, values = r_matrix if isinstance(r_matrix, tuple) else (r_matrix, None)
                matrix = np.atleast_2d(np.asarray(matrix, float))
                if matrix.shape[1] == n_fixed:
                    matrix = np.pad(matrix, [(0, 0), (0, len(names) - n_fixed)])
                r_matrix = (matrix, np.zeros(len(matrix)) if values is None else values)
            constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise OptionError(
                f"The hypothesis cannot be read: {getattr(error, 'message', error)}. The "
                f"parameters are {_checks.listing(names, 20)}; a matrix has a column for each "
                "of them, or for each fixed effect."
            ) from None
        return constraint.coefs, constraint.constants

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis, such as ``"observer[T.S] = 0"``, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Hypotheses on `params`. An array may have a column for each fixed effect only.
        cov_p : array, optional
            Another covariance of `params`.
        use_t : bool, optional
            Use the t distribution, not the normal.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.t_test("observer[T.R] = 0").pvalue.round(2).item()
        0.96
        """
        constraint = self._constraint(r_matrix)
        return self._plain(constraint[0]).t_test(constraint, cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as in statsmodels. `f_test` divides by their number.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Hypotheses on `params`. An array may have a column for each fixed effect only.
        cov_p : array, optional
            Another covariance of `params`.
        invcov : array, optional
            The inverse covariance of the contrasts.
        use_f : bool, optional
            Use the F distribution, not χ².
        df_constraints : int, optional
            The number of constraints, if not their rank.
        scalar : bool
            Give the statistic as a number, not an array.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> int(fit.wald_test("observer[T.R] = 0, observer[T.S] = 0").df_denom)
        2
        """
        matrix, values = self._constraint(r_matrix)
        plain = self._plain(matrix)
        if invcov is None:
            # statsmodels' pseudo-inverse would drop a hypothesis that is in much smaller units.
            errors = np.sqrt(plain.cov_params(matrix, cov_p=cov_p).diagonal())[:, None]
            matrix, values = (part / np.where(errors > 0, errors, 1) for part in (matrix, values))
        return plain.wald_test((matrix, values), cov_p, invcov, use_f, df_constraints, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A Wald test of each fixed term, as in statsmodels.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of (str, array), optional
            Further rows, each with its name.
        combine_terms : list of str, optional
            For each word, a further row that tests all the terms that have it.
        scalar : bool
            Give the statistic as a number, not an array.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.wald_test_terms().table.index.tolist()
        ['Intercept', 'observer']
        """
        constraints = term_constraints(
            self._design("terms"),
            self.params.index,
            skip_single=skip_single,
            combined=combine_terms or (),
        )
        constraints += extra_constraints or ()
        rows = []
        for _, constraint in constraints:
            test = self.wald_test(constraint, scalar=scalar)
            degrees = [int(test.df_num), test.df_denom] if self.use_t else [int(test.df_denom)]
            rows.append([test.statistic, float(test.pvalue), *degrees])
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + self.use_t]
        table = pd.DataFrame(rows, [name for name, _ in constraints], columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[Any] | None = None,
    ) -> MultiCompResult:
        """Test each pair of a factor's levels, adjusting for their number, as in statsmodels.

        Parameters
        ----------
        term_name : str
            A categorical main effect.
        method : str or list of str
            The adjustments, as in statsmodels' ``multipletests``.
        alpha : float
            The level of the tests.
        factor_labels : list, optional
            Other names for the levels.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.t_test_pairwise("observer").contrast_labels
        ['R-J', 'S-J', 'S-R']
        """
        labels, contrasts, coding = level_differences(
            self._design("terms"), self.params.index, term_name, factor_labels
        )
        contrasts = self._constraint(contrasts)[0]
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=labels)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )

    def compare_lr_test(self, restricted: "HypothesisTests") -> LikelihoodRatioTest:
        """Test a smaller model of the same readings against this one.

        The statistic is 2(llf − restricted llf). A variance cannot be negative, so where the null
        sets variances to 0 its distribution is a mixture of χ², not χ² on `df`: for one variance
        the p-value is half the usual one. A small p-value says that the larger model is needed.

        Both fits need the same family and method. Under REML they need the same fixed effects.

        Parameters
        ----------
        restricted : AgreementResults
            The smaller model.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> full = am.fit(formula := "sbp ~ observer + (1 | subject/observer)", bp)
        >>> test = full.compare_lr_test(am.fit(formula, bp, residual="common"))
        >>> round(test.statistic, 2), test.df
        (46.04, 2)
        """
        if not isinstance(restricted, HypothesisTests):
            raise OptionError(
                f"compare_lr_test takes the result of am.fit, not a {type(restricted).__name__}. "
                "Pass a statsmodels fit through am.from_statsmodels first."
            )
        return likelihood_ratio(self.estimator, restricted.estimator)
