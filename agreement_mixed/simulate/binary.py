"""Pan's scenarios with binary readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.simulate.scenario import (
    Crossed,
    PerObserver,
    length,
    moments,
    not_negative,
)


@dataclass(frozen=True, kw_only=True)
class LatentThreshold(Crossed):
    """Pan's binary readings (3.4.1): 1 when true value + bias + error exceeds a threshold.

    The true value, each observer's bias on that subject and the error are independent and normal.
    The true coefficients follow from bivariate normal probabilities. The defaults are hers for
    good agreement; a second bias of 3 is moderate, and of 5 poor.

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
    bias : one number for each observer
        The mean biases, her μ_A and μ_B.
    bias_sd, error_sd : float or one for each observer
        The SDs of an observer's bias on a subject, and of one reading's error.
    true_mean, true_sd, threshold : float
        The mean and SD of the true values, and the cut.

    Examples
    --------
    >>> round(LatentThreshold(bias=(0, 3), replicates=(4, 2)).truth("ciea"), 4)
    0.7542
    """

    bias: tuple[float, ...] = (0.0, 1.0)
    bias_sd: PerObserver = 1.0
    error_sd: PerObserver = 3.0
    true_mean: float = 138.0
    true_sd: float = 5.0
    threshold: float = 140.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._each("bias", _checks.number)
        self._each("bias_sd", not_negative)
        self._each("error_sd", _checks.positive)
        self._one("true_mean", _checks.number)
        self._one("true_sd", not_negative)
        self._one("threshold", _checks.number)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        return 1, length("bias", self.bias)

    def _steps(self) -> Floats:
        """(H, J): the SD of what each condition adds to the bias."""
        return np.array([self.bias_sd])

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        true = rng.normal(self.true_mean, self.true_sd, (size[0], 1, 1))
        bias = np.array(self.bias) + (rng.standard_normal(size[:3]) * self._steps()).cumsum(axis=1)
        error = rng.standard_normal(size) * np.array(self.error_sd)[:, None]
        return ((true + bias)[..., None] + error > self.threshold).astype(int)

    def _moments(self) -> tuple[Floats, ...]:
        own = (self._steps() ** 2).cumsum(axis=0)
        sd = np.sqrt(self.true_sd**2 + own + np.square(self.error_sd))
        z = (self.true_mean + np.array(self.bias) - self.threshold) / sd
        shared = self.true_sd**2 + own[..., None] * np.eye(self.shape[1])
        correlation = shared / (sd[..., None] * sd[..., None, :])
        cov = np.vectorize(_indicator_covariance)(z[..., None], z[..., None, :], correlation)
        return moments(ndtr(z), cov)


@dataclass(frozen=True, kw_only=True)
class RepeatedBinary(LatentThreshold):
    """Pan's repeated binary readings (6.2.3.1): `LatentThreshold` under several conditions.

    The true value stays the same. From each condition to the next, an observer's bias on a subject
    takes a normal step with SD `drift_sd`, so that agreement worsens. Without replicates, the true
    ``within`` is that between two readings under one condition, which the study never has.

    Parameters
    ----------
    n_conditions : int
        Two or more.
    drift_sd : float or one for each observer
        Of each step.

    Examples
    --------
    >>> RepeatedBinary().truth("ciea").round(3).tolist()
    [0.922, 0.879]
    """

    replicates: int | tuple[int, ...] = 1
    n_conditions: int = 2
    drift_sd: PerObserver = 1.0

    def __post_init__(self) -> None:
        self._set("n_conditions", _checks.whole("n_conditions", self.n_conditions, 2))
        super().__post_init__()
        self._each("drift_sd", not_negative)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        return self.n_conditions, length("bias", self.bias)

    def _steps(self) -> Floats:
        return np.array([self.bias_sd, *[self.drift_sd] * (self.n_conditions - 1)])


@dataclass(frozen=True, kw_only=True)
class LatentClass(Crossed):
    """Pan's latent class model (5.3): given the true status, all readings are independent.

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
    prevalence : float
        The share of subjects who are ill.
    sensitivity : one number for each observer
        The chance of a positive reading if the subject is ill.
    specificity : float or one for each observer
        The chance of a negative reading if not.

    Examples
    --------
    With two observers the true CCC of binary readings is the true kappa. It falls with the
    prevalence, and CIEA does not:

    >>> rare = LatentClass(prevalence=0.02)
    >>> round(rare.truth("ccc"), 2), round(rare.truth("ciea"), 2)
    (0.1, 0.99)
    """

    prevalence: float = 0.5
    sensitivity: tuple[float, ...] = (0.95, 0.9)
    specificity: PerObserver = (0.85, 0.9)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._one("prevalence", _share)
        self._each("sensitivity", _share)
        self._each("specificity", _share)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        return 1, length("sensitivity", self.sensitivity)

    def _chances(self) -> Floats:
        return np.array([1 - np.array(self.specificity), self.sensitivity])

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        ill = (rng.random(size[0]) < self.prevalence).astype(int)
        return (rng.random(size) < self._chances()[ill][:, None, :, None]).astype(int)

    def _moments(self) -> tuple[Floats, ...]:
        well, ill = self._chances()
        cov = self.prevalence * (1 - self.prevalence) * np.outer(ill - well, ill - well)
        return moments((well + self.prevalence * (ill - well))[None], cov[None])


def _share(name: str, value: Any) -> float:
    if not 0 <= _checks.number(name, value) <= 1:
        raise OptionError(f"{name} must be from 0 to 1, not {value!r}.")
    return float(value)


def _indicator_covariance(a: float, b: float, correlation: float) -> float:
    """Φ₂(a, b; ρ) − Φ(a)Φ(b): the bivariate density integrated over ρ = sin(angle)."""

    def density(angle: float) -> float:
        return float(np.exp(-(((a - b) / np.cos(angle)) ** 2) / 2 - a * b / (1 + np.sin(angle))))

    return float(quad(density, 0, np.arcsin(correlation), epsabs=1e-14)[0] / (2 * np.pi))
