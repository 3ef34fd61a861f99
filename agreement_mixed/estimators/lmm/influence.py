"""Each subject's part in a set of estimating equations, for the sandwich estimator."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.lmm.gls import Solution
from agreement_mixed.estimators.lmm.linalg import apply, product, transposed
from agreement_mixed.estimators.lmm.statistics import Sample


def piece_residuals(sample: Sample, solution: Solution) -> Iterator[Floats]:
    """(B, G, m, n) for each block: the entries less the fixed and the clusters' effects."""
    effects = solution.beta[:, None]
    for absorbed in reversed(solution.levels):
        effects, (on_x, on_y) = effects[:, absorbed.level.parent], absorbed.slopes
        effects = np.dstack([on_y[..., 0] - apply(on_x, effects), effects])
    for block in sample.blocks:
        n_groups, order, rank, width = block.basis.shape
        data = transposed(block.data)[None]
        means = product(
            block.basis.reshape(1, n_groups, -1, width), effects[:, block.unit, :, None]
        )
        yield data[:, :, rank:] - product(
            means.reshape(-1, n_groups, order, rank), data[:, :, :rank]
        )


def subject_terms(
    sample: Sample, solution: Solution, on_squares: Floats, on_traces: Floats, direction: Floats
) -> Floats:
    """(B, R, n): each subject's part in on_squares·r′WGWr − on_traces·tr(GW) + direction·X′Wr.

    The first two are (B, R, q), and `direction` is (B, R, p). A cluster's subjects have its part
    between them, and differ by what each does to the others through the cluster's effects.
    """
    result = np.zeros((*on_squares.shape[:2], len(sample.df)))
    direction, rows = direction[:, None], solution.residuals
    for absorbed in reversed(solution.levels):
        level, root = absorbed.level, absorbed.root[..., None, None]
        direction = direction[:, level.parent]
        own = transposed(level.split(rows) / root)
        pulled = on_squares[:, None, :, level.terms] * own
        pushed = on_squares[:, None] @ (level.sums(absorbed.z, rows)[..., 0] / root)
        through = 2 * (pulled @ absorbed.kept - pushed @ absorbed.posterior)
        through -= direction @ transposed(absorbed.slopes[0])
        rest = ((pulled - through) * own).sum(axis=3) - absorbed.traces @ transposed(on_traces)
        result += (transposed(rest) / level.sizes)[..., level.of_subject]
        direction = np.concatenate([through, direction], axis=3)
    for block, weighted, residuals in zip(
        sample.blocks, solution.blocks, piece_residuals(sample, solution), strict=True
    ):
        n_groups, order, rank, width = block.basis.shape
        shares = transposed(block.shares)
        values = product(
            product(on_squares[:, None], shares), product(weighted.reach, residuals) ** 2
        )
        values -= product(
            on_traces[:, None], product(shares, weighted.atoms.diagonal(0, 2, 3)[..., None])
        )
        moved = product(
            direction[:, block.unit] if solution.levels else direction,
            transposed(block.basis.reshape(1, n_groups, -1, width)),
        )
        coordinates = transposed(block.data)[:, None, :rank]
        pulls = product(weighted.inverse, residuals)[:, :, :, None] * coordinates
        values += product(moved, pulls.reshape(len(pulls), n_groups, order * rank, -1))
        place = np.flatnonzero(block.subjects >= 0)
        adding = sparse.csr_array(
            (np.ones(len(place)), (block.subjects.flat[place], place)),
            (len(sample.df), block.subjects.size),
        )
        totals = adding @ values.transpose(1, 3, 2, 0).reshape(block.subjects.size, -1)
        result += totals.reshape(result.shape[::-1]).T
    return result


def centred(values: Floats, weights: Floats) -> Floats:
    """Influence values (B, R, n) less their weighted mean.

    The mean holds the small-sample terms that `subject_terms` leaves out, and the score of any
    variance that is at zero.
    """
    mean = np.einsum("brn,bn->br", values, weights) / weights.sum(axis=1, keepdims=True)
    return np.asarray(values - mean[..., None])
