"""Plain messages for fits whose maximum lies at infinity, or was not reached."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools, Floats
from agreement_mixed.errors import AgreementWarning, ConvergenceWarning, ModelWarning
from agreement_mixed.estimators.glmm.model import QUADRATURE_TOLERANCE, LogitModel
from agreement_mixed.study import FixedDesign, Study


def separated_rows(model: LogitModel) -> Bools:
    """(U,): the design rows whose readings some combination of fixed effects predicts exactly.

    Such a combination is zero on every row with both kinds of reading, and has the reading's sign
    on the others. A linear programme makes it non-zero on as many of them as it can.
    """
    layout = model.layout
    yes = np.bincount(layout.cell_row, model.yes, len(layout.design))
    no = np.bincount(layout.cell_row, layout.cell_trials, len(layout.design)) - yes
    pure = (yes == 0) != (no == 0)
    result = np.zeros(len(pure), bool)
    # The fit drives a separated row's probability to its limit, so others need no search.
    eta = layout.design @ model.theta[: model.n_fixed]
    if not pure.any() or (model.converged and np.abs(eta[pure]).max() < 6):
        return result
    free = _null_space(layout.design[(yes > 0) & (no > 0)])
    if not free.shape[1]:
        return result
    signed = layout.design[pure] @ free * np.where(yes[pure] > 0, 1, -1)[:, None]
    count, width = signed.shape
    found = linprog(
        np.append(np.zeros(width), -np.ones(count)),
        A_ub=sparse.hstack([sparse.csr_array(-signed), sparse.identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e6, 1e6)] * width + [(0, 1)] * count,
    )
    if found.success:
        result[pure] = found.x[width:] > 0.5
    return result


def unbounded_coefficients(model: LogitModel, separated: Bools) -> Bools:
    """(p,): the user's coefficients that the rows not separated leave undetermined."""
    if not separated.any():
        return np.zeros(model.n_fixed, bool)
    part = model.basis @ _null_space(model.layout.design[~separated])
    return np.asarray(np.linalg.norm(part, axis=1) > 1e-7 * np.linalg.norm(model.basis, axis=1))


def _null_space(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return np.asarray(vectors[:, values <= 1e-12 * values[-1]])


def separation(
    study: Study, design: FixedDesign, model: LogitModel, separated: Bools
) -> list[AgreementWarning]:
    """Name the observers who give one answer only, and any other separation."""
    formula, messages = study.formula, []
    readings = separated[design.index]
    rate = np.bincount(study.observer, study.y) / np.bincount(study.observer)
    for answer, verb in ((0, "never"), (1, "always")):
        codes = np.flatnonzero(rate == answer)
        if len(codes):
            names = listing(study.observers[code] for code in codes)
            readings = readings & ~np.isin(study.observer, codes)
            messages.append(
                f"Separation: in {formula.observer!r}, {names} "
                f"{verb} said yes. An observer with one answer has an infinite logit and cannot "
                "disagree with itself, and no resample will show otherwise, so intervals are too "
                "narrow. Check the readings, or leave the observer out with observers=."
            )
    if readings.any():
        loose = np.array(design.names)[unbounded_coefficients(model, separated)]
        messages.append(
            f"Separation: the fixed effects predict {counted(int(readings.sum()), 'reading')} "
            f"exactly, starting at {study.row(int(readings.argmax()))}, so there is no finite "
            f"estimate of {listing(loose, 4)}. Those probabilities are taken as 0 or 1, and "
            "intervals that rest on them are too narrow. Use fewer fixed terms, or merge levels."
        )
    return [ModelWarning(message) for message in messages]


def runaway(
    model: LogitModel, names: list[str], alone: str | None = None
) -> list[AgreementWarning]:
    """Say which variances have no finite estimate. `alone` names one observer's own model."""
    away = model.runaway(model.theta)
    if not away.any():
        return []
    where = "" if alone is None else f" in the model of {alone}"
    stopped = (
        f"the variance of {listing(np.array(names)[away])}{where} runs away to infinity, and was "
        f"stopped at an SD of {np.sqrt(model.ceiling):g}"
    )
    if model.exact[1] and alone is not None:
        cause = "one observer's readings of a subject never differ"
        effect = "Its disagreement with itself is 0, and intervals are too narrow."
    elif model.exact[1]:
        cause = "every subject's readings are all 0 or all 1 (observed agreement 100%)"
        effect = "The disagreement is 0, and a ratio of two such disagreements is undefined."
    elif model.exact[0] and (model.layout.cell_trials > 1).any():
        cause = "each observer's readings of a subject never differ"
        effect = "The disagreement within observers is 0, and intervals are too narrow."
    else:
        cause = "the subjects' readings can be ordered almost without a conflict"
        effect = "Each probability is then near 0 or 1, and intervals may be too narrow."
    return [
        ModelWarning(
            f"Separation by subject: {cause}, so {stopped}. {effect} Report the observed "
            "agreement, or use method='nonparametric'."
        )
    ]


def shortfalls(model: LogitModel, what: str) -> list[AgreementWarning]:
    """Say whether the optimiser or the quadrature fell short for the model called `what`."""
    messages = []
    if not model.converged:
        messages.append(f"The fit of {what} did not reach a maximum of the likelihood.")
    if model.quadrature_error >= 50 * QUADRATURE_TOLERANCE:
        messages.append(
            f"The likelihood of {what} could be integrated only to within "
            f"{model.quadrature_error:.1g} a subject."
        )
    advice = "Do not rely on it: try fewer terms, or method='nonparametric'."
    return [ConvergenceWarning(f"{message} {advice}") for message in messages]
