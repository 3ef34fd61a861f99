"""``agreement-mixed demo``: the blood-pressure study, analysed."""

import argparse
from typing import Any

from agreement_mixed.cli import analyze, flags
from agreement_mixed.cli.console import PROGRAM, command, say

_WORDS = ["analyze", "blood_pressure", "--reference", "J", "R"]


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "demo",
        help="analyse Bland and Altman's blood-pressure study",
        description="Can machine S replace observers J and R in measuring blood pressure?",
        epilog=f"examples:\n  {PROGRAM} demo\n  {PROGRAM} demo --html report.html",
    )
    flags.add_output(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Run `analyze` on the bundled study, with the user's output flags."""
    parser = argparse.ArgumentParser()
    analyze.add_flags(parser)
    full = parser.parse_args(_WORDS[2:])
    chosen = {name: value for name, value in vars(arguments).items() if value}
    vars(full).update(chosen, file=_WORDS[1], bundled=True)
    status = analyze.run(full)
    if not arguments.quiet:
        say("note", f"This is the same as: {command(_WORDS)}")
    return status
