"""Kappa and its relatives from ratings, one a row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Seed
from agreement_mixed.classical.kappa.coefficient import Interval
from agreement_mixed.classical.kappa.rating_scale import declared_order, rating_scale
from agreement_mixed.classical.kappa.ratings import comparisons, read_study, study_ratings
from agreement_mixed.classical.kappa.result import Kappa
from agreement_mixed.classical.kappa.tabulate import Method, Settings, kappa_result
from agreement_mixed.errors import DataWarning, DesignError, warn
from agreement_mixed.notes import Note, Option
from agreement_mixed.storage import Call


def kappa(
    formula: str,
    data: Any,
    *,
    observer: str | None = None,
    subject: str | None = None,
    observers: Any = None,
    positive: Any = None,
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
    """Agreement on categories beyond chance: Cohen's and Fleiss's kappa, and their relatives.

    ``kappa = (observed − chance) / (1 − chance)``, where each is a share of pairs of ratings that
    agree. It is 1 for perfect agreement and 0 for no more than chance. It falls when one category
    is rare, however well the observers do, so report the observed agreement with it, and
    the agreement on each category.

    Parameters
    ----------
    formula : str
        ``"rating ~ observer | subject"``, or ``"rating ~ observer | patient/eye"`` for subjects
        within clusters. For a table of counts, use `kappa_from_table`.
    data : DataFrame
        One rating a row. Gaps, replicates and any number of observers are allowed.
    observer, subject : str, optional
        Their columns, where the formula leaves them open.
    observers : list, optional
        The observers to keep, in order.
    positive : label or list, optional
        Take these ratings as positive and all others as negative.
    weights : {"linear", "quadratic"} or matrix, optional
        Partial credit for near misses. A matrix has 1 on its diagonal. Text labels need an order.
    categories : list, optional
        Every category of the scale, used or not, in order; they are then equally spaced. The
        default is the levels of an ordered Categorical, or else the values found.
    method : {"cohen", "fleiss", "gwet", "brennan_prediger", "bayes"}, optional
        The default is Cohen's kappa for a pair and Fleiss's for more. ``"cohen"`` on more than
        two is Conger's kappa, ``"fleiss"`` on two is Scott's pi, and ``"gwet"`` is AC1 (AC2 with
        weights). ``"brennan_prediger"`` takes every category as equally likely by chance; with two
        it is PABAK. ``"bayes"`` is the posterior of Cohen's kappa, for each pair.
    pairwise : bool
        Add a row for each pair of observers, after the overall one.
    condition : str, optional
        A column, such as the visit, for each level of which a row is wanted.
    paired_by : str, optional
        A column that tells apart several items of one subject, such as teeth or visits. Ratings
        are compared within an item and pooled, and the interval allows for the clustering.
    ci : {"wilson", "jackknife", "wald", None}
        ``"wilson"`` treats the disagreement as a proportion, and suits few categories.
        ``"jackknife"`` is a t interval on Fisher's z scale, and suits quadratic weights on many.
        ``"wald"`` is the customary estimate ± z SE, which covers too rarely in small studies.
    confidence_level : float
        The interval's level.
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
    design = {"observer": observer, "subject": subject, "condition": condition}
    design |= {"paired_by": paired_by, "positive": positive}
    study = read_study("am.kappa", formula, data, observers=observers, **design)
    name = repr(study.formula.response.label)
    found = study.categories or ("negative", "positive")
    scale = rating_scale(found, declared_order(study, categories), weights, name)
    ratings, notes = study_ratings(study, scale.positions[study.y.astype(np.intp)])
    repeated = (ratings.mass < 1).any() or paired_by is not None or study.cluster is not None
    if method == "bayes" and repeated:
        raise DesignError(
            "The Bayesian kappa takes one rating per subject and observer, and independent "
            "subjects; others would make it too sure. Separate them with ",
            Option("condition"),
            ", or leave out ",
            Option("method"),
            ".",
        )
    size = len(study.observers)
    used = ratings if size > 2 else replace(ratings, weights=1.0 * (ratings.panel > 1))
    counts = used.margins(size, len(scale.labels))
    if (counts > 0).sum(axis=0).max() == 1:
        text = (
            f"No two observers ever use the same label in {name}. Check that they share one coding."
        )
        notes.append(warn(Note("different_codings", text, category=DataWarning)))
    rows, left_out = comparisons(
        study, ratings, pairwise=_checks.flag("pairwise", pairwise), overall=method != "bayes"
    )
    margins = pd.DataFrame(counts, pd.Index(study.observers, name=study.formula.observer))
    arguments = {"formula": formula, "data": study.frame, "observers": list(study.observers)}
    arguments |= {"weights": weights, "categories": categories, "method": method}
    call = Call(None, "kappa", {**arguments, **design, "pairwise": pairwise})
    return kappa_result(
        rows, scale, settings, margins, notes + left_out, call, study.subjects, study.cluster
    )
