"""The fits behind a results object: the whole study, each pair, and their bootstraps."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.coefficients.base import Coefficient, Panel
from agreement_mixed.coefficients.catalogue import Definition
from agreement_mixed.errors import AgreementWarning, DesignError, ModelWarning, OptionError, warn
from agreement_mixed.estimators.base import TRUE_VALUE, Fit, Magnitude
from agreement_mixed.estimators.dispatch import estimate
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.inference.coefficient import Request
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.notes import InPython, Note, Option, Part
from agreement_mixed.results.keywords import Pairwise
from agreement_mixed.study import Study

WORST_PAIRS = 3
_KEPT_VARIANTS = 8
_Pair = tuple[int, ...]
"""Two observers' codes, or none for the whole study."""


def panel_of(fit: Fit, options: FitOptions | None = None) -> Panel:
    """What the coefficients need to know of a fit."""
    study = fit.study
    known = np.isfinite(fit.point().between[0]).any(axis=0) & ~np.eye(
        len(fit.observers), dtype=bool
    )
    return Panel(
        fit.observers,
        fit.has_within,
        known if study.formula.random_observers else known & study.comparable,
        study.formula.subject,
        study.formula.observer,
        study.formula.condition,
        squared=options is None or options.squared,
        binary=study.is_binary,
        normal=fit.normal,
        inferred_within=study.formula.shorthand and not study.replicated.any(),
        random=study.formula.random_observers,
    )


