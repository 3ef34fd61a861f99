"""What a report says of agreement that changes with the size of the readings."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed.analysis.answer import value_of
from agreement_mixed.analysis.classical_parts import Limits
from agreement_mixed.analysis.figures import with_units
from agreement_mixed.analysis.model_parts import name_of
from agreement_mixed.analysis.standards import verdict_of
from agreement_mixed.analysis.tables import bracket, own_blocks, tidy_rows
from agreement_mixed.analysis.verdict import Judge
from agreement_mixed.analysis.words import rounded, series, with_interval
from agreement_mixed.classical.lines.result import TITLES
from agreement_mixed.report.blocks import Block, Figure

_NUMBERS = ["estimate", "conf_low", "conf_high"]
_PLOTS = {
    "agreement": "{name} against the true value.",
    "limits": "The limits of agreement against the true value.",
    "precision": "Each observer's error SD against the true value.",
}


def paragraphs(judge: Judge) -> Iterator[str]:
    """What changes, where agreement holds, and what recalibration would leave."""
    if sentences := [*_modelled(judge), *_by_line(judge)]:
        yield " ".join(sentences)


def _modelled(judge: Judge) -> Iterator[str]:
    scope, parts = judge.scope, judge.magnitude
    key = str(judge.standard) if judge.standard in judge.model.calls else "limits"
    if not (parts.asked or key != "limits" or "proportional_bias" in parts.changing):
        return  # The limits say it all.
    if (fit := parts.fit) is None:
        return
    first, slopes = scope.named([0]), fit.options.slopes
    if slopes:
        table = fit.calibration(**parts.intervals).iloc[1:].reset_index(drop=True)
        ends = dict.fromkeys([table["slope"].idxmin(), table["slope"].idxmax()])
        each = (
            f"{with_interval(table.loc[j, ['slope', 'slope_low', 'slope_high']])} for "
            + scope.named([j + 1])
            for j in ends
        )
        verb = "runs from" if len(ends) > 1 else "is"
        yield f"Against {first}, the slope of the readings {verb} {' to '.join(each)}."
    if fit.options.variance == "power":
        yield "The errors were modelled as a power of the true value."
    if (found := judge.span) is not None:
        width, table = np.ptp(parts.grid), found.tidy()
        stretches = [
            f"{verdict} "
            + series(f"from {rounded(a, width)} to {rounded(b, width)}" for a, b in own.to_numpy())
            + scope.units
            for verdict in (["shown", "ruled out"] if len(table) > 1 else table["verdict"])
            if len(own := table.loc[table["verdict"] == verdict, ["low", "high"]])
        ]
        stretches += ["not shown elsewhere"] * (
            "not shown" in set(table["verdict"]) and len(table) > 1
        )
        doubt = ", if the replicates are sound" * bool(found.shown and judge.replicate_doubts)
        yield (
            f"Along the true value{f', on the scale of {first}' * slopes}, agreement is "
            f"{'; '.join(stretches)}{doubt}."
        )
        if judge.decision.verdict == "shown" and len(table) > 1:
            yield "Few subjects lie where it is not shown, and the estimate meets the bound there."
    if (left := parts.recalibrated(key)) is None:
        return
    if key == "limits":
        row = max(left.rows, key=lambda row: row.estimate)
        who = series(scope.named([code]) for code in parts.pairs[0])
        reach = with_interval(row, row.estimate)
        yield f"Recalibration would leave {who} with limits of ±{reach}{scope.units}."
    else:
        yield f"After recalibration, {name_of(key)} {value_of(scope, left.rows)}."


def _by_line(judge: Judge) -> Iterator[str]:
    scope, parts, settings = judge.scope, judge.magnitude, judge.settings
    if not (settings.line or settings.decision_levels or "proportional_bias" in parts.changing):
        return
    for line in sorted(parts.lines, key=lambda line: abs(line.slope - 1))[-1:]:
        y, x = (scope.named([scope.study.observers.index(label)]) for label in line.observers)
        left, slope = parts.left_by(line), line.tidy().loc["slope", _NUMBERS]
        yield (
            f"The {TITLES[line.method]} line of {y} on {x} has slope {with_interval(slope)} and "
            f"intercept {with_interval(line.tidy().loc['intercept', _NUMBERS], width=2 * left)}."
        )
        if line.decision_levels:
            each = (
                f"{with_interval(row, width=2 * left)} at {level:g}"
                for level, *row in line.bias()[_NUMBERS].itertuples()
            )
            yield f"The bias is {series(each)}."
        yield (
            f"Recalibrating {y} by it would leave limits of about ±{rounded(left, 2 * left)}"
            f"{scope.units}{', on average' * ('proportional_spread' in parts.changing)}."
        )


def chapter(judge: Judge) -> Iterator[Block]:
    """The model's curves and lines, the limits as lines, and the comparison lines."""
    scope, parts = judge.scope, judge.magnitude
    if parts.fit is not None:
        yield from _model(judge, parts.fit)
    if sloped := [lines for _, lines in parts.ranged if lines]:
        yield _limits(judge, sloped)
    for line in parts.lines:
        where = {"comparison": " on ".join(map(str, line.observers)), "method": TITLES[line.method]}
        rows = tidy_rows(line, "line", "coefficient")
        rows += [
            {"section": "line", "coefficient": "bias", "magnitude": level, **row}
            for level, row in line.bias().to_dict("index").items()
        ]
        rows.append(
            {"section": "recalibrated", "coefficient": "upper", "estimate": parts.left_by(line)}
        )
        yield from own_blocks(line, [row | where for row in rows])
        text = f"The {TITLES[line.method]} line of {where['comparison']}, and that of equality."
        yield Block(figure=Figure(with_units(scope.unit, line.plot), text, text, (4.6, 4.8)))


