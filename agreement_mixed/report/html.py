"""The old name of `analysis.report_fit`, until `AgreementResults.report` has moved to that."""

from pkgutil import resolve_name

write_report = resolve_name("agreement_mixed.analysis:report_fit")
