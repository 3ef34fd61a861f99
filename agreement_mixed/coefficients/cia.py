"""The coefficient of individual agreement, and its other forms IEC and δ (Barnhart 2, 3, 5)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import POSITIVE, Coefficient, Panel
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Option

CIA_THRESHOLD = 0.445
"""The FDA's bound for individual bioequivalence, as a CIA."""
IEC_THRESHOLD = 2.4948


def cia(
    panel: Panel, reference: Sequence[int] = (), constant: float | None = None, name: str = "CIA"
) -> Coefficient:
    """Mean disagreement within observers (the references, if any) over that between them."""
    size = len(panel.observers)
    if len(reference) == size:
        raise OptionError(
            Option("reference"), " names every observer. Leave out at least one to compare."
        )
    if constant is not None and not panel.squared:
        raise OptionError(
            Option("constant"),
            " is a variance of the readings, so it needs their squared difference.",
        )
    is_reference = np.isin(np.arange(size), reference)
    pairs, notes = panel.pair_weights(np.outer(is_reference, ~is_reference) if reference else True)
    # An observer who is compared with no one has no part in the error either.
    scaling = [code for code in reference or range(size) if pairs[code].any()]
    panel.require_replicates(name, scaling)
    terms = panel.terms(3)
    terms.within[0, scaling] = 1 / len(scaling)
    terms.between[1] = pairs
    # What `between` would be if τ² were zero. Without a new method's replicates it is unknown.
    least = (pairs.sum(axis=0) + pairs.sum(axis=1)) / 2
    plain = not reference and constant is None
    clips = not plain and bool(panel.has_within[least > 0].all())
    terms.within[2] = least * clips
    comparison = panel.comparison
    if reference:
        new = np.flatnonzero(pairs.any(axis=0))
        comparison = f"{panel.names(new)} vs {panel.names(scaling)} (reference)"
    return Coefficient(
        name,
        comparison,
        terms.values,
        partial(_scaled, column=1, constant=constant),
        bounds=(0.0, 1.0 if plain else np.inf),
        support=POSITIVE,
        ceiling=partial(_scaled, column=2, constant=constant) if clips else None,
        # The bound is for squared differences, which on 0 and 1 all disagreements are.
        threshold=CIA_THRESHOLD if panel.squared or panel.binary else None,
        notes=notes,
    )


def iec(panel: Panel, reference: Sequence[int] = (), constant: float | None = None) -> Coefficient:
    """The individual equivalence coefficient, 2(1 − CIA)/CIA."""
    return _as_odds(cia(panel, reference, constant, "IEC"), 2)


def delta(
    panel: Panel, reference: Sequence[int] = (), constant: float | None = None
) -> Coefficient:
    """Shao and Zhong's δ, (1 − CIA)/CIA."""
    return _as_odds(cia(panel, reference, constant, "delta"), 1)


def _as_odds(base: Coefficient, factor: float) -> Coefficient:
    bound = base.threshold and IEC_THRESHOLD * factor / 2
    return replace(
        base, report=partial(_odds, factor=factor), threshold=bound, higher_is_better=False
    )


def _scaled(terms: Floats, column: int, constant: float | None) -> Floats:
    within = terms[..., 0] if constant is None else np.maximum(terms[..., 0], 2 * constant)
    return within / terms[..., column]


def _odds(value: Floats, factor: float) -> Floats:
    return factor * (1 - value) / value
