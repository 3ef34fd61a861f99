"""How often the 95% intervals of the kappa family hold the true value.

Run ``python -m benchmarks.coverage_kappa [--only PART]``. The true value is the estimate from one
study of 200,000 subjects, or 0 for a difference. A study with no interval counts as a miss.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import agreement_mixed as am
from agreement_mixed.simulate import Scenario, Statistic
from benchmarks import harness, simulation

FORMULA, EYES = "y ~ observer | subject", "y ~ observer | subject/eye"
EVEN, RARE, GRADED = (0.5, 0.5), (0.9, 0.1), (0.4, 0.3, 0.2, 0.1)


@dataclass(frozen=True, kw_only=True)
class Ratings(Scenario):
    """Normal readings that correlate `alike`, cut into categories with the given shares."""

    n: int
    alike: float
    shares: tuple[float, ...] | None = None
    """None leaves the readings as they are, about a mean of 5."""
    raters: int = 2
    gaps: float = 0.0
    eyes: int = 1
    """Their true values correlate 0.8, and so do an observer's errors."""
    skewed: bool = False

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One study."""

        def effect(raters: int) -> Any:
            shared, own = (rng.normal(size=(self.n, k, raters)) for k in (1, self.eyes))
            return 0.8**0.5 * shared + 0.2**0.5 * own

        y = self.alike**0.5 * effect(1) + (1 - self.alike) ** 0.5 * effect(self.raters)
        if self.shares:
            y = np.digitize(y, ndtri(np.cumsum(self.shares)[:-1]))
        else:
            y = np.exp(y / 2) if self.skewed else np.abs(5 + y)
        place = np.indices(y.shape).reshape(3, -1)
        table = pd.DataFrame(dict(zip(("subject", "eye", "observer"), place, strict=True)))
        table = table.assign(y=y.ravel(), age=rng.normal(size=self.n)[place[0]])
        return table[rng.random(y.size) >= self.gaps]


def kappa(table: pd.DataFrame, **options: Any) -> am.Kappa:
    """Weighted when two raters give grades."""
    graded = table["y"].max() > 1 and table["observer"].nunique() == 2
    formula = EYES if table["eye"].any() else FORMULA
    return am.kappa(formula, table, weights="quadratic" if graded else None, **options)


def last_category(table: pd.DataFrame) -> pd.DataFrame:
    """The agreement on the rarest category."""
    return kappa(table).specific_agreement().tail(1).set_axis(["last"])


def alpha(table: pd.DataFrame, level: Any) -> am.Alpha:
    """At one level."""
    return am.krippendorff_alpha(FORMULA, table, level)


def gap(table: pd.DataFrame, rng: int, *, paired: bool) -> am.Estimate:
    """The first observer with the second, less with the third: on all subjects, or on halves."""
    half = table["subject"] % 2 == 0
    tables = (table, table) if paired else (table[half], table[~half])
    one, other = (am.kappa(FORMULA, own, observers=[0, k]) for k, own in enumerate(tables, start=1))
    return am.difference(one, other, n_resamples=400, rng=rng)


def regression(table: pd.DataFrame, method: Any) -> am.Estimate:
    """The adjusted agreement, or kappa."""
    return am.agreement_regression("y ~ observer + age | subject/eye", table, method=method)


def true_value(function: Callable[[pd.DataFrame], Any], scenario: Ratings) -> float:
    """The estimate from a very large study."""
    with warnings.catch_warnings(action="ignore"):
        result = function(replace(scenario, n=200_000).draw(np.random.default_rng(0)))
    return float(np.ravel(result.estimate)[0])


def judged(function: Callable[..., Any], **options: Any) -> Statistic:
    """The function with its options, and its true value."""
    bound = partial(function, **options)
    return Statistic(bound, truth=partial(true_value, bound))


def both(designs: dict[str, dict[str, Any]]) -> dict[str, Ratings]:
    """Each design with fair and with very good agreement."""
    return {f"{k}, r = {r}": Ratings(alike=r, **d) for k, d in designs.items() for r in (0.6, 0.95)}


PANEL: dict[str, Any] = {"raters": 5, "gaps": 0.3}
CATEGORIES = both(
    {
        "30 subjects, prevalence 0.5": {"n": 30, "shares": EVEN},
        "50 subjects, prevalence 0.1": {"n": 50, "shares": RARE},
        "200 subjects, prevalence 0.1": {"n": 200, "shares": RARE},
        "50 subjects, 4 grades": {"n": 50, "shares": GRADED},
        "30 subjects, 4 grades, 5 raters, gaps": {"n": 30, "shares": GRADED, **PANEL},
    }
)
PARTS: dict[str, tuple[dict[str, Ratings], dict[str, Statistic]]] = {
    "kappa": (
        CATEGORIES | both({"30 pairs of eyes": {"n": 30, "shares": EVEN, "eyes": 2}}),
        {
            "Kappa": judged(kappa),
            "Kappa, jackknife": judged(kappa, ci="jackknife"),
            "Kappa, Wald": judged(kappa, ci="wald"),
            "Brennan-Prediger": judged(kappa, method="brennan_prediger"),
            "Rarest category": judged(last_category),
        },
    ),
    "categories": (CATEGORIES, {k: judged(alpha, level=k) for k in ("nominal", "ordinal")}),
    "numbers": (
        both(
            {
                "30 subjects": {"n": 30},
                "30 subjects, 5 raters, gaps": {"n": 30, **PANEL},
                "50 subjects, log-normal": {"n": 50, "skewed": True},
            }
        ),
        {k: judged(alpha, level=k) for k in ("ordinal", "interval", "ratio")},
    ),
    "difference": (
        both(
            {
                "60 subjects, prevalence 0.5": {"n": 60, "shares": EVEN, "raters": 3},
                "200 subjects, prevalence 0.1": {"n": 200, "shares": RARE, "raters": 3},
            }
        ),
        {
            "Same subjects": Statistic(partial(gap, paired=True), truth=0),
            "Two halves": Statistic(partial(gap, paired=False), truth=0),
        },
    ),
    "regression": (
        {f"{n} subjects": Ratings(n=n, alike=0.8, shares=EVEN, eyes=3) for n in (30, 100)},
        {k: judged(regression, method=k) for k in ("gee", "two_stage")},
    ),
}


def main() -> None:
    """Print the tables."""
    parser = simulation.parser(__doc__, studies=500, resamples=None)
    parser.add_argument("--only", choices=list(PARTS), help="one part alone")
    flags = parser.parse_args()
    for part in [flags.only] if flags.only else PARTS:
        scenarios, estimators = PARTS[part]
        results = simulation.simulate(flags, f"kappa-{part}", scenarios, estimators)
        held = simulation.measures(results).groupby(["scenario", "estimator"])["held"].sum()
        rows = [{"Design": name} | {k: held[name, k] for k in estimators} for name in scenarios]
        harness.show(f"{part}. {simulation.size(flags)}.", rows)


if __name__ == "__main__":
    main()
