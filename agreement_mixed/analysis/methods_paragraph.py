"""The methods paragraph, written from what was run, and the sources that it cites."""

from collections.abc import Iterator

from agreement_mixed._version import __version__
from agreement_mixed.analysis.model_parts import name_of
from agreement_mixed.analysis.verdict import Judge
from agreement_mixed.analysis.words import series
from agreement_mixed.classical.lines.result import TITLES
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.inference.interval_options import make_plan

_SOURCES = {
    "Barnhart et al. 2007": "Barnhart HX, Kosinski AS, Haber MJ (2007). Assessing individual "
    "agreement. Journal of Biopharmaceutical Statistics 17, 697–719.",
    "Bland and Altman 1999": "Bland JM, Altman DG (1999). Measuring agreement in method comparison "
    "studies. Statistical Methods in Medical Research 8, 135–160.",
    "Cohen 1960": "Cohen J (1960). A coefficient of agreement for nominal scales. Educational and "
    "Psychological Measurement 20, 37–46.",
    "Cohen 1968": "Cohen J (1968). Weighted kappa: nominal scale agreement with provision for "
    "scaled disagreement or partial credit. Psychological Bulletin 70, 213–220.",
    "Fleiss 1971": "Fleiss JL (1971). Measuring nominal scale agreement among many raters. "
    "Psychological Bulletin 76, 378–382.",
    "Lin 1989": "Lin LI (1989). A concordance correlation coefficient to evaluate reproducibility. "
    "Biometrics 45, 255–268.",
    "Lin et al. 2002": "Lin LI, Hedayat AS, Sinha B, Yang M (2002). Statistical methods in "
    "assessing agreement: models, issues and tools. Journal of the American Statistical "
    "Association 97, 257–270.",
    "McGraw and Wong 1996": "McGraw KO, Wong SP (1996). Forming inferences about some intraclass "
    "correlation coefficients. Psychological Methods 1, 30–46.",
    "Pan 2011": "Pan Y (2011). A new permutation-based method for assessing observer agreement "
    "with replicated and repeated observations. PhD dissertation, Emory University.",
    "Zou 2013": "Zou GY (2013). Confidence interval estimation for the Bland–Altman limits of "
    "agreement with multiple observations per individual. Statistical Methods in Medical Research "
    "22, 630–642.",
}
_SCALES = {
    "difference": "the differences",
    "log": "the differences of logarithms, reported as ratios",
    "ratio": "the ratios",
    "percent": "the differences as percentages of the average",
}


def methods(judge: Judge) -> tuple[str, list[str]]:
    """The paragraph, and the references for it."""
    sentences = [
        text
        for part in (_coefficients, _limits, _magnitude, _others, _standard)
        for text in part(judge)
    ]
    text = " ".join([*sentences, f"The analysis used agreement_mixed {__version__}."])
    return text, [source for name, source in _SOURCES.items() if f"({name})" in text]


def _coefficients(judge: Judge) -> Iterator[str]:
    model, settings, plan = judge.model, judge.settings, judge.scope.plan
    if not (found := model.each("overall")) or plan is None:
        return
    known = [COEFFICIENTS[key.removesuffix("_reference")] for key in found]
    names = dict.fromkeys(c.title + f" ({c.citation})" * bool(c.citation) for c in known)
    yield f"Agreement was measured by {series(names, 20)}."
    if "cia_reference" in found:
        comparison = found["cia_reference"].rows[0].comparison
        yield f"CIA was {'also ' * ('cia' in found)}estimated for {comparison}."
    if settings.constant is not None:
        yield f"In CIA, a within-subject variance below {settings.constant:g} was raised to that."
    yield model.fit.methods_text
    if not model.fit.converged:
        yield "The fit did not converge."
    if model.pairs:
        yield "Each pair's coefficients were estimated from that pair's readings alone."
    if model.each("pooled"):
        yield "Pooled coefficients average the disagreements over conditions, with equal weights."
    if plan.source is None:
        yield "No intervals were computed for these coefficients."
    else:
        how = plan.label
        if plan.source == "robust":
            how = "the parametric bootstrap, widened where the subjects vary more than it allows"
        drawn = f" ({plan.n_resamples:,} resamples, seed {plan.seed})" * plan.resamples
        yield f"Their {100 * plan.level:g}% intervals were found by this method: {how}{drawn}."
    if model.each("nonparametric"):
        yield "Nonparametric estimates served as a check on the model."


