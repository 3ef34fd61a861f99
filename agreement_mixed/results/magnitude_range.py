"""The range of true values in which observers are interchangeable."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from agreement_mixed._typing import Floats
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.notes import Note
from agreement_mixed.storage import Stored

_STEPS = 40
"""Between two true values at which there is an interval."""


@dataclass(frozen=True, repr=False, eq=False)
class InterchangeableRange(Stored, Displayed):
    """The verdict along the true value, from pointwise intervals. It says nothing beyond the study.

    Attributes
    ----------
    stretches : tuple
        The rows of `tidy`.
    shown : list of (low, high)
        The true values at which interchangeability is shown.
    sentence : str
        The same in words, with the standard.
    notes : tuple of Note

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer | subject", bp, slopes=True)
    >>> fit.interchangeable_range(n_resamples=200).tidy()["verdict"][0]
    'ruled out'
    """

    stretches: tuple[tuple[str, float, float, str], ...]
    shown: list[tuple[float, float]]
    sentence: str
    notes: tuple[Note, ...] = ()

    def tidy(self) -> pd.DataFrame:
        """One row a stretch: ``comparison``, ``low``, ``high`` and ``verdict``."""
        return pd.DataFrame(self.stretches, columns=["comparison", "low", "high", "verdict"])

    def sections(self) -> list[Section]:
        """The stretches, and the answer."""
        text = (self.sentence, *(note for note in self.notes if not note.minor))
        return [Section("Interchangeability by true value", self.tidy(), text)]


def find_range(
    found: Estimate, grid: Floats, bound: float, *, limits: bool, worst: Estimate | None = None
) -> InterchangeableRange:
    """From a coefficient that must reach `bound`, or `limits` that must lie within ± it.

    The `worst` pairs behind an average count only where they are ruled out.
    """
    table = pd.concat([each.tidy() for each in (found, worst) if each is not None])
    judged = {row.comparison for row in found.rows}
    if table["conf_low"].isna().all() and not found.n_resamples:
        raise OptionError("A verdict rests on the confidence interval, and this estimate has none.")
    fine = np.interp(np.arange((len(grid) - 1) * _STEPS + 1) / _STEPS, range(len(grid)), grid)
    stretches, everywhere = [], np.ones(len(fine), bool)
    for comparison, rows in table.groupby("comparison", sort=False):
        ends = rows[["conf_low", "conf_high"]].to_numpy().T.reshape(2, -1, len(grid))
        # By how much the worse end of the interval meets the standard, and the better end.
        margins = ends[:, 0] - bound
        if limits:
            margins = np.minimum(ends[:, 1] + bound, bound - ends[::-1, 2])
        worse, better = (np.interp(fine, grid, margin) for margin in margins)
        verdicts = np.select([worse >= 0, better < 0], ["shown", "ruled out"], "not shown")
        if not limits and "no verdict" in found.verdicts(bound):
            verdicts = np.full(len(fine), "no verdict")
        stretches += [(str(comparison), *run) for run in _runs(fine, verdicts.tolist())]
        everywhere &= verdicts == "shown" if comparison in judged else verdicts != "ruled out"
    shown = [(low, high) for low, high, good in _runs(fine, everywhere.tolist()) if good]
    name = found.rows[0].coefficient
    standard = f"limits within ±{bound:g}" if limits else f"a {name} of at least {bound:g}"
    where = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in shown) or "at none"
    sentence = (
        f"Of true values from {grid[0]:.4g} to {grid[-1]:.4g}, interchangeability ({standard}) is "
        f"shown {'at all' if everywhere.all() else where}{' of them' * (not everywhere.std())}."
    )
    return InterchangeableRange(tuple(stretches), shown, sentence, found.notes)


def _runs(values: Floats, labels: list[str]) -> list[tuple[float, float, str]]:
    """The first and last value of each run of one label."""
    runs = [list(run) for _, run in groupby(range(len(labels)), labels.__getitem__)]
    return [(float(values[run[0]]), float(values[run[-1]]), labels[run[0]]) for run in runs]
