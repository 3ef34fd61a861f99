"""Comparison lines against mcr's values, the papers' definitions and brute force."""

import pickle
from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreement_mixed as am
from agreement_mixed.classical.lines import deming, slopes

METHODS = ("passing_bablok", "deming", "weighted_deming")
MILK = ("fat ~ method | sample", am.datasets.load("milk_fat"))
pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.ModelWarning")


def assays(n, seed=0):
    rng = np.random.default_rng(seed)
    true = rng.lognormal(3, 0.5, n)
    return true * rng.normal(1, 0.08, n), (1 + 1.1 * true) * rng.normal(1, 0.08, n)


def long(x, y, **more):
    wide = pd.DataFrame({"x": x, "y": y, "id": range(len(x)), **more})
    return wide.melt(["id", *more], var_name="method")


def codes(result):
    return {note.code for note in result.notes}


@pytest.mark.parametrize(
    ("method", "expected"),
    [("passing_bablok", [0.055571, 0.975923]), ("weighted_deming", [0.080707, 0.970883])],
)
def test_milk_fat_against_mcr(method, expected):
    line = am.comparison_line(*MILK, observers=("Trig", "Gerber"), method=method)
    assert list(line.tidy().index) == ["intercept", "slope"]
    assert line.tidy()["estimate"].tolist() == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("unit", [1, 0.01, 1 / 18.016])
def test_passing_bablok_is_the_shifted_median_in_exact_arithmetic(seed, unit):
    x, y = (np.round(v).astype(int) for v in assays(40, seed))
    steps = [(c - a, d - b) for (a, b), (c, d) in combinations(zip(x, y, strict=True), 2)]
    found = sorted(Fraction(int(v), int(u)) if u else np.inf for u, v in steps if u + v)
    shift, reach = sum(s < -1 for s in found), 1.959964 * np.sqrt(40 * 39 * 85 / 18)
    angles = np.arctan(np.array(found[shift:], float))
    places = (np.round(len(found) + np.array([0, -reach, reach])) - 1) / 2
    expected = np.tan(np.interp(places, range(len(angles)), angles))
    table = am.comparison_line(x=x * unit, y=y * unit).tidy().drop(columns="std_error")
    assert table.loc["slope"].tolist() == pytest.approx(expected, rel=1e-10)
    intercepts = [unit * np.median(y - b * x) for b in expected[[0, 2, 1]]]
    assert table.loc["intercept"].tolist() == pytest.approx(intercepts, abs=1e-9)


@pytest.mark.parametrize("step", [1e-9, 0.1, 1 / 3, 7.7])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_selection_without_listing_is_brute_force(monkeypatch, step, offset):
    monkeypatch.setattr(slopes, "_ALL_AT_ONCE", 0)
    x, y = (np.round(v / step) for v in assays(301))
    across, up = x[:, None] - x, y[:, None] - y
    expected = np.sort(up[across > 0] / across[across > 0])
    found = slopes.Slopes(x * step + offset, y * step + offset, (x + y) * step + 2 * offset)
    ranks = np.r_[0, 1, np.random.default_rng(0).integers(found.count, size=6), found.count - 1]
    assert found.count == len(expected)
    assert found.select(ranks) == pytest.approx(expected[ranks], rel=1e-7, abs=1e-9)
    assert found.scores(1.0).tolist() == np.sign(across * (up - across)).sum(axis=1).tolist()


def test_many_pairs_balance_kendalls_tau():
    x, y = assays(5000)
    slope = am.comparison_line(x=x, y=y).slope
    below, above = (stats.kendalltau(x + y, y - (slope + h) * x)[0] for h in (-1e-6, 1e-6))
    assert below > 0 > above


@pytest.mark.parametrize("method", METHODS)
def test_swapping_the_methods_inverts_the_line(method):
    x, y = assays(30)
    line, back = (am.comparison_line(x=a, y=b, method=method) for a, b in ((x, y), (y, x)))
    assert (back.slope, back.intercept) == pytest.approx(
        (1 / line.slope, -line.intercept / line.slope)
    )


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("size", [1, 2])
def test_the_jackknife_leaves_out_clusters_and_estimates_the_ratio_again(method, size):
    x, y = assays(12 * size)
    noise = np.random.default_rng(1).normal(0, 0.5, (2, len(x)))
    patient = np.arange(len(x)) // size
    data = pd.concat([long(x + s * noise[0], y + 2 * s * noise[1], p=patient) for s in (1, -1)])

    def fit(rows):
        formula = f"value ~ method | {'p/' * (size > 1)}id"
        return am.comparison_line(formula, rows, observers=("y", "x"), method=method)

    line = fit(data)
    spread = np.sum((noise / (x + y if method != "deming" else 1)) ** 2, axis=1)
    assert line.variance_ratio == pytest.approx(4 * spread[1] / spread[0])
    assert {"replicates_averaged", "ratio_from_replicates"} <= codes(line)
    without = [fit(data[data["p"] != p]).bias(20)["estimate"].item() for p in range(12)]
    margin = stats.t.ppf(0.975, 10) * np.sqrt(11) * np.std(without)
    row = line.bias(20).iloc[0]
    assert row["conf_high"] - row["estimate"] == pytest.approx(margin, rel=1e-6)
    assert row["percent"] == pytest.approx(5 * (line.intercept + 20 * (line.slope - 1)))


