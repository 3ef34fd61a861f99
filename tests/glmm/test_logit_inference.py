"""Refits, influence values and intervals of the logit estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from logit_studies import INTERCEPT, SHORT, estimator, fit, hypertension, simulated
from numpy.testing import assert_allclose, assert_array_equal

import agreement_mixed as am
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.glmm import model

AGE = "y ~ observer + age | subject"
CASES = [
    ("ml", SHORT, None),
    ("ml", INTERCEPT, None),
    ("ml", "y ~ observer * visit + age + (1 | subject/observer)", "visit"),
    ("three_model", SHORT, "visit"),
    ("three_model", AGE, "visit"),
]


def ragged():
    data = simulated(5, n=30, logits=(-0.5, 0.5, 0), sds=(1.5, 1.3), replicates=2, visits=2)
    return data.query(
        "not (subject == 1 and visit == 0) and not (subject == 2 and observer == 'A')"
    ).sample(frac=0.9, random_state=1)


@pytest.mark.parametrize(("method", "formula", "condition"), CASES[:2] + CASES[3:])
def test_weights_are_repeated_subjects(method, formula, condition):
    data = ragged()
    inner = estimator(data, formula, method, condition)
    drawn = np.random.default_rng(1).integers(30, size=30)
    copies = pd.concat(data[data["subject"] == s].assign(subject=i) for i, s in enumerate(drawn))
    direct = estimator(copies, formula, method, condition)
    refit = inner.reweight(np.bincount(drawn, minlength=30)[None].astype(float))
    found, expected = inner.components(refit.params), direct.components(direct.params[None])
    assert_allclose(found.values[..., 4:], expected.values[..., 4:], atol=2e-3)


@pytest.mark.parametrize(("method", "formula", "condition"), CASES)
def test_influence_is_the_derivative_in_a_weight(method, formula, condition, monkeypatch):
    monkeypatch.setattr(model, "_REFIT_TOLERANCE", (1e-9, 0))
    monkeypatch.setattr(model, "_REFIT_FINENESS", 1)
    inner = estimator(ragged(), formula, method, condition)
    ones, subjects = np.ones((1, 30)), [0, 1, 2, 17]
    gradient = inner.jacobian(inner.params[None], np.arange(2), np.array([[1.0, -0.7]]))[:, :, 0]
    nudges = 0.02 * np.eye(30)[subjects]
    up, down = (
        inner.components(inner.reweight(ones + sign * nudges).params).pooled[..., :2] @ [1, -0.7]
        for sign in (1, -1)
    )
    found = inner.influence(inner.params[None], ones, gradient)[0][:, subjects]
    assert_allclose(found, (up - down).T / 0.04, rtol=5e-3, atol=3e-6)


def test_three_model_jacobian_matches_differences():
    inner = estimator(ragged(), SHORT, "three_model", "visit")
    columns = np.flatnonzero(np.isfinite(inner.components(inner.params[None]).values[0, 0]))
    arguments = inner.params[None], columns, np.random.default_rng(0).normal(size=(3, len(columns)))
    assert_allclose(inner.jacobian(*arguments), Fit.jacobian(inner, *arguments), atol=1e-8)


def test_the_three_standard_errors_agree_when_the_model_holds():
    result = fit(simulated(8, n=600))
    errors = [
        result.ciea(ci=ci, **options).std_error
        for ci, options in [
            ("delta", {}),
            ("parametric", {"n_resamples": 400}),
            ("subject", {"n_resamples": 400}),
        ]
    ]
    assert_allclose(errors[1:], errors[0], rtol=0.15)


def test_a_variance_at_zero_is_noted_and_still_uncertain():
    result = fit(simulated(1, n=100, sds=(2.0, 0.0)))
    assert result.variance_components["subject:observer"] == 0
    assert [note.code for note in result.notes].count("zero_variance") == 1
    assert np.isnan(result.bse.iloc[-1])
    simpler = fit(simulated(1, n=100, sds=(2.0, 0.0)), INTERCEPT)
    assert result.llf == pytest.approx(simpler.llf, abs=1e-6)
    assert result.ciea(ci="delta").std_error > 1.2 * simpler.ciea(ci="delta").std_error


@pytest.mark.parametrize("method", ["ml", "three_model"])
def test_pickles_and_repeats_on_any_number_of_workers(method):
    result = fit(simulated(9), method=method)
    copy = pickle.loads(pickle.dumps(result))
    one, two = result.ciea(n_resamples=200), copy.ciea(n_resamples=200, n_jobs=2)
    assert_array_equal(one.draws, two.draws)
    assert one.conf_low == two.conf_low < one.estimate < one.conf_high


@pytest.mark.parametrize("method", ["ml", "three_model"])
def test_a_resample_that_loses_an_observer_fails_quietly(method):
    data = simulated(10, n=30, logits=(0, 0, 0), sds=(1, 0.5)).query(
        "observer != 'C' or subject < 10"
    )
    inner = estimator(data, method=method)
    weights = np.ones((2, 30))
    weights[1, :10] = 0
    values = inner.components(inner.reweight(weights).params).within
    assert np.isfinite(values[0]).all()
    assert np.isnan(values[1]).all()
    assert np.isnan(inner.components(inner.reweight(weights[1:]).params).within).all()


def test_components_at_covariate_values_average_to_the_whole():
    data = simulated(11, n=80).assign(old=lambda d: (d["age"] > 52).map({True: "yes", False: "no"}))
    inner = estimator(data, "y ~ observer * old | subject")
    parts = inner.at({"old": ["no", "yes"]})
    shares = data["old"].value_counts(normalize=True)[["no", "yes"]].to_numpy()
    assert parts.conditions == ("old=no", "old=yes")
    whole = inner.components(inner.params[None]).values[0, 0]
    assert_allclose(shares @ parts.components(parts.params[None]).values[0], whole, atol=1e-6)


def test_the_units_of_a_covariate_do_not_matter():
    data = simulated(12, n=40)
    plain, moved = fit(data, AGE), fit(data.assign(age=data["age"] * 1e5 + 1e10), AGE)
    assert moved.fe_params["age"] * 1e5 == pytest.approx(plain.fe_params["age"], rel=1e-5)
    assert_allclose(
        *(r.ciea(ci="delta").tidy()[["estimate", "std_error"]] for r in (plain, moved)), rtol=1e-4
    )


def test_every_estimator_is_in_compare():
    methods = ["ml", "three_model", "gaussian_approx"]
    table = am.compare(SHORT, hypertension(), methods=methods, family="binomial", ci=None).tidy()
    found = table[table["coefficient"] == "CIEA"]["estimate"].to_numpy()
    assert len(found) == 3
    assert found[0] == pytest.approx(0.462138, abs=1e-6)
