"""An epoch analysis for a reader: its verdict, tables and figures."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations

import pandas as pd

from neo_decoders.analysis import EpochAnalysis
from neo_decoders.analysis.activity import FEWEST_BINS, FEWEST_TRIALS, UNLABELLED
from neo_decoders.analysis.epoch_metrics import WORSE_THAN_CHANCE
from neo_decoders.data.binned import whole_trials
from neo_decoders.data.units import format_time
from neo_decoders.evaluation.leakage import SMOOTHED, leakage
from neo_decoders.evaluation.scoring import without_truth
from neo_decoders.messages import listing
from neo_decoders.plots.epochs import epoch_panels, plot_direction_errors
from neo_decoders.plots.labels import (
    spell_unit,
)
from neo_decoders.plots.population import plot_subspaces
from neo_decoders.report.charts import NARROW, WIDE, mode_chart, path_chart, trace_chart
from neo_decoders.report.content import MISSING, Chart, Item, Section, Table, counted, fixed, number

_COMPONENTS = (1, 2, 5, 10, 20)  # the sizes of subspace that the main pair's table shows
_PAIR_COMPONENTS = 5  # the size in the table of every pair
_MOST_PAIRED = 4  # epochs, whose pairs then make six figures
_REACH_SECONDS = 20
_COMPARED = ("one model", "inferred")
_CLASSIFIERS = {
    "inferred": "inferred",
    "soft": "soft",
    "reconstruction": "reconstruction error",
}

_EPOCHS = (
    "A rule labels each bin from the real movement, unless the file has labels of its own. "
    "Fast-move is faster than a set share of the trial's peak speed, and slow-move is slower. Hold "
    "is the stay on the target, and dial-in is any going in and out before it. Bins outside a "
    "reach are unlabelled. In the scores, move is both kinds of movement, and all is every bin of "
    "a trial."
)
_SWITCHES = (
    "One model is a single velocity Kalman filter, fitted to the labelled bins. The others fit a "
    "model to each epoch, and differ in how they choose one: inferred reads the epoch from the "
    "spikes, soft weights all epochs by their probability, and labels is told the true one."
)
_SUBSPACES = (
    "An epoch's subspace is that of its leading principal components. A small angle, or an "
    "alignment near 1, means that two epochs use the same patterns of activity."
)
_BASELINES = (
    "Random is for random subspaces. Shuffled moves each unit in time by its own amount, and so "
    "shows what the most active units give by themselves. Halves is for two random halves of "
    "one epoch's trials, which differ by noise alone."
)
_NO_ALIGNMENT = (
    "No alignment here is above the shuffled one, so none is evidence of shared patterns."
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
    "Inferred epochs": ("Switching", "The epochs inferred for each true one. Rows sum to 100%."),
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


def epoch_sections(analysis: EpochAnalysis) -> list[Section]:
    """Labels, switching, subspaces and tuning, each with its tables and figures."""
    panels: dict[str, list[Item]] = defaultdict(list)
    for title, draw in epoch_panels(analysis).items():
        home, caption = _PANELS.get(title, ("Switching", title))
        panels[home].append(_chart(title, caption, draw))
    switching: list[Item] = [f"{_SWITCHES} {protocol(analysis)}"]
    switching += [distance_table(analysis), _classifier_table(analysis)]
    scores = [*_accuracy_tables(analysis), _confusion_table(analysis)]
    switching += [*panels["Switching"], *_movement_charts(analysis)]
    switching.append(Section("All scores by epoch", scores, folded=True))
    directions = [*_direction_tables(analysis), *panels["Direction"], *_direction_charts(analysis)]
    main_pair, every_pair = _subspace_tables(analysis)
    subspaces: list[Item] = [_SUBSPACES, main_pair]
    subspaces += [*panels["Subspaces"], every_pair, *_angle_charts(analysis)]
    sections = [
        Section("Epochs", [_EPOCHS, _epochs_table(analysis), *panels["Epochs"]]),
        Section("Switching", switching),
        Section("Direction to the target", directions),
        Section("Subspaces", subspaces),
        Section("Tuning", [*_tuning_tables(analysis), *panels["Tuning"]]),
    ]
    return [section for section in sections if section.items]


def all_tables(analysis: EpochAnalysis) -> list[Table]:
    """Every table, in the order of the report."""
    return [
        _epochs_table(analysis),
        distance_table(analysis),
        *_accuracy_tables(analysis),
        *_direction_tables(analysis),
        _confusion_table(analysis),
        _classifier_table(analysis),
        *_subspace_tables(analysis),
        *_tuning_tables(analysis),
    ]


def protocol(analysis: EpochAnalysis) -> str:
    """How the scores came about."""
    data = analysis.data
    width, lag = format_time(float(data.bin_size)), format_time(float(analysis.lag))
    trials = counted(len(whole_trials(data)), "trial")
    text = (
        f"{trials} in bins of {width}, with a lag of {lag}; cross-validated in {analysis.n_folds} "
        "consecutive folds, whose bins are scored together."
    )
    if analysis.settings.get("cut"):
        text += " The trials include the return, so each was cut at the end of its hold."
    return text


def verdict(analysis: EpochAnalysis) -> str:
    """What switching gained, in the epochs that have enough data to say."""
    common, rare = analysis.common_epochs, _rare_note(analysis)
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


def _rare(analysis: EpochAnalysis) -> pd.DataFrame:
    epochs = analysis.epochs
    return epochs[~epochs["resampled"] & (epochs["epoch"] != UNLABELLED)]


def _rare_note(analysis: EpochAnalysis) -> list[str]:
    """A sentence that names the epochs with too little data, if there are any."""
    rare = [f"{row.epoch} ({counted(row.n_bins, 'bin')})" for row in _rare(analysis).itertuples()]
    needed = f"{FEWEST_BINS} bins in {FEWEST_TRIALS} trials"
    return [f"Too rare to judge, which takes {needed}: {listing(rare)}."] if rare else []


def _epochs_table(analysis: EpochAnalysis) -> Table:
    """How common each epoch is, and how well a linear model fits it."""
    errors = analysis.fit_errors.set_index(["epoch", "metric"])["value"]
    unit = spell_unit(analysis.fit_errors.query("metric == 'Q'")["unit"].iloc[0])
    rows = [
        [
            *(row.epoch, f"{row.n_bins:,}", f"{row.fraction:.1%}", f"{row.n_trials:,}"),
            *(number(errors.get((row.epoch, metric))) for metric in "WQ"),
        ]
        for row in analysis.epochs.itertuples()
    ]
    note = (
        "W is how unpredictable the movement is, and Q how much of the activity linear tuning "
        f"leaves over ({unit}). Both are over the epoch's mean squared speed; lower is better."
    )
    columns, keys = ["epoch", "bins", "share", "trials", "W", "Q"], [row[0] for row in rows]
    return Table(
        "The epochs and their models", columns, rows, [note, *_rare_note(analysis)], keys=keys
    )


def distance_table(analysis: EpochAnalysis) -> Table:
    """The d-ratio of each decoder in each epoch."""
    note = "1 is ideal; a cursor that jitters travels further than the hand."
    title = "Decoded over true path length (d-ratio)"
    return _by_epoch(analysis, title, "velocity", "d_ratio", ".2f", note)


def _accuracy_tables(analysis: EpochAnalysis) -> list[Table]:
    """The other scores by epoch, where the recording has what they need."""
    tables = [
        _by_epoch(analysis, "Velocity R²", "velocity", "r2", ".3f"),
        _by_epoch(analysis, "Velocity correlation", "velocity", "correlation", ".3f"),
        _by_epoch(analysis, "Position correlation", "position", "correlation", ".3f"),
    ]
    return [table for table in tables if table.rows]


def _direction_tables(analysis: EpochAnalysis) -> list[Table]:
    """The direction error of each decoder in each epoch, if the trials reach their targets."""
    title, note = "Direction error to the target (°)", "Chance is 90°; ! marks what is worse."
    table = _by_epoch(analysis, title, "velocity", "direction_error", ".1f", note)
    return [table] if table.rows else []


def _by_epoch(
    analysis: EpochAnalysis, title: str, variable: str, metric: str, pattern: str, *notes: str
) -> Table:
    metrics = analysis.metrics
    own = metrics[(metrics["variable"] == variable) & (metrics["metric"] == metric)]
    own = own[~own["epoch"].isin([*_rare(analysis)["epoch"], UNLABELLED])]
    epochs, rows, keys = own["epoch"].unique().tolist(), [], []
    for decoder, scores in own.groupby("decoder", sort=False):
        cells = {
            row.epoch: ("! " if row.note == WORSE_THAN_CHANCE else "") + fixed(row.value, pattern)
            for row in scores.itertuples()
        }
        keys.append(decoder)
        name = f"{decoder} *" if leakage(scores).true_labels else decoder
        rows.append([name, *(cells.get(epoch, MISSING) for epoch in epochs)])
    truth = "* An upper bound: switched by labels from the real movement."
    if leakage(own).true_start:
        truth += " All are given each trial's true start."
    if leakage(own).smoothed:
        truth += f" All are {SMOOTHED}."
    return Table(title, ["switch", *epochs], rows, [*notes, truth], keys=keys)


def _confusion_table(analysis: EpochAnalysis) -> Table:
    """What the HMM took each true epoch for."""
    own = analysis.confusion[analysis.confusion["decoder"] == "inferred"]
    modes, epochs = own["inferred"].unique().tolist(), own["epoch"].unique().tolist()
    shares = own.set_index(["epoch", "inferred"])["fraction"]
    rows = [[epoch, *(fixed(shares.get((epoch, m)), ".0%") for m in modes)] for epoch in epochs]
    note = "Each row shows what the bins of one true epoch were taken for."
    return Table("Epochs inferred from the spikes", ["true", *modes], rows, [note], keys=epochs)


def _classifier_table(analysis: EpochAnalysis) -> Table:
    """The accuracy of each method of inferring the epoch, beside the majority-class rate."""
    rows = [
        [
            _CLASSIFIERS[row.classifier],
            *(f"{x:.0%}" for x in (row.accuracy, row.majority_rate, row.balanced_accuracy)),
            f"{row.n_bins:,}",
        ]
        for row in analysis.accuracy.itertuples()
    ]
    notes = [
        "On held-out, labelled bins. The majority-class rate is the accuracy of always naming the "
        "commonest epoch. Balanced accuracy gives every epoch equal weight."
    ]
    if "reconstruction" in set(analysis.accuracy["classifier"]):
        pair = " from ".join(analysis.reconstruction["reference"].unique())
        notes.append(f"Reconstruction error tells only {pair}, by each bin's two subspace errors.")
    columns = ["method", "accuracy", "majority-class rate", "balanced accuracy", "bins"]
    return Table("Accuracy of the inferred epoch", columns, rows, notes)


def _subspace_tables(analysis: EpochAnalysis) -> list[Table]:
    """The main pair of epochs as components are added, then every pair at one size."""
    table = analysis.subspaces
    order = {label: place for place, label in enumerate(table["epoch"].unique())}
    references = analysis.reconstruction["reference"].unique().tolist()
    reference, epoch = references[0] if references[1:] else "all", references[-1]
    pair = table[(table["epoch"] == epoch) & (table["reference"] == reference)]
    pair = pair[pair["n_components"].isin([*_COMPONENTS, pair["n_components"].max()])]
    size = min(_PAIR_COMPONENTS, table.groupby(["epoch", "reference"])["n_components"].max().min())
    once = table["epoch"].map(order) < table["reference"].map(order)
    pairs = table[once & (table["n_components"] == size)]
    title, how = f"Subspace of {epoch} against {reference}", _preparation(analysis)
    return [
        _subspace_table(title, pair, {"n_components": "components"}, how),
        _subspace_table(
            f"Every pair of subspaces, with {counted(size, 'component')}",
            pairs,
            {"epoch": "epoch", "reference": "against"},
            "Move and all include the bins of other epochs, and so are bound to resemble them.",
        ),
    ]


def _subspace_table(title: str, table: pd.DataFrame, headings: dict[str, str], note: str) -> Table:
    rows = []
    for keys, own in table.groupby(list(headings), sort=False):
        values = own.set_index("metric")[["value", "chance", "shuffle", "floor"]]
        angles = [fixed(value, ".1f") for value in values.loc["smallest_angle"]]
        rows.append([*map(str, keys), *angles, *(fixed(v, ".2f") for v in values.loc["alignment"])])
    baselines = ["random", "shuffled", "halves"]
    columns = ["smallest angle (°)", *baselines, "alignment", *baselines]
    alignments = table[table["metric"] == "alignment"]
    notes = [note, _BASELINES]
    if (alignments["value"] <= alignments["shuffle"]).all():
        notes.append(_NO_ALIGNMENT)
    return Table(title, [*headings.values(), *columns], rows, notes, n_labels=len(headings))


def _preparation(analysis: EpochAnalysis) -> str:
    """What the subspaces are those of."""
    settings = analysis.settings
    phrases = {
        "smoothing": f"smoothed by {settings.get('smoothing')}",
        "average": "averaged by target",
        "soft_normalise": "softly normalised",
    }
    steps = [phrase for name, phrase in phrases.items() if settings.get(name)]
    if steps:
        return f"The activity was {', '.join(steps)}."
    return "The activity is that of single trials, neither smoothed nor scaled."


def _tuning_tables(analysis: EpochAnalysis) -> list[Table]:
    """How far preferred directions move between epochs, if there are two to compare."""
    rows = []
    for (a, b), own in analysis.tuning_differences.groupby(["a", "b"], sort=False):
        chosen = own[own["selected"]]
        medians = [fixed(chosen[key].median(), ".0f") for key in ("difference", "chance", "floor")]
        rows.append([a, b, str(len(chosen)), *medians, str((chosen["p_corrected"] < 0.05).sum())])
    columns = ["epoch", "against", "units", "median change (°)", "chance", "halves", "changed"]
    least = analysis.settings.get("gain_threshold")
    which = "high in both epochs" if least is None else f"above {least} in every epoch"
    note = (
        f"Units whose steady-state Kalman gain is {which}. Halves is the change between two halves "
        "of one epoch's trials. Changed: bootstrap p < 0.05, after Holm's correction."
    )
    return [Table("Preferred directions", columns, rows, [note], n_labels=2)] if rows else []


def _chart(title: str, caption: str, draw: Callable[..., object]) -> Chart:
    size = (WIDE, 2.3) if title == "Epochs" else (NARROW, 3.5)
    name = re.sub(r"\W+", "-", title.lower())
    return Chart(name, caption, size, lambda figure: draw(ax=figure.subplots()))


def _movement_charts(analysis: EpochAnalysis) -> list[Chart]:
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


def _direction_charts(analysis: EpochAnalysis) -> list[Chart]:
    """The histograms of the epochs that the main panel does not show."""
    errors, common = analysis.direction_errors, analysis.common_epochs
    epochs = [each for each in common if each != "hold" and (errors["epoch"] == each).any()]
    if len(errors) and "hold" in common:
        epochs.append("all")
    return [
        _chart(
            f"Direction error {number}",
            f"The same in {'all epochs' if epoch == 'all' else epoch}.",
            partial(plot_direction_errors, errors, epoch=epoch),
        )
        for number, epoch in enumerate(epochs, start=2)
    ]


def _angle_charts(analysis: EpochAnalysis) -> list[Chart]:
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
