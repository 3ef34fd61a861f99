"""What is assumed and what is to be shown, checked once."""

from dataclasses import dataclass, replace
from typing import Any, TypedDict, get_args

import numpy as np

from agreement_mixed import _checks
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.coefficients.cia import CIA_THRESHOLD
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.notes import Option
from agreement_mixed.plan.pilot import Assumptions, from_pilot
from agreement_mixed.plan.precision import Ci, Precision
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.simulate import TwoWay, TwoWayLogit
from agreement_mixed.study.columns import find_labels

_THRESHOLDS = {"cia": CIA_THRESHOLD, "ciea": CIEA_THRESHOLD, "ccc": None}


class Standards(TypedDict, total=False):
    """The options of `ask`."""

    threshold: float | None
    reference: Any
    confidence_level: float
    ci: Ci | None


@dataclass(frozen=True, eq=False)
class Question:
    """A coefficient under assumptions."""

    assumptions: Assumptions
    coefficient: str
    reference: tuple[int, ...]
    threshold: float | None
    level: float
    ci: Ci | None

    def precision(self, replicates: Any) -> Precision:
        """Under one choice of replicates; None is the assumptions' own."""
        scenario = self.assumptions.scenario
        if replicates is not None:
            scenario = replace(scenario, replicates=replicates)
        replicated = np.array(scenario.counts) > 1
        if replicated.any() and not self.assumptions.has_within:
            raise DesignError(
                "The pilot has no replicates, so it cannot say what they would add. Plan for ",
                Option("coefficient", "ccc"),
                " with ",
                Option("replicates", 1),
                ", or assume the variances.",
            )
        needed = replicated[list(self.reference) or slice(None)]
        if self.coefficient != "ccc" and not (all if self.coefficient == "cia" else any)(needed):
            who = "each reference" if self.reference else "every observer"
            raise DesignError(
                f"{self.coefficient.upper()} needs two or more readings by "
                f"{who if self.coefficient == 'cia' else 'some observer'}: raise ",
                Option("replicates"),
                ".",
            )
        population = replace(scenario.population(), observers=self.assumptions.observers)
        (defined,) = COEFFICIENTS[self.coefficient].build(
            population.panel(replicated), self.reference
        )
        inflation, ci = self.assumptions.inflation, self.ci or "parametric"
        return Precision(scenario, defined, self.threshold, self.level, inflation, ci)


def ask(
    assumed: Any,
    coefficient: str,
    *,
    threshold: float | None = None,
    reference: Any = None,
    confidence_level: float = 0.95,
    ci: Ci | None = None,
) -> Question:
    """Check the arguments that all the planning functions share.

    Parameters
    ----------
    assumed : TwoWay, TwoWayLogit or AgreementResults
        The assumed variances, or a pilot's fit.
    coefficient : {"cia", "ciea", "ccc"}
        What the study will estimate.
    threshold : float, optional
        What the lower confidence limit is to reach. By default 0.445 for CIA and 0.8 for CIEA.
    reference : label or list, optional
        For CIA. Assumed observers are called A, B and so on.
    confidence_level : float
        Of the two-sided interval.
    ci : {"robust", "parametric"}, optional
        The interval to plan for: the default one of the shorthand, or the parametric one of the
        two-way model written in full. Without it you get both: the size that the model needs,
        and in ``robust`` the size for the robust interval. From a pilot that was fitted by the
        shorthand, or that contradicts the model, the plan is for the robust interval alone.
    """
    _checks.choice("coefficient", coefficient, list(_THRESHOLDS))
    _checks.choice("ci", ci, [*get_args(Ci), None])
    level = _checks.probability("confidence_level", confidence_level)
    if threshold is None:
        threshold = _THRESHOLDS[coefficient]
    else:
        threshold = (_checks.probability if reference is None else _checks.positive)(
            "threshold", threshold
        )
    if reference is not None and coefficient != "cia":
        raise OptionError(
            Option("reference"), " applies only to ", Option("coefficient", "cia"), "."
        )
    is_pilot = isinstance(assumed, AgreementResults)
    observers = tuple((assumed if is_pilot else _checked(assumed)).observers)
    codes = () if reference is None else find_labels("reference", reference, observers, "observer")
    assumptions = Assumptions(assumed, observers)
    if is_pilot:
        assumptions = from_pilot(assumed, coefficient, codes, ci)
        if ci is None and (assumed.study.formula.shorthand or assumptions.inflation > 1):
            ci = "robust"
    return Question(assumptions, coefficient, tuple(codes), threshold, level, ci)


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
        raise OptionError(
            "A plan needs ", Option("residual_variance"), " above zero for every observer."
        )
    return assumed
