"""The ICCs that a design can estimate, under each of their names."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._typing import Ints
from agreement_mixed.classical.icc.shares import Share
from agreement_mixed.classical.robust import SubjectMeans
from agreement_mixed.estimators.crossed.crossing import Crossing
from agreement_mixed.estimators.crossed.two_way import in_clusters, require_crossing, two_way
from agreement_mixed.study import Study


class Form(NamedTuple):
    """One row of the table."""

    name: str
    shrout_fleiss: str
    psych: str
    pan: str
    meaning: str
    share: Share
    k: float = 1


def usual_k(study: Study) -> float:
    """The number of observers a subject has: their harmonic mean, if it varies."""
    each = np.bincount(study.subject[study.filled[1]])
    return float(each[0] if np.ptp(each) == 0 else 1 / np.mean(1 / each))


def forms_of(study: Study, k: float, replicates: int) -> Iterator[Form]:
    """For the mean of `replicates` readings by one observer, and by each of k."""
    cells, replicated = (
        Crossing.of(study.y, study.subject, study.observer)[0],
        study.replicated.any(),
    )
    subjects = pd.Index(study.subjects, tupleize_cols=False)
    error = {"interaction": 1, "residual": 1 / replicates}

    def share(own: Crossing, interaction: bool, read: Ints | slice = slice(None)) -> Share:
        found = two_way(own, interaction=interaction)
        cluster = None if study.cluster is None else study.cluster[read]
        found, shared = (found, 0.0) if cluster is None else in_clusters(found, own, cluster)
        means = SubjectMeans(found.parts, subjects[read], cluster, rows=1)
        return Share(found.table, means, {"subject": 1}, {"observer": 1, **error}, shared)

    crossed = cache(lambda interaction: share(cells, interaction))
    one_way = share(cells.anonymous(), replicates > 1)
    classical = [("1", "ICC1", "agreement, ignoring who read", one_way)]
    own_observers = len(cells.count) == cells.shape[1]
    if not own_observers:
        require_crossing(cells, study.formula)
        both = crossed(replicated)
        classical += [
            ("A", "ICC3" if replicated else "ICC2", "agreement: bias counts", both),
            (
                "C",
                "ICC3c" * bool(replicated),
                "consistency: bias is forgiven",
                replace(both, noise=error),
            ),
        ]
    one = "one reading" if replicates == 1 else f"mean of {replicates} replicates"
    for size, many, of in (
        (1, "", one),
        (k, "k", f"mean of {k:.3g} observers" + f" × {replicates}" * (replicates > 1)),
    ):
        for case, (letter, pan, meaning, own) in enumerate(classical, 1):
            names = f"ICC({letter},{many or 1})", f"ICC({case},{many or 1})", f"ICC{case}{many}"
            pans = f"Pan's {pan}" if pan and not many and replicates == 1 else ""
            yield Form(*names, pans, f"{meaning}; {of}", own, size)
    if own_observers or not replicated:
        return
    if replicates == 1:
        meaning = "agreement, assuming no interaction"
        yield Form("ICC(A,1) additive", "", "", "Pan's ICC2", meaning, crossed(False))
    pooled = replace(
        both, signal={"subject": 1, "interaction": 1}, noise={"residual": 1 / replicates}
    )
    yield Form("ICC(intra)", "", "", "", "an observer with itself, pooled", pooled)
    for code in np.flatnonzero(study.replicated) if cells.shape[1] <= caps.OBSERVERS else ():
        mine, label = cells.observer == code, study.observers[code]
        if (size := mine.sum()) > 1:
            parts = cells.count[mine], cells.mean[mine], cells.within[mine]
            alone = Crossing(np.arange(size), np.zeros(size, int), *parts)
            own = share(alone, False, cells.subject[mine])
            yield Form(f"ICC(intra)[{label}]", "", "", "", f"{label} with itself", own)
