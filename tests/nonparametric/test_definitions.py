"""The closed forms against the definitions, by enumeration."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.stats.inter_rater import cohens_kappa
from studies import SHORT, point, quietly, two_way

import agreement_mixed as am
from agreement_mixed.estimators.nonparametric.chance import ChanceFit
from agreement_mixed.estimators.resampled import Resampled

FUNCTIONS = {
    "squared": lambda x, y: (x - y) ** 2,
    "absolute": lambda x, y: abs(x - y),
    "mismatch": lambda x, y: x != y,
    "relative": lambda x, y: (abs(x - y) / x + abs(x - y) / y) / 2,
}


def fit(data, **options):
    return am.fit(SHORT, data, method="nonparametric", **options)


def ragged(seed=0, **options):
    return two_way(seed, **{"subjects": 15, "replicates": (4, 3), "drop": 0.35, **options}).assign(
        y=lambda d: d.y.round() + 20
    )


def readings(data, *observers):
    return [
        [group.y[group.observer == name].tolist() for name in observers]
        for _, group in data.groupby("subject")
    ]


def mean_over(pairs, function):
    return np.mean([function(x, y) for x, y in pairs])


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("seed", range(2))
def test_cie_is_the_mean_over_all_assignments(seed, name):
    data, function = ragged(seed), FUNCTIONS[name]
    expected, observed, own = [], [], []
    for x, y in readings(data, "A", "B"):
        if x and y and len(x + y) >= 3:
            pool = np.array(x + y)
            splits = [
                (pool[list(c)], np.delete(pool, c)) for c in combinations(range(len(pool)), len(x))
            ]
            expected.append(np.mean([mean_over(product(*split), function) for split in splits]))
            observed.append(mean_over(product(x, y), function))
            own.append(mean_over([*combinations(x, 2), *combinations(y, 2)], function))
    result = fit(data, disagreement=name)
    assert result.cie(ci=None).unclipped == approx(np.mean(expected) / np.mean(observed))
    assert result.ciea(ci=None).unclipped == approx(np.mean(own) / np.mean(observed))
    assert bool(result.cie(ci=None).notes) >= (len(own) < data.subject.nunique())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_component_uses_every_subject_who_can_supply_it(name):
    data, function = ragged(replicates=(3, 2, 3)), FUNCTIONS[name]
    table = fit(data, disagreement=name).msd.tidy().set_index("comparison").msd
    for one in "ABC":
        each = [
            mean_over(combinations(x, 2), function) for (x,) in readings(data, one) if len(x) > 1
        ]
        assert table[one] == approx(np.mean(each))
    for pair in combinations("ABC", 2):
        each = [mean_over(product(x, y), function) for x, y in readings(data, *pair) if x and y]
        assert table[" vs ".join(pair)] == approx(np.mean(each))


def test_a_relative_difference_is_relative_to_the_reference():
    data = ragged(drop=0, bias=8)
    result = fit(data, disagreement="relative")
    between = np.mean(
        [mean_over(product(x, y), lambda a, b: abs(a - b) / b) for x, y in readings(data, "A", "B")]
    )
    assert result.cia("B", ci=None).estimate == approx(result.msd.within["B"] / between)
    with pytest.raises(am.DataError, match="divides by the readings.*in row"):
        fit(two_way(), disagreement="relative")


def test_the_users_own_squared_difference_matches_the_closed_form():
    data = ragged(replicates=(3, 2, 3), subjects=25, drop=0.2)
    own, closed = fit(data, disagreement=lambda x, y: (x - y) ** 2), fit(data)
    assert point(own) == approx(point(closed))
    for kind in ("total", "inter"):
        assert own.ccc(kind, ci="delta").std_error == approx(
            closed.ccc(kind, ci="delta").std_error, rel=0.15
        )
    complete = ragged(drop=0)
    own, closed = fit(complete, disagreement=lambda x, y: (x - y) ** 2), fit(complete)
    for kind in ("total", "inter"):
        assert own.ccc(kind).conf_low == approx(closed.ccc(kind).conf_low)


@pytest.mark.parametrize("function", [lambda x, y: x - y, lambda x, y: 1.0, lambda x: x, max])
def test_a_faulty_function_is_refused(function):
    with pytest.raises(am.OptionError, match="disagreement"):
        fit(two_way(), disagreement=function)


def test_ccc_of_single_readings_is_lins():
    data = two_way(replicates=(1, 1))
    x, y = data.y[::2].to_numpy(), data.y[1::2].to_numpy()
    lin = 2 * np.cov(x, y, ddof=0)[0, 1] / (x.var() + y.var() + (x.mean() - y.mean()) ** 2)
    assert fit(data).ccc(ci=None).estimate == approx(lin)


def test_nominal_ccc_is_cohens_kappa():
    data = two_way(replicates=(1, 1), subjects=80)
    data["y"] = np.array(["cat", "dog", "emu"])[np.digitize(data.y, [-1, 1])]
    kappa = cohens_kappa(pd.crosstab(data.y[::2].to_numpy(), data.y[1::2].to_numpy()).to_numpy())
    for disagreement in ("mismatch", lambda x, y: x != y):
        result = fit(data, disagreement=disagreement).ccc(ci="delta")
        assert result.estimate == approx(kappa.kappa)
        assert result.std_error == approx(kappa.std_kappa * np.sqrt(80 / 79))


def test_ordinal_levels_and_ranks():
    data = two_way().assign(y=lambda d: np.digitize(d.y, [-2, 0, 2]))
    levels = pd.Categorical.from_codes(data.y, ["none", "mild", "moderate", "severe"], ordered=True)
    ordinal = fit(data.assign(y=levels), disagreement="absolute")
    assert point(ordinal) == approx(point(fit(data, disagreement="absolute")))
    assert "scored 0 to 3" in ordinal.notes[0]
    ranked = point(fit(data.assign(y=data.y.rank())))
    assert point(fit(data.assign(y=np.exp(data.y)), ranks=True)) == approx(ranked)


def test_conditions_are_analysed_apart_or_refused():
    data = two_way(visits=2, bias=(0, 3), visit_sd=2)
    each = [fit(part).cia(ci="delta").tidy() for _, part in data.groupby("visit")]
    columns = ["estimate", "std_error"]
    together = fit(data, condition="visit").cia(ci="delta").tidy()
    assert together[columns].to_numpy() == approx(pd.concat(each)[columns].to_numpy())
    with pytest.raises(am.DesignError, match="under one 'visit'.*a model can"):
        fit(data.query("replicate == 1"), condition="visit").ciea()


@pytest.mark.parametrize("disagreement", ["squared", "absolute"])
def test_influence_is_the_derivative_in_the_weights(disagreement):
    estimator = fit(
        ragged(visits=2, replicates=(3, 3, 2), drop=0.2),
        condition="visit",
        disagreement=disagreement,
    ).estimator
    if disagreement != "squared":
        estimator = ChanceFit(estimator)
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 3, (2, 15))
    params = estimator.reweight(weights).params
    gradient = rng.normal(size=(2, 3, params.shape[1])) * np.isfinite(params[0])
    numerical = Resampled.influence(estimator, params, weights, gradient)
    assert estimator.influence(params, weights, gradient) == approx(
        numerical, abs=1e-3 * np.abs(numerical).max()
    )


def test_tdi_and_cp_are_the_empirical_ones():
    data = two_way(subjects=50, replicates=(2, 2))
    gaps = np.abs([a - b for x, y in readings(data, "A", "B") for a, b in product(x, y)])
    assert fit(data).tdi(0.9).estimate == approx(np.quantile(gaps, 0.9, method="inverted_cdf"))
    assert fit(data).cp(2.0).estimate == approx((gaps <= 2).mean())
    decimals = pd.DataFrame(
        {"subject": [1, 1, 2, 2], "observer": list("ABAB"), "y": [1.1, 1.3, 0.1, 0.4]}
    )
    with quietly():
        assert fit(decimals).cp(0.2, ci=None).estimate == 0.5
