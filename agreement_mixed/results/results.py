"""The public results class."""

from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from agreement_mixed._typing import Label
from agreement_mixed.coefficients.cia import CIA_THRESHOLD
from agreement_mixed.display import Summary
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.inference.interval_options import IntervalOptions
from agreement_mixed.results.checks import Checks, run_checks
from agreement_mixed.results.coefficients import CoefficientMethods
from agreement_mixed.results.msd import MSD, label_components
from agreement_mixed.results.parameters import NoModelError, ParameterResults
from agreement_mixed.results.refits import Refits
from agreement_mixed.results.summary import summarize
from agreement_mixed.storage import Stored
from agreement_mixed.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AgreementResults(Stored, CoefficientMethods, ParameterResults):
    """A fitted study. Ask it for `summary`, `check` and the coefficients.

    The coefficients are `cia`, `iec`, `delta`, `cie`, `ciea`, `ccc`, `tdi`, `cp` and
    `limits_of_agreement`. Each returns an `Estimate`.

    Attributes
    ----------
    model : AgreementModel
    options : FitOptions
        The family, the method and the other options of the fit.
    estimator : Fit
        The estimator itself, which states what it can do: see docs/extending.md.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
    >>> fit.n_subjects, fit.observers, fit.method
    (85, ['J', 'R', 'S'], 'reml')
    """

    def __init__(self, model: Any, estimator: Fit, options: FitOptions) -> None:
        ParameterResults.__init__(self, model, estimator, options)
        self._refits = Refits(estimator, options)

    @property
    def study(self) -> Study:
        """The readings used, and their design."""
        return self.estimator.study

    @property
    def description(self) -> str:
        """What the model assumes, in plain words; for the shorthand, what it became."""
        return self.estimator.description

    @property
    def methods_text(self) -> str:
        """How the components were estimated, as a paper would say it."""
        fit = self.estimator
        model = "" if fit.formula is None else f", with the formula {fit.formula}"
        usual = f"The coefficients were estimated by this method: {fit.title}{model}."
        return " ".join(filter(None, [fit.methods_text or usual, fit.description]))

    @property
    def cia_threshold(self) -> float | None:
        """The FDA's bound for CIA, which exists only for squared differences."""
        return CIA_THRESHOLD if self.options.squared or self.study.is_binary else None

    @property
    def method(self) -> str:
        """The ``method`` option in force."""
        return self.options.method

    @property
    def formula(self) -> str:
        """The model that was fitted, with the shorthand expanded."""
        return str(self.estimator.formula or self.estimator.study.formula)

    @property
    def observers(self) -> list[Label]:
        """The observers, in order."""
        return list(self.estimator.study.observers)

    @property
    def n_subjects(self) -> int:
        """The subjects used. `nobs` counts the readings."""
        return len(self.estimator.subjects)

    @property
    def notes(self) -> list[str]:
        """What was left out, recoded, estimated at zero or warned of."""
        fit = self.estimator
        return [*fit.study.notes, *fit.notes, *fit.other_peaks(), *map(str, fit.doubts)]

    @property
    def msd(self) -> MSD:
        """The mean squared deviations within and between observers."""
        return label_components(self.estimator)

    @property
    def anova_table(self) -> pd.DataFrame:
        """The sequential sums of squares of a fit with ``method="anova"``."""
        if (table := self.estimator.anova_table()) is None:
            raise NoModelError("Only a fit with method='anova' has an anova_table.")
        return table

    @property
    def posterior(self) -> pd.DataFrame:
        """The draws of a Bayesian fit's fixed effects and variances, by chain and draw."""
        if (draws := self.estimator.parameter_draws()) is None:
            raise NoModelError("Only a fit with method='bayes' has a posterior.")
        return draws

    def summary(self, reference: Any = None, **options: Unpack[IntervalOptions]) -> Summary:
        """The design, the model, its variances, Barnhart's table and the coefficients.

        Doubts are printed among its notes rather than raised as warnings.
        """
        return summarize(self, reference, options)

    def check(self) -> Checks:
        """Look for what would make the model or the coefficients mislead, and say what to do."""
        return run_checks(self.study, self.estimator)

    def plot(self, kind: str = "forest", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the results, and return the axes. docs/plots.md lists the kinds."""
        from agreement_mixed.plots import plot_fit

        return plot_fit(self, kind, ax=ax, **options)

    def report(self, path: str | PathLike[str], **options: Any) -> None:
        """Write a self-contained HTML report."""
        from agreement_mixed.report.html import write_report

        write_report(self, path, **options)

    def __repr__(self) -> str:
        return f"<AgreementResults: {self.estimator.title}. {self.study.describe()} See summary().>"
