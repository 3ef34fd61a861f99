"""How often a known study, laid out in many ways, is read rightly without being told anything.

Run as ``python -m benchmarks.layouts [N [FIRST_SEED]]``. A reading is right if it groups the
readings as the truth does: by quantity, cluster, subject, occasion and observer.
"""

import sys

import pandas as pd

from tests.layout.spreadsheets import LANGUAGES, make, outcome

OUTCOMES = ["right", "first suggestion", "later suggestion", "refused", "wrong"]


def main(n_files: int = 1000, first: int = 0) -> None:
    """Print the counts for the languages whose words are known, for the others, and for all."""
    unknown = {language.split(",")[0] for language in LANGUAGES[-2:]}
    rows = []
    for seed in range(first, first + n_files):
        sheet = make(seed)
        rows.append(("other" if unknown & set(sheet.ways) else "known", outcome(sheet)))
        if rows[-1][1] not in OUTCOMES[:2]:
            print(seed, rows[-1][1], sheet.ways, file=sys.stderr)
    table = pd.DataFrame(rows, columns=["headers", "outcome"])
    counts = pd.crosstab(table["headers"], table["outcome"], margins=True)
    print(counts.reindex(columns=[*OUTCOMES, "All"], fill_value=0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
