"""Input that would otherwise give a wrong or unexplained figure."""

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am

COUNTS = np.array([[20, 5, 0], [3, 10, 1], [1, 2, 12]])
KIDNEYS = am.datasets.load("kidney_angle")


@pytest.mark.parametrize("side", ["index", "columns"])
@pytest.mark.parametrize("labels", [["1", "2", "3"], [1, 2, 3], ["low", "mid", "high"]])
def test_a_side_without_labels_is_matched_by_position(side, labels):
    result = am.kappa_from_table(pd.DataFrame(COUNTS, **{side: labels}))
    chance = COUNTS.sum(axis=0) @ COUNTS.sum(axis=1) / 54**2
    assert result.estimate == pytest.approx((42 / 54 - chance) / (1 - chance))
    assert "have no labels" in result.notes[0]


def test_labels_that_could_be_matched_two_ways():
    with pytest.raises(am.DataError, match="Label both sides"):
        am.kappa_from_table(pd.DataFrame([[20, 3], [4, 9]], columns=[1, 0]))
    with pytest.warns(am.DataWarning, match="matched by label"):
        am.kappa_from_table(pd.DataFrame(COUNTS, [0, 1, 2], [1, 2, 3]))


@pytest.mark.parametrize("counts", [[[97, 2], [1, 0]], [[90, 5], [5, 0]], [[96, 1], [2, 1]]])
def test_a_sparse_category_is_warned_of(counts):
    with pytest.warns(am.DataWarning, match="too short.*method='bayes'"):
        am.kappa_from_table(counts)
    assert am.kappa_from_table(counts, method="bayes").conf_high > 0.2


def test_a_rare_but_well_filled_category_is_not():
    assert am.kappa_from_table([[900, 30], [30, 40]]).notes == ()


def test_an_icc_below_minus_one_is_explained():
    values = [1, 2, 3, 4, 5, 5, 4, 3.2, 2, 1]
    data = pd.DataFrame({"y": values, "rater": list("AAAAABBBBB"), "id": [*range(5)] * 2})
    codes = {note.code for note in am.icc("y ~ rater | id", data).notes}
    assert codes == {"reversed_scale", "unbounded_icc"}


@pytest.mark.parametrize("ci", ["exact", "bland_altman"])
def test_centiles_refuse_a_normal_interval(ci):
    with pytest.raises(am.OptionError, match="order statistics"):
        am.limits_of_agreement("angle ~ method | kidney", KIDNEYS, method="nonparametric", ci=ci)


@pytest.mark.parametrize("name", ["limits_of_agreement", "repeatability", "agreement_interval"])
def test_the_observer_can_be_named(name):
    data = pd.concat([KIDNEYS, KIDNEYS.eval("angle = angle + kidney % 3")][: 1 + ("rep" in name)])
    function, formula = getattr(am, name), "angle ~ method | kidney"
    assert function(formula, data, observer="method").tidy().equals(function(formula, data).tidy())
    with pytest.raises(am.FormulaError, match="'rater'"):
        function(formula, data, observer="rater")


def test_output_uses_the_users_names_and_explains_its_own():
    order = ("Urography", "Tomography")
    liao = am.agreement_interval("angle ~ method | kidney", KIDNEYS, observers=order, limit=15)
    table = liao.discordant()
    assert list(table) == ["kidney", *order, "average", "difference"]
    assert table.index.tolist() == list(range(liao.n_discordant))
    assert all(f"Basis '{basis}'" in str(liao) for basis in ("limit", "rate"))
    limits = am.limits_of_agreement(
        x=pd.Series([1, 2, 4], name="average"), y=pd.Series([2, 2, 3], name="b")
    )
    assert limits.differences()["average_"].tolist() == [1, 2, 4]
    assert "variance estimates recovery" in " ".join(str(limits).split())
