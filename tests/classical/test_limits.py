"""Limits of agreement against Bland and Altman (1999) and against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import integrate, stats
from statsmodels.stats.anova import anova_lm

import agreement_mixed as am

# Blood pressures have heavy tails. test_robust.py tests the warning that says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*The interval of .* is too short")
BP = am.datasets.load("blood_pressure")
FIRST = BP[BP["replicate"] == 1]
CARDIAC = am.datasets.load("cardiac_output")
PLASMA = am.datasets.load("plasma_volume")
ENDS = ["conf_low", "conf_high"]
Z = stats.norm.isf(0.025)


def pressure(data=FIRST, **options):
    return am.limits_of_agreement("sbp ~ observer | subject", data, observers=("J", "S"), **options)


def cardiac(data=CARDIAC, **options):
    formula = "output ~ method | subject"
    return am.limits_of_agreement(formula, data, observers=("RV", "IC"), **options)


def plasma(**options):
    formula = "volume ~ method | subject"
    return am.limits_of_agreement(formula, PLASMA, observers=("Nadler", "Hurley"), **options)


def numbers(result):
    return result.bias, result.sd, result.lower, result.upper


def test_single_readings_match_section_2():
    result = pressure(ci="bland_altman")
    assert (result.bias, result.sd) == approx((-16.29, 19.61), abs=0.005)
    assert (result.lower, result.upper) == approx((-54.7, 22.1), abs=0.05)
    printed = [[-20.5, -12.1], [-61.9, -47.5], [14.9, 29.3]]
    assert result.tidy()[ENDS].to_numpy() == approx(np.array(printed), abs=0.1001)
    assert list(result.tidy().index) == ["bias", "lower", "upper"]
    assert result.spearman.statistic == approx(0.07, abs=0.005)


def test_without_the_two_outliers():
    result = pressure(FIRST[~FIRST["subject"].isin([78, 80])])
    assert (result.bias, result.lower, result.upper) == approx((-14.3, -43.6, 15.0), abs=0.05)


def test_rank_correlation_is_spearmans_in_any_unit():
    pairs = pressure().differences()
    expected = stats.spearmanr(pairs["difference"].abs(), pairs["average"])
    assert pressure().spearman == approx(tuple(expected))
    assert pressure(FIRST.assign(sbp=FIRST["sbp"] * 0.1333)).spearman == approx(tuple(expected))


def test_coverage_and_confidence_are_separate():
    data = {"x": [1, 0, 2, -1, 3], "y": [0] * 5}
    usual = am.limits_of_agreement(**data)
    assert (usual.lower, usual.upper) == approx((-2.099, 4.099), abs=5e-4)
    narrow = am.limits_of_agreement(**data, coverage=0.8)
    assert narrow.upper == approx(1 + stats.norm.isf(0.1) * np.sqrt(2.5))
    assert narrow.tidy().loc["bias", ENDS].tolist() == usual.tidy().loc["bias", ENDS].tolist()
    unsure = am.limits_of_agreement(**data, confidence_level=0.8)
    assert unsure.upper == usual.upper
    expected = stats.ttest_1samp(data["x"], 0).confidence_interval(0.8)
    assert unsure.tidy().loc["bias", ENDS].tolist() == approx(list(expected))


def test_exact_interval_has_its_tail_areas():
    result = am.limits_of_agreement(x=[1, 0, 2, -1, 3], y=[0] * 5, ci="exact")
    table, s = result.tidy(), stats.chi(4, scale=0.5)
    for end, expected in zip(ENDS, (0.025, 0.975), strict=True):
        k = (table.loc["upper", end] - result.bias) / result.sd
        above = integrate.quad(lambda v, k=k: stats.norm.cdf(5**0.5 * (k * v - Z)) * s.pdf(v), 0, 9)
        assert above[0] == approx(expected, abs=1e-7)
    assert table.loc["lower", "conf_low"] == approx(2 - table.loc["upper", "conf_high"])


def test_log_limits_are_ratios():
    result = plasma(scale="log", ci="bland_altman")
    table = result.tidy()
    assert table["log_estimate"].tolist() == approx([0.099, 0.056, 0.141], abs=5e-4)
    assert table.loc["lower", ["log_conf_low", "log_conf_high"]].tolist() == approx(
        [0.049, 0.064], abs=5e-4
    )
    assert (result.lower, result.upper) == approx((1.06, 1.15), abs=0.005)
    assert table["estimate"].tolist() == approx(np.exp(table["log_estimate"]).tolist())
    assert "Nadler / Hurley" in repr(result) and "ratios" in repr(result)


@pytest.mark.parametrize("scale", ["ratio", "percent"])
def test_ratio_and_percent(scale):
    wide = PLASMA.pivot(index="subject", columns="method", values="volume")
    a, b = wide["Nadler"], wide["Hurley"]
    values = a / b if scale == "ratio" else 200 * (a - b) / (a + b)
    result = plasma(scale=scale)
    assert (result.bias, result.upper) == approx((values.mean(), values.mean() + Z * values.std()))
    assert scale in repr(result) and set(result.tidy()["scale"]) == {scale}


def test_equal_replicates_match_section_5_1():
    result = pressure(BP, ci="bland_altman")
    assert numbers(result) == approx((-15.62, 20.95, -56.68, 25.44), abs=0.005)
    # The paper's own expression. It prints 11.9941, which has 3 for the last term's 2.
    inner = 358.493**2 / 84 + 2 * 37.4078**2 / (9 * 85) + 2 * 83.1412**2 / (9 * 85)
    variance = 438.859 / 85 + Z**2 / (2 * 438.859) * inner
    assert result.tidy().loc["lower", "std_error"] ** 2 == approx(variance, rel=1e-5)
    printed = np.array([[-63.5, -49.9], [18.7, 32.2]])
    assert result.tidy()[ENDS].to_numpy()[1:] == approx(printed, abs=0.05)


def test_unequal_replicates_match_section_5_2():
    result = cardiac()
    assert numbers(result) == approx((0.7092, 1.0519, -1.3524, 2.7708), abs=6e-5)
    mover = np.array([[-2.6991, -0.6283], [2.0468, 4.1176]])
    assert result.tidy()[ENDS].to_numpy()[1:] == approx(mover, abs=6e-5)
    assert "unpaired_replicates" in [note.code for note in result.notes]


def test_one_observer_replicated():
    data = BP[(BP["observer"] == "J") | (BP["replicate"] == 1)]
    means = data.pivot_table("sbp", "subject", "observer")
    expected = (means["J"] - means["S"]).var() + 2 / 3 * 37.4078
    assert pressure(data).sd ** 2 == approx(expected, rel=1e-6)


def test_log_replicates_are_the_limits_of_the_logs():
    logs = cardiac(CARDIAC.assign(output=np.log(CARDIAC["output"])))
    columns = ["estimate", *ENDS]
    assert cardiac(scale="log").tidy()[columns].to_numpy() == approx(
        np.exp(logs.tidy()[columns].to_numpy())
    )


def test_pairs_match_section_5_3_with_the_factor_as_divisor():
    result = cardiac(paired_by="replicate", coverage=2 * stats.norm.cdf(1.96) - 1)
    assert numbers(result) == approx((0.602167, 0.990624, -1.33946, 2.54379), abs=6e-6)


def test_balanced_pairs_have_the_mover_interval_of_their_anova():
    result = pressure(BP, paired_by="replicate")
    between, within = anova_lm(smf.ols("difference ~ C(subject)", result.differences()).fit())[
        "mean_sq"
    ]
    v, df = np.array([between / 3, 2 * within / 3]), np.array([84, 170])
    top = v.sum() + np.linalg.norm(v * (df / stats.chi2.ppf(0.025, df) - 1))
    margin = Z * np.sqrt(v[0] / 85 + (top**0.5 - v.sum() ** 0.5) ** 2)
    assert result.tidy().loc["upper", "conf_high"] == approx(result.upper + margin)


def test_negative_interaction_is_set_to_zero():
    rows = [(s, t, "a", 5 + (-1) ** t) for s in range(4) for t in range(2)]
    rows += [(s, t, "b", 5) for s in range(4) for t in range(2)]
    data = pd.DataFrame(rows, columns=["s", "t", "m", "y"])
    result = am.limits_of_agreement("y ~ m | s", data, paired_by="t")
    assert result.sd == approx(2**0.5)
    assert result.notes[-1].code == "zero_variance"


def test_one_pair_a_subject_is_the_single_design():
    pd.testing.assert_frame_equal(pressure(paired_by="replicate").tidy(), pressure().tidy())


def test_verdict_rests_on_the_intervals():
    # The lower limit is −54.7 (−62.7, −48.2) and the upper 22.1 (15.6, 30.2).
    verdicts = [pressure().verdict(bound) for bound in (63, 60, 50, 48, (-63, 31), (-63, 15))]
    assert verdicts == ["shown", "not shown", "not shown", "ruled out", "shown", "ruled out"]
    assert "is ruled out" in repr(pressure(acceptable=10))
    ratios = plasma(scale="log")
    assert [ratios.verdict(r) for r in (1.2, 1.15, 1.1)] == ["shown", "not shown", "ruled out"]


@pytest.mark.parametrize("method", ["normal", "regression", "nonparametric"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_units_do_not_matter(method, factor, shift):
    options = {"method": method, "paired_by": "replicate"}
    usual, moved = (
        pressure(BP, **options),
        pressure(BP.assign(sbp=BP["sbp"] * factor + shift), **options),
    )
    columns = ["estimate", *ENDS]
    assert moved.tidy()[columns].to_numpy() / factor == approx(usual.tidy()[columns].to_numpy())
    assert moved.notes == usual.notes


@pytest.mark.parametrize("method", ["normal", "regression", "nonparametric"])
def test_results_pickle_and_swap_sign(method):
    result = pressure(method=method, acceptable=10, within=[5, 10, 15])
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    formula = "sbp ~ observer | subject"
    swapped = am.limits_of_agreement(formula, FIRST, observers=("S", "J"), method=method).tidy()
    assert swapped.loc["upper", ENDS].tolist() == approx(
        (-result.tidy().loc["lower", ENDS[::-1]]).tolist()
    )
    assert pressure(method=method, ci=None).tidy()[ENDS].isna().all(axis=None)
