"""Repeated measures: pooling, and the ways in which a model of them can mislead."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import SHORT, two_way

import agreement_mixed as am

VISITS = "y ~ observer * visit + (1 | subject/observer) + (1 | subject:visit)"


def codes(notes):
    return [note.code for note in notes]


def visits(seed=0, **options):
    return two_way(seed, **{"subjects": 60, "visits": 3, "visit_sd": 1, **options})


def test_pooled_deviations_mix_the_conditions_so_that_biases_do_not_cancel():
    data = visits(visits=2, bias=(5, -5), interaction_sd=0.3)
    fit = am.fit(SHORT, data, condition="visit")
    assert fit.cp(4, pooled=True, ci=None).estimate == approx(fit.cp(4, ci=None).estimate.mean())
    free = am.fit(SHORT, data, condition="visit", method="nonparametric")
    assert fit.tdi(pooled=True, n_resamples=200).estimate == approx(
        free.tdi(pooled=True).estimate, rel=0.05
    )
    _, lower, upper = fit.limits_of_agreement(pooled=True, ci="delta").estimate
    assert lower < -7 < 7 < upper


def test_an_omitted_term_for_each_observer_and_visit_is_warned_of():
    data = visits()
    cell = data.groupby(["subject", "observer", "visit"]).ngroup()
    data["y"] += 2 * np.random.default_rng(1).normal(size=cell.max() + 1)[cell]
    with pytest.warns(am.ModelWarning, match=r"no \(1 \| subject:observer:visit\)"):
        short = am.fit(VISITS, data, condition="visit")
    full = am.fit(f"{short.formula} + (1 | subject:observer:visit)", data, condition="visit")
    free = am.fit(SHORT, data, condition="visit", method="nonparametric")
    assert full.cia(pooled=True, ci=None).estimate == approx(
        free.cia(pooled=True, ci=None).estimate, rel=1e-3
    )


@pytest.mark.parametrize(
    ("formula", "condition"),
    [
        ("y ~ observer + C(visit) | subject", None),
        ("y ~ observer * visit + (1 | subject/observer)", "visit"),
    ],
)
def test_an_omitted_term_for_the_visit_is_warned_of(formula, condition):
    with pytest.warns(am.ModelWarning, match=r"no \(1 \| subject:visit\)"):
        am.fit(formula, visits(visit_sd=3, replicates=(1, 1)), condition=condition)


def test_sound_studies_raise_neither_warning():
    for seed in range(25):
        data = visits(seed, subjects=25, error_sd=(0.5, 2), replicates=(2, 3), drop=0.15)
        notes = am.fit(VISITS, data, condition="visit", method="anova").notes
        assert "omitted_term" not in codes(notes)
        data = visits(seed, subjects=25, visit_sd=0, replicates=(1, 1))
        notes = am.fit("y ~ observer + C(visit) | subject", data, method="anova").notes
        assert "omitted_term" not in codes(notes)


def test_one_stray_replicate_hardly_changes_ciea():
    data = visits(replicates=(1, 1), error_sd=(1, 3))
    extra = pd.concat([data, data[:1].assign(y=data.y[0] + 1)])
    before, after = (
        am.fit(SHORT, d, condition="visit").ciea(ci=None).estimate for d in (data, extra)
    )
    assert after == approx(before, abs=0.01)


def test_unequal_variances_across_conditions_are_flagged():
    data = visits(visits=2, error_sd=0)
    data["y"] += np.random.default_rng(3).normal(size=len(data)) * np.where(
        data.visit == 1, 0.4, 2.5
    )
    assert "unequal_conditions" in codes(am.fit(VISITS, data, condition="visit").check().notes)
    for allowed in (
        am.fit(SHORT, data, condition="visit"),
        am.fit(VISITS, visits(), condition="visit"),
    ):
        assert "unequal_conditions" not in codes(allowed.check().notes)


def test_nonparametric_ccc_needs_no_replicates_under_a_condition():
    data = visits(visits=2).query("visit == 1 or replicate == 1")
    both = am.fit(SHORT, data, condition="visit", method="nonparametric").ccc()
    alone = am.fit(SHORT, data.query("visit == 2"), method="nonparametric").ccc()
    assert (both.estimate[1], both.conf_low[1]) == approx((alone.estimate, alone.conf_low))
