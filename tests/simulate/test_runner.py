"""The runner's measures, its seeds, its backends and its checkpoints."""

import json
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import agreement_mixed as am
from agreement_mixed.simulate import Estimator, LatentClass, Scenario, Statistic, TwoWay, run

CASES = [TwoWay(n_subjects=12), LatentClass(n_subjects=4, prevalence=0.1, specificity=0.99)]
ESTIMATORS = {
    "model": Estimator("cia", residual="common", n_resamples=20),
    "plain": Estimator("ciea", method="nonparametric", n_resamples=20),
}
QUICK = Estimator("cia", method="nonparametric", ci="delta")


@dataclass(frozen=True, kw_only=True)
class Sample(Scenario):
    size: int = 10

    def draw(self, rng):
        return pd.DataFrame({"y": rng.normal(3, 1, self.size)})


def z_interval(table):
    mean, error = table["y"].mean(), len(table) ** -0.5
    row = {
        "estimate": mean,
        "std_error": error,
        "conf_low": mean - error,
        "conf_high": mean + error,
    }
    return pd.DataFrame(row, index=["mean"])


def first(table, shift=0.0):
    return table["y"].iloc[0] + shift


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.estimates(), other.estimates(), check_exact=True)
    pd.testing.assert_frame_equal(one.problems(), other.problems())


@pytest.fixture(scope="module")
def serial():
    return run(CASES, ESTIMATORS, n_studies=6, rng=5)


def test_measures_match_normal_theory():
    n, sd = 800, 10**-0.5
    result = run(Sample(), Statistic(z_interval, truth=2.9), n_studies=n)
    row = result.tidy().iloc[0]
    low, high = stats.norm.cdf(-1 - 0.1 / sd), stats.norm.sf(1 - 0.1 / sd)
    coverage, rmse = 1 - low - high, np.hypot(sd, 0.1)
    for name, value, error in [
        ("bias", 0.1, sd / n**0.5),
        ("empirical_se", sd, sd / (2 * n) ** 0.5),
        ("rmse", rmse, ((2 * sd**4 + 0.04 * sd**2) / n) ** 0.5 / (2 * rmse)),
        ("coverage", coverage, (coverage * (1 - coverage) / n) ** 0.5),
    ]:
        assert row[name] == pytest.approx(value, abs=3.5 * error)
        assert row[f"{name}_mcse"] == pytest.approx(error, rel=0.12)
    assert [row["estimated_se"], row["width"]] == pytest.approx([sd, 2 * sd])
    assert [row["too_low"], row["too_high"]] == pytest.approx([low, high], abs=0.035)
    assert result.power(2.9)["power"].item() == row["too_high"]


def test_a_study_can_be_analysed_again_by_hand(serial):
    table, seed = serial.study("TwoWay", 4)
    by_hand = am.fit("y ~ observer | subject", table, method="nonparametric")
    row = serial.estimates().query("scenario == 'TwoWay' and estimator == 'plain'").iloc[4]
    assert row["conf_low"] == by_hand.ciea(n_resamples=20, rng=seed).conf_low


def test_failures_and_warnings_are_counted():
    def fussy(table):
        if first(table) > 3.5:
            raise am.DesignError("too high")
        if first(table) < 2.5:
            for _ in range(2):
                warnings.warn("rather low", am.ModelWarning, stacklevel=1)
        return first(table)

    result = run(Sample(), [fussy, first], n_studies=60)
    values = result.estimates().query("estimator == 'first'")["estimate"]
    row = result.tidy().iloc[0]
    assert (row["n_failed"], row["n_warned"]) == ((values > 3.5).sum(), (values < 2.5).sum())
    assert row["mean"] == pytest.approx(values[values <= 3.5].mean())
    counts = result.problems().set_index("message")["count"].to_dict()
    assert counts == {"too high": row["n_failed"], "rather low": row["n_warned"]}
    assert "n_failed" in repr(result)


def test_an_estimator_that_always_fails_is_reported():
    with pytest.warns(am.AgreementWarning, match="failed on every study.*needs replicates"):
        result = run(TwoWay(replicates=1), QUICK, n_studies=3)
    assert result.tidy()["n_failed"].item() == 3


def test_a_mistake_stops_the_run():
    with pytest.raises(am.OptionError, match="Did you mean 'reml'"):
        run(TwoWay(), Estimator(method="relm"), n_studies=3)
    with pytest.raises(KeyError, match="In study 0"):
        run(TwoWay(), lambda table: table["z"], n_studies=3)


def test_truth_follows_the_estimator():
    case = TwoWay(means=[(0, 0, 1), (0, 2, 1)], n_subjects=10)
    options = {"method": "nonparametric", "ci": None}
    estimators = {
        "pairs": Estimator(pairwise=True, reference="B", **options),
        "pooled": Estimator(pooled=True, observers=["B", "A"], **options),
        "absolute": Estimator(disagreement="absolute", **options),
    }
    found = run(case, estimators, n_studies=2).tidy()["true"].tolist()
    assert found == pytest.approx([2 / 4, 2 / 8, 2 / 5, 2 / 5, 2 / 6, np.nan, np.nan], nan_ok=True)


