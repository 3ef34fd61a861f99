"""The options of an interval, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, get_args

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Seed
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.resampled import Resampled, Source

Interval = Literal["percentile", "normal", "bca", "studentized"]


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

    @property
    def resamples(self) -> bool:
        """Whether this is a bootstrap."""
        return self.source in ("parametric", "subject")

    @property
    def label(self) -> str:
        """For the ``method`` column."""
        if self.resamples:
            return f"{self.source} bootstrap, {'BCa' if self.interval == 'bca' else self.interval}"
        return {"delta": "delta method", "posterior": "credible interval"}.get(str(self.source), "")


def make_plan(fit: Resampled, options: Mapping[str, Any], also: Sequence[str] = ()) -> Plan:
    """Check the options against what the fit offers. Those named in `also` are passed over."""
    known = [*also, *IntervalOptions.__annotations__]
    for name in options:
        if name not in known:
            raise OptionError(
                f"There is no option {name!r} here.{_checks.suggestion(name, known)} "
                f"The options are {_checks.listing(known)}."
            )
    source = options.get("ci", fit.sources[0])
    _checks.choice("For this estimator, ci", source, [*fit.sources, None])
    offered = list(get_args(Interval))
    if not fit.smooth or (source == "parametric" and fit.covariance() is None):
        offered.remove("studentized")
    interval: Any = options.get("interval")
    if interval is None:
        # docs/validation.md has the coverage of each kind.
        interval = "studentized" if source == "subject" and fit.smooth else "percentile"
    elif source in ("parametric", "subject"):
        _checks.choice(f"For this estimator with ci={source!r}, interval", interval, offered)
    elif (source, interval) not in (("delta", "normal"), ("posterior", "percentile")):
        raise OptionError(f"interval={interval!r} needs a bootstrap, but ci is {source!r}.")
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
    )
