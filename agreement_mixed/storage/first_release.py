"""The pickles of version 0.1.0, which held the package's own objects, as today's `Fields`.

Everything here describes that version's classes, and so never changes with the package.
"""

import io
import math
import pickle
import re
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np

from agreement_mixed import errors
from agreement_mixed.notes import Note
from agreement_mixed.storage.plain import Fields
from agreement_mixed.study import quote

_TUPLES = {
    "Row": "coefficient comparison condition estimate std_error conf_low conf_high "
    "unclipped method",
    "Term": "variance df",
    "RankCorrelation": "statistic pvalue",
    "Assessment": "basis lower upper discordance_rate n_pairs n_discordant tolerance_probability",
}
_LOGIT_METHODS = {
    "LogitFit": "ml",
    "GaussianApproximationFit": "gaussian_approx",
    "ThreeModelFit": "three_model",
    "BayesFit": "bayes",
}
_KEPT = ("title", "converged")
_ADOPTED_DOUBTS = {"statsmodels stopped": "not_converged", "The model has no": "omitted_term"}


class _Old:
    """Stands for any class or function of that version. Pickle fills in its attributes."""

    args: tuple[Any, ...]

    def __new__(cls, *args: Any) -> Self:
        item = super().__new__(cls)
        if args:
            item.args = args
        return item


@cache
def _stand_in(name: str) -> type:
    return type(name, (_Old,), {})


