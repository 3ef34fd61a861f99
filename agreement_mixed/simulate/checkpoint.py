"""Finished scenarios on disk: one NumPy archive each, of numbers and a JSON header. No pickles."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from agreement_mixed._checks import listing
from agreement_mixed._version import __version__
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io.atomic import check_writable, write_whole
from agreement_mixed.simulate.estimators import FIELDS
from agreement_mixed.simulate.fingerprint import describe, digest, entropy
from agreement_mixed.simulate.scenario import Scenario
from agreement_mixed.simulate.trials import Problem, Trials

FORMAT = 1
SOFTWARE = {"agreement_mixed": __version__, "NumPy": np.__version__, "SciPy": scipy.__version__}


class Checkpoint:
    """The file of one scenario, for one run's settings.

    After `load`, `software` says what made the outcome, and `entropy` how its studies were seeded.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        scenario: Scenario,
        estimators: Mapping[str, Any],
        n_studies: int,
        seed: int,
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise OptionError(f"checkpoint must be the name of a folder, not {folder!r}.")
        self._folder = Path(folder).expanduser()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DataError(f"Cannot make the folder {os.fspath(folder)!r}: {reason}.") from None
        self._run = {
            "scenario": scenario,
            "estimators": estimators,
            "n_studies": n_studies,
            "rng": seed,
        }
        self.n_studies, self.software = n_studies, SOFTWARE
        self.entropy = entropy(scenario, seed)
        # Described now, since running the user's functions may change the values that they use.
        self._settings = self._described(qualified=False)

    def _described(self, *, qualified: bool) -> dict[str, Any]:
        return {
            key: value
            if isinstance(value, int)
            else describe(value, code=True, qualified=qualified)
            for key, value in self._run.items()
        }

    def _path(self, settings: Mapping[str, Any]) -> Path:
        return self._folder / f"scenario-{digest(settings['scenario'])}.npz"

    def load(self) -> Trials | None:
        """The stored outcome, or None if there is none yet and the file can be written."""
        settings, as_first_released = self._settings, self._described(qualified=True)
        path = next(filter(Path.exists, map(self._path, (settings, as_first_released))), None)
        if path is None:
            check_writable(self._path(settings))
            return None
        name = repr(str(path))
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != FORMAT:
                    raise DataError(
                        f"The checkpoint {name} has format {header['format']!r}, and this version "
                        f"reads format {FORMAT}. Use another folder."
                    )
                stored = header["settings"]
                self.software = header.get("software", {"agreement_mixed": "0.1.0"})
                if "software" not in header:
                    settings = as_first_released
                    self.entropy = entropy(self._run["scenario"], stored["rng"], qualified=True)
                if changed := [key for key, now in settings.items() if stored[key] != now]:
                    raise DataError(
                        f"The checkpoint {name} comes from a run that differs in "
                        f"{listing(changed)}. Use another folder, or empty this one to start again."
                    )
                keys = [tuple(key) for key in header["quantities"]]
                values = archive["values"].reshape(len(keys), self.n_studies, len(FIELDS))
                problems = {tuple(key): Problem(*rest) for key, rest in header["problems"]}
        except DataError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise DataError(
                f"The checkpoint {name} cannot be read. Delete it, and that scenario is run again."
            ) from None
        return Trials(self.n_studies, dict(zip(keys, values, strict=True)), problems)

    def save(self, trials: Trials) -> None:
        """Write the file whole, or not at all."""
        header = {
            "format": FORMAT,
            "software": SOFTWARE,
            "settings": self._settings,
            "quantities": list(trials.values),
            "problems": [(key, astuple(problem)) for key, problem in trials.problems.items()],
        }
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer,
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            values=np.array(list(trials.values.values()), float),
        )
        write_whole(self._path(self._settings), buffer.getvalue())
