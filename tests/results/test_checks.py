"""Each check fires on its own fault, and seldom on sound data."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import PRESSURE, SHORT, pressure, quietly, two_way

import agreement_mixed as am
from agreement_mixed.results.checks import run_checks
from agreement_mixed.study import build_study


def flagged(data, formula=SHORT, **options):
    """The notes of the checks that need no model, by code."""
    with quietly():
        return {note.code: note for note in run_checks(build_study(formula, data, **options)).notes}


def rate(code, studies, **options):
    return np.mean([code in flagged(data, **options) for data in studies])


def test_sound_studies_are_seldom_flagged():
    studies = (two_way(seed, subjects=40, replicates=(3, 2, 3), drop=0.05) for seed in range(60))
    assert np.mean([bool(am.fit(SHORT, data).check().flagged) for data in studies]) <= 0.15


def test_spread_that_grows_with_magnitude():
    data = two_way(subjects=60).assign(y=lambda d: np.exp(d.y / 4))
    assert flagged(data)["proportional_spread"].facts["pairs"] == [("A", "B")]
    assert not flagged(data, "np.log(y) ~ observer | subject")


@pytest.mark.parametrize("replicates", [(1, 1), (3, 3), (1, 1, 1)])
def test_a_proportional_bias_is_found_with_its_slope(replicates):
    data = two_way(subjects=400, replicates=replicates, subject_sd=10)
    data.loc[data.observer == "B", "y"] *= 1.5
    found = flagged(data)
    assert "proportional_spread" not in found
    assert ("A", "C") not in found["proportional_bias"].facts["pairs"]
    assert np.abs(found["proportional_bias"].facts["slopes"]) == approx(0.5 / 1.25, abs=0.03)


def test_bland_and_altmans_milk_fat():
    data = am.datasets.load("milk_fat")
    note = flagged(data, f"fat ~ {data.columns[1]} | {data.columns[0]}")["proportional_bias"]
    assert abs(note.facts["slopes"][0]) == approx(0.0283, abs=5e-5)


@pytest.mark.parametrize("replicates", [(2, 2), (1, 1, 1)])
def test_unequal_precision_is_not_taken_for_a_proportional_bias(replicates):
    errors = (0.5, 4, 1)[: len(replicates)]
    studies = [two_way(s, subjects=200, replicates=replicates, error_sd=errors) for s in range(40)]
    assert rate("proportional_bias", studies) <= 0.075
    # Two observers' single readings cannot tell.
    assert (
        rate("proportional_bias", [d.query("replicate == 1 and observer < 'C'") for d in studies])
        > 0.9
    )


def test_of_many_observers_each_is_held_against_the_rest():
    rng = np.random.default_rng(0)
    subject, observer = np.indices((60, 20)).reshape(2, -1)
    y = rng.normal(0, 5, 60)[subject] * (1 + 0.4 * (observer == 7)) + rng.normal(size=1200)
    found = flagged(pd.DataFrame({"subject": subject, "observer": observer, "y": y}))
    assert list(found) == ["proportional_bias"]
    assert [7 in pair for pair in found["proportional_bias"].facts["pairs"]] == [True] * 19


def test_copies_of_a_subject_in_one_cluster_are_no_further_evidence():
    def copied(seed):
        data = two_way(seed, subjects=20)
        return pd.concat([data.assign(eye=eye) for eye in range(6)])

    found = [flagged(copied(seed), "y ~ observer | subject/eye") for seed in range(30)]
    for code in ("proportional_bias", "proportional_spread", "drift", "linked_replicates"):
        assert np.mean([code in codes for codes in found]) <= 0.1


@pytest.mark.parametrize("replicates", [(1, 1), (3, 3)])
def test_an_outlying_subject_is_named(replicates):
    data = two_way(subjects=60, replicates=replicates)
    data.loc[(data.subject == 17) & (data.observer == "B"), "y"] += 15
    assert flagged(data)["heavy_tails"].facts["subjects"][0] == 17


def test_an_outlying_replicate_has_its_own_code():
    data = two_way(subjects=60)
    data.loc[4, "y"] += 15
    assert flagged(data)["outlying_replicates"].facts["subjects"][0] == 1


def test_drift_follows_the_replicate_column_and_not_the_row_order():
    data = two_way(subjects=60).assign(y=lambda d: d.y + 0.6 * d.replicate * (d.observer == "B"))
    assert list(flagged(data.sample(frac=1, random_state=0))) == ["drift"]


def series(seed, phi, subjects=30, visits=8):
    """One reading a visit, with AR(1) errors."""
    errors = np.random.default_rng([1, seed]).normal(size=(subjects, visits, 2))
    for visit in range(1, visits):
        errors[:, visit] = phi * errors[:, visit - 1] + np.sqrt(1 - phi**2) * errors[:, visit]
    options = {"visits": visits, "visit_sd": 2, "interaction_sd": 0.2, "error_sd": 0, "bias": 0}
    data = two_way(seed, subjects=subjects, replicates=(1, 1), **options)
    return data.assign(y=data.y + errors.ravel())


def test_serial_correlation_is_found_in_the_natural_order_of_the_visits():
    data = series(0, 0.7, subjects=200, visits=12).sample(frac=0.97, random_state=0)
    data["visit"] = "Week " + (4 * data.visit).astype(str)
    for options in ({"condition": "visit"}, {"occasion": "visit"}):
        assert flagged(data, **options)["serial_correlation"].facts["phi"] == approx(0.7, abs=0.07)
    assert rate("serial_correlation", [series(s, 0) for s in range(40)], condition="visit") <= 0.05


def test_serial_correlation_leaves_a_cia_without_replicates_no_verdict():
    fit = am.fit(SHORT, series(0, 0.7), condition="visit")
    with pytest.warns(am.ModelWarning) as caught:
        assert fit.cia(pooled=True, n_resamples=200).verdict() == "no verdict"
        assert set(fit.verdict(n_resamples=200).verdict) == {"no verdict"}
    assert {warning.message.note.code for warning in caught} == {"serial_correlation"}
    assert "There is no verdict" in str(fit.summary(n_resamples=200))
    assert fit.ccc(pooled=True, n_resamples=200).verdict(0.5) == "shown"
    twice = pd.concat([series(0, 0.7)] * 2)
    twice["y"] += np.random.default_rng(0).normal(size=len(twice))
    assert "serial_correlation" not in flagged(twice, condition="visit")


def test_blood_pressure():
    formula = "sbp ~ observer + (1 | subject/observer)"
    with quietly():
        found = {note.code: note for note in am.fit(formula, pressure()).check().notes}
    assert set(found) == {"outlying_replicates", "linked_replicates", "unequal_interaction"}
    assert ("J", "R") in found["linked_replicates"].facts["pairs"]


@pytest.mark.parametrize(
    ("formula", "gone"),
    [
        (PRESSURE, {"unequal_interaction"}),
        (
            "sbp ~ observer + (0 + observer | subject) + (1 | subject:replicate)",
            {"unequal_interaction", "linked_replicates"},
        ),
    ],
)
def test_a_model_that_allows_for_a_fault_is_not_told_to(formula, gone):
    assert not gone & {finding.code for finding in am.fit(formula, pressure()).check().flagged}


def test_checks_that_do_not_apply_say_so():
    data = two_way().assign(y=lambda d: np.array(list("xyz"))[np.digitize(d.y, [-1, 1])])
    checks = am.fit(SHORT, data, method="nonparametric", disagreement="mismatch").check()
    assert set(checks.tidy().status) == {"not applicable"}
    assert "No check applies" in str(checks)
