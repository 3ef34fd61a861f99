"""From the flags of ``analyze`` to its outputs."""

import os
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from agreement_mixed.cli.choices import model_options, paired_model, typed_labels, with_categories
from agreement_mixed.cli.console import Messages, emit
from agreement_mixed.cli.loading import load, select_study
from agreement_mixed.cli.wording import as_flags
from agreement_mixed.errors import OptionError
from agreement_mixed.io import check_writable, write_whole
from agreement_mixed.io.names import find_column
from agreement_mixed.layout.roles import Layout
from agreement_mixed.model import fit
from agreement_mixed.report import records, text
from agreement_mixed.report.analysis import Analysis, analyze
from agreement_mixed.study import parse_formula

_ANALYSIS = (
    *("constant", "pairwise", "cia_threshold", "ciea_threshold", "coverage", "scale", "weights"),
    *("limits_method", "ci", "interval", "confidence_level", "n_resamples", "rng", "n_jobs"),
    "progress",
)


def analyze_file(arguments: Namespace) -> None:
    """Read, fit, analyse and write."""
    check_outputs(arguments)
    messages = Messages(arguments.flags, quiet=arguments.quiet)
    with messages.catching():
        loaded = load(arguments, messages)
        layout = loaded.layout
        formula = parse_formula(layout.formula, observer=layout.observer)
        column = formula.response.column
        if arguments.categories is not None:
            layout = replace(
                layout, data=with_categories(layout.data, column, arguments.categories)
            )
        study, options = select_study(arguments, layout, messages)
        settings = _analysis_options(arguments, layout, formula.observer)
        options |= model_options(arguments, study, messages)
        model = layout.formula
        if paired := paired_model(study, settings.get("paired_by"), options, messages):
            model, options["observer"] = paired, formula.observer
        result = fit(model, layout.data, **options)
        unit = loaded.unit if column else None
        analysis = analyze(result, data=layout.data, unit=unit, **settings)
        messages.note(note for note in analysis.notes if note not in result.notes)
        if arguments.format in ("json", "csv") or arguments.output:
            # The text output has these in its design and its last section.
            messages.note(analysis.notes)
            messages.note(f"Left out: {what}. {why}" for what, why in analysis.left_out)
        messages.warn(analysis.warnings)
        notes = dict.fromkeys([*messages.notes, *analysis.notes])
        analysis = replace(
            analysis,
            source=loaded.source,
            credit=loaded.credit,
            notes=tuple(
                n for n in notes if n not in messages.warnings and not n.startswith("Left out: ")
            ),
            warnings=tuple(messages.warnings),
        )
        _write(analysis, arguments, messages)


def check_outputs(arguments: Namespace) -> None:
    """Refuse, before any work, a file that cannot be written or that holds the data."""
    targets = [
        check_writable(name) for name in (arguments.output, arguments.html) if name is not None
    ]
    if len(set(targets)) < len(targets):
        raise OptionError("--output and --html name the same file. Give each its own.")
    for target in targets:
        if target.exists() and os.path.exists(arguments.file) and target.samefile(arguments.file):
            raise OptionError(f"{arguments.file!r} holds the data. Write the results elsewhere.")
    ending = Path(arguments.output or "").suffix.lower()[1:]
    if ending in ("xlsx", "xls", "docx", "pdf", "html", "htm"):
        raise OptionError(
            f"--output writes text, JSON or CSV, not {ending}. For a spreadsheet, end the name in "
            ".csv; for a report, use --html."
        )
    if arguments.format is None and ending in ("json", "csv"):
        arguments.format = ending


def _analysis_options(arguments: Namespace, layout: Layout, observer: str) -> dict[str, Any]:
    options = {name: value for name in _ANALYSIS if (value := getattr(arguments, name)) is not None}
    options["reference"] = typed_labels(arguments.reference, layout.data[observer])
    if arguments.ci == "none":
        options["ci"] = None
    if arguments.quiet:
        options.setdefault("progress", False)
    if (bounds := arguments.acceptable) is not None:
        options["acceptable"] = bounds[0] if len(bounds) == 1 else tuple(bounds)
    if arguments.paired_by is not None:
        options["paired_by"] = find_column(arguments.paired_by, layout.data.columns)
    return options


def _write(analysis: Analysis, arguments: Namespace, messages: Messages) -> None:
    """Render everything first, so that a failure writes nothing."""
    reword = partial(as_flags, flags=arguments.flags)
    if arguments.format == "json":
        results = records.to_json(analysis, reword=reword)
    elif arguments.format == "csv":
        results = records.to_csv(analysis)
    else:
        results = text.render(analysis, details=arguments.details, reword=reword)
    if arguments.html is not None:
        from agreement_mixed.report.html import render

        write_whole(arguments.html, render(analysis, reword=reword))
        messages.note([f"Wrote {arguments.html!r}."])
    if arguments.output is None:
        emit(results, data=arguments.format in ("json", "csv"))
        return
    # Without a byte-order mark, Excel reads UTF-8 in the local code page.
    mark = "\ufeff" * (arguments.format == "csv" and not results.isascii())
    write_whole(arguments.output, mark + results)
    messages.note([f"Wrote {arguments.output!r}."])
