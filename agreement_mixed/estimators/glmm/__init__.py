"""Generalized linear mixed models, for yes or no, grades and counts."""

from typing import Any

from agreement_mixed.estimators.registry import Estimator


def _entry(method: str, families: list[str], fit: str, **rest: Any) -> Estimator:
    rest.setdefault("designs", ["conditions", "clusters"])
    return Estimator(method, families, f"{__name__}.{fit}", default=method == "ml", **rest)


ESTIMATORS = (
    _entry("ml", ["binomial", "poisson", "negative_binomial"], "ml:GlmmFit", compared=True),
    _entry("ml", ["ordinal"], "ml:GlmmFit", options=["disagreement"], compared=True),
    _entry("three_model", ["binomial"], "three_model:ThreeModelFit", compared=True),
    _entry("gaussian_approx", ["binomial"], "ml:GaussianApproximationFit"),
    _entry(
        "bayes",
        ["binomial"],
        "bayes:BayesFit",
        options=["priors", "sampler"],
        designs=["conditions"],
    ),
)
