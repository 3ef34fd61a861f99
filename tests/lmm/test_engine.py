"""The reduced algebra against the covariance matrix of all the readings, and against refits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import ks_2samp
from studies import quietly

import agreement_mixed as am
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.lmm.likelihood import Point

UNIT = "clinic:patient:eye"
LINE = "(1 | clinic/patient/eye/observer)"
MODELS = {
    "visits": "observer * visit + (1 | id/observer) + (1 | id:visit) + (1 | id:visit:observer)",
    "linked": "observer + x + (1 | id/observer) + (1 | id:visit) + (1 | id:visit:replicate)",
    "covariate": "observer + x + (1 | id/observer)",
    "free": "observer + (0 + observer | id) + (1 | id:visit)",
    "eyes": "observer + x + (1 | patient/eye/observer) + (1 | patient:observer)",
    "clinics": f"observer + visit + {LINE} + (1 | {UNIT}:visit) + (1 | clinic:visit)",
}
MOMENTS = [name for name in MODELS if name != "free"]


@cache
def study():
    """Some subjects are complete, and the others have gaps."""
    rng = np.random.default_rng(3)
    names = ["patient", "eye", "observer", "visit", "replicate"]
    data = pd.DataFrame(np.indices((12, 2, 2, 3, 2)).reshape(5, -1).T, columns=names)
    data = data.assign(clinic=data.patient % 4, id=2 * data.patient + data.eye, y=0.0)
    terms = "clinic patient id clinic:visit patient:observer id:observer id:visit"
    for term in [*terms.split(), "id:visit:observer", "id:visit:replicate"]:
        level = data.groupby(term.split(":")).ngroup()
        data["y"] += rng.normal(size=len(data))[level] * (1 if ":" in term else 2)
    data["x"] = rng.normal(size=len(data))
    data["y"] += data.x + data.observer + rng.normal(size=len(data))
    return data[(data.patient < 5) | (rng.random(len(data)) < 0.8)]


def fitted(name, data=None, **options):
    subject = "id" if "| id" in MODELS[name] else "eye"
    with quietly():
        return am.fit(
            f"y ~ {MODELS[name]}", study() if data is None else data, subject=subject, **options
        )


def kernels(fit):
    """Each variance's matrix, from its name."""
    data, result = study(), []
    for name in fit.variance_components.index:
        term, _, labels = name.rstrip("]").partition("[")
        level = data.index if term == "residual" else data.groupby(term.split(":")).ngroup()
        same = np.equal.outer(np.array(level), np.array(level))
        if labels:
            marks = [data.observer == int(label) for label in labels.split(", ")]
            same &= np.outer(marks[0], marks[-1]) | np.outer(marks[-1], marks[0])
        result.append(same)
    return np.array(result, float)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("name", MODELS)
def test_likelihood_information_and_predictions_are_the_dense_ones(name, method):
    fit = fitted(name, method=method)
    x, y, parts, reml = fit.model.exog, fit.model.endog, kernels(fit), method == "reml"
    variances = fit.variance_components.to_numpy()
    w = np.linalg.inv(np.tensordot(variances, parts, 1))
    p = w - w @ x @ np.linalg.solve(x.T @ w @ x, x.T @ w)
    deviance = y @ p @ y - np.linalg.slogdet(w)[1] + reml * np.linalg.slogdet(x.T @ w @ x)[1]
    assert fit.llf == approx(-(deviance + (len(y) - reml * len(x.T)) * np.log(2 * np.pi)) / 2)
    errors = fit.variance_components.index.str.startswith("residual")
    assert_allclose(fit.resid, np.tensordot(variances * errors, parts, 1) @ p @ y, atol=1e-8)

    turned, pushed = (p if reml else w) @ parts, parts @ (p @ y)
    expected = np.einsum("kij,lji->kl", turned, turned) / 2
    score = (pushed @ p @ y - np.einsum("kii->k", turned)) / 2
    free = fit.bse[fit.variance_components.index].notna().to_numpy()
    assert_allclose(score[free], 0, atol=1e-7)
    assert_allclose(fit.estimator.variance_information(variances), expected, atol=1e-8)
    observed = (pushed @ p @ pushed.T - expected)[np.ix_(free, free)]
    if name != "free":
        assert_allclose(fit.bse.dropna()[len(x.T) :], np.linalg.inv(observed).diagonal() ** 0.5)


@pytest.mark.parametrize("name", MOMENTS)
def test_anova_equates_the_dense_sums_of_squares(name):
    fit = fitted(name, method="anova", residual="common")
    y, parts, spanned = fit.model.endog, kernels(fit), fit.model.exog @ fit.model.exog.T
    left, right = [], []
    for part in parts:
        values, vectors = np.linalg.eigh(spanned)
        rest = vectors[:, values < 1e-8] @ vectors[:, values < 1e-8].T
        left.append((parts * rest).sum(axis=(1, 2)))
        right.append(y @ rest @ y)
        spanned = spanned + part
    assert_allclose(fit.variance_components, np.maximum(np.linalg.solve(left, right), 0), atol=1e-8)


