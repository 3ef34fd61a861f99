"""From the flags of ``plan`` to its output."""

import json
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from agreement_mixed import _checks, plan
from agreement_mixed.analysis.choices import Choices, typed_labels
from agreement_mixed.analysis.scope import coded, quietly
from agreement_mixed.cli import pipeline
from agreement_mixed.display import Section
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.layout import load
from agreement_mixed.notes import Note, distinct
from agreement_mixed.report.blocks import Block
from agreement_mixed.report.flags import flag_of
from agreement_mixed.report.text import to_text
from agreement_mixed.results.keywords import keywords
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.simulate import TwoWay, TwoWayLogit

SCHEMA_VERSION = 1
_ALWAYS = ("command", "run", "words", "word", "format", "output", "quiet", "coefficient")


class _Given:
    """The flags that were given. Each is taken as it is used, so that none is ignored."""

    def __init__(self, arguments: Namespace) -> None:
        self.left = {
            name: value[0] if isinstance(value, list) and len(value) == 1 else value
            for name, value in vars(arguments).items()
            if name not in _ALWAYS and value is not None and value is not False
        }

    def take(self, *names: str) -> dict[str, Any]:
        return {name: self.left.pop(name) for name in names if name in self.left}

    def require(self, *names: str, why: str) -> dict[str, Any]:
        if lacking := [_flag(name) for name in names if name not in self.left]:
            raise OptionError(f"Give {' and '.join(lacking)}: {why}.")
        return self.take(*names)

    def finish(self, what: str) -> None:
        if self.left:
            raise OptionError(f"{what} has no use for {' or '.join(map(_flag, self.left))}.")


@dataclass
class _Answer:
    headline: str
    table: pd.DataFrame
    sections: list[Section]
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    check: pd.DataFrame | None = None


def _flag(name: str) -> str:
    return "a pilot study" if name == "file" else flag_of(name)


def plan_study(arguments: Namespace) -> None:
    """Plan, and write."""
    given, kind = _Given(arguments), arguments.coefficient or "cia"
    pipeline.check_outputs(arguments)
    with quietly():
        if kind == "tolerance":
            answer = _tolerance(given)
        elif kind == "limits":
            answer = _limits(given)
        elif kind in ("kappa", "icc"):
            answer = _reliability(kind, given)
        else:
            answer = _coefficient(kind, given, arguments)
    notes = [note for note in answer.notes if not note.minor]
    pipeline.deliver(_render(kind, answer, arguments), notes, arguments)


def _tolerance(given: _Given) -> _Answer:
    options: dict[str, Any] = {"discordance_rate": 0.05, **given.take("discordance_rate")}
    options["n_discordant"] = given.take("discordant").get("discordant", 0)
    size = given.take("n_subjects").get("n_subjects")
    goal = given.take("probability") if size is None else {}
    given.finish("A tolerance plan" + ("" if size is None else " for a given size"))
    size = plan.tolerance_sample_size(**goal, **options) if size is None else size
    chance = plan.tolerance_probability(size, **options)
    headline = (
        f"{size:,} pairs. With {options['n_discordant']} or fewer of them discordant, the "
        f"tolerance probability for a rate of {options['discordance_rate']:g} is {chance:.4f}."
    )
    table = pd.DataFrame([{"n_subjects": size, **options, "tolerance_probability": chance}])
    return _Answer(headline, table, [Section("Study plan by Liao's method", None, (headline,))])


def _limits(given: _Given) -> _Answer:
    options = given.require(
        "sd", why="the SD of the differences, which analyze reports for a pilot"
    )
    options |= given.take("bias", "acceptable", "power", "width", "n_subjects", "replicates")
    options |= given.take("within_sd", "coverage", "confidence_level", "ci")
    given.finish("A plan for limits of agreement")
    found = plan.limits_sample_size(**options)
    settings = {"acceptable": found.acceptable, "confidence_level": found.confidence_level}
    return _Answer(found.headline, found.tidy(), found.sections(), settings)


def _reliability(kind: str, given: _Given) -> _Answer:
    (expected,) = given.require("expected", why=f"the {kind} to plan for").values()
    options = given.take("threshold", "power", "width", "n_subjects", "confidence_level")
    options |= given.take("prevalence") if kind == "kappa" else {}
    options["observers"] = given.take("n_observers").get("n_observers", 2)
    given.finish(f"A plan for {kind}")
    found = getattr(plan, f"{kind}_sample_size")(expected, **options)
    return _Answer(found.headline, found.tidy(), found.sections(), notes=found.notes)


