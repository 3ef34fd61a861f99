"""The flags of an analysis. One that is not given is None, which leaves the library's default."""

import argparse


def add_output(parser: argparse.ArgumentParser) -> None:
    """How to write the results."""
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["text", "json", "csv"], help="default: text, or by --output's ending")
    add("-o", "--output", metavar="OUT", help="write the results to this file, not the screen")
    add("--html", metavar="OUT", help="also write a report with plots, as one HTML file")
    add("--details", action="store_true", help="every coefficient, check and note")
    add("-q", "--quiet", action="store_true", help="no notes or progress; warnings still show")


def add_layout(parser: argparse.ArgumentParser) -> None:
    """What the columns are for."""
    add = parser.add_argument_group(
        "layout", "Needed only where the headers leave doubt. Names match in any letter case."
    ).add_argument
    add("--formula", help="as in 'sbp ~ device | patient', or a full mixed-model formula")
    add("--subject", metavar="COLUMN", help="who or what was measured")
    add("--observer", metavar="COLUMN", help="the observer, device or assay")
    add("--reading", metavar="COLUMN", help="the readings; for a wide table, what to call them")
    add("--condition", metavar="COLUMN", help="visits or sites, where the true value may differ")
    add("--cluster", metavar="COLUMN", help="what holds the subjects, as patients hold eyes")
    add("--by", nargs="+", metavar="COLUMN", help="analyse each value, such as an analyte, apart")
    add("--columns", nargs="+", metavar="COLUMN", help="a wide table's columns of readings")
    add(
        "--headers",
        nargs="+",
        choices=["observer", "replicate", "condition", "side", "quantity", "subject"],
        metavar="ROLE",
        help="what each part of a wide header names: observer, replicate, condition, side, "
        "quantity or subject",
    )
    add(
        "--counts",
        nargs="?",
        const=True,
        metavar="COLUMN",
        help="the table is a cross-table of counts, or this column holds frequencies",
    )
    add("--numbered", choices=["replicates", "observers"], help="what the 1 of a header J1 counts")
    add(
        "--as-replicates",
        action="store_true",
        help="take a subject's repeated rows as replicates, whatever else tells them apart",
    )
    add("--observers", nargs="+", metavar="NAME", help="analyse only these, in this order")
    add("--categories", nargs="+", metavar="GRADE", help="the readings are grades, in this order")
    add("--positive", nargs="+", metavar="VALUE", help="the readings that count as yes")


def add_standards(parser: argparse.ArgumentParser) -> None:
    """What to compare, and by which standards."""
    add = parser.add_argument_group("the question").add_argument
    add("--reference", nargs="+", metavar="NAME", help="ask whether the others can replace these")
    add(
        "--acceptable",
        nargs="+",
        type=float,
        metavar="D",
        help="the largest difference that would not matter, or LOW HIGH; it decides the verdict",
    )
    add("--cia-threshold", type=float, metavar="X", help="judge by CIA; customary: 0.445")
    add("--ciea-threshold", type=float, metavar="X", help="judge by CIEA; customary: 0.8")
    add("--constant", type=float, metavar="VARIANCE", help="CIA's least within-subject variance")
    add(
        "--pairwise",
        action=argparse.BooleanOptionalAction,
        help="results for every pair; by default, for up to 10 observers, else the worst 20",
    )
    add("--coverage", type=float, metavar="P", help="of the limits and TDI; default: 0.95")
    add("--scale", choices=["difference", "log", "ratio", "percent"], help="of the limits")
    add("--limits-method", choices=["normal", "regression", "nonparametric"])
    add("--line", choices=["passing_bablok", "deming", "weighted_deming"], help="of each pair")
    add("--decision-levels", nargs="+", type=float, metavar="X", help="where to give its bias")
    add("--paired-by", metavar="COLUMN", help="links readings taken at one true value")
    add("--unit", metavar="TEXT", help="of the readings, if the table does not give it")
    add("--weights", choices=["none", "linear", "quadratic"], help="kappa's; for grades, linear")


def add_model(parser: argparse.ArgumentParser) -> None:
    """The options of `fit`."""
    add = parser.add_argument_group("the model").add_argument
    add(
        "--family",
        help="gaussian, binomial, ordinal, poisson or negative_binomial; by default, whichever "
        "suits the readings",
    )
    add("--random-observers", action="store_true", help="the observers are a sample of many")
    add(
        "--method",
        metavar="METHOD",
        help="gaussian: reml (default), ml, anova; binomial: ml (default), three_model, "
        "gaussian_approx, bayes; any family: nonparametric",
    )
    add(
        "--residual",
        choices=["observer", "common", "condition", "observer:condition"],
        metavar="BY",
        help="a residual variance for each observer, condition or observer:condition, or common",
    )
    add("--slopes", action="store_true", help="let the bias change with the true value")
    add("--variance", choices=["constant", "power"], help="power: the error grows with it")
    add(
        "--no-bias-correction",
        dest="bias_correction",
        action="store_false",
        default=None,
        help="leave the sampling variance in each squared mean difference",
    )
    add(
        "--disagreement",
        metavar="KIND",
        help="nonparametric: squared (default), absolute, relative, mismatch (for categories "
        "without an order) or winsorized:A",
    )
    add("--ranks", action="store_true", default=None, help="nonparametric: use the readings' ranks")
    add("--engine", choices=["native", "statsmodels"], help="who fits the linear mixed model")


def add_intervals(parser: argparse.ArgumentParser) -> None:
    """The interval options of the coefficients."""
    add = parser.add_argument_group("intervals").add_argument
    add(
        "--ci",
        choices=["robust", "parametric", "subject", "delta", "posterior", "none"],
        help="default: robust, which simulates from the model and widens where it does not hold",
    )
    add("--interval", choices=["studentized", "percentile", "normal", "bca"])
    add("--confidence-level", type=float, metavar="P", help="default: 0.95")
    add(
        "--resamples",
        "--n-resamples",
        dest="n_resamples",
        type=int,
        metavar="N",
        help="default: 2000",
    )
    add("--seed", "--rng", dest="rng", type=int, metavar="N", help="the default is fixed")
    add(
        "--jobs", "--n-jobs", dest="n_jobs", type=int, metavar="N", help="workers; -1 for all cores"
    )
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="by default, shown for long work at a terminal",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    """The options of `read`."""
    add = parser.add_argument_group("the file", "Needed only when a message asks.").add_argument
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or counted from 1")
    add("--header", type=int, metavar="ROW", help="the row with the column names")
    add("--separator", metavar="CHARACTER", help="such as ';' or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--missing", nargs="+", metavar="MARK", help="further marks for no value, such as -999")
    add("--keep-case", action="store_true", help="keep labels such as A and a apart")
