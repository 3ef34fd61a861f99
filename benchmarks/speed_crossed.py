"""The speed of the model for random observers beside lme4's, in CPU time.

Run ``python -m benchmarks.speed_crossed [CSV ...]``, for long files as `speed_lmm` takes
them. lme4 is timed only if R has it.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import agreement_mixed as am
from benchmarks.coverage_crossed import Crossed
from benchmarks.harness import duration, lmer, seconds, show
from benchmarks.speed_lmm import SHORT, Row, Studies, against, load, resample

ADDITIVE = "value ~ (1 | subject) + (1 | observer)"


def study(subjects: int, raters: int, repeats: int, panel: int) -> pd.DataFrame:
    """Each subject is read by a `panel` of the raters."""
    drawn = Crossed(subjects, raters, 1.0, repeats, panel).draw(np.random.default_rng(0))
    return drawn.rename(columns={"y": "value"})


def refits(studies: Studies) -> Iterator[Row]:
    """Each resample. The default interval draws pivots, and refits nothing."""
    for name, data in studies.items():
        fit = am.fit(SHORT, data, random_observers=True)
        replicated = data.duplicated(["subject", "observer"]).any()
        peer = lmer(data, ADDITIVE + " + (1 | subject:observer)" * bool(replicated), 30)
        yield {
            "Study": name,
            "bootMer": duration(peer),
            "Default interval": against(resample(fit), peer),
            "Subject, studentized": against(resample(fit, ci="subject"), peer),
        }


def fits() -> Iterator[Row]:
    """One fit."""
    for subjects, raters, panel in ((10_000, 1_000, 3), (5_000, 6, 4)):
        data = study(subjects, raters, 1, panel)
        ours = seconds(partial(am.fit, SHORT, data, random_observers=True))
        name, peer = f"{subjects:,} subjects, each by {panel} of {raters:,}", lmer(data, ADDITIVE)
        yield {"Study": name, "lmer": duration(peer), "Ours": against(ours, peer)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {"60 subjects, each twice by 3 of 10": study(60, 10, 2, 3)}
    show(str(refits.__doc__), refits(studies | (load(sys.argv[1:]) if sys.argv[1:] else {})))
    show(str(fits.__doc__), fits())
