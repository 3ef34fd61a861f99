"""Choosing the subcommand, and turning every refusal into one message and exit status 2."""

import argparse
import difflib
import os
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from agreement_mixed._version import __version__
from agreement_mixed.cli.analyze import add_parser as add_analyze
from agreement_mixed.cli.console import PROGRAM, prepare_streams, say
from agreement_mixed.cli.demo import add_parser as add_demo
from agreement_mixed.cli.plan import add_parser as add_plan
from agreement_mixed.errors import AgreementError
from agreement_mixed.report.flags import spell

_SUBCOMMANDS = (add_analyze, add_demo, add_plan)
_EXAMPLES = f"""\
examples:
  {PROGRAM} demo
  {PROGRAM} analyze study.xlsx --html report.html
  {PROGRAM} analyze --help

exit status: 0 when it ran, whatever the verdict; 2 for bad input; 1 for a fault."""


class _Parser(argparse.ArgumentParser):
    """Says what is wrong in a line, without the whole usage."""

    def __init__(self, **options: Any) -> None:
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **options)

    @property
    def flags(self) -> list[str]:
        """The flags that it takes."""
        return list(self._option_string_actions)

    def error(self, message: str) -> NoReturn:
        say("error", f"{message}. See '{self.prog} --help'.")
        raise SystemExit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    prepare_streams()
    parser = _Parser(
        prog=PROGRAM,
        description="Can two observers, devices or assays be used interchangeably?",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for add_parser in _SUBCOMMANDS:
        add_parser(subparsers)
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["analyse"]:
        words[0] = "analyze"
    try:
        arguments, unknown = parser.parse_known_args(words or ["--help"])
        chosen = subparsers.choices.get(arguments.command, parser)
        flags = list(chosen.flags)
        if unknown or arguments.command is None:
            near = difflib.get_close_matches("".join(unknown[:1]).split("=")[0], flags, n=1)
            hint = f" (did you mean {near[0]}?)" if near else ""
            chosen.error(f"Not understood: {' '.join(unknown or words)}{hint}")
    except SystemExit as stop:
        return int(stop.code or 0)
    arguments.words = words
    arguments.word = partial(
        spell, subparsers.choices["analyze"].flags if arguments.command == "demo" else flags
    )
    try:
        return int(arguments.run(arguments))
    except AgreementError as error:
        say("error", error.note.render(arguments.word), *getattr(error, "__notes__", ()))
        return 2
    except MemoryError:
        say("error", "There is not enough memory. Analyse fewer observers or rows at a time.")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("AGREEMENT_MIXED_DEBUG"):
            raise
        say(
            "error",
            f"This is a fault in the program ({type(error).__name__}: {error}). Please report it, "
            "with the traceback that AGREEMENT_MIXED_DEBUG=1 shows.",
        )
        return 1
