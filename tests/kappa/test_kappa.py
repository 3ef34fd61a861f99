import json
import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.inter_rater import cohens_kappa, fleiss_kappa

import agreement_mixed as am

F = "y ~ rater | subject"
FROZEN = json.loads((Path(__file__).parents[1] / "reference" / "kappa_irrcac.json").read_text())
DEPRESSION = np.array([[11, 2, 19], [1, 3, 3], [0, 8, 82]])
ORDER = ["low", "mid", "high"]


def long(**raters):
    table = pd.DataFrame(raters).rename_axis("subject").reset_index()
    return table.melt("subject", var_name="rater", value_name="y")


def frozen(name):
    columns = np.transpose(FROZEN[name]["ratings"])
    return long(**dict(zip("ABCD", columns, strict=True))).query("y > 0")


def graded():
    words = dict(zip("LMH", ORDER, strict=True))
    return long(A=[words[c] for c in "LLMMHHLH"], B=[words[c] for c in "LMMHHMLH"])


def depression_ratings():
    cells = np.indices((3, 3)).reshape(2, -1).repeat(DEPRESSION.ravel(), axis=1)
    return long(A=cells[0], B=cells[1])


@pytest.mark.parametrize(
    ("weights", "expected"), [(None, 0.374522), ("linear", 0.401819), ("quadratic", 0.420369)]
)
def test_depression_table(weights, expected):
    peer = cohens_kappa(DEPRESSION, wt=weights)
    for result in (
        am.kappa_from_table(DEPRESSION, weights=weights, ci="wald"),
        am.kappa(F, depression_ratings(), weights=weights, ci="wald"),
    ):
        assert_allclose(result.estimate, expected, atol=1e-6)
        found = [result.std_error, result.conf_low, result.conf_high]
        assert_allclose(found, [peer.std_kappa, peer.kappa_low, peer.kappa_upp])


def test_what_is_reported_beside_kappa():
    result = pickle.loads(pickle.dumps(am.kappa_from_table(DEPRESSION)))
    assert isinstance(result, am.Estimate)
    assert_allclose(result.std_error, 0.078874, atol=1e-6)
    assert_allclose(result.observed_agreement, 96 / 129)
    assert_allclose(result.chance_agreement, (32 * 12 + 7 * 13 + 90 * 104) / 129**2)
    assert_allclose(result.margins * 129, [[32, 7, 90], [12, 13, 104]])
    assert result.tidy()["n_subjects"].tolist() == [129]
    assert "<b>" not in am.kappa(F, graded().replace("low", "<b>"))._repr_html_()


@pytest.mark.parametrize(
    ("table", "printed"),
    [
        ([[45, 7], [4, 44]], 0.78),
        ([[9, 5], [6, 80]], 0.56),
        ([[50, 20], [20, 10]], 0.05),
        ([[35, 10], [30, 25]], 0.22),
    ],
)
def test_pans_paradox_tables(table, printed):
    assert round(am.kappa_from_table(table).estimate, 2) == printed


@pytest.mark.parametrize("agree", [40, 50])
def test_default_interval_is_wilsons_when_chance_is_steady(agree):
    # With even margins, kappa is 2 × agreement − 1 to first order.
    result = am.kappa_from_table(np.array([[agree, 50 - agree], [50 - agree, agree]]))
    level = 2 * stats.norm.cdf(stats.t.ppf(0.975, 99)) - 1
    wilson = stats.binomtest(2 * agree, 100).proportion_ci(level, method="wilson")
    assert_allclose([result.conf_low, result.conf_high], 2 * np.array(wilson) - 1)


def test_bayesian_kappa():
    result = am.kappa_from_table(DEPRESSION, method="bayes")
    assert (round(result.estimate, 3), round(result.std_error, 3)) == (0.358, 0.072)
    assert_allclose(np.mean(result.draws < result.conf_low), 0.025, atol=1e-4)
    assert am.kappa(F, depression_ratings(), method="bayes").estimate == result.estimate
    with pytest.warns(am.ModelWarning, match="sways"):
        swayed = am.kappa_from_table(DEPRESSION, method="bayes", prior=1e5 * DEPRESSION + 1)
    assert_allclose(swayed.estimate, 0.374522, atol=1e-4)
    with pytest.raises(am.DesignError, match="one rating per subject"):
        am.kappa(F, pd.concat([graded(), graded()]), method="bayes")


