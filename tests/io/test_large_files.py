"""A large file gives just what the careful reader gives, wherever its oddities lie."""

import io
import warnings

import pandas as pd
import pytest

import agreement_mixed as am
from agreement_mixed.io import plain, reader

ROWS = [
    [str(i // 4 + 1), f"P{i // 2}", "JS"[i % 2], f"{i * 7 % 101 / 4 + 0.1}", f"{i / 7}", str(i % 9)]
    for i in range(1000)
]
ODDITIES = [
    *("", " ", "NA", "n/a", "-", "<5", "inf", "nan", "007", '"007"', " 007", "1.10", "1e3", "+5"),
    *("j", " J ", "p3", "TRUE", "1" * 20, "-999", '"a,b"', '"a"b', "é", "y", "1,5", "5 mm", "1\n"),
]


def written(rows, separator=",", end="\n"):
    lines = [["subject", "tube", "rater", "y", "long", "k"], *rows]
    return "".join(separator.join(line) + end for line in lines).encode()


def outcome(content, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", am.DataWarning)
        try:
            return am.read(io.BytesIO(content), **options)
        except am.DataError as error:
            return str(error)


@pytest.fixture
def compare(monkeypatch):
    """Check both ways of reading against each other, and say whether the quick one was taken."""

    def compare(content, **options):
        taken = []

        def spy(*arguments):
            taken.append(plain.read_plain(*arguments))
            return taken[0]

        monkeypatch.setattr(plain, "EXCERPT", 4000)
        monkeypatch.setattr(reader, "read_plain", spy)
        quick = outcome(content, **options)
        monkeypatch.setattr(reader, "read_plain", lambda *_: None)
        careful = outcome(content, **options)
        if isinstance(careful, str):
            assert quick == careful
        else:
            pd.testing.assert_frame_equal(quick, careful, check_exact=True)
            assert quick.attrs == careful.attrs
        return taken[0] is not None

    return compare


@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\n")])
def test_regular_files_are_read_quickly(compare, separator, end):
    assert compare(written(ROWS * 2, separator, end))


@pytest.mark.parametrize("cell", ODDITIES)
def test_an_odd_cell_in_the_middle(compare, cell):
    for columns in ([0, 2, 4], [1, 3, 5]):
        odd = [cell if place in columns else held for place, held in enumerate(ROWS[0])]
        compare(written([*ROWS, odd, *ROWS[:300]]), missing=-999)


@pytest.mark.parametrize(
    "row", [[], [""] * 6, ["1"], ["subject", "tube", "rater", "y", "long", "k"]]
)
def test_an_odd_row_in_the_middle(compare, row):
    assert not compare(written([*ROWS, row, *ROWS[:300]]))
