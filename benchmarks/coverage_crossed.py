"""Coverage of 95% intervals for random observers, LOAM, the ICC, clusters and precision.

Run ``python -m benchmarks.coverage_crossed [--only PART ...]``. All effects are normal, and are
drawn afresh in each study. A study that gives no interval counts as a miss.
"""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import agreement_mixed as am
from agreement_mixed.simulate import Scenario, Statistic
from benchmarks import harness, simulation

FORMULA = "y ~ observer | subject"
ENDS = ["estimate", "conf_low", "conf_high"]
Z = float(ndtri(0.975))


def long(readings: np.ndarray, *names: str) -> pd.DataFrame:
    """An array as a table, with a column for each of its first axes."""
    place = np.indices(readings.shape).reshape(readings.ndim, -1)
    return pd.DataFrame({**dict(zip(names, place, strict=False)), "y": readings.ravel()}).dropna()


def rows_of(**estimates: Any) -> pd.DataFrame:
    """Each estimate with its interval."""
    values = [[getattr(item, name) for name in ENDS] for item in estimates.values()]
    return pd.DataFrame(values, list(estimates), ENDS)


@dataclass(frozen=True)
class Crossed(Scenario):
    """Variances: subject 4, observer `bias`, error 1 and, with replicates, interaction 0.5."""

    n: int
    raters: int
    bias: float
    repeats: int = 1
    panel: int | None = None
    """How many of the observers read each subject."""

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study."""
        n, raters = self.n, self.raters
        y = rng.normal(size=(n, raters, self.repeats)) + rng.normal(0, 2, (n, 1, 1))
        y += rng.normal(0, np.sqrt(self.bias), (raters, 1))
        y += rng.normal(0, np.sqrt(0.5 * (self.repeats > 1)), (n, raters, 1))
        y[rng.random((n, raters)).argsort(axis=1) >= (self.panel or raters)] = np.nan
        return long(y, "subject", "observer")

    def values(self) -> dict[str, float]:
        """The true coefficients."""
        error, read = 1 + 0.5 * (self.repeats > 1), self.panel or self.raters
        noise = error + self.bias
        about_mean = (noise - 1) * (1 - 1 / read) + 1 - 1 / (read * self.repeats)
        values = dict.fromkeys(["CCC", "ICC2", "generalized"], 4 / (4 + noise))
        values |= {"CIA": 1 / noise, "TDI": Z * np.sqrt(2 * noise), "LOAM": Z * about_mean**0.5}
        return values | {"ICC3": 4 / (4 + error), "SEM": noise**0.5}


def random_observers(table: pd.DataFrame, resamples: int) -> pd.DataFrame:
    """The default intervals. Here CIEA is CIA, and the limits of agreement are ± TDI."""
    fit, options = am.fit(FORMULA, table, random_observers=True), {"n_resamples": resamples}
    found = {"CIA": fit.cia(**options), "CCC": fit.ccc(**options), "TDI": fit.tdi(0.95, **options)}
    return rows_of(**found, LOAM=am.loam(FORMULA, table, **options))


def icc(table: pd.DataFrame, resamples: int) -> pd.DataFrame:
    """Both textbook intervals, and that of the error of measurement."""
    usual, pivotal = (
        am.icc(FORMULA, table, ci=ci, n_resamples=resamples) for ci in ("f", "generalized")
    )
    rows = rows_of(ICC2=usual["ICC2"], generalized=pivotal["ICC2"], ICC3=usual["ICC3"])
    return pd.concat([rows, usual.measurement_error()[:1].set_axis(["SEM"])])


@dataclass(frozen=True)
class Eyes(Scenario):
    """Subjects of variance 4 with errors of 1. A cluster shares half of each."""

    clusters: int
    size: int

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study, in which a fifth of the subjects are missing."""
        shape = self.clusters, self.size
        y = sum(
            rng.normal(0, 2**0.5, (*s, 1)) + rng.normal(0, 0.5**0.5, (*s, 2))
            for s in (shape, (self.clusters, 1))
        )
        y = np.where(rng.random((*shape, 1)) < 0.2, np.nan, y)
        return long(y, "patient", "eye", "observer")

    def values(self) -> dict[str, float]:
        """The true coefficients."""
        return {"CCC": 0.8, "ICC2": 0.8, "bias": 0, "lower": -Z * 2**0.5, "upper": Z * 2**0.5}


