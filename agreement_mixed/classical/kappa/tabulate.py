"""From ratings to the rows of a kappa result, with what a reader needs beside each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from agreement_mixed import _checks, caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Label, Seed
from agreement_mixed.classical.kappa.chance_corrected import (
    Agreement,
    Chance,
    Ratings,
    agreement,
    posterior_draws,
)
from agreement_mixed.classical.kappa.rating_scale import RatingScale
from agreement_mixed.display import Section
from agreement_mixed.errors import DataWarning, ModelWarning, OptionError, warn
from agreement_mixed.inference.estimate import Estimate, Row, rows_section

Method = Literal["cohen", "fleiss", "gwet", "bayes"] | None
Interval = Literal["wilson", "wald"] | None

_INTERVALS = {"wilson": "Wilson-type interval", "wald": "Wald interval", None: "no interval"}
_RARE_SHARE = 0.2
_FEWEST_RARE = 5


@dataclass(frozen=True, repr=False, eq=False)
class Kappa(Estimate):
    """An `Estimate` of chance-corrected agreement.

    Attributes
    ----------
    observed_agreement, chance_agreement : float, or an array with several rows
        Weighted, if the coefficient is.
    margins : DataFrame
        The share of each observer's ratings in each category.
    weights : DataFrame
        The credit given to each pair of categories.
    """

    margins: pd.DataFrame = field(kw_only=True)
    weights: pd.DataFrame = field(kw_only=True)
    _parts: tuple[Agreement, ...] = field(kw_only=True)

    @property
    def observed_agreement(self) -> Any:
        """The share of pairs of ratings that agree."""
        values = 1 - np.array([part.observed for part in self._parts])
        return float(values[0]) if len(values) == 1 else values

    @property
    def chance_agreement(self) -> Any:
        """The share that would agree by chance, as the coefficient defines it."""
        values = 1 - np.array([part.chance for part in self._parts])
        return float(values[0]) if len(values) == 1 else values

    def tidy(self) -> pd.DataFrame:
        """The usual columns, then the observed and chance agreement and the subjects compared."""
        return (
            super()
            .tidy()
            .assign(
                observed_agreement=self.observed_agreement,
                chance_agreement=self.chance_agreement,
                n_subjects=[part.n_subjects for part in self._parts],
            )
        )

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        extra = {
            "observed": self.observed_agreement,
            "chance": self.chance_agreement,
            "n": [part.n_subjects for part in self._parts],
        }
        return [
            rows_section(self.rows, self.confidence_level, self.notes, extra=extra),
            Section("Margins", self.margins.reset_index(allow_duplicates=True)),
        ]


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
        _checks.choice("method", self.method, ["cohen", "fleiss", "gwet", "bayes", None])
        _checks.choice("ci", self.ci, list(_INTERVALS))
        _checks.probability("confidence_level", self.confidence_level)
        caps.enforce(_checks.whole("n_resamples", self.n_resamples, 100), caps.RESAMPLES, "draws")
        if self.prior is not None and self.method != "bayes":
            raise OptionError("prior= goes with method='bayes'.")
        if self.ci == "wald" and self.method == "bayes":
            raise OptionError("method='bayes' gives a credible interval; leave ci= out.")


class Comparison(NamedTuple):
    """The ratings behind one row. A pair's items are those that both observers rated."""

    name: str
    condition: Label
    ratings: Ratings
    is_pair: bool


