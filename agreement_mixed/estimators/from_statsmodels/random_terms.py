"""A ``MixedLM``'s random effects as our terms, recognised from its matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import FormulaError
from agreement_mixed.estimators.from_statsmodels.source import mentions
from agreement_mixed.estimators.nesting import same_groups
from agreement_mixed.study import RandomTerm
from agreement_mixed.study.columns import combine, determines, encode, grouping


@dataclass(frozen=True)
class Roles:
    """The rows that were fitted, and the columns that name the subject and the observer."""

    frame: pd.DataFrame
    subject: str
    observer: str


def read_random_terms(result: Any, roles: Roles) -> dict[RandomTerm, Floats]:
    """Each term with its variance (1,), or with the upper triangle of its covariance matrix."""
    model = result.model
    found = [_random_effects(result, roles)] if model.k_re else []
    for position, variance in enumerate(result.vcomp):
        found.append((_variance_component(model, position, roles), np.array([variance])))
    terms: dict[RandomTerm, Floats] = {}
    for term, values in found:
        if term in terms:
            raise FormulaError(
                f"The model has {term} twice, and the data cannot say how the two share its "
                "variance. Remove one from vc_formula."
            )
        terms[term] = values
    return terms


def component_matrix(model: Any, position: int, group: int) -> Floats:
    """One group's design matrix for one entry of ``vc_formula``."""
    matrix = model.exog_vc.mats[position][group]
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)


def _random_effects(result: Any, roles: Roles) -> tuple[RandomTerm, Floats]:
    design, cov = np.asarray(result.model.exog_re, float), np.asarray(result.cov_re)
    codes, labels = encode(roles.frame[roles.observer])
    loadings = design[combine([codes + 1], len(codes))[1]]
    if design.shape[1] == 1 and (design == design[0]).all():
        return RandomTerm(roles.subject), cov[0] * design[0] ** 2
    square = loadings.shape == (len(labels), len(labels))
    if square and (loadings[codes] == design).all() and np.linalg.cond(loadings) < 1e10:
        matrix = loadings @ cov @ loadings.T
        return RandomTerm(roles.subject, by=roles.observer), matrix[np.triu_indices(len(labels))]
    raise FormulaError(
        f"The random effects {listing(result.model.data.exog_re_names)} of re_formula are not "
        f"supported. It may be '1', or '0 + C({roles.observer})' for an effect per observer; "
        "random slopes have no counterpart here."
    )


def _variance_component(model: Any, position: int, roles: Roles) -> RandomTerm:
    frame, subject, observer = roles.frame, roles.subject, roles.observer
    name = model.exog_vc.names[position]
    cells = _cells(model, position)
    if cells is not None:
        headings = " ".join({c for group in model.exog_vc.colnames[position] for c in group})
        named = [c for c in frame if mentions(headings, c)]
        named = [c for c in named if c != subject and determines(cells, grouping(frame, [c]))]
        # A label such as "17-A" makes the effect an observer's own without naming that column.
        if named and determines(grouping(frame, named), grouping(frame, [observer])):
            named = list(dict.fromkeys([observer, *named]))
        for factors in ([], [observer], named):
            if same_groups(cells, grouping(frame, [subject, *factors])):
                return RandomTerm(subject, tuple(factors))
    raise FormulaError(
        f"vc_formula[{name!r}] is not supported: it must give one effect to each level of some "
        f"columns, as '0 + C({observer})' does. Without the '0 +', or with a number outside C(), "
        "it is a different model."
    )


def _cells(model: Any, position: int) -> Ints | None:
    """(N,): which effect of a component each row has, if each has exactly one, with weight 1."""
    cells, start = np.empty(len(model.endog), np.intp), 0
    for group, label in enumerate(model.group_labels):
        matrix = component_matrix(model, position, group)
        if not (((matrix == 0) | (matrix == 1)).all() and (matrix.sum(axis=1) == 1).all()):
            return None
        cells[model.row_indices[label]] = start + matrix.argmax(axis=1)
        start += matrix.shape[1]
    return cells
