"""An epoch analysis as a whole, its epochs, and how the decoders do in each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis.activity import (
    FEWEST_BINS,
    UNLABELLED,
    check_label,
    in_epoch,
    labelled,
    labels_in,
)
from neo_decoders.analysis.epoch_metrics import epoch_accuracy
from neo_decoders.analysis.epochs import EpochAnalysis
from neo_decoders.data.units import Time, seconds
from neo_decoders.evaluation.leakage import SEEN, SMOOTHED, leakage
from neo_decoders.exceptions import InputError
from neo_decoders.plots.labels import (
    escape,
    score_name,
    spell_unit,
    with_unit,
)
from neo_decoders.plots.population import (
    plot_preferred_directions,
    plot_reconstruction_errors,
    plot_subspaces,
    plot_tuning_differences,
)
from neo_decoders.plots.style import (
    PANEL_SIZE,
    TRUTH,
    color_for,
    despine,
    distinct_colors,
    legend_above,
    new_axes,
    rows_of,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COLUMNS = 3
_D_RATIO = "d-ratio (decoded / true path length)"


def plot_epoch_analysis(
    analysis: EpochAnalysis, *, axes: Sequence[Axes] | np.ndarray | None = None
) -> list[Axes]:
    """Draw all of an `epoch_analysis` in up to 15 axes, by default in one new figure."""
    panels = epoch_panels(analysis)
    if axes is None:
        from matplotlib import pyplot

        n_rows = -(-len(panels) // _COLUMNS)
        size = (PANEL_SIZE[0] * _COLUMNS, PANEL_SIZE[1] * n_rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(n_rows, _COLUMNS, place + 1) for place in range(len(panels))]
    places = np.ravel(np.array(axes, dtype=object))
    if len(places) < len(panels):
        raise InputError(
            f"axes has {len(places)} axes. Give {len(panels)}, one for each figure.", option="axes"
        )
    with distinct_colors():
        return [draw(ax=ax) for draw, ax in zip(panels.values(), places, strict=False)]


def epoch_panels(analysis: EpochAnalysis) -> dict[str, Callable[..., Axes]]:
    """By title, a function of ``ax=`` for each figure that this analysis has the data for."""
    if not isinstance(analysis, EpochAnalysis):
        raise InputError(
            f"Cannot draw a {type(analysis).__name__}. Give epoch_analysis's result.",
            option="analysis",
        )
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


def plot_epochs(data: Any, *, duration: Time = "10 s", ax: Axes | None = None) -> Axes:
    """The speed for `duration` from the first labelled bin, over a band for each epoch."""
    binned = labelled(data)
    if binned.velocity is None:
        raise InputError(
            "The recording has no movement to draw. Give it a position.", option="data"
        )
    width, first = float(binned.bin_size), int(np.argmax(binned.epochs != ""))
    part = binned[first : first + max(1, round(seconds(duration, "duration") / width))]
    edges = float(part.times[0]) + width * np.arange(len(part) + 1)
    speed = np.linalg.norm(np.asarray(part.velocity), axis=1)
    ax = ax or new_axes(size=(8, 3))[0]
    with distinct_colors():
        for label in labels_in(part.epochs):
            runs = np.flatnonzero(np.diff(np.r_[False, part.epochs == label, False]))
            for start, stop in edges[runs].reshape(-1, 2):
                ax.axvspan(
                    start, stop, color=color_for(label), alpha=0.6, lw=0, label=escape(label)
                )
    ax.plot(edges[:-1] + width / 2, speed, color=TRUTH, lw=1)
    ax.set(xlabel="time (s)", ylabel=with_unit("speed", binned.velocity), xlim=edges[[0, -1]])
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return despine(ax)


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
    labels = labels_in(rows["epoch"].to_numpy(dtype=str))
    common = [label for label in labels if sizes[label] >= FEWEST_BINS]
    labels = sorted(common or labels, key=lambda label: label == "all")
    decoders = rows.groupby("decoder", sort=False)
    ax, width = ax or new_axes(size=PANEL_SIZE)[0], 0.8 / len(decoders)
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
                hatch="////" if leakage(own).true_labels else None,
                **_style(decoder, own),
            )
    if metric in ("d_ratio", "direction_error"):
        ax.axhline(1 if metric == "d_ratio" else 90, color=TRUTH, lw=0.8, ls=":")
    unit = rows["unit"].iloc[0]
    name = _D_RATIO if metric == "d_ratio" else score_name(variable, metric, unit)
    averaged = "\nmean over the folds" if rows.duplicated(["decoder", "epoch"]).any() else ""
    ax.set(ylabel=escape(name) + averaged, xlabel="epoch" + _leakage_lines(rows))
    _name_ticks(ax.xaxis, labels)
    legend_above(ax)
    return despine(ax)


def plot_direction_errors(
    table: pd.DataFrame, *, epoch: str = "all", ax: Axes | None = None
) -> Axes:
    """Each decoder's histogram of `direction_errors` in one epoch, ``"move"`` or ``"all"``."""
    rows = rows_of(table, "direction_errors", ["decoder", "epoch", "value", "bin", "used_truth"])
    labels = rows["epoch"].to_numpy(dtype=str)
    check_label(labels, epoch)
    rows = rows if epoch == "all" else rows[in_epoch(labels, epoch)]
    ax, edges = ax or new_axes(size=PANEL_SIZE)[0], np.arange(0, 181, 10)
    with distinct_colors():
        for decoder, own in rows.groupby("decoder", sort=False):
            share = 100 * np.histogram(own["value"], edges)[0] / len(own)
            dashes = "--" if leakage(own).true_labels else "-"
            ax.stairs(share, edges, lw=1.5, ls=dashes, baseline=None, **_style(decoder, own))
    ax.axhline(100 / (len(edges) - 1), color=TRUTH, lw=0.8, ls=":", label="chance, in 2-D")
    where = "all epochs" if epoch == "all" else epoch
    ax.set_xlabel(escape(f"direction error to the target in {where} (°)") + _leakage_lines(rows))
    ax.set(ylabel="bins (%)", xlim=(0, 180), xticks=edges[::3])
    ax.set_ylim(bottom=0)
    legend_above(ax)
    return despine(ax)


