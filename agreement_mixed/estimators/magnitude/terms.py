"""Which terms a design can identify, and the refusal of those that it cannot."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Ints
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import InPython, Option, Part
from agreement_mixed.study import Formula, Study

_FEWEST_SUBJECTS = 8
_FEWEST_SHARED = 3
_MOST_NEGATIVE = 0.1
"""The share of the subjects whose mean reading may be 0 or less through error alone."""
_OWN_POWER = 25
"""The degrees of freedom within subjects that each observer needs for a power of its own."""
_POWER = Option("variance", "power")


@dataclass(frozen=True)
class Terms:
    """The model. Each array (J,) says which parameter of its kind an observer has; −1 is none."""

    formula: Formula
    slopes: bool
    power: bool
    occasion: str | None
    errors: Ints
    powers: Ints
    interactions: Ints
    shifted: bool = False
    """Whether the power is of the true value plus a constant, so that some error is left at 0."""


def find_terms(study: Study, options: FitOptions) -> Terms:
    """The model that the formula and the options ask for, as far as the design identifies it."""
    power, occasion = options.variance == "power", study.occasion
    asked = Option("slopes", True) if options.slopes else _POWER
    _require_design(study, asked)
    if options.slopes:
        _require_slopes(study)
    if power:
        _require_power(study)
    if options.residual not in (None, "observer", "common"):
        raise OptionError(Option("residual", options.residual), " does not go with ", asked, ".")
    formula, replicated = study.expanded(), study.replicated
    subject, interaction, linked = (formula.term(n) for n in (None, formula.observer, occasion))
    if subject not in formula.random or set(formula.random) - {subject, interaction, linked}:
        raise DesignError(
            asked,
            f" takes the random term {subject}, with or without {interaction} and one for the "
            "occasion that links replicates. The shorthand chooses them for you.",
            code="unsupported_design",
        )
    each, shared = np.arange(len(replicated)), np.zeros(len(replicated), np.intp)
    # Of two observers, only the sum of the interactions is known, and only if both replicate.
    interactions = np.where(replicated, each if study.formula.shorthand else shared, -1)
    if len(each) == 2:
        interactions = shared - (not replicated.all())
    if interaction not in formula.random:
        interactions = shared - 1
    occasion = occasion if replicated.any() else None
    kept = [subject, *[interaction] * int(interactions.max() >= 0), *[linked] * bool(occasion)]
    common = options.residual == "common" or (len(each) == 2 and not replicated.any())
    spare = np.maximum(study.counts[:, 0] - 1, 0).sum(axis=0)
    return Terms(
        replace(formula, random=tuple(kept), outer=()),
        options.slopes,
        power,
        occasion,
        errors=shared if common else each,
        powers=shared - (not power) if common or not power or spare.min() < _OWN_POWER else each,
        interactions=interactions,
    )


def _require_design(study: Study, asked: Option) -> None:
    formula = study.formula
    why: list[Part] = []
    if (name := formula.condition) is not None:
        why = [f" takes no conditions. Fit each {name!r} alone; or, if the observers behave alike "]
        why += ["under all of them, give ", Option("paired_by", name), " in its place."]
    elif formula.random_observers:
        why = [" describes particular observers, and these are random. Fit them as fixed."]
    elif formula.covariates:
        why = [f" takes no covariates. Leave out {listing(formula.covariates)}, or fit each group."]
    elif study.kind != "continuous" and (study.is_binary or study.categories is not None):
        why = [f" needs measurements, and {formula.response.label!r} is categorical."]
    elif study.groups.any():
        why = [" needs one scale, but some observers share no subjects with the others. Choose "]
        why += ["one group with ", Option("observers"), "."]
    elif (size := np.count_nonzero((study.counts[:, 0] > 0).sum(axis=1) > 1)) < _FEWEST_SUBJECTS:
        why = [f" needs at least {_FEWEST_SUBJECTS} subjects read by two observers, and there are "]
        why += [f"{size}. Fit the usual model, without it."]
    if why:
        raise DesignError(asked, *why, code="unsupported_design")


def _require_slopes(study: Study) -> None:
    if len(study.observers) == 2 and not study.replicated.any():
        raise DesignError(
            Option("slopes", True),
            " needs replicates or a third observer: with one reading by each of two, a slope "
            "cannot be told from unequal precision. Use ",
            InPython("am.comparison_line, for ", "--line deming or --line passing_bablok, for "),
            "a Deming or Passing–Bablok line, which assumes the ratio of their errors.",
            code="unidentified",
        )
    means, read = study.moments[0][:, 0], study.counts[:, 0] > 0
    for label, own, met in zip(study.observers, means.T, read.T & (read.sum(1) > 1), strict=True):
        if met.sum() < _FEWEST_SHARED or not np.ptp(own[met]):
            raise DesignError(
                Option("slopes", True),
                f" has no line for {label!r}, whose {counted(int(met.sum()), 'subject')} in common "
                "with others are too few or all alike. Choose the rest with ",
                Option("observers"),
                ".",
                code="unidentified",
            )
    both = read[:, 1:] & read[:, :1]
    with np.errstate(all="ignore"):
        sides = (np.where(both, side, 0) for side in (means[:, :1], means[:, 1:]))
        x, y = (both * (side - side.sum(axis=0) / both.sum(axis=0)) for side in sides)
        r2, df = (
            (x * y).sum(axis=0) ** 2 / (x * x).sum(axis=0) / (y * y).sum(axis=0),
            both.sum(0) - 2,
        )
        related = stdtr(df, -np.sqrt(df * r2 / np.maximum(1 - r2, 1e-12))) < 0.025
    if not related.any():
        raise DesignError(
            Option("slopes", True),
            f" takes the true values on the scale of {study.observers[0]!r}, whose readings show "
            "no relation to the others'. Study subjects who differ more, or put another first in ",
            Option("observers"),
            ".",
            code="unidentified",
        )


def _require_power(study: Study) -> None:
    """A reading may be negative through its error. A true value may not."""
    low = np.flatnonzero(np.bincount(study.subject, study.y > 0) == 0)
    for means in (np.bincount(study.subject, study.y), study.moments[0][:, 0, 0]):
        if (means <= 0).sum() > _MOST_NEGATIVE * np.isfinite(means).sum():
            low = np.flatnonzero(means <= 0)
    if len(low):
        raise DesignError(
            _POWER,
            f" needs positive true values, but {study.formula.response.label!r} averages zero or "
            f"less in {counted(len(low), 'subject')} ({study.formula.subject!r}: "
            f"{listing((study.subjects[i] for i in low), 5)}). If the scale's zero is arbitrary, "
            "add a constant to every reading. Otherwise leave the option out",
            InPython(", or use am.limits_of_agreement(method='regression')"),
            ".",
            code="not_positive",
        )
    if len(exact := np.flatnonzero(study.replicated & ~study.moments[1].any(axis=(0, 1)))):
        raise DesignError(
            _POWER,
            f" has no error to describe for {listing(study.observers[j] for j in exact)}, whose "
            "replicates never differ. If they are copies, keep one reading of each subject.",
            code="unsupported_design",
        )
