"""Refusing a variance that the design cannot tell from the others."""

from dataclasses import replace

import numpy as np

from agreement_mixed.errors import DesignError
from agreement_mixed.estimators.lmm.likelihood import Point
from agreement_mixed.estimators.lmm.statistics import Sample
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.notes import Option, Part
from agreement_mixed.study import Formula, Study


def require_estimable(study: Study, formula: Formula, structure: Structure, sample: Sample) -> None:
    """Refuse the first variance whose information repeats that of the ones before it."""
    generic = replace(sample.observed, squares=sample.observed.df)
    order = np.roll(np.arange(structure.size), -structure.cone.stop)
    point = Point(structure.neutral()[None], generic, reml=True, slack=0.02)
    information = point.expected[0][np.ix_(order, order)]
    floors = 1e-9 * np.maximum(information.diagonal(), 1e-3 * point.solution.traces[0, order])
    for step, position in enumerate(order.tolist()):
        if not information[step, step] > floors[step]:
            raise DesignError(*_reason(study, formula, structure, position), code="not_estimable")
        information -= np.outer(information[step], information[step] / information[step, step])


def _reason(study: Study, formula: Formula, structure: Structure, position: int) -> list[Part]:
    if position >= structure.cone.stop:
        return [
            f"The variance {structure.names[position]} cannot be estimated: the fixed effects "
            "leave too few readings for it. Use fewer fixed effects or ",
            Option("residual", "common"),
            f", or choose the observers in {formula.observer!r} with ",
            Option("observers"),
            ".",
        ]
    if formula.condition is not None and len(study.conditions) == 1:
        return [
            f"Column {formula.condition!r} has only one condition. Drop ",
            Option("condition"),
            ".",
        ]
    term = structure.terms[position] if position < len(structure.terms) else structure.free_term
    own = term in (structure.free_term, formula.term(formula.observer))
    if own and not study.replicated.any() and len(study.conditions) == 1:
        return [
            f"The term {term} is not estimable: with one reading per {formula.subject!r} and "
            f"{formula.observer!r} it cannot be told from the residual. It needs replicates. "
            "Drop it; CCC and the limits of agreement still work."
        ]
    return [
        f"The term {term} is not estimable from this design: it cannot be told from the "
        f"residual and the other terms of '{formula}'. Write the formula without it."
    ]
