"""`analyze`, and the report on a fit that the user made."""

from collections.abc import Sequence
from dataclasses import fields, replace
from os import PathLike
from typing import Any, Literal

import pandas as pd

from agreement_mixed._checks import counted, known_options
from agreement_mixed._typing import Seed
from agreement_mixed.analysis.chapters import Comparing
from agreement_mixed.analysis.choices import Choices, typed_labels
from agreement_mixed.analysis.no_observer import Repeating
from agreement_mixed.analysis.presentation import Analysis, Case
from agreement_mixed.analysis.scope import Scope, quietly
from agreement_mixed.analysis.settings import Settings
from agreement_mixed.errors import AgreementError, DataWarning, OptionError
from agreement_mixed.inference.interval_options import DEFAULT
from agreement_mixed.io import check_writable
from agreement_mixed.layout import Arranged, load
from agreement_mixed.notes import Note, Option
from agreement_mixed.report.blocks import Block
from agreement_mixed.report.flags import flag_of
from agreement_mixed.results.keywords import keywords
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import Study, as_table, build_study

_SETTINGS = [item.name for item in fields(Settings)]


def analyze(
    source: Any,
    *,
    formula: str | None = None,
    subject: str | None = None,
    observer: str | None = None,
    reading: str | None = None,
    condition: str | None = None,
    cluster: str | None = None,
    paired_by: str | None = None,
    by: str | Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    headers: str | Sequence[str] | None = None,
    numbered: Literal["replicates", "observers"] | None = None,
    counts: bool | str | None = None,
    as_replicates: bool = False,
    observers: Any = None,
    random_observers: bool = False,
    categories: Any = None,
    positive: Any = None,
    unit: str | None = None,
    reference: Any = None,
    acceptable: float | Sequence[float] | None = None,
    cia_threshold: float | None = None,
    ciea_threshold: float | None = None,
    constant: float | None = None,
    pairwise: bool | None = None,
    coverage: float = 0.95,
    scale: Literal["difference", "log", "ratio", "percent"] = "difference",
    limits_method: Literal["normal", "regression", "nonparametric"] = "normal",
    weights: Literal["none", "linear", "quadratic"] | None = None,
    line: Literal["passing_bablok", "deming", "weighted_deming"] | None = None,
    decision_levels: float | Sequence[float] | None = None,
    family: str | None = None,
    method: str | None = None,
    residual: str | None = None,
    bias_correction: bool = True,
    disagreement: Any = None,
    ranks: bool = False,
    slopes: bool = False,
    variance: Literal["constant", "power"] | None = None,
    engine: Literal["native", "statsmodels"] | None = None,
    ci: str | None = DEFAULT,
    interval: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: Any = None,
    keep_case: bool = False,
) -> Analysis:
    """Read a table, run what its design supports, and say whether the observers agree.

    This is all that ``agreement-mixed analyze`` does, with the flags as keywords. The roles of
    the columns are worked out from the headers and the data, so a keyword is needed only where
    those leave doubt. Doubts are printed with the answer, not raised as warnings.

    Parameters
    ----------
    source : table, path or str
        A pandas, polars or Arrow table, a file that `read` takes, or a bundled study's name.
    formula : str, optional
        As in ``"sbp ~ device | patient"``, or a full mixed-model formula.
    subject, observer, reading : str, optional
        The columns of who was measured, by whom or what, and of the readings. For a wide table,
        the last two are what to call the new columns.
    condition : str, optional
        A column of visits or sites, between which the true value may change.
    cluster : str, optional
        The column that holds the subjects, as patients hold eyes.
    paired_by : str, optional
        The column that links readings taken at one true value.
    by : str or list of str, optional
        Columns whose values, such as analytes, are each analysed apart.
    columns : list of str, optional
        A wide table's columns of readings.
    headers : str or list of str, optional
        What each part of a wide table's headers names: ``"observer"``, ``"replicate"``,
        ``"condition"``, ``"side"``, ``"quantity"`` or ``"subject"``.
    numbered : {"replicates", "observers"}, optional
        What the 1 of a header ``J1`` counts.
    counts : bool or str, optional
        True for a cross-table of counts, or the column that holds each row's frequency.
    as_replicates : bool
        Take a subject's repeated rows as replicates, whatever else tells them apart.
    observers : list, optional
        Analyse only these, in this order.
    random_observers : bool
        Take the observers as a sample, and ask about two drawn at random.
    categories : list, optional
        The readings are grades, in this order.
    positive : label or list, optional
        The readings that count as yes.
    unit : str, optional
        The readings' unit, if the table does not give it.
    reference : label or list, optional
        Ask whether the other observers can replace these.
    acceptable : float or (low, high), optional
        The largest difference that would not matter. If given, it decides the verdict.
    cia_threshold, ciea_threshold : float, optional
        Judge by that coefficient, against this bound. The customary ones are 0.445 and 0.8.
    constant : float, optional
        CIA's least within-subject variance.
    pairwise : bool, optional
        True gives every pair, and False only what the verdict needs. The default is every pair
        of up to 10 observers, and of more the 20 that differ most.
    coverage : float
        The share of the differences that the limits and TDI hold.
    scale : {"difference", "log", "ratio", "percent"}
        Of the limits and of `acceptable`.
    limits_method : {"normal", "regression", "nonparametric"}
        The ``method`` of `limits_of_agreement`.
    weights : {"none", "linear", "quadratic"}, optional
        Kappa's. The default for grades is linear.
    line : {"passing_bablok", "deming", "weighted_deming"}, optional
        Give each pair's `comparison_line` by this method. Two methods that read each subject once
        get Passing–Bablok's unasked.
    decision_levels : float or list of float, optional
        The readings at which to give that line's bias.
    family, method, residual, bias_correction, disagreement, ranks, slopes, variance, engine
        As in `fit`. The defaults suit the kind of reading and the design. If the checks find that
        the bias or spread changes, a second fit with `slopes` or `variance` describes that.
    ci, interval, confidence_level, n_resamples, rng, n_jobs, progress
        As in `AgreementResults.cia`. The limits of agreement, Lin's CCC and the ICC get robust
        intervals, or their textbook ones if another kind is asked for. There are 2,000 resamples
        by default, but 500 for that second fit, and for a model of grades, of counts, or of over
        200 combinations of observer and condition.
    sheet, header, separator, decimal, encoding, missing, keep_case
        As in `read`.

    Returns
    -------
    Analysis

    Raises
    ------
    UnclearLayoutError
        If the table can be read in several ways. It lists them, with the keywords for each.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> analysis = am.analyze("blood_pressure", reference=["J", "R"])
    >>> analysis.verdict
    'ruled out'
    >>> print(analysis.headline)
    No: judged by CIA, S cannot replace J and R.
    """
    given = dict(locals())
    settings = Settings(**{name: given[name] for name in _SETTINGS})
    defaults = keywords(analyze)
    for_fit = {
        name: value
        for name, value in given.items()
        if name not in ("source", "unit", *_SETTINGS, *keywords(load))
        and value is not defaults[name].default
    }
    for_fit |= {"observers": observers}
    cases: dict[Any, Case] = {}
    with quietly():
        loaded = load(source, **{name: given[name] for name in keywords(load)})
        for table in loaded.studies:
            try:
                table = replace(table, unit=_text("unit", unit) or table.unit)
                cases[table.name] = _case(table, for_fit, settings)
            except AgreementError as error:
                if table.name is None:
                    raise
                raise type(error)(error.note.about(table.name), code=error.note.code) from None
    notes = list(loaded.notes)
    if len(cases) > 1 and acceptable is not None and scale == "difference":
        text = " was applied to each analyte alike. If they need their own, analyse each alone."
        notes.append(Note("shared_bound", Option("acceptable"), text, category=DataWarning))
    origin = {"source": loaded.source, "credit": loaded.credit}
    account, (first, *others) = loaded.account, cases.values()
    if isinstance(first, Comparing) and not others:
        study = first.scope.study
        size = f" {counted(study.shape[0], 'subject')}, {counted(len(study.y), 'reading')}."
        account = Note(account.code, account, size)
    return _presented(cases, account, notes, origin, settings)


