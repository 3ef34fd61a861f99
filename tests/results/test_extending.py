"""An estimator and a coefficient added from outside get all that the package's own do."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from studies import SHORT, two_way

import agreement_mixed as am
from agreement_mixed import extend
from agreement_mixed.estimators.registry import estimators


class ToyFit(extend.Fit):
    """Mean squared deviations from each observer's first two readings."""

    title = "first two readings"
    modelled = False

    def __init__(self, study, options):
        super().__init__(study)
        first, second = np.zeros((2, len(study.subjects), len(study.observers)))
        for place, table in enumerate((first, second)):
            rows = study.replicate == place
            table[study.subject[rows], study.observer[rows]] = study.y[rows]
        each = extend.Components.full((len(first),), len(study.observers))
        each.within[:] = (first - second) ** 2
        each.between[:] = (first[:, :, None] - first[:, None]) ** 2
        self.known = ~np.isnan(each.values[0])
        self.each = each.values[:, self.known]
        self.params = self.each.mean(axis=0)

    def reweight(self, weights):
        return extend.Draws(weights @ self.each / weights.sum(axis=1, keepdims=True))

    def components(self, params):
        result = extend.Components.full((len(params), 1), len(self.observers))
        result.values[:, 0, self.known] = params
        return result


def rmsd(panel, scale):
    terms = panel.terms(1)
    terms.between[0] = panel.pair_weights()[0]
    return extend.Coefficient(
        "RMSD", panel.comparison, terms.values, lambda t: scale * t[..., 0] ** 0.5
    )


@pytest.fixture(autouse=True)
def toys():
    extend.register_estimator(
        extend.Estimator("toy", ["gaussian"], ToyFit, designs=(), compared=True)
    )
    extend.register_coefficient(extend.Definition("root", "RMSD", rmsd, {"scale": 1}, routine=True))
    yield
    estimators().pop()
    del extend.COEFFICIENTS["root"]


DATA = two_way(subjects=60, replicates=(2, 2, 2))
FIRST = DATA.query("replicate == 1").pivot(index="subject", columns="observer", values="y")


@pytest.mark.parametrize("ci", ["subject", "robust", "delta"])
def test_the_toy_coefficient_of_the_toy_estimator_has_its_interval(ci):
    result = am.fit(SHORT, DATA, method="toy").estimate("root", scale=2, pairwise=True, ci=ci)
    squares = (FIRST.A - FIRST.B) ** 2
    assert result.estimate[0] == approx(2 * np.sqrt(squares.mean()))
    assert result.std_error[0] == approx(squares.sem() / np.sqrt(squares.mean()), rel=0.08)
    assert ((result.conf_low < result.estimate) & (result.estimate < result.conf_high)).all()


@pytest.mark.parametrize("method", ["toy", "reml"])
def test_they_reach_the_summary_the_plots_and_the_report(method, tmp_path):
    fit = am.fit(SHORT, DATA, method=method)
    value = fit.estimate("root", ci=None).estimate
    assert {"cia", "root"} <= set(fit.coefficients)
    for details in (False, True):
        text = str(fit.summary(details=details, n_resamples=200))
        assert all(part in text for part in (fit.estimator.title, "RMSD", f"{value:.4f}", "CIA"))
    assert "RMSD" in fit.plot(coefficient="root", ci=None, ax=Figure().subplots()).get_xlabel()
    fit.report(tmp_path / "report.html", n_resamples=200)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(part in page for part in (fit.estimator.title, "RMSD", f"{value:.2f}"[:3]))


def test_they_are_compared_with_the_others():
    table = am.compare(SHORT, DATA, ci=None).tidy()
    assert set(table.query("coefficient == 'RMSD'").estimator) == {
        "nonparametric",
        "reml",
        "anova",
        "toy",
    }


def test_what_an_estimator_does_not_declare_is_refused():
    with pytest.raises(am.OptionError, match="does not take residual='common'.*method='reml'"):
        am.fit(SHORT, DATA, method="toy", residual="common")
    with pytest.raises(am.DesignError, match="does not take conditions"):
        am.fit(SHORT, two_way(visits=2), method="toy", condition="visit")
    with pytest.raises(am.DesignError, match="normal differences"):
        am.fit(SHORT, DATA, method="toy").tdi()
