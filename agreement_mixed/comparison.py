"""Estimators side by side."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import (
    AgreementWarning,
    DesignError,
    FormulaError,
    LimitError,
    OptionError,
)
from agreement_mixed.estimators.registry import methods
from agreement_mixed.inference.estimate import Estimate, Row, rows_section
from agreement_mixed.model import AgreementModel, split_options
from agreement_mixed.results.coefficients import Options
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.results.summary import distinct_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULTS = {
    "gaussian": ("nonparametric", "reml", "anova"),
    "binomial": ("nonparametric", "identity", "ml", "three_model"),
}
METHODS = {family: methods(family) for family in _DEFAULTS}
_COEFFICIENTS = ("cia", "iec", "delta", "cie", "ciea", "ccc", "tdi", "cp")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """Each coefficient by each estimator.

    Attributes
    ----------
    fits : dict
        The results, by estimator.
    estimates : dict
        Each `Estimate`, by (coefficient, estimator).
    notes : tuple of str
        What was left out, and each estimator's doubts.
    """

    fits: dict[str, AgreementResults]
    estimates: dict[tuple[str, str], Estimate]
    notes: tuple[str, ...]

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

    def plot(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """A forest plot by estimator."""
        from agreement_mixed.plots import plot_comparison

        return plot_comparison(self, ax=ax, **options)

    def sections(self) -> list[Section]:
        """The table, each estimator's method, and the notes."""
        rows = self._rows()
        level = next(iter(self.estimates.values())).confidence_level
        section = rows_section((row._replace(method="") for _, row in rows), level)
        assert section.table is not None
        section.table.insert(
            list(section.table).index("estimate"), "estimator", [n for n, _ in rows]
        )
        methods = dict.fromkeys(f"{name}: {row.method}." for name, row in rows)
        return [replace(section, title="Estimators side by side", text=(*methods, *self.notes))]


def compare(
    formula: str,
    data: Any,
    methods: Sequence[str] | str | None = None,
    *,
    coefficients: Sequence[str] = ("cia", "cie", "ciea", "ccc"),
    reference: Any = None,
    constant: float | None = None,
    coverage: float = 0.95,
    limit: float | None = None,
    **options: Any,
) -> Comparison:
    """Estimate the coefficients in several ways, to see whether the model can be trusted.

    Where the estimates or the widths of their intervals differ much, prefer the nonparametric
    ones and run ``check()``. Doubts are kept in the result's notes rather than raised.

    Parameters
    ----------
    methods : list of str or "all", optional
        Values of ``method``; for binary readings also ``"identity"``, Pan's linear model with one
        residual variance. The default is nonparametric, reml and anova; for binary readings,
        nonparametric, identity, ml and three_model. A default that the design cannot support is
        left out with a note.
    coefficients : list of str
        Any of cia, iec, delta, cie, ciea, ccc, tdi and cp.
    reference, constant : optional
        For CIA, IEC and δ.
    coverage, limit : float
        For TDI and for CP.
    **options
        The options of `fit` and of the coefficients. Each goes to the estimators that take it.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> table = am.compare("sbp ~ observer | subject", bp, observers=["J", "S"]).tidy()
    >>> table.query("coefficient == 'CIA'")["estimate"].round(4).tolist()
    [0.1776, 0.1778, 0.1776]
    """
    for_model, for_fit, for_coefficients = split_options(options, tuple(Options.__annotations__))
    if "method" in for_fit:
        raise OptionError("compare takes methods=[...], not method=.")
    coefficients = _names("coefficients", coefficients, _COEFFICIENTS)
    arguments: dict[str, tuple[Any, ...]] = {"tdi": (coverage,), "cp": (limit,)}
    arguments |= dict.fromkeys(("cia", "iec", "delta"), (reference, constant))
    if (reference is not None or constant is not None) and not {"cia", "iec", "delta"} & set(
        coefficients
    ):
        raise OptionError("reference= and constant= apply only to cia, iec and delta.")
    model = AgreementModel.from_formula(formula, data, **for_model)
    chosen = methods is not None and not (isinstance(methods, str) and methods == "all")
    names = _methods(methods, model, "family" in for_model)
    if idle := set(for_fit).difference(*(_takes(*item) for item in names.items())):
        raise OptionError(
            f"None of {_checks.listing(names)} takes {_checks.listing(sorted(idle))}."
        )
    for_coefficients["rng"] = _checks.seed(for_coefficients.get("rng"))
    notes = list(model.study.notes)
    if for_fit.get("disagreement", "squared") != "squared" or for_fit.get("ranks"):
        notes.append("The models use the squared difference, so they estimate other coefficients.")
    fits, estimates, errors = {}, {}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AgreementWarning)
        for name, family in names.items():
            try:
                fits[name] = result = _fit(model, name, family, for_fit)
            except (DesignError, FormulaError, LimitError) as error:
                if chosen:
                    raise
                errors.append(error)
                notes.append(f"{name} was left out: {error}")
                continue
            settings = _settings(result, for_coefficients)
            own = []
            for coefficient in coefficients:
                try:
                    own.append(
                        getattr(result, coefficient)(*arguments.get(coefficient, ()), **settings)
                    )
                    estimates[coefficient, name] = own[-1]
                except (DesignError, LimitError) as error:
                    errors.append(error)
                    notes.append(f"{name}: {error}")
            said = [*result.notes[len(model.study.notes) :], *distinct_notes(own)]
            notes += [f"{name}: {note}" for note in said]
    if not estimates:
        raise errors[0]
    ordered = {(c, n): estimates[c, n] for c in coefficients for n in names if (c, n) in estimates}
    return Comparison(fits, ordered, _merged(notes, list(names)))


