"""Inputs that version 0.1.0 misread, each with its right value.

Those of polars tables and of ``rng`` are in tests/properties/test_invariance.py.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from studies import PRESSURE, point, pressure, quietly, two_way

import agreement_mixed as am

GRADES = ["normal", "mild", "moderate", "severe"]


@pytest.fixture(scope="module")
def js():
    data = pressure().query("observer != 'R'").astype({"observer": str})
    return data.assign(clinic=data.subject % 5, age=data.subject * 37 % 60)


def test_a_covariate_that_varies_between_replicates():
    fit = am.fit("sbp ~ observer + replicate + (1 | subject/observer)", pressure())
    assert fit.cia(ci=None).estimate == pytest.approx(0.2406, abs=1e-4)  # nlme


def test_an_ordered_category_is_compared_by_its_order(js):
    first = js.query("replicate == 1")
    first = first.assign(grade=pd.cut(first.sbp, [0, 120, 140, 160, 999], labels=GRADES))
    formula = "I(grade >= 'moderate') ~ observer | subject"
    assert am.kappa(formula, first).estimate == pytest.approx(0.585, abs=1e-3)
    with pytest.warns(am.DataWarning) as caught:
        am.kappa(formula, first.astype({"grade": str}))
    assert caught[0].message.note.code == "alphabetical_order"


@pytest.mark.parametrize(
    ("formula", "options", "scope"),
    [
        ("y ~ observer * group | subject", {}, {}),
        ("y ~ observer * group + (1 | subject/observer)", {"method": "anova"}, {}),
        ("y ~ observer | subject", {"condition": "visit"}, {"pooled": True}),
        ("y ~ observer * C(visit) + (1 | subject)", {}, {}),
    ],
)
def test_a_bias_in_a_tenth_of_the_readings_is_a_mixture(formula, options, scope):
    shape = {"subjects": 300} if "group" in formula else {"visits": 10, "replicates": (1, 1)}
    data = two_way(**{"subjects": 100, **shape}, error_sd=0.7, interaction_sd=0, bias=0)
    data["group"] = data["subject" if "group" in formula else "visit"] % 10 == 0
    data["y"] += 10 * (data.group & (data.observer == "B"))

    def below(x):
        return stats.norm.cdf(x, [0, -10], 0.7 * 2**0.5) @ [0.9, 0.1]

    limits = [optimize.brentq(lambda x, p=p: below(x) - p, -20, 20) for p in (0.025, 0.975)]
    fit = am.fit(formula, data, **options)
    assert fit.cp(8, ci=None, **scope).estimate == pytest.approx(below(8) - below(-8), abs=0.003)
    assert fit.tdi(0.95, ci=None, **scope).estimate == pytest.approx(10, abs=0.25)
    assert fit.limits_of_agreement(ci=None, **scope).estimate[1:] == pytest.approx(limits, abs=0.25)


@pytest.mark.parametrize("term", ["clinic/subject", "clinic/subject/observer"])
def test_clinics_are_not_subjects(js, term):
    fit = am.fit(f"sbp ~ observer + (1 | {term})", js, method="nonparametric")
    assert (fit.n_subjects, round(fit.cia(ci=None).estimate, 3)) == (85, 0.178)


def test_text_that_looks_like_numbers_is_categories(js):
    data = js.assign(code=(101 + js.subject % 11).astype(str))
    assert len(am.fit("sbp ~ observer + code | subject", data).fe_params) == 2 + 10


def test_a_column_as_a_number_and_as_categories(js):
    data = js.assign(dose=2 ** (js.subject % 3))
    assert len(am.fit("sbp ~ observer * I(dose) + age:C(dose) | subject", data).fe_params) == 7


def test_the_highest_peak_of_a_tiny_study():
    y = [9.69, 9.72, 11.35, 4.45, 11.26, 8.73, 10.83, 12.09, 14.91, 10.11]
    y += [8.39, 9.84, 10.79, 12.65, 9.66]
    data = {"subject": np.repeat([1, 2, 3], 5), "observer": list("ABCDE") * 3, "y": y}
    with quietly():
        fit = am.fit("y ~ observer + (1 | subject)", data)
    assert fit.llf == pytest.approx(-15.7925, abs=1e-4)  # nlme, from many starts


def test_labels_in_a_stata_file_have_no_order(tmp_path):
    data = two_way(replicates=(1, 1))
    data["y"] = pd.cut(data.y, 3, labels=["cyst", "tumour", "abscess"], ordered=False)
    data.to_stata(tmp_path / "study.dta", write_index=False)
    table = am.read(tmp_path / "study.dta")
    fit = am.fit("y ~ observer | subject", table, method="nonparametric", disagreement="mismatch")
    assert fit.study.kind == "nominal"
    with pytest.raises(am.AgreementError):
        am.fit("y ~ observer | subject", table)


def test_an_interaction_alone_names_the_missing_term(js):
    with pytest.warns(am.ModelWarning) as caught:
        am.fit("sbp ~ observer + (1 | subject:observer)", js)
    assert caught[0].message.note.facts["term"] == "(1 | subject)"


def test_combined_terms_add_a_row(js):
    fit = am.fit("sbp ~ observer * age | subject", js)
    assert len(fit.wald_test_terms(combine_terms=["observer"]).table) == 5


def test_replicates_in_a_statsmodels_fit_are_not_observers(js):
    own = {"re_formula": "1", "vc_formula": {"own": "0 + observer"}}
    theirs = smf.mixedlm("sbp ~ C(replicate) + observer", js, groups="subject", **own).fit()
    assert am.from_statsmodels(theirs).cia(ci=None).estimate == pytest.approx(0.174, abs=1e-3)


@pytest.mark.parametrize("coding", ["Treatment('S')", "levels=['S', 'R', 'J']"])
def test_pairs_that_lack_the_level_named_in_a_coding(coding):
    with quietly():
        coded = am.fit(f"sbp ~ C(observer, {coding}) | subject", pressure())
        plain = am.fit(PRESSURE, pressure())
        assert point(coded, pairwise=True) == pytest.approx(point(plain, pairwise=True), rel=1e-5)


@pytest.mark.parametrize("right", ["C(observer)", "C(observer, Sum) * C(replicate, Poly)"])
def test_a_coded_observer_under_conditions(js, right):
    coded, plain = (
        am.fit(f"sbp ~ {terms} | subject", js, condition="replicate")
        for terms in (right, "observer")
    )
    assert point(coded) == pytest.approx(point(plain), rel=1e-5)
