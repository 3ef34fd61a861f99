"""Limits of agreement with the mean, for many observers."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Seed
from agreement_mixed.classical import robust
from agreement_mixed.classical.paired.pairing import measured_study
from agreement_mixed.display import Section, format_number
from agreement_mixed.errors import DataWarning, warn
from agreement_mixed.estimators.crossed.crossing import Crossing
from agreement_mixed.estimators.crossed.mean_squares import MeanSquares
from agreement_mixed.estimators.crossed.two_way import anova, require_crossing
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.notes import Note
from agreement_mixed.study import Study
from agreement_mixed.study.study import group_centred

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "mover": "Graybill and Wang's interval",
    "robust": "robust interval",
    None: "no interval",
}
_APART = 1.5
"""How many times the median observer's distance sets an observer apart."""
_MOST_PRINTED = 10


@dataclass(frozen=True, repr=False, eq=False)
class Loam(Estimate):
    """An `Estimate` of the bound on a reading's distance from its subject's mean.

    Attributes
    ----------
    by_observer : DataFrame
        Of each observer's deviations from the subjects' means: their mean (``bias``), ``sd`` and
        root mean square (``distance``), the share ``outside`` the limits, and ``stands_apart``:
        whether the distance is over 1.5 times the median observer's, and beyond chance.
    deviations : DataFrame
        Each reading's ``subject``, ``observer``, subject's ``mean`` and ``deviation`` from it.
    response : str
        The name of what was read.
    coverage : float

    Examples
    --------
    >>> import agreement_mixed as am
    >>> result = am.loam("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
    >>> result.apart, result.by_observer["bias"].round(1).tolist()
    (['S'], [-5.2, -5.3, 10.4])
    """

    by_observer: pd.DataFrame = field(kw_only=True)
    deviations: pd.DataFrame = field(kw_only=True)
    response: str = field(kw_only=True)
    coverage: float = field(kw_only=True)

    @property
    def apart(self) -> list[Any]:
        """The observers who stand apart, the furthest first."""
        return _apart(self.by_observer)

    def plot(self, kind: str = "agreement", *, ax: "Axes | None" = None) -> "Axes":  # type: ignore[override]
        """Draw the result and return the axes.

        Parameters
        ----------
        kind : {"agreement", "observers", "forest"}
            Each reading's deviation against its subject's mean, with the limits; each observer's
            bias against its SD; or the estimate alone. Those who stand apart are named.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> ax = am.loam("sbp ~ observer | subject", bp).plot("observers")
        """
        from agreement_mixed.plots.loam import plot_deviations, plot_observers

        _checks.choice("kind", kind, ("agreement", "observers", "forest"))
        if kind == "forest":
            return super().plot(kind, ax=ax)
        if kind == "observers":
            return plot_observers(self.by_observer, self.apart, self.response, ax)
        bound = self.estimate, self.conf_low, self.conf_high
        levels = self.coverage, self.confidence_level
        return plot_deviations(self.deviations, self.apart, bound, levels, self.response, ax)

    def sections(self) -> list[Section]:
        """The estimate, then the observers who are furthest from the others."""
        (first,) = super().sections()
        meaning = (
            f"{100 * self.coverage:g}% of readings are expected within "
            f"±{format_number(self.estimate)} of the mean of all readings of their subject."
        )
        table = self.by_observer.nlargest(_MOST_PRINTED, "distance").rename(index=str).reset_index()
        table["stands_apart"] = np.where(table["stands_apart"], "yes", "")
        title = "Observers, furthest from the mean first"
        if len(table) < len(self.by_observer):
            title += f" ({len(table)} of {len(self.by_observer):,})"
        return [
            Section(
                f"Limits of agreement with the mean: {self.response}",
                first.table,
                (meaning, *first.text),
            ),
            Section(title, table.rename(columns={"stands_apart": "stands apart"})),
        ]


