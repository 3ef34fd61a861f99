"""Choosing the estimator that the options ask for."""

import numpy as np

from agreement_mixed.errors import OptionError, UndefinedError
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.lmm.anova import AnovaFit
from agreement_mixed.estimators.lmm.fit import MixedFit
from agreement_mixed.estimators.nonparametric.disagreement import Winsorized
from agreement_mixed.estimators.nonparametric.fit import fit_nonparametric
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.study import Study
from agreement_mixed.study.columns import plain
from agreement_mixed.study.response import read_response


def estimate(study: Study, options: FitOptions) -> Fit:
    """Check that the study can be analysed as asked, then do so."""
    study.require_comparison()
    _require_scale(study, options)
    _require_variation(study)
    if options.method == "nonparametric":
        return fit_nonparametric(study, options.disagreement, ranks=options.ranks)
    if options.family == "binomial":
        from agreement_mixed.estimators.glmm import fit_logit

        return fit_logit(study, options)
    if options.method == "anova":
        return AnovaFit(study, options)
    if options.engine == "statsmodels":
        from agreement_mixed.estimators.from_statsmodels.adopted import fit_with_mixedlm

        return fit_with_mixedlm(study, options)
    return MixedFit(study, options)


def _require_scale(study: Study, options: FitOptions) -> None:
    if not study.nominal:
        return
    own = callable(options.disagreement) and not isinstance(options.disagreement, Winsorized)
    if not own and options.disagreement != "mismatch":
        # Reading the column as numbers fails, with the row and value that are the cause.
        read_response(study.formula.response, study.frame, "ordinal")
    if options.ranks:
        raise OptionError(
            f"ranks=True needs readings with an order. Make {study.formula.response.label!r} an "
            "ordered Categorical."
        )


def _require_variation(study: Study) -> None:
    if np.ptp(study.y) > 0:
        return
    response = study.formula.response
    what = f"{study.y[0]:g}"
    if study.positive is not None:
        what = "positive" if study.y[0] else "negative"
    if response.column is not None and study.frame[response.column].nunique() == 1:
        what = repr(plain(study.frame[response.column].iloc[0]))
    raise UndefinedError(
        f"Every reading of {response.label!r} is {what}. The observed agreement is 100%, but the "
        "coefficients are undefined: each is a ratio of disagreements, and here that is 0/0. "
        "Report the observed agreement, and study subjects who differ."
    )
