"""Our results and model, used as those of statsmodels are."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from bridge_studies import mixedlm, study
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import agreement_mixed as am

DATA = study(raters="ABC").sample(frac=1, random_state=0).drop(columns="visit")
NESTED = "y ~ rater + age + (1 | patient/rater)"


@pytest.fixture(scope="module")
def pair():
    theirs = mixedlm(DATA, "y ~ rater + age", fit={"reml": False, "gtol": 1e-8})
    return am.fit(NESTED, DATA, method="ml", residual="common"), theirs


def test_parameters_match_mixedlm(pair):
    fit, theirs = pair
    pd.testing.assert_series_equal(fit.fe_params, theirs.fe_params, rtol=1e-5)
    # MixedLM inverts the joint Hessian; we, like lme4 and nlme, invert X′V⁻¹X.
    assert_allclose(fit.bse_fe, theirs.bse_fe, rtol=2e-3)
    assert_allclose(fit.conf_int()[:4], theirs.conf_int()[:4], atol=0.01)
    assert_allclose(fit.pvalues[:4], theirs.pvalues[:4], atol=1e-3)
    assert_allclose([fit.llf, fit.aic, fit.bic], [theirs.llf, theirs.aic, theirs.bic])
    assert (fit.nobs, fit.df_resid) == (theirs.nobs, theirs.df_resid)
    assert fit.cov_params().index.equals(fit.params.index)
    assert_allclose(fit.cov_params(column="age"), fit.bse["age"] ** 2)
    assert_allclose(fit.cov_params(column=[0, 3]), fit.cov_params().iloc[[0, 3], [0, 3]])
    assert_allclose(fit.cov_params(np.eye(4)), fit.cov_params().iloc[:4, :4])


def test_predictions_match_mixedlm(pair):
    fit, theirs = pair
    pd.testing.assert_series_equal(fit.fittedvalues, theirs.fittedvalues, atol=1e-4)
    pd.testing.assert_series_equal(fit.resid, theirs.resid, atol=1e-4)
    for patient, effects in theirs.random_effects.items():
        assert_allclose(fit.random_effects[patient], effects, atol=1e-4)
    new = pd.DataFrame({"rater": ["C", "A"], "age": [30, 95]}, index=["p", "q"])
    pd.testing.assert_series_equal(fit.predict(new), theirs.predict(new), atol=1e-4)
    assert_allclose(fit.predict(), theirs.predict(), atol=1e-4)


@pytest.mark.parametrize("row", [dict, pd.Series])
def test_a_prediction_for_one_row(row):
    fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
    assert fit.predict(row({"observer": "J"})).tolist() == [fit.fe_params["Intercept"]]


def test_predictions_keep_the_studys_knots():
    fit = am.fit("y ~ rater * bs(age, df=4) | patient", DATA)
    assert_allclose(fit.predict(DATA[:5]), fit.predict()[:5])
    with pytest.raises(am.OptionError, match="'D'"):
        fit.predict(DATA.assign(rater="D"))


def test_tests_match_mixedlm(pair):
    fit, theirs = pair
    found, wanted = fit.t_test(np.eye(4)), theirs.t_test(np.eye(4))
    assert_allclose(found.tvalue, wanted.tvalue, rtol=2e-3)
    both, padded = "rater[T.B] = 1, rater[T.C] = 0", (np.eye(6)[1:3], [1, 0])
    for found, wanted in (
        (fit.wald_test(both), theirs.wald_test(padded, scalar=True)),
        (fit.f_test(both), theirs.f_test(padded)),
    ):
        assert found.statistic == pytest.approx(wanted.statistic, rel=2e-3)
        assert found.df_denom == wanted.df_denom
    assert fit.t_test("patient:rater = 1").effect == pytest.approx(fit.params["patient:rater"])


def test_terms_and_pairs_match_statsmodels_given_the_same_covariance(pair):
    fit = pair[0]
    theirs = smf.ols("y ~ rater + age", DATA).fit(use_t=False)._results
    theirs.params, theirs.cov_params_default = fit.fe_params.to_numpy(), fit.cov_params(np.eye(4))
    found, wanted = fit.wald_test_terms(), theirs.wald_test_terms(scalar=True)
    pd.testing.assert_frame_equal(found.table, wanted.table.astype(found.table.dtypes))
    assert "P>chi2" in str(found)
    assert list(fit.wald_test_terms(skip_single=True).table.index) == ["rater"]
    found, wanted = (result.t_test_pairwise("rater").result_frame for result in (fit, theirs))
    pd.testing.assert_frame_equal(found, wanted)
    with pytest.raises(am.OptionError, match="not a categorical main effect"):
        fit.t_test_pairwise("age")


@pytest.mark.parametrize(
    "term",
    ["rater", "C(rater, Sum)", "C(rater, Treatment('C'))", "C(rater, levels=['C', 'A', 'B'])"],
)
@pytest.mark.parametrize("use_t", [False, True])
def test_inherited_methods_give_statsmodels_answers(term, use_t):
    fixed = f"y ~ {term} * age + I(age > 50)"
    fit = am.fit(f"{fixed} + (1 | patient/rater)", DATA, observer="rater")
    fit.use_t, size = use_t, len(fit.fe_params)
    theirs = smf.ols(fixed, DATA).fit(use_t=use_t)._results
    theirs.params, theirs.cov_params_default = fit.fe_params.values, fit.cov_params(np.eye(size))
    for options in ({}, {"skip_single": True}):
        options |= {"combine_terms": [term, "age"], "scalar": True}
        found, wanted = (result.wald_test_terms(**options).table for result in (fit, theirs))
        pd.testing.assert_frame_equal(found, wanted.astype(found.dtypes))
    for name in (term, "I(age > 50)"):
        found, wanted = (r.t_test_pairwise(name, ["hs", "bonferroni"], 0.1) for r in (fit, theirs))
        pd.testing.assert_frame_equal(found.result_frame, wanted.result_frame)
        assert_allclose(found.term_encoding_matrix, wanted.term_encoding_matrix)
    matrix = np.random.default_rng(0).normal(size=(2, size))
    for r_matrix in (matrix, (matrix, [1, 2]), np.vstack([matrix, matrix]), "age = 0.1"):
        found, wanted = (
            result.t_test(r_matrix).summary_frame(alpha=0.1) for result in (fit, theirs)
        )
        pd.testing.assert_frame_equal(found, wanted)
    for r_matrix in (matrix, (matrix, [1, 2]), "age = 0.1"):
        for call in (
            lambda r, h=r_matrix: r.f_test(h),
            lambda r, h=r_matrix: r.wald_test(h, scalar=True),
        ):
            assert call(fit).pvalue == pytest.approx(call(theirs).pvalue)
    assert_allclose(
        fit.cov_params(matrix, other=matrix[:1]), theirs.cov_params(matrix, other=matrix[:1])
    )
    assert_allclose(fit.conf_int(0.2)[:size], theirs.conf_int(0.2))
    assert_allclose([fit.tvalues[:size], fit.pvalues[:size]], [theirs.tvalues, theirs.pvalues])
    new = pd.DataFrame({"rater": ["C", "A", "B"], "age": [30, np.nan, 60]}, index=list("pqr"))
    assert_allclose(fit.predict(new), theirs.predict(new))
    assert_allclose(fit.predict(matrix, transform=False), theirs.predict(matrix, transform=False))
    assert_allclose(
        fit.model.predict(fit.params, matrix), theirs.model.predict(theirs.params, matrix)
    )


def test_a_wald_test_does_not_depend_on_units():
    tests = [
        am.fit(NESTED, DATA.assign(age=DATA["age"] * unit)).wald_test("age = 0, rater[T.B] = 0")
        for unit in (1, 1e9)
    ]
    assert tests[1].statistic == pytest.approx(tests[0].statistic)


def test_use_t():
    fit = am.fit(NESTED, DATA)
    fit.use_t = True
    expected = 2 * stats.t.sf(abs(fit.tvalues["age"]), fit.df_resid)
    assert fit.pvalues["age"] == pytest.approx(expected)
    assert fit.t_test("age = 0").pvalue == pytest.approx(expected)
    assert_allclose(fit.t_test("age = 0").conf_int()[0], fit.conf_int().loc["age"])


def test_loglike_is_the_normal_density_and_stays_with_its_fit():
    model = am.AgreementModel.from_formula(NESTED, DATA)
    by_ml, by_reml = model.fit(method="ml"), model.fit()
    same = {name: np.equal.outer(*[DATA[name].to_numpy()] * 2) for name in ("patient", "rater")}
    errors = DATA["rater"].map({"A": 1.0, "B": 2.0, "C": 3.0})
    cov = same["patient"] * (8 + 1.5 * same["rater"]) + np.diag(errors)
    params = [49, 1, 2, 0.06, 8, 1.5, 1, 2, 3]
    expected = stats.multivariate_normal.logpdf(DATA["y"], model.exog @ params[:4], cov)
    assert by_ml.model.loglike(params) == pytest.approx(expected, abs=1e-8)
    assert model.loglike(by_reml.params[::-1]) == pytest.approx(by_reml.llf, abs=1e-8)
    assert model.loglike([*params[:5], -0.01, 1, 2, 3]) == -np.inf
    with pytest.raises(am.OptionError, match="a value for each"):
        model.loglike(params[1:])


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (NESTED, "gaussian"),
        ("y ~ rater + (0 + rater | patient)", "gaussian"),
        ("I(y > 53) ~ rater + (1 | patient)", "binomial"),
    ],
)
def test_score_and_information_at_the_optimum(formula, family):
    fit = am.fit(formula, DATA, family=family)
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-4)
    assert_allclose(fit.model.score(fit.params) * fit.bse, 0, atol=1e-3)
    errors = np.sqrt(np.linalg.inv(fit.model.information(fit.params)).diagonal())
    assert_allclose(errors, fit.bse, rtol=0.01)
    if family == "binomial":
        assert fit.predict({"rater": ["A"]})[0] == pytest.approx(expit(fit.params["Intercept"]))


def test_save_and_load(pair, tmp_path):
    fit = pair[0]
    fit.save(tmp_path / "fit.pickle")
    loaded = am.AgreementResults.load(tmp_path / "fit.pickle")
    pd.testing.assert_series_equal(loaded.predict(DATA), fit.predict(DATA))
    assert loaded.model.loglike(loaded.params) == pytest.approx(fit.llf)
    with pytest.raises(am.OptionError, match="cannot be removed"):
        fit.save(tmp_path / "bare.pickle", remove_data=True)


def test_what_does_not_apply_is_refused():
    plain = am.fit("y ~ rater | patient", DATA, method="nonparametric")
    assert not hasattr(plain, "params")
    for call in (
        plain.conf_int,
        plain.cov_params,
        plain.predict,
        plain.wald_test_terms,
        lambda: plain.t_test_pairwise("rater"),
        lambda: plain.f_test("rater[T.B] = 0"),
        lambda: plain.model.loglike([1.0]),
        lambda: plain.scale,
    ):
        with pytest.raises(am.OptionError):
            call()
    bp = am.datasets.load("blood_pressure")
    edge = am.fit("sbp ~ observer | subject", bp, observers=["J", "R"])
    assert np.isfinite(edge.t_test("observer[T.R] = 0").pvalue)
    with pytest.raises(am.OptionError, match="compare_lr_test"):
        edge.t_test("subject:observer = 0")
    with pytest.raises(am.OptionError, match="boundary"):
        edge.model.score(edge.params)
