"""Logit mixed models for binary readings."""

from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.glmm.bayes import BayesFit
from agreement_mixed.estimators.glmm.ml import GaussianApproximationFit, LogitFit
from agreement_mixed.estimators.glmm.three_model import ThreeModelFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.study import Study

__all__ = ["fit_logit"]


def fit_logit(study: Study, options: FitOptions) -> Fit:
    """Fit readings of 0 and 1 by the logit estimator that `options.method` names."""
    if options.method == "bayes":
        return BayesFit(study, options)
    if options.method == "three_model":
        return ThreeModelFit(study)
    if options.method == "gaussian_approx":
        return GaussianApproximationFit(study)
    return LogitFit(study)
