"""What tells a subject's readings apart, and the cost of giving each such factor each role.

A cost is a measure of surprise: 0 for what the words and the numbers both suggest, about 3 for
what is unusual, and 6 or more for what would be perverse.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.io.vocabulary import PEOPLE, words
from agreement_mixed.layout import evidence
from agreement_mixed.layout.evidence import joint, n_levels, variety
from agreement_mixed.layout.fields import LABELLING, Field
from agreement_mixed.layout.headers import Part, crossed
from agreement_mixed.layout.naming import holds, is_design
from agreement_mixed.layout.request import Role
from agreement_mixed.study.columns import determines

MOST_CONDITIONS = 20
_MOST_SIDES = 32
_NEVER = 99.0
_ROLES: tuple[Role, ...] = ("observer", "replicate", "condition", "side", "quantity", "cluster")
# fmt: off
_COSTS: dict[str, tuple[float, ...]] = {
    #             observer replicate condition side quantity cluster
    "observer":  (0,       7,        6,        8,   5,       _NEVER),
    "replicate": (5,       0,        4,        6,   7,       _NEVER),
    "occasion":  (2.5,     4,        0,        5,   4,       _NEVER),
    "date":      (3,       4,        0,        6,   6,       _NEVER),
    "side":      (8,       8,        4,        0,   4,       _NEVER),
    "part":      (3,       4,        4,        0,   4,       _NEVER),
    "subject":   (9,       4,        6,        0,   6,       2.5),
    "group":     (3,       7,        3,        2,   3,       2),
    "quantity":  (5,       8,        5,        6,   0,       _NEVER),
    "names":     (0,       3.5,      3,        3.2, 3.4,     5),
    "test":      (0.5,     5,        3,        5,   0,       _NEVER),  # a method or an analyte
    "counter":   (2,       0,        2.5,      3,   4,       5),
    "number":    (3,       0,        3.5,      5,   6,       _NEVER),  # the bare 1 of J1
    "timed":     (2.5,     0.5,      1,        6,   6,       _NEVER),  # t1, v1
    "rows":      (_NEVER,  0,        3,        _NEVER, _NEVER, _NEVER),  # a subject comes again
}
# fmt: on
_TIMED = {("t",), ("tp",), ("v",), ("vis",), ("d",), ("w",)}
_COUNTING = ("replicate", "number", "counter", "rows")
_ORDER = ("observer", "quantity", "test", "side", "part", "occasion", "group", "names", "date")


@dataclass(frozen=True, eq=False)
class Factor:
    """A column or a part of the headers, with a code for each reading."""

    source: str | int
    """The column's name, or the part's place in the headers."""
    codes: Ints
    kind: str
    planned: bool = True
    people: bool = False
    lettered: bool = False
    compound: bool = False
    """Whether its labels form a grid, as the headers A1, A2, B1 and B2 do."""
    outer: Role | None = None
    """The only role of a column that is the same in all of a subject's rows."""


def of_part(place: int, parts: list[Part], columns: Ints) -> Factor:
    """The factor of one part of the headers. `columns` has each reading's column."""
    part = parts[place]
    kind: str | None = part.hint if part.hint in _COSTS else None
    if kind is None and part.stem is not None:
        kind = "timed" if part.stem in _TIMED else "counter" if part.stem else "number"
        # A count closes a header, and starts from 1.
        inner = kind == "counter" and any(later.stem is not None for later in parts[place + 1 :])
        if inner or (kind == "number" and min(part.numbers) > 1):
            kind = "names"
    codes = pd.factorize(np.array(part.labels, object))[0][columns]
    people = not PEOPLE.isdisjoint(words(part.labels[0]))
    lettered = place > 0 and not kind and all(len(level) == 1 for level in part.levels)
    return Factor(place, joint(codes), kind or "names", people=people, lettered=lettered)


def of_columns(
    fields: list[Field], rows: Ints, subject: Ints | None, key: Ints, given: Mapping[str, Role]
) -> list[Factor]:
    """The columns that tell apart readings with the same `key`, and those that the user named.

    `subject` has a code for each row of the table, or is None if the subjects run across it.
    `rows` has the row of each reading.
    """
    who, found = key if subject is None else joint(subject[rows]), []
    for field in fields:
        codes = joint(field.codes[rows])
        if field.name in given or not determines(who, codes):
            planned = subject is None or is_design(field, subject)
            if field.name in given or _could_label(field, rows, planned):
                people = not PEOPLE.isdisjoint(words(field.name))
                grid = field.numbers is None and not people and len(field.labels) <= 12
                grid = grid and len(crossed(list(map(str, field.labels)))) == len(field.labels)
                found.append(
                    Factor(field.name, codes, _kind(field), planned, people, compound=grid)
                )
    n_rows = n_levels(joint(rows))
    hints = {field.name: field.hint for field in fields}

    def rank(factor: Factor) -> tuple[float, ...]:
        place = _ORDER.index(factor.kind) if factor.kind in _ORDER else len(_ORDER)
        place += factor.kind == "replicate"
        known = hints[str(factor.source)] in (*LABELLING, "date")
        late = not (factor.planned or known) or n_levels(factor.codes) == n_rows
        late = late and not (factor.kind == "observer" and subject is None)
        return factor.source not in given, late, place, not factor.planned, n_levels(factor.codes)

    kept: list[Factor] = []
    for factor in sorted(found, key=rank):
        if factor.source not in given:
            parted, repeated = variety(key, factor.codes) > 1, np.bincount(key)[key] > 1
            least = 0.05 * repeated.sum() * (factor.kind in ("names", "counter"))
            if parted.sum() <= least or _is_redundant(factor, found, who):
                continue
        kept.append(factor)
        key = joint(key, factor.codes)
    return kept


