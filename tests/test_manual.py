"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from studies import pressure, quietly

from agreement_mixed import MissingExtraError
from agreement_mixed.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "(?:console|sh)")
    for line in block.replace("\\\n", "").splitlines()
    if line.startswith("agreement-mixed ")
]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with quietly():
        for block in blocks(page, "python"):
            try:
                exec(compile(block, page.name, "exec"), names)
            except MissingExtraError as error:
                pytest.skip(str(error))
    plt.close("all")
    assert "am" in names


@pytest.mark.parametrize("command", list(dict.fromkeys(COMMANDS)))
def test_command_examples(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study = pressure().query("observer != 'R'").replace({"observer": {"J": "cuff", "S": "wrist"}})
    study = study.rename(columns={"subject": "patient", "observer": "device"})
    study.to_csv("study.csv", index=False)
    study.to_excel("study.xlsx", index=False)
    wide = study.query("replicate == 1").pivot(index="patient", columns="device", values="sbp")
    wide.set_axis(["old", "new"], axis=1).to_csv("wide.csv")
    assert main(shlex.split(command, comments=True)[1:]) == 0
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
