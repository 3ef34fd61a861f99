"""`analyze`: what to run for a design, the verdict, and the sections that tell of them."""

from agreement_mixed.analysis.call import analyze, report_fit
from agreement_mixed.analysis.presentation import Analysis

__all__ = ["Analysis", "analyze", "report_fit"]