def _kind(field: Field) -> str:
    if field.hint in _COSTS:
        return str(field.hint)
    if field.hint == "unit":
        return "quantity"
    part = Part(tuple(map(str, field.labels[:50])))
    if field.numbers is not None:
        steps = np.diff(np.unique(field.numbers[~np.isnan(field.numbers)]))
        spaced = len(steps) > 0 and steps.min() > 1  # as 4, 8, 12 are, and no count is
        return "replicate" if field.hint == "reading" else "timed" if spaced else "counter"
    return "timed" if part.stem in _TIMED else "test" if _is_test(field) else "names"


def _is_test(field: Field) -> bool:
    return words(field.name)[:1] in (("test",), ("assay",), ("marker",), ("analysis",), ("prueba",))


def _could_label(field: Field, rows: Ints, planned: bool) -> bool:
    codes = field.codes[rows]
    if field.hint in ("computed", "statistic", "reading") and not planned:
        return False
    if field.numbers is None:
        return planned or bool(np.mean(codes < 0) <= 0.5 and field.hint != "covariate")
    few = field.is_whole and 4 * len(field.labels) <= len(field.codes)
    timing = field.hint in ("date", "occasion") and field.sense is not None
    named = field.is_whole and field.sense in ("subject", "part", "replicate")
    return (
        planned or timing or named or (few and (field.hint in LABELLING or len(field.labels) < 5))
    )


def _is_redundant(factor: Factor, found: list[Factor], who: Ints) -> bool:
    """Whether another column says the same and more, as a recording implies its site."""
    for other in found:
        if other is factor or factor.kind in ("observer", "quantity", "side"):
            continue
        if factor.kind == "date":
            same = n_levels(joint(who, factor.codes)) == n_levels(joint(who, other.codes))
            if (
                other.kind == "replicate"
                and same
                and determines(joint(who, other.codes), factor.codes)
            ):
                return True
        elif other.planned and other.kind in ("part", "names", "observer"):
            finer = n_levels(other.codes) > n_levels(factor.codes)
            if finer and determines(other.codes, factor.codes):
                return True
    return False


def outer_factors(
    fields: list[Field], rows: Ints, subject: Field | None, who: Ints, values: Floats
) -> list[Factor]:
    """Columns that sort whole subjects: into clusters, or by what was measured."""
    found: dict[Role, Factor] = {}
    for field in fields:
        codes = joint(field.codes[rows])
        if n_levels(codes) < 2 or not determines(who, codes):
            continue
        if subject is not None and holds(field, subject):
            found.setdefault("cluster", Factor(field.name, codes, "subject", outer="cluster"))
        elif field.numbers is None and 3 * n_levels(codes) <= n_levels(who):
            sorts = _is_test(field) or field.name == "sheet"
            if field.hint in ("quantity", "unit") or (sorts and evidence.divides(codes, values)):
                found["quantity"] = Factor(field.name, codes, "quantity", outer="quantity")
            elif field.hint is None and evidence.gaps_between(codes, values).any():
                found.setdefault("quantity", Factor(field.name, codes, "names", outer="quantity"))
    return list(found.values())


