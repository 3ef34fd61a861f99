"""The time and memory of ``agreement-mixed analyze``, as multiples of ``agreement-mixed demo``.

    python benchmarks/speed_analyze.py [CSV ...]

Each run is a new process, so the times include starting Python. Besides any files given, it makes
a study of 50 observers at 30 visits, and one of long paired series. It needs Linux.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import duration, ratio, show
from verdicts import table


def cost(*words: Any) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of one command."""
    command = [sys.executable, "-m", "agreement_mixed", *map(str, words)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=quiet, stderr=quiet, env=environment)
    _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed.")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def made(folder: Path) -> dict[str, list[Any]]:
    rng = np.random.default_rng(0)
    true = rng.normal(100, 15, (10, 1, 1)) + rng.normal(0, 3, (10, 1, 30))
    values = true + rng.normal(0, 0.3, (10, 50, 1)) + rng.normal(size=(10, 50, 30))
    table(values, "subject", "device", "visit").to_csv(folder / "panel.csv", index=False)
    values = true[:5, ..., None] + rng.normal(size=(5, 50, 30, 2))
    table(values, "subject", "device", "visit", "replicate").to_csv(
        folder / "twice.csv", index=False
    )
    values = rng.normal(70, 9, (12, 1, 3000)) + rng.normal(0, 2, (12, 2, 3000))
    table(values, "subject", "device", "epoch").to_csv(folder / "series.csv", index=False)
    panel = [folder / "panel.csv", "--condition", "visit"]
    return {
        "50 observers, 30 visits": panel,
        "the same, with a bound": [*panel, "--acceptable", 8],
        "the same, as JSON": [*panel, "--format", "json"],
        "the same size, with replicates": [folder / "twice.csv", "--condition", "visit"],
        "12 series of 3,000 pairs": [
            folder / "series.csv",
            "--paired-by",
            "epoch",
            "--acceptable",
            10,
        ],
    }


def main() -> None:
    demo = min(cost("demo")[0] for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        jobs = {Path(name).stem: [name] for name in sys.argv[1:]} | made(Path(folder))
        rows = []
        for name, words in jobs.items():
            seconds, memory = cost("analyze", *words)
            rows.append({"study": name, "demos": ratio(seconds / demo), "MB": f"{memory:.0f}"})
    show(f"One demo takes {duration(demo)}", rows)


if __name__ == "__main__":
    main()
