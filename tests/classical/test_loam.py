"""Limits of agreement with the mean, against their definition."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import agreement_mixed as am

F = "y ~ observer | subject"


def study(shape=(30, 8, 2)):
    rng = np.random.default_rng(1)
    y = (
        rng.normal(size=shape)
        + rng.normal(0, 0.3, (shape[1], 1))
        + rng.normal(0, 9, (shape[0], 1, 1))
    )
    subject, observer, _ = np.indices(shape).reshape(3, -1)
    return pd.DataFrame({"subject": subject, "observer": observer, "y": y.ravel()})


@pytest.mark.parametrize("replicates", [1, 2])
def test_the_balanced_interval_is_graybill_and_wangs(replicates):
    data = study((30, 8, replicates))
    table = anova_lm(ols("y ~ C(subject) + C(observer)", data).fit())[1:]
    sums, df = table["sum_sq"], table["df"]
    down, up = (np.linalg.norm(sums * (df / stats.chi2.ppf(p, df) - 1)) for p in (0.95, 0.05))
    expected = stats.norm.isf(0.1) * np.sqrt((sums.sum() + np.r_[0, -down, up]) / len(data))
    result = am.loam(F, data, coverage=0.8, confidence_level=0.9)
    assert_allclose([result.estimate, result.conf_low, result.conf_high], expected)
    wide = am.loam(F, data, coverage=0.8, confidence_level=0.9, ci="robust", n_resamples=200)
    assert wide.conf_low <= result.conf_low and wide.conf_high >= result.conf_high
    assert (result.apart, result.verdict(2), result.verdict(1)) == ([], "shown", "ruled out")


def test_with_gaps_it_is_still_the_spread_about_the_means():
    data = study().sample(frac=0.6, random_state=0)
    deviations = data["y"] - data.groupby("subject")["y"].transform("mean")
    lone = pd.DataFrame({"subject": 99, "observer": 0, "y": [1.0, 2.0]})
    result = am.loam(F, pd.concat([data, lone]))
    assert_allclose(result.estimate, 1.959964 * np.sqrt(np.mean(deviations**2)))
    assert [note.code for note in result.notes] == ["unpaired_readings"]
    assert_allclose(
        result.by_observer[["bias", "sd"]],
        deviations.groupby(data["observer"]).agg(["mean", "std"]),
    )


def test_a_biased_and_a_noisy_observer_stand_apart_and_are_drawn():
    data = study()
    noise = np.random.default_rng(2).normal(0, 2, len(data))
    data["y"] += 4 * (data["observer"] == 2) + noise * (data["observer"] == 5)
    result = pickle.loads(pickle.dumps(am.loam(F, data)))
    assert result.apart == [2, 5] == result.notes[-1].facts["observers"]
    ax = result.plot(ax=Figure().subplots())
    assert [line.get_ydata()[0] for line in ax.lines] == [0, -result.estimate, result.estimate]
    assert [len(dots.get_offsets()) for dots in ax.collections] == [360, 60, 60]
    flagged = result.plot("observers", ax=Figure().subplots()).collections[1].get_offsets()
    assert_allclose(flagged, result.by_observer.loc[[2, 5], ["bias", "sd"]])


def test_clusters_are_resampled_whole():
    data = study((20, 30, 1))
    copies = pd.concat([data.assign(eye=eye) for eye in range(9)])
    one, nine = am.loam(F, data), am.loam("y ~ observer | subject/eye", copies, n_resamples=200)
    assert nine.estimate == pytest.approx(one.estimate)
    assert nine.estimate - nine.conf_low > 0.6 * (one.estimate - one.conf_low)


def test_copied_readings_are_doubted():
    with pytest.warns(am.DataWarning):
        result = am.loam(F, study().eval("y = subject / 7"))
    assert result.estimate == 0 and result.notes[0].code == "no_variation"