@pytest.mark.parametrize("weights", ["identity", "linear", "quadratic"])
@pytest.mark.parametrize("method", ["fleiss", "gwet", "conger"])
@pytest.mark.parametrize("name", ["complete", "gaps"])
def test_many_raters_match_irrcac(name, method, weights):
    value, error, observed, chance = FROZEN[name][f"{method} {weights}"]
    options = {"weights": None if weights == "identity" else weights}
    result = am.kappa(F, frozen(name), method=method.replace("conger", "cohen"), **options)
    found = [result.estimate, result.observed_agreement, result.chance_agreement]
    assert_allclose(found, [value, observed, chance], atol=1e-9)
    if name == "complete":
        assert_allclose(result.std_error * np.sqrt(40 / 39), error, atol=1e-9)


@pytest.mark.parametrize("method", ["fleiss", "gwet", "cohen"])
def test_standard_error_is_the_jackknifes_with_gaps_replicates_and_clusters(method):
    rng = np.random.default_rng(1)
    y = rng.normal(size=(80, 1, 1, 1)) + 0.6 * rng.normal(size=(80, 2, 3, 2))
    place = np.indices(y.shape).reshape(4, -1)
    data = pd.DataFrame(dict(zip(["subject", "tooth", "rater"], place, strict=False)))
    data = data.assign(y=np.digitize(y.ravel(), [0, 1])).sample(frac=0.6, random_state=1)
    options = {"method": method, "weights": "linear", "paired_by": "tooth"}
    left = [am.kappa(F, data[data["subject"] != i], **options).estimate for i in range(80)]
    assert_allclose(am.kappa(F, data, **options).std_error, np.std(left) * 79**0.5, rtol=0.03)


def test_counts_by_subject():
    data = frozen("complete")
    counts = pd.crosstab(data["subject"], data["y"])
    assert_allclose(am.kappa_from_table(counts, layout="subjects").estimate, fleiss_kappa(counts))
    data = frozen("gaps")
    counts = pd.crosstab(data["subject"], data["y"])
    counted, raw = am.kappa_from_table(counts.to_numpy(), layout="subjects"), am.kappa(F, data)
    assert_allclose([counted.estimate, counted.conf_low], [raw.estimate, raw.conf_low])
    with pytest.raises(am.DataError, match="layout='subjects'"):
        am.kappa_from_table(counts)


def test_overall_and_pairwise():
    data = frozen("gaps")
    assert am.kappa(F, data).rows[0][:2] == ("Fleiss's kappa", "A, B, C, D")
    table = am.kappa(F, data, pairwise=True).tidy().set_index("comparison")
    assert len(table) == 7
    wide = data.pivot(index="subject", columns="rater", values="y")
    peer = cohens_kappa(pd.crosstab(wide["B"], wide["D"]).to_numpy())
    assert_allclose(table.loc["B vs D", "estimate"], peer.kappa)
    pair = am.kappa(F, data, observers=["B", "D"])
    singles = (wide[["B", "D"]].count(axis=1) == 1).sum()
    assert f"Left out {singles} items that only one of the two" in repr(pair)
    assert_allclose(pair.margins.prod().sum(), pair.chance_agreement)


def test_replicates_are_all_compared():
    data = frozen("complete").query("rater != 'D'")
    wide = data.pivot(index="subject", columns="rater", values="y")
    pooled = sum(pd.crosstab(wide[a], wide[b]) for a, b in product("AB", "C"))
    result = am.kappa(F, data.replace({"rater": {"B": "A"}}))
    assert_allclose(result.estimate, cohens_kappa(pooled.to_numpy()).kappa)
    assert "replicates" in repr(result)


def test_copied_items_do_not_narrow_the_interval():
    data = frozen("gaps")
    twice = pd.concat([data.assign(visit=1), data.assign(visit=2)])
    once = am.kappa(F, data)
    assert_allclose(am.kappa(F, twice, paired_by="visit").std_error, once.std_error)
    assert_allclose(am.kappa(F, twice, condition="visit").conf_low, [once.conf_low] * 2)


def test_weights_need_a_declared_order():
    data = graded()
    wide = data.pivot(index="subject", columns="rater", values="y")
    table = pd.crosstab(wide["A"], wide["B"])
    for call in (
        lambda **order: am.kappa(F, data, weights="linear", **order),
        lambda **order: am.kappa(F, data.astype({"y": "category"}), weights="linear", **order),
        lambda **order: am.kappa_from_table(table, weights="linear", **order),
    ):
        with pytest.raises(am.OptionError, match="order"):
            call()
        assert round(call(categories=ORDER).estimate, 3) == 0.586
    ordered = data.astype({"y": pd.CategoricalDtype(ORDER, ordered=True)})
    assert round(am.kappa(F, ordered, weights="linear").estimate, 3) == 0.586
    credit = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]], ORDER, ORDER)
    assert round(am.kappa(F, data, weights=credit).estimate, 3) == 0.586


