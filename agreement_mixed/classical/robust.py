"""Widening a textbook interval by resampling subjects, and saying when that is needed.

Each classical statistic is a smooth function of a few means over the subjects, so a resample is
one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from agreement_mixed._typing import Floats, Ints, Label, Seed
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.resampled import Draws, Resampled
from agreement_mixed.inference.coefficient import plan_notes
from agreement_mixed.inference.delta import model_errors, standard_errors
from agreement_mixed.inference.interval_options import Plan, make_plan
from agreement_mixed.inference.intervals import Scale
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.uncertainty import Support, Uncertainty, widen
from agreement_mixed.inference.units import units_of
from agreement_mixed.notes import Note, Option

UNBOUNDED = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)
CORRELATION = (-1.0, 1.0)

_MUCH_WIDER = 1.5
_CHANCE = 2.5
"""On normal readings of n subjects, the jackknife's error seldom exceeds the textbook's by a share
of more than this over √n. The robust interval often does, since it errs on the safe side."""
_MANY_UNITS = 1_000
"""Past this the sandwich is as good as the jackknife, and close to the robust interval."""
_WORKING_ELEMENTS = 1_000_000


class SubjectMeans(Resampled):
    """The means of (n, P) numbers that each subject supplies."""

    bounded = False

    def __init__(self, parts: Floats, subjects: Any, cluster: Ints | None, rows: int = 3) -> None:
        self.parts, self.subjects, self.cluster = parts, subjects, cluster
        self.params = np.full(len(parts), 1 / len(parts)) @ parts
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // (rows * len(parts)), 1, 1000))

    def reweight(self, weights: Floats) -> Draws:
        return Draws(weights @ self.parts / weights.sum(axis=1, keepdims=True))

    def influence(self, params: Floats, weights: Floats, gradient: Floats) -> Floats:
        gradient = gradient / weights.sum(axis=1)[:, None, None]
        values = gradient.reshape(-1, params.shape[1]) @ self.parts.T
        values -= (gradient @ params[..., None]).reshape(-1, 1)
        return values.reshape(*gradient.shape[:2], -1)


class OfMeans(Target):
    """Functions of `SubjectMeans`. `values` must take complex numbers, which differentiate it."""

    def __init__(self, means: SubjectMeans) -> None:
        self.means, self.resampler = means, Resampler(means)

    def errors(self, scale: Scale) -> tuple[Floats, Floats]:
        """(R,) standard errors on a scale, by the jackknife, and the df that its tails allow."""
        means, units = self.means, units_of(self.means)
        size = units.size
        if size > _MANY_UNITS or units.notes:
            point = means.params[None]
            if means.cluster is None:
                cov = (means.parts.T @ means.parts / size - point.T @ point) / (size - 1)
                error = model_errors(self.gradient(point), cov)[0]
            else:
                error = standard_errors(self, "sandwich")[0]
            return error * scale.slope(self.values(point)[0]), np.full(len(error), size - 1.0)
        sums = np.transpose([np.bincount(units.of_subject, part) for part in means.parts.T])
        rest = len(means.parts) - np.bincount(units.of_subject)[:, None]
        values = scale.stretch(self.values((sums.sum(axis=0) - sums) / rest))
        squares = (values - values.mean(axis=0)) ** 2
        df = 2 * size / (squares / squares.mean(axis=0)).var(axis=0)
        return np.sqrt((size - 1) * squares.mean(axis=0)), np.minimum(df, size - 1)

    def gradient(self, params: Floats) -> Floats:
        nudged: Any = params[:, None] + 1e-30j * np.eye(params.shape[1])
        values = self.values(nudged.reshape(-1, params.shape[1]))
        return 1e30 * values.imag.reshape(*params.shape, -1).swapaxes(1, 2)

    def linearised(self, scales: Sequence[Scale] = ()) -> Target:
        # One subject with large readings moves a correlation far from its tangent.
        return self


@dataclass(frozen=True, eq=False)
class Resampleable:
    """One row of an estimate, as `am.difference` takes it."""

    labels: tuple[str, str, str]
    values: Target
    conditions: tuple[Label, ...] = (None,)

    def target(self) -> Target:
        """The row's value."""
        return self.values


