"""A model's residuals, against its fitted values and against the normal distribution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtri

from agreement_mixed._typing import Floats
from agreement_mixed.errors import DesignError
from agreement_mixed.plots import style


class Series(NamedTuple):
    """One observer's readings. `code` picks the colour and the marker."""

    code: int
    label: str
    fitted: Floats
    readings: Floats

    @property
    def residuals(self) -> Floats:
        """The readings less the fitted values."""
        return self.readings - self.fitted


def draw_residuals(series: Sequence[Series], response: str, *, ax: Axes | None = None) -> Axes:
    """The residuals, in the readings' units, against fitted values with the random effects."""
    ax, look = style.axes(ax), _look(series)
    key = [
        (style.points(ax, s.fitted, s.residuals, s.code, gid="residuals", **look), s.label)
        for s in series
    ]
    ax.axhline(0, color=style.INK, linewidth=0.8, gid="zero")
    style.label_axes(ax, f"Fitted {response}", f"Residual of {response}")
    style.legend(ax, key)
    return ax


def draw_qq(series: Sequence[Series], response: str, *, ax: Axes | None = None) -> Axes:
    """Each observer's residuals are scaled by their own spread, which need not be the same."""
    noise = max(
        max(1e-6 * np.abs(s.residuals).max(), 1e-14 * np.abs(s.readings).max()) for s in series
    )
    if not any(np.ptp(s.residuals) > noise for s in series):
        raise DesignError("The model fits these readings exactly, so there are no residuals.")
    ax, look = style.axes(ax, (4.8, 4.8)), _look(series)
    key: list[tuple[Artist, str]] = []
    for each in series:
        label, residuals = each.label, each.residuals
        if np.ptp(residuals) <= noise:
            label, residuals = f"{label} (no residuals)", residuals[:0]
        size = len(residuals)
        expected = ndtri((np.arange(size) + 0.625) / (size + 0.25))
        scaled = np.sort(residuals) / (np.sqrt(np.mean(residuals**2)) if size else 1)
        key.append((style.points(ax, expected, scaled, each.code, gid="qq", **look), label))
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, gid="normal")
    style.label_axes(ax, "Normal quantile", f"Residual of {response}, in its observer's SDs")
    style.legend(ax, key)
    return ax


def _look(series: Sequence[Series]) -> dict[str, Any]:
    """Sized for all the observers' points together."""
    return {"s": 9, "alpha": 0.6} if 300 < sum(len(s.fitted) for s in series) <= 20_000 else {}
