"""Every figure of an epoch analysis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from neo_decoders.analysis.overview import EpochAnalysis
from neo_decoders.analysis.selection import UNLABELLED
from neo_decoders.plots import epoch_population as population
from neo_decoders.plots import epochs
from neo_decoders.plots.style import distinct_colors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 3


def epoch_panels(analysis: EpochAnalysis) -> dict[str, Callable[..., Axes]]:
    """By title, a function of ``ax=`` for each figure that this analysis has the data for."""
    if not isinstance(analysis, EpochAnalysis):
        raise ValueError(f"Cannot draw a {type(analysis).__name__}. Give epoch_analysis's result.")
    scores = analysis.metrics[analysis.metrics["epoch"] != UNLABELLED]
    metrics = partial(epochs.plot_epoch_metrics, scores, folds=analysis.fold_metrics)
    panels: dict[str, Callable[..., Axes]] = {
        "Epochs": partial(epochs.plot_epochs, analysis.data),
        "Distance travelled": metrics,
        "Velocity correlation": partial(metrics, metric="correlation"),
    }
    if analysis.data.position is not None:
        panels["Position correlation"] = partial(metrics, metric="correlation", variable="position")
    if len(errors := analysis.direction_errors):
        epoch = "hold" if "hold" in analysis.common_epochs else "all"
        panels["Direction error"] = partial(epochs.plot_direction_errors, errors, epoch=epoch)
    panels["Inferred epochs"] = partial(epochs.plot_epoch_confusion, analysis.confusion)
    for title, metric in (("Fit error of the dynamics", "W"), ("Fit error of the tuning", "Q")):
        panels[title] = partial(epochs.plot_fit_errors, analysis.fit_errors, metric=metric)

    references = list(analysis.reconstruction["reference"].unique())
    pair = {"reference": references[0] if references[1:] else "all", "epoch": references[-1]}
    for title, metric in (
        ("Principal angle", "smallest_angle"),
        ("Alignment", "alignment"),
        ("Reconstruction error", "reconstruction_error"),
    ):
        panels[title] = partial(
            population.plot_subspaces, analysis.subspaces, metric=metric, **pair
        )
    if references[1:]:
        by_bin = partial(population.plot_reconstruction_errors, analysis.reconstruction)
        panels["Reconstruction error by bin"] = by_bin

    if len(differences := analysis.tuning_differences):
        pairs = list(zip(differences["a"], differences["b"], strict=True))
        a, b = ("fast-move", "hold") if ("fast-move", "hold") in pairs else pairs[0]
        directions = analysis.preferred_directions
        changes = partial(population.plot_tuning_differences, differences)
        panels["Preferred directions"] = partial(
            population.plot_preferred_directions, directions, a=a, b=b
        )
        panels["Changes of direction"] = changes
        panels["Changes of direction, cumulative"] = partial(changes, cumulative=True)
    return panels


def plot_epoch_analysis(
    analysis: EpochAnalysis, *, axes: Sequence[Axes] | np.ndarray | None = None
) -> list[Axes]:
    """Draw all of an `epoch_analysis` in up to 15 axes, by default in one new figure."""
    panels = epoch_panels(analysis)
    if axes is None:
        from matplotlib import pyplot

        n_rows = -(-len(panels) // _COLUMNS)
        size = (epochs.SIZE[0] * _COLUMNS, epochs.SIZE[1] * n_rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(n_rows, _COLUMNS, place + 1) for place in range(len(panels))]
    places = np.ravel(np.array(axes, dtype=object))
    if len(places) < len(panels):
        raise ValueError(f"axes has {len(places)} axes. Give {len(panels)}, one for each figure.")
    with distinct_colors():
        return [draw(ax=ax) for draw, ax in zip(panels.values(), places, strict=False)]
