"""List the possible readings of a table, and rank them by how well words and numbers fit."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.io.names import fold
from agreement_mixed.io.vocabulary import PEOPLE, sense_of_labels, words
from agreement_mixed.layout import evidence, factors, headers, naming
from agreement_mixed.layout.count_tables import count_readings
from agreement_mixed.layout.evidence import joint, n_levels
from agreement_mixed.layout.factors import Factor, Judge
from agreement_mixed.layout.fields import Field, scores
from agreement_mixed.layout.headers import Part
from agreement_mixed.layout.precision_studies import precision_readings
from agreement_mixed.layout.reading import AGAIN, Reading
from agreement_mixed.layout.request import ROWS, Request, Role
from agreement_mixed.layout.shapes import Pool, Shape

MARGIN = 1.9
"""How much less the best reading must cost than the next, to be run unasked."""
REACH = 4.5
"""How much more than the best a reading may cost, and still be offered."""
_TOO_ODD = 11
_MOST_FACTORS = 6


def readings(fields: list[Field], request: Request) -> list[Reading]:
    """The readings that agree with the request, best first."""
    if not fields:
        return []
    found = list(count_readings(fields, request))
    if not request.counts:
        found += precision_readings(fields, request)
        found += _across(fields, request)
        named = _subjects(fields, request)
        # What the plan set for the likeliest subjects is no reading of any others.
        planned = [f for f, cost in named[:1] if f and not f.is_unique and cost <= 2]
        planned += [f for who in planned for f in fields if naming.is_design(f, joint(who.codes))]
        for subject, cost in named:
            if cost <= min((reading.cost for reading in found), default=cost) + REACH:
                found += _down(fields, planned, request, subject, cost)
    found.sort(key=lambda reading: reading.cost)
    close = [reading for reading in found if reading.cost <= found[0].cost + REACH]
    if close and close[0].cost > _TOO_ODD and close[0].doubt is None:
        close[0] = replace(close[0], doubt="No reading of the table fits it well.")
    distinct: dict[str, Reading] = {}
    for reading in close:
        distinct.setdefault(repr(reading.keywords()), reading)
    return list(distinct.values())


def winner(found: list[Reading]) -> Reading | None:
    """The best reading, if it is clearly so."""
    clear = len(found) == 1 or (len(found) > 1 and found[1].cost - found[0].cost >= MARGIN)
    return found[0] if clear and found[0].doubt is None else None


def _subjects(fields: list[Field], request: Request) -> list[tuple[Field | None, float]]:
    if "subject" in (request.headers or ()):
        return []
    if name := request.cluster or request.subject:
        found = [field for field in fields if field.name == name]
        return [(found[0] if found else None, 0)] if found or name == ROWS else []
    taken = {*request.roles, request.reading, *(request.columns or ())}
    free = [field for field in fields if field.name not in taken]
    return naming.subjects(free) if free else [(None, 0)]


def _shapes(
    fields: list[Field], planned: list[Field], request: Request, subject: Ints
) -> list[Shape]:
    by_name = {field.name: field for field in fields}
    if request.columns:
        chosen = tuple(by_name[name] for name in request.columns if name in by_name)
        return [Shape(chosen)] * (len(chosen) > 1)
    if request.reading in by_name and not (request.headers or request.numbered):
        return [Shape((by_name[request.reading],))]
    pool = Pool([f for f in fields if f.name not in request.roles and f not in planned], subject)
    wide = request.reading is not None or request.headers or request.numbered
    return [shape for shape in pool.shapes() if len(shape.fields) > 1 or not wide]


def _down(
    fields: list[Field], planned: list[Field], request: Request, subject: Field | None, cost: float
) -> Iterator[Reading]:
    """The readings in which a column, or the rows themselves, name the subjects."""
    size = len(fields[0].codes)
    # A row without a subject's name belongs with no other.
    codes: Ints = np.arange(size)
    if subject is not None:
        codes = joint(np.where(subject.codes < 0, size + codes, subject.codes))
    rest = [field for field in fields if field is not subject]
    for shape in _shapes(rest, planned, request, codes):
        block = scores(shape.fields)
        rows, columns = np.nonzero(~np.isnan(block))
        values, who = block[rows, columns], joint(codes[rows])
        free = [field for field in rest if field not in shape.fields]
        labels = factors.of_columns(free, rows, codes, joint(who, columns), request.roles)
        if len(shape.fields) > 1:
            labels += _repeated_rows(rows, columns, codes, labels, request)
        if not request.as_replicates:
            unused = [field for field in free if field.name not in request.roles]
            outer = factors.outer_factors(unused, rows, subject, who, values)
            labels += [f for f in outer if not (f.outer == "cluster" and request.cluster)]
        names = tuple(field.name for field in shape.fields)
        for parts, extra, doubt in _header_readings(names, request):
            heads = [factors.of_part(place, parts, columns) for place in range(len(parts))]
            base = Reading(subject.name if subject else None, names, cost=cost + shape.cost + extra)
            base = replace(base, doubt=doubt or (None if request.columns else _votes(rest)))
            yield from _assigned(base, shape, parts, values, who, heads + labels, request)


def _votes(fields: list[Field]) -> str | None:
    counts = [f.numbers for f in fields if f.is_whole and len(f.labels) > 1 and not f.hint]
    totals = np.sum(np.array(counts), axis=0)
    shared = len(counts) > 1 and len(totals) >= evidence.FEWEST and not np.ptp(totals)
    return "Every row has the same total, as counts of votes do." if shared else None


def _repeated_rows(
    rows: Ints, columns: Ints, subject: Ints, labels: list[Factor], request: Request
) -> list[Factor]:
    """A factor for a wide table's rows that nothing tells apart."""
    key = joint(subject[rows], *(factor.codes for factor in labels))
    repeats = 1 - n_levels(joint(key, columns)) / max(len(rows), 1)
    asked = AGAIN in (request.paired_by, request.condition)
    if repeats <= 0.1 * (not asked) or any(factor.source == AGAIN for factor in labels):
        return []
    _, first, place = np.unique(rows, return_index=True, return_inverse=True)
    return [Factor(AGAIN, evidence.order_within(key[first])[place], "rows")]


