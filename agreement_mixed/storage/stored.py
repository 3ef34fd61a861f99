"""Saving and loading.

A fit is stored as its readings, its call, and the estimates that fitting again would not give
back. Any other result is stored as its fields. Both are rebuilt through public names alone, so
the package's modules can move.
"""

import dataclasses
import os
import pickle
import pkgutil
import typing
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from agreement_mixed._version import __version__
from agreement_mixed.errors import AgreementWarning, DataError, ModelWarning, OptionError, warn
from agreement_mixed.io.atomic import write_whole
from agreement_mixed.notes import Note
from agreement_mixed.storage.first_release import Unpickler, migrate
from agreement_mixed.storage.plain import Fields, decode, encode, is_ours

FORMAT = 1
File = str | os.PathLike[str] | IO[bytes]


@dataclasses.dataclass(frozen=True)
class Call:
    """A public call that gives an `Estimate`: a method of `fit`, or with None a function."""

    fit: Any
    name: str
    arguments: Mapping[str, Any]


class Origin(Sequence[Any]):
    """The parts behind an estimate's rows. Once loaded, they are made again when first needed."""

    def __init__(self, calls: Sequence[Call], parts: Sequence[Any] | None = None) -> None:
        self.calls, self._parts = tuple(calls), parts

    def _made(self) -> Sequence[Any]:
        if self._parts is None:
            parts: list[Any] = []
            for call in self.calls:
                fit, arguments = _build(call.fit), _build(call.arguments)
                function = _public(call.name) if fit is None else getattr(fit, call.name)
                with warnings.catch_warnings(action="ignore", category=AgreementWarning):
                    parts += function(**arguments, ci=None).origin
            self._parts = tuple(parts)
        return self._parts

    def __getitem__(self, position: Any) -> Any:
        return self._made()[position]

    def __len__(self) -> int:
        return len(self._made())


