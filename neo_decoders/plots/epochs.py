"""The epochs of a recording, and how decoders do in each.

Every figure of an epoch analysis.

How the population differs between epochs: its subspaces and its tuning.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis import selection
from neo_decoders.analysis.epoch_metrics import epoch_accuracy
from neo_decoders.analysis.overview import EpochAnalysis
from neo_decoders.analysis.selection import UNLABELLED
from neo_decoders.data.decoded import TRUE_LABELS, TRUE_START
from neo_decoders.data.units import Time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.plots.names import SEEN, SMOOTHED, rows_of, score_name, spell_unit
from neo_decoders.plots.style import (
    TRUTH,
    color_for,
    distinct_colors,
    legend_above,
    new_axes,
    plain,
    tidy,
    with_unit,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SIZE = (5.5, 3.8)
_D_RATIO = "d-ratio (decoded / true path length)"
_FEWEST_BINS = selection.FEWEST_BINS


def plot_epochs(data: Any, *, duration: Time = "10 s", ax: Axes | None = None) -> Axes:
    """The speed for `duration` from the first labelled bin, over a band for each epoch."""
    binned = selection.labelled(data)
    if binned.velocity is None:
        raise InputError("The recording has no movement to draw. Give it a position.")
    width, first = float(binned.bin_size), int(np.argmax(binned.epochs != ""))
    part = binned[first : first + max(1, round(seconds(duration, "duration") / width))]
    edges = float(part.times[0]) + width * np.arange(len(part) + 1)
    speed = np.linalg.norm(np.asarray(part.velocity), axis=1)
    ax = ax or new_axes(size=(8, 3))[0]
    with distinct_colors():
        for label in selection.present(part.epochs):
            runs = np.flatnonzero(np.diff(np.r_[False, part.epochs == label, False]))
            for start, stop in edges[runs].reshape(-1, 2):
                ax.axvspan(start, stop, color=color_for(label), alpha=0.6, lw=0, label=plain(label))
    ax.plot(edges[:-1] + width / 2, speed, color=TRUTH, lw=1)
    ax.set(xlabel="time (s)", ylabel=with_unit("speed", binned.velocity), xlim=edges[[0, -1]])
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return tidy(ax)


def plot_epoch_metrics(
    table: pd.DataFrame,
    *,
    metric: str = "d_ratio",
    variable: str = "velocity",
    ax: Axes | None = None,
    folds: pd.DataFrame | None = None,
) -> Axes:
    """A bar for each epoch and decoder, as high as the table's value.

    A decoder that was told the true labels is hatched. Epochs of under 50 bins are left out, if
    there are others.

    Parameters
    ----------
    table
        From `epoch_metrics`, or several of those joined. If it has a row for each fold, the bars
        are the means of those, with one standard deviation, and the axis says so.
    folds
        An analysis' ``fold_metrics``, each drawn as a dot on the bars of its ``metrics``.
    """
    columns = ["decoder", "epoch", "value", "unit", "n_bins", "used_truth"]
    rows = rows_of(table, "epoch_metrics", columns, metric=metric, variable=variable)
    sizes = rows.groupby(["epoch", "decoder"], sort=False)["n_bins"].sum().groupby("epoch").max()
    labels = selection.present(rows["epoch"].to_numpy(dtype=str))
    common = [label for label in labels if sizes[label] >= _FEWEST_BINS]
    labels = sorted(common or labels, key=lambda label: label == "all")
    decoders = rows.groupby("decoder", sort=False)
    ax, width = ax or new_axes(size=SIZE)[0], 0.8 / len(decoders)
    with distinct_colors():
        for place, (decoder, own) in enumerate(decoders):
            values = own.groupby("epoch")["value"].agg(["mean", "std"]).reindex(labels)
            middles = np.arange(len(labels)) - 0.4 + (place + 0.5) * width
            if folds is not None:
                wanted = {"metric": metric, "variable": variable, "decoder": decoder}
                dots = rows_of(folds, "fold_metrics", columns, **wanted)
                x = dots["epoch"].map(dict(zip(labels, middles, strict=True)))
                ax.plot(x, dots["value"], ".", color=TRUTH, ms=2, alpha=0.6)
            ax.bar(
                middles,
                values["mean"],
                width,
                yerr=values["std"] if values["std"].notna().any() else None,
                error_kw={"lw": 0.8},
                edgecolor="white",
                hatch="////" if _told_labels(own) else None,
                **_style(decoder, own),
            )
    if metric in ("d_ratio", "direction_error"):
        ax.axhline(1 if metric == "d_ratio" else 90, color=TRUTH, lw=0.8, ls=":")
    unit = rows["unit"].iloc[0]
    name = _D_RATIO if metric == "d_ratio" else score_name(variable, metric, unit)
    averaged = "\nmean over the folds" if rows.duplicated(["decoder", "epoch"]).any() else ""
    ax.set(ylabel=plain(name) + averaged, xlabel="epoch" + _advantages(rows))
    _name_ticks(ax.xaxis, labels)
    legend_above(ax)
    return tidy(ax)


def plot_direction_errors(
    table: pd.DataFrame, *, epoch: str = "all", ax: Axes | None = None
) -> Axes:
    """Each decoder's histogram of `direction_errors` in one epoch, ``"move"`` or ``"all"``."""
    rows = rows_of(table, "direction_errors", ["decoder", "epoch", "value", "bin", "used_truth"])
    labels = rows["epoch"].to_numpy(dtype=str)
    selection.check_label(labels, epoch)
    rows = rows if epoch == "all" else rows[selection.in_epoch(labels, epoch)]
    ax, edges = ax or new_axes(size=SIZE)[0], np.arange(0, 181, 10)
    with distinct_colors():
        for decoder, own in rows.groupby("decoder", sort=False):
            share = 100 * np.histogram(own["value"], edges)[0] / len(own)
            dashes = "--" if _told_labels(own) else "-"
            ax.stairs(share, edges, lw=1.5, ls=dashes, baseline=None, **_style(decoder, own))
    ax.axhline(100 / (len(edges) - 1), color=TRUTH, lw=0.8, ls=":", label="chance, in 2-D")
    where = "all epochs" if epoch == "all" else epoch
    ax.set_xlabel(plain(f"direction error to the target in {where} (°)") + _advantages(rows))
    ax.set(ylabel="bins (%)", xlim=(0, 180), xticks=edges[::3])
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return tidy(ax)


