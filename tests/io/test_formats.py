"""Workbooks, Stata, SAS and Parquet files, and the writer."""

import contextlib
import io
import os
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.io import write_whole

TABLE = [["subject", "observer", "y"], [1, "A", 1.234], [1, "B", 987], [2, "A", 3], [2, "B", 4.5]]
FRAME = pd.DataFrame(TABLE[1:], columns=TABLE[0])
XPT = Path(__file__).parent / "files" / "study.xpt"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


def test_workbook_with_a_cover_sheet_and_margins():
    data = [["Angles"], [], *([None, *row] for row in TABLE)]
    table = am.read(workbook(Notes=[["Collected in the spring"]], Data=data))
    assert list(table.index) == [4, 5, 6, 7]
    pd.testing.assert_frame_equal(table.reset_index(drop=True), FRAME)


def test_stored_numbers_are_not_touched_by_a_decimal_comma():
    table = am.read(workbook(Data=[*TABLE, ["007", "A", "2,5"], [7, "A", "n/a"]]))
    np.testing.assert_array_equal(table["y"], [1.234, 987, 3, 4.5, 2.5, np.nan])
    assert list(table["subject"]) == ["1", "1", "2", "2", "007", "7"]


def test_spreadsheet_errors_are_not_missing_values():
    assert am.read(workbook(Data=[*TABLE, [3, "A", "#DIV/0!"]]))["y"].iloc[-1] == "#DIV/0!"


def test_formulas_are_not_calculated():
    with pytest.warns(am.DataWarning, match="without their values"):
        assert np.isnan(am.read(workbook(Data=[*TABLE, [3, "A", "=1+1"]]))["y"].iloc[-1])


def test_several_tables_need_a_choice():
    sheets = {"Left": TABLE, "Right": [*TABLE, [3, "A", 1]]}
    with pytest.raises(am.DataError, match=r"'Left' and 'Right'.*sheet="):
        am.read(workbook(**sheets))
    assert [len(am.read(workbook(**sheets), sheet=s)) for s in (1, "right", "2")] == [4, 5, 5]
    with pytest.raises(am.OptionError, match="Did you mean 'Right'"):
        am.read(workbook(**sheets), sheet="Rihgt")


def test_unpacked_size_is_limited(monkeypatch):
    file = workbook(Data=TABLE)
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2_000_000)
    monkeypatch.setattr("agreement_mixed.caps.WORKBOOK_BYTES", 1_000_000)
    with pytest.raises(am.LimitError, match="unpacked workbook"):
        am.read(io.BytesIO(file.getvalue()))


def test_a_cell_in_the_far_corner_is_refused():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["XFD1048576"] = 1
    book.save(file)
    with pytest.raises(am.LimitError, match="cells"):
        am.read(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version):
    grade = pd.Categorical(["low", "high", "mid", "low"], ["low", "mid", "high"])
    frame, file = FRAME.assign(y=FRAME["y"].astype("float32"), grade=grade), io.BytesIO()
    frame.assign(observer=["A", "B", "a ", "B"]).to_stata(file, write_index=False, version=version)
    with pytest.warns(am.DataWarning, match=r"'a' \(row 3\) as 'A'"):
        table = am.read(io.BytesIO(file.getvalue()))
    assert list(table["y"]) == [1.234, 987, 3, 4.5]
    assert list(table["observer"]) == list("ABAB")
    assert list(table["grade"].cat.categories) == ["low", "mid", "high"]
    assert not table["grade"].cat.ordered


def test_sas_transport():
    table = am.read(XPT)
    assert list(table["subject"]) == ["007", "007", "7", "7"]
    assert list(table["observer"]) == ["René", "Ann"] * 2
    np.testing.assert_array_equal(table["angle"], [0, 12.5, np.nan, -3.25])


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    for frame in (
        FRAME,
        FRAME.set_index("subject"),
        FRAME.set_axis([9, 3, 5, 1]).rename_axis("row"),
    ):
        frame.to_parquet(tmp_path / "study.parquet")
        table = am.read(tmp_path / "study.parquet")
        pd.testing.assert_frame_equal(table.reset_index(drop=True), FRAME)


def test_parquet_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(am.MissingExtraError, match="parquet"):
        am.read(io.BytesIO(b"PAR1\x15...."))


@pytest.mark.parametrize("kind", ["xlsx", "dta", "xpt"])
def test_damaged_files_give_a_table_or_a_clear_error(kind):
    stata = io.BytesIO()
    FRAME.to_stata(stata, version=118)
    whole = {"xlsx": workbook(Data=TABLE), "dta": stata, "xpt": io.BytesIO(XPT.read_bytes())}
    rng, tables = np.random.default_rng(1), 0
    for _ in range(60):
        data = bytearray(whole[kind].getvalue())
        data[rng.integers(len(data))] = rng.integers(256)
        end = len(data) if rng.random() < 0.7 else rng.integers(len(data))
        with warnings.catch_warnings(), contextlib.suppress(am.AgreementError):
            warnings.simplefilter("ignore", am.DataWarning)
            tables += isinstance(am.read(io.BytesIO(data[:end])), pd.DataFrame)
    assert 0 < tables < 60


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    target = write_whole(tmp_path / "out.txt", "ψ old\r\n")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(am.DataError, match="No space left"):
        write_whole(target, "new")
    assert target.read_bytes() == "ψ old\r\n".encode()
    assert list(tmp_path.iterdir()) == [target]


def test_places_that_cannot_be_written(tmp_path):
    with pytest.raises(am.DataError, match="is a folder"):
        write_whole(tmp_path, "")
    with pytest.raises(am.DataError, match="does not exist"):
        write_whole(tmp_path / "no" / "out.txt", "")
