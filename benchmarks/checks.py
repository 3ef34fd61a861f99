"""How often each check, and the warning on TDI and CP, fires with and without its fault."""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

import agreement_mixed as am
from benchmarks.harness import show

Draw = Callable[[np.random.Generator], pd.DataFrame]
CODES = {
    "bias": ["proportional_bias"],
    "spread": ["proportional_spread"],
    "tails": ["heavy_tails", "outlying_replicates"],
    "drift": ["drift"],
    "linked": ["linked_replicates"],
    "serial": ["serial_correlation"],
    "share": ["share_contradicted"],
}


def design(
    errors: tuple[float, ...] = (1, 1),
    replicates: int = 3,
    visits: int = 1,
    slope: float = 1,
    growth: float = 0,
    phi: float = 0,
    link: float = 0,
    zeros: float = 0,
) -> Draw:
    """Studies of 50 subjects, with SD 3 and an interaction SD of 1."""

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        shape = (50, visits, len(errors), replicates)
        i, h, j, k = np.indices(shape)
        truth = rng.normal(0, 3, 50)[i] + rng.normal(0, visits > 1, shape[:2])[i, h]
        noise = rng.normal(size=shape)
        for visit in range(1, visits):
            noise[:, visit] = phi * noise[:, visit - 1] + np.sqrt(1 - phi**2) * noise[:, visit]
        noise = noise * np.array(errors)[j] * np.exp(growth * truth)
        y = truth * slope**j + rng.normal(size=(50, len(errors)))[i, j] + noise
        y = (y + rng.normal(0, link, (50, replicates))[i, k]) * (rng.random(50) >= zeros)[i]
        columns = {"subject": i, "visit": h, "observer": j, "replicate": k, "y": y}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    return draw


DESIGNS = {
    "sound": design(),
    "sound, single readings": design(replicates=1),
    "sound, 6 visits, single readings": design(replicates=1, visits=6),
    "sound, error SDs 0.5 and 4": design((0.5, 4)),
    "sound, error SDs 0.5, 4 and 1, single readings": design((0.5, 4, 1), 1),
    "error SDs 0.5 and 4, single readings": design((0.5, 4), 1),
    "slope 1.4": design(slope=1.4),
    "error SD doubles over 1.5 SDs of the subjects": design(growth=np.log(2) / 4.5),
    "linked replicates, correlation 0.5": design(link=1),
    "6 visits, single readings, AR(1) errors of 0.7": design(replicates=1, visits=6, phi=0.7),
    "half of the subjects read 0, single readings": design(replicates=1, zeros=0.5),
}


def rates(draw: Draw, n_studies: int) -> dict[str, float]:
    """The share of studies in which each kind of finding is made."""
    rng, counts = np.random.default_rng(0), Counter[str]()
    for _ in range(n_studies):
        data = draw(rng)
        condition = "visit" if data["visit"].any() else None
        fit = am.fit("y ~ observer | subject", data, condition=condition)
        notes = (*fit.check().notes, *fit.tdi(ci=None).notes, *fit.cp(1, ci=None).notes)
        found = {note.code for note in notes}
        counts.update(name for name, codes in CODES.items() if found.intersection(codes))
    return {name: counts[name] / n_studies for name in CODES}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    n_studies = parser.parse_args().studies
    warnings.simplefilter("ignore", am.AgreementWarning)
    show("Checks", ({"Studies": name, **rates(d, n_studies)} for name, d in DESIGNS.items()))


if __name__ == "__main__":
    main()