def clustered(table: pd.DataFrame, resamples: int) -> pd.DataFrame:
    """The default intervals."""
    call = "y ~ observer | patient/eye", table
    ccc, forms, limits = (
        method(*call, n_resamples=resamples)
        for method in (am.lin_ccc, am.icc, am.limits_of_agreement)
    )
    return pd.concat([rows_of(CCC=ccc, ICC2=forms["ICC2"]), limits.tidy()[ENDS]])


@dataclass(frozen=True)
class Days(Scenario):
    """Two runs a day, in duplicate. The SDs are `day`, 0.7 and 1."""

    days: int
    day: float
    gaps: float = 0.0

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study."""
        y = 50 + rng.normal(0, self.day, (self.days, 1, 1)) + rng.normal(0, 0.7, (self.days, 2, 1))
        y = y + rng.normal(size=(self.days, 2, 2))
        return long(np.where(rng.random(y.shape) < self.gaps, np.nan, y), "day", "run")

    def values(self) -> dict[str, float]:
        """The true SDs, and the total CV."""
        total = float(np.linalg.norm([self.day, 0.7, 1]))
        values = {"repeatability": 1, "run": 0.7, "day": self.day, "total": total}
        return values | {"total, mover": total, "total CV": total / 50}


def precision(table: pd.DataFrame, resamples: int) -> pd.DataFrame:
    """Each SD, and the total's other intervals."""
    usual, other = (
        am.precision("y ~ 1 | day/run", table, ci=ci).tidy() for ci in ("satterthwaite", "mover")
    )
    more = [
        other.loc["total", ENDS].tolist(),
        usual.loc["total", ["cv", "cv_conf_low", "cv_conf_high"]].tolist(),
    ]
    return pd.concat([usual[ENDS], pd.DataFrame(more, ["total, mover", "total CV"], ENDS)])


PARTS: dict[str, tuple[Callable[..., pd.DataFrame], Mapping[str, Any]]] = {
    "random": (
        random_observers,
        {
            f"{raters} observers, {name}": Crossed(n, raters, bias, 2, panel)
            for raters in (5, 10, 30)
            for name, n, bias, panel in (
                ("variance 1, 30 subjects", 30, 1.0, None),
                ("variance 0.3, 3 each for 60 subjects", 60, 0.3, 3),
            )
        },
    ),
    "icc": (
        icc,
        {
            f"{name}, observer variance {bias}": Crossed(n, raters, bias, 1, panel)
            for name, n, raters, panel in (
                ("30 × 3", 30, 3, None),
                ("150 × 3", 150, 3, None),
                ("30 × 6, 3 each", 30, 6, 3),
            )
            for bias in (0.1, 1.0)
        },
    ),
    "clusters": (
        clustered,
        {f"{m} clusters of up to {k}": Eyes(m, k) for m, k in ((50, 2), (15, 8))},
    ),
    "precision": (
        precision,
        {
            "20 days, day SD 1": Days(20, 1),
            "20 days, day SD 1, 15% lost": Days(20, 1, 0.15),
            "5 days, day SD 2": Days(5, 2),
        },
    ),
}


def true_values(scenario: Any) -> dict[str, float]:
    """Of any of the scenarios here."""
    return dict(scenario.values())


def report(flags: argparse.Namespace, part: str) -> None:
    """Run one part and print its table."""
    work, cases = PARTS[part]
    statistic = Statistic(partial(work, resamples=flags.resamples), truth=true_values)
    results = simulation.simulate(flags, f"crossed-{part}", cases, {part: statistic})
    held = simulation.measures(results).set_index(["scenario", "quantity"])["held"]
    rows = [{"Design": case, **held[case].to_dict()} for case in cases]
    harness.show(f"Coverage: {part}. {simulation.size(flags)}.", rows)
    simulation.show_problems(results)


def main() -> None:
    """Print the tables."""
    parser = simulation.parser(__doc__, studies=1000, resamples=500)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    flags = parser.parse_args()
    for part in flags.only:
        report(flags, part)


if __name__ == "__main__":
    main()