def _across(fields: list[Field], request: Request) -> Iterator[Reading]:
    """The readings in which each column is a subject."""
    asked = list(request.headers or ()) == ["subject"]
    if not asked and (request.headers or request.subject or request.numbered or request.cluster):
        return
    if request.columns:
        chosen = [field for field in fields if field.name in request.columns]
    else:
        rest = [f for f in fields if f.sense != "observer"]
        rest = rest if len(rest) < len(fields) else fields[1:]
        rest = [f for f in rest if f.name not in request.roles and f.hint != "date"]
        kinds = Counter(headers.family(field.name) for field in rest)
        usual = kinds.most_common(1)[0][0] if rest else None
        patterned = usual is not None and 2 * kinds[usual] > len(rest)
        chosen = [
            f for f in rest if (headers.family(f.name) == usual if patterned else _is_name(f))
        ]
        numeric = [field for field in chosen if field.numbers is not None]
        chosen = numeric if 2 * len(numeric) > len(chosen) else chosen
    if len(chosen) < (2 if asked else 5) or request.reading in [field.name for field in fields]:
        return
    part = Part(tuple(field.name for field in chosen))
    block = scores(chosen)
    rows, who = np.nonzero(~np.isnan(block))
    free = [field for field in fields if field not in chosen and field.hint != "statistic"]
    free = [f for f in free if f.numbers is None or f.is_whole]
    free = [field for field in free if field.place < chosen[0].place or field.sense == "observer"]
    labels = factors.of_columns(free, rows, None, joint(who), request.roles)
    named = part.hint in ("subject", "part") or any(f.kind == "observer" for f in labels)
    cost = 0.0 if named else 1.5 if part.stem in (("s",), ("p",), ("pt",)) else 3.0
    cost += naming.scarcity(len(chosen)) + 5 * (part.hint not in (None, "subject", "part"))
    cost += 3 * (len(block) > len(chosen) and not named) + 3 * bool(headers.crossed(part.labels))
    base = Reading(None, part.labels, ((part, "subject"),), cost=cost)
    # The corner cell may name the columns, and say nothing of the rows.
    for place, factor in enumerate(labels):
        if factor.kind in ("subject", "part", "counter"):
            told = sense_of_labels(next(f.labels for f in free if f.name == factor.source))
            kind = told if told in ("replicate", "occasion") else factor.kind if place else "names"
            labels[place] = replace(factor, kind=kind)
    shape, request = Shape(tuple(chosen)), replace(request, headers=None)
    yield from _assigned(base, shape, [], block[rows, who], joint(who), labels, request)


