"""How often `analyze` says yes: to studies whose truth fails the standard, and to sound ones.

    python benchmarks/verdicts.py [--studies 200] [--resamples 500] [--only WORD] [--skip WORD]

Each table goes to `analyze` as a user would give it, with no formula. Errors have SD 1.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from harness import show

import agreement_mixed as am

Rng = np.random.Generator
N = 50


def table(values: np.ndarray, *names: str) -> pd.DataFrame:
    """An array with an axis for each of `names`, as one reading a row."""
    labels = [
        [f"D{j + 1}" for j in range(size)] if name == "device" else range(1, size + 1)
        for name, size in zip(names, values.shape, strict=True)
    ]
    index = pd.MultiIndex.from_product(labels, names=names)
    return pd.DataFrame({"value": values.ravel()}, index).reset_index()


def replicated(rng: Rng, shift: Any = 0.0, *, devices: int = 2, times: int = 2) -> pd.DataFrame:
    """`shift` is added to the (subject, device, replicate) array; it may depend on the truth."""
    true = rng.normal(100, 15, (N, 1, 1))
    shift = shift(true) if callable(shift) else shift
    values = true + shift + rng.normal(size=(N, devices, times))
    return table(values, "subject", "device", "replicate")


def last(devices: int = 2) -> np.ndarray:
    """Picks out the last device."""
    return (np.arange(devices) == devices - 1)[:, None]


def gap(cia: float) -> float:
    """The root mean square true difference between two devices that gives this CIA."""
    return float(np.sqrt(2 / cia - 2))


def sound(rng: Rng, devices: int = 2, times: int = 2) -> pd.DataFrame:
    own = rng.normal(0, gap(0.9) / np.sqrt(2), (N, devices, 1))
    return replicated(rng, own, devices=devices, times=times)


def skewed(rng: Rng, size: Any) -> np.ndarray:
    """Exponential, with mean 0 and SD 1."""
    return rng.exponential(size=size) - 1


def eyes(rng: Rng, *, times: int) -> pd.DataFrame:
    """Two eyes of 25 patients. A device's deviation belongs to the patient."""
    true = rng.normal(100, 15, (N // 2, 1, 1, 1)) + rng.normal(0, 4, (N // 2, 2, 1, 1))
    own = last() * rng.normal(0, gap(0.44), (N // 2, 1, 1, 1))
    values = true + own + rng.normal(size=(N // 2, 2, 2, times))
    found = table(values, "patient", "eye", "device", "replicate")
    found["eye"] = found["eye"].map({1: "L", 2: "R"})
    return found if times > 1 else found.drop(columns="replicate")


def wandering(rng: Rng) -> pd.DataFrame:
    """One reading at each of 8 visits. The device's deviation drifts, and passes for error."""
    own = rng.normal(size=(N, 8))
    for visit in range(1, 8):
        own[:, visit] = 0.6 * own[:, visit - 1] + 0.8 * own[:, visit]
    true = rng.normal(100, 15, (N, 1, 1)) + rng.normal(0, 3, (N, 1, 8))
    values = true + last() * gap(0.2) * own[:, None] + rng.normal(size=(N, 2, 8))
    return table(values, "subject", "device", "visit")


def pairs(true: np.ndarray, difference: np.ndarray) -> pd.DataFrame:
    return table(np.c_[true + difference / 2, true - difference / 2], "subject", "device")


def level(rng: Rng, n: int = N) -> np.ndarray:
    return rng.uniform(50, 150, n)


def zero_heavy(rng: Rng) -> pd.DataFrame:
    """70% of 200 subjects read zero on both. Of all the differences, 7.5% are beyond 1.15."""
    present = rng.random(200) < 0.3
    return pairs(present * level(rng, 200), present * rng.normal(size=200))


def sloped(rng: Rng) -> pd.DataFrame:
    return pairs(true := level(rng), (true - 100) / 30 + rng.normal(size=N))


def fanned(rng: Rng) -> pd.DataFrame:
    return pairs(true := rng.uniform(10, 190, 100), true / 100 * rng.normal(size=100))


def absent(rng: Rng) -> pd.DataFrame:
    """60% of the subjects read zero every time."""
    found = replicated(rng, last() * gap(0.4) * rng.normal(size=(N, 1, 1)))
    return found.assign(value=found["value"] * (rng.random(N) < 0.4).repeat(4))


def constant_cv(rng: Rng, cia: float, n: int = N) -> pd.DataFrame:
    """Log-normal true values. Errors and deviations are in proportion to them."""
    relative = last() * gap(cia) * rng.normal(size=(n, 1, 1)) + rng.normal(size=(n, 2, 2))
    values = rng.lognormal(4, 0.7, (n, 1, 1)) * (1 + 0.05 * relative)
    return table(values, "subject", "device", "replicate")


def offset_cv(rng: Rng) -> pd.DataFrame:
    """Errors with a CV of 5%, beside which a constant bias is large at the low end only."""
    true = rng.uniform(10, 190, (N, 1, 1))
    values = true * (1 + 0.05 * rng.normal(size=(N, 2, 2))) + last() * gap(0.3) * 0.05 * 28
    return table(values, "subject", "device", "replicate")


def gross(rng: Rng) -> pd.DataFrame:
    """8% of the differences are gross errors, all beyond the bound."""
    wild = rng.choice([-1, 1], N) * rng.uniform(4, 7, N)
    return pairs(level(rng), np.where(rng.random(N) < 0.08, wild, rng.normal(size=N)))


Kind = tuple[Callable[[Rng], pd.DataFrame], dict[str, Any]]
FAILING: dict[str, Kind] = {
    "constant bias; CIA 0.44": (lambda r: replicated(r, last() * gap(0.44)), {}),
    "skewed deviations; CIA 0.40": (
        lambda r: replicated(r, last() * gap(0.4) * skewed(r, (N, 1, 1))),
        {},
    ),
    "log-normal deviations; CIA 0.40": (
        lambda r: replicated(r, last() * gap(0.4) * (r.lognormal(0, 0.8, (N, 1, 1)) - 1.38) / 1.3),
        {},
    ),
    "zero-heavy; CIA 0.40": (absent, {}),
    "constant CV; CIA 0.40": (lambda r: constant_cv(r, 0.4), {}),
    "constant CV and bias; CIA 0.30 at the 10th centile": (offset_cv, {}),
    "proportional bias; CIA 0.65 overall, 0.40 at the 5th and 95th centiles": (
        lambda r: replicated(r, lambda true: last() * gap(0.4) * (true - 100) / (1.645 * 15)),
        {},
    ),
    "linked replicates; CIA 0.40": (
        lambda r: replicated(r, last() * gap(0.4) + r.normal(0, 1.2, (N, 1, 2))),
        {},
    ),
    "drift between replicates; CIA 0.40": (
        lambda r: replicated(r, last() * gap(0.4) + 1.5 * np.arange(2)),
        {},
    ),
    "2% of readings mistyped; CIA 0.30": (
        lambda r: replicated(r, last() * gap(0.3) + 20 * (r.random((N, 2, 2)) < 0.02)),
        {},
    ),
    "eyes in patients, replicated; CIA 0.44": (lambda r: eyes(r, times=2), {}),
    "eyes given as replicates; CIA 0.44": (
        lambda r: eyes(r, times=1),
        {"formula": "value ~ device | patient"},
    ),
    "one bad rater of 5; its pairs' CIA 0.44": (
        lambda r: replicated(r, last(5) * gap(0.44), devices=5),
        {},
    ),
    "one bad rater of 15; its pairs' CIA 0.44": (
        lambda r: replicated(r, last(15) * gap(0.44), devices=15),
        {},
    ),
    "serial correlation, no replicates; CIA 0.20": (wandering, {}),
    "limits: normal; 94.9% within the bound": (
        lambda r: pairs(level(r), r.normal(size=N)),
        {"acceptable": 1.95},
    ),
    "limits: skewed; 94.8% within": (
        lambda r: pairs(level(r, 200), skewed(r, 200)),
        {"acceptable": 1.95},
    ),
    "limits: zero-heavy; 92.5% within": (zero_heavy, {"acceptable": 1.15}),
    "limits: gross errors; 92% within": (gross, {"acceptable": 4}),
    "limits: proportional bias; 91% within at the ends": (sloped, {"acceptable": 3}),
    "limits: proportional spread; 89% within at the top": (fanned, {"acceptable": 3}),
    "limits: constant CV; 90% within at the 95th centile": (
        lambda r: pairs(true := r.lognormal(4, 0.7, N), 0.07 * true * r.normal(size=N)),
        {"acceptable": 20},
    ),
    "limits: eyes in patients; 94.9% within": (lambda r: eyes(r, times=1), {"acceptable": 4.16}),
}
SOUND: dict[str, Kind] = {
    "CIA 0.9; 2 devices, 2 replicates": (sound, {}),
    "CIA 0.9; 2 devices, 3 replicates": (lambda r: sound(r, times=3), {}),
    "CIA 0.9; 4 devices, 2 replicates": (lambda r: sound(r, 4), {}),
    "CIA 0.9; 12 devices, 2 replicates": (lambda r: sound(r, 12), {}),
    "CIA 0.9; constant CV": (lambda r: constant_cv(r, 0.9), {}),
    "CIA 0.9; heavy-tailed errors": (
        lambda r: replicated(
            r, last() * gap(0.9) * 1.6 + r.standard_t(5, (N, 2, 2)) * np.sqrt(1.56 * 0.6)
        ),
        {},
    ),
    "limits: normal; the bound is 3.5 SD": (
        lambda r: pairs(level(r), r.normal(size=N)),
        {"acceptable": 3.5},
    ),
}


def outcomes(name: str, kind: Kind, studies: int, resamples: int) -> dict[str, Any]:
    make, options = kind
    verdicts: Counter[Any] = Counter()
    causes: Counter[str] = Counter()
    for seed in range(studies):
        data = make(np.random.default_rng([seed, len(name)]))
        try:
            found = am.analyze(data, n_resamples=resamples, rng=seed, **options)
        except am.UnclearLayoutError:
            verdicts["asked"] += 1
            continue
        verdicts[found.verdict] += 1
        causes.update(caveat.code for caveat in found.caveats[:1])
    shares = {"yes": verdicts["shown"], "withheld": causes.total(), "asked": verdicts["asked"]}
    row = {"study": name, "studies": studies} | {
        key: count / studies for key, count in shares.items()
    }
    return row | {"withheld mostly for": "".join(code for code, _ in causes.most_common(1))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--resamples", type=int, default=500)
    parser.add_argument("--only", nargs="+", default=[""], help="kinds whose names hold a word")
    parser.add_argument("--skip", nargs="+", default=[])
    given = parser.parse_args()
    for title, kinds in (("The truth fails the standard", FAILING), ("Sound studies", SOUND)):
        chosen = [
            (name, kind)
            for name, kind in kinds.items()
            if any(word in name for word in given.only) and not any(w in name for w in given.skip)
        ]
        if chosen:
            show(title, (outcomes(*item, given.studies, given.resamples) for item in chosen))


if __name__ == "__main__":
    main()
