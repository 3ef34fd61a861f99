"""The two-stage logistic model of agreement (Lipsitz and others). Arrays only.

Stage one regresses each observer's readings on the covariates, which gives each pair's chance of
agreeing were the observers independent. Stage two regresses agreement, offset by the logit of that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logit

from agreement_mixed._typing import Bools, Floats, Ints, Label
from agreement_mixed.study.columns import combine

_EDGE = 1e-12


@dataclass(frozen=True)
class Readings:
    """Each observer's share of positive readings of each item, and its row of covariates."""

    subject: Ints
    observer: Ints
    row: Ints
    share: Floats


@dataclass(frozen=True)
class Pairs:
    """K kinds of pair: (2, K) observers, their (2, K, p) covariates, and agreement's (K, q)."""

    observers: Ints
    covariates: Floats
    design: Floats

    def take(self, keep: Bools) -> "Pairs":
        """These kinds alone."""
        return Pairs(self.observers[:, keep], self.covariates[:, keep], self.design[keep])


class Group(NamedTuple):
    """A population of pairs for which a row is wanted; `weights` need not sum to 1."""

    label: Label
    pairs: Pairs
    weights: Floats


class Logit(NamedTuple):
    """A logistic fit. It is `separated` if a coefficient runs off to infinity."""

    params: Floats
    separated: bool


def whitener(design: Floats) -> Floats:
    """T such that ``design @ T`` has orthonormal columns; narrower if the rank is short."""
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    _, values, axes = np.linalg.svd(np.linalg.qr(design / lengths, mode="r"), full_matrices=False)
    kept = values > 1e-11 * values[0]
    return np.asarray(axes[kept].T / values[kept] / lengths[:, None])


def fit_logit(design: Floats, hits: Floats, trials: Floats, offset: Floats | float = 0) -> Logit:
    """Newton's method with step halving. Under separation the fitted shares still converge."""

    def loglike(linear: Floats) -> float:
        return float(hits @ linear + trials @ log_expit(-linear))

    params, linear = np.zeros(design.shape[1]), np.zeros(len(design)) + offset
    height, seen = loglike(linear), trials > 0
    for _ in range(25):
        fitted = expit(linear)
        information = design.T @ (design * (trials * fitted * expit(-linear))[:, None])
        score = design.T @ (hits - trials * fitted)
        step, _, rank, _ = np.linalg.lstsq(information, score, rcond=1e-14)
        move = design @ step
        if np.abs(move[seen]).max(initial=0) < 1e-7:
            # The information about a runaway coefficient can vanish before the steps run out.
            return Logit(params + step, bool(rank < len(params)))
        scale = 1.0
        while (reached := loglike(linear + scale * move)) < height - 1e-11 * (1 + abs(height)):
            scale /= 2
        params, linear, height = params + scale * step, linear + scale * move, reached
    return Logit(params, True)


class TwoStage(NamedTuple):
    """Each observer's (J, p) coefficients, and agreement's (q,)."""

    margins: Floats
    params: Floats
    separated_margins: Bools
    separated: bool

    def probabilities(self, pairs: Pairs) -> tuple[Floats, Floats, Floats]:
        """Of a positive reading (2, K), of agreeing by chance, and of agreeing."""
        yes = expit(np.einsum("skp,skp->sk", pairs.covariates, self.margins[pairs.observers]))
        chance = np.clip(yes.prod(axis=0) + (1 - yes).prod(axis=0), _EDGE, 1 - _EDGE)
        return yes, chance, expit(logit(chance) + pairs.design @ self.params)

    def agreements(self, group: Group) -> tuple[float, float]:
        """The group's mean probability of agreeing, and of doing so by chance."""
        _, chance, agree = self.probabilities(group.pairs)
        weights = group.weights / group.weights.sum()
        return float(weights @ agree), float(weights @ chance)

    def kappa(self, group: Group) -> float:
        """NaN where chance alone gives perfect agreement."""
        agree, chance = self.agreements(group)
        return (agree - chance) / (1 - chance) if chance < 1 - 1e-8 else np.nan

    def chance_slopes(self, pairs: Pairs, weights: Floats) -> Floats:
        """(m, J × p): the derivative in `margins` of ``weights.T @ chance``, for (K, m) weights."""
        yes = self.probabilities(pairs)[0]
        values = ((2 * yes[::-1] - 1) * yes * (1 - yes))[..., None] * pairs.covariates
        _, size, width = values.shape
        columns = pairs.observers[..., None] * width + np.arange(width)
        rows = np.broadcast_to(np.arange(size)[:, None], values.shape)
        shape = (self.margins.size, size)
        jacobian = sparse.csr_array((values.ravel(), (columns.ravel(), rows.ravel())), shape=shape)
        return np.asarray(jacobian @ weights).T

    def kappa_gradient(self, group: Group) -> Floats:
        """The derivative of `kappa` in `margins`, then `params`."""
        _, chance, agree = self.probabilities(group.pairs)
        weights, kappa = group.weights / group.weights.sum(), self.kappa(group)
        slope = agree * (1 - agree)
        through = weights * (slope / (chance * (1 - chance)) - (1 - kappa))
        margins = self.chance_slopes(group.pairs, through[:, None])[0]
        return np.append(margins, (weights * slope) @ group.pairs.design) / (weights @ (1 - chance))


