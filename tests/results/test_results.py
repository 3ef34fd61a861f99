"""Summaries, verdicts, model-based deviations and estimators side by side."""

import re
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from studies import PRESSURE, SHORT, pressure, quietly, two_way

import agreement_mixed as am

NESTED = "y ~ observer + (1 | subject/observer)"
COLUMNS = "coefficient comparison condition estimate std_error conf_low conf_high unclipped method"


def test_every_keyword_is_in_the_signature_and_the_docstring():
    fit = am.fit(SHORT, two_way())
    for function in (am.fit, am.compare, fit.cia, fit.cp, fit.homogeneity, fit.summary, fit.report):
        names = [p.name for p in signature(function).parameters.values() if p.kind < p.VAR_KEYWORD]
        assert {"residual" if function is am.fit else "n_resamples"} < set(names)
        assert all(f"\n{name} : " in function.__doc__ for name in names)
    with pytest.raises(am.OptionError, match="Did you mean 'n_resamples'"):
        fit.cia(n_resample=10)


def test_listed_pairs():
    fit = am.fit(PRESSURE, pressure())
    assert fit.ccc(pairwise=[("S", "J")]).rows == fit.ccc(pairwise=True).rows[1:2]
    with pytest.raises(am.OptionError, match="pairs such as"):
        fit.ccc(pairwise=["J", "S"])


def test_an_interval_clipped_to_one_point_says_so():
    result = am.fit(PRESSURE, pressure(), observers=["J", "R"], method="nonparametric").cia()
    assert result.tidy().loc[0, ["conf_low", "conf_high"]].tolist() == [1, 1]
    assert result.rows[0].collapsed == "clipped to 1"
    assert "interval_clipped" in [note.code for note in result.notes]
    assert re.search(r"1\.0000 +[\d.]+ +clipped +to 1", str(result))
    assert ">clipped<" in result._repr_html_()
    for options in ({}, {"values": False}, {"kind": "bootstrap"}):
        ax = result.plot(ax=Figure().subplots(), **options)
        assert any("clipped to 1" in text.get_text() for text in ax.texts)


@pytest.mark.parametrize("method", ["reml", "nonparametric"])
def test_observers_in_separate_groups_are_not_compared(method):
    one, two = two_way(1), two_way(2).replace({"observer": {"A": "C", "B": "D"}})
    both = pd.concat([one, two.assign(subject=two.subject + 100, y=two.y + 50)])
    with quietly():
        fit = am.fit(SHORT, both, method=method)
    apart = [am.fit(SHORT, data, method=method).msd for data in (one, two)]
    within, between = (
        sum(msd.between.iloc[0, k] + msd.between.iloc[1, 1 - k] for msd in apart) for k in (0, 1)
    )
    assert fit.cia(ci=None).estimate == approx(within / between, rel=1e-3)
    assert fit.tdi(ci=None).estimate < 6
    assert fit.cia(pairwise=True, ci=None).tidy().comparison.tolist() == ["A vs B", "C vs D"]
    assert np.isnan(fit.msd.between.loc["A", "C"])


def test_labels_stay_text():
    data = two_way().replace({"observer": {"A": "<script>", "B": "\x1b[2J"}})
    fit = am.fit(SHORT, data)
    for shown in (fit.summary(ci=None), fit.cia(ci=None), fit.msd):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "\x1b" not in str(shown)


def test_shapes():
    fit = am.fit(NESTED, two_way(replicates=(2, 2, 2)))
    result = fit.cia(n_resamples=200)
    assert result.tidy().columns.tolist() == COLUMNS.split()
    assert all(type(getattr(result, name)) is float for name in COLUMNS.split()[3:8])
    assert fit.msd.within["B"] == approx(2 * fit.variance_components["residual[B]"])
    assert fit.msd.between.loc["A", "C"] == fit.msd.between.loc["C", "A"] > fit.msd.within["A"]


def test_inter_and_intra_ccc_follow_from_the_variances():
    fit = am.fit(NESTED, two_way(), bias_correction=False)
    subject, interaction, *errors = fit.variance_components
    true = subject + interaction
    assert fit.ccc("inter", ci=None).estimate == approx(
        subject / (true + fit.fe_params.iloc[1] ** 2 / 2)
    )
    assert fit.ccc("intra", ci=None).estimate == approx(true / (true + np.array(errors)))


@pytest.mark.parametrize(
    ("interaction_sd", "subjects", "expected"),
    [(0, 300, "shown"), (0.5, 20, "not shown"), (3, 50, "ruled out")],
)
def test_verdicts(interaction_sd, subjects, expected):
    fit = am.fit(
        SHORT,
        two_way(subjects=subjects, interaction_sd=interaction_sd, bias=0),
        method="nonparametric",
    )
    table = fit.verdict().set_index("coefficient")
    assert table.threshold.to_dict() == {"CIA": 0.445, "CIEA": 0.8}
    assert table.verdict["CIEA"] == fit.ciea().verdict() == expected
    assert fit.verdict(ciea_threshold=0.01).verdict.iloc[1] == "shown"
    with pytest.raises(am.OptionError, match="no customary threshold"):
        fit.ccc().verdict()


def test_a_verdict_needs_an_interval():
    with pytest.raises(am.OptionError, match="interval"):
        am.fit(SHORT, two_way()).cia(ci=None).verdict()


