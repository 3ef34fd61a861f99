"""Dividing a population into parts, in each of which the observers' bias hardly varies."""

from dataclasses import replace

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.study import Formula, Profile

_PARTS = 24
"""Up to this many distinct biases are kept exact. Each part of a continuum keeps its mean and
variance, so few are needed."""


def bias_varies(formula: Formula) -> bool:
    """Whether the observers' mean difference depends on a covariate."""
    terms = ({name for factor in term for name in factor.columns} for term in formula.fixed)
    return any(formula.observer in names and names & set(formula.covariates) for names in terms)


def split_profiles(profiles: list[Profile], fixed: Floats) -> tuple[list[Profile], Floats]:
    """K parts of each of H profiles, in turn, and their shares (H, K). `fixed` are the effects."""
    groups = [_groups(profile.rows @ fixed, profile.weights) for profile in profiles]
    shares = np.zeros((len(profiles), max(map(len, groups))))
    parts = []
    for profile, members, own in zip(profiles, groups, shares, strict=True):
        own[: len(members)] = [profile.weights[group].sum() for group in members]
        for group in members + members[:1] * (len(own) - len(members)):
            weights = profile.weights[group]
            parts.append(
                replace(profile, rows=profile.rows[group], weights=weights / weights.sum())
            )
    return parts, shares


def _groups(means: Floats, weights: Floats) -> list[Ints]:
    """Keep halving the group whose biases (from means (u, J)) vary most."""
    biases = means - means.mean(axis=1, keepdims=True)
    rounding = 1e-12 * np.abs(means).max()

    def halved(group: Ints) -> tuple[float, Ints, Ints]:
        centred = biases[group] - np.average(biases[group], axis=0, weights=weights[group])
        squares = weights[group] @ centred**2
        low = centred[:, squares.argmax()] < 0
        divisible = np.abs(centred).max() > rounding and 0 < low.sum() < len(low)
        return float(squares.sum()) * divisible, group[low], group[~low]

    found = [halved(np.arange(len(weights)))]
    while len(found) < _PARTS and max(gains := [gain for gain, *_ in found]) > 0:
        found += map(halved, found.pop(int(np.argmax(gains)))[1:])
    return [np.concatenate(halves) for _, *halves in found]