class Judge:
    """The costs of the roles of one set of factors."""

    def __init__(self, values: Floats, subject: Ints, factors: list[Factor]) -> None:
        self.values, self.subject = values, subject
        self.factors = [factor for factor in factors if factor.outer is None]
        self._likeness: dict[Factor, evidence.Likeness] = {}

    def _others(self, *taken: Factor) -> list[Ints]:
        return [factor.codes for factor in self.factors if factor not in taken]

    def likeness(self, factor: Factor) -> evidence.Likeness:
        """How alike the readings at the factor's levels are."""
        if factor not in self._likeness:
            others = self._others(factor)
            self._likeness[factor] = evidence.compare(
                self.values, self.subject, factor.codes, others
            )
        return self._likeness[factor]

    def as_observer(self, factor: Factor) -> float:
        """Observers of one quantity correlate, share a scale, and read the same subjects."""
        found, cost = self.likeness(factor), _COSTS[factor.kind][0]
        shared = np.mean(variety(self.subject, factor.codes) > 1)
        others = [other for other in self.factors if other is not factor and other.kind != "rows"]
        if all(other.kind in ("side", "quantity") for other in others) and (
            not others or factor.kind not in ("side", "quantity")
        ):
            cost = min(cost, 2)
        elif factor.kind == "names":
            # Far worse than another factor's readings: two things, perhaps. Replicates may
            # well be closer than observers, so they count only against a poor correlation.
            own = found.correlation
            rivals = [f for f in others if own < 0.6 or f.kind not in ("replicate", "number")]
            best = max((self.likeness(rival).correlation for rival in rivals), default=own)
            cost += 1.5 * np.clip((1 - own) / (1.001 - best) / 3 - 1, 0, 1.5)
            cost += 2.5 * np.clip((best - own - 0.2) / 0.3, 0, 1) * (own < 0.3)
        cost += found.distance * (0.5 if factor.kind in ("observer", "occasion") else 1)
        cost += 0.5 * (1 - found.correlation) + 0.6 * factor.people + 3 * (shared < 0.3)
        cost += 0.2 * factor.source if isinstance(factor.source, int) else 0
        if factor.kind != "observer":
            cost += n_levels(factor.codes) > n_levels(self.subject)
        doubled = any(other.planned and other.kind == factor.kind for other in self.factors)
        return float(cost + 2.5 * (not factor.planned and (doubled or factor.kind != "observer")))

    def beside(self, factor: Factor, observer: Factor) -> dict[Role, float]:
        """The cost of each other role, once the observer is chosen."""
        if factor.outer is not None:
            return {factor.outer: 0} | ({"replicate": 1} if factor.kind == "names" else {})
        costs = dict(zip(_ROLES[1:], _COSTS[factor.kind][1:], strict=True))
        rest = self._others(factor, observer)
        shared = variety(joint(self.subject, factor.codes), observer.codes) > 1
        paired = shared.mean() > 0.4 and (
            factor.kind == "names" or np.ptp(factor.codes[shared]) > 0
        )
        codes, found = factor.codes, self.likeness(factor)
        if not paired and factor.kind == "date":
            codes = evidence.order_within(joint(self.subject, observer.codes, *rest), codes)
        linked = factor.kind not in ("replicate", "number") and evidence.is_linked(
            self.values, self.subject, codes, observer.codes, rest
        )
        if not (paired or linked):
            return {"replicate": 0.5 if factor.kind in ("observer", "side", "quantity") else 0}
        apart = found.distance if factor.kind not in ("replicate", "occasion", "date") else 0
        if found.gap > (1.5 if factor.kind == "side" else 0.8):
            costs["quantity"] -= min(costs["quantity"], 1.2 * apart)
        elif factor.kind == "names" and found.size >= evidence.FEWEST:
            costs["quantity"] -= found.correlation < 0.3 * self.likeness(observer).correlation
        costs["side"] += 2 * (n_levels(factor.codes) > _MOST_SIDES and factor.kind != "part")
        costs["quantity"] += 4 * (n_levels(factor.codes) > n_levels(self.subject))
        closer = 1 - found.correlation < min(0.3, (1 - self.likeness(observer).correlation) / 2)
        costs["quantity"] += 4 * (closer and found.gap < 0.5)
        if factor.kind == "names" and found.correlation < 0.15 and found.size >= 20:
            costs["cluster"] = 2.5
        if linked or apart > 3:
            costs["replicate"] = max(costs["replicate"], 6)
            if factor.kind in ("timed", "counter"):
                costs["condition"] += 1 if apart > 3 else -1
        elif factor.lettered or (factor.kind == "timed" and linked is False and found.gap < 0.25):
            costs["replicate"] = costs["condition"] - (0.5 if factor.lettered else 2)
        elif not factor.planned and factor.kind in ("names", "counter", "observer", "group"):
            costs["replicate"] = 0
        if factor.kind == "rows" and linked:
            costs["condition"] = 0
        if factor.kind in ("group", "subject"):
            # Subject 1 of one centre is not subject 1 of the next; a body's sites go together.
            bodily = factor.kind == "subject" or "site" in words(str(factor.source))
            outer = found.correlation < (0.25 if bodily else 0.7)
            outer = outer and (found.size >= evidence.FEWEST or not bodily)
            outer = outer and (factor.kind == "group" or n_levels(codes) > n_levels(self.subject))
            outer = outer or (factor.kind == "subject" and n_levels(self.subject) < 5)
            costs["cluster"], costs["side"] = (0, 3) if outer else (3, 0)
        if isinstance(factor.source, int):
            return {role: cost for role, cost in costs.items() if role != "cluster"}
        occasion = costs.pop("condition")
        natural = self._is_condition(factor, observer)
        return costs | {
            "condition": occasion + 3 * (not natural),
            "pairing": occasion + 3 * natural,
        }

    def _is_condition(self, factor: Factor, observer: Factor) -> bool:
        """Whether occasions are a few named ones, rather than only a way to pair readings."""
        if factor.kind in ("date", "rows") or n_levels(factor.codes) > MOST_CONDITIONS:
            apart = [f.codes for f in self.factors if f.kind not in _COUNTING]
            cells = n_levels(joint(self.subject, observer.codes, factor.codes, *apart))
            few = variety(self.subject, factor.codes).max() <= caps.CONDITIONS
            return bool(few and cells < 0.9 * len(self.values))
        return True
