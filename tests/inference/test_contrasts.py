"""Differences between coefficients, and homogeneity across conditions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from studies import SHORT, quietly, two_way

import agreement_mixed as am


def test_a_difference_has_the_paired_standard_error():
    data = two_way(subjects=60, replicates=(2, 2, 2), bias=1)
    fit = am.fit(SHORT, data, method="nonparametric")
    y = data.y.to_numpy().reshape(60, 3, 2)
    within = 2 * y[:, 0].var(axis=1, ddof=1)
    ratios, parts = [], []
    for device in (1, 2):
        between = ((y[:, 0, :, None] - y[:, device, None]) ** 2).mean(axis=(1, 2))
        ratios.append(within.mean() / between.mean())
        parts.append((within - ratios[-1] * between) / between.mean())
    result = am.difference(fit.cia("A", pairwise=True), ci="delta")
    assert result.estimate == approx(ratios[0] - ratios[1])
    assert result.std_error == approx((parts[0] - parts[1]).std(ddof=1) / np.sqrt(60))
    assert result.rows[0].comparison == "(B vs A (reference)) - (C vs A (reference))"


def test_two_fits_are_matched_by_subject_label():
    data = two_way(subjects=60, replicates=(2, 2, 2), bias=1.5)
    near = am.fit(SHORT, data.query("subject > 3"), observers=["A", "B"]).cia("A", ci=None)
    far = am.fit(SHORT, data.query("subject < 58"), observers=["A", "C"]).cia("A", ci=None)
    result = am.difference(near, far, n_resamples=500)
    assert result.estimate == approx(near.estimate - far.estimate)
    assert 0 < result.conf_low < result.estimate < result.conf_high
    with pytest.raises(am.OptionError, match="two estimates"):
        am.difference(near)


def test_separate_studies_add_their_variances():
    data = two_way(subjects=60)
    one = am.fit(SHORT, data).cia(ci="delta")
    other = am.fit(SHORT, data.assign(subject=-data.subject)).cia(ci=None)
    for second, options in ((other, {}), (one, {"paired": False})):
        result = am.difference(one, second, ci="delta", **options)
        assert result.std_error == approx(2**0.5 * one.std_error, rel=0.01)
    simulated = am.difference(one, other, ci="parametric").std_error
    assert simulated == approx(
        2**0.5 * am.fit(SHORT, data).cia(ci="parametric").std_error, rel=0.06
    )


def test_a_difference_of_two_models_is_robust_and_keeps_their_correlation():
    fit = am.fit(SHORT, two_way(subjects=200, replicates=(2, 2, 2), bias=0))
    pairs = fit.cia("A", pairwise=True, ci=None)
    default, inner = am.difference(pairs), am.difference(pairs, ci="parametric")
    assert default.conf_low <= inner.conf_low < inner.conf_high <= default.conf_high
    assert inner.std_error == approx(am.difference(pairs, ci="delta").std_error, rel=0.2)


def visits(bias, seed=0, **options):
    data = two_way(seed, subjects=60, visits=3, visit_sd=1, bias=bias, replicates=(2, 2))
    return am.fit(SHORT, data, condition="visit", **options)


def test_far_from_zero_bias_homogeneity_is_the_test_of_the_interaction():
    fit = visits((3, 3, 3.2), residual="observer")
    result = fit.homogeneity(ci="delta", n_resamples=20_000)
    wald = fit.wald_test("observer[T.B]:visit[T.2] = 0, observer[T.B]:visit[T.3] = 0")
    assert (result.statistic, result.df) == approx((wald.statistic, 2), rel=0.05)
    assert result.pvalue == approx(stats.chi2.sf(result.statistic, 2))
    assert "equal_errors" in [note.code for note in result.differences.notes]
    each = fit.ciea(ci=None).unclipped
    assert result.differences.estimate == approx(
        [each[0] - each[1], each[0] - each[2], each[1] - each[2]]
    )


@pytest.mark.parametrize("method", ["reml", "anova", "nonparametric"])
def test_homogeneity_sees_unequal_agreement_but_not_a_reversed_bias(method):
    with quietly():
        assert visits((0, 0, 3), method=method).homogeneity(n_resamples=300).pvalue < 1e-4
        assert visits((3, -3, 3), method=method).homogeneity(n_resamples=300).pvalue > 0.05


def test_homogeneity_needs_something_to_test():
    with pytest.raises(am.DesignError, match="condition="):
        am.fit(SHORT, two_way()).homogeneity()
    additive = am.fit(
        "y ~ observer + visit + (1 | subject/observer)", two_way(visits=2), condition="visit"
    )
    with pytest.raises(am.DesignError, match="nothing to test"):
        additive.homogeneity(n_resamples=100)


@pytest.mark.parametrize("options", [{}, {"residual": "observer"}])
def test_small_opposite_biases_agree_equally_well(options):
    data = two_way(subjects=60, visits=2, visit_sd=1, interaction_sd=2)
    data["y"] -= data.groupby(["observer", "visit"]).y.transform("mean")
    data["y"] += 0.3 * (data.observer == "B") * (2 * data.visit - 3)
    assert am.fit(SHORT, data, condition="visit", **options).homogeneity().pvalue > 0.2


def test_a_rescaled_condition_agrees_equally_well():
    data = two_way(subjects=200, visits=2, bias=3)
    data["y"] *= data.visit
    assert am.fit(SHORT, data, condition="visit").homogeneity().pvalue > 0.05


def test_a_bias_that_arises_among_three_observers_is_found():
    studies = [
        two_way(seed, subjects=50, replicates=(1, 1, 1), visits=3, visit_sd=1, bias=(0, 0, 0.8))
        for seed in range(10)
    ]
    fits = [am.fit(SHORT, data, condition="visit") for data in studies]
    assert sum(fit.homogeneity(n_resamples=200).pvalue < 0.05 for fit in fits) >= 7
