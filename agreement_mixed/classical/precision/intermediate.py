"""Repeatability and intermediate precision from nested factors, as in CLSI EP05."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks
from agreement_mixed._typing import Ints
from agreement_mixed.classical.by_condition import Say, each_condition
from agreement_mixed.classical.paired.pairing import measured_study
from agreement_mixed.classical.precision.nested import nested_anova, nested_reml
from agreement_mixed.classical.precision.no_observer import with_one_observer
from agreement_mixed.classical.printing import Printed, for_reading
from agreement_mixed.display import Section
from agreement_mixed.errors import (
    ConvergenceWarning,
    DataWarning,
    DesignError,
    FormulaError,
    OptionError,
    warn,
)
from agreement_mixed.estimators.crossed.mean_squares import satterthwaite
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.study import group_centred

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Literal["anova", "reml"] | None
Interval = Literal["satterthwaite", "mover"]

_OWN_ROWS = ("repeatability", "total")
_OUTLYING = 0.01


@dataclass(frozen=True, repr=False, eq=False)
class Precision(Printed):
    """Standard deviations and coefficients of variation, for each source of imprecision.

    Attributes
    ----------
    sd, cv : Series
        By term; with `by`, by sample and term. A CV is a fraction of the mean.
    response : str
        The name of what was read.
    by : str or None
        The column of `tidy` that names the samples.
    confidence_level : float
    notes : tuple of Note

    Examples
    --------
    >>> import agreement_mixed as am
    >>> readings = {"day": [1, 1, 2, 2, 3, 3], "y": [9, 11, 12, 14, 7, 7]}
    >>> result = am.precision("y ~ 1 | day", readings)
    >>> result.tidy().index.tolist(), result.cv.round(3).tolist()
    (['repeatability', 'day', 'total'], [0.115, 0.289, 0.311])
    """

    table: pd.DataFrame
    response: str
    by: str | None
    confidence_level: float
    notes: tuple[Note, ...]

    def _column(self, name: str) -> pd.Series:
        if self.by is None:
            return self.table[name].copy()
        return self.table.set_index(self.by, append=True)[name].swaplevel()

    @property
    def sd(self) -> pd.Series:
        """The standard deviations."""
        return self._column("sd")

    @property
    def cv(self) -> pd.Series:
        """The coefficients of variation."""
        return self._column("cv")

    def tidy(self) -> pd.DataFrame:
        """The rows ``repeatability``, each factor from the innermost, and ``total``.

        ``estimate``, ``conf_low`` and ``conf_high`` are the SD's. ``share`` is the part of the
        total variance, and ``df`` the degrees of freedom: Satterthwaite's, for the total.
        """
        return self.table.copy()

    def plot(self, kind: str = "sd", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the terms with their intervals; with `by`, two of them against the samples' means.

        Parameters
        ----------
        kind : {"sd", "cv"}
            What to draw.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> readings = {"day": [1, 1, 2, 2, 3, 3], "y": [9, 11, 12, 14, 7, 7]}
        >>> ax = am.precision("y ~ 1 | day", readings).plot("cv")
        """
        from agreement_mixed.plots.precision import plot_precision

        _checks.choice("kind", kind, ("sd", "cv"))
        if kind == "cv" and self.table["cv"].isna().all():
            raise OptionError(f"There is no CV, since the mean of {self.response} is not above 0.")
        return plot_precision(self.table, self.by, self.response, kind == "cv", ax)

    def _body(self) -> list[Section]:
        table, level = self.table.reset_index(), f"{100 * self.confidence_level:g}%"
        percent = {"cv": "CV %", "cv_conf_low": "CV low", "cv_conf_high": "CV high"}
        table[list(percent)] *= 100
        lead = [] if self.by is None else [self.by]
        shown = table[[*lead, "term", "mean", "sd", "conf_low", "conf_high", *percent]]
        shown = shown.astype(dict.fromkeys(lead, str)).rename(columns={"sd": "SD", **percent})
        text = (
            f"Method: {'; '.join(dict.fromkeys(table['method']))}. The intervals are {level}. Each "
            "factor's SD is what it adds; the total is that of one reading as all factors vary."
        )
        shown = for_reading(shown, self.confidence_level)
        return [Section(f"Precision of {self.response}", shown, (text,))]


