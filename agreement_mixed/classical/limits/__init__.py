"""Bland and Altman's limits of agreement."""

from agreement_mixed.classical.limits.analysis import limits_of_agreement
from agreement_mixed.classical.limits.conditions import LimitsByCondition
from agreement_mixed.classical.limits.result import LimitsOfAgreement

__all__ = ["LimitsByCondition", "LimitsOfAgreement", "limits_of_agreement"]
