"""Agreement on binary readings as a function of covariates: by GEE, or as a two-stage kappa."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks, caps
from agreement_mixed._checks import counted
from agreement_mixed._typing import Seed
from agreement_mixed.classical.kappa.ratings import comparison_name
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.classical.printing import for_reading
from agreement_mixed.classical.regression.pair_fits import fit_gee, fit_two_stage, require_estimable
from agreement_mixed.classical.regression.reading_pairs import PairDesign
from agreement_mixed.display import Section
from agreement_mixed.errors import DataWarning, OptionError, warn
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import build_study

_FEW_SUBJECTS = 30


@dataclass(frozen=True, repr=False, eq=False)
class AgreementRegression(Estimate):
    """An `Estimate` of the modelled agreement or kappa, overall and by group.

    Attributes
    ----------
    coefficients : DataFrame
        Log odds ratios for agreeing, by term, with sandwich standard errors. In the two-stage
        model they are the excess over chance, so all are zero when kappa is.
    covariance : DataFrame
        Of the coefficients.
    """

    coefficients: pd.DataFrame = field(kw_only=True)
    covariance: pd.DataFrame = field(kw_only=True)

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        beyond = ", beyond chance" * (self.rows[0].coefficient == "kappa")
        table = for_reading(self.coefficients.reset_index(), self.confidence_level)
        return [*super().sections(), Section(f"Log odds of agreeing{beyond}", table)]


def agreement_regression(
    formula: str,
    data: Any,
    *,
    method: Literal["gee", "two_stage"] = "gee",
    paired_by: str | None = None,
    condition: str | None = None,
    observer: str | None = None,
    subject: str | None = None,
    observers: Any = None,
    positive: Any = None,
    at: Mapping[str, Any] | None = None,
    ci: Literal["delta", "subject"] | None = "delta",
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    rng: Seed = None,
) -> AgreementRegression:
    """Model how often observers agree on a yes-or-no reading, given covariates.

    ``"gee"`` fits ``logit P(agree) = x′β`` and reports the share that agree. ``"two_stage"`` first
    regresses each observer's readings on x, which gives the chance agreement
    ``c = p₁p₂ + (1 − p₁)(1 − p₂)``; it then fits ``logit P(agree) = logit c + x′β`` and reports
    ``kappa = (P(agree) − c) / (1 − c)``. A positive β means more agreement. Raw agreement rises
    wherever a finding is rare; the two-stage model allows for that.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer + covariates | subject"``, or ``| patient/eye`` for clusters.
    data : DataFrame
        One reading a row. With more than two observers, all their pairs are pooled.
    method : {"gee", "two_stage"}
        The model.
    paired_by : str, optional
        The column, such as the visit, that says which of a subject's readings go together.
    condition : str, optional
        A column that pairs the readings and is also a categorical covariate.
    observer, subject : str, optional
        Their columns, where the formula leaves them open.
    observers : list, optional
        The observers to keep, in order.
    positive : label or list, optional
        The values that count as yes.
    at : dict, optional
        Covariate values to report at, such as ``{"age": [40, 60]}``; the rest are averaged over.
        The default is the whole study, then each group of the categorical covariates.
    ci : {"delta", "subject", None}
        The sandwich, clustered by subject; or, for ``"two_stage"``, a bootstrap of subjects.
    confidence_level : float
        The intervals' level.
    n_resamples : int
        For the bootstrap.
    rng : int or Generator, optional
        The default is a fixed seed.

    Returns
    -------
    AgreementRegression

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure").query("observer != 'R'")
    >>> formula = "I(sbp >= 140) ~ observer | subject"
    >>> result = am.agreement_regression(formula, bp, condition="replicate", method="two_stage")
    >>> result.estimate.round(2).tolist()
    [0.59, 0.57, 0.63, 0.58]
    """
    _checks.choice("method", method, ["gee", "two_stage"])
    _checks.choice("ci", ci, ["delta", "subject", None])
    level = _checks.probability("confidence_level", confidence_level)
    caps.enforce(_checks.whole("n_resamples", n_resamples, 20), caps.RESAMPLES, "resamples")
    if ci == "subject" and method == "gee":
        raise OptionError(
            Option("ci", ci),
            " goes with ",
            Option("method", "two_stage"),
            ". The GEE uses its sandwich.",
        )
    advice = "Agreement belongs to a pair of observers, and is clustered by subject already."
    study = build_study(
        formula,
        data,
        observer=observer,
        observers=observers,
        condition=condition,
        scale="binary",
        positive=positive,
        subject=subject,
        occasion=None if paired_by == condition else paired_by,
    )
    require_plain(study.formula, "am.agreement_regression", advice, covariates=True)
    study.require_comparison(clusters=True)
    design = PairDesign(study)
    require_estimable(design)
    groups = design.groups(at)
    quantile = special.stdtrit(design.n_subjects - 1, (1 + level) / 2)
    seed = _checks.seed(rng) if ci == "subject" else None
    if method == "gee":
        fit = fit_gee(design, groups, quantile)
    else:
        fit = fit_two_stage(design, groups, quantile, level, n_resamples, seed)
    errors = np.sqrt(np.abs(np.diagonal(fit.covariance)))
    errors[errors * np.abs(design.pairs.design).max(axis=0) < 1e-8] = np.nan
    if (flat := fit.table[:, 1] < 1e-8).any() or np.isnan(errors).any():
        fit.table[flat, 1:] = np.nan
        text = "A standard error came out as zero, so its interval is withheld."
        design.notes.append(warn(Note("interval_withheld", text, category=DataWarning)))
    if ci is None:
        fit = replace(fit, table=fit.table * [1, np.nan, np.nan, np.nan], interval="no interval")

    comparison = comparison_name(study.observers)
    name, how = ("agreement", "GEE") if method == "gee" else ("kappa", "two-stage logistic")
    rows = tuple(
        Row(name, comparison, t.label, value, error, low, high, value, f"{how}, {fit.interval}")
        for t, (value, error, low, high) in zip(groups, fit.table.tolist(), strict=True)
    )
    notes, units = design.notes, "subject" if study.cluster is None else "independent unit"
    pairs = (
        f"{counted(len(design.agree), 'pair')} of readings on {counted(design.n_subjects, units)}."
    )
    notes.append(Note("pairs_used", pairs, minor=True))
    if len(study.observers) > 2:
        text = "All pairs of observers are pooled; "
        notes.append(Note("pairs_pooled", text, Option("observers"), " picks one."))
    if method == "two_stage" and len(design.names) > 1:
        text = "In every row, chance agreement is adjusted for the covariates."
        notes.append(Note("adjusted_chance", text, minor=True))
    if design.n_subjects < _FEW_SUBJECTS:
        text = f"With under {_FEW_SUBJECTS} {units}s, the intervals may be too short."
        notes.append(Note("few_subjects", text))
    terms = pd.Index(design.names, name="term")
    coefficients = {
        "estimate": fit.params,
        "std_error": errors,
        "conf_low": fit.params - quantile * errors,
        "conf_high": fit.params + quantile * errors,
        "pvalue": 2 * special.stdtr(design.n_subjects - 1, -np.abs(fit.params) / errors),
    }
    return AgreementRegression(
        rows,
        level,
        tuple(notes),
        draws=fit.draws,
        n_resamples=0 if fit.draws is None else n_resamples,
        n_failed=0 if fit.draws is None else int(np.isnan(fit.draws).sum(axis=0).max()),
        seed=seed,
        coefficients=pd.DataFrame(coefficients, terms),
        covariance=pd.DataFrame(fit.covariance, terms, terms),
    )
