"""The plots of a fit, by name."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from agreement_mixed import _checks
from agreement_mixed.classical.limits import limits_of_agreement
from agreement_mixed.classical.precision.repeatability import repeatability
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.plots import estimate
from agreement_mixed.plots.components import plot_components
from agreement_mixed.plots.entries import entries_of, keywords, require_known
from agreement_mixed.plots.residuals import plot_qq, plot_residuals
from agreement_mixed.results.coefficients import Options
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import Study, quote
from agreement_mixed.study.columns import find_labels

_OF_THE_MODEL: dict[str, Callable[..., Axes]] = {
    "components": plot_components,
    "residuals": plot_residuals,
    "qq": plot_qq,
}
_OF_THE_READINGS = ("difference", "equality", "spread")
_ARGUMENTS = {
    "cia": ("reference", "constant"),
    "iec": ("reference", "constant"),
    "delta": ("reference", "constant"),
    "cie": (),
    "ciea": (),
    "ccc": (),
    "tdi": ("coverage",),
    "cp": ("limit",),
}
_MOST_ROWS_UNASKED = 60


def plot_fit(
    results: AgreementResults, kind: str = "forest", *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw a fit, and return the axes.

    Parameters
    ----------
    kind : str
        ``"forest"``, ``"curve"`` and ``"bootstrap"`` draw a coefficient. They take
        ``coefficient=``, that coefficient's own options, and those of `plot_estimate`.

        ``"components"`` splits the MSD between observers into bias, interaction and error. It
        takes ``pairwise``, ``pooled`` and ``share``.

        ``"residuals"`` and ``"qq"`` check a gaussian model. They take ``observers``.

        ``"difference"`` and ``"equality"`` are the plots of `limits_of_agreement`, and
        ``"spread"`` that of `repeatability`, for the fit's readings. They take those functions'
        options, and ``condition=`` to draw one condition.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> from matplotlib.figure import Figure
    >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
    >>> fit.plot("components", ax=Figure().subplots()).get_xlabel()
    'MSD between observers in sbp'
    """
    _checks.choice("kind", kind, [*estimate.KINDS, *_OF_THE_MODEL, *_OF_THE_READINGS])
    if kind in _OF_THE_MODEL:
        require_known(kind, options, keywords(_OF_THE_MODEL[kind]))
        return _OF_THE_MODEL[kind](results, ax=ax, **options)
    if kind in _OF_THE_READINGS:
        return _plot_readings(results._fit.study, kind, ax, options)
    return _plot_coefficient(results, kind, ax, options)


def _plot_coefficient(
    results: AgreementResults, kind: str, ax: Axes | None, options: dict[str, Any]
) -> Axes:
    fit = results._fit
    usual = "cia" if fit.has_within.all() else "ciea" if fit.has_within.any() else "ccc"
    if fit.has_within.any() and (fit.study.is_binary or fit.study.nominal):
        usual = "ciea"
    if options.get("reference") is not None or options.get("constant") is not None:
        usual = "cia"
    name = options.pop("coefficient", usual)
    _checks.choice("coefficient", name, list(_ARGUMENTS))
    looks = ["threshold", *keywords(estimate.KINDS[kind])]
    known = ["coefficient", *looks, *_ARGUMENTS[name], *Options.__annotations__]
    require_known(kind, options, known)
    if name == "cp" and "limit" not in options:
        raise OptionError("coefficient='cp' needs limit=, the largest acceptable difference.")
    look = {key: options.pop(key) for key in looks if key in options}
    options["rng"] = _checks.seed(options.get("rng"))
    entries = entries_of(getattr(results, name)(**options))
    size = len(fit.study.observers)
    n_pairs = size * (size - 1) // 2
    few = n_pairs > 1 and n_pairs * len(entries) <= _MOST_ROWS_UNASKED
    if kind == "forest" and few and "pairwise" not in options:
        entries += entries_of(getattr(results, name)(**options, pairwise=True))
    return estimate.plot_entries(entries, kind, ax, look)


def _plot_readings(study: Study, kind: str, ax: Axes | None, options: dict[str, Any]) -> Axes:
    formula, response = study.formula, study.formula.response
    analysis = repeatability if kind == "spread" else limits_of_agreement
    known = [name for name in keywords(analysis) if name not in ("x", "y")]
    require_known(kind, options, [*known, "condition"])
    if study.is_binary or study.nominal or study.categories is not None:
        raise DesignError(
            f"The {kind!r} plot needs measurements, and {response.label!r} is categorical. Use "
            "the 'forest' or the 'components' plot."
        )
    condition = options.pop("condition", None)
    rows = study.frame if condition is None else _under(study, condition)
    # The columns with which a subject's true value may change.
    terms = (name for term in formula.random for name in term.factors)
    occasions = [n for n in dict.fromkeys(terms) if n not in (formula.observer, formula.condition)]
    if formula.condition is not None and condition is None:
        if study.replicated.any():
            raise DesignError(
                f"The readings are replicated within each {formula.condition!r}, so this plot "
                f"shows one at a time. Name it, as in condition={study.conditions[0]!r}."
            )
        occasions.append(formula.condition)
    left = response.label if response.column is None else quote(response.column)
    plain = f"{left} ~ {quote(formula.observer)} | {quote(formula.subject)}"
    options.setdefault("observers", study.observers)
    if kind != "spread":
        options.setdefault("paired_by", next(iter(occasions), None))
        return limits_of_agreement(plain, rows, **options).plot(kind, ax=ax)
    if occasions:
        raise DesignError(
            "The 'spread' plot needs repeat readings of one value, and a subject's true value may "
            f"change with {occasions[0]!r}. Use the 'residuals' plot."
        )
    return repeatability(plain, rows, **options).plot(ax=ax)


def _under(study: Study, condition: Any) -> pd.DataFrame:
    if study.formula.condition is None:
        raise OptionError("condition= picks one of the fit's conditions, and this fit has none.")
    codes = find_labels("condition", condition, study.conditions, study.formula.condition)
    if len(codes) != 1:
        raise OptionError(f"condition= takes one value of {study.formula.condition!r}.")
    return study.frame[study.condition == codes[0]]
