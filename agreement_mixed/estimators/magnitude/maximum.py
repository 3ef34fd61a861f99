"""The maximum of the likelihood, for the study and for batches of resamples."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import UndefinedError
from agreement_mixed.estimators.magnitude.climb import climb, positive_definite
from agreement_mixed.estimators.magnitude.conditional import Readings
from agreement_mixed.estimators.magnitude.likelihood import Likelihood
from agreement_mixed.estimators.magnitude.terms import Terms
from agreement_mixed.estimators.magnitude.true_values import Nodes
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.notes import Option
from agreement_mixed.study import Study

_NODES, _MORE_NODES = (11, 5), (71, 13)
"""For the study and for a simulated one. More are needed if some true values are far from normal
given their readings, and then the fit does not settle with few."""
_CLEAR_GAIN = 1.92
"""In the log-likelihood: a one-sided test at 2.5%."""
_CACHED_ELEMENTS = 60_000
_CLOSE, _CLOSE_ENOUGH = 1e-9, 2e-3
"""Squared distances from the top, in standard errors: for the study, and for a simulated one."""


def maximise(study: Study, terms: Terms) -> tuple[Terms, "Maximum"]:
    """The fit of these terms; with a shifted power, if the readings reject the plain one."""
    with np.errstate(all="ignore"):
        plain = _attempt(study, terms)
        if plain is None:
            raise UndefinedError(
                f"The likelihood of {study.formula.response.label!r} has no maximum, as when "
                "readings are copies of each other. Check them, or use ",
                Option("method", "nonparametric"),
                " with no slopes or power.",
                code="no_maximum",
            )
        # Over a narrow range the two cannot be told apart.
        if terms.power and np.ptp(plain.model.guess) > 1:
            other = _attempt(study, shifted := replace(terms, shifted=True))
            if (
                other
                and other.converged
                and not (plain.converged and other.llf < plain.llf + _CLEAR_GAIN)
            ):
                return shifted, other
    return terms, plain


def _attempt(study: Study, terms: Terms) -> "Maximum | None":
    with suppress(np.linalg.LinAlgError):
        if np.isfinite((found := Maximum(Likelihood(study, terms))).params).all():
            return found
    return None


class Maximum:
    """`params` holds the model's P parameters, then the means of the subjects' moments."""

    def __init__(self, model: Likelihood) -> None:
        self.model, self.size = model, len(model.start)
        readings, point, place = model.readings, model.start[None], model.guess
        self._ones = np.ones(place.shape)
        # The nodes follow the parameters, but stay put during a climb, so its gradient is exact.
        self._sizes, arrivals = _NODES, 0
        for _ in range(40):
            self.nodes = model.nodes(point, readings, place, self._sizes[0], 4)
            self.weights, place, self.width = model.posterior(point, readings, self.nodes)
            information = self._derivatives(point[0], self._ones[0], readings, self.nodes)[1]
            self._information = positive_definite(information[: self.size], 1e-4)
            found, left = self._climb(point, self._ones, readings, self.nodes, _CLOSE, 12)
            step, point = found[0, : self.size] - point[0], found[:, : self.size]
            if (moved := step @ self._information @ step) < 1e-4:
                break
            arrivals += left[0] < 1e-4
            self._sizes = _NODES if arrivals < 4 else _MORE_NODES
        self.params, self.place = found[0], place
        self.converged = bool(left[0] + moved < 1e-2)
        given = model.given(point, self.nodes.place)
        variances = np.exp(given.log_error), given.interaction, given.occasion[None]
        modelled = np.concatenate(
            [(v * self.weights).sum(axis=1).mean(axis=(1, 2)) for v in variances]
        )
        self._modelled = np.r_[self.params[: self.size + 2], modelled]
        self.llf = float(model.by_subject(point, readings, self.nodes)[0].sum() + model.constant)

    def _objective(
        self, weights: Floats, readings: Readings, nodes: Nodes, params: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        values, results = [], []
        each = len(nodes.place) * readings.slots.size
        for own in np.array_split(
            range(len(rows)), min(len(rows) * each // _CACHED_ELEMENTS + 1, len(rows))
        ):
            used = rows[own]
            loglike, sums = self.model.by_subject(params[own], readings.of(used), nodes.of(used))
            values.append((loglike * weights[used]).sum(axis=1))
            results.append(np.einsum("pbn,bn->bp", sums, weights[used]))
        result, gap = np.concatenate(results), params - self.model.usual
        penalty = gap @ self.model.penalty
        result[:, : self.size] -= penalty
        result[:, self.size :] /= weights[rows].sum(axis=1, keepdims=True)
        return np.concatenate(values) - (penalty * gap).sum(axis=1) / 2, result

    def _climb(
        self, start: Floats, weights: Floats, readings: Readings, nodes: Nodes, *stop: float
    ) -> tuple[Floats, Floats]:
        objective = partial(self._objective, weights, readings, nodes)
        return climb(objective, start, self._information, self.model.limits, stop[0], int(stop[1]))

    def _derivatives(
        self, params: Floats, weights: Floats, readings: Readings, nodes: Nodes
    ) -> tuple[Floats, Floats]:
        """One fit's scores and moments (P + E, n); minus the slopes of their totals (P + E, P)."""
        params = params[: self.size]
        each = self.model.by_subject(params[None], readings, nodes)[1][:, 0]
        steps = np.minimum(1e-4 / np.sqrt(each[: self.size] ** 2 @ weights), 1e-5)
        points = params + np.vstack([np.zeros(self.size), np.diag(steps)])
        rows = np.zeros(len(points), np.intp)
        totals = self._objective(weights[None], readings, nodes, points, rows)[1]
        falls = np.nan_to_num((totals[0] - totals[1:]).T / steps)
        falls[: self.size] = (falls[: self.size] + falls[: self.size].T) / 2
        return each, falls

    def linear(
        self, params: Floats, weights: Floats, sample: tuple[Readings, Nodes] | None = None
    ) -> tuple[Floats, Floats]:
        """One fit's influence (P + E, n), and its covariance by the model.

        A parameter on its bound is held there.
        """
        with np.errstate(all="ignore"):
            each, falls = self._derivatives(
                params, weights, *(sample or (self.model.readings, self.nodes))
            )
        free = np.flatnonzero(params[: self.size] > self.model.limits[0])
        information = positive_definite(falls[np.ix_(free, free)], 1e-9)
        each = each - (each @ weights / weights.sum())[:, None]
        bread = np.diag((np.arange(len(each)) >= self.size) / weights.sum())
        bread[np.ix_(free, free)] = np.linalg.inv(information)
        bread[self.size :] -= falls[self.size :] @ bread[: self.size]
        meat = (each * weights) @ each.T
        meat[np.ix_(free, free)] = information
        return bread @ each, bread @ meat @ bread.T

    def _refit(self, weights: Floats, readings: Readings, nodes: Nodes, tolerance: float) -> Floats:
        start = np.tile(self.params[: self.size], (len(weights), 1))
        found, left = self._climb(start, weights, readings, nodes, tolerance, 150)
        return np.where(left[:, None] < 10 * _CLOSE_ENOUGH, found, np.nan)

    def reweight(self, weights: Floats) -> Draws:
        """Refit with the subjects counted so many times (B, n)."""
        with np.errstate(all="ignore"):
            return Draws(self._refit(weights, self.model.readings, self.nodes, 1e-7))

    def simulate(self, rng: np.random.Generator, size: int, *, cov: bool) -> Draws:
        """Refit studies from the model, whose true values are drawn from those of the subjects."""
        drawn = rng.integers(self.place.size, size=(size, self.place.size))
        place = rng.normal(self.place[0, drawn], self.width[0, drawn])
        params, weights = self.params[None], np.ones(place.shape)
        with np.errstate(all="ignore"):
            readings = self.model.simulate(rng, params, place)
            nodes = self.model.nodes(params, readings, place, self._sizes[1], 1)
            found = self._refit(weights, readings, nodes, _CLOSE_ENOUGH)
        # Centre the draws on what was seen: the errors in proportion, and the rest by a shift.
        errors = self.size + 2 + np.arange(len(self.model.scale))
        scaled = found[:, errors] * self.params[errors] / self._modelled[errors]
        found += self.params - self._modelled
        found[:, errors] = scaled
        if not cov:
            return Draws(found)
        covs = np.full((*found.shape, found.shape[1]), np.nan)
        for row in np.argwhere(np.isfinite(found[:, 0])):
            covs[row] = self.linear(found[row[0]], weights[0], (readings.of(row), nodes.of(row)))[1]
        return Draws(found, covs)
