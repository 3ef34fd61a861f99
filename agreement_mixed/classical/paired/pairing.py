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
from agreement_mixed.estimators.crossed.two_way import pooled_parts
from agreement_mixed.inference.units import units_of
from agreement_mixed.notes import InPython, Note, Option, Part
from agreement_mixed.study import Study, build_study
from agreement_mixed.study.columns import combine, compact, encode, plain, row_name

_PLAIN_SCALE: tuple[Part, ...] = (" Correct it, or use ", Option("scale", "difference"), ".")
_FEW_CLUSTERS = Note(
    "few_clusters",
    "There are too few clusters to show how they vary, so the subjects were taken as independent. "
    "The intervals are for these clusters, not for others like them.",
)


def measured_study(formula: Any, data: Any, scale: Scale, **roles: Any) -> Study:
    """A study of measurements whose formula asks for nothing that would be ignored."""
    study = build_study(formula, data, **roles)
    require_plain(
        study.formula,
        "This analysis",
        *("Limits of agreement take ", Option("paired_by"), " and ", Option("condition"), "."),
        InPython(" Other terms go to am.fit."),
    )
    name = study.formula.response.label
    if study.positive is not None:
        raise DataError(
            f"{name!r} holds yes-or-no readings or labels, and this analysis needs measurements.",
            InPython(" Use am.kappa, or am.fit with family='binomial'."),
        )
    if study.is_binary and np.ptp(study.y) > 0:
        text = f"Every reading of {name!r} is 0 or 1. Yes-or-no readings call for kappa."
        note = warn(Note("binary_readings", text, category=DataWarning))
        study = replace(study, notes=(*study.notes, note))
    if scale == "log":
        refuse_log(study.y, name, study.row)
        study = replace(study, y=np.log(study.y))
    return study


def read_pair(
    formula: Any, data: Any, x: Any, y: Any, scale: Scale, **roles: Any
) -> Study | Differences:
    """The study of exactly two observers, or the points of two arrays."""
    if x is not None or y is not None:
        if x is None or y is None or any(v is not None for v in (formula, data, *roles.values())):
            raise OptionError(
                "Give either x= and y=, two arrays with one reading a subject, or a formula and a "
                "table. Options that name columns or observers go with the formula."
            )
        return _from_arrays(x, y, scale)
    if not isinstance(formula, str):
        raise FormulaError(
            "Give a formula such as 'reading ~ method | subject' and a table, or two arrays by "
            "name: x=..., y=...."
        )
    if isinstance(roles.get("observers"), Set):
        raise OptionError("observers=(a, b) sets the order of a − b, so it cannot be a set.")
    study = measured_study(formula, data, scale, **roles)
    if len(study.observers) > 2:
        raise DesignError(
            f"This analysis compares two observers, and {study.formula.observer!r} has "
            f"{len(study.observers)}: {listing(study.observers)}. Name a pair, as in ",
            Option("observers", study.observers[:2]),
            ".",
        )
    return study


def read_differences(
    formula: Any, data: Any, *, x: Any, y: Any, scale: Scale, **roles: Any
) -> Differences:
    """Two observers' points, for a method that needs independent subjects."""
    found = read_pair(formula, data, x, y, scale, **roles)
    return differences_of(found, scale) if isinstance(found, Study) else found


def differences_of(study: Study, scale: Scale, *, clusters: bool = False) -> Differences:
    """Pair the readings of two observers under one condition, saying what was left out."""
    study.require_comparison(clusters=clusters)
    if study.formula.occasion is None and study.replicated.any():
        both = study.counts[:, 0].min(axis=1) > 0
        if (study.counts[both] > 1).any():
            return _from_replicates(study, both, scale)
    return _from_pairs(study, scale, study.formula.occasion)


