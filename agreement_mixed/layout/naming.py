"""Which columns name things: the subjects, at a cost, and what the study's plan set."""

import numpy as np
import pandas as pd

from agreement_mixed._typing import Ints
from agreement_mixed.io.vocabulary import words
from agreement_mixed.layout import evidence
from agreement_mixed.layout.fields import ASIDE, Field, resembles_another, scores
from agreement_mixed.study.columns import determines


def scarcity(n_subjects: int) -> float:
    """The cost of a study with so few subjects."""
    return 3.0 if n_subjects < 5 else 1.0 if n_subjects < 8 else 0.0


def subjects(fields: list[Field]) -> list[tuple[Field | None, float]]:
    """The columns that could name the subjects. None stands for the rows themselves."""
    named = [
        f
        for f in fields
        if f.sense in ("subject", "part") and f.hint != "side" and len(f.labels) > 1
    ]
    named = [f for f in named if not any(holds(other, f) for other in named)]
    sure = any(len(f.labels) >= 5 and (not f.is_unique or _is_person(f)) for f in named)
    found = [(f, 0.5 * (f.sense == "part") + (not _could_name(f)) * 3) for f in named]
    for field in fields[:30]:
        if field.sense not in ("subject", "part", "observer") and _could_name(field):
            loose = field.is_whole and not field.is_serial and not evidence.is_even(field.codes)
            if loose and field.hint is None and resembles_another(field, fields[:30]):
                continue
            other = field.hint not in (None, "subject", "part")
            found.append((field, 1 + 3 * sure + 2 * other + 2 * (field.hint == "date")))
    # An age is the same in all of a subject's rows, but so is the subject's name.
    finer = [f for f, cost in found if cost <= 1 and not f.is_unique]
    found = [(f, c) for f, c in found if f in named or not any(_is_within(g, f) for g in finer)]
    measures = [f for f in fields[:30] if f.numbers is not None or len(f.labels) <= 12]
    measures = [f for f in measures if f.hint != "covariate"]
    grouping = [f for f, cost in found if cost <= 1 and _groups_rows(f, fields, measures)]
    costs: list[tuple[Field | None, float]] = []
    for field, cost in sorted(found, key=lambda item: item[1]):
        if not any(other and _same(field, other) for other, _ in costs):
            ignores = field.is_unique and bool(grouping) and not _is_person(field)
            idle = not (field.is_unique or field in named or field in grouping)
            costs.append((field, cost + scarcity(len(field.labels)) + 5 * ignores + 2.5 * idle))
    if len(fields) == 2 or not any(f and f.is_unique and cost < 5 for f, cost in costs):
        labelled = any(f.sense == "observer" and f.numbers is None for f in fields)
        cost = 1 + 5 * bool(grouping or sure) + 3 * labelled
        costs.append((None, cost + scarcity(len(fields[0].codes))))
    return sorted(costs, key=lambda item: item[1])[:4]


def holds(outer: Field, inner: Field) -> bool:
    """Whether `outer` names clusters of the subjects in `inner`, as patients hold lesions."""
    if outer.sense != "subject" and (inner.sense == "subject" and _is_person(inner)):
        return False
    fewer = 5 <= len(outer.labels) < len(inner.labels)
    return fewer and outer.sense in ("subject", "part") and determines(inner.codes + 1, outer.codes)


def _is_person(field: Field) -> bool:
    return not set(words(field.name)) <= {"id", "no", "nr", "num", "number", "#", "record", "row"}


def _is_within(inner: Field, outer: Field) -> bool:
    return len(inner.labels) > len(outer.labels) and determines(inner.codes + 1, outer.codes)


def _same(one: Field, other: Field) -> bool:
    return len(one.labels) == len(other.labels) and determines(one.codes + 1, other.codes)


def _could_name(field: Field) -> bool:
    """Whether the values could be names, rather than measurements."""
    if len(field.labels) < 3 or np.mean(field.codes < 0) > 0.5:
        return field.sense in ("subject", "part")
    if field.numbers is None:
        return field.hint not in ("reading", "computed", "unit")
    if field.sense in ("subject", "part") or field.is_serial:
        return True
    if not field.is_whole or field.hint in ("reading", *ASIDE):
        return False
    sizes = np.bincount(field.codes[field.codes >= 0])
    ordered = bool((np.diff(field.codes[field.codes >= 0]) >= 0).all()) and field.place < 2
    even = evidence.is_even(field.codes)
    return bool(ordered or even or (field.place == 0 and (field.is_unique or np.median(sizes) > 1)))


def _groups_rows(field: Field, fields: list[Field], measures: list[Field]) -> bool:
    """Whether rows with one label look like one subject's: alike, or laid out to a plan."""
    if field.is_unique or len(field.labels) < 5:
        return False
    who = evidence.joint(field.codes)
    planned = any(f is not field and evidence.is_planned(who, f.codes) for f in fields[:30])
    few, even = len(who) <= 12 * len(field.labels), evidence.is_even(field.codes)
    planned = planned or (few and even and field.place == 0 and field.hint is None)
    small = few and (field.numbers is None or even)
    others = (scores([f])[:, 0] for f in measures if f is not field)
    return planned or (
        (small or _is_numbering(field)) and any(evidence.follows(who, values) for values in others)
    )


def _is_numbering(field: Field) -> bool:
    """Whether whole numbers run without gaps, or in order, as the subjects' numbers do."""
    if field.numbers is None:
        return False
    gapless = np.nanmax(field.numbers) - np.nanmin(field.numbers) == len(field.labels) - 1
    return bool((gapless and len(field.labels) >= 12) or (np.diff(field.codes) >= 0).all())


def is_design(field: Field, subject: Ints) -> bool:
    """Whether a column's values were set by the study's plan, as no reading's are."""
    if len(field.labels) < 2:
        return False
    filled = field.codes >= 0
    who, codes = evidence.joint(subject[filled]), field.codes[filled]
    if evidence.is_planned(who, codes) or field.sense == "reading":
        return evidence.is_planned(who, codes)
    if (field.numbers is None or field.is_whole) and evidence.never_repeats(who, codes):
        return field.numbers is None or not evidence.follows(subject, field.numbers)
    if not field.is_whole or len(field.labels) < 3 or 2 * len(codes) <= len(filled):
        return False
    # Each subject counts from the start, though not all as far.
    steps = pd.Series(codes).groupby([who, codes]).size().groupby(level=0).diff().dropna()
    return bool(
        (evidence.order_within(who, codes) == codes).mean() > 0.97 and (steps > 0).mean() < 0.2
    )
