"""Best linear unbiased predictions of the random effects."""

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.base import Predictions
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.gls import solve
from agreement_mixed.estimators.lmm.influence import piece_residuals
from agreement_mixed.estimators.lmm.linalg import helmert, transposed
from agreement_mixed.estimators.lmm.statistics import Sample
from agreement_mixed.estimators.lmm.structure import Structure
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine


def predict(
    study: Study, cells: Cells, structure: Structure, sample: Sample, theta: Floats, means: Floats
) -> Predictions:
    """An effect's prediction is its variance times the sum of V⁻¹r over its cells.

    `means` is the fixed effects' part of each distinct design row.
    """
    n_subjects, solution = len(study.subjects), solve(sample.observed, theta[None])
    entries = np.empty(len(cells.row) + 1)
    for block, weights, residuals in zip(
        sample.blocks, solution.blocks, piece_residuals(sample, solution), strict=True
    ):
        entries[block.entries] = transposed(weights.inverse @ residuals)[0] @ helmert(
            residuals.shape[2]
        )
    weighted = sample.pieces.to_cells(entries[:-1]) * cells.scale

    def tabulated(values: Floats | Ints, column: Ints, fill: float) -> Floats:
        width = int(column.max()) + 1
        caps.enforce(n_subjects * width, caps.ARRAY_ELEMENTS, "random effects to tabulate")
        table = np.full((n_subjects, width), fill)
        table[cells.subject, column] = values
        return table

    fitted, tables, names = means[cells.row], [], []
    for variance, term in zip(theta, structure.terms, strict=False):
        factors = [cells.factors[name] for name in term.factors]
        column, example = combine([codes for codes, _ in factors], len(weighted))
        level = combine([cells.owners[term.subject][cells.subject], column], len(column))[0]
        predicted = variance * np.bincount(level, weighted)[level]
        fitted = fitted + predicted
        tables.append(tabulated(predicted, column, np.nan))
        for cell in example:
            inside = ", ".join(str(labels[codes[cell]]) for codes, labels in factors)
            names.append(f"{term.name}[{inside}]" if factors else term.name)
    if structure.free_term:
        level = combine([cells.subject, cells.observer], len(weighted))[0]
        totals = tabulated(np.bincount(level, weighted)[level], cells.observer, 0.0)
        tables.append(
            totals @ np.tensordot(theta[structure.cone], structure.cov[structure.cone], 1)
        )
        fitted = fitted + tables[-1][cells.subject, cells.observer]
        names += [f"{structure.free_term.name}[{label}]" for label in study.observers]
    index = pd.Index(study.subjects, name=study.formula.subject, tupleize_cols=False)
    return Predictions(pd.DataFrame(np.hstack(tables), index, names), fitted[cells.of_reading])
