"""Finding an unused column, such as the eye or the date, that tells "replicates" apart.

True replicates are exchangeable, so a column's labels say nothing about them. Within each subject,
the spread of the replicates is split into the part that the labels explain and the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import DataError, ModelWarning
from agreement_mixed.notes import InPython, Note, Option, Part
from agreement_mixed.study.columns import combine, determines, encode
from agreement_mixed.study.formula import Formula
from agreement_mixed.study.grouping import meaning
from agreement_mixed.study.study import Study, group_centred

LEVEL = 0.01
"""The chance of a false alarm under normal errors, shared among the columns and the two tests."""
_LEAST_SHARE = 0.1
_BORROWED = 4
"""Degrees of freedom with which the whole study steadies one subject's error variance."""
_ROWS, _SUBJECTS = 20_000, 10
"""A larger table is judged by this many rows, or subjects if those have more."""
_MOST_CONDITIONS = 20


@dataclass(frozen=True)
class _Evidence:
    column: str
    n_labels: int
    share: float
    """How much of the variance between replicates the column explains."""
    p_value: float


def false_replicates(
    study: Study, unused: pd.DataFrame, rows: Ints, paired_by: Sequence[str]
) -> Iterator[Note]:
    """A doubt, if a column of `unused` parts the replicates. `rows` are the study's in it."""
    # A fixed effect of the eye allows only for the difference that all patients share.
    parts = [name for name in study.formula.covariates if meaning(name) == "part"]
    if not unused.shape[1] and not parts:
        return
    sample = _sample(study)
    y, observer = study.y[sample], study.observer[sample]
    keys = [encode(study.frame[name].iloc[sample])[0] for name in (*study.occasions, *paired_by)]
    block = combine([study.subject[sample], *keys], len(y))[0]
    cell = combine([block, observer], len(y))[0]
    others = [name for name in study.formula.covariates if name not in parts]
    covariates = [encode(study.frame[name].iloc[sample])[0] for name in others]
    factors = [codes for codes in covariates if codes.max() < _MOST_CONDITIONS]
    found = []
    tables = unused.take(rows[sample]), study.frame[parts].take(sample)
    for name, column in (item for table in tables for item in table.items()):
        try:
            label = encode(column)[0] + 1
        except DataError:
            continue
        if any(determines(codes, label) for codes in factors):
            continue  # The model has these labels, under another name.
        if test := _test(y, block, cell, observer, label):
            found.append(_Evidence(str(name), len(np.unique(label)), *test))
    found = [e for e in found if e.p_value < LEVEL / len(found) and e.share > _LEAST_SHARE]
    if found:
        # Among columns that say the same, 'eye' is a better name than 'image number'.
        yield _note(study, min(found, key=lambda e: (-round(e.share, 2), e.n_labels, e.column)))


def _sample(study: Study) -> Ints:
    """The readings of the subjects who have the most replicates."""
    if len(study.y) <= _ROWS:
        return np.arange(len(study.y))
    readings = np.bincount(study.subject)
    order = np.argsort(np.bincount(study.subject[study.filled[1]]) / readings, kind="stable")
    count = max(int(np.searchsorted(readings[order].cumsum(), _ROWS)), _SUBJECTS)
    return np.flatnonzero(np.isin(study.subject, order[:count], kind="table"))


