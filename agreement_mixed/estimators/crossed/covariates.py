"""Fixed effects in the crossed model: on a scale fit for arithmetic, and what they cost in df."""

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import FormulaError
from agreement_mixed.estimators.crossed.reml import Covariates
from agreement_mixed.study import FixedDesign, Study
from agreement_mixed.study.study import group_centred


class Standardised:
    """The readings as ``origin + unit × y``, and an orthonormal design ``x`` for them."""

    def __init__(self, study: Study) -> None:
        design = FixedDesign(study)
        size = len(study.subjects) * len(design.names) ** 2
        caps.enforce(size, caps.ARRAY_ELEMENTS // 4, "products of covariates to keep by subject")
        rows, self.names = design.rows[design.index], list(design.names)
        x, triangle = np.linalg.qr(rows / np.sqrt(len(rows)))
        self.x, self._basis = x * np.sqrt(len(rows)), np.linalg.inv(triangle)
        self._constant = self.x.mean(axis=0)
        if self._constant @ self._constant < 1 - 1e-9:
            raise FormulaError("A model with random observers needs its intercept: drop the '0 +'.")
        self.origin, self.unit = study.y.mean(), study.y.std()
        self.y = (study.y - self.origin) / self.unit
        self._study, self._df = study, len(rows) - len(self.names)
        self._log_det = np.linalg.slogdet(triangle)[1]

    def covariates(self, cell: Ints) -> Covariates:
        """For the likelihood, given each reading's cell."""
        table, subject = np.column_stack([self.x, self.y]), self._study.subject
        inside = [group_centred(column, cell) for column in table.T]
        products = np.transpose([[np.bincount(subject, a * b) for a in inside] for b in inside])
        means = [np.bincount(cell, column) / np.bincount(cell) for column in self.x.T]
        return Covariates(np.transpose(means), products, self._constant)

    def lost_df(self, cell: Ints, interaction: bool) -> Floats:
        """What each mean square gives up to the covariates that vary only at its level."""

        def constant_within(group: Ints) -> int:
            inside = np.array([group_centred(column, group) for column in self.x.T])
            return int((np.linalg.eigvalsh(inside @ inside.T / len(group)) < 1e-12).sum()) - 1

        lost = [constant_within(self._study.subject), constant_within(self._study.observer)]
        if interaction:
            lost.append(max(constant_within(cell) - sum(lost), 0))
        return np.array([*lost, max(len(self.names) - 1 - sum(lost), 0)], float)

    def effects(self, fixed: Floats, cov: Floats) -> tuple[Floats, Floats]:
        """Estimates and their covariance, for the user's own columns and units."""
        change = self._basis * self.unit
        return self._basis @ self._constant * self.origin + change @ fixed, change @ cov @ change.T

    def loglike(self, deviance: float) -> float:
        """The restricted log-likelihood of the readings themselves."""
        constant = self._df * np.log(2 * np.pi * self.unit**2) + 2 * self._log_det
        return float(-(deviance + constant) / 2)
