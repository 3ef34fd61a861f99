"""Tables with no observer: a few samples, each measured in runs on many days."""

from collections.abc import Iterator

import numpy as np

from agreement_mixed.io.vocabulary import words
from agreement_mixed.layout import evidence, shapes
from agreement_mixed.layout.evidence import joint, n_levels
from agreement_mixed.layout.fields import Field
from agreement_mixed.layout.headers import Part, crossed, factorise, family
from agreement_mixed.layout.reading import Reading
from agreement_mixed.layout.request import Request, Role

_NESTING = ("group", "observer", "occasion", "date", None, "replicate")
_RUNS = {"run", "lauf", "serie", "series", "batch"}


def precision_readings(fields: list[Field], request: Request) -> Iterator[Reading]:
    """The reading as a precision study, if there are more days than samples."""
    given = (request.subject, request.observer, request.condition, request.paired_by)
    if any(given) or request.headers or request.numbered == "observers":
        return
    labels = [field for field in fields if _is_label(field) and field.name != request.reading]
    found = _readings([field for field in fields if field not in labels], request)
    days = max((len(f.labels) for f in labels if _is_time(f)), default=0)
    if found is None or days < 3:
        return
    chosen, parts = found
    block = shapes.scores(chosen)
    rows, columns = np.nonzero(~np.isnan(block))
    key, cost = np.zeros(len(rows), int), 1.0
    samples: list[Field] = []
    nested: list[Field] = []
    for field in sorted(labels, key=lambda field: field.hint != "quantity"):
        codes = joint(field.codes[rows])
        named = field.hint in ("subject", "part", "quantity") or field.name in request.by
        apart = field.hint in (None, "group") and evidence.divides(codes, block[rows, columns])
        if (named or apart) and n_levels(joint(key, codes)) > n_levels(key):
            key, samples = joint(key, codes), [*samples, field]
            cost += 3 * (field.sense == "subject")
    if any(len(field.labels) > min(days, 10) for field in samples):
        return
    steps = [field for field in labels if field not in samples and field.hint in _NESTING]
    for field in sorted(steps, key=_depth):
        if n_levels(finer := joint(key, field.codes[rows])) > n_levels(key):
            key, nested = finer, [*nested, field]
            cost += 3 * (field.hint == "observer") + 3 * (field.hint is None)
    if n_levels(key) == len(key):
        nested = nested[:-1]
    names = [field.name for field in nested]
    roles: list[Role] = ["replicate"] * len(parts)
    if len(parts) == 2:
        roles[0], names = "condition", [*names, parts[0].name]
    if any(field.hint in ("occasion", "date") for field in nested):
        yield Reading(
            None,
            tuple(field.name for field in chosen),
            tuple(zip(parts, roles, strict=True)),
            tuple((field.name, "quantity") for field in samples),
            tuple(names),
            cost=cost,
        )


def _is_time(field: Field) -> bool:
    counted = any(character.isdigit() for character in str(field.labels[0]))
    return field.hint in ("occasion", "date") and counted


def _is_label(field: Field) -> bool:
    if field.numbers is None:
        return True
    sizes = np.bincount(field.codes[field.codes >= 0])
    even = sizes.min() > 1 and sizes.std() < 0.15 * sizes.mean() and field.hint != "reading"
    return bool(even or field.is_serial or (field.is_whole and field.sense in shapes.LABELLING))


def _depth(field: Field) -> tuple[int, bool]:
    return _NESTING.index(field.hint), _RUNS.isdisjoint(words(field.name))


def _readings(fields: list[Field], request: Request) -> tuple[list[Field], list[Part]] | None:
    """One column of readings, or numbered ones that are replicates or runs with replicates."""
    names = request.columns or [f.name for f in fields if f.name == request.reading]
    fields = [f for f in fields if f.name in names] if names else fields
    fields = [f for f in fields if names or f.hint not in ("computed", "statistic", "covariate")]
    named = [field for field in fields if field.sense == "reading"]
    if len(fields) == 1 or len(named) == 1:
        return named or fields, []
    every = [field.name for field in fields]
    if not every or None in map(family, every) or len(crossed(every)) not in (0, len(every)):
        return None
    parts = factorise(every)
    counted = all(part.stem is not None and part.hint in ("replicate", None) for part in parts)
    return (fields, parts) if counted and len(parts) <= 2 and parts[0].hint else None
