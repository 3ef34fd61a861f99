"""The verdict. One standard decides, and a yes must survive all else that is known."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from agreement_mixed._checks import counted
from agreement_mixed.analysis.classical_parts import ClassicalParts, Limits
from agreement_mixed.analysis.model_parts import ModelParts, name_of
from agreement_mixed.analysis.observed import levels, steady
from agreement_mixed.analysis.scope import WORST, Scope
from agreement_mixed.analysis.words import series
from agreement_mixed.classical.limits.bounds import read_bounds
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.inference.estimate import Estimate, Row, Verdict, judge
from agreement_mixed.notes import Note, Option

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
_MAGNITUDE = {"proportional_bias": "bias", "proportional_spread": "spread"}


class Decision(NamedTuple):
    """The verdict, with the `caveats` that withheld a yes, or the `reason` for having none."""

    verdict: Verdict | None
    caveats: tuple[Note, ...] = ()
    reason: str = ""


def verdict_of(row: Row, threshold: float | None) -> Verdict | None:
    """A row's verdict, or None without a threshold or an interval."""
    if threshold is None or math.isnan(row.conf_low) or math.isnan(row.conf_high):
        return None
    return judge(row.conf_low, row.conf_high, threshold)


def combined(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """Shown only if each one is, and ruled out if any is."""
    found = set(verdicts)
    if found <= {None}:
        return None
    return "ruled out" if "ruled out" in found else "shown" if found == {"shown"} else "not shown"


class Judge:
    """Judges by the acceptable difference if there is one, and otherwise by CIA or CIEA."""

    def __init__(self, scope: Scope, model: ModelParts, classical: ClassicalParts) -> None:
        self.scope, self.model, self.classical = scope, model, classical
        settings = self.settings = scope.settings
        cia = settings.cia_threshold or (scope.fit and scope.fit.cia_threshold)
        ciea = settings.ciea_threshold or CIEA_THRESHOLD
        self.thresholds = {"cia": cia, "cia_reference": cia, "ciea": ciea}
        order = ["cia", "ciea"] if scope.measured else ["ciea", "cia"]
        order.sort(key=lambda k: (not getattr(settings, f"{k}_threshold"), not self.thresholds[k]))
        order = ["cia_reference"] if scope.reference else order
        self.key = next((key for key in order if model.get(key) is not None), None)
        """The coefficient that speaks for the study, whether or not it decides."""
        self.standard = self.key if settings.acceptable is None else "limits"

    def bound(self, key: str | None) -> float | None:
        """The threshold, for the one coefficient that decides."""
        return self.thresholds.get(key or "") if key == self.standard else None

    @cached_property
    def decision(self) -> Decision:
        if self.standard == "limits":
            verdict, objections = self._by_limits(), self._against_limits()
            reason = "the limits of agreement could not be estimated"
            if verdict == "not shown":
                return Decision(verdict, self._contradicted())
        elif reason := self._unusable():
            return Decision(None, reason=reason)
        else:
            verdict, objections = self._by_coefficient("overall"), self._against_coefficient()
            reason = f"{name_of(str(self.key))} has no confidence interval"
            # A pair that is ruled out says more than a wide interval. Skip it where it is slow.
            estimator = self.model.fit.estimator
            if verdict == "not shown" and (estimator.normal or not estimator.modelled):
                return Decision(verdict, tuple(self._failing_pairs(or_low=False)))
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

    @property
    def changing(self) -> list[Note]:
        """Which of the bias and the spread change with the size of the readings."""
        return list(self._found(_MAGNITUDE)) if self.scope.measured else []

    @cached_property
    def ranged(self) -> list[tuple[Limits, Limits | None]]:
        """The limits that may not hold across the range, each with its lines if it has any."""
        scope = self.scope
        plain = self.settings.scale == "difference" and scope.kind == "continuous"
        if self.settings.limits_method == "regression" or (plain and not self.changing):
            return []
        items = self.classical.limits if self.standard == "limits" else self._widest
        if plain:  # The checks say nothing of counts, or of another scale.
            doubts = (self.model.doubts[what.code] for what in self.changing)
            pairs = {frozenset(pair) for note in doubts for pair in note.facts.get("pairs", ())}
            items = [i for i in items if not pairs or frozenset(scope.labels(i.pair)) in pairs]
        found = [(item, self.classical.over_the_range(item)) for item in items]
        level = 0.05 if plain else 0.01
        return [
            (item, lines)
            for item, lines in found
            if ((lines.result.coefficients()["pvalue"] < level).any() if lines else plain)
        ]

    @property
    def _widest(self) -> list[Limits]:
        return sorted(self.classical.limits, key=lambda item: item.reach)[-1:]

    def limits_verdict(self, item: Limits) -> Verdict | None:
        """One comparison's verdict. Limits that change must hold across the whole range."""
        if item.result.acceptable is None:
            return None
        lines = [lines for own, lines in self.ranged if own is item and lines]
        enough = item.share >= self.settings.coverage - 1e-9
        return combined(
            [*(each.result.verdict() for each in (item, *lines)), *[None] * (not enough)]
        )

    @cached_property
    def worst(self) -> tuple[Limits, Limits] | None:
        """The comparison that does worst, and the same over the range if that differs."""
        if not (limits := self.classical.limits):
            return None
        ranks = {"ruled out": 2, "not shown": 1}
        item = max(limits, key=lambda i: (ranks.get(str(self.limits_verdict(i)), 0), i.reach))
        return item, next((lines for own, lines in self.ranged if own is item and lines), item)

    def _by_limits(self) -> Verdict | None:
        if (random := self.model.random_limits) is not None:
            low, high = read_bounds("acceptable", self.settings.acceptable, "difference")
            rows = [row for row in random.rows if row.coefficient != "bias"]
            return combined(
                judge(row.conf_low, row.conf_high, low)
                if row.coefficient == "lower"
                else judge(row.conf_low, row.conf_high, high, higher_is_better=False)
                for row in rows
                if not math.isnan(row.conf_low)
            )
        limits = self.classical.limits
        lacking = len(self.classical.chosen) - len(limits)
        return combined([*map(self.limits_verdict, limits), *[None] * lacking])

    def _against_limits(self) -> Iterator[Note]:
        yield from self.replicate_doubts
        limits = self.classical.limits
        if failing := sum(self.limits_verdict(item) == "ruled out" for item in limits):
            yield Note(
                "failing_pair", f"agreement is ruled out in {counted(failing, 'comparison')}"
            )
        if any(lines is None for _, lines in self.ranged):
            for what in self._found(_MAGNITUDE):
                yield Note(what.code, f"the {what} changes with the size of the readings")

    def _contradicted(self) -> tuple[Note, ...]:
        share = min((item.share for item in self.classical.limits), default=1)
        text = f"only {math.floor(1000 * share) / 10:g}% of the differences seen are acceptable"
        return (Note("share_contradicted", text),) * (share < self.settings.coverage - 1e-9)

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

    def _by_coefficient(self, view: str) -> Verdict | None:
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
            yield Note("failing_pair", f"{what} for {'at least ' * self.model.screened}{who}")

    def _against_coefficient(self) -> Iterator[Note]:
        key, name = str(self.key), name_of(str(self.key))
        yield from (failing := list(self._failing_pairs(or_low=True)))
        yield from self.replicate_doubts
        yield from self._found(_FLATTERING)
        if self._by_coefficient("nonparametric") not in (None, "shown"):
            yield Note("model_dependent", "the readings alone, without the model, do not show it")
        if failing:
            return
        if "outlying_replicates" in self.model.doubts and not self._without_outliers():
            yield Note(
                "outlying_replicates", f"{name} is flattered by outliers among the replicates"
            )
        for what in self.changing[:1]:
            if short := self._short_thirds(what):
                yield Note(
                    what.code,
                    f"the {what} changes with the size of the readings, and {name} falls short in "
                    f"the {' and '.join(short)} third of the subjects",
                )

    def _without_outliers(self) -> bool:
        """Whether agreement is shown by the subjects whose replicates are not outliers."""
        model = self.model
        among = partial(model.among, "the rest", steady(self.scope.study), str(self.key))
        if (whole := among()) is None or self._short(whole, strictly=True):
            return False
        return not (model.pairs and self._short(among(model.pairs)))

    def _short_thirds(self, what: Note) -> list[str]:
        """Which of the lowest and highest thirds of the subjects fall short, in the pairs found."""
        model, level = self.model, levels(self.scope.study)
        low, high = np.quantile(level, [1 / 3, 2 / 3])
        found = [set(pair) for pair in model.doubts[what.code].facts.get("pairs", ())[:WORST]]
        pairs = [pair for pair in map(self.scope.labels, self.scope.pairs) if set(pair) in found]
        thirds = {
            end: model.among(f"the {end} third", chosen, str(self.key), model.pairs and pairs)
            for end, chosen in (("lowest", level <= low), ("highest", level >= high))
        }
        strictly = what.code == "proportional_bias"
        return [end for end, e in thirds.items() if not e or self._short(e, strictly=strictly)]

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
