"""``agreement-mixed plan``."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.cli import main
from agreement_mixed.simulate import TwoWay, TwoWayLogit

ASSUMED = "--residual-variance 1 --interaction-variance 0.5 --subject-variance 9"
PLAIN = TwoWay(interaction_variance=0.5)


def chosen(words, capsys):
    assert main(["plan", *words.split(), "--format", "json"]) == 0
    designs = json.loads(capsys.readouterr().out)["designs"]
    (design,) = [row for row in designs if row.get("chosen", True)]
    return design


@pytest.mark.parametrize(
    ("words", "call"),
    [
        (f"{ASSUMED} --replicates 3", lambda: am.plan.sample_size(PLAIN, replicates=3)),
        (f"{ASSUMED} --subjects 30", lambda: am.plan.evaluate(PLAIN, n_subjects=30)),
        (
            f"{ASSUMED} --subjects 60 --power 0.8",
            lambda: am.plan.replicates_needed(PLAIN, n_subjects=60),
        ),
        (
            f"{ASSUMED} --subject-cost 0 --reading-cost 2",
            lambda: am.plan.cheapest(PLAIN, subject_cost=0, reading_cost=2),
        ),
        (
            "--positive-rate 0.3 0.35 --within 0.12 --between 0.15",
            lambda: am.plan.sample_size(
                TwoWayLogit.from_rates(positive=(0.3, 0.35), within=0.12, between=0.15)
            ),
        ),
        (
            "--coefficient limits --sd 4 --acceptable -10 12",
            lambda: am.plan.limits_sample_size(sd=4, acceptable=(-10, 12)),
        ),
    ],
)
def test_the_command_gives_what_python_does(words, call, capsys):
    found, expected = chosen(words, capsys), call()
    assert (found["n_subjects"], found["power"]) == (expected.n_subjects, expected.power)
    assert tuple(found["replicates"]) == expected.replicates


def test_liao(capsys):
    assert chosen("--coefficient tolerance --discordant 1", capsys)["n_subjects"] == 93


def test_a_pilot(capsys):
    assert main(["plan", "blood_pressure", "--observers", "J", "S", "--width", "0.15"]) == 0
    out, err = capsys.readouterr()
    assert "CIA (J vs S) is 0.178" in out
    assert "The pilot's subjects vary more" in err


def test_a_pilot_whose_single_readings_put_an_error_at_zero(capsys):
    milk = am.fit(am.datasets.describe("milk_fat").formula, am.datasets.load("milk_fat"))
    found = chosen("milk_fat --coefficient ccc --threshold 0.99", capsys)
    assert found["assumed"] == pytest.approx(milk.ccc(ci=None).estimate, abs=1e-4)


def test_csv_with_a_check(tmp_path):
    path = tmp_path / "plan.csv"
    assert main(["plan", *ASSUMED.split(), "--simulate", "3", "-o", str(path)]) == 0
    row = pd.read_csv(path).iloc[0]
    assert row["simulated_width"] == pytest.approx(row["width"], rel=0.3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Give --residual-variance and --interaction-variance"),
        (f"{ASSUMED} --sd 3", "no use for --sd"),
        (f"{ASSUMED} --subject-cost 3", "Give --reading-cost"),
        ("blood_pressure --means 0 1", "no use for --means"),
        ("--coefficient tolerance --power 0.9", "no use for --power"),
        ("--coefficient limits --sd 4", "Give --acceptable"),
        ("--within 0.1", "Give --positive-rate and --between"),
    ],
)
def test_refusals(words, message, capsys):
    assert main(["plan", *words.split()]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


def test_help_loads_no_numerical_library():
    code = (
        "import sys; from agreement_mixed.cli import main; main(['plan', '--help']); "
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_kappa_and_the_icc(capsys):
    found = chosen("--coefficient icc --expected 0.85 --threshold 0.7 --n-observers 3", capsys)
    assert (
        found["n_subjects"] == am.plan.icc_sample_size(0.85, observers=3, threshold=0.7).n_subjects
    )
    found = chosen("--coefficient kappa --expected 0.7 --prevalence 0.3 --width 0.3", capsys)
    assert (
        found["n_subjects"] == am.plan.kappa_sample_size(0.7, prevalence=0.3, width=0.3).n_subjects
    )
