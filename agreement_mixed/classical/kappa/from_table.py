"""Kappa and its relatives from a table of counts."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Floats, Label, Seed
from agreement_mixed.classical.kappa.coefficient import Interval
from agreement_mixed.classical.kappa.rating_scale import rating_scale
from agreement_mixed.classical.kappa.ratings import Comparison, Ratings
from agreement_mixed.classical.kappa.result import Kappa
from agreement_mixed.classical.kappa.tabulate import Method, Settings, kappa_result
from agreement_mixed.errors import DataError, DataWarning, DesignError, OptionError, warn
from agreement_mixed.notes import Note, Option
from agreement_mixed.storage import Call
from agreement_mixed.study.columns import as_table, find_labels, is_table

_RAW = "For raw ratings, use am.kappa('rating ~ observer | subject', data)."


def kappa_from_table(
    counts: Any,
    *,
    layout: Literal["cross", "subjects"] = "cross",
    positive: Any = None,
    weights: Any = None,
    categories: Any = None,
    method: Method = None,
    ci: Interval = "wilson",
    confidence_level: float = 0.95,
    prior: Any = None,
    n_resamples: int = 100_000,
    rng: Seed = None,
) -> Kappa:
    """Agreement beyond chance, from counts rather than ratings.

    ``kappa = (observed − chance) / (1 − chance)``: 1 for perfect agreement, 0 for no more than
    chance. See `kappa`, whose options these are.

    Parameters
    ----------
    counts : array_like or DataFrame
        Whole numbers, without totals. An array's categories are in the order of its columns. A
        DataFrame's are matched by label, and text labels need `categories` to be weighted, since
        ``pd.crosstab`` sorts them alphabetically. If only one side has labels, the other takes
        them in the same order.
    layout : {"cross", "subjects"}
        ``"cross"``: one observer's categories in the rows and the other's in the columns.
        ``"subjects"``: a row per subject, counting the observers who chose each category, for
        Fleiss's kappa or Gwet's AC1. The rows' totals may differ.
    positive : label, optional
        Of two categories, the one that counts as yes. In an array it is the first, as in the
        customary ``[[a, b], [c, d]]``. Among labels it is the one that reads as yes, or the second.
    weights : {"linear", "quadratic"} or matrix, optional
        Partial credit for near misses.
    categories : list, optional
        Every category of the scale, in order.
    method : {"cohen", "fleiss", "gwet", "brennan_prediger", "bayes"}, optional
        The default is Cohen's kappa for a cross-table, and otherwise Fleiss's.
    ci : {"wilson", "jackknife", "wald", None}
        The kind of interval.
    confidence_level : float
        The interval's level.
    prior : float or matrix, optional
        For ``"bayes"``: the Dirichlet prior's count in each cell.
    n_resamples : int
        For ``"bayes"``: the number of draws.
    rng : int or Generator, optional
        For ``"bayes"``. The default is a fixed seed.

    Returns
    -------
    Kappa

    Examples
    --------
    >>> import agreement_mixed as am
    >>> depression = [[11, 2, 19], [1, 3, 3], [0, 8, 82]]
    >>> result = am.kappa_from_table(depression)
    >>> round(result.estimate, 3), round(result.std_error, 3)
    (0.375, 0.079)
    >>> round(am.kappa_from_table(depression, method="bayes").estimate, 2)
    0.36
    """
    settings = Settings(method, ci, confidence_level, prior, n_resamples, rng)
    _checks.choice("layout", layout, ["cross", "subjects"])
    cross = layout == "cross"
    if not cross and method in ("cohen", "bayes"):
        raise OptionError(
            Option("method", method),
            f" needs to know who gave each rating, and counts by subject do not say. {_RAW}",
        )
    counts = as_table(counts) if is_table(counts) else counts
    table = _counts(counts)
    labelled = isinstance(counts, pd.DataFrame)
    arguments = {"counts": counts.copy() if labelled else table, "layout": layout}
    arguments |= {"weights": weights, "categories": categories, "method": method}
    unnamed = categories is None and not labelled
    notes: list[Note] = []
    counts = _by_position(counts, notes) if cross else counts
    rows, columns, categories = _labels(counts, table, categories, cross)
    found = list(dict.fromkeys([*columns, *rows]))
    scale = rating_scale(found, categories, weights, "the table")
    if positive is not None and len(scale.labels) != 2:
        raise OptionError(Option("positive"), " is for a table of two categories.")
    if len(scale.labels) == 2 and (unnamed or positive is not None):
        given = scale.labels[0] if positive is None else positive
        code = find_labels("positive", [given], scale.labels, "counts")[0]
        scale = replace(scale, positive=scale.labels[code])
    place = dict(zip(found, scale.positions, strict=True))
    row, column = np.nonzero(table)
    category = np.array([place[label] for label in columns])[column]
    if cross:
        cells = np.arange(len(row))
        ratings = Ratings(
            np.tile(cells, 2),
            np.repeat([0, 1], len(cells)),
            np.concatenate([np.array([place[label] for label in rows])[row], category]),
            np.ones(2 * len(cells)),
            cells,
            table[row, column],
            cells,
        )
        observers, compared = _axis_names(counts), table.sum()
        if len(table) > 2 and _ends_in_totals(table) and _ends_in_totals(table.T):
            message = "The last row and column look like totals, but were taken as a category."
            notes.append(_doubt("totals_counted", f"{message} If they are totals, remove them."))
    else:
        each = np.arange(len(table))
        ratings = Ratings(
            row, np.zeros_like(row), category, table[row, column], each, np.ones(len(table)), each
        ).take(np.arange(len(row)))
        observers, compared = ["all"], (table.sum(axis=1) > 1).sum()
        if compared < len(table):
            short = counted(int(len(table) - compared), "subject")
            text = f"Only the margins use the {short} with fewer than two ratings."
            notes.append(Note("single_ratings", text))
        if table.shape[1] > 2 and _ends_in_totals(table.T):
            message = "The last column looks like a total, but was taken as a category."
            notes.append(_doubt("totals_counted", f"{message} If it is one, remove it."))
    if compared < 2:
        raise DesignError("The table must count at least two subjects with two ratings each.")
    comparison = Comparison(
        " vs ".join(observers) if cross else "all observers", cross, {None: ratings}
    )
    margins = ratings.margins(len(observers), len(scale.labels))
    named = pd.DataFrame(margins, pd.Index(observers, name="observer"))
    known = labelled and not cross and not isinstance(counts.index, pd.RangeIndex)
    subjects = list(counts.index) if known else None
    call = Call(None, "kappa_from_table", arguments)
    return kappa_result([comparison], scale, settings, named, notes, call, subjects)


def _doubt(code: str, text: str) -> Note:
    return warn(Note(code, text, category=DataWarning))


def _counts(counts: Any) -> Floats:
    try:
        table = np.array(counts, float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or not table.size:
        raise DataError(f"counts must be a two-way table of numbers. {_RAW}")
    bad = np.argwhere(~((table >= 0) & (table < 2**53) & (table == np.floor(table))))
    if len(bad):
        row, column = bad[0]
        raise DataError(
            f"The table holds {table[row, column]:g} in row {row + 1}, column {column + 1}. It "
            "needs counts, not shares: whole numbers of 0 or more."
        )
    if not table.any():
        raise DataError("Every count in the table is zero.")
    return table


def _by_position(counts: Any, notes: list[Note]) -> Any:
    """A cross-table in which pandas' default 0, 1, 2 cannot pass for categories."""
    if not isinstance(counts, pd.DataFrame):
        return counts
    rows, columns = ([str(label) for label in axis] for axis in counts.axes)
    bare = [
        isinstance(axis, pd.RangeIndex) and axis.name is None and (axis.start, axis.step) == (0, 1)
        for axis in counts.axes
    ]
    if rows == columns or all(bare):
        return counts
    if not any(bare):
        unnamed = counts.index.name is None and counts.columns.name is None
        shared = set(rows) & set(columns)
        if unnamed and 0 < len(shared) < min(len(rows), len(columns)):
            message = (
                f"The rows are {listing(rows)} and the columns {listing(columns)}. They were "
                "matched by label. To match them by position, pass counts.to_numpy()."
            )
            notes.append(_doubt("matched_by_label", message))
        return counts
    side, other = ("rows", "columns") if bare[0] else ("columns", "rows")
    labels = counts.columns if bare[0] else counts.index
    if len(rows) != len(columns) or set(rows) == set(columns):
        raise DataError(
            f"The table's {side} have no labels, and cannot be matched with its {other}, "
            f"{listing(labels)}. Label both sides. If its rows are subjects and it counts "
            f"observers, pass layout='subjects'. {_RAW}"
        )
    text = (
        f"The table's {side} have no labels, so they were taken as {listing(labels)}, in the "
        f"order of its {other}."
    )
    notes.append(Note("matched_by_position", text))
    return counts.set_axis(labels.set_names([None] * labels.nlevels), axis=0 if bare[0] else 1)


