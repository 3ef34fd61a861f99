"""Choosing the estimator that the options and the design ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from agreement_mixed import _checks
from agreement_mixed.errors import DesignError, OptionError, UndefinedError
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nonparametric.disagreement import Winsorized
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.pairs.free_pairs import fit_shorthand
from agreement_mixed.estimators.registry import Estimator, estimators, families, methods
from agreement_mixed.notes import Option, Part
from agreement_mixed.study import Study
from agreement_mixed.study.columns import plain
from agreement_mixed.study.response import read_response


def fit_options(study: Study, family: str, method: str | None = None, **given: Any) -> FitOptions:
    """The options of a fit, checked, with the default method for them and for this design."""
    options = FitOptions(family, "" if method is None else method, **given)
    return replace(options, method=choose(study, options, named=method is not None).method)


def estimate(study: Study, options: FitOptions) -> Fit:
    """Check that the study can be analysed as asked, then do so."""
    estimator = choose(study, options)
    study.require_comparison(clusters=True, random_observers=True)
    _require_scale(study, options)
    _require_variation(study)
    return fit_shorthand(study, options, estimator)


def designs(study: Study) -> list[str]:
    """The features of a design that an estimator may be unable to fit."""
    present = {
        "conditions": study.formula.condition is not None,
        "clusters": study.cluster is not None,
        "random_observers": study.formula.random_observers,
    }
    return [name for name, has in present.items() if has]


def choose(study: Study, options: FitOptions, *, named: bool = True) -> Estimator:
    """The first estimator that takes all that is asked, or else a refusal that says what does."""
    family, given = options.family, options.given
    _checks.choice("family", family, families())
    if named:
        _checks.choice(
            "method", options.method, methods(family), "With ", Option("family", family), ", "
        )
    # Only the default correction is an estimator's own affair: none at all is always possible.
    wanted = [name for name in (*given, *designs(study)) if name != "bias_correction"]
    own = [
        entry
        for entry in estimators()
        if family in entry.families and (entry.method == options.method if named else entry.default)
    ]
    nearest = min(own, key=lambda entry: (not entry.serves(wanted), len(entry.lacks(wanted))))
    if not (lacking := nearest.lacks(wanted)):
        if nearest.serves(wanted):
            return nearest
        raise OptionError(
            Option("method", nearest.method), " needs ", Option(min(nearest.needs)), "."
        )
    name = lacking[0]
    what: Part = Option(name, given[name]) if name in given else name.replace("_", " ")
    parts: list[Part] = [
        Option("method", nearest.method),
        " with ",
        Option("family", family),
        " does not take ",
    ]
    parts += [what, *_alternative(name, family, wanted)]
    raise (OptionError if name in given else DesignError)(*parts, code="not_offered")


def _alternative(name: str, family: str, wanted: list[str]) -> list[Part]:
    """How to end the refusal of an option or a design."""
    takers = [entry for entry in estimators() if not entry.lacks([name])]
    able = [entry for entry in takers if entry.serves(wanted) and not entry.lacks(wanted)]
    if not able:
        others = [other.replace("_", " ") for other in wanted if other != name]
        return [f" together with {' and '.join(others)}." if takers and others else "."]
    best = min(able, key=lambda entry: (family not in entry.families, not entry.default))
    parts: list[Part] = [". It applies only to a fit such as ", Option("method", best.method)]
    if family not in best.families:
        parts += [" with ", Option("family", next(iter(best.families)))]
    return [*parts, "."]


def _require_scale(study: Study, options: FitOptions) -> None:
    if not study.nominal:
        return
    own = callable(options.disagreement) and not isinstance(options.disagreement, Winsorized)
    if not own and options.disagreement != "mismatch":
        # Reading the column as numbers fails, with the row and value that are the cause.
        read_response(study.formula.response, study.frame, "ordinal")
    if options.ranks:
        raise OptionError(
            Option("ranks", True),
            f" needs readings with an order. Make {study.formula.response.label!r} an "
            "ordered Categorical.",
        )


def _require_variation(study: Study) -> None:
    if np.ptp(study.y) > 0:
        return
    response = study.formula.response
    what = f"{study.y[0]:g}"
    if study.positive is not None:
        what = "positive" if study.y[0] else "negative"
    if response.column is not None and study.frame[response.column].nunique() == 1:
        what = repr(plain(study.frame[response.column].iloc[0]))
    raise UndefinedError(
        f"Every reading of {response.label!r} is {what}. The observed agreement is 100%, but the "
        "coefficients are undefined: each is a ratio of disagreements, and here that is 0/0. "
        "Report the observed agreement, and study subjects who differ."
    )
