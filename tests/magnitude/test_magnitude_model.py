"""The likelihood of slopes and a power variance, against published values and brute force."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from magnitude_studies import BOTH, LINKED, SHORT, assay, blood_pressure
from scipy import stats

import agreement_mixed as am
from agreement_mixed.estimators.magnitude.likelihood import Likelihood
from agreement_mixed.estimators.magnitude.maximum import Maximum
from agreement_mixed.estimators.magnitude.population import at_levels
from agreement_mixed.estimators.magnitude.terms import find_terms

SMALL = assay(1, 14, slopes=(1, 1.2, 0.8), occasion=0.05, drop=0.2)


def test_blood_pressure_with_linked_replicates():
    fit = am.fit(LINKED, blood_pressure(), slopes=True)
    lines = fit.calibration(ci=None)
    assert fit.llf == pytest.approx(-2777.170, abs=1e-3)
    np.testing.assert_allclose(lines["slope"], [1, 1.00963, 1.00251], atol=1e-5)
    np.testing.assert_allclose(lines["intercept"], [0, -1.314, 15.30], atol=5e-3)


def test_the_shorthand_gives_each_observer_its_own_interaction():
    # From a multivariate normal likelihood, maximised by scipy.
    fit = am.fit(SHORT, blood_pressure(), slopes=True, paired_by="replicate")
    assert fit.llf == pytest.approx(-2598.4114, abs=1e-3)
    assert fit.params["slope[S]"] == pytest.approx(0.7559, abs=1e-4)


def test_a_power_converges_where_one_interaction_variance_fits_badly():
    fit = am.fit(LINKED, blood_pressure(), **BOTH)
    assert fit.converged
    np.testing.assert_allclose(fit.true_values(), [98, 124, 168], rtol=0.06)


def covariance(rows, slope, interaction, occasion, error):
    j, r = rows.observer.map("ABC".index).to_numpy(), rows.replicate.to_numpy()
    shared = occasion * (r[:, None] == r) + interaction[j] * (j[:, None] == j)
    return j, np.outer(slope[j], slope[j]) * shared + np.diag(error[j])


def test_constant_variances_give_the_multivariate_normal_likelihood():
    fit = am.fit(SHORT, SMALL, slopes=True, paired_by="replicate")
    slope, parts = fit.calibration(ci=None)["slope"].to_numpy(), fit.variance_components
    own, error = (parts.filter(like=name).to_numpy() for name in ("observer[", "residual"))
    total = 0
    for _, rows in SMALL.groupby("subject"):
        j, cov = covariance(rows, slope, own, parts["subject:replicate"], error)
        cov += parts["subject"] * np.outer(slope[j], slope[j])
        total += stats.multivariate_normal(fit.predict(rows), cov).logpdf(rows.y)
    assert fit.llf == pytest.approx(total, abs=1e-5)


@cache
def maximum(shifted):
    study = am.AgreementModel.from_formula(SHORT, SMALL, paired_by="replicate").study
    terms = find_terms(study, am.FitOptions("gaussian", "ml", **BOTH))
    with np.errstate(all="ignore"):
        return Maximum(Likelihood(study, type(terms)(**vars(terms) | {"shifted": shifted})))


def test_the_integral_over_the_true_value_against_a_fine_grid():
    top = maximum(True)
    model, params = top.model, top.params[None]
    place, step = np.linspace(-6, 6, 1201, retstep=True)
    # One node with no weight of its own gives the density, up to a constant.
    nodes = model.true_values.nodes(place[None], np.ones((1, 1)), 1)
    prior = np.exp(nodes.log_weight[0, 0] + model.parts(params).shape[:, 0] @ nodes.basis[:, 0, 0])
    prior /= prior.sum() * step
    found = at_levels(model, params, model.centre[0] * np.exp(place)[None])
    a, b, total = found.intercept[0, 0], found.slope[0, 0], 0
    for _, rows in SMALL.groupby("subject"):
        area = 0
        for k in np.flatnonzero(np.abs(np.log(found.mean[0] / rows.y.mean())) < 0.8):
            j, cov = covariance(
                rows, b, found.interaction[0, k], found.occasion[0, k], found.error[0, k]
            )
            gap = rows.y.to_numpy() - a[j] - b[j] * found.mean[0, k]
            density = (
                np.exp(-gap @ np.linalg.solve(cov, gap) / 2) / np.linalg.det(2 * np.pi * cov) ** 0.5
            )
            area += density * prior[k] * step
        total += np.log(area)
    assert top.llf == pytest.approx(total, abs=1e-3)


@pytest.mark.parametrize("shifted", [False, True])
def test_the_scores_are_the_likelihoods_derivatives(shifted):
    top = maximum(shifted)
    point, steps = top.model.start[None], 1e-7 * np.eye(top.size)
    of = lambda params: top.model.by_subject(params, top.model.readings, top.nodes)  # noqa: E731
    slopes = (of(point + steps)[0] - of(point - steps)[0]) / 2e-7
    np.testing.assert_allclose(of(point)[1][: top.size, 0], slopes, rtol=1e-4, atol=1e-5)


def test_weights_count_subjects_again():
    data = assay(2, 30)
    weights = np.resize([0.0, 1, 2], 30)
    again = data[data.subject % 3 == 2].assign(subject=lambda d: d.subject + 30)
    direct = am.fit(SHORT, pd.concat([data[data.subject % 3 > 0], again]), slopes=True).estimator
    fit = am.fit(SHORT, data, slopes=True).estimator
    found = fit.components(fit.reweight(weights[None]).params)
    np.testing.assert_allclose(found.values, direct.point().values, rtol=2e-4)


@pytest.mark.parametrize("options", [{"slopes": True}, BOTH])
def test_influence_is_the_derivative_in_the_weights(options):
    fit = am.fit(SHORT, assay(3, 40), **options).estimator
    size, change = len(fit.params), 0.1 * np.eye(40)[:3]
    slopes = (fit.reweight(1 + change).params - fit.reweight(1 - change).params).T / 0.2
    found = fit.influence(fit.params[None], np.ones((1, 40)), np.eye(size)[None])[0, :, :3]
    errors = np.sqrt(fit.covariance().diagonal())[:, None] + 1e-9
    np.testing.assert_allclose(found / errors, slopes / errors, atol=0.02)


@pytest.mark.parametrize("true", ["log-normal", "two peaks"])
def test_a_constant_cv_is_recovered_whatever_the_true_values(true):
    rng = np.random.default_rng(0)
    peaks = np.r_[rng.normal(10, 1, 600), rng.normal(200, 30, 400)]
    data = assay(4, 1000, true=peaks if true == "two peaks" else None)
    fit = am.fit(SHORT, data, **BOTH)
    np.testing.assert_allclose(fit.params.filter(like="power"), 1, atol=0.06)
    within = 0.08**2 * (1 + 1.1**2)
    truth = within / (within + 0.1**2 + 0.05**2 * (1 + 1.1**2))
    np.testing.assert_allclose(
        fit.cia(at={"true_value": fit.true_values([0.2, 0.8])}, ci=None).estimate, truth, atol=0.05
    )
    seen = am.fit(SHORT, data, method="nonparametric")
    for name in ("cia", "ccc"):
        found, expected = (each.estimate(name, ci=None).estimate for each in (fit, seen))
        assert found == pytest.approx(expected, abs=0.015)


def test_an_sd_that_is_linear_in_the_true_value_shifts_the_power():
    scenario = am.simulate.Continuous(n_subjects=600, replicates=3, distribution="exponential")
    fit = am.fit(SHORT, scenario.draw(0), **BOTH)
    levels = np.array([3, 20, 70])
    within = 2 * (1.5 + 0.3 * levels) ** 2
    found = fit.cia(at={"true_value": levels}, ci=None).estimate
    assert "shift" in fit.params
    np.testing.assert_allclose(found, within / (within + 3.8**2), atol=0.04)


@pytest.mark.parametrize("options", [{"slopes": True}, BOTH])
def test_six_observers_with_missing_and_linked_replicates(options):
    slopes = (1, 0.7, 0.9, 1.1, 1.3, 100)
    data = assay(5, 60, slopes=slopes, occasion=0.05, drop=0.25)
    fit = am.fit(SHORT, data, paired_by="replicate", **options)
    assert fit.converged
    np.testing.assert_allclose(fit.calibration(ci=None)["slope"], slopes, rtol=0.1)


def test_simulated_refits_vary_as_the_information_says():
    fit = am.fit(SHORT, assay(6, 80, occasion=0.05, drop=0.1), paired_by="replicate", **BOTH)
    errors = [
        fit.cia(at={"true_value": [15, 40]}, ci=ci, n_resamples=150)
        for ci in ("parametric", "delta")
    ]
    assert errors[0].n_failed == 0
    np.testing.assert_allclose(errors[0].std_error, errors[1].std_error, rtol=0.2)
