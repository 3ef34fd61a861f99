"""A gaussian model's residuals, against its fitted values and against the normal distribution."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtri

from agreement_mixed._typing import Floats
from agreement_mixed.errors import DesignError
from agreement_mixed.plots import style
from agreement_mixed.results.results import AgreementResults


def plot_residuals(
    results: AgreementResults, *, ax: Axes | None = None, observers: Any = None
) -> Axes:
    """The residuals, in the readings' units, against fitted values with the random effects."""
    series = list(_by_observer(results, observers))
    ax = style.axes(ax)
    key = [
        (style.points(ax, fitted, residuals, code, gid="residuals", **_look(results)), label)
        for code, label, fitted, residuals in series
    ]
    ax.axhline(0, color=style.INK, linewidth=0.8, gid="zero")
    response = results._fit.study.formula.response.label
    style.label_axes(ax, f"Fitted {response}", f"Residual of {response}")
    style.legend(ax, key)
    return ax


def plot_qq(results: AgreementResults, *, ax: Axes | None = None, observers: Any = None) -> Axes:
    """Each observer's residuals are scaled by their own spread, which need not be the same."""
    series = list(_by_observer(results, observers))
    study = results._fit.study
    noise = 1e-6 * max(np.abs(residuals).max() for *_, residuals in series)
    noise = max(noise, 1e-14 * np.abs(study.y).max())
    if not any(np.ptp(residuals) > noise for *_, residuals in series):
        raise DesignError("The model fits these readings exactly, so there are no residuals.")
    ax = style.axes(ax, (4.8, 4.8))
    key: list[tuple[Artist, str]] = []
    for code, label, _, residuals in series:
        if np.ptp(residuals) <= noise:
            label, residuals = f"{label} (no residuals)", residuals[:0]
        size = len(residuals)
        expected = ndtri((np.arange(size) + 0.625) / (size + 0.25))
        scaled = np.sort(residuals) / (np.sqrt(np.mean(residuals**2)) if size else 1)
        key.append((style.points(ax, expected, scaled, code, gid="qq", **_look(results)), label))
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, gid="normal")
    response = study.formula.response.label
    style.label_axes(ax, "Normal quantile", f"Residual of {response}, in its observer's SDs")
    style.legend(ax, key)
    return ax


def _look(results: AgreementResults) -> dict[str, Any]:
    """Sized for all the observers' points together."""
    return {"s": 9, "alpha": 0.6} if 300 < results.nobs <= 20_000 else {}


def _by_observer(
    results: AgreementResults, observers: Any
) -> Iterator[tuple[int, str, Floats, Floats]]:
    study = results._fit.study
    if study.is_binary or study.nominal:
        raise DesignError(
            f"Residual plots need measurements, and {study.formula.response.label!r} is "
            "categorical. See check(), and compare the estimators with am.compare."
        )
    fitted = results.fittedvalues.to_numpy()
    codes = range(len(study.observers))
    for code in codes if observers is None else study.find_observers("observers", observers):
        own = study.observer == code
        label = study.observers[code]
        name = label if isinstance(label, str) else f"{study.formula.observer} {label}"
        yield code, name, fitted[own], study.y[own] - fitted[own]