class Stored:
    """A result that is saved and pickled as plain data: a fit, or a dataclass."""

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        # Only the pickles of the first release make an empty instance.
        if not args and not keywords and is_ours(cls):
            raise DataError(
                f"This {cls.__name__} was pickled by agreement_mixed 0.1.0. Open the file with "
                "am.load(path), which brings it up to date.",
                code="needs_load",
            )
        return super().__new__(cls)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        content = encode(_take_apart(self), _take_apart)
        return load, ({"format": FORMAT, "version": __version__, "content": content},)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write this result to a file that `load` opens, in this version or any later one.

        Parameters
        ----------
        fname : path or binary file
            A file that exists is replaced, once the new one is whole.
        remove_data : bool
            Leave out the readings that an estimate keeps for `difference`. A fit needs its
            readings, and refuses.

        Examples
        --------
        >>> import io, agreement_mixed as am
        >>> file = io.BytesIO()
        >>> am.kappa_from_table([[20, 5], [3, 30]]).save(file)
        >>> round(am.load(file.getvalue()).estimate, 3)
        0.716
        """
        result: Any = self
        if remove_data and hasattr(result, "remove_data"):
            result.remove_data()
        elif remove_data:
            if not hasattr(result, "origin"):
                raise OptionError("This result cannot be saved without its readings. Use tidy().")
            result = dataclasses.replace(result, origin=None)
        try:
            content = pickle.dumps(result, protocol=5)
        except (pickle.PicklingError, AttributeError) as error:
            raise OptionError(
                f"This result holds a function of yours that cannot be saved ({error}). Define it "
                "with def, at the top level of a module."
            ) from None
        if hasattr(fname, "write"):
            fname.write(content)
        else:
            write_whole(fname, content)

    @classmethod
    def load(cls, fname: File) -> Any:
        """Open a saved result. This is ``am.load``.

        Parameters
        ----------
        fname : path or binary file
            As with any pickle, open only a file that you trust.

        Examples
        --------
        >>> import io, pickle, agreement_mixed as am
        >>> fit = am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure"))
        >>> am.AgreementResults.load(io.BytesIO(pickle.dumps(fit))).observers
        ['J', 'R', 'S']
        """
        return load(fname)


def load(path: File | bytes | Mapping[str, Any]) -> Any:
    """Open a fit or an estimate that any release saved or pickled.

    A fit keeps the model and the estimates that it had. Intervals that you then ask of it are
    computed by this version, with its defaults.

    Parameters
    ----------
    path : path, binary file or bytes
        Written by ``save`` or by ``pickle``. It may hold a list or a dict of results. As with
        any pickle, open only a file that you trust.

    Returns
    -------
    AgreementResults or Estimate
        Whatever was stored.

    Warns
    -----
    ModelWarning
        If this version gets other numbers from the stored readings and model.

    Examples
    --------
    >>> import pickle, agreement_mixed as am
    >>> bp = am.datasets.load("blood_pressure")
    >>> fit = am.fit("sbp ~ observer + (1 | subject/observer)", bp)
    >>> round(am.load(pickle.dumps(fit)).cia(ci=None).estimate, 3)
    0.248
    """
    if isinstance(path, Mapping) and "format" in path:
        if path["format"] > FORMAT:
            raise DataError(
                f"This result was saved by agreement_mixed {path['version']}, in a format that "
                f"version {__version__} cannot read. Upgrade the package.",
                code="newer_format",
            )
        return _build(decode(path["content"]))
    if isinstance(path, bytes):
        name, content = "this data", path
    elif hasattr(path, "read"):
        name, content = "this file", path.read()
    elif isinstance(path, str | os.PathLike):
        name = repr(os.fspath(path))
        try:
            content = Path(path).expanduser().read_bytes()
        except OSError as error:
            raise DataError(f"Cannot open {name}: {error.strerror}.") from None
    else:
        raise OptionError(f"load takes the path of a saved result, not a {type(path).__name__}.")
    try:
        found = Unpickler(content, load).load()
    except DataError:
        raise
    except (ImportError, AttributeError) as error:
        raise DataError(
            f"Cannot open {name}, which needs something that is not here: {error}. Define or "
            "install that first."
        ) from error
    except Exception as error:
        raise DataError(
            f"Cannot open {name}: it is not a saved result, or it is damaged. For a table of "
            "readings, use am.read."
        ) from error
    return _build(migrate(found))


# Pickles call it by its public name.
load.__module__ = "agreement_mixed"
__test__ = {"load": load.__doc__}


def _public(name: str) -> Any:
    try:
        return pkgutil.resolve_name(f"agreement_mixed:{name}")
    except AttributeError:
        return pkgutil.resolve_name(f"agreement_mixed:plan.{name}")


def _take_apart(item: Any) -> Fields:
    if isinstance(item, Origin):
        return Fields("Origin", {"calls": item.calls})
    if isinstance(item, tuple):
        return Fields(type(item).__name__, item._asdict())  # type: ignore[attr-defined]
    if not dataclasses.is_dataclass(item):
        return _fit_fields(item)
    values = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if not isinstance(values.get("origin"), Origin):
        values.pop("origin", None)
    return Fields(
        type(item).__name__, values if is_ours(type(item)) else {**values, "": type(item)}
    )


def _fit_fields(fit: Any) -> Fields:
    study, estimator = fit.model.study, fit.estimator
    formula = study.formula
    options = {k: v for k, v in vars(fit.options).items() if k != "saved"}
    design = {
        **fit.model.keywords,
        "observer": formula.observer,
        "subject": formula.subject,
        "condition": formula.condition,
        "observers": list(study.observers),
        "family": options.pop("family"),
    }
    return Fields(
        "AgreementResults",
        {
            "version": __version__,
            "formula": formula.text,
            "data": study.frame,
            "design": design,
            "options": options,
            "saved": estimator.saved(),
            "study": {"n_rows": study.n_rows, "notes": study.notes},
            "estimator": {"title": estimator.title, "converged": estimator.converged},
            "notes": estimator.notes,
            "between": estimator.point().between[0],
        },
    )


def _restore_fit(record: Mapping[str, Any]) -> Any:
    with warnings.catch_warnings(action="ignore", category=AgreementWarning):
        model = _public("AgreementModel").from_formula(
            record["formula"], record["data"], **record["design"]
        )
        model.study = dataclasses.replace(model.study, **record["study"])
        fit = model.restore(record["saved"], record["notes"], **record["options"])
    estimator = fit.estimator
    vars(estimator).update(record["estimator"])
    estimator.notes += tuple(record.get("more_notes", ()))
    before = {"between": record.get("between"), "readings": record.get("readings")}
    now = {"between": estimator.point().between[0], "readings": model.study.y}
    if not all(_same(before[name], now[name]) for name in now if before[name] is not None):
        note = Note(
            "changed_on_loading",
            f"From the same readings and model, this version gets other numbers than version "
            f"{record['version']}, which saved the fit. They are this version's: the changelog "
            "says what was corrected.",
            category=ModelWarning,
        )
        estimator.notes += (warn(note),)
    return fit


def _same(before: Any, now: Any) -> bool:
    if before.shape != now.shape:
        return False
    used = np.isfinite(before) & (before.ndim == 1 or ~np.eye(before.shape[-1], dtype=bool))
    return bool(np.allclose(before[used], now[used], rtol=1e-4, atol=0))


def _build(value: Any, annotation: Any = None) -> Any:
    """Objects in place of `Fields`: of the public class of that name, or the annotated one."""
    if type(value) in (list, tuple):
        return type(value)(_build(item, annotation) for item in value)
    if type(value) is dict:
        return {key: _build(item, annotation) for key, item in value.items()}
    if not isinstance(value, Fields):
        return value
    values = value.values
    if value.name == "Origin":
        return Origin([Call(**call.values) for call in values["calls"]])
    if value.name == "AgreementResults":
        return _restore_fit(_build(values))
    if value.name == "Winsorized":
        return _public("winsorized")(values["bound"])
    named = (kind for kind in _classes(annotation) if kind.__name__ == value.name)
    try:
        kind = values.get("") or next(named, None) or _public(value.name)
        hints = typing.get_type_hints(kind)
        return kind(**{k: _build(v, hints[k]) for k, v in values.items() if k in hints})
    except (AttributeError, TypeError) as error:
        raise DataError(
            f"The file holds a {value.name}, which this version cannot rebuild. Compute it again "
            "from the readings.",
            code="not_rebuilt",
        ) from error


def _classes(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _classes(inner)
