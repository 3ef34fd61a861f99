"""The results of a fit whose bias or error changes with the true value."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Label
from agreement_mixed.coefficients.base import POSITIVE, Coefficient, Panel
from agreement_mixed.coefficients.catalogue import COEFFICIENTS, Definition
from agreement_mixed.errors import OptionError, warn
from agreement_mixed.estimators.base import TRUE_VALUE, Magnitude
from agreement_mixed.inference.coefficient import estimate_all
from agreement_mixed.inference.interval_options import IntervalOptions, make_plan
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.uncertainty import failure_notes, quantify
from agreement_mixed.notes import Option
from agreement_mixed.results.coefficients import CoefficientMethods
from agreement_mixed.results.keywords import Options, Pairwise, interval, takes
from agreement_mixed.results.magnitude_range import InterchangeableRange, find_range
from agreement_mixed.results.refits import Refits, extrapolations, require_magnitude, worst_pairs

_GRID = 25


class MagnitudeMethods(CoefficientMethods):
    """What a fit with ``slopes=True`` or ``variance="power"`` adds."""

    def true_values(self, shares: Any = (0.1, 0.5, 0.9)) -> Floats:
        """Centiles of the subjects' estimated true values, on the first observer's scale.

        Parameters
        ----------
        shares : list of float
            From 0 to 1.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, slopes=True)
        >>> fit.true_values().round().tolist()
        [97.0, 119.0, 167.0]
        """
        magnitude = require_magnitude(self.estimator, "true_values()")
        wanted = _numbers("shares", shares)
        if not ((wanted >= 0) & (wanted <= 1)).all():
            raise OptionError(Option("shares"), " takes numbers from 0 to 1.")
        return magnitude.true_values(wanted)

    @takes(interval)
    def calibration(self, **options: Unpack[IntervalOptions]) -> pd.DataFrame:
        """Each observer's mean reading, as a line in the true value.

        The true value is on the first observer's scale, so its line is 0 and 1. To see the
        agreement that correcting by these lines would leave, give any coefficient
        ``recalibrated=True``.

        Returns
        -------
        DataFrame
            By observer: ``intercept`` and ``slope``, each followed by its confidence limits, as
            ``slope_low`` and ``slope_high``.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, slopes=True)
        >>> fit.calibration(ci="delta")["slope"].round(2).tolist()
        [1.0, 0.99, 0.85]
        """
        magnitude = require_magnitude(self.estimator, "calibration()")
        plan = make_plan(self.estimator, options)
        found = quantify(_Lines(self.refits, magnitude), plan)
        failure_notes(int(found.failed.max()), plan, "the calibration")
        values = np.array([found.estimate, found.low, found.high]).reshape(3, 2, -1)
        values[:, :, 0] = 0, 1
        names = [name + end for name in ("intercept", "slope") for end in ("", "_low", "_high")]
        index = pd.Index(self.study.observers, name=self.study.formula.observer)
        return pd.DataFrame(values.T.reshape(-1, 6), index, names)

    def convert(
        self, values: Any, *, source: Label, target: Label, coverage: float = 0.95
    ) -> pd.DataFrame:
        """Turn one observer's readings into another's, with limits for a single new reading.

        The line is the one between their `calibration` lines, so converting back undoes it. The
        limits allow for both observers' errors and interactions at that level, and for the
        uncertainty of the line. With linked replicates, they are for the same occasion.

        Parameters
        ----------
        values : float or list of float
            Single readings by `source`. An empty one gives NaN.
        source, target : label
            Two observers.
        coverage : float
            The share of the target's readings between the limits.

        Returns
        -------
        DataFrame
            ``value``, ``estimate``, and the prediction limits ``conf_low`` and ``conf_high``.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, slopes=True)
        >>> fit.convert(140, source="J", target="S").round().to_numpy().tolist()
        [[140.0, 154.0, 114.0, 194.0]]
        """
        magnitude, study = require_magnitude(self.estimator, "convert()"), self.study
        codes = study.find_observers("source", source) + study.find_observers("target", target)
        if len(codes) != 2 or codes[0] == codes[1]:
            raise OptionError(Option("source"), " and ", Option("target"), " name two observers.")
        readings, share = _numbers("values", values), _checks.probability("coverage", coverage)
        quantile = float(stdtrit(len(study.subjects) - 2, (1 + share) / 2))
        true, *columns = magnitude.convert(readings, codes[0], codes[1], quantile)
        own = study.y[study.observer == codes[0]]
        beyond = (readings < own.min()) | (readings > own.max())
        for note in self._misshapen:
            warn(note)
        extrapolations(self.estimator, {TRUE_VALUE: true[beyond]}, "Converting")
        index = values.index if isinstance(values, pd.Series) else None
        names = ["value", "estimate", "conf_low", "conf_high"]
        return pd.DataFrame(np.transpose([readings, *columns]), index, names)

    def _grid(self, what: str) -> Floats:
        """True values over the study's range, less the sparse ends."""
        magnitude = require_magnitude(self.estimator, what)
        spaced: Callable[..., Floats] = np.geomspace if magnitude.power else np.linspace
        return spaced(*magnitude.true_values([0.01, 0.99]), _GRID)

    @takes(CoefficientMethods.cia, but=["pooled", "at"])
    def curves(
        self, true_values: Any = None, *, reference: Any = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Each observer's error SD, and the MSD, bias, limits and CIA, against the true value.

        The bias and the limits are for each pair; of more than three observers, for each with the
        first, unless you give `pairwise`. CIEA stands in for a CIA that lacks replicates.

        Parameters
        ----------
        true_values : list of float, optional
            By default, 25 from the subjects' first centile to their 99th.

        Returns
        -------
        DataFrame
            ``coefficient``, ``comparison``, ``true_value``, ``estimate``, ``conf_low`` and
            ``conf_high``. The intervals are pointwise.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, slopes=True, observers=["J", "S"])
        >>> fit.curves([100, 160], ci=None)["coefficient"].unique().tolist()
        ['error SD', 'MSD', 'bias', 'lower', 'upper', 'CIA']
        """
        grid = self._grid("curves()")
        levels = grid if true_values is None else _numbers("true_values", true_values)
        given: dict[str, Any] = {**options, "at": {TRUE_VALUE: levels}}
        given["rng"] = _checks.seed(given.get("rng"))
        first, *others = self.study.observers
        pairs: Pairwise = given.get("pairwise") or len(others) < 3 or [(first, o) for o in others]
        wanted: list[tuple[Definition, dict[str, Any]]] = []
        wanted += [(_ERROR_SD, {"pairwise": False})] * bool(self.estimator.has_within.any())
        wanted += [(_MSD, {}), (COEFFICIENTS["limits_of_agreement"], {"pairwise": pairs})]
        if (standard := self.standard(reference)) is not None:
            wanted.append((COEFFICIENTS[standard], {"reference": reference}))
        table = pd.concat(
            [estimate_all(*self._prepare(kind, given | own)).tidy() for kind, own in wanted],
            ignore_index=True,
        )
        table["condition"] = np.resize(levels, len(table))
        table = table.rename(columns={"condition": TRUE_VALUE})
        return table.drop(columns=["std_error", "unclipped", "method"])

    @takes(CoefficientMethods.cia, but=["pooled", "at"])
    def interchangeable_range(
        self,
        reference: Any = None,
        *,
        threshold: float | None = None,
        acceptable: float | None = None,
        **options: Unpack[Options],
    ) -> InterchangeableRange:
        """The true values at which interchangeability is shown, not shown and ruled out.

        It judges by the `standard`, from the subjects' first centile to their 99th. With more
        than two observers, nothing is shown where one of the three worst pairs is ruled out.

        Parameters
        ----------
        threshold : float, optional
            The bound on that coefficient, in place of the customary one.
        acceptable : float, optional
            Judge instead by whether each pair's 95% limits of agreement lie within ± this.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> fit = am.fit("sbp ~ observer | subject", bp, slopes=True)
        >>> fit.interchangeable_range(n_resamples=200).shown
        []
        """
        grid = self._grid("interchangeable_range()")
        given: dict[str, Any] = {**options, "at": {TRUE_VALUE: grid}}
        given |= {} if reference is None else {"reference": reference}
        if acceptable is not None:
            if threshold is not None:
                raise OptionError("Give ", Option("threshold"), " or ", Option("acceptable"), ".")
            bound = _checks.positive("acceptable", acceptable)
            return find_range(self.limits_of_agreement(**given), grid, bound, limits=True)
        if (standard := self.standard(reference)) is None:
            raise OptionError(
                "Without replicates there is no CIA to judge by. Give the largest difference that "
                "would not matter, as ",
                Option("acceptable"),
                ".",
            )
        found = self.estimate(standard, **given)
        bound = _checks.number("threshold", found.threshold if threshold is None else threshold)
        result = find_range(found, grid, bound, limits=False)
        pairs = worst_pairs(self.estimator.at(given["at"]), reference)
        if result.shown and pairs and not options.get("pairwise"):
            worst = self.estimate(standard, **given | {"pairwise": pairs})
            result = find_range(found, grid, bound, limits=False, worst=worst)
        return result


class _Lines(Target):
    """The intercepts, then the slopes. They are linear in the parameters."""

    def __init__(self, refits: Refits, magnitude: Magnitude) -> None:
        self.resampler, self._magnitude = refits.resampler, magnitude

    def values(self, params: Floats) -> Floats:
        return self._magnitude.lines(params).reshape(len(params), -1)

    def gradient(self, params: Floats) -> Floats:
        point = self.resampler.fit.params
        slopes = self.values(point + np.eye(len(point))) - self.values(point[None])
        return np.broadcast_to(slopes.T, (len(params), *slopes.T.shape))


def _numbers(name: str, values: Any) -> Floats:
    try:
        numbers = pd.Series(np.atleast_1d(values)).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not len(numbers) or np.isinf(numbers).any():
        raise OptionError(Option(name), " takes a finite number, or a list of them.")
    return np.asarray(numbers)


def _error_sds(panel: Panel) -> list[Coefficient]:
    result = []
    for code in np.flatnonzero(panel.has_within):
        terms, name = panel.terms(1), panel.names([code])
        terms.within[0, code] = 0.5
        result.append(Coefficient("error SD", name, terms.values, _root, POSITIVE, POSITIVE))
    return result


def _msd(panel: Panel) -> Coefficient:
    terms = panel.terms(1)
    terms.between[0] = panel.pair_weights()[0]
    return Coefficient("MSD", panel.comparison, terms.values, _first, POSITIVE, POSITIVE)


def _first(terms: Floats) -> Floats:
    return terms[..., 0]


def _root(terms: Floats) -> Floats:
    return np.sqrt(terms[..., 0])


_ERROR_SD, _MSD = Definition("error_sd", "The error SD", _error_sds), Definition("msd", "MSD", _msd)
