"""A kappa or an alpha of one comparison: its rows, its doubts, and what `difference` resamples."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from agreement_mixed import caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats, Ints, Label
from agreement_mixed.classical.kappa.chance_corrected import Agreement, Terms, jackknife_interval
from agreement_mixed.classical.kappa.ratings import Comparison, Ratings
from agreement_mixed.errors import DataWarning, OptionError, warn
from agreement_mixed.estimators.linearised import Linearised
from agreement_mixed.inference.estimate import Row
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.notes import Note, Part

Interval = Literal["wilson", "jackknife", "wald"] | None
INTERVALS = {
    "wilson": "Wilson-type interval",
    "jackknife": "jackknife interval",
    "wald": "Wald interval",
    None: "no interval",
}

_RARE_SHARE = 0.2
_FEWEST_RARE = 5
_WORKING_ELEMENTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Compared:
    """One coefficient of one comparison, under each condition."""

    title: str
    comparison: Comparison
    terms: Callable[[Ratings], Terms]
    subjects: Sequence[Label] | None
    """None where they have no labels, as in a table of counts."""
    cluster: Ints | None = None
    bayesian: bool = False

    @property
    def labels(self) -> tuple[str, str, str]:
        """The names of the coefficient, the comparison and the estimator."""
        return self.title, self.comparison.name, ""

    @property
    def conditions(self) -> tuple[Label, ...]:
        """A label for each row."""
        return tuple(self.comparison.ratings)

    def row(
        self, condition: Label, ratings: Ratings, ci: Interval, level: float
    ) -> tuple[Row, Agreement]:
        """The estimate and its interval."""
        terms = self.terms(ratings)
        part = Agreement.of(terms, ratings)
        value, low, high = part.coefficient, np.nan, np.nan
        if ci == "jackknife":
            low, high = jackknife_interval(terms, ratings, level)
            ci = "wilson" if np.isnan(low) else ci
        if ci == "wilson":
            low, high = part.wilson_interval(level, ratings.count(ratings.unit), terms.largest)
        elif ci == "wald":
            low, high = part.wald_interval(level)
        numbers = value, part.std_error, float(np.maximum(low, min(value, -1.0))), high, value
        return Row(self.title, self.comparison.name, condition, *numbers, INTERVALS[ci]), part

    def target(self) -> Target:
        """The coefficient under each condition, as the subjects are resampled."""
        if self.bayesian:
            raise OptionError("difference resamples subjects, which a Bayesian kappa does not do.")
        return _Ratio(Resampler(_Disagreements(self)))


class _Disagreements(Linearised):
    """The observed and chance disagreements, to first order in the subjects' weights."""

    def __init__(self, compared: Compared) -> None:
        parts = list(compared.comparison.ratings.values())
        terms = [compared.terms(ratings) for ratings in parts]
        self.params = np.array([[t.observed, t.chance] for t in terms]).ravel()
        if compared.subjects is None:
            copies = parts[0].weights
            caps.enforce(int(copies.sum()), caps.ARRAY_ELEMENTS // 25, "subjects to resample")
            self.slopes = terms[0].slopes.repeat(copies.astype(np.intp), axis=1)
            self.subjects = tuple(object() for _ in self.slopes.T)
        else:
            used = np.unique(np.concatenate([ratings.subject for ratings in parts]))
            self.slopes = np.array(
                [
                    np.bincount(ratings.subject, slopes, used[-1] + 1)[used]
                    for ratings, each in zip(parts, terms, strict=True)
                    for slopes in each.slopes
                ]
            )
            self.subjects = tuple(compared.subjects[code] for code in used)
            self.cluster = None if compared.cluster is None else compared.cluster[used]
        self.known = np.ones(len(self.params), bool)
        self.chunk_size = int(np.clip(_WORKING_ELEMENTS // self.slopes.size, 1, 1000))


class _Ratio(Target):
    def __init__(self, resampler: Resampler) -> None:
        self.resampler = resampler

    def values(self, params: Floats) -> Floats:
        return 1 - params[:, ::2] / np.where(params[:, 1::2] > 0, params[:, 1::2], np.nan)

    def gradient(self, params: Floats) -> Floats:
        chance = np.where(params[:, 1::2] > 0, params[:, 1::2], np.nan)
        slopes = np.stack([-1 / chance, params[:, ::2] / chance**2], axis=2)
        own = np.eye(chance.shape[1])[..., None] * slopes[:, :, None]
        return own.reshape(*chance.shape, -1)


def is_sparse(ratings: Ratings) -> bool:
    """Whether one category so dominates that the standard error rests on a handful of items.

    With no agreement outside that category, it cannot reflect how much there might have been.
    """
    totals = np.bincount(ratings.category, ratings.mass * ratings.weights[ratings.item])
    share = 1 - totals.max() / totals.sum()
    if share > _RARE_SHARE:
        return False
    rare = ratings.category != totals.argmax()
    agreed = (np.bincount(ratings.item, ratings.mass * rare) > 1 + 1e-9).any()
    return bool(ratings.weights.sum() * (share if agreed else share**2) < _FEWEST_RARE)


def doubts(rows: Sequence[Row], sparse: Sequence[Row], ci: Interval, *advice: Part) -> list[Note]:
    """Warn of rows without an estimate or a sound interval. `advice` says how to get one."""

    def names(chosen: Iterable[Row]) -> str:
        return listing(
            r.comparison + f" ({r.condition})" * (r.condition is not None) for r in chosen
        )

    found: dict[str, tuple[Part, ...]] = {}
    if undefined := names(row for row in rows if np.isnan(row.estimate)):
        found["undefined"] = (
            f"The coefficient is undefined (0/0) for {undefined}: every rating is in the same "
            "category, so chance alone would give perfect agreement. The observed agreement is "
            "100%.",
        )
    if ci and (flat := names(r for r in rows if np.isnan(r.conf_low) > np.isnan(r.estimate))):
        found["interval_withheld"] = (
            f"No interval is given for {flat}: the estimated standard error is zero, as when an "
            "observer uses one category only or there is no disagreement.",
            *advice,
        )
    if rare := names(row for row in sparse if not np.isnan(row.conf_low)):
        found["rare_category"] = (
            f"The interval for {rare} may be far too short: nearly every rating is in one "
            "category, which leaves too few to show how well the observers agree on the rest.",
            *advice,
        )
    return [warn(Note(code, *parts, category=DataWarning)) for code, parts in found.items()]
