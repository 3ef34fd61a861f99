"""What a new estimator or coefficient is made of. docs/extending.md shows one of each."""

from agreement_mixed.coefficients.base import Coefficient, Panel
from agreement_mixed.coefficients.catalogue import COEFFICIENTS, Definition, register_coefficient
from agreement_mixed.components import Components
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.registry import Estimator, register_estimator
from agreement_mixed.estimators.resampled import Draws

__all__ = [
    "COEFFICIENTS",
    "Coefficient",
    "Components",
    "Definition",
    "Draws",
    "Estimator",
    "Finding",
    "Fit",
    "FitOptions",
    "Panel",
    "register_coefficient",
    "register_estimator",
]
