"""Random observers against lme4, the ANOVA and the definitions."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from studies import quietly

import agreement_mixed as am
from agreement_mixed.estimators.crossed.crossing import Crossing

FROZEN = json.loads((Path(__file__).parents[1] / "reference/crossed_reference.json").read_text())
F = "y ~ observer | subject"


def study(shape=(30, 8, 2), subject_sd=3.0):
    rng = np.random.default_rng(4)
    y = rng.normal(size=shape) + rng.normal(size=(*shape[:2], 1)) + rng.normal(size=(shape[1], 1))
    y += subject_sd * rng.normal(size=(shape[0], 1, 1))
    subject, observer, _ = np.indices(shape).reshape(3, -1)
    return pd.DataFrame({"subject": subject, "observer": observer, "y": y.ravel()})


def fit(data, formula=F, **options):
    return am.fit(formula, data, random_observers=True, **options)


@pytest.mark.parametrize("name", FROZEN["crossed"])
def test_unbalanced_fits_match_lme4(name):
    case = FROZEN["crossed"][name]
    result = am.fit(case["formula"], pd.DataFrame(case["data"]), observer="observer")
    expected = pd.Series(case["variances"])
    assert_allclose(result.variance_components[expected.index], expected, rtol=1e-4, atol=1e-7)
    assert_allclose([result.llf, result.model.loglike(result.params)], case["llf"], atol=1e-6)
    assert_allclose(result.fe_params, case["fixed"], rtol=1e-5)
    assert_allclose(result.bse_fe, case["se"], rtol=1e-4)
    assert_allclose(result.fittedvalues[:10], case["fitted"], rtol=1e-5)
    assert pickle.loads(pickle.dumps(result)).llf == pytest.approx(result.llf)


@pytest.mark.parametrize("subject_sd", [3, 300, 30_000])
def test_reml_is_the_anova_when_balanced(subject_sd):
    data = study(subject_sd=subject_sd)
    with quietly():
        classical = am.icc(F, data).variance_components
    assert_allclose(fit(data).variance_components, classical, rtol=1e-5)
    assert_allclose(fit(data[1:]).variance_components, fit(data).variance_components, rtol=0.02)


def test_the_coefficients_are_those_of_two_observers_drawn_at_random():
    result = fit(study()[5:])
    s, o, g, e = result.variance_components[["subject", "observer", "subject:observer", "residual"]]
    sd = np.sqrt(2 * (o + g + e))
    assert_allclose([result.cia(ci=None).estimate, result.ciea(ci=None).estimate], e / (o + g + e))
    assert_allclose(result.ccc(ci=None).estimate, s / (s + o + g + e))
    assert_allclose(result.tdi(0.9, ci=None).estimate, stats.norm.isf(0.05) * sd)
    assert_allclose(result.cp(3, ci=None).estimate, 1 - 2 * stats.norm.sf(3 / sd))
    assert_allclose(
        result.limits_of_agreement(ci=None).estimate[-2:], sd * np.r_[-1.959964, 1.959964]
    )


def test_ccc_and_its_pivots_are_the_iccs():
    data = study((30, 8, 1)).sample(frac=0.8, random_state=0)
    icc, result = am.icc(F, data, ci="generalized")["ICC2"], fit(data)
    ccc, wide = result.ccc(ci="parametric", n_resamples=20_000), result.ccc(n_resamples=20_000)
    assert_allclose(ccc.estimate, icc.estimate)
    assert_allclose([ccc.conf_low, ccc.conf_high], [icc.conf_low, icc.conf_high], atol=0.01)
    assert wide.conf_low <= ccc.conf_low and wide.conf_high >= ccc.conf_high
    with pytest.raises(am.DesignError, match="replicates"):
        result.cia()


def test_a_batch_of_refits_is_the_fits_to_the_subjects_drawn():
    case = FROZEN["crossed"]["covariates"]
    data = pd.DataFrame(case["data"])
    result = am.fit(case["formula"], data, observer="observer")
    drawn = np.random.default_rng(0).integers(14, size=(3, 14))
    batch = result.estimator.reweight(
        np.array([np.bincount(d, minlength=14) for d in drawn], float)
    )
    for params, subjects in zip(batch.params, drawn, strict=True):
        copies = [data[data["subject"] == s + 1].assign(subject=i) for i, s in enumerate(subjects)]
        again = am.fit(case["formula"], pd.concat(copies), observer="observer")
        assert_allclose(
            params * data["y"].var(ddof=0), again.variance_components, rtol=2e-3, atol=1e-7
        )


def test_units_labels_and_row_order_do_not_matter():
    data = study().sample(frac=0.7, random_state=0)
    other = data[::-1].assign(y=data["y"] * 1e-3 + 1e4, observer=-data["observer"])
    columns = ["estimate", "conf_low", "conf_high"]
    assert_allclose(fit(other).cia().tidy()[columns], fit(data).cia().tidy()[columns], rtol=1e-5)


def test_there_may_be_more_than_a_hundred_observers():
    data = study((400, 3, 1))
    observer = (data["subject"] + 7 * data["observer"]) % 150
    data = data.assign(observer=observer, y=data["y"] + 5 * np.sin(observer))
    assert fit(data).variance_components["observer"] == pytest.approx(12.5, rel=0.2)
    assert am.icc(F, data)["ICC2"].estimate == pytest.approx(fit(data).ccc(ci=None).estimate)


def test_condensing_a_large_study_changes_no_variance():
    data = study((3000, 3, 2)).sample(frac=0.8, random_state=0)
    cells = Crossing.of(*(data[name].to_numpy() for name in ("y", "subject", "observer")))[0]
    assert cells.condensed()[0].shape[0] < 500
    assert_allclose(am.icc(F, data).variance_components, fit(data).variance_components, rtol=1e-6)


def test_identical_replicates_leave_no_error():
    single = study((20, 6, 1))[1:]
    twice = fit(pd.concat([single] * 2)).variance_components
    assert_allclose(twice[:3], fit(single).variance_components, rtol=1e-3)
    assert twice["residual"] < 1e-10


def test_what_cannot_be_estimated_is_refused():
    single, main = study((20, 6, 1)), "y ~ observer + (1 | subject) + (1 | observer)"
    with pytest.raises(am.DesignError, match=r"subject:observer.*cannot be told from error"):
        am.fit(f"{main} + (1 | subject:observer)", single)
    with pytest.raises(am.DesignError, match="variance of 'observer'"):
        fit(single.assign(site=single["observer"].map(str)), "y ~ observer + site | subject")
    with pytest.raises(am.FormulaError, match="subject:day"):
        am.fit(f"{main} + (1 | subject:day)", single.assign(day=single["observer"] % 2))
    with pytest.warns(am.ModelWarning) as caught:
        am.fit(main, study())
    assert [item.message.note.code for item in caught] == ["no_interaction"]


@pytest.mark.parametrize(("name", "tolerance"), [("complete", 1e-5), ("gaps", 5e-3)])
def test_the_icc_of_eyes_matches_lme4(name, tolerance):
    case = FROZEN["eyes"][name]
    result = am.icc("y ~ observer | patient/eye", pd.DataFrame(case["data"]), ci=None)
    v = pd.Series(case["variances"])
    assert_allclose(
        result["ICC2"].estimate, (v["patient"] + v["patient:eye"]) / v.sum(), atol=tolerance
    )
    assert_allclose(result.variance_components[v.index], v, atol=200 * tolerance)
