"""Checks of a study against the assumptions behind its coefficients."""

from dataclasses import dataclass

import pandas as pd

from agreement_mixed.display import Displayed, Section
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.results.checks.model import conditions, interaction, standard_errors
from agreement_mixed.results.checks.replicates import drift, linked
from agreement_mixed.results.checks.shape import spread, tails
from agreement_mixed.results.refits import Refits

__all__ = ["Checks", "Finding", "run_checks"]


@dataclass(frozen=True, repr=False, eq=False)
class Checks(Displayed):
    """What `check()` found. Each check flags 1 to 2% of the studies that meet its assumption."""

    findings: tuple[Finding, ...]

    @property
    def flagged(self) -> list[Finding]:
        """The findings that need attention."""
        return [finding for finding in self.findings if finding.status == "flagged"]

    def tidy(self) -> pd.DataFrame:
        """One row a check: ``check``, ``status``, ``finding`` and ``advice``."""
        return pd.DataFrame(self.findings, columns=Finding._fields)

    def sections(self) -> list[Section]:
        """The flagged findings with their advice, then the names of the other checks."""
        sections = [
            Section(f.check.capitalize(), text=(f.finding, f"What to do: {f.advice}"))
            for f in self.flagged
        ]
        passed = any(finding.status == "ok" for finding in self.findings)
        lines = [] if sections else ["No problem was found." if passed else "No check applies."]
        for status, lead in (("ok", "Passed"), ("not applicable", "Not applicable")):
            if names := [finding.check for finding in self.findings if finding.status == status]:
                lines.append(f"{lead}: {'; '.join(names)}.")
        return [*sections, Section(text=tuple(lines))]


def run_checks(refits: Refits) -> Checks:
    """Run every check."""
    fit = refits.fit
    study = fit.study
    return Checks(
        (
            spread(study),
            tails(study),
            drift(study),
            linked(fit),
            interaction(fit),
            conditions(fit),
            standard_errors(refits),
            *fit.checks(),
        )
    )
