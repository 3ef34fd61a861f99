import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreement_mixed as am

FROZEN = json.loads((Path(__file__).parents[1] / "reference" / "kappa_reference.json").read_text())
WIDE = pd.DataFrame(FROZEN["data"])
DATA = pd.concat(WIDE.assign(rater=r, y=WIDE[r], minutes=WIDE[f"minutes_{r}"]) for r in "ab")
F = "y ~ rater + site + age | subject"


def fit(formula=F, data=DATA, **options):
    return am.agreement_regression(formula, data, **{"paired_by": "visit", **options})


def test_gee_matches_geepack():
    result = pickle.loads(pickle.dumps(fit()))
    assert list(result.coefficients.index) == ["Intercept", "site[T.south]", "age"]
    assert_allclose(result.coefficients["estimate"], FROZEN["gee"]["params"], atol=1e-7)
    assert_allclose(result.coefficients["std_error"], FROZEN["gee"]["std_error"], atol=1e-7)
    assert result.tidy()["condition"].tolist() == ["all", "site=north", "site=south"]
    shares = [WIDE["agree"].mean(), *WIDE.groupby("site")["agree"].mean()]
    assert_allclose(result.estimate, shares)


def test_many_subjects_give_the_same_fit():
    many = pd.concat(DATA.assign(subject=DATA["subject"] + 60 * i) for i in range(36))
    table = fit(data=many).coefficients
    assert_allclose(table["estimate"], FROZEN["gee"]["params"], atol=1e-7)
    assert_allclose(6 * table["std_error"], FROZEN["gee"]["std_error"], atol=1e-7)


def test_gee_without_covariates_is_a_clustered_share():
    result = fit("y ~ rater | subject")
    by_subject = WIDE.groupby("subject")["agree"].mean()
    assert_allclose(result.std_error, by_subject.std(ddof=0) / np.sqrt(60))


@pytest.mark.parametrize(("case", "term"), [("two_stage", "age"), ("own_covariate", "minutes")])
def test_two_stage_matches_glm(case, term):
    result = fit(f"y ~ rater + site + {term} | subject", method="two_stage")
    assert_allclose(result.coefficients["estimate"], FROZEN[case]["params"], atol=1e-7)
    assert_allclose(result.estimate, FROZEN[case]["kappa"], atol=1e-7)
    assert result.coefficients.index[-1] == {"age": "age", "minutes": "minutes[b]"}[term]


def test_kappa_at_chosen_values():
    result = fit(method="two_stage", at=WIDE.loc[0, ["site", "age"]].to_dict())
    assert_allclose(result.estimate, FROZEN["two_stage"]["first_row"], atol=1e-7)
    with pytest.raises(am.OptionError, match="must also set 'minutes'"):
        fit("y ~ rater + age + minutes | subject", at={"age": 50})


def test_a_saturated_model_gives_cohens_kappa():
    options = {"condition": "visit", "paired_by": None}
    result = fit("y ~ rater | subject", method="two_stage", **options)
    cohen = am.kappa("y ~ rater | subject", DATA, **options)
    assert_allclose([result.estimate[1:], result.std_error[1:]], [cohen.estimate, cohen.std_error])


def test_three_observers_and_replicates_pool_as_kappa_does():
    bp, formula = am.datasets.load("blood_pressure"), "I(sbp >= 140) ~ observer | subject"
    conger = am.kappa(formula, bp, method="cohen")
    assert_allclose(am.agreement_regression(formula, bp).estimate, conger.observed_agreement)
    result = am.agreement_regression(formula, bp, method="two_stage")
    assert_allclose([result.estimate, result.std_error], [conger.estimate, conger.std_error])


def test_sandwich_bootstrap_and_jackknife_agree():
    sandwich = fit(method="two_stage")
    bootstrap = fit(method="two_stage", ci="subject", n_resamples=400)
    assert_allclose(bootstrap.std_error, sandwich.std_error, rtol=0.12)
    left = [fit(data=DATA[DATA["subject"] != i + 1], method="two_stage") for i in range(60)]
    jackknife = np.std([result.coefficients["estimate"] for result in left], axis=0) * 59**0.5
    assert_allclose(sandwich.coefficients["std_error"], jackknife, rtol=0.1)


@pytest.mark.parametrize("method", ["gee", "two_stage"])
def test_row_order_and_the_covariates_origin_do_not_matter(method):
    moved = DATA.assign(age=DATA["age"] * 1e3 + 1e9).sample(frac=1, random_state=0)
    assert_allclose(fit(data=moved, method=method).conf_low, fit(method=method).conf_low, atol=1e-6)


@pytest.mark.parametrize("method", ["gee", "two_stage"])
def test_separation_is_named(method):
    for north in (DATA["a"], 0):
        with pytest.raises(am.DesignError, match="Separation"):
            fit(data=DATA.assign(y=DATA["y"].where(DATA["site"] == "south", north)), method=method)
    with pytest.raises(am.UndefinedError, match="observed agreement is 100%"):
        fit(data=DATA.assign(y="no"), method=method)


def test_failed_resamples_are_counted_and_the_interval_withheld():
    mixed = WIDE.groupby("subject").filter(lambda v: v["agree"].nunique() == v["a"].nunique() == 2)
    lone = mixed.groupby("subject").filter(lambda v: v["b"].nunique() == 2)["subject"].iloc[0]
    data = DATA.assign(site=np.where(DATA["subject"] == lone, "east", "west"))
    with pytest.warns(am.ResamplingWarning, match="withheld"):
        result = fit(data=data, method="two_stage", ci="subject", n_resamples=50)
    assert result.n_failed > 5
    assert np.isnan(result.conf_low).all()


def test_a_zero_standard_error_gives_no_interval():
    alike = DATA.assign(y=(DATA["rater"] == "a") & (DATA["visit"] == 1))
    with pytest.warns(am.DataWarning, match="withheld"):
        result = fit("y ~ rater | subject", alike)
    assert_allclose(result.estimate, 2 / 3)
    assert np.isnan([result.conf_low, *result.coefficients["pvalue"]]).all()


def test_refusals():
    with pytest.raises(am.FormulaError, match="no use for 'rater:age'"):
        fit("y ~ rater * age | subject")
    with pytest.raises(am.DesignError, match="paired_by="):
        fit("y ~ rater + visit | subject", DATA[["y", "rater", "visit", "subject"]], paired_by=None)
    with pytest.raises(am.DesignError, match="cannot be told apart"):
        fit("y ~ rater + years | subject", DATA.assign(years=DATA["rater"].map({"a": 2, "b": 9})))
    with pytest.raises(am.OptionError, match="has none"):
        fit("y ~ rater | subject", at={"age": 3})
