"""A user's two-way analysis of variance, fitted by ``OLS``, as an estimator."""

from dataclasses import replace
from typing import Any

import numpy as np

from agreement_mixed._checks import listing
from agreement_mixed.errors import DesignError, FormulaError
from agreement_mixed.estimators.from_statsmodels import source
from agreement_mixed.estimators.lmm.anova import AnovaFit
from agreement_mixed.estimators.nesting import outside_span
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.study import Study, build_study, parse_formula, quote
from agreement_mixed.study.columns import combine


def read_ols(
    result: Any, *, observer: str | None, subject: str | None, bias_correction: bool
) -> AnovaFit:
    """Take the subjects as random, and equate the table's mean squares to their expectations."""
    model = result.model
    frame, n_dropped = source.rows_used(model)
    if observer is None:
        raise FormulaError(
            "A two-way ANOVA does not say which factor is the observer. Name it with observer=.",
            code="role_in_doubt",
        )
    formula = source.read_formula(model, observer, "(subject)")
    others = formula.covariates
    if len(others) != 1 or subject not in (None, others[0]):
        raise FormulaError(
            f"An OLS fit must have two factors, the subject and {observer!r}, as in 'y ~ "
            f"C(subject) * C({observer})'. Besides {observer!r}, this has "
            f"{listing(others) or 'none'}. For covariates or conditions use MixedLM or am.fit."
        )
    subject = others[0]
    fixed = f"{source.written(formula.response)} ~ {quote(observer)}"
    study = build_study(f"{fixed} + (1 | {quote(subject)})", frame)
    source.require_same_readings(model, study)
    study.require_comparison()
    if _has_interaction(model, study):
        both = parse_formula(f"{fixed} + (1 | {quote(subject)}/{quote(observer)})")
        study = replace(study, formula=both)
    study = source.with_dropped(study, n_dropped)
    fit = AnovaFit(study, FitOptions("gaussian", "anova", "common", bias_correction))
    ours, theirs = fit.anova_table()["sum_sq"].iloc[-1], result.ssr
    rounding = len(study.y) * (1e-11 * np.abs(study.y).max()) ** 2
    if not np.isclose(ours, theirs, rtol=1e-5, atol=rounding):
        raise DesignError(
            f"The model could not be translated: '{fit.formula}' leaves a residual sum of squares "
            f"of {ours:.6g}, and statsmodels {theirs:.6g}. Use am.fit with method='anova'."
        )
    return fit


def _has_interaction(model: Any, study: Study) -> bool:
    """Whether the design spans every cell's mean, rather than just the two main effects."""
    formula = study.formula
    cell, example = combine([study.cell], len(study.y))
    design = np.asarray(model.exog, float)[example]
    if (design[cell] != model.exog).any():
        raise source.changed(f"{formula.subject!r} and {formula.observer!r} no longer match it")
    additive = np.hstack(
        [codes[example, None] == np.unique(codes) for codes in (study.subject, study.observer)]
    ).astype(float)
    if not outside_span(additive, design).any():
        if not outside_span(design, additive).any():
            return False
        if np.linalg.matrix_rank(design) == len(design):
            return True
    raise FormulaError(
        f"{model.formula!r} is not a two-way ANOVA. Write both factors as labels: "
        f"C({formula.subject}) * C({formula.observer}), or with + for no interaction."
    )
