"""Each design gets the analysis that suits it, from a table alone."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.analysis.observed import observe
from agreement_mixed.analysis.words import natural_key
from agreement_mixed.study import build_study

QUICK = {"n_resamples": 100}


def crossed(**levels):
    labels = [range(1, n + 1) if isinstance(n, int) else n for n in levels.values()]
    return pd.MultiIndex.from_product(labels, names=list(levels)).to_frame(index=False)


def noise(table, *columns, sd=1.0):
    """A normal effect for each combination of the columns, or for each row."""
    rng = np.random.default_rng([len(columns), len(table)])
    codes = table.groupby(list(columns)).ngroup() if columns else np.arange(len(table))
    return rng.normal(0, sd, len(table))[codes]


def value(analysis, section, coefficient, **where):
    table = analysis.tidy()
    for column, wanted in {"section": section, "coefficient": coefficient, **where}.items():
        table = table[table[column] == wanted]
    return table["estimate"].item()


def test_eyes_are_subjects_within_patients():
    table = crossed(patient=30, eye=["L", "R"], device=["A", "B"], replicate=2)
    true = noise(table, "patient", sd=20) + noise(table, "patient", "eye", sd=8)
    table["thickness"] = 500 + true + 3 * (table["device"] == "B") + noise(table)
    analysis = am.analyze(table, **QUICK)
    assert value(analysis, "overall", "CIA") == pytest.approx(2 / 11, abs=0.04)
    assert json.loads(analysis.to_json())["data"]["cluster"] == "patient"


def test_each_side_has_its_limits():
    table = crossed(patient=1500, eye=["L", "R"], device=["A", "B"])
    left = table["eye"] == "L"
    table["pressure"] = (
        30 + noise(table, "patient", "eye", sd=4) + noise(table) * (0.1 + 0.9 * left)
    )
    analysis = am.analyze(table, acceptable=2.5, ci="delta")
    assert [caveat.code for caveat in analysis.caveats] == ["failing_side"]
    wide = table[left].pivot(index="patient", columns="device", values="pressure")
    difference = wide["A"] - wide["B"]
    upper = value(analysis, "side_limits", "upper", condition="L")
    assert upper == pytest.approx(difference.mean() + 1.96 * difference.std(), rel=1e-3)


def test_observers_who_share_no_subject_are_not_compared():
    table = crossed(site=3, patient=25, place=2, replicate=2)
    table["rater"] = "R" + (2 * table["site"] + table.pop("place")).astype(str)
    table["patient"] += 100 * table["site"]
    table["score"] = 30 * table.pop("site") + noise(table, "patient", sd=5) + noise(table)
    analysis = am.analyze(table, acceptable=6, **QUICK)
    assert analysis.verdict == "shown"
    assert analysis.tidy().query("section == 'limits'")["comparison"].nunique() == 3
    assert "uncompared_pairs" in [note.code for note in analysis.notes]


def test_many_observers_lead_with_loam_and_who_stands_apart():
    table = crossed(subject=30, rater=[f"R{j}" for j in range(14)])
    table["size"] = 50 + noise(table, "subject", sd=9) + noise(table) + 4 * (table["rater"] == "R5")
    analysis = am.analyze(table, random_observers=True, acceptable=3, **QUICK)
    lead = json.loads(analysis.to_json())["answer"]["paragraphs"][0]
    assert ("LOAM" in lead, "R5" in lead, analysis.verdict) == (True, True, "ruled out")
    away = table["size"] - table.groupby("subject")["size"].transform("mean")
    assert value(analysis, "loam", "LOAM") == pytest.approx(1.96 * away.std(ddof=0), rel=1e-3)


def test_a_crowd_gets_kappa_and_alpha():
    table = crossed(item=300, turn=3)
    rng = np.random.default_rng(0)
    table["annotator"] = [f"w{w}" for _ in range(300) for w in rng.choice(150, 3, replace=False)]
    right = rng.random(len(table)) < 0.8
    labels = np.where(right, table["item"] % 3, rng.integers(3, size=len(table)))
    table = table.drop(columns="turn").assign(label=np.array(["cat", "dog", "fox"])[labels])
    analysis = am.analyze(table)
    assert value(analysis, "kappa", "Fleiss's kappa") == pytest.approx(0.64, abs=0.06)
    assert analysis.tidy().query("section == 'alpha'")["estimate"].item() > 0.58
    assert (analysis.verdict, analysis.fit) == (None, None)
    assert "</html>" in analysis.to_html()


@pytest.mark.parametrize(
    ("name", "recounted", "family"),
    [
        ("lesions", False, "negative_binomial"),
        ("lesions", True, "gaussian"),
        ("count", True, "gaussian"),
    ],
)
def test_counts_are_known_by_their_scatter(name, recounted, family):
    table = crossed(subject=50, reader=["A", "B"], replicate=2)
    mean, rng = np.exp(1.3 + noise(table, "subject", sd=0.8)), np.random.default_rng(0)
    table[name] = (mean + noise(table, sd=0.4)).round().clip(0) if recounted else rng.poisson(mean)
    assert am.analyze(table, ci=None).fit.options.family == family


def test_an_analysis_can_be_pickled():
    analysis = am.analyze("kidney_angle", ci="delta")
    document = analysis.to_json()
    assert pickle.loads(pickle.dumps(analysis)).to_json() == document


def test_a_precision_study():
    table = crossed(day=20, run=2, replicate=2)
    table["result"] = 100 + noise(table, "day", sd=2) + noise(table)
    analysis = am.analyze(table)
    within = np.sqrt(table.groupby(["day", "run"])["result"].var().mean())
    assert value(analysis, "precision", "repeatability SD") == pytest.approx(within)
    ordinary, own = (json.loads(a.to_json()) for a in (am.analyze("milk_fat", ci=None), analysis))
    for key in ("answer", "data", "model", "settings"):
        assert set(own[key]) == set(ordinary[key])
    assert (set(own), analysis.verdict) == (set(ordinary), None)
    with pytest.raises(am.OptionError, match="acceptable"):
        am.analyze(table, acceptable=3)


def test_a_long_series_gets_limits_and_a_verdict():
    table = crossed(subject=12, epoch=1500, device=["ecg", "watch"])
    table["rate"] = 70 + noise(table, "subject", "epoch", sd=9) + noise(table, sd=2)
    analysis = am.analyze(table, paired_by="epoch", acceptable=10, **QUICK)
    assert analysis.verdict == "shown"
    assert value(analysis, "limits", "upper") == pytest.approx(1.96 * np.sqrt(8), rel=0.03)


def test_analytes_are_judged_apart():
    table = crossed(sample=40, analyte=["Na", "K"], instrument=["lab", "poc"])
    bias = 6 * ((table["analyte"] == "K") & (table["instrument"] == "poc"))
    table["result"] = 100 + noise(table, "sample", "analyte", sd=10) + bias + noise(table)
    analysis = am.analyze(table, acceptable=5, **QUICK)
    verdicts = {name: part.verdict for name, part in analysis.parts.items()}
    assert (verdicts, analysis.verdict) == ({"Na": "shown", "K": "ruled out"}, "ruled out")
    assert value(analysis, "limits", "bias", analyte="K") == pytest.approx(-6, abs=0.6)
    document = json.loads(analysis.to_json())
    assert {a["analyte"]: a["answer"]["verdict"] for a in document["analytes"]} == verdicts
    assert "shared_bound" in document["warning_codes"]


def test_many_analytes_fit_a_screen():
    table = crossed(sample=20, analyte=[f"A{k}" for k in range(8)], instrument=["lab", "poc"])
    table["result"] = 100 + noise(table, "sample", "analyte", sd=10) + noise(table)
    text = str(am.analyze(table, acceptable=9, ci="delta"))
    assert len(text.splitlines()) <= 40
    assert all(f"\nA{k} " in text for k in range(8))


def test_observed_distances_match_their_definition():
    table = crossed(subject=6, observer=["A", "B", "C"], replicate=2).sample(
        frac=0.8, random_state=0
    )
    table["y"] = 1e6 + noise(table, "subject", sd=1e3) + noise(table)
    found = observe(build_study("y ~ observer | subject", table), nominal=False, logs=False)
    pairs = table.query("observer == 'A'").merge(table.query("observer == 'C'"), on="subject")
    by_subject = (pairs["y_x"] - pairs["y_y"]).groupby(pairs["subject"])
    assert found.bias[0, 0, 2] == pytest.approx(by_subject.mean().mean())
    assert found.msd[0, 2, 0] == pytest.approx(by_subject.agg(lambda d: (d**2).mean()).mean())


@pytest.mark.parametrize(
    "labels",
    [
        ["Screening", "Baseline", "Day 3", "Week 4", "Week 12", "Month 6", "Follow-up"],
        ["V2", "V10"],
        ["pre", "post"],
        ["Day -7", "Day 0", "Day 14"],
        ["30 min", "2 hours"],
        [-1, 2, 10.5],
    ],
)
def test_visits_sort_as_they_happen(labels):
    assert sorted([*labels[1:], labels[0]], key=natural_key) == labels
