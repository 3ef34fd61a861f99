"""Subjects and replicates for CIA, CIEA and CCC."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

from agreement_mixed import _checks
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import InPython, Note, Option
from agreement_mixed.plan.goal import FEWEST_SUBJECTS, Goal, out_of_reach, subjects
from agreement_mixed.plan.precision import Precision
from agreement_mixed.plan.question import Question, Standards, ask
from agreement_mixed.plan.result import Design, StudyPlan
from agreement_mixed.results.keywords import takes
from agreement_mixed.simulate import TwoWayLogit
from agreement_mixed.simulate.scenario import not_negative, per_observer

Name = Literal["cia", "ciea", "ccc"]

_MOST_REPLICATES = 20
_COMPARED_REPLICATES = 6


@takes(ask)
def sample_size(
    assumed: Any,
    coefficient: Name = "cia",
    *,
    power: float | None = None,
    width: float | None = None,
    replicates: int | Sequence[int] | None = None,
    **standards: Unpack[Standards],
) -> StudyPlan:
    """The fewest subjects that give a power to show agreement, an interval width, or both.

    Agreement is shown when the lower confidence limit reaches the threshold. With D and V the
    mean and variance of one subject's log-likelihood ratio of the assumed model to the nearest
    model on the threshold, the power is Φ((√(2(n − 3)D) − t) / √(V / 2D)). The width is that of
    ± t standard errors from Fisher's information. For the robust interval, t is multiplied by
    1 + 0.85 / √n. `StudyPlan.simulate` checks both.

    Parameters
    ----------
    power : float, optional
        0.8, unless a width is given.
    width : float, optional
        The interval's mean width, from limit to limit. About half of studies will exceed it.
    replicates : int or one for each observer, optional
        By default, those of `assumed`.

    Returns
    -------
    StudyPlan

    Examples
    --------
    >>> from agreement_mixed.simulate import TwoWay
    >>> assumed = TwoWay(interaction_variance=0.5, residual_variance=1)
    >>> plan = sample_size(assumed, replicates=2)
    >>> plan.n_subjects, plan.robust.n_subjects
    (83, 93)
    """
    question = ask(assumed, coefficient, **standards)
    goal, precision = Goal.read(power, width), question.precision(replicates)
    _require_room(goal, precision)
    return _plan(question, goal, precision, [goal.plan(partial(_design, precision))])


@takes(ask, sample_size, but=["power", "width"])
def evaluate(
    assumed: Any,
    coefficient: Name = "cia",
    *,
    n_subjects: int,
    replicates: int | Sequence[int] | None = None,
    **standards: Unpack[Standards],
) -> StudyPlan:
    """The power and interval width of a given design.

    Parameters
    ----------
    n_subjects : int
        The subjects who will have complete readings.

    Returns
    -------
    StudyPlan

    Examples
    --------
    >>> from agreement_mixed.simulate import TwoWay
    >>> plan = evaluate(TwoWay(interaction_variance=0.5), n_subjects=40, replicates=3, ci="robust")
    >>> round(plan.power, 2)
    0.5
    """
    n_subjects = subjects(n_subjects)
    question = ask(assumed, coefficient, **standards)
    precision = question.precision(replicates)
    return _plan(question, None, precision, [_design(precision, n_subjects)])


@takes(ask, sample_size, but=["replicates"])
def replicates_needed(
    assumed: Any,
    coefficient: Name = "cia",
    *,
    n_subjects: int,
    power: float | None = None,
    width: float | None = None,
    **standards: Unpack[Standards],
) -> StudyPlan:
    """The fewest replicates by each observer that reach the goal with a given number of subjects.

    Replicates cannot average out differences between subjects, so some goals are out of reach.

    Parameters
    ----------
    n_subjects : int
        The subjects who will have complete readings.

    Returns
    -------
    StudyPlan

    Examples
    --------
    >>> from agreement_mixed.simulate import TwoWay
    >>> replicates_needed(TwoWay(interaction_variance=0.5), n_subjects=40, ci="robust").replicates
    (9, 9)
    """
    n_subjects = subjects(n_subjects)
    question = ask(assumed, coefficient, **standards)
    goal, designs = Goal.read(power, width), []
    for count in _equal_counts(question, _MOST_REPLICATES):
        precision = question.precision(count)
        _require_room(goal, precision)
        designs.append(_design(precision, n_subjects))
        if goal.met(designs[-1]):
            return _plan(question, goal, precision, designs, len(designs) - 1)
    most = _checks.counted(count, "replicate")
    raise out_of_reach(f"{most} on {n_subjects:,} subjects. Add subjects.")


@takes(ask, sample_size, but=["replicates"])
def cheapest(
    assumed: Any,
    coefficient: Name = "cia",
    *,
    subject_cost: float,
    reading_cost: float | Sequence[float],
    power: float | None = None,
    width: float | None = None,
    candidates: Sequence[Any] | None = None,
    **standards: Unpack[Standards],
) -> StudyPlan:
    """The mix of subjects and replicates that reaches the goal at the least cost.

    The cost is n × (`subject_cost` + Σ replicates × `reading_cost`). The plan's ``tidy()`` has
    every mix, for several often cost nearly the same.

    Parameters
    ----------
    subject_cost : float
        Of enrolling one subject.
    reading_cost : float or one for each observer
        Of one reading.
    candidates : list, optional
        The values of ``replicates`` to compare. By default, up to 6 by each observer alike; with a
        reference, up to 6 by the references against up to 6 by the others. Unequal replicates
        change what CIEA measures, if the observers differ in precision.

    Returns
    -------
    StudyPlan

    Examples
    --------
    >>> from agreement_mixed.simulate import TwoWay
    >>> assumed = TwoWay(interaction_variance=0.5)
    >>> plan = cheapest(assumed, subject_cost=50, reading_cost=10, ci="robust")
    >>> plan.n_subjects, plan.replicates, plan.cost
    (54, (4, 4), 7020.0)
    """
    question = ask(assumed, coefficient, **standards)
    goal, size = Goal.read(power, width), len(question.assumptions.observers)
    enrol = not_negative("subject_cost", subject_cost)
    prices = per_observer("reading_cost", reading_cost, size, not_negative)
    if not enrol + sum(prices):
        raise OptionError(
            Option("subject_cost"), " and ", Option("reading_cost"), " cannot both be zero."
        )
    if candidates is not None and (not isinstance(candidates, list | range) or not candidates):
        raise OptionError("candidates must be a list of replicates, such as [2, 3, (2, 4)].")
    compared, designs = [], []
    for precision in map(question.precision, candidates or _candidates(question)):
        counts = precision.scenario.counts
        each = enrol + sum(k * price for k, price in zip(counts, prices, strict=True))
        if (design := goal.fewest(partial(_design, precision, each=each))) is not None:
            compared.append(precision)
            designs.append(design)
    if not designs:
        _require_room(goal, precision)
        raise out_of_reach()
    best = min(range(len(designs)), key=lambda at: (designs[at].cost, designs[at].n_readings))
    notes = []
    if candidates is None and max(designs[best].replicates) == _COMPARED_REPLICATES:
        how = InPython(": list them in candidates=")
        notes.append(Note("more_replicates", "Still more replicates might cost less", how, "."))
    return _plan(question, goal, compared[best], designs, best, notes)


def _require_room(goal: Goal, precision: Precision) -> None:
    goal.require_room(precision.coefficient.name, precision.value, precision.threshold)


def _equal_counts(question: Question, most: int) -> range:
    least = 1 if question.coefficient == "ccc" else 2
    return range(least, (most if question.assumptions.has_within else least) + 1)


def _candidates(question: Question) -> Sequence[Any]:
    counts = _equal_counts(question, _COMPARED_REPLICATES)
    if not question.reference:
        return counts
    codes = range(len(question.assumptions.observers))
    return [
        tuple(own if code in question.reference else other for code in codes)
        for own in counts
        for other in range(1, counts.stop)
    ]


def _design(precision: Precision, n: int, each: float = math.nan) -> Design:
    counts = precision.scenario.counts
    measures = precision.std_error(n), precision.width(n), precision.power(n)
    return Design(n, counts, n * sum(counts), precision.value, *measures, n * each)


def _plan(
    question: Question,
    goal: Goal | None,
    precision: Precision,
    designs: Sequence[Design],
    best: int = 0,
    remarks: Sequence[Note] = (),
) -> StudyPlan:
    chosen, notes = designs[best], [*question.assumptions.notes, *remarks]
    if question.threshold is not None and not precision.can_show:
        text = (
            f"The assumed value is not above the threshold of {question.threshold:g}, so the study "
            "cannot be expected to show agreement."
        )
        notes.append(Note("hopeless", text))
    if chosen.n_subjects < (60 if isinstance(precision.scenario, TwoWayLogit) else 20):
        text = (
            f"With so few subjects the formulas are rough, and no plan has fewer than "
            f"{FEWEST_SUBJECTS}. Check this one by simulation."
        )
        notes.append(Note("few_subjects", text))
    robust = None
    if question.ci is None:
        wider = replace(question, ci="robust").precision(chosen.replicates)
        design = partial(_design, wider, each=chosen.cost / chosen.n_subjects)
        robust = design(chosen.n_subjects) if goal is None else goal.fewest(design)
    named = precision.coefficient
    return StudyPlan(
        **vars(chosen),
        coefficient=named.name,
        comparison=named.comparison,
        threshold=question.threshold,
        confidence_level=question.level,
        ci=precision.ci,
        robust=robust,
        designs=tuple(designs),
        notes=tuple(notes),
        _question=question,
    )
