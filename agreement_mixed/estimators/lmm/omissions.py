"""Random terms that the formula omits but the readings show. Each would flatter CIA."""

from collections.abc import Iterator

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.notes import Note
from agreement_mixed.study import FixedDesign, Formula, Study
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.study import group_centred

_CLEAR = 3.5
"""Standard errors from zero at which an omission is certain enough to warn of."""
_SMALLEST_SHARE = 0.15


def omitted_terms(
    study: Study, formula: Formula, design: FixedDesign, cells: Cells
) -> Iterator[Note]:
    """Look at each factor within subjects for a shared effect, then for each observer's own."""
    present = [set(term.factors) for term in formula.random]
    candidates = [name for name in design.levels if name not in (formula.observer, formula.subject)]
    if not candidates or study.is_binary:
        return
    example = np.empty(len(cells.count), np.intp)
    example[cells.of_reading] = np.arange(len(study.y))
    own = combine([cells.subject, cells.observer], len(example))[0]
    deviations = group_centred(cells.mean, own)
    for name in candidates:
        level = combine([cells.subject, encode(study.frame[name])[0][example]], len(example))[0]
        if {name} not in present and _shared(deviations, level, cells.subject):
            term, seen = formula.term(name), f"A subject's true value changes with {name!r}"
        elif (
            {name} in present
            and {name, formula.observer} not in present
            and _peculiar(group_centred(deviations, level), own, level, cells)
        ):
            term = formula.term(formula.observer, name)
            seen = f"Observers differ from one {name!r} to another by more than their replicates do"
        else:
            continue
        yield Note(
            "omitted_term",
            f"{seen}, but the model has no {term}. It counts that as replication error, which "
            f"overstates CIA and CIEA. Add the term to '{formula}'.",
            category=ModelWarning,
            facts={"column": name, "term": str(term)},
        )


def _shared(deviations: Floats, level: Ints, subject: Ints) -> bool:
    """Whether the deviations at one level of a subject are correlated, by a t test on subjects."""
    others = np.bincount(level, deviations)[level] - deviations
    products = np.bincount(subject, deviations * others)
    most = (deviations**2 * (np.bincount(level)[level] - 1)).sum()
    total = products.sum()
    return bool(
        total > max(_SMALLEST_SHARE * most, _CLEAR * products.std() * np.sqrt(len(products)), 1e-9)
    )


def _peculiar(residuals: Floats, own: Ints, level: Ints, cells: Cells) -> bool:
    """Whether the cell means' three-way residuals exceed the replicates' error, by an F ratio."""
    error_df = int((cells.count - 1).sum())
    df = len(residuals) - int(own.max() + level.max() - cells.subject.max() + 1)
    if min(error_df, df) < 10:
        return False
    for _ in range(20):
        residuals = group_centred(group_centred(residuals, own), level)
    error = np.bincount(cells.observer, cells.squares) / np.maximum(
        np.bincount(cells.observer, cells.count - 1), 1
    )
    if not error.all():
        return False
    expected = (error[cells.observer] / cells.count).mean()
    margin = max(_CLEAR * np.sqrt(2 / df + 2 / error_df), np.log1p(2 * _SMALLEST_SHARE))
    return bool((residuals**2).sum() / df > expected * np.exp(margin))
