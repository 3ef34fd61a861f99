"""Plain messages for fits whose maximum lies at infinity, or was not reached."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Bools, Floats
from agreement_mixed.errors import ConvergenceWarning, ModelWarning
from agreement_mixed.estimators.glmm.model import QUADRATURE_TOLERANCE, Glmm
from agreement_mixed.notes import Note, Option, Part
from agreement_mixed.study import FixedDesign, Study

NONPARAMETRIC = Option("method", "nonparametric")


def separated_rows(model: Glmm) -> tuple[Bools, Bools]:
    """The rows of the layout's design that the fixed effects predict exactly; the others read.

    A combination that separates is zero on every row with both successes and failures, and has
    their sign on the others. A linear programme makes it non-zero on as many of those as it can.
    A count can always be higher, so it always has failures.
    """
    layout = model.layout
    row = layout.cell_row[layout.cell]
    yes, trials = map(np.ravel, model.family.tally(model.sample.y[0], row, len(layout.rows)))
    pure = (yes > 0) != (trials > yes * model.family.bounded)
    result = np.zeros(len(pure), bool)
    # The fit drives a separated row's predictor to its limit, so others need no search.
    eta = layout.design @ model.theta[: model.n_linear]
    if pure.any() and not (model.converged and np.abs(eta[pure]).max() < 6):
        free = _null_space(layout.design[~pure & (trials > 0)])
        signed = layout.design[pure] @ free * np.where(yes[pure] > 0, 1, -1)[:, None]
        count, width = signed.shape
        if width:
            found = linprog(
                np.append(np.zeros(width), -np.ones(count)),
                A_ub=sparse.hstack([sparse.csr_array(-signed), sparse.identity(count)]),
                b_ub=np.zeros(count),
                bounds=[(-1e6, 1e6)] * width + [(0, 1)] * count,
            )
            result[pure] = found.success and found.x[width:] > 0.5
    return result, ~result & (trials > 0)


def unbounded(model: Glmm, natural: Floats) -> Bools:
    """Which combinations of θ, the rows of `natural`, separation leaves undetermined."""
    separated, others = separated_rows(model)
    if not separated.any():
        return np.zeros(len(natural), bool)
    part = natural[:, : model.n_linear] @ _null_space(model.layout.design[others])
    return np.asarray(np.linalg.norm(part, axis=1) > 1e-7 * np.linalg.norm(natural, axis=1))


def _null_space(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return np.asarray(vectors[:, values <= 1e-12 * values[-1]])


def _separation(*parts: Part) -> Note:
    return Note("separation", *parts, category=ModelWarning)


def separation(study: Study, design: FixedDesign, model: Glmm) -> list[Note]:
    """Name the observers who give one answer only, and any other separation."""
    layout, y, notes = model.layout, model.sample.y[0], []
    observer = study.observer[model.position]
    tried = model.family.tally(y, np.arange(len(y)), len(y))[1] > 0
    exact = separated_rows(model)[0][layout.expand(layout.cell_row[layout.cell])]
    readings = (exact & tried).any(axis=1)
    for answer, deed in model.family.extremes:
        if len(codes := np.setdiff1d(observer, observer[y != answer])):
            readings &= ~np.isin(observer, codes)
            text = (
                f"Separation: in {study.formula.observer!r}, "
                f"{listing(study.observers[code] for code in codes)} {deed}. An observer with one "
                "answer has an infinite effect and cannot disagree with itself, and no resample "
                "will show otherwise, so intervals are too narrow. Check the readings, or leave "
                "the observer out with "
            )
            notes.append(_separation(text, Option("observers"), "."))
    if readings.any():
        names, matrix = model.family.reported([design.names[column] for column in model.columns])
        matrix[:, : model.n_fixed] = matrix[:, : model.n_fixed] @ model.basis
        loose = np.array(names)[unbounded(model, matrix[: len(names)])]
        first = study.row(int(model.position[readings].min()))
        text = (
            f"Separation: the fixed effects predict {counted(int(readings.sum()), 'reading')} "
            f"exactly, or rule out some value for them, starting at {first}. There is no finite "
            f"estimate of {listing(loose, 4)}, and intervals that rest on those readings are too "
            "narrow. Use fewer fixed terms, or merge levels."
        )
        notes.append(_separation(text))
    return notes


def runaway(model: Glmm, names: list[str], alone: str | None = None) -> list[Note]:
    """Say which variances have no finite estimate. `alone` names one observer's own model."""
    away = model.runaway(model.theta)
    if not away.any():
        return []
    where = "" if alone is None else f" in the model of {alone}"
    stopped = (
        f"the variance of {listing(np.array(names)[away])}{where} runs away to infinity, and was "
        f"stopped at an SD of {np.sqrt(model.space.ceiling):g}"
    )
    if model.exact[1] and alone is not None:
        cause = "one observer's readings of a subject never differ"
        effect = "Its disagreement with itself is 0, and intervals are too narrow."
    elif model.exact[1]:
        cause = "each subject's readings are all the same (observed agreement 100%)"
        effect = "The disagreement is 0, and a ratio of two such disagreements is undefined."
    elif model.exact[0] and (np.bincount(model.layout.cell) > 1).any():
        cause = "each observer's readings of a subject never differ"
        effect = "The disagreement within observers is 0, and intervals are too narrow."
    else:
        cause = "the subjects' readings can be ordered almost without a conflict"
        effect = "Each reading is then nearly certain, and intervals may be too narrow."
    text = f"Separation by subject: {cause}, so {stopped}. {effect}"
    return [_separation(text, " Report the observed agreement, or use ", NONPARAMETRIC, ".")]


def shortfalls(model: Glmm, what: str) -> list[Note]:
    """Say whether the optimiser or the quadrature fell short for the model called `what`."""
    messages = []
    if not model.converged:
        messages.append(f"The fit of {what} did not reach a maximum of the likelihood.")
    if model.quadrature_error >= 50 * QUADRATURE_TOLERANCE:
        messages.append(
            f"The likelihood of {what} could be integrated only to within "
            f"{model.quadrature_error:.1g} a subject."
        )
    advice = " Do not rely on it: try fewer terms, or ", NONPARAMETRIC, "."
    return [Note("not_converged", text, *advice, category=ConvergenceWarning) for text in messages]
