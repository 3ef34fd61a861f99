"""Checks on the model: variances that all pairs and conditions share, and its standard errors."""

import warnings
from collections import defaultdict

import numpy as np
from scipy import stats

from agreement_mixed._typing import Floats, Label
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.inference.delta import parted
from agreement_mixed.results.checks.samples import (
    FEWEST,
    LEVEL,
    differences,
    is_measurement,
    joined,
)
from agreement_mixed.results.refits import Refits
from agreement_mixed.study import RandomTerm

_SMALLEST_RATIO = 1.25


def interaction(fit: Fit) -> Finding:
    """Each pair's variance of differences against what a common interaction predicts."""
    check, study = "interaction variance across pairs", fit.study
    able = len(study.observers) > 2 and study.replicated.all() and is_measurement(study)
    samples = list(differences(study)) if able else []
    if len(samples) < 2:
        return Finding(
            check, "not applicable", "It needs three observers with replicated measurements."
        )
    df = np.array([len(sample.values) - 1 for sample in samples])
    observed = np.array([sample.values.var(ddof=1) for sample in samples])
    errors = np.array([sample.error.mean() for sample in samples])
    own = (observed - errors) / 2
    expected = 2 * max(np.average(own, weights=df), 0) + errors
    ratio = np.divide(observed, expected, out=np.ones(len(df)), where=expected > 0)
    pvalues = 2 * np.minimum(stats.chi2.cdf(df * ratio, df), stats.chi2.sf(df * ratio, df))
    if not (
        (pvalues < LEVEL / len(df)) & ((ratio > _SMALLEST_RATIO) | (ratio < 1 / _SMALLEST_RATIO))
    ).any():
        return Finding(check, "ok", "One interaction variance suits all pairs of observers.")
    low, high = int(own.argmin()), int(own.argmax())
    finding = (
        f"The interaction variance differs between pairs: from {max(own[low], 0):.4g} for "
        f"{samples[low].name} to {own[high]:.4g} for {samples[high].name}."
    )
    term = RandomTerm(study.formula.subject, by=study.formula.observer)
    if fit.formula is not None and any(t.by for t in fit.formula.random):
        return Finding(check, "ok", f"{finding} The model allows for that by {term}.")
    return Finding(
        check,
        "flagged",
        finding,
        "An overall coefficient hides this, and a model with one interaction variance misjudges "
        f"each pair and any comparison with a reference. Use pairwise=True, or the term {term}.",
    )


def conditions(fit: Fit) -> Finding:
    """Levene's test that each kind of spread is the same under all conditions."""
    check, study = "variances across conditions", fit.study
    if len(study.conditions) < 2 or fit.formula is None or not is_measurement(study):
        return Finding(check, "not applicable", "It concerns a gaussian model with conditions.")
    samples: dict[str, dict[Label, Floats]] = defaultdict(dict)
    for sample in differences(study):
        samples[f"differences between {sample.pair}"][sample.condition] = sample.values
        samples[f"subjects' levels by {sample.pair}"][sample.condition] = (
            sample.level - sample.level.mean()
        )
    for h, j in np.argwhere((study.counts > 1).sum(axis=0) >= FEWEST):
        used = study.counts[:, h, j] > 1
        sds = np.sqrt(study.moments[1][used, h, j] / (study.counts[used, h, j] - 1))
        samples[f"replicates by {study.observers[j]}"][study.conditions[h]] = sds
    found = []
    for name, groups in samples.items():
        sizes = {label: np.sqrt((values**2).mean()) for label, values in groups.items()}
        least, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        if sizes[most] > max(_SMALLEST_RATIO * sizes[least], 1e-14 * np.abs(study.y).max()):
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pvalue = stats.f_oneway(*map(np.abs, groups.values())).pvalue
            if pvalue < LEVEL / len(samples):
                found.append(
                    f"{name} (SD {sizes[least]:.3g} at {least} to {sizes[most]:.3g} at {most})"
                )
    if not found:
        return Finding(check, "ok", "The spread looks the same under all conditions.")
    return Finding(
        check,
        "flagged",
        f"The spread changes with {study.formula.condition!r} in the {joined(found)}.",
        "The model has one set of variances for all conditions, so its coefficients and its test "
        "of homogeneity miss this. Use method='nonparametric', or fit each condition on its own.",
    )


def standard_errors(refits: Refits) -> Finding:
    """The model's standard error of CIEA, or else of CCC, against the sandwich one."""
    check, fit = "model against sandwich standard errors", refits.fit
    if fit.covariance() is None:
        return Finding(
            check, "not applicable", "This estimator's intervals do not rest on a likelihood."
        )
    request = refits.define(COEFFICIENTS["ciea" if fit.has_within.any() else "ccc"], {})[0]
    model, sandwich = request.errors()
    apart = parted(model, sandwich, len(fit.subjects), len(model))
    row = int(apart.argmax())
    finding = (
        f"The standard error of {request.name(row)} is {model[row]:.3g} by the model and "
        f"{sandwich[row]:.3g} from the subjects themselves (sandwich)."
    )
    if not apart.any():
        return Finding(check, "ok", finding)
    advice = "Use ci='subject', which does not trust the model's shape."
    formula = fit.formula
    if (
        formula
        and fit.has_within.any()
        and not any(t.by or formula.observer in t.factors for t in formula.random)
    ):
        term = RandomTerm(formula.subject, (formula.observer,))
        advice = f"First add {term}: without it the estimate itself may be biased. {advice}"
    elif peaks := fit.other_peaks():
        advice = f"Resample subjects (ci='subject'), but not under this model. {peaks[0]}"
    return Finding(check, "flagged", finding, advice)
