"""The robust interval, and the resampling of clusters."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import PRESSURE, SHORT, pressure, quietly, two_way

import agreement_mixed as am
from agreement_mixed.inference.units import units_of

FULL = "sbp ~ observer + (1 | subject/observer)"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (PRESSURE, {}),
        (FULL, {}),
        (FULL, {"method": "anova"}),
        ("I(sbp >= 140) ~ observer | subject", {"family": "binomial"}),
    ],
)
def test_it_is_the_default_and_contains_the_parametric_interval(formula, options):
    fit = am.fit(formula, pressure(), observers=["J", "S"], **options)
    for method in (fit.cia, fit.iec, fit.cie, fit.ccc):
        default = method(n_resamples=200)
        assert default.rows == method(ci="robust", n_resamples=200).rows
        with quietly():
            inner = method(ci="parametric", n_resamples=200)
        assert default.conf_low <= inner.conf_low < inner.conf_high <= default.conf_high


def test_it_reaches_barnharts_interval_where_the_model_does_not():
    result = am.fit(FULL, pressure(), observers=["J", "S"]).cia()
    assert result.conf_low < 0.107 and result.conf_high > 0.302
    assert result.notes == ()


def test_an_explicit_interval_keeps_its_bootstrap():
    data = two_way()
    for options, words in (({}, "parametric"), ({"method": "nonparametric"}, "subject")):
        row = am.fit(SHORT, data, **options).cia(interval="bca", n_resamples=100).rows[0]
        assert row.method.endswith(f"{words} bootstrap, BCa")


def widths(result):
    return result.conf_high - result.conf_low


def test_it_is_little_wider_under_the_model():
    fits = [am.fit(SHORT, two_way(seed, subjects=50)) for seed in range(30)]
    ratios = [
        widths(f.cia(n_resamples=400)) / widths(f.cia(ci="parametric", n_resamples=400))
        for f in fits
    ]
    assert 1 <= np.median(ratios) < 1.2


def test_it_covers_on_heavy_tails_where_the_parametric_one_fails():
    rng, held = np.random.default_rng(0), []
    i, j, _ = np.indices((60, 2, 2)).reshape(3, -1)
    for _ in range(80):
        own = rng.normal(size=(60, 2)) * rng.exponential(size=(60, 1)) * 1.5**0.5
        y = 3 * rng.normal(size=60)[i] + own[i, j] + rng.normal(size=len(i))
        fit = am.fit(SHORT, pd.DataFrame({"subject": i, "observer": j, "y": y}))
        results = [fit.cia(ci=ci, n_resamples=300) for ci in ("robust", "parametric")]
        held.append([r.conf_low < 0.25 < r.conf_high for r in results])
    robust, parametric = np.mean(held, axis=0)
    assert robust >= 0.85 > parametric


def test_the_same_seed_gives_the_same_interval_on_two_workers():
    data = two_way(drop=0.1)
    one, two = (am.fit(SHORT, data).ccc(rng=3, n_jobs=jobs, n_resamples=2500) for jobs in (1, 2))
    assert one.rows == two.rows


def test_copies_within_a_cluster_add_no_precision():
    data = two_way(subjects=40)
    twice = pd.concat([data.assign(eye="left"), data.assign(eye="right")])
    single = am.fit(SHORT, data, method="nonparametric")
    double = am.fit("y ~ observer | subject/eye", twice, method="nonparametric")
    for options in ({"ci": "delta"}, {}, {"interval": "bca"}, {"ci": "robust"}):
        expected = single.cia(**options).rows[0][3:7]
        assert double.cia(**options).rows[0][3:7] == approx(expected, rel=0.03)
    gaps = [am.difference(f.cia(ci=None), f.ccc(ci=None), ci="delta") for f in (single, double)]
    assert gaps[0].std_error == approx(gaps[1].std_error)


def test_a_few_clusters_are_kept_and_their_subjects_resampled():
    cluster = np.array([2, 0, 1, 1, 0, 2, 2, 1, 0, 2])
    units = units_of(SimpleNamespace(subjects=tuple(range(10)), cluster=cluster))
    weights = units.draw(np.random.default_rng(0), 2000)
    assert (weights @ np.eye(3)[cluster] == [3, 3, 4]).all()
    assert weights.mean(axis=0) == approx(1, abs=0.08)
    assert not units.scores(cluster[None, None] * 1.0, np.ones((1, 10))).any()
    data = two_way().assign(clinic=lambda d: d.subject % 3)
    result = am.fit("y ~ observer | clinic/subject", data, method="nonparametric").cia()
    assert [note.code for note in result.notes] == ["few_clusters"]


def test_one_dominant_subject_does_not_blow_the_interval_up():
    rng = np.random.default_rng(0)
    subject, observer, _ = np.indices((80, 2, 2)).reshape(3, -1)
    y = rng.normal(0, 5, 80)[subject] + 4 * observer + rng.normal(0, 0.3, 320)
    y[0] += 12
    table = pd.DataFrame({"subject": subject, "observer": observer, "y": y})
    cia = am.fit("y ~ observer | subject", table).cia()
    # Having seen one such subject, the exact Poisson bound is 5.6 of them.
    six = pd.concat([table, *(table[:4].assign(subject=-n) for n in range(1, 6))])
    bound = am.fit("y ~ observer | subject", six).cia(ci=None).estimate
    assert bound < cia.conf_high < 2 * bound
