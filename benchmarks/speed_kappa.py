"""Time and memory of the kappa family, as the study grows and beside statsmodels.

Run ``python -m benchmarks.speed_kappa``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.inter_rater import cohens_kappa, fleiss_kappa

import agreement_mixed as am
from benchmarks import harness

FORMULA = "y ~ observer | subject"


def ratings(size: int, panel: int, n_observers: int) -> pd.DataFrame:
    """`size` ratings in five grades, `panel` of each subject."""
    rng = np.random.default_rng(0)
    subject, seat = np.divmod(np.arange(size), panel)
    first = rng.integers(n_observers, size=size // panel)
    observer = (first[subject] + seat * (n_observers // panel)) % n_observers
    score = rng.normal(0, 2, size // panel)[subject] + rng.normal(size=size)
    table = pd.DataFrame({"subject": subject, "observer": observer, "score": np.exp(score / 4)})
    return table.assign(y=1 + np.digitize(score, [-2, -1, 1, 2]))


def cohen(table: pd.DataFrame) -> Any:
    """By pandas and statsmodels, from the same long table."""
    wide = table.pivot(index="subject", columns="observer", values="y")
    return cohens_kappa(pd.crosstab(wide[0], wide[1]).to_numpy())


def fleiss(table: pd.DataFrame) -> Any:
    """The same. It gives no standard error, and needs the same number of ratings a subject."""
    return fleiss_kappa(table.groupby(["subject", "y"]).size().unstack(fill_value=0).to_numpy())


def main() -> None:
    """Print the table."""
    pairs, crowd = (
        [ratings(size, panel, n) for size in (10**5, 10**6)] for panel, n in ((2, 2), (5, 10_000))
    )
    kappa, alpha = partial(am.kappa, FORMULA), partial(am.krippendorff_alpha, FORMULA)
    scores = partial(am.krippendorff_alpha, "score ~ observer | subject")
    tasks: dict[str, tuple[Callable[..., Any], list[pd.DataFrame], Any]] = {
        "Cohen's kappa, 2 observers": (kappa, pairs, cohen),
        "Fleiss's kappa, 10,000 annotators": (kappa, crowd, fleiss),
        "Alpha, nominal": (alpha, crowd, None),
        "Alpha, ordinal": (partial(alpha, level="ordinal"), crowd, None),
        "Alpha, interval, all values distinct": (partial(scores, level="interval"), crowd, None),
        "Alpha, ratio": (partial(alpha, level="ratio"), crowd, None),
    }
    rows = []
    for name, (task, tables, peer) in tasks.items():
        few, many = (harness.seconds(partial(task, table), 2) for table in tables)
        theirs = harness.seconds(partial(peer, tables[1]), 2) if peer else np.nan
        rows.append(
            {"Task": name, "10⁶ ratings": harness.duration(many)}
            | {"MB": round(harness.megabytes(partial(task, tables[1])))}
            | {"Over 10⁵ ratings": harness.ratio(many / few)}
            | {"Ours ÷ statsmodels": harness.ratio(many / theirs)}
        )
    harness.show("CPU time and peak memory, with the interval.", rows)


if __name__ == "__main__":
    main()
