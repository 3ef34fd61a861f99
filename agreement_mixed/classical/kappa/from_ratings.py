"""Kappa and its relatives from ratings, one a row."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._checks import counted, listing
from agreement_mixed._typing import Ints, Label, Seed
from agreement_mixed.classical.kappa.chance_corrected import Ratings
from agreement_mixed.classical.kappa.rating_scale import rating_scale
from agreement_mixed.classical.kappa.tabulate import (
    Comparison,
    Interval,
    Kappa,
    Method,
    Settings,
    kappa_result,
)
from agreement_mixed.classical.plain_formula import require_plain
from agreement_mixed.errors import DataWarning, DesignError, FormulaError, OptionError, warn
from agreement_mixed.study import Study, build_study
from agreement_mixed.study.columns import combine, encode


def kappa(
    formula: str,
    data: pd.DataFrame,
    *,
    observer: str | None = None,
    observers: Any = None,
    weights: Any = None,
    categories: Any = None,
    method: Method = None,
    pairwise: bool = False,
    condition: str | None = None,
    paired_by: str | None = None,
    ci: Interval = "wilson",
    confidence_level: float = 0.95,
    prior: Any = None,
    n_resamples: int = 100_000,
    rng: Seed = None,
) -> Kappa:
    """Agreement on categories beyond chance: Cohen's, Fleiss's and Gwet's coefficients.

    ``kappa = (observed − chance) / (1 − chance)``, where each is a share of pairs of ratings that
    agree. It is 1 for perfect agreement and 0 for no more than chance. It falls when one category
    is rare, however well the observers do, so report the observed agreement and margins with it.

    Parameters
    ----------
    formula : str
        ``"rating ~ observer | subject"``. For a table of counts, use `kappa_from_table`.
    data : DataFrame
        One rating a row. Gaps and replicates are allowed.
    observer : str, optional
        The observers' column, if it is not the first term.
    observers : list, optional
        The observers to keep, in order.
    weights : {"linear", "quadratic"} or matrix, optional
        Partial credit for near misses. A matrix has 1 on its diagonal. Text labels need an order.
    categories : list, optional
        Every category of the scale, used or not, in order; they are then equally spaced. The
        default is the levels of an ordered Categorical, or else the values found.
    method : {"cohen", "fleiss", "gwet", "bayes"}, optional
        The default is Cohen's kappa for a pair and Fleiss's for more. ``"cohen"`` on more than
        two is Conger's kappa, ``"fleiss"`` on two is Scott's pi, and ``"gwet"`` is AC1 (AC2 with
        weights). ``"bayes"`` is the posterior of Cohen's kappa, for each pair.
    pairwise : bool
        Add a row for each pair of observers, after the overall one.
    condition : str, optional
        A column, such as the visit, for each level of which a row is wanted.
    paired_by : str, optional
        A column that tells apart several items of one subject, such as teeth or visits. Ratings
        are compared within an item and pooled, and the interval allows for the clustering.
    ci : {"wilson", "wald", None}
        ``"wald"`` is the customary estimate ± z SE, which covers too rarely in small studies.
    confidence_level : float
    prior : float or matrix, optional
        For ``"bayes"``: the Dirichlet prior's count in each cell. The default, 1, is uniform.
    n_resamples : int
        For ``"bayes"``: the number of independent draws from the posterior.
    rng : int or Generator, optional
        For ``"bayes"``. The default is a fixed seed.

    Returns
    -------
    Kappa

    Examples
    --------
    >>> import agreement_mixed as am
    >>> first = am.datasets.load("blood_pressure").query("replicate == 1")
    >>> result = am.kappa("I(sbp >= 140) ~ observer | subject", first, observers=["J", "S"])
    >>> round(result.estimate, 3), round(result.observed_agreement, 3)
    (0.567, 0.788)
    """
    settings = Settings(method, ci, confidence_level, prior, n_resamples, rng)
    pairwise = _checks.flag("pairwise", pairwise)
    if not isinstance(formula, str):
        raise FormulaError(
            "am.kappa takes a formula such as 'rating ~ observer | subject', then the ratings. "
            "For a table of counts, use am.kappa_from_table."
        )
    advice = "For a row per level use condition=; for covariates, am.agreement_regression."
    require_plain(formula, "am.kappa", advice, observer=observer)
    study = build_study(
        formula,
        data,
        observer=observer,
        observers=observers,
        condition=condition,
        scale="labels",
        keep=pairing_columns(paired_by),
    )
    study.require_comparison()
    response = study.formula.response
    if categories is None and response.column is not None:
        dtype = study.frame[response.column].dtype
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            categories = dtype.categories
    scale = rating_scale(study.categories or (), categories, weights, repr(response.label))

    item, example = number_items(study, paired_by)
    cell = combine([item, study.observer], len(item))[0]
    ratings = Ratings(
        item,
        study.observer,
        scale.positions[study.y.astype(np.intp)],
        1 / np.bincount(cell)[cell],
        study.subject[example],
        np.ones(len(study.subjects)),
    )
    replicated, clustered = (ratings.mass < 1).any(), paired_by is not None
    if method == "bayes" and (replicated or clustered):
        raise DesignError(
            "The Bayesian kappa takes one rating per subject and observer; repeated ratings would "
            "make it too sure. Use condition= to separate them, or leave method= out."
        )
    if not (replicated or clustered or condition is not None):
        ratings = ratings.collapsed()
    conditions = np.zeros_like(ratings.item) if condition is None else study.condition
    notes = list(study.notes)
    if replicated:
        notes.append(replicates_note(study))
    if clustered:
        notes.append(
            f"Ratings were compared within each {paired_by!r}, and pooled. The interval allows for "
            f"the items of one {study.formula.subject!r} being alike."
        )
    used = ratings if len(study.observers) > 2 else ratings.take(ratings.panel[ratings.item] > 1)
    counts = used.margins(len(study.observers), len(scale.labels))
    if (counts > 0).sum(axis=0).max() == 1:
        message = f"No two observers ever use the same label in {response.label!r}."
        notes.append(warn(f"{message} Check that they share one coding.", DataWarning))
    margins = pd.DataFrame(counts, pd.Index(study.observers, name=study.formula.observer))
    # The comparisons are made one at a time, and add their notes as they go.
    comparisons = _comparisons(study, ratings, conditions, pairwise, method != "bayes", notes)
    return kappa_result(comparisons, scale, settings, margins, notes)


def comparison_name(observers: Sequence[Label]) -> str:
    """``J vs S``, ``J, R, S``, or a count where a list would be long."""
    if len(observers) > 6:
        return f"all {len(observers)} observers"
    return (" vs " if len(observers) == 2 else ", ").join(map(str, observers))


def pairing_columns(paired_by: Any) -> list[str]:
    """The column that ``paired_by=`` names, if any."""
    if paired_by is not None and not isinstance(paired_by, str):
        raise OptionError(f"paired_by= takes the name of one column, not {paired_by!r}.")
    return [] if paired_by is None else [paired_by]


def number_items(study: Study, paired_by: str | None) -> tuple[Ints, Ints]:
    """Each reading's item (what the observers are compared on), and one reading of each item."""
    keys = [study.subject, study.condition]
    if paired_by is not None:
        if paired_by in (study.formula.observer, *study.formula.response.columns):
            raise OptionError(
                f"paired_by= names {paired_by!r}, which is the observer or the reading. It takes "
                "a column that tells a subject's items apart, such as the visit."
            )
        keys.append(encode(study.frame[paired_by])[0])
    return combine(keys, len(study.y))


