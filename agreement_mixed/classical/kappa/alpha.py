"""Krippendorff's alpha."""

from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.classical.kappa.chance_corrected import Level, alpha_terms
from agreement_mixed.classical.kappa.coefficient import (
    INTERVALS,
    Compared,
    Interval,
    doubts,
    is_sparse,
)
from agreement_mixed.classical.kappa.rating_scale import declared_order, no_order, read_labels
from agreement_mixed.classical.kappa.ratings import comparisons, read_study, study_ratings
from agreement_mixed.classical.kappa.result import Alpha
from agreement_mixed.errors import DataError
from agreement_mixed.inference.interval_options import DEFAULT
from agreement_mixed.notes import Note, Option
from agreement_mixed.storage import Call, Origin
from agreement_mixed.study import Study
from agreement_mixed.study.response import as_numbers


def krippendorff_alpha(
    formula: str,
    data: Any,
    level: Level = "nominal",
    *,
    observer: str | None = None,
    subject: str | None = None,
    observers: Any = None,
    categories: Any = None,
    pairwise: bool = False,
    condition: str | None = None,
    paired_by: str | None = None,
    ci: Interval = DEFAULT,
    confidence_level: float = 0.95,
) -> Alpha:
    """Krippendorff's alpha: agreement beyond chance, for any number of observers and any gaps.

    ``alpha = 1 − observed / expected``. The first is the mean distance between two observers'
    ratings of one subject, with each subject weighted by its number of observers. The second is
    the mean distance between any two of those ratings. A subject with one rating is left out.
    Time and memory grow with the number of ratings alone.

    Parameters
    ----------
    formula : str
        ``"rating ~ observer | subject"``, or ``"rating ~ observer | patient/eye"`` for subjects
        within clusters.
    data : DataFrame
        One rating a row. A missing rating is an absent row or an empty cell.
    level : {"nominal", "ordinal", "interval", "ratio"}
        The distance between ratings a and b: 1 if they differ; the squared difference of their
        midranks; (a − b)²; or ((a − b) / (a + b))², for ratings of 0 or more.
    observer, subject : str, optional
        Their columns, where the formula leaves them open.
    observers : list, optional
        The observers to keep, in order.
    categories : list, optional
        The order of text labels, lowest first, if the column is not an ordered Categorical.
    pairwise : bool
        Add a row for each pair of observers, after the overall one.
    condition : str, optional
        A column, such as the visit, for each level of which a row is wanted.
    paired_by : str, optional
        A column that tells apart several items of one subject, as in `kappa`.
    ci : {"wilson", "jackknife", "wald", None}
        As in `kappa`. The default is Wilson's at the nominal level, and otherwise the jackknife.
        The interval allows for the sampling of subjects, and takes the observers as they are.
    confidence_level : float
        The interval's level.

    Returns
    -------
    Alpha

    Examples
    --------
    >>> import agreement_mixed as am
    >>> first = am.datasets.load("blood_pressure").query("replicate == 1")
    >>> round(am.krippendorff_alpha("sbp ~ observer | subject", first, "interval").estimate, 3)
    0.799
    """
    _checks.choice("level", level, get_args(Level))
    if isinstance(ci, str) and ci == DEFAULT:
        ci = "wilson" if level == "nominal" else "jackknife"
    _checks.choice("ci", ci, list(INTERVALS))
    confidence_level = _checks.probability("confidence_level", confidence_level)
    design = {"observer": observer, "subject": subject, "condition": condition}
    design |= {"paired_by": paired_by}
    study = read_study("am.krippendorff_alpha", formula, data, observers=observers, **design)
    scores, positions, scale_notes = _scores(study, level, categories)
    ratings, notes = study_ratings(study, positions[study.y.astype(np.intp)])
    found, left_out = comparisons(
        study, ratings, pairwise=_checks.flag("pairwise", pairwise), singles=False
    )
    title, terms = (
        f"Krippendorff's alpha ({level})",
        partial(alpha_terms, scores=scores, level=level),
    )
    origin = [Compared(title, each, terms, study.subjects, study.cluster) for each in found]
    rows, parts, sparse = [], [], []
    for compared in origin:
        for label, own in compared.comparison.ratings.items():
            row, part = compared.row(label, own, ci, confidence_level)
            rows.append(row)
            parts.append(part)
            sparse += [row] * is_sparse(own)
    arguments = {"formula": formula, "data": study.frame, "level": level, "pairwise": pairwise}
    arguments |= {"observers": list(study.observers), "categories": categories, **design}
    return Alpha(
        tuple(rows),
        confidence_level,
        (*notes, *scale_notes, *left_out, *doubts(rows, sparse, ci)),
        origin=Origin([Call(None, "krippendorff_alpha", arguments)], origin),
        level=level,
        _parts=tuple(parts),
    )


def _scores(study: Study, level: Level, categories: Any) -> tuple[Floats, Ints, list[Note]]:
    """The scores in rising order, and the place among them of each of the study's categories."""
    found, column = study.categories or (), study.formula.response.label
    name, declared = repr(column), declared_order(study, categories)
    if level == "nominal":
        advice = "For measurements, use ", Option("level", "interval"), "."
        labels, positions, notes = read_labels(found, declared, name, *advice)
        return np.arange(len(labels), dtype=float), positions, notes
    numbers = pd.to_numeric(pd.Series(found), errors="coerce").to_numpy(float)
    labelled = np.isnan(numbers).all() or (level == "ordinal" and declared is not None)
    if labelled and level != "ratio":
        if declared is None and len(found) > 2:
            raise no_order(Option("level", level), name, found)
        labels, positions, notes = read_labels(found, declared, name)
        if level == "interval":
            notes.append(Note("scored_levels", f"{listing(labels)} were taken as equally spaced."))
        return np.arange(len(labels), dtype=float), positions, notes
    codes = study.y.astype(np.intp)
    if not np.isfinite(numbers).all():
        as_numbers(pd.Series(np.array(found, object)[codes], study.frame.index, name=column))
    if level == "ratio" and (below := numbers[codes] < 0).any():
        raise DataError(
            Option("level", "ratio"),
            f" is for ratings of 0 or more, but {name} is negative in "
            f"{study.row(int(below.argmax()))}. Use ",
            Option("level", "interval"),
            ".",
        )
    scores, positions = np.unique(numbers, return_inverse=True)
    return scores, positions, []
