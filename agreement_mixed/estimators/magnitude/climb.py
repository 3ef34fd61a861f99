"""Many maximisations at once, by quasi-Newton steps that respect lower bounds."""

from collections.abc import Callable

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints

Objective = Callable[[Floats, Ints], tuple[Floats, Floats]]
"""From points (b, P) and their rows: the values (b,), and the gradients followed by anything."""


def climb(
    objective: Objective,
    start: Floats,
    information: Floats,
    limits: tuple[Floats, Floats],
    tolerance: float,
    most: int,
) -> tuple[Floats, Floats]:
    """The points reached, each followed by the objective's extra results; and what is left to gain.

    `limits` (P,) are the lower bounds and the longest steps. `information` (P, P) starts each
    row's curvature. A row stops when its squared distance from the top, in standard errors, is
    below `tolerance`.
    """
    (lower, longest), (batch, size) = limits, start.shape
    point, rows = start.copy(), np.arange(batch)
    curvature = np.tile(information, (batch, 1, 1))
    value, results = objective(point, rows)
    left, length = np.full(batch, np.inf), np.ones(batch)
    rows = rows[np.isfinite(value) & np.isfinite(results).all(axis=1)]
    for turn in range(most + 1):
        step, left[rows] = _step(curvature[rows], results[rows, :size], lower - point[rows])
        going = (left[rows] > tolerance) & (length[rows] > 1e-8)
        rows, step = rows[going], step[going]
        if not len(rows) or turn == most:
            break
        step *= (length[rows] / np.maximum(np.abs(step / longest).max(axis=1), 1))[:, None]
        # Rounding must not leave a parameter a hair above its bound.
        trial = np.where(step <= lower - point[rows], lower, point[rows] + step)
        reached, found = objective(trial, rows)
        sound = np.isfinite(reached) & np.isfinite(found).all(axis=1)
        better = sound & (reached >= value[rows] - 1e-13 * np.abs(value[rows]))
        # A step that fell far short says little of the curvature here.
        near = better | (sound & (reached > value[rows] - 1))
        fall = (results[rows, :size] - found[:, :size])[near]
        curvature[rows[near]] = _updated(curvature[rows[near]], step[near], fall)
        length[rows] = np.where(better, np.minimum(4 * length[rows], 1), length[rows] / 4)
        moved = rows[better]
        point[moved], value[moved], results[moved] = trial[better], reached[better], found[better]
    return np.hstack([point, results[:, size:]]), left


def _step(curvature: Floats, gradient: Floats, room: Floats) -> tuple[Floats, Floats]:
    """Newton's step, with the parameters that it would take past their bounds set on them."""
    held = (room >= 0) & (gradient <= 0)
    step = _solve(curvature, gradient, held, room)
    left = (step * gradient).sum(axis=1)
    while (rows := np.flatnonzero((step < room).any(axis=1))).size:
        held[rows] |= step[rows] < room[rows]
        step[rows] = _solve(curvature[rows], gradient[rows], held[rows], room[rows])
    stuck = (step * gradient).sum(axis=1) <= 1e-6 * left
    step[stuck] = np.maximum(gradient / curvature.diagonal(0, 1, 2), room)[stuck]
    return step, left


def _solve(curvature: Floats, gradient: Floats, held: Bools, room: Floats) -> Floats:
    fixed = np.where(held, room, 0)
    target = np.where(held, 0, gradient - (curvature @ fixed[..., None])[..., 0])
    matrix = np.where(held[:, None] | held[..., None], np.eye(held.shape[1]), curvature)
    matrix *= 1 + 1e-12 * np.eye(held.shape[1])
    return np.where(held, room, np.linalg.solve(matrix, target[..., None])[..., 0])


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = (curvature @ step[..., None])[..., 0]
    bend, seen = (np.einsum("bp,bp->b", step, change)[:, None] for change in (expected, fall))
    bend = np.maximum(bend, 1e-300)
    share = 0.8 * bend / np.maximum(bend - seen, 0.8 * bend)
    fall = share * fall + (1 - share) * expected
    gained, lost = fall / np.sqrt(share * seen + (1 - share) * bend), expected / np.sqrt(bend)
    return curvature + gained[..., None] * gained[:, None] - lost[..., None] * lost[:, None]


def positive_definite(matrix: Floats, least: float) -> Floats:
    """A symmetric matrix with its eigenvalues, at unit diagonal, made positive."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    values, vectors = np.linalg.eigh(matrix / scale)
    return np.asarray((vectors * np.maximum(np.abs(values), least)) @ vectors.T * scale)
