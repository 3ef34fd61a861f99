"""A normal model's TDI and CP, held against the share of the differences that was observed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import betainc

from agreement_mixed._typing import Floats
from agreement_mixed.errors import ModelWarning, warn
from agreement_mixed.inference.coefficient import Request
from agreement_mixed.inference.estimate import Row
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode

_LEVEL = 0.05
"""The model is fitted to the same readings, so it is contradicted far less often by chance."""
_SMALLEST_GAP = 0.2
"""As a part of the share that the model puts outside the bound, or inside it if that is less."""


def share_notes(
    requests: Sequence[Request], rows: Sequence[Row], arguments: Mapping[str, Any]
) -> list[Note]:
    """Warn of the row of TDI or CP that the readings contradict most clearly, if there is one."""
    found, start = [], 0
    for request in requests:
        estimates = np.array([row.estimate for row in rows[start:][: len(request.conditions)]])
        start += len(estimates)
        bounds, shares = np.broadcast_arrays(
            arguments.get("limit", estimates), arguments.get("coverage", estimates)
        )
        tallies = _tally(request.fit.study, bounds, pooled=request.pooled)
        for row, (bound, share, tally) in enumerate(zip(bounds, shares, tallies, strict=False)):
            observed, pvalue = _test(tally[0], tally[1], tally[2], share)
            matters = abs(observed - share) > np.clip(
                _SMALLEST_GAP * min(share, 1 - share), 0.002, 0.05
            )
            if matters and pvalue < _LEVEL / len(rows):
                found.append((pvalue, request.name(row), bound, share, observed))
    if not found:
        return []
    _, name, bound, share, observed = min(found)
    note = Note(
        "share_contradicted",
        f"{name} takes the differences as normal, which puts {share:.1%} of them within "
        f"±{bound:.4g}; but {observed:.1%} of those observed are.",
        f" {len(found) - 1} more of the rows are contradicted too." * (len(found) > 1),
        " Use ",
        Option("method", "nonparametric"),
        " for TDI and CP.",
        category=ModelWarning,
        facts={"bound": float(bound), "expected": float(share), "observed": observed},
    )
    return [warn(note)]


def _tally(study: Study, bounds: Floats, *, pooled: bool) -> Floats:
    """(rows, 3, units): the weight of the differences within the bound, of all, and their number.

    Readings are compared where the model gives them one true value. Pairs of observers count
    equally, and so do a pair's subjects, however many replicates each has.
    """
    formula = study.formula
    shared = None if formula.random_observers else study.shared.toarray()
    if shared is not None and not shared[study.comparable].all():
        # The model's figure includes pairs that never met.
        return np.zeros((0, 3, 0))
    columns = (encode(study.frame[name])[0] for name in (*study.occasions, *formula.covariates))
    meeting = combine([study.subject, *columns], len(study.y))[0]
    cell = combine([meeting, study.observer], len(meeting))[0]
    share, order = 1 / np.bincount(cell)[cell], np.argsort(cell, kind="stable")
    unit = study.subject if study.cluster is None else study.cluster[study.subject]
    row = study.condition * (not pooled)
    slot, size = row * (unit.max() + 1) + unit, len(bounds) * int(unit.max() + 1)
    totals = np.zeros((3, size))
    for lag in range(1, np.bincount(meeting).max()):
        a, b = order[:-lag], order[lag:]
        used = (meeting[a] == meeting[b]) & (cell[a] != cell[b])
        a, b = a[used], b[used]
        weight = share[a] * share[b]
        weight /= 1 if shared is None else shared[study.observer[a], study.observer[b]]
        inside = np.abs(study.y[a] - study.y[b]) <= bounds[row[a]] * (1 + 1e-9)
        totals += [np.bincount(slot[a], part, size) for part in (weight * inside, weight, None)]
    return totals.reshape(3, len(bounds), -1).swapaxes(0, 1)


def _test(inside: Floats, weight: Floats, count: Floats, share: float) -> tuple[float, float]:
    """The observed share, and an exact binomial p-value on the effective number of differences."""
    if (n_units := np.count_nonzero(weight)) < 2:
        return np.nan, 1.0
    observed = min(float(inside.sum() / weight.sum()), 1.0)
    variance = ((inside - observed * weight) ** 2).sum() / weight.sum() ** 2 / (1 - 1 / n_units)
    size = observed * (1 - observed) / variance if variance > 1e-20 else n_units
    size = np.clip(size, n_units, count.sum())
    hits, chance = (observed, share) if observed > share else (1 - observed, 1 - share)
    return observed, 2 * float(betainc(hits * size, (1 - hits) * size + 1, chance))
