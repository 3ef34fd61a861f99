"""The size and power of `fit.homogeneity()` at the 5% level, with three conditions.

Run ``python -m benchmarks.homogeneity [--only PART]``. The null hypothesis holds where the true
CIEA is the same under every condition.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.inference.homogeneity import equal_agreement
from agreement_mixed.inference.interval_options import make_plan
from agreement_mixed.simulate import TwoWay, TwoWayLogit
from benchmarks import harness, simulation

BIASES: dict[str, list[tuple[float, ...]]] = {
    "no bias": [(0, 0)] * 3,
    "large bias": [(0, 2)] * 3,
    "opposite small biases": [(0, 0.3), (0, -0.3), (0, 0.3)],
    "opposite large biases": [(0, 2), (0, -2), (0, 2)],
    "three observers, no bias": [(0, 0, 0)] * 3,
    "three observers, biases": [(0, 1, 2)] * 3,
    "bias 0, 0, 0.8": [(0, 0), (0, 0), (0, 0.8)],
    "bias 0.5, 1, 2": [(0, 0.5), (0, 1), (0, 2)],
    "three observers, 0, 0, 1.2": [(0, 0, 0), (0, 0, 0), (0, 0, 1.2)],
    "three observers, one drifts": [(0, 1, 1), (0, 1, 1.5), (0, 1, 2)],
}
"""The observers' means, or logits, under each condition."""


def gaussian(replicates: int) -> dict[str, Any]:
    """Fifty subjects, whose true values differ between conditions."""
    base = partial(TwoWay, replicates=replicates, interaction_variance=0.5, condition_variance=1)
    return {name: base(means=means) for name, means in BIASES.items()}


def logit() -> dict[str, Any]:
    """A hundred subjects. The logits are centred, so that opposite biases agree equally well."""
    return {
        name: TwoWayLogit(
            n_subjects=100,
            replicates=1,
            logits=np.array(means) - np.mean(means, axis=1, keepdims=True),
            subject_variance=4,
            interaction_variance=0.5,
        )
        for name, means in BIASES.items()
    }


def pvalue(table: pd.DataFrame, rng: int, resamples: int, **options: Any) -> float:
    """The test on one study, without the intervals that `homogeneity` sets beside it."""
    fit = am.fit("y ~ observer | subject", table, condition="condition", **options)
    plan = make_plan(fit.estimator, {"n_resamples": resamples, "rng": rng, "progress": False})
    return equal_agreement(fit.ciea(ci=None).origin[0], plan)[2]


def main() -> None:
    """Print a table with a column for each kind of fit."""
    parts: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "replicated": (gaussian(2), {}),
        "unreplicated": (gaussian(1), {}),
        "equal-variances": (gaussian(1), {"residual": "observer"}),
        "logit": (logit(), {"family": "binomial"}),
    }
    parser = simulation.parser(__doc__, studies=1000, resamples=200)
    parser.add_argument("--only", choices=list(parts), nargs="+", help="some kinds of fit alone")
    flags = parser.parse_args()
    rows: dict[str, dict[str, Any]] = {name: {"Case": name} for name in BIASES}
    sizes = {}
    for part in flags.only or parts:
        scenarios, options = parts[part]
        test = partial(pvalue, resamples=flags.resamples, **options)
        results = simulation.simulate(flags, f"homogeneity-{part}", scenarios, test)
        for name, p in results.estimates().groupby("scenario", sort=False)["estimate"]:
            null = np.ptp(scenarios[name].truth("ciea").to_numpy()) < 1e-9
            rows[name] |= {"Measures": "size" if null else "power", part: float((p < 0.05).mean())}
            if null:
                sizes[f"{part}, {name}"] = rows[name][part]
        simulation.show_problems(results)
    harness.show(f"The share of studies rejected. {simulation.size(flags)}.", rows.values())
    simulation.judge("size at most 0.07", sizes, 0, 0.07)


if __name__ == "__main__":
    main()
