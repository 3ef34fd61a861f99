"""The Bayesian estimator, against JAGS and against a posterior summed on a grid."""

import pickle
import sys

import numpy as np
import pytest
from logit_studies import fit, hypertension, simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

import agreement_mixed as am

BRIEF = {"chains": 4, "draws": 20, "warmup": 20}


@pytest.fixture
def extra():
    pytest.importorskip("emcee")
    pytest.importorskip("arviz_stats")


def test_hypertension_against_jags(extra):
    result = fit(hypertension(), method="bayes", sampler={"chains": 96, "draws": 100, "warmup": 40})
    found = result.ciea()
    assert result.converged
    assert_allclose([found.estimate, found.std_error], [0.503, 0.087], atol=0.004)
    assert_allclose([found.conf_low, found.conf_high], [0.353, 0.693], atol=0.01)
    assert np.size(found.draws) == 96 * 100
    assert "r_hat" in str(result.summary(details=True))
    assert pickle.loads(pickle.dumps(result)).ciea().conf_low == found.conf_low


@pytest.mark.parametrize(
    ("priors", "log_prior"),
    [
        ({"subject_sd": stats.halfnorm(scale=0.8)}, lambda sd: -((sd / 0.8) ** 2) / 2),
        (
            {"precision_shape": 3, "precision_rate": 2},
            lambda sd: stats.gamma(3, scale=0.5).logpdf(sd**-2) - 3 * np.log(sd),
        ),
    ],
)
def test_other_priors_against_a_grid(extra, priors, log_prior):
    data = simulated(1, n=25, logits=(1.5, 0))
    sampler = {"chains": 64, "draws": 150, "warmup": 60}
    result = fit(data, method="bayes", priors={"fixed_sd": 0.5, **priors}, sampler=sampler)
    counts = np.bincount(data.query("observer == 'A'").groupby("subject")["y"].sum(), minlength=4)
    mean, sd = np.meshgrid(np.linspace(-2, 3, 80), np.arange(0.025, 6, 0.05), indexing="ij")
    z, k = np.linspace(-6, 6, 81), np.arange(4)[:, None]
    p = expit(mean[..., None, None] + sd[..., None, None] * z)
    joint = p**k * (1 - p) ** (3 - k) * stats.norm.pdf(z)
    log_posterior = np.log(joint.sum(axis=3)) @ counts + log_prior(sd) - (mean / 0.5) ** 2 / 2
    weights = np.exp(log_posterior - log_posterior.max())
    within = ((joint * 2 * p * (1 - p)).sum(axis=3) / joint.sum(axis=3)) @ counts / 25
    draws = result.estimator.parameter_draws()["A alone"]
    assert draws["Intercept"].mean() == pytest.approx(np.average(mean, weights=weights), abs=0.02)
    found = np.sqrt(draws["variance of subject"]).mean()
    assert found == pytest.approx(np.average(sd, weights=weights), abs=0.025)
    assert result.msd.within["A"] == pytest.approx(np.average(within, weights=weights), abs=0.003)


def test_a_seed_gives_the_released_estimate(extra):
    data, sampler = hypertension().query("subject <= 30"), {**BRIEF, "draws": 50, "rng": 1}
    priors = {"subject_sd": stats.halfnorm(scale=10)}
    with pytest.warns(am.ConvergenceWarning):
        result = fit(data, method="bayes", priors=priors, sampler=sampler)
    assert result.ciea().estimate == pytest.approx(0.81122, abs=1e-5)


def test_a_short_run_warns_and_repeats_from_its_seed(extra):
    data, draws = simulated(2, n=20, visits=2, replicates=2), []
    for seed in (1, 1, 2):
        with pytest.warns(am.ConvergenceWarning, match="has not mixed"):
            result = fit(data, method="bayes", condition="visit", sampler={**BRIEF, "rng": seed})
        draws.append(np.asarray(result.ciea().draws))
    assert not result.converged
    assert_array_equal(draws[0], draws[1])
    assert (draws[0] != draws[2]).any()


def test_a_bounded_prior_that_excludes_the_maximum_likelihood_fit(extra):
    priors = {"subject_sd": stats.uniform(0.1, 0.2)}
    with pytest.warns(am.ConvergenceWarning):
        result = fit(simulated(2, n=20), method="bayes", priors=priors, sampler=BRIEF)
    variances = result.estimator.parameter_draws().xs(
        "variance of subject", axis=1, level="parameter"
    )
    assert ((variances >= 0.1**2) & (variances <= 0.3**2)).all(axis=None)


def test_separation_is_named(extra):
    data = simulated(3, n=20)
    data.loc[data["observer"] == "B", "y"] = 0
    with pytest.warns(am.AgreementWarning) as caught:
        result = fit(data, method="bayes", sampler=BRIEF)
    assert any("depends on the priors" in str(warning.message) for warning in caught)
    assert 0 <= result.msd.within["B"] < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"fixed_s": 1}}, "Did you mean 'fixed_sd'"),
        ({"priors": {"fixed_sd": 0}}, "above zero"),
        ({"priors": {"subject_sd": 5}}, "halfnorm"),
        ({"priors": {"subject_sd": stats.uniform(-2, 1)}}, "positive"),
        ({"priors": {"subject_sd": stats.halfnorm(), "precision_rate": 1}}, "both"),
        ({"priors": [1]}, "dict"),
        ({"sampler": {"chains": 1}}, "at least 2"),
        ({"sampler": {"rng": "x"}}, "seed"),
        ({"sampler": {"draws": 10**7}}, "Too many"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(am.AgreementError, match=message):
        fit(simulated(1), method="bayes", **options)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "emcee", None)
    with pytest.raises(am.MissingExtraError, match=r"pip install.*bayes"):
        fit(simulated(1), method="bayes")
