"""The gaussian shorthand imposes nothing that the data reject."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import PRESSURE, SHORT, point, pressure, quietly, two_way

import agreement_mixed as am
from agreement_mixed.estimators.pairs.normal_moments import NormalMoments
from agreement_mixed.estimators.pairs.unreplicated import own_errors

FULL = "y ~ observer + (1 | subject/observer)"


def sloped(seed=0, slopes=(1, 1, 1.5), subjects=40, replicates=2):
    rng = np.random.default_rng(seed)
    i, j, _ = np.indices((subjects, len(slopes), replicates)).reshape(3, -1)
    y = np.array(slopes)[j] * rng.normal(0, 5, subjects)[i] + rng.normal(size=len(i))
    return pd.DataFrame({"subject": i, "observer": j, "y": y})


@pytest.mark.parametrize("method", ["reml", "ml", "anova"])
@pytest.mark.parametrize("design", [{}, {"subjects": 8}, {"slopes": np.linspace(1, 2, 12)}])
def test_on_a_complete_study_it_is_the_nonparametric_estimate(method, design):
    data = sloped(**design)
    with quietly():
        ours, plain = (am.fit(SHORT, data, method=m) for m in (method, "nonparametric"))
    assert point(ours) == approx(point(plain))
    assert ours.cia(0, ci=None).estimate == approx(plain.cia(0, ci=None).estimate)


def test_blood_pressure_matches_barnhart_and_keeps_the_usual_variances():
    fit = am.fit(PRESSURE, pressure())
    assert fit.cia().estimate == approx(0.225332, abs=1e-6)
    assert fit.cia(["J", "R"]).estimate == approx(0.111270, abs=1e-6)
    names = ["subject", "subject:observer", "residual[J]", "residual[R]", "residual[S]"]
    assert list(fit.variance_components.index) == names
    assert fit.llf == approx(-2949.0636, abs=1e-3)
    assert fit.formula in " ".join(str(fit.summary(ci=None)).split())


def test_a_stated_model_is_fitted_as_stated():
    with quietly():
        full = am.fit(FULL.replace("y", "sbp"), pressure())
        stated = am.fit(PRESSURE, pressure(), residual="observer")
    assert [f.cia(ci=None).estimate for f in (full, stated)] == approx([0.247590] * 2, abs=1e-5)


def test_single_readings_give_lins_ccc():
    data = sloped(slopes=(1, 0.5), replicates=1)
    x, y = data.y.to_numpy().reshape(-1, 2).T
    lin = 2 * np.cov(x, y, ddof=0)[0, 1] / (x.var() + y.var() + (x.mean() - y.mean()) ** 2)
    assert am.fit(SHORT, data).ccc().estimate == approx(lin)


@pytest.mark.parametrize("options", [{}, {"bias_correction": False}])
def test_two_observers_agree_with_anova_in_every_msd(options):
    data = two_way()
    ours, anova = (am.fit(f, data, method="anova", **options) for f in (SHORT, FULL))
    assert ours.cia(ci=None).estimate == approx(anova.cia(ci=None).estimate)
    limits = [fit.limits_of_agreement(ci=None).estimate for fit in (ours, anova)]
    assert limits[0] == approx(limits[1])


def test_gaps_do_not_bring_the_misfit_back():
    data = sloped(subjects=3000).sample(frac=0.6, random_state=0)
    with quietly():
        fit = am.fit(SHORT, data)
    assert fit.cia(ci=None).estimate == approx(2 / (2 + 2 / 3 * 0.25 * 25), abs=0.02)


def test_the_bias_does_not_depend_on_whom_each_observer_missed():
    data = two_way(subjects=60, subject_sd=300, bias=2).query("observer == 'A' or y > 0")
    bias = am.fit(SHORT, data).limits_of_agreement(n_resamples=200).rows[0]
    assert -3 < bias.conf_low < bias.estimate < bias.conf_high < -1


def test_the_model_supplies_pairs_that_share_few_subjects():
    data = two_way(subjects=24, replicates=(2,) * 6)
    place = (data.observer.map(ord) - data.subject) % 6
    data = data[place < 2]
    with quietly():
        ours, usual = am.fit(SHORT, data), am.fit(FULL, data)
        result = ours.cia(n_resamples=200)
    pairs = np.triu_indices(6, 1)
    assert ours.msd.between.to_numpy()[pairs] == approx(usual.msd.between.to_numpy()[pairs])
    assert result.conf_low < result.estimate < result.conf_high


def test_covariates_are_adjusted_for_as_in_the_usual_model():
    data = two_way(subjects=80)
    data["age"] = np.random.default_rng(1).uniform(20, 80, 81)[data.subject]
    data["y"] += data.age * (0.2 + 0.05 * (data.observer == "B"))
    ours, usual = (
        am.fit(f"y ~ observer * age {rest}", data, method="anova")
        for rest in ("| subject", "+ (1 | subject/observer)")
    )
    for at in (None, {"age": [30, 70]}):
        first, second = (fit.cia(at=at, ci="delta") for fit in (ours, usual))
        assert first.estimate == approx(second.estimate, rel=1e-6)
        assert first.std_error == approx(second.std_error, rel=0.05)
    assert ours.ccc(ci=None).estimate == approx(usual.ccc(ci=None).estimate, abs=0.005)


def test_variances_differ_between_conditions():
    data = pd.read_csv(Path(__file__).with_name("aided_unaided.csv"))
    fit = am.fit("size ~ reader | subject", data, condition="condition")
    assert fit.ccc().estimate == approx([0.968, 0.75], abs=0.01)
    assert fit.homogeneity("ccc").pvalue < 0.001
    assert "subject:reader:condition" in fit.variance_components


@pytest.mark.parametrize("visits", [2, 4])
def test_without_replicates_each_conditions_error_is_found(visits):
    data = two_way(subjects=4000, replicates=(1, 1), visits=visits, visit_sd=1, error_sd=0)
    data["y"] += np.random.default_rng(1).normal(size=len(data)) * np.where(data.visit == 1, 2, 1)
    data = data.sample(frac=0.9, random_state=0)
    errors = np.array([4, 1, 1, 1][:visits])
    result = am.fit(SHORT, data, condition="visit").cia(n_resamples=200)
    assert np.abs(result.estimate - 2 * errors / (2 * errors + 2.25)).max() < 0.05
    assert (np.abs(result.estimate - 2 * errors / (2 * errors + 2.25)) < 4 * result.std_error).all()


@pytest.mark.parametrize("persistence", [0, 0.5, 1])
def test_errors_without_replicates_are_unbiased_in_small_studies(persistence):
    rng, sd = np.random.default_rng(0), np.array([[1, 2], [1, 1], [3, 1]])
    shapes = [(20_000, 5, 1, 2), (20_000, 5, 3, 1)]
    cells = sum(rng.normal(size=s) for s in shapes) + sd * rng.normal(size=(20_000, 5, 3, 2)) + sd
    parts = own_errors(cells, np.ones((5, 3, 2)), np.ones(5), persistence)
    assert parts.mean(axis=(0, 1)) == approx(2 * sd**2, abs=0.2)


@pytest.mark.parametrize("subjects", [4, 40])
def test_simulated_moments_have_their_normal_theory_mean_and_variance(subjects):
    data = two_way(subjects=subjects, replicates=(1, 1), bias=1)
    study = am.fit(SHORT, data, method="nonparametric").study
    drawn = NormalMoments(study, np.zeros((1, 2)), None).draw(np.random.default_rng(0), 40_000)
    gaps = np.subtract(*data.y.to_numpy().reshape(-1, 2).T)
    bias, variance = gaps.mean(), gaps.var(ddof=1)
    between = drawn.between[:, 0, 0, 1]
    assert between.mean() == approx(bias**2 + variance, rel=0.01)
    assert between.var() == approx((2 * variance**2 + 4 * bias**2 * variance) / subjects, rel=0.04)


@pytest.mark.parametrize("drop", [0, 0.2])
@pytest.mark.parametrize("design", [{}, {"visits": 3, "visit_sd": 1, "replicates": (1, 1)}])
def test_under_the_model_all_three_standard_errors_agree(design, drop):
    data = two_way(subjects=300, drop=drop, **design)
    fit = am.fit(SHORT, data, condition="visit" if design else None)
    for method in (fit.ciea, fit.ccc, fit.tdi):
        delta = method(ci="delta").std_error
        for ci in ("parametric", "subject"):
            resampled = method(ci=ci, interval="normal", n_resamples=400).std_error
            assert resampled == approx(delta, rel=0.25)


@pytest.mark.parametrize("change", [lambda y: y * 1e-6, lambda y: y * 1e6, lambda y: y + 1e9])
def test_the_interval_does_not_depend_on_the_units(change):
    data = two_way(drop=0.2)
    first, second = (am.fit(SHORT, d).cia() for d in (data, data.assign(y=change(data.y))))
    assert first.rows[0][3:7] == approx(second.rows[0][3:7], rel=1e-4)


def test_fifty_observers_of_eight_subjects():
    result = am.fit(SHORT, sloped(slopes=[1] * 50, subjects=8)).cia(n_resamples=200)
    assert result.n_failed == 0
    assert 0.8 < result.conf_low < result.unclipped < 1.1


def test_paired_replicates_give_grubbs_errors_and_differences_within_occasions():
    y = pressure().sort_values(["observer", "subject", "replicate"]).sbp.to_numpy(float)
    y = y.reshape(3, 85, 3)
    inner = y - y.mean(axis=2, keepdims=True)
    errors = (inner * 1.5 * (inner - inner.mean(axis=0))).sum(axis=2).mean(axis=1) / 2
    between = ((y[:, None] - y) ** 2).mean(axis=(2, 3))[np.triu_indices(3, 1)]
    fit = am.fit(PRESSURE, pressure(), paired_by="replicate")
    assert fit.msd.within.to_numpy() == approx(2 * errors)
    assert fit.cia().estimate == approx(2 * errors.mean() / between.mean())


def test_paired_errors_come_from_the_model_when_observers_meet_unevenly():
    rng = np.random.default_rng(0)
    subject, visit, second = np.indices((90, 4, 2)).reshape(3, -1)
    observer = second * (1 + subject % 3)  # Observer 0 meets each of the others, who never meet.
    true = rng.normal(0, 10, (90, 4))[subject, visit]
    y = true * np.where(second, 1, 1.03) + rng.normal(size=len(true))
    data = pd.DataFrame({"subject": subject, "visit": visit, "observer": observer, "y": y})
    with quietly():
        within = am.fit(SHORT, data, paired_by="visit").msd.within
        model = am.fit(SHORT, data, paired_by="visit", residual="observer").msd.within
    assert within.to_numpy() == approx(model.to_numpy()) and (within >= 0).all()


def test_a_complete_study_may_have_more_cells_than_a_model_has_fixed_effects():
    data = two_way(subjects=4, replicates=(2,) * 10, visits=51, visit_sd=1)
    with quietly():
        ours, plain = (
            am.fit(SHORT, data, condition="visit", method=m).cia(ci=None).estimate
            for m in ("reml", "nonparametric")
        )
    assert ours == approx(plain)
    with pytest.raises(am.LimitError):
        am.fit(SHORT, data[1:], condition="visit")


@pytest.mark.parametrize("method", ["reml", "ml", "anova", "nonparametric"])
@pytest.mark.parametrize(
    ("name", "formula", "cia"),
    [
        ("eyes", "thickness ~ device | patient/eye", 0.1950),
        ("eyes_some_single", "thickness ~ device | patient/eye", 0.2095),
        ("sites", "score ~ rater | subject", 0.8140),
        ("sites", "score ~ rater | site/subject", 0.8140),
    ],
)
def test_subjects_in_clusters(name, formula, cia, method):
    data = pd.read_csv(Path(__file__).parents[1] / "study" / "files" / f"{name}.csv")
    result = am.fit(formula, data, method=method).cia(n_resamples=200)
    assert result.estimate == approx(cia, abs=1e-4)
    assert result.conf_low < cia < result.conf_high
