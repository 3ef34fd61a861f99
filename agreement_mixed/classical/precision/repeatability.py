"""How well each observer agrees with itself (section 4 of Bland and Altman 1999)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from agreement_mixed import _checks
from agreement_mixed.classical.paired.differences import rank_correlation
from agreement_mixed.classical.paired.pairing import measured_study
from agreement_mixed.classical.precision.no_observer import with_one_observer
from agreement_mixed.classical.printing import Printed, for_reading
from agreement_mixed.display import Section
from agreement_mixed.errors import DesignError
from agreement_mixed.notes import InPython, Note
from agreement_mixed.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRIFT_LEVEL = 0.01


@dataclass(frozen=True, repr=False, eq=False)
class Repeatability(Printed):
    """Each observer's within-subject SD and repeatability coefficient.

    Attributes
    ----------
    sd, coefficient : Series
        By observer. On the log scale `sd` is that of the natural logs, and `coefficient` a ratio.
    sem, sdc : Series
        Their other names: the standard error of measurement, and the smallest detectable change.
    subjects : DataFrame
        The number, mean and SD of each subject's replicates by each observer. On the log scale
        the mean is geometric.
    notes : tuple of Note
    """

    table: pd.DataFrame
    subjects: pd.DataFrame
    response: str
    scale: str
    coverage: float
    confidence_level: float
    notes: tuple[Note, ...]

    @property
    def sd(self) -> pd.Series:
        """The within-subject standard deviation."""
        return self.table["sd"].copy()

    @property
    def coefficient(self) -> pd.Series:
        """The repeatability coefficient."""
        return self.table["coefficient"].copy()

    sem, sdc = sd, coefficient

    def tidy(self) -> pd.DataFrame:
        """One row an observer. ``estimate``, ``conf_low`` and ``conf_high`` are the coefficient's.

        ``spearman`` is the rank correlation of the subjects' SDs with their means. The log scale
        adds ``cv``, the within-subject coefficient of variation, √(exp(sd²) − 1).
        """
        return self.table.assign(estimate=self.coefficient, sem=self.sd, sdc=self.coefficient)

    def plot(self, kind: str = "sd", *, ax: "Axes | None" = None) -> "Axes":
        """Draw each subject's SD against its mean, with each observer's pooled SD.

        Parameters
        ----------
        kind : {"sd"}
            The one kind.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> ax = am.repeatability("sbp ~ observer | subject", bp).plot()
        """
        from agreement_mixed.plots.repeatability import plot_repeatability

        _checks.choice("kind", kind, ("sd",))
        return plot_repeatability(
            self.subjects, self.sd, self.response, log=self.scale == "log", ax=ax
        )

    def _body(self) -> list[Section]:
        table = self.table.drop(columns=["sd_conf_low", "sd_conf_high", "spearman_pvalue"])
        table = table.set_axis(table.index.map(str)).reset_index()
        table = table.rename(columns={"n_subjects": "subjects", "sd": "within SD", "cv": "CV"})
        log = self.scale == "log"
        meaning = (
            f"Two readings of a subject by one observer differ by less than "
            f"{'a factor of ' * log}the coefficient {100 * self.coverage:g}% of the time. "
            f"{'The SD is of natural logs. ' * log}"
            "The SD is the standard error of measurement, and the coefficient the smallest "
            "detectable change. spearman is the rank correlation of the subjects' SDs and means."
        )
        table = for_reading(table, self.confidence_level)
        return [Section(f"Repeatability of {self.response}", table, (meaning,))]


def repeatability(
    formula: str,
    data: Any,
    *,
    observer: str | None = None,
    observers: Any = None,
    subject: str | None = None,
    scale: Literal["difference", "log"] = "difference",
    coverage: float = 0.95,
    confidence_level: float = 0.95,
) -> Repeatability:
    """How far apart two readings of one subject by the same observer may be.

    The within-subject SD, s, is the root of the residual mean square in a one-way analysis of
    variance by subject. The repeatability coefficient is ``z √2 s``, or 2.77 s for 95% coverage.
    It is a baseline for limits of agreement: limits much wider than the coefficients point to
    more than measurement error. The intervals are the chi-squared ones for normal errors.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``, or ``"reading ~ 1 | subject"`` with no observer. The
        subject may be one in a cluster: ``patient/eye``.
    data : DataFrame
        One reading a row. The numbers of replicates may vary.
    observer, subject : str, optional
        Their columns, if the formula leaves them open.
    observers : label or list
        The observers to keep, in order. One is enough.
    scale : {"difference", "log"}
        Use ``"log"`` when the SD grows with the mean. The coefficient is then a ratio.
    coverage : float
        The share of differences between replicates that the coefficient should exceed.
    confidence_level : float
        The intervals' level.

    Returns
    -------
    Repeatability

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> am.repeatability("sbp ~ observer | subject", bp).coefficient.round(2).to_dict()
    {'J': 16.95, 'R': 17.08, 'S': 25.27}
    >>> round(am.repeatability("sbp ~ 1 | subject", bp.query("observer == 'J'")).sem.item(), 2)
    6.12
    """
    _checks.choice("scale", scale, ("difference", "log"))
    coverage = _checks.probability("coverage", coverage)
    confidence_level = _checks.probability("confidence_level", confidence_level)
    alone = with_one_observer(formula, data) if observer is None and observers is None else None
    formula, data = alone or (formula, data)
    study = measured_study(
        formula, data, scale, observer=observer, observers=observers, subject=subject
    )
    if not study.replicated.any():
        by = "" if alone else f" by one observer in {study.formula.observer!r}"
        raise DesignError(
            f"Repeatability needs replicates, and no subject in {study.formula.subject!r} was read "
            f"twice{by}.",
            InPython(" am.limits_of_agreement and the CCC work on single readings."),
        )
    counts = study.counts[:, 0]
    means, squares = (moment[:, 0] for moment in study.moments)
    reader, read = np.nonzero(counts.T > 1)
    n, mean = counts[read, reader], means[read, reader]
    spread = np.sqrt(squares[read, reader] / (n - 1))
    slack = 4 * np.finfo(float).eps * (np.abs(mean) + spread)
    correlations = np.array(
        [
            rank_correlation(spread[own], slack[own], mean[own], slack[own])
            for own in (reader == code for code in range(len(study.observers)))
        ]
    )

    df = np.maximum(counts - 1, 0).sum(axis=0)
    usable, total = np.where(df > 0, df, np.nan), squares.sum(axis=0)
    tail = (1 - confidence_level) / 2
    sd = np.sqrt(total / [usable, stats.chi2.isf(tail, usable), stats.chi2.ppf(tail, usable)])
    coefficient = stats.norm.isf((1 - coverage) / 2) * np.sqrt(2) * sd
    columns = {"n_subjects": (counts > 1).sum(axis=0), "df": df}
    columns |= dict(zip(("sd", "sd_conf_low", "sd_conf_high"), sd, strict=True))
    if scale == "log":
        with np.errstate(over="ignore"):
            coefficient, mean = np.exp(coefficient), np.exp(mean)
            columns["cv"] = np.sqrt(np.expm1(sd[0] ** 2))
    columns |= dict(zip(("coefficient", "conf_low", "conf_high"), coefficient, strict=True))
    columns |= dict(zip(("spearman", "spearman_pvalue"), correlations.T, strict=True))
    labels = pd.Index(study.observers, name="observer", tupleize_cols=False)
    subjects = {
        "observer": labels[reader],
        "subject": pd.Index(study.subjects, tupleize_cols=False)[read],
    }
    return Repeatability(
        table=pd.DataFrame(columns, labels),
        subjects=pd.DataFrame(subjects | {"n": n, "mean": mean, "sd": spread}),
        response=study.formula.response.label,
        scale=scale,
        coverage=coverage,
        confidence_level=confidence_level,
        notes=(*study.notes, *_design_notes(study), *_drift_notes(study)),
    )


def _design_notes(study: Study) -> Iterator[Note]:
    labels = np.fromiter(study.observers, object)
    if not study.replicated.all():
        text = f"There are no replicates by {_checks.listing(labels[~study.replicated])}."
        yield Note("no_replicates", text)
    if lone := int((study.counts[..., study.replicated] == 1).sum()):
        text = f"Left out {_checks.counted(lone, 'reading')} with no replicate."
        yield Note("unpaired_readings", text)
    exact = study.replicated & ~study.moments[1].any(axis=(0, 1))
    if exact.any():
        yield Note(
            "no_variation",
            f"The replicates by {_checks.listing(labels[exact])} are identical. Check that they "
            "were read independently, and not rounded too coarsely.",
        )


def _drift_notes(study: Study) -> list[Note]:
    """True replicates do not drift. Compare each subject's last with its first."""
    if study.replicate_column is None:
        return []
    last = study.replicate == study.counts.ravel()[study.cell] - 1
    sign = last.astype(float) - (study.replicate == 0)
    changes = np.bincount(study.cell, sign * study.y, study.counts.size).reshape(study.shape)
    drifts = []
    for code, label in enumerate(study.observers):
        change = changes[study.counts[:, 0, code] > 1, 0, code]
        if len(change) > 2:
            margin = stats.t.isf(_DRIFT_LEVEL / 2, len(change) - 1) * stats.sem(change - change[0])
            if abs(change.mean()) > margin:
                drifts.append(f"{change.mean():+.3g} for {label!r}")
    if not drifts:
        return []
    text = (
        f"The readings drift with {study.replicate_column!r}: from first to last, the mean change "
        f"is {', '.join(drifts)} (p < {_DRIFT_LEVEL}). The drift is counted as error."
    )
    return [Note("drift", text)]
