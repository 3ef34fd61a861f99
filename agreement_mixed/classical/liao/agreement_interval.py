"""Liao's agreement interval, with its discordance rate and tolerance probability."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from agreement_mixed import _checks
from agreement_mixed._typing import Label
from agreement_mixed.classical.limits.bounds import read_bounds
from agreement_mixed.classical.lines.comparison_line import read_ratio
from agreement_mixed.classical.lines.deming import DemingLine, fit_deming
from agreement_mixed.classical.paired.differences import Differences
from agreement_mixed.classical.paired.pairing import read_differences
from agreement_mixed.classical.printing import COLUMNS, Printed, for_reading
from agreement_mixed.display import Section, format_number
from agreement_mixed.errors import DesignError, ModelWarning, UndefinedError, warn
from agreement_mixed.notes import Note

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BASES = {
    "limit": "Basis 'limit': the interval is the clinical limit, and the rate follows from it.",
    "rate": "Basis 'rate': the discordance rate was chosen, and the interval follows from it.",
}


class Assessment(NamedTuple):
    """One interval and the pairs that fall outside it: a line of `AgreementInterval.tidy`."""

    basis: str
    lower: float
    upper: float
    discordance_rate: float
    n_pairs: int
    n_discordant: int
    tolerance_probability: float


@dataclass(frozen=True, repr=False, eq=False)
class AgreementInterval(Printed):
    """An interval for the difference a − b, and how well the pairs keep to it.

    With a clinical limit, the attributes describe that limit, and `tidy` has a further row for
    the interval from the discordance rate.

    Attributes
    ----------
    lower, upper : float
        The agreement interval; ratios a / b on the log scale.
    n_pairs, n_discordant : int
    discordance_rate, tolerance_probability : float
    intercept, slope, error_sd : float
        The measurement-error line of a on b, and the SD of b's error. On the log scale they are
        for the natural logs.
    notes : tuple of Note
    """

    points: Differences
    assessments: tuple[Assessment, ...]
    line: DemingLine
    variance_ratio: float
    confidence_level: float
    notes: tuple[Note, ...]

    @property
    def lower(self) -> float:
        """The interval's lower end."""
        return self.assessments[0].lower

    @property
    def upper(self) -> float:
        """The interval's upper end."""
        return self.assessments[0].upper

    @property
    def discordance_rate(self) -> float:
        """The share of pairs that measurement error alone would put outside the interval."""
        return self.assessments[0].discordance_rate

    @property
    def n_pairs(self) -> int:
        """The number of pairs used."""
        return self.assessments[0].n_pairs

    @property
    def n_discordant(self) -> int:
        """The number of pairs outside the interval. One on its end agrees."""
        return self.assessments[0].n_discordant

    @property
    def tolerance_probability(self) -> float:
        """The confidence that the true share outside the interval is below the rate."""
        return self.assessments[0].tolerance_probability

    @property
    def observers(self) -> tuple[Label, Label]:
        """(a, b)."""
        return self.points.observers

    @property
    def intercept(self) -> float:
        """Of the measurement-error line."""
        return float(self.line.table[0, 0])

    @property
    def slope(self) -> float:
        """Of the measurement-error line."""
        return float(self.line.table[1, 0])

    @property
    def error_sd(self) -> float:
        """The standard deviation of b's measurement error."""
        return self.line.error_sd

    def tidy(self) -> pd.DataFrame:
        """One row an interval, indexed by its basis: ``limit``, if one was given, and ``rate``."""
        table = pd.DataFrame(self.assessments, columns=Assessment._fields).set_index("basis")
        if self.points.scale == "log":
            table = table.join(np.log(table[["lower", "upper"]]).add_prefix("log_"))
        return table.assign(comparison=self.points.comparison, scale=self.points.scale)

    def coefficients(self) -> pd.DataFrame:
        """The line's intercept and slope, with jackknife standard errors and intervals."""
        terms = pd.Index(["intercept", "slope"], name="term")
        return pd.DataFrame(self.line.table, terms, COLUMNS, copy=True)

    def discordant(self) -> pd.DataFrame:
        """The pairs outside the interval."""
        outside = ~self.points.inside(self.lower, self.upper)
        return self.points.table()[outside].reset_index(drop=True)

    def plot(self, kind: str = "agreement", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the result and return the axes.

        Parameters
        ----------
        kind : {"agreement", "equality"}
            Each subject's difference with the intervals; or the readings with the line of
            equality and the measurement-error line.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> ax = am.agreement_interval(x=[3, 5, 9, 4, 8], y=[2, 5, 7, 5, 5]).plot("equality")
        """
        from agreement_mixed.plots.liao import plot_discordance, plot_error_line

        _checks.choice("kind", kind, ("agreement", "equality"))
        points = self.points
        if kind == "equality":
            return plot_error_line(points.drawn(), self.intercept, self.slope, ax)
        inside, names = (
            points.inside(self.lower, self.upper),
            (points.subjects, points.subject_name),
        )
        return plot_discordance(points.drawn(), inside, self.tidy(), *names, ax)

    def _body(self) -> list[Section]:
        points, (a, b) = self.points, self.observers
        table = pd.DataFrame(self.assessments, columns=Assessment._fields)
        table = table.rename(columns=lambda name: name.removeprefix("n_").replace("_", " "))
        log = points.scale == "log"
        text = [
            f"{'The ends are ratios, back-transformed from logs. ' * log}The tolerance probability "
            "is the confidence that the true share of pairs outside the interval is below the "
            "discordance rate."
        ]
        text += [_BASES[item.basis] for item in self.assessments]
        if self.n_discordant:
            outside = np.flatnonzero(~points.inside(self.lower, self.upper))
            labels = _checks.listing(points.subjects[code] for code in outside.tolist())
            text.append(f"Discordant in {points.subject_name!r}: {labels}.")
        errors = (
            f"Perfect agreement has intercept 0 and slope 1. Error SD of {b}: "
            f"{format_number(self.error_sd)}; error variance of {a} taken as "
            f"{self.variance_ratio:g} times that of {b}. Jackknife intervals."
        )
        of = f" of {points.response}" if points.response else ""
        return [
            Section(f"Agreement interval{of}: {points.comparison}", table, tuple(text)),
            Section(
                f"Measurement-error line of {a} on {b}{', in natural logs' * log}",
                for_reading(self.coefficients().reset_index(), self.confidence_level),
                (errors,),
            ),
        ]


def agreement_interval(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    observer: str | None = None,
    observers: Any = None,
    discordance_rate: float = 0.05,
    limit: float | None = None,
    scale: Literal["difference", "log"] = "difference",
    variance_ratio: float = 1.0,
    confidence_level: float = 0.95,
) -> AgreementInterval:
    """Count the pairs that differ by more than measurement error, or a clinical limit, allows.

    The interval is ``± t √(1 + λ) σ``, where σ is the error SD about the measurement-error line,
    λ the variance ratio, and t has n − 1 degrees of freedom and the discordance rate in its two
    tails. It is centred on zero, so a bias shows as discordant pairs. With k of them, the
    tolerance probability is P(X > k) for X ~ Binomial(n, rate). Read the two together: good
    agreement is a low rate with a high probability.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``.
    data : DataFrame
        One reading a row, and one pair a subject.
    x, y : array_like
        In place of a formula and a table, compared as x − y.
    observer : str, optional
        The observers' column, if it is not the first term.
    observers : (a, b)
        The two to compare, as a − b. Needed if there are more than two.
    discordance_rate : float
        The share of pairs that error alone should put outside the interval.
    limit : float
        The largest difference that does not matter clinically, from which the rate is then found.
        On the log scale it is a ratio: 1.12 for 12%.
    scale : {"difference", "log"}
        ``"log"`` analyses the logarithms, and reports ratios.
    variance_ratio : float
        λ: the variance of a's error over that of b's.
    confidence_level : float
        For the line's intercept and slope.

    Returns
    -------
    AgreementInterval

    References
    ----------
    Liao JJZ (2015). Quantifying an agreement study. International Journal of Biostatistics,
    doi:10.1515/ijb-2014-0030.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> kidneys = am.datasets.load("kidney_angle")
    >>> result = am.agreement_interval("angle ~ method | kidney", kidneys)
    >>> round(result.upper, 3), result.n_discordant, round(result.tolerance_probability, 4)
    (19.275, 2, 0.4854)
    """
    _checks.choice("scale", scale, ("difference", "log"))
    rate = _checks.probability("discordance_rate", discordance_rate)
    ratio = read_ratio(variance_ratio)
    confidence_level = _checks.probability("confidence_level", confidence_level)
    bounds = None if limit is None else read_bounds("limit", _checks.number("limit", limit), scale)
    points = read_differences(
        formula, data, x=x, y=y, observer=observer, observers=observers, scale=scale
    )
    n = len(points.a)
    if points.design != "single":
        raise DesignError(
            f"The agreement interval counts independent pairs, and the subjects in "
            f"{points.subject_name!r} have replicates. Keep one reading by each observer, or use "
            "am.limits_of_agreement, which takes replicates."
        )
    if n < 3:
        raise DesignError(f"The measurement-error line needs at least 3 pairs; there are {n}.")
    line = fit_deming(points.working(points.a), points.working(points.b), ratio, confidence_level)
    sd = np.sqrt(1 + ratio) * line.error_sd
    if sd <= points.slack.max():
        same = int(points.inside(points.no_difference, points.no_difference).sum())
        raise UndefinedError(
            "The pairs lie exactly on a straight line, so there is no measurement error from "
            f"which to form an interval. The two readings are equal in {same:,} of {n:,} pairs."
        )

    half = stats.t.isf(rate / 2, n - 1) * sd
    assessments = [_assess("rate", points, points.reported(-half), points.reported(half), rate)]
    if bounds is not None:
        implied = 2 * stats.t.sf(points.working(bounds[1]) / sd, n - 1)
        assessments.insert(0, _assess("limit", points, *bounds, implied))
    notes = _notes(assessments[0], line)
    return AgreementInterval(
        points, tuple(assessments), line, ratio, confidence_level, (*points.notes, *notes)
    )


def _assess(basis: str, points: Differences, low: float, high: float, rate: float) -> Assessment:
    n = len(points.a)
    k = n - int(points.inside(low, high).sum())
    probability = float(stats.binom.sf(k, n, rate))
    return Assessment(basis, float(low), float(high), float(rate), n, k, probability)


def _notes(first: Assessment, line: DemingLine) -> list[Note]:
    notes = []
    if not line.table[1, 0] > 0:
        message = (
            "The two observers' readings do not rise together, so the measurement-error line and "
            "the interval drawn from it mean little. Check the pairing."
        )
        notes.append(warn(Note("unrelated_readings", message, category=ModelWarning)))
    if first.basis == "limit" and first.n_pairs * first.discordance_rate < 1:
        message = (
            f"The limit is wide for this measurement error: it implies a rate of "
            f"{first.discordance_rate:.2g}, which {first.n_pairs:,} pairs cannot confirm. So the "
            "tolerance probability would be low even with no discordant pair."
        )
        notes.append(Note("wide_limit", message))
    return notes