def robust_plan(
    confidence_level: float,
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """Check the options of ``ci="robust"``."""
    options = {"ci": "robust", "confidence_level": confidence_level, "n_resamples": n_resamples}
    options |= {"rng": rng, "n_jobs": n_jobs, "progress": progress}
    return make_plan(SubjectMeans(np.zeros((1, 1)), (0,), None), options)


def widened(
    target: OfMeans, table: Floats, plan: Plan, support: Support = UNBOUNDED
) -> tuple[Floats, list[Note]]:
    """Make robust a `table` (R, 4) of estimates, standard errors and textbook limits.

    The result also holds the jackknife's t interval, which sees best how much one subject weighs.
    """
    estimate, error, low, high = table.T.copy()
    textbook = Uncertainty(estimate, error, low, high, np.zeros(len(table), int))
    with np.errstate(all="ignore"):
        found = widen(target, textbook, plan, support)
        scale = Scale(*support)
        error, df = target.errors(scale)
        margin = scale.tempered(stdtrit(df, (1 + plan.level) / 2) * error)
        ends = scale.restore(scale.stretch(estimate) + np.array([-margin, margin]))
    ends = np.where(np.isfinite(margin) & ~np.isnan(found.low), ends, np.nan)
    table = np.column_stack(
        [estimate, found.error, np.fmin(found.low, ends[0]), np.fmax(found.high, ends[1])]
    )
    return table, plan_notes(target.means, plan)


def shortfall(
    target: OfMeans, table: Floats, names: Sequence[str], plan: Plan, support: Support = UNBOUNDED
) -> list[Note]:
    """A doubt if `widened` makes an interval over half as wide again, and not by chance alone."""
    size, scale = units_of(target.means).size, Scale(*support)
    with np.errstate(all="ignore"):
        span = np.diff(scale.stretch(table[:, 2:]))[:, 0]
        ratio = 2 * ndtri((1 + plan.level) / 2) * target.errors(scale)[0] / span
        suspect = np.isfinite(ratio) & (ratio > 1 + _CHANCE / np.sqrt(size))
        if suspect.any() and len(target.means.parts) <= _MANY_UNITS:
            wide = widened(target, table, replace(plan, progress=False), support)[0]
            ratio = np.diff(wide[:, 2:])[:, 0] / np.diff(table[:, 2:])[:, 0]
    ratio = np.where(suspect, ratio, 0)
    if not ratio.max() > _MUCH_WIDER:
        return []
    name = names[int(ratio.argmax())]
    note = Note(
        "textbook_interval",
        f"The interval of {name} assumes independent, normal errors, and is too short for "
        f"these readings: resampling the subjects makes it {ratio.max():.1f} times as wide. Use ",
        Option("ci", "robust"),
        ".",
        category=ModelWarning,
        facts={"ratio": float(ratio.max())},
    )
    return [note]


def settled(
    target: OfMeans,
    table: Floats,
    ci: str | None,
    names: Sequence[str],
    plan: Plan,
    support: Support = UNBOUNDED,
) -> tuple[Floats, list[Note]]:
    """A textbook table as `ci` asks for it: without intervals, widened, or checked."""
    if ci is None:
        return table * [1, np.nan, np.nan, np.nan], []
    if ci == "robust":
        return widened(target, table, plan, support)
    return table, shortfall(target, table, names, plan, support)


class Root(OfMeans):
    """(R,) standard deviations: the roots of combinations (R, P) of mean squares."""

    def __init__(self, means: SubjectMeans, combinations: Floats) -> None:
        super().__init__(means)
        self._variances = combinations @ means.params
        self._shares = combinations / np.where(self._variances > 0, self._variances, 1)[:, None]

    def values(self, params: Floats) -> Floats:
        shares = params @ self._shares.T
        return np.asarray(np.sqrt(np.where(shares.real > 0, shares, 0) * np.abs(self._variances)))

    def gradient(self, params: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self._variances / (2 * self.values(params)))[..., None] * self._shares
