"""The speed of the model for random observers beside lme4's, in CPU time.

Run ``python -m benchmarks.speed_crossed``. lme4 is timed only if R has it.
"""

from functools import partial

import numpy as np
import pandas as pd

import agreement_mixed as am
from benchmarks import harness
from benchmarks.coverage_crossed import FORMULA, Crossed

ADDITIVE = "y ~ (1 | subject) + (1 | observer)"
RESAMPLES = 2000


def interval(data: pd.DataFrame, **options: str) -> None:
    """From the table to CIA's interval."""
    am.fit(FORMULA, data, random_observers=True).cia(
        n_resamples=RESAMPLES, progress=False, **options
    )


def main() -> None:
    """Print the table."""
    rng, times = np.random.default_rng(0), {}
    for n, raters, panel in ((10_000, 1_000, 3), (5_000, 6, 4)):
        data = Crossed(n, raters, 1.0, 1, panel).draw(rng)
        ours = harness.seconds(partial(am.fit, FORMULA, data, random_observers=True), 2)
        times[f"One fit, {n:,} subjects by {panel} of {raters:,}"] = (
            ours,
            harness.lmer(data, ADDITIVE),
        )
    for n, raters, repeats, panel in ((10, 17, 3, None), (60, 10, 2, 3)):
        data = Crossed(n, raters, 1.0, repeats, panel).draw(rng)
        peer = harness.lmer(data, f"{ADDITIVE} + (1 | subject:observer)", 20)
        design = f"{n} subjects by {panel or 'all'} of {raters}, {repeats} replicates"
        for name, options in (("Default interval", {}), ("Subject bootstrap", {"ci": "subject"})):
            ours = harness.seconds(partial(interval, data, **options), 2) / RESAMPLES
            times[f"{name}, a resample: {design}"] = ours, peer
    rows = [
        {"Task": task, "Ours": harness.duration(ours), "lme4": harness.duration(peer)}
        | {"Times faster": harness.ratio(peer / ours)}
        for task, (ours, peer) in times.items()
    ]
    harness.show("Random observers. A resample's peer is a bootMer refit.", rows)


if __name__ == "__main__":
    main()
