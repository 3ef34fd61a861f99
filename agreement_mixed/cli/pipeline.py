"""From the flags of ``analyze`` to its outputs."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from agreement_mixed import datasets
from agreement_mixed.analysis import analyze
from agreement_mixed.cli.console import command, emit, tell
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.io import check_writable, write_whole
from agreement_mixed.layout import UnclearLayoutError
from agreement_mixed.notes import Note, Option
from agreement_mixed.report.flags import flag_of, words_of
from agreement_mixed.report.text import to_text
from agreement_mixed.results.keywords import keywords


def analyze_file(arguments: Namespace) -> None:
    """Analyse, and render everything before writing, so that a failure writes nothing."""
    check_outputs(arguments, arguments.html)
    options = given(arguments, keywords(analyze))
    if arguments.ci == "none":
        options["ci"] = None
    if len(arguments.acceptable or ()) == 1:
        options["acceptable"] = arguments.acceptable[0]
    if arguments.quiet:
        options.setdefault("progress", False)
    with suggesting(arguments):
        analysis = analyze(source_of(arguments), **options)
    notes = list(analysis.notes)
    if arguments.format in ("json", "csv"):
        results = analysis.to_json() if arguments.format == "json" else analysis.to_csv()
        notes += [n for block in analysis.blocks(details=True) for n in block.notes if n.category]
    else:
        # A file must stand alone; the screen has these notes on stderr.
        said = () if arguments.output else notes
        results = to_text(analysis.blocks(details=arguments.details), arguments.word, said)
    if arguments.html is not None:
        write_whole(arguments.html, analysis.to_html(flags=True))
        notes.append(Note("written", f"Wrote {arguments.html!r}."))
    deliver(results, notes, arguments)


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these keywords that a flag has set."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def source_of(arguments: Namespace) -> Any:
    """What the FILE argument stands for."""
    if getattr(arguments, "bundled", False) and os.path.isfile(arguments.file):
        return datasets.load(arguments.file)  # A file of that name must not stand in for it.
    if arguments.file != "-":
        return arguments.file
    if sys.stdin.isatty():
        raise DataError("- reads a table that is piped in, and none is. Give a file's name.")
    return sys.stdin.buffer


@contextlib.contextmanager
def suggesting(arguments: Namespace) -> Iterator[None]:
    """Turn the possible readings of an unclear table into commands."""
    try:
        yield
    except UnclearLayoutError as error:
        for number, candidate in enumerate(error.candidates, 1):
            error.add_note(f"{number}. {candidate.description}")
            error.add_note(f"   {command(_overlaid(arguments.words, candidate.keywords))}")
        for line in () if error.candidates else error.columns:
            error.add_note(f"  {line}")
        raise


def _overlaid(words: list[str], options: Mapping[str, Any]) -> list[str]:
    """The user's words with these options in place of any flags of the same names."""
    flags, kept, skipping = set(map(flag_of, options)), [], False
    for word in words:
        if word.startswith("--") or word in ("-o", "-q"):
            skipping = word.partition("=")[0] in flags
        kept += [] if skipping else [word]
    chosen = (Option(*item) for item in options.items() if item[1] not in (None, False))
    return [*kept, *(word for option in chosen for word in words_of(option))]


def check_outputs(arguments: Namespace, page: str | None = None) -> None:
    """Refuse, before any work, a file that cannot be written or that holds the data."""
    targets = [check_writable(name) for name in (arguments.output, page) if name is not None]
    if len(set(targets)) < len(targets):
        raise OptionError("--output and --html name the same file. Give each its own.")
    for target in targets:
        if (
            target.exists()
            and os.path.exists(arguments.file or "")
            and target.samefile(arguments.file)
        ):
            raise OptionError(f"{arguments.file!r} holds the data. Write the results elsewhere.")
    ending = Path(arguments.output or "").suffix.lower()[1:]
    if ending in ("xlsx", "xls", "docx", "pdf", "html", "htm"):
        raise OptionError(
            f"--output writes text, JSON or CSV, not {ending}. For a spreadsheet, end the name in "
            ".csv; for a report, use --html."
        )
    if arguments.format is None and ending in ("json", "csv"):
        arguments.format = ending


def deliver(results: str, notes: list[Note], arguments: Namespace) -> None:
    """Write the results to their file or the screen, and then the notes."""
    if arguments.output is None:
        emit(results, data=arguments.format in ("json", "csv"))
    else:
        # Without a byte-order mark, Excel reads UTF-8 in the local code page.
        mark = "\ufeff" * (arguments.format == "csv" and not results.isascii())
        write_whole(arguments.output, mark + results)
        notes = [*notes, Note("written", f"Wrote {arguments.output!r}.")]
    tell(notes, arguments)
