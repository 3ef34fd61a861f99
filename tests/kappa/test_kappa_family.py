"""Clusters, the agreement on each category, cross-tables, and differences between kappas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreement_mixed as am

F = "y ~ rater | subject"
TABLE = np.array([[9, 5], [6, 80]])


def ratings(n=60, raters=3, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, raters))
    subject, rater = np.indices(y.shape).reshape(2, -1)
    labels = np.where(y.ravel() > 0.3, "yes", "no")
    return pd.DataFrame({"subject": subject, "rater": np.array(list("ABCD"))[rater], "y": labels})


@pytest.mark.parametrize("function", [am.kappa, am.krippendorff_alpha])
def test_a_second_eye_that_copies_the_first_adds_nothing(function):
    once = ratings()
    eyes = pd.concat([once.assign(eye="L"), once.assign(eye="R")])
    single, both = function(F, once), function("y ~ rater | subject/eye", eyes)
    assert_allclose(both.rows[0][3:7], single.rows[0][3:7], rtol=0.01)
    assert both.tidy()["n_subjects"].item() == 120
    gaps = [
        am.difference(*(function(f, t, observers=["A", k]) for k in "BC"), ci="delta").std_error
        for f, t in ((F, once), ("y ~ rater | subject/eye", eyes))
    ]
    assert_allclose(*gaps, rtol=0.01)


def test_few_clusters_are_taken_as_they_are():
    table = ratings().assign(site=lambda t: t["subject"] % 3)
    result = am.kappa("y ~ rater | site/subject", table)
    assert "few_clusters" in [note.code for note in result.notes]
    assert_allclose(result.std_error, am.kappa(F, table).std_error)


def test_positive_and_negative_agreement():
    result = am.kappa_from_table(TABLE)
    assert_allclose([result.positive_agreement, result.negative_agreement], [18 / 29, 160 / 171])
    # The delta method's variance of 2a / (2a + b + c).
    errors = [np.sqrt(4 * a * 11 * (a + 11)) / (2 * a + 11) ** 2 for a in (9, 80)]
    assert_allclose(result.specific_agreement()["std_error"], errors)
    assert am.kappa_from_table(TABLE, positive=2).positive_agreement == result.negative_agreement
    for labels in (["yes", "no"], [1, 0], [True, False]):
        labelled = am.kappa_from_table(pd.DataFrame(TABLE, labels, labels))
        assert_allclose(labelled.tidy()["positive_agreement"], 18 / 29)


def test_agreement_on_a_category_counts_pairs_of_ratings():
    table = ratings(raters=4).sample(frac=0.8, random_state=0)
    pairs = table.merge(table, on="subject").query("rater_x != rater_y")
    expected = (pairs["y_x"] == pairs["y_y"]).groupby(pairs["y_x"]).mean()
    assert_allclose(am.kappa(F, table).specific_agreement()["estimate"], expected)
    assert_allclose(am.kappa(F, table).positive_agreement, expected["yes"])
    assert_allclose(am.kappa(F, table, positive="no").positive_agreement, expected["no"])


def test_brennan_and_prediger():
    result = am.kappa_from_table(TABLE, method="brennan_prediger")
    assert_allclose([result.estimate, result.std_error], [0.78, 2 * np.sqrt(0.89 * 0.11 / 100)])
    wider = am.kappa_from_table(np.pad(TABLE, (0, 1)), method="brennan_prediger", weights="linear")
    assert_allclose(wider.estimate, (0.945 - 5 / 9) / (4 / 9))


def test_cross_tables():
    table = ratings().assign(visit=lambda t: t["subject"] % 2).sample(frac=0.9, random_state=0)
    wide = table.pivot(index=["subject", "visit"], columns="rater", values="y")
    result = pickle.loads(pickle.dumps(am.kappa(F, table, condition="visit", pairwise=True)))
    assert_allclose(result.cross_table("C", "A"), pd.crosstab(wide["C"], wide["A"]))
    odd = wide.xs(1, level="visit")
    assert_allclose(result.cross_table("A", "B", condition=1), pd.crosstab(odd["A"], odd["B"]))
    assert_allclose(am.kappa_from_table(TABLE).cross_table(), TABLE)
    with pytest.raises(am.OptionError, match="Name two"):
        result.cross_table()


def test_difference_on_the_same_subjects_is_the_jackknifes():
    table = ratings(100)

    def pair(own):
        return [am.kappa(F, own, observers=["A", other]) for other in "BC"]

    left = [np.subtract(*(k.estimate for k in pair(table[table.subject != i]))) for i in range(100)]
    gap = am.difference(*pair(table), ci="delta")
    assert_allclose(gap.std_error, np.std(left) * 99**0.5, rtol=0.03)
    assert_allclose(am.difference(*pair(table), n_resamples=500).std_error, gap.std_error, rtol=0.1)


def test_difference_on_different_subjects():
    for one, other, options in (
        (am.kappa_from_table(TABLE), am.kappa_from_table([[45, 7], [4, 44]]), {}),
        (*(am.krippendorff_alpha(F, ratings(seed=s)) for s in (1, 2)), {"paired": False}),
    ):
        gap = am.difference(pickle.loads(pickle.dumps(one)), other, ci="delta", **options)
        assert_allclose(gap.estimate, one.estimate - other.estimate)
        assert_allclose(gap.std_error, np.hypot(one.std_error, other.std_error), rtol=0.01)
    with pytest.raises(am.OptionError, match="Bayesian"):
        am.difference(am.kappa_from_table(TABLE, method="bayes", n_resamples=100), other)


@pytest.mark.parametrize("function", [am.kappa, am.krippendorff_alpha])
def test_groups_of_observers_that_never_meet_are_noted(function):
    table = ratings(raters=4)
    apart = table[(table["subject"] < 30) == table["rater"].isin(["A", "B"])]
    linked = pd.concat([apart, table.query("subject == 0 and rater == 'C'")])
    for data, noted in ((apart, True), (linked, False)):
        assert ("uncompared_pairs" in [note.code for note in function(F, data).notes]) == noted


def test_a_polars_table_of_counts_keeps_its_labels():
    table = pytest.importorskip("polars").DataFrame({"yes": [9, 6], "no": [5, 80]})
    assert_allclose(am.kappa_from_table(table.lazy()).positive_agreement, 18 / 29)
