"""CPU time per parametric-bootstrap refit for yes or no, grades and counts, beside R's.

Run ``python -m benchmarks.speed_glmm``. The peers are ``glmer``, ``clmm`` and, for the negative
binomial, ``glmmTMB``, none computing standard errors. The first two have 25 nodes for a random
intercept; otherwise all use Laplace's method, having nothing better. ``glmer`` is timed afresh and
through ``refit``, and the ratio is to the faster. Without R, only our times are shown.
"""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.simulate import LatentThreshold
from agreement_mixed.simulate.graded import TwoWayCounts, TwoWayOrdinal
from benchmarks import harness

MODELS = {
    "intercept": "y ~ observer + (1 | subject)",
    "interaction": "y ~ observer + (1 | subject/observer)",
    "intercept, covariate": "y ~ observer + age + (1 | subject)",
    "interaction, covariate": "y ~ observer + age + (1 | subject/observer)",
}
SCENARIOS = {
    "binomial": LatentThreshold(n_subjects=100, replicates=3, bias=(0, 3)),
    "ordinal": TwoWayOrdinal(replicates=3, shifts=(0, 1)),
    "poisson": TwoWayCounts(replicates=3, medians=(10, 12)),
    "negative_binomial": TwoWayCounts(replicates=3, medians=(10, 12), alpha=0.1),
}
OUR_REFITS, PEER_REFITS = 300, 5


def row(family: str, model: str, data: pd.DataFrame) -> dict[str, Any]:
    """One line of the table."""
    fit, rng = am.fit(MODELS[model], data, family=family).estimator, np.random.default_rng(0)
    ours = harness.seconds(lambda: fit.simulate(rng, OUR_REFITS)) / OUR_REFITS
    theirs = math.nan
    if harness.has_lme4():
        normals = rng.standard_normal((PEER_REFITS, len(fit.subjects), 3))
        drawn = fit.model.draw(rng, normals).y[:, np.argsort(fit.model.layout.order)]
        studies = data.assign(**{f"y{number}": y for number, y in enumerate(drawn)})
        nodes = 1 if "interaction" in model else 25
        theirs = min(harness.run_r("speed_glmm.R", studies, MODELS[model], family, nodes))
    return {"Family": family, "Subjects": len(fit.subjects), "Model": model} | {
        "Ours": harness.duration(ours),
        "R": harness.duration(theirs),
        "Times faster": harness.ratio(theirs / ours),
    }


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", am.ModelWarning)
    rows = []
    for family, scenario in SCENARIOS.items():
        data = scenario.draw(0)
        data["age"] = np.random.default_rng(1).normal(size=len(data))[data["subject"]]
        rows += [row(family, model, data) for model in MODELS]
    harness.show("Two observers, three replicates each", rows)


if __name__ == "__main__":
    main()
