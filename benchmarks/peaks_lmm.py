"""How often the search for the linear model's peak misses the one that random starts find.

Run ``python -m benchmarks.peaks_lmm [studies] [starts]``. The studies are small and most break the
model, since that is where peaks multiply. The same rule chooses among the peaks of both searches.
"""

import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.estimators.lmm.optimize import maximize
from agreement_mixed.estimators.lmm.peaks import choose, find_replicates
from benchmarks.harness import show

KINDS = {
    "Single readings": (1, 1, "y ~ observer + (1 | subject)"),
    "Replicates": (3, 1, "y ~ observer + (1 | subject/observer)"),
    "Replicates, a covariate": (3, 1, "y ~ observer + x + (1 | subject/observer)"),
    "Linked replicates": (1, 3, "y ~ observer + (1 | subject/observer) + (1 | subject:visit)"),
    "Visits": (1, 3, "y ~ observer + visit + (1 | subject/observer) + (1 | subject:visit)"),
}


def draw(rng: np.random.Generator, replicates: int, visits: int) -> pd.DataFrame:
    """3 to 25 subjects and 2 to 5 observers, with unequal slopes, interactions and errors."""
    n, size = int(np.exp(rng.uniform(np.log(3), np.log(26)))), rng.integers(2, 6)
    shape = (n, size, visits, rng.integers(min(replicates, 2), replicates + 1))
    i, j, h, _ = np.indices(shape).reshape(4, -1)
    slope, own, error = np.exp(rng.normal(size=(3, size)) * [[0.2], [1], [0.6]])
    y = rng.uniform(0, 4) * rng.normal(size=n)[i] * slope[j] + error[j] * rng.normal(size=len(i))
    y += own[j] * rng.standard_t(4, (n, size))[i, j] * (replicates * visits > 1)
    y += rng.normal(size=(n, visits))[i, h] * (visits > 1)
    table = {"subject": i, "observer": j, "visit": h, "x": rng.normal(size=len(i)), "y": y}
    return pd.DataFrame(table)[rng.random(len(i)) >= rng.choice([0, 0.15])]


def trial(rng: np.random.Generator, kind: str, starts: int) -> dict[str, bool]:
    """Fit one study, then climb from its estimate and from random points."""
    replicates, visits, formula = KINDS[kind]
    options = {
        "method": rng.choice(["reml", "ml"]).item(),
        "condition": "visit" if kind == "Visits" else None,
    }
    fit: Any = am.fit(formula, draw(rng, replicates, visits), **options).estimator
    scale = fit.cells.cell_variance * np.exp(rng.uniform(-6, 3, (starts, len(fit.theta))))
    peaks = maximize(
        np.vstack([fit.theta, scale]),
        fit.sample.observed,
        fit.structure,
        reml=fit.reml,
        tolerance=1e-8,
    )
    best, higher = choose(peaks, find_replicates(fit.cells, fit.structure), fit.structure)
    codes = {note.code for note in fit.notes}
    missed = abs(best.loglike[0] - peaks.loglike[0]) > 0.01
    return {
        "Studies": True,
        "Several peaks": np.ptp(
            peaks.loglike[peaks.converged | (peaks.loglike == peaks.loglike[0])]
        )
        > 0.01,
        "Missed": missed,
        "Missed by over 1": abs(best.loglike[0] - peaks.loglike[0]) > 1,
        "Higher peak set aside": higher is not None,
        "Of those, not noted": higher is not None and "second_peak" not in codes,
        "Not converged": not fit.converged,
    }


def main(studies: int = 3000, starts: int = 40) -> None:
    """Print the counts for each kind of study."""
    warnings.simplefilter("ignore")
    rows = []
    for seed, kind in enumerate(KINDS):
        rng, counts = np.random.default_rng(seed), Counter[str]()
        while counts["Studies"] < studies // len(KINDS):
            try:
                counts.update({name: int(met) for name, met in trial(rng, kind, starts).items()})
            except am.AgreementError:
                continue
        rows.append({"Kind": kind, **counts})
    show(f"The search beside {starts} random starts", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
