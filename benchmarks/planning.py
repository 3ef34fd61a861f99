"""Is a planned power or width reached? Each plan is simulated, and analysed as a user would.

Run ``python -m benchmarks.planning [--only PART ...] [--ci parametric]``. A power counts as
reached unless it is more than two Monte Carlo errors short.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.plan.sizes import Name
from agreement_mixed.simulate import Scenario, TwoWay, TwoWayLogit
from benchmarks import harness, simulation

Case = tuple[Any, Name, dict[str, Any]]
PLAIN = TwoWay(interaction_variance=0.5)
UNEQUAL = TwoWay(means=(0, 0.5), interaction_variance=0.2, residual_variance=(1, 1.5))
GAUSSIAN: dict[str, Case] = {
    "CIA": (PLAIN, "cia", {"power": 0.8}),
    "CIA, 90%": (PLAIN, "cia", {"power": 0.9, "replicates": 4}),
    "CIA, all bias": (TwoWay(means=(0, 1), interaction_variance=0), "cia", {"power": 0.8}),
    "CIA of 1": (TwoWay(interaction_variance=0), "cia", {"power": 0.8}),
    "CIA, reference": (UNEQUAL, "cia", {"power": 0.8, "reference": "A", "replicates": (3, 1)}),
    "CIA, three observers": (TwoWay(means=(0, 0.3, 0.6), interaction_variance=0.3), "cia", {}),
    "CIEA near 1": (TwoWay(interaction_variance=0.05), "ciea", {"replicates": (2, 3)}),
    "CCC, single readings": (UNEQUAL, "ccc", {"threshold": 0.7, "replicates": 1}),
    "CCC, 90%": (PLAIN, "ccc", {"power": 0.9, "threshold": 0.75}),
    "CIA, width 0.25": (TwoWay(), "cia", {"width": 0.25, "replicates": 3}),
    "CCC, width 0.2": (UNEQUAL, "ccc", {"width": 0.2}),
}
COMMON = TwoWayLogit(logits=(-0.5, 0), subject_variance=6, interaction_variance=1)
BINARY: dict[str, Case] = {
    "CIA": (COMMON, "cia", {"threshold": 0.6}),
    "CIEA": (TwoWayLogit(interaction_variance=0.2), "ciea", {"replicates": 3}),
    "CCC": (COMMON, "ccc", {"threshold": 0.3, "power": 0.9}),
}
LIMITS: dict[str, dict[str, Any]] = {
    "single readings": {"sd": 4, "bias": 1, "acceptable": 11},
    "no bias, 90%": {"sd": 4, "acceptable": 12, "power": 0.9},
    "three replicates": {"sd": 4, "bias": 1, "acceptable": 11, "replicates": 3, "within_sd": 2.5},
    "robust, single readings": {"sd": 4, "bias": 1, "acceptable": 11, "ci": "robust"},
    "robust, few subjects": {"sd": 4, "acceptable": 13, "ci": "robust"},
}
MISSES = ((30, 8, 1), (6, 20, 6), (1, 8, 20))
KAPPA: dict[str, dict[str, Any]] = {
    "prevalence 0.3": {"kappa": 0.8, "prevalence": 0.3, "threshold": 0.6},
    "prevalence 0.1, width": {"kappa": 0.6, "prevalence": 0.1, "width": 0.4},
    "4 observers": {"kappa": 0.7, "prevalence": (0.5, 0.3, 0.2), "observers": 4, "threshold": 0.5},
    "weighted": {"kappa": MISSES, "weights": "quadratic", "threshold": 0.5, "power": 0.9},
}
ICC: dict[str, dict[str, Any]] = {
    "ICC(A,1)": {"icc": 0.85, "observers": 3, "threshold": 0.7},
    "ICC(A,1), biases": {"icc": 0.8, "observers": 5, "observer_share": 0.04, "threshold": 0.6},
    "ICC(C,1), width": {"icc": 0.7, "form": "ICC(C,1)", "width": 0.3},
}


def report(title: str, rows: list[dict[str, Any]]) -> None:
    """Print the table and judge it."""
    harness.show(title, rows)
    gaps = {
        row["Case"]: (row["Simulated power"] - row["Planned power"]) / max(row["MC SE"], 1e-3)
        for row in rows
        if not pd.isna(row["Planned power"])
    }
    ratios = {row["Case"]: row["Simulated width"] / row["Planned width"] for row in rows}
    simulation.judge("power reached, in Monte Carlo errors", gaps, -2, float("inf"))
    simulation.judge("width within 10% of the plan's", ratios, 0.9, 1.1)


def line(name: str, plan: Any, power: float, error: float, width: float) -> dict[str, Any]:
    """One row."""
    return (
        {"Case": name, "Subjects": plan.n_subjects, "Replicates": getattr(plan, "replicates", 1)}
        | {"Planned power": plan.power, "Simulated power": power, "MC SE": error}
        | {"Planned width": plan.width, "Simulated width": width}
    )


def coefficients(flags: argparse.Namespace, part: str, cases: dict[str, Case]) -> None:
    """Plans for CIA, CIEA and CCC, against `am.fit` and its default interval."""
    rows = []
    for position, (name, (assumed, coefficient, options)) in enumerate(cases.items()):
        plan = am.plan.sample_size(assumed, coefficient, ci=flags.ci, **options)
        found = plan.simulate(
            flags.studies,
            n_resamples=flags.resamples,
            n_jobs=flags.jobs,
            rng=flags.seed,
            checkpoint=flags.checkpoint and flags.checkpoint / f"planning-{part}-{position}",
        ).reindex(["power", "width"])
        power, width = found["simulated"]
        label = f"{name} ({plan.assumed:.2f})"
        rows.append(line(label, plan, power, found["mcse"]["power"], width))
    report(f"{part}. {flags.studies:,} studies, {flags.resamples:,} resamples.", rows)


def verdict(table: pd.DataFrame, acceptable: float, **options: Any) -> dict[str, float]:
    """Whether one study shows the limits to be acceptable, and the width of one's interval."""
    found = am.limits_of_agreement("y ~ observer | subject", table, **options)
    upper = found.tidy().loc["upper"]
    shown = found.verdict(acceptable) == "shown"
    return {"shown": shown, "width": upper["conf_high"] - upper["conf_low"]}


