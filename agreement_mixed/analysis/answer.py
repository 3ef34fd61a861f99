"""The answer in plain words: the headline, the numbers behind it, and what to do next."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from agreement_mixed.analysis.model_parts import name_of
from agreement_mixed.analysis.range_parts import CHANGES
from agreement_mixed.analysis.scope import Scope
from agreement_mixed.analysis.standards import combined, verdict_of
from agreement_mixed.analysis.verdict import Judge
from agreement_mixed.analysis.words import rounded, series, with_interval
from agreement_mixed.inference.estimate import Row
from agreement_mixed.notes import InPython, Note, Option

_POSITION = {
    "shown": "The whole interval reaches",
    "not shown": "The interval includes",
    "ruled out": "The whole interval is below",
}
_ANSWERED = {"linked_replicates", "drift", *CHANGES}
"""Findings on which the answer has words of its own."""
_TITLES = {
    "cia": "The coefficient of individual agreement (CIA)",
    "cia_reference": "The coefficient of individual agreement (CIA) with the reference",
    "ciea": "The adjusted coefficient of individual equivalence (CIEA)",
}


def headline(judge: Judge) -> Note:
    """The verdict with its standard, or the reason for having none."""
    scope, (verdict, caveats, reason) = judge.scope, judge.decision
    formula, codes = scope.formula, range(len(scope.study.observers))
    who = scope.named([code for code in codes if code not in scope.reference])
    claim = f"{'all ' * (len(codes) > 2)}be used interchangeably"
    if scope.reference:
        claim = f"replace {scope.named(scope.reference)}"
    elif formula.random_observers:
        who, claim = "two observers drawn at random", "be used interchangeably"
    if len(scope.pairs) < len(scope.wanted_pairs) and not formula.random_observers:
        who = "observers who read the same subjects"
    if formula.condition is not None:
        word = "under" if "condition" in formula.condition.lower() else "at"
        claim += f" {word} every {formula.condition}"
    if verdict is None:
        return Note(
            "answer",
            f"No verdict on whether {who} can {claim}: ",
            reason,
            "." * (reason[-1:] != "."),
        )
    by_limits = judge.standard == "limits"
    standard = "the acceptable difference" if by_limits else name_of(str(judge.key))
    if formula.response.column is None:
        standard += f" {'in' if by_limits else 'of'} {formula.response.label}"
    text = {
        "shown": f"Yes: judged by {standard}, {who} can {claim}.",
        "ruled out": f"No: judged by {standard}, {who} cannot {claim}.",
        "not shown": f"Not shown: judged by {standard}, the study does not establish that {who} "
        f"can {claim}{f', because {series(caveats, 3)}' * bool(caveats)}.",
    }
    return Note("answer", text[verdict])


def paragraphs(judge: Judge) -> list[str]:
    """The figures behind the headline. With many observers, those of the whole panel lead."""
    parts = [_coefficient, _pairs, _limits]
    if judge.standard == "limits":
        parts = [_limits]
    return [text for part in (_panel, *parts, _icc, _counts, _kappa) for text in part(judge)]


def value_of(scope: Scope, rows: Sequence[Row]) -> str:
    """``is 0.248 (95% interval 0.190 to 0.310)``, or the range over conditions."""
    known = sorted((row for row in rows if not math.isnan(row.estimate)), key=lambda r: r.estimate)
    if len(known) > 1:
        ends = (f"{r.estimate:.3f} ({scope.under(r.condition)})" for r in (known[0], known[-1]))
        return f"runs from {' to '.join(ends)}"
    if not known:
        return "is undefined"
    row, level = known[0], f"{100 * scope.settings.confidence_level:g}%"
    if row.conf_low == row.conf_high:
        return f"is {row.estimate:.3f} (its {level} interval is clipped to that one point)"
    interval = f" ({level} interval {row.conf_low:.3f} to {row.conf_high:.3f})"
    return f"is {row.estimate:.3f}{interval * (not math.isnan(row.conf_low))}"


def _tally(verdicts: Sequence[Any], noun: str) -> str:
    """``shown for 2 and ruled out for 1 of the 3 pairs``."""
    counts = [f"{v} for {verdicts.count(v)}" for v in _POSITION if v in verdicts]
    if len(set(verdicts)) == 1:
        counts = [f"{verdicts[0]} for {'any' if verdicts[0] == 'not shown' else 'each'}"]
    return f"{series(counts)} of the {len(verdicts)} {noun}s" if verdicts[1:] else str(verdicts[0])


def _panel(judge: Judge) -> Iterator[str]:
    """With many observers: how far a reading lies from the others, and who stands apart."""
    scope, loam = judge.scope, judge.classical.loam
    if loam is not None:
        row, unit = loam.rows[0], scope.units
        apart = (
            scope.named(scope.study.find_observers("observers", loam.apart[:6]))
            if loam.apart
            else ""
        )
        more = f" and {len(loam.apart) - 6} more" * (len(loam.apart) > 6)
        yield (
            f"{100 * scope.settings.coverage:g}% of readings are expected within "
            f"{with_interval(row, row.estimate)}{unit} of "
            "their subject's mean: the limits of agreement with the mean (LOAM). "
            + (
                f"Standing apart from the rest: {apart}{more}."
                if apart
                else "No observer stands apart."
            )
        )
    elif scope.many and scope.observed is not None:
        farthest = np.argsort(-scope.observed.apart(), kind="stable")[:3]
        yield f"Farthest from the other observers are {scope.named(farthest.tolist())}."


def _coefficient(judge: Judge) -> Iterator[str]:
    scope, key = judge.scope, judge.key
    if key is None or judge.drifting or (estimate := judge.model.get(key)) is None:
        return
    bound, against = judge.bound(key), ""
    averaged = len(scope.pairs) > 1 and not (scope.reference or scope.formula.random_observers)
    verdicts = [verdict_of(row, bound) for row in estimate.rows]
    if (verdict := combined(verdicts)) and judge.decision.verdict:
        chosen = scope.settings.ciea_threshold if key == "ciea" else scope.settings.cia_threshold
        source = "the chosen" if chosen else "the customary" if key == "ciea" else "the FDA's"
        name = f"{source} bound of {bound:g}"
        against = f" {_POSITION[verdict]} {name}."
        if len(verdicts) > 1:
            against = f" Against {name}, agreement is {_tally(verdicts, 'condition')}."
    yield (
        f"{_TITLES[key]}{', over all pairs,' * averaged} "
        f"{value_of(scope, estimate.rows)}.{against} At 1, changing the observer adds nothing to "
        "the disagreement between two readings of a subject; at 0.5 it doubles it."
        + " Each observer's own error is inferred from the model, not seen in replicates."
        * (scope.design == "unreplicated" or scope.pairs_replicates)
    )


def _pairs(judge: Judge) -> Iterator[str]:
    """Only where the pairs changed the answer: their intervals are costly."""
    if "failing_pair" not in [note.code for note in judge.decision.caveats]:
        return
    by_pair: dict[str, list[Any]] = {}
    for row in getattr(judge.model.get(str(judge.key), "pairwise"), "rows", ()):
        by_pair.setdefault(row.comparison, []).append(verdict_of(row, judge.bound(judge.key)))
    verdicts = {pair: combined(own) for pair, own in by_pair.items()}
    text = f"Agreement is {_tally(list(verdicts.values()), 'pair')}"
    text += " that differ most" * judge.model.screened
    failed = [pair for pair, verdict in verdicts.items() if verdict == "ruled out"]
    yield f"{text}." + f" Ruled out: {series(failed, 8)}." * bool(failed)


def _limits(judge: Judge) -> Iterator[str]:
    scope, settings, classical = judge.scope, judge.settings, judge.classical
    unit = {"difference": scope.units, "percent": "%"}.get(settings.scale, "")
    share = f"{100 * settings.coverage:g}% of single readings"
    if (random := judge.model.random_limits) is not None:
        row = max(random.rows, key=lambda row: row.estimate)
        reach = with_interval(row, row.estimate)
        yield f"For {share}, two observers drawn at random differ by less than {reach}{unit}."
    if (classical.loam and judge.standard != "limits") or judge.worst is None:
        return
    item, lines = judge.worst
    result, width = item.result, item.result.upper - item.result.lower
    lower, upper, bias = (rounded(v, width) for v in (result.lower, result.upper, result.bias))
    text = (
        f"{'Where they differ most, for' if classical.limits[1:] else 'For'} {share}, "
        f"{item.name} is expected to lie between {lower} and {upper}{unit}, around "
        f"{bias}{unit} (the limits of agreement and the bias)."
    )
    if sloped := lines.result.trend is not None:
        ends = lines.result.at().dropna(subset=["lower", "upper"]).iloc[[0, -1]]
        spans = (
            f"{rounded(end['lower'], width)} to {rounded(end['upper'], width)} for a reading of "
            + rounded(size, ends.index[1] - ends.index[0])
            for size, end in ends.iterrows()
        )
        text += f" But the limits change: they are {', and '.join(spans)}."
    verdicts = [judge.limits_verdict(item) for item in classical.limits]
    if result.acceptable and not (judge.decision.caveats and set(verdicts) == {"shown"}):
        bounds = " to ".join(f"{bound:.4g}" for bound in result.acceptable)
        most = " that differ most" * (len(classical.chosen) < len(classical.comparisons))
        text += (
            f" Allowing for the limits' own uncertainty, agreement within {bounds}{unit}"
            f"{' across the range' * sloped} is {_tally(verdicts, 'comparison')}{most}."
        )
    if sloped and result.acceptable and judge.limits_verdict(item) != "shown":
        low, high = result.acceptable
        table = lines.result.at()
        good = (table["lower_conf_low"] >= low) & (table["upper_conf_high"] <= high)
        for _, run in list(table[good].groupby((~good).cumsum()))[:1] * (not good.all()):
            first, last = (rounded(size, np.ptp(table.index)) for size in run.index[[0, -1]])
            text += f" For {item.name}, it" if verdicts[1:] else " It"
            text += f" is shown for readings from {first} to {last}{scope.units}."
    yield text


def _icc(judge: Judge) -> Iterator[str]:
    """Without replicates there is no CIA, and this is the number that readers expect."""
    if judge.scope.measured and judge.standard is None and (icc := judge.classical.icc) is not None:
        form = next(name for name in ("ICC(A,1)", "ICC(1,1)") if name in icc.tidy().index)
        yield (
            f"Relative to the spread between subjects, the intraclass correlation {form} "
            f"{value_of(judge.scope, icc[form].rows)}."
        )


def _counts(judge: Judge) -> Iterator[str]:
    scope, fit = judge.scope, judge.scope.fit
    counted = scope.kind == "count" and judge.standard is None and fit and fit.estimator.modelled
    if counted and (ccc := judge.model.get("ccc")) is not None:
        yield f"By the model for counts, the concordance (CCC) {value_of(scope, ccc.rows)}."


def _kappa(judge: Judge) -> Iterator[str]:
    if (kappa := judge.classical.kappa) is None:
        return
    first, table = kappa.rows[0], kappa.tidy()
    shares = table["observed_agreement"][table["comparison"] == first.comparison]
    share = " to ".join(dict.fromkeys(f"{value:.0%}" for value in (shares.min(), shares.max())))
    rows = [row for row in kappa.rows if row.comparison == first.comparison]
    alpha = judge.classical.alpha
    if kappa.positive is not None and len(rows) == 1:
        on = table.iloc[0]
        share += f": {on['positive_agreement']:.0%} on positives and "
        share += f"{on['negative_agreement']:.0%} on negatives"
    yield (
        f"The observed {'weighted ' * ('(' in first.coefficient)}agreement between observers is "
        f"{share}. Allowing for chance, {first.coefficient} {value_of(judge.scope, rows)}"
        + (f", and Krippendorff's alpha {value_of(judge.scope, alpha.rows)}." if alpha else ".")
    )


def next_steps(judge: Judge, said: Iterable[Note]) -> Iterator[str]:
    """Only what could change the answer, and is not among the notes already `said`."""
    scope, (verdict, caveats, _) = judge.scope, judge.decision
    # What flatters a coefficient cannot have caused its no; but it does widen the limits.
    open_ = verdict != "shown" and (verdict != "ruled out" or judge.standard == "limits")
    codes = {note.code for note in (*caveats, *(judge.replicate_doubts if open_ else ()))}
    column = scope.study.replicate_column
    if codes & {"linked_replicates", "drift"} and not scope.pairs_replicates:
        yield Note(
            "advice",
            "The true value seems to change between replicates. If they were taken in pairs, use ",
            *(Option("paired_by", column or ...), "; if at separate visits, "),
            *(Option("condition", column or ...), "."),
        )
    flagged = [finding for finding in judge.model.findings if finding.status == "flagged"]
    yield from (f.note for f in flagged if f.code in codes - _ANSWERED)
    if "failing_pair" in codes:
        yield Note(
            "advice", "To judge a group that agrees, choose it with ", Option("observers"), "."
        )
    if verdict == "not shown" and not caveats:
        planning = " ", InPython("am.plan", "'agreement-mixed plan'"), " says how many."
        able = scope.kind in ("continuous", "binary") and scope.formula.condition is None
        yield Note("advice", "More subjects would narrow the interval.", *planning * able)
    if scope.measured and judge.standard not in (None, "limits"):
        yield Note(
            "advice",
            "To judge by the largest difference that would not matter in practice, give it with ",
            *(Option("acceptable"), "."),
        )
    parts = judge.magnitude
    options = [Option(*o) for n in parts.changing.values() for o in n.facts["option"].items()]
    if options and parts.fit is None:
        both = [part for option in options for part in (" and ", option)][1:]
        yield Note(
            "advice",
            "Agreement changes with the size of the readings. To model that, use ",
            *both,
            ".",
        )
    shown = options or parts.lines or any(lines for _, lines in parts.ranged)
    told = codes | {note.code for note in said} | set(parts.changing if shown else ())
    if others := [finding.check for finding in flagged if finding.code not in told]:
        yield f"Read the checks that were flagged: {'; '.join(others)}."
