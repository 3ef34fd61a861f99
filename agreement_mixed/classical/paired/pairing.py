"""From a formula and a table, or two arrays, to two observers' `Differences`."""

from collections.abc import Callable, Set
from dataclasses import replace
from typing import Any

import numpy as np

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.classical.paired.arrays import pair_arrays
from agreement_mixed.classical.paired.differences import Design, Differences, Scale, Term
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.errors import (
    DataError,
    DataWarning,
    DesignError,
    FormulaError,
    OptionError,
    warn,
)
from agreement_mixed.study import Study, build_study, parse_formula
from agreement_mixed.study.columns import combine, compact, encode, plain, row_name


def measured_study(
    formula: str,
    data: Any,
    observer: str | None,
    observers: Any,
    scale: Scale,
    paired_by: str | None = None,
) -> Study:
    """A study of measurements whose formula asks for nothing that would be ignored."""
    advice = (
        "Readings taken in pairs go to am.limits_of_agreement with paired_by=, and other terms to "
        "am.fit."
    )
    require_plain(formula, "This analysis", advice, observer=observer)
    parsed = parse_formula(formula, observer=observer)
    taken = (*parsed.response.columns, parsed.subject, parsed.observer)
    if paired_by is not None and (not isinstance(paired_by, str) or paired_by in taken):
        raise OptionError(
            "paired_by takes the name of the column that says which of a subject's readings were "
            f"taken together, such as the time or the replicate; not {paired_by!r}."
        )
    keep = () if paired_by is None else (paired_by,)
    study = build_study(formula, data, observer=observer, observers=observers, keep=keep)
    name = parsed.response.label
    if study.positive is not None:
        raise DataError(
            f"{name!r} holds yes-or-no readings or labels, and this analysis needs measurements. "
            "Use am.kappa, or am.fit with family='binomial'."
        )
    if study.is_binary and np.ptp(study.y) > 0:
        note = f"Every reading of {name!r} is 0 or 1. For yes-or-no readings, use am.kappa."
        study = replace(study, notes=(*study.notes, warn(note, DataWarning)))
    if scale == "log":
        _refuse_log(study.y, name, study.row)
        study = replace(study, y=np.log(study.y))
    return study


def read_differences(
    formula: Any,
    data: Any,
    *,
    x: Any,
    y: Any,
    observer: str | None,
    observers: Any,
    scale: Scale,
    paired_by: str | None = None,
) -> Differences:
    """Pair the readings of exactly two observers, saying what was left out."""
    if x is not None or y is not None:
        others = (formula, data, observer, observers, paired_by)
        if x is None or y is None or any(other is not None for other in others):
            raise OptionError(
                "Give either x= and y=, two arrays with one reading a subject, or a formula and a "
                "table. observer=, observers= and paired_by= go with the formula."
            )
        return _from_arrays(x, y, scale)
    if not isinstance(formula, str):
        raise FormulaError(
            "Give a formula such as 'reading ~ method | subject' and a table, or two arrays by "
            "name: x=..., y=...."
        )
    if isinstance(observers, Set):
        raise OptionError("observers=(a, b) sets the order of a − b, so it cannot be a set.")
    study = measured_study(formula, data, observer, observers, scale, paired_by)
    if len(study.observers) > 2:
        raise DesignError(
            f"This analysis compares two observers, and {study.formula.observer!r} has "
            f"{len(study.observers)}: {listing(study.observers)}. Name a pair, as in "
            f"observers={study.observers[:2]!r}."
        )
    study.require_comparison()
    if paired_by is None and study.replicated.any():
        both = study.counts[:, 0].min(axis=1) > 0
        if (study.counts[both] > 1).any():
            return _from_replicates(study, both, scale)
    return _from_pairs(study, scale, paired_by)


def _from_replicates(study: Study, both: Bools, scale: Scale) -> Differences:
    counts = study.counts[both, 0]
    means, squares = (moment[both, 0] for moment in study.moments)
    df = (counts - 1).sum(axis=0)
    within = tuple(
        Term(float((1 - np.mean(1 / counts[:, j])) * squares[:, j].sum() / df[j]), int(df[j]))
        for j in np.flatnonzero(df)
    )
    points = _assemble(study, means, np.flatnonzero(both), scale, "replicates")
    points = replace(points, within=within, n_readings=int(counts.sum()))
    return points.noting(*_unmatched(study, ~both[study.subject], None))


