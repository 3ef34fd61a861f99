"""One standard decides, and a yes survives everything that the package knows."""

import json

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am

FORMULA = "value ~ device | id"


def study(*, bias=0.0, change=0.0, repeats=3, name="replicate", devices="AB", n=60):
    """Errors of SD 1, a bias of the last device, and a true value that changes by SD `change`."""
    rng = np.random.default_rng(3)
    cells = pd.MultiIndex.from_product([range(n), range(1, repeats + 1), list(devices)])
    table = cells.to_frame(index=False, name=["id", name, "device"])
    true = (rng.normal(100, 10, (n, 1)) + rng.normal(0, change, (n, repeats))).repeat(len(devices))
    shift = (bias(true) if callable(bias) else bias) * (table["device"] == devices[-1])
    return table.assign(value=true + shift + rng.normal(size=len(table)))


def pairs(true, difference):
    wide = pd.DataFrame({"A": true + difference / 2, "B": true - difference / 2})
    return wide.rename_axis("id").reset_index().melt("id", var_name="device")


def analyze(table, **options):
    return am.analyze(table, **{"formula": FORMULA, "n_resamples": 200} | options)


def rows(analysis, section, coefficient):
    table = analysis.tidy()
    return table[(table["section"] == section) & (table["coefficient"] == coefficient)]


def codes(analysis):
    return [caveat.code for caveat in analysis.caveats]


PAIRED, GOOD = study(bias=8, change=15), study()


@pytest.mark.parametrize("devices", ["AB", "ABC", "ABCDEFGHIJKL"])
def test_a_sound_study_gets_a_plain_yes(devices):
    analysis = analyze(study(devices=devices))
    assert (analysis.verdict, analysis.headline[:4], analysis.caveats) == ("shown", "Yes:", ())


@pytest.mark.parametrize(
    ("table", "options", "code"),
    [
        (PAIRED, {}, "linked_replicates"),
        (GOOD.assign(value=GOOD["value"] + GOOD["replicate"]), {}, "drift"),
        (GOOD, {"formula": "value ~ device + (1 | id)"}, "no_interaction"),
        (
            study(bias=3).assign(value=lambda t: t["value"].mask(t.index == 0, 199)),
            {"ci": "delta"},
            "outlying_replicates",
        ),
        (study(bias=8, change=15, name="eye", repeats=2), {}, "false_replicates"),
        (study(bias=2, devices="ABCDEF"), {}, "failing_pair"),
        (study(bias=2, devices="ABCDEF"), {"pairwise": False}, "failing_pair"),
        (study(bias=2, devices="ABCDEFGHIJKLMNO"), {}, "failing_pair"),
        (study(bias=lambda true: (true - 100) / 7.5, n=400), {}, "proportional_bias"),
    ],
)
def test_what_withholds_a_yes_from_cia(table, options, code):
    analysis = analyze(table, **options)
    assert code in codes(analysis)
    assert analysis.headline.startswith("Not shown")
    answer = json.loads(analysis.to_json())["answer"]
    assert (analysis.verdict, answer["verdict"]) == ("not shown", "not shown")


def test_one_observer_cannot_hide_in_a_small_panel():
    analysis = analyze(study(bias=1.4, devices="ABC", repeats=2, n=50), ci="delta")
    assert (rows(analysis, "pairwise", "CIA")["estimate"] > 0.445).all()
    assert codes(analysis) == ["failing_pair"]


def test_outliers_withhold_no_yes_that_stands_without_them():
    analysis = analyze(GOOD.assign(value=GOOD["value"] + 10 * (GOOD.index == 0)))
    assert "outlying_replicates" in [c["code"] for c in json.loads(analysis.to_json())["checks"]]
    assert analysis.verdict == "shown"


