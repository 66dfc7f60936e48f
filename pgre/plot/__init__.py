"""Plots. Each draws on the matplotlib axes given as ``ax``, or on new ones, and returns them."""

from pgre.plot.checks import (
    calibration,
    network_checks,
    precision_recall,
    predictive_counts,
    reliability,
    trace,
)
from pgre.plot.structure import community, community_weights, forecast, memory_weights, transitions

__all__ = [
    "calibration",
    "community",
    "community_weights",
    "forecast",
    "memory_weights",
    "network_checks",
    "precision_recall",
    "predictive_counts",
    "reliability",
    "trace",
    "transitions",
]
