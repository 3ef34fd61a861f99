"""The plots of a fit, by name: what each shows, gathered for `plots` to draw."""

from collections.abc import Callable
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.classical.limits import limits_of_agreement
from agreement_mixed.classical.precision.repeatability import repeatability
from agreement_mixed.coefficients.catalogue import COEFFICIENTS, find_coefficient
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.nonparametric.disagreement import describe
from agreement_mixed.inference.estimate import entries_of
from agreement_mixed.plots.kinds import LOOKS, plot_entries
from agreement_mixed.results.coefficients import CoefficientMethods
from agreement_mixed.results.keywords import Options, keywords
from agreement_mixed.results.magnitude import MagnitudeMethods
from agreement_mixed.results.msd import point_components
from agreement_mixed.results.refits import require_magnitude
from agreement_mixed.study import Study, quote
from agreement_mixed.study.columns import find_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS_UNASKED = 60
_PANELS = ("bias", "precision", "limits", "agreement")


def plot_keywords(
    *,
    coefficient: str | None = None,
    threshold: Any = "default",
    values: bool = True,
    x: str | None = None,
    share: bool = False,
    observers: Any = None,
    condition: Any = None,
) -> None:
    """The keywords of the plots themselves.

    Parameters
    ----------
    coefficient : str, optional
        By default, the `standard`, or else CCC. A forest adds each pair of observers, unless that
        takes more than 60 rows or you give `pairwise`.
    threshold : float or None
        The bound to mark, in place of the customary one. None marks none.
    values : bool
        Whether a forest has its figures written beside it.
    x : str, optional
        The column along a curve's axis. By default, the one with the most values.
    share : bool
        Draw the components as percentages.
    observers : list, optional
        Those whose residuals or readings to draw.
    condition : label, optional
        The one condition whose readings to draw.
    """


