"""What a fit with slopes or a power variance gives, and what it refuses."""

import pickle

import numpy as np
import pytest
from magnitude_studies import BOTH, LINKED, SHORT, assay, blood_pressure
from matplotlib.figure import Figure
from scipy import stats

import agreement_mixed as am

FEW = {"n_resamples": 100}
DATA = assay(0, 40)


@pytest.fixture(scope="module")
def lines():
    return am.fit(LINKED, blood_pressure(), observers=["J", "S"], slopes=True)


@pytest.fixture(scope="module")
def offset():
    """CIA passes 0.445 at a true value of 3 / √(2·0.08²/0.445 − 2·0.08² − 2·0.05²) = 28.6."""
    return am.fit(SHORT, assay(1, 400, slopes=(1, 1), offset=3), **BOTH)


def test_each_coefficient_at_a_level_in_closed_form(lines):
    (a, b), v = lines.calibration(ci=None).loc["S", ["intercept", "slope"]], lines.params
    true = np.array([100, 180])
    at = {"at": {"true_value": true}, "ci": None}
    bias, within = true - a - b * true, v["residual[J]"] + v["residual[S]"]
    spread = within + (1 + b**2) * v["subject:observer"] + (1 - b) ** 2 * v["subject:replicate"]
    between, normal = spread + bias**2, stats.norm(bias, spread**0.5)
    cov = 2 * b * (v["subject"] + v["subject:replicate"])
    for found, expected in [
        (lines.cia(**at), within / between),
        (lines.ciea(**at), within / between),
        (lines.cia("J", **at), 2 * v["residual[J]"] / between),
        (lines.ccc(**at), cov / (cov + between)),
        (lines.cp(10, **at), normal.cdf(10) - normal.cdf(-10)),
        (lines.tdi(0.9, **at), stats.foldnorm(abs(bias) / spread**0.5, 0, spread**0.5).ppf(0.9)),
        (lines.limits_of_agreement(**at), np.r_[bias, normal.ppf(0.025), normal.ppf(0.975)]),
    ]:
        np.testing.assert_allclose(found.estimate, expected, rtol=1e-5)
    table = lines.curves(true, ci=None).set_index("coefficient")["estimate"]
    np.testing.assert_allclose(table["MSD"], between, rtol=1e-5)
    left = v["residual[J]"] + v["residual[S]"] / b**2
    expected = left / (left + 2 * v["subject:observer"])
    assert lines.cia(recalibrated=True, ci=None).estimate == pytest.approx(expected, rel=1e-5)


def test_overall_tdi_and_limits_are_those_of_all_the_differences():
    data = assay(2, 2000, slopes=(1, 1.3))
    first, second = data.y.to_numpy().reshape(-1, 2, 3).transpose(1, 0, 2)
    fit, differences = am.fit(SHORT, data, **BOTH), first[..., None] - second[:, None]
    assert fit.tdi(0.9, ci=None).estimate == pytest.approx(
        np.quantile(abs(differences), 0.9), rel=0.04
    )
    found = fit.limits_of_agreement(ci=None).estimate[1:]
    np.testing.assert_allclose(found, np.quantile(differences, [0.025, 0.975]), rtol=0.05, atol=0.3)


def test_conversion_is_reversible_and_its_limits_hold(offset):
    new = assay(3, 4000, slopes=(1, 1), offset=3, replicates=1).y.to_numpy().reshape(-1, 2)
    with pytest.warns(am.ModelWarning, match="extrapolates"):
        table = offset.convert(new[:, 0], source="A", target="B")
    inside = (table.conf_low < new[:, 1]) & (new[:, 1] < table.conf_high)
    for half in (new[:, 0] < 20, new[:, 0] > 20):
        assert inside[half].mean() == pytest.approx(0.95, abs=0.025)
    there = offset.convert([20, np.nan], source="A", target="B")["estimate"]
    np.testing.assert_allclose(
        offset.convert(there, source="B", target="A")["estimate"], [20, np.nan]
    )


def test_the_range_ends_where_the_interval_meets_the_threshold(offset):
    found = offset.interchangeable_range(**FEW)
    assert found.tidy()["verdict"].tolist() == ["ruled out", "not shown", "shown"]
    low = found.shown[0][0]
    assert found.tidy()["high"][0] < 28.6 < low
    assert offset.cia(at={"true_value": low}, **FEW).conf_low == pytest.approx(0.445, abs=0.01)
    high = offset.interchangeable_range(acceptable=10, **FEW).shown[0][1]
    limits = offset.limits_of_agreement(at={"true_value": high}, **FEW)
    assert limits.conf_low[1] == pytest.approx(-10, abs=0.1)
    assert found.sentence in " ".join(str(offset.summary(**FEW)).split())