def test_keeping_the_weights_hardly_changes_a_large_jackknife(monkeypatch):
    options = dict(zip("xy", assays(300), strict=True), method="weighted_deming")
    full = am.comparison_line(**options).tidy()["std_error"]
    monkeypatch.setattr(deming, "_MOST_REFITTED", 0)
    assert am.comparison_line(**options).tidy()["std_error"].tolist() == pytest.approx(
        full, rel=0.02
    )


def test_deming_becomes_least_squares_and_is_liaos_line():
    x, y = assays(30)
    line = am.comparison_line(x=x, y=y, method="deming", variance_ratio=1e10)
    assert [line.slope, line.intercept] == pytest.approx(np.polyfit(x, y, 1))
    line = am.comparison_line(*MILK, method="deming", variance_ratio=2)
    assert line.tidy().equals(am.agreement_interval(*MILK, variance_ratio=2).coefficients())


def test_copies_within_a_cluster_do_not_narrow_the_interval():
    x, y = assays(60)
    data = long(np.tile(x, 4), np.tile(y, 4), p=np.tile(range(60), 4))
    line = am.comparison_line("value ~ method | p/id", data, observers=("y", "x"))
    once = am.comparison_line(x=x, y=y)
    widths = [np.ptp(fit.bias(20)[["conf_low", "conf_high"]].to_numpy()) for fit in (line, once)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)
    assert line.ci == "robust" and np.isnan(line.linearity.pvalue)


def test_the_cusum_is_that_of_the_papers_scores():
    x, y = assays(61)
    line = am.comparison_line(x=x, y=y + 0.06 * x**2)
    residual = (y + 0.06 * x**2 - line.intercept - line.slope * x).round(9)
    above, below = (residual > 0).sum(), (residual < 0).sum()
    scores = np.sign(residual) * np.sqrt(below / above) ** np.sign(residual)
    cusum = np.cumsum(scores[np.argsort(y + 0.06 * x**2 + x / line.slope)])
    assert line.linearity.statistic == pytest.approx(np.abs(cusum).max() / np.sqrt(above + 1))
    assert "not_linear" in codes(line) - codes(am.comparison_line(x=x, y=y))


def test_doubts():
    lone = am.comparison_line(x=[1, 1, 2], y=[2, 2, 4], method="deming")
    assert "interval_withheld" in codes(lone)
    x, y = assays(200)
    assert "tied_slopes" in codes(am.comparison_line(x=(x / 5).round(), y=(y / 5).round()))
    assert "unrelated_readings" in codes(am.comparison_line(x=x, y=y + 5 * y[::-1]))
    assert "extrapolation" in codes(am.comparison_line(x=x, y=y, decision_levels=1000))
    assert am.comparison_line(x=x - 20, y=y - 20).ci == "robust"
    assert np.isinf(am.comparison_line(x=[1, 2, 3], y=[1, 3, 4]).tidy()["conf_high"]).all()


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"y": [4, 3, 2, 1]}, am.DesignError),
        ({"y": [2, 2, 2, 2], "method": "deming"}, am.DesignError),
        ({"y": [0, 2, 3, 5], "method": "weighted_deming"}, am.DataError),
        ({"y": [1, 2, None, None]}, am.DesignError),
        ({"variance_ratio": 2}, am.OptionError),
        ({"decision_levels": ["high"]}, am.OptionError),
        ({"method": "ols"}, am.OptionError),
    ],
)
def test_refusals(options, error):
    with pytest.raises(error):
        am.comparison_line(**{"x": [1, 2, 3, 4], "y": [1, 3, 4, 6]} | options)


@pytest.mark.parametrize("method", METHODS[:2])
def test_saving_and_plotting(method):
    line = am.comparison_line(*MILK, method=method, decision_levels=[2, 4])
    again = am.load(pickle.dumps(line))
    assert again.summary().as_text() == repr(line)
    drawn = next(item for item in again.plot().lines if item.get_gid() == "line")
    assert drawn.get_ydata() == pytest.approx(line.intercept + line.slope * drawn.get_xdata())
    assert line.plot("bias").collections and line.plot("residuals").collections
