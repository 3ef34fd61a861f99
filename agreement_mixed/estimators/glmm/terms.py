"""From a study to a model: its family, its random terms, and what it takes for granted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.errors import DataError, DesignError, FormulaError, OptionError
from agreement_mixed.estimators.glmm.counts import NegativeBinomial, Poisson
from agreement_mixed.estimators.glmm.family import Family
from agreement_mixed.estimators.glmm.grades import Binomial, Ordinal
from agreement_mixed.estimators.nonparametric.disagreement import measure, resolve
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Formula, Study

_MOST_GRADES = 50
_LARGEST_COUNT = 10**8

Reading = tuple[Family, Ints, tuple[Note, ...]]
"""A family, the readings in its codes, and notes on the coding."""


def _grades(study: Study, options: FitOptions) -> Reading:
    """Grades that nobody gave have no threshold, but keep their place on the scale of scores."""
    name, declared = study.formula.response.label, study.categories or ()
    scores, y = np.unique(study.y, return_inverse=True)
    advice = "For measurements, use ", Option("family", "gaussian"), "."
    caps.enforce(size := len(scores), _MOST_GRADES, f"grades in {name!r}", *advice)
    if options.disagreement == "relative":
        raise OptionError(
            Option("disagreement", "relative"), " divides by a reading, which a grade cannot bear."
        )
    labels = [declared[int(score)] if declared else f"{score:g}" for score in scores]
    notes = []
    if empty := _unused(study, scores):
        text = (
            f"The grades of {name!r} that nobody gave ({listing(empty)}) have a probability of 0 "
            "and no threshold. The others keep their scores."
        )
        notes.append(Note("empty_category", text, facts={"categories": empty}))
    function = resolve(options.disagreement, study, scores)
    costs: Floats = measure(function, scores.repeat(size), np.tile(scores, size))
    return Ordinal(labels, scores, costs.reshape(size, size)), y, tuple(notes)


def _unused(study: Study, scores: Floats) -> list[Label]:
    """Grades that were declared, or that a run of whole numbers skips, and that nobody gave."""
    if study.categories:
        return [label for code, label in enumerate(study.categories) if code not in scores]
    name = study.formula.response.column
    if name is not None and isinstance(dtype := study.frame[name].dtype, pd.CategoricalDtype):
        return dtype.categories.difference(study.frame[name], sort=False).tolist()
    steps = np.diff(scores)
    if (scores % 1 == 0).all() and np.median(steps) <= 1.5 and steps.max() <= 3:
        return np.setdiff1d(np.arange(scores[0], scores[-1]), scores).astype(int).tolist()
    return []


def _counts(family: type[Poisson], study: Study) -> Reading:
    if study.y.max() > _LARGEST_COUNT:
        raise DataError(
            f"{study.formula.response.label!r} is {study.y.max():.3g} in "
            f"{study.row(int(study.y.argmax()))}. Counts above {_LARGEST_COUNT:,} are measurements "
            "for every purpose: analyse their logarithms with ",
            Option("family", "gaussian"),
            ".",
            code="not_counts",
        )
    return family(float(study.y.mean())), study.y.astype(np.intp), ()


FAMILIES: dict[str, Callable[[Study, FitOptions], Reading]] = {
    "binomial": lambda study, _: (Binomial(), study.y.astype(np.intp), ()),
    "ordinal": _grades,
    "poisson": lambda study, _: _counts(Poisson, study),
    "negative_binomial": lambda study, _: _counts(NegativeBinomial, study),
}


def repeated(study: Study) -> Bools:
    """(J,): who read some subject more than once, under one condition or several."""
    return np.asarray((study.counts.sum(axis=1) > 1).any(axis=0))


def replicated_throughout(study: Study) -> bool:
    """Whether, under each of several conditions, most subjects compared have replicates."""
    compared = (study.counts > 0).sum(axis=2) > 1
    replicated = (compared & (study.counts > 1).any(axis=2)).sum(axis=0)
    return len(replicated) > 1 and bool((2 * replicated >= compared.sum(axis=0).clip(3)).all())


def supported_formula(study: Study, options: FitOptions) -> Formula:
    """The study's formula with the shorthand expanded, or a refusal that names a term."""
    formula = replace(study.expanded(binomial=True), outer=())
    subject, interaction = formula.term(), formula.term(formula.observer)
    for term in formula.random:
        if term not in (subject, interaction):
            raise FormulaError(
                f"The random term {term} is not supported with ",
                Option("family", options.family),
                f", which takes {subject} and {interaction}. Drop it, or use the identity link, ",
                Option("family", "gaussian"),
                ".",
            )
    if subject not in formula.random:
        raise FormulaError(
            f"With {interaction} alone, the observers' readings of a subject would be unrelated. "
            f"Add {subject}."
        )
    if interaction in formula.random and not repeated(study).any():
        if study.formula.shorthand:
            return replace(formula, random=(subject,))
        raise DesignError(
            f"The term {interaction} is not estimable: with one reading per {formula.subject!r} "
            f"and {formula.observer!r} it cannot be told from chance. It needs replicates. Drop "
            "it; CCC and kappa still work."
        )
    return formula


def assumptions(study: Study, *, by_condition: bool = False) -> tuple[Note, ...]:
    """What the models take for granted about conditions, occasions and clusters."""
    formula, notes = study.formula, []
    if len(study.conditions) > 1 and not by_condition:
        text = (
            f"The model assumes that {formula.condition!r} shifts every subject alike. If subjects "
            "change in different ways, that counts as an observer's disagreement with itself, and "
            "agreement is overstated."
        )
        notes.append(Note("common_shift", text))
    if study.occasion is not None:
        text = (
            f"The model has no term for {study.occasion!r}, so any change in a subject between "
            "those occasions counts as the observers' error."
        )
        notes.append(Note("occasion_left_out", text))
    if study.cluster is not None:
        text = (
            f"The model has no effect of its own for {formula.cluster!r}: the variance of "
            f"{formula.term().name} includes it, and the intervals allow for the clusters."
        )
        notes.append(Note("cluster_in_subject", text, minor=True))
    return tuple(notes)
