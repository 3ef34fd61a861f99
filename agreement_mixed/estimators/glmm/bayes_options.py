"""The ``priors`` and ``sampler`` options of ``method="bayes"``."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Floats
from agreement_mixed.errors import OptionError


@dataclass(frozen=True)
class Priors:
    """Priors for each of the models. The defaults are Pan's (6.1.3)."""

    fixed_sd: float = 100.0
    """Each fixed effect is normal about 0 with this SD."""
    precision_shape: float = 0.001
    precision_rate: float = 0.001
    """One over the subject variance is gamma with this shape and rate."""
    subject_sd: Any = None
    """In place of the gamma, a frozen SciPy distribution for the subject SD."""

    @classmethod
    def read(cls, given: Mapping[str, Any] | None) -> Self:
        """Check the user's mapping."""
        values = _known("priors", given, cls)
        distribution = values.pop("subject_sd", None)
        numbers = {
            key: _checks.positive(f"priors[{key!r}]", value) for key, value in values.items()
        }
        if distribution is None:
            return cls(**numbers)
        if numbers.keys() - {"fixed_sd"}:
            raise OptionError(
                "priors= gives both 'subject_sd' and a prior for the precision. Give one of them."
            )
        try:
            usable = distribution.sf(0) > 0 and not np.isnan(distribution.logpdf(1.0))
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise OptionError(
                "priors['subject_sd'] must be a continuous SciPy distribution with positive "
                f"values, such as scipy.stats.halfnorm(scale=5), not {distribution!r}."
            )
        return cls(**numbers, subject_sd=distribution)

    def log_density(self, beta: Floats, log_variance: Floats) -> Floats:
        """(B,): of the fixed effects (B, p) and the log of the variance, up to a constant."""
        fixed = -((beta / self.fixed_sd) ** 2).sum(axis=1) / 2
        if self.subject_sd is not None:
            return np.asarray(
                fixed + self.subject_sd.logpdf(np.exp(log_variance / 2)) + log_variance / 2
            )
        gamma = self.precision_shape * log_variance + self.precision_rate * np.exp(-log_variance)
        return np.asarray(fixed - gamma)

    def typical_variance(self) -> float | None:
        """A variance that a prior on the SD allows; None for the gamma, which allows all."""
        if self.subject_sd is None:
            return None
        return float(self.subject_sd.isf(self.subject_sd.sf(0) / 2) ** 2)

    def describe(self) -> str:
        """The priors in a sentence."""
        variance = (
            f"gamma({self.precision_shape:g}, {self.precision_rate:g}) for the subject precision"
        )
        if self.subject_sd is not None:
            name = getattr(getattr(self.subject_sd, "dist", None), "name", "the given distribution")
            median = np.sqrt(self.typical_variance() or 0)
            variance = f"{name} with median {median:.3g} for the subject SD"
        return f"Priors: normal with SD {self.fixed_sd:g} for each fixed effect; {variance}."


@dataclass(frozen=True)
class Sampler:
    """How long to sample. `draws` and `warmup` are per chain."""

    chains: int = 32
    draws: int = 400
    warmup: int = 200
    rng: int = _checks.DEFAULT_SEED

    @classmethod
    def read(cls, given: Mapping[str, Any] | None) -> Self:
        """Check the user's mapping."""
        values = _known("sampler", given, cls)
        least = {"chains": 2, "draws": 20, "warmup": 20}
        seed = _checks.seed(values.pop("rng", None))
        counts = {k: _checks.whole(f"sampler[{k!r}]", v, least[k]) for k, v in values.items()}
        result = cls(**counts, rng=seed)
        longest = max(result.draws, result.warmup)
        caps.enforce(result.chains * longest, caps.RESAMPLES, "posterior draws over all chains")
        return result


def _known(option: str, given: Mapping[str, Any] | None, kind: type) -> dict[str, Any]:
    names = [field.name for field in fields(kind)]
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(
            f"{option}= takes a dict with any of {_checks.listing(names)}, not {given!r}."
        )
    _checks.known_options(given, names, owner=f"{option}=")
    return dict(given)
