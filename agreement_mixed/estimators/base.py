"""A fit: one estimator applied to one study."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.components import Components, pooling_weights
from agreement_mixed.errors import OptionError
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.mixture import bias_varies, split_profiles
from agreement_mixed.estimators.resampled import Resampled
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import FixedDesign, Formula, Profile, Study

TRUE_VALUE = "true_value"
"""What ``at=`` calls a subject's true value."""


@dataclass(frozen=True)
class ModelTable:
    """A model's own parameters under the user's names: p fixed effects, then q variances."""

    fixed: pd.Series
    variances: pd.Series
    cov: Floats
    """(p + q, p + q). NaN where there is no standard error, as for a variance at zero."""
    llf: float
    """The log-likelihood, restricted under REML; NaN if the estimator has none."""
    covariances: tuple[str, ...] = ()
    """The entries of `variances` that are covariances, and so may be negative."""


@dataclass(frozen=True)
class Predictions:
    """Predicted random effects, a row per subject, and the (N,) fitted values that include them."""

    random_effects: pd.DataFrame
    fitted: Floats


class Magnitude(Protocol):
    """What a fit adds if its components change with the true value (the first observer's)."""

    slopes: bool
    power: bool
    """Whether the true values are positive, and the errors follow a power of them."""

    def true_values(self, shares: Any) -> Floats:
        """These quantiles of the subjects' estimated true values."""

    def typical_values(self) -> Floats:
        """The 10th, 50th and 90th centiles, rounded for a table."""

    def lines(self, params: Floats) -> Floats:
        """(B, 2, J): the intercepts and the slopes."""

    def convert(self, values: Floats, source: int, target: int, quantile: float) -> Floats:
        """(4, ·): for the source's readings, the true values, the target's and their limits."""

    def recalibrated(self) -> "Fit":
        """The fit once every observer's line is the first's."""

    def of_pair(self, pair: Sequence[int]) -> "Fit":
        """The fit with components for two observers alone, and the same true values."""

    def standardised(self) -> Floats:
        """(N,): the readings with the model's lines and changes of spread taken out."""


