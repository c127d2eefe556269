"""The sections of the page that show an epoch analysis."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations

from neo_decoders.analysis import EpochAnalysis
from neo_decoders.evaluation.pairing import without_truth
from neo_decoders.plots.epoch_overview import epoch_panels
from neo_decoders.plots.epoch_population import plot_subspaces
from neo_decoders.plots.epochs import plot_direction_errors
from neo_decoders.report import epoch_tables as tables
from neo_decoders.report.charts import NARROW, WIDE, mode_chart, path_chart, trace_chart
from neo_decoders.report.content import Chart, Item, Section

_MOST_PAIRED = 4
_REACH_SECONDS = 20
_COMPARED = ("one model", "inferred")
_SWITCHES = (
    "One model is a single velocity Kalman filter, fitted to the labelled bins. The others fit a "
    "model to each epoch, and differ in how they choose one: inferred reads the epoch from the "
    "spikes, soft weights all epochs by their probability, and labels is told the true one."
)
_EPOCHS = (
    "A rule labels each bin from the real movement, unless the file has labels of its own. "
    "Fast-move is faster than a set share of the trial's peak speed, and slow-move is slower. Hold "
    "is the stay on the target, and dial-in is any going in and out before it. Bins outside a "
    "reach are unlabelled. In the scores, move is both kinds of movement, and all is every bin of "
    "a trial."
)
_SUBSPACES = (
    "An epoch's subspace is that of its leading principal components. A small angle, or an "
    "alignment near 1, means that two epochs use the same patterns of activity."
)
_FOLDS = "Bars are all held-out bins together, and dots are single folds."
_BANDS = "The bands hold 95% of the draws."
_PANELS = {
    "Epochs": ("Epochs", "The true speed, over the label of each bin."),
    "Fit error of the dynamics": ("Epochs", "W: how unpredictable the movement is in each epoch."),
    "Fit error of the tuning": ("Epochs", "Q: how much of the counts linear tuning leaves over."),
    "Distance travelled": ("Switching", f"Decoded over true path length; 1 is ideal. {_FOLDS}"),
    "Velocity correlation": ("Switching", f"Correlation of decoded and true velocity. {_FOLDS}"),
    "Position correlation": ("Switching", f"Correlation of decoded and true position. {_FOLDS}"),
    "Direction error": ("Direction", "The angle from decoded velocity to the line to the target."),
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
    """What switching gained, in the epochs that have enough data to say."""
    common, rare = analysis.common_epochs, tables.rare_note(analysis)
    if len(common) < 2:
        return " ".join(["Fewer than two epochs have enough data, so there is no result.", *rare])
    scores = analysis.metrics.set_index(["metric", "variable", "epoch", "decoder"])["value"]

    def change(metric: str, epoch: str) -> str:
        one, inferred = (scores[metric, "velocity", epoch, d] for d in _COMPARED)
        return f"from {one:.2f} to {inferred:.2f}"

    found = analysis.accuracy.set_index("classifier").loc["inferred"]
    text = (
        f"The spikes give the right epoch in {found['accuracy']:.0%} of the labelled held-out "
        f"bins, where always naming the commonest gives {found['majority_rate']:.0%}. Switching by "
        f"them takes velocity R² {change('r2', 'all')} ({_folds_won(analysis)})"
    )
    if "hold" in common:
        text += f", and the decoded over the true path length in holds {change('d_ratio', 'hold')}"
    told = analysis.decoded["inferred"].used_truth
    text += f", given each trial's {told}." if told else "."
    if analysis.decoded["inferred"].smoothed:
        text += " The activity was smoothed with later spikes, so none of this could be done live."
    if "hold" not in common and (analysis.epochs["epoch"] == "hold").any():
        text += " The holds are too few to say anything of them."
    return text


def _folds_won(analysis: EpochAnalysis) -> str:
    rows = analysis.fold_metrics.query(
        "metric == 'r2' and variable == 'velocity' and epoch == 'all'"
    )
    folds = rows.pivot(index="fold", columns="decoder", values="value").dropna()
    return f"higher in {(folds['inferred'] > folds['one model']).sum()} of {len(folds)} folds"


def epoch_sections(analysis: EpochAnalysis) -> list[Section]:
    """Labels, switching, subspaces and tuning, each with its tables and figures."""
    panels: dict[str, list[Item]] = defaultdict(list)
    for title, draw in epoch_panels(analysis).items():
        home, caption = _PANELS.get(title, ("Switching", title))
        panels[home].append(_chart(title, caption, draw))
    switching: list[Item] = [f"{_SWITCHES} {tables.protocol(analysis)}"]
    switching += [tables.distance_table(analysis), tables.classifier_table(analysis)]
    scores = [*tables.accuracy_tables(analysis), tables.confusion_table(analysis)]
    switching += [*panels["Switching"], *_movement(analysis)]
    switching.append(Section("All scores by epoch", scores, folded=True))
    directions = [*tables.direction_tables(analysis), *panels["Direction"], *_directions(analysis)]
    main_pair, every_pair = tables.subspace_tables(analysis)
    subspaces: list[Item] = [_SUBSPACES, main_pair]
    subspaces += [*panels["Subspaces"], every_pair, *_angles(analysis)]
    sections = [
        Section("Epochs", [_EPOCHS, tables.epochs_table(analysis), *panels["Epochs"]]),
        Section("Switching", switching),
        Section("Direction to the target", directions),
        Section("Subspaces", subspaces),
        Section("Tuning", [*tables.tuning_tables(analysis), *panels["Tuning"]]),
    ]
    return [section for section in sections if section.items]


def _directions(analysis: EpochAnalysis) -> list[Chart]:
    """The histograms of the epochs that the main panel does not show."""
    errors, common = analysis.direction_errors, analysis.common_epochs
    epochs = [each for each in common if each != "hold" and (errors["epoch"] == each).any()]
    epochs += ["all"] * bool(len(errors) and "hold" in common)
    return [
        _chart(
            f"Direction error {number}",
            f"The same in {'all epochs' if epoch == 'all' else epoch}.",
            partial(plot_direction_errors, errors, epoch=epoch),
        )
        for number, epoch in enumerate(epochs, start=2)
    ]


def _angles(analysis: EpochAnalysis) -> list[Chart]:
    """Each epoch against each other, or against all the data if the pairs would be too many."""
    epochs = analysis.common_epochs
    pairs = list(combinations(epochs, 2)) if len(epochs) <= _MOST_PAIRED else []
    pairs += [("all", epoch) for epoch in epochs]
    held = set(zip(analysis.subspaces["reference"], analysis.subspaces["epoch"], strict=True))
    return [
        _chart(
            f"Principal angle {number}",
            f"The smallest angle between {epoch} and {'all bins' if other == 'all' else other}.",
            partial(plot_subspaces, analysis.subspaces, epoch=epoch, reference=other),
        )
        for number, (other, epoch) in enumerate(filter(held.__contains__, pairs), start=2)
    ]


def _chart(title: str, caption: str, draw: Callable[..., object]) -> Chart:
    size = (WIDE, 2.3) if title == "Epochs" else (NARROW, 3.5)
    name = re.sub(r"\W+", "-", title.lower())
    return Chart(name, caption, size, lambda figure: draw(ax=figure.subplots()))


def _movement(analysis: EpochAnalysis) -> list[Chart]:
    """One model beside the inferred switch, on the same seconds, in the labelled bins."""
    data, unlabelled = analysis.data, analysis.data.epochs == ""
    shown = {name: without_truth(analysis.decoded[name], unlabelled) for name in _COMPARED}
    charts = [trace_chart(name, each, data, "velocity") for name, each in shown.items()]
    charts.append(mode_chart("inferred", analysis.decoded["inferred"]))
    if data.position is not None and data.position.shape[1] > 1:
        reaches = without_truth(data, unlabelled)
        paths = [path_chart(name, each, reaches, _REACH_SECONDS) for name, each in shown.items()]
        charts += [replace(chart, size=(NARROW, 4.2)) for chart in paths]
    return charts
