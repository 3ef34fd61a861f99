"""How often the intervals for limits of agreement hold the true values.

Run ``python -m benchmarks.coverage_limits [--studies N]``. Errors and interactions are normal.
"""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

import agreement_mixed as am
from agreement_mixed.simulate import Scenario, Statistic
from benchmarks import harness, simulation

FORMULA = "y ~ method | subject"
BIAS = 1.0
ERROR_SD = (1.0, 1.5)
Z = float(ndtri(0.975))
SIZES = (12, 50)
REPLICATES = {"3 each": (3, 3), "1 to 6": (1, 6)}
MULTIPLES = {"bias": 0, "lower": -1, "upper": 1}


@dataclass(frozen=True, kw_only=True)
class Replicated(Scenario):
    """Subjects whose true differences have the SD `interaction`."""

    n: int
    counts: tuple[int, int]
    interaction: float
    paired: bool

    @property
    def sd(self) -> float:
        """Of a difference."""
        return float(np.linalg.norm([self.interaction, *ERROR_SD]))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study. Only a paired one has the column ``time``."""
        n, (fewest, most), paired = self.n, self.counts, self.paired
        readings = rng.integers(fewest, most + 1, (2, n))
        truth, shift = rng.normal(100, 30, n), rng.normal(BIAS, self.interaction, n)
        drift = rng.normal(0, 10 * paired, (n, most))
        parts = []
        for j, sign in enumerate((0.5, -0.5)):
            subject, time = np.nonzero(np.arange(most) < readings[0 if paired else j][:, None])
            y = truth[subject] + drift[subject, time] + sign * shift[subject]
            y += rng.normal(0, ERROR_SD[j], len(y))
            parts.append((subject, np.full(len(y), j), y, time))
        columns = map(np.concatenate, zip(*parts, strict=True))
        return pd.DataFrame(
            dict(zip(("subject", "method", "y", "time")[: 3 + paired], columns, strict=False))
        )


@dataclass(frozen=True, kw_only=True)
class Trend(Scenario):
    """Single pairs, judged at the 90th centile of magnitude."""

    n: int
    growth: float

    @property
    def sd(self) -> float:
        """Of a difference there."""
        return 1 + 9 * self.growth

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study, with a column for each method."""
        average = rng.uniform(0, 10, self.n)
        average[:2] = 0, 10
        difference = BIAS + 0.2 * (average - 9) + rng.normal(0, 1 + self.growth * average)
        return pd.DataFrame({"a": average + difference / 2, "b": average - difference / 2})


@dataclass(frozen=True, kw_only=True)
class Series(Scenario):
    """Twelve subjects' differences at 200 epochs, each correlating 0.9 with the one before."""

    interaction: float

    @property
    def sd(self) -> float:
        """Of a difference."""
        return float(np.hypot(self.interaction, 1))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study."""
        errors = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(12, 300)))[:, 100:]
        difference = rng.normal(BIAS, self.interaction, (12, 1)) + errors
        method, subject, time = np.indices((2, 12, 200)).reshape(3, -1)
        y = np.append(difference, 0 * difference)
        return pd.DataFrame({"subject": subject, "method": method, "time": time, "y": y})


def true_limits(scenario: Replicated | Trend | Series) -> dict[str, float]:
    """The bias and both limits."""
    return {name: BIAS + Z * scenario.sd * sign for name, sign in MULTIPLES.items()}


def limits(table: pd.DataFrame, **options: Any) -> am.LimitsOfAgreement:
    """The analysis of a replicated study."""
    paired_by = "time" if "time" in table else None
    return am.limits_of_agreement(FORMULA, table, paired_by=paired_by, **options)


def trend_limits(table: pd.DataFrame, sd_model: Any) -> pd.DataFrame:
    """Regression limits at an average of 9."""
    found = am.limits_of_agreement(
        x=table["a"], y=table["b"], method="regression", sd_model=sd_model
    )
    row = found.at(9).iloc[0]
    ends = {"estimate": "", "conf_low": "_conf_low", "conf_high": "_conf_high"}
    columns = {column: [row[name + end] for name in MULTIPLES] for column, end in ends.items()}
    return pd.DataFrame(columns, list(MULTIPLES))


def rates(
    flags: argparse.Namespace, part: str, scenarios: Mapping[Any, Scenario], **analyses: Any
) -> dict[Any, dict[str, str]]:
    """By scenario and analysis, the coverage of bias / lower / upper."""
    estimators = {name: Statistic(work, truth=true_limits) for name, work in analyses.items()}
    results = simulation.simulate(flags, f"limits-{part}", scenarios, estimators)
    held = simulation.measures(results).groupby(["scenario", "estimator"])["held"]
    text = held.agg(lambda shares: " / ".join(map(harness.cell, shares)))
    return {key: text[str(key)].to_dict() for key in scenarios}


def series(flags: argparse.Namespace) -> None:
    """Long series of paired readings."""
    cases = {sd: Series(interaction=sd) for sd in (0.0, 1.0)}
    found = rates(
        flags, "series", cases, mover=limits, robust=partial(limits, ci="robust", n_resamples=500)
    )
    rows = [{"SD of the subjects' biases": str(sd), **shares} for sd, shares in found.items()]
    harness.show(f"Long series: bias / lower / upper. {simulation.size(flags)}.", rows)


def replicated(flags: argparse.Namespace) -> None:
    """Replicates, paired or not."""
    designs = {
        (design, n, name, interaction): Replicated(
            n=n, counts=counts, interaction=interaction, paired=design == "paired"
        )
        for design in ("unpaired", "paired")
        for n in SIZES
        for name, counts in REPLICATES.items()
        for interaction in (0.5, 3.0)
    }
    found = rates(
        flags, "replicated", designs, mover=limits, paper=partial(limits, ci="bland_altman")
    )
    rows = [
        {"Design": design, "Subjects": n, "Replicates": name, "Interaction SD": str(interaction)}
        | {"MOVER (default)": shares["mover"], "Bland-Altman": shares["paper"]}
        for (design, n, name, interaction), shares in found.items()
    ]
    title = "Coverage of 95% intervals for bias / lower / upper"
    harness.show(f"{title}. {simulation.size(flags)}.", rows)


def methods(flags: argparse.Namespace) -> None:
    """Regression and centile limits."""
    rows = []
    for n in (50, 200):
        cases: dict[str, tuple[Scenario, Any]] = {}
        for growth, model in ((0, "constant"), (0.2, "linear"), (0.2, "auto")):
            name = f"regression, SD {'triples' if growth else 'constant'}, sd_model={model}"
            cases[name] = Trend(n=n, growth=growth), partial(trend_limits, sd_model=model)
        pairs = Replicated(n=n, counts=(1, 6), interaction=3.0, paired=True)
        for method in ("regression", "nonparametric"):
            cases[f"{method}, 1 to 6 pairs"] = pairs, partial(limits, method=method)
        for position, (name, (scenario, work)) in enumerate(cases.items()):
            shares = rates(flags, f"method-{position}", {name: scenario}, only=work)[name]
            rows.append({"Method": name, "Subjects": n, "Coverage": shares["only"]})
    harness.show("The other methods.", rows)


def main() -> None:
    """Print the tables."""
    parser = simulation.parser(__doc__, studies=2000, resamples=None)
    parts = {"replicated": replicated, "methods": methods, "series": series}
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    flags = parser.parse_args()
    for name in flags.only:
        parts[name](flags)


if __name__ == "__main__":
    main()
