"""Coverage of the textbook and robust intervals of limits of agreement, Lin's CCC and the ICC.

Run ``python -m benchmarks.robust_limits_icc [--only PART] [--populations CSV[:A,B] ...]``. Any long
CSV file can be a population. Its first two observers are compared, on their first readings unless
``--replicates`` is given. A study that gives no interval counts as a miss.
"""

import argparse
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.simulate import Scenario, Statistic
from benchmarks import harness, populations, simulation

FORMULA = "y ~ observer | subject"
BUNDLED = ["blood_pressure:J,S", "kidney_angle", "plasma_volume"]
Rows = dict[str, Any]
"""By quantity: its estimate and two confidence limits."""


@dataclass(frozen=True, repr=False)
class Pair(populations.Population):
    """The subjects whom the first two observers both read."""

    replicates: bool = False

    @cached_property
    def table(self) -> pd.DataFrame:
        """The whole study."""
        table = populations.Population(self.source).table
        table = table[table["observer"].isin(table["observer"].unique()[:2])]
        table = table[table.groupby("subject")["observer"].transform("nunique") == 2]
        return table if self.replicates else table.drop_duplicates(["subject", "observer"])


@dataclass(frozen=True)
class Skewed(Scenario):
    """True values and errors with SDs 1 and 0.3, of which neither, both or one is a logarithm."""

    kind: str
    n: int

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study of two observers."""
        true, error = rng.normal(size=(self.n, 1)), rng.normal(0, 0.3, (self.n, 2))
        y = {"normal": true + error, "log-normal": np.exp(true + error)}.get(self.kind)
        y = np.exp(true) + error if y is None else y
        subject, observer = np.indices(y.shape).reshape(2, -1)
        return pd.DataFrame({"subject": subject, "observer": observer, "y": y.ravel()})

    @property
    def correlation(self) -> float:
        """The true CCC and ICC."""
        ratios = {"normal": 0.09, "log-normal": np.e * np.expm1(0.09) / np.expm1(1)}
        return 1 / (1 + ratios.get(self.kind, 0.09 / (np.e * np.expm1(1))))


def limits(table: pd.DataFrame, **options: Any) -> tuple[Rows, Any]:
    """Both limits, and the result."""
    result = am.limits_of_agreement(FORMULA, table, **options)
    return dict(zip(("lower", "upper"), result.working[1:, [0, 2, 3]], strict=True)), result


def ccc(table: pd.DataFrame, **options: Any) -> tuple[Rows, Any]:
    """Lin's coefficient, and the result."""
    result = am.lin_ccc(FORMULA, table, **options)
    return {"CCC": (result.estimate, result.conf_low, result.conf_high)}, result


def icc(table: pd.DataFrame, **options: Any) -> tuple[Rows, Any]:
    """ICC(A,1), and the result."""
    result = am.icc(FORMULA, table, **options)["ICC(A,1)"]
    return {"ICC(A,1)": (result.estimate, result.conf_low, result.conf_high)}, result


def both(method: Callable[..., Any], resamples: int, table: pd.DataFrame, rng: Any) -> pd.DataFrame:
    """The textbook and robust rows, the log ratio of their widths, and whether it warns."""
    options = {"n_resamples": resamples, "rng": int(np.random.default_rng(rng).integers(2**32))}
    with warnings.catch_warnings(action="ignore", category=am.ModelWarning):
        plain, result = method(table, **options)
    wide = method(table, ci="robust", **options)[0]
    rows = plain | {f"{name} robust": row for name, row in wide.items()}
    ratios = [(wide[name][2] - wide[name][1]) / (row[2] - row[1]) for name, row in plain.items()]
    warned = any(note.code == "textbook_interval" for note in result.notes)
    rows |= {"width": (np.log(ratios).mean(), np.nan, np.nan), "warned": (warned, np.nan, np.nan)}
    return pd.DataFrame(
        np.array([*rows.values()], float), list(rows), ["estimate", "conf_low", "conf_high"]
    )


def truth(method: Callable[..., Any], scenario: Any) -> dict[str, float]:
    """In closed form, or from many copies of a real study."""
    if isinstance(scenario, Skewed):
        reach = 1.959964 * np.sqrt(0.18)
        values = {"lower": -reach, "upper": reach}
        values |= dict.fromkeys(["CCC", "ICC(A,1)"], scenario.correlation)
    else:
        table = scenario.table
        copies = [table.assign(subject=table["subject"] * 200 + copy) for copy in range(200)]
        values = {name: row[0] for name, row in method(pd.concat(copies), ci=None)[0].items()}
    return values | {f"{name} robust": value for name, value in values.items()}


def report(
    flags: argparse.Namespace, method: Callable[..., Any], cases: Mapping[str, Scenario]
) -> None:
    """Run one method and print its table."""
    statistic = Statistic(partial(both, method, flags.resamples), truth=partial(truth, method))
    results = simulation.simulate(flags, f"robust-{method.__name__}", cases, {"both": statistic})
    table, rows = simulation.measures(results).set_index(["scenario", "quantity"]), []
    for case in cases:
        own = table.loc[case]
        row = own["held"].drop(["width", "warned"]).to_dict()
        extra = {"Width ratio": f"{np.exp(own.loc['width', 'mean']):.2f}"}
        rows.append({"Population": case, **row, **extra, "Warned": own.loc["warned", "mean"]})
    harness.show(f"Coverage of 95% intervals. {simulation.size(flags)}.", rows)


def main() -> None:
    """Print the tables."""
    parser = simulation.parser(__doc__, studies=1000, resamples=500)
    populations.add_flag(parser, BUNDLED)
    parts = ["limits", "correlations", "real-correlations"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--subjects", nargs="+", type=int, default=[50, 20])
    parser.add_argument("--replicates", action="store_true", help="keep them, for the limits")
    flags = parser.parse_args()

    def real(replicates: bool) -> dict[str, Scenario]:
        pairs = [Pair(name, n, replicates) for n in flags.subjects for name in flags.populations]
        return {f"{pair.label}, {pair.n_subjects}": pair for pair in pairs}

    def made(*kinds: str) -> dict[str, Scenario]:
        return {f"{kind}, {n}": Skewed(kind, n) for n in flags.subjects for kind in kinds}

    if "limits" in flags.only:
        report(flags, limits, real(flags.replicates) | made("normal"))
    for method in (ccc, icc):
        if "correlations" in flags.only:
            report(flags, method, made("log-normal", "log-normal, additive error", "normal"))
        if "real-correlations" in flags.only:
            report(flags, method, real(False))


if __name__ == "__main__":
    # Workers cannot be sent a class with a cached property that is defined in __main__.
    from benchmarks import robust_limits_icc

    robust_limits_icc.main()