def precision(
    formula: str,
    data: Any,
    by: str | None = None,
    *,
    method: Method = None,
    ci: Interval = "satterthwaite",
    confidence_level: float = 0.95,
) -> Precision:
    """How much one method's readings of a sample vary: within a run, and between runs and days.

    ``repeatability`` is the SD between replicates. ``total`` adds the variances of all factors:
    it is the within-laboratory precision for ``day/run``, and the reproducibility for
    ``site/day``.

    Parameters
    ----------
    formula : str
        ``"reading ~ 1 | day/run"``: any number of factors, each nested in the one before. Run 1
        of one day has nothing to do with run 1 of another.
    data : DataFrame
        One reading a row. The design may be unbalanced.
    by : str, optional
        The column of the samples or levels, each of which is analysed apart.
    method : {"anova", "reml"}, optional
        The default is the ANOVA for a balanced design, with a negative variance set to zero, and
        otherwise REML.
    ci : {"satterthwaite", "mover"}
        The total's interval. ``"satterthwaite"`` is the customary one. ``"mover"`` (Graybill and
        Wang's) keeps its level better with few days or sites. The factors' intervals are always
        of that kind, and repeatability's is the chi-squared one. All assume normal readings.
    confidence_level : float
        The intervals' level.

    Returns
    -------
    Precision

    Examples
    --------
    >>> import agreement_mixed as am
    >>> readings = {
    ...     "day": [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3],
    ...     "run": [1, 1, 2, 2] * 3,
    ...     "glucose": [242, 246, 245, 246, 253, 252, 248, 248, 247, 243, 241, 240],
    ... }
    >>> am.precision("glucose ~ 1 | day/run", readings).sd.round(2).to_dict()
    {'repeatability': 1.71, 'run': 2.38, 'day': 3.39, 'total': 4.48}
    """
    _checks.choice("method", method, ("anova", "reml", None))
    _checks.choice("ci", ci, ("satterthwaite", "mover"))
    level = _checks.probability("confidence_level", confidence_level)
    if not (by is None or isinstance(by, str)):
        raise OptionError(Option("by"), f" takes the name of one column, not {by!r}.")
    if (rewritten := with_one_observer(formula, data)) is None:
        raise FormulaError(
            "The formula names the reading and the nested factors, outermost first, as in "
            "'reading ~ 1 | day/run'. To analyse each sample or method apart, use ",
            Option("by"),
            ".",
        )
    study = measured_study(*rewritten, "difference", condition=by)
    response = study.formula.response.label
    if by is None:
        table, notes = _analyse(study, warn, method, ci, level)
        return Precision(table, response, None, level, (*study.notes, *notes))
    _, each, notes = each_condition(study, lambda own, say: _analyse(own, say, method, ci, level))
    table = pd.concat([own.table for own in each.values()])
    while by in (*table.columns, "term"):
        by += "_"
    table.insert(0, by, [label for label, own in each.items() for _ in own.table.index])
    return Precision(table, response, by, level, notes)


class _Sample(NamedTuple):
    table: pd.DataFrame
    notes: tuple[Note, ...]


