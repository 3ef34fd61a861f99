"""Every family against R, and against sums on a grid that share no code with the engine."""

import numpy as np
import pandas as pd
import pytest
from logit_studies import reference
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import agreement_mixed as am
from agreement_mixed.estimators.glmm.model import Glmm
from agreement_mixed.simulate import TwoWayCounts, TwoWayOrdinal

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.ModelWarning")

R = reference("glmm")
DATA = pd.DataFrame(R["data"]).assign(
    yes=lambda d: d["grade"] > 2,
    spread=lambda d: d["cells"] // 150 * (d["replicate"] + d["subject"] % 2),
    noise=lambda d: np.cos(np.arange(len(d))),
)
NESTED = "~ observer + age + (1 | subject/observer)"
READINGS = {
    "binomial": "yes",
    "ordinal": "grade",
    "poisson": "count",
    "negative_binomial": "spread",
}


def fit(family, right=NESTED, data=DATA, **options):
    return am.fit(f"{READINGS[family]} {right}", data, family=family, **options)


@pytest.mark.parametrize(("family", "column"), [("ordinal", "grade"), ("poisson", "count")])
def test_against_25_nodes_in_r(family, column):
    result, expected = fit(family, "~ observer + age + (1 | subject)"), R[column]
    assert_allclose(result.fe_params, expected["fixed"], atol=2e-5)
    assert_allclose(result.bse_fe, expected["errors"], rtol=1e-3)
    assert_allclose(result.variance_components, expected["variances"], rtol=1e-4)
    assert_allclose(result.llf, expected["llf"], atol=1e-5)
    modes = result.estimator.predictions().random_effects["subject"]
    assert_allclose(modes, expected["modes"], atol=1e-4)


def test_large_counts_against_glmmtmb():
    result, expected = am.fit(f"cells {NESTED}", DATA, family="negative_binomial"), R["cells"]
    assert list(result.variance_components.index) == ["subject", "subject:observer", "alpha"]
    assert_allclose(result.fe_params, expected["fixed"], atol=1e-3)
    assert_allclose(result.bse_fe, expected["errors"], rtol=5e-3)
    assert_allclose(result.variance_components, expected["variances"], rtol=5e-3)


def chances(family, params, eta, y):
    if family == "ordinal":
        cuts = np.r_[-np.inf, params.iloc[:3], np.inf]
        return expit(cuts[y] - eta) - expit(cuts[y - 1] - eta)
    eta = eta + params["Intercept"]
    if family == "binomial":
        return expit(eta * (2 * y - 1))
    if family == "poisson":
        return stats.poisson.pmf(y, np.exp(eta))
    return stats.nbinom.pmf(y, 1 / params["alpha"], 1 / (1 + params["alpha"] * np.exp(eta)))


def grid(params, size=81):
    z = np.linspace(-7, 7, size)
    shared, own = np.sqrt(params[["subject", "subject:observer"]])
    return shared * z[:, None] + own * z[::2], *(
        stats.norm.pdf(x) / stats.norm.pdf(x).sum() for x in (z, z[::2])
    )


@pytest.mark.parametrize("family", READINGS)
def test_nested_likelihood_against_a_grid(family):
    data = DATA.query("subject <= 14")
    result = fit(family, data=data)
    params = result.params.copy()
    params["subject:observer"] += 0.05
    (effect, outer, inner), total = grid(params, 121), 0
    for _, rows in data.groupby("subject"):
        given = 1
        for name, block in rows.groupby("observer"):
            eta = (
                effect + params.get(f"observer[T.{name}]", 0) + params["age"] * block["age"].iloc[0]
            )
            each = [chances(family, params, eta, y) for y in block[READINGS[family]]]
            given = given * (np.prod(each, axis=0) @ inner)
        total += np.log(given @ outer)
    assert result.model.loglike(params) == pytest.approx(total, abs=5e-5)


@pytest.mark.parametrize("variances", [(3, 0.6), (0.1, 0.05), (2, 0), (0, 0.5), (5,)])
@pytest.mark.parametrize("family", READINGS)
def test_derivatives(family, variances):
    random = "subject/observer" if len(variances) > 1 else "subject"
    data = DATA.query("subject <= 12")
    model = fit(family, f"~ observer + age + noise + (1 | {random})", data).estimator.model
    model.fineness = 3.0
    beta, extras, _ = model.split(model.theta)
    theta = np.r_[np.clip(beta, -1, 1) + 0.1, np.minimum(extras, 2) + 0.3, variances]
    weights = np.random.default_rng(0).uniform(0, 2, 12)
    step, size = 2e-4, len(theta)
    # Forward differences of the second order, which stay off negative variances.
    points = np.vstack([theta, theta + step * np.eye(size), theta + 2 * step * np.eye(size)])
    found = model.derivatives(points, np.tile(weights, (len(points), 1)))

    def slope(values):
        return (4 * values[1 : 1 + size] - values[1 + size :] - 3 * values[0]) / (2 * step)

    assert_allclose(found.gradient[0], slope(found.value), atol=1e-3, rtol=1e-3)
    assert_allclose(found.hessian[0], slope(found.gradient), atol=4e-2, rtol=2e-3)
    assert_allclose(weights @ found.scores[1], found.gradient[1], atol=1e-2, rtol=2e-3)


