"""The options of a fit, and the values that each may have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from agreement_mixed import _checks
from agreement_mixed._typing import Floats

Family = str
Method = str
Residual = Literal["observer", "common", "condition", "observer:condition"]
Engine = Literal["native", "statsmodels"]
Variance = Literal["constant", "power"]
NamedDisagreement = Literal["squared", "absolute", "relative", "mismatch"]
DisagreementOption = NamedDisagreement | Callable[[Floats, Floats], Any]


@dataclass(frozen=True)
class FitOptions:
    """How a fit was estimated: its family, and the keywords of `AgreementModel.fit`.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> am.fit("sbp ~ observer | subject", am.datasets.load("blood_pressure")).options.method
    'reml'
    """

    family: Family
    method: Method
    residual: Residual | None = None
    """None leaves it to the estimator: one variance per observer wherever it can have that."""
    bias_correction: bool = True
    disagreement: DisagreementOption = "squared"
    ranks: bool = False
    engine: Engine = "native"
    priors: Mapping[str, Any] | None = None
    sampler: Mapping[str, Any] | None = None
    slopes: bool = False
    variance: Variance = "constant"
    saved: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    """Not an option: what `Fit.saved` gave, while a stored fit is being restored."""

    def __post_init__(self) -> None:
        _checks.choice("engine", self.engine, get_args(Engine))
        _checks.choice("variance", self.variance, get_args(Variance))
        if self.residual is not None:
            _checks.choice("residual", self.residual, get_args(Residual))
        if not callable(self.disagreement):
            _checks.choice("disagreement", self.disagreement, get_args(NamedDisagreement))
        for name in ("bias_correction", "ranks", "slopes"):
            _checks.flag(name, getattr(self, name))

    @property
    def given(self) -> dict[str, Any]:
        """The options, other than the family and the method, that are not at their defaults."""
        own = (option for option in fields(self)[2:] if option.compare)
        return {o.name: getattr(self, o.name) for o in own if getattr(self, o.name) != o.default}

    @property
    def squared(self) -> bool:
        """Whether disagreement is the squared difference of the readings themselves."""
        return self.disagreement == "squared" and not self.ranks
