"""The shorthand's default CIA and CCC on designs that are not complete, balanced and independent.

Run ``python -m benchmarks.coverage_shorthand [studies] [resamples]``. Readings are normal.
Observers differ in bias and in error, and the last has a larger interaction than the others.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from benchmarks.harness import show


@dataclass(frozen=True)
class Design:
    """The true value has variance 9, and a further 1 for each of `paired`, `eyes` and `visits`."""

    subjects: int
    observers: int
    replicates: int = 2
    kept: float = 1.0
    panel: int | None = None
    """How many of the observers read each subject."""
    paired: bool = False
    eyes: bool = False
    visits: int = 1

    def observer_terms(self) -> list[Any]:
        """Each one's bias, and the variances of its interaction and its error."""
        steps = np.linspace(0, 1, self.observers)
        return [steps, 0.3 + 0.9 * (steps == 1), 0.6 + 0.8 * steps]

    def fit(self, rng: np.random.Generator) -> Any:
        """To one study."""
        shape = n, size, visits, repeats = (
            self.subjects,
            self.observers,
            self.visits,
            self.replicates,
        )
        i, j, h, k = np.indices(shape).reshape(4, -1)
        bias, own, error = (term[j] for term in self.observer_terms())
        y = 3 * rng.normal(size=n)[i // (1 + self.eyes)] + self.eyes * rng.normal(size=n)[i]
        y += self.paired * rng.normal(size=(n, repeats))[i, k]
        y += (visits > 1) * rng.normal(size=(n, visits))[i, h] + bias
        y += own**0.5 * rng.normal(size=(n, size))[i, j] + error**0.5 * rng.normal(size=len(i))
        table = {"patient": i // 2, "id": i, "observer": j, "visit": h, "time": k, "y": y}
        read = rng.random((n, size)).argsort(axis=1)[i, j] < (self.panel or size)
        return am.fit(
            f"y ~ observer | {'patient/' * self.eyes}id",
            pd.DataFrame(table)[read & (rng.random(len(i)) < self.kept)],
            paired_by="time" if self.paired else None,
            condition="visit" if visits > 1 else None,
        )

    def truth(self) -> dict[str, float]:
        """The coefficients."""
        bias, own, error = self.observer_terms()
        between = 2 * (bias.var(ddof=1) + own.mean() + error.mean())
        cov = 9 + self.paired + self.eyes + (self.visits > 1)
        return {"CIA": 2 * error.mean() / between, "CCC": 2 * cov / (2 * cov + between)}


DESIGNS = {
    "8 subjects, 3 observers": Design(8, 3),
    "8 subjects, 50 observers": Design(8, 50),
    "40 subjects, 3 observers, 30% missing": Design(40, 3, 3, kept=0.7),
    "30 subjects, each by 2 of 6 observers": Design(30, 6, panel=2),
    "Two eyes of 20 patients, 15% missing": Design(40, 2, kept=0.85, eyes=True),
    "30 subjects, 3 observers, paired replicates, 15% missing": Design(30, 3, 3, 0.85, paired=True),
    "15 subjects, 3 observers, 3 visits, single readings, 25% missing": Design(
        15, 3, 1, 0.75, visits=3
    ),
}


def main(studies: int = 400, resamples: int = 500) -> None:
    """Print the bias and coverage, under the first visit. A study with no interval is a miss."""
    warnings.simplefilter("ignore")
    rows = []
    for seed, (name, design) in enumerate(DESIGNS.items()):
        rng, found = np.random.default_rng(seed), np.full((studies, 2, 3), np.nan)
        for study in found:
            try:
                fit = design.fit(rng)
                results = [ask(n_resamples=resamples, rng=rng) for ask in (fit.cia, fit.ccc)]
            except am.AgreementError:
                continue
            study[:] = [(r.estimate, r.conf_low, r.conf_high) for r in (x.rows[0] for x in results)]
        row: dict[str, Any] = {
            "Design": name,
            "No interval": int(np.isnan(found).any(axis=(1, 2)).sum()),
        }
        for (label, true), (value, low, high) in zip(
            design.truth().items(), found.transpose(1, 2, 0), strict=True
        ):
            row[f"{label} bias"] = float(np.nanmean(value) - true)
            row[f"{label} coverage"] = float(((low <= true) & (true <= high)).mean())
        rows.append(row)
    show(f"{studies} studies, {resamples} resamples", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
