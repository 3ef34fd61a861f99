"""How often the check for false replicates fires, on true replicates and on two eyes.

Run as ``python benchmarks/false_replicates.py [STUDIES]``.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.study import build_study

TRUE_REPLICATES = {
    "normal errors": {},
    "8 patients": {"patients": 8},
    "one reading an eye": {"replicates": 1},
    "both eyes in 2 patients": {"both": 2},
    "the same, error in proportion to a log-normal value": {"both": 2, "errors": "proportional"},
    "the same, one reading an eye": {"both": 4, "replicates": 1, "errors": "proportional"},
    "Cauchy errors": {"errors": "cauchy"},
    "skewed errors, 30% missing": {"errors": "skewed", "missing": 0.3},
    "5 devices, error SDs 1 to 5": {"devices": 5, "errors": "unequal"},
    "yes or no": {"cuts": [0]},
    "yes or no, one reading an eye": {"cuts": [0], "replicates": 1},
    "four grades": {"cuts": [-3, 0, 3]},
    "10 more unused columns, 3 made from the readings": {"clutter": True},
}
TWO_EYES = {
    "eye SD 1": {"eye_sd": 1},
    "eye SD 1, one reading an eye": {"eye_sd": 1, "replicates": 1},
    "eye SD 2, one reading an eye": {"eye_sd": 2, "replicates": 1},
    "eye SD 2, 30% missing": {"eye_sd": 2, "missing": 0.3},
    "eye SD 3, yes or no": {"eye_sd": 3, "cuts": [0]},
    "eye SD 8, both eyes in 1 patient": {"eye_sd": 8, "both": 1},
    "eye SD 8, both eyes in 2 patients": {"eye_sd": 8, "both": 2},
    "eye SD 8, both eyes in 4, one reading an eye": {"eye_sd": 8, "both": 4, "replicates": 1},
}


def draw(
    rng: np.random.Generator,
    patients: int = 40,
    devices: int = 2,
    replicates: int = 2,
    both: int = 40,
    eye_sd: float = 0,
    errors: str = "normal",
    missing: float = 0,
    cuts: list[float] | None = None,
    clutter: bool = False,
) -> pd.DataFrame:
    """Patients with SD 3, an interaction with SD 0.7, and errors with SD 1."""
    i, e, j, _ = np.indices((patients, 2, devices, replicates)).reshape(4, -1)
    true = rng.normal(size=patients)
    noise = rng.normal(size=len(i))
    error = {
        "normal": noise,
        "proportional": noise * np.exp(true[i]),
        "cauchy": rng.standard_cauchy(len(i)),
        "skewed": np.exp(noise),
        "unequal": noise * (j + 1),
    }[errors]
    y = 3 * true[i] + eye_sd * rng.normal(size=(patients, 2))[i, e] + 0.5 * j + error
    y += 0.7 * rng.normal(size=(patients, devices))[i, j]
    table = {"patient": i, "eye": e, "device": j, "y": y if cuts is None else np.digitize(y, cuts)}
    if clutter:
        table |= {"high": y > 1, "rounded": y.round(), "row": np.arange(len(y))}
        table["pulse"] = (70 + 5 * noise + 5 * rng.normal(size=len(y))).round()
        table |= {f"label {k}": rng.integers(k, size=len(y)) for k in range(2, 7)}
        table["gross"] = np.abs(noise) > 2.5
    return pd.DataFrame(table)[((e == 0) | (i < both)) & (rng.random(len(y)) >= missing)]


def fires(table: pd.DataFrame) -> bool:
    notes = build_study("y ~ device | patient", table).notes
    return any(note.code == "false_replicates" for note in notes)


def seconds(table: pd.DataFrame) -> float:
    start = time.process_time()
    fires(table)
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", am.AgreementWarning)
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    rng = np.random.default_rng(14)
    for title, cases in (("True replicates", TRUE_REPLICATES), ("Two eyes", TWO_EYES)):
        print(f"\n| {title} | Fires, of {studies} studies |\n|---|---|")
        for name, settings in cases.items():
            rate = np.mean([fires(draw(rng, **settings)) for _ in range(studies)])
            print(f"| {name} | {rate:.1%} |", flush=True)
    big = draw(rng, patients=125_000, both=125_000, clutter=True)
    bare = big[["patient", "device", "y"]]
    ratio = seconds(big) / seconds(bare)
    print(f"\nChecking a million rows with 11 unused columns takes {ratio:.1f} times as long.")
