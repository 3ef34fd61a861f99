"""Numerical comparisons of two models of the same readings, however each was written."""

import numpy as np

from agreement_mixed._typing import Bools, Floats, Ints
from agreement_mixed.study.columns import determines


def outside_span(columns: Floats, design: Floats) -> Bools:
    """Which of `columns` (N, k) are not linear combinations of those of `design` (N, p)."""
    columns, design = _unit(columns), _unit(design)
    left = columns - design @ np.linalg.lstsq(design, columns, rcond=1e-12)[0]
    return np.asarray(np.linalg.norm(left, axis=0) > 1e-8)


def _unit(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=0)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1))


def log_volume(design: Floats) -> float:
    """½ log |X′X|. Added to a restricted log-likelihood, it takes out the coding of X."""
    return float(np.log(np.abs(np.diagonal(np.linalg.qr(design, mode="r")))).sum())


def same_groups(first: Ints, second: Ints) -> bool:
    """Whether two sets of codes put the same rows together."""
    return determines(first, second) and determines(second, first)
