"""Refusing the terms of a formula that a classical coefficient would otherwise ignore."""

from agreement_mixed._checks import listing
from agreement_mixed.errors import FormulaError
from agreement_mixed.notes import Part
from agreement_mixed.study import Formula, parse_formula, quote
from agreement_mixed.study.formula import Term


def require_plain(
    formula: Formula | str,
    caller: str,
    *advice: Part,
    observer: str | None = None,
    covariates: bool = False,
) -> None:
    """Allow the columns with a role and, if asked, covariates that leave the observer alone."""
    parsed = parse_formula(formula, observer=observer) if isinstance(formula, str) else formula
    roles = {parsed.observer, parsed.condition}

    def allowed(term: Term) -> bool:
        if covariates and not any(parsed.observer in factor.columns for factor in term):
            return True
        return all((factor.column or factor.categorical or "") in roles for factor in term)

    extra = [":".join(f.label for f in term) for term in parsed.fixed if not allowed(term)]
    extra += [
        str(term)
        for term in (*parsed.outer, *parsed.random)
        if term.by is not None or not {*roles, parsed.occasion}.issuperset(term.factors)
    ]
    if extra:
        right = quote(parsed.observer) + " + covariates" * covariates
        raise FormulaError(
            f"{caller} has no use for {listing(extra)}. Its formula is "
            f"'{parsed.response.label} ~ {right} | {parsed.unit}'.",
            " ",
            *advice,
        )
