"""Fits made by statsmodels, the user's own or ours, as estimators."""

from agreement_mixed.estimators.registry import Estimator

ESTIMATORS = tuple(
    Estimator(
        method,
        ["gaussian"],
        f"{__name__}.adopted:fit_with_mixedlm",
        options=["residual", "bias_correction"],
        designs=["conditions", "clusters"],
        needs=["engine"],
        default=method == "reml",
    )
    for method in ("reml", "ml")
)
