"""The chapters that hold results: coefficients, differences, their sources, and reliability."""

from dataclasses import replace
from functools import partial

import numpy as np

from agreement_mixed._checks import counted
from agreement_mixed.errors import DesignError
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.plots.components import has_negative, plot_components, split_msd
from agreement_mixed.plots.entries import Entry, entries_of
from agreement_mixed.plots.forest import draw_forest
from agreement_mixed.report.analysis import Analysis
from agreement_mixed.report.html.page import Page
from agreement_mixed.report.html.tables import (
    coefficient_table,
    limits_name,
    limits_table,
    wide_table,
    with_interval,
)
from agreement_mixed.results.summary import source_sections

_MEANINGS = {
    "cia": "CIA is the disagreement within observers over that between them.",
    "cie": "CIE is the disagreement expected of equivalent observers over that observed.",
    "ciea": "CIEA is CIE stretched to run from 0 to 1.",
    "ccc": "CCC is the concordance correlation, which also rises with the spread of the subjects.",
    "tdi": "TDI is the size within which the stated share of differences lies.",
    "cp": "CP is the share of differences within the stated size.",
}
_VERDICTS = (
    "Agreement is “shown” when the whole interval reaches the threshold, “ruled out” when it is "
    "wholly below it, and otherwise “not shown”."
)
_MOST_ROWS = 60
_MOST_DIFFERENCE_PLOTS = 3


def main_key(analysis: Analysis) -> str | None:
    """The coefficient to draw: the one that the answer rests on, or else the most telling."""
    order = [analysis.answer.basis, "cia_reference", "cia", "ciea", "ccc"]
    return next((key for key in order if key in analysis.estimates), None)


def judged(analysis: Analysis, key: str, estimate: Estimate, estimator: str = "") -> list[Entry]:
    """An estimate's rows, with the threshold that this analysis used."""
    return entries_of(replace(estimate, threshold=analysis.thresholds.get(key)), estimator)


def forest(page: Page, entries: list[Entry], caption: str) -> None:
    """A forest plot, whose alternative text gives its extremes."""
    known = [entry for entry in entries if not np.isnan(entry.row.estimate)]
    if not known:
        return
    known.sort(key=lambda entry: entry.row.estimate)
    ends = dict.fromkeys(
        f"{with_interval(e.row.estimate, e.row.conf_low, e.row.conf_high)} for "
        + ", ".join(filter(None, e.key))
        for e in (known[0], known[-1])
    )
    alt = f"Forest plot of {counted(len(entries), 'estimate')}: {'from ' * (len(ends) > 1)}"
    if any(entry.threshold is not None for entry in entries):
        caption += " The dashed line is the threshold; better agreement lies to the right."
    page.figure(partial(draw_forest, entries), f"{alt}{' to '.join(ends)}.", caption)


def coefficients(page: Page, analysis: Analysis) -> None:
    """Overall, by condition and by pair."""
    if (key := main_key(analysis)) is None:
        return
    page.chapter("Coefficients")
    estimates, column = analysis.estimates, analysis.study.formula.condition
    present = {name.removesuffix("_reference") for name in estimates}
    legend = [" ".join(text for name, text in _MEANINGS.items() if name in present)]
    legend += [_VERDICTS] * bool(present & {"cia", "ciea"} and analysis.plan.source)
    if analysis.pooled:
        page.tables([coefficient_table(analysis, "Over all conditions", analysis.pooled, *legend)])
    else:
        page.tables([coefficient_table(analysis, "", estimates, *legend)])
    entries, by = judged(analysis, key, estimates[key]), [column] * bool(analysis.pooled)
    pairs = judged(analysis, key, analysis.pairwise[key]) if key in analysis.pairwise else []
    if 0 < len(pairs) <= _MOST_ROWS:
        entries, by = entries + pairs, ["pair of observers", *by]
    if key in analysis.pooled:
        entries += judged(analysis, key, analysis.pooled[key])
    if by:
        forest(page, entries, f"{entries[0].row.coefficient} by {' and '.join(map(str, by))}.")
    elif shares := [name for name in estimates if name not in ("cie", "tdi")]:
        entries = [entry for name in shares for entry in judged(analysis, name, estimates[name])]
        forest(page, entries, "The coefficients of agreement.")
    if analysis.homogeneity is not None:
        page.tables(analysis.homogeneity.sections()[:1])
    if analysis.pooled:
        page.tables([wide_table(analysis, f"By {column}", estimates)])
    if analysis.pairwise:
        page.tables([wide_table(analysis, "Pair by pair", analysis.pairwise)])


