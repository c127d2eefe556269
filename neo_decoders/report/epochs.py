"""The sections of the page that show an epoch analysis."""

import re
from collections.abc import Callable
from dataclasses import replace

from neo_decoders.analysis import EpochAnalysis
from neo_decoders.plots.epoch_overview import epoch_panels
from neo_decoders.report import epoch_tables as tables
from neo_decoders.report.charts import NARROW, WIDE, mode_chart, path_chart, trace_chart
from neo_decoders.report.content import Chart, Item, Section

_SWITCHES = (
    "One model is a single velocity Kalman filter. The others fit a model to each epoch, and "
    "differ in how they choose one: inferred reads the epoch from the spikes, soft weights "
    "all epochs by their probability, and labels is told the true one."
)
_FOLDS = "Bars are means over the folds, with one standard deviation."
_BANDS = "The bands hold 95% of the draws."
_PANELS = {
    "Epochs": ("Epochs", "The true speed, over the label of each bin."),
    "Fit error of the dynamics": ("Epochs", "W: how unpredictable the movement is in each epoch."),
    "Fit error of the tuning": ("Epochs", "Q: how much of the counts linear tuning leaves over."),
    "Distance travelled": ("Switching", f"Decoded over true distance; 1 is ideal. {_FOLDS}"),
    "Velocity correlation": ("Switching", f"Correlation of decoded and true velocity. {_FOLDS}"),
    "Position correlation": ("Switching", f"Correlation of decoded and true position. {_FOLDS}"),
    "Direction error": ("Switching", "The angle from decoded velocity to the line to the target."),
    "Inferred epochs": ("Switching", "What the spikes made of each true epoch. Rows sum to 100%."),
    "Principal angle": ("Subspaces", f"The smallest angle between the two subspaces. {_BANDS}"),
    "Alignment": (
        "Subspaces",
        f"How well one epoch's subspace holds the other's variance. {_BANDS}",
    ),
    "Reconstruction error": ("Subspaces", f"What the other epoch's subspace leaves over. {_BANDS}"),
    "Reconstruction error by bin": ("Subspaces", "Each bin's error in the two epochs' subspaces."),
    "Preferred directions": ("Tuning", "A unit on the diagonal keeps its preferred direction."),
    "Changes of direction": ("Tuning", "How far the selected units' preferred directions move."),
    "Changes of direction, cumulative": ("Tuning", "The same, beside what noise alone would give."),
}
"""The section and the caption of each figure, by its title."""


def verdict(analysis: EpochAnalysis) -> str:
    """One sentence on what switching gained."""
    scores = analysis.metrics.set_index(["metric", "variable", "epoch", "decoder"])["value"]

    def change(metric: str, epoch: str) -> str:
        one, inferred = (scores[metric, "velocity", epoch, d] for d in ("one model", "inferred"))
        return f"from {one:.2f} to {inferred:.2f}"

    text = (
        f"The spikes give the right epoch in {tables.share_right(analysis):.0%} of held-out bins. "
        f"Switching by them takes velocity R² {change('r2', 'all')}"
    )
    if (analysis.metrics["epoch"] == "hold").any():
        text += f", and the d-ratio in holds {change('d_ratio', 'hold')}"
    told = analysis.decoded["inferred"].used_truth
    return text + (f", given each trial's {told}." if told else ".")


def epoch_sections(analysis: EpochAnalysis) -> list[Section]:
    """Labels, switching, subspaces and tuning, each with its tables and figures."""
    panels: dict[str, list[Item]] = {"Epochs": [], "Switching": [], "Subspaces": [], "Tuning": []}
    for title, draw in epoch_panels(analysis).items():
        home, caption = _PANELS.get(title, ("Switching", title))
        panels[home].append(_chart(title, caption, draw))
    switching: list[Item] = [f"{_SWITCHES} {tables.protocol(analysis)}"]
    switching += [tables.distance_table(analysis), *panels["Switching"], *_movement(analysis)]
    scores = [*tables.accuracy_tables(analysis), tables.confusion_table(analysis)]
    switching.append(Section("All scores by epoch", scores, folded=True))
    main_pair, every_pair = tables.subspace_tables(analysis)
    pairs = Section("All pairs of epochs", [every_pair], folded=True)
    sections = [
        Section("Epochs", [tables.epochs_table(analysis), *panels["Epochs"]]),
        Section("Switching", switching),
        Section("Subspaces", [main_pair, *panels["Subspaces"], pairs]),
        Section("Tuning", [*tables.tuning_tables(analysis), *panels["Tuning"]]),
    ]
    return [section for section in sections if section.items]


def _chart(title: str, caption: str, draw: Callable[..., object]) -> Chart:
    size = (WIDE, 2.3) if title == "Epochs" else (NARROW, 3.5)
    name = re.sub(r"\W+", "-", title.lower())
    return Chart(name, caption, size, lambda figure: draw(ax=figure.subplots()))


def _movement(analysis: EpochAnalysis) -> list[Chart]:
    """One model beside the inferred switch, on the same seconds."""
    data, shown = analysis.data, ("one model", "inferred")
    charts = [trace_chart(name, analysis.decoded[name], data, "velocity") for name in shown]
    charts.append(mode_chart("inferred", analysis.decoded["inferred"]))
    if data.position is not None and data.position.shape[1] > 1:
        paths = [path_chart(name, analysis.decoded[name], data) for name in shown]
        charts += [replace(chart, size=(NARROW, 4.2)) for chart in paths]
    return charts
