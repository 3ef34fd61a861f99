"""Simulated studies with known true coefficients, and a runner that judges estimators on them.

>>> import agreement_mixed as am
>>> scenario = am.simulate.TwoWay(n_subjects=30, interaction_variance=1, residual_variance=1)
>>> scenario.truth("cia"), scenario.draw(1).shape
(0.5, (120, 4))
"""

from agreement_mixed.simulate.binary import LatentClass, LatentThreshold, RepeatedBinary
from agreement_mixed.simulate.continuous import Continuous, TwoWay
from agreement_mixed.simulate.estimators import Estimator, Statistic
from agreement_mixed.simulate.graded import TwoWayCounts, TwoWayOrdinal
from agreement_mixed.simulate.logit import TwoWayLogit
from agreement_mixed.simulate.results import SimulationResults
from agreement_mixed.simulate.runner import run
from agreement_mixed.simulate.scenario import Scenario
from agreement_mixed.simulate.truth import Population

__all__ = [
    "Continuous",
    "Estimator",
    "LatentClass",
    "LatentThreshold",
    "Population",
    "RepeatedBinary",
    "Scenario",
    "SimulationResults",
    "Statistic",
    "TwoWay",
    "TwoWayCounts",
    "TwoWayLogit",
    "TwoWayOrdinal",
    "run",
]
