"""Scenarios with continuous readings."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.simulate.scenario import (
    Crossed,
    PerObserver,
    TwoWayBase,
    length,
    not_negative,
)


@dataclass(frozen=True, kw_only=True)
class TwoWay(TwoWayBase):
    """The two-way model: y = mean + subject + subject×observer + error, all normal.

    ``within`` is 2σ²_j, and ``between`` is d² + 2σ²_interaction + σ²_j + σ²_k for a mean
    difference d.

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
    means : one number for each observer
        A list of such lists gives one for each condition.
    subject_variance, interaction_variance : float
        Of the two random effects.
    residual_variance : float or one for each observer
        Of one reading's error.
    condition_variance : float
        Of a subject×condition effect that the observers share.

    Examples
    --------
    >>> TwoWay(means=(0, 1), interaction_variance=0.5, residual_variance=1).truth("cia")
    0.5
    """

    means: Any = (0.0, 0.0)
    residual_variance: PerObserver = 1.0
    condition_variance: float = 0.0

    normal: ClassVar[bool] = True
    _levels: ClassVar[str] = "means"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._one("condition_variance", not_negative)
        self._each("residual_variance", not_negative)

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        return (
            self._add_effects(self._table, rng, size[0])
            + rng.normal(0, self.condition_variance**0.5, (*size[:2], 1, 1))
            + rng.standard_normal(size) * np.sqrt(self.residual_variance)[:, None]
        )

    def _moments(self) -> tuple[Floats, ...]:
        error = np.array(self.residual_variance)
        spread = 2 * self.interaction_variance + error[:, None] + error
        shared = self.subject_variance + self.condition_variance
        cov = shared + self.interaction_variance * np.eye(len(error))
        return self._table, 2 * error, np.stack([spread, cov])


@dataclass(frozen=True, kw_only=True)
class Continuous(Crossed):
    """Pan's continuous readings (4.4), whose mean and SD are both linear in the true value t.

    Given t, an observer's readings are normal with mean ``intercept + slope × t`` and standard
    deviation ``|sd_intercept + sd_slope × t|``. The two-way model is false here. The defaults are
    hers for good agreement: her (a, c), (b, d), (e, g) and (f, h) are these four settings.

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
    intercept : one number for each observer
        The mean reading at a true value of 0.
    slope, sd_intercept, sd_slope : float or one for each observer
        The rest of the two lines.
    distribution : {"normal", "exponential"}
        Of the true values.
    true_mean, true_sd : float
        Their mean and SD. The mean is by default 43.29 if normal; an exponential's equals its SD.

    Examples
    --------
    >>> scenario = Continuous(intercept=(0, 16.3), sd_intercept=(1.5, 1), replicates=(2, 3))
    >>> round(scenario.truth("ciea"), 4)
    0.672
    """

    intercept: tuple[float, ...] = (0.0, 3.8)
    slope: PerObserver = 1.0
    sd_intercept: PerObserver = 1.5
    sd_slope: PerObserver = 0.3
    distribution: Literal["normal", "exponential"] = "normal"
    true_mean: float | None = None
    true_sd: float = 29.87

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("intercept", "slope", "sd_intercept", "sd_slope"):
            self._each(name, _checks.number)
        _checks.choice("distribution", self.distribution, ["normal", "exponential"])
        self._one("true_sd", not_negative)
        if self.true_mean is not None:
            self._one("true_mean", _checks.number)
            if self.distribution == "exponential" and self.true_mean != self.true_sd:
                raise OptionError("An exponential's mean equals its SD: give true_sd alone.")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        return 1, length("intercept", self.intercept)

    @property
    def _centre(self) -> float:
        if self.distribution == "exponential":
            return self.true_sd
        return 43.29 if self.true_mean is None else self.true_mean

    def _lines(self) -> Floats:
        return np.array([self.intercept, self.slope, self.sd_intercept, self.sd_slope])

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        if self.distribution == "normal":
            true = rng.normal(self._centre, self.true_sd, (size[0], 1, 1, 1))
        else:
            true = rng.exponential(self.true_sd, (size[0], 1, 1, 1))
        intercept, slope, sd, growth = self._lines()[..., None]
        return intercept + slope * true + (sd + growth * true) * rng.standard_normal(size)

    def _moments(self) -> tuple[Floats, ...]:
        intercept, slope, sd, growth = self._lines()
        variance = self.true_sd**2
        error = (sd + growth * self._centre) ** 2 + growth**2 * variance
        spread = (slope[:, None] - slope) ** 2 * variance + error[:, None] + error
        mean = (intercept + slope * self._centre)[None]
        return mean, 2 * error, np.stack([spread, np.outer(slope, slope) * variance])
