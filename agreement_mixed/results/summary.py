"""What `summary()` prints."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.display import Section, Summary
from agreement_mixed.errors import AgreementWarning, DesignError, LimitError
from agreement_mixed.estimators.base import TRUE_VALUE
from agreement_mixed.inference.estimate import Estimate, Row, Verdict, rows_section
from agreement_mixed.inference.interval_options import Plan, make_plan
from agreement_mixed.notes import Note, distinct
from agreement_mixed.results.barnhart import observer_table, source_table
from agreement_mixed.results.checks import run_checks
from agreement_mixed.results.coefficients import CoefficientMethods
from agreement_mixed.results.magnitude import MagnitudeMethods
from agreement_mixed.results.msd import label_components
from agreement_mixed.results.refits import WORST_PAIRS, worst_pairs

_FEW_CONDITIONS = 3
"""Any more are judged pooled, and a brief summary shows only the worst of them."""
_FEW_ROWS = 6
_FLATTERING = {
    "false_replicates",
    "linked_replicates",
    "drift",
    "outlying_replicates",
    "omitted_term",
    "no_interaction",
    "not_converged",
    "separation",
    "overdispersion",
    "underdispersion",
    "unequal_observers",
    "proportional_bias",
    "proportional_spread",
    "curved_bias",
    "curved_spread",
}
"""Codes that cast doubt on a favourable verdict."""


def summarize(
    results: MagnitudeMethods, reference: Any, details: bool, options: Mapping[str, Any]
) -> Summary:
    """The design, the coefficients, the verdict and the notes; with `details`, all the tables."""
    fit, plan = results.estimator, make_plan(results.estimator, options)
    pooled = len(fit.conditions) > _FEW_CONDITIONS
    with warnings.catch_warnings(action="ignore", category=AgreementWarning):
        asked = {**options, "rng": plan.seed}
        judged = _judged(results, reference, asked, pooled=pooled)
        others, refusals = _others(results, reference, {**asked, "pooled": pooled and not details})
        ranges = []
        if fit.magnitude is not None and judged and plan.source is not None:
            ranges.append(results.interchangeable_range(reference, **asked))
    checks = run_checks(results.study, fit)
    refusals = [Note(note.code, note, minor=bool(judged)) for note in refusals]
    groups = [results.notes, *([note] for note in refusals), *(e.notes for e in judged + others)]
    notes = distinct(said_once(groups))
    codes = {note.code for note in notes}
    firsts = {*results.notes, *said_once([note] for note in notes)}
    shown = [note for note in notes if details or (note in firsts and not note.minor)]
    lines = [Note(note.code, "Note: ", note) for note in shown]
    if flagged := [finding.check for finding in checks.flagged if finding.code not in codes]:
        lines.append(Note("checks", f"check() has advice on: {'; '.join(flagged)}."))
    sections = [design_section(results, details=details)]
    if details:
        sections += [*model_sections(results, plan.level), *source_sections(results, reference)]
    else:
        more = ["each condition"] * pooled + ["the model's parameters"] * fit.modelled
        more += [counted(hidden, "lesser note")] if (hidden := len(notes) - len(shown)) else []
        text = ", ".join([*more, "and " * bool(more) + "the sources of disagreement"])
        lines.append(Note("details", f"summary(details=True) adds {text}."))
        if fit.magnitude is not None:
            sections += [
                Section(table=own) for own in fit.details().values() if len(own) <= _FEW_ROWS
            ]
        elif results.options.squared and len(table := observer_table(fit)) <= _FEW_ROWS:
            table = table.assign(error=np.sqrt(table.pop("σ²_W").clip(0))).drop(
                columns=["σ²_B", "ICC"]
            )
            table = table.rename(columns={"μ": "mean", "error": "error SD"})
            sections.append(Section(table=table.dropna(axis=1, how="all")))
    if judged or others:
        doubted = bool(_FLATTERING & (codes | {finding.code for finding in checks.flagged}))
        section = _coefficients(judged, others, plan, doubted, details)
        said = [
            f"{'Subject to the doubts below: ' * (doubted and bool(r.shown))}{r.sentence}"
            for r in ranges
        ]
        sections.append(replace(section, text=(*section.text, *said)))
    return Summary([*sections, Section(text=tuple(lines))])


def said_once(groups: Iterable[Iterable[Note]]) -> list[Note]:
    """The notes of several results. Each kind is said for the first one that has it."""
    notes: list[Note] = []
    for group in groups:
        codes = {note.code for note in notes}
        notes += [note for note in group if note.code not in codes]
    return notes


def design_section(results: CoefficientMethods, *, details: bool = True) -> Section:
    """The readings used, and the model."""
    fit, study = results.estimator, results.study
    lines, method = [study.describe()], f"Method: {fit.title}"
    if details:
        lines.append(f"Observers: {listing(study.observers, 30)}.")
        lines.append(f"Rows used: {len(study.y):,} of {study.n_rows:,}.")
        method += "" if np.isnan(results.llf) else f"; log-likelihood {results.llf:.4f}"
    lines += [f"Model: {fit.formula}"] * (
        fit.formula is not None and str(fit.formula) not in fit.description
    )
    lines += [f"{method}{'' if fit.converged else '; NOT CONVERGED'}. {fit.description}".strip()]
    return Section(f"Agreement on {study.formula.response.label}", text=tuple(lines))


def model_sections(results: CoefficientMethods, level: float = 0.95) -> list[Section]:
    """The fixed effects, the variance components, and the estimator's own tables."""
    percent = f"{100 * level:g}%"
    headings = {"std_error": "SE", "conf_low": f"{percent} low", "conf_high": f"{percent} high"}
    table = results.parameter_table(level).rename(columns=headings)
    section = table.pop("section")
    titles = {"fixed": "Fixed effects", "variance": "Variance components"}
    return [
        *(Section(title, table[section == k]) for k, title in titles.items() if len(table)),
        *(Section(title, own) for title, own in results.estimator.details().items()),
    ]


