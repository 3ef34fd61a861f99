"""Agreement from a model that the user has already fitted with statsmodels."""

from typing import Any

from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM

from agreement_mixed import _checks
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.from_statsmodels.mixedlm import read_mixedlm
from agreement_mixed.estimators.from_statsmodels.ols import read_ols
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.model import AgreementModel
from agreement_mixed.results.results import AgreementResults


def from_statsmodels(
    result: Any,
    *,
    observer: str | None = None,
    subject: str | None = None,
    condition: str | None = None,
    bias_correction: bool = True,
) -> AgreementResults:
    """Take the variance components of your own statsmodels fit, and give every coefficient.

    The estimates are your fit's. Intervals, and pairwise results, come from refitting the same
    model with this package's optimiser. A model that cannot be represented exactly is refused.

    Parameters
    ----------
    result : MixedLMResults or OLS results
        Fitted through a formula. A ``MixedLM`` has the subjects as its groups; ``re_formula`` is
        ``"1"`` or one effect per observer, and each entry of ``vc_formula`` is like
        ``"0 + C(observer)"``. An ``OLS`` fit is ``y ~ C(subject) * C(observer)``, or the same
        with ``+``.
    observer : str, optional
        The observer's column. A ``MixedLM`` needs it only if several of its factors could be.
    subject : str, optional
        The subject's column, or a name for the groups where the model has kept none. If it is a
        column in ``vc_formula``, the groups are clusters of subjects.
    condition : str, optional
        ``MixedLM`` only: a column of visits, sites or doses, for each of which to give results.
    bias_correction : bool
        Take the sampling variance off each squared mean difference.

    Returns
    -------
    AgreementResults

    Warns
    -----
    ConvergenceWarning
        If the fit is more than 0.005 log-likelihood units short of the optimum.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> import statsmodels.formula.api as smf
    >>> bp = am.datasets.load("blood_pressure")
    >>> anova = smf.ols("sbp ~ C(subject) * C(observer)", bp).fit()
    >>> round(am.from_statsmodels(anova, observer="observer").cia(ci=None).estimate, 4)
    0.2253
    """
    for option, value in (("observer", observer), ("subject", subject), ("condition", condition)):
        if value is not None and not isinstance(value, str):
            raise OptionError(f"{option}= takes the name of one column, not {value!r}.")
    _checks.flag("bias_correction", bias_correction)
    model = getattr(result, "model", None)
    fit: LinearFit
    if isinstance(model, MixedLM):
        fit = read_mixedlm(
            result,
            observer=observer,
            subject=subject,
            condition=condition,
            bias_correction=bias_correction,
        )
    elif isinstance(model, OLS) and hasattr(type(getattr(result, "_results", result)), "ssr"):
        if condition is not None:
            raise OptionError("A two-way ANOVA has no conditions. Use MixedLM or am.fit.")
        fit = read_ols(result, observer=observer, subject=subject, bias_correction=bias_correction)
    else:
        given = type(result).__name__ + ("" if model is None else f" of {type(model).__name__}")
        raise OptionError(
            f"from_statsmodels takes what fit() returns for a MixedLM or an OLS model, not {given}."
            " For other models, use am.fit."
        )
    return AgreementModel(fit.study).adopt(fit, fit.options)