def _is_name(field: Field) -> bool:
    return field.sense is None and field.hint not in ("computed", "statistic")


def _header_readings(
    names: tuple[str, ...], request: Request
) -> Iterator[tuple[list[Part], float, str | None]]:
    """The headers taken whole and taken apart, each with its cost and any doubt."""
    whole = [Part(names)]
    if len(names) == 1:
        yield [], 0, None
    elif request.numbered == "observers" or len(request.headers or ()) == 1:
        yield whole, 0, None
    elif request.numbered == "replicates":
        yield headers.by_closing_number(names), 0, None
    elif len(parts := headers.factorise(names)) == 1:
        sizes = Counter(headers.family(name) for name in names if name[-1:].isdigit())
        muddled = sum(size > 1 for size in sizes.values()) > 1 and not request.columns
        if not request.headers:
            yield (
                whole,
                0,
                f"The numbers in {listing(names, 6)} fit no pattern." if muddled else None,
            )
    elif request.headers:
        yield from [(parts, 0.0, None)] * (len(parts) == len(request.headers))
    else:
        repeated = [label for label, n in Counter(parts[0].labels).items() if n > 1]
        people = any(not PEOPLE.isdisjoint(words(label)[-1:]) for label in repeated)
        bare = len(repeated) == 1 and not all(any(map(str.isdigit, words(n))) for n in names)
        counted = len(parts) == 2 and parts[1].stem == ()
        # "Rater 1, Rater 2" may be two raters; "J1, J2, S" may be three observers.
        unsure = counted and (people or (bare and not request.columns))
        yield parts, 3.0 * (counted and people and len(repeated) == 1), None
        # Names that happen to share a word, as "CT, CT low dose, MRI" do, make no grid.
        ragged = len(names) < np.prod([len(part.levels) for part in parts])
        told = any(part.stem is not None or part.hint not in (None, "observer") for part in parts)
        lettered = sum(len(level) == 1 for level in parts[-1].levels) > 1
        yield whole, 0.5 if unsure else 5.0 + told if told or not ragged else 2.5 * lettered, None


def _header_roles(parts: list[Part], request: Request) -> list[Role | None]:
    """The role that the user gave each part of the headers, by any keyword."""
    if request.headers:
        return list(request.headers)  # type: ignore[arg-type]
    if request.numbered:
        last: Role = "observer" if request.numbered == "observers" else "replicate"
        return [*["observer" if len(parts) == 2 else None] * (len(parts) - 1), last]  # type: ignore[list-item]
    wanted = fold(request.condition or "")
    return ["condition" if part.stem and part.name == wanted else None for part in parts]