def _test(
    y: Floats, block: Ints, cell: Ints, observer: Ints, label: Ints
) -> tuple[float, float] | None:
    """The share explained and the p-value, or None if the labels are no part of the design.

    A `block` is meant to have one true value, and a `cell` is one observer's readings of it.
    """
    group, member = combine([block, label], len(y))
    both, first = combine([cell, label], len(y))
    size, in_cell, in_both = np.bincount(group), np.bincount(cell), np.bincount(both)
    n_blocks = int(block.max()) + 1

    # In a complete block these are the usual labels − 1, and what is left of readings − observers.
    df = np.bincount(
        block[first], in_both * (1 - in_both / in_cell[cell[first]]) / size[group[first]], n_blocks
    )
    left_df = np.bincount(block, 1 - 1 / in_cell[cell], n_blocks) - df
    split = df > 1e-9
    # Another measurement also differs between replicates, but few readings share its values.
    sizes = size[split[block[member]]]
    if np.count_nonzero(sizes > 1) < 0.6 * (len(sizes) + 1):
        return None
    # The ranges of sodium and chloride do not overlap either, but every subject has both.
    mixed = np.mean(np.bincount(cell[first])[in_cell > 1] > 1)
    common = np.unique(label[member], return_counts=True)[1].min() / len(np.unique(block))
    if _derived(y, label, observer, planned=bool(mixed >= 0.8 and common >= 0.5)):
        return None

    y = (y - y.min()) / np.ptp(y)
    deviation = group_centred(y, cell)
    total = np.bincount(block, deviation**2, n_blocks)
    explained = np.bincount(block[member], np.bincount(group, deviation) ** 2 / size, n_blocks)
    usable = split & (left_df > 1e-9) & (total > 1e-24)
    if not usable.any():
        return None
    df, left_df, total, explained = (a[usable] for a in (df, left_df, total, explained))
    left = np.maximum(total - explained, 0)

    # A few subjects with a large effect: Fisher's combination of their F tests.
    rounding = np.diff(np.unique(y)).min() ** 2 / 6
    error = (left + _BORROWED * _error_bound(y, group, observer)) / (left_df + _BORROWED)
    tails = special.fdtrc(df, left_df + _BORROWED, explained / df / (error + rounding))
    few = special.chdtrc(2 * len(df), -2 * np.log(np.maximum(tails, 1e-300)).sum())
    # Many subjects with a small one, or coarse readings: each share has a known mean by symmetry.
    excess = explained / total - df / (df + left_df)
    many = special.ndtr(-excess.sum() / np.sqrt(excess @ excess + 1e-12))
    share = 1 - left.sum() / left_df.sum() / (total.sum() / (df + left_df).sum())
    return float(share), 2 * float(min(few, many))


def _derived(y: Floats, label: Ints, observer: Ints, *, planned: bool) -> bool:
    """Whether the labels were made from the readings, by copying, rounding or a cut-off."""
    own = pd.Series(y).groupby([observer, label]).agg(["min", "max", "size"])
    same = (own["min"] == own["max"]).groupby(level=0).all()
    if (same & ((own["size"] - 1).groupby(level=0).sum() >= 10)).any():
        return True
    ranges = pd.Series(y).groupby(label).agg(["min", "max"]).sort_values(["min", "max"])
    low, high = ranges.to_numpy().T
    return bool((low[1:] > high[:-1]).all() and not planned)


def _error_bound(y: Floats, group: Ints, observer: Ints) -> float:
    """The variance among readings that share a subject and a label, less the observers' biases."""
    deviation = group_centred(y, group)
    for _ in range(5):
        deviation = group_centred(group_centred(deviation, observer), group)
    df = len(y) - group.max() - len(np.unique(observer))
    return float(deviation @ deviation / max(df, 1))


def _note(study: Study, found: _Evidence) -> Note:
    formula, column = study.formula, found.column
    alone = len(study.observers) == 1
    better = _with_level(replace(formula, fixed=((),)) if alone else formula, column)
    option: list[Part] = [Option("condition", column)]
    if formula.condition is not None or found.n_labels > _MOST_CONDITIONS:
        term = formula.term(formula.condition, column)
        option = [Option("paired_by", column), InPython(f" (in am.fit, the term {term})")]
    as_subject: list[Part] = ["the formula ", f'"{better}"']
    advice: list[Part] = ["Use ", *as_subject, "."]
    if alone:
        apart: list[Part] = ["apart (in a study of precision, with ", Option("by", column), ")"]
        advice = [f"Analyse each {column!r} ", *apart, ", or use ", *advice[1:]]
    elif meaning(column) == "occasion":
        advice = [
            "Use ",
            *option,
            f"; or, if each {column!r} is a subject of its own, ",
            *advice[1:],
        ]
    elif meaning(column) is None:
        advice = [
            f"If each {column!r} is a subject of its own, as eyes are, use ",
            *as_subject,
            "; if an occasion, ",
            *option,
            "; if another quantity, analyse each apart.",
        ]
    return Note(
        "false_replicates",
        f"What were taken as replicates of one {formula.subject!r} are not: their true value "
        f"differs with the column {column!r}, which explains {found.share:.0%} of the variance "
        "between them. Counting that as error makes the results wrong. ",
        *advice,
        category=ModelWarning,
        facts={"column": column, "formula": better, "share": found.share},
    )


def _with_level(formula: Formula, column: str) -> str:
    """The shorthand in which `column` tells subjects apart."""
    line = (*formula.within, formula.subject)
    line = (column, *line) if meaning(column) == "cluster" else (*line, column)
    own = [t for t in formula.fixed if not any(formula.condition in f.columns for f in t)]
    fixed = tuple(own) if formula.shorthand else formula.fixed
    return str(replace(formula, fixed=fixed, within=line[:-1], subject=line[-1], shorthand=True))
