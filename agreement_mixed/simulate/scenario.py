"""What a scenario is, and what the built-in ones share."""

import itertools
import string
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Floats, Label, Seed
from agreement_mixed.components import Components
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Option
from agreement_mixed.simulate.truth import Population, true_values

PerObserver = float | tuple[float, ...]
"""One value for all observers, or one for each."""


@dataclass(frozen=True, kw_only=True)
class Scenario(ABC):
    """A way to draw studies. For your own, subclass it as a frozen dataclass and write `draw`."""

    @abstractmethod
    def draw(self, rng: Any) -> pd.DataFrame:
        """One study, as a table with one reading a row.

        Parameters
        ----------
        rng : Generator
            The source of all its randomness.
        """

    def vary(self, **values: Any) -> list[Self]:
        """Copies with every combination of the listed values; the last name varies fastest.

        Parameters
        ----------
        **values : list
            For each setting to vary, its values.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> len(am.simulate.TwoWay().vary(n_subjects=[20, 50], replicates=[2, 3, (1, 2)]))
        6
        """
        _checks.known_options(values, [item.name for item in fields(self)], type(self).__name__)
        for name, listed in values.items():
            if not isinstance(listed, list | range | np.ndarray) or not len(listed):
                raise OptionError(
                    f"vary takes a list of values for {name}, in square brackets, not {listed!r}."
                )
        return [
            replace(self, **dict(zip(values, chosen, strict=True)))
            for chosen in itertools.product(*values.values())
        ]


@dataclass(frozen=True, kw_only=True)
class Crossed(Scenario):
    """Every observer reads every subject under every condition, with exactly known components."""

    n_subjects: int = 50
    replicates: int | tuple[int, ...] = 2

    normal: ClassVar[bool] = False
    """Whether the differences between observers are normal."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""

    @abstractmethod
    def _readings(self, rng: np.random.Generator, size: tuple[int, ...]) -> Any:
        """An array (subjects, conditions, observers, replicates)."""

    @abstractmethod
    def _moments(self) -> tuple[Floats, ...]:
        """The means (H, J), `within` (H, J), and Var(Y_j − Y_k) and Cov(Y_j, Y_k) (2, H, J, J)."""

    def __post_init__(self) -> None:
        conditions, observers = self.shape
        if observers < 2:
            raise OptionError("A scenario needs two or more observers: give a value for each.")
        caps.enforce(observers, caps.OBSERVERS, "observers")
        caps.enforce(conditions, caps.CONDITIONS, "conditions")
        self._set("n_subjects", _checks.whole("n_subjects", self.n_subjects, 2))
        self._each("replicates", _checks.whole)
        readings = self.n_subjects * conditions * observers * max(self.counts)
        caps.enforce(readings, caps.ARRAY_ELEMENTS // 8, "readings in one simulated study")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _one(self, name: str, check: Callable[[str, Any], Any]) -> None:
        self._set(name, check(name, getattr(self, name)))

    def _each(self, name: str, check: Callable[[str, Any], Any]) -> None:
        """Check a setting, and store it with one value for each observer."""
        self._set(name, per_observer(name, getattr(self, name), self.shape[1], check))

    @property
    def counts(self) -> tuple[int, ...]:
        """Each observer's readings of one subject under one condition."""
        return tuple(np.ravel(self.replicates).tolist())

    @property
    def observers(self) -> tuple[str, ...]:
        """``"A"``, ``"B"`` and so on."""
        size = self.shape[1]
        if size <= len(string.ascii_uppercase):
            return tuple(string.ascii_uppercase[:size])
        return tuple(f"O{number:03}" for number in range(1, size + 1))

    @property
    def conditions(self) -> tuple[Label, ...]:
        """1, 2 and so on; or None alone."""
        return tuple(range(1, self.shape[0] + 1)) if self.shape[0] > 1 else (None,)

    @cached_property
    def _layout(self) -> tuple[tuple[int, ...], Any, dict[str, Any]]:
        size = (self.n_subjects, *self.shape, max(self.counts))
        taken = np.broadcast_to(np.arange(size[3]) < np.array(self.counts)[:, None], size)
        subject, condition, observer, replicate = np.nonzero(taken)
        columns = {
            "subject": subject + 1,
            "observer": pd.Categorical.from_codes(observer, list(self.observers)),
            "condition": condition + 1,
            "replicate": replicate + 1,
        }
        if size[1] == 1:
            del columns["condition"]
        return size, taken, columns

    def draw(self, rng: Seed = None) -> pd.DataFrame:
        """One study: columns subject, observer, condition (if there are several), replicate, y.

        Parameters
        ----------
        rng : int or Generator, optional
            The default is a fixed seed.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.simulate.TwoWay(n_subjects=10, replicates=3).draw(rng=1).shape
        (60, 4)
        """
        if not isinstance(rng, np.random.Generator):
            rng = np.random.default_rng(_checks.seed(rng))
        size, taken, columns = self._layout
        return pd.DataFrame({**columns, "y": self._readings(rng, size)[taken]})

    def population(self) -> Population:
        """The exact MSD components, with the design."""
        mean, within, (spread, cov) = self._moments()
        result = Components.full((1, self.shape[0]), self.shape[1])
        result.mean[0], result.within[0], result.spread[0] = mean, within, spread
        result.cov[0] = cov
        result.between[0] = spread + (mean[..., None] - mean[..., None, :]) ** 2
        return Population(result, self.observers, self.conditions, self.counts, self.normal)

    def truth(
        self,
        coefficient: str = "cia",
        *,
        observers: Any = None,
        pairwise: bool = False,
        pooled: bool = False,
        **options: Any,
    ) -> Any:
        """The exact value of a coefficient in the population: a number, or a Series of several.

        Parameters
        ----------
        coefficient : str
            Such as ``"cia"``. CIE and CIEA depend on the replicates.
        observers : list, optional
            The observers to keep, in order.
        pairwise : bool
            A value for each pair of observers.
        pooled : bool
            One value for all conditions together.
        **options
            The coefficient's own, such as ``reference`` or ``coverage``.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.simulate.TwoWay(means=(0, 0, 2)).truth("cia", pairwise=True).round(2).tolist()
        [0.5, 0.25, 0.25]
        """
        options |= {"observers": observers, "pairwise": pairwise, "pooled": pooled}
        values = true_values(self.population(), coefficient, **options)
        return next(iter(values.values())) if len(values) == 1 else pd.Series(values, name="true")


