"""The model's parameters and its likelihood, in units that make the parameters about 1."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.magnitude.conditional import Given, Readings, Slopes, conditional
from agreement_mixed.estimators.magnitude.start import rough_lines, rough_variances
from agreement_mixed.estimators.magnitude.terms import Terms
from agreement_mixed.estimators.magnitude.true_values import Flexible, Nodes, Normal
from agreement_mixed.study import Study
from agreement_mixed.study.columns import combine, encode

_LEAST_ERROR = -10.0
"""The log of the share of its rough estimate at which an error variance stops, as if at zero."""
_USUAL_SHIFT, _USUAL_POWER = 0.25, 0.5


class Parts(NamedTuple):
    """The parameters by meaning, each with a first axis of J if it is the observers' own, or of 1.

    Each variance is given at the typical true value. With ρ the true value over that one, its SD
    grows as ρ to its power.
    """

    level: Floats
    """The mean reading at the typical true value."""
    slope: Floats
    log_error: Floats
    power: Floats
    interaction: Floats
    interaction_power: Floats
    occasion: Floats
    occasion_power: Floats
    shift: Floats
    """The log of a constant that is added to ρ, as a multiple of `_USUAL_SHIFT`."""
    shape: Floats
    """(K, ...): of the true values' distribution."""


class Likelihood:
    """Observer j's readings are taken less `centre[j]`, in units of `scale[j]`.

    The true values are in the first observer's units, so the typical one is `centre[0]`.
    """

    def __init__(self, study: Study, terms: Terms) -> None:
        self.power, self.shifted, size = terms.power, terms.shifted, len(study.observers)
        self.centre, self.scale, slope, true = rough_lines(study, terms)
        self.observed = self.power and (terms.interactions.max() >= 0 or not study.replicated.all())
        """Whether the subjects' disagreement is taken as it was seen. A power that fits most of the
        range can be far out at its ends, which weigh most in an average."""
        self.slot = _slots(study, terms.occasion)
        self.readings = self._reduce(study)
        self.guess = (np.log(true / self.centre[0]) if self.power else self._own(true))[None]
        """(1, n): roughly, the place of each subject's true value."""
        self.true_values = (Flexible if self.power else Normal)(self.guess[0])
        self.constant = -np.log(np.sqrt(2 * np.pi) * self.scale[study.observer]).sum()
        groups = _groups(terms, len(self.true_values.start))
        self._ends = np.cumsum([len(group) for group in groups])[:-1]
        blocks = [group == np.unique(group[group >= 0])[:, None] for group in groups]
        kind = np.repeat(Parts._fields, [len(block) for block in blocks])
        caps.enforce(len(kind), 2 * caps.VARIANCE_PARAMETERS, "parameters")
        # The parts are a linear function of the P free parameters.
        self._map = block_diag(*blocks).astype(float)
        self._base = np.zeros(self._map.shape[1])
        base = self._split(self._base)
        base.slope[:] = groups.slope < 0
        base.log_error[:] = -2 * np.log(self.scale / self.scale[0]) * (not terms.errors.any())
        ratio = true / self.centre[0] if self.power else np.ones(len(true))
        rough = rough_variances(self.readings, slope, self._own(true), ratio, terms)
        start = np.concatenate([np.zeros(size), slope, *rough, [0], self.true_values.start])
        self.start = self._map @ (start - self._base) / self._map.sum(axis=1)
        variances, powers = (
            np.isin(kind, ["interaction", "occasion"]),
            np.char.endswith(kind, "power"),
        )
        least = np.select([variances, kind == "log_error"], [0, self.start + _LEAST_ERROR], -np.inf)
        self.limits = least, np.select([variances, powers | (kind == "slope")], [np.inf, 0.5], 1.5)
        """The lower bounds, and the longest steps."""
        self.usual, self.penalty = powers * _USUAL_POWER, _penalty(kind, self.true_values.penalty)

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
        where: Any = (study.observer, self.slot, 0, 0, study.subject)
        np.add.at(slots, where, 1)
        gaps = study.y - means[study.observer, study.subject]
        np.add.at(deviations, where, gaps / self.scale[study.observer])
        means = np.nan_to_num((means - self.centre[:, None]) / self.scale[:, None])
        squares = squares / self.scale[:, None] ** 2
        return Readings(slots, means[:, None, None], squares[:, None, None], deviations)

    def parts(self, params: Floats) -> Parts:
        """Each (·, B), from parameters (B, P) and whatever follows them."""
        p = self._split((params[:, : len(self._map)] @ self._map + self._base).T)
        # Left free, these would bend the true values to sort the subjects by their scatter.
        for power in (p.interaction_power, p.occasion_power):
            power[:] = _USUAL_POWER + np.tanh(power - _USUAL_POWER)
        return p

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
        true, size = self.true(place), self.size(p.shift[0], place)
        return Given(true, p.level + p.slope * true, p.slope, *self.variances(p, size))

    def variances(self, p: Parts, size: Floats) -> tuple[Floats, Floats, Floats]:
        """The errors' log variances, then the interactions' and the occasion's, at a `size`."""
        if not self.power:
            return p.log_error, p.interaction, p.occasion[0]
        interaction = p.interaction * np.exp(2 * p.interaction_power * size)
        return (
            p.log_error + 2 * p.power * size,
            interaction,
            (p.occasion * np.exp(2 * p.occasion_power * size))[0],
        )

    def by_subject(self, params: Floats, readings: Readings, nodes: Nodes) -> tuple[Floats, Floats]:
        """Each subject's log-likelihood (B, n); and its scores, then its moments (P + E, B, n).

        The moments are expectations given its readings: of T and T², and of the squares of each
        observer's error, each one's interaction and the occasion's effect. Averaged, they
        describe the study's subjects even where the model's distributions do not.
        """
        given = self.given(params, nodes.place)
        loglike, on = conditional(readings, given)
        p = Parts(*(part[..., None] for part in self.parts(params)))
        total, weights, shape = self.true_values.integrate(loglike, nodes, p.shape)

        def expected(values: Floats, times: Floats = weights) -> Floats:
            return np.asarray(np.einsum("jq...,q...->j...", values, times))

        on_own, on_occasion = on.interaction, on.occasion[None]
        error, interaction = np.exp(given.log_error), expected(given.interaction)
        on_powers: list[Floats] = [np.zeros((size, *total.shape)) for size in (len(on_own), 1, 1)]
        on_shift = on_powers[-1]
        if self.power:
            size = self.size(p.shift, nodes.place)
            on_logs = [on.log_error, on_own * given.interaction, on_occasion * given.occasion]
            on_logs[1] = on_logs[1].sum(axis=0, keepdims=True)
            on_powers = [expected(slope, 2 * size * weights) for slope in on_logs]
            for k, power in ((1, p.interaction_power), (2, p.occasion_power)):
                on_powers[k] *= 1 - (power - _USUAL_POWER) ** 2
            if self.shifted:
                powers = p.power, p.interaction_power, p.occasion_power
                on_size = sum(
                    (a[:, None] * b).sum(axis=0) for a, b in zip(powers, on_logs, strict=True)
                )
                on_shift = (
                    expected(on_size * np.expm1(-size)[None]) * 2 / (1 + 1 / self.shift(p.shift))
                )
            # Fisher's identity gives the errors' expected square from the score of their variance.
            error = error * (1 + on.log_error * (2 / readings.slots.sum(axis=1).clip(1)))
            on_own = on_own * np.exp(2 * p.interaction_power * size)
            on_occasion = on_occasion * np.exp(2 * p.occasion_power * size)
        scores = Parts(
            *(expected(on.mean), expected(on.slope), expected(on.log_error), on_powers[0]),
            *(expected(on_own), on_powers[1], expected(on_occasion), on_powers[2], on_shift, shape),
        )
        moments = [*map(expected, [given.true[None], given.true[None] ** 2, error])]
        if self.observed:
            interaction = _observed(readings, given, on, moments[-1], interaction)
        moments += [interaction, expected(given.occasion[None])]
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