def limits(flags: argparse.Namespace) -> None:
    """Plans for limits of agreement, against `am.limits_of_agreement`."""
    rows = []
    for position, (name, options) in enumerate(LIMITS.items()):
        plan, error = am.plan.limits_sample_size(**options), options.get("within_sd", 1) ** 2
        scenario = TwoWay(
            n_subjects=plan.n_subjects,
            replicates=plan.replicates,
            means=(options.get("bias", 0), 0),
            subject_variance=400,
            interaction_variance=options["sd"] ** 2 / 2 - error,
            residual_variance=error,
        )
        statistic = partial(
            verdict, acceptable=options["acceptable"], ci=options.get("ci", "mover")
        )
        found = simulation.simulate(
            flags, f"planning-limits-{position}", scenario, statistic
        ).tidy()
        rows.append(line(name, plan, found["mean"][0], found["mean_mcse"][0], found["mean"][1]))
    report(f"limits. {flags.studies:,} studies.", rows)


@dataclass(frozen=True)
class Rated(Scenario):
    """One reading by each observer, under the assumptions of a plan for a kappa or an ICC."""

    n: int
    assumed: dict[str, Any]

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study."""
        given = self.assumed
        shape = (self.n, given.get("observers", 2))
        if "icc" in given:
            bias = given.get("observer_share", 0)
            parts = {(self.n, 1): given["icc"], shape[1:]: bias, shape: 1 - given["icc"] - bias}
            y = sum(rng.normal(0, variance**0.5, size) for size, variance in parts.items())
        elif "prevalence" in given:
            shares = np.append(given["prevalence"], 1 - np.sum(given["prevalence"]))
            own = rng.dirichlet(shares[shares > 1e-9] * (1 / given["kappa"] - 1), self.n)
            y = (rng.random(shape)[..., None] > own.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
        else:
            table = np.array(given["kappa"])
            cells = rng.choice(table.size, self.n, p=table.ravel() / table.sum())
            y = np.column_stack(np.divmod(cells, len(table)))
        subject, observer = np.indices(shape).reshape(2, -1)
        return pd.DataFrame({"subject": subject, "observer": observer, "y": np.ravel(y)})


def estimate(table: pd.DataFrame, assumed: dict[str, Any]) -> am.Estimate:
    """The kappa or the ICC that was planned for."""
    if "icc" in assumed:
        return am.icc("y ~ observer | subject", table)[assumed.get("form", "ICC(A,1)")]
    return am.kappa("y ~ observer | subject", table, weights=assumed.get("weights"))


def reliability(
    flags: argparse.Namespace, function: Callable[..., Any], cases: dict[str, dict[str, Any]]
) -> None:
    """Plans for kappa or the ICC, against `am.kappa` or `am.icc`."""
    rows = []
    for name, options in cases.items():
        plan, statistic = function(**options), partial(estimate, assumed=options)
        found = simulation.simulate(flags, name, Rated(plan.n_subjects, options), statistic)
        power = found.power(plan.threshold or 0).iloc[0]
        if plan.threshold is None:
            power[["power", "power_mcse"]] = np.nan
        width = found.tidy()["width"].item()
        rows.append(line(name, plan, power["power"], power["power_mcse"], width))
    report(f"{function.__name__}. {flags.studies:,} studies.", rows)


def main() -> None:
    """Print the tables."""
    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        "gaussian": partial(coefficients, part="gaussian", cases=GAUSSIAN),
        "limits": limits,
        "kappa": partial(reliability, function=am.plan.kappa_sample_size, cases=KAPPA),
        "icc": partial(reliability, function=am.plan.icc_sample_size, cases=ICC),
        "binary": partial(coefficients, part="binary", cases=BINARY),
    }
    parser = simulation.parser(__doc__, studies=1000, resamples=500)
    parser.add_argument("--only", nargs="+", choices=list(parts), help="these kinds of plan alone")
    parser.add_argument("--ci", choices=["robust", "parametric"], default="robust")
    flags = parser.parse_args()
    for part in flags.only or parts:
        parts[part](flags)


if __name__ == "__main__":
    main()
