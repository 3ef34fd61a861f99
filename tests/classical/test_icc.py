import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import agreement_mixed as am

F = "y ~ observer | subject"
FROZEN = json.loads((Path(__file__).parents[1] / "reference" / "icc_reference.json").read_text())
LIMITS = ["estimate", "conf_low", "conf_high"]


def long(readings):
    readings = np.asarray(readings, float)
    subject, observer = np.indices(readings.shape).reshape(readings.ndim, -1)[:2]
    return pd.DataFrame({"subject": subject, "observer": observer, "y": readings.ravel()})


def simulated(subject_sd=3.0, shape=(30, 3, 3)):
    rng = np.random.default_rng(4)
    y = rng.normal(size=shape) + rng.normal(size=(*shape[:2], 1)) + np.arange(shape[1])[:, None]
    return y + subject_sd * rng.normal(size=(shape[0], 1, 1))


def test_first_blood_pressure_readings():
    first = am.datasets.load("blood_pressure").query("replicate == 1")
    table = am.icc("sbp ~ observer | subject", first, ci=None).tidy()
    assert list(table.index) == [f"ICC({a},{b})" for b in "1k" for a in "1AC"]
    assert list(table["shrout_fleiss"]) == [f"ICC({a},{b})" for b in "1k" for a in "123"]
    assert_allclose(table["estimate"][:3], [0.800331, 0.805597, 0.874814], atol=1e-6)


def test_six_forms_match_psych():
    table = am.icc(F, pd.DataFrame(FROZEN["psych"]["data"])).tidy()
    expected = pd.DataFrame(FROZEN["psych"]["table"])
    theirs = ["ICC", "lower bound", "upper bound", "F", "df1", "df2", "p"]
    assert_allclose(table[[*LIMITS, "f", "df1", "df2", "pvalue"]], expected[theirs], atol=1e-8)


def test_bias_separates_agreement_from_consistency():
    result = am.icc(F, long(np.transpose([[1, 2, 3, 4, 5], [11, 12.5, 13, 13.5, 15]])))
    table = result.tidy()
    assert table.loc[["ICC(A,1)", "ICC(C,1)"], "estimate"].round(3).tolist() == [0.043, 0.973]
    assert all(word in repr(result) for word in ("ICC(2,1)", "bias counts", "bias is forgiven"))


@pytest.mark.parametrize("name", FROZEN["lme4"])
@pytest.mark.filterwarnings("ignore::agreement_mixed.DataWarning")
def test_variances_match_lme4(name):
    case = FROZEN["lme4"][name]
    result = am.icc(F, pd.DataFrame(case["data"]))
    expected = pd.Series(case.get("interaction", case["additive"]))
    assert_allclose(result.variance_components[expected.index], expected, rtol=2e-5, atol=1e-7)
    estimates = result.tidy()["estimate"]
    models = {"ICC(1,1)": case["one_way"], "ICC(A,1)": expected.to_dict()}
    if "interaction" in case:
        models["ICC(A,1) additive"] = case["additive"]
    for form, variances in models.items():
        assert_allclose(estimates[form], variances["subject"] / sum(variances.values()), atol=1e-5)
    consistency = expected["subject"] / expected.drop("observer").sum()
    assert_allclose(estimates["ICC(C,1)"], consistency, atol=1e-5)


def test_replicated_forms_are_pans():
    data = long(simulated())
    n, J, K = 30, 3, 3

    def squares(right):
        return anova_lm(ols(f"y ~ {right}", data).fit())["mean_sq"].to_numpy()

    table = am.icc(F, data).tidy()
    pan = table["estimate"].set_axis(table["pan"].str.removeprefix("Pan's "))
    a, e = squares("C(subject)")
    assert_allclose(pan["ICC1"], (a - e) / (a + (J * K - 1) * e))
    a, b, e = squares("C(subject) + C(observer)")
    assert_allclose(pan["ICC2"], (a - e) / (a + (J * K - 1) * e + J * (b - e) / n))
    a, b, g, e = squares("C(subject) * C(observer)")
    assert_allclose(pan["ICC3"], (a - g) / (a + J * (K - 1) * e + (J - 1) * g + J * (b - g) / n))
    cell = (a + (J - 1) * g) / J
    assert_allclose(table.loc["ICC(intra)", "estimate"], (cell - e) / (cell + (K - 1) * e))
    ratio = stats.f_oneway(*simulated()[:, 1]).statistic
    ratios = ratio / np.r_[1, stats.f.ppf([0.975, 0.025], n - 1, n * (K - 1))]
    own = table.loc["ICC(intra)[1]", LIMITS].astype(float)
    assert_allclose(own, (ratios - 1) / (ratios + K - 1))


