"""Estimates that assume no model: disagreement averaged within each subject, then over subjects."""

from agreement_mixed.estimators.registry import SCALES, Estimator

ESTIMATORS = (
    Estimator(
        "nonparametric",
        tuple(SCALES),
        f"{__name__}.fit:NonparametricFit",
        ["disagreement", "ranks"],
        designs=["conditions", "clusters"],
        compared=True,
    ),
)
