"""Is agreement the same under all conditions?"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtri

from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import POSITIVE, Function, ratio
from agreement_mixed.components import Components
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.inference.coefficient import Request, plan_notes
from agreement_mixed.inference.difference import contrast_estimate
from agreement_mixed.inference.equality import equality_test
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.targets import Combination, Target, TermTarget
from agreement_mixed.notes import Note, Option
from agreement_mixed.storage import Stored

_MOST_PARAMETERS = 150
"""Up to this many, the test follows a model's own curvature."""
_STEADY_ABOVE = 0.05
"""The p-value above which variances are not seen to change between conditions."""


@dataclass(frozen=True, repr=False, eq=False)
class Homogeneity(Stored, Displayed):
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
        """One row a test. ``scale`` says whether the coefficient or the bias's size decided it."""
        return self.tests.copy()

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        reading = (
            "A small p-value says that agreement differs between conditions. A large one does not "
            "show that it is the same: read the intervals."
        )
        return [
            Section("Homogeneity across conditions", self.tests, (reading,)),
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
        tests.append((name, comparison, *equal_agreement(request, plan)))
        labels = request.conditions
        pairs = list(combinations(range(len(labels)), 2))
        unit = np.eye(len(labels))
        target = Combination(request.target(), np.array([unit[a] - unit[b] for a, b in pairs]))
        rows = [(f"{name} difference", comparison, f"{labels[a]} - {labels[b]}") for a, b in pairs]
        parts.append((target, rows, title))
    fit, notes = requests[0].fit, list(notes)
    within = fit.point().within
    if fit.study.formula.condition is not None and (within == within[:, :1]).all():
        text = (
            "This model has the same errors under all conditions, so it cannot find that they "
            "differ. To allow that, use "
        )
        notes.append(Note("equal_errors", text, Option("residual", "observer:condition"), "."))
    columns = ["coefficient", "comparison", "statistic", "df", "pvalue", "scale"]
    differences = contrast_estimate(parts, plan, [*notes, *plan_notes(fit, plan)])
    return Homogeneity(pd.DataFrame(tests, columns=columns), differences)


def equal_agreement(request: Request, plan: Plan) -> tuple[float, int, float, str]:
    """The statistic, its degrees of freedom, the p-value, and what decided it."""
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
    support = request.coefficient.support
    if fit.posterior is not None or len(fit.params) < min(
        fit.point().values.size, _MOST_PARAMETERS
    ):
        return *equality_test(target, plan, support), "coefficient"
    # Here each condition has its own variances, whose noise would hide a change in the bias. So
    # unless they are seen to change, the bias's size is tested too, and the two share the level.
    test = partial(equality_test, plan=plan, linear=True)
    _, df, pvalue = test(target, support=support)
    decided, factors = "coefficient", _factors(request)
    if factors is not None:
        with suppress(DesignError):
            on_bias = test(factors[0], support=(-np.inf, np.inf))[2]
            if on_bias < pvalue and test(factors[1], support=POSITIVE)[2] > _STEADY_ABOVE:
                pvalue, decided = on_bias, "bias"
            pvalue = min(2 * pvalue, 1.0)
    return float(chdtri(df, max(pvalue, 1e-300))), df, pvalue, decided


def _factors(request: Request) -> tuple[Target, Target] | None:
    """The squared bias, and the numerator of the coefficient, over the variance of differences.

    Neither changes if the readings of one condition are rescaled. None if the fit lacks them.
    """
    fit, size = request.fit, len(request.fit.observers)
    own = Components(request.coefficient.weights, size)
    pairs = np.abs(own.between).sum(axis=0)
    if not pairs.any():
        pairs = np.triu(np.isfinite(fit.point().between[0]).all(axis=0), 1).astype(float)
    bias, rest = Components.full((size,), size, 0.0), Components.full((2,), size, 0.0)
    bias.spread[0] = rest.spread[1] = pairs
    bias.mean[1:], rest.values[0] = np.eye(size)[1:] - np.eye(size)[0], own.values[0]
    functions: list[Function] = [partial(_squared_bias, pairs=pairs), ratio]
    targets = [
        TermTarget(fit, request.resampler, terms.values, [function])
        for terms, function in zip((bias, rest), functions, strict=True)
    ]
    if not all(np.isfinite(target.values(fit.params[None])).all() for target in targets):
        return None
    return targets[0], targets[1]


def _squared_bias(terms: Floats, pairs: Floats) -> Floats:
    means = terms * (np.arange(len(pairs)) > 0)
    gaps = means[..., :, None] - means[..., None, :]
    return np.asarray((pairs * gaps**2).sum(axis=(-1, -2)) / terms[..., 0])
