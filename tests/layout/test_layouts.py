"""Spreadsheets as people keep them give the right studies, or stop with the right candidates."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from layout.spreadsheets import workbook

import agreement_mixed as am
from agreement_mixed.layout import load
from agreement_mixed.study import parse_formula

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.errors.DataWarning")

FILES = Path(__file__).parent / "files"
IDS = [f"P{number:02}" for number in range(24)]
TRUE, OTHER = np.random.default_rng(0).normal(size=(2, 24))
RELATED = 0.6 * TRUE + 0.8 * OTHER


def table(headers, seed=0, **labels):
    """A column for each header. A closing * or ! gives it a related or an unrelated true value."""
    rng, columns = np.random.default_rng(seed), {"ID": IDS, **labels}
    for header in headers.split(","):
        true = {"*": RELATED, "!": OTHER}.get(header[-1], TRUE)
        mean = 60 if "DBP" in header else 120
        columns[header.rstrip("*!")] = (mean + 15 * true + 3 * rng.normal(size=24)).round(1)
    return pd.DataFrame(columns)


def differences(study, *order):
    """By plain pandas: first minus second, for each subject and occasion."""
    formula = parse_formula(study.formula)
    keys = [*formula.within, formula.subject, *filter(None, [study.condition, study.paired_by])]
    means = study.data.pivot_table(formula.response.column, keys, formula.observer)
    first, second = order or means.columns
    return means[first] - means[second]


def limits(study, *order):
    found = differences(study, *order)
    return [found.mean() - 1.96 * found.std(), found.mean() + 1.96 * found.std()]


def design(study):
    formula = parse_formula(study.formula)
    data = study.data.dropna(subset=formula.response.column)
    keys = [*formula.within, formula.subject, formula.observer]
    occasion = study.condition or study.paired_by
    replicates = data.groupby([*keys, *filter(None, [occasion])]).size().max()
    more = " clustered" * bool(formula.cluster) + " occasions" * bool(occasion)
    return f"{data[formula.observer].nunique()}x{replicates}{more}"


@pytest.mark.parametrize(
    ("name", "bias"),
    [
        ("merged_header.xlsx", -4.417),
        ("numbered_with_units.csv", -2.2),
        ("sheet_per_rater.xlsx", -1.204),
        ("redcap_repeating.csv", -2.788),
    ],
)
def test_two_observers_with_two_replicates(name, bias):
    (study,) = load(FILES / name).studies
    assert (design(study), differences(study).mean()) == ("2x2", pytest.approx(bias, abs=0.005))


@pytest.mark.parametrize(
    ("name", "keywords", "order", "expected"),
    [
        ("summary_rows.csv", {}, ("Old", "New"), [-12.02, 9.60]),
        ("retest.csv", {}, (), [-6.505, 6.579]),
        ("two_quantities.csv", {}, (), [-16.85, 12.12, -10.82, 2.57]),
        ("two_analytes.csv", {}, (), [-4.05, 1.72, -0.62, 4.36]),
        ("merged_patient_cells.xlsx", {"by": "eye"}, (), [-2.49, 2.47, -4.34, 3.86]),
    ],
)
def test_limits_of_each_study(name, keywords, order, expected):
    studies = load(FILES / name, **keywords).studies
    found = [limit for study in studies for limit in limits(study, *order)]
    assert found == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize(
    ("name", "formula", "expected"),
    [
        ("eyes_some_single.csv", "thickness ~ device | patient/eye", "2x2 clustered"),
        ("eyes_retest.csv", "acuity ~ occasion | patient/eye", "2x1 clustered"),
        ("merged_patient_cells.xlsx", "value ~ observer | Patient/Eye", "2x1 clustered"),
        ("days_and_trials.csv", "height ~ day | subject", "2x3"),
        ("two_dates.csv", "value ~ observer | Patient", "2x1 occasions"),
        ("sites.csv", "score ~ rater | subject", "6x2"),
        ("raters_in_rows.csv", "value ~ rater | subject", "4x1"),
    ],
)
def test_designs_in_any_row_order(name, formula, expected):
    for source in (FILES / name, am.read(FILES / name).sample(frac=1, random_state=1)):
        (study,) = load(source).studies
        assert (study.formula, design(study)) == (formula, expected)


def test_the_eye_is_found_when_the_other_roles_are_given():
    given = {"subject": "patient", "observer": "device", "reading": "thickness"}
    assert load(FILES / "eyes_some_single.csv", **given).studies[0].formula.endswith("patient/eye")
    plain = load(FILES / "eyes_some_single.csv", **given, as_replicates=True)
    assert plain.studies[0].formula.endswith("| patient")


@pytest.mark.parametrize("corner", ["rater", "ID", "Subject", ""])
def test_raters_in_rows_under_any_corner(corner):
    text = (FILES / "raters_in_rows.csv").read_text().replace("rater", corner)
    (study,) = load(io.StringIO(text)).studies
    assert (design(study), study.data["subject"].nunique()) == ("4x1", 15)


def test_precision():
    (study,) = load(FILES / "precision.csv").studies
    assert (study.design, study.formula, study.by) == (
        "precision",
        "result ~ 1 | day/run",
        "sample",
    )
    runs = table("Run 1 Rep 1,Run 1 Rep 2,Run 2 Rep 1,Run 2 Rep 2", Day=range(24)).drop(
        columns="ID"
    )
    (study,) = load(runs).studies
    assert study.data.groupby(["Day", "run"]).size().tolist() == [2] * 48


@pytest.mark.parametrize(
    "text",
    [
        (FILES / "counts_table.csv").read_text(),
        "A \\ B,yes,no,Total\nyes,40,9,49\nno,6,45,51\nTotal,46,54,100\n",
        ",no,yes\nyes,9,40\nno,45,6\n",
        ",1,2\n1,40,9\n2,6,45\n",
        "A,B,n\nyes,yes,40\nyes,no,9\nno,yes,6\nno,no,45\n",
    ],
)
def test_counts(text):
    (study,) = load(io.StringIO(text)).studies
    assert am.kappa(study.formula, study.data).estimate == pytest.approx(0.6995, abs=1e-4)


def test_a_misspelt_observer_is_refused():
    with pytest.raises(am.DataError, match="'Cuf' in row 2") as error:
        load(FILES / "typo.csv")
    assert error.value.note.code == "misspelt_label"
    assert load(FILES / "typo.csv", observers=["Cuff", "Wrist"]).studies


def test_summary_rows_of_a_table_in_memory():
    assert len(load(pd.read_csv(FILES / "summary_rows.csv")).studies[0].data) == 24


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ("A_test,A_retest,B_test,B_retest", ["2x2"]),
        ("Tape,Tape repeat,Laser,Laser repeat", ["2x2"]),
        ("Reader 1,Reader 1 repeat,Reader 2", ["2x2"]),
        ("A,A.1,B,B.1", ["2x2"]),
        ("GAT_OD,GAT_OS*,iCare_OD,iCare_OS*", ["2x1 clustered"]),
        ("DXA pre,BIA pre,DXA post*,BIA post*", ["2x1 occasions"]),
        ("Day 1 Trial 1,Day 1 Trial 2,Day 2 Trial 1,Day 2 Trial 2", ["2x2"]),
        ("SBP (cuff),SBP (wrist),DBP (cuff)*,DBP (wrist)*", ["2x1", "2x1"]),
        ("CT,CT low dose,MRI", ["3x1"]),
        ("A_t1,A_t2*,B_t1,B_t2*", ["2x1 occasions"]),
        ("Left test,Left retest,Right test*,Right retest*", ["2x1 clustered"]),
        ("Mean pressure (line),Mean pressure (cuff)", ["2x1"]),
        ("Rater 1,Rater 2,Rater 3!", ["3x1"]),
        ("Patient,Doctor", ["2x1"]),
    ],
)
def test_headers(headers, expected):
    assert [design(study) for study in load(table(headers)).studies] == expected


@pytest.mark.parametrize(
    ("headers", "first"),
    [
        ("Anna,Ben,Cara,Dev!", "4x1"),
        ("R1T1,R1T2,R2T1,R2T2", "2x2"),
        ("Lab a,Lab b,Meter a,Meter b", "2x2"),
        ("Reference,New 1,New 2", "2x2"),
        ("SBP,DBP*", "2x1"),
    ],
)
def test_doubt_stops_with_the_likeliest_first(headers, first):
    with pytest.raises(am.UnclearLayoutError) as error:
        load(table(headers))
    found = [load(table(headers), **way.keywords) for way in error.value.candidates]
    assert design(found[0].studies[0]) == first
    assert len({loaded.account for loaded in found}) == len(found)


@pytest.mark.parametrize(("again", "expected"), [("A,B", "2x2"), ("A!,B!", "2x1 occasions")])
def test_repeated_rows_are_replicates_only_if_they_share_a_true_value(again, expected):
    assert design(load(pd.concat([table("A,B"), table(again, 1)])).studies[0]) == expected


def test_times_that_differ_between_observers_pair_by_order():
    parts = [
        table(value, k, When=f"0{day}/0{month}/2024", Device=device)
        for k, (value, month, day, device) in enumerate(
            [("y", 3, 8, "A"), ("y", 3, 9, "B"), ("y!", 6, 1, "A"), ("y!", 6, 2, "B")]
        )
    ]
    (study,) = load(pd.concat(parts[::-1])).studies
    assert study.data[study.paired_by].tolist() == [2] * 48 + [1] * 48


def test_subjects_numbered_afresh_in_each_centre():
    parts = [table("A,B", Centre="Oslo"), table("A!,B!", 1, Centre="Rome")]
    assert load(pd.concat(parts)).studies[0].formula.endswith("| Centre/ID")


def test_a_formula_names_the_new_columns_of_a_wide_table():
    wide = table("GAT_OD,GAT_OS*,iCare_OD,iCare_OS*")
    (study,) = load(wide, formula="iop ~ tonometer | id/eye").studies
    assert study.data.iloc[1].tolist() == ["P00", "OS", "GAT", wide["GAT_OS"][0]]
    assert list(study.data) == ["id", "eye", "tonometer", "iop"]


def book(**sheets):
    rows = {name: [list(t), *t.to_numpy().tolist()] for name, t in sheets.items()}
    return io.BytesIO(workbook(rows, merged=False))


def test_sheets():
    people = pd.DataFrame({"ID": IDS, "Age": range(30, 54)})
    loaded = load(book(Cuff=table("Cuff 1,Cuff 2"), Wrist=table("Wrist 1,Wrist 2", 1), Who=people))
    assert design(loaded.studies[0]) == "2x2"
    assert [note.code for note in loaded.notes] == ["sheets_left_out"]
    with pytest.raises(am.UnclearLayoutError) as error:
        load(book(Raw=table("Trial 1,Trial 2"), Clean=table("Trial 1,Trial 2")[2:]))
    assert [way.keywords for way in error.value.candidates] == [
        {"sheet": "Raw"},
        {"sheet": "Clean"},
    ]


def test_a_long_table_is_judged_by_some_subjects_and_kept_whole():
    rng, subject = np.random.default_rng(0), np.arange(24_000) // 4
    long = pd.DataFrame({"who": subject, "rater": ["A", "B"] * 12_000, "eye": [*"LLRR"] * 6000})
    long["mm"] = rng.normal(size=12_000).repeat(2) + 0.1 * rng.normal(size=24_000)
    (study,) = load(long.sample(frac=1, random_state=0)).studies
    assert (study.formula, len(study.data)) == ("mm ~ rater | who/eye", 24_000)


def test_a_polars_table():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(table("A,B").to_dict("list"))
    assert design(load(frame).studies[0]) == "2x1"
    assert len(am.to_long(frame)) == 48
