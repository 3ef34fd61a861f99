"""Readings reduced to cell means and sums of squares, on a scale that is safe to compute in."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.study import FixedDesign, Formula, Study
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.study import group_moments


@dataclass(frozen=True, eq=False)
class Cells:
    """The C groups of readings that share every effect in the model, sorted by subject.

    The fitter works on ``(reading − design @ origin) / scale`` with the design ``rows @ basis``.
    In that basis the effects seen within subjects are apart from those seen only between them,
    so a huge subject variance costs no precision.
    """

    of_reading: Ints
    subject: Ints
    observer: Ints
    condition: Ints
    factors: dict[str, tuple[Ints, tuple[Label, ...]]]
    """For each column in a random term: the cells' codes, and the labels."""
    owners: dict[str, Ints]
    """For the subject's column and each cluster's: (n,) the subjects' codes."""
    effects: list[Ints]
    """For each term of the clusters: which of its cluster's effects each cell has."""
    levels: list[tuple[Ints, Ints]]
    """Innermost first: each subject's cluster, and the term of each of a cluster's effects."""
    row: Ints
    count: Ints
    mean: Floats
    squares: Floats
    design: Floats
    """(U, p): the distinct design rows in the working basis."""
    basis: Floats
    origin: Floats
    scale: float
    subject_variance: float
    """A rough variance of the subjects' means, on the working scale."""
    cell_variance: float
    """A rough variance of the cell means within a subject, on the working scale."""


def reduce_to_cells(study: Study, formula: Formula, design: FixedDesign) -> Cells:
    """Group, centre and scale the readings."""
    columns = dict.fromkeys(
        name for term in (*formula.outer, *formula.random) for name in term.factors
    )
    factors = {
        name: (study.observer, study.observers)
        if name == formula.observer
        else encode(study.frame[name])
        for name in columns
    }
    others = [codes for name, (codes, _) in factors.items() if name != formula.observer]
    keys = [study.subject, study.observer, *others]
    if formula.covariates or formula.condition is not None:
        keys.append(design.index)
    cell, example = combine(keys, len(study.y))
    count = np.bincount(cell)
    mean, squares = group_moments(study.y, cell, count)
    subject, row = study.subject[example], design.index[example]

    sizes = np.bincount(subject)
    starts = np.cumsum(sizes) - sizes

    owners: dict[str, Ints] = {formula.subject: np.arange(len(sizes))}
    line = []
    for name in formula.within:
        line.append(encode(study.frame[name])[0][example[starts]])
        owners[name] = combine(line, len(sizes))[0]
    effects = [
        rank_within(study.levels(term)[example], owners[term.subject][subject])
        for term in formula.outer
    ]
    # The design has the effects of the last term first.
    terms = np.repeat(np.arange(len(effects)), np.array([c.max() + 1 for c in effects], int))[::-1]
    homes = np.array([term.subject for term in formula.outer], object)[terms]
    levels = [(owners[name], terms[homes == name]) for name in dict.fromkeys(homes)]

    def centred(values: Floats) -> Floats:
        averages = (np.add.reduceat(values, starts).T / sizes).T
        return np.asarray(values - np.repeat(averages, sizes, axis=0))

    triangle = np.linalg.qr(design.rows * np.sqrt(np.bincount(row))[:, None], mode="r")
    basis = solve_triangular(triangle, np.eye(len(triangle)), check_finite=False)
    full = (design.rows @ basis)[row]
    inner = centred(full)
    share, rotation = np.linalg.eigh(inner.T @ inner)
    seen_within = share > 1e-9
    slopes = rotation[:, seen_within] @ (
        rotation[:, seen_within].T @ (inner.T @ centred(mean)) / share[seen_within]
    )
    level = rotation[:, ~seen_within]
    slopes += level @ (level.T @ (full.T @ (mean - full @ slopes)))
    origin = basis @ slopes
    basis = basis @ rotation
    mean = mean - (design.rows @ origin)[row]

    cell_variance = float((centred(mean) ** 2).sum() / max(len(mean) - len(sizes), 1))
    error = float(squares.sum() / max(len(study.y) - len(mean), 1))
    rounding = (1e-14 * np.abs(study.y).max()) ** 2
    real = [value for value in (cell_variance, error) if value > rounding]
    unit = min(real) if real else float(study.y.var())
    return Cells(
        of_reading=cell,
        subject=subject,
        observer=study.observer[example],
        condition=study.condition[example],
        factors={name: (codes[example], labels) for name, (codes, labels) in factors.items()},
        owners=owners,
        effects=effects,
        levels=levels,
        row=row,
        count=count,
        mean=mean / np.sqrt(unit),
        squares=squares / unit,
        design=design.rows @ basis,
        basis=basis,
        origin=origin,
        scale=float(np.sqrt(unit)),
        subject_variance=max(
            float(((np.add.reduceat(mean, starts) / sizes) ** 2).mean()) / unit, 1
        ),
        cell_variance=max(cell_variance / unit, 1),
    )


def rank_within(codes: Ints, group: Ints) -> Ints:
    """Number the codes from 0 within each group."""
    rank, example = combine([group, codes], len(codes))
    sizes = np.bincount(group[example])
    return np.asarray(rank - (np.cumsum(sizes) - sizes)[group])
