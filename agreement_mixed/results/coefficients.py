"""The coefficient methods of the results."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypedDict, Unpack

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.coefficients import ccc, cia, cie, deviation
from agreement_mixed.coefficients.cia import CIA_THRESHOLD
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nonparametric.chance import ChanceFit
from agreement_mixed.estimators.nonparametric.deviations import QuantileFit
from agreement_mixed.estimators.nonparametric.disagreement import Beyond
from agreement_mixed.estimators.nonparametric.fit import NonparametricFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.inference.coefficient import Request, estimate_all
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.homogeneity import Homogeneity, homogeneity
from agreement_mixed.inference.interval_options import IntervalOptions, Plan, make_plan
from agreement_mixed.results.refits import Define, Refits, Variant


class Scope(TypedDict, total=False):
    """Which rows to give."""

    pairwise: bool
    pooled: bool
    at: Mapping[str, Any] | None


class Options(Scope, IntervalOptions, total=False):
    """The options that every coefficient takes."""


class CoefficientMethods:
    """Each method defines a coefficient; the fit's estimator and bootstrap do the rest."""

    _fit: Fit
    _options: FitOptions
    _refits: Refits

    def _prepare(
        self,
        define: Define,
        options: Mapping[str, Any],
        reference: Any = None,
        variant: Variant | None = None,
    ) -> tuple[list[Request], Plan, list[str]]:
        scope = {name: options[name] for name in Scope.__annotations__ if name in options}
        requests, notes = self._refits.requests(
            define, reference=reference, variant=variant, **scope
        )
        plan = make_plan(requests[0].fit, options, also=list(Scope.__annotations__))
        response = self._fit.study.formula.response
        if requests[0].coefficient.name.startswith(("TDI", "CP", "bias")) and not response.column:
            notes.append(f"The differences are those of {response.label}, in its units.")
        return requests, plan, notes

    def _estimate(
        self,
        define: Define,
        options: Mapping[str, Any],
        reference: Any = None,
        variant: Variant | None = None,
    ) -> Estimate:
        return estimate_all(*self._prepare(define, options, reference, variant))

    def _individual(
        self, kind: Any, reference: Any, constant: float | None, options: Options
    ) -> Estimate:
        if constant is not None:
            constant = _checks.positive("constant", constant)
            if self._options.disagreement != "squared" or self._options.ranks:
                raise OptionError(
                    "constant= is a variance of the readings, so it needs their squared difference."
                )
        result = self._estimate(partial(kind, constant=constant), options, reference)
        return result if self._has_cia_bound else replace(result, threshold=None)

    @property
    def _has_cia_bound(self) -> bool:
        """The FDA's bound is for squared differences, which on 0 and 1 all disagreements are."""
        options = self._options
        return self._fit.study.is_binary or (
            options.disagreement == "squared" and not options.ranks
        )

    def cia(
        self, reference: Any = None, constant: float | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """The coefficient of individual agreement: MSD within observers over MSD between them.

        At 1, changing the observer adds nothing to the disagreement between two readings. At 0.5
        it doubles it. The FDA's bound for individual equivalence corresponds to 0.445.

        Parameters
        ----------
        reference : label or list, optional
            Compare the other observers with these, against the references' own repeatability.
            Only they need replicates, and the result may exceed 1.
        constant : float, optional
            A within-subject variance σ²₀ that is used when the estimated one is below it, so that
            a very precise reference does not make every other method fail.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, method="nonparametric")
        >>> result = fit.cia(reference=["J", "R"], ci="delta")
        >>> round(result.estimate, 3), round(result.conf_low, 3), result.verdict()
        (0.111, 0.046, 'ruled out')
        """
        return self._individual(cia.cia, reference, constant, options)

    def iec(
        self, reference: Any = None, constant: float | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """The individual equivalence coefficient, 2(1 − CIA)/CIA. Up to 2.4948 is equivalent."""
        return self._individual(cia.iec, reference, constant, options)

    def delta(
        self, reference: Any = None, constant: float | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """Shao and Zhong's δ, (1 − CIA)/CIA: true differences relative to replication error."""
        return self._individual(cia.delta, reference, constant, options)

    def cie(self, **options: Unpack[Options]) -> Estimate:
        """The coefficient of individual equivalence.

        It is the disagreement expected if a subject's readings were dealt to the observers at
        random, over the disagreement observed. One replicated observer is enough. Its least value
        depends on the design, so `ciea` is easier to read.
        """
        return self._estimate(lambda panel, _: cie.cie(panel), options)

    def ciea(self, **options: Unpack[Options]) -> Estimate:
        """CIE adjusted to run from 0 to 1. A lower limit of 0.8 or more shows good agreement.

        With K and L replicates it is [C(K,2) within_X + C(L,2) within_Y] over
        [C(K,2) + C(L,2)] between, which is CIA when K = L.
        """
        return self._estimate(lambda panel, _: cie.ciea(panel), options)

    def ccc(
        self, kind: Literal["total", "inter", "intra"] = "total", **options: Unpack[Options]
    ) -> Estimate:
        """The concordance correlation coefficient, Σ 2cov / Σ (between + 2cov) over pairs.

        It rises with the spread between subjects, so it describes the population as much as the
        observers. ``"inter"`` leaves out the replication error, and ``"intra"`` is each
        observer's agreement with itself.
        """
        _checks.choice("kind", kind, ["total", "inter", "intra"])
        if kind == "intra" and options.get("pairwise"):
            raise OptionError(
                "kind='intra' is given for each observer, so it takes no pairwise=True."
            )
        return self._estimate(
            lambda panel, _: getattr(ccc, kind)(panel), options, variant=self._chance()
        )

    def _chance(self) -> Variant | None:
        def derive(fit: Fit) -> Fit:
            assert isinstance(fit, NonparametricFit)
            return ChanceFit(fit)

        return None if self._options.disagreement == "squared" else ("chance", derive)

    def _require_units(self, name: str) -> bool:
        """Refuse readings without units, and say whether the differences are taken as normal."""
        study = self._fit.study
        if study.nominal or study.is_binary:
            raise DesignError(
                f"{name} describes differences in the readings' units, but "
                f"{study.formula.response.label!r} is categorical. Use ciea() or am.kappa."
            )
        return self._options.method != "nonparametric"

    def tdi(self, coverage: float = 0.95, **options: Unpack[Options]) -> Estimate:
        """The total deviation index: `coverage` of the differences between observers are within it.

        A model takes the differences as normal about the observers' bias. A nonparametric fit
        gives their empirical quantile. Judge it by the upper confidence limit.
        """
        coverage, normal = _checks.probability("coverage", coverage), self._require_units("TDI")
        pooled = bool(options.get("pooled"))
        variant = (
            ("tdi", coverage, pooled),
            lambda fit: QuantileFit(fit.study, coverage, pooled=pooled),
        )
        return self._estimate(
            lambda panel, _: deviation.tdi(panel, coverage, normal=normal),
            options,
            variant=None if normal else variant,
        )

    def cp(self, limit: float, **options: Unpack[Options]) -> Estimate:
        """The coverage probability: the share of differences between observers within ±`limit`."""
        limit, normal = _checks.positive("limit", limit), self._require_units("CP")

        def derive(fit: Fit) -> Fit:
            counted = NonparametricFit(fit.study, Beyond(limit))
            counted.title = "nonparametric"
            return counted

        variant = None if normal else (("cp", limit), derive)
        return self._estimate(
            lambda panel, _: deviation.cp(panel, limit, normal=normal), options, variant=variant
        )

    def limits_of_agreement(self, coverage: float = 0.95, **options: Unpack[Options]) -> Estimate:
        """The model's bias and limits of agreement for single readings, per pair and condition.

        The rows are ``bias``, ``lower`` and ``upper``, for the first observer minus the second.
        """
        coverage = _checks.probability("coverage", coverage)
        if not self._require_units("A limit of agreement"):
            raise OptionError(
                "These limits come from a model. Without one, use am.limits_of_agreement."
            )
        return self._estimate(
            lambda panel, _: deviation.limits(panel, coverage), {**options, "pairwise": True}
        )

    def homogeneity(
        self,
        coefficient: Literal["ciea", "cie", "cia", "ccc"] = "ciea",
        *,
        reference: Any = None,
        **options: Unpack[Options],
    ) -> Homogeneity:
        """A Wald test, on the bootstrap covariance, that all conditions have equal agreement."""
        defines: dict[str, Define] = {
            "ciea": lambda panel, _: cie.ciea(panel),
            "cie": lambda panel, _: cie.cie(panel),
            "cia": cia.cia,
            "ccc": lambda panel, _: ccc.total(panel),
        }
        _checks.choice("coefficient", coefficient, list(defines))
        if reference is not None and coefficient != "cia":
            raise OptionError("reference= applies only to coefficient='cia'.")
        variant = self._chance() if coefficient == "ccc" else None
        return homogeneity(*self._prepare(defines[coefficient], options, reference, variant))

    def verdict(
        self,
        reference: Any = None,
        *,
        cia_threshold: float | None = None,
        ciea_threshold: float = CIEA_THRESHOLD,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """Whether CIA and CIEA show that the observers are interchangeable.

        The ``verdict`` column is ``"shown"`` when the lower confidence limit reaches the
        threshold, ``"ruled out"`` when the upper limit is below it, and otherwise ``"not shown"``.
        CIA's default threshold is 0.445, for squared differences only. CIA is left out if it has
        no threshold or if, with no reference, some observer has no replicates.
        """
        if cia_threshold is None and self._has_cia_bound:
            cia_threshold = CIA_THRESHOLD
        results = [(self.ciea(**options), ciea_threshold)]
        if cia_threshold is not None and (reference is not None or self._fit.has_within.all()):
            results.insert(0, (self.cia(reference, **options), cia_threshold))
        tables = [
            result.tidy().assign(threshold=bound, verdict=result.verdict(bound))
            for result, bound in results
        ]
        return pd.concat(tables, ignore_index=True)