@pytest.mark.parametrize("ci", ["f", "generalized"])
def test_one_lost_reading_barely_moves_the_intervals(ci):
    data = long(simulated())
    whole, short = (am.icc(F, rows, ci=ci).tidy() for rows in (data, data[1:]))
    assert short["method"].iloc[0].startswith("REML")
    assert_allclose(short[LIMITS], whole[LIMITS], atol=0.02)


def test_generalized_interval_is_exact_where_the_f_interval_is():
    data = long(simulated()[:, :, 0])
    exact, pivotal = (am.icc(F, data, ci=ci).tidy()[LIMITS] for ci in ("f", "generalized"))
    assert_allclose(pivotal.drop(["ICC(A,1)", "ICC(A,k)"]), exact.iloc[[0, 2, 3, 5]], atol=1e-3)


@pytest.mark.parametrize("start", [0, 4])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_units_do_not_matter(start, factor, shift):
    data = long(simulated())[start:]
    plain, moved = am.icc(F, data), am.icc(F, data.assign(y=data["y"] * factor + shift))
    assert_allclose(moved.tidy()[LIMITS], plain.tidy()[LIMITS], atol=1e-5)
    assert moved.notes == plain.notes


def test_empty_and_absent_readings_are_alike():
    data = long(simulated())
    data.loc[::7, "y"] = np.nan
    empty, absent = am.icc(F, data), am.icc(F, data.dropna().sample(frac=1, random_state=0))
    assert_allclose(empty.tidy()[LIMITS], absent.tidy()[LIMITS], atol=1e-6)
    assert "Left out 39 rows" in repr(pickle.loads(pickle.dumps(empty)))


def test_k_is_the_observers_per_subject():
    data = pd.DataFrame(FROZEN["lme4"]["two_each"]["data"])
    assert am.icc(F, data).k == 2
    table = am.icc(F, data, k=6).tidy()[LIMITS].to_numpy()
    assert_allclose(table[3:], 6 * table[:3] / (1 + 5 * table[:3]))


def test_pairwise_refits_each_pair():
    data = long(simulated())
    pair = am.icc(F, data).pairwise().loc["1 vs 2"]
    pd.testing.assert_frame_equal(pair, am.icc(F, data, observers=[1, 2]).tidy())
    with pytest.warns(am.DataWarning, match="left out"):
        am.icc(F, pd.DataFrame(FROZEN["lme4"]["two_each"]["data"])).pairwise()


@pytest.mark.parametrize("start", [0, 1])
def test_exact_data(start):
    truth = np.arange(10.0)[:, None] / 7
    same = am.icc(F, long(truth + np.zeros(3))[start:]).tidy()
    assert_allclose(same[LIMITS], 1, atol=1e-9)
    biased = am.icc(F, long(truth + np.arange(3))[start:]).tidy()["estimate"]
    spread = truth.var(ddof=1)
    assert_allclose(biased[["ICC(A,1)", "ICC(C,1)"]], [spread / (spread + 1), 1], atol=1e-4)
    with pytest.warns(am.DataWarning, match="observed agreement is 100%"):
        assert am.icc(F, long(np.full((5, 3), 0.1))[start:]).tidy()[LIMITS].isna().all().all()
    with pytest.warns(am.DataWarning, match="do not vary"):
        flat = am.icc(F, long(0 * truth + [0.1, 0.2, 0.7])[start:]).tidy()["estimate"]
    assert np.isnan(flat["ICC(C,1)"])


@pytest.mark.parametrize("start", [0, 1])
def test_identical_replicates_add_nothing(start):
    single = simulated()[:, :, :1]
    table = am.icc(F, long(single.repeat(2, axis=2))[start:]).tidy()[LIMITS]
    forms = ["ICC(A,1)", "ICC(C,1)"]
    assert_allclose(table.loc[forms], am.icc(F, long(single)).tidy().loc[forms, LIMITS])
    assert_allclose(table.loc["ICC(intra)"], 1)


@pytest.mark.parametrize("ci", ["f", "generalized"])
def test_noise_never_gives_a_value_above_one(ci):
    rng = np.random.default_rng(0)
    for _ in range(40):
        table = am.icc(F, long(rng.normal(size=(4, 2))), ci=ci).tidy()
        assert (table["conf_low"] <= table["estimate"]).all()
        assert ((table["estimate"] <= table["conf_high"]) & (table["conf_high"] <= 1)).all()


