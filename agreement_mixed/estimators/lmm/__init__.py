"""The linear mixed model, by likelihood or by ANOVA.

Subjects are independent, and a subject's covariance matrix is linear in the variances. The
readings are reduced once to cross-products by design pattern, so an iteration costs nothing per
subject, and a whole batch of resamples is refitted at once.
"""

from agreement_mixed.estimators.registry import Estimator

_OPTIONS = ("residual", "bias_correction")
_DESIGNS = ("conditions",)
_MIXED, _ANOVA = f"{__name__}.fit:MixedFit", f"{__name__}.anova:AnovaFit"
ESTIMATORS = (
    Estimator("reml", ["gaussian"], _MIXED, _OPTIONS, _DESIGNS, default=True, compared=True),
    Estimator("ml", ["gaussian"], _MIXED, _OPTIONS, _DESIGNS),
    Estimator("anova", ["gaussian"], _ANOVA, _OPTIONS, _DESIGNS, compared=True),
)
