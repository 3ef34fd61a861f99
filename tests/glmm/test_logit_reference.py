"""The logit estimators against values computed elsewhere."""

import numpy as np
import pandas as pd
import pytest
from logit_studies import INTERCEPT, codes, expectation, fit, hypertension, reference, simulated
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, log_expit

import agreement_mixed as am

R = reference()
VISITS = pd.DataFrame(R["data"])
AGE = "I((age - 50) / 10)"


def msds(result):
    return [*result.msd.within, result.msd.between.iloc[0, 1]]


@pytest.mark.parametrize(
    ("formula", "logits", "variances", "llf", "expected", "ciea"),
    [
        (
            "y ~ observer | subject",
            [-4.35496, -1.18017],
            [50.0716, 5.4528],
            -178.30509,
            [0.088563, 0.102859, 0.207105],
            0.462138,
        ),
        (
            INTERCEPT,
            [-3.39890, -0.95626],
            [33.6088],
            -184.58112,
            [0.112370, 0.129871, 0.178184],
            0.679749,
        ),
    ],
)
def test_hypertension(formula, logits, variances, llf, expected, ciea):
    result = fit(hypertension(), formula)
    assert result.converged
    assert_allclose(result.fe_params.cumsum(), logits, atol=1e-5)
    assert_allclose(result.variance_components, variances, atol=1e-4)
    assert (
        list(result.variance_components.index) == ["subject", "subject:observer"][: len(variances)]
    )
    assert result.llf == pytest.approx(llf, abs=1e-5)
    assert_allclose(msds(result), expected, atol=1e-6)
    assert result.ciea(ci=None).estimate == pytest.approx(ciea, abs=1e-6)


def own_disagreement(totals):
    """Pan's 6.3 and 6.6 for three replicates, with SciPy's integrator and optimisers."""
    counts = np.bincount(totals)

    def deviance(x):
        chances = [
            expectation(lambda w, k=k: expit(w) ** k * expit(-w) ** (3 - k), x[0], x[1] ** 2)
            for k in range(4)
        ]
        return -counts @ np.log(chances)

    mean, sd = minimize(deviance, [-5.0, 9.0], method="Nelder-Mead", options={"xatol": 1e-5}).x
    modes = [
        minimize_scalar(
            lambda w, k=k: (
                (w - mean) ** 2 / (2 * sd**2) - k * log_expit(w) - (3 - k) * log_expit(-w)
            )
        ).x
        for k in range(4)
    ]
    return np.average(2 * expit(modes) * (1 - expit(modes)), weights=counts)


def test_three_models_on_hypertension():
    # J alone has a subject SD of 9.5, where glmer gives 0.0677, 0.0669 and 0.0661 at 25, 50 and
    # 100 nodes. So that one is computed here; the other two are glmer's.
    data = hypertension()
    own = own_disagreement(data.query("observer == 'J'").groupby("subject")["y"].sum())
    result = fit(data, method="three_model")
    assert_allclose(msds(result), [own, 0.123030, 0.189269], atol=1e-6)
    assert result.ciea(ci=None).estimate == pytest.approx((own + 0.123030) / 2 / 0.189269, abs=1e-5)


def test_three_models_by_condition_on_hypertension():
    # glmer's quadrature error for J alone is in these values too: about 0.002.
    formula = "y ~ observer + replicate + (1 | subject)"
    result = fit(hypertension(), formula, "three_model", condition="replicate")
    found = result.ciea(ci=None).tidy()["estimate"]
    assert_allclose(found, [0.441389, 0.458863, 0.489625], atol=2.5e-3)


def test_random_intercept_against_glmer():
    expected = R["intercept"]
    result = fit(VISITS, f"y ~ observer + visit + {AGE} + (1 | subject)", condition="visit")
    assert_allclose(result.fe_params, expected["fixed"], atol=1e-5)
    assert_allclose(result.bse_fe, expected["errors"], rtol=1e-4)
    assert result.variance_components["subject"] == pytest.approx(expected["variance"], rel=1e-5)
    assert result.llf == pytest.approx(expected["llf"], abs=1e-6)
    assert_allclose(result.fittedvalues, expected["fitted"], atol=1e-5)
    assert_allclose(
        result.estimator.predictions().random_effects["subject"], expected["modes"], atol=1e-5
    )


