"""Pan's three models with priors (6.1.3): the components at each draw of the subject effects."""

import numpy as np
import pandas as pd

from agreement_mixed import caps
from agreement_mixed._checks import listing
from agreement_mixed._typing import Floats
from agreement_mixed.errors import (
    AgreementWarning,
    ConvergenceWarning,
    ModelWarning,
    OptionError,
    missing_extra,
)
from agreement_mixed.estimators.glmm import diagnosis, posterior
from agreement_mixed.estimators.glmm.bayes_options import Priors, Sampler
from agreement_mixed.estimators.glmm.likelihood import draw_effects
from agreement_mixed.estimators.glmm.submodels import Submodel, SubmodelFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.estimators.resampled import Draws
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
        try:
            import arviz_stats  # noqa: F401
            import emcee  # noqa: F401
        except ImportError:
            raise missing_extra("method='bayes'", "bayes") from None
        super().__init__(study)
        caps.enforce(
            self.sampler.chains
            * self.sampler.draws
            * len(self.conditions)
            * 3
            * len(study.observers) ** 2,
            caps.ARRAY_ELEMENTS,
            "posterior draws of components",
            "Ask for fewer draws with sampler=, or choose observers with observers=.",
        )
        features, self._chains = [], {}
        streams = np.random.default_rng(self.sampler.rng).spawn(len(self.submodels))
        for submodel, rng in zip(self.submodels, streams, strict=True):
            theta = posterior.sample(submodel.model, self.priors, self.sampler, rng)
            features.append(_mean_features(submodel, theta.reshape(-1, theta.shape[2]), rng))
            names = [*submodel.fixed_names, f"variance of {self.formula.subject}"]
            values = np.dstack([theta[..., :-1] @ submodel.model.basis.T, theta[..., -1]])
            for position, name in enumerate(names):
                self._chains[submodel.name, name] = values[..., position]
        self.posterior = np.hstack(features)
        self.params = self.posterior.mean(axis=0)
        self._diagnostics = self._diagnose()
        self.notes += (
            f"{self.priors.describe()} There are {self.sampler.chains} chains of "
            f"{self.sampler.draws:,} draws.",
            "As in Pan, each draw averages over the study's own subjects. Credible intervals "
            "describe them; for the population they come from, the interval of CCC is too narrow.",
        )
        mixing = self._mixing()
        self.converged = not mixing
        self.doubts = (*self._prior_dependence(), *mixing)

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

    def _mixing(self) -> list[AgreementWarning]:
        table = self._diagnostics
        poor = table[~((table["r_hat"] <= LARGEST_R_HAT) & (table["ess"] >= SMALLEST_ESS))]
        if poor.empty:
            return []
        return [
            ConvergenceWarning(
                f"The sampler has not mixed for {listing(poor['model'].unique(), 4)}: R-hat is up "
                f"to {poor['r_hat'].max():.3f} (at most {LARGEST_R_HAT} is wanted) and the "
                f"effective sample size down to {poor['ess'].min():.0f} (at least {SMALLEST_ESS}). "
                f"Run it longer, as with sampler={{'draws': {4 * self.sampler.draws}, 'warmup': "
                f"{4 * self.sampler.warmup}}}, or give firmer priors."
            )
        ]

    def _prior_dependence(self) -> list[AgreementWarning]:
        unbounded = [
            submodel.name
            for submodel in self.submodels
            if submodel.model.runaway(submodel.model.theta).any()
            or diagnosis.separated_rows(submodel.model).any()
        ]
        if not unbounded:
            return []
        return [
            ModelWarning(
                f"Separation in the model of {listing(unbounded, 4)}: an observer gives one answer "
                "only, throughout or at some level of a fixed effect, or readings of a subject "
                "never conflict. The likelihood sets no bound on a logit or on the subject "
                "variance, so the result depends on the priors. Try others "
                "with priors=, and report which you used."
            )
        ]

    def reweight(self, weights: Floats) -> Draws:
        raise OptionError(
            "A Bayesian fit is not resampled; its intervals come from ci='posterior'."
        )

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
    widest = max(len(model.pattern), *(len(units.subject) for units in submodel.units))
    step = max(_WORKING_ELEMENTS // (widest * submodel.n_features), 1)
    for start in range(0, len(theta), step):
        part = theta[start : start + step]
        effects = draw_effects(model.patterns, part, model.pattern, rng, 2 * model.fineness)
        for position, units in enumerate(submodel.units):
            rows = units.rows[units.profile_row]
            values = submodel.features(part[:, :-1], rows, effects[:, units.subject])
            result[start : start + step, position] = units.share / units.share.sum() @ values
    return result.reshape(len(theta), -1)
