"""One classical analysis under each condition."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import pandas as pd

from agreement_mixed._typing import Label
from agreement_mixed.classical.printing import Printed
from agreement_mixed.errors import DataWarning, DesignError, warn
from agreement_mixed.notes import Note, distinct
from agreement_mixed.study import Study
from agreement_mixed.study.columns import find_labels

Result = TypeVar("Result")
Say = Callable[[Note], Note]
"""Raises a note if it is a doubt, and returns it as it is to be kept."""


@dataclass(frozen=True, repr=False, eq=False)
class ByCondition(Printed, Generic[Result]):
    """A result for each condition, which ``result[label]`` gives."""

    condition: str
    results: Mapping[Label, Result]
    notes: tuple[Note, ...]

    def __getitem__(self, label: Label) -> Result:
        labels = list(self.results)
        return self.results[labels[find_labels("condition", [label], labels, self.condition)[0]]]

    def __iter__(self) -> Iterator[Label]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def _stacked(self, table_of: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        tables = {label: table_of(result) for label, result in self.results.items()}
        stacked = pd.concat(tables.values())
        stacked.insert(0, "condition", [key for key, own in tables.items() for _ in own.index])
        return stacked


def each_condition(
    study: Study, analyse: Callable[[Study, Say], Any]
) -> tuple[str, dict[Label, Any], tuple[Note, ...]]:
    """The fields of a `ByCondition`. A condition that cannot be analysed gets a warning."""
    column = str(study.formula.condition)
    results, notes, refusals = {}, list(study.notes), []
    for code, label in enumerate(study.conditions):
        name = f"{column} {label}"

        def say(note: Note, name: str = name) -> Note:
            return warn(note.about(name)) if note.category else note

        try:
            results[label] = analyse(replace(study.where(study.condition == code), notes=()), say)
            notes += results[label].notes
        except DesignError as error:
            refusals.append(error.note.about(name))
    if not results:
        raise DesignError(refusals[0], code=refusals[0].code)
    notes += [
        warn(Note("condition_left_out", "Left out ", r, category=DataWarning)) for r in refusals
    ]
    return column, results, distinct(notes)
