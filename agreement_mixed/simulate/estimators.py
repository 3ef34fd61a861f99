"""What the runner applies to each study: a coefficient of a fit, or the user's own function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.coefficients.catalogue import find_coefficient
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.registry import estimators
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.model import fit, split_options
from agreement_mixed.results import keywords
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.simulate.scenario import Crossed, Scenario
from agreement_mixed.simulate.truth import SCOPE, quantity_name, true_values

FIELDS = ("estimate", "std_error", "conf_low", "conf_high", "unclipped")
Rows = dict[str, tuple[float, ...]]
"""The `FIELDS` of each quantity."""
Truth = float | Mapping[str, float] | Callable[[Any], Any] | None

_INTERVAL = ("ci", "interval", "confidence_level", "n_resamples")
_OF_RUN = ("rng", "n_jobs", "progress")
_FORMULA = "y ~ observer | subject"


@dataclass(frozen=True, init=False)
class Estimator:
    """A coefficient of ``am.fit``, with its interval.

    Estimators with the same formula and fit options share one fit and one bootstrap in each study.

    Parameters
    ----------
    coefficient : str
        Such as ``"cia"``, ``"ciea"`` or ``"ccc"``.
    formula : str
        In the columns ``y``, ``observer``, ``subject``, ``replicate`` and ``condition``. A table
        with that last column is fitted with ``condition="condition"`` unless you say otherwise.
    truth : float, dict or function of the scenario, optional
        By default, the scenario's exact value. That is unknown if the readings are transformed or
        ranked, or the disagreement is not the squared one.
    **options
        Those of ``am.fit``, of the coefficient and of its interval, together. The runner supplies
        the seed.

    Examples
    --------
    >>> Estimator("ciea", method="nonparametric", ci="delta").fit_options
    {'method': 'nonparametric'}
    """

    coefficient: str
    formula: str
    fit_options: dict[str, Any]
    options: dict[str, Any]
    truth: Truth

    @keywords.takes(fit, keywords.scope, keywords.interval, but=[*_OF_RUN, "at"], closed=False)
    def __init__(
        self,
        coefficient: str = "cia",
        *,
        formula: str = _FORMULA,
        truth: Truth = None,
        **options: Any,
    ) -> None:
        definition = find_coefficient(coefficient)
        if taken := [name for name in _OF_RUN if name in options]:
            raise OptionError(f"Give {taken[0]} to run(), not to an estimator.")
        for_model, for_fit, own = split_options(
            options, (*definition.arguments, *SCOPE, *_INTERVAL)
        )
        definition.bind(own)
        vars(self).update(
            coefficient=coefficient,
            formula=formula,
            fit_options={**for_model, **for_fit},
            options=own,
            truth=truth,
        )

    @property
    def label(self) -> str:
        """A name for it."""
        shown = {**self.fit_options, **self.options}
        if self.formula != _FORMULA:
            shown["formula"] = self.formula
        words = [f"{name}={getattr(value, '__name__', value)}" for name, value in shown.items()]
        return ", ".join([self.coefficient, *words])

    def fit(self, table: pd.DataFrame, seed: int) -> AgreementResults:
        """Fit one study, as `run` does.

        Parameters
        ----------
        table : DataFrame
            The study.
        seed : int
            For a fit that samples.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> Estimator().fit(am.simulate.TwoWay().draw(1), seed=1).nobs
        200
        """
        options = {"condition": "condition"} if "condition" in table else {}
        return fit(self.formula, table, **{**options, **self._seeded(seed)})

    def _seeded(self, seed: int) -> dict[str, Any]:
        options = dict(self.fit_options)
        if any(e.method == options.get("method") and "sampler" in e.options for e in estimators()):
            options["sampler"] = {"rng": seed, **(options.get("sampler") or {})}
        return options

    def evaluate(self, fitted: AgreementResults, seed: int) -> Rows:
        """Each quantity's estimate, standard error, two limits and unclipped value.

        Parameters
        ----------
        fitted : AgreementResults
            From `fit`.
        seed : int
            For the bootstrap.
        """
        return read_rows(
            fitted.estimate(self.coefficient, **self.options, rng=seed, progress=False)
        )

    def true_values(self, scenario: Scenario) -> Any:
        """A number, a dict by quantity, or None if they are unknown.

        Parameters
        ----------
        scenario : Scenario
            The population.
        """
        if self.truth is not None:
            return _given_truth(self.truth, scenario)
        options = self.fit_options
        if (
            not isinstance(scenario, Crossed)
            or str(self.formula).partition("~")[0].strip() != "y"
            or options.get("disagreement", "squared") != "squared"
            or options.get("ranks")
            or (options.get("positive") is not None and scenario.draw()["y"].dtype.kind == "f")
        ):
            return None
        own = {name: value for name, value in self.options.items() if name not in _INTERVAL}
        try:
            population = scenario.population()
            return true_values(
                population, self.coefficient, observers=options.get("observers"), **own
            )
        except DesignError:
            return None


@dataclass(frozen=True)
class Statistic:
    """Your own function of a study's table.

    Parameters
    ----------
    function : callable
        It takes the table, and also a seed if it has a parameter ``rng``. It returns a number; True
        or False, whose mean is then a rate; a dict of those; an `Estimate`; or a DataFrame, or a
        result with ``tidy()``, that has a row for each quantity and the column ``estimate``, with
        any of ``std_error``, ``conf_low`` and ``conf_high``.
    truth : float, dict by quantity, or a function of the scenario that returns either, optional
        Without it there is no bias, RMSE or coverage.

    Examples
    --------
    >>> def mean_reading(table):
    ...     return table["y"].mean()
    >>> Statistic(mean_reading, truth=0).label
    'mean_reading'
    """

    function: Callable[..., Any]
    truth: Truth = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise OptionError(
                "An estimator is an Estimator, a Statistic or a function of the table, not "
                f"{self.function!r}."
            )

    @property
    def label(self) -> str:
        """A name for it."""
        inner = getattr(self.function, "func", self.function)
        return str(getattr(inner, "__name__", type(inner).__name__))

    def evaluate(self, table: pd.DataFrame, seed: int) -> Rows:
        """Each quantity's estimate, standard error, two limits and unclipped value.

        Parameters
        ----------
        table : DataFrame
            The study. The function gets a copy.
        seed : int
            For a function that takes ``rng``.
        """
        try:
            seeded = "rng" in inspect.signature(self.function).parameters
        except ValueError:
            seeded = False
        return read_rows(self.function(table.copy(), **({"rng": seed} if seeded else {})))

    def true_values(self, scenario: Scenario) -> Any:
        """A number, a dict by quantity, or None if they are unknown.

        Parameters
        ----------
        scenario : Scenario
            The population.
        """
        return None if self.truth is None else _given_truth(self.truth, scenario)


def _given_truth(truth: Truth, scenario: Scenario) -> Any:
    value = truth(scenario) if callable(truth) else truth
    if isinstance(value, Mapping | pd.Series):
        return {str(name): _checks.number("truth", item) for name, item in value.items()}
    return _checks.number("truth", value)


def read_rows(result: Any) -> Rows:
    """What an estimator returned, as numbers."""
    if isinstance(result, Estimate):
        return {
            quantity_name(*row[:3]): tuple(float(getattr(row, name)) for name in FIELDS)
            for row in result.rows
        }
    if hasattr(result, "tidy"):
        result = result.tidy()
    if isinstance(result, pd.DataFrame) and "estimate" in result and result.index.is_unique:
        columns = {name: result[name].to_numpy(float) for name in FIELDS if name in result}
        columns.setdefault("unclipped", columns["estimate"])
        table = np.column_stack([columns.get(f, np.full(len(result), np.nan)) for f in FIELDS])
        return dict(zip(map(str, result.index), map(tuple, table.tolist()), strict=True))
    named = result if isinstance(result, Mapping | pd.Series) else {"value": result}
    if not all(isinstance(value, Real | np.bool_) for _, value in named.items()):
        raise OptionError(
            "A statistic must return a number, a dict of numbers, an Estimate, or a table with "
            f"the column 'estimate' and one row a quantity. It returned a {type(result).__name__}."
        )
    return {str(k): (float(v), np.nan, np.nan, np.nan, float(v)) for k, v in named.items()}
