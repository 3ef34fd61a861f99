"""The model's parameters and its likelihood, in units that make the parameters about 1."""

from typing import NamedTuple

import numpy as np

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.magnitude.conditional import Given, Readings, conditional
from agreement_mixed.estimators.magnitude.start import rough_lines, rough_variances
from agreement_mixed.estimators.magnitude.terms import Terms
from agreement_mixed.estimators.magnitude.true_values import Flexible, Nodes, Normal
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode

_LEAST_ERROR = -10.0
"""The log of the share of its rough estimate at which an error variance stops, as if at zero."""
_USUAL_SHIFT, _SHIFT_SD = 0.25, 1.5
_POWER_SD = 3.0
"""The prior SD of the mean power. That of each about the mean is 1. An error near zero leaves its
power free, and would otherwise take it to infinity."""


class Parts(NamedTuple):
    """The parameters by meaning: (J, ...) of the observers, then those that they share.

    With ρ the true value over the typical one, an error's variance is exp(`log_error`) times ρ to
    twice the `power`. The variance of an interaction, or of an occasion, is a constant plus its
    growth times ρ².
    """

    level: Floats
    """The mean reading at the typical true value."""
    slope: Floats
    log_error: Floats
    power: Floats
    shift: Floats
    """The log of a constant that is added to ρ in that power, as a multiple of `_USUAL_SHIFT`."""
    interaction: Floats
    interaction_growth: Floats
    occasion: Floats
    occasion_growth: Floats
    shape: Floats
    """(K, ...): of the true values' distribution."""


