"""Which components the readings supply directly, and their small-sample corrections."""

from dataclasses import dataclass

import numpy as np

from agreement_mixed._typing import Bools, Floats
from agreement_mixed.components import Components
from agreement_mixed.study import FixedDesign, Study

_ENOUGH_SUBJECTS = 10
_ENOUGH_SHARE = 0.75
"""Of the subjects whom the observers read, when that is fewer than `_ENOUGH_SUBJECTS`."""


@dataclass(frozen=True, eq=False)
class Support:
    """Arrays (H, C), laid out as the components. A direct one is ``scale × moment + offset``."""

    direct: Components
    scale: Floats
    offset: Floats


def linked(study: Study) -> Bools:
    """(J, J): the pairs that can be compared."""
    return study.comparable & ~np.eye(len(study.observers), dtype=bool)


def _either(study: Study) -> Floats:
    """(H, J, J): the subjects whom either observer read."""
    unseen = (study.counts == 0).astype(float)
    return np.asarray(len(unseen) - unseen.transpose(1, 2, 0) @ unseen.swapaxes(0, 1))


def enough(study: Study, supplied: Components) -> Components:
    """Which components enough subjects supply, given how many do (H,)."""
    most = Components.full((len(study.conditions),), len(study.observers))
    most.between[:] = most.spread[:] = most.cov[:] = _either(study)
    most.within[:] = most.between.diagonal(0, 1, 2)
    least = np.clip(_ENOUGH_SHARE * most.values, 2, _ENOUGH_SUBJECTS)
    return Components(supplied.values >= least, len(study.observers))


def find_support(
    study: Study, design: FixedDesign, moments: Components, supplied: Components, *, corrected: bool
) -> Support:
    """How to use the `moments` (H,). `corrected` is the option ``bias_correction``."""
    seen, both, either = study.counts > 0, supplied.cov, _either(study)
    direct, spent = enough(study, supplied), _effects_between_subjects(study, design)
    direct.cov[either <= spent] = False
    direct.between[:] = direct.spread[:] = direct.cov * linked(study)
    # With gaps, the observers' own averages would differ by whom they happened to read.
    direct.mean[:] = seen.all()
    scale, offset = (Components.full((len(both),), len(study.observers), v) for v in (1.0, 0.0))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Lin's divisor, n, as if there were neither gaps nor covariates.
        scale.cov[:] = both / (both - 1) * (either - 1) ** 2 / either / (either - spent)
        share = np.where(seen, 1 - 1 / study.counts, 0).sum(axis=0) / seen.sum(axis=0)
        errors = np.nan_to_num(moments.within) * share / 2
        noise = (moments.spread - errors[..., None] - errors[:, None]) / (both - 1)
    offset.spread[:], offset.between[:] = noise, 0 if corrected else noise
    return Support(direct, *(np.where(direct.values, part.values, 0) for part in (scale, offset)))


def _effects_between_subjects(study: Study, design: FixedDesign) -> int:
    """The degrees of freedom that the fixed effects take from one observer's subject means."""
    if not study.formula.covariates:
        return 1
    column = study.cell % np.prod(study.shape[1:])
    used = column == np.bincount(column).argmax()
    sums = np.zeros((len(study.subjects), len(design.names)))
    np.add.at(sums, study.subject[used], design.rows[design.index[used]])
    return int(np.linalg.matrix_rank(sums / (np.linalg.norm(sums, axis=0) + 1e-300), 1e-9))
