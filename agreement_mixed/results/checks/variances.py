"""Checks on variances that a model makes all pairs, or all conditions, share."""

import warnings

import numpy as np
from scipy import stats

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.notes import InPython, Option
from agreement_mixed.results.checks.samples import FEWEST, LEVEL, Cells, flagged, joined

_SMALLEST_RATIO = 1.25


def interaction(fit: Fit, cells: Cells) -> Finding:
    """Each pair's variance of differences against what a common interaction predicts."""
    check, study = "interaction variance across pairs", fit.study
    able = _has_variances(fit, cells) and study.replicated.all()
    samples = [s for s in cells.differences if len(s.observers) == 2] if able else []
    if len(samples) < 2:
        needs = "It concerns a gaussian model of three observers or more, with replicates."
        return Finding(check, "not applicable", needs)
    df = np.array([len(cells.totals(s.subject, s.values)) - 1 for s in samples])
    observed = np.array([sample.values.var(ddof=1) for sample in samples])
    errors = np.array([sample.error.mean() for sample in samples])
    own = (observed - errors) / 2
    expected = 2 * max(np.average(own, weights=df), 0) + errors
    ratio = np.divide(observed, expected, out=np.ones(len(df)), where=expected > 0)
    pvalues = 2 * np.minimum(stats.chi2.cdf(df * ratio, df), stats.chi2.sf(df * ratio, df))
    apart = (pvalues < LEVEL / len(df)) & (np.abs(np.log(ratio + 1e-300)) > np.log(_SMALLEST_RATIO))
    low, high, point = int(own.argmin()), int(own.argmax()), fit.point()
    fitted = [
        np.nanmean(point.spread[0, :, j, k] - point.within[0, :, j] / 2 - point.within[0, :, k] / 2)
        / 2
        for j, k in (samples[low].observers, samples[high].observers)
    ]
    if not apart.any() or fitted[1] - fitted[0] > (own[high] - max(own[low], 0)) / 2:
        return Finding(check, "ok", "The model's interaction variances suit all pairs.")
    return flagged(
        check,
        "unequal_interaction",
        f"The interaction variance differs between pairs: from {max(own[low], 0):.4g} for "
        f"{samples[low].name} to {own[high]:.4g} for {samples[high].name}.",
        "This model gives all pairs one, so it misjudges any comparison with a reference. Use ",
        InPython(f"the shorthand, '... | {study.formula.unit}', or "),
        Option("pairwise", True),
        ".",
    )


def conditions(fit: Fit, cells: Cells) -> Finding:
    """Levene's test of each kind of spread that the model holds equal under all conditions."""
    check, study = "variances across conditions", fit.study
    if len(study.conditions) < 2 or not _has_variances(fit, cells):
        return Finding(check, "not applicable", "It concerns a gaussian model with conditions.")
    point = fit.point()
    samples: dict[str, tuple[Ints, Floats, Floats]] = {}
    for d in cells.differences:
        j, k = (
            d.observers[0],
            [o for o in d.observers[1:] or range(len(fit.observers)) if o != d.observers[0]],
        )
        spread, cov = (
            np.nanmean(part[0, :, j][:, k], axis=1) for part in (point.spread, point.cov)
        )
        samples[f"differences between {d.name}"] = d.condition, d.values, spread
        samples[f"subjects' levels by {d.name}"] = d.condition, d.level, cov + spread / 4
    for j, own in enumerate(cells.by_observer):
        own = own[cells.count[own] > 1]
        sds = np.sqrt(cells.variance[own])
        samples[f"replicates by {cells.named(j)}"] = (
            cells.condition[own],
            sds,
            point.within[0, :, j],
        )
    found = []
    for name, (condition, values, fitted) in samples.items():
        codes = np.flatnonzero(np.bincount(condition) >= FEWEST).tolist()
        groups = {code: np.abs(values[condition == code]) for code in codes}
        sizes = {code: np.sqrt((group**2).mean()) for code, group in groups.items()}
        if len(sizes) < 2 or cells.is_flat(values):
            continue
        least, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        # A model that has half of the ratio, on the log scale, does allow for it.
        allowed = fitted[most] * sizes[least] >= fitted[least] * sizes[most]
        if sizes[most] > _SMALLEST_RATIO * sizes[least] and not allowed:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                pvalue = stats.f_oneway(*groups.values()).pvalue
            if pvalue < LEVEL / len(samples):
                ends = (f"{sizes[code]:.3g} at {study.conditions[code]}" for code in (least, most))
                found.append(f"{name} (SD {' to '.join(ends)})")
    if not found:
        return Finding(check, "ok", "The model's variances suit all conditions.")
    return flagged(
        check,
        "unequal_conditions",
        f"The spread changes with {study.formula.condition!r} in the {joined(found)}.",
        "This model does not allow for that, so its coefficients and its test of homogeneity miss "
        "it. Use ",
        InPython(f"the shorthand, '... | {study.formula.unit}', or "),
        Option("method", "nonparametric"),
        ".",
    )


def _has_variances(fit: Fit, cells: Cells) -> bool:
    return fit.normal and cells.measured and not fit.study.formula.random_observers
