"""What is run where the bias or the spread changes with the size of the readings."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from agreement_mixed.analysis.classical_parts import ClassicalParts, Limits
from agreement_mixed.analysis.model_parts import ModelParts, name_of
from agreement_mixed.analysis.scope import WORST, Scope
from agreement_mixed.classical.lines.comparison_line import comparison_line
from agreement_mixed.classical.lines.result import ComparisonLine
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.base import TRUE_VALUE
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.model import AgreementModel
from agreement_mixed.notes import Note, Option
from agreement_mixed.results.checks import run_checks
from agreement_mixed.results.results import AgreementResults

CHANGES = {"proportional_bias": "bias", "proportional_spread": "spread"}
_SHAPES = {"proportional_bias": "bias_model", "proportional_spread": "sd_model"}
_GRID = 25


def _sloping(lines: Limits, tests: int) -> bool:
    """Whether a slope is beyond chance. Less is asked of a growing SD, the commonest fault."""
    table = lines.result.coefficients()
    growing = (table.index == "sd_slope") & (table["estimate"] > 0)
    return bool((table["pvalue"] < np.where(growing, 0.05, 0.01) / tests).any())


class RangeParts:
    """Each property gives one part, or nothing if it is not called for or cannot be had."""

    def __init__(self, scope: Scope, model: ModelParts, classical: ClassicalParts) -> None:
        self.scope, self.model, self.classical = scope, model, classical
        self.asked = bool(scope.fit and scope.fit.estimator.magnitude)
        self._curves: dict[tuple[str, bool], Estimate | None] = {}

    @cached_property
    def changing(self) -> dict[str, Note]:
        """The findings on the bias and the spread, even if the fit allows for them."""
        findings = run_checks(self.scope.study).findings if self.asked else self.model.findings
        return {f.code: f.note for f in findings if self.scope.measured and f.code in CHANGES}

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of those findings, the clearest first; or all, if they name none."""
        scope = self.scope
        codes = {frozenset(scope.labels(pair)): pair for pair in scope.pairs}
        named = (frozenset(p) for n in self.changing.values() for p in n.facts.get("pairs", ()))
        return [codes[pair] for pair in dict.fromkeys(named) if pair in codes] or scope.pairs

    @cached_property
    def fit(self) -> AgreementResults | None:
        """The model with slopes or a power variance: as asked for, and as the checks call for."""
        scope, fit = self.scope, self.scope.fit
        if fit is None or not (self.asked or (fit.estimator.normal and not scope.many)):
            return None
        own = {k: v for k, v in fit.options.given.items() if k in ("slopes", "variance")}
        found = {k: v for n in self.changing.values() for k, v in n.facts["option"].items()}
        if found.items() <= own.items() or scope.kind != "continuous" or scope.ignores_pairing:
            return fit if self.asked else None
        work = AgreementModel(scope.study, fit.options.family).fit
        wider = scope.attempt("The model over the range", work, **own | found)
        return wider if wider and wider.converged else fit if self.asked else None

    @property
    def explained(self) -> bool:
        """Whether `fit` allows for all that was found, and the readings do not belie it."""
        if self.fit is None or not (magnitude := self.fit.estimator.magnitude):
            return False
        allowed = {"proportional_bias": magnitude.slopes, "proportional_spread": magnitude.power}
        belied = {f.code for f in self.fit.estimator.checks()} & {"curved_bias", "curved_spread"}
        return all(allowed[code] for code in self.changing) and not belied

    @property
    def intervals(self) -> dict[str, Any]:
        """The interval options of `fit`."""
        return self.scope.settings.intervals(fewer=self.fit is not self.scope.fit)

    @cached_property
    def grid(self) -> Any:
        """True values from the subjects' first centile to their 99th."""
        assert self.fit is not None
        low, high = self.fit.true_values([0.01, 0.99])
        return (np.geomspace if self.fit.options.variance == "power" else np.linspace)(
            low, high, _GRID
        )

    def _ask(self, what: str, key: str, **options: Any) -> Estimate | None:
        if self.fit is None:
            return None
        if key == "limits":
            name, work = "The limits", self.fit.limits_of_agreement
            options["coverage"] = self.scope.settings.coverage
        else:
            name, work = name_of(key), getattr(self.fit, key.removesuffix("_reference"))
            options |= self.model.calls[key]
        return self.scope.attempt(f"{name} {what}", work, **options, **self.intervals)

    def curve(self, key: str, *, by_pair: bool = False) -> Estimate | None:
        """A coefficient, or the ``"limits"``, along the `grid`."""
        if self.fit is not None and (key, by_pair) not in self._curves:
            pairs = (by_pair and self.model.pairs) or False
            at = {TRUE_VALUE: self.grid}
            self._curves[key, by_pair] = self._ask("over the range", key, at=at, pairwise=pairs)
        return self._curves.get((key, by_pair))

    def recalibrated(self, key: str) -> Estimate | None:
        """A coefficient, or the worst pair's ``"limits"``, once the lines are corrected."""
        if self.fit is None or not self.fit.options.slopes:
            return None
        pairs = [self.scope.labels(self.pairs[0])] if key == "limits" else False
        return self._ask("after recalibration", key, recalibrated=True, pairwise=pairs)

    @cached_property
    def lines(self) -> list[ComparisonLine]:
        """The comparison lines: as asked for, or of two methods that read each subject once."""
        scope, settings = self.scope, self.scope.settings
        asked = settings.line is not None or settings.decision_levels is not None
        column = self.classical.paired_by or scope.formula.condition
        if asked and (
            not scope.pairs or (scope.formula.condition and scope.design != "unreplicated")
        ):
            raise OptionError(
                Option("line"), " needs particular observers, and no replicates within conditions."
            )
        single = scope.kind == "continuous" and scope.design == "unreplicated"
        if not (asked or (single and len(scope.study.observers) == 2 and not column)):
            return []
        options: dict[str, Any] = {"method": settings.line or "passing_bablok", "paired_by": column}
        options |= {"decision_levels": settings.decision_levels, **self.classical.level}
        options["ci"] = settings.classical.get("ci", "textbook")
        found = []
        for pair in scope.pairs[:WORST]:
            try:
                options["observers"] = scope.labels(pair)
                found.append(comparison_line(scope.plain, self.classical.data, **options))
            except DesignError as error:
                if asked:
                    raise
                scope.omit("The comparison line", error.note)
        return found

    def left_by(self, line: ComparisonLine) -> float:
        """Half the distance between the limits, once the readings are corrected by a line."""
        points = line.points.in_pairs()
        left = (points.a - line.intercept) / line.slope - points.b
        return float(ndtri((1 + self.scope.settings.coverage) / 2) * left.std(ddof=2))

    @cached_property
    def ranged(self) -> list[tuple[Limits, Limits | None]]:
        """The limits that may not hold across the range, each with its lines if it has any."""
        scope, settings, items = self.scope, self.scope.settings, self.classical.limits
        if settings.limits_method == "regression":
            return []
        # The checks say nothing of counts, or of another scale.
        plain = settings.scale == "difference" and scope.kind == "continuous"
        shapes = {_SHAPES[code]: "linear" for code in self.changing if plain}
        if settings.acceptable is None:
            items = sorted(items, key=lambda item: item.reach)[-1:] * (bool(shapes) or not plain)
        found = []
        for item in items:
            flagged = bool(shapes) and item.pair in self.pairs
            lines = self.classical.over_the_range(item, **(shapes if flagged else {}))
            if flagged or (lines and _sloping(lines, len(items))):
                found.append((item, lines))
        return found

    def sloped(self, item: Limits) -> Limits | None:
        """One comparison's limits as lines in the magnitude, if they change with it."""
        return next((lines for own, lines in self.ranged if own is item), None)
