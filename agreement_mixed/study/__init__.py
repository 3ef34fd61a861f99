"""From a formula and a table to a validated study."""

from agreement_mixed.study.build import build_study
from agreement_mixed.study.columns import as_table, is_table
from agreement_mixed.study.fixed import FixedDesign, Profile
from agreement_mixed.study.formula import Formula, RandomTerm, parse_formula, quote
from agreement_mixed.study.study import Study

__all__ = [
    "FixedDesign",
    "Formula",
    "Profile",
    "RandomTerm",
    "Study",
    "as_table",
    "build_study",
    "is_table",
    "parse_formula",
    "quote",
]
