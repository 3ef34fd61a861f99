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

    direct: Bools
    scale: Floats
    offset: Floats
    pairs: Bools
    """(H, J, J): the pairs of observers that are direct."""
    within: Bools
    """(H, J): the observers whose `within` is direct."""


def _shared(study: Study) -> tuple[Floats, Floats]:
    """(H, J, J) each: the subjects whom both observers read, and those whom either did."""
    seen = (study.counts > 0).astype(float)
    both, read = seen.transpose(1, 2, 0) @ seen.swapaxes(0, 1), seen.sum(axis=0)
    return both, read[..., None] + read[:, None] - both


def direct_pairs(study: Study) -> Bools:
    """(H, J, J): the pairs that share enough subjects."""
    return _enough(*_shared(study)) & ~np.eye(len(study.observers), dtype=bool)


def direct_within(study: Study, supplied: Bools) -> Bools:
    """(H, J): where enough subjects have `supplied` (n, H, J) their part of `within`."""
    return _enough(supplied.sum(axis=0), (study.counts > 0).sum(axis=0))


def find_support(
    study: Study, design: FixedDesign, moments: Components, within: Bools, *, corrected: bool
) -> Support:
    """How to use the `moments` (H,). `corrected` is the option ``bias_correction``."""
    n_conditions, size = study.shape[1:]
    seen, (both, either) = study.counts > 0, _shared(study)
    spent = _effects_between_subjects(study, design)
    pairs = direct_pairs(study) & (either > spent)
    replicated = direct_within(study, study.counts > 1) & (seen.sum(axis=0) > spent)

    direct, scale, offset = (Components.full((n_conditions,), size, fill) for fill in (0, 1.0, 0.0))
    direct.within[:], direct.between[:], direct.spread[:] = within, pairs, pairs
    direct.cov[:] = pairs | replicated[..., None] * np.eye(size, dtype=bool)
    # With gaps, the observers' own averages would differ by whom they happened to read.
    direct.mean[:] = seen.all()
    with np.errstate(divide="ignore", invalid="ignore"):
        # Lin's divisor, n, as if there were neither gaps nor covariates.
        scale.cov[:] = both / (both - 1) * (either - 1) ** 2 / either / (either - spent)
        share = np.where(seen, 1 - 1 / study.counts, 0).sum(axis=0) / seen.sum(axis=0)
        errors = np.nan_to_num(moments.within) * share / 2
        noise = (moments.spread - errors[..., None] - errors[:, None]) / (both - 1)
    offset.spread[:], offset.between[:] = noise, 0 if corrected else noise
    used = direct.values.astype(bool)
    return Support(
        used, np.where(used, scale.values, 0), np.where(used, offset.values, 0), pairs, within
    )


def _enough(count: Floats, most: Floats) -> Bools:
    return np.asarray(count >= np.clip(_ENOUGH_SHARE * most, 2, _ENOUGH_SUBJECTS))


def _effects_between_subjects(study: Study, design: FixedDesign) -> int:
    """The degrees of freedom that the fixed effects take from one observer's subject means."""
    if not study.formula.covariates:
        return 1
    column = study.cell % np.prod(study.shape[1:])
    used = column == np.bincount(column).argmax()
    sums = np.zeros((len(study.subjects), len(design.names)))
    np.add.at(sums, study.subject[used], design.rows[design.index[used]])
    return int(np.linalg.matrix_rank(sums / (np.linalg.norm(sums, axis=0) + 1e-300), 1e-9))
