"""Rows of estimates, with all that a plot says about each."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from agreement_mixed._typing import Floats, Label


class Entry(NamedTuple):
    """One row of an estimate."""

    key: tuple[str, ...]
    """The comparison, condition, coefficient and estimator, in the user's words."""
    numbers: tuple[float, float, float]
    """The estimate and its limits."""
    level: float
    threshold: float | None = None
    draws: Floats | None = None
    method: str = ""
    remark: str = ""
    """What to write in place of the limits."""
    condition: Label = None
    response: str = ""
    columns: tuple[str, ...] = ("condition",)
    """The condition's column, then the covariates'."""


def grouped(entries: Iterable[Entry]) -> list[Entry]:
    """Bring together the rows that share a heading, in order of first appearance."""
    entries = list(entries)
    first: dict[tuple[str, ...], int] = {}
    places = [
        [first.setdefault(entry.key[: depth + 1], len(first)) for depth in range(3)]
        for entry in entries
    ]
    return [entries[i] for i in sorted(range(len(entries)), key=places.__getitem__)]


def axis_title(entries: Sequence[Entry]) -> str:
    """What all the rows share and their labels do not say, as in ``CIA for sbp, J vs S``."""
    keys = [entry.key for entry in entries]
    shown = varying(keys) or [0]
    shared = ["" if part in shown else text for part, text in enumerate(keys[0])]
    title = " for ".join(filter(None, [shared.pop(2) or "Estimate", entries[0].response]))
    return ", ".join(filter(None, [title, *shared]))


def interval_name(entries: Sequence[Entry]) -> str:
    """For a legend."""
    kinds = {"credible" if "credible" in entry.method else "confidence" for entry in entries}
    return f"{100 * entries[0].level:g}% {kinds.pop() + ' ' if len(kinds) == 1 else ''}interval"


def threshold_name(entries: Sequence[Entry]) -> str:
    """For a legend."""
    bounds = {entry.threshold for entry in entries if entry.threshold is not None}
    return f"Threshold, {bounds.pop():.5g}" if len(bounds) == 1 else "Threshold"


def varying(keys: Sequence[Sequence[str]]) -> list[int]:
    """The parts in which the keys differ."""
    return [part for part, values in enumerate(zip(*keys, strict=True)) if len(set(values)) > 1]
