"""Lin's concordance correlation coefficient for single paired readings."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Ints, Seed
from agreement_mixed.classical import robust
from agreement_mixed.classical.paired.arrays import pair_arrays
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.display import Section
from agreement_mixed.errors import DataWarning, DesignError, OptionError, warn
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.notes import InPython, Note, distinct
from agreement_mixed.study import Study, build_study

_METHODS = {
    "lin": "Lin's interval, by Fisher's z",
    "lin_1989": "Lin's uncorrected 1989 interval",
    "robust": "robust interval",
    None: "no interval",
}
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
    subject: str | None = None,
    ci: Literal["lin", "robust", "lin_1989"] | None = "lin",
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Concordance:
    """Lin's concordance correlation: how closely paired readings follow the line of equality.

    ``CCC = 2 s_xy / (s_x² + s_y² + (x̄ − ȳ)²)``, with divisor n. It is 1 when every pair is equal
    and 0 when the readings are uncorrelated. Unlike Pearson's r it falls with a bias; like r it
    grows with the spread of the subjects. For replicates, or one figure for several observers,
    use ``am.fit(...).ccc()``.

    Parameters
    ----------
    x, y : array_like, or str and DataFrame
        Two observers' readings of the same subjects, in the same order. Or the formula
        ``"reading ~ observer | subject"`` and its table, which give a row per pair of observers.
        ``"... | patient/eye"`` is for subjects in clusters.
    observer, subject : str, optional
        Their columns, if the formula leaves them open.
    observers : list, optional
        With a formula: the observers to keep, in order.
    ci : {"lin", "robust", "lin_1989", None}
        ``"lin"`` is on Fisher's z scale, with the variance as Lin corrected it in 2000, and
        assumes normal readings. ``"lin_1989"`` has the variance as first printed. ``"robust"``
        contains the default, and widens it by resampling. With clusters every interval is robust.
    confidence_level : float
        The interval's level.
    n_resamples, rng, n_jobs, progress
        For the robust interval, as in `AgreementResults.cia`. The default seed is fixed.

    Returns
    -------
    Concordance

    Warns
    -----
    ModelWarning
        If the robust interval is over half as wide again as the one asked for.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> ccc = am.lin_ccc("angle ~ method | kidney", am.datasets.load("kidney_angle"))
    >>> [round(value, 3) for value in (ccc.estimate, ccc.conf_low, ccc.conf_high)]
    [0.81, 0.694, 0.885]
    """
    _checks.choice("ci", ci, list(_METHODS))
    plan = robust.robust_plan(confidence_level, n_resamples, rng, n_jobs, progress)
    roles = {"observer": observer, "observers": observers, "subject": subject}
    if isinstance(x, str):
        study = _single_readings(x, y, roles)
        readings = list(zip(study.observers, study.moments[0][:, 0].T, strict=True))
        labels, cluster, notes = pd.Index(study.subjects), study.cluster, list(study.notes)
    elif any(role is not None for role in roles.values()):
        raise OptionError("observer=, observers= and subject= go with a formula, not two arrays.")
    else:
        names, labels, *columns = pair_arrays(x, y)
        readings, cluster, notes = list(zip(names, columns, strict=True)), None, []
    kind = "robust" if ci and cluster is not None else ci
    rows, parts, origin, few = [], [], [], []
    doubts: list[Note] = []
    for (a, first), (b, second) in combinations(readings, 2):
        name, gaps = f"{a} vs {b}", np.isnan(first + second)
        n = int((~gaps).sum())
        if n < 3:
            few.append(name)
            continue
        if gaps.any():
            lost = _checks.counted(len(gaps) - n, "subject")
            text = f"{name}: left out {lost} without both readings."
            notes.append(Note("unpaired_readings", text))
        both = ~gaps if gaps.any() else slice(None)
        table, part = _concordance(name, first[both], second[both], ci, plan.level, notes)
        target = _Coefficient(
            first[both], second[both], labels[both], None if cluster is None else cluster[both]
        )
        if kind == "robust":
            table, remarks = robust.widened(target, table, plan, robust.CORRELATION)
            notes += remarks
        elif kind is None:
            table[:, 1:] = np.nan
        elif not doubts:
            doubts = robust.shortfall(target, table, [f"CCC ({name})"], plan, robust.CORRELATION)
        rows.append(
            Row._make(("CCC", name, None, *table[0].tolist(), table[0, 0].item(), _METHODS[kind]))
        )
        parts.append((name, n, *part))
        origin.append(robust.Resampleable(("CCC", name, "Lin's CCC"), target))
    text = f"Lin's CCC needs three subjects with both readings: {_checks.listing(few)} has fewer."
    if not rows:
        raise DesignError(text)
    if few:
        doubts.append(Note("uncompared_pairs", text, category=DataWarning))
    if len(readings) > 2:
        advice = InPython(" For one figure over all observers, use am.fit(...).ccc().")
        notes.append(Note("each_pair", "Each pair is taken alone.", advice, minor=True))
    return Concordance(
        tuple(rows),
        plan.level,
        distinct([*notes, *map(warn, doubts)]),
        n_resamples=plan.n_resamples * (kind == "robust"),
        seed=plan.seed if kind == "robust" else None,
        origin=tuple(origin),
        parts=pd.DataFrame(parts, columns=_PARTS),
    )


class _Coefficient(robust.OfMeans):
    """Lin's coefficient as 1 − MSD / (the MSD of unrelated readings)."""

    def __init__(self, x: Floats, y: Floats, subjects: pd.Index, cluster: Ints | None) -> None:
        parts = np.empty((4, len(x)))
        parts[:2] = x - x.mean(), y - y.mean()
        parts[2] = x - y
        parts[:3] /= np.abs(parts[:3]).max() or 1
        parts[2] **= 2
        parts[3] = parts[0] * parts[1]
        super().__init__(robust.SubjectMeans(parts.T, subjects, cluster, rows=1))

    def values(self, params: Floats) -> Floats:
        x, y, msd, product = params.T[..., None]
        with np.errstate(all="ignore"):
            return np.asarray(1 - msd / (msd + 2 * (product - x * y)))


