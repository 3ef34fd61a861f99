"""Time and memory of `am.read` beside pandas, and their growth with the file.

Run as ``python -m benchmarks.speed_read``. pandas is told the encoding, separator, decimal mark
and header row, and cleans nothing. Times are CPU seconds, the least of three; memory is the peak
that tracemalloc sees in a further run. Layout is the seconds then taken to find the roles.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.layout import load
from benchmarks.harness import megabytes, seconds


def study(n_rows: int, digits: int) -> pd.DataFrame:
    """Two observers with two replicates each."""
    row = np.arange(n_rows)
    return pd.DataFrame(
        {
            "subject": row // 4 + 1,
            "observer": np.array(["J", "S"])[row // 2 % 2],
            "replicate": row % 2 + 1,
            "value": np.random.default_rng(0).normal(120, 20, n_rows).round(digits),
        }
    )


def clean(path: Path, n_rows: int, digits: int = 1) -> Callable[[], Any]:
    """Write a plain CSV file, and return pandas' way to read it."""
    study(n_rows, digits).to_csv(path, index=False)
    return partial(pd.read_csv, path)


def named(path: Path, n_rows: int) -> Callable[[], Any]:
    """Subjects such as P17, and some readings marked NA."""
    table = study(n_rows, 1)
    table["subject"] = "P" + table["subject"].astype(str)
    table["value"] = table["value"].mask(table.index % 50 == 7)
    table.to_csv(path, index=False, na_rep="NA")
    return partial(pd.read_csv, path)


def untidy(path: Path, n_rows: int) -> Callable[[], Any]:
    """UTF-16 with a title, semicolons, decimal commas and subjects such as 000007."""
    table = study(n_rows, 2)
    table["subject"] = table["subject"].map("{:06}".format)
    text = table.to_csv(index=False, sep=";", decimal=",")
    path.write_text(f"A study\n\n{text}", encoding="utf-16")
    options = {"sep": ";", "decimal": ",", "skiprows": 2, "dtype": {"subject": str}}
    return partial(pd.read_csv, path, encoding="utf-16", **options)


def workbook(path: Path, n_rows: int) -> Callable[[], Any]:
    """One sheet."""
    with path.open("wb") as file:
        study(n_rows, 1).to_excel(file, index=False, engine="openpyxl")
    return partial(pd.read_excel, path, engine="openpyxl")


def main() -> None:
    """Print the table."""
    cases: list[tuple[str, Callable[[Path, int], Callable[[], Any]], int]] = [
        ("CSV", clean, 1_000_000),
        ("CSV, no two readings equal", partial(clean, digits=10), 1_000_000),
        ("CSV, text for subjects, NA marks", named, 1_000_000),
        ("CSV, UTF-16, decimal commas", untidy, 1_000_000),
        ("xlsx", workbook, 30_000),
    ]
    print("| File | Rows | Seconds | Times pandas' | Peak MB | Growth of time, memory | Layout |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study"
        ours = partial(am.read, path)
        for name, write, n_rows in cases:
            write(path, n_rows // 10)
            small = seconds(ours), megabytes(ours)
            peer = write(path, n_rows)
            np.testing.assert_allclose(ours()["value"], peer()["value"], rtol=1e-12)
            taken, peak = seconds(ours), megabytes(ours)
            roles = seconds(partial(load, ours()))
            print(
                f"| {name} | {n_rows:,} | {taken:.2f} | {taken / seconds(peer):.1f} | {peak:.0f} "
                f"| {taken / small[0]:.1f}×, {peak / small[1]:.1f}× | {roles:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