class TwoStageModel:
    """The readings and pairs of n subjects, reduced to sums so that a refit is cheap."""

    def __init__(
        self,
        rows: Floats,
        readings: Readings,
        pairs: Pairs,
        kind: Ints,
        subject: Ints,
        agree: Floats,
    ) -> None:
        self.pairs, self.n_subjects = pairs, int(subject.max()) + 1

        def sums(values: Floats, group: Ints, subject: Ints) -> sparse.csr_array:
            shape = (group.max() + 1, self.n_subjects)
            return sparse.csr_array((values, (group, subject)), shape=shape)

        self._agree, self._paired = (sums(v, kind, subject) for v in (agree, np.ones(len(agree))))
        self._whiten = whitener(pairs.design)
        self._design = pairs.design @ self._whiten
        group, one = combine([readings.observer, readings.row], len(readings.row))
        self._yes, self._read = (
            sums(v, group, readings.subject) for v in (readings.share, np.ones(len(group)))
        )
        ends = np.cumsum(np.bincount(readings.observer[one]))
        self._spans = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        own = [rows[readings.row[one[span]]] for span in self._spans]
        self._whiteners = [whitener(design) for design in own]
        self._designs = [design @ w for design, w in zip(own, self._whiteners, strict=True)]

    @property
    def short_of_rank(self) -> list[int]:
        """The observers whose own readings cannot estimate every coefficient."""
        return [j for j, w in enumerate(self._whiteners) if w.shape[1] < w.shape[0]]

    def fit(self, copies: Floats) -> TwoStage:
        """Fit both stages, counting each subject this many times."""
        yes, read = self._yes @ copies, self._read @ copies
        fits = [
            fit_logit(x, yes[s], read[s]) for x, s in zip(self._designs, self._spans, strict=True)
        ]
        margins = np.array([w @ fit.params for w, fit in zip(self._whiteners, fits, strict=True)])
        separated = np.array([fit.separated for fit in fits])
        independent = TwoStage(margins, np.zeros(len(self._whiten)), separated, False)
        offset = logit(independent.probabilities(self.pairs)[1])
        second = fit_logit(self._design, self._agree @ copies, self._paired @ copies, offset)
        return TwoStage(margins, self._whiten @ second.params, separated, second.separated)

    def identifies(self, copies: Floats) -> bool:
        """Whether a resample still has the readings to estimate every coefficient."""
        read = self._read @ copies > 0
        designs = [x[read[s]] for x, s in zip(self._designs, self._spans, strict=True)]
        designs.append(self._design[self._paired @ copies > 0])
        return all(np.linalg.eigvalsh(x.T @ x)[0] > 1e-12 for x in designs)

    def influence(self, fit: TwoStage) -> Floats:
        """(n, J × p + q): each subject's pull on `margins`, then `params`, through both stages."""
        pulls = []
        for design, span, whiten, params in zip(
            self._designs, self._spans, self._whiteners, fit.margins, strict=True
        ):
            fitted = expit(design @ np.linalg.solve(whiten, params))
            score, inverse = _score(design, self._yes[span], self._read[span], fitted)
            pulls.append(score @ inverse @ whiten.T)
        first = np.hstack(pulls)
        _, chance, agree = fit.probabilities(self.pairs)
        score, inverse = _score(self._design, self._agree, self._paired, agree)
        through = self._paired.sum(axis=1) * agree * (1 - agree) / (chance * (1 - chance))
        score -= first @ fit.chance_slopes(self.pairs, through[:, None] * self._design).T
        return np.hstack([first, score @ inverse @ self._whiten.T])


def _score(
    design: Floats, hits: sparse.csr_array, trials: sparse.csr_array, fitted: Floats
) -> tuple[Floats, Floats]:
    """Each subject's score, and the inverse of the information."""
    information = design.T @ (design * (trials.sum(axis=1) * fitted * (1 - fitted))[:, None])
    score = hits.T @ design - trials.T @ (design * fitted[:, None])
    return score, np.linalg.pinv(information, rcond=1e-14, hermitian=True)
