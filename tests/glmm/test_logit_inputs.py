"""Codings, designs and degenerate readings, as a user meets them."""

import numpy as np
import pytest
from logit_studies import INTERCEPT, codes, estimator, fit, from_totals, hypertension, simulated
from numpy.testing import assert_allclose

import agreement_mixed as am

METHODS = ["ml", "three_model"]


def assert_possible(inner):
    """Every disagreement is a probability, in the fit and in resamples, none of which fails."""
    rng, n = np.random.default_rng(0), len(inner.subjects)
    params = [inner.params, inner.reweight(rng.multinomial(n, np.ones(n) / n, 10) * 1.0).params]
    if "parametric" in inner.sources:
        params.append(inner.simulate(rng, 10, cov=True).params)
    found = inner.components(np.vstack(params))
    for values in (found.mean, found.within, found.between[..., 0, 1]):
        assert ((values >= 0) & (values <= 1)).all()


@pytest.mark.parametrize("labels", [(False, True), ("no", "yes"), ("normal", "abnormal"), (1, 2)])
def test_codings(labels):
    data = hypertension()
    result = fit(data.assign(y=[labels[value] for value in data["y"]]))
    assert result.fe_params.iloc[0] == pytest.approx(-4.35496, abs=1e-5)
    assert any(f"positive level (1) is {labels[1]!r}" in note for note in result.notes)


def test_positive_names_levels():
    data = hypertension()
    grades = data.assign(
        y=np.array(["low", "high", "severe"])[np.digitize(data["sbp"], [140, 170])]
    )
    assert_allclose(fit(grades, positive=["high", "severe"]).params, fit(data).params)
    flipped = fit(grades, positive="low")
    assert_allclose(flipped.fe_params, -fit(data).fe_params, atol=1e-5)
    assert flipped.ciea(ci=None).estimate == pytest.approx(0.462138, abs=1e-6)
    with pytest.raises(am.DataError, match="positive="):
        fit(grades)


@pytest.mark.parametrize(
    ("random", "named"),
    [
        ("(0 + observer | subject)", r"\(0 \+ observer \| subject\)"),
        ("(1 | subject) + (1 | subject:visit)", r"\(1 \| subject:visit\)"),
        ("(1 | subject:observer)", r"Add \(1 \| subject\)"),
    ],
)
@pytest.mark.filterwarnings("ignore::agreement_mixed.ModelWarning")
def test_unsupported_terms_are_named(random, named):
    with pytest.raises(am.FormulaError, match=named):
        fit(simulated(1, visits=2), f"y ~ observer + {random}")


@pytest.mark.parametrize("method", METHODS)
def test_without_replicates(method):
    data = simulated(1, n=150, replicates=1)
    with pytest.raises(am.DesignError, match=r"subject:observer\) is not estimable"):
        fit(data, "y ~ observer + (1 | subject/observer)", method)
    result = fit(data, method=method)
    with pytest.raises(am.DesignError, match="replicates"):
        result.cia()
    assert 0 < result.ccc(ci="delta").estimate < 1


