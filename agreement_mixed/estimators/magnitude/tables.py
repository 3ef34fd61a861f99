"""The model under the user's names: in words, and in tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.base import ModelTable, Predictions, zero_variance_note
from agreement_mixed.estimators.magnitude.conditional import conditional
from agreement_mixed.estimators.magnitude.likelihood import Likelihood
from agreement_mixed.estimators.magnitude.maximum import Maximum
from agreement_mixed.estimators.magnitude.population import at_levels, overall
from agreement_mixed.estimators.magnitude.terms import Terms
from agreement_mixed.notes import Note
from agreement_mixed.study import FixedDesign, Study


def describe(study: Study, terms: Terms) -> tuple[str, str]:
    """The fit's title, and what it assumes."""
    names = ["slopes"] * terms.slopes + ["power variance"] * terms.power
    bias = "a line in" if terms.slopes else "a constant away from"
    text = f"Each observer's mean is {bias} the true value, on the scale of {study.observers[0]!r}"
    if terms.power:
        text += ", and its error SD is a power of that value"
        text += " plus a constant, since a plain power does not fit" * terms.shifted
    text += "."
    if len(study.observers) == 2 and terms.slopes and terms.interactions.max() == 0:
        text += " The slope takes the two to stray equally from a subject's true value."
    elif len(study.observers) == 2 and terms.slopes and not study.replicated.all():
        text += " The slope takes the one with replicates to have no bias peculiar to a subject."
    elif terms.interactions.max() > 0:
        text += " Each has an interaction variance of its own."
    return f"mixed model with {' and '.join(names)}, ML", text


def _named(study: Study, name: str, groups: Ints) -> dict[str, int]:
    """A name for each parameter of a kind, with an observer who has it."""
    codes = np.flatnonzero(groups >= 0).tolist()
    if groups.max() > 0:
        return {f"{name}[{study.observers[code]}]": code for code in codes}
    return dict.fromkeys([name], codes[0]) if codes else {}


def parameters(
    study: Study, terms: Terms, model: Likelihood, true: Floats
) -> tuple[list[str], list[str], Callable[[Floats], Floats]]:
    """The names of the fixed effects and the variances, and their values as a function.

    The observers' effects and the variances are averages over subjects with these `true` values.
    """
    design, formula, each = FixedDesign(study), terms.formula, np.arange(len(study.observers))
    coding = np.linalg.pinv(design.build({formula.observer: each}))
    slopes = _named(study, "slope", np.where((each > 0) & terms.slopes, each, -1))
    powers, errors = _named(study, "power", terms.powers), _named(study, "residual", terms.errors)
    own = formula.term(formula.observer).name
    interactions = _named(study, own, terms.interactions)
    occasions = [formula.term(terms.occasion).name] * bool(terms.occasion)
    growth = [f"power[{n}]" for n in (*[own] * bool(interactions), *occasions) if terms.power]
    shift = ["shift"] * terms.shifted

    def values(params: Floats) -> Floats:
        found, p = overall(model, params), model.parts(params)
        each = at_levels(model, params, true[None])
        return np.hstack(
            [
                (found.intercept[:, 0] + found.slope[:, 0] * found.mean) @ coding.T,
                found.slope[:, 0, list(slopes.values())],
                p.power.T[:, list(powers.values())],
                p.interaction_power.T[:, : terms.power and bool(interactions)],
                p.occasion_power.T[:, : terms.power and len(occasions)],
                model.shift(p.shift.T[:, : len(shift)]) * model.centre[0],
                found.variance,
                each.interaction.mean(axis=1)[:, list(interactions.values())],
                each.occasion.mean(axis=1, keepdims=True)[:, : len(occasions)],
                each.error.mean(axis=1)[:, list(errors.values())],
            ]
        )

    variances = [formula.term().name, *interactions, *occasions, *errors]
    return [*design.names, *slopes, *powers, *growth, *shift], variances, values


def boundary_notes(
    study: Study, model: Likelihood, params: Floats, table: ModelTable
) -> list[Note]:
    """What to say of variances at zero."""
    zero = table.variances.index[table.variances == 0].tolist()
    notes = [zero_variance_note(zero)] if zero else []
    least = model.parts(np.where(np.isfinite(model.limits[0]), model.limits[0], 0)[None]).log_error
    if len(exact := np.flatnonzero(model.parts(params[None]).log_error <= least + 1e-9)):
        text = (
            f"The error of {listing(study.observers[code] for code in exact)} is estimated as 0, "
            "so those readings stand for the true value, and the intervals take that as known."
        )
        notes.append(Note("zero_residual", text, category=ModelWarning))
    return notes


def by_observer(
    study: Study, terms: Terms, model: Likelihood, params: Floats, levels: Floats
) -> pd.DataFrame:
    """Each observer's line, and its error at some true values."""
    found = at_levels(model, params[None], levels[None])
    table = {"observer": list(map(str, study.observers)), "intercept": found.intercept[0, 0]}
    table |= {"slope": found.slope[0, 0]} if terms.slopes else {}
    # Without replicates, the interaction is part of it.
    name, sds = "error SD" if study.replicated.all() else "scatter SD", np.sqrt(found.error[0])
    if terms.power:
        table["power"] = model.parts(params[None]).power[:, 0]
        if terms.shifted:
            shift = model.shift(model.parts(params[None]).shift[0]) * model.centre[0]
            table["shift"] = shift.repeat(len(study.observers))
        table |= {f"{name} at {level:g}": sd for level, sd in zip(levels, sds, strict=True)}
    else:
        table[name] = sds[0]
    return pd.DataFrame(table)


def predictions(study: Study, terms: Terms, top: Maximum) -> Predictions:
    """The expectations of each subject's effects, given its readings."""
    model, formula = top.model, terms.formula
    given = model.given(top.params[None], top.nodes.place)
    on = conditional(model.readings, given)[1]
    true, own, shared = (
        (values * top.weights).sum(axis=1)[:, 0]
        for values in (given.true[None], given.slope * given.interaction * on.mean, on.effects)
    )
    p, (i, j) = model.parts(top.params[None]), (study.subject, study.observer)
    fitted = p.level[j, 0] + p.slope[j, 0] * (true[0, i] + own[j, i] + shared[model.slot, i])
    effects = {formula.term().name: true[0] - true.mean()}
    for code in np.flatnonzero(terms.interactions >= 0):
        effects[f"{formula.term(formula.observer).name}[{study.observers[code]}]"] = own[code]
    table = pd.DataFrame(effects, pd.Index(study.subjects)) * model.scale[0]
    return Predictions(table, model.centre[j] + model.scale[j] * fitted)
