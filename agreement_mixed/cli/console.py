"""Results go to stdout; notes, warnings and errors to stderr."""

import codecs
import io
import sys
import textwrap
import unicodedata
from argparse import Namespace
from collections.abc import Iterable, Sequence

from agreement_mixed.errors import DataError
from agreement_mixed.notes import Note, distinct
from agreement_mixed.report.flags import shell

PROGRAM = "agreement-mixed"

_PLAIN = {"≥": ">=", "≤": "<=", "−": "-", "–": "-", "×": "x", "±": "+/-", "²": "^2", "√": "sqrt"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """What a console that lacks a character shows instead."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower(), error.start + 1
    return _PLAIN.get(character, ascii(character)[1:-1]), error.start + 1


def prepare_streams() -> None:
    """Keep a console with a narrow code page from failing on a label or a symbol."""
    codecs.register_error("agreement_mixed", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="agreement_mixed")


def say(kind: str, message: str, *lines: str) -> None:
    """Write a wrapped message to stderr, then `lines` as they are."""
    wrapped = textwrap.wrap(
        f"{kind}: {message}",
        96,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    for line in (*wrapped, *lines):
        print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), file=sys.stderr)


def emit(text: str, *, data: bool = False) -> None:
    """Write results to stdout. `data` is for programs, so it is UTF-8 whatever the locale."""
    try:
        if data and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"The results could not be written: {error.strerror}.") from None


def command(words: Sequence[str]) -> str:
    """A command line that the user can paste."""
    return shell([PROGRAM, *words])


def tell(notes: Iterable[Note], arguments: Namespace) -> None:
    """Say each note once, in terms of flags. Even --quiet does not hide a doubt."""
    for note in distinct(notes):
        if note.category or not arguments.quiet:
            say("warning" if note.category else "note", note.render(arguments.word))
