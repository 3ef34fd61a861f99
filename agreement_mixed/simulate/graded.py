"""The two-way model for grades and for counts."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.simulate.logit import MOST_VARIANCE, graded_moments
from agreement_mixed.simulate.scenario import TwoWayBase, is_listed, moments, not_negative


@dataclass(frozen=True, kw_only=True)
class TwoWayOrdinal(TwoWayBase):
    """Grades 1, 2, …, with logit P(y ≤ k) = threshold k − shift − subject − subject×observer.

    The true coefficients are for the squared difference of the grades.

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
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

    _levels: ClassVar[str] = "shifts"
    _most_variance: ClassVar[float] = MOST_VARIANCE

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.thresholds if is_listed(self.thresholds) else [self.thresholds]
        self._set("thresholds", tuple(_checks.number("thresholds", value) for value in given))
        if not self.thresholds or (np.diff(self.thresholds) <= 0).any():
            raise OptionError(f"thresholds must be rising numbers, not {self.thresholds!r}.")

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        latent = self._add_effects(self._table, rng, size[0])
        return 1 + np.searchsorted(self.thresholds, latent + rng.logistic(size=size))

    def _moments(self) -> tuple[Floats, ...]:
        mean, within, squares = graded_moments(self, self._table, self.thresholds)
        return 1 + mean, within, squares


@dataclass(frozen=True, kw_only=True)
class TwoWayCounts(TwoWayBase):
    """Counts with log μ = log median + subject + subject×observer, and the variance μ + αμ².

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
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

    _levels: ClassVar[str] = "medians"
    _most_variance: ClassVar[float] = 9.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._one("alpha", not_negative)
        if not 0 < np.min(self.medians) <= np.max(self.medians) <= 1e6:
            raise OptionError(f"medians must be above 0 and at most 1e6, not {self.medians!r}.")

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        rate = np.exp(self._add_effects(np.log(self._table), rng, size[0]))
        if self.alpha:
            rate = rate * rng.gamma(1 / self.alpha, self.alpha, size)
        return rng.poisson(rate, size)

    def _moments(self) -> tuple[Floats, ...]:
        total = self.subject_variance + self.interaction_variance
        mean = self._table * np.exp(total / 2)
        shared = self.subject_variance + self.interaction_variance * np.eye(self.shape[1])
        cov = mean[..., None] * mean[..., None, :] * np.expm1(shared)
        return moments(mean, cov, mean + self.alpha * mean**2 * np.exp(total))
