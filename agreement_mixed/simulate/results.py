"""How the estimators did, with the Monte Carlo error of each measure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Note
from agreement_mixed.simulate.estimators import FIELDS
from agreement_mixed.simulate.scenario import Scenario
from agreement_mixed.simulate.trials import Trials, streams

_KEYS = ["scenario", "estimator", "quantity"]
_SHOWN = ["true", "mean", "bias", "empirical_se", "estimated_se", "rmse", "coverage", "width"]


@dataclass(frozen=True, repr=False, eq=False)
class SimulationResults(Displayed):
    """What `run` found. `tidy` summarises it, and `estimates` has every study.

    Attributes
    ----------
    scenarios : dict of Scenario, by name
    n_studies : int
        For each scenario.
    seed : int
        Pass it as ``rng`` to get the same results again.
    resumed : tuple of str
        The scenarios that were read from the checkpoint.
    versions : dict
        The version of this package that ran each scenario.
    notes : tuple of Note
    """

    scenarios: Mapping[str, Scenario]
    n_studies: int
    seed: int
    resumed: tuple[str, ...]
    _trials: Mapping[str, Trials]
    _truths: Mapping[tuple[str, str], Any]
    """By scenario and estimator, in the order to report: a number, a dict or None."""
    _entropy: Mapping[str, tuple[int, int]]
    versions: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def _cells(self) -> Iterator[tuple[tuple[str, str, str], float, Floats]]:
        blank = np.full((self.n_studies, len(FIELDS)), np.nan)
        for (scenario, estimator), truth in self._truths.items():
            found = self._trials[scenario].values.items()
            tables = {quantity: table for (by, quantity), table in found if by == estimator}
            for quantity, table in (tables or {"": blank}).items():
                true = truth.get(quantity) if isinstance(truth, Mapping) else truth
                yield (scenario, estimator, quantity), np.nan if true is None else true, table

    def tidy(self, *, unclipped: bool = False) -> pd.DataFrame:
        """One row per scenario, estimator and quantity.

        The measures are ``mean``, ``bias``, ``empirical_se`` (the SD of the estimates),
        ``estimated_se`` (the mean standard error), ``rmse``, ``coverage`` and ``width``, each with
        its Monte Carlo standard error in a column ending ``_mcse``. ``too_low`` and ``too_high``
        are the shares of intervals wholly below and above the true value.

        ``n_failed`` studies gave no finite estimate and are left out of every measure.
        ``n_no_interval`` more gave no interval, and are left out of coverage and width.
        ``n_warned`` raised a warning, and are kept.

        Parameters
        ----------
        unclipped : bool
            Judge the estimates as they were before clipping, as the papers do.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> mean = am.simulate.Statistic(lambda table: table["y"].mean(), truth=0)
        >>> am.simulate.run(am.simulate.TwoWay(), mean, n_studies=20).tidy()["n_failed"].item()
        0
        """
        column = FIELDS.index("unclipped" if _checks.flag("unclipped", unclipped) else "estimate")
        rows = []
        for key, true, table in self._cells():
            problems = self._trials[key[0]].problems.items()
            warned = [p.studies for (by, _), p in problems if by == key[1] and not p.failed]
            measures = _measures(table[:, column], table[:, 1], table[:, 2], table[:, 3], true)
            labels = dict(zip(_KEYS, key, strict=True))
            rows.append({**labels, **measures, "n_warned": len(set().union(*warned))})
        return pd.DataFrame(rows)

    def estimates(self) -> pd.DataFrame:
        """One row per scenario, estimator, quantity and study, with the true value."""
        parts = [
            pd.DataFrame(
                {
                    **dict(zip(_KEYS, key, strict=True)),
                    "study": range(self.n_studies),
                    "true": true,
                    **dict(zip(FIELDS, table.T, strict=True)),
                }
            )
            for key, true, table in self._cells()
        ]
        return pd.concat(parts, ignore_index=True)

    def power(self, threshold: float, *, higher_is_better: bool = True) -> pd.DataFrame:
        """How often the whole interval was on the good side of a threshold.

        A study that failed, or gave no interval, did not show agreement.

        Parameters
        ----------
        threshold : float
            The bound for good agreement.
        higher_is_better : bool
            False judges the upper limit, as for TDI.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> cia = am.simulate.Estimator("cia", method="nonparametric", ci="delta")
        >>> am.simulate.run(am.simulate.TwoWay(), cia, n_studies=5).power(0.05)["power"].item()
        1.0
        """
        threshold, rows = _checks.number("threshold", threshold), []
        higher = _checks.flag("higher_is_better", higher_is_better)
        for key, _, table in self._cells():
            shown = table[:, 2] >= threshold if higher else table[:, 3] <= threshold
            rows.append((*key, *_mean(shown)))
        return pd.DataFrame(rows, columns=[*_KEYS, "power", "power_mcse"])

    def problems(self) -> pd.DataFrame:
        """Each kind of error and warning: how often it arose, and its first study and message."""
        rows = [
            (scenario, by, kind, p.failed, n, n / self.n_studies, p.studies[0], p.example)
            for scenario, trials in self._trials.items()
            for (by, kind), p in trials.problems.items()
            if (n := len(p.studies))
        ]
        columns = ["kind", "failed", "count", "rate", "first_study", "message"]
        return pd.DataFrame(rows, columns=[*_KEYS[:2], *columns])

    def study(self, scenario: str, number: int) -> tuple[pd.DataFrame, int]:
        """One study's table, drawn again, and the ``rng`` that its estimators were given.

        Parameters
        ----------
        scenario : str
            Its name in `scenarios`.
        number : int
            From 0.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> results = am.simulate.run(am.simulate.TwoWay(), len, n_studies=2)
        >>> results.study("TwoWay", 1)[0].shape
        (200, 4)
        """
        _checks.choice("scenario", scenario, list(self.scenarios))
        if _checks.whole("number", number, 0) >= self.n_studies:
            raise OptionError(f"The studies are numbered from 0 to {self.n_studies - 1:,}.")
        rng, seed = streams(self._entropy[scenario], number)
        return self.scenarios[scenario].draw(rng), seed

    def sections(self) -> list[Section]:
        """The table and notes that are printed."""
        full = self.tidy()
        shown = full[[*_KEYS, *_SHOWN]].dropna(axis=1, how="all")
        if full["true"].notna().all():
            shown = shown.drop(columns="mean", errors="ignore")
        text = [f"{self.n_studies:,} studies a scenario. tidy() has the Monte Carlo errors."]
        for name in _KEYS:
            if shown[name].nunique() == 1:
                text.insert(-1, f"{name.capitalize()}: {shown.pop(name).iloc[0]}.")
        counts = [name for name in ("n_failed", "n_no_interval", "n_warned") if full[name].any()]
        if "n_no_interval" in counts and full["width"].isna().all():
            counts.remove("n_no_interval")
        if counts:
            text.append("problems() says what arose. Any study that failed is left out.")
        if self.resumed:
            made = ", ".join(dict.fromkeys(self.versions[name] for name in self.resumed))
            names = _checks.listing(self.resumed, 4)
            text.append(f"Read from the checkpoint, of version {made}: {names}.")
        return [Section("Simulation study", shown.join(full[counts]), (*text, *self.notes))]


def _mean(values: Any) -> tuple[float, float]:
    """The mean, and its standard error."""
    size = len(values)
    if not size:
        return np.nan, np.nan
    with np.errstate(invalid="ignore"):
        return float(values.mean()), float(values.std(ddof=1) / size**0.5) if size > 1 else np.nan


def _root_mean(squares: Floats) -> tuple[float, float]:
    """By the delta method, which does not take the estimates to be normal."""
    mean, error = _mean(squares)
    return mean**0.5, error / (2 * mean**0.5) if mean else error


def _measures(
    estimate: Floats, error: Floats, low: Floats, high: Floats, true: float
) -> dict[str, float]:
    good = np.isfinite(estimate)
    bounded = good & ~np.isnan(low) & ~np.isnan(high)
    estimate, low, high, size = estimate[good], low[bounded], high[bounded], int(good.sum())
    mean, mean_error = _mean(estimate)
    # A true value on the edge of its range must not fall outside through rounding.
    slack, judged = 1e-12 * abs(true), slice(0 if np.isnan(true) else None)
    too_low, too_high = (high < true - slack)[judged], (low > true + slack)[judged]
    pairs = {
        "mean": (mean, mean_error),
        "bias": (mean - true, np.nan if np.isnan(true) else mean_error),
        "empirical_se": _root_mean(
            (estimate - mean) ** 2 * (size / (size - 1) if size > 1 else np.nan)
        ),
        "estimated_se": _mean(error[good & ~np.isnan(error)]),
        "rmse": _root_mean((estimate - true) ** 2),
        "coverage": _mean(~too_low & ~too_high),
        "width": _mean(high - low),
    }
    result = {"true": true}
    for name, pair in pairs.items():
        result[name], result[f"{name}_mcse"] = pair
    return result | {
        "too_low": _mean(too_low)[0],
        "too_high": _mean(too_high)[0],
        "n_studies": len(good),
        "n_failed": len(good) - size,
        "n_no_interval": size - len(low),
    }
