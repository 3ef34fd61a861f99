"""The linear mixed model, by likelihood or by ANOVA.

The readings are reduced once: to cells, to independent pieces, and to cross-products by pattern.
An iteration then costs nothing per subject, and a whole batch of resamples is refitted at once.
"""

from agreement_mixed.estimators.registry import Estimator

_OPTIONS = ("residual", "bias_correction")
_DESIGNS = ("conditions", "clusters")
_MIXED, _ANOVA = f"{__name__}.fit:MixedFit", f"{__name__}.anova:AnovaFit"
ESTIMATORS = (
    Estimator("reml", ["gaussian"], _MIXED, _OPTIONS, _DESIGNS, default=True, compared=True),
    Estimator("ml", ["gaussian"], _MIXED, _OPTIONS, _DESIGNS),
    Estimator("anova", ["gaussian"], _ANOVA, _OPTIONS, _DESIGNS, compared=True),
)