def _assigned(
    base: Reading,
    shape: Shape,
    parts: list[Part],
    values: Floats,
    subject: Ints,
    every: list[Factor],
    request: Request,
) -> Iterator[Reading]:
    """Each way to share the roles out among the factors."""
    if not len(values) or len(every) > _MOST_FACTORS:
        return
    given: dict[str | int, Role | None] = {**request.roles}  # type: ignore[dict-item]
    given |= dict(enumerate(_header_roles(parts, request) if parts else []))
    judge = Judge(values, subject, every)
    fixed = [factor for factor in every if given.get(factor.source) == "observer"]
    open_to = [f for f in judge.factors if given.get(f.source) is None and f.kind != "rows"]
    open_to = [f for f in open_to if n_levels(f.codes) < len(values) or isinstance(f.source, int)]
    if request.observer is not None and not fixed:
        open_to = [factor for factor in open_to if isinstance(factor.source, int)]
    elif not (fixed or open_to) and base.subject and n_levels(subject) < len(subject):
        yield from _alone(base, parts, every, given)
    for observer in fixed[:1] or open_to:
        cost, doubt = base.cost, base.doubt
        if not fixed:
            cost += judge.as_observer(observer)
            doubt = doubt or _doubt(judge, observer, parts, request)
        elif observer.kind != "observer" and not request.subject:
            cost += judge.likeness(observer).distance / 2
        options = []
        for factor in every:
            if factor is observer or given.get(factor.source):
                costs = {given.get(factor.source) or "observer": 0.0}
            elif request.as_replicates and isinstance(factor.source, str):
                costs = {"replicate": 7.0 * (factor.kind == "observer" and not fixed)}
            else:
                costs = judge.beside(factor, observer)
            if factor.source == 0 and len(parts) == 1:
                costs = {
                    role: c + (shape.twins if role == "quantity" else shape.odd)
                    for role, c in costs.items()
                }
            elif factor.source == 0 and 1 in Counter(parts[0].labels).values():
                # A column that stands alone beside a grid is one more observer, or no reading.
                costs = {r: c + (shape.odd if r == "observer" else 4) for r, c in costs.items()}
            options.append([(r, c) for r, c in costs.items() if c <= min(costs.values()) + REACH])
        for choice in itertools.product(*options):
            roles = [role for role, _ in choice]
            if _is_possible(roles, every, request):
                pairs = list(zip(every, roles, strict=True))
                counting = sum(
                    r == "replicate" and f.planned and f.kind != "rows" for f, r in pairs
                )
                yield replace(
                    base,
                    parts=base.parts or tuple(zip(parts, roles, strict=False)),
                    roles=tuple((f.source, role) for f, role in pairs if isinstance(f.source, str)),
                    cost=cost + sum(cost for _, cost in choice) + 2.5 * (counting > 1),
                    doubt=doubt,
                )


def _is_possible(roles: list[Role], every: list[Factor], request: Request) -> bool:
    counts = Counter(roles)
    nesting = counts["side"] + counts["cluster"]
    # A name that is no column must be that of one which the headers or repeated rows become.
    later = request.condition not in (None, *(factor.source for factor in every))
    clash = later and any(
        role == "condition" and isinstance(factor.source, str)
        for factor, role in zip(every, roles, strict=True)
    )
    single = max(counts["observer"], counts["condition"], counts["pairing"], nesting) == 1
    return single and not clash and not counts["subject"]


def _alone(
    base: Reading, parts: list[Part], every: list[Factor], given: dict[str | int, Role | None]
) -> Iterator[Reading]:
    """Repeated readings with no observer, which show only their own precision."""
    roles = [factor.outer or given.get(factor.source) or "replicate" for factor in every]
    if set(roles) <= {"replicate", "quantity"}:
        pairs = zip(every, roles, strict=True)
        yield replace(
            base,
            parts=tuple(zip(parts, roles, strict=False)),
            roles=tuple((f.source, role) for f, role in pairs if isinstance(f.source, str)),
            nested=(str(base.subject),),
            cost=base.cost + 7,
        )


def _doubt(judge: Judge, observer: Factor, parts: list[Part], request: Request) -> str | None:
    """Why the observers may not be observers at all."""
    if observer.kind == "observer" or (request.columns and len(parts) == 1):
        return None
    if observer.compound:
        return f"Each label in {observer.source!r} may name two things. If so, split the column."
    if judge.likeness(observer).distance < (0.5 if observer.kind == "quantity" else 4):
        return None
    source = observer.source
    what = listing(parts[source].levels, 6) if isinstance(source, int) else f"The {source!r} values"
    return f"{what} do not look like readings of one quantity."
