"""Wide tables become the long table that they stand for, or are refused as unclear."""

import io

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am

BP = am.datasets.load("blood_pressure")


def spread(pattern="{}{}"):
    wide = BP.pivot(index="subject", columns=["observer", "replicate"], values="sbp")
    return wide.set_axis([pattern.format(*name) for name in wide], axis=1).reset_index()


WIDE = spread()


def renamed(**names):
    return WIDE[["subject", *names.values()]].set_axis(["subject", *names], axis=1)


def cells(long):
    return long.groupby("observer", sort=False).size().floordiv(85).to_dict()


@pytest.mark.parametrize("pattern", ["{}{}", "{}_{}", "{}.{}", "{} {}", "{} ({})", "{}_rep{}"])
def test_replicates(pattern):
    wide = spread(pattern)
    pd.testing.assert_frame_equal(am.to_long(wide, value="sbp").reset_index(drop=True), BP)
    pd.testing.assert_frame_equal(wide, spread(pattern))


def test_a_pivot_table_goes_back():
    wide = BP.pivot(index="subject", columns=["observer", "replicate"], values="sbp")
    pd.testing.assert_frame_equal(am.to_long(wide, value="sbp").reset_index(drop=True), BP)


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ({"J": "J1", "S": "S1"}, {}, {"J": 1, "S": 1}),
        ({"nurse": "J1", "device": "S1"}, {}, {"nurse": 1, "device": 1}),
        ({"rater1": "J1", "rater2": "S1"}, {}, {"rater1": 1, "rater2": 1}),
        ({"A1_1": "J1", "A1_2": "J2", "A2_1": "S1", "A2_2": "S2"}, {}, {"A1": 2, "A2": 2}),
        ({"J1": "J1", "j2": "J2", "S1": "S1"}, {}, {"J": 2, "S": 1}),
        ({"J1": "J1", "J2": "J2", "S": "S1"}, {"columns": ["j1", "J2", "S"]}, {"J": 2, "S": 1}),
        ({"J1": "J1", "J2": "J2"}, {"numbered": "replicates"}, {"J": 2}),
        (
            {"a": "J1", "b": "J2", "c": "S1"},
            {"columns": {"J": ["a", "b"], "S": "c"}},
            {"J": 2, "S": 1},
        ),
    ],
)
def test_observers(names, options, expected):
    assert cells(am.to_long(renamed(**names), **options)) == expected


def test_other_columns_are_carried_along():
    wide = renamed(J="J1", S="S1").assign(age=np.arange(85) + 100, ward="x", difference=1)
    long = am.to_long(wide)
    assert cells(long) == {"J": 1, "S": 1}
    assert list(long["age"]) == list(np.repeat(wide["age"], 2))
    with pytest.warns(am.DataWarning, match="'pulse' was not taken as readings"):
        assert cells(am.to_long(WIDE.assign(pulse=WIDE["J1"]))) == {"J": 3, "R": 3, "S": 3}


def test_repeated_rows_are_replicates():
    long = am.datasets.load("cardiac_output")
    wide = long.pivot(index=["subject", "replicate"], columns="method", values="output")
    wide = wide[["RV", "IC"]].reset_index().drop(columns="replicate")
    again = am.to_long(wide, observer="method", value="output")
    pd.testing.assert_frame_equal(again.reset_index(drop=True), long)


def test_a_row_per_subject_and_observer():
    wide = BP.pivot(index=["subject", "observer"], columns="replicate", values="sbp")
    long = am.to_long(wide.add_prefix("trial ").reset_index(), value="sbp")
    pd.testing.assert_frame_equal(long.reset_index(drop=True), BP)


def test_computed_columns_are_not_observers():
    wide = renamed(J="J1", S="S1").eval("both = (J + S) / 2").eval("gap = S - J")
    with pytest.warns(am.DataWarning, match="'both' and 'gap'"):
        assert cells(am.to_long(wide)) == {"J": 1, "S": 1}
    assert len(cells(am.to_long(WIDE, numbered="observers"))) == 9


def test_rows_are_subjects_when_no_column_is():
    long = am.to_long(WIDE[["J1", "S1"]])
    assert long["subject"].nunique() == 85


def test_ratings_spelt_differently_across_columns():
    wide = pd.DataFrame({"id": [1, 2, 3], "Ann": ["yes", "no", "yes"], "Bob": ["Yes", "no", None]})
    with pytest.warns(am.DataWarning, match="'Yes' as 'yes'"):
        assert list(am.to_long(wide)["value"][:4]) == ["yes", "yes", "no", "no"]


NOISE = np.random.default_rng(0).normal(130, 20, 85)


@pytest.mark.parametrize(
    ("wide", "message"),
    [
        (renamed(J1="J1", J2="J2", S="S1"), "more than one way"),
        (renamed(rater1="J1", rater2="J2", nurse1="S1", nurse2="S2"), "more than one way"),
        (renamed(J1="J1", J_1="J2", S1="S1"), "both be replicate 1"),
        (renamed(J="J1", S="S1").assign(other=NOISE), "more than one way"),
        (renamed(J="J1"), "two or more columns"),
        (WIDE.assign(sample=np.arange(85) // 2), "more than one way"),
        (BP, "one reading a row already"),
        (BP.assign(observer=pd.factorize(BP["observer"])[0]), "one reading a row already"),
        (WIDE.iloc[:0], "empty"),
        (WIDE.to_numpy(), "not a ndarray"),
    ],
)
def test_unclear_tables_are_refused(wide, message):
    with pytest.raises(am.DataError, match=message) as error:
        am.to_long(wide)
    for candidate in getattr(error.value, "candidates", ()):
        long = am.to_long(wide, **candidate.keywords)
        assert len(long) == len(wide) * len(candidate.keywords["columns"])


def test_bad_cells_are_named_as_in_the_file():
    table = am.read(io.StringIO("Title\n\nid,J1,J2,S1,S2\n1,5,6,7,8\n2,6,<5,7,8\n3,5,6,7,8\n"))
    with pytest.raises(am.DataError, match="'J2' holds '<5' in row 5"):
        am.to_long(table)
    with pytest.raises(am.DataError, match="different units"):
        am.to_long(am.read(io.StringIO("id,J,S\n1,5 mm,6 cm\n2,6 mm,7 cm\n")))
