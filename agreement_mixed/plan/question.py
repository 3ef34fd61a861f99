"""What is assumed and what is to be shown, checked once."""

from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Label
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.coefficients.cia import CIA_THRESHOLD
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.plan.pilot import Assumptions, from_pilot
from agreement_mixed.plan.precision import Precision
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.simulate import TwoWay, TwoWayLogit
from agreement_mixed.study.columns import find_labels

_THRESHOLDS = {"cia": CIA_THRESHOLD, "ciea": CIEA_THRESHOLD, "ccc": None}


class Standards(TypedDict, total=False):
    """The options that every plan takes. `sample_size` documents them."""

    threshold: float | None
    reference: Any
    confidence_level: float


@dataclass(frozen=True, eq=False)
class Question:
    """A coefficient under assumptions."""

    assumptions: Assumptions
    coefficient: str
    reference: tuple[int, ...]
    threshold: float | None
    level: float

    def precision(self, replicates: Any) -> Precision:
        """Under one choice of replicates; None is the assumptions' own."""
        scenario = self.assumptions.scenario
        if replicates is not None:
            scenario = replace(scenario, replicates=replicates)
        replicated = np.array(scenario.counts) > 1
        if replicated.any() and not self.assumptions.has_within:
            raise DesignError(
                "The pilot has no replicates, so it cannot say what they would add. Plan for "
                "coefficient='ccc' with replicates=1, or assume the variances."
            )
        needed = replicated[list(self.reference) or slice(None)]
        if self.coefficient != "ccc" and not (all if self.coefficient == "cia" else any)(needed):
            who = "each reference" if self.reference else "every observer"
            raise DesignError(
                f"{self.coefficient.upper()} needs two or more readings by "
                f"{who if self.coefficient == 'cia' else 'some observer'}: raise replicates."
            )
        population = replace(scenario.population(), observers=self.assumptions.observers)
        (defined,) = COEFFICIENTS[self.coefficient].build(
            population.panel(replicated), self.reference
        )
        return Precision(scenario, defined, self.threshold, self.level, self.assumptions.inflation)


def ask(assumed: Any, coefficient: str, standards: Standards) -> Question:
    """Check the arguments that all the planning functions share."""
    _checks.choice("coefficient", coefficient, list(_THRESHOLDS))
    known = list(Standards.__annotations__)
    for name in standards:
        if name not in known:
            hint = _checks.suggestion(name, [*known, "power", "width", "replicates"])
            raise OptionError(f"There is no option {name!r} here.{hint}")
    threshold, reference = standards.get("threshold"), standards.get("reference")
    level = _checks.probability("confidence_level", standards.get("confidence_level", 0.95))
    if threshold is None:
        threshold = _THRESHOLDS[coefficient]
    else:
        threshold = (_checks.probability if reference is None else _checks.positive)(
            "threshold", threshold
        )
    if reference is not None and coefficient != "cia":
        raise OptionError("reference= applies only to coefficient='cia'.")
    if isinstance(assumed, AgreementResults):
        observers: tuple[Label, ...] = tuple(assumed.observers)
    else:
        observers = _checked(assumed).observers
    codes = () if reference is None else find_labels("reference", reference, observers, "observer")
    if isinstance(assumed, AgreementResults):
        assumptions = from_pilot(assumed, coefficient, codes)
    else:
        assumptions = Assumptions(assumed, observers)
    return Question(assumptions, coefficient, tuple(codes), threshold, level)


def _checked(assumed: Any) -> TwoWay | TwoWayLogit:
    if not isinstance(assumed, TwoWay | TwoWayLogit):
        raise OptionError(
            "A plan starts from a pilot's am.fit(...), or from assumed variances: "
            "am.simulate.TwoWay(...) or, for binary readings, am.simulate.TwoWayLogit(...). For "
            "other scenarios use am.simulate.run(...).power(threshold)."
        )
    if len(assumed.conditions) > 1:
        raise OptionError("A plan is for one condition: give one mean for each observer.")
    if isinstance(assumed, TwoWay) and np.min(assumed.residual_variance) == 0:
        raise OptionError("A plan needs residual_variance above zero for every observer.")
    return assumed
