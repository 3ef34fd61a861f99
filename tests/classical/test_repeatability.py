"""Repeatability against Bland and Altman (1999), section 4."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import agreement_mixed as am

BP = am.datasets.load("blood_pressure")
FORMULA = "sbp ~ observer | subject"


def test_blood_pressure():
    result = am.repeatability(FORMULA, BP)
    assert (result.sd**2).tolist() == approx([37.408, 37.980, 83.141], abs=5e-4)
    assert result.coefficient[["J", "S"]].tolist() == approx([16.95, 25.27], abs=0.005)
    row = result.tidy().loc["J"]
    pivots = 170 * (row["coefficient"] / row[["conf_high", "conf_low"]].to_numpy()) ** 2
    assert stats.chi2.cdf(pivots, 170) == approx([0.025, 0.975])
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_unequal_replicates():
    result = am.repeatability("output ~ method | subject", am.datasets.load("cardiac_output"))
    assert (result.sd**2).to_dict() == approx({"RV": 0.1072, "IC": 0.1379}, abs=5e-5)
    own = result.subjects.query("observer == 'IC'")
    expected = stats.spearmanr(own["mean"], own["sd"]).statistic
    assert result.tidy().loc["IC", "spearman"] == approx(expected)


def test_log_scale_gives_a_ratio_and_one_observer_is_enough():
    result = am.repeatability(FORMULA, BP, observers="S", scale="log", coverage=0.9)
    own = BP[BP["observer"] == "S"]
    sd = np.log(own["sbp"]).groupby(own["subject"]).var().mean() ** 0.5
    assert result.coefficient.item() == approx(np.exp(stats.norm.isf(0.05) * 2**0.5 * sd))
    assert result.tidy()["cv"].item() == approx(stats.lognorm(sd).std() / stats.lognorm(sd).mean())


def test_missing_and_identical_replicates_are_noted():
    data = BP.assign(sbp=BP["sbp"].mask(BP["observer"] == "R", BP["subject"]))
    result = am.repeatability(FORMULA, data.query("observer != 'S' or replicate == 1"))
    assert result.sd["R"] == 0 and np.isnan(result.sd["S"])
    assert [note.code for note in result.notes] == ["no_replicates", "no_variation"]
    with pytest.raises(am.DesignError, match="needs replicates"):
        am.repeatability(FORMULA, BP.query("replicate == 1"))


def test_drift_is_noted():
    assert not am.repeatability(FORMULA, BP).notes
    data = BP.assign(sbp=BP["sbp"] + 10 * BP["replicate"] * (BP["observer"] == "J"))
    (note,) = am.repeatability(FORMULA, data.iloc[::-1]).notes
    assert note.code == "drift" and "+1" in note and "'J'" in note and "'S'" not in note


@pytest.mark.parametrize(
    "formula", ["sbp ~ 1 | subject", "sbp ~ (1 | subject)", "sbp~1|clinic/subject"]
)
def test_no_observer_is_needed(formula):
    own = BP.query("observer == 'J'").assign(clinic=lambda table: table["subject"] % 5)
    row = am.repeatability(formula, own).tidy().iloc[0]
    assert [row["sem"] ** 2, row["sdc"], row["estimate"]] == approx(
        [37.408, 16.95, 16.95], abs=5e-3
    )
    with pytest.raises(am.DesignError, match="needs replicates"):
        am.repeatability(formula, own.query("replicate == 1"))
