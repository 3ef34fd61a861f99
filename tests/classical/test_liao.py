"""The agreement interval against Liao (2015), and its line against closed forms."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import agreement_mixed as am
from agreement_mixed.classical.liao.tolerance import (
    tolerance_probability,
    tolerance_sample_size,
)

DATA = am.datasets.load("kidney_angle")
FORMULA = "angle ~ method | kidney"
ORDER = ("Urography", "Tomography")
U, T = DATA.pivot(index="kidney", columns="method", values="angle")[list(ORDER)].to_numpy(float).T


def kidneys(**options):
    return am.agreement_interval(FORMULA, DATA, observers=ORDER, **options)


def deming(a, b, ratio):
    (saa, sab), (_, sbb) = np.cov(a, b)
    slope = (saa - ratio * sbb + np.sqrt((saa - ratio * sbb) ** 2 + 4 * ratio * sab**2)) / (2 * sab)
    return a.mean() - slope * b.mean(), slope


def test_interval_from_a_rate():
    result = kidneys()
    assert (result.lower, result.upper) == approx((-19.275, 19.275), abs=5e-4)
    assert result.discordant()["kidney"].tolist() == [3, 20] and result.n_discordant == 2
    assert result.tolerance_probability == approx(0.4854, abs=5e-5)
    assert result.error_sd**2 == approx(np.linalg.eigvalsh(np.cov(U, T, ddof=0))[0])
    limits = am.limits_of_agreement(FORMULA, DATA, observers=ORDER)
    assert (limits.lower, limits.upper) == approx((-17.752, 21.098), abs=1e-3)


def test_rate_from_a_limit():
    result = kidneys(limit=15)
    assert (np.abs(U - T) == 15).any() and result.n_discordant == 5
    assert result.discordance_rate == approx(0.1244, abs=5e-5)
    assert result.tolerance_probability == approx(0.64, abs=0.005)
    assert result.tidy().loc["rate", "upper"] == kidneys().upper
    assert kidneys(discordance_rate=result.discordance_rate).upper == approx(15)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("ratio", [1, 0.25, 3])
def test_line_and_its_jackknife(ratio):
    result = kidneys(variance_ratio=ratio)
    intercept, slope = deming(U, T, ratio)
    assert (result.intercept, result.slope) == approx((intercept, slope))
    fits = [deming(np.delete(U, i), np.delete(T, i), ratio) for i in range(52)]
    margins = stats.t.isf(0.025, 50) * np.std(fits, axis=0) * 51**0.5
    assert result.coefficients()["conf_high"].tolist() == approx(
        margins + np.array([intercept, slope])
    )
    error = np.var(U - slope * T) / (ratio + slope**2)
    assert result.upper == approx(stats.t.isf(0.025, 51) * np.sqrt((1 + ratio) * error))


def test_log_scale_reports_ratios():
    ratios = kidneys(scale="log", limit=1.12)
    logs = am.agreement_interval(x=np.log(U), y=np.log(T), limit=np.log(1.12))
    assert (ratios.lower, ratios.upper) == approx((1 / 1.12, 1.12))
    assert ratios.tidy()["log_upper"].tolist() == approx(logs.tidy()["upper"].tolist())
    assert ratios.tolerance_probability == approx(logs.tolerance_probability)


def test_a_wide_range_costs_no_accuracy():
    rng = np.random.default_rng(0)
    truth, error = rng.normal(0, 1e9, 50), rng.normal(size=50)
    residual = error - np.polyval(np.polyfit(truth, error, 1), truth)
    result = am.agreement_interval(x=truth + error, y=truth - error)
    assert result.error_sd == approx(2**0.5 * residual.std(), rel=1e-5)


@pytest.mark.parametrize(
    ("n", "k", "rate", "expected"),
    [(59, 0, 0.05, 0.9515), (59, 1, 0.05, 0.8009), (32, 0, 0.034, 0.6694)],
)
def test_tolerance_probability(n, k, rate, expected):
    assert tolerance_probability(n, k, rate) == approx(expected, abs=5e-5)


def test_sample_size():
    assert [tolerance_sample_size(0.95, n_discordant=k) for k in (0, 1)] == [59, 93]
    expected = np.ceil(np.log(0.01) / np.log1p(-1e-6))
    assert tolerance_sample_size(0.99, discordance_rate=1e-6) == expected
    with pytest.raises(am.OptionError, match="more than"):
        tolerance_probability(3, 4)


def test_doubts_and_refusals():
    assert kidneys(limit=60).notes[0].code == "wide_limit"
    with pytest.warns(am.ModelWarning, match="do not rise together"):
        am.agreement_interval(x=U, y=-T)
    with pytest.raises(am.UndefinedError, match="52 of 52"):
        am.agreement_interval(x=U, y=U)
    with pytest.raises(am.DesignError, match="replicates"):
        am.agreement_interval("output ~ method | subject", am.datasets.load("cardiac_output"))
    with pytest.raises(am.OptionError, match="variance_ratio"):
        kidneys(variance_ratio=1e-40)
