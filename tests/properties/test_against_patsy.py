"""A formula's terms mean what patsy and pandas say that they mean."""

import numpy as np
import pandas as pd
import patsy
import pytest
from studies import two_way

import agreement_mixed as am
from agreement_mixed.study import FixedDesign, build_study

GRADES = ["normal", "mild", "moderate", "severe"]
COMPARISONS = [
    "I(grade >= 'moderate')",
    "I(rank < 2)",
    "I(colour == 'red')",
    "I(code > '104')",
    "I(word != 'b')",
    "I(visits >= 2)",
    "I(flag == True)",
    "I(maybe != False)",
    "I((grade < 'moderate') | (dose > 2))",
    "I((visits % 2 == 0) & ~flag)",
]
FACTORS = [
    *COMPARISONS,
    *"grade rank colour code word mixed flag maybe visits dose age".split(),
    *(f"C({name})" for name in "grade rank code flag visits dose".split()),
    "C(grade, Poly)",
    "C(colour, Sum)",
    "C(colour, Treatment('red'))",
    "C(code, Helmert)",
    "C(dose, levels=[4, 1, 2])",
    "C(age > 50)",
    "I(dose)",
    "I(dose ** 2 / age)",
    "I(flag * age)",
    "I(age // 10)",
    "I(maybe * visits)",
    "np.log(age)",
    "np.sqrt(visits)",
    "center(age)",
    "standardize(visits)",
    "bs(age, df=4)",
]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    data = two_way(subjects=150, replicates=(1, 1, 1))

    def pick(*values):
        return rng.choice(values, len(data))

    return data.assign(
        grade=pd.Categorical(pick(*GRADES), GRADES, ordered=True),
        rank=pd.Categorical(pick(1, 2, 3), [3, 2, 1], ordered=True),
        colour=pd.Categorical(pick("red", "blue", "green"), ["green", "red", "blue"]),
        code=pick(*map(str, range(101, 112))),
        word=pd.array(pick("a", "b", "c"), dtype="string"),
        mixed=pd.Series(pick(1.5, 2.5, 10.5), dtype=object),
        flag=pick(True, False),
        maybe=pd.array(pick(True, False), dtype="boolean"),
        visits=pd.array(pick(0, 1, 2, 3), dtype="Int64"),
        dose=pick(1, 2, 4),
        age=rng.uniform(20, 80, len(data)),
    )


def random_formula(rng):
    right = rng.choice(["observer", "C(observer)", "C(observer, Diff)", "0 + observer"])
    for factor in rng.choice(FACTORS, rng.integers(1, 4), replace=False):
        right += rng.choice([" + ", " + ", " + ", ":", " * ", " / "]) + factor
    return right


@pytest.mark.parametrize("backend", [None, "pyarrow"])
def test_random_formulas_give_patsys_design_matrix(table, backend):
    rng = np.random.default_rng(len(backend or ""))
    # Older versions of pandas hand patsy nullable columns as objects.
    plain = table.astype({"visits": int, "maybe": bool, "word": object})
    if backend:
        pytest.importorskip(backend)
        table = table.convert_dtypes(dtype_backend=backend).assign(mixed=table.mixed)
    formulas = [f"observer + {factor}" for factor in FACTORS]
    compared = 0
    for right in [*formulas, *(random_formula(rng) for _ in range(45))]:
        theirs = patsy.dmatrix(right, plain)
        try:
            design = FixedDesign(build_study(f"y ~ {right} | subject", table))
        except am.DesignError:
            assert np.linalg.matrix_rank(theirs) < theirs.shape[1], right
            continue
        assert list(design.names) == theirs.design_info.column_names, right
        np.testing.assert_allclose(design.rows[design.index], theirs, atol=1e-9, err_msg=right)
        compared += 1
    assert compared > 65


@pytest.mark.parametrize("left", [*COMPARISONS, "I(flag * age)", "np.log1p(visits)"])
def test_readings_are_what_pandas_computes(table, left):
    expected = eval(left, {"I": lambda x: x, "np": np}, dict(table.items()))
    study = build_study(f"{left} ~ observer | subject", table)
    np.testing.assert_allclose(study.y, expected.to_numpy(float))


def test_an_unordered_category_has_no_order(table):
    for formula in ("I(colour > 'red') ~ observer", "y ~ observer + I(colour > 'red')"):
        with pytest.raises(am.FormulaError):
            am.fit(f"{formula} | subject", table)


def test_measurements_made_text_by_a_stray_word_are_warned_of(table):
    data = table.assign(age=table.age.round(-1).add(table.dose).astype(str).mask(table.y > 5, "?"))
    with pytest.warns(am.DataWarning) as caught:
        build_study("y ~ observer + age | subject", data)
    assert caught[0].message.note.code == "text_covariate"


def test_terms_may_be_removed_after_a_random_term(table):
    study = build_study("y ~ observer + age + (1 | subject) - 1 - age", table)
    assert FixedDesign(study).names == ("observer[A]", "observer[B]", "observer[C]")
