"""Which of a formula's grouping columns is the subject. Where nothing says, the user is asked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.errors import FormulaError
from agreement_mixed.notes import Option
from agreement_mixed.study.columns import determines, grouping, take_columns

Group = tuple[str, ...]
"""The columns after the bar of one random term."""
Meaning = Literal["occasion", "part", "observer", "cluster", "subject"]

_WORDS: dict[Meaning, str] = {
    "occasion": "rep repl replicate replication repeat repetition trial attempt visit time "
    "timepoint occasion session day date week month year period phase epoch run condition dose "
    "measurement reading round pair",
    "part": "eye side laterality ear knee hip limb leg arm hand foot kidney breast lung tooth "
    "teeth lesion nodule tumour tumor vessel joint segment",
    "observer": "observer rater reader judge annotator examiner assessor grader coder operator "
    "radiologist device method meth instrument assay scanner machine meter analyser analyzer "
    "modality technique",
    "cluster": "cluster clinic centre center site hospital ward practice school family litter "
    "herd farm country cohort",
    "subject": "subject subj patient participant person individual child animal item sample "
    "specimen case",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}


@dataclass(frozen=True, eq=False)
class Nested:
    """What a table's labels say of how its columns lie within each other."""

    table: pd.DataFrame

    def __call__(self, inner: str, outer: str) -> bool:
        """Whether each label of `inner` occurs under just one label of `outer`."""
        frame = take_columns(self.table, [inner, outer]).dropna()
        several = frame[outer].nunique() > 1
        return several and determines(grouping(frame, [inner]), grouping(frame, [outer]))

    def counts_readings(self, inner: str, outer: str, observer: str) -> bool:
        """Whether `inner` numbers an observer's few readings of each of many `outer`."""
        frame = take_columns(self.table, [inner, outer, observer]).dropna()
        few = 3 * frame[inner].nunique() <= frame[outer].nunique()
        return few and frame[inner].dtype.kind in "iuf" and not frame.duplicated().any()


def meaning(column: str) -> Meaning | None:
    """What a column's name says that it holds, as ``patient_id`` says a subject."""
    if column.casefold() in ("id", "pid"):
        return "subject"
    words = [word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column)]
    found = {_MEANINGS.get(word) or _MEANINGS.get(re.sub("(s|id|no)$", "", word)) for word in words}
    return next((known for known in _WORDS if known in found), None)


def first_observer(columns: Sequence[str | None], condition: str | None) -> str | None:
    """The first of the fixed effects' columns, unless the names say that it is a later one."""
    first, *rest = [name for name in columns if name is None or name != condition] or [None]
    named = [name for name in rest if name and name != first and meaning(name) == "observer"]
    if first is not None and named and meaning(first) in ("occasion", "part", "cluster"):
        raise which_observer([first, *dict.fromkeys(named)])
    return first


def which_observer(columns: Sequence[str]) -> FormulaError:
    """The request to choose among columns that could each be the observer."""
    return FormulaError(
        f"Any of {listing(columns)} could be the observer. Name it with ",
        Option("observer"),
        ".",
        code="role_in_doubt",
    )


def random_observer(
    groups: Sequence[Group], first: str | None, subject: str | None, nested: Nested | None
) -> str | None:
    """The observer's column, if a term such as ``(1 | rater)`` is crossed with the subject.

    `first` is the first fixed term's column, which is otherwise the observer.
    """
    alone = list(dict.fromkeys(group[0] for group in groups if len(group) == 1))
    if len(alone) < 2 or first in alone:
        return None
    free = [
        name
        for name in alone
        if name != subject
        and not (nested and any(nested(name, b) or nested(b, name) for b in alone if b != name))
    ]
    named = [name for name in free if meaning(name) == "observer"]
    if first is None:
        named = named or [name for name in free if meaning(name) is None]
    elif not named:
        return None
    if len(named) == 1 and (first is None or meaning(first) != "observer"):
        return named[0]
    raise which_observer([*filter(None, [first]), *(named or alone)])


def lineage(
    groups: Sequence[Group],
    observer: str,
    condition: str | None,
    subject: str | None,
    nested: Nested | None,
) -> Group:
    """The columns from the outermost cluster down to the subject.

    ``(1 | clinic/subject)`` and ``(1 | subject/replicate)`` have one form, so the form alone does
    not say where the subject is. Without a table, `nested` is None and nothing is asked.
    """
    levels = [[name for name in group if name not in (observer, condition)] for group in groups]
    levels = sorted(filter(None, levels), key=len)
    if not levels:
        raise FormulaError("No random term names the subject. Add one such as (1 | subject).")
    chain = _chain(levels, subject, nested)
    if subject is not None:
        if subject not in chain:
            raise FormulaError(
                Option("subject", subject), f" must be one of the formula's {listing(chain)}."
            )
        return tuple(chain[: chain.index(subject) + 1])
    met = [{*group} - {observer, condition} for group in groups if observer in group]
    for depth, (outer, inner) in enumerate(pairwise(chain), 1):
        if not _holds_subjects(outer, inner, observer, met, nested):
            return tuple(chain[:depth])
    return tuple(chain)


def _holds_subjects(
    outer: str, inner: str, observer: str, met: list[set[str]], nested: Nested | None
) -> bool:
    """Whether `outer` is a cluster. `met` has the columns of each term with the observer."""
    if meaning(inner) in ("occasion", "observer"):
        return False
    if meaning(outer) == "cluster" or inner.casefold() == "subject":
        return True
    if any(outer in names and inner not in names for names in met):
        return False
    if meaning(inner) == "part":
        return True
    if outer.casefold() == "subject":
        return False
    own = meaning(inner) == "subject" or (nested is not None and nested(inner, outer))
    named = meaning(outer) in ("subject", "part")
    if any(inner in names for names in met) or (own and not named):
        return True
    if nested is None or (not own and (named or nested.counts_readings(inner, outer, observer))):
        return False
    raise FormulaError(
        "The formula leaves open which column is the subject, the thing that has one true value. "
        f"If {inner!r} numbers the occasions on which each {outer!r} was read, give ",
        Option("subject", outer),
        f". If each {outer!r} holds several subjects, give ",
        Option("subject", inner),
        ".",
        code="role_in_doubt",
    )


def _chain(levels: list[list[str]], subject: str | None, nested: Nested | None) -> list[str]:
    """The grouping columns from the outside in, for as long as they do not branch."""
    alone = list(dict.fromkeys(level[0] for level in levels if len(level) == 1))
    if nested is None:
        chain = sorted(alone, key=lambda name: meaning(name) != "cluster")
    else:
        chain = sorted(alone, key=lambda name: sum(nested(name, b) for b in alone if b != name))
        if not all(map(nested, chain[1:], chain)):
            chain = [subject if subject in alone else alone[0]]
    if not chain and len(levels[0]) == 2 and meaning(levels[0][0]) in ("occasion", "part"):
        chain = levels[0][::-1]
    chain = chain or levels[0][:1]
    while True:
        inside = [[n for n in level if n not in chain] for level in levels if chain[-1] in level]
        inside = list(filter(None, inside))
        steps = [rest[0] for rest in inside if len(rest) == len(inside[0])]
        if not steps:
            return chain
        chain.append(min(steps, key=lambda name: (name != subject, meaning(name) == "occasion")))
