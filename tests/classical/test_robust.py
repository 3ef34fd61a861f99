"""ci="robust" for limits, Lin's CCC and the ICC, and the warning that points to it."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreement_mixed as am
from agreement_mixed.classical.limits.normal import moments
from agreement_mixed.classical.limits.widening import Limits

BP = am.datasets.load("blood_pressure").query("observer != 'R'")
FIRST = BP.query("replicate == 1")
F = "sbp ~ observer | subject"
PAIRED = {"data": BP, "paired_by": "replicate"}
limits = partial(am.limits_of_agreement, F)
CALLS = {
    "single": partial(limits, FIRST),
    "log": partial(limits, FIRST, scale="log"),
    "ratio": partial(limits, FIRST, scale="ratio"),
    "replicates": partial(limits, BP.drop(BP.index[::7])),
    "pairs": partial(limits, **PAIRED, scale="percent"),
    "regression": partial(limits, FIRST, method="regression", sd_model="constant"),
    "linear sd": partial(limits, **PAIRED, method="regression", sd_model="linear"),
    "centiles": partial(limits, **PAIRED, method="nonparametric", coverage=0.8),
    "lin": partial(am.lin_ccc, F, FIRST),
    "icc": partial(am.icc, F, FIRST),
    "icc with gaps": partial(am.icc, F, BP.drop(BP.index[::7])),
}


def codes(result):
    return [note.code for note in result.notes]


def quietly(call, *args, **options):
    with warnings.catch_warnings(action="ignore", category=am.ModelWarning):
        return call(*args, **options)


def width(table):
    return table["conf_high"] - table["conf_low"]


@pytest.mark.parametrize("name", CALLS)
def test_it_contains_the_textbook_interval_and_follows_the_seed(name):
    call = partial(CALLS[name], n_resamples=200)
    plain, wide = quietly(call).tidy(), call(ci="robust", rng=1).tidy()
    assert_allclose(wide["estimate"], plain["estimate"])
    assert (wide["conf_low"] <= plain["conf_low"] + 1e-12).all()
    assert (wide["conf_high"] >= plain["conf_high"] - 1e-12).all()
    assert wide["method"].str.contains("robust").all()
    assert wide.equals(call(ci="robust", rng=1, n_jobs=2).tidy())
    if name != "centiles":
        assert (width(wide) > 1.2 * width(plain)).any()
        assert not wide.equals(call(ci="robust", rng=2).tidy())


def test_regression_limits_are_widened_over_the_range():
    plain, wide = quietly(CALLS["linear sd"]), CALLS["linear sd"](ci="robust", n_resamples=200)
    gain = plain.at()["lower_conf_low"] - wide.at()["lower_conf_low"]
    assert (gain >= 0).all() and gain.max() > 5
    centre = wide.at(wide.points.average.mean())
    assert_allclose(centre["lower_conf_low"], wide.tidy().loc["lower", "conf_low"])


@pytest.mark.parametrize(
    "options",
    [{}, {"paired_by": "replicate"}]
    + [
        {"paired_by": "replicate", "method": "regression", "sd_model": s}
        for s in ("constant", "linear")
    ],
)
def test_a_resample_is_the_analysis_of_the_subjects_drawn(options):
    whole = limits(BP, ci=None, **options)
    drawn = np.random.default_rng(0).integers(85, size=85)
    copies = pd.concat(BP[BP["subject"] == s + 1].assign(subject=i) for i, s in enumerate(drawn))
    again, trend = limits(copies, ci=None, **options), whole.trend
    found = moments(whole.points)[0] if trend is None else trend.moments(np.array(trend.centre))
    target = Limits(whole.points, found, 0.95, trend)
    params = target.resampler.fit.reweight(np.bincount(drawn, minlength=85)[None] * 1.0).params
    expected = again.at(whole.points.average.mean())[["bias", "lower", "upper"]]
    assert np.abs(expected.to_numpy() - whole.working[:, 0]).max() > 2
    # An SD line follows the residuals to first order only.
    assert_allclose(
        target.values(params), expected, atol=0.3 if trend is None or not trend.sd else 2
    )


def test_the_warning_gives_the_ratio_of_the_widths():
    with pytest.warns(am.ModelWarning) as caught:
        plain = limits(FIRST)
    ratio = width(limits(FIRST, ci="robust").tidy()) / width(plain.tidy())
    assert [item.message.note.code for item in caught] == codes(plain) == ["textbook_interval"]
    assert_allclose(plain.notes[0].facts["ratio"], ratio.max())


def long(y):
    subject, observer = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"subject": subject, "observer": observer, "sbp": y.ravel()})


@pytest.mark.parametrize("method", [am.limits_of_agreement, am.lin_ccc, am.icc])
def test_it_warns_on_skewed_readings_and_seldom_on_normal_ones(method):
    rng = np.random.default_rng(0)

    def warned(n, shape):
        y = shape(rng.normal(size=(n, 1)) + rng.normal(0, 0.3, (n, 2)))
        return "textbook_interval" in codes(quietly(method, F, long(y), n_resamples=200))

    assert sum(warned(n, np.positive) for n in [10, 30, 100] * 15) <= 3
    assert warned(3000, np.exp) and not warned(3000, np.positive)


def test_a_share_that_contradicts_the_limits_stops_a_yes():
    d = np.r_[np.zeros(370), np.full(15, 10), np.full(15, -10)]
    with pytest.warns(am.ModelWarning):
        result = am.limits_of_agreement(x=100 + d, y=np.full(400, 100), acceptable=9, ci="robust")
    assert result.tidy()[["conf_low", "conf_high"]].abs().max().max() < 9
    assert codes(result) == ["share_contradicted"] and result.notes[0].facts["observed"] == 0.925
    assert (result.verdict(), result.verdict(10)) == ("not shown", "shown")
    twice = pd.concat([long(np.c_[100 + d, np.full(400, 100)])] * 2)
    assert quietly(limits, twice).verdict(9) == "not shown"


@pytest.mark.parametrize("name", ["single", "lin", "icc"])
def test_its_options_are_checked(name):
    with pytest.raises(am.OptionError, match="n_resamples"):
        CALLS[name](ci="robust", n_resamples=1)
    assert "few_resamples" in codes(CALLS[name](ci="robust", n_resamples=20))


def test_one_large_subject_does_not_erase_the_agreement_of_the_rest():
    rng = np.random.default_rng(0)
    x, y = np.append(rng.normal(17, 4, 49), 60) + rng.normal(0, 1, (2, 50))
    without = am.lin_ccc(x[:-1], y[:-1], ci=None).estimate
    assert 0.6 < am.lin_ccc(x, y, ci="robust").conf_low < without
