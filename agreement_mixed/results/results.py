"""The public results class."""

from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Label
from agreement_mixed.display import Summary
from agreement_mixed.inference.interval_options import IntervalOptions
from agreement_mixed.results.checks import Checks, run_checks
from agreement_mixed.results.coefficients import CoefficientMethods
from agreement_mixed.results.keywords import Scope, interval, report_keywords, scope, takes
from agreement_mixed.results.magnitude import MagnitudeMethods
from agreement_mixed.results.msd import MSD, label_components
from agreement_mixed.results.parameters import NoModelError
from agreement_mixed.results.plotting import plot_fit, plot_keywords
from agreement_mixed.results.summary import summarize
from agreement_mixed.storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AgreementResults(Stored, MagnitudeMethods):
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
    def method(self) -> str:
        """The ``method`` option in force."""
        return self.options.method

    @property
    def formula(self) -> str:
        """The model that was fitted, with the shorthand expanded."""
        return str(self.estimator.formula or self.study.formula)

    @property
    def observers(self) -> list[Label]:
        """The observers, in order."""
        return list(self.study.observers)

    @property
    def n_subjects(self) -> int:
        """The subjects used. `nobs` counts the readings."""
        return len(self.estimator.subjects)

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

    @takes(CoefficientMethods.cia, but=Scope.__annotations__)
    def summary(
        self, reference: Any = None, *, details: bool = False, **options: Unpack[IntervalOptions]
    ) -> Summary:
        """The design, the model, the coefficients and the verdict, on one screen.

        One standard decides: see `standard`. With more than two observers, the three pairs that
        agree least are judged too. Doubts are printed as notes rather than raised as warnings.

        Parameters
        ----------
        details : bool
            Add the model's parameters, Barnhart's table, every condition and the minor notes.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> "Interchangeability is ruled out" in str(fit.summary())
        True
        """
        return summarize(self, reference, _checks.flag("details", details), options)

    def check(self) -> Checks:
        """Look for what would make the model or the coefficients mislead, and say what to do.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> [finding.code for finding in fit.check().flagged]
        ['outlying_replicates', 'linked_replicates']
        """
        return run_checks(self.study, self.estimator)

    @takes(plot_keywords, scope, interval, closed=False)
    def plot(self, kind: str = "forest", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : str
            ``"forest"``, ``"curve"`` and ``"bootstrap"`` draw a coefficient, as `Estimate.plot`
            does. ``"components"`` splits the MSD between observers into bias, interaction and
            error. ``"residuals"`` and ``"qq"`` check a gaussian model. ``"difference"`` and
            ``"equality"`` are the plots of `limits_of_agreement`, and ``"spread"`` that of
            `repeatability`, for the fit's readings. A fit with `slopes` or a power variance has
            ``"bias"``, ``"precision"``, ``"limits"`` and ``"agreement"`` against the true value,
            and ``"magnitude"`` for all four; they take the options of `curves`.
        ax : Axes, optional
            By default, those of a new figure. For ``"magnitude"``, an array with one for each
            panel; the first is returned.
        **options
            The coefficient's own arguments, such as ``reference``; for the plots of
            readings, the options of those functions. An option that the kind would ignore is
            refused.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> from matplotlib.figure import Figure
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.plot("components", ax=Figure().subplots()).get_xlabel()
        'MSD between observers in sbp'
        """
        return plot_fit(self, kind, ax, options)

    @takes(report_keywords, CoefficientMethods.cia, but=["pooled", "at", "recalibrated"])
    def report(self, path: str | PathLike[str], **options: Any) -> None:
        """Write the whole analysis as one self-contained HTML page.

        Parameters
        ----------
        path : path
            It is written whole or not at all.
        pairwise : bool, optional
            As in `analyze`.

        Examples
        --------
        >>> import pathlib, tempfile, agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(pathlib.Path(folder) / "report.html", unit="mmHg", n_resamples=200)
        """
        from agreement_mixed.analysis import report_fit

        report_fit(self, path, **options)

    def __repr__(self) -> str:
        return f"<AgreementResults: {self.estimator.title}. {self.study.describe()} See summary().>"