class Unpickler(pickle.Unpickler):
    """Reads any pickle without importing the modules that the package once had."""

    def __init__(self, content: bytes, load: Callable[..., Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._load = load

    def find_class(self, module: str, name: str) -> Any:
        package, _, inner = module.partition(".")
        if package != "agreement_mixed" or inner in ("errors", "notes"):
            return super().find_class(module, name)
        return _stand_in(name) if inner else self._load


def migrate(item: Any) -> Any:
    """`Fields` in place of every stand-in."""
    if type(item) in (list, tuple):
        return type(item)(map(migrate, item))
    if type(item) is dict:
        return {key: migrate(value) for key, value in item.items()}
    if not isinstance(item, _Old):
        return item
    old: Any = item
    name = type(old).__name__
    if name == "AgreementResults":
        return _fit(old._fit, vars(old._options))
    if name in _TUPLES:
        return Fields(name, dict(zip(_TUPLES[name].split(), old.args, strict=True)))
    values = dict(vars(old))
    requests = values.pop("origin", None)
    values = migrate(values)
    if "notes" in values:
        values["notes"] = _notes(values["notes"])
    if requests:
        values["origin"] = Fields("Origin", {"calls": _calls(requests)})
    return Fields(name, values)


def _notes(texts: Any) -> tuple[Note, ...]:
    return tuple(text if isinstance(text, Note) else Note("stored", text) for text in texts)


def _fit(fit: Any, options: dict[str, Any]) -> Fields:
    """The fit as its call. Its notes had no codes, so the estimator writes them again."""
    study, kind, options = fit.study, type(fit).__name__, migrate(options)
    formula, point = study.formula, vars(fit).get("_point_components")
    design = {
        "observer": formula.observer,
        "subject": formula.subject,
        "condition": formula.condition,
        "observers": list(study.observers),
        "family": options.pop("family"),
        "positive": list(study.positive) if study.positive else None,
    }
    saved, between, more = {}, None, []
    if kind in ("MixedFit", "AdoptedFit"):
        saved = {"variances": fit.structure.natural @ fit.theta * fit.cells.scale**2}
    elif kind == "BayesFit":
        saved = {"posterior": fit.posterior, "chains": fit._chains, "rng": fit.sampler.rng}
        saved["diagnostics"] = fit._diagnostics
        options["sampler"] = dict(vars(fit.sampler))
    if kind == "AdoptedFit":
        more = [
            Note(code, str(doubt), category=type(doubt))
            for doubt in vars(fit).get("doubts", ())
            for start, code in _ADOPTED_DOUBTS.items()
            if isinstance(doubt, errors.AgreementWarning) and str(doubt).startswith(start)
        ]
    if point is not None and point[1] == study.conditions:
        size = len(study.observers)
        between = point[2].values[0, :, 4 + 2 * size :][:, : size**2].reshape(-1, size, size)
    expanded = vars(fit).get("formula") if formula.shorthand else None
    return Fields(
        "AgreementResults",
        {
            "version": "0.1.0",
            "formula": formula.text if expanded is None else _written(expanded),
            "data": study.frame,
            "design": design,
            "options": options,
            "saved": saved,
            "study": {"n_rows": study.n_rows, "notes": _notes(study.notes)},
            "estimator": {k: v for k, v in vars(fit).items() if saved and k in _KEPT},
            "notes": None,
            "more_notes": more,
            "between": between,
            "readings": study.y,
        },
    )


def _written(formula: Any) -> str:
    """In full, since the shorthand has come to mean another model."""

    def factor(expression: Any) -> str:
        return str(expression.label if expression.column is None else quote(expression.column))

    terms = ["0"] * (() not in formula.fixed)
    terms += [":".join(map(factor, term)) for term in formula.fixed if term]
    terms += [f"(1 | {':'.join(map(quote, (t.subject, *t.factors)))})" for t in formula.random]
    return f"{factor(formula.response)} ~ {' + '.join(terms)}"


def _calls(requests: Any) -> list[Fields]:
    """The calls that give an estimate's rows again. One call may give several in a row."""
    calls, last = [], None
    for request in requests:
        if request.coefficient.name in ("bias", "lower"):
            continue  # The call for "upper" gives these too.
        fit = vars(request.fit).get("base", request.fit)
        name, arguments = _method(request)
        if (id(fit), name, arguments) != last:
            record = _fit(fit, _options(fit))
            calls.append(Fields("Call", {"fit": record, "name": name, "arguments": arguments}))
        last = (id(fit), name, arguments)
    return calls


def _options(fit: Any) -> dict[str, Any]:
    """The options of a fit that is no longer with its results."""
    if "options" in vars(fit):
        return dict(vars(fit.options))
    if method := _LOGIT_METHODS.get(type(fit).__name__):
        return {"family": "binomial", "method": method}
    options: dict[str, Any] = {"family": "gaussian", "method": "nonparametric"}
    disagreement = vars(fit).get("disagreement")
    if disagreement is not None and type(disagreement).__name__ != "Beyond":
        options |= {"disagreement": disagreement, "ranks": fit.title.endswith(" of ranks")}
    return options


def _method(request: Any) -> tuple[str, dict[str, Any]]:
    """The method of a fit, and its arguments, that gave a request's coefficient."""
    fit, coefficient = request.fit, request.coefficient
    observers, keywords = fit.study.observers, getattr(coefficient.value, "keywords", {})
    name, *kind = re.split(r"[ (]", coefficient.name.lower())
    arguments: dict[str, Any] = {"pooled": request.pooled}
    if name in ("cia", "iec", "delta"):
        arguments["constant"] = keywords["constant"]
        if coefficient.comparison.endswith("(reference)"):
            scaling = coefficient.weights[0, 4 + len(observers) :][: len(observers)]
            arguments["reference"] = [observers[code] for code in np.flatnonzero(scaling)]
    elif name == "ccc" and kind:
        arguments["kind"] = kind[0]
    elif name == "tdi":
        arguments["coverage"] = keywords.get("coverage") or fit.coverage
    elif name == "cp":
        arguments["limit"] = keywords.get("limit") or fit.disagreement.limit
    elif name == "upper":
        name = "limits_of_agreement"
        arguments["coverage"] = math.erf(keywords["multiple"] / math.sqrt(2))
    if fit.conditions != fit.study.conditions:
        arguments["at"] = _at(fit)
    return name, arguments


def _at(fit: Any) -> dict[str, list[Any]]:
    """The covariate values, from row labels such as ``visit=1, age=30``."""
    names = "|".join(map(re.escape, fit.design._values))
    found: dict[str, dict[str, None]] = {}
    for label in fit.conditions:
        _, *pieces = re.split(f"(?:^|, )({names})=", label)
        for name, text in zip(pieces[::2], pieces[1::2], strict=True):
            found.setdefault(name, {})[text] = None
    found.pop(fit.study.formula.condition, None)
    levels = {name: {str(x): x for x in labels} for name, labels in fit.design.levels.items()}
    return {
        name: [levels[name][text] if name in levels else float(text) for text in texts]
        for name, texts in found.items()
    }
