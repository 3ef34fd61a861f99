"""Summary rows, codes for a missing value, and headers that do not count replicates."""

import io

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.io.summaries import without_summaries

TRUE = np.random.default_rng(1).normal(50, 8, (12, 1))
VALUES = (TRUE + np.random.default_rng(2).normal(size=(12, 8))).round(1)
BARE = "old,new\n" + "".join(f"{a},{b}\n" for a, b in VALUES[:, :2])
WIDE = "id,old,new\n" + "".join(f"{i},{a},{b}\n" for i, (a, b) in enumerate(VALUES[:, :2], 1))
SUMS = "{:.1f},{:.1f}\n".format(*VALUES.sum(axis=0))
MEANS = "{:.2f},{:.2f}\n".format(*VALUES.mean(axis=0))
SDS = "{:.1f},{:.1f}\n".format(*VALUES.std(axis=0, ddof=1))


def read(text, **options):
    return am.read(io.StringIO(text), **options)


def wide(headers):
    names = headers.split()
    return pd.DataFrame(VALUES[:, : len(names)], columns=names).assign(id=range(12))


@pytest.mark.parametrize(
    "text",
    [
        *(f"{WIDE}{word},8,9\n" for word in ("SD", "Std Dev", "St. dev.", "n", "Count", "CV (%)")),
        f"{WIDE}Min,1,2\nQ1,3,4\nQ3,5,6\nMax,7,8\nSE,1,1\n",
        f"{WIDE}n,12,12\nMean,48,49\nSD,8,8\n",
        f"{WIDE},{SUMS}",
        f"{BARE}{SUMS}",
        f"{BARE}\n{SUMS}",
        f"{BARE}\n{MEANS}8.1,8.3\n",
        f"{BARE}{MEANS}",
        f"{BARE}{MEANS}{SDS}",
        f"{WIDE},{MEANS},{SDS}",
        f"{WIDE}Group mean,{MEANS}",
        f"{WIDE}Keskiarvo,{MEANS}Hajonta,{SDS}",
        WIDE.replace("\n7,", "\nMean of A,{:.2f},{:.2f}\n7,".format(*VALUES[:6].mean(axis=0))),
    ],
    ids=lambda text: text[-14:],
)
def test_summary_rows_are_skipped(text):
    with pytest.warns(am.DataWarning):
        table = read(text)
    assert [note.code for note in table.attrs["notes"]] == ["summary_rows"]
    assert table[["old", "new"]].to_numpy().tolist() == VALUES[:, :2].tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{WIDE}Spread,8,8\n", "row 14"),
        (f"{BARE}\n8.1,8.3\n", "row 15"),
        ("id,a,b\nAB,1,2\nCD,2,3\nEF,3,5\nSD,4,4\n", "row 5"),
    ],
)
def test_doubtful_rows_are_kept_with_a_warning(text, message):
    with pytest.warns(am.DataWarning, match=message):
        table = read(text)
    assert len(table) == len(text.split()) - 1


def test_real_last_rows_are_seldom_taken_for_means():
    rng, lost = np.random.default_rng(0), 0
    for _ in range(150):
        pairs = (rng.normal(10, 2, (12, 1)) + rng.normal(size=(12, 2))).round().astype(int)
        lost += 12 - len(without_summaries(pd.DataFrame(pairs, columns=["a", "b"]), Remarks()))
    assert lost == 0


def test_rows_that_only_resemble_summaries_are_data():
    long = "rater,id,y\n" + "".join(f"{r},{i},{i + 0.5}\n" for r in ("JB", "SD") for i in range(6))
    assert len(read(long)) == 12
    assert len(read("a,b\n" + "Y,Y\n" * 8 + "N,N\n")) == 9
    assert len(read("a,b\n1,1\n" + "0,0\n" * 8 + "1,1\n")) == 10


@pytest.mark.parametrize("code", ["999", "-999", "-9", "9999.9"])
def test_a_code_far_from_the_readings(code):
    text = f"{WIDE}13,50,{code}\n"
    with pytest.warns(am.DataWarning, match=f"'new' holds {code} in row 14.*missing={code}"):
        assert read(text)["new"][14] == float(code)
    assert np.isnan(read(text, missing=code)["new"][14])


def test_nines_among_the_readings_or_the_subjects_pass():
    assert read(f"{WIDE}999,95,96\n1000,99,98\n".replace("1000", "13")).attrs["notes"] == ()


@pytest.mark.parametrize(
    ("headers", "condition", "observers"),
    [
        ("A_visit1 A_visit2 B_visit1 B_visit2", "visit", "A B"),
        ("Day1.A Day2.A Day1.B Day2.B", "day", "A B"),
        ("oldWeek1 oldWeek2 newWeek1 newWeek2", "week", "old new"),
        ("time1_rater1 time2_rater1 time1_rater2 time2_rater2", "time", "rater1 rater2"),
        ("rater1_time1 rater1_time2 rater2_time1 rater2_time2", "time", "rater1 rater2"),
        ("trial1_rater1 trial2_rater1 trial1_rater2 trial2_rater2", "replicate", "rater1 rater2"),
    ],
)
def test_words_in_headers_give_the_roles(headers, condition, observers):
    long = am.to_long(wide(headers))
    assert list(long) == ["id", "observer", condition, "value"]
    cells = long.pivot(index="id", columns=["observer", condition], values="value")
    order = [(name, number) for name in observers.split() for number in (1, 2)]
    assert cells[order].to_numpy().tolist() == VALUES[:, :4].tolist()


def test_visits_with_replicates_and_visits_by_row():
    headers = " ".join(f"{o}_visit{v}_rep{r}" for o in "AB" for v in (1, 2) for r in (1, 2))
    long = am.to_long(wide(headers))
    assert long.iloc[6, 1:].tolist() == ["B", 2, 1, VALUES[0, 6]]
    by_row = wide("visit1 visit2").assign(id=np.arange(12) // 2, rater=["A", "B"] * 6)
    assert list(am.to_long(by_row)) == ["id", "observer", "visit", "value"]
    assert "replicate" in am.to_long(by_row, numbered="replicates")


@pytest.mark.parametrize("headers", ["A_t1 A_t2 B_t1 B_t2", "A_day1 A_day2 B_week1 B_week2"])
def test_unclear_headers_are_refused(headers):
    with pytest.raises(am.UnclearLayoutError):
        am.to_long(wide(headers))


def test_sides_are_not_replicates():
    with pytest.warns(am.DataWarning, match="'side'"):
        long = am.to_long(wide("left_rater1 left_rater2 right_rater1 right_rater2"))
    assert long.iloc[2].tolist() == [0, "rater1", "right", VALUES[0, 2]]


@pytest.mark.parametrize("headers", ["JB MK SD", "Jones Smith SD"])
def test_an_observer_called_sd(headers):
    with pytest.warns(am.DataWarning, match="'SD' was not taken as readings.*columns="):
        am.to_long(wide(headers))
    table = wide("Jones Smith")
    am.to_long(table.assign(SD=table[["Jones", "Smith"]].std(axis=1)))
