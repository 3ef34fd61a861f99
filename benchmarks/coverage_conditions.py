"""Pan's Tables 6.6 to 6.9: the CIEA of binary readings under each condition, at 100 subjects.

Run ``python -m benchmarks.coverage_conditions``. Her text gives the observers' biases a drift of
SD 1 between conditions. That yields the true values of her Tables 6.6 and 6.8; those of Table 6.7
need 0.5, which is used here for three conditions; those of Table 6.9 fit neither. With one reading
a condition, no estimator can tell the drift from replication error, so some bias is built in.
"""

from agreement_mixed.simulate import Estimator, RepeatedBinary
from benchmarks import harness, simulation
from benchmarks.pan_tables import CONDITIONS

DRIFT = {2: 1.0, 3: 0.5}
"""By the number of conditions."""
TABLES = {
    "identity": {2: "6.6", 3: "6.7"},
    "three_model": {2: "6.8", 3: "6.9"},
    "logit": {2: "6.8", 3: "6.9"},
}


def main() -> None:
    """Print the tables."""
    flags = simulation.parser(__doc__, studies=500, resamples=500).parse_args()
    scenarios = {
        f"{size} conditions, bias {bias}": RepeatedBinary(
            n_subjects=100, n_conditions=size, drift_sd=drift, bias=(0, bias)
        )
        for size, drift in DRIFT.items()
        for bias in (1, 3, 5)
    }
    common = {"n_resamples": flags.resamples}
    estimators = {
        "identity": Estimator("ciea", residual="common", ci="parametric", **common),
        "three_model": Estimator("ciea", family="binomial", method="three_model", **common),
        "logit": Estimator("ciea", family="binomial", ci="parametric", **common),
    }
    results = simulation.simulate(flags, "conditions", scenarios, estimators)
    for method, found in simulation.measures(results).groupby("estimator", sort=False):
        rows, held = [], {}
        for name, group in found.groupby("scenario", sort=False):
            case = scenarios[name]
            table = TABLES[method][case.n_conditions]
            for condition, row in enumerate(group.itertuples(), 1):
                true, bias, error, coverage = CONDITIONS[table][case.bias[1], condition]
                held[f"{name}, condition {condition}"] = row.held
                rows.append(
                    {"Case": name, "Condition": condition, "True": row.true, "Bias": row.bias}
                    | {"SE": row.empirical_se, "Mean SE": row.estimated_se, "Coverage": row.held}
                    | {"No interval": row.lost, "Pan's table": table, "Pan's true": true}
                    | {"Pan's bias": bias, "Pan's SE": error, "Pan's coverage": coverage}
                )
        harness.show(f"{method}. {simulation.size(flags)}.", rows)
        simulation.judge("coverage at least 0.92, as for replicated readings", held, 0.92, 1)
    simulation.show_problems(results)


if __name__ == "__main__":
    main()
