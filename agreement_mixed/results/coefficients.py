"""The coefficient methods of the results."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Unpack

import pandas as pd

from agreement_mixed import _checks
from agreement_mixed.coefficients.catalogue import COEFFICIENTS, Definition, find_coefficient
from agreement_mixed.coefficients.cia import CIA_THRESHOLD
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.errors import DesignError, ModelWarning, OptionError, warn
from agreement_mixed.inference.coefficient import Request, estimate_all
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.homogeneity import Homogeneity, homogeneity
from agreement_mixed.inference.interval_options import IntervalOptions, Plan, make_plan
from agreement_mixed.notes import Note, Option
from agreement_mixed.results.checks import run_checks
from agreement_mixed.results.checks.serial import serial_correlation
from agreement_mixed.results.keywords import Options, Scope, interval, scope, takes
from agreement_mixed.results.observed_shares import share_notes
from agreement_mixed.results.parameters import ParameterResults
from agreement_mixed.results.refits import Refits
from agreement_mixed.storage import Call, Origin


class _NotOfferedError(OptionError, DesignError):
    """The fit has this kind of interval, but not for this coefficient."""


class CoefficientMethods(ParameterResults):
    """Each method names a coefficient; the fit's estimator and bootstrap do the rest."""

    @cached_property
    def refits(self) -> Refits:
        """The fits to pairs of observers and the resamples, which every coefficient shares."""
        return Refits(self.estimator, self.options)

    @cached_property
    def _serial(self) -> list[Note]:
        finding = serial_correlation(self.study)
        note = Note(finding.code, finding.note, category=ModelWarning, facts=finding.note.facts)
        return [note] if finding.status == "flagged" else []

    @cached_property
    def _misshapen(self) -> list[Note]:
        """Doubts about the curves: a change with the true value that the fit leaves out."""
        shapes = ("proportional_bias", "proportional_spread", "curved_bias", "curved_spread")
        flagged = run_checks(self.study, self.estimator).flagged
        text = "This fit may be wrong at particular true values. "
        return [
            Note(f.code, text, f.note, category=ModelWarning) for f in flagged if f.code in shapes
        ]

    def _prepare(
        self, definition: Definition, options: Mapping[str, Any]
    ) -> tuple[list[Request], Plan, list[Note]]:
        rows = {name: options[name] for name in Scope.__annotations__ if name in options}
        requests, notes = self.refits.requests(definition, definition.bind(options), **rows)
        wanted = {k: v for k, v in options.items() if k in IntervalOptions.__annotations__}
        try:
            plan = make_plan(requests[0].fit, wanted)
        except OptionError as error:
            make_plan(self.estimator, wanted)
            raise _NotOfferedError(f"{definition.title}: ", error.note) from None
        if requests[0].coefficient.rests_on_within(len(requests[0].fit.observers)):
            notes += map(warn, self._serial)
        if self.estimator.magnitude is not None and options.get("at"):
            notes += map(warn, self._misshapen)
        if options.get("reference") is not None:
            # A reference's own consistency is the yardstick, so a model must have it right.
            found = (f for r in requests for f in r.fit.checks() if f.code == "unequal_observers")
            notes += (warn(Note(f.code, f.note, category=ModelWarning)) for f in found)
        return requests, plan, notes

    @takes(scope, interval, closed=False)
    def estimate(self, coefficient: str, **options: Any) -> Estimate:
        """A coefficient by name, whether it is the package's own or was registered.

        Parameters
        ----------
        coefficient : str
            Such as ``"cia"``: the name of a method here, or one in `coefficients`.
        **options
            The coefficient's own arguments, such as ``reference``.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, method="nonparametric")
        >>> round(fit.estimate("cp", limit=10, ci=None).estimate, 2)
        0.53
        """
        definition = find_coefficient(coefficient)
        known = [*definition.arguments, *Options.__annotations__]
        _checks.known_options(options, known, f"{coefficient}()")
        requests, plan, notes = self._prepare(definition, options)
        result = estimate_all(requests, plan, notes)
        notes = [*result.notes, *_collapsed(result)]
        if (
            definition.needs in ("quantile", "share")
            and self.estimator.normal
            and not (options.get("at") or options.get("recalibrated"))
        ):
            notes += share_notes(requests, result.rows, definition.bind(options))
        rows = {k: v for k, v in options.items() if k not in IntervalOptions.__annotations__}
        call = Call(self, "estimate", {"coefficient": coefficient, **rows})
        return replace(result, notes=tuple(notes), origin=Origin([call], result.origin))

    @property
    def coefficients(self) -> list[str]:
        """The names of the coefficients that this design and estimator can give."""
        names = []
        for name, definition in COEFFICIENTS.items():
            trial = {key: 1.0 if v is ... else v for key, v in definition.arguments.items()}
            try:
                self.refits.define(definition, trial)
            except (DesignError, OptionError):
                continue
            names.append(name)
        return names

    @property
    def cia_threshold(self) -> float | None:
        """The FDA's bound for CIA, which exists only for squared differences."""
        return CIA_THRESHOLD if self.options.squared or self.study.is_binary else None

    def standard(self, reference: Any = None) -> str | None:
        """The coefficient by which `summary` judges these observers.

        It is CIA for measurements that every observer, or the reference, has replicated. Otherwise
        it is CIEA; or None, if there are no replicates.

        Parameters
        ----------
        reference : label or list, optional
            As for `cia`.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure")).standard()
        'cia'
        """
        known = self.estimator.has_within
        usual = known.all() and self.study.kind in ("continuous", "count")
        if self.cia_threshold is not None and (usual or reference is not None):
            return "cia"
        return "ciea" if known.any() else None

    @takes(scope, interval)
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
            Only they need replicates, and CIA may then exceed 1.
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
        return self.estimate("cia", reference=reference, constant=constant, **options)

    @takes(cia)
    def iec(
        self, reference: Any = None, constant: float | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """The individual equivalence coefficient, 2(1 − CIA)/CIA. Up to 2.4948 is equivalent.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> round(am.fit("sbp ~ observer | subject", bp, observers=["J", "S"]).iec().estimate, 1)
        9.3
        """
        return self.estimate("iec", reference=reference, constant=constant, **options)

    @takes(cia)
    def delta(
        self, reference: Any = None, constant: float | None = None, **options: Unpack[Options]
    ) -> Estimate:
        """Shao and Zhong's δ, (1 − CIA)/CIA: true differences relative to replication error.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> round(am.fit("sbp ~ observer | subject", bp, observers=["J", "S"]).delta().estimate, 1)
        4.6
        """
        return self.estimate("delta", reference=reference, constant=constant, **options)

    @takes(scope, interval)
    def cie(self, **options: Unpack[Options]) -> Estimate:
        """The coefficient of individual equivalence.

        It is the disagreement expected if a subject's readings were dealt to the observers at
        random, over the disagreement observed. One replicated observer is enough. Its least value
        depends on the design, so `ciea` is easier to read.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> round(fit.cie(ci=None).estimate, 2)
        0.81
        """
        return self.estimate("cie", **options)

    @takes(scope, interval)
    def ciea(self, **options: Unpack[Options]) -> Estimate:
        """CIE adjusted to run from 0 to 1. A lower limit of 0.8 or more shows good agreement.

        With K and L replicates it is [C(K,2) within_X + C(L,2) within_Y] over
        [C(K,2) + C(L,2)] between, which is CIA when K = L.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.ciea(pairwise=True, ci=None).estimate.round(2).tolist()
        [1.0, 0.18, 0.18]
        """
        return self.estimate("ciea", **options)

    @takes(scope, interval)
    def ccc(
        self, kind: Literal["total", "inter", "intra"] = "total", **options: Unpack[Options]
    ) -> Estimate:
        """The concordance correlation coefficient, Σ 2cov / Σ (between + 2cov) over pairs.

        It rises with the spread between subjects, so it describes the population as much as the
        observers.

        Parameters
        ----------
        kind : {"total", "inter", "intra"}
            ``"inter"`` leaves out the replication error, and ``"intra"`` is each observer's
            agreement with itself.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> round(fit.ccc(ci=None).estimate, 1)
        0.8
        """
        if kind == "intra" and options.get("pairwise"):
            raise OptionError(
                "kind='intra' is given for each observer, so it takes no pairwise=True."
            )
        return self.estimate("ccc", kind=kind, **options)

    @takes(scope, interval)
    def tdi(self, coverage: float = 0.95, **options: Unpack[Options]) -> Estimate:
        """The total deviation index: `coverage` of the differences between observers are within it.

        A gaussian model takes the differences as normal about the observers' bias, and averages
        that over the covariates. It warns if the share of the observed differences within the
        bound contradicts it. A nonparametric fit gives their empirical quantile. Judge the index
        by its upper confidence limit.

        Parameters
        ----------
        coverage : float
            The share of the differences.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, method="nonparametric")
        >>> fit.tdi(0.9, ci=None).estimate
        28.0
        """
        return self.estimate("tdi", coverage=coverage, **options)

    @takes(scope, interval)
    def cp(self, limit: float, **options: Unpack[Options]) -> Estimate:
        """The coverage probability: the share of differences between observers within ±`limit`.

        It is the inverse of `tdi`, and makes the same assumptions.

        Parameters
        ----------
        limit : float
            The largest acceptable difference, in the readings' units.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, method="nonparametric")
        >>> round(fit.cp(10, ci=None).estimate, 2)
        0.53
        """
        return self.estimate("cp", limit=limit, **options)

    @takes(scope, interval)
    def limits_of_agreement(self, coverage: float = 0.95, **options: Unpack[Options]) -> Estimate:
        """The model's bias and limits of agreement for single readings, per pair and condition.

        The rows are ``bias``, ``lower`` and ``upper``, for the first observer minus the second.
        Where the bias differs between subjects or pooled conditions, the limits are centiles of
        all their differences together, and need not be symmetric about the bias.

        Parameters
        ----------
        coverage : float
            The share of the differences between the limits.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, observers=["J", "S"])
        >>> fit.limits_of_agreement(ci=None).estimate.round().tolist()
        [-16.0, -57.0, 25.0]
        """
        return self.estimate("limits_of_agreement", coverage=coverage, **options)

    @takes(cia)
    def homogeneity(
        self, coefficient: str = "ciea", *, reference: Any = None, **options: Unpack[Options]
    ) -> Homogeneity:
        """Test whether agreement is the same under all conditions, or at all the values in `at`.

        Parameters
        ----------
        coefficient : {"ciea", "cie", "cia", "ccc"}
            The measure of agreement.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp.query("observer != 'R'"),
        ...              condition="replicate")
        >>> bool(fit.homogeneity("ccc", n_resamples=200).pvalue > 0.05)
        True
        """
        _checks.choice(
            "coefficient", coefficient, [n for n, d in COEFFICIENTS.items() if d.routine]
        )
        definition = COEFFICIENTS[coefficient]
        if reference is not None and "reference" not in definition.arguments:
            raise OptionError(Option("reference"), " applies only to coefficient='cia'.")
        return homogeneity(*self._prepare(definition, {**options, "reference": reference}))

    @takes(cia)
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
        It is ``"no verdict"`` where serial correlation leaves the error unknown.
        These are two standards, CIEA's being the stricter: choose one in advance. CIA is left
        out if it has no threshold or if, with no reference, some observer has no replicates.

        Parameters
        ----------
        cia_threshold : float, optional
            The default is the FDA's 0.445, for squared differences only.
        ciea_threshold : float
            The default is Pan's.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> fit.verdict()["verdict"].tolist()
        ['ruled out', 'ruled out']
        """
        results = [(self.ciea(**options), ciea_threshold)]
        if reference is not None or self.estimator.has_within.all():
            cia = self.cia(reference, **options)
            if (bound := cia.threshold if cia_threshold is None else cia_threshold) is not None:
                results.insert(0, (cia, bound))
        tables = [
            result.tidy().assign(threshold=bound, verdict=result.verdict(bound))
            for result, bound in results
        ]
        return pd.concat(tables, ignore_index=True)


def _collapsed(estimate: Estimate) -> list[Note]:
    """Say what it means that an interval lies wholly beyond its coefficient's range."""
    rows = [row for row in estimate.rows if row.collapsed.startswith("clipped")]
    if not rows:
        return []
    text = (
        f"The whole interval for {rows[0].coefficient} ({rows[0].comparison}) lies beyond what is "
        f"possible, around {rows[0].unclipped:.3g}, so it is {rows[0].collapsed}. That is not "
        "certainty: the observers are closer to each other than to their own replicates, as when "
        "the true value changes between replicates."
    )
    return [Note("interval_clipped", text)]
