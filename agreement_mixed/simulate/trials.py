"""The work of one task: draw some studies of a scenario, and apply every estimator to each."""

import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from agreement_mixed._typing import Floats
from agreement_mixed.errors import DataError, DesignError
from agreement_mixed.simulate.estimators import FIELDS, Estimator, Statistic
from agreement_mixed.simulate.scenario import Scenario

_FAILURES = (DataError, DesignError, np.linalg.LinAlgError, ArithmeticError)
"""What an unlucky study can cause. Anything else is a mistake, and stops the run."""
_ONE_AT_A_TIME = threading.RLock()
"""Python's warning filters belong to the process, so threads would record each other's."""


@dataclass
class Problem:
    """One kind of error or warning: the studies that met it, and the first message."""

    failed: bool
    example: str
    studies: list[int]


@dataclass
class Trials:
    """The outcome of consecutive studies of one scenario."""

    n_studies: int
    values: dict[tuple[str, str], Floats] = field(default_factory=dict)
    """By estimator and quantity: (studies, FIELDS), NaN where there was no answer."""
    problems: dict[tuple[str, str], Problem] = field(default_factory=dict)
    """By estimator and the name of the error's or warning's class."""

    def table(self, key: tuple[str, str]) -> Floats:
        """The values of one quantity, made blank on first use."""
        if key not in self.values:
            self.values[key] = np.full((self.n_studies, len(FIELDS)), np.nan)
        return self.values[key]

    def note(self, key: tuple[str, str], problem: Problem) -> None:
        """Add the studies of a problem."""
        known = self.problems.setdefault(key, Problem(problem.failed, problem.example, []))
        if known.studies[-1:] != problem.studies:
            known.studies += problem.studies

    def unlike(self, start: "Trials") -> list[str]:
        """The estimators whose answers on the first studies are not those of `start`."""
        blank = np.full((start.n_studies, len(FIELDS)), np.nan)
        differ = []
        for key in {**self.values, **start.values}:
            own, other = (t.values.get(key, blank)[: start.n_studies] for t in (self, start))
            if not np.allclose(own, other, rtol=1e-3, atol=1e-9, equal_nan=True):
                differ.append(key[0])
        return list(dict.fromkeys(differ))


def join(parts: Sequence[Trials]) -> Trials:
    """Consecutive parts as one."""
    whole, start = Trials(sum(part.n_studies for part in parts)), 0
    for part in parts:
        for key, values in part.values.items():
            whole.table(key)[start : start + part.n_studies] = values
        for key, problem in part.problems.items():
            whole.note(key, problem)
        start += part.n_studies
    return whole


def streams(entropy: Sequence[int], study: int) -> tuple[np.random.Generator, int]:
    """The generator that draws a study, and the seed for its bootstraps."""
    data, resampling = np.random.SeedSequence(list(entropy), spawn_key=(study,)).spawn(2)
    return np.random.default_rng(data), int(resampling.generate_state(1, np.uint64)[0])


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def run_trials(
    name: str,
    scenario: Scenario,
    estimators: Mapping[str, Estimator | Statistic],
    fit_keys: Mapping[str, str],
    entropy: Sequence[int],
    studies: range,
) -> Trials:
    """Estimators with the same entry in `fit_keys` share a fit."""
    result = Trials(len(studies))
    # One BLAS thread, because sums would otherwise round differently from worker to worker.
    with _ONE_AT_A_TIME, _libraries().limit(limits=1):
        for position, study in enumerate(studies):
            rng, seed = streams(entropy, study)
            table = scenario.draw(rng)
            fits: dict[str, Any] = {}
            for label, estimator in estimators.items():
                try:
                    rows, met = _apply(estimator, table, seed, fits, fit_keys.get(label, ""))
                except Exception as error:
                    error.add_note(f"In study {study} of scenario {name!r}, estimator {label!r}.")
                    raise
                for quantity, numbers in (rows or {}).items():
                    result.table((label, quantity))[position] = numbers
                for item in met:
                    problem = Problem(not isinstance(item, Warning), str(item), [study])
                    result.note((label, type(item).__name__), problem)
    return result


def _apply(
    estimator: Estimator | Statistic, table: pd.DataFrame, seed: int, fits: dict[str, Any], key: str
) -> tuple[Any, list[Any]]:
    if isinstance(estimator, Statistic):
        return _attempt(partial(estimator.evaluate, table, seed))
    if key not in fits:
        fits[key] = _attempt(partial(estimator.fit, table, seed))
    fitted, earlier = fits[key]
    if fitted is None:
        return None, earlier
    rows, met = _attempt(partial(estimator.evaluate, fitted, seed))
    return rows, [*earlier, *met]


def _attempt(work: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """The result, or None if it failed; and the warnings and the error that were met."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result, errors = work(), []
        except _FAILURES as error:
            result, errors = None, [error]
    return result, [*(item.message for item in caught or ()), *errors]
