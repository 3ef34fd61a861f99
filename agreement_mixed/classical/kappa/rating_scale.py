"""The categories of a rating scale, their order, and the distances between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks, caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.errors import DataError, DataWarning, OptionError, warn
from agreement_mixed.notes import InPython, Note, Option, Part
from agreement_mixed.study import Study
from agreement_mixed.study.columns import plain
from agreement_mixed.study.response import likely_positive

CATEGORIES = 1_000
_MEASUREMENTS = InPython(
    "Kappa is for categories; for measurements use am.icc or am.limits_of_agreement.",
    elsewhere="Kappa is for categories, not measurements.",
)


@dataclass(frozen=True)
class RatingScale:
    """C categories with their (C, C) distances, from 0 (agree) to 1 (disagree fully)."""

    labels: tuple[Label, ...]
    distance: Floats
    weighting: str
    """``"linear"``, ``"quadratic"``, ``"custom"``, or empty."""
    positions: Ints
    """Where each label found in the data lies in `labels`."""
    notes: tuple[Note, ...]
    positive: Label = None
    """With two categories, the one that counts as yes."""


def declared_order(study: Study, categories: Any) -> Any:
    """The categories that the user gave, or else the levels of an ordered column; or None."""
    column = study.formula.response.column
    if categories is None and column is not None and study.kind == "ordinal":
        return study.frame[column].cat.categories
    return categories


def read_labels(
    found: Sequence[Label], categories: Any, name: str, *advice: Part
) -> tuple[tuple[Label, ...], Ints, list[Note]]:
    """The categories, and where among them each label `found` in `name` lies.

    `advice` is for ratings that look like measurements.
    """
    notes = []
    if categories is not None:
        labels = _declared(categories)
    elif len({str(label).casefold().strip() for label in found}) < len(found):
        raise DataError(
            f"Some labels in {name} differ only in case, spaces or type: {listing(found)}. "
            "Spell each one way, or, if they are distinct, list them in ",
            Option("categories"),
            ".",
        )
    elif all(isinstance(label, Real) for label in found):
        labels = tuple(sorted(found, key=_number))
        if len(labels) > 20:
            text = f"Each of the {len(labels):,} values in {name} was taken as a category. "
            notes.append(warn(Note("many_categories", text, *advice, category=DataWarning)))
    else:
        labels = tuple(found)
    return labels, _positions(found, labels, name), notes


def no_order(option: Option, name: str, labels: Sequence[Label]) -> OptionError:
    """The error for an option that needs an order which the labels lack."""
    return OptionError(
        option,
        f" needs the order of the categories in {name}, and {listing(labels)} have none. List them "
        "in order with ",
        Option("categories"),
        InPython(", or make the column an ordered Categorical"),
        ".",
        code="no_order",
    )


def rating_scale(found: Sequence[Label], categories: Any, weights: Any, name: str) -> RatingScale:
    """The scale of the labels `found` in `name`; `categories` declares its levels in order."""
    caps.enforce(len(found), CATEGORIES, f"categories in {name}", _MEASUREMENTS)
    labels, positions, notes = read_labels(found, categories, name, _MEASUREMENTS)
    by_value = categories is None and all(isinstance(label, Real) for label in found)
    ordered = by_value or categories is not None or isinstance(weights, pd.DataFrame)
    distance: Floats
    if weights is None:
        distance, weighting = 1 - np.eye(len(labels)), ""
    elif not ordered and len(labels) > 2:
        raise no_order(Option("weights"), name, labels)
    elif isinstance(weights, str):
        _checks.choice("weights", weights, ["linear", "quadratic"])
        scores = np.array(labels if by_value else range(len(labels)), float)
        gaps = np.abs(scores[:, None] - scores) / (np.ptp(scores) or 1)
        distance, weighting = gaps ** (1 if weights == "linear" else 2), weights
        spacing = "spaced by their values" if by_value else "equally spaced"
        text = f"The weights take {listing(labels)} in that order, {spacing}."
        notes.append(Note("weights", text))
    else:
        distance, weighting = 1 - _weight_matrix(weights, labels), "custom"
        notes.append(Note("weights", f"The weights are those given, for {listing(labels)}."))
    positive = labels[likely_positive(labels)[0]] if len(labels) == 2 else None
    return RatingScale(labels, distance, weighting, positions, tuple(notes), positive)


def _number(label: Any) -> float:
    return float(label)


def _declared(categories: Any) -> tuple[Label, ...]:
    listed = pd.api.types.is_list_like(categories, allow_sets=False)
    labels = tuple(map(plain, categories)) if listed and not isinstance(categories, dict) else ()
    usable = all(pd.api.types.is_scalar(label) and not pd.isna(label) for label in labels)
    if not labels or not usable or len(set(labels)) < len(labels):
        raise OptionError(
            Option("categories"),
            f" must list each category once, in order, as in low, mid, high; it is {categories!r}.",
        )
    caps.enforce(len(labels), CATEGORIES, "categories")
    return labels


def _positions(found: Sequence[Label], labels: Sequence[Label], name: str) -> Ints:
    place: dict[Label, int] = {str(label): code for code, label in enumerate(labels)}
    place |= {label: code for code, label in enumerate(labels)}
    positions = np.array([place.get(label, place.get(str(label), -1)) for label in found], np.intp)
    if (positions < 0).any():
        stray = found[int(positions.argmin())]
        raise DataError(
            f"{stray!r} is in {name}, but not among the categories {listing(labels)}."
            f"{_checks.suggestion(stray, labels)} Correct it, or add it."
        )
    return positions


def _weight_matrix(weights: Any, labels: tuple[Label, ...]) -> Floats:
    size = len(labels)
    if isinstance(weights, pd.DataFrame):
        if not set(weights.index) == set(weights.columns) == set(labels):
            raise OptionError(
                f"The rows and columns of weights must be labelled {listing(labels)}. If the "
                "scale has categories that nobody used, list them all in ",
                Option("categories"),
                ".",
            )
        weights = weights.loc[list(labels), list(labels)]
    try:
        matrix = np.array(weights, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size):
        raise OptionError(
            Option("weights"),
            f" must be 'linear', 'quadratic' or a {size} × {size} matrix, with a row and a "
            f"column for each of {listing(labels)}. Declare unused categories with ",
            Option("categories"),
            ".",
        )
    in_range = ((matrix >= 0) & (matrix <= 1)).all() and (np.diagonal(matrix) == 1).all()
    if not in_range or not np.allclose(matrix, matrix.T, rtol=0, atol=1e-12):
        raise OptionError(
            Option("weights"),
            " holds the credit for agreement: symmetric, 1 on the diagonal and from 0 to 1 "
            "elsewhere. For disagreement weights d, pass 1 - d / d.max().",
        )
    return matrix
