"""The difference between two coefficients measured on the same subjects."""

from collections.abc import Sequence
from itertools import combinations
from typing import Unpack

import numpy as np

from agreement_mixed._typing import Floats, Label
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.estimators.resampled import Draws, Resampled
from agreement_mixed.inference.coefficient import Request, assemble
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.inference.interval_options import IntervalOptions, Plan, make_plan
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.uncertainty import failure_notes, quantify


def difference(
    first: Estimate, second: Estimate | None = None, **options: Unpack[IntervalOptions]
) -> Estimate:
    """`first` minus `second`, with an interval that allows for their shared subjects.

    Is device A closer to the reference than device B? Both coefficients are recomputed on each
    resample of subjects, which are matched by label. They may come from one fit or from two.
    The difference is between the unclipped values, condition by condition.

    Parameters
    ----------
    first, second : Estimate
        Coefficients of fitted results, of one comparison each. Given only `first`, with several
        comparisons, every difference between two of them is returned.
    **options
        The interval options of `AgreementResults`; ``ci`` is ``"subject"``, ``"delta"`` or None.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer | subject", bp, method="nonparametric")
    >>> gap = am.difference(fit.cia(reference="S", pairwise=True))
    >>> gap.conf_low < 0 < gap.conf_high  # neither J nor R is shown to be closer to S
    True
    """
    groups = [_requests(item) for item in (first, second) if item is not None]
    requests = [request for group in groups for request in group]
    if len(requests) < 2 or (len(groups) == 2 and len(requests) > 2):
        raise OptionError(
            "difference takes two estimates of one comparison each, or one estimate of several "
            "comparisons, such as fit.cia(reference=..., pairwise=True)."
        )
    parts, plan = [], None
    for one, other in combinations(requests, 2):
        target = _Difference(one, other)
        plan = plan or make_plan(target.joint, options)
        names = dict.fromkeys([one.coefficient.name, other.coefficient.name])
        titles = dict.fromkeys([one.fit.title, other.fit.title])
        comparison = f"({one.coefficient.comparison}) - ({other.coefficient.comparison})"
        pairs = zip(one.conditions, other.conditions, strict=True)
        conditions = [a if a == b else f"({a}) - ({b})" for a, b in pairs]
        labels = [(f"{' - '.join(names)} difference", comparison, c) for c in conditions]
        parts.append((target, labels, " against ".join(titles)))
    assert plan is not None
    clipped = any(
        not np.allclose(item.estimate, item.unclipped, equal_nan=True)
        for item in (first, second)
        if item is not None
    )
    return contrast_estimate(parts, plan, ["The differences are of unclipped values."] * clipped)


def contrast_estimate(
    parts: Sequence[tuple[Target, Sequence[tuple[str, str, Label]], str]],
    plan: Plan,
    notes: list[str],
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


def _requests(estimate: Estimate) -> tuple[Request, ...]:
    if not isinstance(estimate, Estimate) or estimate.origin is None:
        raise OptionError("difference takes coefficients of a fit, such as fit.cia() or fit.ccc().")
    return tuple(estimate.origin)


class _Joint(Resampled):
    """Two fits resampled together, their parameters side by side."""

    def __init__(self, one: Resampled, other: Resampled) -> None:
        self.parts = (one, other)
        self.subjects = tuple(dict.fromkeys((*one.subjects, *other.subjects)))
        if len(self.subjects) == len(one.subjects) + len(other.subjects):
            raise DesignError(
                "The two fits share no subject label, so they cannot be resampled together."
            )
        if one.posterior is not None or other.posterior is not None:
            raise OptionError("difference resamples subjects, which a Bayesian fit does not do.")
        place = {label: position for position, label in enumerate(self.subjects)}
        self._members = [np.array([place[label] for label in fit.subjects]) for fit in self.parts]
        self.spans = (slice(len(one.params)), slice(len(one.params), None))
        self.params = np.concatenate([one.params, other.params])
        self.chunk_size = min(one.chunk_size, other.chunk_size)
        self.bounded = one.bounded or other.bounded
        self.smooth = one.smooth and other.smooth
        self.sources = ("subject", "delta") if self.smooth else ("subject",)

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
    def __init__(self, one: Request, other: Request) -> None:
        if one.conditions != other.conditions and len(one.conditions + other.conditions) > 2:
            raise DesignError(
                f"The two estimates are for different conditions: {one.conditions} and "
                f"{other.conditions}."
            )
        self.joint = _Joint(one.fit, other.fit)
        self.resampler = Resampler(self.joint)
        self._one, self._other = one.target(), other.target()

    def values(self, params: Floats) -> Floats:
        first, second = (params[:, span] for span in self.joint.spans)
        with np.errstate(invalid="ignore"):
            return self._one.values(first) - self._other.values(second)

    def gradient(self, params: Floats) -> Floats:
        first, second = (params[:, span] for span in self.joint.spans)
        return np.concatenate([self._one.gradient(first), -self._other.gradient(second)], axis=2)
