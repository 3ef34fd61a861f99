"""Pan's three models with priors (6.1.3): the components at each draw of the subject effects."""

from typing import Any

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats
from agreement_mixed.errors import (
    ConvergenceWarning,
    ModelWarning,
    OptionError,
    missing_extra,
)
from agreement_mixed.estimators.glmm import diagnosis, posterior
from agreement_mixed.estimators.glmm.bayes_options import Priors, Sampler
from agreement_mixed.estimators.glmm.submodels import Submodel, SubmodelFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import InPython, Note, Option
from agreement_mixed.study import Study

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 400
_WORKING_ELEMENTS = 500_000


class BayesFit(SubmodelFit):
    """`params` is the posterior mean of the components, and `posterior` their draws by chain."""

    title = "three logit models, Bayesian"
    sources = ("posterior",)

    def __init__(self, study: Study, options: FitOptions) -> None:
        self.priors, self.sampler = Priors.read(options.priors), Sampler.read(options.sampler)
        super().__init__(study, options)
        self._saved = dict(options.saved or self._sample())
        self._chains, self._diagnostics = self._saved["chains"], self._saved["diagnostics"]
        self.posterior = np.asarray(self._saved["posterior"])
        self.params = self.posterior.mean(axis=0)
        run = f"There are {self.sampler.chains} chains of {self.sampler.draws:,} draws."
        self.methods_text = (
            "The disagreements are posterior means from random-intercept logit models: one for "
            f"each observer, and one for all (Pan 2011, 6.1.3). {self.priors.describe()} {run}"
        )
        scope = (
            "As in Pan, each draw averages over the study's own subjects. Credible intervals "
            "describe them; for the population they come from, the interval of CCC is too narrow."
        )
        mixing = self._mixing()
        self.converged = not mixing
        self.notes += (
            Note("priors", f"{self.priors.describe()} {run}"),
            Note("own_subjects", scope),
        )
        self.notes += (*self._prior_dependence(), *mixing)

    def _sample(self) -> dict[str, Any]:
        try:
            import arviz_stats  # noqa: F401
            import emcee  # noqa: F401
        except ImportError:
            raise missing_extra("The Bayesian method", "bayes") from None
        size = self.sampler.chains * self.sampler.draws * len(self.conditions)
        caps.enforce(
            3 * size * len(self.observers) ** 2,
            caps.ARRAY_ELEMENTS,
            "posterior draws of components",
            "Ask for fewer draws, or choose observers with ",
            Option("observers"),
            ".",
        )
        features, self._chains = [], {}
        streams = np.random.default_rng(self.sampler.rng).spawn(len(self.submodels))
        for submodel, rng in zip(self.submodels, streams, strict=True):
            theta = posterior.sample(submodel.model, self.priors, self.sampler, rng)
            features.append(_mean_features(submodel, theta.reshape(-1, theta.shape[2]), rng))
            values = np.dstack([theta[..., :-1] @ submodel.model.basis.T, theta[..., -1]])
            for position, name in enumerate(submodel.names):
                self._chains[submodel.name, name] = values[..., position]
        found = {"posterior": np.hstack(features), "chains": self._chains}
        return found | {"diagnostics": self._diagnose(), "rng": self.sampler.rng}

    def saved(self) -> dict[str, Any]:
        return self._saved

    def _diagnose(self) -> pd.DataFrame:
        from arviz_stats.base.array import array_stats

        rows = []
        for key, chains in self._chains.items():
            # A chain that never moved has no R-hat, which `_mixing` reports.
            with np.errstate(all="ignore"):
                checks = [
                    float(check(chains, chain_axis=0, draw_axis=1))
                    for check in (array_stats.rhat, array_stats.ess)
                ]
            rows.append((*key, chains.mean(), chains.std(ddof=1), *checks))
        return pd.DataFrame(rows, columns=["model", "parameter", "mean", "sd", "r_hat", "ess"])

    def _mixing(self) -> list[Note]:
        table = self._diagnostics
        poor = table[~((table["r_hat"] <= LARGEST_R_HAT) & (table["ess"] >= SMALLEST_ESS))]
        if poor.empty:
            return []
        text = (
            f"The sampler has not mixed for {listing(poor['model'].unique(), 4)}: R-hat is up "
            f"to {poor['r_hat'].max():.3f} (at most {LARGEST_R_HAT} is wanted) and the effective "
            f"sample size down to {poor['ess'].min():.0f} (at least {SMALLEST_ESS})."
        )
        longer = {"draws": 4 * self.sampler.draws, "warmup": 4 * self.sampler.warmup}
        advice = InPython(f" Run it longer, as with sampler={longer}, or give firmer priors.")
        return [Note("not_converged", text, advice, category=ConvergenceWarning)]

    def _prior_dependence(self) -> list[Note]:
        unbounded = [
            submodel.name
            for submodel in self.submodels
            if submodel.model.runaway(submodel.model.theta).any()
            or diagnosis.separated_rows(submodel.model)[0].any()
        ]
        if not unbounded:
            return []
        text = (
            f"Separation in the model of {listing(unbounded, 4)}: an observer gives one answer "
            "only, throughout or at some level of a fixed effect, or readings of a subject never "
            "conflict. The likelihood sets no bound on a logit or on the subject variance, so the "
            "result depends on the priors."
        )
        advice = InPython(" Try others with priors=, and report which you used.")
        return [Note("separation", text, advice, category=ModelWarning)]

    def reweight(self, weights: Floats) -> Draws:
        raise OptionError("A Bayesian fit is not resampled; use ", Option("ci", "posterior"), ".")

    def parameter_draws(self) -> pd.DataFrame:
        """The models' fixed effects and variances, a row for each chain and draw."""
        shape = (range(self.sampler.chains), range(self.sampler.draws))
        index = pd.MultiIndex.from_product(shape, names=["chain", "draw"])
        table = pd.DataFrame({key: chains.ravel() for key, chains in self._chains.items()}, index)
        return table.rename_axis(columns=["model", "parameter"])

    def details(self) -> dict[str, pd.DataFrame]:
        return {"Sampler": self._diagnostics.copy()}


def _mean_features(submodel: Submodel, theta: Floats, rng: np.random.Generator) -> Floats:
    """(D, H·F): the means over subjects, each at a draw of its effect given `theta` (D, P)."""
    model = submodel.model
    result = np.empty((len(theta), len(submodel.units), submodel.n_features))
    widest = max(len(model.subjects), *(len(units.subject) for units in submodel.units))
    step = max(_WORKING_ELEMENTS // (widest * submodel.n_features), 1)
    for start in range(0, len(theta), step):
        part = theta[start : start + step]
        effects = posterior.draw_effects(model, part, rng)
        for position, units in enumerate(submodel.units):
            rows = units.rows[units.profile_row]
            values = submodel.features(part[:, :-1], rows, effects[:, units.subject])
            result[start : start + step, position] = units.share / units.share.sum() @ values
    return result.reshape(len(theta), -1)
