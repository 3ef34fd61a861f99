"""The marginal log-likelihood of a batch of studies, with its gradient and Hessian.

The parameters θ are the fixed effects, the family's extras, the subject variance and, if there is
one, the interaction variance. The unit of work is an *entry*: one pattern of one study.

Derivatives are posterior moments at the quadrature nodes (Louis's identity). Those in a variance
come from differentiating the normal density, so they are in the variance scale and do not vanish
at zero, as they would in the SD scale.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agreement_mixed import caps
from agreement_mixed._typing import Floats, Ints
from agreement_mixed.estimators.glmm import modes, quadrature
from agreement_mixed.estimators.glmm.inner import Gridded, Nested, normalise
from agreement_mixed.estimators.glmm.patterns import Sample, sums_by
from agreement_mixed.study.columns import combine

_FLOOR = 1e-4 / 3
"""Of the family's noise. Derivatives divide by a variance, so below this they are extrapolated."""


class Derivatives(NamedTuple):
    """Of B studies: the log-likelihood (B,), its gradient (B, P) and its Hessian (B, P, P)."""

    value: Floats
    gradient: Floats
    hessian: Floats
    scores: Floats | None = None
    """(B, n, P): each subject's part of the gradient; 0 for those without weight."""


class Likelihood:
    """B studies: one sample under several `weights` (B, n), or a sample that holds B."""

    def __init__(self, sample: Sample, weights: Floats, fineness: float) -> None:
        self.sample, self.weights, self.fineness = sample, weights, fineness
        self.subjects = weights.sum(axis=1)
        size, layout = len(weights), sample.layout
        study = np.arange(size).repeat(weights.shape[1])
        pattern = np.broadcast_to(sample.pattern, weights.shape).ravel()
        self._entry, example = combine([study, pattern], len(study))
        self._study, self._pattern = study[example], pattern[example]
        self._counts = np.bincount(self._entry, weights.ravel())
        self._n_fixed, self._n_linear = layout.rows.shape[1], layout.design.shape[1]
        if layout.family.n_extras:
            self._y, self._place = (np.broadcast_to(x, (size, x.shape[1])) for x in sample.distinct)
            self._tally = sums_by(self._place, weights[:, layout.subject], self._y.shape[1])

    def derivatives(self, theta: Floats, rows: Ints, *, scores: bool = False) -> Derivatives:
        """At `theta` (b, P), for the studies `rows` (b,), which are in order.

        At a single `theta` (1, P) the studies share the work, and all get their mean Hessian.
        """
        pooled = len(theta) < len(rows)
        theta = np.broadcast_to(theta, (len(rows), theta.shape[1]))
        layout, (size, width) = self.sample.layout, theta.shape
        extras, family = slice(self._n_fixed, self._n_linear), layout.family
        lifted = theta.copy()
        lifted[:, extras] = np.maximum(theta[:, extras], family.floor)
        lifted[:, extras.stop :] = np.maximum(theta[:, extras.stop :], _FLOOR * family.noise)
        position = np.full(len(self.weights), -1)
        position[rows] = range(size)
        chosen = np.flatnonzero((position[self._study] >= 0) & (self._counts > 0))
        study, counts = position[self._study[chosen]], self._counts[chosen]
        owner, pattern, mass = study, self._pattern[chosen], np.asarray(counts, float)
        if pooled:
            entry, example = combine([pattern], len(pattern))
            owner, pattern, mass = 0 * example, pattern[example], np.bincount(entry, counts)
        found, hessian = np.empty((len(owner), 1 + width)), np.zeros((size, width, width))
        for at, part in integrals(
            self.sample, lifted[: owner[-1] + 1], owner, pattern, self.fineness
        ):
            found[at, 0], found[at, 1:] = part.values, part.differentiate(mass[at], hessian)
        found = found[entry] if pooled else found
        sums = np.add.reduceat(found * counts[:, None], np.searchsorted(study, range(size)))
        value, gradient, each = sums[:, 0], sums[:, 1:], None
        if scores:
            by_entry = np.zeros((len(self._counts), width))
            by_entry[chosen] = found[:, 1:]
            each = by_entry[self._entry.reshape(self.weights.shape)[rows]]
        if family.n_extras:
            free, slope, curve = family.constant(self._y[rows], lifted[:, extras])
            tally, diagonal = self._tally[rows], range(extras.start, extras.stop)
            value += (tally * free).sum(axis=1)
            gradient[:, extras] += (tally[:, None] @ slope)[:, 0]
            hessian[:, diagonal, diagonal] += (tally[:, None] @ curve)[:, 0]
            if each is not None:
                by_reading = slope[np.arange(size)[:, None], self._place[rows]]
                each[..., extras] += layout.by_subject(by_reading)
        if pooled:
            hessian = hessian.sum(axis=0) * (self.subjects / self.subjects.sum())[:, None, None]
        back = theta - lifted
        change = (back[:, None] @ hessian)[:, 0]
        value += ((gradient + change / 2) * back).sum(axis=1)
        return Derivatives(value, gradient + change, hessian, each)