def _from_pairs(study: Study, scale: Scale, paired_by: str | None) -> Differences:
    occasion = study.subject
    subject: Ints = np.arange(len(study.subjects))
    if paired_by is not None:
        keys = study.subject, encode(study.frame[paired_by])[0]
        occasion, example = combine(keys, len(study.y))
        subject = study.subject[example]
    position = np.full((len(subject), 2), -1)
    position[occasion, study.observer] = np.arange(len(study.y))
    complete = (position[:, 0] >= 0) & (position[:, 1] >= 0)
    twice = (position[occasion, study.observer] != np.arange(len(study.y))) & complete[occasion]
    if twice.any():
        row = int(twice.argmax())
        raise DataError(
            f"{study.observers[study.observer[row]]!r} has several readings where "
            f"{study.formula.subject!r} is {study.subjects[study.subject[row]]!r} and "
            f"{paired_by!r} is {plain(study.frame[paired_by].iloc[row])!r} ({study.row(row)}). "
            "paired_by needs a column that gives each of a subject's pairs its own label."
        )
    position, subject = position[complete], subject[complete]
    n_subjects = np.count_nonzero(np.bincount(subject))
    if n_subjects < 2:
        raise DesignError(
            f"Fewer than two subjects have readings by both observers at the same {paired_by!r}. "
            "Check that the two readings of a pair have the same label there."
        )
    design: Design = "single" if n_subjects == len(subject) else "pairs"
    points = _assemble(study, study.y[position], subject, scale, design)
    _refuse_division(points, lambda pair: study.row(position[pair, 1]))
    return points.noting(*_unmatched(study, ~complete[occasion], paired_by))


def _assemble(
    study: Study, readings: Floats, subject: Ints, scale: Scale, design: Design
) -> Differences:
    a, b = np.ascontiguousarray((np.exp(readings) if scale == "log" else readings).T)
    subject, subjects = compact(subject, study.subjects)
    return Differences(
        a=a,
        b=b,
        subject=subject,
        subjects=subjects,
        observers=(study.observers[0], study.observers[1]),
        response=study.formula.response.label,
        subject_name=study.formula.subject,
        scale=scale,
        design=design,
        n_readings=readings.size,
        notes=study.notes,
    )


def _unmatched(study: Study, alone: Bools, paired_by: str | None) -> list[str]:
    if not alone.any():
        return []
    same = listing([study.formula.subject, *filter(None, [paired_by])])
    return [
        f"Left out {counted(int(alone.sum()), 'reading')} with none by the other observer for "
        f"the same {same}, starting at {study.row(int(alone.argmax()))}."
    ]


def _from_arrays(x: Any, y: Any, scale: Scale) -> Differences:
    names, index, a, b = pair_arrays(x, y)
    blank = np.isnan(a) | np.isnan(b)
    notes = []
    if blank.any():
        notes.append(
            f"Left out {counted(int(blank.sum()), 'pair')} with a missing reading, starting at "
            f"{row_name(index, int(blank.argmax()))}."
        )
    index = index[~blank]
    if len(index) < 2:
        raise DesignError(f"x and y make {counted(len(index), 'pair')}; at least two are needed.")
    a, b = a[~blank], b[~blank]
    if scale == "log":
        for values, name in zip((a, b), names, strict=True):
            _refuse_log(values, name, lambda pair: row_name(index, pair))
    points = Differences(
        a=a,
        b=b,
        subject=np.arange(len(a)),
        subjects=index,
        observers=names,
        response="",
        subject_name=str(index.name or "subject"),
        scale=scale,
        design="single",
        n_readings=2 * len(a),
        notes=tuple(notes),
    )
    _refuse_division(points, lambda pair: row_name(index, pair))
    return points


def _refuse_log(values: Floats, name: str, row: Callable[[int], str]) -> None:
    bad = np.flatnonzero(values <= 0)
    if len(bad):
        others = f" ({len(bad):,} such rows in all)" if len(bad) > 1 else ""
        raise DataError(
            f"The log scale needs readings above zero, and {name!r} is {values[bad[0]]:g} in "
            f"{row(int(bad[0]))}{others}. Correct it, or use scale='difference'."
        )


def _refuse_division(points: Differences, row: Callable[[int], str]) -> None:
    if points.scale not in ("ratio", "percent"):
        return
    ratio = points.scale == "ratio"
    divisor = points.b if ratio else points.average
    bad = np.flatnonzero(divisor <= 1e-100 * np.abs(points.a))
    if len(bad):
        what = f"the reading by {points.observers[1]!r}" if ratio else "the pair's average"
        raise DataError(
            f"scale={points.scale!r} divides by {what}, which must be above zero and is "
            f"{divisor[bad[0]]:g} in {row(int(bad[0]))}. Correct it, or use scale='difference'."
        )
