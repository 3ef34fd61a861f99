"""The report's order: the answer, the results, the checks, the study and the methods."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

from agreement_mixed._checks import listing
from agreement_mixed.display import Section
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.glmm.bayes import BayesFit
from agreement_mixed.io.atomic import check_writable, write_whole
from agreement_mixed.plots.draws import draw_draws
from agreement_mixed.report.analysis import Analysis, analyze
from agreement_mixed.report.html import findings
from agreement_mixed.report.html.methods import methods
from agreement_mixed.report.html.page import Page
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.results.summary import model_sections

_MOST_CAUTIONS_ON_TOP = 4


def write_report(
    fit: AgreementResults, path: str | PathLike[str], *, title: str | None = None, **options: Any
) -> None:
    """Analyse a fit as far as its design allows, and write the report whole or not at all.

    Doubts are printed in the report rather than raised as warnings.

    Parameters
    ----------
    title : str
        The heading. By default it names the readings.
    unit : str
        The readings' unit, such as ``"mmHg"``.
    acceptable : float or (low, high)
        The clinically acceptable difference. When given, it decides the answer.
    **options
        ``reference``, ``constant``, ``pairwise``, ``cia_threshold``, ``ciea_threshold``,
        ``coverage``, ``scale``, ``limits_method``, ``paired_by`` (with the whole table as
        ``data``), ``weights``, and the interval options of the coefficients. With ``paired_by``,
        only a model with ``(1 | subject:column)`` gives coefficients.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer | subject", bp, observers=["J", "S"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     fit.report(path, unit="mmHg", acceptable=10, ci="delta")
    ...     "J and S cannot be used interchangeably" in path.read_text("utf-8")
    True
    """
    for name, text in (("title", title), ("unit", options.get("unit"))):
        if text is not None and not isinstance(text, str):
            raise OptionError(f"{name} must be text, not {text!r}.")
    check_writable(path)
    write_whole(path, render(analyze(fit, **options), title=title))


def render(
    analysis: Analysis, *, title: str | None = None, reword: Callable[[str], str] = str
) -> str:
    """The page. `reword` is applied to each note, so that it can name flags rather than options."""
    answer, page = analysis.answer, Page(reword)
    title = title or f"Agreement on {analysis.study.formula.response.label}"
    page.header(title, [analysis.study.describe()])
    page.answer(answer.verdict, answer.headline, answer.paragraphs)
    cautions = list(analysis.warnings[:_MOST_CAUTIONS_ON_TOP])
    if more := len(analysis.warnings) - len(cautions):
        cautions.append(f"The tables and checks below carry {more} more.")
    page.items("Warnings", cautions, caution=True)
    for chapter in (
        findings.coefficients,
        findings.differences,
        findings.sources,
        findings.reliability,
        _checks,
        _study,
        _model,
        _methods,
    ):
        chapter(page, analysis)
    return page.finish(title)


def _checks(page: Page, analysis: Analysis) -> None:
    page.chapter("Checks")
    for finding in analysis.checks.flagged:
        texts = [finding.finding, f"What to do: {finding.advice}"]
        page.items(f"Flagged: {finding.check}", texts, caution=True)
    page.items("Other warnings", analysis.warnings, caution=True)
    for status, title in (("ok", "Passed"), ("not applicable", "Not applicable")):
        found = [f for f in analysis.checks.findings if f.status == status]
        page.items(title, [f"{f.check.capitalize()}. {f.finding}" for f in found])
    _residuals(page, analysis)
    if (key := findings.main_key(analysis)) is None:
        return
    if analysis.comparison is not None:
        entries = [
            entry
            for (name, estimator), estimate in analysis.comparison.estimates.items()
            if name == key or not analysis.pooled
            for entry in findings.judged(analysis, name, estimate, estimator)
        ]
        findings.forest(
            page,
            entries,
            "The model's coefficients beside those that assume no model. If the estimates or the "
            "widths of their intervals differ much, prefer the nonparametric ones.",
        )
        page.items("Notes on the nonparametric estimates", analysis.comparison.notes)
    estimate = analysis.pooled.get(key, analysis.estimates[key])
    if estimate.draws is not None:
        row = estimate.rows[0]
        kind = "bootstrap" if analysis.plan.resamples else "posterior"
        page.figure(
            partial(draw_draws, findings.judged(analysis, key, estimate)),
            f"Histogram of {len(estimate.draws):,} {kind} values of {row.coefficient}, whose "
            f"estimate is {row.estimate:.3f}.",
            f"The {kind} distribution of {row.coefficient}. Gaps, spikes or a second peak are "
            "reasons to doubt the interval.",
        )


def _residuals(page: Page, analysis: Analysis) -> None:
    fit, response = analysis.fit, analysis.study.formula.response.label
    if analysis.kind != "continuous" or fit._predictions is None:
        return
    page.figure(
        partial(fit.plot, "residuals"),
        f"Scatter plot of the residuals of {response} against the fitted values, by observer. "
        f"They run from {fit.resid.min():.3g} to {fit.resid.max():.3g}.",
        "The model's residuals against its fitted values. It assumes that each observer's band "
        "has the same width from left to right.",
    )
    page.figure(
        partial(fit.plot, "qq"),
        f"Normal quantile plot of the residuals of {response}, by observer.",
        "The residuals against the normal distribution. Ends that bend away from the line mean "
        "skewness or heavy tails.",
        square=True,
    )


def _study(page: Page, analysis: Analysis) -> None:
    page.chapter("The study")
    study, used = analysis.study, len(analysis.study.y)
    left_out = f"{study.n_rows - used:,} left out" if study.n_rows > used else "none left out"
    facts = {
        "Data": analysis.source,
        "Source": analysis.credit,
        "Design": f"{analysis.design.capitalize()}. {study.describe()}",
        "Readings": ", ".join(filter(None, [analysis.kind.capitalize(), analysis.unit])),
        "Observers": listing(study.observers, 100),
        "Conditions": study.formula.condition and listing(study.conditions, 100),
        "Rows": f"{used:,} of {study.n_rows:,} used; {left_out}",
    }
    page.facts((name, value) for name, value in facts.items() if value)
    page.items("Notes on the data and the fit", analysis.notes)
    page.items("Refits left out", [f"{what}. {why}" for what, why in analysis.left_out])


def _model(page: Page, analysis: Analysis) -> None:
    if sections := model_sections(analysis.fit):
        page.chapter("The model")
        page.facts([("Formula", analysis.fit.formula), ("Estimator", analysis.fit._fit.title)])
        page.tables(sections)


def _methods(page: Page, analysis: Analysis) -> None:
    page.chapter("Methods")
    text, references = methods(analysis)
    page.paragraph(text)
    page.items("References", references)
    page.tables([Section("Versions and seed")])
    facts = [("Software", ", ".join(" ".join(item) for item in analysis.versions.items()))]
    resamples = f", with {analysis.plan.n_resamples:,} resamples" * analysis.plan.resamples
    facts.append(("Seed", f"{analysis.seed}{resamples}"))
    if isinstance(fit := analysis.fit._fit, BayesFit):
        facts.append(("Sampler's seed", str(fit.sampler.rng)))
    page.facts(facts)