class Likelihood:
    """Observer j's readings are taken less `centre[j]`, in units of `scale[j]`.

    The true values are in the first observer's units, so the typical one is `centre[0]`.
    """

    def __init__(self, study: Study, terms: Terms) -> None:
        self.power, self.shifted, size = terms.power, terms.shifted, len(study.observers)
        self.centre, self.scale, slope, true = rough_lines(study, terms)
        self.slot = _slots(study, terms.occasion)
        self.readings = self._reduce(study)
        self.guess = (np.log(true / self.centre[0]) if self.power else self._own(true))[None]
        """(1, n): roughly, the place of each subject's true value."""
        self.true_values = (Flexible if self.power else Normal)(self.guess[0])
        self.constant = -np.log(np.sqrt(2 * np.pi) * self.scale[study.observer]).sum()
        each, none, linked = (
            np.arange(size),
            np.full(size, -1),
            -np.array([not terms.occasion], int),
        )
        groups = [
            *(each - 1, each - 1 if terms.slopes else none, terms.errors, terms.powers),
            none[:1] + terms.shifted,
            *(terms.interactions, terms.interactions if self.power else none),
            *(linked, linked if self.power else none[:1], np.arange(len(self.true_values.start))),
        ]
        self._ends = np.cumsum([len(group) for group in groups])[:-1]
        blocks = [group == np.unique(group[group >= 0])[:, None] for group in groups]
        kind = np.repeat(range(len(blocks)), [len(block) for block in blocks])
        caps.enforce(len(kind), 2 * caps.VARIANCE_PARAMETERS, "parameters")
        self._map = np.zeros((len(kind), sum(map(len, groups))))
        for k, (block, own) in enumerate(zip(blocks, self._split(self._map.T), strict=True)):
            own[:, kind == k] = block.T
        self._base = np.zeros(self._map.shape[1])
        base = self._split(self._base)
        base.slope[:] = np.where(groups[1] < 0, 1, 0)
        base.log_error[:] = -2 * np.log(self.scale / self.scale[0]) * (not terms.errors.any())
        ratio = true / self.centre[0] if self.power else np.ones(len(true))
        rough = rough_variances(self.readings, slope, self._own(true), ratio, terms)
        start = np.concatenate([np.zeros(size), slope, *rough, self.true_values.start])
        self.start = self._map @ (start - self._base) / self._map.sum(axis=1)
        lower = Parts(*np.array([-np.inf, -np.inf, 0, -np.inf, -np.inf, 0, 0, 0, 0, -np.inf]))
        longest = Parts(*np.array([1, 0.5, 2, 0.5, 1, np.inf, np.inf, np.inf, np.inf, 2]))
        errors, powers, shift = (
            kind == Parts._fields.index(name) for name in ("log_error", "power", "shift")
        )
        least = np.where(errors, self.start + _LEAST_ERROR, np.array(lower)[kind])
        self.limits = least, np.array(longest)[kind]
        self.usual = np.where(powers, 0.5, 0)
        self.penalty = np.diag(self._map[:, self._ends[-1] :] @ self.true_values.penalty)
        """(P, P): the precision of a weak prior about `usual`."""
        self.penalty[shift, shift] = _SHIFT_SD**-2
        if count := powers.sum():
            average = 1 / (count * _POWER_SD) ** 2
            self.penalty[np.ix_(powers, powers)] = np.eye(count) - 1 / count + average

    def _own(self, true: Floats) -> Floats:
        return np.asarray((true - self.centre[0]) / self.scale[0])

    def _split(self, array: Floats) -> Parts:
        return Parts(*np.split(array, self._ends))

    def _reduce(self, study: Study) -> Readings:
        shape = (len(study.observers), int(self.slot.max()) + 1, 1, 1, len(study.subjects))
        work = 9 * shape[1] * max(shape[:2]) * shape[-1]
        caps.enforce(work, caps.ARRAY_ELEMENTS // 10, "combinations of subjects and occasions")
        means, squares = (array[:, 0].T for array in study.moments)
        slots, deviations = np.zeros((2, *shape))
        where = (study.observer, self.slot, 0, 0, study.subject)
        np.add.at(slots, where, 1)
        gaps = study.y - means[study.observer, study.subject]
        np.add.at(deviations, where, gaps / self.scale[study.observer])
        means = np.nan_to_num((means - self.centre[:, None]) / self.scale[:, None])
        squares = squares / self.scale[:, None] ** 2
        return Readings(slots, means[:, None, None], squares[:, None, None], deviations)

    def parts(self, params: Floats) -> Parts:
        """Each (·, B), from parameters (B, P) and whatever follows them."""
        return self._split((params[:, : len(self._map)] @ self._map + self._base).T)

    def true(self, place: Floats) -> Floats:
        """The true values at these places."""
        return np.expm1(place) * (self.centre[0] / self.scale[0]) if self.power else place

    def shift(self, part: Floats) -> Floats:
        """The constant that is added to ρ, from that part of the parameters."""
        return _USUAL_SHIFT * np.exp(part) * self.shifted

    def size(self, part: Floats, place: Floats) -> Floats:
        """The log of what is raised to the power. It is 0 at the typical true value."""
        shift = self.shift(part)
        return np.log((np.exp(place) + shift) / (1 + shift)) if self.shifted else place

    def given(self, params: Floats, place: Floats) -> Given:
        """The model at places (Q, B, n)."""
        p = Parts(*(part[:, None, :, None] for part in self.parts(params)))
        true, log_error = self.true(place), p.log_error
        interaction, occasion = p.interaction, p.occasion
        if self.power:
            square = np.exp(2 * place)
            log_error = log_error + 2 * p.power * self.size(p.shift[0], place)
            interaction = interaction + p.interaction_growth * square
            occasion = occasion + p.occasion_growth * square
        return Given(true, p.level + p.slope * true, p.slope, log_error, interaction, occasion[0])

    def by_subject(self, params: Floats, readings: Readings, nodes: Nodes) -> tuple[Floats, Floats]:
        """Each subject's log-likelihood (B, n); and its scores, then its moments (P + E, B, n).

        The moments are expectations given its readings: of T, T² and each observer's error
        variance. Averaged, they describe the study's subjects whatever their distribution.
        """
        given = self.given(params, nodes.place)
        loglike, on = conditional(readings, given)
        p = Parts(*(part[..., None] for part in self.parts(params)))
        total, weights, shape = self.true_values.integrate(loglike, nodes, p.shape)

        def expected(values: Floats, times: Floats = weights) -> Floats:
            return np.asarray(np.einsum("jq...,q...->j...", values, times))

        size, on_shift = self.size(p.shift, nodes.place), np.zeros((1, *total.shape))
        if self.shifted:
            change = weights * np.expm1(-size) / (1 + 1 / self.shift(p.shift))
            on_shift[0] = (2 * p.power * expected(on.log_error, change)).sum(axis=0)
        by_square = weights * np.exp(2 * nodes.place) if self.power else weights
        scores = [
            *(expected(on.mean), expected(on.slope)),
            *(expected(on.log_error), expected(on.log_error, weights * 2 * size), on_shift),
            *(expected(on.interaction), expected(on.interaction, by_square)),
            *(expected(on.occasion[None]), expected(on.occasion[None], by_square), shape),
        ]
        moments = expected(np.stack([given.true, given.true**2])), expected(np.exp(given.log_error))
        return total, np.concatenate([np.tensordot(self._map, np.concatenate(scores), 1), *moments])

    def posterior(self, params: Floats, readings: Readings, nodes: Nodes) -> tuple[Floats, ...]:
        """The weights of the nodes, and the mean and SD (B, n) of each subject's place."""
        loglike = conditional(readings, self.given(params, nodes.place))[0]
        shape = self.parts(params).shape[..., None]
        weights = self.true_values.integrate(loglike, nodes, shape).weights
        mean = (weights * nodes.place).sum(axis=0)
        return weights, mean, np.sqrt(np.abs((weights * (nodes.place - mean) ** 2).sum(axis=0)))

    def nodes(
        self, params: Floats, readings: Readings, place: Floats, size: int, turns: int
    ) -> Nodes:
        """Nodes where each subject's true value is likely to be, from a guess at its `place`."""
        count, typical = readings.slots.sum(axis=1), self.centre[0] / self.scale[0]
        given = self.given(params, place[None])
        weight = count / (np.exp(given.log_error) + count * given.slope**2 * given.interaction)
        precision = (weight * given.slope**2).sum(axis=0) + 1e-3
        pull = (weight * given.slope * (readings.mean - given.mean)).sum(axis=0)
        occasions = readings.slots.any(axis=0).sum(axis=0)
        centre = (given.true + pull / precision)[0]
        width = np.sqrt(1 / precision + given.occasion / occasions)[0]
        if self.power:
            true = np.maximum(centre + typical, width)
            centre, width = np.log(true / typical), width / true
        for _ in range(turns * self.power):
            nodes = self.true_values.nodes(centre, width, size)
            _, centre, sd = self.posterior(params, readings, nodes)
            # Nodes that are too far apart put all the weight on one.
            width = np.maximum(sd, width / 2)
        return self.true_values.nodes(centre, width, size)

    def simulate(self, rng: np.random.Generator, params: Floats, place: Floats) -> Readings:
        """Readings like the study's, of subjects with true values at these places (B, n)."""
        given, slots = self.given(params, place[None]), self.readings.slots
        count, error = slots.sum(axis=1), np.exp(given.log_error)
        noise = rng.standard_normal((*slots.shape[:3], *place.shape))
        own = np.sqrt(given.interaction) * rng.standard_normal(noise[:, 0].shape)
        shared = np.sqrt(given.occasion) * rng.standard_normal(noise[0].shape)
        values = given.slope[:, None] * shared + noise * np.sqrt(error[:, None] / slots.clip(1))
        mean = (slots * values).sum(axis=1) / count.clip(1)
        values -= mean[:, None]
        spare = count - (slots > 0).sum(axis=1)
        squares = (slots * values**2).sum(axis=1) + 2 * error * rng.gamma(spare / 2, 1, mean.shape)
        return Readings(slots, given.mean + given.slope * own + mean, squares, slots * values)


def _slots(study: Study, occasion: str | None) -> Ints:
    """(N,): which of its subject's occasions each reading is from."""
    if occasion is None:
        return np.zeros(len(study.y), np.intp)
    codes = encode(study.frame[occasion])[0]
    meeting, example = combine([study.subject, codes], len(codes))
    subject = study.subject[example]
    order = np.argsort(subject, kind="stable")
    slot = np.empty(len(order), np.intp)
    slot[order] = np.arange(len(order)) - np.searchsorted(subject[order], subject[order])
    return slot[meeting]
