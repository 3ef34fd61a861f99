"""Pan's Tables 6.3 and 6.13: the CIEA of binary readings at 100 subjects, by three estimators.

Run ``python -m benchmarks.coverage_binary``. Estimates are clipped to 1, as they are reported. A
study that gives no interval counts as a miss.
"""

import math

from agreement_mixed.simulate import Estimator, LatentThreshold
from benchmarks import harness, simulation
from benchmarks.pan_tables import MODELS

METHODS = {"ml": "6.13", "three_model": "6.3", "nonparametric": None}
"""Each with the table of Pan's nearest estimator."""
CASES = {f"K={k}, L={el}, bias {bias:g}": (k, el, bias) for k, el, bias in MODELS["6.3"]}


def main() -> None:
    """Print the table."""
    flags = simulation.parser(__doc__, studies=500, resamples=500).parse_args()
    scenarios = {
        name: LatentThreshold(n_subjects=100, replicates=(k, el), bias=(0, bias))
        for name, (k, el, bias) in CASES.items()
    }
    estimators = {
        method: Estimator(
            "ciea",
            family="binomial",
            method=method,
            ci="parametric" if method == "ml" else "subject",
            n_resamples=flags.resamples,
        )
        for method in METHODS
    }
    results = simulation.simulate(flags, "binary", scenarios, estimators)
    found, rows = simulation.lookup(simulation.measures(results)), []
    for method, table in METHODS.items():
        for name, key in CASES.items():
            bias, error, coverage = MODELS[table][key] if table else [math.nan] * 3
            row = found[name, method]
            rows.append(
                {"Method": method, "Case": name, "True": row.true, "Bias": row.bias}
                | {"RMSE": row.rmse, "Coverage": row.held, "Width": row.width}
                | {"No interval": row.lost, "Pan's bias": bias}
                | {"Pan's RMSE": math.hypot(bias, error), "Pan's coverage": coverage}
            )
    title = "Pan's figures are Table 6.13 beside ml, and 6.3 beside three_model"
    harness.show(f"{title}; her RMSE is from her bias and SE. {simulation.size(flags)}.", rows)
    ours = {name: found[name, "ml"] for name in CASES}
    ratios = {name: row.rmse / found[name, "nonparametric"].rmse for name, row in ours.items()}
    simulation.judge("ml's bias within 0.05", {n: r.bias for n, r in ours.items()}, -0.05, 0.05)
    simulation.judge("ml's RMSE over the nonparametric one below 1", ratios, 0, 1)
    simulation.judge("ml's coverage at least 0.92", {n: r.held for n, r in ours.items()}, 0.92, 1)
    simulation.show_problems(results)


if __name__ == "__main__":
    main()
