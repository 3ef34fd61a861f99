"""The speed of ``slopes=True`` beside alternating regressions in nlme, in CPU time.

Run ``python -m benchmarks.speed_magnitude [CSV ...]``. A file has the columns subject, observer,
replicate and value, with linked replicates. The peer is timed only if there is R.
"""

import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import agreement_mixed as am
from benchmarks import harness

LINKED = "y ~ observer + (1 | subject/observer) + (1 | subject:replicate)"


def interval(data: pd.DataFrame, formula: str, **options: Any) -> None:
    """From the table to CIA's default interval, at three true values."""
    fit = am.fit(formula, data, **options)
    fit.cia(at={"true_value": fit.true_values()}, progress=False)


def main() -> None:
    """Print the tables."""
    bp = am.datasets.load("blood_pressure").rename(columns={"sbp": "y"})
    studies = {"blood pressure": bp}
    studies |= {Path(p).stem: pd.read_csv(p).rename(columns={"value": "y"}) for p in sys.argv[1:]}
    rows = []
    for name, data in studies.items():
        ours = harness.seconds(partial(am.fit, LINKED, data, slopes=True), 5)
        peer, turns = (
            harness.run_r("speed_magnitude.R", data)[:2] if harness.has_lme4() else (math.nan, 0)
        )
        times = {
            "Ours": harness.duration(ours),
            "nlme": harness.duration(peer),
            "Turns": int(turns),
        }
        rows.append({"Study": name, **times, "Times faster": harness.ratio(peer / ours)})
    harness.show("One fit, from the table.", rows)
    rows = []
    for name, formula in (("not linked", "y ~ observer | subject"), ("linked", LINKED)):
        for variance in ("constant", "power"):
            time = harness.seconds(
                partial(interval, bp, formula, slopes=True, variance=variance), 1
            )
            rows.append({"Replicates": name, "Variance": variance, "Time": harness.duration(time)})
    harness.show("A default interval on blood pressure: 2,000 refits.", rows)


if __name__ == "__main__":
    main()
