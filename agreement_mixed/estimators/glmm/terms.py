"""Which random terms the logit estimators take, and what a study can tell them."""

from dataclasses import replace

import numpy as np

from agreement_mixed._typing import Bools
from agreement_mixed.errors import DesignError, FormulaError
from agreement_mixed.study import Formula, RandomTerm, Study


def repeated(study: Study) -> Bools:
    """(J,): who read some subject more than once, under one condition or several."""
    return np.asarray((study.counts.sum(axis=1) > 1).any(axis=0))


def supported_formula(study: Study) -> Formula:
    """The study's formula with the shorthand expanded, or a refusal that names a term."""
    formula = study.formula.expand(replicated=bool(study.replicated.any()), binomial=True)
    subject = RandomTerm(formula.subject)
    interaction = RandomTerm(formula.subject, (formula.observer,))
    for term in formula.random:
        if term not in (subject, interaction):
            raise FormulaError(
                f"The random term {term} is not supported with family='binomial', which takes "
                f"{subject} and {interaction}. Drop it, or use the identity link, "
                "family='gaussian'."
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


def assumptions(study: Study) -> tuple[str, ...]:
    """What a logit model takes for granted when there are several conditions."""
    formula = study.formula
    if len(study.conditions) < 2:
        return ()
    return (
        f"The model assumes that {formula.condition!r} shifts every subject's logit alike. If "
        "subjects change in different ways, that counts as an observer's disagreement with "
        "itself, and agreement is overstated.",
    )
