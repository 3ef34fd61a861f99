"""What a study's labels and layout say that its user should know, whatever method follows."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import get_close_matches

import numpy as np
import pandas as pd

from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Ints, Label
from agreement_mixed.errors import DataError, DataWarning, ModelWarning
from agreement_mixed.notes import InPython, Note, Option
from agreement_mixed.study.columns import combine, encode
from agreement_mixed.study.grouping import meaning
from agreement_mixed.study.response import parse_numbers
from agreement_mixed.study.study import Study


def doubts(study: Study) -> Iterator[Note]:
    """Those that need nothing but the study."""
    for guard in (_rare_labels, _split_subjects, _text_in_terms, _missing_subject, _unmet_pairs):
        yield from guard(study)


def lookalikes(labels: Mapping[str, tuple[Label, ...]]) -> Iterator[Note]:
    """Doubts about labels of one column that differ only in case or spaces."""
    for column, own in labels.items():
        keys = [str(label).casefold().strip() for label in own]
        if len(set(keys)) == len(keys):
            continue
        repeated = [key for key, count in Counter(keys).items() if count > 1]
        group = [label for label, key in zip(own, keys, strict=True) if key == repeated[0]]
        if len(set(map(str, own))) < len(own):
            raise DataError(
                f"Column {column!r} mixes numbers and text, as in {listing(group)}. Use one type."
            )
        more = f", as do {counted(len(repeated) - 1, 'other group')}" * (len(repeated) > 1)
        yield Note(
            "lookalike_labels",
            f"In {column!r}, {listing(group)} differ only in case or spaces{more}. They were kept "
            "apart; if they are the same, spell them one way.",
            category=DataWarning,
        )


def _rare_labels(study: Study) -> Iterator[Note]:
    """Doubts about an observer, or a category, so rare that it is probably a slip."""
    formula, counts = study.formula, np.bincount(study.observer)
    rare = np.flatnonzero((counts <= 2) & (5 * counts <= np.median(counts)))
    for code in () if formula.random_observers else rare[:3]:
        yield Note(
            "rare_label",
            f"In {formula.observer!r}, {study.observers[code]!r} has only "
            f"{counted(int(counts[code]), 'reading')}, at "
            f"{study.row(int((study.observer == code).argmax()))}. If it is misspelt, correct it; "
            "otherwise choose the others with ",
            Option("observers"),
            ".",
            category=DataWarning,
        )
    if study.nominal and len(study.y) >= 20:
        codes, labels = study.y.astype(int), study.categories or ()
        lone = np.flatnonzero(np.bincount(codes) == 1)
        if len(lone) == 1 and isinstance(label := labels[lone[0]], str):
            others = [str(other) for other in labels if other != label]
            yield Note(
                "rare_label",
                f"In {formula.response.label!r}, {label!r} occurs only in "
                f"{study.row(int((codes == lone[0]).argmax()))}. Check that it is not a slip.",
                category=DataWarning if get_close_matches(label, others, cutoff=0.7) else None,
            )


def _split_subjects(study: Study) -> Iterator[Note]:
    """A doubt about the odd subject whose readings lie in two clusters, where others' do not."""
    if study.cluster is None:
        return
    formula = study.formula
    codes, labels = encode(study.frame[formula.subject])
    own = np.empty(len(study.subjects), np.intp)
    own[study.subject] = codes
    shared = np.bincount(own) > 1
    stray = shared[own] & (np.bincount(study.subject[study.filled[1]]) == 1)
    if stray.any() and shared.mean() <= 0.1:
        yield Note(
            "split_subject",
            f"In {formula.subject!r}, {listing(labels[c] for c in np.unique(own[stray]))} occurs "
            f"under more than one {formula.within[-1]!r}, and was taken as a different subject in "
            f"each. Check {study.row(int(stray[study.subject].argmax()))}.",
            category=DataWarning,
        )


def assumed_occasions(study: Study) -> Iterator[Note]:
    """Where ``(1 | a/b)`` was read as occasions of a subject, though nothing says so."""
    formula, name = study.formula, study.occasion
    if name is None or formula.occasion or meaning(name) == "occasion":
        return
    if not any(term.by or term.factors == (formula.observer,) for term in formula.random):
        yield Note(
            "assumed_role",
            f"{name!r} was taken to number the occasions on which each {formula.subject!r} was "
            f"read. If each {name!r} is a subject of its own, give ",
            Option("subject", name),
            ".",
        )