def plot_epoch_confusion(
    table: pd.DataFrame, *, decoder: str | None = None, ax: Axes | None = None
) -> Axes:
    """The `epoch_confusion` of one decoder, by default the first, in per cent of each row."""
    columns = ["epoch", "inferred", "fraction", "n_bins", "used_truth"]
    rows = rows_of(table, "epoch_confusion", columns, decoder=decoder)
    rows = rows[rows["decoder"] == rows["decoder"].iloc[0]]
    true, inferred = (selection.present(rows[key].to_numpy(dtype=str)) for key in columns[:2])
    shares = 100 * rows.pivot_table("fraction", "epoch", "inferred").loc[true, inferred].to_numpy()
    ax = ax or new_axes(size=SIZE)[0]
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        color = "white" if share > 55 else TRUTH
        ax.text(column, row, f"{share:.0f}%", ha="center", va="center", color=color, size="small")
    sizes = rows.groupby("epoch")["n_bins"].sum()
    _name_ticks(ax.xaxis, inferred)
    _name_ticks(ax.yaxis, [f"{label}\n{sizes[label]:,} bins" for label in true])
    name = _style(rows["decoder"].iloc[0], rows)["label"]
    labelled = rows[rows["epoch"] != selection.UNLABELLED]
    found = epoch_accuracy(labelled if len(labelled) else rows)
    right = f"{found['accuracy']:.0%} right; guessing the commonest: {found['majority_rate']:.0%}"
    ax.set(xlabel=f"likeliest epoch (decoder: {name})\n{right}", ylabel="true epoch")
    return ax


