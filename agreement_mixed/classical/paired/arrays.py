"""Two plain arrays of readings, paired by position."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted
from agreement_mixed._typing import Floats
from agreement_mixed.errors import DataError
from agreement_mixed.study.columns import is_blank
from agreement_mixed.study.response import as_numbers


class Paired(NamedTuple):
    """The two observers' names, the subjects' labels, and the readings with NaN for a gap."""

    names: tuple[str, str]
    subjects: pd.Index
    x: Floats
    y: Floats


def pair_arrays(x: Any, y: Any) -> Paired:
    """Refuse arrays whose pairing is in doubt, or that hold anything but numbers and gaps."""
    first, second = _series("x", x), _series("y", y)
    if len(first) != len(second):
        raise DataError(
            f"x has {counted(len(first), 'reading')} and y has {len(second):,}. They must be in "
            "pairs; put NaN where a reading is missing."
        )
    if isinstance(x, pd.Series) and isinstance(y, pd.Series) and not x.index.equals(y.index):
        raise DataError(
            "x and y have different indexes, so it is unclear which readings belong together. "
            "Align them, or pair them by position with x.to_numpy() and y.to_numpy()."
        )
    index = first.index if isinstance(x, pd.Series) else second.index
    names = [str(column.name) for column in (first, second) if column.name is not None]
    names = names if len(set(names)) == 2 else ["x", "y"]
    values = np.full((2, len(index)), np.nan)
    for row, column, name in zip(values, (first, second), names, strict=True):
        blank = is_blank(column)
        present = ~blank if blank.any() else slice(None)
        row[present] = as_numbers(column.set_axis(index).rename(name).iloc[present])
    return Paired((names[0], names[1]), index, values[0], values[1])


def _series(name: str, values: Any) -> pd.Series:
    if pd.api.types.is_list_like(values) and not isinstance(values, Set | Mapping | pd.DataFrame):
        try:
            return pd.Series(values)
        except (ValueError, TypeError):
            pass
    raise DataError(
        f"{name} must be a list, a one-dimensional array or a Series, with one reading a subject. "
        "A table, or replicates, go in with a formula such as 'reading ~ observer | subject'."
    )
