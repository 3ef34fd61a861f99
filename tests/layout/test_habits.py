"""Blocks, slips, computed columns and precision tables, and the commands offered in doubt."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from layout.spreadsheets import workbook
from layout.test_layouts import FILES, book, design, differences, table

import agreement_mixed as am
from agreement_mixed.cli import main
from agreement_mixed.layout import load

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.errors.DataWarning")


def text(*pieces):
    return io.StringIO("".join(p if isinstance(p, str) else p.to_csv(index=False) for p in pieces))


@pytest.mark.parametrize("header_again", [True, False])
def test_blocks_under_headings(header_again):
    first, second = table("Trial 1,Trial 2"), table("Trial 1,Trial 2", 1)
    head, _, rest = first.to_csv(index=False).partition("\n")
    if header_again:
        file = text("Rater A\n", first, "\nRater B\n", second)
    else:
        file = text(
            head, "\nRater A\n", rest, "Rater B\n", second.to_csv(index=False, header=False)
        )
    (study,) = load(file).studies
    expected = (first.set_index("ID") - second.set_index("ID")).mean(axis=1)
    np.testing.assert_allclose(differences(study, "Rater A", "Rater B"), expected)


def test_a_subject_without_readings_is_no_heading():
    rows = table("A,B")
    rows.loc[5, ["A", "B"]] = np.nan
    assert list(am.read(text("Knee study\n", rows))) == ["ID", "A", "B"]


def test_a_count_that_runs_on_under_two_groups():
    rows = table("Reading 1,Reading 2,Reading 3,Reading 4")
    sheet = [["", "Tape", "", "Laser", ""], list(rows), *rows.to_numpy().tolist()]
    assert design(load(io.BytesIO(workbook({"Data": sheet}, merged=False))).studies[0]) == "2x2"


def test_sheets_whose_headers_differ_a_little():
    other = table("Volume (ml)", 1, Comment="fine").rename(columns={"ID": "Patient"})
    assert design(load(book(Ann=table("Volume"), Ben=other)).studies[0]) == "2x1"
    with pytest.raises(am.DataError) as error:
        load(book(Ann=table("Volume (dl)"), Ben=other))
    assert error.value.note.code == "mixed_units"


def test_the_best_of_the_trials_is_no_reading():
    rows = table("Wright 1,Wright 2,Wright 3,Mini 1,Mini 2,Mini 3")
    rows.insert(4, "Wright best", rows.filter(like="Wright").max(axis=1))
    rows["Mini best"] = rows.filter(like="Mini").max(axis=1)
    assert design(load(rows).studies[0]) == "2x3"


def test_statistics_under_any_name_or_gone_stale():
    rows = table("A,B")
    closing = rows[["A", "B"]].agg(["mean", "std"]).round(2)
    named = pd.concat([rows, closing.assign(ID=["X1", "X2"])])
    stale = pd.concat([rows[["A", "B"]].replace(rows["A"][0], 80), closing])
    assert [len(am.read(text(t))) for t in (named, stale)] == [24, 24]


@pytest.mark.parametrize(
    ("usual", "rare", "refused"),
    [("Laser", "Lazer", True), ("Laser", "Laser (new)", True), ("Rater A", "Rater C", False)],
)
def test_a_slip_stands_where_its_label_is_missing(usual, rare, refused):
    rows = pd.concat([table("y", tool="Tape"), table("y", 1, tool=[rare] * 2 + [usual] * 22)])
    if refused:
        with pytest.raises(am.DataError) as error:
            load(rows)
        assert error.value.note.code == "misspelt_label"
    else:
        assert design(load(rows).studies[0]) == "3x1"


@pytest.mark.parametrize(("rare", "named"), [("benigm", True), ("not benign", False)])
def test_a_slip_in_a_category_is_named(rare, named):
    rows = pd.DataFrame({"A": ["benign", "malignant"] * 6, "B": [*["benign"] * 11, rare]})
    assert ("similar_labels" in [n.code for n in am.read(text(rows)).attrs["notes"]]) == named


def test_two_numbers_in_a_cell():
    cells = table("Cuff,Wrist").set_index("ID").map(lambda x: f"{x:.0f}/{x * 0.6:.0f}")
    with pytest.raises(am.DataError) as error:
        load(cells)
    assert error.value.note.code == "several_numbers"


def test_precision_tables():
    noise = np.random.default_rng(0).normal(size=(25, 2))
    rows = pd.DataFrame({"Day": np.arange(25) // 5 + 1, "Rep": np.arange(25) % 5 + 1})
    rows[["Low QC", "High QC"]] = (noise + np.array([20, 90])).round(2)
    (levels,) = load(rows).studies
    assert (levels.formula, levels.data[levels.by].nunique()) == ("value ~ 1 | Day", 2)
    across = rows.pivot(index="Rep", columns="Day", values="Low QC").add_prefix("Day ")
    (days,) = load(across).studies
    assert days.formula == "value ~ 1 | day"
    means = days.data.groupby("day")["value"].mean()
    np.testing.assert_allclose(means, rows.groupby("Day")["Low QC"].mean())


def test_many_visits_with_replicates_are_conditions():
    index = pd.MultiIndex.from_product([range(5), ["A", "B"], range(30), [1, 2]])
    rows = index.to_frame(index=False, name=["subject", "device", "visit", "replicate"])
    rows["value"] = rows["subject"] + np.random.default_rng(0).normal(size=len(rows))
    assert load(rows).studies[0].condition == "visit"


@pytest.mark.parametrize(
    "rows",
    [
        table("Cobb_JS,Cobb_MB,Kyphosis_JS!,Kyphosis_MB!"),
        pd.concat([table("Old,New", Arm="up"), table("Old*,New*", 1, Arm="down")]).rename(
            columns={"Arm": "it's held"}
        ),
        pd.read_csv(FILES / "two_quantities.csv")[["ID", "SBP1", "DBP1"]],
    ],
)
def test_each_suggested_command_does_what_it_says(rows, tmp_path, capsys):
    rows.to_csv(path := tmp_path / "my study.csv", index=False)
    assert main(["analyze", str(path), "--ci", "none", "--acceptable", "9"]) == 2
    said = " ".join(capsys.readouterr().err.split())
    with pytest.raises(am.UnclearLayoutError) as error:
        load(path)
    for way in error.value.candidates:
        command = said.partition(way.description)[2].split("agreement-mixed ")[1]
        words = shlex.split(command.split(f" {error.value.candidates.index(way) + 2}. ")[0])
        assert words[:6] == ["analyze", str(path), "--ci", "none", "--acceptable", "9"]
        assert main(words) == 0
        assert way.description[1:] in " ".join(capsys.readouterr().out.split())


def test_whole_readings_in_the_first_column_are_no_names():
    rows = table("Anne,Bas,Cas").drop(columns="ID")[:9]
    rows["Anne"] = (rows["Anne"] + rows["Anne"].rank()).round().astype(int)
    assert rows["Anne"].is_unique
    assert design(load(rows).studies[0]) == "3x1"


def test_the_majority_is_no_further_rater():
    rng = np.random.default_rng(0)
    votes = rng.normal(size=(60, 1)) + rng.normal(size=(60, 3)) > 0
    rows = pd.DataFrame(np.c_[votes, votes.sum(axis=1) > 1], columns=["a1", "a2", "a3", "gold"])
    assert design(load(rows.map({True: "yes", False: "no"}.get)).studies[0]) == "3x1"


def test_dates_with_unnumbered_replicates_are_conditions():
    parts = [
        table(value, seed, Date=date, Device=device)
        for seed, (device, _) in enumerate([(d, k) for d in "AB" for k in (1, 2)])
        for value, date in (("y", "2024-03-01"), ("y!", "2024-06-01"))
    ]
    assert load(pd.concat(parts)).studies[0].condition == "Date"
