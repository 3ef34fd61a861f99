"""Grades, counts, conditions and clusters, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from logit_studies import SHORT, codes, simulated
from numpy.testing import assert_allclose

import agreement_mixed as am
from agreement_mixed.simulate import LatentThreshold, TwoWayCounts, TwoWayOrdinal

GRADES = TwoWayOrdinal(shifts=(0, 1)).draw(1)
COUNTS = TwoWayCounts(medians=(10, 12)).draw(1)
WORDS = np.array(["none", "mild", "moderate", "severe"])


def flagged(result):
    return [finding.code for finding in result.estimator.checks() if finding.status == "flagged"]


def value(result, name="ciea"):
    return getattr(result, name)(ci=None).tidy()["estimate"].to_numpy()


def test_the_order_comes_from_the_user():
    words, plain = GRADES.assign(y=WORDS[GRADES["y"] - 1]), am.fit(SHORT, GRADES, family="ordinal")
    with pytest.raises(am.DataError) as refusal:
        am.fit(SHORT, words, family="ordinal")
    assert refusal.value.note.code == "no_order"
    result = am.fit(SHORT, words, family="ordinal", categories=list(WORDS))
    assert list(result.fe_params.index[:2]) == ["none|mild", "mild|moderate"]
    assert_allclose(result.params, plain.params)
    assert_allclose(value(result), value(plain))


def test_an_empty_grade_keeps_its_place_on_the_scale():
    gapped = GRADES.assign(y=GRADES["y"] + (GRADES["y"] > 2))
    levels = pd.Categorical.from_codes(gapped["y"] - 1, list("edcba"), ordered=True)
    result = am.fit(SHORT, GRADES.assign(y=levels), family="ordinal")
    assert "empty_category" in codes(result)
    numbers = am.fit(SHORT, gapped, family="ordinal")
    assert_allclose(value(result), value(numbers))
    declared = am.fit(SHORT, GRADES, family="ordinal", categories=[0, 1, 2, 3, 4])
    for fit, empty in ((numbers, [3]), (declared, [0])):
        assert [n.facts["categories"] for n in fit.notes if n.code == "empty_category"] == [empty]
    assert "empty_category" not in codes(am.fit(SHORT, GRADES.eval("y = 5 * y"), family="ordinal"))


@pytest.mark.parametrize("thresholds", [(-9, 0, 3), (-2, 0, 0.1), (-3, 0, 9.5)])
def test_resamples_that_lose_a_rare_grade_do_not_fail(thresholds):
    data = TwoWayOrdinal(n_subjects=30, thresholds=thresholds).draw(3)
    data.loc[:3, "y"] = [1, 2, 3, 4]
    inner, rng = am.fit(SHORT, data, family="ordinal").estimator, np.random.default_rng(0)
    weights = rng.multinomial(30, np.ones(30) / 30, 40) * 1.0
    params = np.vstack([inner.reweight(weights).params, inner.simulate(rng, 40).params])
    assert np.isfinite(inner.components(params).pooled).all()


@pytest.mark.parametrize(
    ("family", "data", "answer"),
    [("ordinal", GRADES, 1), ("ordinal", GRADES, 4), ("poisson", COUNTS, 0)],
)
def test_an_observer_with_one_answer(family, data, answer):
    data = data.assign(y=data["y"].where(data["observer"] == "A", answer))
    with pytest.warns(am.ModelWarning, match="'B'"):
        result = am.fit(SHORT, data, family=family)
    assert codes(result).count("separation") == 1
    assert result.converged
    assert result.msd.within["B"] == pytest.approx(0, abs=1e-5)
    assert np.isnan(result.bse_fe["observer[T.B]"])


def test_grades_that_always_agree():
    data = GRADES.assign(y=1 + GRADES["subject"] % 4)
    with pytest.warns(am.ModelWarning, match="agreement 100%"):
        result = am.fit(SHORT, data, family="ordinal")
    assert result.converged
    assert_allclose(value(result, "ccc"), 1)


@pytest.mark.parametrize("bad", [-1, 2.5, 1e12])
def test_what_is_not_a_count(bad):
    data = COUNTS.assign(y=COUNTS["y"].astype(float).mask(COUNTS.index == 7, bad))
    with pytest.raises(am.DataError, match="row 7") as refusal:
        am.fit(SHORT, data, family="poisson")
    assert refusal.value.note.code == "not_counts"


def test_dispersion_is_checked_both_ways():
    assert flagged(am.fit(SHORT, COUNTS, family="poisson")) == []
    wide = TwoWayCounts(alpha=0.2).draw(2)
    with pytest.warns(am.ModelWarning, match="negative_binomial"):
        assert "overdispersion" in flagged(am.fit(SHORT, wide, family="poisson"))
    assert flagged(am.fit(SHORT, wide, family="negative_binomial")) == []
    # Recounts of the same slide differ less than fresh samples would.
    first = COUNTS.groupby(["subject", "observer"], observed=True)["y"].transform("first")
    recounts = COUNTS.assign(y=first + COUNTS["replicate"] * (COUNTS["subject"] % 2))
    with pytest.warns(am.ModelWarning):
        result = am.fit(SHORT, recounts, family="negative_binomial")
    assert "underdispersion" in codes(result)
    assert result.variance_components["alpha"] == 0


def test_proportional_odds_are_checked():
    assert flagged(am.fit(SHORT, GRADES, family="ordinal")) == []
    timid = (GRADES["observer"] == "B") & (GRADES["subject"] % 5 > 0)
    data = GRADES.assign(y=GRADES["y"].mask(timid, GRADES["y"].clip(2, 3)))
    assert "proportional_odds" in flagged(am.fit(SHORT, data, family="ordinal"))


def test_an_inconsistent_observer_is_found():
    data = simulated(1, n=150, sds=(6, 0.5))
    coin = np.random.default_rng(0).random(len(data)) < 0.15
    data["y"] ^= coin & (data["observer"] == "B")
    assert "unequal_observers" in flagged(am.fit(SHORT, data, family="binomial"))


def test_a_precise_reference_is_not_taken_to_be_like_the_others():
    scenario = LatentThreshold(n_subjects=300, replicates=3, error_sd=(1, 5))
    data, true = scenario.draw(1), scenario.truth("cia", reference="A")
    found = am.fit(SHORT, data, family="binomial").cia(reference="A", n_resamples=100)
    assert found.conf_low < true < found.conf_high < 0.445
    full = am.fit("y ~ observer + (1 | subject/observer)", data, family="binomial")
    with pytest.warns(am.ModelWarning):
        modelled = full.cia(reference="A", ci=None)
    assert modelled.estimate > 0.6 and "unequal_observers" in [n.code for n in modelled.notes]


@pytest.mark.parametrize(
    ("family", "scenario", "options"),
    [
        ("ordinal", TwoWayOrdinal(shifts=[(0, 1, 0), (1, 1, 2)]), {"disagreement": "absolute"}),
        ("negative_binomial", TwoWayCounts(medians=[(5, 6), (9, 9)], alpha=0.1), {}),
    ],
)
def test_a_references_bootstrap_is_of_the_observed_disagreements(family, scenario, options):
    data, options = scenario.draw(2), {"condition": "condition", **options}
    found = am.fit(SHORT, data, family=family, **options).cia(
        reference="A", ci="parametric", n_resamples=100
    )
    observed = am.fit(SHORT, data, method="nonparametric", **options).cia(reference="A", ci="delta")
    assert_allclose(found.estimate, observed.estimate)
    assert_allclose(found.std_error, observed.std_error, rtol=0.7)


def visits(scenarios, fresh):
    """The same labels at each visit, on subjects whose true values are `fresh` or not."""
    parts = [s.draw(h * fresh + 1).assign(visit=h) for h, s in enumerate(scenarios)]
    return pd.concat(parts, ignore_index=True)


def test_replicated_conditions_each_have_their_own_model():
    data = visits([TwoWayOrdinal(interaction_variance=v) for v in (0.2, 6)], fresh=True)
    result = am.fit(SHORT, data, family="ordinal", condition="visit")
    alone = [am.fit(SHORT, part, family="ordinal") for _, part in data.groupby("visit")]
    assert list(result.variance_components.index) == ["subject", "subject:observer"]
    for name in ("ciea", "ccc"):
        assert_allclose(value(result, name), [value(part, name)[0] for part in alone], atol=1e-5)
    errors = result.ciea(ci="delta").tidy()["std_error"]
    assert_allclose(errors, [part.ciea(ci="delta").std_error for part in alone], rtol=0.3)
    assert result.homogeneity(n_resamples=100).pvalue < 0.05


def test_subjects_who_change_between_unreplicated_conditions_are_doubted():
    data = visits([TwoWayOrdinal(replicates=1)] * 3, fresh=True)
    with pytest.warns(am.ModelWarning, match="gaussian"):
        assert "omitted_term" in codes(am.fit(SHORT, data, family="ordinal", condition="visit"))
    steady = TwoWayOrdinal(replicates=1, shifts=[(0, 0), (1, 1), (2, 2)]).draw(1)
    result = am.fit(SHORT, steady, family="ordinal", condition="condition")
    assert "omitted_term" not in codes(result)


def test_clusters_are_resampled_whole():
    one = simulated(2, n=60)
    twins = pd.concat([one.assign(eye=side) for side in "LR"], ignore_index=True)
    single = am.fit(SHORT, one, family="binomial")
    double = am.fit("y ~ observer | subject/eye", twins, family="binomial")
    assert_allclose(double.params, single.params, atol=1e-4)
    assert_allclose(double.bse_fe, single.bse_fe, rtol=0.15)
    for name in ("ciea", "ccc"):
        expected, found = (getattr(r, name)(ci="subject", n_resamples=99) for r in (single, double))
        assert found.std_error == pytest.approx(expected.std_error, rel=0.02)
    assert double.estimator._cluster_share > 0.9


@pytest.mark.parametrize("method", ["ml", "three_model"])
def test_observers_in_separate_groups_are_not_compared(method):
    data = simulated(3, n=120, logits=(0, 0.3, 3, 3.3))
    data = data[(data["subject"] < 60) == data["observer"].isin(["A", "B"])]
    result = am.fit(SHORT, data, family="binomial", method=method)
    between = result.msd.between.to_numpy()
    assert np.isnan(between[:2, 2:]).all()
    found = result.cia(ci="delta")
    assert found.unclipped == pytest.approx(
        result.msd.within.mean() / between[[0, 2], [1, 3]].mean()
    )
    assert 0 < found.std_error < 0.2