def replicates_note(study: Study) -> str:
    """What was done with an observer's several readings of one item."""
    return (
        f"Some observers rated a {study.formula.subject!r} more than once. These were taken as "
        "replicates: each was compared with every rating by the other observers, and each observer "
        "counts equally. If they are different items or occasions, name that column in paired_by=."
    )


def _comparisons(
    study: Study,
    ratings: Ratings,
    conditions: Ints,
    pairwise: bool,
    overall: bool,
    notes: list[str],
) -> Iterator[Comparison]:
    """The rows to estimate. Once they are exhausted, `notes` says what they left out."""
    n_observers = len(study.observers)
    groups = [tuple(range(n_observers))] * (overall and n_observers > 2)
    if pairwise or not groups:
        groups += combinations(range(n_observers), 2)
    else:
        notes.append("For each pair of observers as well, pass pairwise=True.")
    by_observer = [np.flatnonzero(ratings.observer == code) for code in range(n_observers)]
    few, unpaired, lonely = [], 0, 0
    for group in groups:
        is_pair = len(group) == 2
        name = comparison_name([study.observers[code] for code in group])
        rows = np.concatenate([by_observer[code] for code in group])
        for code, condition in enumerate(study.conditions):
            chosen = rows[conditions[rows] == code]
            panel = np.rint(np.bincount(ratings.item[chosen], ratings.mass[chosen]))
            subjects = ratings.subject[np.flatnonzero(panel > 1)]
            if ratings.copies[np.flatnonzero(np.bincount(subjects))].sum() < 2:
                few.append(name if condition is None else f"{name} ({condition})")
                continue
            singles = int(ratings.weights[np.flatnonzero(panel == 1)].sum())
            if is_pair:
                unpaired += singles
                chosen = chosen[panel[ratings.item[chosen]] > 1]
            else:
                lonely += singles
            yield Comparison(name, condition, ratings.take(chosen), is_pair)
    message = f"Fewer than two subjects can be compared for {listing(few)}."
    if len(few) == len(groups) * len(study.conditions):
        raise DesignError(f"{message} Check that the observers' ratings are labelled alike.")
    if few:
        notes.append(warn(f"{message} Those rows were left out.", DataWarning))
    if lonely:
        notes.append(f"Only the margins use the {counted(lonely, 'item')} that one observer rated.")
    if unpaired and n_observers == 2:
        notes.append(f"Left out {counted(unpaired, 'item')} that only one of the two rated.")
    elif unpaired:
        notes.append("Each pair's row uses the items that both observers rated.")
