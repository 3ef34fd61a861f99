"""Plans for kappa and the ICC, against exact distributions."""

import warnings

import numpy as np
import pytest
from scipy import stats

import agreement_mixed as am
from agreement_mixed.plan import icc_sample_size, kappa_sample_size


@pytest.mark.parametrize(("form", "df"), [("ICC(1,1)", 60), ("ICC(C,1)", 58)])
def test_icc_power_is_that_of_the_f_test(form, df):
    f = stats.f(29, df)
    exact = f.sf(f.isf(0.025) * ((1 + 2 * 0.6) / 0.4) / ((1 + 2 * 0.8) / 0.2))
    found = icc_sample_size(0.8, observers=3, form=form, threshold=0.6, n_subjects=30)
    assert found.power == pytest.approx(exact, abs=0.004)


def test_icc_width_is_bonetts():
    expected = 8 * 1.96**2 * (0.3 * (1 + 2 * 0.7)) ** 2 / (3 * 2 * 0.2**2) + 1
    assert icc_sample_size(0.7, observers=3, width=0.2).n_subjects == pytest.approx(expected, abs=2)


def test_observers_who_differ_cost_subjects():
    sizes = [
        icc_sample_size(0.8, observers=5, threshold=0.6, observer_share=share).n_subjects
        for share in (0, 0.04)
    ]
    assert sizes[0] < sizes[1]


def test_kappa_power_by_enumerating_the_tables():
    # Nobody is rated positive by the second observer alone, which keeps the tables few.
    n, cells = 20, [0.45, 0.05, 0.5]
    power = 0
    with warnings.catch_warnings(action="ignore"):
        for a in range(2, 17):
            for b in range(min(6, n - a)):
                shown = am.kappa_from_table([[a, b], [0, n - a - b]]).conf_low >= 0.45
                power += shown * stats.multinomial.pmf([a, b, n - a - b], n, cells)
    found = kappa_sample_size([[0.45, 0.05], [0, 0.5]], threshold=0.45, n_subjects=n)
    assert found.power == pytest.approx(power, abs=0.015)


def test_kappa_width_is_bloch_and_kraemers_in_a_large_study():
    kappa, p = 0.6, 0.3
    variance = (1 - kappa) * (
        (1 - kappa) * (1 - 2 * kappa) + kappa * (2 - kappa) / (2 * p * (1 - p))
    )
    found = kappa_sample_size(kappa, prevalence=p, n_subjects=5000)
    assert found.width == pytest.approx(2 * 1.96 * np.sqrt(variance / 5000), rel=0.005)


def test_more_observers_need_fewer_subjects():
    plans = [
        kappa_sample_size(0.7, prevalence=[0.5, 0.3, 0.2], observers=k, width=0.25) for k in (2, 4)
    ]
    assert [plan.assumed for plan in plans] == pytest.approx([0.7, 0.7])
    assert plans[1].n_subjects < plans[0].n_subjects


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kappa_sample_size(0.8, threshold=0.6), "prevalence"),
        (lambda: kappa_sample_size(0.8, prevalence=30, threshold=0.6), "prevalence"),
        (lambda: kappa_sample_size(0.8, prevalence=0.3), "no customary threshold"),
        (lambda: kappa_sample_size(0.5, prevalence=0.3, threshold=0.6), "not above"),
        (lambda: kappa_sample_size(0.8, prevalence=0.3, weights="linear"), "cross-table"),
        (lambda: kappa_sample_size([[1, 2, 3]], width=0.2), "square"),
        (lambda: icc_sample_size(0.8, observer_share=0.3, width=0.2), "below 0.2"),
        (lambda: icc_sample_size(0.8, observer_share=0.1, threshold=0.7), "out of reach"),
        (lambda: icc_sample_size(0.8, width=0.2, n_subjects=30), "not both"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(am.AgreementError, match=message):
        call()
