"""Bias and coverage of CIA as a curve, with ``slopes=True, variance="power"``.

Run ``python -m benchmarks.coverage_magnitude [STUDIES] [SCENARIO ...]``. Each study has two
observers and three replicates, and its default intervals take 200 resamples.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import agreement_mixed as am
from benchmarks import harness

CENTILES, RESAMPLES = (0.1, 0.5, 0.9), 200


class Scenario(NamedTuple):
    """The second observer's line, and the SDs of both errors and of the interaction."""

    true: Any
    intercept: float
    slope: float
    sds: Callable[[Any], tuple[Any, Any, Any]]

    def readings(self, rng: np.random.Generator, n: int, replicates: int = 3) -> Any:
        """(n, 2, replicates)."""
        true = self.true.rvs(n, random_state=rng)[:, None, None]
        *errors, interaction = self.sds(true)
        own = true + interaction * rng.normal(size=(n, 2, 1))
        noise = np.hstack(errors) * rng.normal(size=(n, 2, replicates))
        return [[0], [self.intercept]] + [[1], [self.slope]] * own + noise

    def draw(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        """One study."""
        y = self.readings(rng, n)
        subject, observer, _ = np.indices(y.shape).reshape(3, -1)
        return pd.DataFrame({"subject": subject, "observer": observer, "y": y.ravel()})

    def msds(self, true: Any) -> Any:
        """Within and between observers."""
        first, second, interaction = self.sds(true)
        within, bias = first**2 + second**2, self.intercept + (self.slope - 1) * true
        return np.array([within, within + bias**2 + (1 + self.slope**2) * interaction**2])

    def cia(self) -> Any:
        """At the centiles, then overall."""
        each = self.msds(self.true.ppf((np.arange(200_000) + 0.5) / 200_000))
        within, between = np.column_stack([self.msds(self.true.ppf(CENTILES)), each.mean(axis=1)])
        return within / between


def pan(true: Any) -> tuple[Any, Any, Any]:
    """Pan's errors (4.4), with unequal intercepts."""
    return 1.5 + 0.3 * true, 1 + 0.3 * true, 0


EXPONENTIAL = stats.expon(scale=29.87)
POSITIVE_NORMAL = stats.truncnorm(-43.29 / 29.87, np.inf, 43.29, 29.87)
SCENARIOS = {
    "pan-exponential-good": Scenario(EXPONENTIAL, 3.8, 1, pan),
    "pan-normal-moderate": Scenario(POSITIVE_NORMAL, 16.3, 1, pan),
    "constant-cv": Scenario(
        stats.lognorm(0.8, scale=50), 2, 1.05, lambda t: (0.08 * t, 0.1 * t, 0.04 * t)
    ),
}


def cell(name: str, n: int, studies: int) -> dict[str, Any]:
    """One row of the table."""
    scenario, rng = SCENARIOS[name], np.random.default_rng([n, *name.encode()])
    truth, at = scenario.cia(), {"true_value": scenario.true.ppf(CENTILES)}
    found, slopes, converted = [], [], []
    for study in range(studies):
        options: dict[str, Any] = {"n_resamples": RESAMPLES, "rng": study, "progress": False}
        try:
            fit = am.fit(
                "y ~ observer | subject", scenario.draw(rng, n), slopes=True, variance="power"
            )
        except am.DesignError:
            continue
        table = pd.concat([fit.cia(at=at, **options).tidy(), fit.cia(**options).tidy()])
        found.append(table[["estimate", "conf_low", "conf_high"]].to_numpy().T)
        line = fit.calibration(**options).iloc[1]
        slopes.append(line["slope_low"] <= scenario.slope <= line["slope_high"])
        source, target = scenario.readings(rng, 200, 1)[..., 0].T
        limits = fit.convert(source, source=0, target=1).assign(target=target).dropna()
        converted.append(limits["target"].between(limits["conf_low"], limits["conf_high"]).mean())
    estimate, low, high = np.transpose(found, (1, 0, 2))

    def joined(values: Any, form: str) -> str:
        return ", ".join(format(value, form) for value in values)

    return {
        "Scenario": name,
        "Subjects": n,
        "Fitted": len(found),
        "True CIA": joined(truth, ".2f"),
        "Bias": joined(estimate.mean(axis=0) - truth, "+.3f"),
        "Coverage": joined(((low <= truth) & (truth <= high)).mean(axis=0), ".3f"),
        "Slope": np.mean(slopes),
        "Conversion": np.mean(converted),
    }


def main() -> None:
    """Print the table."""
    studies, names = int(sys.argv[1]) if sys.argv[1:] else 300, sys.argv[2:] or list(SCENARIOS)
    with warnings.catch_warnings(action="ignore", category=am.AgreementWarning):
        rows = [cell(name, n, studies) for name in names for n in (50, 200)]
    harness.show("CIA at the 10th, 50th and 90th centiles, and overall.", rows)


if __name__ == "__main__":
    main()
