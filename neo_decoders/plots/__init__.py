"""Figures. Each function takes Matplotlib axes, or makes them, and returns them."""

from neo_decoders.plots.epochs import (
    plot_direction_errors,
    plot_epoch_analysis,
    plot_epoch_confusion,
    plot_epoch_metrics,
    plot_epochs,
    plot_fit_errors,
    plot_preferred_directions,
    plot_reconstruction_errors,
    plot_subspaces,
    plot_tuning_differences,
)
from neo_decoders.plots.estimates import (
    plot_mode_probabilities,
    plot_paths,
    plot_residuals,
    plot_traces,
)
from neo_decoders.plots.rate_map import plot_rate_map
from neo_decoders.plots.scores import plot_channel_scores, plot_scores
from neo_decoders.plots.sessions import plot_drift, plot_sessions
from neo_decoders.plots.style import distinct_colors

__all__ = [
    "distinct_colors",
    "plot_channel_scores",
    "plot_direction_errors",
    "plot_drift",
    "plot_epoch_analysis",
    "plot_epoch_confusion",
    "plot_epoch_metrics",
    "plot_epochs",
    "plot_fit_errors",
    "plot_mode_probabilities",
    "plot_paths",
    "plot_preferred_directions",
    "plot_rate_map",
    "plot_reconstruction_errors",
    "plot_residuals",
    "plot_scores",
    "plot_sessions",
    "plot_subspaces",
    "plot_traces",
    "plot_tuning_differences",
]
