"""Is agreement the same under all conditions?"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from agreement_mixed._typing import Floats
from agreement_mixed.components import Components
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.inference.coefficient import Request
from agreement_mixed.inference.difference import contrast_estimate
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.targets import Combination, Target, TermTarget
from agreement_mixed.inference.uncertainty import quantify

_CLEAR_SIGN = 2.0
"""Standard errors from zero at which a bias counts as having a direction."""


@dataclass(frozen=True, repr=False, eq=False)
class Homogeneity(Displayed):
    """A Wald test that a coefficient is equal under H conditions, on H − 1 degrees of freedom.

    Attributes
    ----------
    statistic, df, pvalue
        Numbers, or arrays with one element for each pair of observers.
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
        """One row a test. ``scale`` says whether it compared biases or coefficients."""
        return self.tests.copy()

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        reading = (
            "A small p-value says that agreement differs between conditions. A large one does not "
            "show that it is the same: read the intervals."
        )
        assumption = (
            "The model has the same variances under all conditions, so only the biases were "
            "compared. check() tests that assumption."
        )
        text = (reading, assumption) if "bias" in set(self.tests["scale"]) else (reading,)
        return [
            Section("Homogeneity across conditions", self.tests, text),
            replace(self.differences.sections()[0], title="Differences between conditions"),
        ]


def homogeneity(requests: list[Request], plan: Plan, notes: list[str]) -> Homogeneity:
    """Test each request's rows for equality."""
    if plan.source is None:
        raise OptionError("homogeneity needs a covariance, so ci cannot be None.")
    tests, parts = [], []
    for request in requests:
        fit, labels = request.fit, request.conditions
        name, comparison = request.coefficient.name, request.coefficient.comparison
        if request.pooled:
            raise OptionError("homogeneity compares the conditions, so it takes no pooled=True.")
        if len(labels) < 2:
            raise DesignError(
                "homogeneity compares conditions. Name their column with condition= in the fit."
            )
        # A coefficient is flat in the bias where the bias is small, and a Wald test on it then
        # hardly ever rejects. The bias itself states the same hypothesis without that fault.
        on_bias = fit.differs_by_bias_alone()
        values, cov = _moments(_biases(request) if on_bias else request.target(), plan)
        if (undefined := ~np.isfinite(values) | request.unanimous).any():
            lacking = labels[int(undefined.argmax())]
            raise DesignError(
                f"{name} ({comparison}) is undefined under {lacking!r}, so it has no test."
            )
        signs = _orientation(values, cov) if on_bias else np.ones(len(labels))
        statistic, df, pvalue = _wald(signs, values, cov)
        tests.append(
            (name, comparison, statistic, df, pvalue, "bias" if on_bias else "coefficient")
        )
        if (
            on_bias
            and pvalue < 0.1
            and (unsigned := _wald(np.where(values < 0, -1.0, 1.0), values, cov)[2]) > 2 * pvalue
        ):
            notes.append(
                f"The bias ({comparison}) changes direction between conditions, which the test "
                f"counts as a difference. On the size of the bias alone, p = {unsigned:.3g}."
            )
        pairs = list(combinations(range(len(labels)), 2))
        unit = np.eye(len(labels))
        target = Combination(request.target(), np.array([unit[a] - unit[b] for a, b in pairs]))
        rows = [(f"{name} difference", comparison, f"{labels[a]} - {labels[b]}") for a, b in pairs]
        parts.append((target, rows, fit.title))
    columns = ["coefficient", "comparison", "statistic", "df", "pvalue", "scale"]
    return Homogeneity(pd.DataFrame(tests, columns=columns), contrast_estimate(parts, plan, notes))


def _biases(request: Request) -> Target:
    weights = Components.full((1,), 2, 0.0)
    weights.mean[0] = 1, -1
    return TermTarget(request.fit, request.resampler, weights.values, [lambda terms: terms[..., 0]])


def _moments(target: Target, plan: Plan) -> tuple[Floats, Floats]:
    """The estimates and their covariance."""
    fit = target.resampler.fit
    result = quantify(target, replace(plan, interval="normal"))
    if not np.isfinite(result.error).all():
        return result.estimate, np.full((len(result.error),) * 2, np.nan)
    if result.draws is not None:
        return result.estimate, np.cov(result.draws[~np.isnan(result.draws).any(axis=1)].T)
    gradient = target.gradient(fit.params[None])
    if (cov := fit.covariance()) is not None:
        return result.estimate, gradient[0, :, : len(cov)] @ cov @ gradient[0, :, : len(cov)].T
    size = len(fit.subjects)
    return result.estimate, size * np.cov(
        fit.influence(fit.params[None], np.ones((1, size)), gradient)[0]
    )


def _orientation(biases: Floats, cov: Floats) -> Floats:
    """Signs that turn round a clearly opposite bias, which gives the same agreement."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = biases / np.sqrt(cov.diagonal())
    return np.where(z * np.sign(z[np.argmax(np.abs(z))]) < -_CLEAR_SIGN, -1.0, 1.0)


def _wald(signs: Floats, estimates: Floats, covariance: Floats) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and the p-value, that signs × estimates are equal."""
    contrasts = np.diff(np.diag(signs), axis=0)
    gaps, cov = contrasts @ estimates, contrasts @ covariance @ contrasts.T
    if np.isnan(cov).any():
        return np.nan, len(gaps), np.nan
    values, vectors = np.linalg.eigh(cov)
    free = values > 1e-10 * np.trace(covariance)
    if not free.any():
        raise DesignError(
            "The model makes agreement the same under all conditions, so there is nothing to "
            "test. Add the observer-by-condition term to the formula."
        )
    statistic, df = float(((gaps @ vectors[:, free]) ** 2 / values[free]).sum()), int(free.sum())
    return statistic, df, float(chdtrc(df, statistic))
