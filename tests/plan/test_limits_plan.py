"""Plans for limits of agreement and for Liao's method."""

import pytest
from scipy import stats

import agreement_mixed as am
from agreement_mixed.plan import limits_sample_size
from agreement_mixed.simulate import TwoWay, run


def test_width_approaches_the_large_sample_formula():
    z = stats.norm.ppf(0.975)
    expected = 2 * z * 4 * ((1 + z**2 / 2) / 5000) ** 0.5
    assert limits_sample_size(sd=4, n_subjects=5000).width == pytest.approx(expected, rel=2e-3)
    assert limits_sample_size(sd=4, width=expected).n_subjects == pytest.approx(5000, rel=5e-3)


@pytest.mark.parametrize("replicates", [1, (2, 4)])
def test_power_is_that_of_the_verdict(replicates):
    found = limits_sample_size(
        sd=4, bias=1, acceptable=(-11, 13), power=0.6, replicates=replicates, within_sd=(2, 3)
    )
    scenario = TwoWay(
        n_subjects=found.n_subjects,
        replicates=replicates,
        means=(1, 0),
        interaction_variance=1.5,
        residual_variance=(4, 9),
    )

    def shown(table):
        return am.limits_of_agreement("y ~ observer | subject", table).verdict((-11, 13)) == "shown"

    row = run(scenario, shown, n_studies=100).tidy().iloc[0]
    assert row["mean"] == pytest.approx(found.power, abs=3 * row["mean_mcse"])


def test_liao():
    assert am.plan.tolerance_sample_size(0.95, n_discordant=1) == 93
    assert am.plan.tolerance_probability(59, 0, 0.05) == pytest.approx(0.9515, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give acceptable"),
        ({"acceptable": 7}, "not within"),
        ({"acceptable": 7.841}, "out of reach"),
        ({"width": 1, "replicates": 2}, "give within_sd"),
        ({"width": 1, "replicates": 2, "within_sd": 3}, "at least 4.243"),
        ({"width": 1, "n_subjects": 20}, "not both"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(am.AgreementError, match=message):
        limits_sample_size(sd=4, **options)
