"""Tables with no observer: a few samples, each measured in runs on many days."""

from collections.abc import Iterator

import numpy as np

from agreement_mixed._typing import Ints
from agreement_mixed.io.vocabulary import Sense, words
from agreement_mixed.layout import evidence
from agreement_mixed.layout.evidence import joint, n_levels
from agreement_mixed.layout.fields import LABELLING, Field, scores
from agreement_mixed.layout.headers import Part, factorise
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
    chosen = _readings([field for field in fields if field not in labels], request)
    if not chosen or (parts := _parts(chosen, labels)) is None:
        return
    times = [len(f.labels) for f in labels if _is_time(f) or _is_run(f.name)]
    days = max([*times, *(len(p.levels) for p, _ in parts if p.hint == "occasion")], default=0)
    if days < 3:
        return
    block = scores(chosen)
    rows, columns = np.nonzero(~np.isnan(block))
    across = [np.unique(p.labels, return_inverse=True)[1][columns] for p, _ in parts]
    key = joint(np.zeros_like(rows), *across[: bool(parts) and parts[0][1] == "quantity"])
    samples: list[Field] = []
    cost = 1.0
    for field in sorted(labels, key=lambda field: field.hint != "quantity"):
        codes = joint(field.codes[rows])
        named = field.hint in ("subject", "part", "quantity") or field.name in request.by
        apart = field.hint in (None, "group") and evidence.divides(codes, block[rows, columns])
        if (named or apart) and n_levels(joint(key, codes)) > n_levels(key):
            key, samples = joint(key, codes), [*samples, field]
            cost += 3 * (field.sense == "subject")
    if any(len(field.labels) > min(days, 10) for field in samples):
        return
    levels = [(f.name, f.hint, f.codes[rows]) for f in labels if f not in samples]
    levels += [
        (p.name, p.hint, c) for (p, r), c in zip(parts, across, strict=True) if r == "condition"
    ]
    nested: list[tuple[str, Sense | None]] = []
    for name, hint, codes in sorted((x for x in levels if x[1] in _NESTING), key=_depth):
        finer = joint(key, codes)
        cost += 3 * (hint in ("observer", None) and n_levels(finer) > n_levels(key))
        if n_levels(key) < n_levels(finer) < len(key):
            key, nested = finer, [*nested, (name, hint)]
    if any(hint in ("occasion", "date") or _is_run(name) for name, hint in nested):
        by: list[tuple[str, Role]] = [(field.name, "quantity") for field in samples]
        names = tuple(field.name for field in chosen)
        yield Reading(None, names, tuple(parts), tuple(by), tuple(dict(nested)), cost=cost)


def _is_time(field: Field) -> bool:
    counted = any(character.isdigit() for character in str(field.labels[0]))
    return field.hint in ("occasion", "date") and counted


def _is_run(name: str) -> bool:
    return not _RUNS.isdisjoint(words(name))


def _is_label(field: Field) -> bool:
    if field.numbers is None:
        return True
    sizes = np.bincount(field.codes[field.codes >= 0])
    even = sizes.min() > 1 and sizes.std() < 0.15 * sizes.mean() and field.hint != "reading"
    return bool(even or field.is_serial or (field.is_whole and field.sense in LABELLING))


def _depth(level: tuple[str, Sense | None, Ints]) -> tuple[int, bool]:
    return _NESTING.index(level[1]), not _is_run(level[0])


def _readings(fields: list[Field], request: Request) -> list[Field]:
    names = request.columns or [f.name for f in fields if f.name == request.reading]
    if names:
        return [field for field in fields if field.name in names]
    fields = [f for f in fields if f.hint not in ("computed", "statistic", "covariate")]
    named = [field for field in fields if field.sense == "reading"]
    return named if len(named) == 1 else fields


def _parts(chosen: list[Field], labels: list[Field]) -> list[tuple[Part, Role]] | None:
    """The headers as samples, days, runs and replicates, if they name nothing else."""
    if len(chosen) == 1:
        return []
    parts, block = factorise([field.name for field in chosen]), scores(chosen)
    rows, columns = np.nonzero(~np.isnan(block))
    # With days across the table, only a count of replicates shows that its rows are no subjects.
    repeated = any(field.sense == "replicate" for field in labels)
    found: list[tuple[Part, Role]] = []
    for part in parts:
        codes = np.unique(part.labels, return_inverse=True)[1][columns]
        if not found and evidence.gaps_between(codes, block[rows, columns]).all():
            found.append((part, "quantity"))
        elif part.hint == "occasion" and (repeated or len(parts) > 1):
            found.append((part, "condition"))
        elif part.stem is not None and part.hint in ("replicate", None):
            last = part is parts[-1] and not (repeated and _is_run(part.name))
            found.append((part, "replicate" if last else "condition"))
        else:
            return None
    return found
