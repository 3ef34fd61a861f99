"""A file as people save it gives the same table as a clean one."""

import io
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.study import build_study

ROWS = [
    (subject, observer, 1000 + 37.25 * subject + shift)
    for subject in range(1, 7)
    for observer, shift in (("Jürgen", 0.5), ("René", 2.0))
]
TRUTH = pd.DataFrame(ROWS, columns=["subject", "observer", "volume"])


def written(separator=",", number=str):
    lines = [("subject", "observer", "volume"), *((str(s), o, number(v)) for s, o, v in ROWS)]
    return "".join(separator.join(line) + "\n" for line in lines)


def read(content, **options):
    return am.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_truth(table):
    pd.testing.assert_frame_equal(table.reset_index(drop=True), TRUTH)


def continental(value, group):
    return f"{value:,}".translate(str.maketrans({",": group, ".": ","}))


CLEAN = written()
SAME = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": written("\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 4).rstrip(),
    "bars": written("|"),
    "spaces": written("   "),
    "stray spaces": written(" ,\xa0"),
    "spaces after quotes": written(number=lambda v: f'"{v}" '),
    "declared separator": "sep=;\n" + written(";"),
    "decimal comma": written(";", lambda v: str(v).replace(".", ",")),
    "quoted decimal comma": written(",", lambda v: f'"{v}"'.replace(".", ",")),
    "thousands commas": written(",", lambda v: f'"{v:,}"'),
    "thousands points": written(";", lambda v: continental(v, ".")),
    "thousands spaces": written(";", lambda v: continental(v, "\u202f")),
    "exponents": written(number=lambda v: f"{v:.6E}"),
    "degree signs": written(number=lambda v: f"{v}°"),
    "units": written(number=lambda v: f"{v} mmHg"),
    "title": "Volume study, 2024\n\n" + CLEAN,
    "padded title": "Volume study,,\n,,\n" + CLEAN,
    "title as wide as the table": "Volumes,spring,ward B\n" + CLEAN,
    "export details": "Exported,2024-03-01\nVersion,3\nSite,North\n\n" + CLEAN,
    "empty rows and columns": "\n" + "".join(f",{x},,\n \n" for x in CLEAN.splitlines()),
}


@pytest.mark.parametrize("name", SAME)
def test_saved_differently(name):
    assert_truth(read(SAME[name]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "UTF-8 mixed with cp1252"),
        (CLEAN + "Total,,13579.5\nSD,,3\n", "2 rows below the data.*row 14"),
        (CLEAN + "* measured twice by mistake\n", "row 14"),
        (CLEAN.replace("\n", "\n,,ml\n", 1), "row 2, 'ml', as a row of units"),
        (CLEAN.replace("\n4,", "\nsubject,observer,volume\n4,", 1), "repeating the column names"),
        (CLEAN.replace("2,René", "2,rené "), r"'rené' \(row 5\) as 'René'"),
        (written(";").replace("1037.75", "1037,75"), "'1037,75' in row 2"),
    ],
)
def test_repairs_are_warned_of_and_kept_as_notes(content, message):
    with pytest.warns(am.DataWarning, match=message) as caught:
        table = read(content)
    assert_truth(table)
    assert str(caught[0].message) in table.attrs["notes"]


@pytest.mark.parametrize(
    ("names", "page"),
    [(["Иванова", "Петрович"], "cp1251"), (["测量设备", "参考方法"], "gbk")],
)
def test_code_pages(names, page):
    data = CLEAN.replace("Jürgen", names[0]).replace("René", names[1]).encode(page)
    assert list(read(data, encoding=page)["observer"][:2]) == names
    with pytest.warns(am.DataWarning, match="encoding="):
        guessed = read(data)
    assert guessed["observer"].nunique() == 2
    assert list(guessed["volume"]) == list(TRUTH["volume"])