def _coefficient(kind: str, given: _Given, arguments: Namespace) -> _Answer:
    options = given.take("power", "width", "threshold", "confidence_level", "reference", "ci")
    function: Any = plan.sample_size
    if {"subject_cost", "reading_cost"} & set(given.left):
        function, what = plan.cheapest, "A plan by cost"
        options |= given.require("subject_cost", "reading_cost", why="a plan by cost needs both")
    elif "n_subjects" in given.left and {"power", "width"} & set(options):
        function, what = plan.replicates_needed, "A plan for the replicates needed"
        options |= given.take("n_subjects")
    else:
        function, what = plan.evaluate if "n_subjects" in given.left else function, "This plan"
        options |= given.take("n_subjects", "replicates")
    studies = given.take("simulate").get("simulate")
    running = {}
    if studies is not None:
        studies, running = _checks.whole("--simulate", studies, 2), given.take("rng", "n_jobs")
    assumed: Any
    notes: list[Note] = []
    if given.take("file"):
        given.take(*keywords(load), "positive")
        given.finish(f"{what}, from a pilot study,")
        assumed, notes = _pilot(arguments)
        options["reference"] = typed_labels(arguments.reference, assumed.observers)
    else:
        assumed = _assumed(kind, given, arguments)
        given.finish(f"{what}, from these assumptions,")
    found = function(assumed, kind, **options)
    sections, check = found.sections(), None
    if studies is not None:
        check = found.simulate(studies, progress=False if arguments.quiet else None, **running)
        check = check.rename_axis("measure").reset_index()
        sections.append(Section(f"Check on {studies:,} simulated studies", check))
    names = ("comparison", "threshold", "confidence_level")
    settings = {name: getattr(found, name) for name in names}
    return _Answer(
        found.headline,
        found.tidy(),
        sections,
        settings,
        distinct(coded([*notes, *found.notes])),
        check,
    )


def _assumed(kind: str, given: _Given, arguments: Namespace) -> TwoWay | TwoWayLogit:
    binary = ("positive_rate", "within", "between")
    if set(binary) & set(given.left):
        given.require(*binary, why="binary readings need all three rates")
        return TwoWayLogit.from_rates(
            positive=arguments.positive_rate, within=arguments.within, between=arguments.between
        )
    needed = ["residual_variance", "interaction_variance", *["subject_variance"] * (kind == "ccc")]
    values = given.require(*needed, why="or else a pilot study, or the rates of binary readings")
    values |= given.take("subject_variance", "means")
    lists = [arguments.residual_variance, arguments.replicates or [], arguments.reading_cost or []]
    values.setdefault("means", [0] * max(2, *map(len, lists)))
    errors = [_checks.number("residual_variance", item) for item in arguments.residual_variance]
    # CIA and CIEA hardly depend on it, provided that it is in scale with the others.
    values.setdefault("subject_variance", 10 * abs(max(errors)))
    return TwoWay(**values)


def _pilot(arguments: Namespace) -> tuple[AgreementResults, list[Note]]:
    with pipeline.suggesting(arguments):
        loaded = load(pipeline.source_of(arguments), **pipeline.given(arguments, keywords(load)))
    table, *others = loaded.studies
    if others or table.design != "agreement":
        raise DesignError(f"A pilot must compare observers of one quantity. {loaded.account}")
    choices = Choices(table, pipeline.given(arguments, ["observers", "positive"]), measured=True)
    fit = choices.model().fit()
    return fit, coded([loaded.account, *loaded.notes, *fit.notes])


def _render(kind: str, answer: _Answer, arguments: Namespace) -> str:
    table, form, word = answer.table, arguments.format, arguments.word
    if form == "json":
        document = {
            "schema_version": SCHEMA_VERSION,
            "coefficient": kind,
            "headline": answer.headline,
            **answer.settings,
            "designs": _records(table),
            "simulation": None if answer.check is None else _records(answer.check),
            "notes": [note.render(word) for note in answer.notes if not note.category],
            "warnings": [note.render(word) for note in answer.notes if note.category],
        }
        return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    if form == "csv":
        if "replicates" in table:
            table["replicates"] = [" ".join(map(str, counts)) for counts in table["replicates"]]
        for row in [] if answer.check is None else answer.check.itertuples():
            table.loc[table["chosen"], f"simulated_{row.measure}"] = row.simulated
            table.loc[table["chosen"], f"simulated_{row.measure}_mcse"] = row.mcse
        return str(table.to_csv(index=False, lineterminator="\n"))
    said = () if arguments.output else answer.notes
    blocks = (
        Block(p.title, p.table, tuple(t for t in p.text if t not in said)) for p in answer.sections
    )
    return to_text(blocks, word)


def _records(table: pd.DataFrame) -> Any:
    """JSON has no NaN, so it becomes null."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
