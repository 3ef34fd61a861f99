"""What version 0.1.0 stored still opens, and what it offered is still there."""

import json
import pickle
import sys
import warnings
import zipfile
from operator import attrgetter

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released import samples

import agreement_mixed as am
from agreement_mixed.cli import main

with zipfile.ZipFile(samples.ARCHIVE) as archive:
    FILES = {name: archive.read(name) for name in archive.namelist()}
SAID = json.loads(FILES["said.json"])
INTERFACE = json.loads(samples.ARCHIVE.with_name("0.1.0.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::agreement_mixed.errors.AgreementWarning")


def stored(name):
    if int(pd.__version__.split(".")[0]) < int(SAID["pandas"].split(".")[0]):
        pytest.skip("pandas does not read the pickles of a later pandas")
    with warnings.catch_warnings(action="error", category=am.AgreementWarning):
        return am.load(FILES[f"{name}.pickle"])


@pytest.mark.parametrize("name", samples.FITS)
def test_a_fit_keeps_its_numbers(name):
    fit = stored(name)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(samples.fit_numbers(each), SAID[name], rtol=1e-4, atol=1e-7)
        assert all(isinstance(note, am.Note) for note in each.notes)


def test_a_shorthand_is_the_model_of_its_time():
    assert list(stored("shorthand").variance_components.index[:2]) == [
        "subject",
        "subject:observer",
    ]
    full = am.fit(samples.FULL, samples.BP).cia(ci=None).estimate
    assert stored("shorthand").cia(ci=None).estimate == pytest.approx(full)


def test_a_fit_that_stopped_short_says_so():
    assert "not_converged" in [note.code for note in stored("mixedlm stopped").notes]


@pytest.mark.parametrize("name", samples.PAIRED)
def test_an_estimate_still_has_its_differences(name):
    estimate = stored(name)
    assert all(isinstance(note, am.Note) for note in estimate.notes)
    for each in (pickle.loads(pickle.dumps(estimate)), estimate):
        assert_allclose(samples.gaps(each), SAID[name], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", samples.OTHERS)
def test_other_results_keep_their_tables(name):
    result = stored(name)
    found = samples.table_numbers(result)
    for column, values in SAID[name].items():
        assert_allclose(found[column], values, rtol=1e-9)
    assert repr(result)


def test_pickle_points_to_load():
    with pytest.raises(am.DataError) as refusal:
        pickle.loads(FILES["ml.pickle"])
    assert refusal.value.note.code == "needs_load"


@pytest.mark.parametrize("kind", ["explicit", "defaults", "local"])
def test_checkpoints_resume(kind, tmp_path):
    if kind == "local" and tuple(SAID["python"]) != sys.version_info[:2]:
        pytest.skip("the user's own code is known by its bytecode")
    for name, content in FILES.items():
        if name.startswith(f"{kind}/"):
            (tmp_path / name.split("/")[1]).write_bytes(content)
    result = samples.simulation(tmp_path, kind)
    assert [result.versions[name] for name in result.resumed] == ["0.1.0"]
    same = slice(None if kind == "explicit" else 6)
    assert_allclose(result.estimates()["estimate"][same], SAID[kind][same], rtol=1e-4)
    assert [note.code for note in result.notes] == ["checkpoint_differs"] * (kind == "defaults")
    if kind == "local":
        table, _ = result.study(result.resumed[0], 2)
        assert table["y"].sum() == pytest.approx(SAID[kind][2])


def assert_takes(function, written):
    now = samples.parameters(function)
    names = [parameter.name for parameter in now]
    before = written.split()
    by_position = [name for name in before if not name.startswith("*")]
    assert names[: len(by_position)] == by_position
    assert all(p.kind is not p.KEYWORD_ONLY for p in now[: len(by_position)])
    assert {name.lstrip("*") for name in before} <= set(names)


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_names_and_parameters(name):
    item = attrgetter(name)(am)
    if written := INTERFACE["names"][name]:
        assert_takes(item, written)


@pytest.mark.parametrize("name", samples.RESULTS)
def test_attributes_and_methods(name):
    result = samples.RESULTS[name]()
    assert set(INTERFACE["members"][name]) <= set(dir(result))
    for member, written in INTERFACE["members"][name].items():
        if written:
            assert_takes(getattr(result, member), written)


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        raise SystemExit(main([command, "--help"]))
    assert set(INTERFACE["flags"][command]) <= set(samples.flags(capsys.readouterr().out))


@pytest.mark.parametrize("words", [samples.ANALYZE, samples.PLAN], ids=lambda words: words[0])
def test_json_keys(words, capsys):
    assert main(words) == 0
    assert set(INTERFACE["json"][words[0]]) <= samples.keys(json.loads(capsys.readouterr().out))