def _concordance(
    name: str, x: Floats, y: Floats, ci: str | None, level: float, notes: list[Note]
) -> tuple[Floats, tuple[float, ...]]:
    """(1, 4): the estimate, its standard error and Lin's limits; and its parts."""
    shift = float(np.mean(x - y))
    x, y = x - x[0], y - y[0]
    x, y = x - x.mean(), y - y.mean()
    var_x, var_y, cov = (float(a @ b) / len(x) for a, b in ((x, x), (y, y), (x, y)))
    total = var_x + var_y + shift**2
    ccc = float(np.clip(2 * cov / total, -1, 1)) if total else np.nan
    error = low = high = r = accuracy = u = ratio = np.nan
    if not total:
        problem = "is undefined (0/0): every reading is the same, so the observed agreement is 100%"
        notes.append(warn(Note("undefined", f"The CCC of {name} {problem}.", category=DataWarning)))
    elif not (var_x and var_y):
        problem = "is 0, with no interval, because one observer's readings do not vary"
        notes.append(warn(Note("undefined", f"The CCC of {name} {problem}.", category=DataWarning)))
    else:
        spread = np.sqrt(var_x) * np.sqrt(var_y)
        r, accuracy = np.clip(cov / spread, -1, 1), 2 * spread / total
        u, ratio = shift / np.sqrt(spread), np.sqrt(var_x / var_y)
        # Lin's variance with accuracy in place of CCC / r, so that it holds at r = 0.
        first, second = (4, 2) if ci == "lin_1989" else (2, 0.5)
        variance = (
            (1 - r**2) * accuracy**2 * (1 - ccc**2)
            + first * ccc**2 * (1 - ccc) * accuracy * u**2
            - second * (ccc * accuracy * u**2) ** 2
        )
        error, low, high = np.sqrt(max(variance, 0) / (len(x) - 2)), ccc, ccc
        if abs(ccc) < 1:
            margin = special.ndtri((1 + level) / 2) * error / (1 - ccc**2)
            low, high = np.tanh(np.arctanh(ccc) + np.array([-margin, margin]))
    return np.array([[ccc, error, low, high]]), (r, accuracy, u, ratio)


def _single_readings(formula: str, data: Any, roles: dict[str, Any]) -> Study:
    advice = InPython("For covariates, conditions or replicates, use am.fit(...).ccc().")
    study = build_study(formula, data, scale="ordinal", **roles)
    require_plain(study.formula, "Lin's CCC", advice)
    study.require_comparison(clusters=True)
    if study.replicated.any():
        repeaters = [study.observers[code] for code in np.flatnonzero(study.replicated)]
        raise DesignError(
            f"Lin's CCC takes one reading per subject and observer, but in "
            f"{study.formula.observer!r}, {_checks.listing(repeaters)} read a subject more than "
            "once. ",
            advice,
        )
    return study