@pytest.mark.parametrize(
    ("disagreement", "cost"),
    [("squared", np.square), ("absolute", np.abs), ("mismatch", lambda gap: gap != 0)],
)
def test_disagreement_of_grades_against_a_grid(disagreement, cost):
    # The grades are 1, 2, 3 and 6, and count as those numbers.
    scores = np.array([1, 2, 3, 6])
    data = DATA.assign(grade=scores[DATA["grade"] - 1]).query("observer != 'C'")
    result = fit("ordinal", "~ observer | subject", data, disagreement=disagreement)
    (effect, outer, inner), table = grid(result.params), cost(scores[:, None] - scores)
    first, second = (
        np.array([chances("ordinal", result.params, effect + shift, y) for y in range(1, 5)])
        for shift in (0, result.params["observer[T.B]"])
    )
    within = np.einsum("kqr,kl,lqr,q,r", first, table, first, outer, inner)
    between = np.einsum("kq,kl,lq,q", first @ inner, table, second @ inner, outer)
    chance = first @ inner @ outer @ table @ (second @ inner @ outer)
    assert result.msd.within["A"] == pytest.approx(within, abs=1e-5)
    assert result.msd.between.iloc[0, 1] == pytest.approx(between, abs=1e-5)
    assert result.ccc(ci=None).estimate == pytest.approx(1 - between / chance, abs=1e-5)
    assert result.estimator.point().mean[0, 0, 0] == pytest.approx(scores @ (first @ inner @ outer))


@pytest.mark.parametrize(
    ("family", "scenario"),
    [
        ("ordinal", TwoWayOrdinal(n_subjects=4000, shifts=(0, 1.5))),
        ("poisson", TwoWayCounts(n_subjects=1500, medians=(4, 5), subject_variance=0.2)),
        (
            "negative_binomial",
            TwoWayCounts(n_subjects=1500, medians=(6, 9), subject_variance=0.1, alpha=0.1),
        ),
    ],
)
def test_a_large_study_recovers_its_generator_by_model_and_by_averages(family, scenario):
    data = scenario.draw(1)
    for options in ({"family": family}, {"method": "nonparametric"}):
        result = am.fit("y ~ observer | subject", data, **options)
        for name in ("ciea", "ccc"):
            found = getattr(result, name)(ci="delta")
            assert abs(found.estimate - scenario.truth(name)) < 3 * found.std_error < 0.08


@pytest.mark.parametrize("family", READINGS)
def test_refits_are_those_of_the_study_alone(family):
    inner = fit(family).estimator
    model, study, rng = inner.model, inner.study, np.random.default_rng(0)
    sample = model.draw(rng, rng.standard_normal((30, 40, 4)))
    refits = model.refit(sample, np.ones((30, 40)))
    assert np.isfinite(refits).all()
    errors = np.sqrt(inner.covariance().diagonal()[:-2])
    for y, found in zip(sample.y[:4, np.argsort(model.layout.order)], refits, strict=False):
        codes = inner.design.index, study.subject, study.observer, y
        alone = Glmm(model.family, inner.design.rows, codes, interaction=True)
        assert (np.abs(found - alone.theta) < 0.05 * errors).all()


@pytest.mark.parametrize("family", READINGS)
def test_simulated_readings_have_the_fitted_components(family):
    inner = fit(family, "~ observer | subject", DATA.query("observer != 'C'")).estimator
    rng, layout = np.random.default_rng(0), inner.model.layout
    y = inner.model.draw(rng, rng.standard_normal((6000, 40, 3))).y
    squares, expected = np.diff(y) ** 2, inner.point()
    same, first = np.diff(layout.block) == 0, layout.cell_observer[layout.cell][1:] == 0
    across = ~same & (np.diff(layout.subject) == 0)
    assert squares[:, same & first].mean() == pytest.approx(expected.within[0, 0, 0], rel=0.06)
    assert squares[:, across].mean() == pytest.approx(expected.between[0, 0, 0, 1], rel=0.06)


def test_two_grades_are_the_logit_fit():
    logit, grades = fit("binomial"), am.fit(f"yes {NESTED}", DATA, family="ordinal")
    assert_allclose(grades.params, logit.params * [-1, 1, 1, 1, 1, 1], atol=1e-9)
    assert_allclose(grades.bse, logit.bse, rtol=1e-8)
    assert_allclose(grades.predict(), logit.predict(), atol=1e-9)
    one, two = (result.ciea(n_resamples=100) for result in (logit, grades))
    assert_allclose([one.estimate, one.conf_low], [two.estimate, two.conf_low], atol=1e-7)
