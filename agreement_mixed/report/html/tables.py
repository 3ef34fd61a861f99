"""The tables that a page sets out more compactly than a terminal does."""

import math
from collections.abc import Mapping

import pandas as pd

from agreement_mixed.display import Section
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.plots.entries import entries_of
from agreement_mixed.plots.limits import rounded
from agreement_mixed.report.analysis import Analysis, Limits
from agreement_mixed.report.verdicts import verdict_of

_SPACE = "\N{NO-BREAK SPACE}"
_MARKS = {"shown": "✓", "not shown": "?", "ruled out": "✗"}


def with_interval(estimate: float, low: float, high: float, width: float = 0.5) -> str:
    """As in ``0.178 (0.135, 0.229)``, to the precision that suits a range of this width."""
    if math.isnan(estimate):
        return "undefined"
    value, *ends = (rounded(number, width).replace("inf", "∞") for number in (estimate, low, high))
    return value if math.isnan(low) else f"{value} ({ends[0]},{_SPACE}{ends[1]})"


def coefficient_table(
    analysis: Analysis, title: str, estimates: Mapping[str, Estimate], *legend: str
) -> Section:
    """A row for each coefficient, with its verdict. Conditions go in `wide_table`."""
    lines = []
    for key, estimate in estimates.items():
        bound = analysis.thresholds.get(key)
        for entry in entries_of(estimate):
            row, (comparison, *_) = entry.row, entry.key
            width = abs(row.estimate) if key == "tdi" else 0.5
            value = with_interval(row.estimate, row.conf_low, row.conf_high, width)
            verdict = verdict_of(row, bound)
            judged = f"{verdict.replace(' ', _SPACE)} (≥{_SPACE}{bound:g})" if verdict else ""
            lines.append((row.coefficient, comparison, value, judged))
    level = f" ({100 * analysis.plan.level:g}% interval)" * (analysis.plan.source is not None)
    table = pd.DataFrame(
        lines, columns=["coefficient", "comparison", f"estimate{level}", "agreement"]
    )
    if table["comparison"].nunique() == 1:
        title = ": ".join(filter(None, [title, table.pop("comparison").iloc[0]]))
    notes = (note for estimate in estimates.values() for note in estimate.notes)
    return Section(title, table.loc[:, (table != "").any().to_numpy()], (*legend, *notes))


def wide_table(analysis: Analysis, title: str, estimates: Mapping[str, Estimate]) -> Section:
    """A row for each comparison and condition, and a column for each coefficient."""
    lines: dict[tuple[str, str], dict[str, str]] = {}
    verdicts = []
    for key, estimate in estimates.items():
        bound = analysis.thresholds.get(key)
        for entry in entries_of(estimate):
            row = entry.row
            width = abs(row.estimate) if key == "tdi" else 0.5
            verdict = verdict_of(row, bound)
            verdicts.append(verdict)
            mark = f"{_SPACE}{_MARKS[verdict]}" if verdict else ""
            line = lines.setdefault((entry.key[0], str(row.condition)), {})
            value = with_interval(row.estimate, row.conf_low, row.conf_high, width)
            line[row.coefficient] = value.replace(" ", f"{mark} ") if mark else value
    table = pd.DataFrame(list(lines.values())).fillna("")
    comparisons, conditions = zip(*lines, strict=True)
    if (column := analysis.study.formula.condition) is not None:
        table.insert(0, column, conditions, allow_duplicates=True)
    if len(set(comparisons)) > 1 or column is None:
        table.insert(0, "comparison", comparisons, allow_duplicates=True)
    key = f"In brackets, {100 * analysis.plan.level:g}% intervals." * bool(analysis.plan.source)
    if any(verdicts):
        key += f" Agreement: {', '.join(f'{mark} {name}' for name, mark in _MARKS.items())}."
    notes = (note for estimate in estimates.values() for note in estimate.notes)
    return Section(title, table, (*filter(None, [key]), *notes))


def limits_name(analysis: Analysis, limits: Limits) -> str:
    """One of the analysis's limits, as in ``J − S, visit 2``."""
    condition, result = limits
    under = "" if condition is None else f", {analysis.study.formula.condition} {condition}"
    return result.points.comparison + under


def limits_table(analysis: Analysis, limits: tuple[Limits, ...], suffix: str = "") -> Section:
    """A row for each pair and condition."""
    first, lines = limits[0].result, []
    level = f"{100 * analysis.plan.level:g}%"
    notes: dict[str, list[str]] = {}
    for item in limits:
        name, result, table = limits_name(analysis, item), item.result, item.result.tidy()
        line = {"comparison": name}
        centre = "median" if result.method == "nonparametric" else "bias"
        for term, heading in (("bias", centre), ("lower", "lower limit"), ("upper", "upper limit")):
            value, low, high = table.loc[term, ["estimate", "conf_low", "conf_high"]]
            line[heading] = with_interval(value, low, high, result.upper - result.lower)
        lines.append(line | ({} if result.acceptable is None else {"agreement": result.verdict()}))
        for note in result.notes:
            notes[note] = [*notes.get(note, []), name]
    text = [f"In brackets, {level} confidence intervals: {first.interval_description}."]
    text += ["These hold at each pair's mean magnitude."] * (first.trend is not None)
    for note, names in notes.items():
        text.append(note if len(names) == len(lines) else f"{'; '.join(names)}: {note}")
    title = f"{100 * first.coverage:g}% limits of agreement{suffix}"
    return Section(title, pd.DataFrame(lines), tuple(text))
