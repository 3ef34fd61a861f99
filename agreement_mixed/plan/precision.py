"""The power and the interval width of one design, as functions of the number of subjects.

A lower confidence limit above a threshold is a test that the coefficient equals it. Its power is
that of the likelihood ratio test against the hardest model on the threshold: the one nearest to
the assumed model in Kullback-Leibler divergence. Unlike a formula in the standard error, this
allows for that error's being different at the threshold.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri, stdtrit

from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import Coefficient
from agreement_mixed.errors import DesignError
from agreement_mixed.inference.intervals import Scale
from agreement_mixed.plan.models import Gaussian, Logit
from agreement_mixed.simulate import TwoWay, TwoWayLogit

Ci = Literal["robust", "parametric"]

_WIDENING = 0.85
"""With n normal subjects, the robust interval is about 1 + this / √n times the parametric."""
_ALLOWANCE = 3
"""Subjects to discount: in a small study a bootstrap interval is less sharp than the ideal test."""
_NORMAL_QUANTILES = ndtri((np.arange(400) + 0.5) / 400)


class Precision:
    """One coefficient under one design. `inflation` multiplies the model's sampling variance."""

    def __init__(
        self,
        scenario: TwoWay | TwoWayLogit,
        coefficient: Coefficient,
        threshold: float | None,
        level: float,
        inflation: float,
        ci: Ci,
    ) -> None:
        self.scenario, self.coefficient = scenario, coefficient
        self.threshold, self.level, self.inflation, self.ci = threshold, level, inflation, ci
        self._model = model = (
            Gaussian(scenario) if isinstance(scenario, TwoWay) else Logit(scenario)
        )
        self._raw = self._value(model.assumed)
        self.value = float(np.clip(self._raw, *coefficient.bounds))
        information = model.information()
        if not (np.isfinite(self._raw) and (information.diagonal() > 0).all()):
            raise DesignError("Under these assumptions the readings hardly vary: nothing to plan.")
        self._units = information.diagonal() ** -0.5
        moved = [self._value(model.assumed + step) for step in np.diag(1e-7 * self._units)]
        gradient = (np.array(moved) - self._raw) / 1e-7
        # Without replicates the interaction and the errors are confounded, but CCC is not.
        inverse = np.linalg.pinv(information * np.outer(self._units, self._units), 1e-9)
        self._unit_error = float(gradient @ inverse @ gradient) ** 0.5
        free = 0.0
        if ci == "robust" and isinstance(model, Gaussian):
            free = model.shorthand_variance(coefficient)
        self.unit_error = max(self._unit_error, free**0.5)
        """√n times the standard error of the estimate that the analysis will give."""

    def _value(self, params: Floats) -> float:
        inside = np.clip(params, self._model.low, self._model.high)
        return float(self._model.scenario(inside).population().unclipped(self.coefficient)[0])

    @property
    def can_show(self) -> bool:
        """Whether the assumed value is above the threshold."""
        return self.threshold is not None and self.value > self.threshold + 1e-9

    @cached_property
    def _evidence(self) -> tuple[float, float]:
        """One subject's, against the hardest model on the threshold."""
        model, threshold = self._model, float(self.threshold or 0)
        gap = self._raw - threshold
        distance = gap / self._unit_error
        if distance < 1e-2:
            return distance**2 / 2, distance**2
        units = self._units * min(distance, 1)

        def params(x: Floats) -> Floats:
            return np.clip(model.assumed + units * x, model.low, model.high)

        best = minimize(
            lambda x: model.evidence(params(x))[0] / min(distance, 1) ** 2,
            np.zeros(len(units)),
            method="SLSQP",
            bounds=(np.array([model.low, model.high]) - model.assumed).T / units[:, None],
            constraints={"type": "eq", "fun": lambda x: (self._value(params(x)) - threshold) / gap},
            options={"ftol": 1e-7, "maxiter": 300, "eps": 1e-6},
        )
        if not best.success:
            raise DesignError(
                f"The power cannot be worked out: no model with {self.coefficient.name} = "
                f"{threshold:g} was found near the assumed one, where it is {self.value:.4g}. "
                "Try a threshold nearer to that value."
            )
        return model.evidence(params(best.x))

    def _effective(self, n_subjects: int) -> float:
        efficiency = (self._unit_error / self.unit_error) ** 2
        return (n_subjects - _ALLOWANCE) * efficiency / self.inflation

    def _quantile(self, n_subjects: int) -> float:
        """The interval's margin, in standard errors."""
        growth = 1.0
        if self.ci == "robust":
            # It allows once more for subjects who vary more than the model says, up to a bound.
            excess = min(self.inflation**0.5 / 1.1, 1 + 2 / max(n_subjects, 40) ** 0.5)
            growth = max(1 + _WIDENING / n_subjects**0.5, excess)
        return float(stdtrit(n_subjects - 1, (1 + self.level) / 2)) * growth

    def std_error(self, n_subjects: int) -> float:
        """By the delta method."""
        return float(self._unit_error / self._effective(n_subjects) ** 0.5)

    def width(self, n_subjects: int) -> float:
        """The mean width of the interval, which the coefficient's range may cut short."""
        error, bounds = self.std_error(n_subjects), self.coefficient.bounds
        support = self.coefficient.support
        # The robust interval of a correlation is symmetric on Fisher's z scale.
        curved = self.ci == "robust" and np.isfinite(support).all()
        scale = Scale(*support).holding(self._raw) if curved else Scale()
        error *= scale.slope(self._raw)
        margin = self._quantile(n_subjects) * error
        centres = np.clip(
            scale.stretch(self._raw) + error * _NORMAL_QUANTILES, *map(scale.stretch, bounds)
        )
        low, high = np.clip(scale.restore(np.array([centres - margin, centres + margin])), *bounds)
        return float((high - low).mean())

    def power(self, n_subjects: int) -> float:
        """The chance that the lower limit reaches the threshold; NaN unless `can_show`."""
        if not self.can_show:
            return np.nan
        mean, variance = self._evidence
        root = (2 * self._effective(n_subjects) * mean) ** 0.5
        return float(ndtr((root - self._quantile(n_subjects)) / (variance / (2 * mean)) ** 0.5))
