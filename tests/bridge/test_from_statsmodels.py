"""A user's own MixedLM or two-way ANOVA, and MixedLM as our engine."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from bridge_studies import OWN, mixedlm, study
from numpy.testing import assert_allclose
from statsmodels.regression.mixed_linear_model import MixedLMParams
from studies import pressure

import agreement_mixed as am

EYES = Path(__file__).parents[1] / "study" / "files" / "eyes.csv"
DATA = study()
NESTED = "y ~ rater + (1 | patient/rater)"
FREE = "y ~ rater + (0 + rater | patient)"
HASTY = {"maxiter": 1, "method": "nm"}


def cia(fit, **options):
    return fit.cia(ci=None, **options).tidy()["estimate"].to_numpy()


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_estimates_are_the_users_own(method):
    theirs = mixedlm(DATA, fit={"reml": method == "reml"})
    fit = am.from_statsmodels(theirs, observer="rater", bias_correction=False)
    subject, own, error = theirs.cov_re.iloc[0, 0], theirs.vcomp[0], theirs.scale
    expected = {"patient": subject, "patient:rater": own, "residual": error}
    assert fit.variance_components.to_dict() == pytest.approx(expected, rel=1e-12)
    assert_allclose(fit.fe_params, theirs.fe_params, rtol=1e-9)
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-8)
    between = theirs.fe_params.iloc[1] ** 2 + 2 * own + 2 * error
    assert cia(fit) == pytest.approx(2 * error / between, rel=1e-9)
    assert (fit.method, fit.converged, fit.notes) == (method, True, [])
    assert fit.model.loglike(fit.params) == pytest.approx(theirs.llf)


def test_intervals_pairs_and_pickles_match_a_native_fit():
    data = study(raters="ABC").drop(columns="visit")
    fit = pickle.loads(pickle.dumps(am.from_statsmodels(mixedlm(data))))
    native = am.fit(NESTED, data, residual="common")
    columns = ["estimate", "conf_low", "conf_high"]
    for options in ({}, {"ci": "subject"}, {"pairwise": True}):
        with warnings.catch_warnings(action="ignore", category=am.ModelWarning):
            found, wanted = (f.cia(n_resamples=200, **options).tidy() for f in (fit, native))
        assert_allclose(found[columns], wanted[columns], atol=2e-3)
    assert "by statsmodels" in str(fit.summary(ci=None))


@pytest.mark.parametrize("re_formula", ["0 + rater", "rater", "C(rater, Sum)"])
def test_unstructured_in_any_coding(re_formula):
    theirs = mixedlm(DATA, re_formula=re_formula, vc_formula=None)
    fit, native = am.from_statsmodels(theirs), am.fit(FREE, DATA, residual="common")
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-8)
    pd.testing.assert_series_equal(fit.variance_components, native.variance_components, rtol=0.01)


@pytest.mark.parametrize("visit", ["C(visit)", "visit"])
def test_conditions_as_labels_or_as_a_trend(visit):
    components = {"a": "0 + C(visit)", **OWN}
    theirs = mixedlm(DATA, f"y ~ rater * {visit} + age", vc_formula=components)
    fit = am.from_statsmodels(theirs, condition="visit", bias_correction=False)
    assert fit.variance_components["patient:visit"] == pytest.approx(theirs.vcomp[0])
    grid = pd.DataFrame({"visit": [1, 2, 3], "age": 50})
    gap = theirs.predict(grid.assign(rater="A")) - theirs.predict(grid.assign(rater="B"))
    assert_allclose(cia(fit), 2 * theirs.scale / (gap**2 + 2 * theirs.vcomp[1] + 2 * theirs.scale))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ rater", {"vc_formula": {"v": "0 + cell"}}),
        ("y ~ rater", {"vc_formula": {"v": "0 + C(patient):rater"}}),
        ("y ~ rater", {"re_formula": None, "vc_formula": {"s": "1", **OWN}}),
        ("y ~ rater", {"groups": DATA["patient"]}),
        ("y ~ 0 + rater", {}),
        ("y ~ C(rater, Treatment('B'))", {}),
        ("y ~ C(backwards)", {"vc_formula": {"v": "0 + backwards"}}),
        ("y ~ code", {"vc_formula": {"v": "0 + C(code)"}}),
        ("Q('peak flow') ~ rater", {}),
    ],
)
def test_other_spellings_of_the_usual_model(formula, options):
    data = DATA.assign(
        cell=DATA["patient"].astype(str) + DATA["rater"],
        code=np.where(DATA["rater"] == "A", 1, 3),
        backwards=pd.Categorical(DATA["rater"], ["B", "A"]),
        **{"peak flow": DATA["y"]},
    )
    fit = am.from_statsmodels(mixedlm(data, formula, **options))
    assert cia(fit) == pytest.approx(cia(am.fit(NESTED, DATA, residual="common")), abs=2e-3)


def test_a_fit_to_a_polars_frame():
    table = pytest.importorskip("polars").DataFrame(DATA.to_dict("list"))
    try:
        theirs = smf.ols("y ~ C(patient) * rater", table).fit()
    except Exception:
        pytest.skip("this statsmodels does not take polars")
    ours = am.fit(NESTED, DATA, method="anova", residual="common")
    assert cia(am.from_statsmodels(theirs, observer="rater")) == pytest.approx(cia(ours))


def test_rows_that_mixedlm_dropped():
    data = DATA.sample(frac=1, random_state=1)
    data.iloc[:3, -1], data.iloc[5, 3] = np.nan, np.nan
    theirs = mixedlm(data, "np.log(y) ~ rater + age", missing="drop")
    fit = am.from_statsmodels(theirs, subject="patient")
    assert fit.nobs == len(data) - 4
    assert fit.llf == pytest.approx(theirs.llf)
    assert fit.resid.index.equals(data.dropna().index)
    assert "subject:rater" in am.from_statsmodels(theirs).variance_components


def test_a_fit_short_of_the_optimum_is_kept_with_a_warning():
    theirs = mixedlm(DATA, fit=HASTY)
    gap = am.fit(NESTED, DATA, residual="common").llf - theirs.llf
    with pytest.warns(am.ConvergenceWarning, match=f"stopped {gap:.3g} log-likelihood units short"):
        fit = am.from_statsmodels(theirs)
    assert not fit.converged
    assert fit.variance_components["residual"] == pytest.approx(theirs.scale)


def test_j_against_r_where_the_optimum_is_on_the_boundary():
    bp = am.datasets.load("blood_pressure").query("observer != 'S' and subject <= 30")
    bp = bp.assign(observer=bp["observer"].astype(str))
    options = {"groups": "subject", "vc_formula": {"v": "0 + observer"}, "fit": HASTY}
    with pytest.warns(am.ConvergenceWarning, match="optimum has"):
        am.from_statsmodels(mixedlm(bp, "sbp ~ observer", **options))


def test_a_model_without_the_subject_effect_warns():
    with pytest.warns(am.ModelWarning) as caught:
        am.from_statsmodels(mixedlm(DATA, re_formula=None))
    assert "omitted_term" in [w.message.note.code for w in caught]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ rater", {"re_formula": "visit"}, "'visit' of re_formula"),
        ("y ~ rater", {"vc_formula": {"slope": "0 + visit"}}, r"vc_formula\['slope'\]"),
        ("y ~ rater", {"vc_formula": {"own": "C(rater)"}}, r"vc_formula\['own'\]"),
        ("y ~ rater", {"vc_formula": {"late": "0 + C(visit > 1)"}}, r"vc_formula\['late'\]"),
        ("y ~ rater + np.sin(age)", {}, r"np\.sin"),
        ("y ~ visit", {}, "observer="),
    ],
)
def test_what_cannot_be_represented_is_named(formula, options, message):
    with pytest.raises(am.FormulaError, match=message):
        am.from_statsmodels(mixedlm(DATA, formula, fit=HASTY, **options))


@pytest.mark.parametrize("formula", ["y ~ C(visit) + rater", "y ~ age + rater"])
def test_the_observer_need_not_be_the_first_term(formula):
    theirs = mixedlm(DATA, formula)
    assert am.from_statsmodels(theirs).study.observers == ("A", "B")


@pytest.mark.parametrize(("right", "name"), [("b", "b"), ("session", "session"), ("1", "rater")])
def test_an_observer_in_doubt_is_asked_for(right, name):
    data = DATA.rename(columns={"visit": "a", "rater": name})
    theirs = mixedlm(data, f"y ~ C(a) + {right}", vc_formula={"own": f"0 + {name}"})
    with pytest.raises(am.FormulaError) as caught:
        am.from_statsmodels(theirs)
    assert caught.value.note.code == "role_in_doubt"
    if right == name:
        assert am.from_statsmodels(theirs, observer=name).study.observers == ("A", "B")


@pytest.mark.parametrize("inner", ["patient", "bed"])
def test_groups_that_are_clusters(inner):
    data = study(n=24, visit_sd=0).assign(
        clinic=lambda d: d.patient % 6, bed=lambda d: d.patient // 6
    )
    data["y"] += 2 * data["clinic"]
    components = {"a": f"0 + C({inner})", "b": f"0 + C({inner}):rater"}
    theirs = mixedlm(data, groups="clinic", vc_formula=components)
    formula = f"y ~ rater | clinic/{inner}"
    native = am.fit(formula, data, residual="common")
    for fit in (am.from_statsmodels(theirs), am.fit(formula, data, engine="statsmodels")):
        assert (fit.n_subjects, len(fit.study.clusters)) == (24, 6)
        assert fit.llf == pytest.approx(theirs.llf, abs=1e-3)
        assert_allclose(fit.variance_components, native.variance_components, rtol=0.03)


def test_other_refusals():
    free = MixedLMParams.from_components(np.ones(2), np.eye(2))
    held = mixedlm(DATA, re_formula="0 + rater", vc_formula=None, fit={"free": free})
    arrays = sm.OLS(DATA["y"], sm.add_constant(DATA["age"])).fit()
    usual = mixedlm(DATA)
    for result, options, message in (
        (held, {}, "free="),
        (mixedlm(DATA, "y ~ visit"), {"observer": "visit"}, r"Write C\(visit\)"),
        (arrays, {}, "formula string"),
        (usual.model, {}, "not MixedLM"),
        (smf.wls("y ~ rater", DATA).fit(), {}, "of WLS"),
        (usual, {"observer": "reader"}, "'reader' is not among the fixed"),
        (usual, {"subject": "visit"}, "not the column of the model's groups"),
        (usual, {"condition": "visits"}, "Did you mean 'visit'"),
    ):
        with pytest.raises(am.AgreementError, match=message):
            am.from_statsmodels(result, **options)


@pytest.mark.parametrize("column", ["y", "age"])
def test_a_table_changed_after_the_fit_is_refused(column):
    theirs = mixedlm(DATA.copy(), "y ~ rater + age")
    theirs.model.data.frame[column] = DATA[column].to_numpy()[::-1]
    with pytest.raises(am.AgreementError, match="changed since"):
        am.from_statsmodels(theirs)


def test_two_way_anova_gives_the_textbook_components():
    theirs = smf.ols("y ~ C(patient) * C(rater)", study(keep=1)).fit()
    subject, _, own, error = sm.stats.anova_lm(theirs)["mean_sq"].sort_index().iloc[[0, 2, 1, 3]]
    fit = am.from_statsmodels(theirs, observer="rater")
    assert_allclose(fit.variance_components, [(subject - own) / 6, (own - error) / 3, error])
    result = fit.cia(n_resamples=200)
    assert result.conf_low < result.estimate < result.conf_high


def test_additive_anova_without_replicates():
    theirs = smf.ols("y ~ rater + C(patient)", study(visits=1, keep=1)).fit()
    table = sm.stats.anova_lm(theirs)["mean_sq"]
    fit = am.from_statsmodels(theirs, observer="rater")
    expected = [(table["C(patient)"] - table["Residual"]) / 2, table["Residual"]]
    assert_allclose(fit.variance_components, expected)


def test_anova_with_dropped_rows_an_empty_cell_and_a_repeated_index():
    data = DATA.query("patient != 101 or rater != 'A'").copy()
    data.iloc[[4, 20], -1] = np.nan
    data.index = data["visit"].to_numpy()
    with warnings.catch_warnings(action="ignore"):
        theirs = smf.ols("y ~ C(patient) * C(rater)", data).fit()
    fit = am.from_statsmodels(theirs, observer="rater")
    assert fit.variance_components["residual"] == pytest.approx(theirs.scale)
    assert fit.notes == ["statsmodels left out 2 rows with missing values."]


@pytest.mark.parametrize(
    ("formula", "observer", "message"),
    [
        ("y ~ C(patient) + rater", None, "observer="),
        ("y ~ patient * rater", "rater", "not a two-way ANOVA"),
        ("y ~ C(patient) + rater + visit", "rater", "'patient' and 'visit'"),
    ],
)
def test_other_regressions_are_refused(formula, observer, message):
    with pytest.raises(am.FormulaError, match=message):
        am.from_statsmodels(smf.ols(formula, DATA).fit(), observer=observer)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ rater + (1 | patient)", {}),
        ("y ~ rater + age | patient", {"method": "ml"}),
        ("y ~ rater | patient", {"condition": "visit"}),
        (f"{FREE} + (1 | patient:visit)", {}),
    ],
)
def test_the_engine_agrees_with_the_native_one(formula, options):
    fit = am.fit(formula, DATA, engine="statsmodels", **options)
    native = am.fit(formula, DATA, residual="common", **options)
    pd.testing.assert_series_equal(fit.params, native.params, rtol=0.02)
    assert 0 < native.llf - fit.llf < 0.005
    assert "common_residual" in [note.code for note in fit.notes]


@pytest.mark.parametrize(
    ("formula", "table"),
    [
        ("thickness ~ device | patient/eye", lambda: pd.read_csv(EYES)),
        ("sbp ~ observer | subject", lambda: pressure().query("observer != 'S' and subject <= 30")),
    ],
)
def test_the_engine_starts_again_where_mixedlm_stops_short(formula, table):
    theirs = am.fit(formula, table(), engine="statsmodels")
    assert theirs.converged
    assert theirs.llf == pytest.approx(am.fit(formula, table(), residual="common").llf, abs=0.005)


def test_the_engine_says_what_is_beyond_it():
    with pytest.raises(am.OptionError, match="one residual variance"):
        am.fit(NESTED, DATA, engine="statsmodels", residual="observer")
    with pytest.raises(am.OptionError, match="engine"):
        am.fit(NESTED, DATA, engine="statsmodels", method="anova")
    copies = DATA.assign(y=DATA.groupby(["patient", "rater"])["y"].transform("first"))
    with pytest.raises(am.DesignError, match="residual variance is 0"):
        am.fit(NESTED, copies, engine="statsmodels")
    assert not am.fit(NESTED, DATA, engine="statsmodels", residual="common").notes
