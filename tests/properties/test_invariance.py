"""Things that cannot matter do not: over every listed estimator, and the classical methods."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import SHORT, point, quietly, two_way

import agreement_mixed as am
from agreement_mixed.estimators.registry import estimators, families

FULL = "y ~ observer + (1 | subject/observer)"
NEEDS = {
    "engine": {"engine": "statsmodels"},
    "random_observers": {"random_observers": True},
    "slopes": {"slopes": True},
    "variance": {"variance": "power"},
}
FITS = {
    " ".join(filter(None, [family, entry.method, need])): {
        "family": family,
        "method": entry.method,
        **NEEDS.get(need, {}),
    }
    for entry in estimators()
    for family in entry.families
    for need in [need for need in entry.needs if need in NEEDS] or [None]
    # A sampler's draws follow the order of its parameters, so it is invariant only in law.
    if family in families() and entry.method != "bayes"
}
FITS["gaussian in full"] = {"family": "gaussian", "formula": FULL}
FITS["gaussian by visit"] = {"family": "gaussian", "condition": "visit"}
FITS["gaussian in clusters"] = {"family": "gaussian", "formula": "y ~ observer | ward/subject"}
CLASSICAL = {
    "icc": lambda f, d: am.icc(f, d),
    "lin_ccc": lambda f, d: am.lin_ccc(f, d[d.replicate == 1]),
    "kappa": lambda f, d: am.kappa(f, d[d.replicate == 1]),
}
EVERY = [*FITS, *CLASSICAL]
ADJUSTED = [n for n in FITS if not n.endswith(("nonparametric", "slopes", "variance"))]
MEASURED = [n for n in EVERY if n.startswith(("gaussian", "icc", "lin_ccc"))]


@cache
def table(name):
    data = two_way(
        5,
        subjects=200 if "three_model" in name else 40,
        replicates=(3, 3, 2),
        error_sd=(1, 1.5, 2),
        visits=2 if "visit" in name else 1,
        visit_sd=1,
        drop=0.1,
    )
    rng, y = np.random.default_rng(1), data.y
    readings = {
        "binomial": (y > 0).astype(int),
        "kappa": np.digitize(y, [-2, 2]),
        "ordinal": np.digitize(y, [-2, 0, 2]),
        "poisson": rng.poisson(np.exp(1 + y / 5)),
        "negative_binomial": rng.poisson(np.exp(1 + y / 5) * rng.gamma(4, 1 / 4, len(y))),
    }
    return data.assign(
        y=readings.get(name.split()[0], y + 30),
        ward=data.subject % 10,
        noise=rng.normal(size=len(y)),
        arm=np.array(["x", "y", "z"])[data.subject % 3],
    )


def coefficients(name, data=None, right="observer"):
    data = table(name) if data is None else data
    options = dict(FITS.get(name, {}))
    formula = options.pop("formula", SHORT).replace("~ observer", f"~ {right}")
    with quietly():
        if name in CLASSICAL:
            return np.sort(CLASSICAL[name](formula, data).tidy()["estimate"])
        return point(am.fit(formula, data, **options)).ravel()


plain = cache(coefficients)


def assert_same(name, found, expected):
    # MixedLM's own optimiser stops early.
    np.testing.assert_allclose(found, expected, atol=5e-3 if "engine" in name else 2e-5)


@pytest.mark.parametrize("name", EVERY)
def test_row_order(name):
    shuffled = table(name).sample(frac=1, random_state=0).reset_index(drop=True)
    assert_same(name, coefficients(name, shuffled), plain(name))


@pytest.mark.parametrize("name", EVERY)
def test_labels(name):
    data = table(name)
    relabelled = data.assign(
        subject="id " + (data.subject * 17 % 211).astype(str),
        ward=-data.ward,
        # The true value is on the first observer's scale, and a power of it depends on that.
        observer=data.observer.map({"A": 0 if "variance" in name else 30, "B": 2, "C": 1}),
    )
    assert_same(name, coefficients(name, relabelled), plain(name))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("right", ["C(observer)", "C(observer, Sum)", "0 + observer"])
def test_coding_of_the_observer(name, right):
    assert_same(name, coefficients(name, right=right), plain(name))


@pytest.mark.parametrize("name", MEASURED)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units(name, factor):
    # A power of the true value has an origin.
    y = (table(name).y + 1e4 * ("variance" not in name)) * factor
    assert_same(name, coefficients(name, table(name).assign(y=y)), plain(name))


def with_covariates(name, right, data=None):
    return coefficients(name, data, f"observer + {right}")


@pytest.mark.parametrize("name", ADJUSTED)
def test_a_noise_covariate_barely_moves_a_coefficient(name):
    np.testing.assert_allclose(with_covariates(name, "noise"), plain(name), atol=0.02)


@pytest.mark.parametrize("name", ADJUSTED)
def test_coding_and_units_of_covariates(name):
    other = table(name).assign(noise=1e5 * (table(name).noise + 100))
    found = with_covariates(name, "noise + C(arm, Helmert)", other)
    assert_same(name, found, with_covariates(name, "arm + noise"))


def fingerprint():
    right = "observer * I(ward) + noise:C(ward) + arm"
    found = {name: plain(name).tolist() for name in EVERY if "engine" not in name}
    found["terms"] = coefficients("gaussian in full", right=right).tolist()
    with quietly():
        found["interval"] = am.fit(SHORT, table("gaussian")).cia(n_resamples=100).conf_low
    return found


def test_process():
    code = "import json, test_invariance as t; print(json.dumps(t.fingerprint()))"
    here = Path(__file__).parent
    path = os.pathsep.join(map(str, [here, here.parent, Path(am.__file__).parents[1]]))
    settings = {**os.environ, "PYTHONHASHSEED": "1", "PYTHONPATH": path}
    run = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, check=True
    )
    other = json.loads(run.stdout)
    for name, values in fingerprint().items():
        np.testing.assert_allclose(other[name], values, rtol=1e-9, err_msg=name)


def as_polars(data):
    polars = pytest.importorskip("polars")
    columns = {name: [None if pd.isna(v) else v for v in data[name].tolist()] for name in data}
    table = polars.DataFrame(columns)
    for name in data.select_dtypes("category"):
        table = table.cast({name: polars.Enum(data[name].cat.categories.tolist())})
    return table


def as_arrow(data):
    return pytest.importorskip("pyarrow").Table.from_pandas(data, preserve_index=False)


@pytest.mark.parametrize("convert", [as_polars, lambda d: as_polars(d).lazy(), as_arrow])
@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: am.fit("y ~ observer + I(grade > 'low') | subject", d).ccc(ci=None),
        lambda d: am.limits_of_agreement(SHORT, d),
        lambda d: am.icc(SHORT, d),
        lambda d: am.lin_ccc(SHORT, d),
        lambda d: am.comparison_line(SHORT, d, observers=["A", "B"]),
        lambda d: am.kappa("grade ~ observer | subject", d, weights="linear"),
    ],
)
def test_the_library_that_holds_the_table(analysis, convert):
    data = two_way(replicates=(1, 1))
    data["grade"] = pd.cut(data.y, [-99, -1, 1, 99], labels=["low", "mid", "high"])
    data["y"] = (10 * data.y).round().astype("Int64").mask(data.index == 3)
    with quietly():
        pd.testing.assert_frame_equal(analysis(convert(data)).tidy(), analysis(data).tidy())


@pytest.mark.parametrize(
    "make",
    [
        np.random.PCG64,
        np.random.RandomState,
        np.random.SeedSequence,
        np.random.default_rng,
        np.uint8,
        lambda seed: [seed, 5],
        lambda seed: np.array([seed, 5]),
    ],
)
def test_whatever_scipy_takes_as_rng(make):
    fit = am.fit(FULL, two_way())
    with quietly():
        first, again, other = (fit.cia(n_resamples=100, rng=make(s)).conf_low for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("rng", [-1, 1.5, "1", True, [1, -2]])
def test_what_is_no_rng(rng):
    with pytest.raises(am.OptionError):
        am.fit(FULL, two_way()).cia(rng=rng)
