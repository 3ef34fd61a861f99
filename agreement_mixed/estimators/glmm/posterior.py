"""Draws of a random-intercept model's fixed effects and variance, by emcee.

The subject effects are integrated out, which leaves a posterior of few dimensions. Its coordinates
are the log of the variance and the fixed effects over the total latent SD, in which it is close to
normal. Only Metropolis-Hastings moves are used, so that once the proposals are tuned emcee's
walkers are independent chains and R-hat means what it usually does.
"""

from dataclasses import dataclass

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.glmm.bayes_options import Priors, Sampler
from agreement_mixed.estimators.glmm.grades import Binomial
from agreement_mixed.estimators.glmm.likelihood import integrals
from agreement_mixed.estimators.glmm.model import Glmm

_LARGEST_SD = 1000.0
_LOG_VARIANCES = (-40.0, 2 * np.log(_LARGEST_SD))
_DEGREES_OF_FREEDOM = 5
_TUNING_ROUNDS = 4


@dataclass(frozen=True)
class _Proposal:
    """Moves shaped by an estimate of the posterior's mean and covariance."""

    centre: Floats
    root: Floats

    def anywhere(self, points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """Fresh draws from a multivariate t, and their log Hastings ratios."""
        size, width = points.shape
        df = _DEGREES_OF_FREEDOM + width
        new = random.standard_normal(points.shape) * np.sqrt(df / random.chisquare(df, (size, 1)))
        old = np.linalg.solve(self.root, (points - self.centre).T).T
        ratio = np.log((df + (new**2).sum(axis=1)) / (df + (old**2).sum(axis=1))) * (df + width) / 2
        return self.centre + new @ self.root.T, ratio

    def nearby(self, points: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        """A random walk with steps of many lengths, which reaches the tails that the t misses."""
        length = 2.4 / np.sqrt(points.shape[1]) * np.exp(random.normal(0, 0.7, (len(points), 1)))
        step = length * random.standard_normal(points.shape)
        return points + step @ self.root.T, np.zeros(len(points))


def sample(model: Glmm, priors: Priors, sampler: Sampler, rng: np.random.Generator) -> Floats:
    """(chains, draws, P): the model's θ."""
    import emcee

    def log_density(points: Floats) -> Floats:
        inside = (points[:, -1] > _LOG_VARIANCES[0]) & (points[:, -1] < _LOG_VARIANCES[1])
        result, theta = np.full(len(points), -np.inf), _parameters(points[inside])
        result[inside] = (
            model.loglike(theta)
            + priors.log_density(theta[:, :-1] @ model.basis.T, points[inside, -1])
            + model.n_fixed * np.log(Binomial.noise + theta[:, -1]) / 2
        )
        return result

    def run(points: Floats, proposal: _Proposal, steps: int) -> Floats:
        moves = [
            (emcee.moves.MHMove(proposal.anywhere), 0.7),
            (emcee.moves.MHMove(proposal.nearby), 0.3),
        ]
        engine = emcee.EnsembleSampler(*points.shape, log_density, moves=moves, vectorize=True)
        stream = np.random.RandomState(rng.integers(2**32))
        state = emcee.State(points, random_state=stream.get_state())
        engine.run_mcmc(state, steps, skip_initial_state_check=True)
        return np.asarray(engine.get_chain())

    proposal = _first_proposal(model, priors)
    points = (
        proposal.centre + rng.standard_normal((sampler.chains, len(model.theta))) @ proposal.root.T
    )
    points[~np.isfinite(log_density(points))] = proposal.centre
    for _ in range(_TUNING_ROUNDS):
        chain = run(points, proposal, sampler.warmup // _TUNING_ROUNDS)
        points, recent = chain[-1], chain[len(chain) // 4 :].reshape(-1, chain.shape[2])
        # The last proposal counts as some draws, which keeps a short run from collapsing it.
        kept = 1 / (1 + len(recent) / (10 * recent.shape[1] ** 2))
        cov = kept * proposal.root @ proposal.root.T + (1 - kept) * np.cov(recent.T)
        proposal = _Proposal(recent.mean(axis=0), np.linalg.cholesky(cov))
    return _parameters(run(points, proposal, sampler.draws).swapaxes(0, 1))


def draw_effects(model: Glmm, theta: Floats, rng: np.random.Generator) -> Floats:
    """(B, n): a draw of each subject's effect, given its readings and `theta` (B, P).

    The draws fall on the quadrature nodes, which gives every smooth function of an effect its
    posterior moments to the accuracy of the rule.
    """
    sample = model.sample
    study, pattern = np.indices((len(theta), len(sample.slots))).reshape(2, -1)
    effects, uniform = np.full((2, len(theta), len(model.subjects)), np.nan)
    for at, integral in integrals(sample, theta, study, pattern, 2 * model.fineness):
        rows, place = np.unique(study[at], return_inverse=True)
        new = rows[np.isnan(uniform[rows, 0])]
        uniform[new] = rng.random((len(new), effects.shape[1]))
        entry = np.full((len(rows), len(sample.slots)), -1)
        entry[place, pattern[at]] = range(len(at))
        row, subject = np.nonzero(entry[:, sample.pattern[0]] >= 0)
        local, chosen = entry[row, sample.pattern[0, subject]], (rows[row], subject)
        below = integral.posterior.cumsum(axis=1)[local, :-1] < uniform[chosen][:, None]
        effects[chosen] = integral.nodes[local, below.sum(axis=1)]
    offsets = model.layout.offsets[model.layout.offset]
    return np.asarray(effects - theta[:, :-1] @ offsets.T)


def _parameters(points: Floats) -> Floats:
    variance = np.exp(points[..., -1:])
    beta = points[..., :-1] * np.sqrt(Binomial.noise + variance)
    return np.concatenate([beta, variance], axis=-1)


def _first_proposal(model: Glmm, priors: Priors) -> _Proposal:
    """A normal approximation about the maximum-likelihood fit, kept off the edges."""
    variance = np.clip(model.theta[-1], 0.25, 400)
    if priors.subject_sd is not None and not np.isfinite(
        priors.subject_sd.logpdf(np.sqrt(variance))
    ):
        variance = np.clip(priors.typical_variance() or 0, 1e-15, _LARGEST_SD**2 / 2)
    scale = np.sqrt(Binomial.noise + variance)
    beta = model.theta[:-1] / np.sqrt(Binomial.noise + model.theta[-1]) * scale
    theta = np.append(beta, variance)[None]
    hessian = model.derivatives(theta, model.ones).hessian[0]
    chain = np.diag([*[scale] * model.n_fixed, variance])
    chain[:-1, -1] = beta * variance / (2 * scale**2)
    values, vectors = np.linalg.eigh(-chain.T @ hessian @ chain)
    information = (vectors * np.maximum(np.abs(values), 1)) @ vectors.T
    prior = model.basis @ chain[:-1] / priors.fixed_sd
    cov = np.linalg.inv(information + prior.T @ prior)
    centre = np.append(beta / scale, np.log(variance))
    centre[:-1] -= (cov @ prior.T @ model.basis @ beta / priors.fixed_sd)[:-1]
    return _Proposal(centre, np.linalg.cholesky(cov))