@pytest.mark.parametrize("mark", ["", "NA", "n/a", ".", "#N/A", "NaN", "-", " ? "])
def test_missing_marks(mark):
    table = read(CLEAN.replace("1037.75", mark))
    assert np.isnan(table["volume"].iloc[0])
    assert list(table["volume"].iloc[1:]) == list(TRUTH["volume"][1:])


def test_declared_missing_code():
    table = read(CLEAN.replace("1037.75", "-999.0").replace("1039.25", "ND"), missing=[-999, "nd"])
    assert list(table["volume"].isna()[:3]) == [True, True, False]
    assert "'-999.0' and 'ND' as missing" in table.attrs["notes"][0]


def test_words_that_only_look_missing_stay():
    table = read("id,sign,grade\n1,+,none\n2,-,mild\n3,-,none\n")
    assert list(table["sign"]) == ["+", "-", "-"]
    assert list(table["grade"]) == ["none", "mild", "none"]
    with pytest.warns(am.DataWarning, match="initials"):
        table = read("id,rater,y\n1,NA,1\n1,JB,2\n2,NA,3\n2,JB,4\n")
    assert list(table["rater"]) == ["NA", "JB"] * 2


@pytest.mark.parametrize(
    "pair",
    [("007", "7"), ("1.1", "1.10"), ("1E2", "100"), ("1" * 20, "1" * 19 + "2"), ("1a", "1b")],
)
def test_subjects_that_are_equal_as_numbers_stay_apart(pair):
    content = "{},y\n" + "".join(f"{label},5\n" for label in pair)
    assert tuple(read(content.format("Patient ID"))["Patient ID"]) == pair
    assert tuple(read(content.format("tooth"), labels="TOOTH")["tooth"]) == pair


def test_case_can_be_kept():
    assert list(read("id,y\naB,1\nAb,2\n", keep_case=True)["id"]) == ["aB", "Ab"]


def test_near_labels_are_pointed_out():
    with pytest.warns(am.DataWarning, match=r"'René\.' \(row 5\) and 'René' were kept apart"):
        assert read(CLEAN.replace("2,René", "2,René."))["observer"].nunique() == 3


@pytest.mark.parametrize("cell", ["<5", "#DIV/0!", "inf", "12 cm", "1_000", "=1+1", "10²"])
def test_later_errors_name_the_row_of_the_file(cell):
    content = "A title\n\n" + written(";", lambda v: str(v).replace(".", ","))
    table = read(content.replace("\n2;René;1076,5", f"\n\n2;René;{cell}"))
    with pytest.raises(am.DataError, match="in row 8,") as error:
        build_study("volume ~ observer | subject", table)
    assert repr(cell) in str(error.value)


def test_a_cell_of_two_lines_is_one_row():
    table = read('id,y,remark\n1,5,"two\nlines"\n2,6,\n')
    assert list(table.index) == [2, 3]
    assert table["remark"].iloc[0] == "two lines"