def _from_replicates(study: Study, both: Bools, scale: Scale) -> Differences:
    counts = study.counts[both, 0]
    means, squares = (moment[both, 0] for moment in study.moments)
    within, parts = [], np.zeros(len(counts))
    for own, sums in zip(counts.T, squares.T, strict=True):
        if df := int((own - 1).sum()):
            part = (1 - np.mean(1 / own)) * pooled_parts(sums, own - 1)
            within.append(Term(float(part.mean()), df))
            parts += part
    used = both[study.subject]
    y = np.exp(study.y[used]) if scale == "log" else study.y[used]
    return replace(
        _assemble(study, means, np.flatnonzero(both), scale, "replicates", ~used),
        n_readings=len(y),
        within=tuple(within),
        within_parts=parts,
        singles=(y, (np.cumsum(both) - 1)[study.subject[used]], study.observer[used]),
    )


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
            f"{paired_by!r} is {plain(study.frame[paired_by].iloc[row])!r} ({study.row(row)}). ",
            Option("paired_by"),
            " needs a column that gives each of a subject's pairs its own label.",
        )
    position, subject = position[complete], subject[complete]
    n_subjects = np.count_nonzero(np.bincount(subject))
    if n_subjects < 2:
        raise DesignError(
            f"Fewer than two subjects have readings by both observers at the same {paired_by!r}. "
            "Check that the two readings of a pair have the same label there."
        )
    design: Design = "single" if n_subjects == len(subject) else "pairs"
    points = _assemble(study, study.y[position], subject, scale, design, ~complete[occasion])
    _refuse_division(points, lambda pair: study.row(position[pair, 1]))
    return points


def _assemble(
    study: Study, readings: Floats, subject: Ints, scale: Scale, design: Design, alone: Bools
) -> Differences:
    a, b = np.ascontiguousarray((np.exp(readings) if scale == "log" else readings).T)
    cluster, notes = study.cluster, study.notes
    if cluster is not None and units_of(study).notes:
        cluster, notes = None, (*notes, _FEW_CLUSTERS)
    if cluster is not None:
        cluster = compact(
            cluster[np.bincount(subject, minlength=len(cluster)) > 0], study.clusters
        )[0]
    subject, subjects = compact(subject, study.subjects)
    if alone.any():
        same = listing([study.formula.subject, *filter(None, [study.formula.occasion])])
        text = (
            f"Left out {counted(int(alone.sum()), 'reading')} with none by the other observer for "
            f"the same {same}, starting at {study.row(int(alone.argmax()))}."
        )
        notes += (Note("unpaired_readings", text),)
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
        notes=notes,
        cluster=cluster,
    )


def _from_arrays(x: Any, y: Any, scale: Scale) -> Differences:
    names, index, a, b = pair_arrays(x, y)
    blank = np.isnan(a) | np.isnan(b)
    notes = []
    if blank.any():
        text = (
            f"Left out {counted(int(blank.sum()), 'pair')} with a missing reading, starting at "
            f"{row_name(index, int(blank.argmax()))}."
        )
        notes.append(Note("unpaired_readings", text))
        index, a, b = index[~blank], a[~blank], b[~blank]
    if len(index) < 2:
        raise DesignError(f"x and y make {counted(len(index), 'pair')}; at least two are needed.")
    if scale == "log":
        for values, name in zip((a, b), names, strict=True):
            refuse_log(values, name, lambda pair: row_name(index, pair))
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


def refuse_log(values: Floats, name: str, row: Callable[[int], str]) -> None:
    """Refuse readings that have no logarithm."""
    bad = np.flatnonzero(values <= 0)
    if len(bad):
        others = f" ({len(bad):,} such rows in all)" if len(bad) > 1 else ""
        raise DataError(
            f"The log scale needs readings above zero, and {name!r} is {values[bad[0]]:g} in "
            f"{row(int(bad[0]))}{others}.",
            *_PLAIN_SCALE,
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
            Option("scale", points.scale),
            f" divides by {what}, which must be above zero and is "
            f"{divisor[bad[0]]:g} in {row(int(bad[0]))}.",
            *_PLAIN_SCALE,
        )
