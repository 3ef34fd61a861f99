"""Intraclass correlations: the six classical forms, with replicates and with gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks
from agreement_mixed.classical.icc.mean_squares import (
    MeanSquares,
    Model,
    Share,
    layout,
    mean_squares,
)
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import (
    ConvergenceWarning,
    DataWarning,
    DesignError,
    OptionError,
    warn,
)
from agreement_mixed.study import Study, build_study

Interval = Literal["f", "generalized"] | None

_INTERVALS = {"f": "F interval", "generalized": "generalized interval", None: "no interval"}
_ERRORS = ("interaction", "residual")


class _Form(NamedTuple):
    name: str
    shrout_fleiss: str
    pan: str
    meaning: str
    share: Share
    k: float = 1


@dataclass(frozen=True, repr=False, eq=False)
class IntraclassCorrelations(Displayed):
    """Every intraclass correlation that a study's design can estimate.

    Attributes
    ----------
    variance_components : Series
        Of the two-way model. ANOVA estimates may be negative; REML's may not.
    k : float
        The number of observers whose mean the ``k`` forms describe.
    confidence_level : float
    notes : tuple of str
    """

    variance_components: pd.Series
    k: float
    confidence_level: float
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _study: Study
    _ci: Interval

    def tidy(self) -> pd.DataFrame:
        """One row per form, indexed by McGraw and Wong's name.

        ``f``, ``df1``, ``df2`` and ``pvalue`` test that the ICC is zero, on balanced designs.
        """
        return self._table.copy()

    def pairwise(self) -> pd.DataFrame:
        """`tidy()` for each pair of observers alone, indexed by comparison and form.

        Pairs with fewer than two subjects in common are left out, with a warning.
        """
        study, tables, apart = self._study, {}, []
        seen = (study.counts[:, 0] > 0).astype(float)
        shared = seen.T @ seen
        for pair in combinations(range(len(study.observers)), 2):
            name = " vs ".join(str(study.observers[code]) for code in pair)
            if shared[pair] < 2:
                apart.append(name)
            else:
                result = _analyse(study.select(pair), None, self._ci, self.confidence_level)
                tables[name] = result.tidy()
        message = f"Fewer than two subjects were read by both of {_checks.listing(apart)}."
        if not tables:
            raise DesignError(message)
        if apart:
            warn(f"{message} Those pairs were left out.", DataWarning)
        return pd.concat(tables, names=["comparison"])

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        level = f"{100 * self.confidence_level:g}%"
        headings = {
            "form": "form",
            "shrout_fleiss": "Shrout-Fleiss",
            "pan": "Pan",
            "estimate": "estimate",
            "conf_low": f"{level} low",
            "conf_high": f"{level} high",
            "meaning": "meaning",
        }
        hidden = ["conf_low", "conf_high"] * (self._ci is None)
        hidden += ["pan"] * (not self._study.replicated.any())
        table = self._table.reset_index()[[name for name in headings if name not in hidden]]
        methods = "; ".join(dict.fromkeys(self._table["method"]))
        text = (self._study.describe(), f"Method: {methods}.", *self.notes)
        return [Section("Intraclass correlations", table.rename(columns=headings), text)]


def icc(
    formula: str,
    data: pd.DataFrame,
    *,
    observer: str | None = None,
    observers: Any = None,
    k: float | None = None,
    ci: Interval = "f",
    confidence_level: float = 0.95,
) -> IntraclassCorrelations:
    """Intraclass correlations: the share of the readings' variance that is due to the subjects.

    With variances s (subject), o (observer), g (their interaction) and e (error)::

        ICC(A,1) = s / (s + o + g + e)      ICC(C,1) = s / (s + g + e)

    ``ICC(1,1)`` is the same share in a model with no observers in it, and the ``k`` forms divide
    everything but s by k. To ask whether observers are interchangeable, read ``ICC(A,1)``:
    ``ICC(C,1)`` forgives a constant bias. Every ICC grows with the spread of the subjects.

    Balanced designs use the ANOVA. Gaps or unequal replicates use REML, on every reading.
    Replicates add the intra-observer ICCs and the ICC of the model without an interaction.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``.
    data : DataFrame
        One reading a row.
    observer : str, optional
        The observers' column, if it is not the first term.
    observers : list, optional
        The observers to keep.
    k : float, optional
        The ``k`` forms describe the mean of one reading from each of k observers. The default is
        the number of observers per subject: their harmonic mean, if it varies.
    ci : {"f", "generalized", None}
        ``"f"`` gives the customary limits. For absolute agreement they are approximate, and too
        short when a few observers, standing for many, differ in bias. ``"generalized"`` holds its
        level there.
    confidence_level : float

    Returns
    -------
    IntraclassCorrelations

    Examples
    --------
    >>> import agreement_mixed as am
    >>> first = am.datasets.load("blood_pressure").query("replicate == 1")
    >>> table = am.icc("sbp ~ observer | subject", first).tidy()
    >>> table.loc[["ICC(A,1)", "ICC(C,1)"], "estimate"].round(3).tolist()
    [0.806, 0.875]
    """
    _checks.choice("ci", ci, list(_INTERVALS))
    level = _checks.probability("confidence_level", confidence_level)
    if k is not None and _checks.number("k", k) < 1:
        raise OptionError(f"k is a number of observers, so it must be at least 1; it is {k!r}.")
    advice = "To adjust for covariates or conditions, use am.fit(...).ccc()."
    require_plain(formula, "am.icc", advice, observer=observer)
    study = build_study(formula, data, observer=observer, observers=observers, scale="ordinal")
    study.require_comparison()
    return _analyse(study, k, ci, level)


def _analyse(study: Study, k: float | None, ci: Interval, level: float) -> IntraclassCorrelations:
    counts, formula = study.counts[:, 0], study.formula
    if layout((counts > 0).astype(int), "additive")[0][-1] < 1:
        raise DesignError(
            f"The observers in {formula.observer!r} share too few subjects in {formula.subject!r} "
            "to tell their biases from error. Some pair of them must read the same two subjects."
        )
    if k is None:
        per_subject = (counts > 0).sum(axis=1)
        k = per_subject[0] if np.ptp(per_subject) == 0 else 1 / np.mean(1 / per_subject)
    forms = list(_forms(study, float(k)))
    table = pd.DataFrame([_row(form, ci, level) for form in forms]).set_index("form")
    two_way = forms[1].share.table
    names = {
        "subject": formula.subject,
        "observer": formula.observer,
        "interaction": f"{formula.subject}:{formula.observer}",
        "residual": "residual",
    }
    components = pd.Series(two_way.variances, [names[t] for t in two_way.terms], name="variance")
    notes = (*study.notes, *_notes(study, forms, table, ci))
    return IntraclassCorrelations(components, float(k), level, notes, table, study, ci)


def _forms(study: Study, k: float) -> Iterator[_Form]:
    counts = study.counts[:, 0]
    means, squares = (moment[:, 0] for moment in study.moments)
    replicated = bool(study.replicated.any())

    def fit(model: Model) -> MeanSquares:
        return mean_squares(means, counts, float(squares.sum()), model)

    additive = fit("additive")
    two_way = fit("interaction") if replicated else additive
    one_way = Share(fit("one-way"), ("subject",), _ERRORS)
    agreement = Share(two_way, ("subject",), ("observer", *_ERRORS))
    consistency = Share(two_way, ("subject",), _ERRORS)
    classical = (
        ("1", 1, "ICC1", "agreement, ignoring who read", one_way),
        ("A", 2, "ICC3" if replicated else "ICC2", "agreement: bias counts", agreement),
        ("C", 3, "ICC3c" * replicated, "consistency: bias is forgiven", consistency),
    )
    for letter, case, pan, meaning, share in classical:
        yield _Form(f"ICC({letter},1)", f"ICC({case},1)", pan, f"{meaning}; one reading", share)
    for letter, case, _, meaning, share in classical:
        meaning = f"{meaning}; mean of {k:.3g} observers"
        yield _Form(f"ICC({letter},k)", f"ICC({case},k)", "", meaning, share, k)
    if not replicated:
        return
    share = Share(additive, agreement.signal, agreement.noise)
    yield _Form("ICC(A,1) additive", "", "ICC2", "agreement, assuming no interaction", share)
    share = Share(two_way, ("subject", "interaction"), ("residual",))
    yield _Form("ICC(intra)", "", "", "an observer with itself, pooled", share)
    for code in np.flatnonzero(study.replicated):
        read, label = counts[:, code] > 0, study.observers[code]
        if read.sum() > 1:
            own = (read, slice(code, code + 1))
            table = mean_squares(means[own], counts[own], float(squares[own].sum()), "one-way")
            share = Share(table, ("subject",), ("residual",))
            yield _Form(f"ICC(intra)[{label}]", "", "", f"{label} with itself", share)


def _row(form: _Form, ci: Interval, level: float) -> dict[str, Any]:
    share, table = form.share, form.share.table
    estimate = share.estimate(form.k)
    low = high = f = df1 = df2 = np.nan
    if ci is not None and not np.isnan(estimate):
        low, high = (share.f_interval if ci == "f" else share.generalized_interval)(level, form.k)
    if table.method == "ANOVA" and share.signal == ("subject",):
        against = min(2, len(table.terms) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            f = table.squares[0] / table.squares[against]
        df1, df2 = table.df[0], table.df[against]
    return {
        "form": form.name,
        "shrout_fleiss": form.shrout_fleiss,
        "pan": form.pan,
        "estimate": estimate,
        "conf_low": low,
        "conf_high": high,
        "f": f,
        "df1": df1,
        "df2": df2,
        "pvalue": special.fdtrc(df1, df2, f),
        "meaning": form.meaning,
        "method": f"{table.method}, {_INTERVALS[ci]}",
    }


def _notes(study: Study, forms: list[_Form], table: pd.DataFrame, ci: Interval) -> Iterator[str]:
    formula, estimates = study.formula, table["estimate"]
    if estimates.isna().any():
        reason = (
            f"every reading of {formula.response.label} is {study.y[0]:g}, so the observed "
            "agreement is 100%"
            if np.ptp(study.y) == 0
            else "an observer's readings do not vary from subject to subject"
        )
        undefined = _checks.listing(table.index[estimates.isna()])
        yield warn(f"Undefined (0/0): {undefined}, because {reason}.", DataWarning)
    if stalled := [form.name for form in forms if not form.share.table.converged]:
        yield warn(
            f"REML did not converge for {_checks.listing(stalled)}. Do not rely on them.",
            ConvergenceWarning,
        )
    if study.replicated.any():
        yield (
            "Replicates were kept apart, not averaged: each form is for single readings, or the "
            "mean of one reading per observer. ICC(1,·) counts a replicate as another observer's "
            "reading. The two-way forms assume one error variance for all observers."
        )
    if (study.counts == 0).any():
        yield (
            "Not every observer read every subject. ICC(C,·) applies only where the subjects to "
            "be compared have the same observers."
        )
    if (estimates < 0).any():
        yield "A negative ICC means that subjects differ less than error alone would make them."
    if (wild := estimates < -1).any():
        yield (
            f"The estimate is below −1 for {_checks.listing(table.index[wild], 6)}. That is no "
            "correlation: the formulas have no floor when readings of one subject differ far more "
            "than subjects do. Read it as no reliability, and check that no scale is reversed."
        )
    if np.isinf(table["conf_low"]).any():
        yield "A value of -inf means that the readings set no lower bound on that ICC."
    agreement, consistency = estimates["ICC(A,1)"], estimates["ICC(C,1)"]
    if ci == "f" and consistency > 0 and 1 - agreement > 1.1 * (1 - consistency) + 1e-12:
        yield (
            "The observers differ in bias. If they stand for a wider population of observers, the "
            "F interval of ICC(A,·) may be too short; ci='generalized' allows for that."
        )
