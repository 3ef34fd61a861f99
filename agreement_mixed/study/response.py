"""The readings: numbers, yes or no, or categories. Any recoding is put in a note."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Floats, Label
from agreement_mixed.errors import DataError, FormulaError, OptionError
from agreement_mixed.notes import InPython, Note, Option, Part
from agreement_mixed.study.columns import encode, find_labels, plain, row_name
from agreement_mixed.study.expression import Expression

Kind = Literal["continuous", "binary", "ordinal", "nominal", "count"]
Scale = Literal["numeric", "ordinal", "binary", "labels", "any", "grades", "count"]
"""What an analysis needs of the readings.

``numeric`` takes numbers or two labels; ``ordinal`` also an ordered categorical; ``binary`` two
values, or any with ``positive=``; ``labels`` anything, coded by category; ``any`` is
``ordinal`` where that works and otherwise ``labels``. ``grades`` takes whatever has an order, and
calls it ordinal; ``count`` takes whole numbers from 0.
"""

_YES = {"yes", "y", "true", "t", "positive", "pos", "+", "present", "abnormal"}
_NO = {"no", "n", "false", "f", "negative", "neg", "-", "absent", "normal"}
_LARGEST = 1e100
_GIVE_ORDER = InPython(
    "make the column an ordered Categorical, or list categories= in their order",
    "give --categories in their order",
)


@dataclass(frozen=True)
class Response:
    """Readings as floats. With `categories`, they are positions in it."""

    values: Floats
    kind: Kind
    categories: tuple[Label, ...] | None = None
    positive: tuple[Label, ...] | None = None
    note: Note | None = None


def read_response(
    expression: Expression, frame: pd.DataFrame, scale: Scale, positive: Any = None
) -> Response:
    """Evaluate and code the left side of the formula on rows without blanks."""
    if scale == "any":
        try:
            return read_response(expression, frame, "ordinal", positive)
        except DataError:
            return read_response(expression, frame, "labels", positive)
    column = _evaluate(expression, frame)
    name = expression.label
    if scale in ("grades", "count") and positive is not None:
        raise OptionError(Option("positive"), " is for readings of yes or no, not these.")
    if scale == "count":
        return _counts(column)
    if scale == "grades":
        return _grades(column)
    numeric = column.dtype.kind in "iuf"
    if numeric:
        values = as_numbers(column)
        if positive is None and scale in ("numeric", "ordinal"):
            return Response(values, _kind(values))
    codes, labels = encode(column)
    ordered = _is_ordered(column)
    if positive is not None:
        chosen = find_labels("positive", positive, labels, name)
        return _binary(np.isin(codes, chosen), name, labels, chosen)
    if scale == "labels":
        return Response(codes.astype(float), "ordinal" if ordered else "nominal", labels)
    is_number = ~np.isnan(parse_numbers(labels))
    if not numeric and (is_number.all() if ordered else is_number.any()):
        numbers = pd.Series(as_numbers(column), column.index, name=name)
        if scale != "binary":
            text = f"{name!r} is stored as text or categories; its values were read as numbers."
            values = numbers.to_numpy()
            kind = _kind(values, "ordinal" if ordered else "continuous")
            return Response(values, kind, note=Note("read_as_numbers", text, minor=True))
        codes, labels = encode(numbers)
    if len({str(label).casefold().strip() for label in labels}) < len(labels):
        raise DataError(
            f"Some labels in {name!r} differ only in case or spaces: {listing(labels)}. "
            "Spell each one way."
        )
    if len(labels) <= 2:
        chosen = likely_positive(labels)
        return _binary(np.isin(codes, chosen), name, labels, chosen)
    if scale == "ordinal" and ordered:
        return _scored(column)
    advice: list[Part] = ["Name those that count as yes with ", Option("positive"), "."]
    if scale != "binary":
        advice[:0] = [
            "For categories use ",
            Option("method", "nonparametric"),
            " with ",
            Option("disagreement", "mismatch"),
            ", or ",
            _GIVE_ORDER,
            ". ",
        ]
    raise DataError(
        f"{name!r} has {len(labels)} different values, {listing(labels, 6)} "
        f"({row_name(column.index, 0)} holds {plain(column.iloc[0])!r}), where "
        f"{'two' if scale == 'binary' else 'numbers'} are needed. ",
        *advice,
    )


def _is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _kind(values: Floats, otherwise: Kind = "continuous") -> Kind:
    return "binary" if ((values == 0) | (values == 1)).all() else otherwise


def _scored(column: pd.Series) -> Response:
    levels = tuple(column.cat.categories.tolist())
    text = f"The levels of {column.name!r} were scored 0 to {len(levels) - 1}: {listing(levels)}."
    scores = column.cat.codes.to_numpy(float)
    return Response(scores, "ordinal", levels, note=Note("scored_levels", text))


def _counts(column: pd.Series) -> Response:
    values = as_numbers(column)
    bad = np.flatnonzero((values < 0) | (values != np.round(values)))
    if len(bad):
        raise DataError(
            f"Counts are whole numbers from 0, but {column.name!r} holds {values[bad[0]]:g} in "
            f"{row_name(column.index, bad[0])} ({counted(len(bad), 'such row')} in all). For "
            "rates or averages, use ",
            Option("family", "gaussian"),
            ".",
            code="not_counts",
        )
    return Response(values, "count")


def _grades(column: pd.Series) -> Response:
    """Numbers as they are, if their order is the grades'; otherwise positions among the levels."""
    codes, labels = encode(column)
    numbers = parse_numbers(labels)
    if _is_ordered(column) and (np.isnan(numbers).any() or (np.diff(numbers) <= 0).any()):
        return _scored(column)
    if not np.isnan(numbers).all():
        return Response(as_numbers(column), "ordinal")
    if len(labels) > 2:
        raise DataError(
            f"The grades in {column.name!r}, {listing(labels, 6)}, have no order, and the "
            "alphabet's would be a guess. To settle it, ",
            _GIVE_ORDER,
            ".",
            code="no_order",
        )
    if len(labels) == 2 and likely_positive(labels) == [0]:
        codes, labels = 1 - codes, labels[::-1]
    return Response(codes.astype(float), "ordinal", labels)


