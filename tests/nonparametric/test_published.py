"""Nonparametric estimates against Barnhart's blood-pressure table and brute-force values."""

import pytest
from pytest import approx
from studies import PRESSURE, pressure

import agreement_mixed as am


def fit(observers="JRS", data=None, **options):
    data = pressure() if data is None else data
    return am.fit(PRESSURE, data, observers=list(observers), method="nonparametric", **options)


def first_only(observer):
    return pressure().query("observer != @observer or replicate == 1")


@pytest.mark.parametrize(
    ("observers", "reference", "cia", "error", "wald", "percentile"),
    [
        ("JRS", None, 0.225332, 0.057754, (0.112, 0.339), (0.139, 0.384)),
        ("JRS", ["J", "R"], 0.111270, 0.033246, (0.046, 0.1764), (0.064, 0.205)),
        ("JS", None, 0.177640, 0.046893, (0.086, 0.270), (0.107, 0.302)),
        ("JS", "J", 0.110248, 0.032741, (0.046, 0.1744), (0.064, 0.210)),
    ],
)
def test_cia_and_its_intervals(observers, reference, cia, error, wald, percentile):
    result = fit(observers).cia(reference, ci="delta")
    assert [result.estimate, result.std_error] == approx([cia, error], abs=1e-6)
    assert (result.conf_low, result.conf_high) == approx(wald, abs=5e-4)
    resampled = fit(observers).cia(reference, interval="percentile", n_resamples=20_000)
    assert (resampled.conf_low, resampled.conf_high) == approx(percentile, rel=0.04)


def test_a_negative_variance_between_observers_is_clipped():
    result = fit("JR").cia()
    assert [result.estimate, result.conf_high] == [1, 1]
    assert result.unclipped == approx(1.448900, abs=1e-6)
    assert "clipped from 1.4489" in result.notes[0]
    # With a reference the same rule leaves σ²_W(R) / σ²_*, which may exceed 1.
    assert fit("JR").cia("R").estimate == approx(37.980 / 37.694, abs=1e-4)


def test_a_new_method_without_replicates():
    result = fit("JS", first_only("S")).cia("J", ci="delta")
    assert [result.estimate, result.std_error] == approx([0.105916, 0.029711], abs=1e-6)


def test_barnharts_table():
    observers, sources, _ = fit().summary(["J", "R"], ci=None, details=True).tables
    assert observers["σ²_W"].tolist() == approx([37.408, 37.980, 83.141], abs=5e-4)
    assert observers["σ²_B"].tolist() == approx([935.1, 917.1, 983.2], abs=0.05)
    assert observers["ICC"].tolist() == approx([0.962, 0.960, 0.922], abs=5e-4)
    assert sources.iloc[0, 1:].tolist() == approx([181.7, 199.8, 52.8], abs=0.05)
    assert sources.iloc[1, 1:].tolist() == approx([278.3, 311.4, 60.4], abs=0.05)


def test_cie_and_ciea():
    cie = fit("JS").cie(ci="delta")
    assert [cie.estimate, cie.std_error] == approx([0.671056, 0.018757], abs=1e-6)
    lopsided = fit("JS", first_only("J"))
    assert lopsided.cie(ci=None).estimate == approx(0.627582, abs=1e-6)
    ciea = lopsided.ciea(ci="delta")
    assert [ciea.estimate, ciea.std_error] == approx([0.255163, 0.072350], abs=1e-6)


def test_unequal_replicates():
    cardiac = am.fit(
        "output ~ method | subject", am.datasets.load("cardiac_output"), method="nonparametric"
    )
    assert cardiac.cie(ci=None).estimate == approx(0.637161, abs=1e-6)
    for result in (cardiac.cia(ci="delta"), cardiac.ciea(ci="delta")):
        assert [result.estimate, result.std_error] == approx([0.155942, 0.061663], abs=1e-6)


@pytest.mark.parametrize(
    ("disagreement", "cia"), [("absolute", 0.425740), (am.winsorized(20), 0.393039)]
)
def test_other_disagreements(disagreement, cia):
    assert fit("JS", disagreement=disagreement).cia(ci=None).estimate == approx(cia, abs=1e-6)


def test_binary_readings():
    result = fit("JS", pressure().assign(sbp=lambda d: d.sbp >= 140)).ciea(ci="delta")
    assert [result.estimate, result.std_error] == approx([0.464516, 0.088982], abs=1e-6)


def test_iec_delta_and_the_constant_scaled_form():
    results = fit("JS")
    cia, iec = results.cia("J"), results.iec("J")
    assert iec.estimate == approx(2 * (1 - 0.110248) / 0.110248, rel=1e-5)
    assert results.delta("J").estimate == approx(iec.estimate / 2)
    assert (iec.conf_low, iec.conf_high) == approx((2 / cia.conf_high - 2, 2 / cia.conf_low - 2))
    assert iec.verdict() == cia.verdict() == "ruled out"
    assert results.cia("J", 30, ci=None).estimate == approx(cia.estimate)
    assert results.cia("J", 50, ci=None).estimate == approx(cia.estimate * 50 / 37.408, rel=1e-5)
