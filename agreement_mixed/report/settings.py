"""The options of a whole analysis, besides those of the intervals."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

from agreement_mixed import _checks
from agreement_mixed.classical.limits.bounds import read_bounds
from agreement_mixed.classical.limits.result import Method
from agreement_mixed.classical.paired.differences import Scale
from agreement_mixed.errors import OptionError


@dataclass(frozen=True)
class Settings:
    """What to compare, and by which standards."""

    reference: Any = None
    constant: float | None = None
    """These two are as in ``fit.cia``."""
    pairwise: bool | None = None
    """By default, each pair is analysed if there are at most ten observers."""
    cia_threshold: float | None = None
    ciea_threshold: float | None = None
    """By default, the customary bounds where they apply: see ``Analysis.thresholds``."""
    acceptable: Any = None
    """The clinically acceptable difference. When given, it decides the verdict."""
    coverage: float = 0.95
    scale: Scale = "difference"
    limits_method: Method = "normal"
    paired_by: str | None = None
    """These five are as in ``am.limits_of_agreement``."""
    weights: Literal["none", "linear", "quadratic"] | None = None
    """Kappa's; by default linear for ordinal readings."""

    def __post_init__(self) -> None:
        if self.cia_threshold is not None:
            _checks.positive("cia_threshold", self.cia_threshold)
        if self.ciea_threshold is not None:
            _checks.probability("ciea_threshold", self.ciea_threshold)
        _checks.probability("coverage", self.coverage)
        _checks.choice("scale", self.scale, get_args(Scale))
        _checks.choice("limits_method", self.limits_method, get_args(Method))
        _checks.choice("weights", self.weights, ["none", "linear", "quadratic", None])
        if self.pairwise is not None:
            _checks.flag("pairwise", self.pairwise)
        if self.constant is not None:
            _checks.positive("constant", self.constant)
        if self.acceptable is not None:
            read_bounds("acceptable", self.acceptable, self.scale)
        if self.paired_by is not None and not isinstance(self.paired_by, str):
            raise OptionError(f"paired_by= takes the name of one column, not {self.paired_by!r}.")

    @property
    def limit(self) -> float | None:
        """The bound for the coverage probability, if `acceptable` is a plain ± difference."""
        plain = isinstance(self.acceptable, Real) and self.scale == "difference"
        return float(self.acceptable) if plain else None

    def refuse_without_replicates(self) -> None:
        """Refuse an option of CIA or CIEA, in a study that has neither."""
        for name in ("constant", "cia_threshold", "ciea_threshold"):
            if getattr(self, name) is not None:
                raise OptionError(
                    f"{name}= is for {'CIEA' if 'ciea' in name else 'CIA'}, which needs "
                    "replicates, and no observer read a subject twice. Leave it out."
                )

    def require_suitable(self, kind: str) -> None:
        """Refuse an option that this kind of reading would leave without effect."""
        if kind == "continuous" and self.weights is not None:
            raise OptionError(
                "weights= is for kappa, and these readings are measurements. If they are grades, "
                "make the column an ordered Categorical."
            )
        for name in ("acceptable", "coverage", "scale", "limits_method"):
            value, default = getattr(self, name), getattr(Settings, name)
            given = value is not None if default is None else value != default
            if kind != "continuous" and given:
                raise OptionError(
                    f"{name}= applies to measurements, and these readings are {kind}."
                )