def test_nested_effects_against_a_product_rule():
    expected = R["nested"]
    result = fit(VISITS, "y ~ observer + visit + (1 | subject/observer)", condition="visit")
    assert_allclose(result.fe_params, expected["fixed"], atol=2e-5)
    assert_allclose(result.variance_components, expected["variances"], rtol=1e-4)
    assert_allclose(result.bse, expected["errors"], rtol=1e-3)
    assert result.llf == pytest.approx(expected["llf"], abs=1e-4)


@pytest.mark.parametrize(
    ("key", "terms"), [("three_models", ""), ("three_models_age", f" + {AGE}")]
)
def test_three_models_with_missed_visits_against_glmer(key, terms):
    formula = f"y ~ observer + visit{terms} + (1 | subject)"
    inner = fit(VISITS, formula, "three_model", condition="visit").estimator
    found = inner.components(inner.params[None])
    assert_allclose(found.within[0], R[key]["within"], atol=2e-6)
    assert_allclose(found.between[0][:, [0, 0, 1], [1, 2, 2]], R[key]["between"], atol=2e-6)


def test_gaussian_approximation_follows_its_formulas_and_warns():
    data = simulated(1, sds=(1.2, 0.8))
    with pytest.warns(am.ModelWarning, match="biased"):
        result = fit(data, method="gaussian_approx")
    assert_allclose(result.params, fit(data).params)
    shared, own = result.variance_components
    p = expit(result.fe_params.cumsum().to_numpy() / np.sqrt(1 + 0.345843 * (shared + own)))
    slope = p * (1 - p)
    variance = slope**2 * (shared + own) + slope
    between = variance.sum() + (p[0] - p[1]) ** 2 - 2 * slope.prod() * shared
    assert_allclose(msds(result), [*2 * slope, between], rtol=1e-5)


def test_gaussian_approximation_gives_no_probability_above_one():
    with pytest.warns(am.ModelWarning, match="biased"):
        result = fit(hypertension(), method="gaussian_approx")
    assert result.msd.between.iloc[0, 1] == 1
    assert "cut_probability" in codes(result)


def test_modes_when_positives_are_rare():
    result = fit(simulated(3, n=300, logits=(-5, -4.5), sds=(1.0, 0.0)), INTERCEPT)
    data = result.estimator.study
    residuals = np.bincount(data.subject, data.y - np.asarray(result.fittedvalues))
    modes = result.estimator.predictions().random_effects["subject"]
    assert (modes < 0).any()
    assert_allclose(modes, result.variance_components["subject"] * residuals, atol=1e-9)


def test_nested_modes_maximise_the_joint_density():
    data = simulated(2, logits=(-1, 0, 1)).query("not (subject == 3 and observer == 'B')")
    result = fit(data)
    logits = result.fe_params.iloc[0] + np.append(0, result.fe_params.iloc[1:])
    shared, own = result.variance_components
    effects = result.estimator.predictions().random_effects
    for subject in (0, 3):
        rows = data[data["subject"] == subject]
        code, sign = rows["observer"].map("ABC".index).to_numpy(int), 2 * rows["y"].to_numpy() - 1

        def loss(x, code=code, sign=sign):
            fitted = log_expit(sign * (logits[code] + x[0] + x[1:][code])).sum()
            return x[0] ** 2 / (2 * shared) + x[1:] @ x[1:] / (2 * own) - fitted

        best = minimize(loss, np.zeros(4), tol=1e-10).x
        assert_allclose(effects.loc[subject].fillna(0), best, atol=1e-5)
    assert np.isnan(effects.loc[3, "subject:observer[B]"])
