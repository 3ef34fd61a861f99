"""The table and the fixed effects behind a user's statsmodels fit."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed.errors import DataError, FormulaError
from agreement_mixed.estimators.nesting import outside_span
from agreement_mixed.notes import Note
from agreement_mixed.study import FixedDesign, Formula, Study, as_table, parse_formula, quote
from agreement_mixed.study.columns import determines, grouping
from agreement_mixed.study.expression import Expression
from agreement_mixed.study.grouping import meaning, which_observer
from agreement_mixed.study.syntax import read_syntax


def rows_used(model: Any) -> tuple[pd.DataFrame, int]:
    """A copy of the rows that statsmodels fitted, and how many others it is known to have had."""
    frame = getattr(model.data, "frame", None)
    if frame is None or not isinstance(getattr(model, "formula", None), str):
        raise FormulaError(
            "The model was not built from a formula string and a table, so its columns have no "
            "names. Fit it with statsmodels.formula.api.mixedlm or ols."
        )
    if model.endog is None:
        raise DataError("This fit's readings were deleted by remove_data(). Fit it again.")
    frame = as_table(frame)
    dropped = getattr(model.data, "missing_row_idx", [])
    used = frame[~np.isin(np.arange(len(frame)), dropped)].rename(columns=str)
    if len(used) != len(model.endog):
        raise changed(f"it has {len(used):,} usable rows, and the fit {len(model.endog):,}")
    return used.copy(), len(frame) - len(used)


def changed(detail: str) -> DataError:
    """The error for a table that no longer matches its fit."""
    return DataError(f"The table has changed since statsmodels fitted it: {detail}. Fit it again.")


def with_dropped(study: Study, count: int) -> Study:
    """The study, knowing of the rows that statsmodels left out."""
    note = Note(
        "empty_readings", f"statsmodels left out {counted(count, 'row')} with missing values."
    )
    return replace(study, n_rows=study.n_rows + count, notes=(note,) * bool(count) + study.notes)


def find_observer(model: Any, frame: pd.DataFrame, groups: str, condition: str | None) -> str:
    """The one factor that can be the observer. The order of a statsmodels formula says nothing."""
    subject = grouping(frame, [groups])
    factors = {f for term in read_syntax(f"{model.formula} | x").fixed for f in term}
    named = {f.column or f.categorical for f in factors} - {condition}
    declared = {f.categorical for f in factors}
    within = [n for n in frame if n in named and not determines(subject, grouping(frame, [n]))]
    labels = [
        name
        for name in within
        if name in declared or frame[name].dtype.kind not in "iuf" or frame[name].nunique() == 2
    ] or within
    found = [name for name in labels if meaning(name) == "observer"]
    if not found:
        # An occasion is the observer only if nothing else can be, or if it alone meets the subject.
        random = " ".join([*(model.data.exog_re_names or ()), *_headings(model)])
        met = [name for name in labels if mentions(random, name)]
        found = [name for name in labels if meaning(name) is None or [name] == met] or labels
        splits = [grouping(frame, [name]) for name in found]
        found += [
            name
            for name in frame
            if meaning(name) == "observer"
            and not any(determines(codes, grouping(frame, [name])) for codes in [subject, *splits])
        ]
    if len(found) != 1:
        raise which_observer(found or list(frame))
    return str(found[0])


def _headings(model: Any) -> set[str]:
    return {name for term in model.exog_vc.colnames for group in term for name in group}


def mentions(headings: str, column: str) -> bool:
    """Whether patsy's names for the columns of a matrix use this column of the table."""
    return re.search(rf"(?<![\w\[]){re.escape(column)}(?!\w)", headings) is not None


def read_formula(model: Any, observer: str, subject: str) -> Formula:
    """The model's own formula, read by our parser with a stand-in for its random terms."""
    return parse_formula(f"{model.formula} + (1 | {quote(subject)})", observer=observer)


def written(expression: Expression, numeric: Iterable[str] = ()) -> str:
    """A factor as formula text. A bare column among `numeric` is kept from becoming categorical."""
    if expression.column is None:
        return expression.label
    return (
        f"I({quote(expression.column)})"
        if expression.column in numeric
        else quote(expression.column)
    )


def require_same_readings(model: Any, study: Study) -> None:
    """Refuse unless the study holds exactly the readings that statsmodels fitted."""
    if len(study.y) != len(model.endog):
        raise DataError(
            f"statsmodels used {len(model.endog):,} rows, but only {len(study.y):,} can be used "
            f"here. {' '.join(study.notes)} Fill in or drop those rows, and fit it again."
        )
    if not np.allclose(study.y, model.endog, rtol=1e-12, atol=0):
        raise changed(f"{study.formula.response.label} no longer gives the readings it used")


def require_same_span(model: Any, design: FixedDesign) -> None:
    """Refuse unless our fixed effects can fit exactly the means that the model's can."""
    ours, theirs = design.rows[design.index], np.asarray(model.exog, float)
    names = np.array(model.exog_names)[outside_span(theirs, ours)].tolist()
    names = names or np.array(design.names)[outside_span(ours, theirs)].tolist()
    if names:
        raise FormulaError(
            f"The fixed effects {listing(names)} do not come out the same when rebuilt from the "
            "table. Either it has changed since the fit, or a transformation was computed on rows "
            "that were then dropped. Fit the model again, on the complete rows."
        )
    if theirs.shape[1] != ours.shape[1]:
        raise FormulaError(
            f"Some of the fixed effects {listing(model.exog_names)} repeat others or have no "
            "readings. Remove unused categories, and fit the model again."
        )
