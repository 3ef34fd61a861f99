"""The results of `kappa` and `krippendorff_alpha`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import _checks
from agreement_mixed._typing import Label
from agreement_mixed.classical.kappa.chance_corrected import Agreement
from agreement_mixed.display import Section
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.inference.estimate import Estimate, rows_section
from agreement_mixed.notes import Option
from agreement_mixed.study.columns import find_labels

_MOST_PRINTED = 12
"""Observers, or categories, in a table that is printed."""


def _one_or_many(values: Iterable[float]) -> Any:
    array = np.fromiter(values, float)
    return float(array[0]) if len(array) == 1 else array


@dataclass(frozen=True, repr=False, eq=False)
class Kappa(Estimate):
    """An `Estimate` of chance-corrected agreement.

    Attributes
    ----------
    observed_agreement, chance_agreement : float, or an array with several rows
        Weighted, if the coefficient is.
    positive_agreement, negative_agreement : float, or an array with several rows
        With two categories. `specific_agreement` has their intervals.
    positive : label or None
        With two categories, the one that counts as positive.
    margins : DataFrame
        The share of each observer's ratings in each category.
    weights : DataFrame
        The credit given to each pair of categories.
    """

    margins: pd.DataFrame = field(kw_only=True)
    weights: pd.DataFrame = field(kw_only=True)
    positive: Label = field(default=None, kw_only=True)
    _parts: tuple[Agreement, ...] = field(kw_only=True)

    @property
    def observed_agreement(self) -> Any:
        """The share of pairs of ratings that agree."""
        return _one_or_many(1 - part.observed for part in self._parts)

    @property
    def chance_agreement(self) -> Any:
        """The share that would agree by chance, as the coefficient defines it."""
        return _one_or_many(1 - part.chance for part in self._parts)

    @property
    def positive_agreement(self) -> Any:
        """How often another observer agrees with a positive rating: 2a / (2a + b + c)."""
        return self._agreement_on(positive=True)

    @property
    def negative_agreement(self) -> Any:
        """How often another observer agrees with a negative rating: 2d / (2d + b + c)."""
        return self._agreement_on(positive=False)

    def _agreement_on(self, *, positive: bool) -> Any:
        if self.positive is None:
            return _one_or_many(np.nan for _ in self.rows)
        code = int((self.margins.columns[1] == self.positive) == positive)
        return _one_or_many(table[code, 0] for table in self._specific())

    def _specific(self) -> list[Any]:
        blank = np.full((len(self.weights), 4), np.nan)
        return [blank if part.specific is None else part.specific for part in self._parts]

    def specific_agreement(self) -> pd.DataFrame:
        """For each category, how often another observer agrees with a rating in it.

        It takes no weights and is not corrected for chance. Where a finding is rare and kappa is
        low, it shows whether the observers agree on the finding itself.

        Returns
        -------
        DataFrame
            A line for each of the result's rows and each category, with a Wilson-type interval.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> rare = am.kappa_from_table([[9, 5], [6, 80]])
        >>> rare.specific_agreement()["estimate"].round(2).tolist()
        [0.62, 0.94]
        """
        labels = [(r.comparison, r.condition, c) for r in self.rows for c in self.margins.columns]
        numbers = ["estimate", "std_error", "conf_low", "conf_high"]
        return pd.DataFrame(labels, columns=["comparison", "condition", "category"]).join(
            pd.DataFrame(np.vstack(self._specific()), columns=numbers)
        )

    def cross_table(
        self, first: Label = None, second: Label = None, *, condition: Label = None
    ) -> pd.DataFrame:
        """The items that two observers both rated, counted by the category that each gave.

        Parameters
        ----------
        first, second : label, optional
            The observers of the rows and of the columns. With two observers they can be left out.
        condition : label, optional
            One of the conditions. The default is all together.

        Returns
        -------
        DataFrame
            With replicates, an item is shared among the cells of its pairs of ratings.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> first = am.datasets.load("blood_pressure").query("replicate == 1")
        >>> result = am.kappa("I(sbp >= 140) ~ observer | subject", first)
        >>> result.cross_table("J", "S").to_numpy().tolist()
        [[43, 16], [2, 24]]
        """
        observers, labels = self.margins.index, self.margins.columns
        if self.origin is None or len(observers) < 2:
            raise DesignError(
                "A cross-table needs each observer's ratings, which this result lacks."
            )
        pair = [first, second] if first is not None or len(observers) > 2 else list(observers)
        if None in pair:
            raise OptionError(f"Name two of the observers, {_checks.listing(observers)}.")
        one, other = find_labels("observers", pair, list(observers), str(observers.name))
        tables: dict[Label, Any] = {}
        for part in self.origin:
            for label, ratings in part.comparison.ratings.items():
                if label not in tables and np.isin([one, other], ratings.observer).all():
                    tables[label] = ratings.cross_table(one, other, len(labels))
        chosen = list(tables.values())
        if condition is not None:
            if None in tables:
                raise OptionError("This kappa was not given ", Option("condition"), ".")
            chosen = [chosen[find_labels("condition", [condition], list(tables), "condition")[0]]]
        counts = sum(chosen, np.zeros((len(labels),) * 2))
        whole = np.allclose(counts, counts.round(), rtol=0, atol=1e-9)
        axes = (labels.rename(observers[code]) for code in (one, other))
        return pd.DataFrame(counts.round().astype(int) if whole else counts, *axes)

    def tidy(self) -> pd.DataFrame:
        """The usual columns, then the agreements of the attributes and the subjects compared."""
        table = super().tidy()
        table["observed_agreement"] = self.observed_agreement
        table["chance_agreement"] = self.chance_agreement
        table["n_subjects"] = [part.n_subjects for part in self._parts]
        if self.positive is not None:
            table["positive_agreement"] = self.positive_agreement
            table["negative_agreement"] = self.negative_agreement
        return table

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        extra = {
            "observed": self.observed_agreement,
            "chance": self.chance_agreement,
            "n": [part.n_subjects for part in self._parts],
        }
        found = [rows_section(self.rows, self.confidence_level, self.notes, extra=extra)]
        if len(self.weights) > _MOST_PRINTED:
            return found
        if self._parts[0].specific is not None:
            found.append(self._specific_section())
        if len(self.margins) == 2 and self.origin is not None:
            table = self.cross_table()
            title = "Cross-table: {} down, {} across".format(*self.margins.index)
            found.append(Section(title, table.rename_axis("").reset_index(allow_duplicates=True)))
        if len(self.margins) <= _MOST_PRINTED:
            found.append(Section("Margins", self.margins.reset_index(allow_duplicates=True)))
        return found

    def _specific_section(self) -> Section:
        table = self.specific_agreement()
        table = table[table["comparison"] == self.rows[0].comparison].dropna(axis=1, how="all")
        title = f"Agreement on each category: {table.pop('comparison').iloc[0]}"
        if self.positive is not None:
            kinds = np.where(table["category"] == self.positive, "positive", "negative")
            table.insert(table.columns.get_loc("category") + 1, "agreement", kinds)
        level = f"{100 * self.confidence_level:g}%"
        headings = {"std_error": "SE", "conf_low": f"{level} low", "conf_high": f"{level} high"}
        return Section(title, table.rename(columns=headings))


@dataclass(frozen=True, repr=False, eq=False)
class Alpha(Estimate):
    """An `Estimate` of Krippendorff's alpha.

    Attributes
    ----------
    level : str
        The level of measurement.
    observed_disagreement, expected_disagreement : float, or an array with several rows
        The mean distance between two ratings of one subject, and between any two ratings.
    """

    level: str = field(kw_only=True)
    _parts: tuple[Agreement, ...] = field(kw_only=True)

    @property
    def observed_disagreement(self) -> Any:
        """The mean distance between two observers' ratings of one subject."""
        return _one_or_many(part.observed for part in self._parts)

    @property
    def expected_disagreement(self) -> Any:
        """The mean distance between any two ratings."""
        return _one_or_many(part.chance for part in self._parts)

    def tidy(self) -> pd.DataFrame:
        """The usual columns, then the two disagreements and the subjects compared."""
        table = super().tidy()
        table["observed_disagreement"] = self.observed_disagreement
        table["expected_disagreement"] = self.expected_disagreement
        table["n_subjects"] = [part.n_subjects for part in self._parts]
        return table

    def sections(self) -> list[Section]:
        """The table and notes that are printed."""
        extra = {"n": [part.n_subjects for part in self._parts]}
        return [rows_section(self.rows, self.confidence_level, self.notes, extra=extra)]
