"""`icc`: the six classical forms, with replicates, gaps, clusters and conditions."""

from functools import partial
from typing import Any, overload

from agreement_mixed import _checks
from agreement_mixed._typing import Seed
from agreement_mixed.classical.by_condition import each_condition
from agreement_mixed.classical.icc.correlations import (
    IntraclassByCondition,
    IntraclassCorrelations,
    correlations,
)
from agreement_mixed.classical.icc.table import INTERVALS, Interval
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.classical.robust import robust_plan
from agreement_mixed.errors import OptionError, warn
from agreement_mixed.notes import InPython
from agreement_mixed.study import build_study


@overload
def icc(
    formula: str, data: Any, *, condition: None = ..., **options: Any
) -> IntraclassCorrelations: ...
@overload
def icc(formula: str, data: Any, *, condition: str, **options: Any) -> IntraclassByCondition: ...
def icc(  # type: ignore[misc]
    formula: str,
    data: Any,
    *,
    observer: str | None = None,
    observers: Any = None,
    subject: str | None = None,
    condition: str | None = None,
    k: float | None = None,
    replicates: int = 1,
    ci: Interval = "f",
    confidence_level: float = 0.95,
    n_resamples: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> IntraclassCorrelations | IntraclassByCondition:
    """Intraclass correlations: the share of the readings' variance that is due to the subjects.

    With variances s (subject), o (observer), g (their interaction) and e (error)::

        ICC(A,1) = s / (s + o + g + e)      ICC(C,1) = s / (s + g + e)

    ``ICC(1,1)`` is the same share in a model with no observers in it, and the ``k`` forms divide
    everything but s by k. To ask whether observers are interchangeable, read ``ICC(A,1)``:
    ``ICC(C,1)`` forgives a constant bias. Every ICC grows with the spread of the subjects.

    Balanced designs use the ANOVA. Gaps or unequal replicates use REML, on every reading.
    Replicates add the intra-observer ICCs and the ICC of the model without an interaction.

    Parameters
    ----------
    formula : str
        ``"reading ~ observer | subject"``, or ``"... | patient/eye"`` for subjects in clusters.
    data : DataFrame
        One reading a row.
    observer, subject : str, optional
        Their columns, if the formula leaves them open.
    observers : list, optional
        The observers to keep.
    condition : str, optional
        A column, such as the visit, for each of whose values the ICCs are found apart.
    k : float, optional
        The ``k`` forms describe the mean of one reading from each of k observers. The default is
        the number of observers per subject: their harmonic mean, if it varies.
    replicates : int
        Every form describes an observer's mean of this many replicates: e is divided by it. It
        need not be the number that the study took.
    ci : {"f", "robust", "generalized", None}
        ``"f"`` gives the customary limits, which assume normal readings. ``"robust"`` contains
        them, and widens them by resampling subjects. ``"generalized"`` is for a few observers
        who stand for many and differ in bias. With clusters, each is widened by resampling those.
    confidence_level : float
        The intervals' level.
    n_resamples, rng, n_jobs, progress
        For the robust interval, as in `AgreementResults.cia`. The default seed is fixed.

    Returns
    -------
    IntraclassCorrelations or IntraclassByCondition
        The second with `condition`.

    Warns
    -----
    ModelWarning
        If the robust interval is over half as wide again as the one asked for.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> first = am.datasets.load("blood_pressure").query("replicate == 1")
    >>> table = am.icc("sbp ~ observer | subject", first, ci="robust").tidy()
    >>> table.loc[["ICC(A,1)", "ICC(C,1)"], "estimate"].round(3).tolist()
    [0.806, 0.875]
    """
    _checks.choice("ci", ci, list(INTERVALS))
    plan = robust_plan(confidence_level, n_resamples, rng, n_jobs, progress)
    replicates = _checks.whole("replicates", replicates)
    if k is not None and _checks.number("k", k) < 1:
        raise OptionError(f"k is a number of observers, so it must be at least 1; it is {k!r}.")
    roles = {"observer": observer, "observers": observers, "subject": subject}
    roles["condition"] = condition
    study = build_study(formula, data, scale="ordinal", random_observers=True, **roles)
    advice = InPython("To adjust for covariates, use am.fit(..., random_observers=True).ccc().")
    require_plain(study.formula, "The ICC", advice)
    analyse = partial(correlations, k=k, replicates=replicates, ci=ci, plan=plan)
    if condition is None:
        return analyse(study, warn)
    return IntraclassByCondition(*each_condition(study, analyse))
