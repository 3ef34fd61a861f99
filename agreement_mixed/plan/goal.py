"""The power or the width that a plan must reach, and the fewest subjects that do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from agreement_mixed import _checks, caps
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.notes import Option

FEWEST_SUBJECTS = 10
MOST_SUBJECTS = 100_000


class Prospect(Protocol):
    """What a study of some size can be expected to show."""

    @property
    def power(self) -> float: ...

    @property
    def width(self) -> float: ...


_P = TypeVar("_P", bound=Prospect)


@dataclass(frozen=True)
class Goal:
    """Either part may be absent."""

    power: float | None
    width: float | None

    @classmethod
    def read(cls, power: float | None, width: float | None, n_subjects: int | None = None) -> Self:
        """The default is a power of 0.8. With `n_subjects` there is no goal."""
        if n_subjects is not None and (power is not None or width is not None):
            either = Option("n_subjects"), " or a goal (", Option("power"), ", ", Option("width")
            raise OptionError("Give ", *either, "), not both.")
        if power is None and width is None and n_subjects is None:
            power = 0.8
        return cls(
            None if power is None else _checks.probability("power", power),
            None if width is None else _checks.positive("width", width),
        )

    def require_room(self, name: str, assumed: float, threshold: float | None) -> None:
        """Refuse a power to show what is assumed to be false."""
        if self.power is not None and threshold is None:
            give = "Give ", Option("threshold"), ", or plan for a ", Option("width"), "."
            raise OptionError(f"{name} has no customary threshold. ", *give)
        if self.power is not None and threshold is not None and assumed <= threshold + 1e-9:
            raise hopeless(
                f"The assumed {name} is {assumed:.4g}, which is not above the threshold of "
                f"{threshold:g}"
            )

    def met(self, found: Prospect) -> bool:
        """Whether both parts are reached."""
        powered = self.power is None or found.power >= self.power
        return powered and (self.width is None or found.width <= self.width)

    def fewest(self, prospect: Callable[[int], _P]) -> _P | None:
        """At the least size that is enough; None if `MOST_SUBJECTS` is not."""
        low, high, best = FEWEST_SUBJECTS - 1, MOST_SUBJECTS, prospect(MOST_SUBJECTS)
        if not self.met(best):
            return None
        while high - low > 1:
            middle = (low + high) // 2
            if self.met(found := prospect(middle)):
                high, best = middle, found
            else:
                low = middle
        return best

    def plan(self, prospect: Callable[[int], _P], n_subjects: int | None = None) -> _P:
        """At the given size, or else at the least that is enough."""
        if n_subjects is not None:
            return prospect(subjects(n_subjects, 3))
        if (best := self.fewest(prospect)) is None:
            raise out_of_reach()
        return best


def subjects(value: int, least: int = FEWEST_SUBJECTS) -> int:
    """The option ``n_subjects``."""
    caps.enforce(_checks.whole("n_subjects", value, least), MOST_SUBJECTS, "subjects")
    return int(value)


def hopeless(reason: str) -> DesignError:
    """The error for assumptions under which the observers do not agree."""
    return DesignError(
        f"{reason}, so no study can be expected to show agreement. Plan for a ",
        Option("width"),
        " instead, or revisit the assumptions.",
        code="hopeless",
    )


def out_of_reach(bound: str = f"{MOST_SUBJECTS:,} subjects.") -> DesignError:
    """The error for a goal that the largest study considered does not reach."""
    return DesignError(f"That goal is out of reach even of {bound}", code="out_of_reach")


def chance(power: float) -> str:
    """A power in words."""
    return "above 99%" if power > 0.99 else f"{power:.0%}"