def log_likelihoods(sample: Sample, theta: Floats, fineness: float) -> Floats:
    """(B, n): the log-likelihood of each subject of one study, at `theta` (B, P)."""
    layout = sample.layout
    study, pattern = np.indices((len(theta), len(sample.slots))).reshape(2, -1)
    values = np.empty(len(study))
    for at, integral in integrals(sample, theta, study, pattern, fineness):
        values[at] = integral.values
    y, place = sample.distinct
    extras = theta[:, layout.rows.shape[1] : layout.design.shape[1]]
    free = layout.by_subject(layout.family.constant(y, extras)[0][:, place[0]])
    return np.asarray(values.reshape(len(theta), -1)[:, sample.pattern[0]] + free)


def integrals(
    sample: Sample, theta: Floats, study: Ints, pattern: Ints, fineness: float
) -> Iterator[tuple[Ints, "Integral"]]:
    """Integrals that together cover the entries, each with the positions of its own."""
    layout, slots = sample.layout, sample.slots[pattern]
    n_linear, n_slots = layout.design.shape[1], slots.shape[1]
    eta, variances = theta[:, :n_linear] @ layout.contrasts.T, theta[:, n_linear:]
    offsets = theta[:, : layout.rows.shape[1]] @ layout.offsets.T
    shift, each = offsets[study, sample.offset[pattern]], np.arange(len(study))
    # An entry's rules are at `rule` and `column`. Unless `alone`, it has the nodes of its study.
    if layout.family.bounded:
        rule, column, widest = study, sample.kind[slots], np.abs(offsets).max(axis=1)
        # A grade is two trials, but at different thresholds.
        trials = np.multiply(layout.most_readings, 1.4 if layout.family.n_extras else 1)
        outer, inner = quadrature.nested(
            eta[:, layout.kind_rows], variances, tuple(trials), n_slots, fineness, widest
        )
        alone = ((widest > 0) & ((outer.size < 0) | ~quadrature.near(widest, variances)))[study]
    else:
        rule, column, alone = each, np.indices(slots.shape)[1], np.ones(len(study), bool)
        outer, inner = _at_peaks(sample, theta, study, pattern, shift, fineness)
    site, mean = np.where(alone, each, -1 - study), shift * alone
    counts, typical = quadrature.sizes(outer, inner)[rule], slots[site == site[0]]
    width = sample.rows.shape[1] + 0.5 * (inner is not None)
    cells = width * np.where(alone, n_slots, len(np.unique(typical)) / len(typical))
    at_outer = np.abs(counts[:, 0])
    elements = cells * at_outer * np.abs(counts[:, 1])
    if inner is not None and not alone.all():
        reach, size = quadrature.grid(variances, trials[0], fineness, widest)
        # In units of a cell at a node: a grid's cells, its study's matrix, and their product.
        cost = size[study] * (cells + at_outer * (0.2 / len(typical) + cells / 100))
        cheaper = ~alone & (cost < elements)
        counts[cheaper, 1], counts[cheaper, 2] = 0, size[study[cheaper]]
        elements[cheaper] = cost[cheaper]
    caps.enforce(
        int(max(elements.max(), n_slots * width**2)),
        caps.ARRAY_ELEMENTS // 10,
        "quadrature terms for one subject",
        "Use fewer conditions or fixed effects.",
    )
    elements += at_outer * (theta.shape[1] + n_slots * width) / 2
    for at, (n_outer, n_inner, n_grid) in quadrature.batches(counts, elements):
        new = np.append(True, site[at[1:]] != site[at[:-1]])
        local = np.cumsum(new) - 1
        slot, example = combine([local.repeat(n_slots), slots[at].ravel()], len(at) * n_slots)
        entry, place = np.divmod(example, n_slots)
        placed = outer.place(rule[at[new]], n_outer, mean[at[new], None, None])
        nodes, z, log_weight = (x[..., 0] if x.ndim == 2 else x[local, :, 0] for x in placed)
        if (moved := (shift - mean)[at, None]).any():
            moved = moved / np.maximum(outer.sd[rule[at], None], 1e-100)
            z, log_weight = z - moved, log_weight + moved * (z - moved / 2)
        effects: Gridded | Nested | None = None
        if n_grid:
            grid = reach[study[at[new]], None] * np.linspace(-1, 1, n_grid)
            effects = Gridded(grid, nodes[new], variances[study[at[new]], 1], local[entry])
        elif inner is not None:
            index = rule[at[entry]], column[at[entry], place]
            found = inner.place(index, n_inner, nodes[entry, None])
            effects = Nested(*found, variances[study[at[entry]], 1])
        entries = Entries(study[at], sample.offset[pattern[at]], slot.reshape(len(at), -1))
        parts = entry, slots[at[entry], place]
        yield at, Integral(sample, theta, eta, entries, parts, (nodes, z, log_weight), effects)