def _case(table: Arranged, for_fit: dict[str, Any], settings: Settings) -> Case:
    if table.design == "precision":
        asked = [name for name, value in for_fit.items() if value is not None]
        asked += [
            name
            for name in _SETTINGS[: _SETTINGS.index("ci")]
            if getattr(settings, name) != getattr(Settings, name)
        ]
        if asked:
            raise OptionError(Option(asked[0]), " needs observers, and this is a precision study.")
        return Repeating(table, settings)
    choices = Choices(table, for_fit, measured=bool(settings.for_measurements))
    reference = typed_labels(settings.reference, choices.study.observers)
    settings = replace(settings, reference=reference, paired_by=table.paired_by)
    fit = choices.fit()
    scope = Scope(choices.study, fit, settings, table.unit)
    scope.notes[:0] = choices.notes
    return Comparing(scope)


def _presented(
    cases: dict[Any, Case], account: str, notes: list[Note], origin: Any, settings: Settings
) -> Analysis:
    known = {"data": origin | {"layout": account}, "confidence_level": settings.confidence_level}
    lead = Block(text=(account,), notes=tuple(notes), fields=known, look="lead")
    return Analysis(cases, lead, [flag_of(name) for name in keywords(analyze)])


def _text(name: str, value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise OptionError(Option(name), f" must be text, not {value!r}.")
    return value


def report_fit(
    fit: AgreementResults,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    unit: str | None = None,
    data: Any = None,
    **options: Any,
) -> None:
    """Write the report on a fit. `data` is its table, needed if it lacks ``paired_by``."""
    known_options(options, _SETTINGS)
    check_writable(path)
    settings, study = Settings(**options), fit.study
    with quietly():
        frame = _with_column(study, data, settings.paired_by)
        case = Comparing(Scope(study, fit, settings, _text("unit", unit)), frame)
    origin = {"source": "the table that was fitted", "credit": None}
    _presented({None: case}, study.describe(), [], origin, settings).report(path, title=title)


def _with_column(study: Study, data: Any, column: str | None) -> pd.DataFrame:
    """The rows that the study uses, with one more column of the whole table."""
    if column is None or column in study.frame:
        return study.frame
    if data is None:
        raise OptionError(f"paired_by={column!r} is not in the fit. Pass its whole table as data=.")
    names = ("observer", "condition", "subject", "random_observers")
    again = build_study(
        study.formula.text,
        as_table(data),
        **{name: getattr(study.formula, name) for name in names},
        observers=study.observers,
        scale="labels",
        keep=[column],
    )
    if not again.frame.index.equals(study.frame.index):
        raise OptionError(f"data= must be the table that was fitted, with {column!r} in each row.")
    return study.frame.assign(**{column: again.frame[column].array})