def test_tdi_cp_and_limits_allow_for_the_bias():
    formula = "y ~ observer * visit + (1 | subject/observer) + (1 | subject:visit)"
    fit = am.fit(formula, two_way(visits=2, bias=(0.5, 4), visit_sd=2), condition="visit")
    beta, variances = fit.fe_params, fit.variance_components
    bias = -beta["observer[T.B]"] - np.array([0, beta["observer[T.B]:visit[T.2]"]])
    sd = np.sqrt(2 * variances["subject:observer"] + variances.iloc[-2:].sum())
    folded = stats.foldnorm(np.abs(bias) / sd, scale=sd)
    assert fit.tdi(0.9, ci=None).estimate == approx(folded.ppf(0.9))
    assert fit.cp(3, ci=None).estimate == approx(folded.cdf(3))
    limits = fit.limits_of_agreement(n_resamples=300).tidy().set_index("coefficient")
    assert limits.estimate["bias"].to_numpy() == approx(bias)
    assert limits.estimate["upper"].to_numpy() == approx(bias + 1.959964 * sd)
    assert (limits.conf_low < limits.estimate).all()
    with pytest.raises(am.DesignError, match="categorical"):
        am.fit("I(y > 0) ~ observer | subject", two_way()).tdi()


def test_compare_sets_the_estimators_side_by_side():
    formula = NESTED.replace("y", "sbp", 1)
    result = am.compare(formula, pressure(), observers=["J", "S"], n_resamples=300)
    table = result.tidy().set_index(["coefficient", "estimator"])
    assert table.estimate["CIA"].to_dict() == approx(
        {"nonparametric": 0.177640, "reml": 0.177836, "anova": 0.177640}, abs=1e-6
    )
    alone = am.fit(PRESSURE, pressure(), observers=["J", "S"], method="nonparametric")
    assert table.conf_low["CCC", "nonparametric"] == alone.ccc(n_resamples=300).conf_low
    assert table.method["CIA", "reml"].endswith("robust interval")


def test_compare_on_binary_readings():
    data = pressure().assign(sbp=lambda d: np.where(d.sbp >= 140, "yes", "no"))
    methods = ["nonparametric", "identity", "ml", "gaussian_approx"]
    result = am.compare(
        PRESSURE, data, methods, observers=["J", "S"], coefficients=["ciea"], ci=None
    )
    assert result.tidy().estimate[:3].tolist() == approx([0.464516, 0.464516, 0.462138], abs=1e-5)
    assert any(note.startswith("gaussian_approx") and "biased" in note for note in result.notes)


def test_compare_says_what_it_leaves_out():
    data = two_way().assign(age=lambda d: d.subject % 7)
    result = am.compare("y ~ observer + age | subject", data, ci=None)
    assert set(result.fits) == {"reml", "anova"}
    assert "nonparametric was left out" in str(result)
    with pytest.raises(am.FormulaError, match="cannot adjust"):
        am.compare("y ~ observer + age | subject", data, ["reml", "nonparametric"])


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_condition_with_only_one_answer_is_undefined(family):
    data = two_way(visits=2).assign(y=lambda d: (d.y > 0) & (d.visit == 1))
    with quietly():
        result = am.fit(SHORT, data, condition="visit", family=family).ciea(ci="delta")
    assert np.isnan(result.estimate).tolist() == [False, True]
    assert result.verdict()[1] == "not shown"
    assert "observed agreement is 100%" in " ".join(result.notes)


@pytest.mark.parametrize("method", ["nonparametric", "anova", "reml"])
@pytest.mark.parametrize("seed", range(4))
def test_a_ccc_near_zero_is_not_clipped(seed, method):
    fit = am.fit(SHORT, two_way(seed, subject_sd=0.3, interaction_sd=2), method=method)
    with quietly():
        result = fit.ccc(ci="delta")
    assert result.estimate == result.unclipped
    assert result.conf_low == approx(result.estimate - 1.959964 * result.std_error)


@pytest.mark.parametrize("ci", ["subject", "delta"])
def test_a_coverage_of_all_differences_gets_the_exact_interval(ci):
    result = am.fit(SHORT, two_way(), method="nonparametric").cp(50, ci=ci)
    exact = stats.binomtest(30, 30).proportion_ci()
    assert (result.conf_low, result.conf_high) == approx(exact)


def test_values_for_at_may_come_from_an_iterator():
    fit = am.fit("y ~ observer * age | subject", two_way().assign(age=lambda d: d.subject * 1.0))
    for age in (3, 9, 15, 21):
        assert fit.cia(at={"age": map(float, [age])}, ci=None).rows[0].condition == f"age={age}"
    young, old = (fit.cia(at={"age": age}, ci=None) for age in (3, 21))
    assert am.difference(young, old, ci="delta").estimate == approx(young.unclipped - old.unclipped)


def test_compare_gives_deviations_and_refuses_idle_options():
    result = am.compare(SHORT, two_way(), coefficients=["tdi", "cp"], limit=3, n_resamples=200)
    assert set(result.tidy().coefficient) == {"TDI(0.95)", "CP(3)"}
    with pytest.raises(am.OptionError, match="None of 'reml' takes 'disagreement'"):
        am.compare(SHORT, two_way(), np.array(["reml"]), disagreement="absolute")


def test_the_fda_bound_is_not_applied_to_other_disagreements():
    fit = am.fit(SHORT, two_way(), method="nonparametric", disagreement="absolute")
    assert fit.cia().threshold is None
    assert "0.445" not in str(fit.summary())
    assert fit.verdict().coefficient.tolist() == ["CIEA"]
    assert fit.verdict(cia_threshold=0.3).coefficient.tolist() == ["CIA", "CIEA"]