def test_slopes_give_the_range_and_what_recalibration_leaves():
    analysis = analyze(study(bias=lambda true: (true - 100) / 6, n=200))
    curve = rows(analysis, "by_magnitude", "CIA")
    truth = 2 / (2 + ((curve["magnitude"] - 100) / 6) ** 2)
    assert curve["estimate"].tolist() == pytest.approx(truth.tolist(), abs=0.08)
    assert curve["verdict"].iloc[[0, 12, -1]].tolist() == ["ruled out", "shown", "ruled out"]
    assert rows(analysis, "calibration", "slope")["estimate"].iloc[1] == pytest.approx(7 / 6, 0.02)
    assert rows(analysis, "recalibrated", "CIA")["estimate"].item() > 0.85
    assert (analysis.verdict, codes(analysis)) == ("not shown", ["proportional_bias"])


def test_a_slight_slope_leaves_a_yes():
    table = study(bias=lambda true: (true - 100) / 40, n=300)
    for analysis in (analyze(table), analyze(table, slopes=True)):
        assert (analysis.verdict, len(rows(analysis, "by_magnitude", "CIA"))) == ("shown", 25)


def test_a_constant_bias_fails_where_a_proportional_error_is_small():
    rng = np.random.default_rng(0)
    true = rng.uniform(10, 190, 60).repeat(6)
    table = GOOD.assign(value=true * rng.normal(1, 0.05, 360) + 3 * (GOOD["device"] == "B"))
    analysis = analyze(table)
    assert rows(analysis, "overall", "CIA")["verdict"].item() == "shown"
    assert (analysis.verdict, codes(analysis)) == ("not shown", ["proportional_spread"])


def test_without_a_model_of_the_range_the_outer_thirds_are_judged():
    table = study(bias=lambda true: (true - 100) / 7.5, n=400)
    assert codes(analyze(table, method="nonparametric")) == ["proportional_bias"]


def test_single_pairs_get_a_line():
    rng = np.random.default_rng(0)
    true = rng.uniform(50, 150, 400)
    wide = pd.DataFrame({"A": 5 + 1.2 * true, "B": true}) + rng.normal(size=(400, 2)) * [1.2, 1]
    table = wide.rename_axis("id").reset_index().melt("id", var_name="device")
    analysis = analyze(table, decision_levels=100, ci="delta")
    assert rows(analysis, "line", "slope")["estimate"].item() == pytest.approx(1.2, abs=0.01)
    assert rows(analysis, "line", "bias")["estimate"].item() == pytest.approx(25, abs=0.3)
    left = rows(analysis, "recalibrated", "upper")["estimate"].item()
    assert left == pytest.approx(1.96 * np.sqrt(2), rel=0.1)


def test_the_share_counts_against_random_observers_too():
    table = study(devices="ABCDEF", repeats=1, n=600)
    table["value"] += 12 * (table.index % 29 == 0)
    analysis = analyze(table, random_observers=True, acceptable=8.5, ci="delta")
    assert "share_contradicted" in codes(analysis)


def test_the_observed_share_can_contradict_the_limits():
    rng = np.random.default_rng(0)
    difference = np.where(np.arange(3000) % 14, 0, rng.choice([-10, 10], 3000))
    analysis = analyze(pairs(rng.uniform(50, 150, 3000), difference), acceptable=9)
    assert rows(analysis, "limits", "upper")["conf_high"].item() < 9
    assert (analysis.verdict, codes(analysis)) == ("not shown", ["share_contradicted"])


@pytest.mark.parametrize("repeats", [1, 2])
def test_limits_that_change_are_judged_over_the_range(repeats):
    table = study(bias=lambda true: (true - 100) / 5, n=200, repeats=repeats)
    analysis = analyze(table, acceptable=6.5)
    limits = pd.concat([rows(analysis, "limits", term) for term in ("lower", "upper")])
    assert limits[["conf_low", "conf_high"]].abs().max(axis=None) < 6.5
    assert analysis.verdict == "ruled out"
    assert analyze(table, acceptable=12).verdict == "shown"


def test_the_acceptable_difference_finds_the_worst_of_many_observers():
    table = study(bias=4, devices="ABCDEFGHIJKL", repeats=1)
    assert analyze(table, acceptable=5).verdict == "ruled out"
    assert analyze(table, acceptable=9).verdict == "shown"


