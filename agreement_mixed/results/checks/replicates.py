"""Checks that replicates are interchangeable: no drift, and no link across observers."""

from itertools import combinations

import numpy as np
import pandas as pd

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.results.checks.samples import FEWEST, LEVEL, joined, t_pvalue
from agreement_mixed.study import RandomTerm, Study
from agreement_mixed.study.columns import combine
from agreement_mixed.study.study import group_centred

_SMALLEST_SHARE = 0.01
"""Of the variance within observers that a drift must explain to be worth a finding."""
_SMALLEST_CORRELATION = 0.15


def _deviations(study: Study) -> Floats:
    return np.asarray(study.y - study.moments[0].ravel()[study.cell])


def _order(study: Study) -> str:
    return (
        "the order of the rows" if study.replicate_column is None else repr(study.replicate_column)
    )


def drift(study: Study) -> Finding:
    """For each observer, a t test across subjects of the trend over replicates."""
    check = "drift between replicates"
    tests = []
    deviations, time = _deviations(study), group_centred(study.replicate, study.cell)
    for j, observer in enumerate(() if study.nominal else study.observers):
        own = study.observer == j
        subject = study.subject[own]
        weight, product = (np.bincount(subject, time[own] * v[own]) for v in (time, deviations))
        total = (deviations[own] ** 2).sum()
        if (weight > 0).sum() >= FEWEST and total > 0:
            slope = product.sum() / weight.sum()
            tests.append(
                (observer, slope, t_pvalue(product[weight > 0]), slope * product.sum() / total)
            )
    if not tests:
        return Finding(
            check, "not applicable", "It needs varying replicates on at least 8 subjects."
        )
    found = [
        f"{observer} by {slope:+.3g} a replicate"
        for observer, slope, pvalue, share in tests
        if pvalue < LEVEL / len(tests) and share > _SMALLEST_SHARE
    ]
    if not found:
        return Finding(check, "ok", f"The readings show no trend over {_order(study)}.")
    return Finding(
        check,
        "flagged",
        f"The readings drift over {_order(study)}: {joined(found)}.",
        "Drift counts as replication error, which flatters CIA and CIEA. If that is the order in "
        f"which they were taken, use condition={study.replicate_column or 'replicate'!r}.",
    )


def _occasions(study: Study) -> Ints:
    """Replicate numbers to match across observers: the user's own, if they are usable."""
    if study.replicate_column is not None:
        codes = pd.factorize(study.frame[study.replicate_column], sort=True)[0]
        if codes.min() >= 0 and len(combine([study.cell, codes], len(codes))[1]) == len(codes):
            return np.asarray(codes)
    return study.replicate


def linked(fit: Fit) -> Finding:
    """For each pair, a test across subjects that errors at one replicate are correlated."""
    check, study = "replicates linked across observers", fit.study
    occasion = _occasions(study)
    key, example = combine([study.subject, study.condition, occasion], len(occasion))
    tests = []
    able: list[int] = [] if study.nominal else np.flatnonzero(study.replicated).tolist()
    deviations, replicated = _deviations(study), study.counts.ravel()[study.cell] > 1
    rows = {j: np.flatnonzero((study.observer == j) & replicated) for j in able}
    for j, k in combinations(able, 2):
        shared, one, other = np.intersect1d(key[rows[j]], key[rows[k]], return_indices=True)
        subject = study.subject[example[shared]]
        if len(np.unique(subject)) < FEWEST:
            continue
        first, second = rows[j][one], rows[k][other]
        x, y = (
            group_centred(group_centred(deviations[r], study.cell[r]), occasion[r])
            for r in (first, second)
        )
        size = np.sqrt((x**2).sum() * (y**2).sum())
        if size > 0:
            products = np.bincount(subject, x * y)[np.unique(subject)]
            tests.append((j, k, products.sum() / size, t_pvalue(products)))
    if not tests:
        return Finding(check, "not applicable", "It needs two replicated observers on 8 subjects.")
    found = [
        f"{study.observers[j]} and {study.observers[k]} (correlation {r:.2f}, "
        f"{_pair_cia(study, j, k)})"
        for j, k, r, pvalue in tests
        if pvalue < LEVEL / len(tests) and r > _SMALLEST_CORRELATION
    ]
    if not found:
        return Finding(check, "ok", "The observers' replication errors look independent.")
    column = study.replicate_column or "replicate"
    term = RandomTerm(study.formula.subject, (column,))
    for own in fit.formula.random if fit.formula else ():
        if study.formula.observer not in own.factors and set(own.factors) - {
            study.formula.condition
        }:
            return Finding(check, "ok", f"Replicates are linked, and the model has {own}.")
    return Finding(
        check,
        "flagged",
        f"Replicates that match by {_order(study)} are linked: {joined(found)}. The true value "
        "probably changes between replicates, or the observers know each other's readings.",
        f"Changes in the true value count as replication error, which flatters CIA and CIEA. Add "
        f"{term} to a gaussian model, or use condition={column!r}.",
    )


def _pair_cia(study: Study, j: int, k: int) -> str:
    """The pair's nonparametric CIA. Above 1, it is the classic sign of linked replicates."""
    counts, means, squares = (
        array[..., [j, k]].reshape(-1, 2) for array in (study.counts, *study.moments)
    )
    within = np.mean(
        [(2 * s[c > 1] / (c[c > 1] - 1)).mean() for c, s in zip(counts.T, squares.T, strict=True)]
    )
    both = counts.all(axis=1)
    between = (np.diff(means[both])[:, 0] ** 2 + (squares[both] / counts[both]).sum(axis=1)).mean()
    return f"unclipped CIA {within / between:.2f}"
