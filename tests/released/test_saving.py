"""Results are saved and pickled as plain data."""

import copy
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released import samples
from released.samples import BP, FULL, PAIR, PLAIN

import agreement_mixed as am

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.errors.AgreementWarning")

EYES = PAIR.assign(patient=PAIR["subject"] // 2, eye=PAIR["subject"] % 2)
FITS = {
    **{name: samples.FITS[name] for name in ("shorthand", "mixedlm stopped", "winsorized")},
    **{name: samples.FITS[name] for name in ("conditions", "spline", "ranks", "logit", "ols")},
    "bayes": lambda: am.fit(
        samples.HIGH,
        PAIR,
        **samples.BINARY,
        method="bayes",
        sampler={"chains": 6, "draws": 20, "warmup": 20},
    ),
    "clusters": lambda: am.fit("sbp ~ observer | patient/eye", EYES, **samples.FREE),
    "grades": lambda: am.fit("grade ~ observer | subject", PAIR, family="ordinal"),
    "counts": lambda: am.fit(PLAIN, PAIR, family="poisson"),
    "slopes and power": lambda: am.fit(PLAIN, PAIR, slopes=True, variance="power"),
    "random observers": lambda: am.fit(PLAIN, BP, random_observers=True),
}


def round_trip(result):
    content = pickle.dumps(result, protocol=2)
    named = {text for code, text, _ in pickletools.genops(content) if code.name == "GLOBAL"}
    assert named <= {"agreement_mixed load", "_codecs encode", "__builtin__ bytes"}
    return pickle.loads(content)


def coded(notes):
    return [(note.code, note.category, note.parts) for note in notes]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_as_it_was(name):
    try:
        fit = FITS[name]()
    except am.MissingExtraError as error:
        pytest.skip(str(error))
    again = round_trip(fit)
    assert_allclose(samples.fit_numbers(again), samples.fit_numbers(fit), rtol=1e-9)
    assert (repr(again), again.formula) == (repr(fit), fit.formula)
    assert coded(again.notes) == coded(fit.notes)


@pytest.mark.parametrize("name", ["reference", "at", "limits", "tdi"])
def test_an_estimate_comes_back_with_its_differences(name):
    estimate = samples.PAIRED[name]()
    again = round_trip(estimate)
    assert repr(again) == repr(estimate)
    np.testing.assert_array_equal(again.draws, estimate.draws)
    assert_allclose(samples.gaps(again), samples.gaps(estimate), atol=1e-8)


@pytest.mark.parametrize("name", ["difference", "kappa", "kappa bayes", "lin", "regression", "icc"])
def test_other_results_come_back(name):
    result = samples.OTHERS[name]()
    again = round_trip(result)
    assert (type(again), repr(again)) == (type(result), repr(result))


@pytest.mark.parametrize(
    "call",
    [
        lambda: am.plan.sample_size(am.fit(FULL, PAIR), width=0.3),
        lambda: am.plan.limits_sample_size(sd=4, width=3),
        lambda: am.plan.icc_sample_size(0.8, n_subjects=30),
        lambda: am.fit(FULL, PAIR).compare_lr_test(am.fit(FULL, PAIR, residual="common")),
        lambda: am.comparison_line(PLAIN, samples.FIRST, observers=["J", "S"]),
        lambda: am.fit(PLAIN, PAIR, slopes=True).cia(at={"true_value": [110, 150]}, ci=None),
        lambda: am.fit(PLAIN, PAIR).check(),
        lambda: am.fit(PLAIN, PAIR).msd,
        lambda: am.compare(FULL, PAIR, ["reml", "anova"], ci=None),
        lambda: am.fit(PLAIN, PAIR, condition="visit").homogeneity(n_resamples=100),
        lambda: am.loam(PLAIN, BP),
        lambda: am.precision("sbp ~ 1 | subject", PAIR, by="observer"),
        lambda: am.krippendorff_alpha("grade ~ observer | subject", samples.FIRST),
        lambda: am.limits_of_agreement(PLAIN, PAIR, condition="visit"),
        lambda: am.icc(PLAIN, PAIR, condition="visit"),
    ],
)
def test_later_kinds_of_result_come_back(call):
    result = call()
    assert repr(round_trip(result)) == repr(result)


def test_every_kind_of_estimate_has_a_public_name():
    public = [getattr(am, name) for name in am.__all__]
    assert [kind for kind in am.Estimate.__subclasses__() if kind not in public] == []


@pytest.mark.parametrize(
    "labels",
    [
        lambda c: c.astype("Int64"),
        lambda c: c.astype("string"),
        lambda c: c.astype(str).astype(object),
        lambda c: pd.Categorical(c, c.unique()[::-1]),
        lambda c: pd.to_datetime(c, unit="D"),
        lambda c: pd.to_datetime(c, unit="D", utc=True),
    ],
)
def test_a_table_keeps_its_types_and_index(labels):
    table = PAIR.set_index(["age", "replicate"]).assign(subject=lambda t: labels(t["subject"]))
    fit = am.fit(FULL, table)
    again = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(again.study.frame, fit.study.frame)
    assert list(again.random_effects) == list(fit.random_effects)


def test_files(tmp_path):
    fit, path = am.fit(FULL, PAIR), tmp_path / "saved"
    fit.save(path)
    assert_allclose(pd.read_pickle(path).params, fit.params)
    path.write_bytes(pickle.dumps({"a": [fit]}))
    assert_allclose(am.load(path)["a"][0].params, fit.params)
    fit.cia(ci=None).save(path, remove_data=True)
    assert am.load(path).origin is None
    assert b"subject" not in path.read_bytes().replace(b"subjects", b"")
    own = am.fit(FULL, PAIR, method="nonparametric", disagreement=lambda a, b: abs(a - b))
    with pytest.raises(am.OptionError, match="top level"):
        own.save(path)
    assert am.load(path).estimate == fit.cia(ci=None).estimate
    assert copy.copy(fit).estimator is fit.estimator
    for content in (b"", b"subject,y\n1,2\n", path.read_bytes()[:60]):
        with pytest.raises(am.DataError, match="Cannot open"):
            am.load(content)
    with pytest.raises(am.DataError, match="Cannot open"):
        am.load(tmp_path / "absent")


def test_a_later_format_is_refused_and_other_numbers_are_pointed_out():
    _, (record,) = am.fit(PLAIN, PAIR, method="nonparametric").__reduce__()
    with pytest.raises(am.DataError) as refusal:
        am.load({**record, "format": record["format"] + 1})
    assert refusal.value.note.code == "newer_format"
    fit = am.fit(PLAIN, PAIR, method="nonparametric")
    fit.estimator.point().between[:] *= 1.01
    with pytest.warns(am.ModelWarning):
        assert "changed_on_loading" in [note.code for note in am.load(pickle.dumps(fit)).notes]
