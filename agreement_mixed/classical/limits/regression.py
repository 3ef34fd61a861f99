"""A bias and a standard deviation that are straight lines in the magnitude (3.2 of the paper)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.classical.limits.normal import Moments, paired_moments
from agreement_mixed.classical.paired.differences import Differences, Term
from agreement_mixed.errors import DesignError, ModelWarning
from agreement_mixed.notes import InPython, Note, Option

Shape = Literal["auto", "constant", "linear"]

_SIGNIFICANT = 0.05
_FEWEST_SUBJECTS = 4
HALF_NORMAL = np.sqrt(np.pi / 2)
_USE_NORMAL = (" Use ", Option("method", "normal"), ".")


@dataclass(frozen=True, eq=False)
class Line:
    """A least-squares line in a centred and scaled magnitude; a constant has a slope of 0."""

    params: Floats
    cov: Floats
    df: int
    sloped: bool

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """The line and its variance."""
        variance = self.cov[0, 0] + 2 * u * self.cov[0, 1] + u**2 * self.cov[1, 1]
        return self.params[0] + self.params[1] * u, np.maximum(variance, 0)

    @property
    def pvalue(self) -> float:
        """Of the slope."""
        if not self.cov[1, 1] > 0:
            return float(self.params[1] == 0)
        return float(2 * stats.t.sf(abs(self.params[1]) / np.sqrt(self.cov[1, 1]), self.df))


@dataclass(frozen=True, eq=False)
class Trend:
    """The two lines. `terms` is the variance about the bias line, used when `sd` is None."""

    centre: float
    spread: float
    bias: Line
    sd: Line | None
    terms: tuple[Term, ...]

    def moments(self, magnitude: Floats) -> Moments:
        """At working magnitudes. Where the SD line is not above zero, the variance is NaN."""
        u = (magnitude - self.centre) / self.spread
        bias, bias_variance = self.bias.at(u)
        if self.sd is None:
            return Moments(bias, bias_variance, self.bias.df, self.terms)
        sd, sd_variance = self.sd.at(u)
        sd = np.where(sd > 0, sd, np.nan)
        df = np.maximum(sd**2 / np.maximum(2 * sd_variance, 1e-12 * sd**2), 1)
        return Moments(bias, bias_variance, self.bias.df, (Term(sd**2, df),))

    def table(self, confidence_level: float) -> pd.DataFrame:
        """Each line's intercept and slope in the working magnitude."""
        change = np.array([[1, -self.centre / self.spread], [0, 1 / self.spread]])
        rows = {}
        for name, line in (("bias", self.bias), ("sd", self.sd)):
            if line is None:
                sd = np.sqrt(sum(term.variance for term in self.terms))
                rows["sd_intercept"], rows["sd_slope"] = [sd, *[np.nan] * 4], [0, *[np.nan] * 4]
                continue
            params = change @ line.params
            errors = np.sqrt(np.maximum(np.diag(change @ line.cov @ change.T), 0))
            margins = stats.t.isf((1 - confidence_level) / 2, line.df) * errors
            for part, b, se, margin, p in zip(
                ("intercept", "slope"), params, errors, margins, (np.nan, line.pvalue), strict=True
            ):
                fitted = line.sloped or part == "intercept"
                row = [b, se, b - margin, b + margin, p] if fitted else [0, *[np.nan] * 4]
                rows[f"{name}_{part}"] = row
        columns = ["estimate", "std_error", "conf_low", "conf_high", "pvalue"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("term")


def fit_trend(points: Differences, bias_model: Shape, sd_model: Shape) -> tuple[Trend, list[Note]]:
    """Regress the differences, then their absolute residuals, on the average."""
    values, magnitude = points.values, points.working(points.average)
    subject = points.unit
    n_units = len(values) if subject is None else subject.max() + 1
    if n_units < _FEWEST_SUBJECTS:
        raise DesignError(
            f"Regression limits need at least {_FEWEST_SUBJECTS} independent subjects, and "
            f"usually dozens; there are {n_units}."
        )
    centre, spread = float(magnitude.mean()), float(magnitude.std())
    if spread <= 1e-14 * np.abs(magnitude).max():
        raise DesignError(
            "Every pair has the same average, so nothing can be regressed on it.", *_USE_NORMAL
        )
    u = (magnitude - centre) / spread
    notes: list[Note] = []

    bias = _line(u, values, subject)
    if not _keeps_slope("bias", bias_model, bias, notes):
        bias = _line(u, values, subject, sloped=False)
    residuals = values - bias.at(u)[0]
    if np.abs(residuals).max() <= points.slack.max():
        residuals = np.zeros_like(residuals)
    sizes = HALF_NORMAL * np.abs(residuals)
    sd = _line(u, sizes, subject)
    if not (residuals.any() and _keeps_slope("SD", sd_model, sd, notes)):
        terms: tuple[Term, ...] = (Term(residuals @ residuals / bias.df, bias.df),)
        if subject is not None:
            found, remarks = paired_moments(residuals, subject)
            terms, notes = found.terms, notes + remarks
        return Trend(centre, spread, bias, None, terms), notes

    fitted = sd.at(u)[0]
    if subject is None:
        bias = _line(u, values, None, sloped=bias.sloped, variance=fitted**2)
        sd = _line(u, sizes, None, variance=fitted**2 * (np.pi / 2 - 1))
    if fitted.min() <= 0:
        text = (
            "The fitted SD falls to zero within the range of the readings, and past that point "
            "there are no limits. Try "
        )
        advice = Option("scale", "log"), InPython(" or sd_model='constant'"), "."
        notes.append(Note("vanishing_sd", text, *advice, category=ModelWarning))
    return Trend(centre, spread, bias, sd, ()), notes


def _keeps_slope(what: str, shape: Shape, line: Line, notes: list[Note]) -> bool:
    if shape != "auto":
        return shape == "linear"
    sloped = line.pvalue < _SIGNIFICANT
    text = (
        f"The {what} was taken as {'linear in the average' if sloped else 'constant'}, as its "
        f"slope has p = {line.pvalue:.2g}. The intervals do not allow for this choice, and a small "
        "study can miss a real slope."
    )
    advice = InPython(f" To choose in advance, set {what.lower()}_model=.")
    notes.append(Note("shape_chosen", text, advice, facts={"line": what.lower(), "linear": sloped}))
    return sloped


def _line(
    u: Floats,
    values: Floats,
    subject: Ints | None,
    *,
    sloped: bool = True,
    variance: Floats | None = None,
) -> Line:
    """Least squares on `u`, which has mean 0 and variance 1.

    The covariance is the jackknife's over subjects, if given; otherwise that for errors with the
    given variances, or with a common one.
    """
    n, level = len(u), values.mean()
    params = np.array([level, u @ (values - level) / n if sloped else 0])
    residuals = values - level - params[1] * u
    if subject is not None:
        cov = _jackknife(u, residuals, subject, sloped)
        return Line(params, cov, int(subject.max()) - sloped, sloped)
    df = n - 1 - sloped
    if variance is None:
        cov = np.eye(2) * (residuals @ residuals / df / n)
    else:
        cov = np.array([[variance.sum(), variance @ u], [variance @ u, variance @ u**2]]) / (n * df)
    return Line(params, cov * np.outer([1, sloped], [1, sloped]), df, sloped)


def _jackknife(u: Floats, residuals: Floats, subject: Ints, sloped: bool) -> Floats:
    sums = [np.bincount(subject, w) for w in (None, u, u**2, residuals, u * residuals)]
    n, su, suu, sr, sur = (total.sum() - total for total in sums)
    slope = np.zeros(len(n))
    if sloped:
        determinant = n * suu - su**2
        if determinant.min() <= 1e-12 * len(u) ** 2:
            raise DesignError(
                "All subjects but one have the same average, so a slope would rest on that one.",
                *_USE_NORMAL,
            )
        slope = (n * sur - su * sr) / determinant
    shifts = np.array([(sr - slope * su) / n, slope])
    return np.asarray(np.cov(shifts, ddof=0) * (len(n) - 1))