def test_no_average_outweighs_a_pair_that_is_ruled_out():
    fit = am.fit(SHORT, assay(0, 100, slopes=(1, 1, 1, 1, 0.9, 1.1)), **BOTH)
    found = fit.interchangeable_range(ci="parametric", **FEW)
    table = found.tidy().set_index("comparison")["verdict"]
    assert "shown" in table[["A, B, C, D, E, F"]].tolist()
    assert (table["E vs F"], found.shown) == ("ruled out", [])


def test_a_pair_keeps_the_true_values_of_the_whole_study():
    fit = am.fit(SHORT, assay(4, 40, slopes=(1, 2, 3), replicates=1), **BOTH)
    table = fit.limits_of_agreement(at={"true_value": 20}, ci="delta").tidy()
    bias = table.query("coefficient == 'bias'")["estimate"]
    np.testing.assert_allclose(bias, [-20, -40, -20], rtol=0.06)
    assert len(fit.ccc(pairwise=True, ci=None).rows) == 3


def test_intervals_of_every_kind_hold_the_estimate(lines):
    for options in ({}, {"ci": "subject"}, {"ci": "parametric", "interval": "studentized"}):
        line = lines.calibration(n_resamples=40, **options).loc["S"]
        assert 0.6 < line.slope_low < line.slope < line.slope_high < 1.4


def test_clusters_widen_the_interval():
    copies = DATA.loc[DATA.index.repeat(4)].assign(eye=np.tile(range(4), len(DATA)))
    copies["y"] += np.random.default_rng(0).normal(0, 0.2, len(copies))
    fit = am.fit("y ~ observer | subject/eye", copies, **BOTH)
    narrow, wide = (fit.calibration(ci=ci, **FEW).loc["B"] for ci in ("parametric", "robust"))
    assert wide.slope_high - wide.slope_low > 1.5 * (narrow.slope_high - narrow.slope_low)


def test_saving_and_pickling(offset, tmp_path):
    offset.save(tmp_path / "fit")
    estimate = offset.cia(at={"true_value": 20}, recalibrated=True, ci=None)
    assert pickle.loads(pickle.dumps(estimate)).estimate == estimate.estimate
    for again in (am.load(tmp_path / "fit"), pickle.loads(pickle.dumps(offset))):
        np.testing.assert_array_equal(again.params, offset.params)


def test_the_plot_draws_the_curves(offset):
    panels = Figure().subplots(2, 2)
    offset.plot("magnitude", ax=panels, **FEW)
    counts = [sum(line.get_gid() == "estimate" for line in ax.lines) for ax in panels.flat]
    assert counts == [1, 2, 2, 1]
    x, y = panels[1, 1].lines[0].get_data()
    np.testing.assert_allclose(y, offset.cia(at={"true_value": x}, ci=None).estimate)


def test_checks_advise_the_options_and_then_pass():
    data = assay(5, 100, slopes=(1, 1.3))
    advised = [finding.note.facts.get("option") for finding in am.fit(SHORT, data).check().flagged]
    assert advised[:2] == [{"slopes": True}, {"variance": "power"}]
    assert am.fit(SHORT, data, **BOTH).check().flagged == []
    with pytest.warns(am.ModelWarning):
        partial = am.fit(SHORT, data, slopes=True).cia(at={"true_value": 10}, ci=None)
    assert "proportional_spread" in [note.code for note in partial.notes]
    bent = data.assign(y=np.where(data.observer == "B", 8 * np.sqrt(data.y), data.y))
    assert "curved_bias" in [f.code for f in am.fit(SHORT, bent, **BOTH).check().flagged]


@pytest.mark.parametrize(
    ("data", "options", "code"),
    [
        (DATA[DATA.replicate == 0], {"slopes": True}, "unidentified"),
        (assay(1, 40, true=np.full(40, 20.0)), {"slopes": True}, "unidentified"),
        (DATA.assign(y=DATA.y - 15), {"variance": "power"}, "not_positive"),
        (DATA.assign(y=DATA.y * (DATA.subject > 0)), {"variance": "power"}, "not_positive"),
        (DATA, {"slopes": True, "condition": "replicate"}, "unsupported_design"),
        (DATA, {"slopes": True, "random_observers": True}, "unsupported_design"),
        (DATA[DATA.subject < 7], BOTH, "unsupported_design"),
    ],
)
def test_designs_that_are_refused(data, options, code):
    with pytest.raises(am.DesignError) as caught:
        am.fit(SHORT, data, **options)
    assert caught.value.note.code == code


def test_requests_that_are_refused(offset):
    plain = am.fit(SHORT, DATA)
    for request in (
        plain.calibration,
        lambda: plain.cia(at={"true_value": 20}),
        lambda: plain.cia(recalibrated=True),
        lambda: offset.cia(at={"true_value": 0}),
        lambda: offset.cia(at={"age": 40}),
        lambda: offset.convert("high", source="A", target="B"),
        lambda: offset.convert(20, source="A", target="A"),
    ):
        with pytest.raises(am.OptionError):
            request()
