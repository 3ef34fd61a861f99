"""Bootstraps and intervals against SciPy, closed forms and their own promises."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from studies import PRESSURE, SHORT, pressure, quietly, two_way

import agreement_mixed as am
from agreement_mixed.inference import intervals, resampling

KINDS = ["percentile", "normal", "bca", "studentized"]


def subject_terms(data):
    y = data.y.to_numpy().reshape(-1, 2, 3)
    return y.var(axis=2, ddof=1).sum(axis=1), ((y[:, 0, :, None] - y[:, 1, None]) ** 2).mean(
        axis=(1, 2)
    )


@pytest.mark.parametrize("kind", ["percentile", "bca"])
def test_the_subject_bootstrap_matches_scipy(kind):
    data = two_way()
    ours = am.fit(SHORT, data, method="nonparametric").cia(interval=kind, n_resamples=40_000)
    theirs = stats.bootstrap(
        subject_terms(data),
        lambda within, between, axis: within.mean(axis) / between.mean(axis),
        paired=True,
        method=kind,
        n_resamples=40_000,
        random_state=0,
    )
    assert (ours.conf_low, ours.conf_high) == approx(theirs.confidence_interval, rel=0.015)
    assert ours.std_error == approx(theirs.standard_error, rel=0.02)


def test_the_studentized_interval_matches_a_direct_calculation():
    data = two_way()
    within, between = subject_terms(data)
    drawn = np.vstack([np.arange(30), np.random.default_rng(0).integers(30, size=(40_000, 30))])
    a, b = (v[drawn] / v[drawn].mean(axis=1, keepdims=True) for v in (within, between))
    logs, errors = (
        np.log(within[drawn].sum(axis=1) / between[drawn].sum(axis=1)),
        stats.sem(a - b, axis=1),
    )
    t = np.quantile((logs[1:] - logs[0]) / errors[1:], [0.975, 0.025])
    ours = am.fit(SHORT, data, method="nonparametric").cia(n_resamples=40_000)
    assert (ours.conf_low, ours.conf_high) == approx(np.exp(logs[0] - t * errors[0]), rel=0.02)
    assert ours.rows[0].method == "nonparametric; subject bootstrap, studentized"


def test_the_bootstrap_t_of_a_normal_mean_is_students():
    samples = np.random.default_rng(0).normal(size=(100_000, 6))
    ends = intervals.studentized(10, 2, 0, samples.mean(axis=1), stats.sem(samples, axis=1), 0.9)
    assert ends == approx(stats.t.interval(0.9, 5, 10, 2), abs=0.08)


def test_the_parametric_bootstrap_of_an_intraclass_correlation_follows_the_f_distribution():
    # For one observer, (1 + (K − 1) ICC)/(1 − ICC) is a ratio of mean squares.
    fit = am.fit("y ~ observer + (0 + observer | subject)", two_way(interaction_sd=2))
    result = fit.ccc("intra", ci="parametric", n_resamples=4000)
    ratio = (1 + 2 * result.draws[:, 0]) / (1 - result.draws[:, 0])
    true = (1 + 2 * result.estimate[0]) / (1 - result.estimate[0])
    assert stats.kstest(ratio / true, stats.f(29, 60).cdf).pvalue > 0.01


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "ci"),
    [
        ("reml", "parametric"),
        ("reml", "subject"),
        ("anova", "subject"),
        ("nonparametric", "subject"),
    ],
)
def test_in_a_large_study_every_interval_is_near_the_delta_one(method, ci, kind):
    fit = am.fit(SHORT, two_way(subjects=400, replicates=(3, 2)), method=method)
    for coefficient in (fit.cia, fit.cie, fit.ccc):
        delta, result = coefficient(ci="delta"), coefficient(ci=ci, interval=kind, n_resamples=1000)
        assert result.std_error == approx(delta.std_error, rel=0.15)
        assert (result.conf_low, result.conf_high) == approx(
            (delta.conf_low, delta.conf_high), abs=0.6 * delta.std_error
        )


@pytest.mark.parametrize(
    ("method", "ci"), [("reml", "parametric"), ("reml", "subject"), ("nonparametric", "subject")]
)
def test_one_seed_gives_one_answer_for_any_workers(method, ci):
    def run(**options):
        return am.fit(SHORT, two_way(), method=method).cia(ci=ci, n_resamples=2500, **options)

    pd.testing.assert_frame_equal(run().tidy(), run(n_jobs=2).tidy(), check_exact=True)
    generated = run(rng=np.random.default_rng(5))
    assert generated.conf_low == run(rng=generated.seed).conf_low != run().conf_low


def test_one_bootstrap_serves_every_coefficient(monkeypatch):
    fit = am.fit(SHORT, two_way())
    sizes, simulate = [], fit.estimator.simulate
    monkeypatch.setattr(
        fit.estimator,
        "simulate",
        lambda rng, size, cov: sizes.append(size) or simulate(rng, size, cov=cov),
    )
    cia, ciea = fit.cia(), fit.ciea(confidence_level=0.9)
    fit.ccc(), fit.tdi(), fit.summary()
    assert sum(sizes) == 2000
    assert cia.draws == approx(ciea.draws)


def test_memory_is_bounded_and_the_answer_does_not_depend_on_what_is_kept(monkeypatch):
    data = two_way(subjects=100, replicates=(2,) * 4)
    kept = am.fit(SHORT, data, method="nonparametric").cia(n_resamples=30_000)
    monkeypatch.setattr(resampling, "_KEPT_ELEMENTS", 1000)
    fit = am.fit(SHORT, data, method="nonparametric")
    tracemalloc.start()
    streamed = fit.cia(n_resamples=30_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert streamed.rows == kept.rows
    assert peak < 30_000 * 100 * 8 / 2  # half of the weights alone


@pytest.mark.parametrize(("carriers", "withheld"), [(4, False), (1, True)])
def test_undefined_resamples_are_counted(carriers, withheld):
    data = two_way().query("replicate == 1 or subject <= @carriers")
    with pytest.warns(am.ResamplingWarning, match="of 2,000 resamples failed or were undefined"):
        result = am.fit(SHORT, data, method="nonparametric").cia()
    assert result.n_failed / 2000 == approx((1 - carriers / 30) ** 30, rel=0.4)
    assert (
        np.isnan(result.conf_low)
        == withheld
        == ("interval_withheld" in [n.code for n in result.notes])
    )
    assert np.isfinite(result.estimate)


def test_the_progress_bar_goes_to_stderr_only_when_wanted(capsys):
    am.fit(SHORT, two_way()).cia()
    assert capsys.readouterr() == ("", "")
    am.fit(SHORT, two_way()).cia(progress=True)
    assert "parametric bootstrap" in capsys.readouterr().err


def test_a_model_interval_warns_when_the_subjects_disagree_with_it():
    fit = am.fit(PRESSURE, pressure(), observers=["J", "S"], residual="observer")
    with pytest.warns(am.ModelWarning):
        result = fit.cia(ci="parametric")
    assert [note.code for note in result.notes] == ["model_interval"]
    assert (result.conf_low, result.conf_high) == approx((0.13, 0.24), abs=0.01)
    resampled = fit.cia(ci="subject", interval="percentile")
    assert (resampled.conf_low, resampled.conf_high) == approx((0.11, 0.30), abs=0.015)


def test_that_warning_is_rare_under_the_model():
    with quietly():
        fits = [am.fit(SHORT, two_way(seed), residual="observer") for seed in range(150)]
        codes = [note.code for fit in fits for note in fit.cia(ci="delta").notes]
    assert codes.count("model_interval") <= 0.05 * len(fits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ci": "parametric"}, "not one of 'subject', 'delta', 'robust' and None"),
        ({"ci": "delta", "interval": "bca"}, "goes with"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"n_resamples": 0}, "whole number"),
        ({"n_resamples": 10**9}, "Too many resamples"),
        ({"rng": "x"}, "seed"),
        ({"pairwse": True}, "Did you mean 'pairwise'"),
        ({"reference": ["A", "B"]}, "every observer"),
        ({"reference": "Z"}, "not in column 'observer'"),
        ({"pooled": True}, "needs condition="),
        ({"constant": -1}, "above zero"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(am.AgreementError, match=message):
        am.fit(SHORT, two_way(), method="nonparametric").cia(**options)


@pytest.mark.parametrize("method", ["reml", "anova", "nonparametric"])
def test_results_and_estimates_pickle(method):
    formula = SHORT if method == "nonparametric" else "y ~ observer * bs(age, df=3) | subject"
    fit = am.fit(
        formula, two_way(replicates=(2, 2, 2)).assign(age=lambda d: d.subject * 1.0), method=method
    )
    options = {"ci": "subject", "n_resamples": 200} | (
        {} if method == "nonparametric" else {"at": {"age": 9}}
    )
    with quietly():
        before = fit.cia("A", **options)
        assert pickle.loads(pickle.dumps(fit)).cia("A", **options).rows == before.rows
    assert pickle.loads(pickle.dumps(before)).rows == before.rows