def test_results_do_not_depend_on_their_company(serial):
    alone = run({"TwoWay": CASES[0]}, {"plain": ESTIMATORS["plain"]}, n_studies=5, rng=5)
    among = serial.estimates().query("scenario == 'TwoWay' and estimator == 'plain' and study < 5")
    pd.testing.assert_frame_equal(alone.estimates(), among.reset_index(drop=True), check_exact=True)
    other = run({"TwoWay": CASES[0]}, {"plain": ESTIMATORS["plain"]}, n_studies=5, rng=6)
    assert not np.isin(other.estimates()["unclipped"], among["unclipped"]).any()


def test_two_processes_give_the_same(serial):
    assert serial.problems()["failed"].any()
    assert_same(serial, run(CASES, ESTIMATORS, n_studies=6, rng=5, n_jobs=2))


def test_dask_gives_the_same(serial):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        for backend in (client, "dask"):
            with distributed.get_task_stream(client) as stream:
                assert_same(serial, run(CASES, ESTIMATORS, n_studies=6, rng=5, backend=backend))
            assert stream.data
    with pytest.raises(am.OptionError, match="needs a running cluster"):
        run(CASES, ESTIMATORS, backend="dask")


def test_an_interrupted_run_resumes(tmp_path, serial, monkeypatch):
    def interrupt(self, rng):
        raise KeyboardInterrupt

    again = partial(run, CASES, ESTIMATORS, n_studies=6, rng=5, checkpoint=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LatentClass, "draw", interrupt)
        again()
    monkeypatch.setattr(TwoWay, "draw", interrupt)
    resumed = again()
    assert resumed.resumed == ("TwoWay",)
    assert_same(serial, resumed)
    assert_same(serial, again())


def scaled(factor):
    return lambda table: factor * first(table)


@pytest.mark.parametrize(
    ("before", "after", "what"),
    [
        ({}, {"rng": 2}, "rng"),
        ({}, {"n_studies": 3}, "n_studies"),
        ({}, {"estimators": {"e": Estimator(method="nonparametric", ci=None)}}, "estimators"),
        *(
            ({"estimators": {"e": one}}, {"estimators": {"e": other}}, "estimators")
            for one, other in [
                (lambda table: first(table) + 1, lambda table: first(table) + 2),
                (scaled(1), scaled(2)),
                (partial(first, shift=1), partial(first, shift=2)),
            ]
        ),
    ],
)
def test_other_settings_are_refused(tmp_path, before, after, what):
    again = partial(run, TwoWay(), estimators={"e": QUICK}, n_studies=2, checkpoint=tmp_path)
    again(**before)
    assert again(**before).resumed
    with pytest.raises(am.DataError, match=f"differs in '{what}'"):
        again(**after)


def test_a_changed_scenario_is_run_afresh(tmp_path):
    run({"s": TwoWay()}, QUICK, n_studies=2, checkpoint=tmp_path)
    assert not run({"s": TwoWay(means=(0, 1))}, QUICK, n_studies=2, checkpoint=tmp_path).resumed


def test_damaged_and_newer_checkpoints(tmp_path):
    again = partial(run, TwoWay(), QUICK, n_studies=2, checkpoint=tmp_path)
    again()
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    with np.load(path, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
    np.savez(path, header=np.frombuffer(json.dumps({**header, "format": 2}).encode(), np.uint8))
    with pytest.raises(am.DataError, match="has format 2"):
        again()
    for damaged in (content[:100], b"", b"notes"):
        path.write_bytes(damaged)
        with pytest.raises(am.DataError, match="cannot be read"):
            again()
    with pytest.raises(am.DataError, match="Cannot make the folder"):
        again(checkpoint=path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Estimator("CIA"), "Did you mean 'cia'"),
        (lambda: Estimator(n_resample=5), "Did you mean 'n_resamples'"),
        (lambda: Estimator(rng=1), "to run"),
        (lambda: Estimator("cp"), "needs limit"),
        (lambda: run([], QUICK), "empty"),
        (lambda: run(TwoWay, QUICK), "such as TwoWay()"),
        (lambda: run(TwoWay(), "cia"), "An estimator is"),
        (lambda: run([TwoWay(), TwoWay()], QUICK), "same name"),
        (lambda: run(TwoWay(), QUICK, backend="spark"), "backend"),
        (lambda: run(TwoWay(), lambda table: "yes"), "must return a number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(am.OptionError, match=message):
        call()


def test_a_seed_does_not_depend_on_where_a_class_lives():
    def defined(module, qualified):
        @dataclass(frozen=True)
        class Noise(am.simulate.Scenario):
            def draw(self, rng):
                return pd.DataFrame({"y": rng.random(1)})

        Noise.__module__, Noise.__qualname__ = module, qualified
        return run(Noise(), first, n_studies=3).estimates()["estimate"].tolist()

    assert defined("__main__", "Noise") == defined("lab.scenarios", "build.<locals>.Noise")
