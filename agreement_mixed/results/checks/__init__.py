"""Checks of a study against the assumptions behind its coefficients."""

from dataclasses import dataclass, replace

import pandas as pd

from agreement_mixed.display import Displayed, Section
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.notes import Note
from agreement_mixed.results.checks.magnitude import proportional_bias, proportional_spread
from agreement_mixed.results.checks.replicates import drift, linked
from agreement_mixed.results.checks.samples import Cells
from agreement_mixed.results.checks.serial import serial_correlation
from agreement_mixed.results.checks.tails import tails
from agreement_mixed.results.checks.variances import conditions, interaction
from agreement_mixed.storage import Stored
from agreement_mixed.study import Study

__all__ = ["Checks", "Finding", "run_checks"]


@dataclass(frozen=True, repr=False, eq=False)
class Checks(Stored, Displayed):
    """What `check()` found. Each check flags 1 to 2% of the studies that meet its assumption.

    Attributes
    ----------
    findings : tuple of Finding
    """

    findings: tuple[Finding, ...]

    @property
    def flagged(self) -> list[Finding]:
        """The findings that need attention."""
        return [finding for finding in self.findings if finding.status == "flagged"]

    @property
    def notes(self) -> tuple[Note, ...]:
        """Each flagged finding with its advice."""
        return tuple(finding.note for finding in self.flagged)

    def tidy(self) -> pd.DataFrame:
        """One row a check: ``check``, ``status``, ``finding``, ``advice`` and ``code``."""
        rows = [(*map(str, finding), finding.code) for finding in self.findings]
        return pd.DataFrame(rows, columns=[*Finding._fields, "code"])

    def sections(self) -> list[Section]:
        """The flagged findings with their advice, then the names of the other checks."""
        sections = [
            Section(f.check.capitalize(), text=(f.finding, Note(f.code, "What to do: ", f.advice)))
            for f in self.flagged
        ]
        passed = any(finding.status == "ok" for finding in self.findings)
        lines = [] if sections else ["No problem was found." if passed else "No check applies."]
        for status, lead in (("ok", "Passed"), ("not applicable", "Not applicable")):
            if names := [finding.check for finding in self.findings if finding.status == status]:
                lines.append(f"{lead}: {'; '.join(names)}.")
        return [*sections, Section(text=tuple(lines))]


def run_checks(study: Study, fit: Fit | None = None) -> Checks:
    """Run every check of the readings and, given a fit to them, those of its model."""
    cells = Cells(study)
    of_readings = (proportional_bias, proportional_spread, tails, drift, linked)
    findings = [*(check(cells) for check in of_readings), serial_correlation(study)]
    if fit is not None and fit.magnitude is not None:
        findings.append(tails(Cells(replace(study, y=fit.magnitude.standardised()))))
    if fit is not None:
        findings += [interaction(fit, cells), conditions(fit, cells), *fit.checks()]
    # An estimator that models a fault puts its own finding in the place of the general one.
    return Checks(tuple({finding.check: finding for finding in findings}.values()))
