"""Awkward tables, arrays and options."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import agreement_mixed as am

FORMULA = "output ~ method | subject"
DATA = am.datasets.load("cardiac_output")
loa = am.limits_of_agreement


@pytest.mark.parametrize("paired_by", [None, "replicate"])
def test_empty_readings_equal_absent_rows_in_any_order(paired_by):
    gone = (DATA.index == 3) | ((DATA["subject"] == 5) & (DATA["method"] == "IC"))
    blank = DATA.assign(output=DATA["output"].mask(gone)).sample(frac=1, random_state=0)
    blank = blank.set_axis([0] * len(blank)).astype({"method": "category"})
    before = blank.copy()
    result = loa(FORMULA, blank, paired_by=paired_by)
    pd.testing.assert_frame_equal(
        result.tidy(), loa(FORMULA, DATA[~gone], paired_by=paired_by).tidy()
    )
    pd.testing.assert_frame_equal(blank, before)
    assert result.n_subjects == 11
    assert "Left out 7 rows" in result.notes[0]
    assert f"Left out {7 if paired_by else 6} readings" in result.notes[1]


def test_three_observers_need_a_choice():
    data = am.datasets.load("blood_pressure")
    for function in (loa, am.agreement_interval):
        with pytest.raises(am.DesignError, match=r"'J', 'R' and 'S'.*observers="):
            function("sbp ~ observer | subject", data)


def test_arrays_drop_incomplete_pairs_and_take_their_names():
    new = pd.Series([1, pd.NA, 4, 9], dtype="Int64", name="new")
    result = loa(x=new, y=pd.Series([0, 1, 2, 3], name="old"))
    assert result.bias == approx(3)
    assert result.observers == ("new", "old") and "row 1" in result.notes[0]


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2, 3], [1, 2], "in pairs"),
        ([[1, 2], [3, 4]], [1, 2], "lists"),
        (np.ones((2, 2)), [1, 2], "one-dimensional"),
        (3, [1, 2], "one-dimensional"),
        ([1, "<5", 3], [1, 2, 3], "'<5' in row 1"),
        ([1, 2, 3], [1, 2, np.inf], "inf in row 2"),
        ([1], [2], "at least two"),
        ([], [], "at least two"),
        (pd.Series([1, 2], [0, 1]), pd.Series([1, 2], [1, 0]), "different indexes"),
        ([1, 2], None, "either"),
    ],
)
def test_bad_arrays(x, y, message):
    with pytest.raises(am.AgreementError, match=message):
        loa(x=x, y=y)


def test_a_zero_is_named_by_its_row():
    data = DATA.assign(output=DATA["output"].mask(DATA.index == 7, 0))
    for function in (loa, am.repeatability):
        with pytest.raises(am.DataError, match="'output' is 0 in row 7"):
            function(FORMULA, data, scale="log")
    with pytest.raises(am.DataError, match=r"'IC'.*row 7"):
        loa(FORMULA, data, observers=("RV", "IC"), paired_by="replicate", scale="ratio")
    with pytest.raises(am.DataError, match=r"average.*row 1"):
        loa(x=[1, 0, 2], y=[1, 0, 3], scale="percent")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "regression"}, "paired_by"),
        ({"method": "nonparametric"}, "paired_by"),
        ({"scale": "percent"}, "paired_by"),
        ({"within": 1}, "paired_by"),
        ({"ci": "exact"}, "one pair a subject"),
        ({"paired_by": "subject"}, "paired_by= takes"),
        ({"paired_by": "replicat"}, "Did you mean 'replicate'"),
        ({"paired_by": "day"}, "several readings"),
        ({"paired_by": "line"}, "Fewer than two subjects"),
        ({"observers": {"RV", "IC"}}, "set"),
        ({"observers": "RV"}, "only one observer"),
        ({"coverage": 95}, "between 0 and 1"),
        ({"acceptable": 0.1, "scale": "log"}, "ratio above 1"),
        ({"acceptable": (2, 1)}, "pair"),
        ({"acceptable": 1, "ci": None}, "intervals"),
        ({"sd_model": "linear"}, "regression"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(am.AgreementError, match=message):
        loa(FORMULA, DATA.assign(day=1, line=DATA.index), **options)


@pytest.mark.parametrize("function", [loa, am.repeatability, am.agreement_interval])
@pytest.mark.parametrize("term", ["replicate", "(1 | subject:replicate)"])
def test_terms_that_would_be_ignored_are_refused(function, term):
    with pytest.raises(am.FormulaError, match="replicate"):
        function(f"output ~ method + (1 | subject) + {term}", DATA)


def test_yes_or_no_readings_are_sent_to_kappa():
    with pytest.raises(am.DataError, match="kappa"):
        loa(FORMULA, DATA.assign(output=np.where(DATA["output"] > 5, "yes", "no")))


@pytest.mark.parametrize("ci", ["mover", "exact", "bland_altman"])
@pytest.mark.parametrize("method", ["normal", "regression"])
def test_constant_differences_warn(ci, method):
    with pytest.warns(am.ModelWarning, match="do not vary"):
        result = loa(x=[3, 4, 5, 9], y=[1, 2, 3, 7], ci=ci, method=method)
    assert result.tidy()[["estimate", "conf_low", "conf_high"]].to_numpy() == approx(2)


@pytest.mark.filterwarnings("ignore::agreement_mixed.errors.AgreementWarning")
def test_any_small_table_gives_a_result_or_a_clear_error():
    rng = np.random.default_rng(6)
    results = 0
    for _ in range(250):
        grid = np.indices((rng.integers(2, 8), 2, rng.integers(1, 4))).reshape(3, -1)
        data = pd.DataFrame(grid.T, columns=["s", "m", "rep"])
        data["y"] = 10.0 ** rng.integers(-9, 9) * (
            1 + rng.integers(rng.integers(1, 5), size=len(data))
        )
        data = data[rng.random(len(data)) < 0.9]
        scale = str(rng.choice(["difference", "log", "ratio", "percent"]))
        method = str(rng.choice(["normal", "regression", "nonparametric"]))
        options = {"paired_by": rng.choice([None, "rep"]), "method": method, "acceptable": 2}
        for function, extra in (
            (loa, options),
            (am.repeatability, {}),
            (am.agreement_interval, {}),
        ):
            try:
                results += bool(repr(function("y ~ m | s", data, scale=scale, **extra)))
            except am.AgreementError:
                continue
    assert results > 200