def entered_twice(study: Study, unused: pd.DataFrame, rows: Ints) -> Iterator[Note]:
    """A doubt about rows that pass for replicates, but which nothing in the table tells apart."""
    cell, example = study.filled
    formula, counter, size = study.formula, study.replicate_column, len(cell)
    if len(example) == size or (counter is None and 10 * (size - len(example)) >= size):
        return
    keys = [n for n in study.frame if n not in formula.response.columns]
    own = [n for n in keys if n not in (*formula.within, formula.subject, formula.observer)]
    codes = [encode(study.frame[name])[0] for name in own]
    group = combine([cell, *(code + 1 for code in codes)], size)[0]
    twins = np.bincount(group)[group] > 1
    if counter is not None:
        twins &= codes[own.index(counter)] >= 0
    if not twins.any():
        return
    others = unused.take(rows[twins]).astype(str).set_axis(range(unused.shape[1]), axis=1)
    later = np.flatnonzero(twins)[others.assign(group=group[twins]).duplicated().to_numpy()]
    if len(later):
        copies = pd.DataFrame({"group": group, "y": study.y})[twins].duplicated().any()
        yield Note(
            "repeated_rows",
            f"The same {listing(keys)} as an earlier row: {counted(len(later), 'row')}, starting "
            f"at {study.row(later[0])}. They were taken as replicates; check that nothing was "
            "entered twice.",
            category=DataWarning if copies or 10 * len(later) >= size else None,
        )


def _text_in_terms(study: Study) -> Iterator[Note]:
    """Where text is read as pandas and patsy read it, but perhaps not as the user meant."""
    formula = study.formula
    factors = dict.fromkeys([formula.response, *(f for term in formula.fixed for f in term)])
    for factor in factors:
        texts = [name for name in factor.columns if _is_text(study.frame[name])]
        words = [text for _, text in factor.strings if not re.search(r"\d", text)]
        if texts and words and re.search(r"[<>]=? _s|_s\d+_ [<>]", factor.code):
            yield Note(
                "alphabetical_order",
                f"{factor.label} compares the text in {texts[0]!r} by the alphabet.",
                InPython(" For another order, make the column an ordered Categorical."),
                category=DataWarning,
            )
        if texts and factor.column in formula.covariates and factor != formula.response:
            labels = encode(study.frame[texts[0]])[1]
            number = ~np.isnan(parse_numbers(labels))
            if number.sum() > max(10, len(labels) / 2):
                codes = all(isinstance(label, str) and label.isdigit() for label in labels)
                stray = [label for label, known in zip(labels, number, strict=True) if not known]
                yield Note(
                    "text_covariate",
                    f"{texts[0]!r} is text{f', because of {listing(stray, 3)}' * bool(stray)}, so "
                    f"it was fitted as {len(labels)} categories. For one slope, make it numbers.",
                    category=None if codes else DataWarning,
                )


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype)


def _missing_subject(study: Study) -> Iterator[Note]:
    """A doubt about a formula in which nothing stands for a subject's true value."""
    formula = study.formula
    if not formula.shorthand and all(term.factors for term in formula.random):
        yield Note(
            "omitted_term",
            f"The model has no {formula.term()}, so nothing stands for a subject's true value, "
            "and agreement is misstated. Add that term; in statsmodels it is re_formula='1'.",
            category=ModelWarning,
            facts={"term": str(formula.term())},
        )


def _unmet_pairs(study: Study) -> Iterator[Note]:
    """Which observers share no subject: linked through others, or not at all."""
    if study.formula.random_observers or study.is_crossed:
        return
    apart = np.triu(study.shared.toarray() == 0, 1)
    column = study.formula.observer
    if (groups := study.groups).max():
        members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        names = [f"({', '.join(str(study.observers[j]) for j in own)})" for own in members]
        pairs = _pairs(study, ~study.comparable & apart)
        yield Note(
            "uncompared_pairs",
            f"The observers in {column!r} form {len(names)} groups that share no subject: "
            f"{_some(names)}. Observers of different groups cannot be compared "
            f"({counted(len(pairs), 'pair')}).",
            facts={"pairs": pairs},
        )
    if pairs := _pairs(study, study.comparable & apart):
        yield Note(
            "chained_pairs",
            f"In {column!r}, {counted(len(pairs), 'pair')} of observers read no subject in "
            f"common: {_some([f'{first} and {second}' for first, second in pairs])}. What is said "
            "of them rests on a chain of other observers.",
            facts={"pairs": pairs},
        )


def _pairs(study: Study, chosen: np.ndarray) -> list[list[Label]]:
    return [[study.observers[j], study.observers[k]] for j, k in np.argwhere(chosen)]


def _some(names: list[str], most: int = 6) -> str:
    return "; ".join(names[:most]) + f"; and {len(names) - most} more" * (len(names) > most)
