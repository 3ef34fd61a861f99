"""The verdict. One standard decides, and a yes must survive all else that is known."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from agreement_mixed._checks import counted
from agreement_mixed.analysis.classical_parts import ClassicalParts, Limits
from agreement_mixed.analysis.model_parts import ModelParts, View, name_of
from agreement_mixed.analysis.observed import levels, share_within, steady
from agreement_mixed.analysis.range_parts import CHANGES, RangeParts
from agreement_mixed.analysis.scope import WORST, Scope
from agreement_mixed.analysis.standards import combined, lowest_average, verdict_of, within
from agreement_mixed.analysis.words import series
from agreement_mixed.classical.limits.bounds import judge_limits
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.inference.estimate import Estimate, Row, Verdict
from agreement_mixed.notes import Note, Option
from agreement_mixed.results.magnitude_range import InterchangeableRange, find_range

_REPLICATES = {
    "false_replicates": "what look like replicates have different true values",
    "linked_replicates": "the replicates are linked across observers",
    "drift": "the readings drift between replicates",
}
_FLATTERING = {
    "omitted_term": "the model omits a term that the readings show",
    "no_interaction": "the model assumes one bias for all subjects",
}
"""These and the above inflate the replication error, beside which disagreement looks small."""
_UNUSABLE = {
    "not_converged": "the model did not converge",
    "separation": "the model's estimates run off to infinity",
    "overdispersion": "the counts scatter more than the model allows",
    "underdispersion": "the counts scatter less than the model allows",
}


class Decision(NamedTuple):
    """The verdict, with the `caveats` that withheld a yes, or the `reason` for having none."""

    verdict: Verdict | None
    caveats: tuple[Note, ...] = ()
    reason: str = ""


class Judge:
    """Judges by the acceptable difference if there is one, and otherwise by CIA or CIEA."""

    def __init__(self, scope: Scope, model: ModelParts, classical: ClassicalParts) -> None:
        self.scope, self.model, self.classical = scope, model, classical
        self.magnitude = RangeParts(scope, model, classical)
        settings = self.settings = scope.settings
        cia = settings.cia_threshold or (scope.fit and scope.fit.cia_threshold)
        ciea = settings.ciea_threshold or CIEA_THRESHOLD
        self.thresholds = {"cia": cia, "cia_reference": cia, "ciea": ciea}
        self.standard = self.key if settings.acceptable is None else "limits"

    @cached_property
    def key(self) -> str | None:
        """The coefficient that speaks for the study, whether or not it decides."""
        order = ["cia", "ciea"] if self.scope.measured else ["ciea", "cia"]
        order.sort(
            key=lambda k: (not getattr(self.settings, f"{k}_threshold"), not self.thresholds[k])
        )
        order = ["cia_reference"] if self.scope.reference else order
        return next((key for key in order if self.model.get(key) is not None), None)

    def bound(self, key: str | None) -> float | None:
        """The threshold, for the one coefficient that decides."""
        return self.thresholds.get(key or "") if key == self.standard else None

    @cached_property
    def decision(self) -> Decision:
        if self.standard == "limits":
            verdict, objections = self._by_limits(), self._against_limits()
            why = [part for note in list(self.scope.omitted)[-1:] for part in (". ", note)]
            reason: str = Note("no_limits", "the limits of agreement could not be estimated", *why)
            if verdict == "not shown":
                on_average = {item.result.verdict() for item in self.classical.limits} == {"shown"}
                return Decision(
                    verdict, (*self._contradicted(),) or (*self._changes(""),) * on_average
                )
        elif reason := self._unusable():
            return Decision(None, reason=reason)
        else:
            verdict, objections = self._by_coefficient("overall"), self._against_coefficient()
            reason = f"{name_of(str(self.key))} has no confidence interval"
            if verdict == "not shown":
                return Decision(verdict, tuple(self._ruled_out_in_part()))
        if verdict == "shown" and (caveats := tuple(objections)):
            return Decision("not shown", caveats)
        return Decision(verdict, reason="" if verdict else reason)

    def _found(self, causes: dict[str, str]) -> Iterator[Note]:
        return (Note(code, cause) for code, cause in causes.items() if code in self.model.doubts)

    @property
    def replicate_doubts(self) -> list[Note]:
        """Why the replicates may not be what they seem. Pairing answers a link, and a drift."""
        answered = ("linked_replicates", "drift")[: 2 if self.standard == "limits" else 1]
        found = self._found(_REPLICATES)
        return [n for n in found if not (self.scope.pairs_replicates and n.code in answered)]

    @property
    def drifting(self) -> bool:
        """Whether serial correlation leaves the errors unknown, as there are no replicates."""
        return self.scope.design == "unreplicated" and "serial_correlation" in self.model.doubts

    @cached_property
    def span(self) -> InterchangeableRange | None:
        """The deciding coefficient's verdict along the true value, if that is modelled."""
        parts, key, bound = self.magnitude, str(self.standard), self.bound(self.standard)
        if bound is None or self.settings.ci is None or (curve := parts.curve(key)) is None:
            return None
        rows = {row.condition: row for row in curve.rows}
        if self.model.pairs and "shown" in (verdict_of(row, bound) for row in curve.rows):
            # As for the whole study, the average does not speak for a pair that falls short.
            for pair in self._short(parts.curve(key, by_pair=True)):
                own = rows[pair.condition]
                rows[pair.condition] = own._replace(conf_low=min(pair.conf_low, own.conf_low))
        return find_range(replace(curve, rows=(*rows.values(),)), parts.grid, bound, limits=False)

    def limits_verdict(self, item: Limits) -> Verdict | None:
        """One comparison's verdict. Limits that change must hold across the whole range."""
        if item.result.acceptable is None:
            return None
        verdicts: list[Verdict | None] = [item.result.verdict()]
        if lines := self.magnitude.sloped(item):
            # Where the fitted SD has fallen to zero, the bias is all that is left to judge.
            table = lines.result.at()
            ends = {
                f"{a}_conf_{b}": table[f"bias_conf_{b}"]
                for a in ("lower", "upper")
                for b in ("low", "high")
            }
            verdicts.append(judge_limits(table.fillna(ends), *item.result.acceptable))
        return combined(verdicts + [None] * (item.share < self.settings.coverage - 1e-9))

    @cached_property
    def worst(self) -> tuple[Limits, Limits] | None:
        """The comparison that does worst, and the same over the range if that differs."""
        if not (limits := self.classical.limits):
            return None
        ranks = {"ruled out": 2, "not shown": 1}
        item = max(limits, key=lambda i: (ranks.get(str(self.limits_verdict(i)), 0), i.reach))
        return item, self.magnitude.sloped(item) or item

    def _by_limits(self) -> Verdict | None:
        if (random := self.model.random_limits) is not None:
            return within(random, *self.settings.bounds)
        limits = self.classical.limits
        lacking = len(self.classical.chosen) - len(limits)
        return combined([*map(self.limits_verdict, limits), *[None] * lacking])

    def _against_limits(self) -> Iterator[Note]:
        yield from self.replicate_doubts
        yield from self._contradicted()
        limits = self.classical.limits
        if failing := sum(self.limits_verdict(item) == "ruled out" for item in limits):
            yield Note(
                "failing_pair", f"agreement is ruled out in {counted(failing, 'comparison')}"
            )
        for item in self.classical.side_limits:
            if item.result.verdict() == "ruled out":
                yield Note("failing_side", f"agreement is ruled out for {item.name}")
        parts = self.magnitude
        # The limits of random observers are the same over the range, unlike those of each pair.
        pairs = [item for item, _ in parts.ranged] if self.model.random_limits else []
        if (
            any(lines is None for _, lines in parts.ranged)
            or any(self.limits_verdict(item) != "shown" for item in pairs)
            or not limits
        ):
            yield from self._changes("")
        elif parts.asked and self.settings.scale == "difference":
            curve = parts.curve("limits", by_pair=True)
            if curve and within(curve, *self.settings.bounds) != "shown":
                yield Note("modelled_range", "the model's limits fail in a part of the range")

    def _changes(self, so: str) -> Iterator[Note]:
        """The first of the bias and the spread that changes, and what follows."""
        for code in list(self.magnitude.changing)[:1]:
            yield Note(code, f"the {CHANGES[code]} changes with the size of the readings{so}")

    def _contradicted(self) -> Iterator[Note]:
        """Whether fewer of the differences are acceptable than the limits are meant to hold."""
        share = min((item.share for item in self.classical.limits), default=1)
        if self.model.random_limits:
            share = share_within(self.scope.study, *self.settings.bounds)
        if share < self.settings.coverage - 1e-9:
            text = f"only {math.floor(1000 * share) / 10:g}% of the differences seen are acceptable"
            yield Note("share_contradicted", text)

    def _unusable(self) -> str:
        """Why no coefficient can give a verdict, if none can."""
        scope, give = self.scope, (". Give it with ", Option("acceptable"))
        estimate = self.model.get(self.key) if self.key else None
        if estimate is None:
            if scope.measured:
                why = "the readings are paired, so " * scope.ignores_pairing
                why += "that depends on how large a difference you can accept"
                return Note("no_standard", why, *give)
            if scope.ignores_pairing:
                return "the readings are paired, and this fit cannot allow for that"
            if scope.design == "unreplicated":
                return "without replicates, there is no yardstick for their disagreement"
            return "neither CIA nor CIEA could be estimated"
        name = name_of(str(self.key))
        if scope.observed is not None and not (scope.observed.msd > 0).any():
            return f"the observed agreement is 100%, so {name} is undefined (0/0)"
        if self.drifting:
            return f"{name} needs replicates when the errors are serially correlated"
        if cause := next(self._found(_UNUSABLE), None):
            return cause
        if self.bound(self.key) is None:
            why = "CIA has no customary bound for this disagreement"
            return Note("no_standard", why, give[0], Option("cia_threshold"))
        return f"{name} is undefined" * all(math.isnan(row.estimate) for row in estimate.rows)

    def _by_coefficient(self, view: View) -> Verdict | None:
        estimate = self.model.get(str(self.key), view)
        rows = estimate.rows if estimate else ()
        return combined(verdict_of(row, self.bound(self.key)) for row in rows)

    def _failing_pairs(self, *, or_low: bool) -> Iterator[Note]:
        key = str(self.key)
        rows = self._short(self.model.get(key, "pairwise"))
        out = [row for row in rows if verdict_of(row, self.bound(key)) == "ruled out"]
        if pairs := list(dict.fromkeys(row.comparison for row in out or rows * or_low)):
            what = "agreement is ruled out" if out else f"the average hides a low {name_of(key)}"
            who = series(pairs) if len(pairs) < 3 else counted(len(pairs), "pair")
            yield Note(
                "failing_pair",
                f"{what} for {'at least ' * (self.model.screened and bool(pairs[2:]))}{who}",
            )

    def _failing_observers(self) -> Iterator[Note]:
        """In a small panel, one observer drags the average too far to stand out from it."""
        scope, key, bound = self.scope, str(self.key), self.bound(self.key)
        if self.model.screened or scope.formula.random_observers or bound is None:
            return
        if self._by_coefficient("pairwise") in (None, "shown"):
            return
        codes = [
            code
            for code, label in enumerate(scope.study.observers)
            if (own := self.model.of_observer(key, label)) and lowest_average(own.rows) < bound
        ]
        if codes:
            yield Note("failing_pair", f"it is not shown for the pairs with {scope.named(codes)}")

    def _ruled_out_in_part(self) -> Iterator[Note]:
        """What says more than a wide interval, and more subjects would not mend."""
        estimator = self.model.fit.estimator
        if estimator.normal or not estimator.modelled:  # Other models' pairs are slow.
            yield from self._failing_pairs(or_low=False)
        if self.span and "ruled out" in set(self.span.tidy()["verdict"]):
            yield from self._changes(", and agreement is ruled out in a part of the range")

    def _against_coefficient(self) -> Iterator[Note]:
        name, parts = name_of(str(self.key)), self.magnitude
        yield from (failing := [*self._failing_pairs(or_low=True)] or [*self._failing_observers()])
        yield from self.replicate_doubts
        yield from self._found(_FLATTERING)
        if self._by_coefficient("nonparametric") not in (None, "shown"):
            yield Note("model_dependent", "the readings alone, without the model, do not show it")
        if failing:
            return
        outliers = "outlying_replicates" in self.model.doubts
        if parts.fit is not None and parts.fit is not self.scope.fit:
            # Errors that grow with the reading pass for outliers, until they are modelled.
            outliers = "outlying_replicates" in [f.code for f in parts.fit.check().findings]
        if outliers and not self._without_outliers():
            yield Note(
                "outlying_replicates", f"{name} is flattered by outliers among the replicates"
            )
        if self.span is not None and not self._throughout(self.span):
            so = f"{name} falls short in a part of the range"
            yield next(self._changes(f", and {so}"), Note("modelled_range", so))
        elif (
            parts.changing
            and not (self.span and parts.explained)
            and (short := self._short_thirds())
        ):
            yield from self._changes(
                f", and {name} falls short in the {' and '.join(short)} third of the subjects"
            )

    def _throughout(self, span: InterchangeableRange) -> bool:
        """Whether the model shows agreement at every true value.

        A changing spread alone is let off in the outer tenths of the subjects, where intervals are
        always wide, if no estimate falls below the bound.
        """
        parts, key, ends = self.magnitude, str(self.key), self.magnitude.grid[[0, -1]]
        if parts.fit is not None and not parts.fit.options.slopes and span.shown:
            curves = filter(None, [parts.curve(key), parts.curve(key, by_pair=True)])
            if min(curve.estimate.min() for curve in curves) >= self.bound(key):
                ends = parts.fit.true_values([0.1, 0.9])
        return any(low <= ends[0] and ends[1] <= high for low, high in span.shown)

    def _without_outliers(self) -> bool:
        """Whether agreement is shown by the subjects whose replicates are not outliers."""
        model = self.model
        among = partial(model.among, "the rest", steady(self.scope.study), str(self.key))
        if (whole := among()) is None or self._short(whole, strictly=True):
            return False
        return not (model.pairs and self._short(among(model.pairs)))

    def _short_thirds(self) -> list[str]:
        """Which of the lowest and highest thirds of the subjects fall short, in the pairs found."""
        model, level = self.model, levels(self.scope.study)
        low, high = np.quantile(level, [1 / 3, 2 / 3])
        pairs = model.pairs and [self.scope.labels(pair) for pair in self.magnitude.pairs[:WORST]]
        thirds = {
            end: model.among(f"the {end} third", chosen, str(self.key), pairs)
            for end, chosen in (("lowest", level <= low), ("highest", level >= high))
        }
        return [end for end, e in thirds.items() if not e or self._short(e, strictly=True)]

    def _short(self, parts: Estimate | None, *, strictly: bool = False) -> list[Row]:
        """The parts of the study for which a good overall value does not speak.

        A part need not show agreement by itself, since among many some never would. It falls
        short if it does not, and also lies below the bound or clearly below the whole study.
        """
        whole, bound = self.model.get(str(self.key)), self.bound(self.key)
        if parts is None or whole is None or bound is None:
            return []
        least = min(row.estimate for row in whole.rows)
        z = -ndtri(0.025 / max(len(parts.rows), len(self.scope.pairs), 1))
        return [
            row
            for row in parts.rows
            if verdict_of(row, bound) != "shown"
            and not math.isnan(row.estimate)
            and (
                strictly
                or row.estimate < bound
                or math.log(least / row.estimate) > z * row.std_error / row.estimate
            )
        ]
