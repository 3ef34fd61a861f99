"""The bootstrap or posterior distribution behind an interval."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from agreement_mixed.errors import OptionError
from agreement_mixed.plots import style
from agreement_mixed.plots.entries import Entry, axis_title, grouped, interval_name
from agreement_mixed.plots.forest import draw_thresholds, view
from agreement_mixed.plots.rows import lay_out


def draw_draws(entries: Sequence[Entry], *, ax: Axes | None = None) -> Axes:
    """A histogram of the unclipped draws for each row, over the interval that was reported."""
    entries = grouped(entries)
    if any(entry.draws is None for entry in entries):
        raise OptionError(
            f"This estimate ({entries[0].method}) has no resamples to draw. Ask for a "
            "bootstrap interval, as with ci='subject', or use the 'forest' plot."
        )
    samples = [e.draws[np.isfinite(e.draws)] for e in entries if e.draws is not None]
    if not any(map(len, samples)):
        raise OptionError("Every resample failed or was undefined, so there is nothing to draw.")
    pitch = 1.7 if len(entries) == 1 else max(0.26, min(1.0, 3.5 / len(entries)))
    layout = lay_out(ax, [entry.key for entry in entries], pitch)
    ax, base = layout.ax, layout.y + 0.35
    table = np.array([entry.numbers for entry in entries], float)
    # A ratio's few wild resamples would squeeze the rest into one bar.
    ranges = [_bulk(sample) if len(sample) else (np.nan, np.nan) for sample in samples]
    left, right = view(np.append(table, ranges), entries)
    hidden = 0
    for sample, (low, high), y in zip(samples, ranges, base, strict=True):
        if not len(sample):
            continue
        bins = int(np.clip(np.sqrt(len(sample)), 5, 40))
        slack = max(0.0, (right - left) / 150 - (high - low)) / 2
        counts, edges = np.histogram(sample, 1 if slack else bins, (low - slack, high + slack))
        hidden += len(sample) - counts.sum()
        heights = y - 0.8 * counts / counts.max()
        bars = ax.stairs(heights, edges, baseline=y, fill=True, color=style.SKY, gid="draws")
    estimate, low_ends, high_ends = table.clip(left, right).T
    posterior = "credible" in entries[0].method
    key: list[tuple[Artist, str]] = [(bars, "Posterior draws" if posterior else "Resamples")]
    key.append((style.points(ax, estimate, base, color=style.INK, alpha=1, zorder=3), "Estimate"))
    if not np.isnan(low_ends).all():
        lines = ax.hlines(base, low_ends, high_ends, style.INK, linewidth=1.5, gid="interval")
        key.append((lines, interval_name(entries)))
    for entry, x, y in zip(entries, estimate, base, strict=True):
        if entry.remark:
            ax.annotate(
                f"interval {entry.remark}",
                (x, y),
                (0, 6),
                textcoords="offset points",
                ha="center",
                fontsize=layout.font,
            )
    ax.set_xlim(left, right)
    if len(entries) == 1:
        ax.set_ylim(base[0] + 0.04, base[0] - 0.85)
    style.legend(ax, key + draw_thresholds(layout, entries))
    failed = sum(len(e.draws) for e in entries if e.draws is not None) - sum(map(len, samples))
    left_out = [f"{n:,} {what}" for n, what in ((hidden, "far out"), (failed, "failed")) if n]
    remark = f"; not drawn: {', '.join(left_out)}" if left_out else ""
    style.label_axes(ax, f"{axis_title(entries)} (draws unclipped{remark})", "")
    return ax


def _bulk(sample: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(sample, [0.025, 0.975])
    return max(sample.min(), 2 * low - high), min(sample.max(), 2 * high - low)
