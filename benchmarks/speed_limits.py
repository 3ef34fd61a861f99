"""Time and memory of limits of agreement, the ICC and their kin, up to a million pairs.

Run ``python -m benchmarks.speed_limits``. The peer is the same job's core done by hand in pandas
or NumPy: a few moments, with no checks and no intervals.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from benchmarks import harness

FORMULA = "y ~ method | subject"
SIZES = (100_000, 1_000_000)
Job = Callable[[], Any]


def study(pairs: int, replicates: int, shuffled: bool) -> pd.DataFrame:
    """A long table, by subject or in random row order."""
    rng = np.random.default_rng(0)
    subject, method, time = np.indices((pairs // replicates, 2, replicates)).reshape(3, -1)
    y = rng.normal(100, 10, pairs)[subject] + method + rng.normal(0, 2, len(subject))
    table = {"subject": subject, "method": np.array(["A", "B"])[method], "time": time, "y": y}
    data = pd.DataFrame(table)
    return data.sample(frac=1, random_state=0, ignore_index=True) if shuffled else data


def by_pivot(data: pd.DataFrame) -> Any:
    """The mean and SD of paired differences."""
    wide = data.pivot(index=["subject", "time"], columns="method", values="y")
    return (wide["A"] - wide["B"]).agg(["mean", "std"])


def by_group(data: pd.DataFrame) -> Any:
    """Each subject's mean and variance by each observer."""
    return data.groupby(["subject", "method"])["y"].agg(["mean", "var"]).unstack().mean()


def by_moments(data: pd.DataFrame) -> Any:
    """The means and covariances of single readings."""
    wide = data.pivot(index="subject", columns="method", values="y")
    return wide.mean(), wide.cov()


def jobs(pairs: int, shuffled: bool) -> dict[str, tuple[Job, Job]]:
    """Each analysis, and its peer."""
    single, repeated = study(pairs, 1, shuffled), study(pairs, 4, shuffled)
    x, y = single.pivot(index="subject", columns="method", values="y").to_numpy().T.copy()
    limits = partial(am.limits_of_agreement, FORMULA)
    pivot, group = partial(by_pivot, single), partial(by_group, repeated)
    moments, gaps = partial(by_moments, single), single[single.index % 11 > 0]
    return {
        "limits, two arrays": (
            partial(am.limits_of_agreement, x=x, y=y),
            lambda: (x - y).std(ddof=1),
        ),
        "limits, single readings": (partial(limits, single), pivot),
        "limits, printed": (lambda: repr(limits(single)), pivot),
        "limits, robust (50 resamples)": (
            partial(limits, single, ci="robust", n_resamples=50),
            pivot,
        ),
        "limits, regression": (
            partial(limits, single, method="regression", sd_model="linear"),
            pivot,
        ),
        "limits, nonparametric": (partial(limits, single, method="nonparametric"), pivot),
        "limits, replicates": (partial(limits, repeated), group),
        "limits, paired_by": (
            partial(limits, repeated, paired_by="time"),
            partial(by_pivot, repeated),
        ),
        "Lin's CCC, two arrays": (partial(am.lin_ccc, x, y), partial(np.cov, x, y)),
        "Lin's CCC": (partial(am.lin_ccc, FORMULA, single), moments),
        "ICC": (partial(am.icc, FORMULA, single), moments),
        "ICC with gaps (REML)": (partial(am.icc, FORMULA, gaps), partial(by_moments, gaps)),
        "LOAM": (partial(am.loam, FORMULA, single), moments),
        "precision": (partial(am.precision, "y ~ 1 | subject/method", repeated), group),
        "repeatability": (partial(am.repeatability, FORMULA, repeated), group),
        "agreement interval": (partial(am.agreement_interval, FORMULA, single), pivot),
        "Deming line": (
            partial(am.comparison_line, x=x, y=y, method="deming"),
            partial(np.polyfit, x, y, 1),
        ),
    }


def all_slopes(x: np.ndarray, y: np.ndarray) -> Any:
    """The median of all pairs' slopes, held in memory."""
    i, j = np.triu_indices(len(x), 1)
    return np.median((y[i] - y[j]) / (x[i] - x[j]))


def passing_bablok() -> None:
    """Print its own table."""
    rows = []
    for pairs in (100, 5_000, 10_000, 100_000):
        x, y = study(pairs, 1, False)["y"].to_numpy().reshape(-1, 2).T
        job, peer = partial(am.comparison_line, x=x, y=y), partial(all_slopes, x, y)
        seconds = harness.seconds(job, 2)
        theirs = harness.seconds(peer, 2) if pairs <= 5_000 else np.nan
        rows.append(
            {
                "Pairs": pairs,
                "Time": harness.duration(seconds),
                "Peak MB": round(harness.megabytes(job)),
            }
            | {"Times the peer's": harness.ratio(seconds / theirs)}
        )
    harness.show("Passing-Bablok.", rows)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the tasks whose names hold this text")
    parser.add_argument("--shuffled", action="store_true", help="rows in random order")
    flags, rows = parser.parse_args(), []
    small, large = (jobs(size, flags.shuffled) for size in SIZES)
    for name, (job, peer) in large.items():
        if flags.only in name:
            before, seconds = harness.seconds(small[name][0]), harness.seconds(job, 2)
            less, peak = harness.megabytes(small[name][0]), harness.megabytes(job)
            theirs = harness.seconds(peer, 2)
            rows.append(
                {"Task": name, "Time": harness.duration(seconds), "Peak MB": round(peak)}
                | {"Times the peer's": harness.ratio(seconds / theirs)}
                | {"Time grows": harness.ratio(seconds / before)}
                | {"The peer's grows": harness.ratio(theirs / harness.seconds(small[name][1]))}
                | {"Memory grows": harness.ratio(peak / less)}
            )
    if rows:
        harness.show("A million pairs, and the growth from 100,000.", rows)
    if flags.only in "Passing-Bablok" and not flags.shuffled:
        passing_bablok()


if __name__ == "__main__":
    main()
