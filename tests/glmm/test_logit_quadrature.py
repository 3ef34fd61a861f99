"""The likelihood, its derivatives and the components, against SciPy's adaptive integration."""

import math

import numpy as np
import pytest
from logit_studies import INTERCEPT, estimator, expectation, from_totals, simulated
from numpy.testing import assert_allclose
from scipy.special import expit

from agreement_mixed.estimators.glmm import likelihood, quadrature
from agreement_mixed.estimators.glmm.grades import Binomial

VARIANCES = [
    (0, 0),
    (0, 4),
    (0.3, 0.05),
    (9, 0),
    (9, 0.4),
    (50, 5),
    (225, 0.5),
    (225, 225),
    (1e4, 9),
]


def chance(w):
    return 1 / (1 + math.exp(-max(w, -700)))


def pattern_probability(totals, logits, variances, replicates):
    def block(u, k):
        return expectation(
            lambda w: chance(w) ** k * chance(-w) ** (replicates - k), u, variances[1]
        )

    def subject(u):
        return math.prod(block(u + logit, k) for k, logit in zip(totals, logits, strict=True))

    return expectation(subject, 0, variances[0], -logits[0])


def log_probabilities(inner, logits, variances):
    model = inner.model
    beta = np.linalg.solve(model.basis, [logits[0], logits[1] - logits[0]])
    theta = np.append(beta, variances)[None]
    return likelihood.log_likelihoods(model.sample, theta, 1.0)[0]


def integrated(eta, variances):
    return Binomial().components(eta, np.zeros((1, 0)), variances)


@pytest.mark.parametrize("variances", VARIANCES)
def test_nested_likelihood(variances):
    totals, logits = [(0, 0), (1, 2), (3, 1)], np.array([-0.3, 0.1]) * (2 + sum(variances)) ** 0.25
    found = log_probabilities(estimator(from_totals(totals)), logits, variances)
    expected = [pattern_probability(t, logits, variances, 3) for t in totals]
    assert_allclose(found, np.log(expected), atol=5e-6)


@pytest.mark.parametrize("replicates", [1, 3, 200])
@pytest.mark.parametrize("sd", [0.5, 2, 15, 100])
def test_random_intercept_likelihood(sd, replicates):
    totals = [(0, 0), (replicates // 2, replicates // 2 + 1), (replicates, replicates)]
    totals = totals[1:2] * 2 if replicates > 3 and sd < 2 else totals
    inner = estimator(from_totals(totals, replicates), INTERCEPT)
    found = log_probabilities(inner, [-0.2, 0.1], [sd**2])
    grid = np.linspace(-9 * sd, 9 * sd, 200_001)
    for value, (first, second) in zip(found, totals, strict=True):
        terms = -((grid / sd) ** 2) / 2
        for k, logit in ((first, -0.2), (second, 0.1)):
            terms += k * (grid + logit) - replicates * np.logaddexp(0, grid + logit)
        total = np.exp(terms).sum() * (grid[1] - grid[0]) / (sd * np.sqrt(2 * np.pi))
        assert value == pytest.approx(np.log(total), abs=2e-5)


def test_an_outlier_beyond_the_usual_nodes_refines_the_rule():
    totals = np.random.default_rng(0).binomial(400, 0.3, (80, 2))
    totals[0] = 330
    inner = estimator(from_totals(totals, 400), INTERCEPT)
    table = inner.table()
    logits, sd = table.fixed.cumsum().to_numpy(), table.variances.iloc[0] ** 0.5
    grid = np.linspace(-15 * sd, 15 * sd, 3001)
    eta = logits[:, None] + grid
    terms = totals @ eta - 400 * np.logaddexp(0, eta).sum(axis=0) - (grid / sd) ** 2 / 2
    llf = np.log(np.exp(terms).sum(axis=1) * (grid[1] - grid[0]) / (sd * np.sqrt(2 * np.pi))).sum()
    assert inner.model.fineness > 1
    assert not any(note.category for note in inner.notes)
    assert table.llf == pytest.approx(llf, abs=1e-6)


@pytest.mark.parametrize("variances", VARIANCES)
def test_components(variances):
    logits = np.array([-2.0, 0.7])
    found = integrated(logits[None, None], np.array([variances], float))
    mean = [expectation(chance, logit, sum(variances)) for logit in logits]
    square = np.array([expectation(lambda w: chance(w) ** 2, x, sum(variances)) for x in logits])
    product = pattern_probability((1, 1), logits, variances, 1)
    assert_allclose(found.mean[0, 0], mean, atol=1e-6)
    assert_allclose(found.within[0, 0], 2 * (mean - square), atol=1e-7)
    assert found.between[0, 0, 0, 1] == pytest.approx(sum(mean) - 2 * product, abs=1e-6)
    assert found.cov[0, 0, 0, 1] == pytest.approx(product - np.prod(mean), abs=1e-6)
    assert_allclose(found.cov[0, 0].diagonal(), square - np.square(mean), atol=1e-6)


def test_components_without_the_interaction_are_those_with_it_at_zero():
    eta = np.linspace(-12, 12, 24).reshape(1, 12, 2)
    without, zero = (integrated(eta, np.array([v])) for v in ([7.0], [7.0, 0]))
    assert_allclose(without.between, zero.between, atol=1e-8)
    assert_allclose(integrated(eta, np.zeros((1, 2))).mean, expit(eta), atol=3e-9)


def test_the_size_of_a_batch_does_not_matter(monkeypatch):
    data, formula = simulated(4, n=25), "y ~ observer + age | subject"
    whole = estimator(data, formula)
    monkeypatch.setattr(quadrature, "_CACHED_ELEMENTS", 2_000)
    assert_allclose(estimator(data, formula).params, whole.params, atol=1e-8)
