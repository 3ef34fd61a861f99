"""Which column is the cluster, the subject and the observer, and what kind the readings are."""

import numpy as np
import pandas as pd
import pytest
from studies import SHORT, pressure, two_way

import agreement_mixed as am
from agreement_mixed.study import build_study


@pytest.fixture(scope="module")
def bp():
    data = pressure()
    return data.assign(
        clinic=data.subject % 5,
        bed=data.subject // 5,
        a=data.subject % 5,
        b=data.subject,
        k=data.replicate,
        side=data.replicate,
        rater=data.observer,
        subject_group=data.subject % 5,
        animal=data.subject % 5,
        letter=data.replicate.map({1: "x", 2: "y", 3: "z"}),
    )


@pytest.mark.parametrize(
    ("right", "cluster", "subject"),
    [
        ("| clinic/subject", "clinic", "subject"),
        ("| clinic/bed", "clinic", "bed"),
        ("+ (1 | clinic/subject)", "clinic", "subject"),
        ("+ (1 | clinic/bed)", "clinic", "bed"),
        ("+ (1 | clinic/subject/observer)", "clinic", "subject"),
        ("+ (1 | subject/observer) + (1 | clinic)", "clinic", "subject"),
        ("+ (1 | clinic/subject/replicate)", "clinic", "subject"),
        ("+ (0 + observer | clinic:bed) + (1 | clinic)", "clinic", "bed"),
        ("+ (1 | a/b)", "a", "b"),
        ("+ (1 | a/bed/observer)", "a", "bed"),
        ("+ (1 | subject/replicate)", None, "subject"),
        ("+ (1 | b/replicate)", None, "b"),
        ("+ (1 | subject_group/subject)", "subject_group", "subject"),
        ("+ (1 | subject/k)", None, "subject"),
        ("+ (1 | subject/k/observer)", None, "subject"),
        ("+ (1 | b/k)", None, "b"),
        ("+ (1 | subject/observer) + (1 | subject:side)", None, "subject"),
        ("+ (1 | b/observer) + (1 | k:b)", None, "b"),
    ],
)
def test_the_subject_is_found(bp, right, cluster, subject):
    study = build_study(f"sbp ~ observer {right}", bp, as_replicates=True)
    assert (study.formula.cluster, study.formula.subject) == (cluster, subject)
    assert (len(set(study.subjects)), len(study.clusters)) == (85, 5 if cluster else 0)
    again = build_study(str(study.expanded()), bp, subject=subject, as_replicates=True)
    assert str(again.formula) == str(study.expanded())
    if cluster:
        assert np.array_equal(study.cluster[study.subject], bp.clinic)


@pytest.mark.parametrize(
    ("formula", "answer"),
    [
        ("sbp ~ observer + (1 | b/letter)", {"subject": "b"}),
        ("sbp ~ observer + (1 | animal/b)", {"subject": "b"}),
        ("sbp ~ observer + (1 | a/bed)", {"subject": "bed"}),
        ("sbp ~ C(replicate) + observer | subject", {"observer": "observer"}),
        ("sbp ~ (1 | b) + (1 | k)", {"observer": "k"}),
    ],
)
def test_a_role_in_doubt_is_asked_for(bp, formula, answer):
    with pytest.raises(am.FormulaError) as caught:
        build_study(formula, bp)
    assert caught.value.note.code == "role_in_doubt"
    assert len(build_study(formula, bp, as_replicates=True, **answer).subjects) == 85


def test_occasions_that_were_only_assumed_are_pointed_out(bp):
    def codes(term, **options):
        study = build_study(f"sbp ~ observer + (1 | {term})", bp, as_replicates=True, **options)
        return [note.code for note in study.notes]

    assert codes("b/k") == ["assumed_role"]
    assert codes("b/k", subject="b") == codes("b/replicate") == []


@pytest.mark.parametrize("method", ["reml", "anova"])
@pytest.mark.parametrize("right", ["| b/subject", "+ C(clinic) | clinic/subject"])
def test_the_shorthand_leaves_out_a_cluster_effect_that_cannot_be_estimated(bp, right, method):
    data = bp[["sbp", "observer", "subject", "b", "clinic"]]
    fit = am.fit(f"sbp ~ observer {right}", data, method=method)
    assert fit.cia(ci=None).estimate == pytest.approx(0.2253, abs=1e-4)


