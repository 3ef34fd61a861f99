"""Generalized linear mixed models, for yes or no, grades and counts."""

from agreement_mixed.estimators.registry import Estimator

_ML = f"{__name__}.ml:GlmmFit"

ESTIMATORS = (
    Estimator("ml", ["binomial", "poisson", "negative_binomial"], _ML, default=True, compared=True),
    Estimator("ml", ["ordinal"], _ML, ["disagreement"], default=True, compared=True),
    Estimator("three_model", ["binomial"], f"{__name__}.three_model:ThreeModelFit", compared=True),
    Estimator("gaussian_approx", ["binomial"], f"{__name__}.ml:GaussianApproximationFit"),
    Estimator(
        "bayes", ["binomial"], f"{__name__}.bayes:BayesFit", ["priors", "sampler"], ["conditions"]
    ),
)
