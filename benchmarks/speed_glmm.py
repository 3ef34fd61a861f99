"""CPU time per parametric-bootstrap refit for yes or no, grades and counts, beside R's.

Run ``python -m benchmarks.speed_glmm``. The peers are ``glmer``, ``clmm`` and, for the negative
binomial, ``glmmTMB``, none computing standard errors. The first two have 25 nodes for a random
intercept; otherwise all use Laplace's method, having nothing better. ``glmer`` is timed afresh and
through ``refit``, and the ratio is to the faster. Without R, only our times are shown.

With ``FAMILY=FILE`` arguments it times the shorthand's default interval on those studies instead,
from the table to the result, against 2,000 of R's refits by Laplace's method. A file has the
columns ``subject``, ``observer``, ``value`` and perhaps ``condition``.
"""

import argparse
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.simulate import LatentThreshold, TwoWayCounts, TwoWayOrdinal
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
OUR_REFITS, PEER_REFITS = 1000, 3


def peer(fit: Any, family: str, data: pd.DataFrame, nodes: int) -> float:
    """R's seconds for a refit of a study drawn from the estimator `fit`."""
    if not harness.has_lme4():
        return math.nan
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((PEER_REFITS, len(fit.subjects), 1 + len(fit.observers)))
    drawn = fit.model.draw(rng, normals).y[:, np.argsort(fit.model.layout.order)]
    studies = data.assign(**{f"y{number}": y for number, y in enumerate(drawn)})
    return min(harness.run_r("speed_glmm.R", studies, fit.formula, family, nodes))


def times(ours: float, theirs: float) -> dict[str, str]:
    """The last columns of a table."""
    both = {"Ours": harness.duration(ours), "R": harness.duration(theirs)}
    return both | {"Times faster": harness.ratio(theirs / ours)}


def refit(family: str, model: str) -> dict[str, Any]:
    """A line of the table of refits."""
    data = SCENARIOS[family].draw(0)
    data["age"] = np.random.default_rng(1).normal(size=len(data))[data["subject"]]
    fit, rng = am.fit(MODELS[model], data, family=family).estimator, np.random.default_rng(0)
    ours = harness.seconds(lambda: fit.simulate(rng, OUR_REFITS), 1) / OUR_REFITS
    theirs = peer(fit, family, data, 1 if "interaction" in model else 25)
    return {"Family": family, "Subjects": len(fit.subjects), "Model": model} | times(ours, theirs)


def default_interval(family: str, path: str) -> dict[str, Any]:
    """A line of the table of studies: CIEA, or without replicates CCC."""
    data = pd.read_csv(path).dropna(subset="value").rename(columns={"value": "y"})
    condition = "condition" if "condition" in data else None
    fit = partial(am.fit, "y ~ observer | subject", data, family=family, condition=condition)
    estimator = fit().estimator
    name = "ciea" if estimator.has_within.any() else "ccc"
    ours = harness.seconds(lambda: getattr(fit(), name)(), 1)
    line = {"Study": Path(path).stem, "Family": family, "Coefficient": name.upper()}
    return line | times(ours, 2000 * peer(estimator, family, data, 1))


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="FAMILY=FILE")
    warnings.simplefilter("ignore", am.AgreementWarning)
    if studies := parser.parse_args().studies:
        rows = [default_interval(*study.split("=", 1)) for study in studies]
        harness.show("The default interval, against 2,000 refits", rows)
    else:
        rows = [refit(family, model) for family in SCENARIOS for model in MODELS]
        harness.show("Two observers, three replicates each", rows)


if __name__ == "__main__":
    main()
