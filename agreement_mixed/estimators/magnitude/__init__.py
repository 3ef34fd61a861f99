"""Bias and error that change with the true value: Y = a + b(T + u + c) + e, by likelihood.

T is the subject's true value on the first observer's scale, u the effect of an occasion that the
observers share, and c the subject × observer interaction. The SD of e may be a power of T.
"""

from agreement_mixed.estimators.registry import Estimator

ESTIMATORS = (
    Estimator(
        "ml",
        ["gaussian"],
        f"{__name__}.fit:MagnitudeFit",
        options=["residual"],
        # It refuses the first two itself, to say what works in their place.
        designs=["conditions", "random_observers", "clusters"],
        needs=["slopes", "variance"],
        default=True,
    ),
)