def source_sections(results: CoefficientMethods, reference: Any = None) -> list[Section]:
    """Barnhart's table where it applies, and otherwise the mean disagreements."""
    fit = results.estimator
    if results.options.disagreement != "squared":
        return label_components(fit).sections()
    observers = observer_table(fit).dropna(axis=1, how="all")
    legend = "μ: mean. σ²_W, σ²_B: variance within and between subjects. ICC: σ²_B/(σ²_B + σ²_W)."
    sections = [Section("Observers", observers, (legend,) if fit.has_within.any() else ())]
    if not fit.has_within.all():
        return [*sections, *label_components(fit).sections()]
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


def _judged(
    results: CoefficientMethods, reference: Any, options: dict[str, Any], *, pooled: bool
) -> list[Estimate]:
    """The standard for the whole study; then for any conditions that it pools, and worst pairs."""
    if (name := results.standard(reference)) is None:
        return []
    reference = reference if name == "cia" else None
    options = options | ({} if reference is None else {"reference": reference})
    found = [results.estimate(name, **options, pooled=pooled)]
    found += [results.estimate(name, **options)] if pooled else []
    if (magnitude := results.estimator.magnitude) is not None:
        levels = magnitude.typical_values()
        found.append(results.estimate(name, **options, at={TRUE_VALUE: levels}))
    if pairs := worst_pairs(results.estimator, reference):
        with suppress(DesignError):
            found.append(results.estimate(name, **options, pooled=pooled, pairwise=pairs))
    return found


def _others(
    results: CoefficientMethods, reference: Any, options: dict[str, Any]
) -> tuple[list[Estimate], list[Note]]:
    """The routine coefficients that do not decide, and why any cannot be given."""
    wanted = [(name, None) for name, definition in COEFFICIENTS.items() if definition.routine]
    wanted[:0] = [] if reference is None else [("cia", reference)]
    standard = results.standard(reference)
    wanted = [
        w for w in wanted if w[0] != standard or (standard == "cia" and w[1] is not reference)
    ]
    estimates, refusals = [], []
    for name, own in wanted:
        try:
            given: dict[str, Any] = {} if own is None else {"reference": own}
            estimates.append(results.estimate(name, **given, **options))
        except (DesignError, LimitError) as error:
            refusals.append(error.note)
    return estimates, refusals


def _coefficients(
    judged: list[Estimate], others: list[Estimate], plan: Plan, doubted: bool, details: bool
) -> Section:
    """One table, in which only the standard's rows have a verdict."""
    verdicts = [estimate.verdicts() for estimate in judged]
    rows: list[tuple[Row, str]] = []
    for position, (estimate, own) in enumerate(zip(judged, verdicts, strict=True)):
        kept = list(range(len(own)))
        if position and not details:
            kept = sorted(np.argsort([row.conf_high for row in estimate.rows])[:WORST_PAIRS])
        rows += [(estimate.rows[i], own[i]) for i in kept]
    rows += [(row, "") for estimate in others for row in estimate.rows]
    extra, lines = {}, []
    if plan.source is not None:
        how = f", {plan.n_resamples:,} resamples, seed {plan.seed}" * plan.resamples
        lines.append(f"Intervals: {plan.label.removesuffix(' interval')}{how}.")
        if judged:
            extra["verdict"] = ["in doubt" if doubted and v == "shown" else v for _, v in rows]
            lines.append(_verdict(judged[0], verdicts, doubted))
    plain = (
        row._replace(method="", unclipped=row.unclipped if details else row.estimate)
        for row, _ in rows
    )
    section = rows_section(plain, plan.level, title="Coefficients" * details, extra=extra)
    marks = rows_section((row for row, _ in rows), plan.level).marks
    return replace(section, text=tuple(lines), marks=marks)


def _verdict(standard: Estimate, verdicts: list[list[Verdict]], doubted: bool) -> str:
    """The answer in a sentence. No average outweighs a pair or a condition that is ruled out."""
    name = standard.rows[0].coefficient
    needs = f"a {name} of at least {standard.threshold:g}"
    overall, every = set(verdicts[0]), {verdict for own in verdicts for verdict in own}
    if "no verdict" in every:
        return f"There is no verdict: {name} cannot be trusted here, as the note says."
    if "ruled out" in every:
        where = "" if overall == {"ruled out"} else " in the rows so marked"
        return f"Interchangeability is ruled out{where}: it needs {needs}."
    if overall != {"shown"}:
        return f"Interchangeability is neither shown nor ruled out: it needs {needs}."
    if doubted:
        return (
            f"The interval meets the standard, {needs}, but interchangeability is not shown until "
            "the doubts below are settled."
        )
    where = "" if every == overall else " on average, though not in every row"
    return f"Interchangeability is shown{where}: the whole interval meets the standard, {needs}."
