"""A coefficient is a small function of a few weighted sums of components."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agreement_mixed._checks import listing
from agreement_mixed._typing import Bools, Floats, Label
from agreement_mixed.components import Components
from agreement_mixed.errors import DesignError
from agreement_mixed.notes import InPython, Note, Option

Function = Callable[[Floats], Any]
"""From terms (..., T) to values (...)."""
POSITIVE = (0.0, np.inf)
UNIT = (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Coefficient:
    """How to compute one coefficient for one comparison."""

    name: str
    comparison: str
    weights: Floats
    """(T, C): each term's weights on the flat components."""
    value: Function
    """The unclipped value."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """The range to which the value is clipped."""
    support: tuple[float, float] = (-np.inf, np.inf)
    """The range of the unclipped value, which sets the scale of a studentized interval."""
    ceiling: Function | None = None
    """The value when the between-observer variance τ² is zero, where that is not a constant."""
    floor: Function | None = None
    """The least value that the design allows, where that is not a constant."""
    report: Function | None = None
    """A decreasing function of the value, to report in its place."""
    threshold: float | None = None
    higher_is_better: bool = True
    mixture: bool = False
    """Whether pooling passes `value` every condition's terms side by side, not their average."""
    parts: int = 1
    """How many of the fit's conditions make one row, their terms side by side."""
    certain: bool = False
    """Whether the design fixes the value, so that no resample changes it."""
    proportion: bool = False
    """Whether the value is an observed share, which can be exactly 0 or 1."""
    notes: tuple[Note, ...] = ()

    def rests_on_within(self, n_observers: int) -> bool:
        """Whether the value needs the disagreement within observers, and not just its ceiling."""
        terms = Components(self.weights[:2], n_observers)
        return bool(terms.within.any() or terms.pooled.any())


@dataclass(frozen=True, eq=False)
class Panel:
    """The observers of a fit, and which of their components it has."""

    observers: tuple[Label, ...]
    has_within: Bools
    """(J,)."""
    has_between: Bools
    """(J, J), false on the diagonal."""
    subject_column: str
    observer_column: str
    condition_column: str | None = None
    squared: bool = True
    """Whether the components are squared differences of the readings themselves."""
    binary: bool = False
    normal: bool = True
    """Whether differences are normal. If not, `between` holds the feature that is wanted."""
    shares: Floats | None = None
    """(H, K): the shares of the parts into which `Fit.mixture` divided each condition."""
    inferred_within: bool = False
    """Whether `within` is inferred from other conditions, though `between` is each one's own."""
    random: bool = False
    """Whether the observers are any two, drawn at random."""

    @property
    def comparison(self) -> str:
        """``J vs S``, or a list for more than two."""
        if self.random:
            return "two random observers"
        return self.names(range(len(self.observers)), " vs " if len(self.observers) == 2 else ", ")

    def names(self, codes: Any, joint: str = ", ") -> str:
        """Some observers, for a table."""
        return joint.join(str(self.observers[code]) for code in codes)

    def terms(self, count: int) -> Components:
        """Zero weights for `count` terms."""
        return Components.full((count,), len(self.observers), 0.0)

    def pair_weights(self, wanted: Any = True) -> tuple[Floats, tuple[Note, ...]]:
        """(J, J) equal weights on the wanted pairs that share subjects, and a note on the rest."""
        wanted = wanted & ~np.eye(len(self.observers), dtype=bool)
        used = wanted & self.has_between
        if not used.any():
            raise DesignError(
                f"The observers to compare share no subject in {self.subject_column!r}."
            )
        lost = np.argwhere(np.triu((wanted | wanted.T) & ~self.has_between))
        pairs = listing((self.names(pair, " vs ") for pair in lost), 6)
        note = Note("uncompared_pairs", f"Pairs that share no subject are left out: {pairs}.")
        return used / used.sum(), (note,) if len(lost) else ()

    def require_replicates(self, name: str, codes: Any = None) -> None:
        """Refuse a coefficient that needs replicates by these observers, or else by any."""
        if not self.has_within.any() and self.condition_column is not None:
            raise DesignError(
                f"{name} needs replicates: two readings of one subject by one observer under one "
                f"{self.condition_column!r}. Without them a change in the true value cannot be "
                "told from error by averaging, though a model can do it if subjects are read "
                "under several conditions: use ",
                Option("method", "reml"),
                ". CCC and the limits of agreement work.",
                code="no_replicates",
            )
        if not self.has_within.any():
            raise DesignError(
                f"{name} needs replicates: two or more readings of one subject "
                f"({self.subject_column!r}) by one observer ({self.observer_column!r}), and this "
                "study has none. CCC and the limits of agreement work with single readings",
                InPython(": ccc() and am.limits_of_agreement"),
                ".",
                code="no_replicates",
            )
        if codes is not None and (lacking := [c for c in codes if not self.has_within[c]]):
            able = [self.observers[code] for code in np.flatnonzero(self.has_within)]
            raise DesignError(
                f"{name} needs replicates by {listing(self.observers[c] for c in lacking)}, who "
                "read each subject once. Use ",
                InPython("cia(", "CIA with "),
                Option("reference", able[0] if len(able) == 1 else able),
                InPython("), ciea() or ccc().", ", or CIEA or CCC."),
                code="no_replicates",
            )


def ratio(terms: Floats) -> Floats:
    """The first term over the second."""
    return terms[..., 0] / terms[..., 1]