def test_a_reading_under_the_wrong_cluster(bp):
    slip = bp.assign(clinic=bp.clinic.mask(bp.index == 4, 0))
    with pytest.warns(am.DataWarning) as caught:
        build_study("sbp ~ observer | clinic/subject", slip, as_replicates=True)
    assert [w.message.note.code for w in caught] == ["split_subject"]


@pytest.mark.parametrize(
    "formula",
    [
        "sbp ~ (1 | subject) + (1 | rater)",
        "sbp ~ 1 + (1 | rater) + (1 | b)",
        "sbp ~ rater + (1 | subject) + (1 | rater)",
        "sbp ~ clinic + (1 | subject/rater) + (1 | rater)",
    ],
)
def test_random_observers(bp, formula):
    study = build_study(formula, bp, as_replicates=True)
    assert (study.formula.random_observers, study.formula.observer) == (True, "rater")
    assert all("rater" not in factor.columns for term in study.formula.fixed for factor in term)


@pytest.mark.parametrize("options", [{"random_observers": True}, {}])
def test_a_method_must_say_that_it_can_take_a_design(bp, options):
    formula = "sbp ~ observer | " + ("subject" if options else "clinic/subject")
    study = build_study(formula, bp, as_replicates=True, **options)
    study.require_comparison(clusters=True, random_observers=True)
    with pytest.raises(am.DesignError):
        study.require_comparison()


def test_a_part_of_a_study_keeps_its_clusters(bp):
    study = build_study("sbp ~ observer | clinic/bed", bp, as_replicates=True)
    part = study.where(((bp.clinic > 1) & (bp.observer != "R")).to_numpy())
    assert (part.clusters, part.observers) == ((2, 3, 4), ("J", "S"))
    assert np.array_equal(part.cluster[part.subject] + 2, part.frame.clinic)


def test_replicates_within_conditions_bring_in_their_term():
    def names(data):
        return [term.name for term in build_study(SHORT, data, condition="visit").expanded().random]

    data = two_way(visits=3)
    assert "subject:observer:visit" in names(data)
    assert "subject:observer:visit" not in names(data[(data.replicate == 1) | (data.index == 1)])


GRADES = ["low", "mid", "unused", "high"]


@pytest.mark.parametrize(
    ("values", "options", "kind", "first"),
    [
        ([1.5, 2, 3], {}, "continuous", 1.5),
        ([1, 0, 1], {}, "binary", 1),
        (["yes", "no", "no"], {}, "binary", 1),
        (["high", "low", "mid"], {"scale": "any"}, "nominal", 0),
        (["high", "low", "mid"], {"scale": "any", "categories": GRADES}, "ordinal", 3),
        (["high", "low", "mid"], {"scale": "grades", "categories": GRADES}, "ordinal", 3),
        (["10", "9", "2"], {"scale": "grades"}, "ordinal", 10),
        ([7, 0, 3], {"scale": "count"}, "count", 7),
    ],
)
def test_kinds_of_reading(values, options, kind, first):
    data = two_way().assign(y=lambda d: np.resize(values, len(d)))
    study = build_study(SHORT, data, **options)
    assert (study.kind, study.y[0]) == (kind, first)


@pytest.mark.parametrize(
    ("values", "scale", "code"),
    [
        (["high", "low", "mid"], "grades", "no_order"),
        ([1, -1, 2], "count", "not_counts"),
        ([1, 0.5, 2], "count", "not_counts"),
    ],
)
def test_readings_of_the_wrong_kind(values, scale, code):
    with pytest.raises(am.DataError) as caught:
        build_study(SHORT, two_way().assign(y=lambda d: np.resize(values, len(d))), scale=scale)
    assert caught.value.note.code == code


def test_measurements_with_a_stray_word_are_not_categories():
    data = two_way().astype({"y": object})
    data.loc[3, "y"] = "clotted"
    with pytest.raises(am.DataError, match="'clotted' in row 3"):
        build_study(SHORT, data, scale="any").require_categories()
    words = pd.Series(np.resize(["a", "b", "c"], len(data)))
    assert build_study(SHORT, data.assign(y=words), scale="any").require_categories() is None
