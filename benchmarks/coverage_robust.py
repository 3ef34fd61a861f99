"""Coverage and width of the default 95% interval of CIA and CCC, beside the parametric one.

Run ``python -m benchmarks.coverage_robust [--only PART] [--populations CSV ...]``. A population's
true value is the nonparametric estimate from the whole study. A study that gives no interval counts
as a miss.
"""

import argparse
from functools import partial
from typing import Any

import agreement_mixed as am
from agreement_mixed.simulate import Continuous, Estimator, TwoWay, TwoWayLogit
from benchmarks import harness, populations, simulation


def two_way(cia: float, bias_share: float, **design: Any) -> TwoWay:
    """The mean residual variance is 1, and bias makes this share of the excess disagreement."""
    excess = 2 / cia - 2
    return TwoWay(
        means=(0, (bias_share * excess) ** 0.5),
        interaction_variance=(1 - bias_share) * excess / 2,
        residual_variance=(0.8, 1.2),
        **design,
    )


def real(flags: argparse.Namespace, n: int) -> dict[str, Any]:
    """Real studies."""
    return {p.label: p for p in (populations.Population(name, n) for name in flags.populations)}


def pan(_: argparse.Namespace, n: int) -> dict[str, Any]:
    """Pan's generator, whose SD grows with the true value."""
    return {
        f"Pan, bias {c:g}, K={k}": Continuous(n_subjects=n, replicates=k, intercept=(0, c))
        for c, k in ((3.8, 2), (16.3, 3), (28.1, 2))
    }


def gaussian(_: argparse.Namespace, n: int) -> dict[str, Any]:
    """The usual model."""
    cases = {"half bias": (0.2, 0.5, 3), "no bias": (0.445, 0, 2), "all bias": (0.7, 1, 2)}
    cases["some bias"] = (0.9, 0.5, 3)
    return {
        f"CIA {cia:g}, {name}, K={k}": two_way(cia, share, n_subjects=n, replicates=k)
        for name, (cia, share, k) in cases.items()
    } | {
        "three observers, K=2": TwoWay(
            n_subjects=n, means=(0, 0.5, 1), residual_variance=(0.8, 1, 1.5)
        )
    }


def logit(_: argparse.Namespace, n: int) -> dict[str, Any]:
    """The logit model."""
    model = partial(TwoWayLogit, n_subjects=n, replicates=3, subject_variance=4)
    return {
        "logit, small differences": model(logits=(0, 0.5), interaction_variance=0.5),
        "logit, large differences": model(logits=(-1, 1), interaction_variance=2),
    }


PARTS = {"real": real, "pan": pan, "gaussian": gaussian, "logit": logit}
TARGETS = {"real": (0.87, 1), "pan": (0.92, 1), "gaussian": (0.94, 0.98), "logit": (0.94, 0.98)}


def population_value(coefficient: str, population: populations.Population) -> float:
    """The nonparametric estimate, which is the same from any number of copies of the study."""
    fit = am.fit("y ~ observer | subject", population.table, method="nonparametric")
    return float(getattr(fit, coefficient)(ci=None).estimate)


def measure(flags: argparse.Namespace, part: str, n: int) -> list[dict[str, Any]]:
    """A row for each scenario."""
    options: dict[str, Any] = {"family": "binomial"} if part == "logit" else {}
    estimators = {
        f"{name} {ci}": Estimator(
            name,
            ci=ci,
            n_resamples=flags.resamples,
            truth=partial(population_value, name) if part == "real" else None,
            **options,
        )
        for name in ("cia", "ccc")
        for ci in ("robust", "parametric")
    }
    scenarios = PARTS[part](flags, n)
    results = simulation.simulate(flags, f"robust-{part}-{n}", scenarios, estimators)
    found, each = simulation.lookup(simulation.measures(results)), results.estimates()
    widths = (each["conf_high"] - each["conf_low"]).groupby([each["scenario"], each["estimator"]])
    width = widths.median()
    rows: list[dict[str, Any]] = [{"Case": case} for case in scenarios]
    for row in rows:
        for name in ("cia", "ccc"):
            ours, theirs = ((row["Case"], f"{name} {ci}") for ci in ("robust", "parametric"))
            row[name.upper()], row[f"{name.upper()}, parametric"] = (
                found[ours].held,
                found[theirs].held,
            )
            row[f"{name.upper()}, width ratio"] = width[ours] / width[theirs]
    return rows


def main() -> None:
    """Print the tables."""
    parser = simulation.parser(__doc__, studies=1000, resamples=1000)
    parser.add_argument("--only", choices=list(PARTS), nargs="+", help="some parts alone")
    parser.add_argument("--subjects", type=int, nargs="+", default=[50, 20])
    populations.add_flag(parser)
    flags = parser.parse_args()
    for n in flags.subjects:
        for part in flags.only or PARTS:
            rows = measure(flags, part, n)
            harness.show(f"{part}, {n} subjects. {simulation.size(flags)}.", rows)
            held = {f"{row['Case']}, {name}": row[name] for row in rows for name in ("CIA", "CCC")}
            print(f"Mean coverage {sum(held.values()) / len(held):.3f}.")
            if n == 50:
                simulation.judge(
                    "coverage from {} to {}".format(*TARGETS[part]), held, *TARGETS[part]
                )


if __name__ == "__main__":
    main()
