"""The two-way model for grades and for counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.simulate.logit import MOST_VARIANCE, normal_grid
from agreement_mixed.simulate.scenario import Crossed, is_listed, not_negative, read_means


@dataclass(frozen=True, kw_only=True)
class TwoWayOrdinal(Crossed):
    """Grades 1, 2, …, with logit P(y ≤ k) = threshold k − shift − subject − subject×observer.

    The true coefficients are for the squared difference of the grades.

    Parameters
    ----------
    n_subjects : int
    replicates : int or one for each observer
    thresholds : rising numbers
        One fewer than the grades.
    shifts : one number for each observer
        A list of such lists gives one for each condition.
    subject_variance, interaction_variance : float
        Of the two normal effects. Up to 900.

    Examples
    --------
    >>> scenario = TwoWayOrdinal(thresholds=(-3, 0, 3), shifts=(0, 1))
    >>> round(scenario.truth("cia"), 3), int(scenario.draw(1)["y"].max())
    (0.74, 4)
    """

    thresholds: Any = (-3.0, 0.0, 3.0)
    shifts: Any = (0.0, 0.0)
    subject_variance: float = 9.0
    interaction_variance: float = 1.0

    def __post_init__(self) -> None:
        self._one("shifts", read_means)
        super().__post_init__()
        given = self.thresholds if is_listed(self.thresholds) else [self.thresholds]
        self._set("thresholds", tuple(_checks.number("thresholds", value) for value in given))
        if not self.thresholds or (np.diff(self.thresholds) <= 0).any():
            raise OptionError(f"thresholds must be rising numbers, not {self.thresholds!r}.")
        _check_variances(self, MOST_VARIANCE)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        conditions, observers = np.atleast_2d(self.shifts).shape
        return conditions, observers

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        latent = np.atleast_2d(self.shifts)[..., None] + _effects(self, rng, size)
        return 1 + np.searchsorted(self.thresholds, latent + rng.logistic(size=size))

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        subject, outer = normal_grid(self.subject_variance)
        own, inner = normal_grid(self.interaction_variance)
        given, true_square, square = np.empty((3, *self.shape, len(outer)))
        for cell, shift in np.ndenumerate(np.atleast_2d(self.shifts)):
            grade, second = np.ones((2, len(outer), len(inner)))
            for k, threshold in enumerate(self.thresholds, 1):
                above = expit(shift - threshold + subject[:, None] + own)
                grade, second = grade + above, second + (2 * k + 1) * above
            given[cell], true_square[cell], square[cell] = [grade, grade**2, second] @ inner
        mean, products = given @ outer, given * outer @ given.swapaxes(1, 2)
        diagonal = range(self.shape[1])
        products[:, diagonal, diagonal] = true_square @ outer
        cov = products - mean[..., None] * mean[..., None, :]
        return _moments(mean, (square - true_square) @ outer, cov)


@dataclass(frozen=True, kw_only=True)
class TwoWayCounts(Crossed):
    """Counts with log μ = log median + subject + subject×observer, and the variance μ + αμ².

    Parameters
    ----------
    n_subjects : int
    replicates : int or one for each observer
    medians : one positive number for each observer
        The expected count of a typical subject. A list of such lists gives one for each condition.
    subject_variance, interaction_variance : float
        Of the two normal effects, on the log scale. Up to 9.
    alpha : float
        0 for Poisson counts; otherwise they are negative binomial.

    Examples
    --------
    >>> scenario = TwoWayCounts(medians=(10, 12), alpha=0.05)
    >>> round(scenario.truth("cia"), 3)
    0.718
    """

    medians: Any = (10.0, 10.0)
    subject_variance: float = 0.5
    interaction_variance: float = 0.02
    alpha: float = 0.0

    def __post_init__(self) -> None:
        self._one("medians", read_means)
        super().__post_init__()
        self._one("alpha", not_negative)
        if not 0 < np.min(self.medians) <= np.max(self.medians) <= 1e6:
            raise OptionError(f"medians must be above 0 and at most 1e6, not {self.medians!r}.")
        _check_variances(self, 9.0)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        conditions, observers = np.atleast_2d(self.medians).shape
        return conditions, observers

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        rate = np.atleast_2d(self.medians)[..., None] * np.exp(_effects(self, rng, size))
        if self.alpha:
            rate = rate * rng.gamma(1 / self.alpha, self.alpha, size)
        return rng.poisson(rate, size)

    def _moments(self) -> tuple[Floats, Floats, Floats]:
        total = self.subject_variance + self.interaction_variance
        mean = np.atleast_2d(self.medians) * np.exp(total / 2)
        shared = self.subject_variance + self.interaction_variance * np.eye(self.shape[1])
        cov = mean[..., None] * mean[..., None, :] * np.expm1(shared)
        return _moments(mean, mean + self.alpha * mean**2 * np.exp(total), cov)


def _check_variances(scenario: TwoWayOrdinal | TwoWayCounts, most: float) -> None:
    for name in ("subject_variance", "interaction_variance"):
        scenario._one(name, not_negative)
        if getattr(scenario, name) > most:
            raise OptionError(f"{name} is {getattr(scenario, name):.4g}; the most is {most:g}.")


def _effects(
    scenario: TwoWayOrdinal | TwoWayCounts, rng: np.random.Generator, size: tuple[int, ...]
) -> Floats:
    shared = rng.normal(0, scenario.subject_variance**0.5, (size[0], 1, 1, 1))
    return shared + rng.normal(0, scenario.interaction_variance**0.5, (size[0], 1, size[2], 1))


def _moments(mean: Floats, error: Floats, cov: Floats) -> tuple[Floats, Floats, Floats]:
    """`Crossed._moments`, from the error variances and the covariances of the true values."""
    total = error + cov.diagonal(axis1=-2, axis2=-1)
    return mean, 2 * error, np.stack([total[..., None] + total[..., None, :] - 2 * cov, cov])