def as_grades(column: pd.Series, order: Any) -> pd.Series:
    """The column as an ordered Categorical of the grades in `order`, lowest first."""
    grades = [plain(grade) for grade in order] if pd.api.types.is_list_like(order) else []
    keys = [str(grade).casefold().strip() for grade in grades]
    if len(set(keys)) < max(len(keys), 2):
        raise OptionError(
            Option("categories"), " takes two or more grades, each once, lowest first."
        )
    codes, labels = encode(column)
    places = []
    for code, label in enumerate(labels):
        key = str(label).casefold().strip()
        if label not in grades and key not in keys:
            raise DataError(
                f"Column {column.name!r} holds {label!r} in "
                f"{row_name(column.index, int((codes == code).argmax()))}, which is not among ",
                Option("categories"),
                f": {listing(grades)}.",
            )
        places.append(grades.index(label) if label in grades else keys.index(key))
    values = pd.Categorical.from_codes(np.array([*places, -1])[codes], grades, ordered=True)
    return pd.Series(values, column.index, name=column.name)


def as_numbers(column: pd.Series) -> Floats:
    """A column without blanks as finite floats, or an error naming the first value that is not."""
    if column.dtype.kind in "iufb":
        values = column.to_numpy(dtype=float, copy=True)
    else:
        codes, labels = encode(column)
        values = parse_numbers(labels)[codes]
    bad = np.flatnonzero(~(np.abs(values) < _LARGEST))
    if len(bad):
        others = f" ({len(bad):,} such rows in all)" if len(bad) > 1 else ""
        raise DataError(
            f"Column {column.name!r} holds {plain(column.iloc[bad[0]])!r} in "
            f"{row_name(column.index, bad[0])}, which is not a usable number{others}. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    return values


def parse_numbers(labels: tuple[Label, ...]) -> Floats:
    """Each label as a number, or NaN."""
    texts = pd.Series([str(label) for label in labels], dtype=object)
    return np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=float)


def _evaluate(expression: Expression, frame: pd.DataFrame) -> pd.Series:
    if expression.column is not None:
        return frame[expression.column]
    inputs = {name: frame[name].reset_index(drop=True) for name in expression.columns}
    for name, column in inputs.items():
        if column.dtype.kind in "iuf":
            inputs[name] = pd.Series(as_numbers(frame[name]))
    try:
        values = _readings(expression, inputs, len(frame))
    except FormulaError:
        if expression.strings:
            raise
        # As a bare column would be, numbers that are stored as text are read as numbers.
        values = _readings(expression, {n: as_numbers(frame[n]) for n in inputs}, len(frame))
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        held = ", ".join(f"{name!r} is {plain(frame[name].iloc[bad[0]])!r}" for name in inputs)
        raise DataError(
            f"{expression.label} is not a finite number in {row_name(frame.index, bad[0])}, "
            f"where {held}. Correct the value or use another transformation."
        )
    return pd.Series(values, frame.index, name=expression.label)


def _readings(expression: Expression, inputs: dict[str, Any], size: int) -> Any:
    value = expression.evaluate(inputs)
    values = np.asarray(value, bool if pd.api.types.is_bool_dtype(value) else None)
    if values.shape != (size,) or values.dtype.kind not in "iufb":
        raise FormulaError(f"{expression.label} does not give one reading for each row.")
    return values


def likely_positive(labels: tuple[Label, ...]) -> list[int]:
    """The position of the label that means yes, among one or two; empty if there is none."""
    words = [str(label).casefold().strip() for label in labels]
    if len(labels) == 1:
        return [] if words[0] in _NO | {"0"} else [0]
    return [0] if words[0] in _YES or words[1] in _NO else [1]


def _binary(is_positive: Any, name: str, labels: tuple[Label, ...], chosen: list[int]) -> Response:
    yes = tuple(labels[position] for position in chosen)
    no = [label for position, label in enumerate(labels) if position not in chosen]
    text = (
        f"In {name!r}, the positive level (1) is {listing(yes) or 'absent'}; "
        f"the negative level (0) is {listing(no) or 'absent'}."
    )
    words = [{str(label).casefold().strip() for label in side} for side in (yes, no)]
    obvious = words[0] <= {"1", "true", "yes", "positive"} and words[1] <= {"0", *_NO}
    note = Note("positive_level", text, minor=obvious)
    return Response(is_positive.astype(float), "binary", None, yes, note)
