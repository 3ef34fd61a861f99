"""Plots of fits, estimates and comparisons draw the results' own numbers, legibly."""

import io
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import agreement_mixed as am
from agreement_mixed.inference.estimate import Row

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.errors.ModelWarning")

BP = am.datasets.load("blood_pressure")
SBP, Y = "sbp ~ observer | subject", "y ~ observer | subject"
FIT = am.fit(SBP, BP)
PAIR = am.fit(SBP, BP, observers=["J", "S"])


def study(observers, repeats=3, name="replicate"):
    rng, size = np.random.default_rng(5), len(observers)
    y = sum(rng.normal(0, sd, s) for sd, s in ((3, (20, 1, 1)), (1, (20, size, 1))))
    y = y + rng.normal(size=(20, size, repeats))
    index = pd.MultiIndex.from_product([range(20), observers, range(repeats)])
    return pd.Series(
        y.ravel(), index.set_names(["subject", "observer", name]), name="y"
    ).reset_index()


def draw(result, *kind, **options):
    ax = Figure().subplots()
    assert result.plot(*kind, ax=ax, **options) is ax
    return ax


def named(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def ends(ax, gid):
    return np.array([part[:, 0] for lines in named(ax, gid) for part in lines.get_segments()])


def dots(ax, gid="estimate"):
    return np.concatenate([np.asarray(series.get_offsets()) for series in named(ax, gid)])


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_forest_draws_each_row_beside_its_label():
    result = FIT.cia(pairwise=True, ci="delta")
    ax = draw(result)
    assert labels(ax) == ["J vs R", "J vs S", "R vs S"]
    assert dots(ax) == approx(np.column_stack([result.estimate, ax.get_yticks()]))
    assert ends(ax, "interval") == approx(np.column_stack([result.conf_low, result.conf_high]))
    assert ends(ax, "threshold")[0, 0] == 0.445
    assert named(ax, "value")[1].get_text().startswith("0.178 (")
    assert ax.get_xlabel() == "CIA for sbp"


def test_forest_options():
    result = FIT.cia(pairwise=True, ci=None)
    ax = draw(result, rows=[2, 1], threshold=0.7, values=False)
    assert labels(ax) == ["R vs S", "J vs S"]
    assert ends(ax, "threshold")[0, 0] == 0.7 < ax.get_xlim()[1]
    assert not named(ax, "value")
    assert not named(draw(result, threshold=None), "threshold")
    assert labels(draw(result, rows=result.estimate < 0.5)) == ["J vs S", "R vs S"]


def test_undefined_and_unbounded_rows():
    rows = [("A", 2.0, 1, 1.0, np.inf), ("B", np.nan, np.nan, np.nan, np.nan)]
    result = am.Estimate(tuple(Row("IEC", name, None, *rest, 0, "") for name, *rest in rows))
    ax = draw(result)
    assert [text.get_text() for text in named(ax, "value")] == ["2.000 (1.000, ∞)", "undefined"]
    assert named(ax, "interval")[0].get_segments()[0][1, 0] == ax.get_xlim()[1]


def test_a_fit_draws_the_coefficient_that_its_design_supports():
    assert labels(draw(FIT, ci=None)) == ["All 3 observers", "J vs R", "J vs S", "R vs S"]
    assert draw(am.fit(SBP, BP.query("replicate == 1")), ci=None).get_xlabel() == "CCC for sbp"
    ax = draw(PAIR, coefficient="tdi", coverage=0.9, ci=None)
    assert dots(ax)[0, 0] == approx(PAIR.tdi(0.9, ci=None).estimate)


def test_comparison_marks_each_coefficients_own_threshold():
    result = am.compare(SBP, BP, ["reml", "anova"], observers=["J", "S"], ci="delta")
    assert ends(draw(result), "threshold")[:, 0] == approx([0.445, 0.8])
    ax = draw(result, coefficients="ccc")
    assert labels(ax) == ["reml", "anova"]
    assert dots(ax)[:, 0] == approx(result.tidy().query("coefficient == 'CCC'")["estimate"].values)


def test_curves_follow_the_covariate():
    data = study(["A", "B"]).assign(age=lambda d: 30 + d.subject, sex=lambda d: d.subject % 2)
    fit = am.fit("y ~ observer * age + observer * sex + (1 | subject/observer)", data)
    result = fit.cia(at={"age": [45, 32.5, 40], "sex": [0, 1]}, ci="delta")
    ax = draw(result, "curve")
    assert ax.get_xlabel() == "age"
    for line, rows in zip(named(ax, "estimate"), ([2, 4, 0], [3, 5, 1]), strict=True):
        assert list(line.get_xdata()) == [32.5, 40, 45]
        assert line.get_ydata() == approx(result.estimate[rows])
    assert len(named(draw(result, "curve", x="sex"), "estimate")) == 3


def test_bootstrap_is_the_histogram_of_the_draws():
    result = PAIR.cia(n_resamples=200)
    draws = result.draws.copy()
    draws[:2, 0] = np.nan, 1e6
    ax = draw(replace(result, draws=draws), "bootstrap")
    heights, edges, base = named(ax, "draws")[0].get_data()
    counts = np.histogram(draws[2:, 0], edges)[0]
    assert counts.sum() == 198
    assert (base - heights) / (base - heights).max() == approx(counts / counts.max())
    assert "1 far out, 1 failed" in ax.get_xlabel().replace("\n", " ")


def parts(ax, names=("Error", "Interaction", "Bias")):
    return np.array([[bar.get_width() for bar in named(ax, name)] for name in names])


def test_components_equal_those_found_by_hand():
    j, s = (BP.query("observer == @o").groupby("subject")["sbp"] for o in "JS")
    error, gaps = j.var().mean() + s.var().mean(), j.mean() - s.mean()
    truth = [error, gaps.var() - error / 3, gaps.mean() ** 2 - gaps.var() / len(gaps)]
    fit = am.fit(SBP, BP, method="anova")
    assert parts(draw(fit, "components"))[:, 1] == approx(truth)
    assert parts(draw(fit, "components", share=True)).sum(axis=0) == approx(100)


def test_a_negative_part_is_not_hidden():
    fit = am.fit(SBP, BP, observers=["J", "R"], method="nonparametric")
    ax = draw(fit, "components")
    assert ax.get_xlim()[0] < parts(ax)[1, 0] < 0
    assert dots(ax, "total")[0, 0] == approx(fit.msd.between.loc["J", "R"])


def test_parts_that_cannot_be_told_apart_are_joined():
    single = am.fit(SBP, BP.query("replicate == 1"), observers=["J", "S"])
    absolute = am.fit(
        SBP, BP, observers=["J", "S"], method="nonparametric", disagreement="absolute"
    )
    for fit, names in (
        (single, ["Interaction and error", "Bias"]),
        (absolute, ["Error", "Bias and interaction"]),
    ):
        assert parts(draw(fit, "components"), names).sum() == approx(fit.msd.between.loc["J", "S"])


def test_residual_plots():
    own = (BP.loc[PAIR.resid.index, "observer"] == "S").to_numpy()
    drawn = dots(draw(PAIR, "residuals", observers="S"), "residuals")
    assert drawn == approx(np.column_stack([PAIR.fittedvalues, PAIR.resid])[own])
    expected, seen = dots(draw(PAIR, "qq", observers="S"), "qq").T
    assert seen == approx(np.sort(stats.zscore(PAIR.resid[own])), abs=1e-6)
    assert expected == approx(stats.probplot(seen, fit=False)[0], abs=0.05)


def test_classical_plots_respect_conditions():
    data = study(["A", "B"], name="visit")
    ax = draw(am.fit(Y, data, condition="visit"), "difference")
    upper = am.limits_of_agreement(Y, data, paired_by="visit").upper
    assert named(ax, "upper")[0].get_ydata()[0] == approx(upper)
    data = study(["A", "B"], 4).assign(visit=lambda d: d.replicate // 2)
    fit = am.fit(Y, data, condition="visit")
    with pytest.raises(am.DesignError, match="condition=0"):
        draw(fit, "equality")
    drawn = [line.get_ydata()[0] for line in named(draw(fit, "spread", condition=1), "sd")]
    assert drawn == approx(am.repeatability(Y, data.query("visit == 1")).sd.to_numpy())


@pytest.mark.parametrize("kind", ["forest", "components"])
def test_labels_of_45_pairs_and_15_conditions_do_not_collide(kind):
    ten = am.fit(Y, study(list("ABCDEFGHIJ")), method="nonparametric")
    days = am.fit(Y, study(["A", "B"], 15, "day"), condition="day", method="anova")
    options = {"ci": None} if kind == "forest" else {}
    for fit, least in ((ten, 45), (days, 15)):
        ax = fit.plot(kind, **options)
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        plt.close(ax.figure)
        assert len(boxes) >= least
        assert all(below.y1 <= above.y0 for above, below in pairwise(boxes))


@pytest.mark.parametrize("kind", ["forest", "components", "residuals", "qq", "spread"])
def test_labels_stay_text(kind):
    names = ["$x^$", "<script>", "=1+1", "_a"]
    data = study(names).rename(columns={"y": "$y^$"})
    fit = am.fit("`$y^$` ~ observer | subject", data)
    ax, out = draw(fit, kind, **({"ci": None} if kind == "forest" else {})), io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(out, format="svg")
    text = "".join(ElementTree.fromstring(out.getvalue()).itertext())
    assert all(name in text for name in [*names, "$y^$"])


BINARY = am.fit(SBP, BP.assign(sbp=(BP.sbp > 140) * 1), method="nonparametric")


@pytest.mark.parametrize(
    ("fit", "kind", "options", "message"),
    [
        (FIT, "forrest", {}, "Did you mean 'forest'"),
        (FIT, "components", {"shares": True}, "Did you mean 'share'"),
        (FIT, "forest", {"coefficient": "ccc", "reference": "J"}, "no option 'reference'"),
        (FIT, "forest", {"coefficient": "cp"}, "needs limit="),
        (FIT, "bootstrap", {"ci": "delta"}, "no resamples"),
        (FIT, "curve", {"ci": None}, "two or more values"),
        (FIT, "difference", {}, "Name a pair"),
        (FIT, "spread", {"condition": 1}, "has none"),
        (BINARY, "qq", {}, "categorical"),
        (BINARY, "difference", {}, "categorical"),
        (am.fit(SBP, BP, method="nonparametric"), "residuals", {}, "no single model"),
        (PAIR.cia(ci=None), "forest", {"rows": [1]}, "from 0 to 0"),
        (am.Estimate(PAIR.cia(ci=None).rows * 301), "forest", {}, "301 rows"),
    ],
)
def test_a_refusal_is_clear_and_leaves_no_figure(fit, kind, options, message):
    before = plt.get_fignums()
    with pytest.raises(am.AgreementError, match=message):
        fit.plot(kind, **options)
    assert plt.get_fignums() == before
