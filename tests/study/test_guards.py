"""What a study says of its own design: false replicates, groups of observers, slips."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import SHORT, pressure, quietly, two_way

import agreement_mixed as am
from agreement_mixed.study import build_study

EYES = "thickness ~ device | patient"


def case(name):
    return pd.read_csv(Path(__file__).parent / "files" / f"{name}.csv")


def notes(formula, data, **options):
    with quietly():
        return {note.code: note for note in build_study(formula, data, **options).notes}


@pytest.mark.parametrize(
    ("analysis", "name", "formula"),
    [
        (am.fit, "eyes", EYES),
        (am.fit, "eyes_some_single", EYES),
        (am.limits_of_agreement, "eyes", EYES),
        (am.icc, "eyes_retest", "acuity ~ occasion | patient"),
    ],
)
def test_two_eyes_are_warned_of_with_the_formula_that_mends_it(analysis, name, formula):
    with pytest.warns(am.AgreementWarning) as caught:
        analysis(formula, case(name))
    (note,) = [w.message.note for w in caught if w.message.note.code == "false_replicates"]
    assert (note.facts["column"], note.facts["formula"]) == ("eye", f"{formula}/eye")
    assert not notes(note.facts["formula"], case(name))


@pytest.mark.parametrize("with_both", [2, 5, 40])
def test_the_finding_rests_on_neither_row_order_nor_names_nor_how_many_have_both(with_both):
    data = case("eyes").query("eye == 'L' or patient <= @with_both").rename(columns={"eye": "x1"})
    found = [
        notes(EYES, data.sample(frac=1, random_state=seed))["false_replicates"] for seed in range(3)
    ]
    assert len(set(found)) == 1
    assert found[0].facts["column"] == "x1"


def test_the_column_may_be_in_the_index_or_blank_for_one_eye():
    eyes = case("eyes")
    for data in (eyes.set_index("eye"), eyes.assign(eye=eyes.eye.where(eyes.eye == "R"))):
        assert notes(EYES, data)["false_replicates"].facts["column"] == "eye"


def test_a_big_table_with_a_few_second_eyes():
    data = two_way(subjects=6000, replicates=(2, 2), visits=2, visit_sd=10)
    data = data[(data.visit == 1) | data.subject.between(4001, 4004)]
    assert notes(SHORT, data)["false_replicates"].facts["column"] == "visit"


def test_analytes_whose_ranges_do_not_overlap():
    data = two_way(replicates=(1, 1), visits=2).assign(y=lambda d: d.y + 100 * d.visit)
    assert "false_replicates" in notes(SHORT, data.rename(columns={"visit": "test"}))


def test_a_column_that_the_analysis_uses_is_no_finding():
    data = two_way(visits=3, visit_sd=3)
    assert "false_replicates" in notes(SHORT, data)
    assert not notes(SHORT, data, condition="visit")
    assert not notes(SHORT, data, occasion="visit")
    assert not notes(SHORT, data, as_replicates=True)
    assert not notes("y ~ observer + (1 | subject/visit)", data)


def test_an_eye_that_is_only_a_covariate():
    note = notes("thickness ~ device + eye | patient", case("eyes"))["false_replicates"]
    assert note.facts["formula"] == "thickness ~ device + eye | patient/eye"


def test_a_copy_of_a_covariate_is_no_finding():
    data = two_way(visits=2).assign(y=lambda t: t.y + 5 * t.visit, date=lambda t: 7 * t.visit)
    assert not build_study("y ~ observer + C(visit) | subject", data).notes


def test_true_replicates_among_other_columns():
    rng, fired = np.random.default_rng(0), 0
    for seed in range(50):
        data = two_way(seed, replicates=(2, 2), visits=2, drop=0.1)
        data["y"] += rng.standard_t(2, len(data))
        made = {"high": data.y > 1, "rounded": data.y.round(), "lists": [[1]] * len(data)}
        fired += "false_replicates" in notes(SHORT, data.assign(**made))
    assert fired <= 1


def test_groups_of_observers_who_share_no_subject():
    study = build_study("score ~ rater | subject", case("sites"))
    (note,) = study.notes
    assert (note.code, len(note.facts["pairs"])) == ("uncompared_pairs", 12)
    assert study.groups.tolist() == [0, 0, 1, 1, 2, 2]


def test_observers_linked_only_through_another():
    data = two_way(replicates=(2, 2, 2))
    chain = data[data.observer != np.where(data.subject > 15, "A", "C")]
    (note,) = build_study(SHORT, chain).notes
    assert (note.code, note.facts["pairs"]) == ("chained_pairs", [["A", "C"]])


def test_a_misspelt_observer_and_a_misspelt_category():
    data = two_way()
    slip = data.index == 7
    assert "rare_label" in notes(SHORT, data.assign(observer=data.observer.mask(slip, "Aa")))
    words = np.where(slip, "benin", np.resize(["benign", "cancer", "unclear"], len(data)))
    assert notes(SHORT, data.assign(y=words), scale="labels")["rare_label"].category


@pytest.mark.parametrize("counter", [["replicate"], []])
def test_a_row_entered_twice(counter):
    data = two_way(replicates=(1, 1))[["subject", "observer", "y", *counter]]
    assert not notes(SHORT, data)
    assert "repeated_rows" in notes(SHORT, pd.concat([data, data[:1]]))


def test_a_formula_without_the_subjects_own_effect():
    with pytest.warns(am.ModelWarning) as caught:
        am.fit("sbp ~ observer + (1 | subject:observer)", pressure())
    assert "(1 | subject)" in [w.message.note.facts.get("term") for w in caught]


def test_many_random_observers_and_long_series_are_within_the_limits():
    rng = np.random.default_rng(0)
    crowd = pd.DataFrame({"subject": np.arange(60_000) // 3, "y": rng.normal(size=60_000)})
    crowd["observer"] = (crowd.subject * 7 + np.arange(60_000) % 3) % 10_000
    with pytest.raises(am.LimitError):
        build_study(SHORT, crowd)
    study = build_study(SHORT, crowd, random_observers=True)
    study.require_comparison(random_observers=True)
    assert study.shape == (20_000, 1, 10_000)
    series = two_way(subjects=12, replicates=(1, 1), visits=3000, visit_sd=1)
    assert build_study(SHORT, series, occasion="visit").occasion == "visit"