@dataclass(frozen=True, kw_only=True)
class TwoWayBase(Crossed):
    """A level for each observer and condition, with a subject's and an interaction effect on it."""

    subject_variance: float = 9.0
    interaction_variance: float = 1.0

    _levels: ClassVar[str]
    """The name of the setting that holds the levels."""
    _most_variance: ClassVar[float] = np.inf

    def __post_init__(self) -> None:
        self._one(self._levels, _read_levels)
        super().__post_init__()
        for name in ("subject_variance", "interaction_variance"):
            self._one(name, not_negative)
            if (value := getattr(self, name)) > self._most_variance:
                text = f" is {value:.4g}. For this model the most is {self._most_variance:g}."
                raise OptionError(Option(name), text)

    @property
    def _table(self) -> Floats:
        return np.atleast_2d(getattr(self, self._levels))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of conditions and of observers."""
        return len(self._table), self._table.shape[1]

    def _add_effects(self, level: Floats, rng: np.random.Generator, n_subjects: int) -> Floats:
        """(n, H, J, 1), from the levels (H, J)."""
        return (
            level[..., None]
            + rng.normal(0, self.subject_variance**0.5, (n_subjects, 1, 1, 1))
            + rng.normal(0, self.interaction_variance**0.5, (n_subjects, 1, level.shape[1], 1))
        )


def is_listed(value: Any) -> bool:
    """Whether a setting is a sequence of values."""
    return pd.api.types.is_list_like(value) and not isinstance(value, Mapping | Set)


def length(name: str, value: Any) -> int:
    """The number of observers, from the setting that has a value for each."""
    if not is_listed(value) or not hasattr(value, "__len__"):
        raise OptionError(Option(name), f" needs one value for each observer, not {value!r}.")
    return len(value)


def per_observer(name: str, value: Any, size: int, check: Callable[[str, Any], Any]) -> Any:
    """A tuple of `size` checked values, from one value or from that many."""
    items = list(value) if is_listed(value) else [value] * size
    if len(items) != size:
        raise OptionError(
            Option(name),
            f" has {_checks.counted(len(items), 'value')}, but there are {size} observers. "
            "Give one value for all, or one for each.",
        )
    return tuple(check(name, item) for item in items)


def not_negative(name: str, value: Any) -> float:
    """A variance or a standard deviation."""
    if _checks.number(name, value) < 0:
        raise OptionError(Option(name), f" must be zero or more, not {value!r}.")
    return float(value)


def _read_levels(name: str, value: Any) -> Any:
    """A tuple with a number for each observer, or a tuple of those for each condition."""
    rows = list(value) if length(name, value) and is_listed(next(iter(value))) else [value]
    size = length(name, rows[0])
    if any(length(name, row) != size for row in rows):
        raise OptionError(
            Option(name), " needs the same number of observers under every condition."
        )
    table = tuple(per_observer(name, row, size, _checks.number) for row in rows)
    return table[0] if len(table) == 1 else table


def moments(mean: Floats, cov: Floats, error: Floats | None = None) -> tuple[Floats, ...]:
    """`Crossed._moments`, from the true values' means and covariances, and the error variances.

    Those of yes-or-no readings follow from the rest.
    """
    own = cov.diagonal(axis1=-2, axis2=-1)
    total = mean * (1 - mean) if error is None else error + own
    spread = total[..., None] + total[..., None, :] - 2 * cov
    return mean, 2 * (total - own), np.stack([spread, cov])
