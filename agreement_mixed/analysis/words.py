"""Lists, numbers and labels as a reader wants them."""

import math
import re
from collections.abc import Iterable
from typing import Any

from agreement_mixed.inference.estimate import Row

_DAYS = {"min": 1 / 1440, "h": 1 / 24, "d": 1.0, "w": 7.0, "m": 30.4, "y": 365.0}
_TIME = re.compile(r"(?<![a-z])(min(?:ute)?|h(?:ou)?r|day|week|wk|month|mo|year|yr)s?(?![a-z])")
_EARLY, _LATE = ("screen", "base", "pre", "before"), ("post", "after", "follow", "final")


def series(words: Iterable[object], most: int = 6) -> str:
    """``a, b and c``, without quotation marks, and with at most `most` items."""
    items = [str(word) for word in words]
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def rounded(value: float, width: float = 0.5) -> str:
    """A value to the precision that suits a range of this width."""
    if not 1e-4 < width < 1e7 or not math.isfinite(value):
        return f"{value:.3g}".replace("inf", "∞").replace("nan", "undefined")
    digits = max(0, 2 - math.floor(math.log10(width)))
    return f"{round(value, digits) + 0.0:.{digits}f}"


def with_interval(row: Any, width: float = 0.5) -> str:
    """As in ``0.178 (0.135, 0.229)``, from an estimate's row or from those three numbers."""
    estimate, low, high = (
        (row.estimate, row.conf_low, row.conf_high) if isinstance(row, Row) else row
    )
    value, *ends = (rounded(number, width) for number in (estimate, low, high))
    if math.isnan(low) or math.isnan(estimate):
        return value
    return f"{value} ({f'clipped to {low:.4g}' if low == high else ', '.join(ends)})"


def natural_key(label: Any) -> tuple[Any, ...]:
    """Sorts visits as they happen: Baseline, Day 3, Week 4, Week 12, Month 6, Follow-up."""
    if isinstance(label, int | float):
        return 1, float(label), []
    text = str(label).casefold()
    stage = 0 if text.startswith(_EARLY) else 2 if text.startswith(_LATE) else 1
    pieces = re.split(r"(\d+(?:\.\d+)?)", text)
    parts = [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
    days = -math.inf if text.startswith(_EARLY[0]) else 0.0
    if (unit := _TIME.search(text)) and len(parts) == 3:
        days = float(parts[1]) * _DAYS.get(unit[1][:3], _DAYS[unit[1][0]])
        days *= -1 if pieces[0].endswith((" -", "−")) or pieces[0] == "-" else 1
    return stage, days, parts