def kappa_result(
    comparisons: Iterable[Comparison],
    scale: RatingScale,
    settings: Settings,
    margins: pd.DataFrame,
    notes: Sequence[str],
) -> Kappa:
    """Estimate each comparison. `margins` holds counts."""
    bayes = settings.method == "bayes"
    seed = _checks.seed(settings.rng) if bayes else None
    rng = np.random.default_rng(seed)
    prior = _prior(settings.prior, len(scale.labels))
    rows: list[Row] = []
    parts, draws, sparse = [], [], []
    for name, condition, ratings, is_pair in comparisons:
        chance: Chance = "cohen" if is_pair else "fleiss"
        if settings.method is not None and settings.method != "bayes":
            chance = settings.method
        part = agreement(ratings, scale.distance, chance)
        value, error, low, high = part.coefficient, part.std_error, np.nan, np.nan
        method = _INTERVALS[settings.ci]
        if bayes:
            size = settings.n_resamples
            caps.enforce(
                size * max(prior.size, len(rows)), 4 * caps.ARRAY_ELEMENTS, "values to draw"
            )
            method, sample = "posterior mean, SD and credible interval", np.full(size, np.nan)
            if part.chance > 0:
                table = _cross_table(ratings, len(scale.labels))
                sample = posterior_draws(table + prior, scale.distance, size, rng)
            draws.append(sample)
            value, error = sample.mean(), sample.std(ddof=1)
            if settings.ci is not None:
                level = settings.confidence_level
                low, high = np.quantile(sample, [(1 - level) / 2, (1 + level) / 2])
        elif settings.ci == "wilson" and (error > 0 or (error == 0 and part.observed in (0, 1))):
            low, high = part.wilson_interval(settings.confidence_level)
        elif settings.ci == "wald" and error > 0:
            low, high = part.wald_interval(settings.confidence_level)
        low = np.maximum(low, min(value, -1.0))
        title = _title(chance, is_pair, scale.weighting)
        rows.append(Row(title, name, condition, value, error, low, high, value, method))
        parts.append(part)
        if not bayes and chance != "gwet" and not np.isnan(low) and _is_sparse(ratings):
            sparse.append(rows[-1])

    notes = [*notes, *scale.notes, *_doubts(rows, sparse, settings)]
    if settings.method in ("gwet", "bayes"):
        notes.append(
            f"The result depends on the number of categories, here {len(scale.labels)}. If the "
            "scale has others that nobody used, list them all in categories=."
        )
    if bayes:
        fewest = min(part.n_subjects for part in parts)
        note = f"The Dirichlet prior weighs as much as {prior.sum():g} subjects, beside {fewest:,}."
        if prior.sum() > fewest / 4:
            note = warn(f"{note} It sways the result; compare a smaller prior=.", ModelWarning)
        notes.append(note)
    labels = pd.Index(scale.labels, tupleize_cols=False)
    return Kappa(
        tuple(rows),
        settings.confidence_level,
        tuple(notes),
        draws=np.column_stack(draws) if bayes else None,
        n_resamples=settings.n_resamples if bayes else 0,
        seed=seed,
        margins=margins.div(margins.sum(axis=1), axis=0).set_axis(labels, axis=1),
        weights=pd.DataFrame(1 - scale.distance, labels, labels),
        _parts=tuple(parts),
    )


def _title(chance: Chance, is_pair: bool, weighting: str) -> str:
    title = {
        "cohen": "Cohen's kappa" if is_pair else "Conger's kappa",
        "fleiss": "Scott's pi" if is_pair else "Fleiss's kappa",
        "gwet": "Gwet's AC2" if weighting else "Gwet's AC1",
    }[chance]
    return f"{title} ({weighting})" if weighting else title


def _is_sparse(ratings: Ratings) -> bool:
    """Whether one category so dominates that the standard error rests on a handful of items.

    With no agreement outside that category, it cannot reflect how much there might have been.
    """
    totals = np.bincount(ratings.category, ratings.mass * ratings.weights[ratings.item])
    share = 1 - totals.max() / totals.sum()
    if share > _RARE_SHARE:
        return False
    n_items = ratings.weights[ratings.panel > 0].sum()
    rare = ratings.category != totals.argmax()
    agreed = (np.bincount(ratings.item, ratings.mass * rare) > 1 + 1e-9).any()
    return bool(n_items * (share if agreed else share**2) < _FEWEST_RARE)


def _name(row: Row) -> str:
    return row.comparison + ("" if row.condition is None else f" ({row.condition})")


def _doubts(rows: list[Row], sparse: list[Row], settings: Settings) -> list[str]:
    undefined, flat = [], []
    for row in rows:
        name = _name(row)
        if np.isnan(row.estimate):
            undefined.append(name)
        elif settings.ci is not None and np.isnan(row.conf_low):
            flat.append(name)
    messages = []
    if undefined:
        messages.append(
            f"The coefficient is undefined (0/0) for {listing(undefined)}: every rating is in the "
            "same category, so chance alone would give perfect agreement. The observed agreement "
            "is 100%."
        )
    if flat:
        messages.append(
            f"No interval is given for {listing(flat)}: the estimated standard error is zero, as "
            "when an observer uses one category only or there is no disagreement. For two "
            "observers, method='bayes' gives one."
        )
    if sparse:
        messages.append(
            f"The interval for {listing(map(_name, sparse))} may be far too short: nearly every "
            "rating is in one category, which leaves too few to show how well the observers agree "
            "on the rest. For two observers, method='bayes' gives one that allows for this."
        )
    return [warn(message, DataWarning) for message in messages]


def _prior(prior: Any, size: int) -> Floats:
    if prior is None or np.isscalar(prior):
        return np.full((size, size), 1.0 if prior is None else _checks.positive("prior", prior))
    try:
        matrix = np.array(prior, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not (np.isfinite(matrix) & (matrix > 0)).all():
        raise OptionError(
            f"prior must be a number above zero, or a {size} × {size} matrix of them with the "
            "first observer in its rows."
        )
    return matrix


def _cross_table(ratings: Ratings, size: int) -> Floats:
    """Two observers' single ratings as counts, with the first observer in the rows."""
    first = ratings.observer == ratings.observer.min()
    place = np.bincount(ratings.item, ratings.category * np.where(first, size, 1)).astype(np.intp)
    return np.asarray(np.bincount(place, ratings.weights, size**2), float).reshape(size, size)
