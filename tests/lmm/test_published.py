"""The linear mixed model against nlme and lme4 on the bundled studies."""

import numpy as np
import pytest
from pytest import approx
from studies import pressure

import agreement_mixed as am

PRESSURE = "sbp ~ observer + (1 | subject/observer)"
VISITS = "sbp ~ observer * replicate + (1 | subject/observer) + (1 | subject:replicate)"
CASES = {
    "JRS": (
        {},
        [850.435, 87.7194, 36.7194, 37.2180, 92.1556],
        -2949.0636,
        0.247593,
        0.246217,
        0.791805,
    ),
    "common": (
        {"residual": "common"},
        [843.839, 101.2929, 52.8431],
        -2972.0816,
        0.225332,
        0.223995,
        0.782527,
    ),
    "ML": (
        {"method": "ml"},
        [840.594, 86.2034, 36.6997, 37.1984, 92.4635],
        -2953.7522,
        None,
        0.248190,
        None,
    ),
    "JS": (
        {"observers": ["J", "S"]},
        [799.082, 158.9365, 37.3910, 83.2264],
        -2034.4493,
        0.177836,
        0.176739,
        0.702053,
    ),
    "JR": (
        {"observers": ["J", "R"]},
        [933.135, 0, 30.6094, 30.9042],
        -1815.3987,
        1,
        0.999879,
        0.968091,
    ),
    "cardiac": (
        {},
        [1.25560, 0.427952, 0.137857, 0.107301],
        -89.4664,
        0.161403,
        0.153751,
        0.623108,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_two_way_model(case):
    options, variances, llf, cia, plug_in, ccc = CASES[case]
    study = "cardiac_output" if case == "cardiac" else "blood_pressure"
    formula = "output ~ method + (1 | subject/method)" if case == "cardiac" else PRESSURE
    arguments = formula, am.datasets.load(study)
    fit = am.fit(*arguments, **options)
    assert fit.converged
    assert fit.variance_components.tolist() == approx(variances, rel=1e-4, abs=0)
    assert fit.llf == approx(llf, abs=1e-4)
    uncorrected = am.fit(*arguments, bias_correction=False, **options)
    assert uncorrected.cia(ci=None).estimate == approx(plug_in, abs=1e-5)
    if cia is not None:
        assert [fit.cia(ci=None).estimate, fit.ccc(ci=None).estimate] == approx(
            [cia, ccc], abs=1e-5
        )


def test_conditions():
    options = {"observers": ["J", "S"], "condition": "replicate", "residual": "common"}
    fit = am.fit(VISITS, pressure(), **options)
    assert fit.variance_components.tolist() == approx(
        [795.204, 164.396, 14.4159, 44.5517], rel=1e-5
    )
    assert fit.cia(ci=None).estimate == approx([0.131329, 0.136748, 0.138894], abs=1e-6)
    assert fit.ciea(ci=None).tidy().condition.tolist() == [1, 2, 3]
    plug_in = am.fit(VISITS, pressure(), bias_correction=False, **options)
    assert plug_in.cia(ci=None).estimate == approx([0.130384, 0.135724, 0.137838], abs=1e-6)
    # K = L = the three conditions, so CIE runs from 3/5 to 1.
    assert fit.cie(ci=None).estimate == approx(0.6 + 0.4 * fit.cia(ci=None).estimate)
    pooled = fit.cia(pooled=True, ci=None).estimate
    assert pooled == approx(1 / np.mean(1 / fit.cia(ci=None).estimate))


def test_identity_link():
    arguments = "I(sbp >= 140) ~ observer | subject", pressure()
    options = {"observers": ["J", "S"], "residual": "common"}
    fit = am.fit(*arguments, **options)
    assert fit.variance_components.tolist() == approx([0.137317, 0.043246, 0.047059], abs=1e-6)
    assert fit.ciea(ci=None).estimate == approx(0.464516, abs=1e-6)
    plug_in = am.fit(*arguments, bias_correction=False, **options)
    assert plug_in.ciea(ci=None).estimate == approx(0.461359, abs=1e-6)
    assert "extreme_probabilities" in [note.code for note in fit.notes]