def test_unused_middle_categories_count():
    padded = np.insert(np.insert(DEPRESSION, 2, 0, axis=0), 2, 0, axis=1)
    expected = cohens_kappa(padded, wt="linear").kappa
    numbers = depression_ratings().replace({"y": {2: 3}})
    words = numbers.assign(y=numbers["y"].map(dict(enumerate("wxyz"))))
    ordered = words.astype({"y": pd.CategoricalDtype(list("wxyz"), ordered=True)})
    for data, categories in [(numbers, None), (words, list("wxyz")), (ordered, None)]:
        assert_allclose(
            am.kappa(F, data, weights="linear", categories=categories).estimate, expected
        )


def test_labelled_tables_are_matched_by_label():
    table = pd.DataFrame(DEPRESSION, [1, 2, 3], ["1", "2", "3"]).iloc[:, [2, 0, 1]]
    assert_allclose(am.kappa_from_table(table, weights="linear").estimate, 0.401819, atol=1e-6)
    a, b = pd.Series(list("xxyyzz"), name="A"), pd.Series(list("xxyyyx"), name="B")
    assert_allclose(am.kappa_from_table(pd.crosstab(a, b)).estimate, 0.5)
    with pytest.raises(am.DataError, match="totals"):
        am.kappa_from_table(pd.crosstab(a, b, margins=True))
    with pytest.warns(am.DataWarning, match="totals"):
        am.kappa_from_table([[45, 7, 52], [4, 44, 48], [49, 51, 100]])


@pytest.mark.parametrize("method", [None, "fleiss", "gwet", "bayes"])
def test_everyone_always_says_no(method):
    data = long(A=["no"] * 9, B=["no"] * 9)
    with pytest.warns(am.DataWarning, match="same category.*observed agreement is 100%"):
        result = am.kappa(F, data, method=method)
    assert np.isnan([result.estimate, result.conf_low]).all()
    assert result.observed_agreement == 1
    assert am.kappa(F, data, method="gwet", categories=["no", "yes"]).estimate == 1


def test_one_constant_rater_gets_no_interval_of_zero_width():
    with pytest.warns(am.DataWarning, match="standard error is zero"):
        result = am.kappa_from_table([[17, 3], [0, 0]])
    assert result.estimate == pytest.approx(0)
    assert np.isnan(result.conf_low)


def test_binary_codings_agree():
    data = depression_ratings()
    yes = data["y"] == 2
    codings = [yes, yes.astype("Int64"), yes.map({True: "yes", False: "no"})]
    assert np.ptp([am.kappa(F, data.assign(y=y)).conf_low for y in codings]) < 1e-12
    with pytest.warns(am.DataWarning, match="one coding"):
        am.kappa(F, long(A=["yes", "no", "no"], B=["Y", "N", "N"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"categories": ["low", "high"]}, "'mid' is in 'y'"),
        ({"categories": "low"}, "list each category"),
        ({"categories": ORDER, "weights": "linaer"}, "Did you mean 'linear'"),
        ({"categories": ORDER, "weights": np.eye(2)}, "3 × 3"),
        ({"categories": ORDER, "weights": 1 - np.eye(3)}, "1 on the diagonal"),
        ({"prior": 1}, "method='bayes'"),
        ({"method": "bayes", "prior": 0}, "above zero"),
        ({"paired_by": "rater"}, "not 'rater'"),
        ({"paired_by": "row"}, "Fewer than two subjects"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(am.AgreementError, match=message):
        am.kappa(F, graded().assign(row=range(16)), **options)


@pytest.mark.parametrize(
    "counts",
    [graded(), [[1, 2], [2, 2], [1, 1]], [[0.4, 0.1], [0.1, 0.4]], [[1, -1], [0, 1]], [1, 2], F],
)
def test_ratings_and_shares_are_not_read_as_counts(counts):
    with pytest.raises(am.DataError):
        am.kappa_from_table(counts)


def test_other_refusals():
    with pytest.raises(am.FormulaError, match="kappa_from_table"):
        am.kappa(DEPRESSION, None)
    with pytest.raises(am.FormulaError, match="no use for 'age'"):
        am.kappa("y ~ rater + age | subject", graded().assign(age=1))
    with pytest.raises(am.DataError, match="differ only in case"):
        am.kappa(F, long(A=["yes", "no"], B=["Yes", "no"]))
