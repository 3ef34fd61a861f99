import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agreement_mixed as am

KIDNEY = am.datasets.load("kidney_angle")
X, Y = KIDNEY.pivot(index="kidney", columns="method", values="angle").to_numpy(float).T


def numbers(result):
    return [result.estimate, result.conf_low, result.conf_high]


def test_liao_printed_the_uncorrected_interval():
    assert np.round(numbers(am.lin_ccc(X, Y, ci="lin_1989")), 3).tolist() == [0.810, 0.693, 0.885]


def test_variance_is_the_delta_method_under_normality():
    x, y = X, Y + 15
    (a, c), (_, b) = np.cov(x, y, ddof=0)
    shift = np.mean(x - y)
    total = a + b + shift**2
    slope = np.array([-2 * c, -2 * c, 2 * total, -4 * c * shift]) / total**2
    moments = [
        [2 * a * a, 2 * c * c, 2 * a * c, 0],
        [2 * c * c, 2 * b * b, 2 * b * c, 0],
        [2 * a * c, 2 * b * c, a * b + c * c, 0],
        [0, 0, 0, a + b - 2 * c],
    ]
    ccc, error = 2 * c / total, np.sqrt(slope @ moments @ slope / (len(x) - 2))
    z = np.arctanh(ccc) + np.array([0, -1, 1]) * 1.959964 * error / (1 - ccc**2)
    result = am.lin_ccc(x, y)
    assert_allclose([result.std_error, *numbers(result)], [error, *np.tanh(z)])
    assert_allclose(result.parts["precision"] * result.parts["accuracy"], ccc)


def test_formula_arrays_and_units_agree():
    expected = numbers(am.lin_ccc("angle ~ method | kidney", KIDNEY))
    for factor, shift in [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e9)]:
        assert_allclose(numbers(am.lin_ccc(X * factor + shift, Y * factor + shift)), expected)
    gaps = am.lin_ccc(pd.array([*X, None], "Float64"), [*Y, 3])
    assert_allclose(numbers(gaps), expected)
    assert [note.code for note in gaps.notes] == ["unpaired_readings"]


def test_three_observers_give_every_pair_and_replicates_are_refused():
    bp = am.datasets.load("blood_pressure")
    table = am.lin_ccc("sbp ~ observer | subject", bp.query("replicate == 1"), ci=None).tidy()
    assert table["comparison"].tolist() == ["J vs R", "J vs S", "R vs S"]
    with pytest.raises(am.DesignError, match="more than once"):
        am.lin_ccc("sbp ~ observer | subject", bp)


def test_edges():
    assert numbers(am.lin_ccc(X, X)) == [1, 1, 1]
    assert am.lin_ccc([1, 2, 3, 4], [1, 2, 2, 1]).conf_high > 0
    with pytest.warns(am.DataWarning, match="observed agreement is 100%"):
        assert np.isnan(am.lin_ccc([0.1] * 3, [0.1] * 3).estimate)
    with pytest.warns(am.DataWarning, match="do not vary"):
        assert am.lin_ccc([0.1] * 3, [1, 2, 3]).estimate == 0


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2, 3], [1, 2], "must be in pairs"),
        ([1, 2], [1, 2], "three subjects"),
        ([], [], "three subjects"),
        ([1, 2, "<5"], [1, 2, 3], "'<5' in row 2"),
        ([1, 2, 3], [1, np.inf, 3], "inf in row 1"),
        (np.ones((3, 2)), [1, 2, 3], "one-dimensional"),
        ({1, 2, 3}, [1, 2, 3], "one-dimensional"),
        (pd.Series([1, 2, 3]), pd.Series([1, 2, 3], [2, 1, 0]), "different indexes"),
    ],
)
def test_refusals(x, y, message):
    with pytest.raises(am.AgreementError, match=message):
        am.lin_ccc(x, y)
