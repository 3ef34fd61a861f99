"""Is agreement the same under all conditions?"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.inference.coefficient import Request, plan_notes
from agreement_mixed.inference.difference import contrast_estimate
from agreement_mixed.inference.equality import equality_test
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.targets import Combination
from agreement_mixed.notes import Note, Option

_MOST_PARAMETERS = 150
"""Up to this many, the test follows a model's own curvature."""


@dataclass(frozen=True, repr=False, eq=False)
class Homogeneity(Displayed):
    """A test that a coefficient is equal under H conditions, on H − 1 degrees of freedom.

    Attributes
    ----------
    statistic, df, pvalue
        Numbers, or arrays with one element for each pair of observers. The statistic is
        calibrated by resampling, so that it is χ².
    differences : Estimate
        The unclipped coefficient under each condition minus each later one, with intervals that
        are not adjusted for their number.
    """

    tests: pd.DataFrame
    differences: Estimate

    def _column(self, name: str) -> np.ndarray | float:
        values = self.tests[name].to_numpy()
        return values[0].item() if len(values) == 1 else values

    statistic = property(lambda self: self._column("statistic"))
    df = property(lambda self: self._column("df"))
    pvalue = property(lambda self: self._column("pvalue"))

    def tidy(self) -> pd.DataFrame:
        """One row a test."""
        return self.tests.copy()

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        reading = (
            "A small p-value says that agreement differs between conditions. A large one does not "
            "show that it is the same: read the intervals."
        )
        return [
            Section("Homogeneity across conditions", self.tests.drop(columns="scale"), (reading,)),
            replace(self.differences.sections()[0], title="Differences between conditions"),
        ]


def homogeneity(requests: list[Request], plan: Plan, notes: list[Note]) -> Homogeneity:
    """Test each request's rows for equality."""
    if plan.source is None:
        raise OptionError(
            "homogeneity needs a covariance, so it cannot take ", Option("ci", None), "."
        )
    tests, parts = [], []
    for request in requests:
        name, comparison, title = request.labels
        tests.append((name, comparison, *_test(request, plan), "coefficient"))
        labels = request.conditions
        pairs = list(combinations(range(len(labels)), 2))
        unit = np.eye(len(labels))
        target = Combination(request.target(), np.array([unit[a] - unit[b] for a, b in pairs]))
        rows = [(f"{name} difference", comparison, f"{labels[a]} - {labels[b]}") for a, b in pairs]
        parts.append((target, rows, title))
    fit = requests[0].fit
    if (
        fit.study.formula.condition is not None
        and (fit.point().within == fit.point().within[:, :1]).all()
    ):
        text = "This model has the same errors under all conditions, so it cannot find that they "
        notes = [
            *notes,
            Note(
                "equal_errors",
                text,
                "differ. To allow that, use ",
                Option("residual", "observer:condition"),
                ".",
            ),
        ]
    columns = ["coefficient", "comparison", "statistic", "df", "pvalue", "scale"]
    differences = contrast_estimate(parts, plan, [*notes, *plan_notes(fit, plan)])
    return Homogeneity(pd.DataFrame(tests, columns=columns), differences)


def _test(request: Request, plan: Plan) -> tuple[float, int, float]:
    fit, target, labels = request.fit, request.target(), request.conditions
    if request.pooled:
        raise OptionError("homogeneity compares the conditions: drop ", Option("pooled", True), ".")
    if len(labels) < 2:
        raise DesignError(
            "homogeneity compares conditions. Name their column with ", Option("condition"), "."
        )
    if (undefined := ~np.isfinite(target.values(fit.params[None])[0]) | request.unanimous).any():
        raise DesignError(
            f"{request.name(int(undefined.argmax()))} is undefined, so it has no test."
        )
    # With a parameter for each component there is no curvature but the coefficient's own.
    structured = len(fit.params) < min(fit.point().values.size, _MOST_PARAMETERS)
    tested = target if structured or fit.posterior is not None else target.linearised()
    return equality_test(tested, plan, request.coefficient.support)