def _labels(
    counts: Any, table: Floats, categories: Any, cross: bool
) -> tuple[list[Label], list[Label], Any]:
    """The categories of the rows (none for subjects) and columns, and any declared order."""
    n_rows, size = table.shape
    labelled = isinstance(counts, pd.DataFrame)
    # pd.crosstab leaves out a category that one observer never used, so labels allow some slack.
    named = labelled and (counts.index.name is not None or counts.index.dtype.kind not in "iu")
    slack = np.inf if labelled and categories is not None else 2 if named else 0
    if cross and abs(n_rows - size) > slack:
        raise DataError(
            f"A cross-table is square, and this is {n_rows:,} × {size:,}. If its rows are subjects "
            "and it counts observers, pass layout='subjects'. If it lacks unused categories, label "
            "it and list them all in ",
            Option("categories"),
            f". {_RAW}",
        )
    if not labelled:
        if categories is None:
            categories = range(1, size + 1)
        labels = list(categories) if pd.api.types.is_list_like(categories) else []
        if len(labels) != size:
            raise OptionError(
                Option("categories"), f" must name the table's {size} columns, in order."
            )
        return labels if cross else [], labels, categories

    axes = [counts.index, counts.columns] if cross else [counts.columns]
    for axis in axes:
        if axis.nlevels > 1 or axis.has_duplicates or axis.hasnans:
            raise DataError(f"The table must have one label per category: {listing(axis)}.")
        if str(axis[-1]).casefold() in ("all", "total", "sum") and categories is None:
            raise DataError(f"{axis[-1]!r} looks like the table's totals. Remove them.")
        if categories is None and isinstance(axis, pd.CategoricalIndex) and axis.ordered:
            categories = axis.categories
    rows, columns = axes[0].tolist() if cross else [], axes[-1].tolist()
    # A table read from a file has numbers down its side and the same numbers as text on top.
    spelling = {str(label): label for label in rows}
    columns = [spelling.get(str(label), label) for label in columns]
    if cross and not set(rows) & set(columns):
        raise DataError(
            f"The rows ({listing(rows, 5)}) and columns ({listing(columns, 5)}) share no label, so "
            f"this is not a cross-table of two observers' categories. {_RAW}"
        )
    return rows, columns, categories


def _axis_names(counts: Any) -> list[str]:
    names = [counts.index.name, counts.columns.name] if isinstance(counts, pd.DataFrame) else []
    return [str(name) for name in names] if len(set(names) - {None}) == 2 else ["rows", "columns"]


def _ends_in_totals(table: Floats) -> bool:
    return bool((table[:-1].sum(axis=0) == table[-1]).all())
