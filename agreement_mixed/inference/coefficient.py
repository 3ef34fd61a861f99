"""From coefficients and fits to an `Estimate`: intervals, clipping, and what to say of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from agreement_mixed import caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Bools, Floats, Label
from agreement_mixed.coefficients.base import Coefficient, Function
from agreement_mixed.errors import AgreementWarning, ModelWarning, ResamplingWarning, warn
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.resampled import Resampled
from agreement_mixed.inference.delta import parted, standard_errors
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import TermTarget
from agreement_mixed.inference.uncertainty import Uncertainty, failure_notes, quantify
from agreement_mixed.inference.units import units_of
from agreement_mixed.notes import Note, Option, distinct


@dataclass(frozen=True, eq=False)
class Request:
    """One coefficient of one fit, under each of its conditions or pooled over them."""

    fit: Fit
    resampler: Resampler
    coefficient: Coefficient
    pooled: bool = False

    @cached_property
    def conditions(self) -> tuple[Label, ...]:
        """A label for each row."""
        return ("pooled",) if self.pooled else self.fit.conditions[:: self.coefficient.parts]

    @cached_property
    def unanimous(self) -> Bools:
        """The rows whose binary readings are all the same. A model's value there is an artefact."""
        study = self.fit.study
        if self.pooled or not study.is_binary:
            return np.zeros(len(self.conditions), bool)
        share = np.bincount(study.condition, study.y) / np.bincount(study.condition)
        return np.resize((share == 0) | (share == 1), len(self.conditions))

    def target(self, functions: Sequence[Function] | None = None) -> TermTarget:
        """The given functions of the coefficient's terms; by default, its unclipped value."""
        pooling: Any = "side by side" if self.coefficient.mixture else "average"
        return TermTarget(
            self.fit,
            self.resampler,
            self.coefficient.weights,
            functions or [self._reported],
            pooling if self.pooled else None,
            self.coefficient.parts,
        )

    def _reported(self, terms: Floats) -> Floats:
        value = self.coefficient.value(terms)
        return np.asarray(
            value if self.coefficient.report is None else self.coefficient.report(value)
        )

    @property
    def labels(self) -> tuple[str, str, str]:
        """The names of the coefficient, the comparison and the estimator."""
        return self.coefficient.name, self.coefficient.comparison, self.fit.title

    def name(self, row: int) -> str:
        """A row, for a message."""
        condition = "" if self.conditions[row] is None else f", {self.conditions[row]}"
        return f"{self.coefficient.name} ({self.coefficient.comparison}{condition})"

    def errors(self) -> list[Floats]:
        """The model-based and the sandwich standard errors."""
        return standard_errors(self.target(), "model", "sandwich")


def estimate_all(requests: Sequence[Request], plan: Plan, notes: Sequence[Note] = ()) -> Estimate:
    """The rows of all the requests, in order."""
    rows: list[Row] = []
    notes, columns, n_failed = list(notes), [], 0
    for request in requests:
        own, said, draws, failed = _estimate_one(request, plan)
        rows += own
        notes += said
        columns.append(draws)
        n_failed = max(n_failed, failed)
    if plan.source == "subject":
        peaks = (n for r in requests for n in r.fit.notes if n.code == "second_peak")
        for peak in distinct(peaks):
            text = "This interval mixes resamples from two peaks. "
            notes.append(warn(Note("mixed_peaks", text, peak, category=ModelWarning)))
    if plan.source in ("parametric", "delta"):
        notes += _sandwich_notes(requests, len(rows))
    notes += plan_notes(requests[0].fit, plan)
    first = requests[0].coefficient
    return replace(
        assemble(rows, columns, n_failed, plan, notes),
        threshold=first.threshold,
        higher_is_better=first.higher_is_better,
        origin=tuple(requests),
    )


def plan_notes(fit: Resampled, plan: Plan) -> list[Note]:
    """What to say of how a fit is resampled."""
    notes = list(units_of(fit).notes) if plan.source in ("robust", "subject") else []
    if plan.resamples and plan.interval != "normal" and plan.n_resamples * (1 - plan.level) < 4.99:
        text = f"{plan.n_resamples} resamples are too few for a {plan.level:.1%} interval."
        notes.append(Note("few_resamples", text))
    return notes


def assemble(
    rows: Sequence[Row],
    columns: Sequence[Floats | None],
    n_failed: int,
    plan: Plan,
    notes: Sequence[Note],
) -> Estimate:
    """An `Estimate` from its rows, their draws in blocks of columns, and their plan."""
    drawn = [column for column in columns if column is not None]
    return Estimate(
        tuple(rows),
        plan.level,
        distinct(notes),
        draws=np.hstack(drawn) if len(drawn) == len(columns) else None,
        n_resamples=plan.n_resamples if plan.resamples else 0,
        n_failed=n_failed,
        seed=plan.seed if plan.resamples else None,
    )


