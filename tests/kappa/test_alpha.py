"""Krippendorff's alpha against its definition, pair by pair."""

import pickle
import tracemalloc
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreement_mixed as am

F = "y ~ rater | subject"
LEVELS = ["nominal", "ordinal", "interval", "ratio"]


def ratings(n=25, raters=4, gaps=0.3, seed=0, grades=True):
    rng = np.random.default_rng(seed)
    y = np.abs(2 + rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, raters))).ravel()
    subject, rater = np.indices((n, raters)).reshape(2, -1)
    table = pd.DataFrame({"subject": subject, "rater": rater, "y": y.round() if grades else y})
    return table[rng.random(len(y)) >= gaps]


def by_definition(table, level):
    units = [list(own) for _, own in table.groupby("subject")["y"] if len(own) > 1]
    every = np.concatenate(units)

    def distance(a, b):
        if level == "ordinal":
            between = ((every >= min(a, b)) & (every <= max(a, b))).sum()
            return (between - ((every == a).sum() + (every == b).sum()) / 2) ** 2
        return {"nominal": 1, "interval": (a - b) ** 2, "ratio": ((a - b) / (a + b or 1)) ** 2}[
            level
        ] * (a != b)

    within = sum(distance(*p) / (len(u) - 1) for u in units for p in permutations(u, 2))
    expected = np.mean([distance(*pair) for pair in permutations(every, 2)])
    return within / len(every), expected


@pytest.mark.parametrize("level", LEVELS)
def test_the_definition(level):
    for table in [ratings(), *[ratings(12, grades=False)] * (level != "nominal")]:
        observed, expected = by_definition(table, level)
        found = am.krippendorff_alpha(F, table, level)
        assert_allclose(
            [found.observed_disagreement, found.expected_disagreement, found.estimate],
            [observed, expected, 1 - observed / expected],
            rtol=1e-9,
        )
        assert found.conf_low < found.estimate < found.conf_high < 1


@pytest.mark.parametrize("level", LEVELS)
def test_standard_error_is_the_slope_in_each_subjects_weight(level):
    table = ratings(12, 3, 0.1).assign(rater=lambda t: t["rater"] % 2 + t["subject"] % 2)

    def copied(extra):
        copies = [table.assign(subject=table["subject"] + 100 * k) for k in range(100)]
        added = table[table["subject"] == extra].assign(subject=-1)
        return am.krippendorff_alpha(F, pd.concat([*copies, added]), level, ci=None)

    base = copied(None)
    slopes = [copied(subject).estimate - base.estimate for subject in range(12)]
    assert_allclose(base.std_error, np.linalg.norm(slopes) * 10, rtol=0.01)


def test_an_order_never_comes_from_the_alphabet():
    table = ratings().assign(y=lambda t: t["y"].clip(1, 3))
    order = ["low", "mid", "high"]
    words = table.assign(y=table["y"].map(dict(zip([1, 2, 3], order, strict=True))))
    with pytest.raises(am.OptionError) as refusal:
        am.krippendorff_alpha(F, words, "ordinal")
    assert refusal.value.note.code == "no_order"
    ordered = words.astype({"y": pd.CategoricalDtype(order, ordered=True)})
    for level in ("ordinal", "interval"):
        found = [
            am.krippendorff_alpha(F, words, level, categories=order).estimate,
            am.krippendorff_alpha(F, ordered, level).estimate,
            am.krippendorff_alpha(F, table.astype({"y": str}), level).estimate,
        ]
        assert_allclose(found, am.krippendorff_alpha(F, table, level).estimate)


def test_units_and_origin():
    table = ratings(grades=False)
    for level, moved in (("interval", 1e8 + table["y"]), ("ratio", 1e-30 * table["y"])):
        before, after = (am.krippendorff_alpha(F, t, level) for t in (table, table.assign(y=moved)))
        assert_allclose(after.rows[0][3:7], before.rows[0][3:7], rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "level", "message"),
    [
        ([-1, 2], "ratio", "negative in row"),
        (["a", "b"], "ratio", "not a usable number"),
        (["1", "l"], "interval", "not a usable number"),
        (["a", "A"], "nominal", "differ only in case"),
        ([1, 2], "rank", "not one of"),
    ],
)
def test_refusals(values, level, message):
    table = ratings()
    with pytest.raises(am.AgreementError, match=message):
        am.krippendorff_alpha(F, table.assign(y=np.resize(values, len(table))), level)


@pytest.mark.parametrize("level", LEVELS)
def test_perfect_agreement_and_no_variation(level):
    table = ratings(gaps=0)
    perfect = am.krippendorff_alpha(F, table.assign(y=table["subject"] % 2 * 0.1), level)
    assert perfect.estimate == perfect.conf_high == 1 > perfect.conf_low
    with pytest.warns(am.DataWarning) as caught:
        assert np.isnan(am.krippendorff_alpha(F, table.assign(y=0.3), level).estimate)
    assert [w.message.note.code for w in caught] == ["undefined"]


def test_a_crowd():
    crowd = pd.read_csv(Path(__file__).with_name("crowd.csv"))
    formula = "label ~ annotator | item"
    assert am.kappa(formula, crowd).estimate == pytest.approx(0.5670, abs=5e-5)
    alpha = pickle.loads(pickle.dumps(am.krippendorff_alpha(formula, crowd)))
    assert alpha.estimate == pytest.approx(0.5673, abs=5e-5)


@pytest.mark.parametrize("function", [am.kappa, am.krippendorff_alpha])
def test_memory_does_not_grow_with_subjects_times_annotators(function):
    rng = np.random.default_rng(0)
    subject = np.arange(30_000) // 3
    table = pd.DataFrame({"subject": subject, "rater": np.arange(30_000) % 10_000})
    table["y"] = np.where(rng.random(30_000) < 0.7, subject % 4, rng.integers(4, size=30_000))
    function(F, ratings())
    tracemalloc.start()
    result = function(F, table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * len(table)
    assert result.estimate == pytest.approx(0.49, abs=0.02)
