"""Rows of estimates, with all that a plot says about each."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.plots.rows import varying
from agreement_mixed.study import Study


class Entry(NamedTuple):
    """One row of an estimate."""

    row: Row
    level: float
    threshold: float | None
    draws: Floats | None
    study: Study | None
    estimator: str = ""

    @property
    def key(self) -> tuple[str, str, str, str]:
        """The comparison, condition, coefficient and estimator, in the user's words."""
        row, study = self.row, self.study
        comparison, condition = row.comparison, "" if pd.isna(row.condition) else str(row.condition)
        if study is not None:
            if comparison == ", ".join(map(str, study.observers)) and len(study.observers) > 2:
                comparison = f"All {len(study.observers)} observers"
            elif not isinstance(study.observers[0], str):
                comparison = f"{study.formula.observer} {comparison}"
            if condition and row.condition in study.conditions:
                condition = f"{study.formula.condition} {condition}"
        return comparison, condition, row.coefficient, self.estimator


def entries_of(estimate: Estimate, estimator: str = "") -> list[Entry]:
    """An entry for each row. Its study is known if the estimate came from a fit."""
    studies: list[Study | None] = [None] * len(estimate.rows)
    if estimate.origin is not None:
        studies = [request.fit.study for request in estimate.origin for _ in request.conditions]
    return [
        Entry(
            row,
            estimate.confidence_level,
            estimate.threshold,
            None if estimate.draws is None else estimate.draws[:, position],
            study,
            estimator,
        )
        for position, (row, study) in enumerate(zip(estimate.rows, studies, strict=True))
    ]


def chosen(entries: list[Entry], rows: Any, threshold: Any) -> list[Entry]:
    """Apply the options ``rows`` and ``threshold``."""
    if rows is not None:
        try:
            positions = np.arange(len(entries))[np.atleast_1d(rows)].tolist()
            entries = [entries[position] for position in positions]
        except (IndexError, TypeError, ValueError):
            positions = []
        if not positions:
            raise OptionError(
                f"rows= takes positions in tidy(), from 0 to {len(entries) - 1}, or True or False "
                "for each of its rows. It must choose at least one."
            )
    if isinstance(threshold, str) and threshold == "default":
        return entries
    bound = None if threshold is None else _checks.number("threshold", threshold)
    return [entry._replace(threshold=bound) for entry in entries]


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
    title, study = shared.pop(2) or "Estimate", entries[0].study
    title += "" if study is None else f" for {study.formula.response.label}"
    return ", ".join(filter(None, [title, *shared]))


def interval_name(entries: Sequence[Entry]) -> str:
    """For a legend."""
    kinds = {"credible" if "credible" in entry.row.method else "confidence" for entry in entries}
    return f"{100 * entries[0].level:g}% {kinds.pop() + ' ' if len(kinds) == 1 else ''}interval"


def threshold_name(entries: Sequence[Entry]) -> str:
    """For a legend."""
    bounds = {entry.threshold for entry in entries if entry.threshold is not None}
    return f"Threshold, {bounds.pop():.5g}" if len(bounds) == 1 else "Threshold"


def keywords(function: Callable[..., Any]) -> list[str]:
    """The names of a function's keyword-only parameters, other than ``ax``."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "ax"]


def require_known(kind: str, options: Mapping[str, Any], known: Sequence[str]) -> None:
    """Refuse an option that this kind of plot would ignore."""
    for name in options:
        if name not in known:
            takes = f"Its options are {_checks.listing(known, 20)}." if known else "It takes none."
            raise OptionError(
                f"The {kind!r} plot has no option {name!r}."
                f"{_checks.suggestion(name, known)} {takes}"
            )
