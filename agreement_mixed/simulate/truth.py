"""True coefficients: the package's own definitions, applied to exact components."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.coefficients.base import Coefficient, Panel
from agreement_mixed.coefficients.catalogue import find_coefficient
from agreement_mixed.components import Components, pooling_weights
from agreement_mixed.errors import DesignError
from agreement_mixed.study.columns import find_labels

SCOPE = ("pairwise", "pooled")


@dataclass(frozen=True, eq=False)
class Population:
    """A scenario's exact MSD components, from its ``population()``.

    Attributes
    ----------
    components : Components
        With the leading axes (1, conditions). `flat` fills in their ``pooled`` part.
    observers, conditions : tuple
        Their labels.
    counts : tuple of int
        Each observer's replicates.
    normal : bool
        Whether the differences between observers are normal.
    """

    components: Components
    observers: tuple[Label, ...]
    conditions: tuple[Label, ...]
    counts: tuple[int, ...]
    normal: bool

    def select(self, codes: Sequence[int]) -> "Population":
        """These observers alone."""
        old, codes = self.components, list(codes)
        new = Components.full(old.values.shape[:2], len(codes))
        new.mean[:], new.within[:] = old.mean[..., codes], old.within[..., codes]
        for name in ("between", "cov", "spread"):
            getattr(new, name)[:] = getattr(old, name)[..., codes, :][..., codes]
        return replace(
            self,
            components=new,
            observers=tuple(self.observers[code] for code in codes),
            counts=tuple(self.counts[code] for code in codes),
        )

    def panel(self, has_within: Any = True) -> Panel:
        """The observers, as the coefficients need them."""
        size = len(self.observers)
        known = np.broadcast_to(has_within, size)
        return Panel(self.observers, known, ~np.eye(size, dtype=bool), "subject", "observer")

    def flat(self) -> Floats:
        """(H, C). Under conditions without replicates, K and L are the number of conditions."""
        size = len(self.conditions)
        counts = np.array([self.counts]) * (size if max(self.counts) == 1 else 1)
        self.components.fill_pooled(np.stack([pooling_weights(counts)] * size))
        return np.asarray(self.components.values[0])

    def unclipped(self, coefficient: Coefficient, *, pooled: bool = False) -> Floats:
        """The coefficient's value under each condition, or under all together."""
        used = np.flatnonzero(coefficient.weights.any(axis=0))
        terms = self.flat()[:, used] @ coefficient.weights[:, used].T
        with np.errstate(all="ignore"):
            return np.asarray(coefficient.value(terms.mean(axis=0)[None] if pooled else terms))

    def value(self, coefficient: Coefficient, *, pooled: bool = False) -> Floats:
        """The same, as it is reported."""
        value = np.clip(self.unclipped(coefficient, pooled=pooled), *coefficient.bounds)
        with np.errstate(all="ignore"):
            return np.asarray(value if coefficient.report is None else coefficient.report(value))


def quantity_name(coefficient: str, comparison: str, condition: Label) -> str:
    """``CIA (A vs B)``, or ``CIA (A vs B, condition 2)``."""
    if condition is not None:
        comparison += ", pooled" if condition == "pooled" else f", condition {condition}"
    return f"{coefficient} ({comparison})"


def true_values(
    population: Population, name: str, *, observers: Any = None, **options: Any
) -> dict[str, float]:
    """The true value of each row that the fit's method `name` would give."""
    definition = find_coefficient(name)
    _checks.known_options(options, [*definition.arguments, *SCOPE, "observers"], f"The true {name}")
    if definition.of_differences and not population.normal:
        raise DesignError(f"The true {name} is known only where differences are normal: TwoWay.")
    if observers is not None:
        chosen = find_labels("observers", observers, population.observers, "observer")
        population = population.select(chosen)
    codes = []
    if (reference := options.pop("reference", None)) is not None:
        codes = find_labels("reference", reference, population.observers, "observer")
    pairwise, pooled = (_checks.flag(flag, options.get(flag, False)) for flag in SCOPE)
    jobs, size = [(population, codes)], len(population.observers)
    if (pairwise or definition.of_pairs) and size > max(len(codes), 2):
        jobs = [
            (population.select(pair), inside)
            for pair in combinations(range(size), 2)
            if len(inside := [at for at, code in enumerate(pair) if code in codes]) == bool(codes)
        ]
    result = {}
    for part, inside in jobs:
        replicated = max(part.counts) > 1 or len(part.conditions) > 1
        defined = definition.build(part.panel(), inside, **options)
        if not replicated and any(item.weights[:, :4].any() for item in defined):
            # It pools a subject's replicates, so without them it has no value even in theory.
            part.panel(has_within=False).require_replicates(definition.title)
        for item in defined:
            labels = ("pooled",) if pooled else part.conditions
            for label, value in zip(labels, part.value(item, pooled=pooled).tolist(), strict=True):
                result[quantity_name(item.name, item.comparison, label)] = value
    return result
