"""Keywords that many functions share: declared and documented once, shown on each."""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypedDict, TypeVar, cast

from agreement_mixed import _checks
from agreement_mixed._typing import Label, Seed
from agreement_mixed.estimators.resampled import Source
from agreement_mixed.inference.interval_options import DEFAULT, Interval, IntervalOptions

Pairwise = bool | Sequence[Sequence[Label]]
_F = TypeVar("_F", bound=Callable[..., Any])
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n\w[\w ]*\n-+\n|\Z)", re.M | re.S)


class Scope(TypedDict, total=False):
    """Which rows to give."""

    pairwise: Pairwise
    pooled: bool
    at: Mapping[str, Any] | None
    recalibrated: bool


class Options(Scope, IntervalOptions, total=False):
    """The options that every coefficient takes."""


def scope(
    *,
    pairwise: Pairwise = False,
    pooled: bool = False,
    at: Mapping[str, Any] | None = None,
    recalibrated: bool = False,
) -> None:
    """The keywords of `Scope`.

    Parameters
    ----------
    pairwise : bool, or list of pairs
        One row for each pair of observers, or each pair listed, from a fit to that pair alone.
    pooled : bool
        One row for all conditions together, each counting equally.
    at : dict, optional
        Rows for given values of the covariates, as in ``{"age": [40, 60]}``; or of
        ``"true_value"``, for a fit with `slopes` or a power variance. Otherwise the result
        describes the study's subjects together.
    recalibrated : bool
        For such a fit, the agreement that would be left if every observer's readings were
        converted to the first's scale, by the lines of `calibration`.
    """


def interval(
    *,
    ci: Source | None = DEFAULT,
    interval: Interval | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> None:
    """The keywords of `IntervalOptions`.

    Parameters
    ----------
    ci : {"default", "robust", "parametric", "subject", "delta", "posterior", None}
        ``"parametric"`` simulates from the model, and ``"subject"`` resamples subjects, or whole
        clusters. ``"robust"`` contains the parametric interval, and widens where the subjects
        vary more than the model allows. ``"delta"`` is the delta method, and None gives no
        interval. The default is robust for a model, subject for a nonparametric fit, and the
        posterior for a Bayesian one.
    interval : {"studentized", "percentile", "normal", "bca"}, optional
        The kind of bootstrap interval. The default is percentile for the parametric bootstrap
        and studentized for the subject bootstrap. Given without `ci`, it refers to the first of
        these for a likelihood fit, and otherwise to the second.
    confidence_level : float
        Of the two-sided interval.
    n_resamples : int
        One bootstrap serves every coefficient of the fit.
    rng : int or Generator, optional
        Whatever SciPy takes. The default is a fixed seed, so a rerun prints the same interval.
    n_jobs : int, optional
        Workers. The result does not depend on their number.
    progress : bool, optional
        A progress bar; by default, on long work at a terminal or in a notebook.
    """


def report_keywords(
    *,
    title: str | None = None,
    unit: str | None = None,
    acceptable: Any = None,
    reference: Any = None,
    constant: float | None = None,
    cia_threshold: float | None = None,
    ciea_threshold: float | None = None,
    pairwise: bool | None = None,
    coverage: float = 0.95,
    scale: str = "difference",
    limits_method: str = "normal",
    paired_by: str | None = None,
    data: Any = None,
    weights: str | None = None,
) -> None:
    """The keywords of a report, whose module lies above the results.

    Parameters
    ----------
    title : str, optional
        The page's heading.
    unit : str, optional
        The readings' unit.
    acceptable : float or (low, high), optional
        The largest difference that would not matter. If given, it decides the verdict.
    cia_threshold : float, optional
        Judge by CIA, against this bound.
    ciea_threshold : float, optional
        Judge by CIEA, against this bound.
    coverage : float
        The share of the differences that the limits and TDI hold.
    scale : {"difference", "log", "ratio", "percent"}
        Of the limits and of `acceptable`.
    limits_method : {"normal", "regression", "nonparametric"}
        The ``method`` of `limits_of_agreement`.
    paired_by : str, optional
        The column that pairs the readings, for the limits.
    data : DataFrame, optional
        The table that was fitted, if `paired_by` is not in the fit.
    weights : {"none", "linear", "quadratic"}, optional
        Kappa's.
    """


def keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's keyword-only parameters."""
    parameters = inspect.signature(function).parameters
    return {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


def _entries(function: Callable[..., Any]) -> dict[str, str]:
    """The entries of a docstring's Parameters section, by name."""
    section = _PARAMETERS.search(inspect.getdoc(function) or "")
    entries = re.split(r"\n(?=\S)", section[1]) if section else []
    return {re.split(r" :|\n", entry)[0]: entry for entry in entries}


def takes(
    *sources: Callable[..., Any], but: Collection[str] = (), closed: bool = True
) -> Callable[[_F], _F]:
    """Show the sources' keywords in a function's signature and docstring, for its ``**options``.

    An entry is also found for a parameter that the function has but does not document. Unless
    `closed` is false, any other keyword is refused by name.
    """

    def decorate(function: _F) -> _F:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        parameters = {p.name: p for p in own}
        entries: dict[str, str] = {}
        for source in sources:
            entries |= _entries(source)
            for name, parameter in keywords(source).items():
                if name not in but:
                    parameters.setdefault(name, parameter)
        parameters |= {} if closed else {f"**{rest.name}": rest}
        entries |= _entries(function)
        names = [name for name in parameters if name != "self"]

        @functools.wraps(function)
        def checked(*args: Any, **options: Any) -> Any:
            if closed:
                _checks.known_options(options, names, f"{function.__name__}()")
            return function(*args, **options)

        vars(checked)["__signature__"] = signature.replace(parameters=[*parameters.values()])
        if text := inspect.getdoc(function):
            section = "\n".join(["Parameters\n----------", *(entries[name] for name in names)])
            text = re.sub(rf"{_PARAMETERS.pattern}\n\n", "", text, flags=re.M | re.S)
            place = re.search(r"^\w[\w ]*\n-+\n", text, re.M)
            start = place.start() if place else len(text)
            checked.__doc__ = f"{text[:start].rstrip()}\n\n{section}\n\n{text[start:]}"
        return cast(_F, checked)

    return decorate
