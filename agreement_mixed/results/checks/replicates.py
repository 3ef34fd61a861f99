"""Checks that replicates are interchangeable: no drift, and no link across observers."""

from itertools import combinations

import numpy as np
import pandas as pd

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.notes import InPython, Option
from agreement_mixed.results.checks.samples import (
    FEWEST,
    LEVEL,
    MOST_OBSERVERS,
    SMALLEST_CORRELATION,
    Cells,
    flagged,
    joined,
    t_pvalue,
)
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine
from agreement_mixed.study.study import group_centred

_SMALLEST_SHARE = 0.01
"""Of the variance within observers that a drift must explain to be worth a finding."""


def _order(study: Study) -> str:
    column = study.replicate_column
    return "the order of the rows" if column is None else repr(column)


def drift(cells: Cells) -> Finding:
    """For each observer, a t test across subjects of the trend over replicates."""
    check, study = "drift between replicates", cells.study
    deviations, time = cells.deviations, group_centred(study.replicate, cells.of_reading)
    weight, product = (np.bincount(cells.of_reading, time * v) for v in (time, deviations))
    tests = []
    for j, own in enumerate([] if study.nominal else cells.by_observer):
        own = own[cells.count[own] > 1]
        if len(np.unique(cells.subject[own])) >= FEWEST and (total := cells.squares[own].sum()):
            slope = product[own].sum() / weight[own].sum()
            pvalue = t_pvalue(cells.totals(cells.subject[own], product[own]))
            tests.append((cells.named(j), slope, pvalue, slope * product[own].sum() / total))
    if not tests:
        needs = "It needs varying replicates on at least 8 subjects."
        return Finding(check, "not applicable", needs)
    found = [
        f"{observer} by {slope:+.3g} a replicate"
        for observer, slope, pvalue, share in tests
        if pvalue < LEVEL / len(tests) and share > _SMALLEST_SHARE
    ]
    if not found:
        return Finding(check, "ok", f"The readings show no trend over {_order(study)}.")
    return flagged(
        check,
        "drift",
        f"The readings drift over {_order(study)}: {joined(found)}.",
        "Drift counts as replication error, which flatters CIA and CIEA. If that is the order in "
        "which they were taken, use ",
        Option("condition", study.replicate_column or "replicate"),
        ".",
    )


def _occasions(cells: Cells) -> Ints:
    """Replicate numbers to match across observers: the user's own, if they are usable."""
    study = cells.study
    if study.replicate_column is not None:
        codes = pd.factorize(study.frame[study.replicate_column], sort=True)[0]
        if codes.min() >= 0 and len(combine([cells.of_reading, codes], len(codes))[1]) == len(
            codes
        ):
            return np.asarray(codes)
    return study.replicate


def linked(cells: Cells) -> Finding:
    """For each pair, a test across subjects that errors at one replicate are correlated."""
    check, study = "replicates linked across observers", cells.study
    if study.occasion is not None:
        return Finding(check, "ok", f"The readings are taken as linked by {study.occasion!r}.")
    tests = [] if study.nominal else _links(cells)
    if not tests:
        return Finding(check, "not applicable", "It needs two replicated observers on 8 subjects.")
    found = [t for t in tests if t[3] < LEVEL / len(tests) and t[2] > SMALLEST_CORRELATION]
    if not found:
        return Finding(check, "ok", "The observers' replication errors look independent.")
    column = study.replicate_column or "replicate"
    return flagged(
        check,
        "linked_replicates",
        f"Replicates that match by {_order(study)} are linked: "
        f"{joined([f'{name} (correlation {r:.2f})' for name, _, r, _ in found])}. The true value "
        "probably changes between replicates, or the observers know each other's readings.",
        "Changes in the true value count as replication error, which flatters CIA and CIEA. Use ",
        Option("paired_by", column),
        InPython(f", or in a full formula the term {study.formula.term(column)}"),
        ".",
        column=column,
        pairs=cells.pairs([codes for _, codes, _, _ in found if codes]),
    )


def _links(cells: Cells) -> list[tuple[str, tuple[int, ...], float, float]]:
    """Each pair's names, codes, correlation and p-value; of many observers, all as one."""
    study, occasion, deviations = cells.study, _occasions(cells), cells.deviations
    key = combine([study.subject, study.condition, occasion], len(occasion))[0]
    replicated = np.flatnonzero(cells.count[cells.of_reading] > 1)

    def centred(rows: Ints) -> Floats:
        """Free of each cell's mean over these rows, and of each observer's drift."""
        own = combine([study.observer[rows], occasion[rows]], len(rows))[0]
        return group_centred(group_centred(deviations[rows], cells.of_reading[rows]), own)

    samples: list[tuple[str, tuple[int, ...], Ints, Floats, float]] = []
    if study.replicated.sum() > MOST_OBSERVERS:
        x, at = centred(replicated), key[replicated]
        others = np.bincount(at)[at] - 1
        y: Floats = (np.bincount(at, x)[at] - x) / np.maximum(others, 1)
        samples.append(("all observers", (), replicated, x * y, float(x**2 @ (others > 0))))
    else:
        able = np.flatnonzero(study.replicated).tolist()
        rows = {j: replicated[study.observer[replicated] == j] for j in able}
        for j, k in combinations(able, 2):
            _, one, other = np.intersect1d(key[rows[j]], key[rows[k]], return_indices=True)
            if len(one):
                x, y = centred(rows[j][one]), centred(rows[k][other])
                name = f"{cells.named(j)} and {study.observers[k]}"
                samples.append(
                    (name, (j, k), rows[j][one], x * y, float(np.sqrt((x @ x) * (y @ y))))
                )
    tests = []
    for name, codes, own, products, size in samples:
        if size > 0 and len(np.unique(study.subject[own])) >= FEWEST:
            # The root keeps a few subjects with wild replicates from drowning the rest.
            totals = cells.totals(study.subject[own], products)
            pvalue = t_pvalue(np.sign(totals) * np.sqrt(np.abs(totals)))
            tests.append((name, codes, products.sum() / size, pvalue))
    return tests
