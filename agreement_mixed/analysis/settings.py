"""What to compare, by which standards, and with which intervals."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

from agreement_mixed import _checks
from agreement_mixed.classical.limits.bounds import read_bounds
from agreement_mixed.classical.limits.result import Method
from agreement_mixed.classical.lines.result import TITLES, read_levels
from agreement_mixed.classical.paired.differences import Scale
from agreement_mixed.errors import OptionError
from agreement_mixed.inference.interval_options import DEFAULT, IntervalOptions
from agreement_mixed.notes import Option


@dataclass
class Settings:
    """The keywords of `analyze` that apply once the model is fitted."""

    reference: Any = None
    constant: float | None = None
    pairwise: bool | None = None
    cia_threshold: float | None = None
    ciea_threshold: float | None = None
    acceptable: Any = None
    coverage: float = 0.95
    scale: Scale = "difference"
    limits_method: Method = "normal"
    paired_by: str | None = None
    weights: str | None = None
    line: str | None = None
    decision_levels: Any = None
    ci: Any = DEFAULT
    interval: Any = None
    confidence_level: float = 0.95
    n_resamples: int | None = None
    rng: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name, check in (
            ("cia_threshold", _checks.positive),
            ("ciea_threshold", _checks.probability),
            ("constant", _checks.positive),
            ("pairwise", _checks.flag),
        ):
            if getattr(self, name) is not None:
                setattr(self, name, check(name, getattr(self, name)))
        _checks.probability("coverage", self.coverage)
        _checks.probability("confidence_level", self.confidence_level)
        _checks.choice("scale", self.scale, get_args(Scale))
        _checks.choice("limits_method", self.limits_method, get_args(Method))
        _checks.choice("weights", self.weights, ["none", "linear", "quadratic", None])
        _checks.choice("line", self.line, [*TITLES, None])
        if self.decision_levels is not None:
            self.decision_levels = read_levels("decision_levels", self.decision_levels)
        if self.acceptable is not None:
            self.acceptable = self.bounds[1] if isinstance(self.acceptable, Real) else self.bounds
        if self.paired_by is not None and not isinstance(self.paired_by, str):
            raise OptionError(Option("paired_by"), " takes the name of one column.")
        self.rng = _checks.seed(self.rng)

    @property
    def limit(self) -> float | None:
        """The bound for the coverage probability, if `acceptable` is a plain ± difference."""
        plain = isinstance(self.acceptable, float) and self.scale == "difference"
        return self.acceptable if plain else None

    @property
    def bounds(self) -> tuple[float, float]:
        """`acceptable`, as its two ends."""
        return read_bounds("acceptable", self.acceptable, self.scale)

    def intervals(self, *, fewer: bool = False) -> dict[str, Any]:
        """The interval options of a fit. One that is slow to refit gets `fewer` resamples."""
        options = {name: getattr(self, name) for name in IntervalOptions.__annotations__}
        if self.n_resamples is None:
            options["n_resamples"] = 500 if fewer else 2000
        return options

    @property
    def classical(self) -> dict[str, Any]:
        """Those of the limits, Lin's CCC and the ICC: robust, unless another kind was asked for."""
        if self.ci in (DEFAULT, "robust") and self.interval is None:
            return {k: v for k, v in self.intervals().items() if k != "interval"} | {"ci": "robust"}
        return {"confidence_level": self.confidence_level}

    @property
    def for_measurements(self) -> list[str]:
        """The options given that need readings with units."""
        names = ("acceptable", "coverage", "scale", "limits_method", "line", "decision_levels")
        return [name for name in names if getattr(self, name) != getattr(Settings, name)]

    def record(self) -> dict[str, Any]:
        """What can change the numbers."""
        found = {k: v for k, v in vars(self).items() if k not in ("rng", "n_jobs", "progress")}
        return found | {"seed": self.rng}

    def require_effect(self, kind: str, measured: bool, replicated: bool) -> None:
        """Refuse an option that this study would leave without effect."""
        if measured and self.weights is not None:
            raise OptionError(
                *(Option("weights"), " is for kappa, and these readings are measurements. If "),
                *("they are grades, give their order with ", Option("categories"), "."),
            )
        if not measured and (given := self.for_measurements):
            raise OptionError(
                Option(given[0]), f" applies to measurements, and these readings are {kind}."
            )
        for name in ("constant", "cia_threshold", "ciea_threshold"):
            if not replicated and getattr(self, name) is not None:
                raise OptionError(
                    Option(name),
                    f" is for {'CIEA' if 'ciea' in name else 'CIA'}, which needs replicates, and "
                    "no observer read a subject twice. Leave it out.",
                )
