"""The variance parameters, and what each adds to a subject's covariance and to the MSDs."""

from collections.abc import Mapping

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
        self.terms = [term for term in formula.random if term.by is None]
        self.free_term = next((term for term in formula.random if term.by is not None), None)
        self.first, self.second = np.triu_indices(size if self.free_term else 0)
        self.cone = slice(len(self.terms), len(self.terms) + len(self.first))
        self.residual_of, residuals = _residuals(study, residual)
        self.names = [term.name for term in self.terms]
        self.names += [
            f"{formula.subject}[{labels[j]}{'' if j == k else f', {labels[k]}'}]"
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
            self.cov[self.cone] = self._products(self.loadings)
            gaps = np.moveaxis(self.loadings[:, None] - self.loadings, -1, 0)
            twice = 1 + (self.first != self.second)
            self.difference[self.cone] = gaps[self.first] * gaps[self.second] * twice[:, None, None]
            self.natural[self.cone, self.cone] = self.cov[self.cone][:, self.first, self.second].T

    def _products(self, columns: Floats) -> Floats:
        """(..., K, m, m): the derivative of ``columns @ M @ columns.T`` in each entry of M."""
        rows = transposed(columns)
        outer = rows[..., self.first, :, None] * rows[..., self.second, None, :]
        return np.asarray(
            (outer + transposed(outer)) / (1 + (self.first == self.second))[:, None, None]
        )

    def indicators(self, factors: Mapping[str, Ints], shape: tuple[int, ...]) -> list[Floats]:
        """For each plain term, (G, m, m) marking the cells that share its effect."""
        result: list[Floats] = []
        for term in self.terms:
            same = np.ones((*shape, shape[-1]))
            for name in term.factors:
                same *= factors[name][:, :, None] == factors[name][:, None, :]
            result.append(same)
        return result

    def kernels(
        self, observer: Ints, condition: Ints, factors: Mapping[str, Ints], count: Ints
    ) -> Floats:
        """(G, q, m, m): the derivative in θ of the covariance of G patterns' rotated cell means."""
        n_groups, size = observer.shape
        rotation = helmert(size)
        kernels = np.zeros((n_groups, self.size, size, size))
        for position, same in enumerate(self.indicators(factors, observer.shape)):
            kernels[:, position] = rotation @ same @ rotation.T
        if self.free_term:
            kernels[:, self.cone] = self._products(rotation @ self.loadings[observer])
        for position in range(self.cone.stop, self.size):
            diagonal = self.error[position][condition, observer] / count
            kernels[:, position] = (rotation * diagonal[:, None, :]) @ rotation.T
        # Rounding left in a contrast would be multiplied by the subject variance.
        plain = kernels[:, : len(self.terms)]
        plain[np.abs(plain) < 1e-12] = 0
        return kernels

    def start(self, cells: Cells, errors: Floats) -> Floats:
        """Starting values, given each residual's within-cell estimate or NaN."""
        theta = np.full(self.size, cells.cell_variance / max(len(self.terms), 1))
        for position, term in enumerate(self.terms):
            if not term.factors:
                theta[position] = cells.subject_variance
        theta[self.cone] = self.first == self.second
        theta[self.residuals] = np.where(np.isnan(errors), theta[self.residuals], errors)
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