def test_refusals():
    data = long(simulated()).assign(age=1.0)
    with pytest.raises(am.FormulaError, match="no use for 'age'"):
        am.icc("y ~ observer + age | subject", data)
    with pytest.raises(am.FormulaError, match="subject:age"):
        am.icc("y ~ observer + (1 | subject) + (1 | subject:age)", data)
    with pytest.raises(am.DesignError, match="share too few"):
        am.icc(F, long([[1, 2, np.nan], [np.nan, 3, 5]]))
    with pytest.raises(am.DesignError, match="only one observer"):
        am.icc(F, data, observers=[1])
    with pytest.raises(am.OptionError, match="at least 1"):
        am.icc(F, data, k=0)


def test_psych_names_find_one_row_each():
    result = am.icc(F, long(simulated()))
    table = result.tidy()
    for psych, form in zip(["1", "2", "3", "1k", "2k", "3k"], table.index, strict=False):
        assert table.index[(table == f"ICC{psych}").any(axis=1)].tolist() == [form]
        assert result[f"ICC{psych}"].conf_low == table.loc[form, "conf_low"]
        assert result.tidy("psych").loc[f"ICC{psych}", "estimate"] == result[form].estimate
    assert result["ICC(3,1)"].estimate == table.loc["ICC(C,1)", "estimate"]
    with pytest.raises(am.OptionError, match="no form 'ICC4'"):
        result["ICC4"]


def test_the_mean_of_the_studys_replicates_is_the_icc_of_the_means():
    y = simulated()
    means, direct = am.icc(F, long(y.mean(axis=2))), am.icc(F, long(y), replicates=3)
    assert_allclose(direct.tidy()[LIMITS][:6], means.tidy()[LIMITS])
    assert_allclose(direct.measurement_error()[:4], means.measurement_error())
    s, o, g, e = direct.variance_components
    assert_allclose(am.icc(F, long(y), replicates=8)["ICC2"].estimate, s / (s + o + g + e / 8))
    assert_allclose(
        am.icc(F, long(y)[1:], replicates=3).tidy()[LIMITS], direct.tidy()[LIMITS], atol=0.02
    )
    with pytest.raises(am.DesignError, match="needs replicates"):
        am.icc(F, long(y[..., 0]), replicates=2)


def test_the_error_of_measurement_of_two_observers():
    y = simulated()[:, :2, 0]
    result, d = am.icc(F, long(y)), y[:, 0] - y[:, 1]
    table = result.measurement_error()
    quantiles = stats.chi2.isf([0.025, 0.975], 29) / 29
    assert_allclose(table.loc["SEM consistency"], d.std(ddof=1) / np.sqrt(2 * np.r_[1, quantiles]))
    assert_allclose([result.sem, result.sdc], np.sqrt(np.mean(d**2)) * np.r_[0.5**0.5, 1.959964])


def test_subjects_with_their_own_observers_have_the_one_way_forms():
    data = long(simulated(shape=(60, 3, 1)))
    own = am.icc(F, data.assign(observer=range(180))).tidy()
    assert_allclose(own[LIMITS], am.icc(F, data).tidy().loc[["ICC(1,1)", "ICC(1,k)"], LIMITS])


def test_the_difference_of_two_iccs():
    y = simulated(shape=(200, 2, 1))
    noisy = y + np.random.default_rng(1).normal(0, 0.7, y.shape)
    first, second = am.icc(F, long(y)), am.icc(F, long(noisy))
    for name in ("ICC2", "ICC3k"):
        paired, apart = (
            am.difference(first[name], second[name], paired=p, ci="delta") for p in (True, False)
        )
        assert_allclose(paired.estimate, first[name].estimate - second[name].estimate)
        widths = [(one[name].conf_high - one[name].conf_low) / 3.92 for one in (first, second)]
        assert paired.std_error < 0.7 * apart.std_error
    assert_allclose(apart.std_error, np.hypot(*widths), rtol=0.2)


def test_panels_that_share_no_subject_and_read_at_different_levels_are_doubted():
    rng = np.random.default_rng(0)
    site, subject, rater = np.indices((3, 12, 2)).reshape(3, -1)
    y = rng.normal(size=(3, 12))[site, subject] + rng.normal(0, 0.4, len(site))
    data = pd.DataFrame({"subject": 12 * site + subject, "rater": 2 * site + rater, "y": y})
    alike = am.icc("y ~ rater | subject", data, ci=None)
    assert "separate_panels" not in [note.code for note in alike.notes]
    with pytest.warns(am.DataWarning) as caught:
        am.icc("y ~ rater | subject", data.assign(y=y + 5 * site), ci=None)
    assert caught[0].message.note.code == "separate_panels"