def _methods(methods: Any, model: AgreementModel, family_given: bool) -> dict[str, Any]:
    """Each estimator's name, with the family under which it is fitted."""
    binary = model.study.is_binary and not model.study.nominal
    family = "binomial" if binary and not family_given else model.family
    known: dict[str, str] = dict.fromkeys(METHODS["gaussian"], "gaussian")
    offered: list[str] = list(METHODS[family])
    if binary:
        known = {
            **dict.fromkeys(METHODS["binomial"], "binomial"),
            **known,
            "identity": "gaussian",
            "ml": family,
        }
        offered += ["identity"] * (family == "binomial")
    if methods is None:
        methods = ["nonparametric"] if model.study.nominal else _DEFAULTS[family]
    elif isinstance(methods, str) and methods == "all":
        methods = [*_DEFAULTS[family], *offered]
    return {name: known[name] for name in _names("methods", methods, list(known))}


def _names(option: str, value: Any, allowed: Sequence[str]) -> list[str]:
    names = list(value) if pd.api.types.is_list_like(value) else [value]
    for name in names or [None]:
        _checks.choice(option, name, allowed)
    return list(dict.fromkeys(map(str, names)))


def _takes(name: str, family: str) -> set[str]:
    """The options of `fit` that mean something to an estimator."""
    if name == "nonparametric":
        return {"disagreement", "ranks"}
    if family == "binomial":
        return {"priors", "sampler"} if name == "bayes" else set()
    return {"bias_correction", "residual"} | (set() if name == "anova" else {"engine"})


def _fit(
    model: AgreementModel, name: str, family: Any, options: dict[str, Any]
) -> AgreementResults:
    chosen: dict[str, Any] = (
        {"method": "reml", "residual": "common"} if name == "identity" else {"method": name}
    )
    chosen |= {key: value for key, value in options.items() if key in _takes(name, family)}
    return AgreementModel(model.study, family).fit(**chosen)


def _settings(result: AgreementResults, options: dict[str, Any]) -> dict[str, Any]:
    """The interval options, less a kind that other estimators have and this one lacks."""
    settings = dict(options)
    if (
        settings.get("ci") in ("parametric", "subject", "delta")
        and settings["ci"] not in result._fit.sources
    ):
        del settings["ci"]
    no_likelihood = settings.get("ci") == "parametric" and result._fit.covariance() is None
    if result.method == "bayes" or (no_likelihood and settings.get("interval") == "studentized"):
        settings.pop("interval", None)
    return settings


def _merged(notes: list[str], names: list[str]) -> tuple[str, ...]:
    """Say once what several estimators say alike."""
    speakers: dict[str, list[str]] = {}
    for note in notes:
        name, _, text = note.partition(": ")
        speakers.setdefault(text if name in names else note, []).extend([name] * (name in names))
    return tuple(
        f"{', '.join(dict.fromkeys(who))}: {text}" if who else text
        for text, who in speakers.items()
    )