def loam(
    formula: str,
    data: Any,
    *,
    observer: str | None = None,
    observers: Any = None,
    subject: str | None = None,
    coverage: float = 0.95,
    ci: Literal["mover", "robust"] | None = "mover",
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Loam:
    """How far one observer's reading may lie from the mean of all readings of its subject.

    ``LOAM = z √(Σ (y − ȳ)² / N)``, where ȳ is the subject's mean and z is 1.96 for 95% coverage.
    The observers are taken as a random sample, and need not all read every subject. The mean
    includes the reading itself, so LOAM is smaller with few observers a subject.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``, or ``"... | patient/eye"`` for subjects in clusters.
    data : DataFrame
        One reading a row, with or without replicates.
    observer, subject : str, optional
        Their columns, if the formula leaves them open.
    observers : list, optional
        The observers to keep.
    coverage : float
        The share of readings that the limits should hold.
    ci : {"mover", "robust", None}
        ``"mover"`` is Graybill and Wang's interval, which recovers the uncertainty of the
        observers' and the errors' variances from their normal theory. ``"robust"`` contains it,
        and widens it by resampling subjects. With clusters the interval is always robust.
    confidence_level : float
        The interval's level.
    n_resamples, rng, n_jobs, progress
        For the robust interval, as in `AgreementResults.cia`. The default seed is fixed.

    Returns
    -------
    Loam

    Warns
    -----
    ModelWarning
        If the robust interval is over half as wide again as the one asked for.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> round(am.loam("sbp ~ observer | subject", bp).estimate, 1)
    25.4
    """
    _checks.choice("ci", ci, list(_METHODS))
    coverage = _checks.probability("coverage", coverage)
    plan = robust.robust_plan(confidence_level, n_resamples, rng, n_jobs, progress)
    roles = {"observer": observer, "observers": observers, "subject": subject}
    study = _compared(measured_study(formula, data, "difference", random_observers=True, **roles))
    cells = Crossing.of(study.y, study.subject, study.observer)[0]
    require_crossing(cells, study.formula)
    found = anova(cells, interaction=False)
    z = special.ndtri((1 + coverage) / 2)
    multiples = z**2 * found.table.df * [0, 1, 1] / len(study.y)
    table = _with_effective_df(found.table, cells)
    bounds = np.sqrt(table.recovered(multiples @ table.expectation, plan.level))
    row = np.insert(bounds, 1, np.nan)[None]
    means = robust.SubjectMeans(found.parts, study.subjects, study.cluster, rows=1)
    target = robust.Root(means, multiples[None])
    ci = "robust" if ci and study.cluster is not None else ci
    if bounds[0] or ci is None:
        row, notes = robust.settled(target, row, ci, ["LOAM"], plan, robust.POSITIVE)
    else:
        text = "Each subject's readings are all the same. Check that they were not copied."
        notes = [Note("no_variation", text, category=DataWarning)]

    deviations = group_centred(study.y - study.y[0], study.subject)
    by_observer = _by_observer(study, cells, deviations, bounds[0])
    if apart := _apart(by_observer):
        text = (
            f"In {study.formula.observer!r}, the readings by {_checks.listing(apart)} stand apart: "
            f"over {_APART:g} times as far from the subjects' means as the median observer's."
        )
        notes.append(Note("observers_apart", text, facts={"observers": apart}))
    who = f"{len(study.observers):,} observers"
    numbers = row[0].tolist()
    return Loam(
        (Row._make(("LOAM", who, None, *numbers, numbers[0], _METHODS[ci])),),
        plan.level,
        (*study.notes, *map(warn, notes)),
        higher_is_better=False,
        n_resamples=plan.n_resamples * (ci == "robust"),
        seed=plan.seed if ci == "robust" else None,
        origin=(robust.Resampleable(("LOAM", who, "ANOVA"), target),),
        by_observer=by_observer,
        deviations=pd.DataFrame(
            {
                "subject": pd.Index(study.subjects, tupleize_cols=False)[study.subject],
                "observer": by_observer.index[study.observer],
                "mean": study.y - deviations,
                "deviation": deviations,
            }
        ),
        response=study.formula.response.label,
        coverage=coverage,
    )


def _apart(by_observer: pd.DataFrame) -> list[Any]:
    table = by_observer.sort_values("distance", ascending=False)
    return list(table.index[table["stands_apart"]].tolist())


def _compared(study: Study) -> Study:
    """Without the subjects whom one observer read, whose readings would lie near their mean."""
    study.require_comparison(clusters=True, random_observers=True)
    alone = np.bincount(study.subject[study.filled[1]]) < 2
    if not alone.any():
        return study
    text = f"Left out {_checks.counted(int(alone.sum()), 'subject')} read by only one observer."
    notes = (*study.notes, Note("unpaired_readings", text))
    return replace(study.where(~alone[study.subject]), notes=notes)


def _with_effective_df(table: MeanSquares, cells: Crossing) -> MeanSquares:
    """Observers who read most weigh most, so their mean square has Satterthwaite's df."""
    observer, error = np.maximum(table.variances[1:], 0)
    if cells.balanced or not observer:
        return table
    links, ratio, df = cells.links, error / observer, table.df[1]
    square = (links**2).sum() + 2 * ratio * links.trace() + ratio**2 * df
    return replace(
        table, df=np.r_[table.df[0], (links.trace() + ratio * df) ** 2 / square, table.df[2]]
    )


def _by_observer(study: Study, cells: Crossing, deviations: Floats, bound: float) -> pd.DataFrame:
    code, n = study.observer, np.bincount(study.observer)
    bias, squares, outside = (
        np.bincount(code, values) / n
        for values in (deviations, deviations**2, np.abs(deviations) > bound)
    )
    spread = np.bincount(code, (deviations - bias[code]) ** 2) / np.where(n > 1, n - 1, np.nan)
    # Each subject is one degree of freedom, and each observer is one of several tests.
    subjects = np.bincount(cells.observer)
    chance = special.chdtri(subjects, 0.05 / len(n)) / subjects
    columns = {"n_subjects": subjects, "bias": bias, "sd": np.sqrt(spread)}
    columns |= {"distance": np.sqrt(squares), "outside": outside}
    columns["stands_apart"] = squares > np.median(squares) * np.maximum(_APART**2, chance)
    return pd.DataFrame(columns, pd.Index(study.observers, name="observer", tupleize_cols=False))
