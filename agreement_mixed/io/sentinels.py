"""Numbers such as 999 that probably stand for a missing value."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.vocabulary import sense_of
from agreement_mixed.notes import Option

_NINES = [10**digits - 1 for digits in range(1, 10)]
_USUAL = [
    *_NINES,
    *(float(f"{nines}.{decimals}") for nines in _NINES[1:5] for decimals in (9, 99)),
    *(77, 88, 97, 98, 666, 777, 888, 997, 998, 7777, 8888, 9997, 9998),
]
_CODES = np.array([-1, *_USUAL, *(-code for code in _USUAL)], float)
_FEWEST = 5
_FAR = 3
"""Standard deviations beyond all the other values."""


def doubt_sentinels(table: pd.DataFrame, labels: Collection[str], notes: Remarks) -> None:
    """Warn of each customary code that lies far outside the rest of its column."""
    for name in table:
        is_label = name in labels or sense_of(name) in ("subject", "part")
        if table[name].dtype.kind not in "iuf" or is_label:
            continue
        values = table[name].to_numpy(float, na_value=np.nan)
        if not np.isin([np.fmin.reduce(values), np.fmax.reduce(values)], _CODES).any():
            continue
        coded = np.isin(values, _CODES)
        others = values[~coded & (np.abs(values) < 1e100)]
        if len(others) < _FEWEST or not np.ptp(others):
            continue
        low, high, margin = others.min(), others.max(), _FAR * others.std(ddof=1)
        for code in np.unique(values[coded & ((values < low - margin) | (values > high + margin))]):
            rows = table.index[values == code]
            more = f" and {counted(len(rows) - 1, 'other row')}" * (len(rows) > 1)
            notes.doubt(
                "possible_missing_code",
                f"Column {name!r} holds {code:.10g} in row {rows[0]}{more}, far from its other "
                f"values ({low:.4g} to {high:.4g}). It was read as a number. If it marks a missing "
                "value, use ",
                Option("missing", int(code) if code % 1 == 0 else float(code)),
                ".",
                column=name,
            )
