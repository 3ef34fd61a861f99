"""How many subjects and replicates a study needs.

>>> import agreement_mixed as am
>>> assumed = am.simulate.TwoWay(interaction_variance=0.5, residual_variance=1)
>>> plan = am.plan.sample_size(assumed, "cia", power=0.9, replicates=3)
>>> plan.power >= 0.9
True
"""

from agreement_mixed.classical.liao.tolerance import tolerance_probability, tolerance_sample_size
from agreement_mixed.plan.limits import LimitsPlan, limits_sample_size
from agreement_mixed.plan.reliability import ReliabilityPlan, icc_sample_size, kappa_sample_size
from agreement_mixed.plan.result import Design, StudyPlan
from agreement_mixed.plan.sizes import cheapest, evaluate, replicates_needed, sample_size

__all__ = [
    "Design",
    "LimitsPlan",
    "ReliabilityPlan",
    "StudyPlan",
    "cheapest",
    "evaluate",
    "icc_sample_size",
    "kappa_sample_size",
    "limits_sample_size",
    "replicates_needed",
    "sample_size",
    "tolerance_probability",
    "tolerance_sample_size",
]
