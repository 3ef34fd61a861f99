"""The difference between two coefficients, measured on the same subjects or on different ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agreement_mixed import _checks
from agreement_mixed._typing import Floats, Ints, Label, Seed
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.resampled import Draws, Resampled, Source
from agreement_mixed.inference.coefficient import assemble, plan_notes
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.inference.interval_options import DEFAULT, Interval, Plan, make_plan
from agreement_mixed.inference.intervals import Scale
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.uncertainty import failure_notes, quantify
from agreement_mixed.notes import Note, Option


class Quantity(Protocol):
    """One comparison of an `Estimate`'s `origin`: what `difference` needs to resample it."""

    @property
    def labels(self) -> tuple[str, str, str]:
        """The names of the coefficient, the comparison and the estimator."""

    @property
    def conditions(self) -> tuple[Label, ...]:
        """A label for each row."""

    def target(self) -> Target:
        """The unclipped value in each row."""


def difference(
    first: Estimate,
    second: Estimate | None = None,
    *,
    paired: bool = True,
    ci: Source | None = DEFAULT,
    interval: Interval | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Estimate:
    """`first` minus `second`, with an interval that allows for the subjects that they share.

    Is device A closer to the reference than device B? Both coefficients are recomputed on each
    resample of subjects, which are matched by label. They may come from one fit or from two, or
    be kappas, alphas or ICCs. The difference is between the unclipped values, condition by
    condition.

    Parameters
    ----------
    first, second : Estimate
        Coefficients of one comparison each. Given only `first`, with several comparisons, every
        difference between two of them is returned.
    paired : bool
        Whether the same label is the same subject in both. Pass False for two separate studies.
    ci : {"robust", "parametric", "subject", "delta", None}
        The default is robust if both come from models, and otherwise the subject bootstrap.
    interval : {"studentized", "percentile", "normal", "bca"}, optional
        The kind of interval, for one of the two bootstraps.
    confidence_level : float
        The interval's level.
    n_resamples : int
        Resamples to draw.
    rng : int or Generator, optional
        The default is a fixed seed.
    n_jobs : int, optional
        Workers. The result does not depend on their number.
    progress : bool, optional
        A progress bar; by default, on long work at a terminal or in a notebook.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer | subject", bp)
    >>> gap = am.difference(fit.cia(reference="S", pairwise=True))
    >>> gap.conf_low < 0 < gap.conf_high  # neither J nor R is shown to be closer to S
    True
    """
    given = [item for item in (first, second) if item is not None]
    quantities = [quantity for item in given for quantity in _quantities(item)]
    if len(quantities) < 2 or (len(given) == 2 and len(quantities) > 2):
        raise OptionError(
            "difference takes two estimates of one comparison each, or one estimate of several "
            "comparisons, such as fit.cia(reference=..., pairwise=True)."
        )
    paired = _checks.flag("paired", paired)
    parts, notes = [], []
    for one, other in combinations(quantities, 2):
        if one.conditions != other.conditions and len(one.conditions + other.conditions) > 2:
            raise DesignError(
                f"The two estimates are for different conditions: {one.conditions} and "
                f"{other.conditions}."
            )
        target = _Difference(one.target(), other.target(), paired)
        names, comparisons, titles = zip(one.labels, other.labels, strict=True)
        name = f"{' - '.join(dict.fromkeys(names))} difference"
        pairs = zip(one.conditions, other.conditions, strict=True)
        labels = [(name, "({}) - ({})".format(*comparisons), _minus(*pair)) for pair in pairs]
        parts.append((target, labels, " against ".join(dict.fromkeys(titles))))
        notes += target.joint.notes * (len(given) == 2)
    joint = parts[0][0].joint
    options: dict[str, Any] = {"ci": ci, "interval": interval, "confidence_level": confidence_level}
    options |= {"n_resamples": n_resamples, "rng": rng, "n_jobs": n_jobs, "progress": progress}
    plan = make_plan(joint, options | unknown, also=["paired"])
    single = [item for item in given if isinstance(item, Estimate)]
    if any(not np.allclose(item.estimate, item.unclipped, equal_nan=True) for item in single):
        notes.append(Note("clipped", "The differences are of unclipped values.", minor=True))
    return contrast_estimate(parts, plan, [*notes, *plan_notes(joint, plan)])


def contrast_estimate(
    parts: Sequence[tuple[Target, Sequence[tuple[str, str, Label]], str]],
    plan: Plan,
    notes: list[Note],
) -> Estimate:
    """An `Estimate` of unbounded quantities, from (target, row labels, estimator) triples."""
    rows, columns, n_failed = [], [], 0
    for target, labels, title in parts:
        result = quantify(target, plan)
        method = "; ".join(filter(None, [title, plan.label]))
        table = np.column_stack([result.estimate, result.error, result.low, result.high]).tolist()
        for (name, comparison, condition), numbers, failed in zip(
            labels, table, result.failed, strict=True
        ):
            value, error, low, high = numbers
            rows.append(Row(name, comparison, condition, value, error, low, high, value, method))
            notes = [*notes, *failure_notes(int(failed), plan, f"{name}, {comparison}")]
            n_failed = max(n_failed, int(failed))
        columns.append(result.draws)
    return assemble(rows, columns, n_failed, plan, notes)


def _quantities(estimate: Estimate) -> tuple[Quantity, ...]:
    if (origin := getattr(estimate, "origin", None)) is None:
        raise OptionError(
            "difference takes coefficients that were estimated from subjects' readings, such as "
            "fit.cia() or am.kappa(...)."
        )
    return tuple(origin)


class _Joint(Resampled):
    """Two fits resampled together, their parameters side by side."""

    def __init__(self, one: Resampled, other: Resampled, paired: bool) -> None:
        if one.posterior is not None or other.posterior is not None:
            raise OptionError("difference resamples subjects, which a Bayesian fit does not do.")
        self.parts = (one, other)
        own = [
            [(side * (not paired), s) for s in fit.subjects] for side, fit in enumerate(self.parts)
        ]
        place = {label: code for code, label in enumerate(dict.fromkeys([*own[0], *own[1]]))}
        self.subjects = tuple(place)
        self._members = [np.array([place[label] for label in labels]) for labels in own]
        self.shared = len(one.subjects) + len(other.subjects) - len(place)
        if one.cluster is not None or other.cluster is not None:
            self.cluster = self._clusters()
        self.spans = (slice(len(one.params)), slice(len(one.params), None))
        self.params = np.concatenate([one.params, other.params])
        self.chunk_size = min(one.chunk_size, other.chunk_size)
        self.bounded = one.bounded or other.bounded
        self.smooth = one.smooth and other.smooth
        self.pivotal = one.pivotal or other.pivotal
        self.sources = ("subject", "delta") if self.smooth else ("subject",)
        if all("parametric" in fit.sources for fit in self.parts):
            self.sources += ("parametric",)
        self.notes: list[Note] = []
        if paired and not self.shared:
            text = "No subject's label is in both estimates, so they are taken as separate studies."
            self.notes.append(Note("unpaired", text))
        elif paired and one is not other:
            text = f"{self.shared:,} subjects were matched by label. For separate studies, use "
            self.notes.append(Note("paired", text, Option("paired", False), "."))

    def _clusters(self) -> Ints:
        """Subjects are in one cluster if either fit puts them in one."""
        size = len(self.subjects)
        graph = sparse.lil_array((size, size))
        for fit, members in zip(self.parts, self._members, strict=True):
            if fit.cluster is not None:
                _, first, code = np.unique(fit.cluster, return_index=True, return_inverse=True)
                graph[members, members[first[code]]] = 1
        return np.asarray(connected_components(graph, directed=False)[1])

    def truth(self) -> Floats:
        return np.concatenate([fit.truth() for fit in self.parts])

    def reweight(self, weights: Floats) -> Draws:
        pairs = zip(self.parts, self._members, strict=True)
        return Draws(
            np.hstack([fit.reweight(weights[:, members]).params for fit, members in pairs])
        )

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        result = np.zeros((*gradient.shape[:2], weights.shape[1]))
        for fit, members, span in zip(self.parts, self._members, self.spans, strict=True):
            result[..., members] += fit.influence(
                params[:, span], weights[:, members], gradient[..., span]
            )
        return result


class _Difference(Target):
    def __init__(self, one: Target, other: Target, paired: bool) -> None:
        self._sides, self._paired = (one, other), paired
        self.joint = _Joint(one.resampler.fit, other.resampler.fit, paired)
        self.resampler = Resampler(self.joint)

    def _each(self, params: Floats) -> list[tuple[Target, Floats]]:
        return [(t, params[:, span]) for t, span in zip(self._sides, self.joint.spans, strict=True)]

    def values(self, params: Floats) -> Floats:
        first, second = (target.values(own) for target, own in self._each(params))
        with np.errstate(invalid="ignore"):
            return first - second

    def gradient(self, params: Floats) -> Floats:
        first, second = (target.gradient(own) for target, own in self._each(params))
        return np.concatenate([first, -second], axis=2)

    def linearised(self, scales: Sequence[Scale] = ()) -> "_Difference":
        one, other = (side.linearised() for side in self._sides)
        return _Difference(one, other, self._paired)

    def resample(self, plan: Plan) -> tuple[Floats, Floats]:
        if plan.source != "parametric":
            return super().resample(plan)
        simulated = [side.resample(plan)[0] for side in self._sides]
        if self.joint.parts[0] is not self.joint.parts[1] or not self._paired:
            # Two models do not say how their errors go together. The subjects do: each side's
            # simulated values are put in the order of its values in a bootstrap of subjects.
            linear = self.linearised()
            chunks = linear.resampler.bootstrap(
                replace(plan, source="subject"),
                lambda draws, _: [t.values(own) for t, own in linear._each(draws.params)],
            )
            ranks = np.concatenate(chunks, axis=1).argsort(axis=1).argsort(axis=1)
            simulated = list(map(_reordered, simulated, ranks))
        return simulated[0] - simulated[1], np.zeros(simulated[0].shape)


def _reordered(values: Floats, ranks: Ints) -> Floats:
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)


def _minus(first: Any, second: Any) -> Any:
    sides = ("overall" if side is None else side for side in (first, second))
    return first if first == second else "({}) - ({})".format(*sides)
