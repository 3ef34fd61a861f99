"""The concordance correlation coefficient: total, inter and intra (Pan 1.4.3)."""

import numpy as np

from agreement_mixed import _checks
from agreement_mixed._typing import Floats
from agreement_mixed.coefficients.base import Coefficient, Panel
from agreement_mixed.notes import Note

_RANGE = (-1.0, 1.0)


def ccc(panel: Panel, kind: str = "total") -> Coefficient | list[Coefficient]:
    """One of the three kinds."""
    _checks.choice("kind", kind, ["total", "inter", "intra"])
    return total(panel) if kind == "total" else inter(panel) if kind == "inter" else intra(panel)


def total(panel: Panel) -> Coefficient:
    """Σ 2cov / Σ (between + 2cov) over the pairs of observers."""
    pairs, notes = panel.pair_weights()
    clips = bool(panel.has_within.all()) and not panel.inferred_within
    terms = panel.terms(3)
    terms.cov[0], terms.between[1] = 2 * pairs, pairs
    terms.within[2] = pairs.sum(axis=0) * clips
    ceiling = _without_tau if clips else None
    return Coefficient(
        "CCC", panel.comparison, terms.values, _share, _RANGE, _RANGE, ceiling, notes=notes
    )


def inter(panel: Panel) -> Coefficient:
    """The CCC of the observers' error-free values."""
    panel.require_replicates("The inter-observer CCC", range(len(panel.observers)))
    pairs, notes = panel.pair_weights()
    terms = panel.terms(2)
    terms.cov[0], terms.between[1], terms.within[1] = 2 * pairs, pairs, -pairs.sum(axis=0)
    return Coefficient("CCC inter", panel.comparison, terms.values, _share, _RANGE, notes=notes)


def intra(panel: Panel) -> list[Coefficient]:
    """σ²_B / (σ²_B + σ²_W) of each observer who has replicates."""
    panel.require_replicates("The intra-observer CCC")
    lacking = panel.names(np.flatnonzero(~panel.has_within))
    notes = (
        (Note("no_replicates", f"Left out for want of replicates: {lacking}."),) if lacking else ()
    )
    result = []
    for code in np.flatnonzero(panel.has_within)[: 1 if panel.random else None]:
        terms = panel.terms(2)
        terms.cov[0, code, code], terms.within[1, code] = 2, 1
        result.append(
            Coefficient(
                "CCC intra",
                "a random observer" if panel.random else panel.names([code]),
                terms.values,
                _share,
                _RANGE,
                _RANGE,
                notes=notes,
            )
        )
    return result


def _share(terms: Floats) -> Floats:
    return terms[..., 0] / (terms[..., 0] + terms[..., 1])


def _without_tau(terms: Floats) -> Floats:
    cov = np.maximum(terms[..., 0], 0)
    return np.asarray(cov / (cov + terms[..., 2]))
