"""The plots behind each result's ``plot`` method."""

from agreement_mixed.plots.estimate import plot_comparison, plot_estimate
from agreement_mixed.plots.fit import plot_fit

__all__ = ["plot_comparison", "plot_estimate", "plot_fit"]