def plot_fit(
    results: CoefficientMethods, kind: str, ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    """Draw one kind of plot."""
    kinds: dict[str, Callable[..., Axes]] = {
        **dict.fromkeys(LOOKS, _coefficient),
        "components": _components,
        **dict.fromkeys(("residuals", "qq"), _residuals),
        **dict.fromkeys(("difference", "equality", "spread"), _readings),
        **dict.fromkeys(("magnitude", *_PANELS), _magnitude),
    }
    _checks.choice("kind", kind, list(kinds))
    return kinds[kind](results, kind, ax, options)


def _coefficient(
    results: CoefficientMethods, kind: str, ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    scaled = options.get("reference") is not None or options.get("constant") is not None
    name = options.pop("coefficient", None) or ("cia" if scaled else results.standard() or "ccc")
    definition, looks = find_coefficient(name), ["threshold", *LOOKS[kind]]
    known = ["coefficient", *looks, *definition.arguments, *Options.__annotations__]
    _checks.known_options(options, known, f"The {kind!r} plot")
    look = {key: options.pop(key) for key in looks if key in options}
    options["rng"] = _checks.seed(options.get("rng"))
    entries = entries_of(results.estimate(name, **options))
    size = len(results.estimator.observers)
    few = size > 2 and size * (size - 1) // 2 * len(entries) <= _MOST_ROWS_UNASKED
    if kind == "forest" and few and "pairwise" not in options and not definition.of_pairs:
        entries += entries_of(results.estimate(name, **options, pairwise=True))
    return plot_entries(entries, kind, ax, **look)


def _magnitude(
    results: MagnitudeMethods, kind: str, ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    from agreement_mixed.plots.magnitude import draw_magnitude

    magnitude = require_magnitude(results.estimator, f"The {kind!r} plot")
    standard, study = results.standard(options.get("reference")), results.study
    able = _PANELS if standard else _PANELS[::2]
    if kind not in ("magnitude", *able):
        raise DesignError(f"The {kind!r} plot needs replicates. Use 'bias' or 'limits'.")
    threshold = options.pop("threshold", "default")
    if threshold == "default":
        threshold = results.cia_threshold if standard == "cia" else CIEA_THRESHOLD
    return draw_magnitude(
        results.curves(**options),
        able if kind == "magnitude" else [kind],
        ax,
        response=study.formula.response.label,
        scale=str(study.observers[0]),
        true=magnitude.true_values(np.linspace(0, 1, min(len(study.subjects), 500))),
        threshold=None if threshold is None else _checks.number("threshold", threshold),
    )


def _split_msd(results: CoefficientMethods, *, pairwise: Any, pooled: bool) -> pd.DataFrame:
    """The parts of each pair's MSD, indexed by comparison and condition. They add up to it.

    The error is the mean of the two MSDs within observers, the interaction is the rest of the
    variance of their difference, and the bias is the rest of the MSD. Parts that the study cannot
    tell apart are given together. None is clipped.
    """
    formula = results.study.formula
    pairwise = not formula.random_observers and pairwise
    requests = results.refits.requests(COEFFICIENTS["ccc"], {}, pairwise=pairwise, pooled=pooled)[0]
    # Random observers' biases are part of the spread.
    squared = results.options.disagreement == "squared" and not formula.random_observers
    parts: dict[tuple[str, str], dict[str, float]] = {}
    for fit in (request.fit for request in requests):
        found = point_components(fit)
        labels = ["" if c is None else f"{formula.condition} {c}" for c in fit.conditions]
        for (j, first), (k, second) in combinations(enumerate(fit.observers), 2):
            table = np.column_stack(
                [
                    (found.between[:, j, k] + found.between[:, k, j]) / 2,
                    found.spread[:, j, k] if squared else np.full(len(labels), np.nan),
                    (found.within[:, j] + found.within[:, k]) / 2,
                ]
            )
            pair = f"{'' if isinstance(first, str) else f'{formula.observer} '}{first} vs {second}"
            pair = "Two random observers" if formula.random_observers else pair
            rows = [("pooled", table.mean(axis=0))] if pooled else zip(labels, table, strict=True)
            parts |= {(pair, label): _parts(*row) for label, row in rows if not np.isnan(row[0])}
    table = pd.DataFrame(list(parts.values()), list(parts))
    if set(table) <= {"Not separable"}:
        raise DesignError(
            "This fit's disagreement cannot be split into parts. That needs replicates by both "
            "observers, or the squared difference between fixed observers."
        )
    return table


def _parts(total: float, spread: float, error: float) -> dict[str, float]:
    if np.isnan(spread) and np.isnan(error):
        return {"Not separable": total}
    if np.isnan(spread):
        return {"Error": error, "Bias and interaction": total - error}
    if np.isnan(error):
        return {"Interaction and error": spread, "Bias": total - spread}
    return {"Error": error, "Interaction": spread - error, "Bias": total - spread}


def _components(
    results: CoefficientMethods, kind: str, ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    from agreement_mixed.plots.components import draw_components

    usual = {"pairwise": True, "pooled": False, "share": False}
    _checks.known_options(options, usual, f"The {kind!r} plot")
    share = _checks.flag("share", (options := usual | options).pop("share"))
    what, fitted = "MSD", results.options
    if fitted.disagreement != "squared":
        what = f"Mean disagreement ({describe(fitted.disagreement)})"
    response = "ranks of " * fitted.ranks + results.study.formula.response.label
    title = f"{what} between observers in {response}"
    return draw_components(_split_msd(results, **options), title, ax=ax, share=share)


def _residuals(
    results: CoefficientMethods, kind: str, ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    from agreement_mixed.plots.residuals import Series, draw_qq, draw_residuals

    _checks.known_options(options, ["observers"], f"The {kind!r} plot")
    study, chosen = results.study, options.get("observers")
    response = study.formula.response.label
    if study.is_binary or study.nominal:
        raise DesignError(
            f"Residual plots need measurements, and {response!r} is categorical. See check(), and "
            "compare the estimators with am.compare."
        )
    fitted = results.fittedvalues.to_numpy()
    if kind == "qq" and not results.estimator.normal:
        raise DesignError("The 'qq' plot checks normal errors, which this model does not assume.")
    series = [Series(0, "All observers", fitted, study.y)]
    if chosen is not None or not study.formula.random_observers:
        codes = (
            range(len(study.observers))
            if chosen is None
            else study.find_observers("observers", chosen)
        )
        series = []
        for code in codes:
            label, own = study.observers[code], study.observer == code
            name = label if isinstance(label, str) else f"{study.formula.observer} {label}"
            series.append(Series(code, name, fitted[own], study.y[own]))
    return (draw_qq if kind == "qq" else draw_residuals)(series, response, ax=ax)


def _readings(
    results: CoefficientMethods, kind: str, ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    study = results.study
    formula, response = study.formula, study.formula.response
    analysis = repeatability if kind == "spread" else limits_of_agreement
    known = [name for name in keywords(analysis) if name not in ("x", "y")]
    _checks.known_options(options, dict.fromkeys([*known, "condition"]), f"The {kind!r} plot")
    if study.is_binary or study.nominal or study.categories is not None:
        raise DesignError(
            f"The {kind!r} plot needs measurements, and {response.label!r} is categorical. Use "
            "the 'forest' or the 'components' plot."
        )
    condition = options.pop("condition", None)
    rows = study.frame if condition is None else _under(study, condition)
    occasions = [n for n in study.occasions if condition is None or n != formula.condition]
    if formula.condition in occasions and study.replicated.any():
        raise DesignError(
            f"The readings are replicated within each {formula.condition!r}, so this plot "
            f"shows one at a time. Name it, as in condition={study.conditions[0]!r}."
        )
    left = response.label if response.column is None else quote(response.column)
    plain = f"{left} ~ {quote(formula.observer)} | {formula.unit}"
    options.setdefault("observers", study.observers)
    if kind != "spread":
        options.setdefault("ci", "robust")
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
