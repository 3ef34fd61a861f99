"""A table's columns as the search sees them: coded, and with what their words suggest."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.io.names import fold
from agreement_mixed.io.vocabulary import Sense, hint_of, is_date, sense_of, sense_of_labels
from agreement_mixed.layout import evidence
from agreement_mixed.study.columns import encode

LABELLING = ("subject", "part", "group", "observer", "replicate", "occasion", "side", "quantity")
ASIDE = ("covariate", "computed", "statistic", "count", "unit", "date")
_ENOUGH_ROWS = 10_000
_ENOUGH_SUBJECTS = 30


@dataclass(frozen=True, eq=False)
class Field:
    """Row i holds ``labels[codes[i]]``, or nothing if its code is −1."""

    name: str
    place: int
    codes: Ints
    labels: tuple[Label, ...]
    misnamed: bool = False
    """Whether it holds readings despite its header, as "Patient" does beside "Doctor"."""

    @cached_property
    def numbers(self) -> Floats | None:
        """Each row's number, if most filled cells are numbers."""
        values = as_floats(self.labels)[self.codes]
        mostly = 2 * np.count_nonzero(~np.isnan(values)) > np.count_nonzero(self.codes >= 0)
        return values if mostly else None

    @cached_property
    def texts(self) -> np.ndarray:
        """Each row's label, folded; empty where there is none."""
        return np.array([*map(fold, self.labels), ""], object)[self.codes]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers."""
        return self.numbers is not None and not (np.nan_to_num(self.numbers) % 1).any()

    @cached_property
    def is_unique(self) -> bool:
        """Whether no two rows share a label."""
        return len(self.labels) == np.count_nonzero(self.codes >= 0)

    @cached_property
    def is_serial(self) -> bool:
        """Whether it numbers the rows, or groups of them, rather than measures anything."""
        if self.numbers is None or not self.is_whole or len(self.labels) < 6:
            return False
        values = self.numbers[~np.isnan(self.numbers)]
        if self.is_unique and (np.diff(values) == 1).all():
            return True
        gapless = np.ptp(values) == len(self.labels) - 1
        return bool(self.place == 0 and self.is_unique and gapless and len(values) >= 12)

    @cached_property
    def sense(self) -> Sense | None:
        """What the whole header says."""
        return None if self.misnamed else sense_of(self.name)

    @cached_property
    def hint(self) -> Sense | None:
        """What the header and the labels together suggest."""
        header = None if self.misnamed else hint_of(self.name)
        if self.numbers is not None or not self.labels:
            return header
        if is_date(self.labels[0]) and is_date(self.labels[-1]):
            return "date"
        told = sense_of_labels(self.labels) if len(self.labels) > 1 else None
        if header in ("observer", "reading", "subject") and self.sense:
            return "quantity" if told == "quantity" and header != "subject" else header
        return told if told in ("side", "quantity") else header or told


def as_floats(labels: tuple[Label, ...]) -> Floats:
    """Each label's value or NaN, and then a NaN for the code −1."""
    if set(map(type, labels)) <= {int, float, bool}:
        values = np.array([*labels, np.nan], float)
    else:
        texts = pd.Series([*map(str, labels), "nan"])
        values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def scores(fields: list[Field] | tuple[Field, ...]) -> Floats:
    """The columns as numbers. Categories become 1 for the commonest and 0 for the others."""
    if all(f.numbers is not None for f in fields):
        return np.array([f.numbers for f in fields]).T
    texts = np.array([f.texts for f in fields]).T
    commonest = Counter(texts[texts != ""].tolist()).most_common(1)[0][0]
    return np.where(texts == "", np.nan, texts == commonest)


def fields_of(table: pd.DataFrame, subject: str | None = None) -> list[Field]:
    """The columns that hold anything; of a long table, the rows of only some subjects."""
    if len(table) > _ENOUGH_ROWS:
        table = table[_sampled(table, subject)]
    found = (Field(name, place, *encode(table[name])) for place, name in enumerate(table))
    fields = [field for field in found if field.labels]
    fields = [replace(f, misnamed=True) if _holds_grades(f, fields[:30]) else f for f in fields]
    if any(f.sense == "observer" and evidence.is_even(f.codes) for f in fields):
        return fields
    return [replace(f, misnamed=True) if _holds_readings(f, fields[:30]) else f for f in fields]


def _holds_grades(field: Field, fields: list[Field]) -> bool:
    """Whether a column with an observer's header has another's categories, as Lab has POC's."""
    if field.sense != "observer" or field.numbers is not None:
        return False
    others = [f for f in fields if f.hint is None and len(f.labels) > 1]
    return any(2 * len({*f.labels} & {*field.labels}) > len(field.labels) for f in others)


def _holds_readings(field: Field, fields: list[Field]) -> bool:
    """Whether a column holds readings, though its header is a subject's."""
    if field.sense not in ("subject", "part") or field.is_serial or evidence.is_even(field.codes):
        return False
    unique = field.is_unique and (field.is_whole or field.numbers is None)
    return not unique and resembles_another(field, fields)


def resembles_another(field: Field, fields: list[Field]) -> bool:
    """Whether a column rises and falls with another, on its scale."""
    for other in fields:
        unlike = (other.numbers is None) != (field.numbers is None)
        if other is field or other.sense in ("subject", "part") or unlike:
            continue
        if field.numbers is None:
            scale, r = evidence.label_agreement(np.array([field.texts, other.texts]).T)
        else:
            block = np.array([field.numbers, other.numbers]).T
            scale, r = evidence.same_scale(block), evidence.correlations(block, field.codes)
        if scale[0, 1] and r[0, 1] > 0.35:
            return True
    return False


def _sampled(table: pd.DataFrame, subject: str | None) -> np.ndarray:
    names = [name for name in table if name == subject] or [
        *(name for name in table if sense_of(name) == "subject"),
        *(name for name in table if sense_of(name) == "part"),
    ]
    names = names or [name for name in table.columns[:10] if table[name].dtype.kind != "f"]
    coded = [pd.factorize(table[name])[0] for name in names]
    repeating = [codes for codes in coded if 1 < codes.max() < 0.9 * len(table)]
    codes = max(repeating, key=np.max, default=np.arange(len(table)))
    size = int(codes.max()) + 1
    wanted = max(_ENOUGH_SUBJECTS, size * _ENOUGH_ROWS // len(table))
    return np.asarray(np.append(np.random.default_rng(0).permutation(size) < wanted, False)[codes])