def test_mixed_units_are_not_merged():
    assert list(read("id,y\n1,5 mm\n2,5 cm\n3,6 mm\n")["y"]) == ["5 mm", "5 cm", "6 mm"]
    assert read("id,y\n1,5°\n2,−6°\n").attrs["units"] == {"y": "°"}


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ("id;y\n1;1,234\n2;987\n", ",", [1.234, 987]),
        ("id;y\n1;1,234\n2;987\n", ".", [1234, 987]),
        ("id;y\n1;1.234\n2;987\n", ",", [1234, 987]),
        ("id;y\n1;1,234\n2;0,987\n", None, [1.234, 0.987]),
        ("id;y\n1;1.234\n2;9,5\n", None, [1234, 9.5]),
        ("id,y\n1,1.234\n2,987\n", None, [1.234, 987]),
    ],
)
def test_decimal_marks(content, decimal, expected):
    assert list(read(content, decimal=decimal)["y"]) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;y\n1;987\n2;1,234\n", "'y' holds '1,234' in row 3.*decimal="),
        ("id;y\n1;987\n2;1.234\n", "'y' holds '1.234' in row 3.*decimal="),
        ("id;y\n1;1,5\n2;1.5\n3;1,234\n", "'1,234' in row 4 can be read two ways"),
        (written(",", lambda v: str(v).replace(".", ",")), "Row 2.*4 cells.*decimal comma"),
        (CLEAN.replace("1076.5", "1076,5"), "Row 5.*4 cells"),
        ("id,y,note\n1,5.5,\n2,6,5,\n3,7.5,\n4,8.5,\n", "Row 3.*4 cells"),
        (CLEAN.replace("2,René", '2,"René'), "Row 5 has a quotation mark"),
        ('id,y,note\n1,5,"\n2,6,"\n3,7,\n', "Row 2 has a quotation mark"),
        (CLEAN.split("\n", 1)[1], "Row 1.*looks like data"),
        ("1.5,2\n3,4\n5,6\n", "Row 1.*looks like data"),
        ("id,J,J\n1,2,3\n2,3,4\n", "Columns B and C are both called 'J'"),
        ("id J S\n1 2 3\n2 4\n3 5 6\n", "Row 3 has fewer cells"),
        ("subject,observer,y\n", "no rows of data"),
        ("", "empty"),
        (" \n,,\n", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"old \.xls"),
        (b"PK\x03\x04" + bytes(99), "damaged"),
        (bytes(range(256)) * 9, "not text"),
    ],
)
def test_ambiguous_or_broken(content, message):
    with pytest.raises(am.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("knee,1,2,3\n1,5,6,7\n2,6,7,8\n", ["knee", "1", "2", "3"], [2, 3]),
        ("tooth,1,2\nA,5,6\nB,6,7\nC,5,5\n", ["tooth", "1", "2"], [2, 3, 4]),
        (",J,S\n0,5,6\n1,6,7\n", ["column A", "J", "S"], [2, 3]),
        (",J,,S,\nid,1,2,1,2\n1,5,6,7,8\n2,6,7,8,9\n", ["id", "J 1", "J 2", "S 1", "S 2"], [3, 4]),
        ("By,Ann\nDay,3\n\nold,new\n1,2\n3,4\n5,6\n7,8\n9,9\n", ["old", "new"], [5, 6, 7, 8, 9]),
        ("Ann,Bob\nyes,no\n\nno,no\nyes,yes\n", ["Ann", "Bob"], [2, 4, 5]),
        ("Ann,Bob\nyes,no\nno,no\nyes,yes\n", ["Ann", "Bob"], [2, 3, 4]),
        ("id,J,S\nAB,5,6\nCD,6,7\nEF,5,5\nSD,7,7\n", ["id", "J", "S"], [2, 3, 4, 5]),
        ("id,who,y\n1,patient,5\n1,nurse,6\n2,patient,7\n", ["id", "who", "y"], [2, 3, 4]),
        ("id,J,S\n1,NA,NA\n2,6,7\n3,5,5\n", ["id", "J", "S"], [2, 3, 4]),
        ("id,J,S\nP1,ill,ill\nP2,6,7\nP3,5,5\n", ["id", "J", "S"], [2, 3, 4]),
        ("id,y,z\n1,2,low\n2,3,low\n3,3,high\n4,5,average\n", ["id", "y", "z"], [2, 3, 4, 5]),
    ],
)
@pytest.mark.filterwarnings("ignore:The table ends in rows")
def test_header_and_rows(content, names, rows):
    table = read(content)
    assert (list(table.columns), list(table.index)) == (names, rows)


def test_header_can_be_given():
    assert list(read("1,2\n3,4\n5,6\n", header=1).columns) == ["1", "2"]


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"header": 99},
        {"sheet": "Data"},
        {"separator": ";;"},
        {"decimal": "comma"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"missing": None},
        {"keep_case": "no"},
    ],
)
def test_bad_options(options):
    with pytest.raises(am.OptionError, match=next(iter(options))):
        read(CLEAN, **options)


