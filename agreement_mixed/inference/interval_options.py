"""The options of an interval, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, get_args

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Seed
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.resampled import Resampled, Source
from agreement_mixed.notes import Option

Interval = Literal["percentile", "normal", "bca", "studentized"]
DEFAULT: Any = "default"
"""The value of ``ci`` that leaves the choice to the estimator. None asks for no interval."""


class IntervalOptions(TypedDict, total=False):
    """How to get an interval. `AgreementResults` documents each option."""

    ci: Source | None
    interval: Interval | None
    confidence_level: float
    n_resamples: int
    rng: Seed
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True)
class Plan:
    """Interval options with the defaults filled in."""

    source: Source | None
    interval: Interval
    level: float
    n_resamples: int
    seed: int
    n_jobs: int
    progress: bool | None
    pivotal: bool = False

    @property
    def resamples(self) -> bool:
        """Whether this is a bootstrap."""
        return self.source in ("robust", "parametric", "subject")

    @property
    def label(self) -> str:
        """For the ``method`` column."""
        if self.source == "robust":
            return "robust interval"
        if self.source == "parametric" and self.pivotal:
            return "generalized pivots"
        if self.resamples:
            return f"{self.source} bootstrap, {'BCa' if self.interval == 'bca' else self.interval}"
        return {"delta": "delta method", "posterior": "credible interval"}.get(str(self.source), "")


def offered_sources(fit: Resampled) -> tuple[Source, ...]:
    """The values that ``ci`` can take for a fit, the default first."""
    if "subject" not in fit.sources:
        return fit.sources
    return ("robust", *fit.sources) if "parametric" in fit.sources else (*fit.sources, "robust")


def make_plan(fit: Resampled, options: Mapping[str, Any], also: Sequence[str] = ()) -> Plan:
    """Check the options against what the fit offers. Those named in `also` are passed over."""
    _checks.known_options(options, [*also, *IntervalOptions.__annotations__])
    interval: Any = options.get("interval")
    sources = offered_sources(fit)
    source = options.get("ci", DEFAULT)
    if isinstance(source, str) and source == DEFAULT:
        source = sources[0] if interval is None else fit.sources[0]
    _checks.choice("ci", source, [*sources, None], "For this estimator, ")
    if source == "robust" and not fit.smooth:
        source = "subject"
    if interval is None:
        interval = "studentized" if source == "subject" and fit.smooth else "percentile"
    elif source in ("parametric", "subject"):
        offered = [kind for kind in get_args(Interval) if fit.smooth or kind != "studentized"]
        if source == "parametric" and fit.pivotal:
            offered = ["percentile"]
        _checks.choice("interval", interval, offered, f"For this estimator's {source} bootstrap, ")
    elif (source, interval) not in (("delta", "normal"), ("posterior", "percentile")):
        raise OptionError(
            *(Option("interval", interval), " goes with ", Option("ci", "parametric"), " or "),
            *(Option("ci", "subject"), ", not ", Option("ci", source), "."),
        )
    n_resamples = _checks.whole("n_resamples", options.get("n_resamples", 2000), 2)
    caps.enforce(n_resamples, caps.RESAMPLES, "resamples")
    progress = options.get("progress")
    return Plan(
        source,
        interval,
        _checks.probability("confidence_level", options.get("confidence_level", 0.95)),
        n_resamples,
        _checks.seed(options.get("rng")),
        _checks.workers(options.get("n_jobs")),
        None if progress is None else _checks.flag("progress", progress),
        fit.pivotal,
    )
