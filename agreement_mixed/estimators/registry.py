"""The list of estimators. Each folder here declares its own, as ``ESTIMATORS`` in its package."""

import pkgutil
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.study import Study

SCALES: dict[str, Any] = {
    "gaussian": "any",
    "binomial": "binary",
    "ordinal": "grades",
    "poisson": "count",
    "negative_binomial": "count",
}
"""How each family's readings are read. A family that is not here takes any."""


@dataclass(frozen=True)
class Estimator:
    """One way to estimate the MSD components, and what it takes.

    A fit uses the first estimator that takes its family, method, options and design.

    Parameters
    ----------
    method : str
        The value of ``method=`` that asks for it.
    families : list of str
        The values of ``family=`` that it takes.
    fit : function or str
        Takes the `Study` and the `FitOptions`, and returns a `Fit`. A string such as
        ``"package.module:name"`` is imported on first use.
    options : list of str
        The keywords of `AgreementModel.fit` that it heeds. Any other is refused.
    designs : list of str
        Which of ``"conditions"``, ``"clusters"`` and ``"random_observers"`` it can fit.
    needs : list of str
        Options or designs, one of which must be present for it to be chosen.
    default : bool
        Whether it is used when no method is named.
    compared : bool
        Whether `compare` includes it when no methods are named.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> am.extend.Estimator("mine", ["gaussian"], "my_package:MyFit", options=["ranks"]).method
    'mine'
    """

    method: str
    families: Collection[str]
    fit: Callable[[Study, FitOptions], Fit] | str
    options: Collection[str] = ()
    designs: Collection[str] = ("conditions",)
    needs: Collection[str] = ()
    default: bool = False
    compared: bool = False

    def lacks(self, wanted: Collection[str]) -> list[str]:
        """Those of the wanted options and designs that it does not take."""
        return [name for name in wanted if name not in (*self.options, *self.designs, *self.needs)]

    def serves(self, wanted: Collection[str]) -> bool:
        """Whether these options and designs include one that it needs."""
        return not self.needs or any(name in wanted for name in self.needs)

    def __call__(self, study: Study, options: FitOptions) -> Fit:
        fit: Any = pkgutil.resolve_name(self.fit) if isinstance(self.fit, str) else self.fit
        result: Fit = fit(study, options)
        return result


@cache
def estimators() -> list[Estimator]:
    """Every estimator: the package's own, then those that were registered."""
    folders = pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}.")
    modules = (import_module(folder.name) for folder in folders if folder.ispkg)
    return [estimator for module in modules for estimator in getattr(module, "ESTIMATORS", ())]


def register_estimator(estimator: Estimator) -> None:
    """Make an estimator available to `fit`, `compare` and the report, as ``method=``.

    Parameters
    ----------
    estimator : Estimator
        It may not repeat the method, a family and the needs of one that is already listed.

    Examples
    --------
    docs/extending.md has a whole estimator.

    >>> import agreement_mixed as am
    >>> am.extend.register_estimator(am.extend.Estimator("reml", ["gaussian"], "my:Fit"))
    Traceback (most recent call last):
    agreement_mixed.errors.OptionError: There is already a method 'reml' for that family.
    """
    for other in estimators():
        same = (other.method, set(other.needs)) == (estimator.method, set(estimator.needs))
        if same and set(other.families) & set(estimator.families):
            raise OptionError(f"There is already a method {estimator.method!r} for that family.")
    estimators().append(estimator)


def families() -> list[str]:
    """The families that have a default estimator."""
    found = [family for entry in estimators() if entry.default for family in entry.families]
    return [family for family in dict.fromkeys([*SCALES, *found]) if family in found]


def default_family(study: Study) -> str:
    """The family that suits a kind of reading, of those that have an estimator."""
    family = {"binary": "binomial", "ordinal": "ordinal", "count": "poisson"}.get(study.kind)
    return family if family is not None and family in families() else "gaussian"


def methods(family: str | None = None) -> list[str]:
    """The methods of a family, or of any; the default first."""
    own = [e for e in estimators() if family is None or family in e.families]
    own.sort(key=lambda entry: (bool(entry.needs), not entry.default))
    return list(dict.fromkeys(entry.method for entry in own))