def plot_fit_errors(table: pd.DataFrame, *, metric: str = "Q", ax: Axes | None = None) -> Axes:
    """The normalised noise ``"W"`` or ``"Q"`` of each epoch, from an analysis' ``fit_errors``."""
    rows = rows_of(table, "fit_errors", ["epoch", "value", "unit", "n_bins"], metric=metric)
    unit = spell_unit(rows["unit"].iloc[0])
    rows = rows[rows["n_bins"] >= min(_FEWEST_BINS, rows["n_bins"].max())]
    ax = ax or new_axes(size=SIZE)[0]
    with distinct_colors():
        bars = ax.bar(range(len(rows)), rows["value"], color=[*map(color_for, rows["epoch"])])
    ax.bar_label(
        bars, fmt=lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}", size="small"
    )
    _name_ticks(ax.xaxis, rows["epoch"])
    ax.set_xlabel("epoch")
    ax.set_ylabel(plain(f"|{metric}| / mean squared speed" + (f"\n({unit})" if unit else "")))
    return tidy(ax)


def _told_labels(rows: pd.DataFrame) -> bool:
    return TRUE_LABELS in str(rows["used_truth"].iloc[0])


def _advantages(rows: pd.DataFrame) -> str:
    told = any(TRUE_START in str(note) for note in rows["used_truth"].unique())
    notes = ["given the true start of each trial"] * told
    for flag, words in (("smoothed", SMOOTHED), ("seen_in_training", SEEN)):
        notes += [words] * bool(flag in rows and rows[flag].any())
    return "".join(f"\n{note}" for note in notes)


def _style(decoder: str, rows: pd.DataFrame) -> dict[str, Any]:
    label = f"{decoder} (upper bound)" if _told_labels(rows) else decoder
    return {"color": color_for(decoder), "label": plain(label)}


def _name_ticks(axis: Any, labels: Any) -> None:
    slanted = axis.axis_name == "x" and sum(map(len, labels)) > 45
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(len(labels)), [*map(plain, labels)], size="small", **slant)


if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_POINTS = 3000
_SHARE_IN_VIEW = 0.99
_BASELINES = (("chance", "random subspaces", ":"), ("floor", "split-half floor", "--"))
_EDGES = np.arange(0, 181, 15)
_PAIR_COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")  # Okabe and Ito


def plot_subspaces(
    table: pd.DataFrame,
    *,
    epoch: str = "hold",
    reference: str = "move",
    metric: str = "smallest_angle",
    ax: Axes | None = None,
) -> Axes:
    """One metric of `compare_subspaces` as components are added, with its baselines.

    The bands hold 95% of the draws.
    """
    columns = ["n_components", "value", "chance", "floor", "unit"]
    wanted = {"epoch": epoch, "reference": reference, "metric": metric}
    rows = rows_of(table, "compare_subspaces", columns, **wanted)
    ax, sizes = ax or new_axes(size=SIZE)[0], rows["n_components"]
    name = plain(f"{epoch} against {reference}")
    ax.plot(sizes, rows["value"], "o-", color=color_for(epoch), ms=4, label=name, zorder=3)
    for column, label, dashes in _BASELINES:
        ax.plot(sizes, rows[column], dashes, color=TRUTH, lw=1, label=label)
        ax.fill_between(sizes, rows[f"{column}_low"], rows[f"{column}_high"], color="#E3E3E3", lw=0)
    if "shuffle" in rows:
        color, bounds = _PAIR_COLORS[2], (rows["shuffle_low"], rows["shuffle_high"])
        ax.scatter(sizes, rows["shuffle"], s=14, marker="x", color=color, label="shuffled units")
        ax.fill_between(sizes, *bounds, color=color, alpha=0.15, lw=0)
    unit = spell_unit(rows["unit"].iloc[0])
    ax.set_xlabel("principal components")
    ax.set_ylabel(metric.replace("_", " ") + (f" ({unit})" if unit else ""))
    if metric != "reconstruction_error":
        ax.set_ylim(0, 1.02 if metric == "alignment" else 92)
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
    return tidy(ax)


