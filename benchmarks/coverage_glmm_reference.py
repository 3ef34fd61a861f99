"""CIA with a reference at 50 subjects: the shorthand, beside the same model written in full.

Run ``python -m benchmarks.coverage_glmm_reference``. The shorthand takes the reference's own
disagreement from its readings, and the full formula from a model in which observers are alike.
"""

from agreement_mixed.simulate import Estimator, LatentThreshold, TwoWayCounts, TwoWayOrdinal
from benchmarks import harness, simulation

CASES = {
    "yes or no, a precise reference": ("binomial", LatentThreshold(replicates=3, error_sd=(1, 4))),
    "yes or no, observers alike": ("binomial", LatentThreshold(replicates=3, bias=(0, 3))),
    "grades, observers alike": ("ordinal", TwoWayOrdinal(shifts=(0, 1))),
    "counts, observers alike": ("negative_binomial", TwoWayCounts(medians=(10, 12), alpha=0.1)),
}
FORMULAS = {"shorthand": "y ~ observer | subject", "full": "y ~ observer + (1 | subject/observer)"}


def main() -> None:
    """Print the table."""
    flags, rows = simulation.parser(__doc__, studies=500, resamples=500).parse_args(), []
    for number, (name, (family, scenario)) in enumerate(CASES.items()):
        options = {"family": family, "reference": "A", "n_resamples": flags.resamples}
        estimators = {k: Estimator("cia", formula=f, **options) for k, f in FORMULAS.items()}
        results = simulation.simulate(flags, f"reference-{number}", scenario, estimators)
        rows += [
            {"Case": name, "Formula": row.estimator, "True": row.true, "Bias": row.bias}
            | {"Coverage": row.held, "Width": row.width}
            for row in simulation.measures(results).itertuples()
        ]
    harness.show(simulation.size(flags), rows)


if __name__ == "__main__":
    main()
