"""Running all that a design supports. `scope`, `model_parts` and `classical_parts` decide what.

The text, JSON, CSV and HTML outputs are all rendered from the `Analysis` that this returns.
"""

import platform
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from importlib import metadata
from typing import Any

import pandas as pd

from agreement_mixed._version import __version__
from agreement_mixed.classical.icc.intraclass import IntraclassCorrelations
from agreement_mixed.classical.kappa.tabulate import Kappa
from agreement_mixed.classical.precision.repeatability import Repeatability
from agreement_mixed.coefficients.cia import CIA_THRESHOLD
from agreement_mixed.coefficients.cie import CIEA_THRESHOLD
from agreement_mixed.comparison import Comparison
from agreement_mixed.errors import AgreementWarning
from agreement_mixed.inference.coefficient import without_repeats
from agreement_mixed.inference.estimate import Estimate
from agreement_mixed.inference.homogeneity import Homogeneity
from agreement_mixed.inference.interval_options import IntervalOptions, Plan, make_plan
from agreement_mixed.report.answer import Answer, answer
from agreement_mixed.report.classical_parts import ClassicalParts, Limits
from agreement_mixed.report.model_parts import ModelParts
from agreement_mixed.report.scope import Design, Kind, Omission, Scope
from agreement_mixed.report.settings import Settings
from agreement_mixed.results.checks import Checks
from agreement_mixed.results.results import AgreementResults
from agreement_mixed.study import Study

__all__ = ["Analysis", "Answer", "Limits", "Omission", "Settings", "analyze"]


@dataclass(frozen=True, eq=False)
class Analysis:
    """Everything that one study supports. What it does not is None or empty, and in `left_out`.

    `estimates` and `pairwise` are keyed by ``"cia"``, ``"cia_reference"``, ``"cie"``, ``"ciea"``,
    ``"ccc"``, ``"tdi"`` and ``"cp"``, and `pooled` holds them over all conditions. `comparison`
    sets the model beside the nonparametric estimator. `notes` say what was read, assumed or left
    out of the data, and `warnings` gathers every doubt, the parts' own included.
    """

    fit: AgreementResults
    settings: Settings
    plan: Plan
    kind: Kind
    design: Design
    estimates: Mapping[str, Estimate]
    pairwise: Mapping[str, Estimate]
    pooled: Mapping[str, Estimate]
    comparison: Comparison | None
    homogeneity: Homogeneity | None
    limits: tuple[Limits, ...]
    pooled_limits: tuple[Limits, ...]
    repeatability: Repeatability | None
    icc: IntraclassCorrelations | None
    kappa: Kappa | None
    checks: Checks
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    left_out: tuple[Omission, ...]
    versions: Mapping[str, str]
    ignores_pairing: bool
    """Whether the fit takes paired readings for replicates, so that it gives no coefficients."""
    models_pairing: bool
    """Whether the fit gives each pair of readings a true value of its own."""
    answer: Answer = field(default_factory=Answer)
    source: str | None = None
    """The file, or the bundled study."""
    credit: str | None = None
    unit: str | None = None

    @property
    def study(self) -> Study:
        """The readings used."""
        study: Study = self.fit.model.study
        return study

    @property
    def is_squared(self) -> bool:
        """Whether disagreement is the squared difference, for which the FDA's bound was set."""
        options = self.fit._options
        return self.study.is_binary or (options.disagreement == "squared" and not options.ranks)

    @property
    def thresholds(self) -> dict[str, float | None]:
        """The bounds in force, by the key of the estimate."""
        cia = self.settings.cia_threshold or (CIA_THRESHOLD if self.is_squared else None)
        ciea = self.settings.ciea_threshold or CIEA_THRESHOLD
        return {"cia": cia, "cia_reference": cia, "ciea": ciea}

    @property
    def seed(self) -> int:
        """Pass it as ``rng`` to get the same intervals again."""
        return self.plan.seed


def analyze(
    fit: AgreementResults,
    *,
    data: pd.DataFrame | None = None,
    unit: str | None = None,
    **options: Any,
) -> Analysis:
    """Run all that the fit's design supports. Doubts are gathered rather than raised.

    `options` are the fields of `Settings` and the interval options of the coefficients. `data`
    is the whole table, needed only if ``paired_by`` is not in the formula.
    """
    known = [item.name for item in fields(Settings)]
    plan = make_plan(fit._fit, options, also=known)
    settings = Settings(**{name: options[name] for name in known if name in options})
    intervals = {name: options[name] for name in IntervalOptions.__annotations__ if name in options}
    scope = Scope(fit, settings)
    model = ModelParts(scope, intervals | {"rng": plan.seed})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AgreementWarning)
        classical = ClassicalParts(scope, data, plan.level)
        estimates = model.coefficients()
        analysis = Analysis(
            fit=fit,
            settings=settings,
            plan=plan,
            kind=scope.kind,
            design=scope.design,
            estimates=estimates,
            pairwise=model.pairwise(estimates),
            pooled=model.pooled(estimates),
            comparison=model.comparison(estimates),
            homogeneity=model.homogeneity(estimates),
            limits=(limits := classical.limits()),
            pooled_limits=classical.pooled_limits(limits),
            repeatability=classical.repeatability(),
            icc=classical.icc(),
            kappa=classical.kappa(),
            checks=fit.check(),
            notes=(*fit.notes, *scope.notes),
            warnings=(),
            left_out=scope.omissions(),
            versions=_versions(),
            ignores_pairing=scope.ignores_pairing(fit),
            models_pairing=scope.pairs_replicates and not scope.ignores_pairing(fit),
            unit=unit,
        )
    doubts = [str(doubt) for doubt in fit._fit.doubts]
    for item in caught:
        if issubclass(item.category, AgreementWarning):
            doubts.append(str(item.message))
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    doubts = without_repeats(doubts)
    notes = tuple(note for note in dict.fromkeys(analysis.notes) if note not in doubts)
    analysis = replace(analysis, notes=notes, warnings=tuple(doubts))
    return replace(analysis, answer=answer(analysis))


def _versions() -> dict[str, str]:
    others = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "statsmodels")}
    return {"agreement_mixed": __version__, "python": platform.python_version(), **others}
