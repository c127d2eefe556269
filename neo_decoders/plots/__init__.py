"""Figures. Each function takes Matplotlib axes, or makes them, and returns them."""

from neo_decoders.plots.movement import plot_mode_probabilities, plot_paths, plot_traces
from neo_decoders.plots.scores import plot_scores
from neo_decoders.plots.style import distinct_colors

__all__ = [
    "distinct_colors",
    "plot_mode_probabilities",
    "plot_paths",
    "plot_scores",
    "plot_traces",
]