def _model(judge: Judge, fit: Any) -> Iterator[Block]:
    scope, parts, key = judge.scope, judge.magnitude, judge.key
    bound, name = judge.bound(key), name_of(key) if key else ""
    if key and (curve := parts.curve(key)) is not None:
        rows: list[dict[str, Any]] = [
            row._asdict()
            | {"section": "by_magnitude", "condition": None, "magnitude": level}
            | {"threshold": bound, "verdict": verdict_of(row, bound)}
            for level, row in zip(parts.grid, curve.rows, strict=True)
        ]
        lines = [
            {
                "true value": rounded(row["magnitude"], np.ptp(parts.grid)),
                name: with_interval(row[number] for number in _NUMBERS),
                **({"agreement": row["verdict"]} if row["verdict"] else {}),
            }
            for row in rows[::6]
        ]
        title, how = f"{name} by true value{bracket(scope)}", (f"Method: {rows[0]['method']}.",)
        yield Block(title, pd.DataFrame(lines), how, notes=curve.notes, rows=tuple(rows))
    for title, table in fit.estimator.details().items():
        yield Block(title, table, (fit.description,), notes=tuple(fit.notes))
    if fit.options.slopes:
        table = fit.calibration(**parts.intervals)
        rows = [
            {"section": "calibration", "coefficient": term, "comparison": label}
            | dict(zip(_NUMBERS, own[[term, f"{term}_low", f"{term}_high"]], strict=True))
            | {"method": fit.estimator.title}
            for label, own in table.iterrows()
            for term in ("intercept", "slope")
        ]
        yield Block(f"Calibration{bracket(scope)}", _listed(rows[2:]), rows=tuple(rows))
        left = filter(None, [key and parts.recalibrated(key), parts.recalibrated("limits")])
        rows = [row | {"condition": None} for e in left for row in tidy_rows(e, "recalibrated")]
        if rows:
            shown = _listed([row for row in rows if row["coefficient"] != "bias"])
            yield Block(f"After recalibration{bracket(scope)}", shown, rows=tuple(rows))
    if fit is not scope.fit:
        for finding in fit.estimator.checks():
            if finding.status == "flagged":
                yield Block(text=(finding.note,))
    reference = list(scope.labels(scope.reference)) or None
    for kind, text in _PLOTS.items():
        if {"agreement": key, "precision": key and fit.options.variance == "power"}.get(kind, True):
            text = text.format(name=name) + " The bands are pointwise intervals."
            draw = partial(fit.plot, kind, reference=reference, threshold=bound, **parts.intervals)
            yield Block(figure=Figure(with_units(scope.unit, draw, "x"), text, text))


def _listed(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Estimates of several kinds, one to a line."""
    table = pd.DataFrame(rows)
    sizes = table["estimate"].abs().clip(lower=1) / 2
    shown = [
        with_interval(row, size)
        for row, size in zip(table[_NUMBERS].to_numpy(), sizes, strict=True)
    ]
    return table[["coefficient", "comparison"]].assign(estimate=shown)


def _limits(judge: Judge, limits: Sequence[Limits]) -> Block:
    """Limits that change with the magnitude, at the ends and the middle of the range."""
    lines, rows = [], []
    for item in limits:
        result, table = item.result, item.result.at().dropna(subset=["lower", "upper"])
        where = {"section": "range_limits", "condition": item.condition}
        where |= {"comparison": result.points.comparison}
        where |= {"method": f"regression, {result.interval_name}"}
        for size, at in table.iloc[[0, len(table) // 2, -1]].iterrows():
            line = {"comparison": item.name}
            line["reading"] = rounded(size, table.index[-1] - table.index[0])
            for term in ("bias", "lower", "upper"):
                numbers = at[[term, f"{term}_conf_low", f"{term}_conf_high"]].tolist()
                line[term] = with_interval(numbers, width=result.upper - result.lower)
                found = dict(zip(_NUMBERS, numbers, strict=True))
                rows.append(where | found | {"coefficient": term, "magnitude": size})
            lines.append(line)
    text = "The bias and the SD are straight lines in the average of the two readings."
    return Block("Limits over the range", pd.DataFrame(lines), (text,), rows=tuple(rows))
