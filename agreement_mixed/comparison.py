"""Estimators side by side."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import (
    AgreementWarning,
    DesignError,
    FormulaError,
    LimitError,
    OptionError,
)
from agreement_mixed.estimators import registry
from agreement_mixed.inference.estimate import Estimate, Row, entries_of, rows_section
from agreement_mixed.inference.interval_options import DEFAULT, Interval, make_plan, offered_sources
from agreement_mixed.model import AgreementModel, split_options
from agreement_mixed.notes import Note, Option
from agreement_mixed.plots.kinds import plot_entries
from agreement_mixed.results.keywords import Options, takes
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.results.summary import said_once
from agreement_mixed.storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IDENTITY = {"family": "gaussian", "method": "reml", "residual": "common"}
"""Pan's linear model of binary readings."""


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Stored, Displayed):
    """Each coefficient by each estimator.

    Attributes
    ----------
    fits : dict
        The results, by estimator.
    estimates : dict
        Each `Estimate`, by (coefficient, estimator).
    notes : tuple of Note
        What was left out, and each estimator's doubts.
    """

    fits: dict[str, AgreementResults]
    estimates: dict[tuple[str, str], Estimate]
    notes: tuple[Note, ...]

    def _rows(self) -> list[tuple[str, Row]]:
        groups: dict[tuple[Any, ...], list[tuple[str, Row]]] = {}
        for (_, estimator), estimate in self.estimates.items():
            for row in estimate.rows:
                groups.setdefault(row[:3], []).append((estimator, row))
        return [item for group in groups.values() for item in group]

    def tidy(self) -> pd.DataFrame:
        """The columns of `Estimate.tidy`, and ``estimator``."""
        return pd.DataFrame(
            [(*row, name) for name, row in self._rows()], columns=[*Row._fields, "estimator"]
        )

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        coefficients: Sequence[str] | str | None = None,
        threshold: Any = "default",
        values: bool = True,
    ) -> "Axes":
        """Draw a forest plot by estimator, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default, those of a new figure.
        coefficients : str or list of str, optional
            Those to draw, such as ``"cia"``. By default, all that were compared.
        threshold : float or None
            The bound to mark, in place of the customary ones. None marks none.
        values : bool
            Whether the figures are written beside the plot.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> from matplotlib.figure import Figure
        >>> both = am.compare("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> both.plot(coefficients="cia", ax=Figure().subplots()).get_xlabel()
        'CIA for sbp, All 3 observers'
        """
        known = list(dict.fromkeys(name for name, _ in self.estimates))
        entries = [
            entry
            for name in _names(
                "coefficients", known if coefficients is None else coefficients, known
            )
            for (coefficient, estimator), estimate in self.estimates.items()
            if coefficient == name
            for entry in entries_of(estimate, estimator)
        ]
        return plot_entries(entries, "forest", ax, threshold=threshold, values=values)

    def sections(self) -> list[Section]:
        """The table, each estimator's method, and the notes."""
        rows = self._rows()
        level = next(iter(self.estimates.values())).confidence_level
        section = rows_section((row._replace(method="") for _, row in rows), level)
        assert section.table is not None
        section.table.insert(
            list(section.table).index("estimate"), "estimator", [n for n, _ in rows]
        )
        methods = dict.fromkeys(
            f"{name}: {row.method.removeprefix(f'{name}; ')}." for name, row in rows
        )
        return [replace(section, title="Estimators side by side", text=(*methods, *self.notes))]


