"""The fitter against closed forms, a dense likelihood, and its own invariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import optimize
from scipy.stats import ks_2samp
from statsmodels.stats.anova import anova_lm
from studies import point, quietly, two_way

import agreement_mixed as am
from agreement_mixed.inference.units import subject_weights

NESTED = "y ~ observer + (1 | subject/observer)"
METHODS = ["reml", "ml", "anova", "nonparametric"]


def mean_squares(data):
    """Subject, interaction and error mean squares of a balanced study, with their df."""
    y = data.y.to_numpy().reshape(data.subject.nunique(), data.observer.nunique(), -1)
    n, j, k = y.shape
    cells = y.mean(axis=2)
    inner = cells - cells.mean(axis=1, keepdims=True)
    df = np.array([n - 1, (n - 1) * (j - 1), n * j * (k - 1)])
    squares = [
        j * k * n * cells.mean(axis=1).var(),
        k * n * inner.var(axis=0).sum(),
        k * y.var(axis=2).sum(),
    ]
    to_variances = np.array([[1 / (j * k), -1 / (j * k), 0], [0, 1 / k, -1 / k], [0, 0, 1]])
    return squares / df, df, to_variances


@pytest.mark.parametrize("method", ["reml", "anova"])
@pytest.mark.parametrize("subject_sd", [3, 300, 30_000])
@pytest.mark.parametrize("formula", [NESTED, "y ~ 0 + observer + (1 | subject/observer)"])
def test_balanced_data_give_the_closed_form(formula, subject_sd, method):
    data = two_way(subject_sd=subject_sd, replicates=(3, 3, 3))
    squares, _, to_variances = mean_squares(data)
    fit = am.fit(formula, data, method=method, residual="common")
    assert fit.variance_components.to_numpy() == approx(to_variances @ squares, rel=1e-8)
    assert point(fit)[:3] == approx(
        point(am.fit(NESTED, data, method="nonparametric"))[:3], rel=1e-8
    )


def test_standard_errors_of_the_variances_have_their_closed_form():
    data = two_way()
    squares, df, to_variances = mean_squares(data)
    expected = np.sqrt(to_variances**2 @ (2 * squares**2 / df))
    assert am.fit(NESTED, data, residual="common").bse.to_numpy()[2:] == approx(expected, rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_invariance(seed, method):
    data = two_way(seed, replicates=(3, 2, 3), error_sd=(1, 2, 0.5), interaction_sd=seed, drop=0.15)
    base = am.fit(NESTED, data, method=method)
    relabelled = data.assign(
        observer=data.observer.map(dict(zip("ABC", "zyx", strict=True))), subject=-data.subject
    )
    for changed in (
        data.assign(y=data.y * 1e-6),
        data.assign(y=data.y * -1e6),
        data.assign(y=data.y + 1e9),
        data.sample(frac=1, random_state=seed),
        relabelled,
    ):
        fit = am.fit(NESTED, changed, method=method)
        assert point(fit) == approx(point(base), rel=1e-5)
        assert len(fit.notes) == len(base.notes)
        assert [f.status for f in fit.check().findings] == [f.status for f in base.check().findings]


@pytest.mark.parametrize("method", METHODS)
def test_intervals_do_not_depend_on_units_or_row_order(method):
    data = two_way(drop=0.1)
    tables = [
        am.fit(NESTED, d, method=method).cia(n_resamples=200).tidy()
        for d in (data, data.assign(y=data.y * 1e6 + 1e9).sample(frac=1, random_state=1))
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [2, 4])
def test_ciea_is_cia_when_replicates_are_equal(size, method):
    cia, cie, ciea, _ = point(am.fit(NESTED, two_way(replicates=(3,) * size), method=method))
    floor = 3 * (size - 1) / (3 * size - 1)
    assert ciea == approx(cia)
    assert cie == approx(floor + (1 - floor) * ciea)


def dense_reml(data, design, variances):
    same = (data.subject.to_numpy()[:, None] == data.subject.to_numpy()).astype(float)
    observer = pd.factorize(data.observer, sort=True)[0]
    cov = same * (variances[0] + variances[1] * (observer[:, None] == observer))
    cov += np.diag(variances[2:][observer])
    weighted = np.linalg.solve(cov, design)
    gram = design.T @ weighted
    residual = data.y.to_numpy() - design @ np.linalg.solve(gram, weighted.T @ data.y.to_numpy())
    logdets = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(gram)[1]
    constant = (len(data) - design.shape[1]) * np.log(2 * np.pi)
    return -(logdets + residual @ np.linalg.solve(cov, residual) + constant) / 2


@pytest.mark.parametrize("seed", range(4))
def test_no_optimiser_beats_the_fit_on_the_dense_likelihood(seed):
    data = two_way(seed, subjects=12, replicates=(3, 2, 3), interaction_sd=seed / 3, drop=0.2)
    data = data.assign(age=np.sin(data.subject), time=np.cos(data.index) * (seed % 2))
    fit = am.fit(f"y ~ observer + age{' + time' * (seed % 2)} + (1 | subject/observer)", data)
    variances, design = fit.variance_components.to_numpy(), fit.model.exog
    assert dense_reml(data, design, variances) == approx(fit.llf, abs=1e-8)
    bounds = [(0, None)] * 2 + [(1e-3, None)] * 3
    other = optimize.minimize(lambda v: -dense_reml(data, design, v), np.ones(5), bounds=bounds)
    assert fit.llf - 1e-3 < -other.fun < fit.llf + 1e-8


def without_interaction(data):
    means = [data.groupby(by).y.transform("mean") for by in (["subject", "observer"], "subject")]
    return data.y - means[0] + means[1]


def test_no_interaction_gives_an_exact_zero_and_one_note():
    fit = am.fit(NESTED, two_way(interaction_sd=0).assign(y=without_interaction))
    assert fit.converged
    assert fit.variance_components["subject:observer"] == 0
    assert [note.code for note in fit.notes] == ["zero_variance"]


@pytest.mark.parametrize("method", ["reml", "ml", "anova"])
def test_identical_replicates_give_a_zero_residual(method):
    fit = am.fit(NESTED, two_way(error_sd=(0, 1)), method=method)
    assert fit.converged
    assert fit.variance_components["residual[A]"] == 0
    for ci in ("parametric", "subject"):
        result = fit.cia(ci=ci, n_resamples=200)
        assert result.n_failed == 0
        assert 0 < result.conf_low < result.estimate < result.conf_high < 1


@pytest.mark.parametrize("drop", [0, 0.2])
def test_the_anova_table_is_statsmodels_sequential_one(drop):
    data = two_way(subjects=10, replicates=(4, 4, 4), drop=drop)
    ols = anova_lm(smf.ols("y ~ observer + C(subject) + C(subject):observer", data).fit())
    table = am.fit(NESTED, data, method="anova", residual="common").anova_table
    assert table.index.tolist() == ["observer", "subject", "subject:observer", "residual"]
    assert table.to_numpy() == approx(ols[["df", "sum_sq", "mean_sq"]].to_numpy())


def test_unbalanced_anova_is_unbiased():
    estimator = am.fit(
        NESTED, two_way(subjects=8, error_sd=(1, 2), interaction_sd=2, drop=0.3), method="anova"
    ).estimator
    draws = estimator.simulate(np.random.default_rng(0), 20_000).params[:, 2:6]
    errors = draws.std(axis=0) / np.sqrt(len(draws))
    assert np.abs((draws.mean(axis=0) - estimator.truth()[2:6]) / errors).max() < 4


FORMULAS = [
    "y ~ observer + (1 | subject/observer)",
    "y ~ observer + age + np.sqrt(age) + (1 | subject/observer)",
    "y ~ observer * visit + (1 | subject/observer) + (1 | subject:visit)",
    "y ~ observer + (0 + observer | subject)",
]


@pytest.mark.parametrize(
    ("formula", "method"), [(f, "reml") for f in FORMULAS] + [(f, "anova") for f in FORMULAS[:3]]
)
@quietly()
def test_weights_equal_a_refit_on_the_resampled_table(formula, method):
    data = two_way(subjects=40, visits=2, visit_sd=1, drop=0.05).assign(
        age=lambda d: d.subject**1.5
    )
    estimator = am.fit(formula, data, method=method).estimator
    weights = subject_weights(np.random.default_rng(1), 2, 40)
    batched = estimator.components(estimator.reweight(weights).params)
    for row, counts in enumerate(weights.astype(int)):
        drawn = np.repeat(np.arange(1, 41), counts)
        table = pd.concat(data[data.subject == s].assign(subject=i) for i, s in enumerate(drawn))
        msd = am.fit(formula, table, method=method).msd
        assert batched.within[row, 0] == approx(msd.within.to_numpy(), rel=3e-4)
        if "visit" not in formula:
            assert batched.between[row, 0, 0, 1] == approx(msd.between.iloc[0, 1], rel=3e-4)


def test_drawing_cross_products_equals_drawing_readings():
    data = two_way(subjects=9, drop=0.2).assign(age=lambda d: np.sin(d.subject))
    formula = "y ~ observer + age + (1 | subject/observer)"
    fit = am.fit(formula, data)
    with quietly():
        batched = fit.cia(ci="parametric", n_resamples=20_000).draws[:, 0]
    rng = np.random.default_rng(0)
    sd = np.sqrt(fit.variance_components.to_numpy())
    i, j = data.subject.to_numpy() - 1, (data.observer == "B").to_numpy(int)
    direct = []
    for _ in range(80):
        noise = sd[0] * rng.normal(size=9)[i] + sd[1] * rng.normal(size=(9, 2))[i, j]
        y = fit.model.exog @ fit.fe_params + noise + sd[2 + j] * rng.normal(size=len(i))
        direct.append(am.fit(formula, data.assign(y=y)).cia(ci=None).unclipped)
    assert ks_2samp(batched, direct).pvalue > 0.01


def test_agreement_at_covariate_values():
    data = two_way(subjects=60).assign(age=lambda d: d.subject / 20)
    data["y"] += data.age * (data.observer == "B")
    fit = am.fit("y ~ observer * age + (1 | subject/observer)", data, bias_correction=False)
    beta, variances = fit.fe_params, fit.variance_components
    error = variances["residual[A]"] + variances["residual[B]"]

    def squared(age):
        return (beta["observer[T.B]"] + beta["observer[T.B]:age"] * age) ** 2

    def cia(square):
        return error / (square + 2 * variances["subject:observer"] + error)

    result = fit.cia(at={"age": [0.5, 2.5]}, n_resamples=200)
    assert result.tidy().condition.tolist() == ["age=0.5", "age=2.5"]
    assert result.estimate == approx(cia(squared(np.array([0.5, 2.5]))))
    assert fit.cia(ci=None).estimate == approx(cia(squared(data.age).mean()))
    with pytest.warns(am.ModelWarning, match="extrapolates"):
        fit.cia(at={"age": 9}, ci=None)
    with pytest.raises(am.OptionError, match="Did you mean 'age'"):
        fit.cia(at={"agee": 1})
