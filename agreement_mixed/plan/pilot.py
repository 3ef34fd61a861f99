"""Assumptions from a pilot study."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agreement_mixed._checks import counted
from agreement_mixed._typing import Label
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.errors import DesignError, ModelWarning, warn
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.dispatch import estimate
from agreement_mixed.estimators.options import METHODS, Family, FitOptions
from agreement_mixed.inference.coefficient import Request
from agreement_mixed.inference.delta import parted
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.results.refits import panel_of
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.simulate import TwoWay, TwoWayLogit
from agreement_mixed.simulate.logit import MOST_VARIANCE
from agreement_mixed.study import FixedDesign


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The model under which a study is planned."""

    scenario: TwoWay | TwoWayLogit
    observers: tuple[Label, ...]
    has_within: bool = True
    """Whether the interaction is known apart from the errors."""
    inflation: float = 1.0
    """The sampling variance over what the model says."""
    notes: tuple[str, ...] = ()


def from_pilot(pilot: AgreementResults, coefficient: str, reference: Sequence[int]) -> Assumptions:
    """The pilot's two-way model, and how much more its subjects vary than that model says."""
    fit, options, study = pilot._fit, pilot._options, pilot._fit.study
    formula = study.formula
    if formula.condition is not None or formula.covariates:
        raise DesignError(
            "A plan is for one condition and no covariates. Fit the pilot without them: take the "
            "rows of one condition."
        )
    if options.disagreement != "squared" or options.ranks or study.nominal:
        raise DesignError("A plan is for the squared difference of numeric or binary readings.")
    notes = []
    family: Family = "binomial" if study.is_binary else "gaussian"
    if options.family != family or options.method not in ("reml", "ml"):
        fit = estimate(study, FitOptions(family, METHODS[family][0]))
        notes.append(f"For planning, the pilot was fitted again: {fit.title}.")
        notes += [warn(str(doubt), type(doubt)) for doubt in fit.doubts]
    if family == "gaussian" and not study.replicated.any() and _lacks_an_error(fit):
        fit = estimate(study, FitOptions(family, "reml", "common"))
        notes.append(
            "Single readings could not tell the observers' errors apart, so the plan takes them "
            "to be equal."
        )
    scenario = _two_way(fit, family)
    inflation = 1.0
    (defined,) = COEFFICIENTS[coefficient].build(panel_of(fit), reference)
    request = Request(fit, Resampler(fit), defined)
    model, sandwich = request.errors()
    if parted(model, sandwich, len(fit.subjects))[0] and sandwich[0] > model[0] > 0:
        inflation = float(sandwich[0] / model[0]) ** 2
        message = (
            f"The pilot's subjects vary more than the model says: the standard error of "
            f"{defined.name} is {sandwich[0]:.3g} from the subjects and {model[0]:.3g} by the "
            f"model. The plan allows {inflation:.2f} times the model's variance, which is a rough "
            "allowance. Analyse the study with ci='subject'."
        )
        notes.append(warn(message, ModelWarning))
    notes.append(
        f"The plan takes the estimates from a pilot of {counted(len(fit.subjects), 'subject')} as "
        f"true, but its {defined.name} has a standard error of {max(model[0], sandwich[0]):.2g}. "
        "Try less favourable assumptions too."
    )
    return Assumptions(
        scenario, study.observers, bool(study.replicated.any()), inflation, tuple(notes)
    )


def _lacks_an_error(fit: Fit) -> bool:
    table = fit.table()
    return table is not None and bool((table.variances.filter(regex="^residual") == 0).any())


def _two_way(fit: Fit, family: Family) -> TwoWay | TwoWayLogit:
    study, table = fit.study, fit.table()
    assert table is not None
    subject, observer, variances = study.formula.subject, study.formula.observer, table.variances
    interaction = f"{subject}:{observer}"
    others = variances.drop([subject, interaction], errors="ignore")
    if subject not in variances or not all(name.startswith("residual") for name in others.index):
        raise DesignError(
            f"A plan is for the two-way model. Fit the pilot with "
            f"'{study.formula.response.label} ~ {observer} | {subject}'."
        )
    counts = study.counts[:, 0]
    replicates = tuple(int(np.bincount(column[column > 0]).argmax()) for column in counts.T)
    design = FixedDesign(study)
    fitted = (design.rows @ table.fixed.to_numpy())[design.index]
    means = np.bincount(study.observer, fitted) / np.bincount(study.observer)
    common = {
        "n_subjects": len(fit.subjects),
        "replicates": replicates,
        "subject_variance": variances[subject],
        "interaction_variance": variances.get(interaction, 0.0),
    }
    if family == "binomial":
        if variances.max() > MOST_VARIANCE or np.isnan(table.cov.diagonal()[: len(means)]).any():
            raise DesignError(
                "The pilot's readings vary too little to fix the logit model. Assume its rates "
                "instead: am.simulate.TwoWayLogit.from_rates."
            )
        return TwoWayLogit(logits=means, **common)
    if others.min() == 0:
        raise DesignError(
            f"The pilot estimates the variance {others.idxmin()} as zero, which no plan can rest "
            "on. Assume the variances instead."
        )
    # Estimated means differ more than the true ones. Shrink them as the bias correction does.
    found, pairs = fit.point(), np.triu_indices(len(means), 1)
    corrected = (found.between - found.spread)[0, 0][pairs].mean()
    plain = ((means[:, None] - means) ** 2)[pairs].mean()
    shrink = np.clip(corrected / plain, 0, 1) ** 0.5 if plain else 1
    residual = tuple(np.broadcast_to(others.to_numpy(), len(means)))
    means = means.mean() + shrink * (means - means.mean())
    return TwoWay(means=means, residual_variance=residual, **common)
