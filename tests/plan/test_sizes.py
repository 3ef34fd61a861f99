"""Plans against exact distributions, and against fits to large simulated studies."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import agreement_mixed as am
from agreement_mixed import plan
from agreement_mixed.simulate import LatentClass, TwoWay, TwoWayLogit

PLAIN = TwoWay(interaction_variance=0.5)
FORMULA = "y ~ observer | subject"


@pytest.fixture(scope="module")
def pressure():
    return am.datasets.load("blood_pressure")


@pytest.mark.parametrize(("k", "n"), [(2, 40), (2, 100), (3, 50), (6, 30)])
def test_power_is_a_little_below_that_of_the_exact_f_test(k, n):
    # With no bias and equal errors, the mean squares of interaction and error have this ratio.
    def ratio(cia):
        return 1 + k * (1 / cia - 1)

    f = stats.f(n, 2 * n * (k - 1))
    exact = f.cdf(f.ppf(0.025) * ratio(0.445) / ratio(2 / 3))
    assert (
        0
        < exact - plan.evaluate(PLAIN, n_subjects=n, replicates=k, ci="parametric").power
        < 2.5 / n
    )


@pytest.mark.parametrize(
    ("assumed", "coefficient", "options"),
    [
        (TwoWay(means=(0, 1, 0), residual_variance=(1, 2, 3)), "cia", {"reference": "B"}),
        (TwoWay(means=(0, 1), residual_variance=(1, 2), replicates=(1, 2)), "ciea", {}),
        (TwoWay(means=(0, 1), replicates=1), "ccc", {}),
        (TwoWayLogit(logits=(-1, 0), replicates=(2, 3)), "ciea", {}),
    ],
)
def test_standard_error_is_that_of_a_large_fit(assumed, coefficient, options):
    planned = plan.evaluate(assumed, coefficient, n_subjects=10_000, ci="robust", **options)
    family = "binomial" if isinstance(assumed, TwoWayLogit) else "gaussian"
    fit = am.fit(FORMULA, planned.scenario.draw(2), family=family)
    found = getattr(fit, coefficient)(ci="delta", **options)
    assert planned.std_error == pytest.approx(found.std_error, rel=0.05)
    assert planned.width == pytest.approx(found.conf_high - found.conf_low, rel=0.07)
    assert planned.assumed == pytest.approx(found.estimate, abs=4 * found.std_error)


def test_the_size_is_the_least_that_meets_both_goals():
    for goal in ({"power": 0.9}, {"width": 0.2}, {"power": 0.99, "width": 0.4}):
        found = plan.sample_size(PLAIN, **goal)
        met = [
            design.power >= goal.get("power", 0) and design.width <= goal.get("width", 9)
            for design in (plan.evaluate(PLAIN, n_subjects=found.n_subjects - d) for d in (0, 1))
        ]
        assert met == [True, False]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    def size(u):
        assumed = TwoWay(
            means=(1e3 * u, 1000.5 * u),
            subject_variance=9 * u**2,
            interaction_variance=0.3 * u**2,
            residual_variance=u**2,
        )
        return plan.sample_size(assumed).n_subjects

    assert size(unit) == size(1)


def test_replicates_needed():
    k = plan.replicates_needed(PLAIN, n_subjects=45).replicates[0]
    fewer, enough = (plan.evaluate(PLAIN, n_subjects=45, replicates=r).power for r in (k - 1, k))
    assert fewer < 0.8 <= enough


def test_cheapest_beats_every_other_mix():
    costs = {
        k: plan.sample_size(PLAIN, replicates=k).n_subjects * (20 + k * 8) for k in range(2, 7)
    }
    found = plan.cheapest(PLAIN, subject_cost=20, reading_cost=(3, 5))
    assert (found.cost, found.replicates[0]) == min((cost, k) for k, cost in costs.items())
    assert found.tidy().query("chosen")["cost"].item() == found.cost
    dear = plan.cheapest(PLAIN, subject_cost=0, reading_cost=(1, 100), reference="A")
    assert dear.replicates[0] > dear.replicates[1]


def test_a_plan_simulates_through_the_fit():
    found = plan.sample_size(PLAIN, replicates=3, reference="A")
    size, found = found.robust.n_subjects, found.simulate(60, n_resamples=200)
    assert set(found["n_subjects"]) == {size}
    assert abs(found["simulated"]["power"] - 0.8) < 0.2
    assert found["simulated"]["width"] == pytest.approx(found["planned"]["width"], rel=0.1)


@pytest.mark.parametrize("method", ["reml", "nonparametric"])
def test_a_pilot_that_breaks_the_model_gets_more_subjects(pressure, method):
    pilot = am.fit("sbp ~ observer | subject", pressure, observers=["J", "S"], method=method)
    with pytest.warns(am.ModelWarning):
        plan.evaluate(pilot, n_subjects=85, ci="parametric")
    found = plan.evaluate(pilot, n_subjects=85)
    assert "pilot_varies" in [note.code for note in found.notes]
    assert found.assumed == pytest.approx(0.177640, abs=1e-5)
    assert found.std_error == pytest.approx(0.046893, rel=0.05)
    assert found.replicates == (3, 3)
    assert np.isnan(found.power)
    with pytest.raises(am.OptionError, match="cannot check"):
        found.simulate()


@pytest.mark.parametrize("options", [{}, {"reference": ["J", "R"]}])
def test_a_plan_assumes_the_pilots_own_coefficient(pressure, options):
    # Two of these observers are alike and the third is not, which no two-way model describes.
    pilot = am.fit("sbp ~ observer | subject", pressure)
    found = plan.evaluate(pilot, n_subjects=50, **options)
    assert found.assumed == pytest.approx(pilot.cia(ci=None, **options).estimate)
    assert found.ci == "robust"


@pytest.mark.parametrize(
    "call",
    [
        partial(plan.sample_size, PLAIN, "ccc", width=0.2),
        partial(plan.evaluate, PLAIN, n_subjects=40),
        partial(plan.cheapest, PLAIN, subject_cost=5, reading_cost=1, candidates=[3]),
        partial(plan.limits_sample_size, sd=4, acceptable=11),
    ],
)
def test_a_plan_says_what_the_robust_interval_needs(call):
    found, robust = call(), call(ci="robust")
    assert (found.robust.n_subjects, found.robust.width) == (robust.n_subjects, robust.width)
    assert (robust.n_subjects, robust.width) > (found.n_subjects, found.width)
    assert found.headline.startswith(f"{robust.n_subjects} subjects")
    assert found.tidy()["robust_n_subjects"].item() == robust.n_subjects
    assert robust.robust is None


def test_default_plans_are_those_of_the_first_release():
    assumed = TwoWay(means=(0, 1), interaction_variance=1.5, residual_variance=4)
    binary = TwoWayLogit.from_rates(positive=(0.3, 0.35), within=0.12, between=0.15)
    pilot = am.fit("y ~ observer + (1 | subject/observer)", assumed.draw(rng=1))
    given = {"threshold": 0.4, "reference": "A", "confidence_level": 0.9}
    costs = {"subject_cost": 50, "reading_cost": 10, "candidates": [2, 3]}
    for found, n_readings, power in (
        (plan.sample_size(assumed, power=0.9, replicates=3, **given), 312, 0.900751),
        (plan.sample_size(pilot, "ccc", width=0.1, replicates=2), 1632, np.nan),
        (plan.replicates_needed(assumed, n_subjects=60, **given), 360, 0.937207),
        (plan.replicates_needed(assumed, n_subjects=60, width=0.3), 480, 0.923243),
        (plan.evaluate(assumed, n_subjects=20, **given), 80, 0.346218),
        (plan.evaluate(binary, n_subjects=40), 160, 0.364571),
        (plan.cheapest(assumed, **costs, **given), 240, 0.808633),
        (plan.cheapest(assumed, "ciea", width=0.3, **costs), 378, np.nan),
    ):
        assert found.n_readings == n_readings
        assert found.power == pytest.approx(power, rel=1e-4, nan_ok=True)


def test_a_binary_pilot(pressure):
    high = pressure.assign(high=pressure["sbp"] >= 140)
    pilot = am.fit("high ~ observer | subject", high, observers=["J", "S"], family="binomial")
    found = plan.sample_size(pilot, "ciea", threshold=0.3)
    assert found.assumed == pytest.approx(0.462138, abs=1e-4)
    assert "J vs S" in repr(found)


def test_a_pilot_without_replicates():
    pilot = am.fit(FORMULA, TwoWay(n_subjects=200, replicates=1, means=(0, 1)).draw(1))
    found = plan.cheapest(pilot, "ccc", width=0.1, subject_cost=1, reading_cost=1)
    assert found.assumed == pytest.approx(pilot.ccc(ci=None).estimate)
    with pytest.raises(am.DesignError, match="no replicates"):
        plan.sample_size(pilot, "ccc", width=0.1, replicates=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plan.sample_size(TwoWay(interaction_variance=2)), "not above the threshold"),
        (lambda: plan.sample_size(PLAIN, width=1e-4), "out of reach"),
        (lambda: plan.replicates_needed(PLAIN, n_subjects=10, power=0.99), "Add subjects"),
        (lambda: plan.sample_size(PLAIN, "ccc"), "no customary threshold"),
        (lambda: plan.sample_size(PLAIN, replicates=(1, 2)), "every observer"),
        (lambda: plan.sample_size(PLAIN, "ciea", replicates=1), "some observer"),
        (lambda: plan.sample_size(PLAIN, power=80), "between 0 and 1"),
        (lambda: plan.sample_size(PLAIN, treshold=0.5), "Did you mean 'threshold'"),
        (lambda: plan.sample_size(PLAIN, "ciea", reference="A"), "only to"),
        (lambda: plan.sample_size(LatentClass()), "am.simulate.run"),
        (lambda: plan.sample_size(TwoWay(residual_variance=0)), "above zero"),
        (lambda: plan.sample_size(TwoWayLogit(logits=[0] * 12)), "Too many patterns"),
        (lambda: plan.cheapest(PLAIN, subject_cost=0, reading_cost=0), "both be zero"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(am.AgreementError, match=message):
        call()