class Fit(Resampled):
    """One estimator applied to one study.

    A subclass sets `title` and `params`, and gives `components` and `reweight`. Whatever else it
    can do it states by the attributes and methods here, since no caller asks for its class.

    Estimators are silent: they put what the user should know in `notes`, and the results class
    raises those that are doubts as warnings.
    """

    title: str
    """The estimator in a few words, such as ``"linear mixed model, REML"``."""
    description: str = ""
    """A plain sentence on what the model assumes; for the shorthand, on what it became."""
    methods_text: str = ""
    """How the components were estimated, as a paper would say it. The default uses `title`."""
    modelled: bool = True
    """Whether the components come from a model, not from averages over the subjects."""
    normal: bool = False
    """Whether, given the covariates, the difference between two observers is normal."""
    likelihood: str | None = None
    """The likelihood that was maximised, such as ``"a linear model by REML"``.

    Fits can be compared where it is the same. One that has it gives `loglike` and `table`.
    """
    reml: bool = False
    """Whether that likelihood is restricted, and so depends on the fixed effects' coding."""
    study: Study
    formula: Formula | None = None
    """The model that was fitted, with the shorthand expanded."""
    observers: tuple[Label, ...]
    """Labels for the observer axis J of the components. Random observers are any two."""
    conditions: tuple[Label, ...]
    """Labels for the condition axis H of the components."""
    has_within: Bools
    """(J,): whose disagreement with itself the fit can estimate."""
    shares_refits: bool = False
    """Whether the fits derived from it, as by `at`, have its parameters and so its resamples."""
    converged: bool = True
    notes: tuple[Note, ...] = ()
    _point_components: tuple[Floats, tuple[Label, ...], Components] | None = None

    def __init__(self, study: Study) -> None:
        self.study = study
        self.subjects = study.subjects
        self.cluster = study.cluster
        self.observers, self.conditions = study.observers, study.conditions
        self.has_within = study.replicated

    @abstractmethod
    def components(self, params: Floats) -> Components:
        """The components (B, H) at parameters (B, P). A NaN row must give NaN, quietly."""

    def point(self) -> Components:
        """The components (1, H) of the point estimate. They are kept: do not write to them."""
        if (
            self._point_components is None
            or self._point_components[0] is not self.params
            or self._point_components[1] is not self.conditions
        ):
            self._point_components = (
                self.params,
                self.conditions,
                self.components(self.params[None]),
            )
        return self._point_components[2]

    def steps(self) -> Floats:
        """(P,): steps for differentiating `components`. Zero marks a parameter held constant."""
        return 1e-5 * (1 + np.abs(self.params))

    def jacobian(self, params: Floats, columns: Ints, weights: Floats) -> Floats:
        """(B or 1, H, T, P): the derivative of ``components.values[..., columns] @ weights.T``."""
        result = np.zeros((len(params), len(self.conditions), len(weights), params.shape[1]))
        steps = self.steps()
        moving = np.flatnonzero(steps)
        together = max(min(self.chunk_size, 100) // (2 * len(params)), 1)
        for start in range(0, len(moving), together):
            chosen = moving[start : start + together]
            shifts = np.zeros((2, len(chosen), 1, len(steps)))
            shifts[:, range(len(chosen)), 0, chosen] = steps[chosen], -steps[chosen]
            values = self.components((params + shifts).reshape(-1, len(steps))).values[..., columns]
            up, down = values.reshape(2, len(chosen), len(params), *values.shape[1:])
            result[..., chosen] = np.moveaxis((up - down) @ weights.T, 0, -1) / (2 * steps[chosen])
        return result

    @property
    def magnitude(self) -> Magnitude | None:
        """The lines and true values of a fit that takes ``at={"true_value": ...}``."""
        return None

    def at(self, values: Mapping[str, Any]) -> "Fit":
        """The same fit, with components for the given covariate values."""
        raise OptionError(
            Option("at"), f" needs a model with covariates; this fit is {self.title}."
        )

    def under(self, profiles: list[Profile]) -> "Fit":
        """The same fit, with components for each of these populations."""
        raise OptionError(f"This needs a model with covariates; this fit is {self.title}.")

    def with_covariances(self) -> "Fit":
        """A fit whose components have `cov`, for CCC: itself, unless that takes more work."""
        return self

    def with_references(self, codes: Sequence[int]) -> "Fit":
        """A fit for comparisons with these observers: itself, unless it takes them as alike."""
        return self

    def mixture(self, at: Mapping[str, Any] | None = None) -> "tuple[Fit, Floats | None]":
        """A fit in each of whose conditions the differences are `normal`, for TDI, CP and limits.

        Where the bias depends on covariates, each population is divided into K parts, which come
        in turn, and the second result has their shares (H, K).
        """
        if not bias_varies(self.study.formula) or (table := self.table()) is None:
            return (self if at is None else self.at(at)), None
        parts, shares = split_profiles(FixedDesign(self.study).profiles(at), table.fixed.to_numpy())
        return self.under(parts), shares

    def quantile_fit(self, coverage: float, *, pooled: bool) -> "Fit | None":
        """A fit whose `between` is the TDI, if differences are not `normal` and it can give one."""
        return None

    def beyond_fit(self, limit: float) -> "Fit | None":
        """Likewise, a fit whose `between` is the chance of a difference beyond ±`limit`."""
        return None

    def subject_variances(self) -> Floats:
        """(H, J): each observer's unbiased variance between subjects, for Barnhart's table."""
        return self.point().cov[0].diagonal(0, 1, 2)

    def table(self) -> ModelTable | None:
        """The model's parameters, or None if the estimator has no single model."""
        return None

    def loglike(self, fixed: Floats, variances: Floats) -> float:
        """The log-likelihood at values laid out as in `table`; −inf where no model has them."""
        raise NotImplementedError

    def variance_information(self, variances: Floats) -> Floats | None:
        """(q, q): the expected information on the variances of `table`, at these values."""
        return None

    def residual_groups(self) -> Ints | None:
        """(N,): which of the residual variances, the last ones in `table`, each reading has."""
        return None

    def mean_reading(self, fixed: pd.Series, rows: pd.DataFrame) -> Floats:
        """The expected reading at these rows of the fixed design, with random effects of 0."""
        return np.asarray(rows @ fixed[rows.columns])

    def anova_table(self) -> pd.DataFrame | None:
        """The sums of squares, if the estimates come from them."""
        return None

    def predictions(self) -> Predictions | None:
        """Predicted random effects and fitted values, or None if there is no single model."""
        return None

    def parameter_draws(self) -> pd.DataFrame | None:
        """The model's parameters in each posterior draw, or None if the fit is not Bayesian."""
        return None

    def details(self) -> dict[str, pd.DataFrame]:
        """Further tables for the summary, by heading."""
        return {}

    def checks(self) -> tuple[Finding, ...]:
        """Checks of this model's own assumptions, for `check()`."""
        return ()

    def saved(self) -> dict[str, Any]:
        """Plain data that refitting would not reproduce. It comes back as `FitOptions.saved`."""
        return {}


def zero_variance_note(names: Iterable[str]) -> Note:
    """What to say of variances that are estimated on the boundary."""
    return Note(
        "zero_variance",
        f"The variance of {listing(names)} is estimated as 0: the readings vary no more than the "
        "other terms explain. The fit is valid.",
        minor=True,
    )


def model_pooling(study: Study, size: int) -> Floats:
    """(H, 4, J, J): a model's weights for `Components.fill_pooled`, for H = `size`.

    They are the same under all conditions. When most subjects have no replicates within a
    condition, K and L are the number of conditions (Pan 6.2).
    """
    n_conditions, n_observers = study.shape[1:]
    counts = study.counts.reshape(-1, n_observers)
    compared = counts[(counts > 0).sum(axis=1) > 1]
    replicated = (compared > 1).any(axis=1).mean()
    if replicated == 0 or (n_conditions > 1 and replicated < 0.5):
        compared = n_conditions * (study.groups == np.unique(study.groups)[:, None])
    return np.tile(pooling_weights(compared), (size, 1, 1, 1))