def _limits(judge: Judge) -> Iterator[str]:
    if not (limits := judge.classical.limits):
        return
    result, formula = limits[0].result, judge.scope.formula
    how = {
        "normal": "assuming a normal distribution",
        "regression": "by regression on the average",
        "nonparametric": "as centiles",
    }[result.method]
    if result.method == "normal" and any(i.result.points.design != "single" for i in limits):
        how += " and allowing for repeated readings of a subject"
    intervals = result.interval_description + " (Zou 2013)" * ("MOVER" in result.interval_name)
    if result.ci == "robust":
        intervals = "the usual interval, widened by a bootstrap of the subjects"
    yield (
        f"The {100 * result.coverage:g}% limits of agreement (Bland and Altman 1999) were found "
        f"from {_SCALES[result.scale]}, {how}, with {100 * result.confidence_level:g}% intervals "
        f"by this method: {intervals}."
    )
    if formula.condition is not None:
        pooled = ", and also over all of them" * bool(judge.classical.pooled_limits)
        yield f"They were found for each {formula.condition}{pooled}."
    if formula.covariates:
        yield f"They are not adjusted for {series(formula.covariates, 50)}."
    if any(lines for _, lines in judge.magnitude.ranged):
        yield "Where they changed with the magnitude, they were also found by regression on it."


def _magnitude(judge: Judge) -> Iterator[str]:
    parts = judge.magnitude
    if parts.fit is not None and parts.fit is not judge.scope.fit:
        plan = make_plan(parts.fit.estimator, parts.intervals)
        drawn = f", with {plan.n_resamples:,} resamples" * plan.resamples
        yield (
            f"As checks found a change with the size of the readings, agreement along the true "
            f"value came from a second fit ({parts.fit.estimator.title}){drawn}."
        )
    for line in parts.lines[:1]:
        yield f"The bias was also described by {TITLES[line.method]} regression."


def _others(judge: Judge) -> Iterator[str]:
    classical = judge.classical
    if classical.repeatability is not None:
        logs = " of the logarithms" * (classical.repeatability.scale == "log")
        yield (
            f"Repeatability came from a one-way analysis of variance{logs} for each observer "
            "(Bland and Altman 1999)."
        )
    if classical.icc is not None:
        how = "; ".join(dict.fromkeys(classical.icc.tidy()["method"]))
        yield f"Intraclass correlations (McGraw and Wong 1996) were also estimated ({how})."
    if classical.kappa is not None:
        names = []
        for name in dict.fromkeys(row.coefficient for row in classical.kappa.rows):
            cohen = " (Cohen 1968)" if "(" in name else " (Cohen 1960)"
            source = " (Fleiss 1971)" if "Fleiss" in name else cohen * ("Cohen" in name)
            names.append(name.replace(" (", ", ").replace(")", "") + source)
        how = classical.kappa.rows[0].method
        yield f"Agreement beyond chance was measured by {series(names)}, with a {how}."


def _standard(judge: Judge) -> Iterator[str]:
    verdict, caveats, _ = judge.decision
    if verdict and judge.standard == "limits":
        within = " to ".join(f"{end:.4g}" for end in judge.settings.bounds)
        yield f"Agreement counted as shown if the intervals of both limits lay within {within}."
    elif verdict:
        yield (
            f"Agreement counted as shown if the lower limit for {name_of(str(judge.key))} was at "
            f"least {judge.bound(judge.key):g}, and as ruled out if the upper limit was below that."
        )
    if caveats:
        yield f"Agreement did not count as shown, because {series(caveats)}."