def _estimate_one(request: Request, plan: Plan) -> tuple[list[Row], list[Note], Floats | None, int]:
    """A request's rows, notes and draws, and the most resamples that failed in a row."""
    coefficient = request.coefficient
    target = request.target([coefficient.value, *filter(None, [coefficient.ceiling])])
    if plan.source is not None and coefficient.mixture:
        size = len(request.fit.conditions) * len(coefficient.weights) * len(request.fit.params)
        advice = "Ask for some pairs with ", Option("pairwise"), ", or take fewer conditions."
        what = f"derivatives for an interval of {coefficient.name} over all pairs"
        caps.enforce(size, caps.ARRAY_ELEMENTS, what, *advice)
    least, lowest = coefficient.bounds[0], coefficient.support[0]
    if coefficient.floor is not None:
        with np.errstate(all="ignore"):
            least = lowest = coefficient.floor(target.terms(request.fit.params[None]))[0]
    result = quantify(target, plan, (lowest, coefficient.support[1]))
    table, draws = _clip(request, result, least)
    table[request.unanimous] = np.nan
    if coefficient.proportion and plan.source is not None:
        _widen_edges(request, table, plan.level)
    failed = result.failed[: len(table)] * ~request.unanimous
    method = "; ".join(filter(None, [request.fit.title, plan.label]))
    rows, notes = [], list(coefficient.notes)
    for position, condition in enumerate(request.conditions):
        labels = (coefficient.name, coefficient.comparison, condition)
        rows.append(Row._make((*labels, *table[position].tolist(), method)))
        notes += _row_notes(request, target, position, rows[-1])
        notes += failure_notes(int(failed[position]), plan, request.name(position))
    return rows, notes, draws, int(failed.max())


def _widen_edges(request: Request, table: Floats, level: float) -> None:
    """Give a share of 0 or 1, which no resample can change, the exact interval for n subjects."""
    compared = (request.fit.study.counts > 0).sum(axis=2) > 1
    subjects = compared.any(axis=1, keepdims=True) if request.pooled else compared
    bound = ((1 - level) / 2) ** (1 / np.maximum(subjects.sum(axis=0), 1))
    for edge, column, limit in ((1, 2, bound), (0, 3, 1 - bound)):
        rows = np.abs(table[:, 0] - edge) < 1e-12
        table[rows, 1], table[rows, column] = np.nan, limit[rows]


def _clip(
    request: Request, result: Uncertainty, least: Floats | float
) -> tuple[Floats, Floats | None]:
    """Rows of estimate, error, limits and unclipped value; and the unclipped draws.

    Setting a negative τ² to zero takes the lesser of the value and its ceiling. So is the
    upper limit the lesser of the two, and the lower limit when the estimate itself is clipped.
    """
    coefficient, size = request.coefficient, len(request.conditions)
    table = np.stack([result.estimate, result.low, result.high]).reshape(3, -1, size)
    raw, error = result.estimate[:size], result.error[:size]
    draws = None if result.draws is None else result.draws[:, :size]
    with np.errstate(all="ignore"):
        # A ceiling that is 0/0 constrains nothing.
        binds = table[:, -1] < table[:, 0]
        binds[1] &= binds[0]
        lesser = np.where(binds, table[:, -1], table[:, 0])
        clipped = np.clip(lesser, least, coefficient.bounds[1])
        if request.fit.posterior is not None and result.draws is not None:
            each = np.fmin.reduce(result.draws.reshape(len(result.draws), -1, size), axis=1)
            clipped[0] = np.clip(each, least, coefficient.bounds[1]).mean(axis=0)
        if (report := coefficient.report) is not None:
            error = (
                np.abs(report(raw * (1 + 1e-6)) - report(raw * (1 - 1e-6))) / (2e-6 * raw) * error
            )
            clipped, raw = report(clipped[[0, 2, 1]]), report(raw)
            draws = None if draws is None else report(draws)
    return np.column_stack([clipped[0], error, clipped[1], clipped[2], raw]), draws


def _row_notes(request: Request, target: TermTarget, position: int, row: Row) -> list[Note]:
    name = request.name(position)
    if np.isnan(row.estimate):
        if np.isnan(target.terms(request.fit.params[None])[0, position, :2]).any():
            reason = "no subject has the readings that it needs."
        else:
            reason = (
                "the readings compared never differ, so it is 0/0. The observed agreement is 100%."
            )
        return [
            warn(Note("undefined", f"{name} is undefined: {reason}", category=AgreementWarning))
        ]
    notes = []
    if (
        not np.isclose(row.estimate, row.unclipped, rtol=1e-9, atol=0)
        and request.fit.posterior is None
    ):
        text = (
            f"{name} was clipped from {row.unclipped:.5g}: a variance was estimated below zero, "
            "and is taken as zero."
        )
        notes.append(Note("clipped", text, minor=True))
    if row.std_error <= 1e-12 * abs(row.unclipped) and not request.coefficient.certain:
        text = f"{name} is the same in every resample, so its interval understates the uncertainty."
        notes.append(warn(Note("no_variation", text, category=ResamplingWarning)))
    return notes


def _sandwich_notes(requests: Sequence[Request], n_rows: int) -> list[Note]:
    """Warn where the subjects vary more, or much less, than the model says."""
    found = []
    for request in requests:
        if request.fit.covariance() is not None:
            model, sandwich = request.errors()
            for row in np.flatnonzero(parted(model, sandwich, units_of(request.fit).size, n_rows)):
                found.append((request.name(int(row)), model[row], sandwich[row]))
    if not found:
        return []
    name, by_model, by_subjects = found[0]
    others = f" The same holds for {listing((item[0] for item in found[1:]), 4)}." * (
        len(found) > 1
    )
    text = (
        f"The model's interval for {name} may be too "
        f"{'narrow' if by_subjects > by_model else 'wide'}: its standard error is "
        f"{by_model:.3g} by the model but {by_subjects:.3g} from the subjects themselves "
        f"(sandwich).{others} Use "
    )
    better = Option("ci", "robust" if by_subjects > by_model else "subject")
    return [warn(Note("model_interval", text, better, ".", category=ModelWarning))]
