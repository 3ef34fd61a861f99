"""The public model class, and `fit`."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from agreement_mixed import _checks
from agreement_mixed.errors import warn
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.dispatch import estimate, fit_options
from agreement_mixed.estimators.options import (
    DisagreementOption,
    Engine,
    FitOptions,
    Residual,
    Variance,
)
from agreement_mixed.estimators.registry import SCALES, families
from agreement_mixed.model_likelihood import StudyLikelihood
from agreement_mixed.notes import Note
from agreement_mixed.results.keywords import keywords, takes
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import build_study


class AgreementModel(StudyLikelihood):
    """A study and its formula, ready to be fitted. Make one with `from_formula`.

    Attributes
    ----------
    study : Study
        The readings used, and their design.
    family : str
    keywords : dict
        The keywords with which `from_formula` made it.
    """

    keywords: Mapping[str, Any] = {}

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        observer: str | None = None,
        subject: str | None = None,
        condition: str | None = None,
        paired_by: str | None = None,
        observers: Any = None,
        random_observers: bool = False,
        family: str = "gaussian",
        positive: Any = None,
        categories: Any = None,
    ) -> Self:
        """Check a table against a formula.

        Parameters
        ----------
        formula : str
            ``"sbp ~ observer | subject"`` for the usual model of the design, with
            ``patient/eye`` after the bar for subjects within clusters; or in full, as in
            ``"sbp ~ observer + (1 | subject/observer)"``.
        data : DataFrame
            One reading a row, in a pandas, polars or Arrow table. It is not changed.
        observer : str, optional
            The observer's column, if that is not the first term after ``~``.
        subject : str, optional
            The subject's column, where the random terms of a full formula leave that open.
        condition : str, optional
            A column of visits, sites or doses, between which the true value may change. Every
            coefficient is then given for each.
        paired_by : str, optional
            A column that says which readings were taken together, if the true value changes
            between them. The shorthand then has a term for it.
        observers : list, optional
            The observers to keep, in order.
        random_observers : bool
            Take the observers as a sample, as ``(1 | observer)`` does. The coefficients are then
            those of two observers drawn at random.
        family : {"gaussian", "binomial", "ordinal", "poisson", "negative_binomial"}
            On readings of 0 and 1, gaussian is the identity link and binomial the logit. Ordinal
            is the cumulative logit, for grades. The last two are for counts.
        positive : label or list, optional
            The readings that count as yes.
        categories : list, optional
            The grades, lowest first, if the readings are text.

        Returns
        -------
        AgreementModel

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> am.AgreementModel.from_formula("sbp ~ observer | subject", bp).exog_names
        ['Intercept', 'observer[T.R]', 'observer[T.S]']
        """
        _checks.choice("family", family, families())
        design: dict[str, Any] = {
            "observer": observer,
            "subject": subject,
            "condition": condition,
            "observers": observers,
            "random_observers": random_observers,
            "positive": positive,
            "categories": categories,
        }
        scale = SCALES.get(family, "any")
        study = build_study(formula, data, scale=scale, occasion=paired_by, **design)
        model = cls(study, family)
        model.keywords = {**design, "paired_by": paired_by, "family": family}
        return model

    def fit(
        self,
        *,
        method: str | None = None,
        residual: Residual | None = None,
        bias_correction: bool = True,
        disagreement: DisagreementOption = "squared",
        ranks: bool = False,
        slopes: bool = False,
        variance: Variance = "constant",
        engine: Engine = "native",
        priors: Mapping[str, Any] | None = None,
        sampler: Mapping[str, Any] | None = None,
    ) -> AgreementResults:
        """Estimate the MSD components.

        Parameters
        ----------
        method : str, optional
            Gaussian: ``"reml"`` (the default), ``"ml"`` or ``"anova"``. Binomial: ``"ml"`` (the
            default), ``"three_model"``, ``"gaussian_approx"`` or ``"bayes"``. Grades and counts:
            ``"ml"``. Any family: ``"nonparametric"``.
        residual : {"observer", "common", "condition", "observer:condition"}, optional
            A gaussian model's residual variance: one for each observer, one for all, one for
            each condition, or one for each observer under each condition.
        bias_correction : bool
            Take the sampling variance off each squared mean difference of a gaussian model.
            False gives Pan's plug-in estimate.
        disagreement : str or function
            For a nonparametric fit: ``"squared"``, ``"absolute"``, ``"relative"``,
            ``"mismatch"``, ``am.winsorized(a)``, or a function of two arrays. For a model of
            grades: squared, absolute or mismatch.
        ranks : bool
            Nonparametric only: replace the readings by their midranks among all readings.
        slopes : bool
            Give each observer a slope on the true value, so that the bias can change with it.
        variance : {"constant", "power"}
            With ``"power"``, each observer's error SD is a power of the true value.
        engine : {"native", "statsmodels"}
            Which optimiser fits a linear mixed model. ``MixedLM`` has one residual variance.
        priors : dict, optional
            For ``method="bayes"``: ``fixed_sd``, and either ``precision_shape`` and
            ``precision_rate`` or ``subject_sd``, a frozen SciPy distribution.
        sampler : dict, optional
            For ``method="bayes"``: ``chains``, ``draws``, ``warmup`` and ``rng``.

        Returns
        -------
        AgreementResults

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> model = am.AgreementModel.from_formula("sbp ~ observer | subject", bp)
        >>> round(model.fit(method="nonparametric").cia(ci=None).estimate, 4)
        0.2253
        """
        options = fit_options(
            self.study,
            self.family,
            method,
            residual=residual,
            bias_correction=bias_correction,
            disagreement=disagreement,
            ranks=ranks,
            slopes=slopes,
            variance=variance,
            engine=engine,
            priors=priors,
            sampler=sampler,
        )
        return self.adopt(estimate(self.study, options), options)

    def adopt(
        self, estimator: Fit, options: FitOptions, *, silent: bool = False
    ) -> AgreementResults:
        """The results of an estimator that was fitted to this study elsewhere.

        Parameters
        ----------
        estimator : Fit
            Its study is this model's.
        options : FitOptions
            Those with which pairs of observers are refitted.
        silent : bool
            Keep its doubts among the notes, without raising them as warnings.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.model.adopt(fit.estimator, fit.options).observers
        ['J', 'R', 'S']
        """
        for note in () if silent else estimator.notes:
            warn(note)
        # The results get a copy, so that a later fit leaves their model's likelihood alone.
        self._estimator = estimator
        return AgreementResults(copy.copy(self), estimator, options)

    def restore(
        self, saved: Mapping[str, Any], notes: Sequence[Note] | None, **options: Any
    ) -> AgreementResults:
        """Rebuild a stored fit, silently. `load` calls this.

        Parameters
        ----------
        saved : dict
            What the estimator kept of its estimates.
        notes : list of Note, optional
            Its notes, if they were kept.
        **options
            Those of `fit`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.model.restore(fit.estimator.saved(), None, method="reml").method
        'reml'
        """
        checked = fit_options(self.study, self.family, **options)
        estimator = estimate(self.study, replace(checked, saved=saved))
        if notes is not None:
            estimator.notes = tuple(notes)
        return self.adopt(estimator, checked, silent=True)


def split_options(options: Mapping[str, Any], also: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Sort options into those of `from_formula`, those of `fit`, and those named in `also`."""
    groups = (*_KEYWORDS, also)
    _checks.known_options(options, [name for group in groups for name in group])
    return [{name: options[name] for name in group if name in options} for group in groups]


_KEYWORDS = (list(keywords(AgreementModel.from_formula)), list(keywords(AgreementModel.fit)))


@takes(AgreementModel.from_formula, AgreementModel.fit)
def fit(formula: str, data: Any, **options: Any) -> AgreementResults:
    """Fit a subject × observer model to a table of readings.

    This is ``AgreementModel.from_formula(...).fit(...)``.

    Returns
    -------
    AgreementResults
        Ask it for `summary`, `check` and the coefficients.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer + (1 | subject/observer)", bp)
    >>> round(fit.variance_components["subject:observer"].item(), 1)
    87.7
    """
    for_model, for_fit, _ = split_options(options)
    return AgreementModel.from_formula(formula, data, **for_model).fit(**for_fit)
