"""Precision from nested factors, against lme4 and the balanced ANOVA's closed forms."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import agreement_mixed as am

FROZEN = json.loads((Path(__file__).parents[1] / "reference/crossed_reference.json").read_text())
F = "y ~ 1 | day/run"


def study(run_sd=1.0, seed=0):
    rng = np.random.default_rng(seed)
    y = 100 + rng.normal(0, 2, (20, 1, 1)) + rng.normal(0, run_sd, (20, 2, 1))
    y = y + rng.normal(size=(20, 2, 2))
    day, run, _ = np.indices(y.shape).reshape(3, -1)
    return pd.DataFrame({"day": day, "run": run, "y": y.ravel()})


def codes(result):
    return [note.code for note in result.notes]


def test_the_balanced_design_has_its_textbook_formulas():
    data = study()
    day, run, error = anova_lm(ols("y ~ C(day) / C(run)", data).fit())["mean_sq"]
    parts = np.array([day / 4, run / 4, error / 2])
    df = parts.sum() ** 2 / (parts**2 / [19, 20, 40]).sum()
    table = am.precision(F, data).tidy()
    assert table.index.tolist() == ["repeatability", "run", "day", "total"]
    assert_allclose(table["variance"], [error, (run - error) / 2, (day - run) / 4, parts.sum()])
    for term, variance, own in (("repeatability", error, 40), ("total", parts.sum(), df)):
        ends = np.sqrt(variance * own / stats.chi2.isf([0.025, 0.975], own))
        assert_allclose(table.loc[term, ["conf_low", "conf_high", "df"]].tolist(), [*ends, own])
    assert_allclose(table["cv_conf_high"], table["conf_high"] / data["y"].mean())
    assert_allclose(am.precision(F, data, method="reml").sd, table["sd"], rtol=1e-6)
    assert am.precision(F, data, ci="mover").tidy().loc["total", "conf_high"] > ends[1]


@pytest.mark.parametrize(("name", "factors"), [("three", "site/day/run"), ("boundary", "day/run")])
def test_unbalanced_designs_match_lme4(name, factors):
    case = FROZEN["nested"][name]
    data = pd.DataFrame(case["data"])
    expected = pd.Series(case["variances"]).rename(lambda term: term.split(":")[-1])
    for table in (data, data[::-1].assign(y=data["y"] + 1e9)):
        found = am.precision(f"y ~ 1 | {factors}", table).sd.rename({"repeatability": "residual"})
        assert_allclose(found[expected.index] ** 2, expected, rtol=1e-4, atol=1e-7)


def test_a_negative_variance_is_zero_and_keeps_an_interval():
    data = study()
    data["y"] += data.groupby("day")["y"].transform("mean") - data.groupby(["day", "run"])[
        "y"
    ].transform("mean")
    result = am.precision(F, data)
    run = result.tidy().loc["run"]
    assert run["sd"] == run["conf_low"] == 0 < run["conf_high"] and codes(result) == [
        "zero_variance"
    ]


def test_each_sample_is_analysed_apart():
    low, high = study(), study(seed=1)[3:].eval("y = 10 * y")
    both = pd.concat([low.assign(sample="low"), high.assign(sample="high")])
    result = pickle.loads(pickle.dumps(am.precision(F, both, by="sample")))
    table = result.tidy()
    assert table[table["sample"] == "high"].iloc[:, 1:].equals(am.precision(F, high).tidy())
    assert result.cv["low", "total"] == am.precision(F, low).cv["total"]
    ax = result.plot("cv", ax=Figure().subplots())
    assert_allclose(ax.lines[1].get_ydata(), 100 * result.cv[:, "total"][["low", "high"]])
    with pytest.warns(am.ModelWarning, match="'sample'"):
        assert "false_replicates" in codes(am.precision(F, both))


def test_a_wild_replicate_is_named_and_identical_ones_are_doubted():
    data = study()
    with pytest.warns(am.DataWarning, match="row 1[01]"):
        assert "outlying_replicates" in codes(
            am.precision(F, data.eval("y = y + 15 * (index == 10)"))
        )
    with pytest.warns(am.DataWarning):
        copied = am.precision(F, pd.concat([data[::2], data[2::2]]))
    assert codes(copied) == ["no_variation"] and copied.sd["repeatability"] == 0 < copied.sd["run"]


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        (F, "run == 0", "only one 'run' in each 'day'"),
        (F, "day == 0", "only one 'day'"),
        (F, "index % 2 == 0", "only one reading in each 'run'"),
        ("y ~ run | day", "y > 0", "nested factors"),
        ("y ~ 1 | dya/run", "y > 0", "Did you mean 'day'"),
    ],
)
def test_refusals(formula, rows, message):
    with pytest.raises(am.AgreementError, match=message):
        am.precision(formula, study().query(rows))
