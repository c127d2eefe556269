"""The tables of an epoch analysis, cut down to what a person reads."""

import pandas as pd

from neo_decoders.analysis import EpochAnalysis
from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START
from neo_decoders.data.units import format_time
from neo_decoders.plots.names import spell_unit
from neo_decoders.report.content import Table, counted, fixed, number

_COMPONENTS = (1, 2, 5, 10, 20)
_PAIR_COMPONENTS = 5
_BASELINES = (
    "Chance is for random subspaces, and halves for two random halves of one epoch's trials, which "
    "differ by noise alone."
)


def protocol(analysis: EpochAnalysis) -> str:
    """One sentence on how the scores came about."""
    data = analysis.data
    width, lag = format_time(float(data.bin_size)), format_time(float(analysis.lag))
    return (
        f"{counted(len(data.trials), 'trial')} in bins of {width}, with a lag of {lag}; "
        f"cross-validated in {analysis.n_folds} consecutive folds."
    )


def epochs_table(analysis: EpochAnalysis) -> Table:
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
        f"W and Q are the norms of the noise covariances over the mean squared speed; Q in {unit}."
    )
    columns = ["epoch", "bins", "share", "trials", "W", "Q"]
    return Table(
        "The epochs and their models", columns, rows, [note], keys=[row[0] for row in rows]
    )


def distance_table(analysis: EpochAnalysis) -> Table:
    """The d-ratio of each decoder in each epoch."""
    note = "1 is ideal; a cursor that jitters travels further than the hand."
    title = "Decoded over true distance (d-ratio)"
    return _by_epoch(analysis, title, "velocity", "d_ratio", ".2f", note)


def accuracy_tables(analysis: EpochAnalysis) -> list[Table]:
    """The other scores by epoch, where the recording has what they need."""
    tables = [
        _by_epoch(analysis, "Velocity R²", "velocity", "r2", ".3f"),
        _by_epoch(analysis, "Velocity correlation", "velocity", "correlation", ".3f"),
        _by_epoch(analysis, "Position correlation", "position", "correlation", ".3f"),
        _by_epoch(
            analysis, "Direction error to the target (°)", "velocity", "direction_error", ".1f"
        ),
    ]
    return [table for table in tables if table.rows]


def _by_epoch(
    analysis: EpochAnalysis, title: str, variable: str, metric: str, pattern: str, *notes: str
) -> Table:
    metrics = analysis.metrics
    own = metrics[(metrics["variable"] == variable) & (metrics["metric"] == metric)]
    epochs, rows, keys = own["epoch"].unique().tolist(), [], []
    for decoder, scores in own.groupby("decoder", sort=False):
        values, told = scores.set_index("epoch")["value"], scores["used_truth"].iloc[0]
        keys.append(decoder)
        name = decoder + " *" * (TRUE_LABELS in told)
        rows.append([name, *(fixed(values.get(epoch), pattern) for epoch in epochs)])
    truth = "* An upper bound: switched by labels from the real movement."
    if own["used_truth"].str.contains(TRUE_START).any():
        truth += " All are given each trial's true start."
    return Table(title, ["switch", *epochs], rows, [*notes, truth], keys=keys)


def confusion_table(analysis: EpochAnalysis) -> Table:
    """What the HMM took each true epoch for."""
    own = analysis.confusion[analysis.confusion["decoder"] == "inferred"]
    modes, epochs = own["inferred"].unique().tolist(), own["epoch"].unique().tolist()
    shares = own.set_index(["epoch", "inferred"])["fraction"]
    rows = [[epoch, *(fixed(shares.get((epoch, m)), ".0%") for m in modes)] for epoch in epochs]
    note = f"{share_right(analysis):.0%} of all bins are right."
    return Table("Epochs inferred from the spikes", ["true", *modes], rows, [note], keys=epochs)


def share_right(analysis: EpochAnalysis) -> float:
    """The share of held-out bins whose inferred epoch is the true one."""
    own = analysis.confusion[analysis.confusion["decoder"] == "inferred"]
    return own.loc[own["epoch"] == own["inferred"], "n_bins"].sum() / own["n_bins"].sum()


def subspace_tables(analysis: EpochAnalysis) -> list[Table]:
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
    return [
        _subspaces(
            f"Subspace of {epoch} against {reference}", pair, {"n_components": "components"}
        ),
        _subspaces(
            f"Every pair of subspaces, with {counted(size, 'component')}",
            pairs,
            {"epoch": "epoch", "reference": "against"},
        ),
    ]


def _subspaces(title: str, table: pd.DataFrame, headings: dict[str, str]) -> Table:
    rows = []
    for keys, own in table.groupby(list(headings), sort=False):
        values = own.set_index("metric")[["value", "chance", "floor"]]
        angles = [fixed(value, ".1f") for value in values.loc["smallest_angle"]]
        rows.append([*map(str, keys), *angles, *(fixed(v, ".2f") for v in values.loc["alignment"])])
    columns = ["smallest angle (°)", "chance", "halves", "alignment", "chance", "halves"]
    return Table(title, [*headings.values(), *columns], rows, [_BASELINES], n_labels=len(headings))


def tuning_tables(analysis: EpochAnalysis) -> list[Table]:
    """How far preferred directions move between epochs, if there are two to compare."""
    rows = []
    for (a, b), own in analysis.tuning_differences.groupby(["a", "b"], sort=False):
        chosen = own[own["selected"]]
        medians = [fixed(chosen[key].median(), ".0f") for key in ("difference", "chance", "floor")]
        rows.append([a, b, str(len(chosen)), *medians, str((chosen["p_corrected"] < 0.05).sum())])
    columns = ["epoch", "against", "units", "median change (°)", "chance", "halves", "changed"]
    note = (
        "Units with a high steady-state gain in both epochs. Changed: bootstrap p < 0.05, after "
        "Holm's correction."
    )
    return [Table("Preferred directions", columns, rows, [note], n_labels=2)] if rows else []


def all_tables(analysis: EpochAnalysis) -> list[Table]:
    """Every table, in the order of the report."""
    return [
        epochs_table(analysis),
        distance_table(analysis),
        *accuracy_tables(analysis),
        confusion_table(analysis),
        *subspace_tables(analysis),
        *tuning_tables(analysis),
    ]
