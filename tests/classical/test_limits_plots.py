"""The plots of limits, repeatability and Liao's interval draw the results' own numbers."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import agreement_mixed as am
from agreement_mixed.plots import style

# Blood pressures have heavy tails. test_robust.py tests the warning that says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*The interval of .* is too short")
BP = am.datasets.load("blood_pressure").query("observer != 'R'")
FORMULA = "sbp ~ observer | subject"


def draw(result, *kind):
    ax = Figure().subplots()
    assert result.plot(*kind, ax=ax) is ax
    return ax


def named(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


@pytest.mark.parametrize("scale", ["difference", "log", "ratio", "percent"])
@pytest.mark.parametrize("method", ["normal", "nonparametric"])
def test_lines_and_bands_are_the_results(scale, method):
    result = am.limits_of_agreement(FORMULA, BP, paired_by="replicate", scale=scale, method=method)
    ax = draw(result)
    for term, row in result.tidy().iterrows():
        assert named(ax, term)[0].get_ydata() == approx([row["estimate"]] * 2)
        (band,) = named(ax, f"{term}_interval")
        heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
        expected = np.clip([row["conf_low"], row["conf_high"]], *ax.get_ylim())
        assert [heights.min(), heights.max()] == approx(expected)
    drawn = np.asarray(ax.collections[0].get_offsets())
    assert drawn == approx(result.differences()[["average", "difference"]].to_numpy())
    label = " ".join(ax.get_ylabel().split())
    assert {"log": "J / S (log", "ratio": "J / S", "percent": "%"}.get(scale, "J − S") in label


@pytest.mark.parametrize("scale", ["difference", "log"])
def test_regression_lines(scale):
    options = {"method": "regression", "sd_model": "linear", "scale": scale}
    result = am.limits_of_agreement(FORMULA, BP, paired_by="replicate", **options)
    x, y = named(draw(result), "upper")[0].get_data()
    assert y == approx(result.at(x)["upper"].to_numpy())


def test_repeatability_and_liao():
    result = am.repeatability(FORMULA, BP)
    assert [line.get_ydata()[0] for line in named(draw(result), "sd")] == result.sd.tolist()
    liao = am.agreement_interval(FORMULA, BP.query("replicate == 1"), limit=40)
    ax = draw(liao)
    assert [line.get_ydata()[0] for line in named(ax, "limit")] == [-40, 40]
    assert len(named(ax, "discordant")[0].get_offsets()) == liao.n_discordant > 0
    ax = draw(liao, "equality")
    x, y = named(ax, "line")[0].get_data()
    assert y == approx(liao.intercept + liao.slope * x) and ax.get_xlim() == ax.get_ylim()


def test_labels_stay_text():
    data = BP.replace({"observer": {"J": "$x^$", "S": "_a"}})
    limits = am.limits_of_agreement(FORMULA, data)
    liao = am.agreement_interval(FORMULA, data.query("replicate == 1"))
    axes = [draw(limits, kind) for kind in ("difference", "equality", "histogram")]
    for ax in [*axes, draw(liao), draw(am.repeatability(FORMULA, data))]:
        page = io.StringIO()
        with mpl.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(page, format="svg")
        assert "$x^$" in page.getvalue() and "_a" in page.getvalue()


def test_a_hundred_observers_each_have_their_own_look():
    assert len({(style.colour(i), style.marker(i)) for i in range(100)}) == 100


def test_bad_kind_and_axes():
    result = am.limits_of_agreement(FORMULA, BP)
    with pytest.raises(am.OptionError, match="Did you mean 'equality'"):
        result.plot("equal")
    with pytest.raises(am.OptionError, match="Axes"):
        result.plot(ax=Figure())
