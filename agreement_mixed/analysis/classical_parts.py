"""The classical analyses that a design supports. Each is run when it is first wanted."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed._typing import Label
from agreement_mixed.analysis.scope import WORST, Scope
from agreement_mixed.classical.concordance.lin import lin_ccc
from agreement_mixed.classical.icc.intraclass import icc
from agreement_mixed.classical.kappa.alpha import krippendorff_alpha
from agreement_mixed.classical.kappa.from_ratings import kappa
from agreement_mixed.classical.limits import LimitsOfAgreement, limits_of_agreement
from agreement_mixed.classical.loam.with_the_mean import loam
from agreement_mixed.classical.precision.repeatability import repeatability
from agreement_mixed.errors import ModelWarning
from agreement_mixed.inference.parallel import run_chunks
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import quote
from agreement_mixed.study.columns import encode

_MOST_LIMITS = 150
_PLACE = "place among the replicates"


class Limits(NamedTuple):
    """The limits of agreement of one pair, under one condition or (None) over all."""

    pair: tuple[int, int]
    condition: Label
    result: LimitsOfAgreement
    name: str
    """As in ``J − S (visit 2)``."""

    @property
    def share(self) -> float:
        """The observed share of the differences between single readings that are acceptable."""
        bounds = self.result.acceptable
        return float(self.result.points.in_pairs().inside(*bounds).mean()) if bounds else 1.0

    @property
    def reach(self) -> float:
        """How far the farther limit is beyond the acceptable bound, or from perfect agreement."""
        result, points = self.result, self.result.points
        low, high = points.working(np.array(result.acceptable or [points.no_difference] * 2))
        return float(max(low - result.working[1, 0], result.working[2, 0] - high))


class ClassicalParts:
    """Each property gives one part, or records why the design does not support it."""

    def __init__(self, scope: Scope, data: pd.DataFrame | None = None) -> None:
        """`data` is the study's frame with the pairing column, if the fit did not have that."""
        self.scope, self.study, self.settings = scope, scope.study, scope.settings
        self.data = self.study.frame if data is None else data
        self.common = {"observers": self.study.observers}
        self.level = {"confidence_level": self.settings.confidence_level}
        self.paired_by = None if scope.pairing == scope.formula.condition else scope.pairing
        response = scope.formula.response
        if self.settings.acceptable is not None and response.column is None:
            text = f" was taken in the units of {response.label}. For a bound on the ratio of two "
            text += "readings, analyse the plain column with "
            parts = Option("acceptable"), text, Option("scale", "log"), "."
            scope.notes.append(Note("transformed_bound", *parts, category=ModelWarning))

    @cached_property
    def comparisons(self) -> list[tuple[int, tuple[int, int]]]:
        """Each condition and pair that can have limits."""
        scope, observed = self.scope, self.scope.observed
        if not scope.measured:
            why = f"They need measurements, and the readings are {scope.kind}."
            scope.omit("Limits of agreement, TDI", why)
        if not scope.measured or observed is None:
            return []
        codes = map(self.study.conditions.index, scope.conditions)
        return [(h, pair) for h in codes for pair in scope.pairs if observed.met[h][pair]]

    @cached_property
    def chosen(self) -> list[tuple[int, tuple[int, int]]]:
        """All of `comparisons`; or, of very many, those whose limits may reach farthest."""
        found, observed, settings = self.comparisons, self.scope.observed, self.settings
        most = WORST if self.scope.many else _MOST_LIMITS
        if settings.pairwise or len(found) <= most or observed is None:
            return found
        count, bias, msd = observed
        low = high = 0.0
        if settings.acceptable is not None and settings.scale == "difference":
            low, high = settings.bounds
        with np.errstate(all="ignore"):
            half = (2 + 3.5 / np.sqrt(count - 1)) * np.sqrt((msd - bias**2) * count / (count - 1))
        reach = np.nan_to_num(np.maximum(low - bias, bias - high) + half, nan=-np.inf)
        worst = set(sorted(found, key=lambda item: -reach[item[0]][item[1]])[:WORST])
        self.scope.omit(
            f"The limits of {len(found) - WORST:,} comparisons",
            *("They are narrower than the others. For all, use ", Option("pairwise", True), "."),
        )
        return [item for item in found if item in worst]

    @cached_property
    def limits(self) -> list[Limits]:
        def one(place: int) -> Limits | None:
            h, pair = self.chosen[place]
            return self._limits(pair, self.study.conditions[h], acceptable=self.settings.acceptable)

        found = run_chunks(one, [1] * len(self.chosen), 1, self.settings.progress, "Limits")
        return [item for item in found if item is not None]

    @cached_property
    def pooled_limits(self) -> list[Limits]:
        """Over all conditions, where each holds one pair of readings. They get no verdict."""
        if len(self.study.conditions) < 2 or self.scope.design != "unreplicated":
            return []
        pairs, column = sorted({item.pair for item in self.limits}), self.scope.formula.condition
        found = (self._limits(pair, None, paired_by=column) for pair in pairs)
        return [item for item in found if item is not None]

    @cached_property
    def side_limits(self) -> list[Limits]:
        """For left and right apart, where those are the two subjects of each cluster."""
        formula, bound = self.scope.formula, self.settings.acceptable
        if formula.cluster is None or len(self.limits) != 1:
            return []
        sides = encode(self.data[formula.subject])[1]
        if len(sides) != 2:
            return []
        found = (self._limits(self.limits[0].pair, None, s, acceptable=bound) for s in sides)
        return [item for item in found if item is not None]

    def over_the_range(self, item: Limits, **shapes: str) -> Limits | None:
        """The same limits as lines in the magnitude. None if they cannot be fitted."""
        options = {"method": "regression", "acceptable": item.result.acceptable, **shapes}
        if item.result.points.design == "replicates":  # True replicates can be paired in any way.
            options["paired_by"] = _PLACE
        return self._limits(item.pair, item.condition, **options)

    def _limits(
        self, pair: tuple[int, int], condition: Label, side: Label = None, **own: Any
    ) -> Limits | None:
        scope, settings, labels = self.scope, self.settings, self.scope.labels(pair)
        options: dict[str, Any] = {"scale": settings.scale, "method": settings.limits_method}
        options |= {"observers": labels, "coverage": settings.coverage, "paired_by": self.paired_by}
        sign = " / " if settings.scale in ("log", "ratio") else " − "
        name = sign.join(scope.named([code]) for code in pair)
        name += f" ({scope.under(condition)})" * (condition is not None)
        name += f" ({scope.formula.subject} {side})" * (side is not None)
        what = f"The limits of {name}{' over the range' * ('method' in own)}"
        study, data = self.study, self.data
        if own.get("paired_by") == _PLACE:
            data = data.assign(**{_PLACE: study.replicate})
        rows = np.isin(study.observer, pair)
        if condition is not None:
            rows &= study.condition == study.conditions.index(condition)
        if side is not None:
            rows &= (data[scope.formula.subject] == side).to_numpy(bool)
        options |= settings.classical | {"progress": False} | own
        result = scope.attempt(what, limits_of_agreement, scope.plain, data[rows], **options)
        return (
            None
            if result is None
            else Limits(pair, condition if side is None else side, result, name)
        )

    def _steady(self, what: str) -> bool:
        """Whether a subject has one true value throughout, as `what` requires."""
        if column := self.scope.pairing or self.scope.formula.condition:
            self.scope.omit(what, f"A subject's true value may change with {column!r}.")
        return not column

    def _run(self, what: str, work: Any, **options: Any) -> Any:
        return self.scope.attempt(what, work, self.scope.plain, self.data, **self.common, **options)

    @cached_property
    def repeatability(self) -> Any:
        scope = self.scope
        if not scope.measured or scope.design == "unreplicated" or scope.observed is None:
            return None
        if not self._steady("Repeatability"):
            return None
        scale = "log" if self.settings.scale == "log" else "difference"
        options = {"scale": scale, "coverage": self.settings.coverage}
        return self._run("Repeatability", repeatability, **options, **self.level)

    @cached_property
    def icc(self) -> Any:
        if self.scope.kind in ("binary", "nominal"):
            self.scope.omit("ICC", "Kappa takes its place for categories.")
            return None
        return self._run("ICC", icc, **self.settings.classical) if self._steady("ICC") else None

    @cached_property
    def loam(self) -> Any:
        scope, settings = self.scope, self.settings
        if not (scope.measured and (scope.many or scope.formula.random_observers)):
            return None
        # Each occasion has a true value of its own, and so stands for a subject.
        occasions = dict.fromkeys(filter(None, [scope.formula.condition, scope.pairing]))
        formula = "/".join([scope.plain, *map(quote, occasions)])
        options = {"coverage": settings.coverage, **self.common, **settings.classical}
        return scope.attempt("LOAM", loam, formula, self.data, **options)

    @cached_property
    def lin_ccc(self) -> Any:
        scope = self.scope
        if scope.measured and scope.design == "unreplicated" and self.study.shape[1:] == (1, 2):
            return self._run("Lin's CCC", lin_ccc, **self.settings.classical)
        return None

    @cached_property
    def ratings(self) -> tuple[str, pd.DataFrame]:
        """The formula and table of the categories as they were analysed."""
        study, name = self.study, self.scope.formula.response.label
        values: Any = study.y
        if self.scope.kind == "binary":  # The fit may have merged several labels into these.
            values = np.where(study.y > 0, "positive", "negative")
        elif study.categories is not None:
            values = pd.Categorical.from_codes(
                study.y.astype(int), study.categories, not study.nominal
            )
        return f"{quote(name)} ~ {self.scope.right}", self.data.assign(**{name: values})

    def _rated(self, what: str, work: Any, **options: Any) -> Any:
        scope = self.scope
        condition = None if scope.pairing == scope.formula.condition else scope.formula.condition
        options |= {"condition": condition, "paired_by": scope.pairing} | self.common | self.level
        return scope.attempt(what, work, *self.ratings, **options)

    @cached_property
    def kappa(self) -> Any:
        scope, wanted = self.scope, self.settings.pairwise
        if scope.measured:
            return None
        weights = self.settings.weights or ("linear" if scope.kind == "ordinal" else "none")
        options = {"weights": None if weights == "none" else weights}
        options |= {"positive": "positive"} if scope.kind == "binary" else {}
        return self._rated(
            "Kappa", kappa, pairwise=not scope.many if wanted is None else wanted, **options
        )

    @cached_property
    def alpha(self) -> Any:
        level = {"ordinal": "ordinal", "count": "interval"}.get(self.scope.kind, "nominal")
        if self.scope.kind == "continuous":
            return None
        return self._rated("Krippendorff's alpha", krippendorff_alpha, level=level)
