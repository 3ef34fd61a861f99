"""TDI, CP and limits from a normal model: mixtures, and the share that was observed."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from studies import PRESSURE, SHORT, pressure, quietly, two_way

import agreement_mixed as am

EXACT = {"subjects": 400, "interaction_sd": 0, "error_sd": 0.7, "bias": 0}


def shifted(data, by):
    return data.assign(y=data.y + by * (data.observer == "B"))


@pytest.mark.parametrize("random", ["| subject", "+ (1 | subject/observer)"])
def test_a_bias_in_a_tenth_of_the_subjects(random):
    data = two_way(**EXACT).assign(group=lambda d: np.where(d.subject % 10, "most", "few"))
    fit = am.fit(f"y ~ observer * group {random}", shifted(data, 10 * (data.group == "few")))
    share, bound = fit.cp(8, n_resamples=200), fit.tdi(n_resamples=200)
    assert (share.estimate, bound.estimate) == approx((0.9022, 10), rel=0.01)
    assert bound.conf_low < 10 < bound.conf_high
    assert fit.limits_of_agreement(ci=None).estimate == approx([-1, -10.67, 1.9], abs=0.15)
    assert fit.cp(8, at={"group": ["few", "most"]}, ci=None).estimate == approx([0.02, 1], abs=0.02)


def test_a_bias_at_one_visit_in_ten():
    data = two_way(**EXACT | {"subjects": 150}, visits=10, replicates=(1, 1))
    data = shifted(data, 10 * (data.visit == 3))
    pooled = am.fit(SHORT, data, condition="visit").limits_of_agreement(pooled=True, ci=None)
    mixed = am.fit("y ~ observer * C(visit) + (1 | subject)", data).limits_of_agreement(ci=None)
    for result in (pooled, mixed):
        assert result.estimate == approx([-1, -10.67, 1.9], abs=0.15)


def test_a_continuous_covariate_is_averaged_over_under_each_condition():
    data = two_way(**EXACT | {"subjects": 1000}, visits=2, replicates=(1, 1))
    data["age"] = stats.lognorm.ppf((data.subject - 0.5) / 1000, 0.8) * data.visit
    formula = "y ~ observer * age + visit + (1 | subject)"
    fit = am.fit(formula, shifted(data, 2 * data.age), condition="visit")
    beta, sd = fit.fe_params, np.sqrt(fit.variance_components.iloc[-2:].sum())
    bias = -beta["observer[T.B]"] - beta["observer[T.B]:age"] * data.age

    def covered(bound, rows):
        return np.mean(stats.foldnorm.cdf(bound / sd, np.abs(bias[rows]) / sd))

    groups = [data.visit == 1, data.visit == 2, data.visit > 0]
    bounds = [optimize.brentq(lambda x, g=g: covered(x, g) - 0.95, 0, 99) for g in groups]
    assert fit.tdi(n_resamples=200).estimate == approx(bounds[:2], rel=0.003)
    assert fit.tdi(pooled=True, ci="delta").estimate == approx(bounds[2], rel=0.003)
    assert fit.cp(3, ci=None).estimate == approx([covered(3, g) for g in groups[:2]], abs=0.001)


def test_the_observed_share_contradicts_a_normal_model_of_blood_pressure():
    data = pressure()
    j, s = (
        data.query("observer == @o")
        .pivot(index="subject", columns="replicate", values="sbp")
        .to_numpy()
        for o in "JS"
    )
    with pytest.warns(am.ModelWarning):
        (note,) = am.fit(PRESSURE, data, observers=["J", "S"]).cp(20, ci=None).notes
    assert note.code == "share_contradicted"
    assert note.facts["observed"] == approx(np.mean(np.abs(j[:, :, None] - s[:, None]) <= 20))


def test_many_exact_agreements_contradict_the_tdi():
    data = two_way(subjects=600, replicates=(1, 1), bias=0)
    data.loc[data.subject % 5 > 0, "y"] = 0
    with pytest.warns(am.ModelWarning):
        notes = am.fit(SHORT, data).tdi(ci=None).notes
    assert notes[-1].facts["observed"] < 0.935


@pytest.mark.parametrize(
    "design",
    [{"replicates": (8, 8), "interaction_sd": 3}, {"replicates": (1, 1, 1), "subjects": 80}],
)
def test_normal_readings_seldom_contradict_the_model(design):
    with quietly():
        fits = [am.fit(SHORT, two_way(seed, **design)) for seed in range(50)]
        notes = [n for fit in fits for e in (fit.tdi(ci=None), fit.cp(2, ci=None)) for n in e.notes]
    assert sum(note.code == "share_contradicted" for note in notes) <= 2
