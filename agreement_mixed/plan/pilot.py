"""Assumptions from a pilot study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agreement_mixed._checks import counted
from agreement_mixed._typing import Label
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.errors import DesignError, ModelWarning, warn
from agreement_mixed.estimators.base import Fit, ModelTable
from agreement_mixed.estimators.dispatch import estimate, fit_options
from agreement_mixed.inference.coefficient import Request
from agreement_mixed.inference.delta import parted
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.notes import InPython, Note, Option
from agreement_mixed.plan.precision import Ci, Precision
from agreement_mixed.results.refits import panel_of
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.simulate import TwoWay, TwoWayLogit
from agreement_mixed.simulate.logit import MOST_VARIANCE
from agreement_mixed.study import FixedDesign, Study


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The model under which a study is planned."""

    scenario: TwoWay | TwoWayLogit
    observers: tuple[Label, ...]
    has_within: bool = True
    """Whether the interaction is known apart from the errors."""
    inflation: float = 1.0
    """The sampling variance over what the model says."""
    notes: tuple[Note, ...] = ()


def from_pilot(
    pilot: AgreementResults, coefficient: str, reference: Sequence[int], ci: Ci | None
) -> Assumptions:
    """The pilot's two-way model, and how much more its subjects vary than that model says."""
    study, own = pilot.study, pilot.estimator
    formula = study.formula
    if formula.condition or formula.covariates or formula.cluster or formula.random_observers:
        raise DesignError(
            "A plan is for fixed observers and independent subjects, under one condition and with "
            "no covariates. Fit the pilot so: take the rows of one condition, and one subject of "
            "each cluster."
        )
    graded = own.modelled and not own.normal and not study.is_binary
    if not pilot.options.squared or study.nominal or graded:
        raise DesignError("A plan is for the squared difference of numeric or binary readings.")
    model, notes = _two_way_fit(study, own)
    # The plan is for the pilot's own MSDs, which need not be those of a two-way model.
    fit = model if study.is_binary or own.posterior is not None else own
    scenario = _logit(model) if study.is_binary else _gaussian(fit, _table(model), reference)
    (defined,) = COEFFICIENTS[coefficient].build(panel_of(fit), reference)
    n = len(fit.subjects)
    by_model, sandwich = (float(e[0]) for e in Request(fit, Resampler(fit), defined).errors())
    if fit.covariance() is None:
        by_model = Precision(scenario, defined, None, 0.95, 1, "robust").unit_error / n**0.5
    inflation = 1.0
    if parted(np.array(by_model), np.array(sandwich), n) and sandwich > by_model > 0:
        inflation = (sandwich / by_model) ** 2
        text = (
            f"The pilot's subjects vary more than the model says: the standard error of "
            f"{defined.name} is {sandwich:.3g} from the subjects and {by_model:.3g} by the "
            f"model. The plan allows {inflation:.2f} times the model's variance, which is a rough "
            "allowance."
        )
        note = Note("pilot_varies", text)
        if ci == "parametric":
            advice = " Analyse the study with ", Option("ci", "robust"), "."
            note = warn(Note("pilot_varies", text, *advice, category=ModelWarning))
        notes.append(note)
    text = (
        f"The plan takes the estimates from a pilot of {counted(n, 'subject')} as true, but its "
        f"{defined.name} has a standard error of {max(by_model, sandwich):.2g}. Try less "
        "favourable assumptions too."
    )
    notes.append(Note("pilot_uncertain", text))
    return Assumptions(
        scenario, study.observers, bool(study.replicated.any()), inflation, tuple(notes)
    )


def _two_way_fit(study: Study, own: Fit) -> tuple[Fit, list[Note]]:
    """The pilot's likelihood fit, made now if it has none of the right family."""
    family, notes, fit = "binomial" if study.is_binary else "gaussian", [], own
    full = replace(study, formula=study.expanded(binomial=study.is_binary))
    if own.likelihood is None or own.normal == study.is_binary:
        fit = estimate(full, fit_options(full, family))
        text = f"For planning, the pilot was fitted again: {fit.title}."
        notes = [Note("refitted", text, minor=True), *(warn(n) for n in fit.notes if n.category)]
    if not study.replicated.any() and (_table(fit).variances.filter(regex="^residual") == 0).any():
        fit = estimate(full, fit_options(full, family, residual="common"))
        text = "Single readings could not tell the observers' errors apart, so they share one."
        notes.append(Note("common_residual", text))
    return fit, notes


def _table(fit: Fit) -> ModelTable:
    table, formula = fit.table(), fit.study.formula
    assert table is not None
    terms = [formula.subject, f"{formula.subject}:{formula.observer}"]
    others = table.variances.drop(terms, errors="ignore").index
    if terms[0] not in table.variances or not all(name.startswith("residual") for name in others):
        raise DesignError(
            f"A plan is for the two-way model. Fit the pilot with "
            f"'{formula.response.label} ~ {formula.observer} | {formula.subject}'."
        )
    return table


def _design(study: Study) -> dict[str, Any]:
    counts = study.counts[:, 0]
    replicates = tuple(int(np.bincount(column[column > 0]).argmax()) for column in counts.T)
    return {"n_subjects": len(study.subjects), "replicates": replicates}


def _logit(fit: Fit) -> TwoWayLogit:
    study, table, design = fit.study, _table(fit), FixedDesign(fit.study)
    fitted = (design.rows @ table.fixed.to_numpy())[design.index]
    logits = np.bincount(study.observer, fitted) / np.bincount(study.observer)
    if table.variances.max() > MOST_VARIANCE or np.isnan(table.cov.diagonal()[: len(logits)]).any():
        raise DesignError(
            "The pilot's readings vary too little to fix the logit model. Assume its rates instead",
            InPython(": am.simulate.TwoWayLogit.from_rates"),
            ".",
        )
    subject, interaction = np.append(table.variances, 0.0)[:2]
    scenario = TwoWayLogit(
        logits=logits, subject_variance=subject, interaction_variance=interaction
    )
    return replace(scenario, **_design(study))


def _gaussian(fit: Fit, table: ModelTable, reference: Sequence[int]) -> TwoWay:
    """The two-way model with the fit's mean MSDs, over the pairs that the coefficient uses."""
    study, found = fit.study, fit.point()
    means, between, spread, cov = (
        values[0, 0] for values in (found.mean, found.between, found.spread, found.cov)
    )
    errors = np.where(
        study.replicated, found.within[0, 0] / 2, table.variances.filter(regex="^residual")
    )
    if errors.min() <= 0:
        raise DesignError(
            f"The pilot estimates the error variance of {study.observers[errors.argmin()]!r} as "
            "zero, which no plan can rest on. Assume the variances instead."
        )
    is_reference = np.isin(range(len(means)), reference)
    used = is_reference[:, None] != is_reference if reference else True
    pairs = np.triu(used & np.isfinite(between), 1)
    squares = ((means[:, None] - means) ** 2)[pairs].mean()
    # Estimated means differ more than the true ones. Shrink them as the bias correction does.
    bias = np.clip((between - spread)[pairs].mean(), 0, squares)
    shrink = (bias / squares) ** 0.5 if squares else 1
    interaction = (spread - errors[:, None] - errors)[pairs].mean() / 2
    scenario = TwoWay(
        means=means.mean() + shrink * (means - means.mean()),
        subject_variance=max(cov[pairs].mean(), 0),
        interaction_variance=interaction if interaction > 1e-9 * errors.mean() else 0,
        residual_variance=tuple(errors),
    )
    return replace(scenario, **_design(study))
