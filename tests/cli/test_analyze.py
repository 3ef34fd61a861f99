"""The command line, run in this process on files made from the bundled studies."""

import argparse
import csv
import inspect
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.cli import main
from agreement_mixed.cli.analyze import add_flags

BP = am.datasets.load("blood_pressure")
PAIR = BP.query("observer != 'R'")
FIRST = PAIR.query("replicate == 1").drop(columns="replicate")
WIDE = BP.pivot(index="subject", columns=["observer", "replicate"], values="sbp")
WIDE = WIDE.set_axis([f"{a}{b}" for a, b in WIDE], axis=1).reset_index()
GRADES = FIRST.assign(sbp=pd.cut(FIRST["sbp"], [0, 120, 140, 999], labels=["low", "mid", "high"]))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command; a table or bytes among its words is first saved as study.csv."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        typed = []
        for word in words:
            if not isinstance(word, str):
                data = word if isinstance(word, bytes) else word.to_csv(index=False).encode()
                Path("study.csv").write_bytes(data)
            typed += shlex.split(word) if isinstance(word, str) else ["study.csv"]
        status = main(typed)
        out, err = capsys.readouterr()
        return Outcome(status, out, " ".join(err.split()))

    return run


@pytest.fixture
def analyzed(run):
    def analyzed(table, flags=""):
        outcome = run("analyze", table, "--ci delta --format json", flags)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out, parse_constant=pytest.fail)

    return analyzed


def pick(document, section, coefficient, comparison=None, key="estimate"):
    found = [
        row[key]
        for row in document["results"]
        if (row["section"], row["coefficient"]) == (section, coefficient)
        and comparison in (None, row["comparison"])
    ]
    return found[0] if len(found) == 1 else found


def near(value, tolerance=1e-5):
    return pytest.approx(value, abs=tolerance)


def omitted(document):
    return " ".join(item["what"] for item in document["left_out"])


