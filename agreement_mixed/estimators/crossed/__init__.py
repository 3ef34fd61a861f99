"""Subjects crossed with observers, both drawn at random."""

from agreement_mixed.estimators.registry import Estimator

ESTIMATORS = (
    Estimator(
        "reml",
        ["gaussian"],
        f"{__name__}.random_observers:RandomObserversFit",
        designs=["clusters"],
        needs=["random_observers"],
        default=True,
        compared=True,
    ),
)
