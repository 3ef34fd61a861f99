"""Limits that vary with the magnitude, against the paper and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import agreement_mixed as am

Z = stats.norm.isf(0.025)


def milk(**options):
    data = am.datasets.load("milk_fat")
    return am.limits_of_agreement(
        "fat ~ method | sample", data, observers=("Trig", "Gerber"), method="regression", **options
    )


def fanned(n=400, **options):
    rng = np.random.default_rng(1)
    average = rng.uniform(10, 100, n)
    difference = rng.normal(0.05 * average, 0.03 * average)
    a, b = average + difference / 2, average - difference / 2
    return am.limits_of_agreement(x=a, y=b, method="regression", **options)


def test_milk_fat_matches_section_3_2():
    result = milk()
    lines = result.coefficients()["estimate"]
    assert lines["bias_intercept"] == approx(0.079, abs=5e-4)
    assert lines["bias_slope"] == approx(-0.0283, abs=5e-5)
    assert (result.sd, lines["sd_slope"]) == approx((0.08033, 0), abs=5e-6)
    assert result.at(4)["upper"].item() == approx(0.079 - 0.0283 * 4 + 1.96 * 0.08033, abs=2e-4)
    assert result.notes[0].facts == {"line": "sd", "linear": False}


def test_bias_line_has_the_least_squares_intervals():
    result = milk(ci="exact")
    fit = smf.ols("difference ~ average", result.differences()).fit()
    assert result.coefficients().iloc[:2, 2:4].to_numpy() == approx(fit.conf_int().to_numpy())
    band = fit.get_prediction(pd.DataFrame({"average": [1, 6]})).conf_int()
    assert result.at([1, 6])[["bias_conf_low", "bias_conf_high"]].to_numpy() == approx(band)


def test_linear_sd_is_equation_3_3():
    result = fanned()
    pairs = result.differences()
    bias = smf.ols("difference ~ average", pairs).fit()
    size = smf.ols("size ~ average", pairs.assign(size=bias.resid.abs())).fit()
    at = pd.DataFrame({"average": [20, 90]})
    expected = bias.predict(at) - Z * np.sqrt(np.pi / 2) * size.predict(at)
    assert result.at([20, 90])["lower"].tolist() == approx(expected.tolist())
    assert result.notes[0].facts["linear"]


def test_two_constants_are_the_plain_limits():
    result = milk(bias_model="constant", sd_model="constant")
    pairs = result.differences()
    plain = am.limits_of_agreement(x=pairs["Trig"], y=pairs["Gerber"])
    assert result.tidy().iloc[:, :4].to_numpy() == approx(plain.tidy().iloc[:, :4].to_numpy())


def test_log_scale_regresses_on_the_mean_log():
    result = milk(scale="log", sd_model="constant", ci=None)
    fit = smf.ols("np.log(difference) ~ np.log(average)", result.differences()).fit()
    expected = np.exp(fit.predict(pd.DataFrame({"average": [2]})).item() + Z * fit.scale**0.5)
    assert result.at(2)["upper"].item() == approx(expected)


def test_pairs_take_the_jackknife_over_subjects():
    data = am.datasets.load("cardiac_output")
    result = am.limits_of_agreement(
        "output ~ method | subject", data, paired_by="replicate", method="regression"
    )
    pairs = result.differences()
    rests = (pairs[pairs["subject"] != subject] for subject in range(1, 13))
    fits = [np.polyfit(rest["average"], rest["difference"], 1)[::-1] for rest in rests]
    assert result.coefficients()["std_error"].tolist()[:2] == approx(np.std(fits, axis=0) * 11**0.5)


def test_verdict_holds_over_the_whole_range():
    result = fanned()
    assert result.tidy().loc["upper", "conf_high"] < 8
    assert (result.verdict(8), result.verdict(15)) == ("ruled out", "shown")


def test_extrapolation_warns_and_a_negative_sd_gives_no_limits():
    with pytest.warns(am.ModelWarning, match="extrapolates"):
        row = fanned().at(-500).iloc[0]
    assert np.isfinite(row["bias"]) and row[["sd", "lower", "upper_conf_high"]].isna().all()


def test_an_sd_that_reaches_zero_cannot_show_agreement():
    average = np.arange(1.0, 61)
    difference = (-1) ** average * (average / 60) ** 6
    with pytest.warns(am.ModelWarning, match="falls to zero"):
        result = am.limits_of_agreement(x=average + difference, y=average, method="regression")
    assert result.verdict(1e3) == "not shown"


def test_refusals():
    with pytest.raises(am.OptionError, match="constant SD"):
        fanned(ci="exact")
    with pytest.raises(am.DesignError, match="at least 4"):
        fanned(3)
    with pytest.raises(am.DesignError, match="same average"):
        am.limits_of_agreement(x=[1, 2, 3, 4], y=[4, 3, 2, 1], method="regression")