def test_help_loads_no_numerical_library():
    script = (
        "import sys; from agreement_mixed.cli import main\n"
        "for words in (['--help'], ['analyze', '--help'], ['demo', '-h'], ['--version'], []):\n"
        "    assert main(words) == 0\n"
        "heavy = {'numpy', 'pandas', 'scipy', 'statsmodels', 'matplotlib', 'patsy', 'openpyxl'}\n"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("examples:") == 4
    assert all(name in done.stdout for name in am.datasets.names())


def test_module_reads_stdin_on_an_ascii_console():
    done = subprocess.run(
        [sys.executable, "-m", "agreement_mixed", "analyze", "-", "--ci", "delta", "--details"],
        input=PAIR.replace({"J": "Jürgen"}).to_csv(index=False).encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0, done.stderr
    assert all(word in done.stdout for word in (b"tau^2", rb"J\xfcrgen"))


def test_demo(run):
    status, out, err = run("demo")
    assert status == 0
    assert "No: judged by CIA, S cannot replace J and R." in out.split("\n\n")[1]
    assert "0.111" in out
    assert len(out.splitlines()) <= 38
    assert "agreement-mixed analyze blood_pressure" in err


@pytest.mark.parametrize("table", ["blood_pressure", BP, WIDE], ids=["bundled", "long", "wide"])
def test_replicated_study(analyzed, table):
    document = analyzed(table)
    assert pick(document, "overall", "CIA") == near(0.225332)
    assert pick(document, "pairwise", "CIA", "J vs S") == near(0.177640)
    assert pick(document, "nonparametric", "CIA") == near(0.225332)
    assert pick(document, "limits", "lower", "J − S") == near(-56.68, 0.005)
    assert pick(document, "repeatability", "repeatability", "J") == near(16.95, 0.005)
    assert pick(document, "variance", "subject:observer") == near(87.7194, 0.01)
    assert (document["answer"]["verdict"], document["answer"]["basis"]) == ("ruled out", "cia")


def test_an_untidy_file_with_a_formula_in_another_case(analyzed):
    text = (WIDE.astype(str) + ",0 mmHg").assign(subject=WIDE["subject"]).rename(columns=str.upper)
    data = f"Pressures\r\n\r\n{text.to_csv(index=False, sep=';')}".encode("utf-16")
    document = analyzed(data, "--formula 'sbp ~ device | subject' --observers j,s")
    assert pick(document, "overall", "CIA") == near(0.177640)
    assert (document["data"]["reading"], document["data"]["unit"]) == ("sbp", "mmHg")


def test_labels_in_a_file(analyzed):
    table = PAIR.astype({"subject": str}).replace({"subject": {"8": "007"}})
    table.iloc[0, 1] = "j "
    document = analyzed(table)
    assert (document["data"]["observers"], document["data"]["n_subjects"]) == (["J", "S"], 85)
    assert "'j' (row 2) as 'J'" in " ".join(document["warnings"] + document["notes"])


@pytest.mark.parametrize(
    ("flags", "section", "coefficient", "expected"),
    [
        ("--residual common --no-bias-correction", "overall", "CIA", 0.223995),
        ("--method ml --residual observer --no-bias-correction", "overall", "CIA", 0.248190),
        ("--method anova", "overall", "CIA", 0.225332),
        ("--observers J S --disagreement absolute", "overall", "CIA", 0.425740),
        ("--observers J S --disagreement winsorized:20", "overall", "CIA", 0.393039),
        ("--reference J R", "nonparametric", "CIA", [0.225332, 0.111270]),
    ],
)
def test_flags_reach_the_fit(analyzed, flags, section, coefficient, expected):
    assert pick(analyzed("blood_pressure", flags), section, coefficient) == near(expected)


def test_intervals_are_those_of_the_library(run):
    flags = "--ci subject --interval percentile --resamples 200 --seed 5 --confidence-level 0.9"
    document = json.loads(run("analyze cardiac_output --format json", flags).out)
    options = {"interval": "percentile", "n_resamples": 200, "rng": 5, "confidence_level": 0.9}
    fit = am.fit("output ~ method | subject", am.datasets.load("cardiac_output"))
    assert pick(document, "overall", "CIA", key="conf_low") == near(
        fit.cia(ci="subject", **options).conf_low, 1e-12
    )


def test_unreplicated_study(analyzed):
    document = analyzed("kidney_angle", "--observers urography tomography")
    assert document["answer"]["verdict"] is None
    assert "--acceptable" in document["answer"]["headline"]
    assert "CIA" in omitted(document)
    assert pick(document, "limits", "upper") == near(21.098, 0.001)


@pytest.mark.parametrize(
    ("bounds", "verdict"),
    [("30", "shown"), ("22", "not shown"), ("10", "ruled out"), ("-30 10", "ruled out")],
)
def test_the_acceptable_difference_decides(analyzed, bounds, verdict):
    answer = analyzed("kidney_angle", f"--acceptable {bounds}")["answer"]
    assert (answer["verdict"], answer["basis"]) == (verdict, "limits")


def test_one_observer_replicated(analyzed):
    table = PAIR.query("observer == 'J' or replicate == 1")
    document = analyzed(table, "--method nonparametric")
    assert pick(document, "overall", "CIA", "S vs J (reference)") == near(0.105916)
    assert (document["data"]["design"], document["answer"]["basis"]) == (
        "partly replicated",
        "ciea",
    )


def test_conditions(analyzed):
    document = analyzed(PAIR.rename(columns={"replicate": "Visit"}), "--residual common")
    assert pick(document, "overall", "CIA") == near([0.131329, 0.136748, 0.138894])
    assert pick(document, "homogeneity", "df") == 2
    assert "ICC" in omitted(document)


def test_covariates(analyzed):
    table = PAIR.assign(age=PAIR["subject"] % 7)
    document = analyzed(table, "--formula 'sbp ~ observer * age | subject'")
    assert "nonparametric" in omitted(document)
    assert pick(document, "fixed", "age") != []


def test_a_row_per_subject_and_observer(analyzed):
    wide = PAIR.pivot(index=["subject", "observer"], columns="replicate", values="sbp")
    for flags in ("", "--formula 'y ~ observer | subject'"):
        document = analyzed(wide.add_prefix("reading").reset_index(), flags)
        assert pick(document, "overall", "CIA") == near(0.177640)


def test_html(run):
    status, out, _ = run("analyze", FIRST.replace({"J": "<script>"}), "--ci delta --html r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert (status, "No verdict" in out) == (0, True)
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_paired_limits(analyzed):
    document = analyzed("cardiac_output", "--observers RV IC --paired-by replicate")
    assert pick(document, "limits", "bias") == near(0.602167)


def test_pairing_column_of_a_wide_table(analyzed):
    long = am.datasets.load("cardiac_output").rename(columns={"replicate": "beat"})
    wide = long.pivot(index=["subject", "beat"], columns="method", values="output").reset_index()
    document = analyzed(wide, "--columns RV IC --observers RV IC --paired-by beat")
    assert pick(document, "limits", "bias") == near(0.602167)


def test_binary(analyzed):
    document = analyzed(PAIR.assign(sbp=np.where(PAIR["sbp"] >= 140, "yes", "no")))
    assert document["model"]["family"] == "binomial"
    assert pick(document, "overall", "CIEA") == near(0.462138, 1e-4)
    assert pick(document, "nonparametric", "CIEA") == near(0.464516)
    assert "Limits" in omitted(document)


def test_grades(analyzed):
    a, b = (GRADES.query("observer == @o")["sbp"].cat.codes.to_numpy() for o in "JS")
    linear = 1 - np.abs(a - b).mean() / np.abs(a[:, None] - b).mean()
    document = analyzed(GRADES, "--categories low MID high")
    assert pick(document, "kappa", "Cohen's kappa (linear)") == near(linear)
    document = analyzed(GRADES)
    plain = 1 - (a != b).mean() / (a[:, None] != b).mean()
    assert document["data"]["kind"] == "nominal"
    assert pick(document, "kappa", "Cohen's kappa") == near(plain)
    a, b = a > 0, b > 0
    merged = 1 - (a != b).mean() / (a[:, None] != b).mean()
    assert pick(analyzed(GRADES, "--positive mid high"), "kappa", "Cohen's kappa") == near(merged)


def test_suggestions_keep_the_other_flags_and_replace_their_own(run, monkeypatch):
    candidates = [
        am.Candidate("One.", {"observer": "Gerät 1", "columns": ["a", "b"]}),
        am.Candidate("Two.", {"counts": True, "reading": "-x"}),
    ]

    def unclear(source, **options):
        raise am.UnclearLayoutError("Unclear.", candidates=candidates)

    monkeypatch.setattr("agreement_mixed.cli.pipeline.analyze", unclear)
    status, out, err = run("analyze", PAIR, "--columns x y --acceptable -3 5 --observer=z -q")
    first, second = (text.split("agreement-mixed ")[1].strip() for text in err.split("2. Two."))
    assert (status, out) == (2, "")
    assert first == "analyze study.csv --acceptable -3 5 -q --observer 'Gerät 1' --columns a b"
    assert second.endswith("--observer=z -q --counts --reading=-x")


def test_a_fault_is_no_traceback(run, monkeypatch):
    monkeypatch.delenv("AGREEMENT_MIXED_DEBUG", raising=False)
    monkeypatch.setattr("agreement_mixed.cli.pipeline.analyze", lambda source: {}["key"])
    status, out, err = run("analyze milk_fat")
    assert (status, out, err.count("error:"), "KeyError" in err) == (1, "", 1, True)


def test_python_and_the_command_give_the_same_text(run):
    words = "analyze blood_pressure --reference J --acceptable 10 --resamples 100 --format"
    analysis = am.analyze("blood_pressure", reference="J", acceptable=10, n_resamples=100)
    assert run(words, "json").out == analysis.to_json()
    assert run(words, "csv").out == analysis.to_csv()


def test_every_keyword_has_a_flag():
    parser = argparse.ArgumentParser()
    add_flags(parser)
    outputs = {"format", "output", "html", "details", "quiet"}
    keywords = set(inspect.signature(am.analyze).parameters) - {"source"}
    assert set(vars(parser.parse_args([]))) - outputs == keywords


@pytest.mark.parametrize("name", am.datasets.names())
def test_the_short_answer_fits_a_screen_and_all_advice_is_in_flags(run, name):
    _, out, err = run("analyze", name, "--resamples 200")
    assert len(out.splitlines()) + len(err) / 80 <= 42
    out = run("analyze", name, "--resamples 200 --details").out
    assert re.findall(r"\b[a-z_]+=|\bam\.|\w\(\)|in Python", out + err) == []


def with_cell(table, value, column):
    table = table.astype({column: object})
    table.iloc[3, table.columns.get_loc(column)] = value
    return f"Title\n\n{table.to_csv(index=False)}".encode()


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (with_cell(PAIR, "<5", "sbp"), "", "'sbp' holds '<5' in row 7,"),
        (with_cell(PAIR, "inf", "sbp"), "", "in row 7,"),
        (with_cell(WIDE, "#DIV/0!", "R2"), "", "'R2' holds '#DIV/0!' in row 7,"),
        (with_cell(PAIR, 0, "sbp"), "--formula 'log(sbp) ~ observer | subject'", "in row 7,"),
        (with_cell(PAIR, 0, "sbp"), "--scale log", "in row 7"),
        (GRADES, "--categories low high", "'mid' in row"),
        (GRADES, "--acceptable 1", "--acceptable applies to measurements"),
        (b"id;A;B\n1;1,234;987\n2;1,300;990\n", "", "--decimal ,"),
        (PAIR.assign(sbp=1), "", "undefined"),
        (PAIR, "--formula 'sbpp ~ observer | subject'", "Did you mean 'sbp'"),
        (PAIR, "--formula '__import__(\"os\") ~ observer | subject'", "__import__"),
        (PAIR, "--reference X", "'X'"),
        (PAIR, "--resamples 99999999", "Too many resamples"),
        (PAIR, "--seed -1", "--seed must be"),
        (PAIR, "--formual x", "did you mean --formula"),
        (PAIR, "--format xml", "invalid choice"),
        (PAIR, "-o study.csv", "holds the data"),
        (PAIR, "--html nowhere/report.html", "does not exist"),
        ("blood_presure", "", "Did you mean 'blood_pressure'"),
        ("absent.csv", "", "no file 'absent.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_one_message_and_status_2(run, table, flags, message):
    status, out, err = run("analyze", table, "--ci none -o out.txt", flags)
    assert (status, out, err.count("error:")) == (2, "", 1)
    assert message in err
    assert set(os.listdir()) <= {"study.csv"}


def test_notes_go_to_stderr(run):
    table = with_cell(PAIR, None, "sbp")
    _, out, err = run("analyze", table, "--ci none")
    assert (err.count("note: Left out 1 row"), "Left out 1 row" in out) == (1, False)
    _, same, quiet = run("analyze", table, "--ci none --quiet")
    assert (same, "note:" in quiet) == (out, False)
    _, out, err = run("analyze", table, "--ci none --details")
    assert (out + err).count("Left out 1 row") == 1
    run("analyze", table, "--ci none -o out.txt")
    assert "Left out 1 row" in Path("out.txt").read_text("utf-8")


@pytest.mark.parametrize("label", ["=1+1", "@SUM(A1)", "+x", "-x", "<script>", "a;=1+1", "$x^$"])
def test_labels_stay_text(run, label):
    table = FIRST.replace({"J": label, "S": "z"})
    out = run("analyze", table, "--ci none --format csv").out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert rows[0]["comparison"].replace("'", "") == f"{label} vs z"
    assert not any(
        part[0] in "=+-@" for row in rows for part in row["comparison"].split(";") if part
    )
    assert any(float(row["estimate"]) < 0 for row in rows)
    document = json.loads(run("analyze", table, "--ci none --format json").out)
    assert document["data"]["observers"] == [label, "z"]


def test_output_files_hold_the_same_rows(run):
    assert run("analyze milk_fat --ci delta -o out.json")[:2] == (0, "")
    assert run("analyze milk_fat --ci delta -o out.csv")[:2] == (0, "")
    document = json.loads(Path("out.json").read_text())
    rows = csv.DictReader(io.StringIO(Path("out.csv").read_text(encoding="utf-8-sig")))
    assert [float(r["estimate"]) for r in rows] == [r["estimate"] for r in document["results"]]
    assert sorted(os.listdir()) == ["out.csv", "out.json"]


def test_the_manual_lists_every_key(analyzed):
    manual = (Path(__file__).parents[2] / "docs" / "analyze.md").read_text(encoding="utf-8")
    document = analyzed("milk_fat")
    keys = [*document, *document["results"][0], *document["checks"][0]]
    keys += [key for part in ("answer", "data", "model", "settings") for key in document[part]]
    assert [key for key in keys if f"`{key}`" not in manual] == []