@takes(
    AgreementModel.from_formula,
    AgreementModel.fit,
    AgreementResults.cia,
    but=["method"],
    closed=False,
)
def compare(
    formula: str,
    data: Any,
    methods: Sequence[str] | str | None = None,
    *,
    coefficients: Sequence[str] | None = None,
    reference: Any = None,
    constant: float | None = None,
    coverage: float = 0.95,
    limit: float | None = None,
    **options: Any,
) -> Comparison:
    """Estimate the coefficients in several ways, to see how much the estimator matters.

    Each option goes to the estimators that take it. Doubts are kept in the result's notes rather
    than raised.

    Parameters
    ----------
    methods : list of str or "all", optional
        Values of ``method``; for binary readings also ``"identity"``, Pan's linear model with one
        residual variance. The default is nonparametric, reml and anova; for binary readings,
        nonparametric, identity, ml and three_model. A default that the design cannot support is
        left out with a note.
    coefficients : list of str, optional
        Any of cia, iec, delta, cie, ciea, ccc, tdi and cp. The default is cia, cie, ciea and ccc.
    coverage : float
        For TDI.
    limit : float, optional
        For CP.
    **options
        The arguments of any other coefficient.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> formula = "sbp ~ observer + (1 | subject/observer)"
    >>> table = am.compare(formula, bp, observers=["J", "S"], ci=None).tidy()
    >>> table.query("coefficient == 'CIA'")["estimate"].round(4).tolist()
    [0.1776, 0.1778, 0.1776]
    """
    if "method" in options:
        raise OptionError("compare takes methods=[...], not method=.")
    usual = [name for name, definition in COEFFICIENTS.items() if definition.routine]
    wanted = _names(
        "coefficients", usual if coefficients is None else coefficients, [*COEFFICIENTS]
    )
    taken = [key for name in wanted for key in COEFFICIENTS[name].arguments]
    given = {"reference": reference, "constant": constant, "limit": limit}
    given = {key: value for key, value in given.items() if value is not None}
    for key in given.keys() - taken:
        raise OptionError(Option(key), f" does not apply to {_checks.listing(wanted)}.")
    for_model, for_fit, asked = split_options(options, [*Options.__annotations__, *taken])
    asked |= {**given, "coverage": coverage, "rng": _checks.seed(asked.get("rng"))}
    model = AgreementModel.from_formula(formula, data, **for_model)
    calls = _calls(methods, model, "family" in for_model, for_fit)
    chosen = methods is not None and not (isinstance(methods, str) and methods == "all")
    fits, estimates, errors = {}, {}, []
    said: list[tuple[str, Note]] = []
    with warnings.catch_warnings(action="ignore", category=AgreementWarning):
        for name, call in calls.items():
            try:
                own = AgreementModel(model.study, call.pop("family"))
                own.keywords = model.keywords
                fits[name] = result = own.fit(**call)
            except (DesignError, FormulaError, LimitError) as error:
                if chosen:
                    raise
                errors.append(error)
                said.append(("", Note("left_out", f"{name} was left out: ", error.note)))
                continue
            groups: list[Sequence[Note]] = []
            for key in wanted:
                try:
                    estimates[key, name] = result.estimate(key, **_suited(result, key, asked))
                    groups.append(estimates[key, name].notes)
                except (DesignError, LimitError) as error:
                    errors.append(error)
                    groups.append([error.note])
            own_notes = [note for note in result.notes if note not in model.study.notes]
            said += [(name, note) for note in (*own_notes, *said_once(groups))]
    if not estimates:
        raise errors[0]
    notes = list(model.study.notes)
    if len({(fit.options.disagreement, fit.options.ranks) for fit in fits.values()}) > 1:
        text = "The models use the squared difference, so they estimate other coefficients."
        notes.append(Note("other_disagreement", text))
    ordered = {(c, n): estimates[c, n] for c in wanted for n in calls if (c, n) in estimates}
    return Comparison(fits, ordered, (*notes, *_merged(said)))


def _calls(
    methods: Any, model: AgreementModel, family_given: bool, options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Each estimator's name, with the family and the options under which it is fitted."""
    binary = model.study.is_binary and not model.study.nominal
    family = "binomial" if binary and not family_given else model.family
    known = {
        method: {"family": own, "method": method}
        for own in [*["binomial", "gaussian"] * binary, family]
        for method in registry.methods(own)
    } | ({"identity": _IDENTITY} if binary else {})
    entries = [entry for entry in registry.estimators() if family in entry.families]
    offered = registry.methods(family)
    compared = {e.method for e in entries if e.compared or (e.default and {*e.needs} & {*options})}
    usual = [name for name in offered if name in compared]
    # The estimator that assumes least is the yardstick, and comes first.
    usual.sort(key=lambda name: name != "nonparametric")
    usual[1:1] = ["identity"] * (family == "binomial")
    if methods is None:
        methods = usual[:1] if model.study.nominal else usual
    elif isinstance(methods, str) and methods == "all":
        methods = [*usual, *offered]
    calls = {name: dict(known[name]) for name in _names("methods", methods, list(known))}
    idle = set(options)
    for call in calls.values():
        for entry in registry.estimators():
            if entry.method == call["method"] and call["family"] in entry.families:
                call |= (own := {k: v for k, v in options.items() if not entry.lacks([k])})
                idle -= own.keys()
    if idle:
        raise OptionError(
            f"None of {_checks.listing(calls)} takes {_checks.listing(sorted(idle))}."
        )
    return calls


def _names(option: str, value: Any, allowed: Sequence[str]) -> list[str]:
    names = list(value) if pd.api.types.is_list_like(value) else [value]
    for name in names or [None]:
        _checks.choice(option, name, allowed)
    return list(dict.fromkeys(map(str, names)))


def _suited(result: AgreementResults, name: str, asked: Mapping[str, Any]) -> dict[str, Any]:
    """A coefficient's options, less a kind of interval that only other estimators have."""
    known = [*Options.__annotations__, *COEFFICIENTS[name].arguments]
    own = {key: value for key, value in asked.items() if key in known}
    ci, sources = own.get("ci", DEFAULT), offered_sources(result.estimator)
    if ci in ("robust", "parametric", "subject", "delta") and ci not in sources:
        del own["ci"]
    if own.get("interval") in get_args(Interval) and ci in (DEFAULT, "parametric", "subject"):
        try:
            make_plan(result.estimator, own, known)
        except OptionError:
            del own["interval"]
    return own


def _merged(said: list[tuple[str, Note]]) -> list[Note]:
    """Say once what several estimators say alike."""
    speakers: dict[Note, dict[str, None]] = {}
    for name, note in said:
        speakers.setdefault(note, {})[name] = None
    return [note.about(", ".join(who)) if any(who) else note for note, who in speakers.items()]
