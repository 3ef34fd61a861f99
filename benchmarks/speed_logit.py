"""CPU time per bootstrap refit of the logit models, beside lme4's ``glmer``.

Run ``python -m benchmarks.speed_logit``. Both sides refit studies drawn from the fitted model.
``glmer`` uses 25 nodes for a random intercept, and Laplace with the interaction, where it has
nothing better. It is timed afresh and through ``refit``; the ratio is to the faster. Without R
and lme4, only our times are shown.
"""

import warnings

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.estimators.glmm.ml import LogitFit
from agreement_mixed.study import build_study
from benchmarks.harness import has_lme4, megabytes, run_r, seconds

INTERCEPT = "y ~ observer + (1 | subject)"
NESTED = "y ~ observer + (1 | subject/observer)"
COVARIATE = "y ~ observer + age + (1 | subject/observer)"
GLMER_REFITS = 10


def pan_study(n_subjects: int, replicates: tuple[int, int], bias: float) -> pd.DataFrame:
    """Pan's generator (3.4), with an unrelated covariate."""
    rng = np.random.default_rng(0)
    truth, age = rng.normal(138, 5, n_subjects), rng.normal(0, 1, n_subjects)
    parts = []
    for name, count, shift in zip("XY", replicates, (0, bias), strict=True):
        subject = np.repeat(np.arange(n_subjects), count)
        reading = rng.normal(rng.normal(truth + shift, 1)[subject], 3)
        table = {
            "subject": subject,
            "observer": name,
            "age": age[subject],
            "y": 1 * (reading > 140),
        }
        parts.append(pd.DataFrame(table))
    return pd.concat(parts, ignore_index=True)


def hypertension() -> pd.DataFrame:
    """Observers J and S of the blood-pressure study, cut at 140 mmHg."""
    data = am.datasets.load("blood_pressure").query("observer != 'R'")
    return data.assign(y=1 * (data["sbp"] >= 140))


def glmer(data: pd.DataFrame, formula: str) -> list[float]:
    """Seconds per fit and per ``refit``; empty without R and lme4."""
    nodes = 25 if formula == INTERCEPT else 1
    return run_r("speed_logit.R", data, formula, nodes, GLMER_REFITS) if has_lme4() else []


def row(name: str, data: pd.DataFrame, formula: str, *, peer: bool) -> str:
    """One line of the table."""
    fit = LogitFit(build_study(formula, data, scale="binary"))
    size = 100 if formula == COVARIATE else fit.chunk_size

    def refit() -> None:
        fit.simulate(np.random.default_rng(0), size)

    ours = seconds(refit) / size
    peak = megabytes(refit)
    whole = seconds(lambda: am.fit(formula, data, family="binomial").ciea(n_resamples=size)) / size
    theirs = glmer(data, formula) if peer else []
    cells = (
        [f"{1e3 * t:.0f}" for t in theirs] + [f"{min(theirs) / ours:,.0f}"] if theirs else ["–"] * 3
    )
    model = {INTERCEPT: "intercept", NESTED: "interaction", COVARIATE: "interaction, covariate"}
    ours_cells = [f"{1e3 * ours:.3f}", f"{1e3 * whole:.3f}", f"{peak:.0f}"]
    return f"| {' | '.join([name, model[formula], *ours_cells, *cells])} |"


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", am.ModelWarning)
    print(
        "| Study | Model | Refit, ms | With the fit and the default interval, ms | Peak MB | "
        "glmer, ms | refit(), ms | Ratio |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    studies = {
        "Pan, 100 subjects, (1, 2)": pan_study(100, (1, 2), 1),
        "Pan, 100 subjects, (3, 3)": pan_study(100, (3, 3), 3),
        "Pan, 100 subjects, (4, 2)": pan_study(100, (4, 2), 5),
        "blood pressure": hypertension(),
    }
    for name, data in studies.items():
        for formula in (INTERCEPT, NESTED):
            print(row(name, data, formula, peer=True), flush=True)
    print(row("Pan, 100 subjects, (3, 3)", pan_study(100, (3, 3), 3), COVARIATE, peer=True))
    for count in (1_000, 10_000):
        print(
            row(f"Pan, {count:,} subjects, (3, 3)", pan_study(count, (3, 3), 3), NESTED, peer=False)
        )


if __name__ == "__main__":
    main()