def plot_reconstruction_errors(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each bin's `reconstruction_errors` in the table's first two references, coloured by epoch.

    Of a long recording, 3,000 evenly spaced bins are drawn. The axes hold 99% of the errors.
    """
    rows = rows_of(table, "reconstruction_errors", ["bin", "epoch", "reference", "value", "unit"])
    references = list(rows["reference"].unique()[:2])
    if len(references) < 2:
        raise InputError(f"The table has only the reference {references[0]!r}. Compute it for two.")
    wide = rows.pivot(index=["bin", "epoch"], columns="reference", values="value").reset_index(1)
    wide = wide.iloc[:: len(wide) // _MOST_POINTS + 1]
    ax = ax or new_axes(size=SIZE)[0]
    with distinct_colors():
        for label in selection.present(wide["epoch"].to_numpy(dtype=str)):
            points = wide.loc[wide["epoch"] == label, references].to_numpy().T
            depth = 1 if label == selection.UNLABELLED else 2
            ax.plot(*points, ".", ms=3, color=color_for(label), label=plain(label), zorder=depth)
    middle = float(wide[references[0]].median())
    ax.axline((middle, middle), slope=1, color=TRUTH, lw=0.8, ls=":")
    unit = spell_unit(rows["unit"].iloc[0])
    unit = unit and f" ({unit})"
    names = [plain(f"error in the {name} subspace{unit}") for name in references]
    ax.set(xlabel=names[0], ylabel=names[1])
    low, high = np.quantile(wide[references].to_numpy(), [0, _SHARE_IN_VIEW])
    if high > low:
        ax.set(xlim=(low, high), ylim=(low, high))
    legend_above(ax)
    return tidy(ax)


def plot_preferred_directions(
    table: pd.DataFrame, *, a: str = "fast-move", b: str = "hold", ax: Axes | None = None
) -> Axes:
    """Each unit's direction in epoch `b` against that in `a`, from `compare_tuning`'s directions.

    Directions are in the x-y plane. Units that are selected in both epochs are filled.
    """
    columns = ["unit_id", "direction", "selected"]
    first, second = (
        rows_of(table, "compare_tuning's directions", columns, epoch=label).set_index("unit_id")
        for label in (a, b)
    )
    both, points = first["selected"] & second["selected"], (first["direction"], second["direction"])
    ax = ax or new_axes(size=SIZE)[0]
    for chosen, label, face in (
        (both, "selected by gain", color_for(b)),
        (~both, "others", "none"),
    ):
        edge = color_for(b) if label != "others" else "#999999"
        ax.plot(*(each[chosen] for each in points), "o", ms=4, mfc=face, mec=edge, label=label)
    ax.plot([0, 360], [0, 360], ":", color=TRUTH, lw=0.8)
    ax.set(xlabel=plain(f"preferred direction in {a} (°)"), xticks=range(0, 361, 90))
    ax.set(ylabel=plain(f"preferred direction in {b} (°)"), yticks=range(0, 361, 90))
    legend_above(ax)
    return tidy(ax)


def plot_tuning_differences(
    table: pd.DataFrame, *, cumulative: bool = False, ax: Axes | None = None
) -> Axes:
    """How far the selected units' directions differ, from `compare_tuning`'s differences.

    Each pair of epochs has a histogram in a row of its own or, if `cumulative`, a distribution
    function, in which a thin dashed line is its split-half floor. Each says how many of the
    selected units have a corrected p-value under 0.05.
    """
    columns = ["a", "b", "difference", "floor", "selected", "p_corrected"]
    rows = rows_of(table, "compare_tuning's differences", columns)
    rows = rows[rows["selected"] & rows["difference"].notna()]
    pairs = {
        plain(f"{a}, {b}: {(own['p_corrected'] < 0.05).sum()} of {len(own)} differ"): own
        for (a, b), own in rows.groupby(["a", "b"], sort=False)
    }
    ax = ax or new_axes(size=SIZE)[0]
    (_distribution_functions if cumulative else _stacked_histograms)(ax, pairs)
    ax.set(xlabel="difference in preferred direction (°)", xlim=(0, 180), xticks=_EDGES[::2])
    legend_above(ax)
    return tidy(ax)


def _distribution_functions(ax: Axes, pairs: dict[str, pd.DataFrame]) -> None:
    for (label, own), color in zip(pairs.items(), cycle(_PAIR_COLORS)):
        shares = np.linspace(0, 100, len(own) + 1)
        difference, floor = (np.r_[0, np.sort(own[key])] for key in ("difference", "floor"))
        ax.step(difference, shares, where="post", color=color, label=label)
        ax.step(floor, shares, "--", where="post", color=color, lw=0.7)
    ax.plot([0, 180], [0, 100], ":", color=TRUTH, lw=0.8, label="chance, in 2-D")
    ax.plot([], [], "--", color=TRUTH, lw=0.7, label="split-half floor")
    ax.set(ylabel="units at or below (%)", ylim=(0, 102))


def _stacked_histograms(ax: Axes, pairs: dict[str, pd.DataFrame]) -> None:
    """One above the other, on one scale."""
    shares = [100 * np.histogram(x["difference"], _EDGES)[0] / len(x) for x in pairs.values()]
    tick = 10 * np.ceil(np.max(shares, initial=10) / 10)
    bases, chance = 1.3 * tick * np.arange(len(pairs))[::-1], 100 / (len(_EDGES) - 1)
    for label, share, base, color in zip(pairs, shares, bases, cycle(_PAIR_COLORS)):
        ax.stairs(base + share, _EDGES, baseline=base, fill=True, color=color)
        ax.text(178, base + 0.85 * tick, label, ha="right", va="center", size="small")
    ax.hlines(bases + chance, 0, 180, color=TRUTH, lw=0.8, ls=":", label="chance, in 2-D")
    ax.set_yticks(np.r_[bases, bases + tick], ["0"] * len(bases) + [f"{tick:g}"] * len(bases))
    ax.set(ylabel="units (%)", ylim=(0, 1.3 * tick * max(len(pairs), 1)))


if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 3


def epoch_panels(analysis: EpochAnalysis) -> dict[str, Callable[..., Axes]]:
    """By title, a function of ``ax=`` for each figure that this analysis has the data for."""
    if not isinstance(analysis, EpochAnalysis):
        raise InputError(f"Cannot draw a {type(analysis).__name__}. Give epoch_analysis's result.")
    scores = analysis.metrics[analysis.metrics["epoch"] != UNLABELLED]
    metrics = partial(plot_epoch_metrics, scores, folds=analysis.fold_metrics)
    panels: dict[str, Callable[..., Axes]] = {
        "Epochs": partial(plot_epochs, analysis.data),
        "Distance travelled": metrics,
        "Velocity correlation": partial(metrics, metric="correlation"),
    }
    if analysis.data.position is not None:
        panels["Position correlation"] = partial(metrics, metric="correlation", variable="position")
    if len(errors := analysis.direction_errors):
        epoch = "hold" if "hold" in analysis.common_epochs else "all"
        panels["Direction error"] = partial(plot_direction_errors, errors, epoch=epoch)
    panels["Inferred epochs"] = partial(plot_epoch_confusion, analysis.confusion)
    for title, metric in (("Fit error of the dynamics", "W"), ("Fit error of the tuning", "Q")):
        panels[title] = partial(plot_fit_errors, analysis.fit_errors, metric=metric)

    references = list(analysis.reconstruction["reference"].unique())
    pair = {"reference": references[0] if references[1:] else "all", "epoch": references[-1]}
    for title, metric in (
        ("Principal angle", "smallest_angle"),
        ("Alignment", "alignment"),
        ("Reconstruction error", "reconstruction_error"),
    ):
        panels[title] = partial(plot_subspaces, analysis.subspaces, metric=metric, **pair)
    if references[1:]:
        by_bin = partial(plot_reconstruction_errors, analysis.reconstruction)
        panels["Reconstruction error by bin"] = by_bin

    if len(differences := analysis.tuning_differences):
        pairs = list(zip(differences["a"], differences["b"], strict=True))
        a, b = ("fast-move", "hold") if ("fast-move", "hold") in pairs else pairs[0]
        directions = analysis.preferred_directions
        changes = partial(plot_tuning_differences, differences)
        panels["Preferred directions"] = partial(plot_preferred_directions, directions, a=a, b=b)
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
        size = (SIZE[0] * _COLUMNS, SIZE[1] * n_rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(n_rows, _COLUMNS, place + 1) for place in range(len(panels))]
    places = np.ravel(np.array(axes, dtype=object))
    if len(places) < len(panels):
        raise InputError(f"axes has {len(places)} axes. Give {len(panels)}, one for each figure.")
    with distinct_colors():
        return [draw(ax=ax) for draw, ax in zip(panels.values(), places, strict=False)]