def _observed(readings: Readings, given: Given, on: Slopes, error: Floats, model: Floats) -> Floats:
    """(J, B, n): what each observer's distance from the others says of its interaction variance.

    That is the square, scaled to be unbiased, less the `error`'s part. Where there is no such
    distance it is the `model`'s.
    """
    count, middle = readings.slots.sum(axis=1)[:, 0], len(given.true) // 2
    slope, unsure = given.slope[:, 0], np.exp(given.log_error[:, middle])
    weight = count / (unsure / slope**2 + count * given.interaction[:, middle])
    pull, share = on.mean[:, middle] * slope, weight / weight.sum(axis=0)
    square = (pull - share * pull.sum(axis=0)) ** 2 / (weight**2 * (1 - share)).clip(1e-100)
    met = (count > 0) & ((count > 0).sum(axis=0) > 1)
    return np.where(met, square - error / (count.clip(1) * slope**2), model)


def _groups(terms: Terms, shapes: int) -> Parts:
    """Which free parameter of its kind each entry of the parts is; −1 if it is fixed."""
    each, linked = np.arange(len(terms.errors)), bool(terms.occasion)
    flags = (
        terms.power and terms.interactions.max() >= 0,
        linked,
        terms.power and linked,
        terms.shifted,
    )
    own = each - 1, each * terms.slopes - 1, terms.errors, terms.powers, terms.interactions
    return Parts._make([*own, *(np.array(flags, int)[:, None] - 1), np.arange(shapes)])


def _penalty(kind: Any, on_shape: Floats) -> Floats:
    """(P, P): the precision of a weak prior, without which a variance near 0 has a free power.

    The errors' mean power has SD 3, and each differs from it with SD 1. The other powers differ
    from it with SD ½.
    """
    unit, errors = np.eye(len(kind)), kind == "power"
    mean, others = errors / max(errors.sum(), 1), np.char.endswith(kind, "_power")
    rows = [mean / 3, unit[errors] - mean, 2 * (unit[others] - mean), unit[kind == "shift"] / 1.5]
    contrasts = np.vstack([*rows, unit[kind == "shape"] * np.sqrt(on_shape)[:, None]])
    return np.asarray(contrasts.T @ contrasts)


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