class Refits:
    """Keeps each fit with its resampler, so that one bootstrap serves every coefficient."""

    def __init__(self, fit: Fit, options: FitOptions) -> None:
        self.fit, self.options = fit, options
        self.resampler = Resampler(fit)
        self._fits: dict[tuple[_Pair, bool], tuple[Fit, Resampler]] = {}
        self._variants: dict[_Pair, dict[str, tuple[Fit, Resampler, Floats | None]]] = {}

    def requests(
        self,
        definition: Definition,
        arguments: Mapping[str, Any],
        *,
        pairwise: Pairwise = False,
        pooled: bool = False,
        at: Mapping[str, Any] | None = None,
        recalibrated: bool = False,
    ) -> tuple[list[Request], list[Note]]:
        """What to estimate, and notes on any pair that had to be left out."""
        study = self.fit.study
        if _checks.flag("pooled", pooled) and (study.formula.condition is None or at is not None):
            parts = Option("pooled", True), " pools over conditions: it needs ", Option("condition")
            raise OptionError(*parts, " in the fit, and no ", Option("at"), ".")
        if isinstance(at, Mapping):
            at = {k: list(v) if pd.api.types.is_list_like(v) else [v] for k, v in at.items()}
            if TRUE_VALUE in at and TRUE_VALUE not in study.formula.covariates:
                require_magnitude(self.fit, f"Agreement at a {TRUE_VALUE!r}")
        rows: dict[str, Any] = {
            "pooled": pooled,
            "at": at,
            "recalibrated": _checks.flag("recalibrated", recalibrated),
        }
        requests, notes = [], []
        refused: dict[str, DesignError] = {}
        for pair, inside in self._jobs(definition, arguments.get("reference"), pairwise):
            name = " vs ".join(str(study.observers[code]) for code in pair)
            try:
                requests += self.define(definition, arguments, pair, inside, **rows)
            except DesignError as error:
                refused[name] = error
                continue
            own = self._fit(pair, at is not None or recalibrated)[0].notes
            notes += [warn(note.about(name)) for note in own if note not in self.fit.notes]
        if refused:
            name, first = next(iter(refused.items()))
            if not requests:
                raise first
            lead = f"Left out {_checks.listing(refused)}. For {name}: "
            notes.append(
                warn(Note("uncompared_pairs", lead, first.note, category=AgreementWarning))
            )
        if definition.of_differences and not (response := study.formula.response).column:
            notes.append(
                Note("units", f"The differences are those of {response.label}, in its units.")
            )
        if definition.needs == "covariances" and at and self.fit.magnitude is not None:
            text = "At a true value, CCC sets the disagreement there against the spread of all the "
            notes.append(Note("ccc_at_level", text, "study's subjects."))
        return requests, notes + extrapolations(self.fit, at or {}, Option("at"))

    def _fit(self, pair: _Pair, on_scale: bool) -> tuple[Fit, Resampler]:
        """The fit to a pair alone, unless the pair needs the true values of the whole study."""
        if not pair:
            return self.fit, self.resampler
        magnitude = self.fit.magnitude
        if (key := (pair, on_scale and magnitude is not None)) not in self._fits:
            try:
                own = None if key[1] else estimate(self.fit.study.select(pair), self.options)
            except DesignError:
                if magnitude is None:
                    raise
                own = None
            if own is not None:
                self._fits[key] = own, Resampler(own)
            elif magnitude is not None:
                self._fits[key] = magnitude.of_pair(pair), self.resampler
        return self._fits[key]

    def _jobs(
        self, definition: Definition, reference: Any, pairwise: Pairwise
    ) -> Iterator[tuple[_Pair, list[int]]]:
        """The fits that give rows, each with the positions of its references."""
        study = self.fit.study
        listed = _listed_pairs(study, pairwise)
        if study.formula.random_observers:
            if pairwise or reference is not None:
                raise OptionError(
                    Option("pairwise", True) if pairwise else Option("reference"),
                    f" is about particular observers, but those in {study.formula.observer!r} are "
                    "taken as a random sample. Fit them as fixed, choosing some with ",
                    Option("observers"),
                    ".",
                )
            yield (), []
            return
        codes = [] if reference is None else study.find_observers("reference", reference)
        if not (pairwise or definition.of_pairs) or len(study.observers) <= max(len(codes), 2):
            yield (), codes
            return
        # The study's own notes say which pairs never met.
        met = study.shared.toarray() > 0
        pairs = [
            (pair, inside)
            for pair in listed or combinations(range(len(study.observers)), 2)
            if len(inside := [i for i in (0, 1) if pair[i] in codes]) == bool(codes)
        ]
        if not pairs:
            raise OptionError("No listed pair has just one observer of ", Option("reference"), ".")
        yield from [job for job in pairs if listed or met[job[0]]] or pairs

    def define(
        self,
        definition: Definition,
        arguments: Mapping[str, Any],
        pair: _Pair = (),
        reference: Sequence[int] = (),
        *,
        pooled: bool = False,
        at: Any = None,
        recalibrated: bool = False,
    ) -> list[Request]:
        """A coefficient's requests to one fit: that of the whole study, or of a pair alone."""
        fit, resampler = self._fit(pair, at is not None or recalibrated)
        if recalibrated:
            fit = require_magnitude(fit, Option("recalibrated", True)).recalibrated()
        if definition.of_differences:
            _require_units(definition, fit.study)
        key = repr([definition.needs, arguments, pooled, at])
        if fit.normal or not definition.of_differences:
            key = repr(
                [definition.of_differences, definition.needs == "covariances" and not at, at]
            )
        references = () if at is not None else reference
        key += repr([recalibrated, list(references)])
        kept = self._variants.setdefault(pair, {})
        if key not in kept:
            own = fit.with_references(references) if references else fit
            derived, shares = _derive(own, definition, arguments, pooled, at)
            if len(kept) >= _KEPT_VARIANTS:
                del kept[next(iter(kept))]
            shared = derived is fit or fit.shares_refits
            kept[key] = derived, resampler if shared else Resampler(derived), shares
        fit, resampler, shares = kept[key]
        panel = replace(panel_of(fit, self.options), shares=shares)
        given = {name: value for name, value in arguments.items() if name != "reference"}
        made = definition.build(panel, reference, **given)
        if recalibrated and definition.of_pairs:
            # No bias is left in any resample.
            made = [replace(each, certain=True) for each in made]
        return [Request(fit, resampler, _annotated(fit, each), pooled) for each in made]


def worst_pairs(fit: Fit, reference: Any) -> list[tuple[Label, Label]]:
    """The pairs who agree least with each other, relative to themselves, under some condition."""
    study, point = fit.study, fit.point()
    if len(fit.observers) < 3:
        return []
    able = np.triu(study.shared.toarray() > 1, 1)
    within = np.where(fit.has_within, point.within[0], np.nan)
    if reference is not None:
        chosen = np.isin(range(len(able)), study.find_observers("reference", reference))
        able, within = able & (chosen[:, None] != chosen), np.where(chosen, within, np.nan)
    j, k = np.nonzero(able)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        own = np.nanmean([within[:, j], within[:, k]], axis=0)
        ratio = np.nanmin(own / point.between[0][:, j, k], axis=0)
    worst = sorted(p for p in np.argsort(ratio)[:WORST_PAIRS] if not np.isnan(own[:, p]).all())
    return [(study.observers[j[p]], study.observers[k[p]]) for p in worst]


