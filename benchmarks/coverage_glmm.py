"""Bias and coverage for yes or no, grades and counts at 50 subjects, and the checks' false alarms.

Run ``python -m benchmarks.coverage_glmm``. Each family is fitted to its own generator, by the
shorthand and with the default interval. A study that gives no interval counts as a miss.
"""

import argparse
import warnings
from typing import Any

import numpy as np

import agreement_mixed as am
from agreement_mixed.simulate import TwoWayCounts, TwoWayLogit, TwoWayOrdinal
from benchmarks import harness

CASES = [
    ("binomial", TwoWayLogit(replicates=3, logits=(0, 1), interaction_variance=2)),
    ("ordinal", TwoWayOrdinal(shifts=(0, 0.5), interaction_variance=0.4)),
    ("ordinal", TwoWayOrdinal(shifts=(0, 1.5), interaction_variance=2.5)),
    ("poisson", TwoWayCounts(medians=(3, 3.3), interaction_variance=0.02)),
    ("poisson", TwoWayCounts(medians=(20, 24), interaction_variance=0.02)),
    ("negative_binomial", TwoWayCounts(medians=(10, 11), alpha=0.1)),
    ("negative_binomial", TwoWayCounts(medians=(50, 65), alpha=0.05, interaction_variance=0.04)),
]


def row(family: str, scenario: Any, studies: int, resamples: int) -> dict[str, Any]:
    """One line of the table."""
    found, alarms = np.empty((studies, 2, 3)), []
    for seed in range(studies):
        fit = am.fit("y ~ observer | subject", scenario.draw(seed), family=family)
        for at, method in enumerate((fit.ciea, fit.ccc)):
            value = method(n_resamples=resamples, rng=studies + seed)
            found[seed, at] = value.estimate, value.conf_low, value.conf_high
        alarms += [finding.status == "flagged" for finding in fit.estimator.checks()]
    result: dict[str, Any] = {"Family": family}
    for name, (estimate, low, high) in zip(("CIEA", "CCC"), found.transpose(1, 2, 0), strict=True):
        true = scenario.truth(name.lower())
        result |= {name: true, f"{name} bias": estimate.mean() - true}
        result[f"{name} coverage"] = ((low <= true) & (true <= high)).mean()
    return result | {"False alarms": np.mean(alarms)}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--resamples", type=int, default=500)
    parser.add_argument("--family", nargs="+", default=[family for family, _ in CASES])
    flags = parser.parse_args()
    warnings.simplefilter("ignore", am.AgreementWarning)
    rows = [row(*case, flags.studies, flags.resamples) for case in CASES if case[0] in flags.family]
    harness.show(f"{flags.studies:,} studies, {flags.resamples:,} resamples", rows)


if __name__ == "__main__":
    main()