def _at_peaks(
    sample: Sample, theta: Floats, study: Ints, pattern: Ints, shift: Floats, fineness: float
) -> tuple[quadrature.Rule, quadrature.Rule | None]:
    """Each entry's outer and inner rules, about the mode of its effects."""
    peak, layout = modes.find(sample, theta, study, pattern, tolerance=1e-2), sample.layout
    sds = np.sqrt(np.maximum(theta[study, layout.design.shape[1] :], 1e-14 * layout.family.noise))
    spread = sds[:, 0] * np.sqrt(peak.narrowing)
    outer = quadrature.peaked(sds[:, 0], peak.shared, spread, np.ones(len(study)), fineness)
    if sds.shape[1] == 1:
        return outer, None
    centre = peak.own + (shift + peak.shared)[:, None] * (1 - peak.lean)
    spread = sds[:, 1:] * np.sqrt(peak.lean)
    return outer, quadrature.peaked(sds[:, 1:], centre, spread, peak.lean, fineness)


class Entries(NamedTuple):
    """Each one's study (E,), row of the layout's offsets (E,), and blocks (E, W)."""

    study: Ints
    offset: Ints
    slots: Ints


class Integral:
    """E entries made of G blocks, on Q nodes of the subject effect."""

    def __init__(
        self,
        sample: Sample,
        theta: Floats,
        eta: Floats,
        entries: Entries,
        blocks: tuple[Ints, Ints],
        outer: tuple[Floats, ...],
        inner: Gridded | Nested | None,
    ) -> None:
        """`blocks` gives each block's first entry and its code in the sample."""
        layout, (entry, block), slot = sample.layout, blocks, entries.slots.ravel()
        self._layout, self._theta, self._rows = layout, theta, sample.rows[block]
        self._study, self._offset, self._slots = entries
        self.nodes, self._z, log_weight = outer
        self._owner, self._inner = self._study[entry], inner
        effects = self.nodes[entry] if inner is None else inner.nodes
        self._totals, trials = sample.totals[block, :, None], sample.trials[block, :, None]
        t = eta[self._owner[:, None], self._rows, None] + effects[:, None]
        extras = theta[self._owner, None, None, layout.rows.shape[1] : layout.design.shape[1]]
        self._kernel = layout.family.kernel(t, self._totals, trials, extras)  # (G, C, N)
        t *= self._totals
        t -= self._kernel.cost
        log_block = t[:, 0] if t.shape[1] == 1 else np.einsum("gcn->gn", t)
        if inner is not None:
            log_block = inner.integrate(log_block)
        self._incidence = sparse.csr_array(
            (np.ones(len(slot)), slot, np.arange(0, len(slot) + 1, self._slots.shape[1]))
        )
        self.posterior = self._incidence @ log_block + log_weight
        self.values = normalise(self.posterior)

    def differentiate(self, weights: Floats, hessian: Floats) -> Floats:
        """The entries' scores (E, P). Their Hessians, times `weights`, go into `hessian`."""
        layout, kernel, theta = self._layout, self._kernel, self._theta
        (n_blocks, n_cells), n_linear = self._rows.shape, layout.design.shape[1]
        # A block's local parameters: its cells' predictors, a dispersion, the inner variance.
        n_local = n_cells + (kernel.dispersion is not None) + (self._inner is not None)
        chain = np.zeros((n_blocks, n_local, theta.shape[1]))
        chain[:, :n_cells, :n_linear] = layout.contrasts[self._rows]
        local = np.empty((n_blocks, n_local - (self._inner is not None), kernel.cost.shape[2]))
        np.subtract(self._totals, kernel.expected, out=local[:, :n_cells])
        if kernel.dispersion is not None:
            chain[:, n_cells, n_linear - 1], local[:, n_cells] = 1, kernel.dispersion[0].sum(axis=1)
        entry_mass = self.posterior * weights[:, None]
        mass = block_mass = self._incidence.T @ entry_mass
        slope, curve = local, np.zeros((n_blocks, n_local, n_local))
        if self._inner is not None:
            chain[:, -1, -1], slope = 1, self._inner.slopes(local)
            mass, first, curve[:, -1, -1] = self._inner.masses(block_mass)
            curve[:, :-1, :-1] = _gram(local, mass)
            curve[:, -1, :-1] = curve[:, :-1, -1] = np.einsum("gln,gn->gl", local, first)
            curve -= _gram(slope, block_mass)
        cells = range(n_cells)
        curve[:, cells, cells] -= np.einsum("gcn,gn->gc", kernel.variance, mass)
        if kernel.dispersion is not None:
            mixed, second = (np.einsum("gcn,gn->gc", x, mass) for x in kernel.dispersion[1:])
            curve[:, n_cells, :n_cells] += mixed
            curve[:, :n_cells, n_cells] += mixed
            curve[:, n_cells, n_cells] += second.sum(axis=1)
        _add_products(hessian, self._owner, chain, curve @ chain)

        shape, variance = (len(weights), self._slots.shape[1] * n_local, -1), theta[self._study]
        given = chain[self._slots].reshape(shape).swapaxes(1, 2) @ slope[self._slots].reshape(shape)
        variance = variance[:, n_linear]
        given[:, n_linear] = (self._z**2 - 1) / (2 * variance[:, None])  # (E, P, Q)
        own = _density_curve(given[:, n_linear], entry_mass, variance)
        hessian[:, n_linear, n_linear] += np.bincount(self._study, own, len(hessian))
        if len(layout.offsets) > 1:
            # The offset acts through the normal density too.
            x = layout.offsets[self._offset] / np.sqrt(variance)[:, None]
            fixed, pull = slice(x.shape[1]), (self._z * entry_mass).sum(axis=1) / variance
            given[:, fixed] += x[..., None] * np.atleast_2d(self._z)[:, None]
            left = np.zeros((len(x), 2, theta.shape[1]))
            left[:, 0, fixed], left[:, 1, n_linear] = x, 1
            curve = np.stack([weights, pull, pull, 0 * pull], axis=1).reshape(-1, 2, 2)
            _add_products(hessian, self._study, left, -curve @ left)
        scores = given @ self.posterior[..., None]
        given -= scores
        weighted = given * entry_mass[:, None]
        _add_products(hessian, self._study, given.swapaxes(1, 2), weighted.swapaxes(1, 2))
        return np.asarray(scores[..., 0])


def _density_curve(slope: Floats, mass: Floats, variance: Floats) -> Floats:
    """The normal log density's second derivative in its variance, from its first, summed."""
    return np.asarray(-np.einsum("gq,gq->g", 2 * slope + 0.5 / variance[:, None], mass) / variance)


def _gram(vectors: Floats, mass: Floats) -> Floats:
    """Σ mass · v v′ over the last axis of `vectors` (G, L, K)."""
    return (vectors * mass[:, None]) @ vectors.swapaxes(1, 2)


def _add_products(sums: Floats, owner: Ints, left: Floats, right: Floats) -> None:
    """Add left′ right, of rows (K, P), to the matrix of each row's `owner`. Those are in order."""
    starts, width = np.flatnonzero(np.append(True, owner[1:] != owner[:-1])), left.shape[2]
    if width <= 12:
        sums[owner[starts]] += np.add.reduceat(left.swapaxes(1, 2) @ right, starts)
        return
    for start, stop in pairwise([*starts, len(owner)]):
        sums[owner[start]] += np.tensordot(left[start:stop], right[start:stop], ((0, 1), (0, 1)))