def _analyse(study: Study, say: Say, method: Method, ci: Interval, level: float) -> _Sample:
    factors, y = (*study.formula.within, study.formula.subject), study.y
    levels = _levels(study, factors)
    names = tuple(name + "_" * (name in _OWN_ROWS) for name in factors)
    raw = nested_anova(y, levels, (*names, "repeatability"))
    balanced = not any(np.ptp(np.bincount(group)) for group in levels)
    if method == "reml" or (method is None and not balanced):
        raw = table = nested_reml(y, levels, raw)
    else:
        table = raw.implied(np.maximum(raw.variances, 0), True)

    everything, tails = np.ones(len(table.terms)), np.array([1 - level, 1 + level]) / 2
    df = satterthwaite(table.combination(everything) * table.squares, table.df)
    ends = [raw.recovered(unit, level)[1:] for unit in np.eye(len(everything))]
    # A variance far below zero would have no interval at all.
    for term in np.flatnonzero(raw.variances < 0):
        ends[term] = table.recovered(np.eye(len(everything))[term], level)[1:]
    variances = np.append(table.variances, table.variances.sum())
    total = variances[-1] * df / special.chdtri(df, tails)
    ends.append(table.recovered(everything, level)[1:] if ci == "mover" else total)
    sd = np.sqrt(np.column_stack([variances, ends]))
    cv = sd / (y.mean() if y.mean() > 0 else np.nan)
    columns: dict[str, Any] = dict(zip(("estimate", "conf_low", "conf_high"), sd.T, strict=True))
    columns |= {
        "sd": sd[:, 0],
        "variance": variances,
        "share": variances / (variances[-1] or np.nan),
    }
    columns |= dict(zip(("cv", "cv_conf_low", "cv_conf_high"), cv.T, strict=True))
    columns |= {"df": np.append(table.df, df), "mean": y.mean(), "n": len(y)}
    columns["method"] = f"{raw.method}, {'MOVER' if ci == 'mover' else 'Satterthwaite'}"
    result = pd.DataFrame(columns, pd.Index([*table.terms, "total"], name="term"))
    notes = list(_notes(study, levels[-1], result))
    if not table.converged:
        text = "REML did not converge. Do not rely on these figures."
        notes.append(Note("not_converged", text, category=ConvergenceWarning))
    return _Sample(result.loc[[*reversed(table.terms), "total"]], tuple(map(say, notes)))


def _levels(study: Study, factors: tuple[str, ...]) -> list[Ints]:
    """Each reading's group for each factor, if every variance can be estimated."""
    size = len(study.y)
    levels: list[Ints] = [np.zeros(size, np.intp)]
    for place, name in enumerate(factors):
        levels.append(combine([levels[-1], encode(study.frame[name])[0]], size)[0])
        if levels[-1].max() == levels[-2].max():
            each = f" in each {factors[place - 1]!r}" * (place > 0)
            raise DesignError(
                f"There is only one {name!r}{each}, so its variance cannot be estimated. Leave it "
                "out of the formula."
            )
    if levels[-1].max() + 1 == size:
        raise DesignError(
            f"There is only one reading in each {factors[-1]!r}, so its variance cannot be told "
            "from repeatability. Leave it out of the formula if it numbers the replicates."
        )
    return levels[1:]


def _notes(study: Study, innermost: Ints, table: pd.DataFrame) -> Iterator[Note]:
    error, df = table.loc["repeatability", ["sd", "df"]]
    if not error:
        text = "The replicates are identical. Check that they were not copied or coarsely rounded."
        yield Note("no_variation", text, category=DataWarning)
        return
    if zero := table.index[table["sd"] == 0].tolist():
        text = f"The variance of {_checks.listing(zero)} was estimated as 0."
        yield Note("zero_variance", text, minor=True)
    counts = np.bincount(innermost)[innermost]
    shares = group_centred(study.y, innermost) ** 2 * counts / np.maximum(counts - 1, 1)
    shares /= shares @ ((counts - 1) / counts)
    # One reading's share of the residual sum of squares has a beta distribution.
    if df > 1 and special.betainc((df - 1) / 2, 0.5, max(1 - shares.max(), 0)) < _OUTLYING / len(
        counts
    ):
        yield Note(
            "outlying_replicates",
            f"One replicate, in or beside {study.row(int(shares.argmax()))}, accounts for "
            f"{shares.max():.0%} of the repeatability variance. Check it; it was kept.",
            category=DataWarning,
        )