def plot_epoch_confusion(
    table: pd.DataFrame, *, decoder: str | None = None, ax: Axes | None = None
) -> Axes:
    """The `epoch_confusion` of one decoder, by default the first, in per cent of each row."""
    columns = ["epoch", "inferred", "fraction", "n_bins", "used_truth"]
    rows = rows_of(table, "epoch_confusion", columns, decoder=decoder)
    rows = rows[rows["decoder"] == rows["decoder"].iloc[0]]
    true, inferred = (labels_in(rows[key].to_numpy(dtype=str)) for key in columns[:2])
    shares = 100 * rows.pivot_table("fraction", "epoch", "inferred").loc[true, inferred].to_numpy()
    ax = ax or new_axes(size=PANEL_SIZE)[0]
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        color = "white" if share > 55 else TRUTH
        ax.text(column, row, f"{share:.0f}%", ha="center", va="center", color=color, size="small")
    sizes = rows.groupby("epoch")["n_bins"].sum()
    _name_ticks(ax.xaxis, inferred)
    _name_ticks(ax.yaxis, [f"{label}\n{sizes[label]:,} bins" for label in true])
    name = _style(rows["decoder"].iloc[0], rows)["label"]
    known = rows[rows["epoch"] != UNLABELLED]
    found = epoch_accuracy(known if len(known) else rows)
    right = f"{found['accuracy']:.0%} right; guessing the commonest: {found['majority_rate']:.0%}"
    ax.set(xlabel=f"likeliest epoch (decoder: {name})\n{right}", ylabel="true epoch")
    return ax


def plot_fit_errors(table: pd.DataFrame, *, metric: str = "Q", ax: Axes | None = None) -> Axes:
    """The normalised noise ``"W"`` or ``"Q"`` of each epoch, from an analysis' ``fit_errors``."""
    rows = rows_of(table, "fit_errors", ["epoch", "value", "unit", "n_bins"], metric=metric)
    unit = spell_unit(rows["unit"].iloc[0])
    rows = rows[rows["n_bins"] >= min(FEWEST_BINS, rows["n_bins"].max())]
    ax = ax or new_axes(size=PANEL_SIZE)[0]
    with distinct_colors():
        bars = ax.bar(range(len(rows)), rows["value"], color=[*map(color_for, rows["epoch"])])
    ax.bar_label(
        bars, fmt=lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}", size="small"
    )
    _name_ticks(ax.xaxis, rows["epoch"])
    ax.set_xlabel("epoch")
    ax.set_ylabel(escape(f"|{metric}| / mean squared speed" + (f"\n({unit})" if unit else "")))
    return despine(ax)


def _leakage_lines(rows: pd.DataFrame) -> str:
    """Lines to put under an axis label. True labels are left to the legend, decoder by decoder."""
    found = leakage(rows)
    phrases = {
        "given the true start of each trial": found.true_start,
        SMOOTHED: found.smoothed,
        SEEN: found.seen_in_training,
    }
    return "".join(f"\n{phrase}" for phrase, holds in phrases.items() if holds)


def _style(decoder: str, rows: pd.DataFrame) -> dict[str, Any]:
    label = f"{decoder} (upper bound)" if leakage(rows).true_labels else decoder
    return {"color": color_for(decoder), "label": escape(label)}


def _name_ticks(axis: Any, labels: Any) -> None:
    slanted = axis.axis_name == "x" and sum(map(len, labels)) > 45
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(len(labels)), [*map(escape, labels)], size="small", **slant)
