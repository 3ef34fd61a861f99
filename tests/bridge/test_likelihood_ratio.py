"""The likelihood-ratio test and its null distribution."""

import numpy as np
import pytest
from bridge_studies import mixedlm, study
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.stats import chi2

import agreement_mixed as am
from agreement_mixed.results import chi_bar

DATA = study(30, "ABC", own=0.7, visit_sd=0.4)
SUBJECT, NESTED = "(1 | patient)", "(1 | patient/rater)"
FREE, LINKED = "(0 + rater | patient)", "(1 | patient/rater) + (1 | patient:visit)"


def fit(random, fixed="rater", data=DATA, **options):
    return am.fit(f"y ~ {fixed} + {random}", data, **options)


def test_one_variance_halves_the_p_value():
    full, restricted = fit(NESTED), fit(SUBJECT)
    test = full.compare_lr_test(restricted)
    statistic, pvalue, df = test
    assert (statistic, df) == (pytest.approx(2 * (full.llf - restricted.llf)), 1)
    assert pvalue == pytest.approx(chi2.sf(statistic, 1) / 2)
    assert "0.5 χ²(0) + 0.5 χ²(1)" in str(test)


def test_reference_values_for_the_blood_pressure_study():
    bp = am.datasets.load("blood_pressure")
    usual, plain = "sbp ~ observer | subject", "sbp ~ observer + (1 | subject)"
    test = am.fit(usual, bp).compare_lr_test(am.fit(usual, bp, residual="common"))
    assert test.statistic == pytest.approx(2 * (2972.0816 - 2949.0636), abs=1e-3)
    assert test.weights.to_dict() == {2: 1}

    full, restricted = (am.fit(f, bp, observers=["J", "R"]) for f in (usual, plain))
    assert tuple(full.compare_lr_test(restricted)) == (0, 1, 1)

    high = bp.assign(sbp=bp["sbp"] >= 140)
    options = {"observers": ["J", "S"], "family": "binomial"}
    test = am.fit(usual, high, **options).compare_lr_test(am.fit(plain, high, **options))
    assert test.statistic == pytest.approx(2 * (184.58112 - 178.30509), abs=1e-3)
    assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 1) / 2)


def test_no_test_when_the_restricted_model_fits_better():
    data = study(own=0).drop(columns="visit")
    with pytest.warns(am.ConvergenceWarning):
        hasty = am.from_statsmodels(mixedlm(data, fit={"maxiter": 1, "method": "nm"}))
    with pytest.warns(am.ConvergenceWarning, match="restricted model fits better"):
        test = hasty.compare_lr_test(fit(SUBJECT, data=data, residual="common"))
    assert np.isnan([test.statistic, test.pvalue]).all()


def test_free_parameters_shift_the_mixture():
    full = fit(NESTED, "rater + age", method="ml")
    test = full.compare_lr_test(fit(SUBJECT, method="ml", residual="common"))
    assert test.weights.to_dict() == {3: 0.5, 4: 0.5}
    assert fit(FREE).compare_lr_test(fit(NESTED)).weights.to_dict() == {4: 1}
    two = DATA.query("rater != 'C'")
    test = fit(FREE, data=two).compare_lr_test(fit(SUBJECT, data=two))
    assert test.weights.to_dict() == {1: 0.5, 2: 0.5}


def test_two_variances_in_a_balanced_study_have_the_closed_form():
    # Both estimates subtract the residual mean square: their correlation is 1/√(JK).
    options = {"data": study(20, "AB", 3, keep=1), "residual": "common"}
    full, restricted = (fit(random, "rater * C(visit)", **options) for random in (LINKED, SUBJECT))
    both = 0.25 + np.arcsin(1 / np.sqrt(6)) / (2 * np.pi)
    assert_allclose(full.compare_lr_test(restricted).weights, [0.5 - both, 0.5, both])


def test_unstructured_against_one_shared_effect_in_a_balanced_study():
    # By symmetry the cone is nearly the circular one of half-angle 45°.
    options = {"data": study(20, "ABC", 30, keep=1).drop(columns="visit"), "residual": "common"}
    weights = fit(FREE, **options).compare_lr_test(fit(SUBJECT, **options)).weights
    assert list(weights.index) == [2, 3, 4, 5]
    edge = (1 - np.sqrt(0.5)) / 2
    assert_allclose(weights, [edge, 0.5 - edge, 0.5 - edge, edge], atol=0.005)


def test_a_larger_cone_gives_a_bound_and_says_so():
    data = study(20, "ABCD")
    test = fit(FREE, data=data).compare_lr_test(fit(SUBJECT, data=data))
    assert test.weights.to_dict() == {8: 0.5, 9: 0.5}
    assert test.notes[0].code == "approximate_pvalue"


@pytest.mark.parametrize("kind", ["orthant", "matrix"])
def test_weights_against_projections_of_normal_vectors(kind):
    rng = np.random.default_rng(3)
    root = rng.normal(size=(3, 3)) + np.eye(3)
    angle = np.linspace(0, np.pi, 90, endpoint=False)
    c, s = np.cos(angle), np.sin(angle)
    rays = np.linalg.solve(root, np.eye(3) if kind == "orthant" else [c * c, c * s, s * s])
    lengths = [z @ z - nnls(rays, z)[1] ** 2 for z in rng.normal(size=(6000, 3))]
    weights = getattr(chi_bar, f"{kind}_weights")(root @ root.T)
    for value in (1e-6, 1, 4):
        expected = weights[1:] @ chi2.sf(value, [1, 2, 3])
        assert np.mean(np.greater(lengths, value)) == pytest.approx(expected, abs=0.018)


def test_coding_row_order_and_observer_order_do_not_matter():
    full, shuffled = fit(LINKED, "rater + age"), DATA.sample(frac=1, random_state=0)
    wanted = full.compare_lr_test(fit(SUBJECT, "rater + age"))
    other = fit(SUBJECT, "0 + rater + I(age / 10)", shuffled, observers=["C", "A", "B"])
    assert_allclose(tuple(full.compare_lr_test(other)), tuple(wanted), rtol=1e-6)


@pytest.mark.parametrize(
    ("restricted", "message"),
    [
        ({"random": LINKED}, r"only the restricted one has \(1 \| patient:visit\)"),
        ({"random": FREE}, "not nested"),
        ({"random": SUBJECT, "residual": "observer"}, "residual variance for each"),
        ({"random": SUBJECT, "fixed": "rater + visit"}, "only the restricted one has 'visit'"),
        ({"random": SUBJECT, "fixed": "rater"}, "method='ml'"),
        ({"random": SUBJECT, "method": "ml"}, "same family and method"),
        ({"random": SUBJECT, "method": "anova"}, "no likelihood"),
        ({"random": SUBJECT, "data": DATA[1:]}, "same rows"),
        ({"random": SUBJECT, "data": DATA.assign(y=DATA["y"] * 2)}, "differ in their readings"),
        ({"random": NESTED}, "same model"),
    ],
)
def test_refusals(restricted, message):
    usual = {"fixed": "rater + age", "residual": "common"}
    with pytest.raises(am.AgreementError, match=message):
        fit(NESTED, **usual).compare_lr_test(fit(**{**usual, **restricted}))
