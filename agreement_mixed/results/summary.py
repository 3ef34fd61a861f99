"""What `summary()` prints."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.display import Section, Summary
from agreement_mixed.errors import AgreementWarning, DesignError, LimitError
from agreement_mixed.estimators.lmm.linear import LinearFit
from agreement_mixed.inference.coefficient import without_repeats
from agreement_mixed.inference.estimate import Estimate, rows_section
from agreement_mixed.inference.interval_options import IntervalOptions, make_plan
from agreement_mixed.results.barnhart import observer_table, source_table

if TYPE_CHECKING:
    from agreement_mixed.results.results import AgreementResults


def summarize(results: "AgreementResults", reference: Any, options: IntervalOptions) -> Summary:
    """All the sections, in order."""
    coefficients = _coefficients(results, reference, options)
    return Summary(
        [
            design_section(results),
            *model_sections(results, options.get("confidence_level", 0.95)),
            *source_sections(results, reference),
            coefficients,
        ]
    )


def design_section(results: "AgreementResults") -> Section:
    """The readings used, the model, and the fit's notes."""
    fit, study = results._fit, results._fit.study
    lines = [
        f"Design: {study.describe()}",
        f"Observers: {listing(study.observers, 30)}.",
        f"Rows used: {len(study.y):,} of {study.n_rows:,}.",
    ]
    if fit.formula is not None:
        lines.append(f"Model: {fit.formula}")
    lines += filter(None, [fit.description])
    method = f"Method: {fit.title}"
    if not np.isnan(results.llf):
        method += f"; log-likelihood {results.llf:.4f}"
        method += "; converged" if fit.converged else "; NOT CONVERGED"
    if isinstance(fit, LinearFit) and not results._options.bias_correction:
        method += "; no bias correction"
    lines += [f"{method}.", *(f"Note: {note}" for note in results.notes)]
    return Section(f"Agreement on {study.formula.response.label}", text=tuple(lines))


def model_sections(results: "AgreementResults", level: float = 0.95) -> list[Section]:
    """The fixed effects, the variance components, and the estimator's own tables."""
    sections = [Section(title, table) for title, table in results._fit.details().items()]
    if results._table is None:
        return sections
    ends = results.conf_int(1 - level).to_numpy()
    table = pd.DataFrame(
        {
            "term": results.params.index,
            "estimate": results.params.to_numpy(),
            "SE": results.bse.to_numpy(),
            f"{100 * level:g}% low": ends[:, 0],
            f"{100 * level:g}% high": ends[:, 1],
        }
    )
    n_fixed = len(results.fe_params)
    return [
        Section("Fixed effects", table[:n_fixed]),
        Section("Variance components", table[n_fixed:]),
        *sections,
    ]


def source_sections(results: "AgreementResults", reference: Any = None) -> list[Section]:
    """Barnhart's table where it applies, and otherwise the mean disagreements."""
    fit = results._fit
    if results._options.disagreement != "squared":
        return results.msd.sections()
    observers = observer_table(fit).dropna(axis=1, how="all")
    legend = "μ: mean. σ²_W, σ²_B: variance within and between subjects. ICC: σ²_B/(σ²_B + σ²_W)."
    sections = [Section("Observers", observers, (legend,) if fit.has_within.any() else ())]
    if not fit.has_within.all():
        return [*sections, *results.msd.sections()]
    tables = [source_table(fit)]
    if reference is not None:
        tables.append(source_table(fit, fit.study.find_observers("reference", reference)))
    legend = (
        "τ²: variance between observers, from bias and interaction. σ²_D: variance of the true "
        "difference over subjects (the interaction). σ²_*: mean variance within observers."
    )
    return [
        *sections,
        Section("Sources of disagreement", pd.concat(tables, ignore_index=True), (legend,)),
    ]


def _coefficients(results: "AgreementResults", reference: Any, options: IntervalOptions) -> Section:
    plan = make_plan(results._fit, options)
    options = {**options, "rng": plan.seed}
    wanted: list[Callable[..., Estimate]] = [results.cia, results.cie, results.ciea, results.ccc]
    if reference is not None:
        wanted.insert(1, partial(results.cia, reference))
    estimates: list[Estimate] = []
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AgreementWarning)
        for method in wanted:
            try:
                estimates.append(method(**options))
            except (DesignError, LimitError) as error:
                if results._fit.has_within.any() or not notes:
                    notes.append(str(error))
    if not estimates:
        return Section("Coefficients", text=tuple(notes))
    notes += distinct_notes(estimates)
    verdicts = [
        "" if e.threshold is None or plan.source is None else f"{verdict} (≥ {e.threshold:g})"
        for e in estimates
        for verdict in e._verdicts(e.threshold or 0)
    ]
    if len({e.threshold for e in estimates} - {None}) > 1 and any(verdicts):
        notes.append("CIA's bound is the FDA's; CIEA's, Pan's, is stricter. Choose one in advance.")
    if plan.resamples:
        notes.insert(0, f"{plan.n_resamples:,} resamples, seed {plan.seed}.")
    rows = [row for e in estimates for row in e.rows]
    extra = {"good agreement": verdicts} if any(verdicts) else None
    return rows_section(rows, plan.level, notes, title="Coefficients", extra=extra)


def distinct_notes(estimates: list[Estimate]) -> list[str]:
    """The estimates' notes, with the doubt about the model's intervals said only once."""
    return without_repeats(note for estimate in estimates for note in estimate.notes)
