"""The fixed effects term by term, and on new rows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing, suggestion
from agreement_mixed._typing import Floats
from agreement_mixed.errors import DataError, OptionError
from agreement_mixed.study import FixedDesign, as_table
from agreement_mixed.study.columns import encode, find_labels, is_blank, take_columns
from agreement_mixed.study.response import as_numbers


def _picks(design: FixedDesign, names: pd.Index) -> Floats:
    """A row for each column of the design, marking the parameter of that name, if there is one."""
    return np.equal.outer(np.array(design.names, object), names.to_numpy(object)).astype(float)


def term_constraints(
    design: FixedDesign, names: pd.Index, *, skip_single: bool, combined: Iterable[str]
) -> list[tuple[str, Floats]]:
    """For each term, then each word in `combined`, the rows that pick out its coefficients."""
    picks = _picks(design, names)
    terms = [(name, picks[span]) for name, span in design.term_slices.items() if picks[span].any()]
    result: list[tuple[str, Floats]] = [
        (name, rows) for name, rows in terms if len(rows) > skip_single
    ]
    for word in combined:
        if not (found := [rows for name, rows in terms if word in name]):
            raise OptionError(f"No term has {word!r}. They are {listing(design.term_slices)}.")
        result.append((word, np.vstack(found)))
    return result


def level_differences(
    design: FixedDesign, parameters: pd.Index, term: str, labels: Sequence[Any] | None
) -> tuple[list[str], Floats, Floats]:
    """The names and contrasts of a factor's later levels less its earlier ones, and its coding."""
    info = design.info
    choices = {
        name: own
        for name, own in zip(info.term_names, info.terms, strict=True)
        if len(own.factors) == 1 and info.factor_infos[own.factors[0]].type == "categorical"
    }
    if term not in choices:
        raise OptionError(
            f"{term!r} is not a categorical main effect.{suggestion(term, choices)} Those of this "
            f"model are {listing(choices) or 'none'}."
        )
    (factor,) = choices[term].factors
    levels = info.factor_infos[factor].categories
    if labels is not None and len(labels) != len(levels):
        raise OptionError(f"factor_labels needs a label for each of {listing(levels)}.")
    names, span = levels if labels is None else labels, design.term_slices[term]
    coding = info.term_codings[choices[term]][-1].contrast_matrices[factor].matrix
    first, second = np.triu_indices(len(levels), 1)
    contrasts = (coding[second] - coding[first]) @ _picks(design, parameters)[span]
    return (
        [f"{names[k]}-{names[j]}" for j, k in zip(first.tolist(), second.tolist(), strict=True)],
        contrasts,
        coding,
    )


def design_rows(design: FixedDesign, data: Any) -> pd.DataFrame:
    """The design matrix of a new table, with the study's own levels, knots and centring."""
    formula = design.study.formula
    used = [name for term in formula.fixed for factor in term for name in factor.columns]
    frame = take_columns(as_table(data), used)
    if not len(frame):
        raise DataError("The table to predict for has no rows.")
    full = np.ones(len(frame), bool)
    for _, column in frame.items():
        full &= ~is_blank(column)
    values: dict[str, Any] = {name: np.zeros(full.sum(), np.intp) for name in design.levels}
    rows = np.full((len(frame), len(design.names)), np.nan)
    if full.any():
        for name, column in frame[full].items():
            if name in design.levels:
                codes, labels = encode(column)
                known = find_labels("The new table", labels, design.levels[name], name)
                values[name] = np.array(known)[codes]
            else:
                values[name] = as_numbers(column)
        rows[full] = design.build(values)
    return pd.DataFrame(rows, frame.index, design.names)
