"""The public results class."""

from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from agreement_mixed._typing import Label
from agreement_mixed.display import Summary
from agreement_mixed.errors import warn
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.lmm.anova import AnovaFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.inference.interval_options import IntervalOptions
from agreement_mixed.results.checks import Checks, run_checks
from agreement_mixed.results.coefficients import CoefficientMethods
from agreement_mixed.results.msd import MSD, label_components
from agreement_mixed.results.parameters import NoModelError, ParameterResults
from agreement_mixed.results.refits import Refits
from agreement_mixed.results.summary import summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AgreementResults(CoefficientMethods, ParameterResults):
    """A fitted study. Ask it for `summary`, `check` and the coefficients.

    The coefficients are `cia`, `iec`, `delta`, `cie`, `ciea`, `ccc`, `tdi`, `cp` and
    `limits_of_agreement`. Each returns an `Estimate`, and takes these options:

    pairwise : bool
        One row for each pair of observers, from a fit to that pair alone.
    pooled : bool
        One row for all conditions together, from their averaged components.
    at : dict
        Rows for given values of the covariates, as in ``{"age": [40, 60]}``.
    ci : {"parametric", "subject", "delta", None}
        Simulate from the model (the default for likelihood fits), resample subjects (the default
        otherwise), use the delta method, or give no interval.
    interval : {"studentized", "percentile", "normal", "bca"}
        The kind of bootstrap interval. The default is percentile for the parametric
        bootstrap and studentized for the subject bootstrap.
    confidence_level : float
        0.95 by default.
    n_resamples : int
        2,000 by default. One bootstrap serves every coefficient of the fit.
    rng : int or Generator
        The default is a fixed seed, so a rerun prints the same interval.
    n_jobs : int
        Workers. The result does not depend on their number.
    progress : bool
        A progress bar; by default, on long work at a terminal or in a notebook.
    """

    def __init__(self, model: Any, estimator: Fit, options: FitOptions) -> None:
        ParameterResults.__init__(self, model, estimator, options)
        self._refits = Refits(estimator, options)
        for doubt in estimator.doubts:
            warn(str(doubt), type(doubt))

    @property
    def method(self) -> str:
        """The ``method`` option in force."""
        return self._options.method

    @property
    def formula(self) -> str:
        """The model that was fitted, with the shorthand expanded."""
        return str(self._fit.formula or self._fit.study.formula)

    @property
    def observers(self) -> list[Label]:
        """The observers, in order."""
        return list(self._fit.study.observers)

    @property
    def n_subjects(self) -> int:
        """The subjects used. `nobs` counts the readings."""
        return len(self._fit.subjects)

    @property
    def notes(self) -> list[str]:
        """What was left out, recoded, estimated at zero or warned of."""
        fit = self._fit
        return [*fit.study.notes, *fit.notes, *fit.other_peaks(), *map(str, fit.doubts)]

    @property
    def msd(self) -> MSD:
        """The mean squared deviations within and between observers."""
        return label_components(self._fit)

    @property
    def anova_table(self) -> pd.DataFrame:
        """The sequential sums of squares of a fit with ``method="anova"``."""
        if not isinstance(self._fit, AnovaFit):
            raise NoModelError("Only a fit with method='anova' has an anova_table.")
        return self._fit.anova_table()

    @property
    def posterior(self) -> pd.DataFrame:
        """The draws of a Bayesian fit's fixed effects and variances, by chain and draw."""
        if (draws := self._fit.parameter_draws()) is None:
            raise NoModelError("Only a fit with method='bayes' has a posterior.")
        return draws

    def summary(self, reference: Any = None, **options: Unpack[IntervalOptions]) -> Summary:
        """The design, the model, its variances, Barnhart's table and the coefficients.

        Doubts are printed among its notes rather than raised as warnings.
        """
        return summarize(self, reference, options)

    def check(self) -> Checks:
        """Look for what would make the model or the coefficients mislead, and say what to do."""
        return run_checks(self._refits)

    def plot(self, kind: str = "forest", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the results, and return the axes. docs/plots.md lists the kinds."""
        from agreement_mixed.plots import plot_fit

        return plot_fit(self, kind, ax=ax, **options)

    def report(self, path: str | PathLike[str], **options: Any) -> None:
        """Write a self-contained HTML report."""
        from agreement_mixed.report.html import write_report

        write_report(self, path, **options)

    def __repr__(self) -> str:
        return f"<AgreementResults: {self._fit.title}. {self._fit.study.describe()} See summary().>"
