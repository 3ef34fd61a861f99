"""The list of coefficients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from agreement_mixed import _checks
from agreement_mixed.coefficients import ccc, cia, cie, deviation
from agreement_mixed.coefficients.base import Coefficient, Panel
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Option


@dataclass(frozen=True)
class Definition:
    """A coefficient by name: how to build it, and where it is shown.

    Parameters
    ----------
    name : str
        What `AgreementResults.estimate`, `compare` and the plots call it.
    title : str
        What a message calls it.
    define : function
        Takes the `Panel` of observers and the arguments, and returns a `Coefficient` or a list.
        An argument named ``reference`` arrives as positions among the observers.
    arguments : dict
        Its own keywords with their defaults; an ellipsis if there is none.
    needs : {"disagreements", "covariances", "quantile", "share", "centiles"}
        What it reads: `within`, `between` and `pooled`; or `cov` as well. The others are the
        features of the difference between observers that TDI, CP and the limits need.
    routine : bool
        Whether summaries, comparisons and reports give it unasked.
    meaning : str
        One line on how to read it, for a report.
    citation : str
        Its source, for a report.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> am.extend.COEFFICIENTS["cia"].arguments
    {'reference': None, 'constant': None}
    """

    name: str
    title: str
    define: Callable[..., Coefficient | list[Coefficient]]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    needs: Literal["disagreements", "covariances", "quantile", "share", "centiles"] = (
        "disagreements"
    )
    routine: bool = False
    meaning: str = ""
    citation: str = ""

    @property
    def of_differences(self) -> bool:
        """Whether it describes the distribution of differences, in the readings' units."""
        return self.needs in ("quantile", "share", "centiles")

    @property
    def of_pairs(self) -> bool:
        """Whether it has a sign, and so is given for each pair of observers."""
        return self.needs == "centiles"

    def bind(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its arguments: those of `given` that are its own, and the defaults of the rest."""
        bound = {name: given.get(name, default) for name, default in self.arguments.items()}
        for name, value in bound.items():
            if value is ...:
                raise OptionError(f"The coefficient {self.name!r} needs ", Option(name), ".")
            if name in _CHECKS and (value is not None or self.arguments[name] is not None):
                bound[name] = _CHECKS[name](name, value)
        return bound

    def build(self, panel: Panel, reference: Sequence[int] = (), **given: Any) -> list[Coefficient]:
        """Its rows for these observers. Arguments that are not its own are passed over."""
        made = self.define(panel, **self.bind({**given, "reference": reference}))
        return made if isinstance(made, list) else [made]


_CHECKS = {"constant": _checks.positive, "limit": _checks.positive, "coverage": _checks.probability}
_SCALED = {"reference": None, "constant": None}

COEFFICIENTS: dict[str, Definition] = {
    definition.name: definition
    for definition in (
        Definition(
            "cia",
            "CIA",
            cia.cia,
            _SCALED,
            routine=True,
            meaning="disagreement within observers over that between them; 1 is ideal",
            citation="Barnhart et al. 2007",
        ),
        Definition("iec", "IEC", cia.iec, _SCALED, meaning="2(1 − CIA)/CIA; lower is better"),
        Definition("delta", "δ", cia.delta, _SCALED, meaning="(1 − CIA)/CIA; lower is better"),
        Definition(
            "cie",
            "CIE",
            cie.cie,
            routine=True,
            meaning="the disagreement expected of equivalent observers over that observed",
            citation="Pan 2011",
        ),
        Definition(
            "ciea",
            "CIEA",
            cie.ciea,
            routine=True,
            meaning="CIE stretched to run from 0 to 1",
            citation="Pan 2011",
        ),
        Definition(
            "ccc",
            "CCC",
            ccc.ccc,
            {"kind": "total"},
            "covariances",
            routine=True,
            meaning="agreement relative to the spread between subjects",
            citation="Lin 1989",
        ),
        Definition(
            "tdi",
            "TDI",
            deviation.tdi,
            {"coverage": 0.95},
            "quantile",
            meaning="the bound that holds a given share of the differences",
            citation="Lin et al. 2002",
        ),
        Definition(
            "cp",
            "CP",
            deviation.cp,
            {"limit": ...},
            "share",
            meaning="the share of the differences within a given bound",
            citation="Lin et al. 2002",
        ),
        Definition(
            "limits_of_agreement",
            "A limit of agreement",
            deviation.limits,
            {"coverage": 0.95},
            "centiles",
            meaning="the range that holds a given share of the differences",
            citation="Bland and Altman 1999",
        ),
    )
}
"""Every coefficient, in the order in which they are shown."""


def find_coefficient(name: Any, option: str = "coefficient") -> Definition:
    """The coefficient that an option names."""
    _checks.choice(option, name, list(COEFFICIENTS))
    return COEFFICIENTS[name]


def register_coefficient(definition: Definition) -> None:
    """Make a coefficient available from every fit, as ``fit.estimate(name)``.

    Parameters
    ----------
    definition : Definition
        Its name must be new.

    Examples
    --------
    docs/extending.md has a whole coefficient.

    >>> import agreement_mixed as am
    >>> am.extend.register_coefficient(am.extend.COEFFICIENTS["cia"])
    Traceback (most recent call last):
    agreement_mixed.errors.OptionError: There is already a coefficient 'cia'.
    """
    if definition.name in COEFFICIENTS:
        raise OptionError(f"There is already a coefficient {definition.name!r}.")
    COEFFICIENTS[definition.name] = definition
