"""Residuals by condition, clusters and groups, against tests/reference/lmm_designs.R."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from studies import two_way

import agreement_mixed as am

FROZEN = json.loads((Path(__file__).parents[1] / "reference" / "lmm_designs.json").read_text())
VISITS = "y ~ observer * visit + (1 | subject/observer) + (1 | subject:visit)"


def table(name):
    return pd.DataFrame(FROZEN["studies"][name])


@cache
def ours(name):
    _, residual, method = name.split("-")
    theirs = FROZEN["fits"][name]
    data = table(theirs["study"])
    options = {"condition": "visit"} if "visit" in data else {}
    return am.fit(theirs.get("formula", VISITS), data, residual=residual, method=method, **options)


def by_columns(variances):
    """lme4 writes a nested term's columns in another order."""
    return {frozenset(re.findall(r"\w+", name)): value for name, value in variances.items()}


@pytest.mark.parametrize("name", FROZEN["fits"])
def test_fits_match_r(name):
    fit, theirs = ours(name), FROZEN["fits"][name]
    assert fit.converged
    assert -1e-6 < fit.llf - theirs["llf"] < 1e-5
    assert by_columns(fit.variance_components) == approx(by_columns(theirs["variances"]), rel=1e-4)
    assert_allclose(np.sort(fit.fe_params), np.sort(theirs["fixed"]), atol=1e-4)
    assert_allclose(np.sort(fit.bse_fe), np.sort(theirs["fixed_se"]), rtol=1e-4)
    assert_allclose(fit.fittedvalues.head(20), theirs["fitted"], atol=1e-3)


@pytest.mark.parametrize("study", ["replicated", "single"])
def test_agreement_differs_by_condition_through_the_variances(study):
    options = {"condition": "visit", "residual": "observer:condition", "observers": ["A", "B"]}
    fit = am.fit(VISITS, table(study), bias_correction=False, **options)
    variances, beta = fit.variance_components, fit.fe_params
    expected = []
    for visit in sorted(table(study).visit.unique()):
        error = variances[f"residual[A, {visit}]"] + variances[f"residual[B, {visit}]"]
        bias = beta["observer[T.B]"] + beta.get(f"observer[T.B]:visit[T.{visit}]", 0)
        expected.append(error / (bias**2 + 2 * variances["subject:observer"] + error))
    assert fit.cia(ci=None).estimate == approx(expected)


@pytest.mark.parametrize(
    ("residual", "by"), [("condition", ["visit"]), ("observer:condition", ["observer", "visit"])]
)
def test_anova_takes_each_residual_from_its_replicates(residual, by):
    data = two_way(visits=2, visit_sd=1, error_sd=(1, 2))
    fit = am.fit(VISITS, data, condition="visit", method="anova", residual=residual)
    cells = data.groupby(["subject", "observer", "visit"]).y.var()
    assert fit.variance_components.filter(like="residual").tolist() == approx(
        cells.groupby(by).mean().tolist()
    )


def test_residuals_by_condition_need_conditions_and_for_anova_replicates():
    with pytest.raises(am.OptionError, match="condition="):
        am.fit("y ~ observer + (1 | subject/observer)", two_way(), residual="condition")
    with pytest.raises(am.DesignError, match="replicates"):
        am.fit(VISITS, table("single"), condition="visit", method="anova", residual="condition")
