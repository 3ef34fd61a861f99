"""Tables as users have them: the same answer, or an error in their own words."""

import numpy as np
import pandas as pd
import pytest
from studies import SHORT, point, two_way

import agreement_mixed as am

METHODS = ["reml", "anova", "nonparametric"]


@pytest.mark.parametrize("method", METHODS)
def test_empty_readings_are_absent_rows_and_are_reported(method):
    data = two_way()
    gaps = data.index.isin([3, 50]) | (data.subject == 7)
    fit = am.fit(SHORT, data.assign(y=data.y.mask(gaps)), method=method)
    assert point(fit) == pytest.approx(point(am.fit(SHORT, data[~gaps], method=method)))
    assert (fit.nobs, fit.n_subjects) == (172, 29)
    assert "Left out 8 rows with no 'y', starting at row 3." in fit.notes
    assert "172 readings" in (summary := str(fit.summary(ci=None))) and "8 rows" in summary


@pytest.mark.parametrize("column", ["subject", "observer", "age"])
def test_a_reading_without_its_label_or_covariate_warns(column):
    data = two_way().assign(age=lambda d: d.subject % 7)
    data[column] = data[column].mask(data.index == 4)
    with pytest.warns(am.DataWarning, match=f"1 row with no '{column}', starting at row 4"):
        assert am.fit("y ~ observer + age | subject", data).nobs == 179


VARIANTS = {
    "object": lambda d: d.astype({"observer": object, "subject": str}),
    "string": lambda d: d.astype({"observer": "string"}),
    "unused level": lambda d: d.assign(observer=pd.Categorical(d.observer, ["B", "Z", "A"])),
    "integers": lambda d: d.assign(observer=d.observer.map({"A": 10, "B": 2})),
    "nullable": lambda d: pd.concat([d, d[:1].assign(y=np.nan)]).astype({"y": "Int64"}),
    "numbers as text": lambda d: d.astype({"y": str}),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "duplicated index": lambda d: d.set_axis([0] * len(d)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_storage_does_not_matter_and_the_table_is_unchanged(variant, method):
    data = two_way().assign(y=lambda d: (10 * d.y).round())
    changed = VARIANTS[variant](data)
    before = changed.copy()
    assert point(am.fit(SHORT, changed, method=method)) == pytest.approx(
        point(am.fit(SHORT, data, method=method))
    )
    pd.testing.assert_frame_equal(changed, before)


def test_later_changes_to_the_table_do_not_reach_the_fit():
    data = two_way(replicates=(2, 2, 2))
    fit, untouched = am.fit(SHORT, data), am.fit(SHORT, data.copy())
    data.loc[:, "y"] = 0.0
    assert point(fit, pairwise=True) == pytest.approx(point(untouched, pairwise=True))


@pytest.mark.parametrize(
    ("no", "yes"), [(False, True), ("no", "yes"), ("present?", "yes"), ("Neg", "Pos")]
)
def test_binary_codings_agree_and_state_the_positive_level(no, yes):
    data = two_way()
    numbers = am.fit(SHORT, data.assign(y=(data.y > 0).astype(int)))
    fit = am.fit(SHORT, data.assign(y=np.where(data.y > 0, yes, no)))
    assert fit.params.to_numpy() == pytest.approx(numbers.params.to_numpy())
    assert f"the positive level (1) is {yes!r}" in fit.notes[0]
    assert any("identity link" in note for note in fit.notes)


def test_positive_groups_the_levels_of_a_scale():
    data = two_way().assign(y=lambda d: np.digitize(d.y, [-2, 0, 2]))
    fit = am.fit(SHORT, data, positive=[2, 3])
    assert fit.llf == pytest.approx(am.fit("I(y >= 2) ~ observer | subject", data).llf)
    with pytest.raises(am.OptionError, match="names 9"):
        am.fit(SHORT, data, positive=9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [np.inf, -np.inf, "<5", "12,5"])
def test_a_bad_reading_is_named_by_column_row_and_value(value, method):
    data = two_way()
    if isinstance(value, str):
        data = data.astype({"y": object})
    data.loc[17, "y"] = value
    with pytest.raises(am.DataError, match=f"'y' holds {value!r} in row 17"):
        am.fit(SHORT, data, method=method)


def test_a_zero_under_a_log_names_the_row():
    data = two_way().assign(y=lambda d: d.y.abs().mask(d.index == 9, 0.0))
    with pytest.raises(am.DataError, match=r"np.log\(y\) is not a finite number in row 9"):
        am.fit("np.log(y) ~ observer | subject", data)


def test_labels_that_look_alike_warn():
    data = two_way()
    data.loc[(data.observer == "A") & (data.subject > 15), "observer"] = "a "
    with pytest.warns(am.DataWarning, match="'A' and 'a ' differ only in case or spaces"):
        am.fit(SHORT, data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.to_numpy(), "must be a table"),
        (lambda d: d[:0], "No row has a value"),
        (lambda d: d.assign(y=np.nan), "No row has a value"),
        (lambda d: pd.concat([d, d.y], axis=1), "2 columns are called 'y'"),
        (
            lambda d: d.assign(y=np.resize(["low", "mid", "high"], len(d))),
            "disagreement='mismatch'",
        ),
        (lambda d: d.assign(y=pd.date_range("2020", periods=len(d))), "numbers"),
        (lambda d: d.assign(observer=[[1]] * len(d)), "lists"),
    ],
)
def test_unusable_tables(change, message):
    with pytest.raises(am.DataError, match=message):
        am.fit(SHORT, change(two_way()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "REML"}, "Did you mean 'reml'"),
        ({"methd": "ml"}, "Did you mean 'method'"),
        ({"family": "gamma"}, "family='gamma'"),
        ({"observers": ["A", "C"]}, "'C', which is not in column 'observer'"),
        ({"observers": ["A", "A"]}, "once"),
        ({"disagreement": "absolute"}, "method='nonparametric'"),
        ({"bias_correction": "False"}, "True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(am.OptionError, match=message):
        am.fit(SHORT, two_way(), **options)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("blood_pressure", 765),
        ("cardiac_output", 120),
        ("kidney_angle", 104),
        ("milk_fat", 90),
        ("plasma_volume", 198),
    ],
)
def test_bundled_studies_fit_and_carry_their_credit(name, rows):
    data, description = am.datasets.load(name), am.datasets.describe(name)
    assert am.fit(description.formula, data).nobs == rows
    assert data.attrs["credit"] in str(description)


def test_subjects_that_look_alike_warn():
    data = two_way().assign(subject=lambda d: "s" + d.subject.astype(str))
    data.loc[:2, "subject"] = "S1 "
    with pytest.warns(am.DataWarning, match="'S1 ' and 's1' differ only in case or spaces"):
        am.fit(SHORT, data)