def _listed_pairs(study: Study, pairwise: Any) -> list[_Pair]:
    """The pairs that ``pairwise`` names, each in the study's order; none if it is a flag."""
    if not pd.api.types.is_list_like(pairwise):
        _checks.flag("pairwise", pairwise)
        return []
    pairs = [tuple(sorted(study.find_observers("pairwise", pair))) for pair in pairwise]
    if {len(set(pair)) for pair in pairs} != {2}:
        example = [study.observers[:2]]
        raise OptionError(Option("pairwise"), f" takes True, or pairs such as {example}.")
    return list(dict.fromkeys(pairs))


def _require_units(definition: Definition, study: Study) -> None:
    if study.nominal or study.is_binary:
        raise DesignError(
            f"{definition.title} describes differences in the readings' units, but "
            f"{study.formula.response.label!r} is categorical.",
            InPython(" Use ciea() or am.kappa."),
        )


def _derive(
    fit: Fit, definition: Definition, arguments: Mapping[str, Any], pooled: bool, at: Any
) -> tuple[Fit, Floats | None]:
    """The fit whose components hold what a coefficient needs, and the shares of any parts."""
    if definition.of_differences and fit.normal:
        return fit.mixture(at)
    fit = fit if at is None else fit.at(at)
    if not definition.of_differences:
        return fit.with_covariances() if definition.needs == "covariances" else fit, None
    derived = None
    if definition.needs == "quantile":
        derived = fit.quantile_fit(arguments["coverage"], pooled=pooled)
    elif definition.needs == "share":
        derived = fit.beyond_fit(arguments["limit"])
    elif not fit.modelled:
        raise OptionError(
            "These limits come from a model. Without one, use am.limits_of_agreement."
        )
    if derived is None:
        raise DesignError(
            f"{definition.title} from a model needs normal differences, which this fit "
            f"({fit.title}) does not have. For TDI and CP use ",
            Option("method", "nonparametric"),
            InPython("; for limits, am.limits_of_agreement"),
            ".",
        )
    return derived, None


def _annotated(fit: Fit, coefficient: Coefficient) -> Coefficient:
    """Say so when CIE and CIEA cannot use every subject."""
    if fit.modelled or not coefficient.weights[:, :4].any():
        return coefficient
    counts = fit.study.counts
    able = (counts.max(axis=2) > 1) & ((counts > 0).sum(axis=2) > 1)
    short = int((~able & counts.any(axis=2)).any(axis=1).sum())
    if not short:
        return coefficient
    note = Note(
        "subjects_left_out",
        f"{coefficient.name} ({coefficient.comparison}) leaves out "
        f"{_checks.counted(short, 'subject')} without readings by two observers and a replicate"
        f"{'' if counts.shape[1] == 1 else ', under the conditions where that is so'}.",
    )
    return replace(coefficient, notes=(*coefficient.notes, note))


def require_magnitude(fit: Fit, what: Part) -> Magnitude:
    """The fit's lines and true values, or a refusal of `what` needs them."""
    if fit.magnitude is None:
        options = Option("slopes", True), " or ", Option("variance", "power")
        raise OptionError(what, " needs a fit with ", *options, f"; this one is {fit.title}.")
    return fit.magnitude


def extrapolations(fit: Fit, at: Mapping[str, Any], what: Part) -> list[Note]:
    """Warn of values beyond those in the study."""
    notes, study = [], fit.study
    for name, values in at.items():
        if fit.magnitude is not None:
            low, high = fit.magnitude.true_values([0, 1])
        elif name in study.formula.covariates and (column := study.frame[name]).dtype.kind in "iuf":
            low, high = column.min(), column.max()
        else:
            continue
        if not all(low <= float(value) <= high for value in values):
            text = f" extrapolates: the study has {name!r} from {low:g} to {high:g}."
            notes.append(warn(Note("extrapolated", what, text, category=ModelWarning)))
    return notes
