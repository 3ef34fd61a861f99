"""The estimates as tables to read, each with its rows for JSON and CSV."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from agreement_mixed.analysis.classical_parts import Limits
from agreement_mixed.analysis.scope import Scope
from agreement_mixed.analysis.standards import verdict_of
from agreement_mixed.analysis.verdict import Judge
from agreement_mixed.analysis.words import with_interval
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.notes import Note
from agreement_mixed.report.blocks import Block

_SHORT_NAME = 40
_ACROSS = 3


def in_order(scope: Scope, rows: Iterable[Row]) -> list[Row]:
    """Each comparison's conditions as they happened."""
    places = {label: place for place, label in enumerate(scope.conditions)}
    first: dict[str, int] = {}
    return sorted(
        rows,
        key=lambda r: (first.setdefault(r.comparison, len(first)), places.get(r.condition, -1)),
    )


def estimates_table(
    judge: Judge, estimates: Sequence[tuple[str, Estimate]], heading: str = ""
) -> pd.DataFrame:
    """A line for each comparison and condition, and a column for each coefficient or `heading`."""
    scope = judge.scope
    everyone = ", ".join(map(str, scope.study.observers))
    short = {everyone: f"all {len(scope.study.observers):,}"} if len(everyone) > _SHORT_NAME else {}
    lines: dict[tuple[str, str], dict[str, str]] = {}
    for key, estimate in estimates:
        for row in in_order(scope, estimate.rows):
            condition = "" if row.condition is None else str(row.condition)
            name = short.get(row.comparison, row.comparison)
            line = lines.setdefault(
                (row.comparison, condition),
                {"coefficient": heading and row.coefficient, "comparison": name}
                | {f"{scope.formula.condition} ": condition},
            )
            width = max(abs(row.estimate) / 2, 0.5) if key != "tdi" else abs(row.estimate)
            line[heading or row.coefficient] = with_interval(row, width)
            if verdict := verdict_of(row, judge.bound(key) if judge.decision.verdict else None):
                line["agreement"] = verdict
    table = pd.DataFrame(list(lines.values())).fillna("")
    return table.loc[:, (table != "").any().to_numpy()]


def estimates_block(
    judge: Judge, title: str, section: str, estimates: Mapping[str, Estimate], *legend: str
) -> Iterator[Block]:
    """Coefficients with their methods and notes. Only the one that decides has a verdict."""
    if not estimates:
        return
    rows: list[dict[str, Any]] = []
    methods: dict[str, None] = {}
    for key, estimate in estimates.items():
        bound = judge.bound(key) if judge.decision.verdict else None
        for row in estimate.rows:
            judged = {"threshold": bound, "verdict": verdict_of(row, bound)}
            rows.append({"section": section, **row._asdict(), **judged})
            methods[row.method] = None
    scope, items = judge.scope, list(estimates.items())
    plain = [item for item in items if item[0] != "cia_reference"]
    groups = [[item] for item in items if item[0] == "cia_reference"]
    groups += [plain[k : k + _ACROSS] for k in range(0, len(plain), _ACROSS)]
    tables = [estimates_table(judge, group) for group in groups]
    if all(len(estimate.rows) == 1 for estimate in estimates.values()):
        each = (estimates_table(judge, [item], "estimate") for item in items)
        tables = [pd.concat(each).fillna("")]
    notes = tuple(note for estimate in estimates.values() for note in estimate.notes)
    blocks = [Block(table=table) for table in tables]
    blocks[0] = replace(blocks[0], title=title + bracket(scope))
    text = (*legend, f"Method: {'; or '.join(methods)}.")
    yield from (*blocks[:-1], replace(blocks[-1], text=text, notes=notes, rows=tuple(rows)))


def bracket(scope: Scope) -> str:
    """What the brackets in a table hold."""
    return f" ({100 * scope.settings.confidence_level:g}% intervals)" * bool(scope.settings.ci)


def limits_block(judge: Judge, limits: Sequence[Limits], section: str, suffix: str = "") -> Block:
    """A line for each pair and condition."""
    scope, lines, rows = judge.scope, [], []
    notes: dict[Note, list[str]] = {}
    for item in limits:
        name, result, table = item.name, item.result, item.result.tidy()
        line, verdict = (
            {"comparison": name},
            judge.limits_verdict(item) if section == "limits" else None,
        )
        bounds = dict(zip(("lower", "upper"), (verdict and result.acceptable) or (), strict=False))
        width, least = result.upper - result.lower, (table["conf_high"] - table["conf_low"]).min()
        width /= 10 if least < width / 50 else 1  # Narrow intervals need another digit.
        for term, row in table.to_dict("index").items():
            heading = {"lower": "lower limit", "upper": "upper limit"}.get(term, term)
            heading = "median" if (term, result.method) == ("bias", "nonparametric") else heading
            numbers = row["estimate"], row["conf_low"], row["conf_high"]
            line[heading] = with_interval(numbers, width)
            row["method"] += f", {result.scale} scale, coverage {result.coverage:g}"
            row |= {"threshold": bounds[term], "verdict": verdict} if term in bounds else {}
            rows.append(
                row | {"section": section, "coefficient": term, "condition": item.condition}
            )
        lines.append(line | ({"agreement": verdict} if verdict else {}))
        for note in result.notes:
            notes.setdefault(note, []).append(name)
    first = limits[0].result
    text = [f"Method: {first.method}, {first.interval_description}."]
    text += ["These hold at each pair's mean magnitude."] * (first.trend is not None)
    unit = {"difference": scope.unit, "percent": "% of the average"}.get(first.scale, "ratios")
    title = f"{100 * first.coverage:g}% limits of agreement{suffix}{f', in {unit}' * bool(unit)}"
    said = tuple(
        n if len(who) == len(lines) else n.about("; ".join(who[:4]) + "; ..." * (len(who) > 4))
        for n, who in notes.items()
    )
    level = f" ({100 * first.confidence_level:g}% intervals)"
    return Block(title + level, pd.DataFrame(lines), tuple(text), notes=said, rows=tuple(rows))


def own_blocks(
    result: Any, rows: Iterable[Mapping[str, Any]] = (), *, title: str = "", most: int | None = None
) -> Iterator[Block]:
    """A result as it prints itself, with its notes set apart from its text."""
    notes = tuple(getattr(result, "notes", ()))
    for place, part in enumerate(result.sections()[:most]):
        text = tuple(item for item in part.text if item.removeprefix("Note: ") not in notes)
        own: dict[str, Any] = {} if place else {"notes": notes, "rows": tuple(rows)}
        yield Block(part.title or title * (place == 0), part.table, text, **own)


def tidy_rows(result: Any, section: str, index: str | None = None) -> list[dict[str, Any]]:
    """A result's `tidy` as rows. `index` is the column that its index stands for."""
    table = result.tidy()
    table = table.assign(**({index: table.index} if index else {}), section=section)
    return list(table.to_dict("records"))