def test_paths(tmp_path):
    (tmp_path / "study.CSV").write_text(CLEAN, encoding="utf-8")
    assert_truth(am.read(tmp_path / "study.CSV"))
    with pytest.raises(am.DataError, match=r"Did you mean 'study\.CSV'"):
        am.read(tmp_path / "studdy.csv")
    with pytest.raises(am.DataError, match="folder"):
        am.read(tmp_path)
    with pytest.raises(am.DataError, match="no file"):
        am.read(tmp_path / "no" / "x.csv")
    with pytest.raises(am.DataError, match="not a DataFrame"):
        am.read(TRUTH)


@pytest.mark.parametrize(("cap", "limit"), [("BYTES", 50), ("COLUMNS", 2), ("CELLS", 20)])
def test_limits(monkeypatch, cap, limit):
    monkeypatch.setattr(f"agreement_mixed.caps.FILE_{cap}", limit)
    with pytest.raises(am.LimitError, match=cap.lower()):
        read(CLEAN)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_habits_reads_back(seed):
    rng = np.random.default_rng(seed)

    def pick(*items):
        return items[rng.integers(len(items))]

    values = np.round(rng.normal(0, 10.0 ** rng.integers(0, 5), 2 * rng.integers(3, 600)), 2)
    separator, end, pad = pick(",", ";", "\t"), pick("\n", "\r\n", "\r"), pick("", " ")
    mark, unit = "." if separator == "," else pick(".", ","), pick("", "°", " %", " mg/dl")
    lines, rows = [*pick([], ["Results"], ["Results, final", ""]), ("id", "who", "y")], []
    for i, value in enumerate(values):
        lines += [""] * int(rng.random() < 0.1)
        lines.append((f"{i // 2:03}", "AB"[i % 2], str(value).replace(".", mark) + unit))
        rows.append(len(lines))
    quote = pick("", '"')
    text = end.join(
        line if isinstance(line, str) else separator.join(pad + quote + c + quote for c in line)
        for line in lines
    )
    table = read(text.encode(pick("utf-8", "utf-8-sig", "utf-16")))
    assert list(table.index) == rows
    assert list(table["y"]) == list(values)
    assert list(table["id"]) == [f"{i // 2:03}" for i in range(len(values))]


PIECES = [
    *',,,;;\t\n\n\n\r""  ..--+e°%0179aAJé\0\ufeff٣²１',
    *("subject", "rater", "J1", "J2", "S1", "NA", "total", "1,234", "1e999", "9" * 400, "sep="),
]


def attempt(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.DataWarning)
        try:
            table = read(data)
            assert len(table) and table.columns.is_unique and table.index.is_unique
            assert len(am.to_long(table)) >= 2 * len(table)
        except am.AgreementError as error:
            assert str(error)


def fuzzed(seed):
    rng = np.random.default_rng(seed)
    yield rng.bytes(rng.integers(1, 80))
    yield "".join(rng.choice(PIECES, rng.integers(1, 60))).encode()
    width = rng.integers(1, 5)
    cells = ["".join(rng.choice(PIECES[12:], rng.integers(0, 3))) for _ in range(4)]
    rows = [";".join(rng.choice([*cells, "1", "2,5", "3"], width)) for _ in range(rng.integers(9))]
    yield "\n".join([";".join(["id", "J1", "J2", "S1"][:width]), *rows]).encode()
    sample = list(SAME.values())[seed % len(SAME)]
    data = bytearray(sample.encode() if isinstance(sample, str) else sample)
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(len(data))
        data[at : at + rng.integers(4)] = str(rng.choice(PIECES)).encode("cp1252", "ignore")
    yield bytes(data)


@pytest.mark.parametrize("block", range(2))
def test_any_input_gives_a_table_or_a_clear_error(block):
    for seed in range(50 * block, 50 * block + 50):
        for data in fuzzed(seed):
            attempt(data)
