"""The formula front end: what it reads, what it refuses, and that it evaluates nothing else."""

import numpy as np
import pytest
from studies import SHORT, point, quietly, two_way

import agreement_mixed as am
from agreement_mixed.study import parse_formula, quote

FULL = "y ~ observer + (1 | subject) + (1 | subject:observer)"
VISITS = "y ~ observer + visit + observer:visit + (1 | subject) + (1 | subject:observer)"


@pytest.mark.parametrize(
    "formula",
    [
        SHORT,
        "y ~ observer + (1 | subject/observer)",
        "y~(1|observer:subject)+observer+(1|subject)",
        "Q('y') ~ `observer` + (1 | `subject` / Q(\"observer\"))",
    ],
)
def test_spellings_of_one_model(formula):
    assert am.fit(formula, two_way()).formula == FULL


def test_the_shorthand_follows_the_design():
    assert am.fit(SHORT, two_way(replicates=(1, 1))).formula == "y ~ observer + (1 | subject)"
    visits = two_way(replicates=(1, 1), visits=3, visit_sd=1)
    assert am.fit(SHORT, visits, condition="visit").formula == f"{VISITS} + (1 | subject:visit)"
    binary = parse_formula(SHORT, condition="visit").expand(replicated=False, binomial=True)
    assert str(binary) == VISITS


@pytest.mark.parametrize(
    "name",
    ["C", "Q", "I", "np", "peak flow", "Größe", "µg", "class", "a.b", "x|y~z", "a`b", "_v0_"],
)
@pytest.mark.parametrize("role", ["y", "observer", "subject"])
def test_awkward_column_names(name, role):
    data = two_way()
    formula = SHORT.replace(role, quote(name))
    fit = am.fit(formula, data.rename(columns={role: name}))
    assert point(fit) == pytest.approx(point(am.fit(SHORT, data)))
    assert am.fit(fit.formula, data.rename(columns={role: name})).llf == pytest.approx(fit.llf)


def test_a_column_named_like_a_function_beside_that_function():
    data = two_way().assign(C=lambda d: d.subject % 3)
    assert "C(C)[T.2]" in am.fit("y ~ observer + C(C) | subject", data).fe_params


def test_observer_option_and_transformed_response():
    data = two_way().assign(age=lambda d: d.subject * 1.5, y=lambda d: d.y + 50)
    named = am.fit("np.log(y) ~ age + observer | subject", data, observer="observer")
    first = am.fit("z ~ observer + age | subject", data.assign(z=np.log(data.y)))
    assert point(named) == pytest.approx(point(first))


def test_a_misspelt_column_is_not_taken_from_the_caller():
    obsrver = two_way().observer  # noqa: F841
    with pytest.raises(am.DataError, match="no column 'obsrver'. Did you mean 'observer'"):
        am.fit("y ~ obsrver | subject", two_way())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y observer", "no operator"),
        ("y ~ observer", "which column is the subject"),
        ("peak flow ~ observer | subject", "`peak flow`"),
        ("y ~ observer + (1 | subject", "parentheses"),
        ("y ~ observer + (visit | subject)", r"visit \| subject\) is not supported"),
        ("y ~ observer + (1 | subject) + (1 | visit)", r"\(1 \| visit\) is not supported"),
        ("y ~ observer + (1 || subject)", "not supported"),
        ("y ~ 1 | subject", "observer's column"),
        ("y ~ subject | subject", "both the subject and the observer"),
        ("y ~ observer + __import__('os') | subject", "not available"),
        ("y ~ observer + np.load('x') | subject", "not available"),
        ("y ~ observer + I(visit[0]) | subject", "not allowed"),
        ("y ~ observer + I('a' * 1000000000 + visit) | subject", "not allowed"),
        ("y ~ observer + bs(visit, df=1000000) | subject", "at most 100"),
        ("I(y + 9**9**9**9) ~ observer | subject", "cannot be computed"),
        ("y = observer | subject", "cannot be read|'~'"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(am.FormulaError, match=message):
        am.fit(formula, two_way())


def test_size_limits():
    with pytest.raises(am.LimitError, match="characters"):
        parse_formula("y ~ observer" + " + x" * 1000 + " | subject")
    with pytest.raises(am.LimitError, match="multiplied out"):
        parse_formula("y ~ " + "*".join(f"x{i}" for i in range(40)) + " | subject")
    with pytest.raises(am.LimitError, match="observers in 'subject'"):
        am.fit("y ~ subject | observer", two_way(subjects=101))
    with pytest.raises(am.LimitError, match=r"fixed effects in C\(id\)"):
        am.fit("y ~ observer + C(id) | subject", two_way(subjects=100).assign(id=range(600)))


def test_any_formula_gives_a_result_or_an_agreement_error():
    data = two_way(subjects=8, visits=2).assign(age=lambda d: d.subject % 5 - 1.0, sex="f")
    pieces = (
        "y observer subject visit age sex + + + - * : / ** | ~ ( ) ( ) , 0 1 2 1e400 ` ' "
        "= == < [ ] "
        "C( I( bs( np.log( center( Treatment( df=3 'A' (1|subject) (0+observer|subject) é \\ . True"
    ).split()
    bases = [
        "y ~ observer + age | subject",
        "np.exp( y ) ~ observer * visit + ( 1 | subject / observer )",
        "y ~ C( observer , Sum ) + bs( age , df=3 ) + ( 1 | subject : visit )",
    ]
    rng = np.random.default_rng(0)
    outcomes = set()
    for trial in range(400):
        words = bases[trial % 3].split()
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(words) + 1)
            words[at : at + rng.integers(2)] = rng.choice(pieces, rng.integers(3)).tolist()
        try:
            with quietly():
                outcomes.add(type(am.fit(" ".join(words), data)))
        except am.AgreementError as error:
            outcomes.add(type(error))
    assert {am.AgreementResults, am.FormulaError} <= outcomes