def resampled(weights, column):
    """The table with each unit as often as its subjects' weights say, under new labels."""
    data = study()
    times = weights[fitted("eyes").study.subject]
    copies = [
        data[times > k].assign(**{column: data[column] + 100 * k}) for k in range(int(times.max()))
    ]
    return pd.concat(copies, ignore_index=True)


@pytest.mark.parametrize("method", ["reml", "anova"])
@pytest.mark.parametrize("column", ["patient", "eye"])
def test_weights_resample_clusters_or_the_subjects_within_them(column, method):
    weights = np.repeat([2.0, 0, 1, 3, 0, 1, 1, 0, 2, 1, 0, 1], 2)
    if column == "eye":
        weights = np.array([2.0, 0, 1, 1, 0, 2] * 4)
    fit = fitted("eyes", method=method, residual="common").estimator
    direct = fitted("eyes", resampled(weights, column), method=method, residual="common").estimator
    batch = fit.components(fit.reweight(np.tile(weights, (20, 1))).params)
    for part in ("within", "between", "cov"):
        assert_allclose(getattr(batch, part)[-1], getattr(direct.point(), part)[0], rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_a_batch_gives_what_its_members_give_alone(name):
    fit, rng = fitted(name).estimator, np.random.default_rng(0)
    weights = rng.uniform(0.5, 1.5, (20, len(fit.subjects)))
    theta = np.tile(fit.theta, (20, 1))
    together = Point(theta, fit.sample.reweighted(weights), reml=True)
    alone = Point(theta[-1:], fit.sample.reweighted(weights[-1:]), reml=True)
    for part in ("loglike", "score", "expected", "observed"):
        assert_allclose(getattr(together, part)[-1:], getattr(alone, part), atol=1e-8)


@pytest.mark.parametrize("method", ["ml", "anova"])
@pytest.mark.parametrize("clusters", [5, 100])
def test_influence_is_the_derivative_in_the_weights(clusters, method):
    """To the order of the small-sample terms, for one subject and for a whole cluster."""
    rng = np.random.default_rng(1)
    i, j, _ = np.indices((400, 2, 2)).reshape(3, -1)
    clinic = i % clusters
    y = 2 * rng.normal(size=clusters)[clinic] + 2 * rng.normal(size=400)[i] + j
    y += rng.normal(size=(400, 2))[i, j] + rng.normal(size=len(i))
    data = pd.DataFrame({"clinic": clinic, "subject": i, "observer": j, "y": y})
    formula = "y ~ observer + (1 | clinic/subject/observer)"
    fit = am.fit(formula, data, method=method).estimator
    size, ones = len(fit.beta) + len(fit.theta), np.ones((1, 400))
    values = fit.influence(fit.params[None], ones, np.eye(len(fit.params))[None, :size])[0]
    members = np.flatnonzero(fit.cluster == 0)
    moves = np.zeros((2, 400))
    moves[0, members[:2]] = 1, -1
    if clusters > 5:
        moves[1] = (fit.cluster == 0) - 1.0 * (fit.cluster == 1)
    up, down = (fit.reweight(ones + step * moves).params[:, :size] for step in (1e-3, -1e-3))
    assert_allclose(
        moves @ values.T / values.std(axis=1),
        (up - down) / 2e-3 / values.std(axis=1),
        atol=0.1,
        rtol=0.25 if clusters == 5 else 0.03,
    )


def test_simulated_clusters_are_like_simulated_readings():
    fit, rng = fitted("eyes", residual="common"), np.random.default_rng(0)
    estimator = fit.estimator
    root = np.linalg.cholesky(np.tensordot(fit.variance_components, kernels(fit), 1))
    batched = estimator.components(estimator.simulate(rng, 2000).params)
    direct = []
    for _ in range(40):
        y = fit.model.exog @ fit.fe_params + root @ rng.normal(size=len(root))
        point = fitted("eyes", study().assign(y=y), residual="common").estimator.point()
        direct.append([point.between[0, 0, 0, 1], point.cov[0, 0, 0, 1]])
    for ours, theirs in zip((batched.between, batched.cov), np.transpose(direct), strict=True):
        assert ks_2samp(ours[:, 0, 0, 1], theirs).pvalue > 0.01


@pytest.mark.parametrize("right", ["observer * x + (1 | id/observer)", MODELS["free"]])
def test_the_components_derivative_is_the_numerical_one(right):
    with quietly():
        fit = am.fit(f"y ~ {right}", study()).estimator
    values = fit.point().values[0, 0]
    columns, size = np.flatnonzero(np.isfinite(values)), len(fit.beta) + len(fit.theta)
    weights = np.random.default_rng(0).normal(size=(2, len(columns)))
    params = fit.params[None] * 1.1
    numerical = Fit.jacobian(fit, params, columns, weights)[..., :size]
    assert_allclose(fit.jacobian(params, columns, weights)[..., :size], numerical, atol=1e-6)
