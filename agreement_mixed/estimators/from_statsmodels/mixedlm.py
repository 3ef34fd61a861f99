"""A user's fitted ``MixedLM`` as an estimator."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from agreement_mixed._checks import listing
from agreement_mixed.errors import DesignError, FormulaError, OptionError
from agreement_mixed.estimators.from_statsmodels import source
from agreement_mixed.estimators.from_statsmodels.adopted import AdoptedFit
from agreement_mixed.estimators.from_statsmodels.random_terms import (
    Roles,
    component_matrix,
    read_random_terms,
)
from agreement_mixed.estimators.nesting import log_volume, same_groups
from agreement_mixed.estimators.options import FitOptions, Method
from agreement_mixed.notes import Note
from agreement_mixed.study import Formula, build_study
from agreement_mixed.study.columns import grouping, take_columns


def read_mixedlm(
    result: Any,
    *,
    observer: str | None,
    subject: str | None,
    condition: str | None,
    bias_correction: bool,
) -> AdoptedFit:
    """Translate the model, adopt its variances, and check that the two likelihoods agree."""
    model = result.model
    _require_unconstrained(result)
    frame, n_dropped = source.rows_used(model)
    inner = subject in frame and not same_groups(
        pd.factorize(np.asarray(model.groups))[0], grouping(frame, [str(subject)])
    )
    groups = _name_groups(model, frame, None if inner else subject)
    observer = observer or source.find_observer(model, frame, groups, condition)
    formula = source.read_formula(model, observer, groups)
    take_columns(frame, formula.columns)
    terms = read_random_terms(result, Roles(frame, groups, observer))
    if inner and not any(subject in term.factors for term in terms):
        raise OptionError(
            f"subject={subject!r} is not the column of the model's groups, nor one in vc_formula."
        )
    text = " + ".join([_fixed_part(formula, frame, condition), *map(str, terms)])
    study = build_study(text, frame, observer=observer, condition=condition, subject=subject)
    source.require_same_readings(model, study)
    study.require_comparison(clusters=True)
    study = source.with_dropped(study, n_dropped)
    method: Method = "reml" if result.reml else "ml"
    fit = AdoptedFit(study, FitOptions("gaussian", method, "common", bias_correction))
    source.require_same_span(model, fit.design)

    theirs = {(frozenset(term.columns), term.by): values for term, values in terms.items()}
    order = sorted((*study.formula.outer, *study.formula.random), key=lambda t: t.by is not None)
    parts = [theirs[frozenset(term.columns), term.by] for term in order]
    variances = np.concatenate([*parts, [result.scale]])
    if not (np.isfinite(variances).all() and result.scale > 0):
        raise DesignError(
            f"statsmodels' fit failed: its variances are {listing(variances)}. Use "
            f"am.fit({text!r}, data)."
        )
    options = f"observer={observer!r}, residual='common'"
    options += "" if result.reml else ", method='ml'"
    options += "" if study.cluster is None else f", subject={study.formula.subject!r}"
    options += "" if condition is None else f", condition={condition!r}"
    fit.adopt(variances, f"For the optimum, use am.fit({text!r}, data, {options}).")
    _verify(result, fit)
    return fit


def _require_unconstrained(result: Any) -> None:
    if result.method not in ("ML", "REML"):
        raise OptionError("A fit by fit_regularized() is not supported. Use fit().")
    for option, value in (
        ("free", result.freepat),
        ("cov_pen", result.cov_pen),
        ("fe_pen", result.model.fe_pen),
    ):
        if value is not None:
            raise OptionError(
                f"A fit with {option}= is not supported: the bootstrap could not repeat it. "
                "Fit the model without."
            )


def _name_groups(model: Any, frame: pd.DataFrame, subject: str | None) -> str:
    """The column that holds the model's groups. It is added to `frame` if there is none."""
    groups = np.asarray(model.groups)
    if subject is not None and subject in frame:
        return subject
    if subject is None:
        labels = pd.Series(groups).astype(str).to_numpy()
        for name, column in frame.items():
            if (column.astype(str).to_numpy() == labels).all():
                return str(name)
        # With missing="drop", statsmodels keeps only the columns that its formulas name.
        subject = "subject"
        while subject in frame:
            subject += "_"
    frame[subject] = groups
    return subject


def _fixed_part(formula: Formula, frame: pd.DataFrame, condition: str | None) -> str:
    """The formula's text up to the random terms, with numbers kept as statsmodels read them."""
    observer = formula.observer
    numeric = [n for n in frame if n in (observer, condition) and frame[n].dtype.kind in "iuf"]
    bare = any(factor.column == observer for term in formula.fixed for factor in term)
    if bare and observer in numeric and frame[observer].nunique() > 2:
        raise FormulaError(
            f"statsmodels took the numbers in {observer!r} as a trend, not as labels. Write "
            f"C({observer}) in the formula."
        )
    terms = [":".join(source.written(f, numeric) for f in term) for term in formula.fixed if term]
    right = " + ".join(terms if () in formula.fixed else ["0", *terms])
    return f"{source.written(formula.response)} ~ {right}"


def _verify(result: Any, fit: AdoptedFit) -> None:
    model, table = result.model, fit.table()
    design = fit.design.rows[fit.design.index]
    recoding = (log_volume(design) - log_volume(model.exog)) * fit.reml
    ours, theirs = table.llf + recoding, _loglike(result)
    if np.isfinite(ours) and not abs(ours - theirs) < 1e-6 * len(design):
        raise DesignError(
            f"The model could not be translated: '{fit.formula}' has a log-likelihood of "
            f"{ours:.4f} at its estimates, where its own matrices give {theirs:.4f}. Use am.fit."
        )
    if not np.allclose(design, model.exog):
        text = "The fixed effects are not coded as in statsmodels, but give the same means."
        fit.notes += (Note("recoded", text, minor=True),)
    gap = design @ table.fixed.to_numpy() - model.exog @ np.asarray(result.fe_params)
    if np.abs(gap).max() > 1e-3 * np.sqrt(result.scale):
        text = (
            "statsmodels' fixed effects are not the best for its own variances, as happens when "
            "its covariance matrix is singular. They were estimated again."
        )
        fit.notes += (Note("fixed_effects_refitted", text),)


def _loglike(result: Any) -> float:
    """The log-likelihood at the model's variances, from its own matrices.

    ``result.llf`` will not do: it is infinite or wrong when a variance is at zero.
    """
    model = result.model
    readings = model.endog - model.exog @ np.linalg.lstsq(model.exog, model.endog, rcond=None)[0]
    data, parts, half_logdet = np.column_stack([model.exog, readings]), [], 0.0
    for group, label in enumerate(model.group_labels):
        rows = model.row_indices[label]
        cov = result.scale * np.eye(len(rows))
        if model.k_re:
            cov += model.exog_re[rows] @ np.asarray(result.cov_re) @ model.exog_re[rows].T
        for position, variance in enumerate(result.vcomp):
            matrix = component_matrix(model, position, group)
            cov += variance * matrix @ matrix.T
        try:
            root = np.linalg.cholesky(cov)
        except np.linalg.LinAlgError:
            return np.nan
        half_logdet += np.log(root.diagonal()).sum()
        parts.append(solve_triangular(root, data[rows], lower=True))
    *fixed, residual = np.abs(np.diagonal(np.linalg.qr(np.vstack(parts), mode="r")))
    df = len(data) - result.reml * len(fixed)
    half_logdet += result.reml * np.log(fixed).sum()
    return float(-half_logdet - (residual**2 + df * np.log(2 * np.pi)) / 2)
