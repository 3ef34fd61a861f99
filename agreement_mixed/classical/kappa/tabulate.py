"""From comparisons to the rows of a kappa result, with what a reader needs beside each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Floats, Ints, Label, Seed
from agreement_mixed.classical.kappa.chance_corrected import (
    Chance,
    kappa_terms,
    posterior_draws,
    specific_agreement,
)
from agreement_mixed.classical.kappa.coefficient import (
    INTERVALS,
    Compared,
    Interval,
    doubts,
    is_sparse,
)
from agreement_mixed.classical.kappa.rating_scale import RatingScale
from agreement_mixed.classical.kappa.ratings import Comparison, Ratings
from agreement_mixed.classical.kappa.result import Kappa
from agreement_mixed.errors import ModelWarning, OptionError, warn
from agreement_mixed.inference.estimate import Row
from agreement_mixed.notes import Note, Option
from agreement_mixed.storage import Call, Origin

Method = Chance | Literal["bayes"] | None


@dataclass(frozen=True)
class Settings:
    """The options that `kappa` and `kappa_from_table` share, checked."""

    method: Method
    ci: Interval
    confidence_level: float
    prior: Any
    n_resamples: int
    rng: Seed

    def __post_init__(self) -> None:
        _checks.choice("method", self.method, [*get_args(Chance), "bayes", None])
        _checks.choice("ci", self.ci, list(INTERVALS))
        _checks.probability("confidence_level", self.confidence_level)
        caps.enforce(_checks.whole("n_resamples", self.n_resamples, 100), caps.RESAMPLES, "draws")
        bayes = Option("method", "bayes")
        if self.prior is not None and self.method != "bayes":
            raise OptionError(Option("prior"), " goes with ", bayes, ".")
        if self.ci not in ("wilson", None) and self.method == "bayes":
            raise OptionError(bayes, " gives a credible interval; leave ", Option("ci"), " out.")


def kappa_result(
    comparisons: Sequence[Comparison],
    scale: RatingScale,
    settings: Settings,
    margins: pd.DataFrame,
    notes: Sequence[Note],
    call: Call,
    subjects: Sequence[Label] | None = None,
    cluster: Ints | None = None,
) -> Kappa:
    """Estimate each comparison. `margins` holds counts."""
    method, level, size = settings.method, settings.confidence_level, len(scale.labels)
    bayes = method == "bayes"
    seed = _checks.seed(settings.rng) if bayes else None
    rng, prior = np.random.default_rng(seed), _prior(settings.prior, size)
    rows: list[Row] = []
    origin, parts, draws, sparse = [], [], [], []
    for comparison in comparisons:
        chance: Chance = "cohen" if comparison.is_pair else "fleiss"
        if method is not None and method != "bayes":
            chance = method
        terms = partial(kappa_terms, distance=scale.distance, chance=chance)
        title = _title(chance, comparison.is_pair, scale.weighting)
        origin.append(Compared(title, comparison, terms, subjects, cluster, bayes))
        for condition, every in comparison.ratings.items():
            ratings = every.collapsed()
            row, part = origin[-1].row(condition, ratings, settings.ci, level)
            if bayes:
                most = settings.n_resamples * max(prior.size, len(rows))
                caps.enforce(most, 4 * caps.ARRAY_ELEMENTS, "values to draw")
                row, sample = _posterior(row, ratings, scale, prior, settings, rng)
                draws.append(sample)
            elif chance in ("cohen", "fleiss") and is_sparse(ratings):
                sparse.append(row)
            rows.append(row)
            parts.append(replace(part, specific=specific_agreement(ratings, size, level)))

    advice = " For two observers, ", Option("method", "bayes"), " gives one that allows for this."
    notes = [*notes, *scale.notes, *doubts(rows, sparse, settings.ci, *advice)]
    if method in ("gwet", "brennan_prediger", "bayes"):
        text = (
            f"The result depends on the number of categories, here {size}. If the scale has "
            "others that nobody used, list them all in "
        )
        notes.append(Note("categories_matter", text, Option("categories"), "."))
    if bayes:
        fewest = min(part.n_subjects for part in parts)
        text = f"The Dirichlet prior weighs as much as {prior.sum():g} subjects, beside {fewest:,}."
        note = Note("prior_weight", text, minor=True)
        if prior.sum() > fewest / 4:
            text += " It sways the result; compare a smaller "
            note = warn(Note("prior_sways", text, Option("prior"), ".", category=ModelWarning))
        notes.append(note)
    labels = pd.Index(scale.labels, tupleize_cols=False)
    counts = margins.to_numpy()
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=1, keepdims=True)
    return Kappa(
        tuple(rows),
        level,
        tuple(notes),
        draws=np.column_stack(draws) if bayes else None,
        n_resamples=settings.n_resamples if bayes else 0,
        seed=seed,
        origin=Origin([call], origin),
        margins=pd.DataFrame(shares, margins.index, labels),
        weights=pd.DataFrame(1 - scale.distance, labels, labels),
        positive=scale.positive,
        _parts=tuple(parts),
    )


def _posterior(
    row: Row,
    ratings: Ratings,
    scale: RatingScale,
    prior: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Row, Floats]:
    """A pair's row from the posterior, and the draws."""
    sample, level = np.full(settings.n_resamples, np.nan), settings.confidence_level
    if not np.isnan(row.estimate):
        table = ratings.cross_table(ratings.observer.min(), ratings.observer.max(), len(prior))
        sample = posterior_draws(table + prior, scale.distance, len(sample), rng)
    mean, ends = sample.mean(), np.quantile(sample, [(1 - level) / 2, (1 + level) / 2])
    numbers = mean, sample.std(ddof=1), *(ends if settings.ci else [np.nan] * 2), mean
    return Row._make((*row[:3], *numbers, "posterior mean, SD and credible interval")), sample


def _title(chance: Chance, is_pair: bool, weighting: str) -> str:
    title = {
        "cohen": "Cohen's kappa" if is_pair else "Conger's kappa",
        "fleiss": "Scott's pi" if is_pair else "Fleiss's kappa",
        "gwet": "Gwet's AC2" if weighting else "Gwet's AC1",
        "brennan_prediger": "Brennan and Prediger's coefficient",
    }[chance]
    return f"{title} ({weighting})" if weighting else title


def _prior(prior: Any, size: int) -> Floats:
    if prior is None or np.isscalar(prior):
        return np.full((size, size), 1.0 if prior is None else _checks.positive("prior", prior))
    try:
        matrix = np.array(prior, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not (np.isfinite(matrix) & (matrix > 0)).all():
        raise OptionError(
            Option("prior"),
            f" must be a number above zero, or a {size} × {size} matrix of them with the first "
            "observer in its rows.",
        )
    return matrix
