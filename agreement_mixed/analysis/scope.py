"""What kind of study this is, and the record of what it cannot support."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, TypeVar

from agreement_mixed import caps
from agreement_mixed._typing import Label
from agreement_mixed.analysis.observed import Observed, observe
from agreement_mixed.analysis.settings import Settings
from agreement_mixed.analysis.words import natural_key, series
from agreement_mixed.errors import AgreementWarning, DesignError, LimitError
from agreement_mixed.inference.interval_options import DEFAULT, make_plan
from agreement_mixed.notes import Note, Part
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import Study, quote

T = TypeVar("T")

FEW_OBSERVERS = 10
"""Up to this many, every pair is analysed. Of more, the `WORST` pairs are."""
WORST = 20
_MANY_CELLS = 200


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Results keep their doubts as notes, which the report prints. None is raised as well."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AgreementWarning)
        yield


def coded(notes: Iterable[str]) -> list[Note]:
    """An estimator from outside the package may leave plain sentences among its notes."""
    return [note if isinstance(note, Note) else Note("remark", note) for note in notes]


class Scope:
    """The facts on which every part of an analysis decides whether to run."""

    def __init__(
        self, study: Study, fit: AgreementResults | None, settings: Settings, unit: str | None
    ) -> None:
        self.study, self.fit, self.settings = study, fit, settings
        formula = self.formula = study.formula
        response = formula.response
        left = response.label if response.column is None else quote(response.column)
        self.right = f"{quote(formula.observer)} | {formula.unit}"
        self.plain = f"{left} ~ {self.right}"
        """The formula without covariates or random terms."""
        self.unit = unit if formula.response.column else None
        self.units = f" {self.unit or ''}".rstrip()
        """What follows a reading in a sentence."""
        self.omitted: dict[Note, dict[str, None]] = {}
        self.kind: str = study.kind
        if self.kind == "continuous" and fit and fit.options.disagreement == "mismatch":
            self.kind = "nominal"
        self.measured = self.kind in ("continuous", "count")
        self.design = "partly replicated" if study.replicated.any() else "unreplicated"
        if study.replicated.all() or (formula.random_observers and study.replicated.any()):
            self.design = "replicated"
        replicated = (fit.estimator.has_within if fit else study.replicated).any()
        settings.require_effect(self.kind, self.measured, bool(replicated))
        self.large = (
            len(study.conditions) * (0 if formula.random_observers else len(study.observers))
            > _MANY_CELLS
        )
        """Whether a bootstrap of the whole study would be slow for its observers and conditions."""
        slow = bool(fit and fit.estimator.modelled) and (
            self.large or self.kind in ("ordinal", "count")
        )
        self.intervals = self.intervals_of(fit, fewer=slow)
        """The interval options of the fit."""
        self.plan = fit and make_plan(fit.estimator, self.intervals)
        self.reference: list[int] = []
        if settings.reference is not None:
            self.reference = study.find_observers("reference", settings.reference)
        self.many = len(study.observers) > FEW_OBSERVERS
        self.pairing = settings.paired_by or study.occasion
        """The column that says which readings were taken together."""
        self.pairs_replicates = self.pairing not in (None, formula.condition) and bool(
            study.replicated.any()
        )
        """Whether what look like replicates are pairs, each with a true value of its own."""
        self.notes = coded((study if fit is None or self.ignores_pairing else fit).notes)
        self.conditions = list(study.conditions)
        """In the order in which to show them."""
        if formula.condition and not getattr(study.frame[formula.condition].dtype, "ordered", 0):
            self.conditions.sort(key=natural_key)

    def intervals_of(self, fit: AgreementResults | None, *, fewer: bool = False) -> dict[str, Any]:
        """The interval options of a fit. Without a model, the robust one needs no refits."""
        options = self.settings.intervals(fewer=fewer)
        if fit is not None and not fit.estimator.modelled:
            if fit is not self.fit and options["ci"] in ("parametric", "posterior"):
                options["ci"] = DEFAULT
            if self.large and (options["ci"], options["interval"]) == (DEFAULT, None):
                options["ci"] = "robust"
        return options

    @cached_property
    def ignores_pairing(self) -> bool:
        """Whether the fit takes readings for replicates although the true value changed."""
        if self.fit is None or not self.pairs_replicates:
            return False
        model = self.fit.estimator.formula
        terms = model.random if model else ()
        shared = [term.factors for term in terms if self.formula.observer not in term.factors]
        return not any(self.pairing in factors for factors in shared)

    @cached_property
    def observed(self) -> Observed | None:
        """How far each pair's readings are apart, unless there are too many pairs to hold."""
        if len(self.study.observers) > caps.OBSERVERS:
            return None
        ratios = self.settings.scale != "difference" and self.study.y.min() > 0
        return observe(self.study, nominal=self.kind == "nominal", logs=ratios)

    @cached_property
    def wanted_pairs(self) -> list[tuple[int, int]]:
        """Every pair; or, with references, each other observer against each of them."""
        codes = range(len(self.study.observers) if self.observed else 0)
        if self.reference:
            return [(j, k) for j in codes if j not in self.reference for k in self.reference]
        return list(combinations(codes, 2))

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Those of them who read some subject in common."""
        observed = self.observed
        return [(j, k) for j, k in self.wanted_pairs if observed and observed.met[:, j, k].any()]

    def labels(self, codes: Any) -> tuple[Label, ...]:
        """The observers that have these codes."""
        return tuple(self.study.observers[code] for code in codes)

    def named(self, codes: Sequence[int]) -> str:
        """Some observers in a sentence."""
        labels, column = self.labels(codes), self.formula.observer
        if len(labels) > 6:
            return f"the {len(labels):,} observers"
        numbers = any(not str(label).strip(".0123456789") for label in labels)
        plural = "s" * (len(labels) > 1 and column.isalpha() and not column.endswith("s"))
        return f"{column}{plural} " * numbers + series(labels)

    def under(self, condition: Label) -> str:
        """A condition in words, such as ``visit 2``."""
        column, text = self.formula.condition, str(condition)
        if condition is None or column is None:
            return ""
        return text if text[:1].isalpha() and len(text) > 2 else f"{column} {text}"

    def omit(self, what: str, *why: Part) -> None:
        """Record that an analysis is left out."""
        self.omitted.setdefault(Note("left_out", *why), {})[what] = None

    def attempt(self, what: str, work: Callable[..., T], *given: Any, **options: Any) -> T | None:
        """Run an analysis, or leave it out if the design refuses it."""
        try:
            return work(*given, **options)
        except (DesignError, LimitError) as error:
            self.omit(what, error.note)
            return None