def differences(page: Page, analysis: Analysis) -> None:
    """The limits of agreement. Of many, the widest are drawn."""
    if not analysis.limits:
        return
    page.chapter("Differences")
    results = [item.result for item in analysis.limits]
    if len(results) == 1:
        page.tables(results[0].sections())
    else:
        page.tables([limits_table(analysis, analysis.limits)])
    if analysis.pooled_limits:
        page.tables([limits_table(analysis, analysis.pooled_limits, ", over all conditions")])
    reach = np.array([np.abs(r.working[1:, 0] - (r.scale == "ratio")).max() for r in results])
    drawn = np.argsort(-reach, kind="stable")[:_MOST_DIFFERENCE_PLOTS].tolist()
    if len(drawn) < len(results):
        page.paragraph(
            f"Of these {len(results)} comparisons, the {len(drawn)} whose limits reach farthest "
            "from perfect agreement are drawn."
        )
    for position in sorted(drawn):
        result, name = results[position], limits_name(analysis, analysis.limits[position])
        points = "A point is a pair of readings."
        if result.points.design == "replicates":
            points = "A point is a subject's means, which scatter less than single readings do."
        page.figure(
            partial(result.plot, "difference"),
            f"Scatter plot of {name} against the average, centred on {result.bias:.3g}, with "
            f"limits of agreement at {result.lower:.3g} and {result.upper:.3g}.",
            f"{name} against the average, with the limits of agreement. {points}",
        )
    a, b = results[drawn[0]].observers
    widest = limits_name(analysis, analysis.limits[drawn[0]])
    page.figure(
        partial(results[drawn[0]].plot, "equality"),
        f"Scatter plot of the readings by {a} against those by {b}, with the line of equality.",
        f"The readings behind {widest}. Under perfect agreement every point would lie on the line.",
        square=True,
    )


def sources(page: Page, analysis: Analysis) -> None:
    """Bias, interaction and error."""
    if analysis.ignores_pairing:
        return
    fit, size = analysis.fit, len(analysis.study.observers)
    page.chapter("Sources of disagreement")
    n_pairs = size * (size - 1) // 2
    pooled = bool(analysis.pooled) and n_pairs * len(fit._fit.conditions) > _MOST_ROWS
    refit = bool(analysis.pairwise)
    try:
        shown = n_pairs <= _MOST_ROWS or refit
        parts = split_msd(fit, pairwise=refit, pooled=pooled) if shown else None
    except DesignError:
        parts = None
    if parts is not None:
        means = "; ".join(f"{name} {value:.3g}" for name, value in parts.mean().items())
        page.figure(
            partial(plot_components, fit, pairwise=refit, pooled=pooled),
            f"Stacked bars of the disagreement between observers. Mean parts: {means}.",
            "What the disagreement between two observers is made of, with its total on the right. "
            "Error is their disagreement with themselves. Interaction is a difference between "
            "them that varies from subject to subject. Bias is their average difference."
            + " Each pair was analysed alone." * refit
            + " A part left of zero was estimated below zero." * has_negative(parts),
        )
    tables = source_sections(fit, analysis.settings.reference)
    page.tables(
        replace(section, title="Variance between and within observers")
        if section.title == "Sources of disagreement"
        else section
        for section in tables
    )


def reliability(page: Page, analysis: Analysis) -> None:
    """Repeatability, intraclass correlations and kappa."""
    if analysis.kappa is not None:
        page.chapter("Kappa")
        page.tables(analysis.kappa.sections())
        if 1 < len(analysis.kappa.rows) <= _MOST_ROWS:
            entries = [
                entry._replace(row=entry.row._replace(coefficient="kappa"), study=analysis.study)
                for entry in entries_of(analysis.kappa)
            ]
            forest(page, entries, "Agreement beyond chance, as in the table of kappa.")
    if analysis.repeatability is None and analysis.icc is None:
        return
    page.chapter("Reliability")
    if analysis.repeatability is not None:
        page.tables(analysis.repeatability.sections())
        sd = analysis.repeatability.sd.dropna()
        page.figure(
            analysis.repeatability.plot,
            "Scatter plot of each subject's standard deviation against its mean. The pooled "
            f"standard deviation is lowest for {sd.idxmin()}, {sd.min():.3g}, and highest for "
            f"{sd.idxmax()}, {sd.max():.3g}.",
            "The spread of each subject's replicates against their mean. A rise from left to "
            "right means that the error grows with the size of the reading.",
        )
    if analysis.icc is not None:
        page.tables(analysis.icc.sections())
