"""Lin's concordance correlation coefficient for single paired readings."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.classical.paired.arrays import pair_arrays
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.display import Section
from agreement_mixed.errors import DataWarning, DesignError, OptionError, warn
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.study import build_study

_Pairs = list[tuple[str, Floats, Floats]]
_METHODS = {"lin": "Lin's interval, by Fisher's z", "lin_1989": "Lin's uncorrected 1989 interval"}
_PARTS = ["comparison", "n", "precision", "accuracy", "location_shift", "scale_shift"]


@dataclass(frozen=True, repr=False, eq=False)
class Concordance(Estimate):
    """An `Estimate` of Lin's coefficient.

    Attributes
    ----------
    parts : DataFrame
        Per comparison: the pairs used (``n``), Pearson's r (``precision``), the coefficient over r
        (``accuracy``), the mean difference over the geometric mean SD (``location_shift``) and
        the ratio of the SDs (``scale_shift``).
    """

    parts: pd.DataFrame = field(kw_only=True)

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        return [*super().sections(), Section("CCC = precision × accuracy", self.parts)]


def lin_ccc(
    x: Any,
    y: Any,
    *,
    observer: str | None = None,
    observers: Any = None,
    ci: Literal["lin", "lin_1989"] = "lin",
    confidence_level: float = 0.95,
) -> Concordance:
    """Lin's concordance correlation: how closely paired readings follow the line of equality.

    ``CCC = 2 s_xy / (s_x² + s_y² + (x̄ − ȳ)²)``, with divisor n. It is 1 when every pair is equal
    and 0 when the readings are uncorrelated. Unlike Pearson's r it falls with a bias; like r it
    grows with the spread of the subjects. The interval is Lin's, on Fisher's z scale, and assumes
    normal readings. For replicates, or one figure for several observers, use ``am.fit(...).ccc()``.

    Parameters
    ----------
    x, y : array_like, or str and DataFrame
        Two observers' readings of the same subjects, in the same order. Or the formula
        ``"reading ~ observer | subject"`` and its table, which give a row per pair of observers.
    observer : str, optional
        With a formula: the observers' column, if it is not the first term.
    observers : list, optional
        With a formula: the observers to keep, in order.
    ci : {"lin", "lin_1989"}
        ``"lin"`` has the variance as Lin corrected it in 2000. ``"lin_1989"`` has it as first
        printed, to reproduce studies that used that.
    confidence_level : float

    Returns
    -------
    Concordance

    Examples
    --------
    >>> import agreement_mixed as am
    >>> ccc = am.lin_ccc("angle ~ method | kidney", am.datasets.load("kidney_angle"))
    >>> [round(value, 3) for value in (ccc.estimate, ccc.conf_low, ccc.conf_high)]
    [0.81, 0.694, 0.885]
    """
    _checks.choice("ci", ci, list(_METHODS))
    level = _checks.probability("confidence_level", confidence_level)
    if isinstance(x, str):
        pairs, notes = _from_formula(x, y, observer, observers)
    elif observer is not None or observers is not None:
        raise OptionError("observer= and observers= go with a formula, not with two arrays.")
    else:
        paired = pair_arrays(x, y)
        pairs, notes = [(" vs ".join(paired.names), paired.x, paired.y)], []
    rows, parts, few = [], [], []
    for name, first, second in pairs:
        both = ~(np.isnan(first) | np.isnan(second))
        if both.sum() < 3:
            few.append(name)
            continue
        if not both.all():
            lost = _checks.counted(int((~both).sum()), "subject")
            notes.append(f"{name}: left out {lost} without both readings.")
        row, part = _concordance(name, first[both], second[both], ci, level, notes)
        rows.append(row)
        parts.append((name, int(both.sum()), *part))
    message = (
        f"Lin's CCC needs three subjects with both readings: {_checks.listing(few)} has fewer."
    )
    if not rows:
        raise DesignError(message)
    if few:
        notes.append(warn(message, DataWarning))
    return Concordance(tuple(rows), level, tuple(notes), parts=pd.DataFrame(parts, columns=_PARTS))


def _concordance(
    name: str, x: Floats, y: Floats, ci: str, level: float, notes: list[str]
) -> tuple[Row, tuple[float, ...]]:
    shift = float(np.mean(x - y))
    x, y = x - x[0], y - y[0]
    x, y = x - x.mean(), y - y.mean()
    var_x, var_y, cov = (float(a @ b) / len(x) for a, b in ((x, x), (y, y), (x, y)))
    total = var_x + var_y + shift**2
    ccc = float(np.clip(2 * cov / total, -1, 1)) if total else np.nan
    error = low = high = r = accuracy = u = ratio = np.nan
    if not total:
        problem = "is undefined (0/0): every reading is the same, so the observed agreement is 100%"
        notes.append(warn(f"The CCC of {name} {problem}.", DataWarning))
    elif not (var_x and var_y):
        problem = "is 0, with no interval, because one observer's readings do not vary"
        notes.append(warn(f"The CCC of {name} {problem}.", DataWarning))
    else:
        spread = np.sqrt(var_x) * np.sqrt(var_y)
        r, accuracy = np.clip(cov / spread, -1, 1), 2 * spread / total
        u, ratio = shift / np.sqrt(spread), np.sqrt(var_x / var_y)
        # Lin's variance with accuracy in place of CCC / r, so that it holds at r = 0.
        first, second = (2, 0.5) if ci == "lin" else (4, 2)
        variance = (
            (1 - r**2) * accuracy**2 * (1 - ccc**2)
            + first * ccc**2 * (1 - ccc) * accuracy * u**2
            - second * (ccc * accuracy * u**2) ** 2
        )
        error, low, high = np.sqrt(max(variance, 0) / (len(x) - 2)), ccc, ccc
        if abs(ccc) < 1:
            margin = special.ndtri((1 + level) / 2) * error / (1 - ccc**2)
            low, high = np.tanh(np.arctanh(ccc) + np.array([-margin, margin]))
    row = Row("CCC", name, None, ccc, error, low, high, ccc, _METHODS[ci])
    return row, (r, accuracy, u, ratio)


def _from_formula(
    formula: str, data: Any, observer: str | None, observers: Any
) -> tuple[_Pairs, list[str]]:
    advice = "For covariates, conditions or replicates, use am.fit(...).ccc()."
    require_plain(formula, "am.lin_ccc", advice, observer=observer)
    study = build_study(formula, data, observer=observer, observers=observers, scale="ordinal")
    study.require_comparison()
    if study.replicated.any():
        repeaters = [study.observers[code] for code in np.flatnonzero(study.replicated)]
        raise DesignError(
            f"Lin's CCC takes one reading per subject and observer, but in "
            f"{study.formula.observer!r}, {_checks.listing(repeaters)} read a subject more than "
            f"once. {advice}"
        )
    readings = zip(study.observers, study.moments[0][:, 0].T, strict=True)
    pairs = [(f"{a} vs {b}", x, y) for (a, x), (b, y) in combinations(readings, 2)]
    overall = ["For one figure over all observers, use am.fit(...).ccc()."] * (len(pairs) > 1)
    return pairs, [*study.notes, *overall]
