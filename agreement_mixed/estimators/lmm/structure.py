"""The variance parameters, and what each adds to a subject's covariance and to the MSDs."""

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.lmm.cells import Cells
from agreement_mixed.estimators.lmm.linalg import helmert, transposed
from agreement_mixed.notes import Option
from agreement_mixed.study import Formula, Study


class Structure:
    """The q parameters θ: a variance for each plain term, the unstructured matrix, the residuals.

    The clusters' terms come first, and `inner` is where the subjects' are.

    The unstructured covariance is ``loadings @ M @ loadings.T``, and θ holds the upper triangle of
    M. The loadings part the observers' mean from their contrasts, and bring both to unit size.

    Attributes
    ----------
    names : the q names that the user sees
    natural : (q, q) from θ to the named variances and covariances
    residual_of : (H, J) which residual variance each observer has under each condition
    error : (q, H, J) from θ to that variance
    cov : (q, J, J) from θ to the covariance of the observers' error-free values
    difference : (q, J, J) from θ to the variance of the difference of those values
    """

    def __init__(self, study: Study, formula: Formula, cells: Cells, residual: str) -> None:
        labels = study.observers
        size = len(labels)
        self.observer_column = formula.observer
        self.n_fixed = len(cells.origin)
        self.terms = [term for term in (*formula.outer, *formula.random) if term.by is None]
        self.inner = slice(len(formula.outer), len(self.terms))
        self.free_term = next((term for term in formula.random if term.by is not None), None)
        self.first, self.second = np.triu_indices(size if self.free_term else 0)
        self.cone = slice(len(self.terms), len(self.terms) + len(self.first))
        self.residual_of, residuals = _residuals(study, residual)
        self.names = [term.name for term in self.terms]
        self.names += [
            f"{formula.term().name}[{labels[j]}{'' if j == k else f', {labels[k]}'}]"
            for j, k in zip(self.first, self.second, strict=True)
        ]
        self.names += residuals
        self.size = len(self.names)
        caps.enforce(self.size, caps.VARIANCE_PARAMETERS, "variance parameters")
        self.residuals = slice(self.cone.stop, self.size)

        self.spreads = np.full(size, cells.cell_variance)
        self.spreads[0] = size * cells.subject_variance
        self.loadings = helmert(size).T * np.sqrt(self.spreads)
        self.error = np.moveaxis(np.eye(self.size)[self.cone.stop + self.residual_of], -1, 0)
        self.cov, self.difference = np.zeros((2, self.size, size, size))
        for position, term in enumerate(self.terms):
            own = formula.observer in term.factors
            self.cov[position] = np.eye(size) if own else 1
            self.difference[position] = 2 * own
        self.natural = np.eye(self.size)
        if self.free_term:
            twice = 1 + (self.first != self.second)
            outer = self.loadings.T[self.first, :, None] * self.loadings.T[self.second, None]
            self.cov[self.cone] = (outer + transposed(outer)) * twice[:, None, None] / 2
            gaps = np.moveaxis(self.loadings[:, None] - self.loadings, -1, 0)
            self.difference[self.cone] = gaps[self.first] * gaps[self.second] * twice[:, None, None]
            self.natural[self.cone, self.cone] = self.cov[self.cone][:, self.first, self.second].T

    def free_atoms(self) -> tuple[Floats, Floats]:
        """The unstructured matrix as atoms: their columns (J, K) and shares (K, q)."""
        first, second = self.first, self.second
        own, apart = np.flatnonzero(first == second), np.flatnonzero(first != second)
        shares = np.eye(len(first), self.size, self.cone.start)
        for side in (first, second):
            shares[own[side[apart]], self.cone.start + apart] = -1
        return self.loadings[:, first] + self.loadings[:, second] * (first != second), shares

    def start(self, cells: Cells, errors: Floats, ceilings: Floats) -> Floats:
        """Starting values, given each residual's within-cell estimate and upper bound, or NaN."""
        theta = np.full(self.size, cells.cell_variance / max(len(self.terms), 1))
        for position, term in enumerate(self.terms):
            if not term.factors:
                theta[position] = cells.subject_variance
        theta[self.cone] = self.first == self.second
        rough = np.fmin(theta[self.residuals], np.where(ceilings > 1e-12, ceilings, np.nan))
        theta[self.residuals] = np.where(np.isnan(errors), rough, errors)
        return theta

    def neutral(self) -> Floats:
        """The θ at which every variance is 1."""
        theta = np.ones(self.size)
        theta[self.cone] = (self.first == self.second) / self.spreads[self.first]
        return theta


def _residuals(study: Study, residual: str) -> tuple[Ints, list[str]]:
    """(H, J) codes of the residual variances, and their names."""
    if "condition" in residual and study.formula.condition is None:
        raise OptionError(
            Option("residual", residual),
            " needs a column of conditions: name it with ",
            Option("condition"),
            ".",
        )
    condition, observer = np.indices(study.shape[1:])
    if residual == "observer:condition":
        names = [f"residual[{j}, {h}]" for j in study.observers for h in study.conditions]
        return observer * len(condition) + condition, names
    if residual == "common":
        return 0 * observer, ["residual"]
    codes, labels = (
        (observer, study.observers) if residual == "observer" else (condition, study.conditions)
    )
    return codes, [f"residual[{label}]" for label in labels]
