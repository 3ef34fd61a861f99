"""Coverage of the comparison lines' 95% intervals, and how often the cusum test rejects.

Run ``python -m benchmarks.coverage_lines``. The true line is y = 1 + 1.05 x, and the bias is
judged at the 10th and 90th centiles of the true values.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import agreement_mixed as am
from benchmarks import harness, simulation

INTERCEPT, SLOPE = 1.0, 1.05
LEVELS = 50 * np.exp(0.6 * np.array([-1.2816, 1.2816]))


@dataclass(frozen=True)
class Assays:
    """Log-normal true values with a median of 50. Errors have an SD of 3, or a CV of 6%."""

    n: int
    proportional: bool = False
    tails: float = 1e6
    """The errors' degrees of freedom."""
    eyes: int = 1
    """Subjects in a cluster, which share half of the variance of each error."""
    repeats: int = 1
    """With replicates, y's errors are twice as large as x's."""
    step: float = 1e-9
    bend: float = 0.0

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study."""
        shape = self.n // self.eyes, self.eyes, 2, self.repeats
        true = np.log(50) + rng.normal(0, 0.6, (shape[0], 1, 1, 1))
        true = np.exp(true) * np.ones(shape)
        true[:, :, 1] = INTERCEPT + SLOPE * true[:, :, 0] + self.bend * true[:, :, 0] ** 2
        error = rng.standard_t(self.tails, shape)
        if self.eyes > 1:
            error = (error + rng.normal(size=(shape[0], 1, 2, 1))) / np.sqrt(2)
        error[:, :, 1] *= 2 if self.repeats > 1 else 1
        y = np.abs(true + error * (0.06 * true if self.proportional else 3))
        patient, eye, method, _ = np.indices(shape).reshape(4, -1)
        y = np.round(y.ravel() / self.step) * self.step
        return pd.DataFrame({"patient": patient, "eye": eye, "method": method, "y": y})


CASES = {
    "constant SD, 40": (Assays(40), "deming"),
    "constant CV, 40": (Assays(40, True), "weighted_deming"),
    "constant CV, 200": (Assays(200, True), "weighted_deming"),
    "constant CV, t(3) errors, 100": (Assays(100, True, tails=3), "weighted_deming"),
    "constant SD, 40 patients × 2": (Assays(80, eyes=2), "deming"),
    "constant CV, duplicates, 40": (Assays(40, True, repeats=2), "weighted_deming"),
    "constant SD, whole numbers, 100": (Assays(100, step=1), "deming"),
    "constant SD, steps of 4, 100": (Assays(100, step=4), "deming"),
    "constant SD, bent, 100": (Assays(100, bend=0.002), None),
}


def judged(table: pd.DataFrame, **options: str) -> dict[str, bool]:
    """Whether each interval holds the truth, and which doubts were raised."""
    formula = f"y ~ method | patient{'/eye' * bool(table['eye'].any())}"
    line = am.comparison_line(formula, table, observers=(1, 0), **options)
    ends = pd.concat([line.tidy(), line.bias(LEVELS)])
    truth = [INTERCEPT, SLOPE, *(INTERCEPT + (SLOPE - 1) * LEVELS)]
    held = (ends["conf_low"] <= truth) & (ends["conf_high"] >= truth)
    codes = {note.code for note in line.notes}
    return dict(zip(["Intercept", "Slope", "Bias, low", "Bias, high"], held, strict=True)) | {
        "Interval doubted": bool(codes & {"textbook_interval", "tied_slopes"}),
        "Cusum p < 0.05": line.linearity.pvalue < 0.05,
        "p < 0.01": "not_linear" in codes,
    }


def main() -> None:
    """Print the table."""
    flags = simulation.parser(__doc__, studies=1000, resamples=None).parse_args()
    warnings.simplefilter("ignore", am.AgreementWarning)
    rows = []
    for name, (case, deming) in CASES.items():
        rng = np.random.default_rng(flags.seed or 0)
        tables = [case.draw(rng) for _ in range(flags.studies)]
        methods = {"passing_bablok": {}}
        if deming:
            methods[deming] = {"method": deming}
        if name.endswith("200") or name == "constant SD, 40":
            methods["passing_bablok, robust"] = {"ci": "robust"}
        for label, options in methods.items():
            shares = pd.DataFrame([judged(table, **options) for table in tables]).mean()
            rows.append({"Study": name, "Method": label, **shares})
    harness.show(f"Coverage and doubts. {simulation.size(flags)}.", rows)


if __name__ == "__main__":
    main()
