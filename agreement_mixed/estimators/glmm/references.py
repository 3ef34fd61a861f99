"""Comparisons with a reference, for the shorthand.

They rest on the reference's own consistency, and the model gives every observer the same. So the
disagreements are the observed ones, and the model only supplies the parametric bootstrap.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nonparametric.means import MeansFit
from agreement_mixed.estimators.options import DisagreementOption
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.study import Study

_ENOUGH_SUBJECTS = 10


def observable(study: Study, codes: Sequence[int]) -> bool:
    """Whether enough subjects supply what these references need, with no covariate to bend it."""
    covariates = study.frame[list(study.formula.covariates)].groupby(study.subject).nunique()
    wanted = study.comparable[codes] & ~np.isin(range(len(study.observers)), codes)
    read, enough = 1.0 * (study.counts > 0), min(_ENOUGH_SUBJECTS, len(study.subjects) / 2)
    shared = np.einsum("nhj,nhk->hjk", read[..., codes], read)[:, wanted]
    replicated = (study.counts[..., codes] > 1).sum(axis=0)
    return bool(np.append(shared, replicated).min() >= enough and (covariates == 1).all(axis=None))


class ObservedFit(MeansFit):
    """`draw` gives the readings (S, N) of studies from the `model`.

    Their noise is carried over to the observed disagreements: as a ratio, if `proportional`.
    """

    sources = ("parametric", "subject", "delta")

    def __init__(
        self,
        model: Fit,
        draw: Callable[[np.random.Generator, int], Floats],
        disagreement: DisagreementOption,
        *,
        proportional: bool,
    ) -> None:
        super().__init__(model.study, disagreement)
        self.title = f"{model.title}, with the reference's observed disagreements"
        self._draw, self._proportional = draw, proportional
        self._centre = model.point().values.ravel()
        self.chunk_size = min(self.chunk_size, model.chunk_size)

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool = False) -> Draws:
        studies = (replace(self.study, y=y) for y in self._draw(rng, size))
        drawn = np.array([MeansFit(study, self.disagreement).params for study in studies])
        if self._proportional:
            with np.errstate(all="ignore"):
                return Draws(self.params * np.nan_to_num(drawn / self._centre, nan=1))
        # The noise is added to the square roots, so that a disagreement never seen still varies.
        ours, theirs, centre = (np.sqrt(np.abs(x)) for x in (self.params, drawn, self._centre))
        moved = np.maximum(ours + np.nan_to_num(theirs - centre), 0) ** 2
        return Draws(np.copysign(moved, self.params))
