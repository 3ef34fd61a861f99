"""Options as a shell user types them."""

import os
import shlex
import subprocess
from collections.abc import Collection, Iterable

from agreement_mixed.notes import Option

_RENAMED = {
    "rng": "seed",
    "n_jobs": "jobs",
    "n_resamples": "resamples",
    "n_subjects": "subjects",
    "n_discordant": "discordant",
    "limit": "acceptable",
    "occasion": "paired_by",
}


def flag_of(name: str) -> str:
    """The flag for a keyword."""
    return "--" + _RENAMED.get(name, name).replace("_", "-")


def words_of(option: Option) -> list[str]:
    """An option as the words of a command."""
    flag, value = flag_of(option.name), option.value
    if value is ... or value is True:
        return [flag]
    if value is False:
        return [f"--no-{flag[2:]}"]
    if isinstance(value, list | tuple):
        return [flag, *map(str, value)]
    text = "none" if value is None else str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def shell(words: Iterable[str]) -> str:
    """Words quoted for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def spell(flags: Collection[str], option: Option) -> str:
    """``--ci subject`` for ``ci='subject'``, if that is among the `flags`."""
    if option.name == "method" and option.value in ("normal", "regression"):
        option = Option("limits_method", option.value)
    elif option.name == "method" and option.value in (
        "passing_bablok",
        "deming",
        "weighted_deming",
    ):
        option = Option("line", option.value)
    if flag_of(option.name) not in flags:
        return f"{option} (in Python)"
    return shell(words_of(option))
