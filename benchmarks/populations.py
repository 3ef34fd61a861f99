"""Real studies as populations: their subjects are drawn with replacement."""

import argparse
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import agreement_mixed as am
from agreement_mixed.simulate import Scenario


@dataclass(frozen=True, repr=False)
class Population(Scenario):
    """A bundled study or a long CSV file, written ``NAME`` or ``NAME:OBSERVER,OBSERVER``.

    The first two columns, or those named ``subject`` and ``observer``, are the subject and the
    observer. The last is the reading.
    """

    source: str = "blood_pressure"
    n_subjects: int = 50

    @cached_property
    def table(self) -> pd.DataFrame:
        """The whole study, as ``subject`` (from 0), ``observer`` and ``y``."""
        name, _, chosen = self.source.partition(":")
        data = am.datasets.load(name) if name in am.datasets.names() else pd.read_csv(name)
        roles = [r if r in data else data.columns[i] for i, r in enumerate(["subject", "observer"])]
        table = data[[*roles, data.columns[-1]]].set_axis(["subject", "observer", "y"], axis=1)
        table = table.dropna().astype({"observer": str})
        if chosen:
            table = table[table["observer"].isin(chosen.split(","))]
        return table.assign(subject=pd.factorize(table["subject"])[0]).reset_index(drop=True)

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """Each subject's rows."""
        return list(self.table.groupby("subject").indices.values())

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """A study in which a subject who is drawn twice counts as two."""
        drawn = [self.rows[code] for code in rng.integers(len(self.rows), size=self.n_subjects)]
        subject = np.repeat(np.arange(len(drawn)), [len(rows) for rows in drawn])
        return self.table.take(np.concatenate(drawn)).assign(subject=subject).reset_index(drop=True)

    @property
    def label(self) -> str:
        """For a table."""
        name, _, chosen = self.source.partition(":")
        return f"{Path(name).stem} {chosen}".strip()


BUNDLED = ["blood_pressure:J,S", "blood_pressure", "cardiac_output"]


def add_flag(parser: argparse.ArgumentParser, default: list[str] = BUNDLED) -> None:
    """The flag that names the populations."""
    parser.add_argument("--populations", nargs="+", default=default, metavar="CSV[:A,B]")
