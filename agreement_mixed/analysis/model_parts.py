"""The coefficients that a fit supports. Each is estimated when it is first wanted."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from agreement_mixed._checks import listing
from agreement_mixed._typing import Bools
from agreement_mixed.analysis.scope import WORST, Scope
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.errors import DesignError, FormulaError, LimitError
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.homogeneity import Homogeneity
from agreement_mixed.inference.interval_options import DEFAULT
from agreement_mixed.model import AgreementModel
from agreement_mixed.notes import Note, Option
from agreement_mixed.results.checks import run_checks
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import build_study

View = Literal["overall", "pooled", "pairwise", "nonparametric"]
_SLOW = "It is slow with so many observers and conditions."
_COMPARED = ("cia", "cia_reference", "ciea", "ccc")


def name_of(key: str) -> str:
    """The coefficient that a key of `ModelParts.calls` stands for."""
    return COEFFICIENTS[key.removesuffix("_reference")].title


class ModelParts:
    """Each method gives one part, or records why the design does not support it."""

    def __init__(self, scope: Scope) -> None:
        self.scope, self.study, self.settings = scope, scope.study, scope.settings
        self._made: dict[tuple[View, str], Estimate | None] = {}
        self.calls: dict[str, dict[str, Any]] = {}
        """The arguments of each coefficient that the design allows."""
        if scope.fit is None:
            scope.omit("CIA, CIE, CIEA, CCC", "No estimator takes this design.")
        elif scope.ignores_pairing:
            scope.omit(
                "CIA, CIE, CIEA, CCC" + ", TDI, CP" * scope.measured,
                f"The true value may change with {scope.pairing!r}, and this fit would count that "
                f"as replication error. A model needs the term "
                f"{scope.formula.term(scope.formula.condition, scope.pairing)}.",
            )
        else:
            self.fit = scope.fit
            self._list_calls()

    def _list_calls(self) -> None:
        scope, settings, able = self.scope, self.settings, self.fit.estimator.has_within
        given = {"constant": settings.constant, "coverage": settings.coverage}
        wanted = [name for name, item in COEFFICIENTS.items() if item.routine]
        if scope.measured and scope.large:
            scope.omit("TDI, CP", _SLOW)
        elif scope.measured:
            wanted += ["tdi", *["cp"] * (settings.limit is not None)]
        for name in wanted:
            self.calls[name] = COEFFICIENTS[name].bind(given | {"limit": settings.limit})
        reference = scope.labels(scope.reference)
        if not able.any():
            for name in ("cia", "cie", "ciea"):
                del self.calls[name]
            scope.omit(
                "CIA, CIE, CIEA" + ", repeatability" * scope.measured,
                "They need replicates, and no observer read a subject twice",
                "." if scope.formula.condition is None else " under one condition.",
            )
            return
        if not able.all() and not reference:
            reference = scope.labels(np.flatnonzero(able))
        if reference:
            own = self.calls["cia"] | {"reference": list(reference)}
            self.calls = {"cia": self.calls["cia"], "cia_reference": own} | self.calls
        if not able.all():
            del self.calls["cia"]
            scope.omit(
                "CIA without a reference",
                "It needs replicates by every observer, and "
                f"{listing(scope.labels(np.flatnonzero(~able)))} read each subject once.",
            )

    def get(self, key: str, view: View = "overall") -> Estimate | None:
        """One coefficient, by condition, pooled, by pair or without the model."""
        if (view, key) not in self._made:
            self._made[view, key] = self._estimate(key, view)
        return self._made[view, key]

    def each(self, view: View) -> dict[str, Estimate]:
        """All the coefficients that can be had in one view."""
        return {key: found for key in self.calls if (found := self.get(key, view)) is not None}

    def _estimate(self, key: str, view: View) -> Estimate | None:
        if key not in self.calls or (view != "overall" and self.get(key) is None):
            return None
        fit: AgreementResults | None = self.fit
        options: dict[str, Any] = {}
        if view == "nonparametric":
            fit = self._unmodelled if key in _COMPARED else None
        elif view == "pooled":
            fit, options = fit if len(self.study.conditions) > 1 else None, {"pooled": True}
        elif view == "pairwise":
            pairs = self.pairs
            if key in ("cia", "ciea") and not self.study.formula.random_observers:
                able = dict(zip(self.study.observers, self.fit.estimator.has_within, strict=True))
                pairs = [(a, b) for a, b in pairs if able[a] or able[b]]
            if key == "cie" or not pairs:
                return None
            # Among many observers, some pair would fail under some condition by chance alone.
            options = {"pairwise": pairs, "pooled": self.screened and self._has_conditions}
            fit = self._unmodelled if self.study.formula.random_observers else fit
        if fit is None:
            return None
        what = f"{view.capitalize()} " * (view != "overall") + name_of(key)
        what += " with a reference" * key.endswith("_reference")
        return self.scope.attempt(what, self._ask, fit, key, **options)

    def _ask(self, fit: AgreementResults, key: str, **options: Any) -> Estimate:
        own = self.scope.intervals if fit.estimator.modelled else self.scope.intervals_of(fit)
        options |= self.calls[key] | own
        if key == "tdi" and not fit.estimator.normal:
            # An empirical quantile has no standard error by formula, so it needs a bootstrap.
            options["ci"] = DEFAULT if options["ci"] == "delta" else options["ci"]
            options["interval"] = (
                None if options["interval"] == "studentized" else options["interval"]
            )
        return fit.estimate(key.removesuffix("_reference"), **options)

    @property
    def _has_conditions(self) -> bool:
        return len(self.study.conditions) > 1

    @property
    def screened(self) -> bool:
        """Whether only the worst pairs are analysed."""
        return self.scope.many and not self.settings.pairwise and len(self.scope.pairs) > WORST

    @cached_property
    def pairs(self) -> list[tuple[Any, ...]]:
        """The pairs to analyse. Of many, those that differ most beside their own replicates."""
        scope, pairs = self.scope, self.scope.pairs
        if len(self.study.observers) == 2 or scope.observed is None:
            return []
        if self.screened:
            msd = scope.observed.pooled()
            own = np.diag(msd) if np.isfinite(np.diag(msd)).all() else np.ones(len(msd))
            with np.errstate(all="ignore"):
                ratio = np.nan_to_num((own + (0 if scope.reference else own[:, None])) / msd, nan=9)
            pairs = sorted(pairs, key=lambda pair: ratio[pair])[:WORST]
            scope.omit(
                f"The coefficients of {len(scope.pairs) - WORST:,} pairs",
                *("They differ less than the others. For all, use ", Option("pairwise", True), "."),
            )
        return [scope.labels(pair) for pair in sorted(pairs)]

    @cached_property
    def _unmodelled(self) -> AgreementResults | None:
        """The nonparametric fit, where it estimates what the model does."""
        scope, what = self.scope, "The nonparametric comparison"
        if not self.fit.estimator.modelled or scope.observed is None:
            return None
        if scope.pairs_replicates:
            scope.omit(what, f"It cannot allow for the pairing by {scope.pairing!r}.")
        elif scope.design == "unreplicated" and "ciea" in self.calls:
            scope.omit(what, "Without replicates, only the model can estimate CIA and CIEA.")
        else:
            try:
                study, formula = self.study, scope.formula
                if formula.random_observers:
                    study = build_study(scope.plain, study.frame, condition=formula.condition)
                return AgreementModel(study, self.fit.options.family).fit(
                    method="nonparametric", disagreement=self.fit.options.disagreement
                )
            except (DesignError, FormulaError, LimitError) as error:
                scope.omit(what, error.note)
        return None

    def of_observer(self, key: str, label: Any) -> Estimate | None:
        """A coefficient for each of one observer's pairs. Their resamples are already drawn."""
        pairs = [pair for pair in self.pairs if label in pair]
        what = f"{name_of(key)} of {label}"
        return self.scope.attempt(what, self._ask, self.fit, key, pairwise=pairs) if pairs else None

    def among(self, who: str, chosen: Bools, key: str, pairs: Any = False) -> Estimate | None:
        """A coefficient, or that of some pairs, refitted to the `chosen` subjects alone."""
        study, options = self.study, self.fit.options
        if study.formula.random_observers:
            pairs = False

        def refit() -> Estimate:
            model = AgreementModel(study.where(chosen[study.subject]), options.family)
            fit = model.fit(method=options.method, **options.given)
            return self._ask(fit, key, pooled=self._has_conditions, pairwise=pairs or False)

        return self.scope.attempt(f"{name_of(key)} of {who}", refit)

    @cached_property
    def homogeneity(self) -> Homogeneity | None:
        what = "The test of homogeneity"
        if not self._has_conditions or not self.calls:
            return None
        if self.scope.large:
            self.scope.omit(what, _SLOW)
        elif self.get("ciea") is None:
            self.scope.omit(what, "It compares CIEA between conditions, which needs replicates.")
        elif self.settings.ci is None:
            self.scope.omit(what, "It needs intervals, and ", Option("ci", None), " was given.")
        else:
            return self.scope.attempt(what, self.fit.homogeneity, **self.scope.intervals)
        return None

    @cached_property
    def random_limits(self) -> Estimate | None:
        """The limits of agreement of two observers drawn at random."""
        settings = self.settings
        if not (self.calls and self.scope.measured and self.study.formula.random_observers):
            return None
        if settings.scale != "difference":
            return None
        work, what = self.fit.limits_of_agreement, "The limits of random observers"
        return self.scope.attempt(what, work, settings.coverage, **self.scope.intervals)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The outcome of each check."""
        fit = self.scope.fit
        checks = self.scope.attempt("The checks", run_checks, self.study, fit and fit.estimator)
        return checks.findings if checks else ()

    @cached_property
    def doubts(self) -> dict[str, Note]:
        """By code, each note of the study and the fit, and each finding that was flagged."""
        flagged = [finding.note for finding in self.findings if finding.status == "flagged"]
        return {item.code: item for item in (*self.scope.notes, *flagged)}
