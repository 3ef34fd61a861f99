"""The two-way model on the logit scale."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Option
from agreement_mixed.simulate.scenario import TwoWayBase, length, moments, per_observer

MOST_VARIANCE = 900.0


@dataclass(frozen=True, kw_only=True)
class TwoWayLogit(TwoWayBase):
    """Binary readings with logit P(y = 1) = logit + subject + subject×observer, both normal.

    The true coefficients come from integrating over the two effects. `from_rates` finds the
    settings from shares that are easier to guess.

    Parameters
    ----------
    n_subjects : int
        In each study.
    replicates : int or one for each observer
        Readings of a subject under one condition.
    logits : one number for each observer
        A list of such lists gives one for each condition.
    subject_variance, interaction_variance : float
        Up to 900.

    Examples
    --------
    >>> fitted = TwoWayLogit(
    ...     logits=(-4.35496, -1.18017), subject_variance=50.0716, interaction_variance=5.4528
    ... )
    >>> round(fitted.truth("cia"), 4)
    0.4621
    """

    logits: Any = (0.0, 0.0)

    _levels: ClassVar[str] = "logits"
    _most_variance: ClassVar[float] = MOST_VARIANCE

    @classmethod
    def from_rates(
        cls,
        *,
        positive: Any,
        within: float,
        between: float,
        n_subjects: int = 50,
        replicates: Any = 2,
    ) -> Self:
        """The model with given rates of positive readings and of disagreement.

        Parameters
        ----------
        positive : one number for each observer
            The share of readings that are positive.
        within, between : float
            How often two readings of a subject differ, on average: by one observer, and by two.
            CIA is their ratio.
        n_subjects : int
            In each study.
        replicates : int or one for each observer
            Readings of each subject.

        Examples
        --------
        >>> model = TwoWayLogit.from_rates(positive=(0.3, 0.35), within=0.12, between=0.15)
        >>> round(model.truth("cia"), 3)
        0.8
        """
        design = {"n_subjects": n_subjects, "replicates": replicates}
        size = length("positive", positive)
        rates = np.array(per_observer("positive", positive, size, _checks.probability))
        shares = _checks.probability("within", within), _checks.probability("between", between)
        wanted, pairs = np.append(rates, shares), np.triu_indices(size, 1)

        def build(x: Floats) -> Any:
            return cls(logits=x[:-2], subject_variance=x[-2], interaction_variance=x[-1], **design)

        def reached(x: Floats) -> Floats:
            found = build(x).population().components
            return np.append(found.mean, [found.within.mean(), found.between[0, 0][pairs].mean()])

        bounds = [-200] * size + [0, 0], [200] * size + [MOST_VARIANCE] * 2
        start = np.append(2 * logit(rates), [8, 1])
        best = least_squares(
            lambda x: reached(x) / wanted - 1, start, bounds=bounds, x_scale="jac", gtol=1e-14
        )
        if np.abs(best.fun).max() > 1e-4:
            *_, near_within, near_between = reached(best.x)
            raise OptionError(
                "No logit model has these positive rates with ",
                Option("within", within),
                " and ",
                Option("between", between),
                f"; the nearest has {near_within:.3g} and {near_between:.3g}. "
                "Two observers differ at least as often as one does from itself, more so if their "
                "rates differ, and no more often than by chance.",
            )
        return build(best.x)

    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        chance = expit(self._add_effects(self._table, rng, size[0]))
        return (rng.random(size) < chance).astype(int)

    def _moments(self) -> tuple[Floats, ...]:
        return graded_moments(self, self._table, [0.0])


def graded_moments(scenario: TwoWayBase, shifts: Floats, thresholds: Any) -> tuple[Floats, ...]:
    """`Crossed._moments` of the number of thresholds that a logistic reading passes."""
    subject, outer = normal_grid(scenario.subject_variance)
    own, inner = normal_grid(scenario.interaction_variance)
    given, true_square, square = np.empty((3, *shifts.shape, len(outer)))
    for cell, shift in np.ndenumerate(shifts):
        grade, second = np.zeros((2, len(outer), len(inner)))
        for k, threshold in enumerate(thresholds):
            above = expit(shift - threshold + subject[:, None] + own)
            grade, second = grade + above, second + (2 * k + 1) * above
        given[cell], true_square[cell], square[cell] = (
            x @ inner for x in (grade, grade**2, second)
        )
    mean, products = given @ outer, given * outer @ given.swapaxes(1, 2)
    diagonal = range(shifts.shape[1])
    products[:, diagonal, diagonal] = true_square @ outer
    cov = products - mean[..., None] * mean[..., None, :]
    return moments(mean, cov, (square - true_square) @ outer)


def normal_grid(variance: float) -> tuple[Floats, Floats]:
    """Nodes and weights of the trapezoid rule, which is exact to rounding for logistic curves."""
    sd = variance**0.5
    step = 0.5 / max(sd, 1)
    z = step * np.arange(-np.ceil(8 / step), np.ceil(8 / step) + 1)
    weights = np.exp(-(z**2) / 2)
    return sd * z, weights / weights.sum()
