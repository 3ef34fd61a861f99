"""Limits, Lin's CCC and the ICC for eyes in patients, under conditions, and for long series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import agreement_mixed as am

ENDS = ["estimate", "conf_low", "conf_high"]
pytestmark = pytest.mark.filterwarnings("ignore:.*The interval of .* is too short")


def eyes(n=60, per=2, replicates=1, seed=0):
    """A patient's eyes are nearly copies of each other, errors and all."""
    rng = np.random.default_rng(seed)
    y = rng.normal(0, 3, (n, 1, 1, 1)) + rng.normal(size=(n, 1, 2, 1))
    y = y + rng.normal(0, 0.1, (n, per, 1, 1)) + rng.normal(0, 0.1, (n, per, 2, replicates))
    codes = np.indices(y.shape).reshape(4, -1)
    table = pd.DataFrame(codes.T, columns=["patient", "eye", "device", "replicate"])
    return table.assign(y=y.ravel(), id=codes[0] * per + codes[1])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (am.lin_ccc, {}),
        (am.icc, {}),
        (am.limits_of_agreement, {}),
        (am.limits_of_agreement, {"ci": "robust"}),
        (am.limits_of_agreement, {"method": "regression", "sd_model": "constant"}),
        (am.limits_of_agreement, {"method": "nonparametric", "coverage": 0.5}),
    ],
)
def test_copies_within_a_cluster_add_no_precision(method, options):
    data = eyes(150, per=6)
    one = method("y ~ device | patient", data.query("eye == 0"), **options).tidy()
    six = method("y ~ device | patient/eye", data, **options).tidy()
    ratio = (six["conf_high"] - six["conf_low"]) / (one["conf_high"] - one["conf_low"])
    assert ratio.between(0.7, 1.6).all()  # Independent eyes would give 0.41.
    assert_allclose(six["estimate"], one["estimate"], atol=0.1)


def test_single_eyes_have_the_limits_of_pairs_within_patients():
    data = eyes().drop([0, 1, 6, 7])
    nested = am.limits_of_agreement("y ~ device | patient/eye", data)
    paired = am.limits_of_agreement("y ~ device | patient", data, paired_by="eye")
    assert_allclose(nested.tidy()[ENDS], paired.tidy()[ENDS])
    assert nested.n_subjects == 118 and "in 60 clusters" in repr(nested)
    with pytest.raises(am.DesignError, match="no clusters"):
        am.limits_of_agreement("y ~ device | patient/eye", data, ci="exact")
    with pytest.raises(am.DesignError, match="clusters"):
        am.agreement_interval("y ~ device | patient/eye", data)


@pytest.mark.parametrize("paired_by", [None, "replicate"])
def test_replicated_eyes(paired_by):
    data = eyes(replicates=3)
    nested = am.limits_of_agreement("y ~ device | patient/eye", data, paired_by=paired_by).tidy()
    means = data.pivot_table("y", "patient", "device")
    assert_allclose(nested.loc["bias", "std_error"], (means[0] - means[1]).sem())
    flat = am.limits_of_agreement("y ~ device | id", data, paired_by=paired_by).tidy()
    assert_allclose(nested["estimate"], flat["estimate"], rtol=0.01)


@pytest.mark.parametrize("method", [am.limits_of_agreement, am.lin_ccc, am.icc])
def test_a_few_clusters_stand_for_themselves(method):
    result = method("y ~ device | patient/eye", eyes(3, per=20))
    assert "few_clusters" in [note.code for note in result.notes]


BP = am.datasets.load("blood_pressure").query("observer != 'R'")
VISITS = BP.assign(visit=BP["replicate"].map({1: "a", 2: "b", 3: "c"})).drop(columns="replicate")
F = "sbp ~ observer | subject"


@pytest.mark.parametrize("method", [am.limits_of_agreement, am.icc])
def test_each_condition_is_analysed_as_if_alone(method):
    each = pickle.loads(
        pickle.dumps(method(F, VISITS, condition="visit", ci="robust", n_resamples=200))
    )
    table = each.tidy()
    assert list(each) == ["a", "b", "c"] and "by visit" in repr(each)
    for visit, rows in VISITS.groupby("visit"):
        alone = method(F, rows, ci="robust", n_resamples=200).tidy()
        pd.testing.assert_frame_equal(table[table["condition"] == visit].iloc[:, 1:], alone)
        assert each[visit].tidy().equals(alone)
    ax = each.plot(ax=Figure().subplots())
    assert {"a", "b", "c"} <= {t.get_text() for t in ax.get_xticklabels() + ax.get_yticklabels()}
    with pytest.raises(am.OptionError, match="not in column 'visit'"):
        each["d"]


def test_the_worst_condition_decides_and_a_lost_one_stops_a_yes():
    shifted = VISITS.assign(
        sbp=VISITS["sbp"] + 500 * VISITS.eval("visit == 'b' and observer == 'J'")
    )
    each = am.limits_of_agreement(F, shifted, condition="visit", acceptable=100)
    assert (each["a"].verdict(), each.verdict(), each.bias.idxmax()) == ("shown", "ruled out", "b")
    with pytest.warns(am.DataWarning, match="visit b"):
        rest = am.limits_of_agreement(F, shifted.query("sbp < 400"), condition="visit")
    assert list(rest) == ["a", "c"] and rest.verdict(100) == "not shown"


def test_a_long_series_is_as_precise_as_its_subjects():
    rng = np.random.default_rng(0)
    d = rng.normal(0, 3, (12, 1)) + rng.normal(size=(12, 3000))
    subject, epoch = np.indices(d.shape).reshape(2, -1)
    rows = pd.DataFrame({"subject": subject, "epoch": epoch})
    data = pd.concat([rows.assign(observer="a", sbp=d.ravel()), rows.assign(observer="b", sbp=0.0)])
    result = am.limits_of_agreement(F, data, paired_by="epoch", ci="robust", acceptable=30)
    assert result.tidy().loc["bias", "std_error"] == pytest.approx(
        d.mean(axis=1).std(ddof=1) / 12**0.5
    )
    assert result.verdict() == "shown"