def test_a_saturated_model_gives_cohens_kappa():
    data = simulated(1, n=150, replicates=1)
    kappa = am.kappa("y ~ observer | subject", data).estimate
    assert fit(data).ccc(ci=None).estimate == pytest.approx(kappa, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_one_observer_replicated(method):
    data = simulated(2, n=100)
    result = fit(data[(data["observer"] == "A") | (data.index % 3 == 0)], method=method)
    assert np.isnan(result.msd.within["B"])
    ratio = result.msd.within["A"] / result.msd.between.iloc[0, 1]
    assert result.ciea(ci="delta").unclipped == pytest.approx(ratio)
    assert result.cia(reference="A", ci=None).estimate == pytest.approx(ratio, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_conditions_without_replicates_and_with_missed_visits(method):
    data = simulated(3, n=100, replicates=1, visits=3)
    result = fit(data[(data["subject"] % 7 != data["visit"])], method=method, condition="visit")
    table = result.ciea(ci="delta").tidy()
    assert list(table["condition"]) == [0, 1, 2]
    assert ((table["conf_low"] < table["estimate"]) & (table["estimate"] < 1)).all()
    assert result.homogeneity(n_resamples=60).df == 2
    assert "common_shift" in codes(result)


def test_three_models_know_nothing_of_a_condition_that_an_observer_missed():
    data = simulated(3, logits=(0, 0, 1), replicates=1, visits=3).query(
        "observer != 'C' or visit > 0"
    )
    inner = estimator(data, "y ~ observer + visit + (1 | subject)", "three_model", "visit")
    params = inner.reweight(np.ones((1, 60))).params
    unknown = np.isnan(inner.components(params).within[0])
    assert np.argwhere(unknown).tolist() == [[0, 2]]
    assert np.isfinite(
        inner.influence(params, np.ones((1, 60)), np.ones((1, 1, params.size)))
    ).all()


@pytest.mark.parametrize("method", METHODS)
def test_pairs_are_fitted_alone(method):
    data = simulated(4, logits=(-1, 0, 1))
    table = fit(data, method=method).cia(pairwise=True, ci=None).tidy()
    alone = fit(data, method=method, observers=["B", "C"]).cia(ci=None).estimate
    assert table["estimate"].iloc[2] == pytest.approx(alone)


def test_three_models_say_what_they_leave_out():
    data = simulated(4)
    result = fit(data, "y ~ observer + age + (1 | subject/observer)", "three_model")
    assert "term_left_out" in codes(result)
    with pytest.raises(am.OptionError, match="method='ml'"):
        result.cia(at={"age": 50})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("answer", "verb"), [(0, "never"), (1, "always")])
def test_an_observer_with_one_answer(method, answer, verb):
    data = simulated(5)
    data.loc[data["observer"] == "B", "y"] = answer
    with pytest.warns(am.ModelWarning, match=f"Separation.*'B' {verb} said yes"):
        result = fit(data, method=method)
    assert result.converged
    assert result.msd.within["B"] == pytest.approx(0, abs=1e-6)
    observed = (data.query("observer == 'A'")["y"] != answer).mean()
    assert result.msd.between.iloc[0, 1] == pytest.approx(observed, abs=0.02)
    assert_possible(result.estimator)
    if method == "ml":
        assert list(np.isnan(result.bse_fe)) == [False, True]


def test_separation_by_a_covariate():
    data = simulated(6).assign(site=lambda d: np.where(d["subject"] < 8, "west", "east"))
    data.loc[data["site"] == "west", "y"] = 0
    with pytest.warns(am.ModelWarning, match=r"predict 48 readings exactly.*site\[T.west\]"):
        result = fit(data, "y ~ observer + site | subject")
    rest = fit(data.query("site == 'east'"))
    assert_allclose(result.variance_components, rest.variance_components, rtol=1e-4)
    assert_possible(result.estimator)


def test_a_strong_covariate_is_not_separation():
    data = simulated(6, n=40)
    noise = np.random.default_rng(0).logistic(size=len(data))
    data["y"] = (0.6 * (data["age"] - 50) + noise > 0).astype(int)
    assert "separation" not in codes(estimator(data, "y ~ observer + age + (1 | subject)"))


@pytest.mark.parametrize("method", METHODS)
def test_perfect_agreement_is_undefined_not_a_number(method):
    with pytest.warns(am.ModelWarning, match="Separation.*agreement 100%"):
        result = fit(from_totals([(0, 0)] * 12 + [(3, 3)] * 8), method=method)
    assert [*result.msd.within, result.msd.between.iloc[0, 1]] == [0, 0, 0]
    assert result.ccc(ci=None).estimate == pytest.approx(1)
    with pytest.warns(am.AgreementWarning, match="undefined"):
        assert np.isnan(result.ciea(ci=None).estimate)
    assert_possible(result.estimator)


@pytest.mark.parametrize("method", METHODS)
def test_observers_who_never_contradict_themselves(method):
    data = from_totals([(0, 0)] * 12 + [(3, 3)] * 8 + [(0, 3)] * 3 + [(3, 0)] * 2)
    with pytest.warns(am.ModelWarning, match="never differ.*runs away"):
        result = fit(data, method=method)
    assert result.cia(ci=None).estimate == 0
    if method == "ml":
        assert result.msd.between.iloc[0, 1] == pytest.approx(5 / 25, abs=0.02)
    assert_possible(result.estimator)


def test_nearly_perfect_agreement_has_a_finite_estimate():
    result = fit(
        from_totals([(0, 0)] * 150 + [(3, 3)] * 146 + [(1, 2), (2, 1), (1, 0), (2, 3)]), INTERCEPT
    )
    assert result.variance_components["subject"] > 100**2
    assert result.msd.between.iloc[0, 1] == pytest.approx(16 / 9 / 300, rel=0.2)


def test_resamples_of_agreeing_subjects_are_counted_as_undefined():
    result = fit(from_totals([(0, 0)] * 12 + [(3, 3)] * 10 + [(1, 2)]), INTERCEPT)
    with pytest.warns(am.ResamplingWarning, match="withheld"):
        assert np.isnan(result.ciea(ci="subject", n_resamples=100).conf_low)


def test_three_models_refuse_a_covariate_that_explains_every_conflict():
    data = from_totals([(0, 0)] * 12 + [(3, 3)] * 8 + [(1, 1), (2, 3), (0, 2)])
    data["order"] = data.index % 3
    with pytest.raises(am.FormulaError, match="'order'"):
        fit(data, "y ~ observer + order | subject", "three_model")