@pytest.mark.parametrize(
    ("options", "judged"),
    [({}, "CIA"), ({"ciea_threshold": 0.7}, "CIEA"), ({"acceptable": 9}, "lower upper")],
)
def test_one_standard_decides(options, judged):
    table = analyze(study(bias=1.2), **options).tidy()
    assert set(table.dropna(subset="verdict")["coefficient"]) == set(judged.split())


@pytest.mark.parametrize("options", [{}, {"method": "anova"}])
def test_pairing_enters_the_model(options):
    analysis = analyze(PAIRED, paired_by="replicate", **options)
    assert "(1 | id:replicate)" in analysis.fit.formula
    assert rows(analysis, "overall", "CIA")["estimate"].item() == pytest.approx(2 / 66, abs=0.008)
    assert analysis.verdict == "ruled out"
    assert "nonparametric" not in set(analysis.tidy()["section"])


def test_pairing_within_conditions():
    table = study(bias=8, change=15, repeats=4)
    table = table.assign(visit=table["replicate"] > 2, replicate=table["replicate"] % 2)
    analysis = analyze(table, condition="visit", paired_by="replicate")
    found = rows(analysis, "overall", "CIA")["estimate"].tolist()
    assert found == pytest.approx([2 / 66] * 2, abs=0.008)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (PAIRED, {"method": "nonparametric"}),
        (PAIRED, {"formula": "value ~ device + (1 | id/device)"}),
        (PAIRED.assign(value=PAIRED["value"] > 104), {}),
    ],
    ids=["nonparametric", "own formula", "binomial"],
)
def test_a_fit_that_ignores_the_pairing_gives_no_coefficients(table, options):
    analysis = analyze(table, paired_by="replicate", **options)
    assert analysis.verdict is None
    assert "overall" not in set(analysis.tidy()["section"])


def test_limits_are_judged_under_each_condition():
    table = study(change=3, repeats=10, name="visit")
    table["value"] += 4 * ((table["visit"] == 10) & (table["device"] == "B"))
    analysis = analyze(table, condition="visit", acceptable=5)
    assert rows(analysis, "limits", "lower")["verdict"].tolist() == ["shown"] * 9 + ["ruled out"]
    assert analysis.verdict == "ruled out"
    assert rows(analysis, "pooled_limits", "lower")["verdict"].isna().all()


def test_serial_correlation_leaves_cia_without_a_verdict():
    table = study(repeats=10, name="visit")
    walk = np.random.default_rng(0).normal(size=(60, 10)).cumsum(axis=1)
    table.loc[table["device"] == "B", "value"] += walk.ravel()
    assert analyze(table, condition="visit").verdict is None
    assert analyze(table, condition="visit", acceptable=20).verdict == "shown"


@pytest.mark.parametrize("options", [{"disagreement": "absolute"}, {"ranks": True}])
def test_the_fdas_bound_is_for_squared_differences(options):
    table = study(bias=2.2)
    document = json.loads(analyze(table, **options).to_json())
    assert (document["answer"]["basis"], document["settings"]["cia_threshold"]) == ("ciea", None)
    assert analyze(table, reference="A", **options).verdict is None
    chosen = json.loads(analyze(table, cia_threshold=0.445, **options).to_json())["answer"]
    assert chosen["basis"] == "cia"
    assert "FDA" not in json.dumps([chosen, document["answer"]])


def test_a_bound_on_a_transformed_reading_is_doubted():
    analysis = analyze(GOOD, formula="np.log(value) ~ device | id", acceptable=5)
    assert "transformed_bound" in [note.code for note in analysis.notes]


@pytest.mark.parametrize("option", ["constant", "cia_threshold", "ciea_threshold"])
def test_options_that_need_replicates_are_refused(option):
    with pytest.raises(am.OptionError, match=option):
        analyze(study(repeats=1), **{option: 0.5})


def test_perfect_agreement_has_no_verdict():
    assert analyze(GOOD.assign(value=GOOD["id"] % 2), method="nonparametric").verdict is None
