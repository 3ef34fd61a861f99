"""Linear algebra on batches of small matrices. An axis of length 1 is shared by the batch.

One library call per tiny matrix would cost more than its arithmetic. So tiny matrices are held
with the batch axis last in memory, and each operation runs along the whole batch.
"""

from contextlib import suppress
from functools import lru_cache
from math import prod

import numpy as np
from scipy.linalg import lapack

from agreement_mixed._typing import Bools, Floats

SMALLEST_BATCH = 16
_TINY = 300
"""Multiplications in the product of two tiny matrices."""
_NARROW = 6
_LARGEST_SWEPT = 10
_LARGEST_SOLVED = 30
_LARGEST_FACTORED = 64


def product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` for arrays (B, G, i, j) and (B, G, j, k), or with no axis G."""
    if left.ndim == 3:
        return product(left[:, None], right[:, None])[:, 0]
    batch, sizes = max(len(left), len(right)), (*left.shape[2:], right.shape[3])
    if batch >= SMALLEST_BATCH:
        tiny = prod(sizes) <= _TINY
        ready = [tiny or side.strides[0] == side.itemsize for side in (left, right)]
        if len(left) == 1 and ready[1]:
            flat = left[0] @ _batch_last(right).reshape(*right.shape[1:3], -1)
            return flat.reshape(*flat.shape[:2], -1, batch).transpose(3, 0, 1, 2)
        if len(right) == 1 and ready[0]:
            return (transposed(right[0])[:, None] @ _batch_last(left)).transpose(3, 0, 1, 2)
        if tiny or (all(ready) and prod(sizes) <= _NARROW**2 * max(sizes)):
            result: Floats = np.einsum("gijb,gjkb->gikb", _batch_last(left), _batch_last(right))
            return result.transpose(3, 0, 1, 2)
    return _rows_last(left) @ _rows_last(right)


def product_like(left: Floats, right: Floats) -> Floats:
    """The same for arrays with no axis G, laid out by rows or by columns as `left` is."""
    if left.strides[1] < left.strides[2]:
        return transposed(product(transposed(right), transposed(left)))
    return product(left, right)


def _batch_last(array: Floats) -> Floats:
    moved = array.transpose(1, 2, 3, 0)
    return moved if array.strides[0] == array.itemsize else moved.copy()


def _rows_last(array: Floats) -> Floats:
    """An array that BLAS can read; a small one by rows, which is quicker."""
    strides = array.strides[-1:] if array[0].size < 500 * array.shape[1] else array.strides[-2:]
    return array if array.itemsize in strides else array.copy()


def invert(matrices: Floats, tolerance: float = 0.0) -> tuple[Floats, Floats]:
    """Inverses and log determinants of symmetric matrices; NaN unless positive definite.

    A pivot below `tolerance` times its diagonal element counts as zero.
    """
    with np.errstate(all="ignore"):
        inverse, pivots = _inverse(matrices)
        good = (pivots > tolerance * np.abs(matrices.diagonal(0, -2, -1))).all(axis=-1)
        logdet = np.log(pivots).sum(axis=-1)
    if not good.all():
        inverse[~good] = logdet[~good] = np.nan
    return inverse, logdet


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """(B, q) from symmetric matrices (B, q, q) and vectors; NaN unless positive definite."""
    size = vectors.shape[1]
    if len(matrices) < SMALLEST_BATCH or size > _LARGEST_SOLVED:
        return apply(invert(matrices)[0], vectors)
    # Gaussian elimination on the upper triangle, a row at a time.
    work, ratios = np.empty((size, size + 1, len(vectors))), np.empty(matrices.T.shape)
    work[:, :size], work[:, size] = matrices.T, vectors.T
    for k in range(size):
        work[k, k:] -= np.einsum("ib,ijb->jb", ratios[:k, k], work[:k, k:])
        ratios[k, k:] = work[k, k:size] / np.where(work[k, k] > 0, work[k, k], np.nan)
    result = work[:, size] * np.einsum("iib->ib", ratios) / np.einsum("iib->ib", work[:, :size])
    for k in range(size - 1, 0, -1):
        result[:k] -= ratios[:k, k] * result[k]
    return np.asarray(result.T + 0 * result[0, :, None])


def _inverse(matrices: Floats) -> tuple[Floats, Floats]:
    size = matrices.shape[-1]
    few = matrices.size < SMALLEST_BATCH * size**2
    if size > (_LARGEST_FACTORED if few else _LARGEST_SWEPT):
        return _by_halves(matrices)
    if matrices.size == size**2:
        # NumPy's checks would take most of the time.
        lower, failed = lapack.dpotrf(matrices.reshape(size, size), lower=True)
        pivots = lower.diagonal().reshape(matrices.shape[:-1]) ** 2 * (not failed)
        root = lapack.dtrtri(lower, lower=True)[0]
        return (root.T @ root).reshape(matrices.shape), pivots
    if few:
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(matrices)
            root = np.linalg.inv(lower)
            return transposed(root) @ root, lower.diagonal(0, -2, -1) ** 2
    return _by_sweeping(matrices)


def _by_sweeping(matrices: Floats) -> tuple[Floats, Floats]:
    work = matrices.T.copy()
    pivots = np.empty(work.shape[1:])
    for k in range(len(work)):
        pivots[k] = work[k, k]
        ratio = work[k] / pivots[k]
        work -= work[k][:, None] * ratio
        work[k] = work[:, k] = ratio
        work[k, k] = -1 / pivots[k]
    return np.negative(work, out=work).T, pivots.T


def _by_halves(matrices: Floats) -> tuple[Floats, Floats]:
    a, b = slice(matrices.shape[-1] // 2), slice(matrices.shape[-1] // 2, None)
    matrices = np.ascontiguousarray(matrices)
    first, leading = _inverse(matrices[..., a, a])
    slopes = matrices[..., b, a] @ np.ascontiguousarray(first)
    second, trailing = _inverse(matrices[..., b, b] - slopes @ matrices[..., a, b])
    result = np.empty(matrices.shape)
    result[..., b, b] = second
    result[..., b, a] = corner = -(result[..., b, b] @ slopes)
    result[..., a, b] = transposed(corner)
    result[..., a, a] = first - result[..., a, b] @ slopes
    return result, np.concatenate([leading, trailing], axis=-1)


def pseudo_inverse(matrices: Floats) -> Floats:
    """For symmetric matrices on a scale near 1."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.where(values > 1e-9, values, np.inf)[..., None, :]) @ transposed(vectors)


def transposed(matrices: Floats) -> Floats:
    """Each matrix of a batch, transposed."""
    return matrices.swapaxes(-1, -2)


def plus_diagonal(matrices: Floats, diagonals: Floats) -> Floats:
    """Matrices (B, q, q) with diagonals (B, q) added; in place if they have the whole batch."""
    if len(matrices) < len(diagonals):
        matrices = matrices.repeat(len(diagonals), axis=0)
    np.einsum("bii->bi", matrices)[:] += diagonals
    return matrices


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix of a batch times its vector."""
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def joined(arrays: list[Floats], axis: int) -> Floats:
    """Arrays (B, rows, width) concatenated, with any shared batch axis spelt out."""
    shape = [max(len(array) for array in arrays), *arrays[0].shape[1:]]
    shape[axis] = sum(array.shape[axis] for array in arrays)
    if any(len(array) < shape[0] for array in arrays):
        arrays = [np.broadcast_to(array, (shape[0], *array.shape[1:])) for array in arrays]
    narrow = shape[0] >= SMALLEST_BATCH and shape[2] <= _NARROW
    out = np.empty((*shape[1:], shape[0])).transpose(2, 0, 1) if narrow else np.empty(shape)
    return np.concatenate(arrays, axis=axis, out=out)


def by_column(array: Floats) -> Floats:
    """(B, rows, width) with each member's columns contiguous, if they are long and few."""
    if array.shape[1] < 50 or array.shape[2] > _NARROW:
        return array
    return transposed(np.ascontiguousarray(transposed(array)))


def keep_memory() -> None:
    """Stop glibc from handing each working array back to the system, which doubles a refit's time.

    Its threshold for that rises to the size of any block of up to 32 MB that is freed.
    """
    np.empty(4_000_000)


def restrict(matrices: Floats, free: Bools, diagonal: Floats | float = 1.0) -> Floats:
    """Clear the rows and columns that are not `free` (B, q), and put `diagonal` where they meet."""
    if free.all():
        return matrices
    shape = (max(len(matrices), len(free)), free.shape[1])
    result = matrices.copy(order="K") if len(matrices) == shape[0] else matrices.repeat(shape[0], 0)
    member, place = np.nonzero(np.broadcast_to(~free, shape))
    result[member, place] = result[member, :, place] = 0
    result[member, place, place] = np.broadcast_to(diagonal, shape)[member, place]
    return result


@lru_cache(maxsize=8)
def helmert(size: int) -> Floats:
    """An orthogonal matrix whose first row is constant."""
    rows = np.tril(np.ones((size, size)), -1) - np.diag(np.arange(size))
    rows[0] = 1
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows.flags.writeable = False
    return rows
