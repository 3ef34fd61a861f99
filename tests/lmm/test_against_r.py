"""The linear mixed model against lme4 and nlme, frozen by tests/reference/lmm_reference.R."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreement_mixed as am

FROZEN = json.loads((Path(__file__).parents[1] / "reference" / "lmm_reference.json").read_text())
NESTED = "(1 | subject/observer)"
AGES = {"at": {"age": [30, 70]}}
# The right side of the formula, the fit's options and the coefficients' options.
CASES = {
    "plain": (f"observer + {NESTED}", {}, {}),
    "covariates": (f"observer + age + sex + site + pulse + {NESTED}", {}, {}),
    "spline": (f"observer + bs(age, df=5) + {NESTED}", {}, {}),
    "interaction": (f"observer * (age + sex) + {NESTED}", {}, {}),
    "at": (f"observer * (age + sex) + {NESTED}", {}, AGES),
    "spline_at": (f"observer * bs(age, df=4) + {NESTED}", {}, AGES),
    "visits": ("observer | subject", {"condition": "visit"}, {}),
    "linked": (f"observer + {NESTED} + (1 | subject:replicate)", {}, {}),
    "unstructured": ("observer + (0 + observer | subject)", {}, {}),
    "singular": ("observer + (0 + observer | subject)", {}, {}),
}
each_fit = pytest.mark.parametrize("name", FROZEN["fits"])


@cache
def ours(name, bias_correction=True):
    case, residual, method = name.split("-")
    right, options, _ = CASES[case]
    data = pd.DataFrame(FROZEN["studies"][FROZEN["fits"][name]["study"]])
    options = {**options, "residual": residual, "method": method}
    return am.fit(f"y ~ {right}", data, bias_correction=bias_correction, **options)


def tolerance(name):
    """nlme works on the log-Cholesky scale, so it can only approach a singular matrix."""
    return 1e-4 if name.startswith("singular-observer") else 1e-5


def r_name(name):
    name = re.sub(r"\[(\d)\]", lambda match: str(int(match[1]) + 1), name)
    return (
        re.sub(r"\[T\.(\w+)\]", r"\1", name).replace("Intercept", "(Intercept)").replace("=", " = ")
    )


@each_fit
def test_log_likelihood_is_at_least_rs(name):
    fit, theirs = ours(name), FROZEN["fits"][name]
    assert fit.converged
    assert -1e-6 < fit.llf - theirs["llf"] < tolerance(name)
    assert fit.aic == pytest.approx(theirs["aic"], abs=2 * tolerance(name))
    if theirs["bic"] is not None:
        assert fit.bic == pytest.approx(theirs["bic"], abs=2 * tolerance(name))


@each_fit
def test_variances(name):
    fit, theirs = ours(name), FROZEN["fits"][name]
    assert_allclose(fit.variance_components, theirs["variances"], rtol=1e-5)
    errors = fit.bse[fit.variance_components.index]
    if name.startswith("singular"):
        assert "singular_covariance" in [note.code for note in fit.notes]
        assert errors.filter(like="subject").isna().all()
    else:
        assert_allclose(errors, theirs["variance_se"], rtol=2e-5)


@each_fit
def test_fixed_effects(name):
    fit, theirs = ours(name), FROZEN["fits"][name]
    expected = pd.DataFrame({"value": theirs["fixed"]}).loc[list(theirs["fixed"])]
    expected = expected.assign(se=theirs["fixed_se"]).loc[map(r_name, fit.fe_params.index)]
    assert len(expected) == len(theirs["fixed"])
    gaps = (fit.fe_params.to_numpy() - expected["value"]) / expected["se"]
    assert_allclose(gaps, 0, atol=tolerance(name))
    assert_allclose(fit.bse_fe, expected["se"], rtol=5 * tolerance(name))


@each_fit
def test_predicted_random_effects_and_fitted_values(name):
    fit, theirs = ours(name), FROZEN["fits"][name]
    effects = pd.DataFrame(fit.random_effects.values())
    terms = [term.split("[")[0] for term in fit.variance_components.index]
    columns = sorted(effects, key=lambda column: (terms.index(column.split("[")[0]), column))
    # An effect without readings is absent here and in lme4, and 0 in nlme.
    expected = np.nan_to_num(np.array(theirs["effects"], float))
    assert_allclose(effects[columns].head(6).fillna(0), expected, atol=10 * tolerance(name))
    assert_allclose(fit.fittedvalues.head(20), theirs["fitted"], atol=10 * tolerance(name))


@each_fit
def test_coefficients_follow_their_definitions(name):
    options = {"ci": None, **CASES[name.split("-")[0]][2]}
    for key, result in (
        ("cia", ours(name).cia(**options)),
        ("ccc", ours(name).ccc(**options)),
        ("plug_in", ours(name, False).cia(**options)),
    ):
        expected = FROZEN["fits"][name]["coefficients"][key]
        assert_allclose(result.tidy()["unclipped"], expected, atol=1e-5)


@pytest.mark.parametrize(("n_observers", "seed"), [(2, 1), (3, 2), (4, 3)])
def test_unstructured_model_gives_the_nonparametric_cia_on_balanced_data(n_observers, seed):
    rng = np.random.default_rng(seed)
    subject, observer, _ = np.indices((40, n_observers, 3)).reshape(3, -1)
    truth = rng.normal(size=(40, 1)) * rng.uniform(3, 5, n_observers)
    truth += rng.normal(size=truth.shape) * rng.uniform(1.5, 2.5, n_observers)
    y = truth[subject, observer] + observer + rng.normal(0, 1 + 0.2 * observer)
    data = pd.DataFrame({"subject": subject, "observer": observer, "y": y})
    model = am.fit("y ~ observer + (0 + observer | subject)", data)
    plain = am.fit("y ~ observer | subject", data, method="nonparametric")
    assert not model.notes
    for reference in (None, 0):
        expected = plain.cia(reference, ci=None).estimate
        assert model.cia(reference, ci=None).estimate == pytest.approx(expected, abs=1e-8)
