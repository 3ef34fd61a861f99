"""``agreement-mixed plan``: how many subjects and replicates."""

import argparse
from functools import partial
from typing import Any

from agreement_mixed.cli import flags
from agreement_mixed.cli.console import PROGRAM

_DESCRIPTION = """\
Find the subjects needed for a power to show agreement, or for an interval's width,
from a pilot study or from assumed values. With costs, find the cheapest mix of
subjects and replicates. With --subjects, say what that many would give."""
_EXAMPLES = f"""\
examples:
  {PROGRAM} plan --residual-variance 4 --interaction-variance 1.5 --means 0 1
  {PROGRAM} plan blood_pressure --observers J S --width 0.15 --subject-cost 50 --reading-cost 5
  {PROGRAM} plan --positive-rate 0.3 0.35 --within 0.12 --between 0.15 --replicates 3
  {PROGRAM} plan --coefficient limits --sd 4 --bias 1 --acceptable 11
  {PROGRAM} plan --coefficient icc --expected 0.85 --threshold 0.7
  {PROGRAM} plan --coefficient tolerance --discordant 1"""


def add_parser(subparsers: Any) -> None:
    """Register the subcommand."""
    parser = subparsers.add_parser(
        "plan",
        help="find the subjects and replicates that a study needs",
        usage="%(prog)s [PILOT] [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    parser.add_argument("file", nargs="?", metavar="PILOT", help="a file or a bundled study")
    group = parser.add_argument_group("the goal")
    add, number = group.add_argument, partial(group.add_argument, type=float, metavar="X")
    kinds = ["cia", "ciea", "ccc", "limits", "kappa", "icc", "tolerance"]
    add("--coefficient", choices=kinds, help="default: cia")
    add("--ci", choices=["robust", "parametric", "mover"], help="the interval to plan for")
    number("--power", metavar="P", help="to show agreement; default: 0.8, unless --width is given")
    number("--width", help="of the confidence interval, from end to end")
    number("--threshold", help="for the lower limit; default: 0.445 for cia, 0.8 for ciea")
    number("--confidence-level", metavar="P", help="default: 0.95")
    add("--reference", nargs="+", metavar="NAME", help="assumed observers are A, B and so on")

    group = parser.add_argument_group("the design")
    add, number = group.add_argument, partial(group.add_argument, type=float, metavar="X")
    add("--replicates", type=int, nargs="+", metavar="K", help="for all observers, or for each")
    add(
        "--subjects",
        dest="n_subjects",
        type=int,
        metavar="N",
        help="what this many give; with --power or --width, the replicates that they need",
    )
    number("--subject-cost", help="of enrolling one subject")
    number("--reading-cost", nargs="+", help="of one reading, for all observers or for each")
    add("--simulate", type=int, metavar="STUDIES", help="check the plan on simulated studies")
    add("--seed", dest="rng", type=int, metavar="N", help="the default is fixed")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="workers; -1 for all cores")

    number = _numbers(parser, "assumed, for continuous readings")
    number("--residual-variance", nargs="+", help="between replicates; for all or for each")
    number("--interaction-variance", help="subject by observer")
    number("--subject-variance", help="between subjects; needed for ccc")
    number("--means", nargs="+", help="one for each observer; default: 0 0")
    number = _numbers(parser, "assumed, for binary readings")
    number("--positive-rate", nargs="+", metavar="P", help="one for each observer")
    number("--within", metavar="P", help="how often one observer's two readings differ")
    number("--between", metavar="P", help="how often two observers' readings differ")
    number = _numbers(parser, "for --coefficient limits")
    number("--sd", help="of the difference between single readings")
    number("--bias", help="the mean difference; default: 0")
    number("--within-sd", nargs="+", help="between replicates; for both or for each")
    number("--acceptable", nargs="+", metavar="D", help="the largest difference, or LOW HIGH")
    number("--coverage", metavar="P", help="of the limits; default: 0.95")
    number = _numbers(parser, "for --coefficient kappa or icc")
    number("--expected", help="the value that you expect")
    number("--n-observers", type=int, metavar="N", help="how many read each subject; default: 2")
    number("--prevalence", nargs="+", metavar="P", help="of yes, or of each category")
    number = _numbers(parser, "for --coefficient tolerance (Liao's method)")
    number("--probability", metavar="P", help="the tolerance probability; default: 0.95")
    number("--discordance-rate", metavar="P", help="default: 0.05")
    number("--discordant", type=int, metavar="K", help="discordant pairs allowed; default: 0")

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["text", "json", "csv"], help="default: text, or by --output's ending")
    add("-o", "--output", metavar="OUT", help="write the results to this file, not the screen")
    add("-q", "--quiet", action="store_true", help="no notes or progress; warnings still show")
    flags.add_layout(parser)
    flags.add_reading(parser)
    parser.set_defaults(run=run)


def _numbers(parser: argparse.ArgumentParser, title: str) -> Any:
    return partial(parser.add_argument_group(title).add_argument, type=float, metavar="X")


def run(arguments: argparse.Namespace) -> int:
    """Make the plan."""
    from agreement_mixed.cli.planning import plan_study

    plan_study(arguments)
    return 0
