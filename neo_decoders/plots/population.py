"""The neural activity itself: rate maps, and the subspaces and tuning of each epoch."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from neo_decoders.analysis.activity import UNLABELLED, labels_in
from neo_decoders.exceptions import InputError
from neo_decoders.plots.labels import (
    escape,
    spell_unit,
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

_MOST_POINTS = 3000  # each is an element of an SVG, so more would slow a report down
_SHARE_IN_VIEW = 0.99  # so that a few outliers do not set the scale
_BASELINES = (("chance", "random subspaces", ":"), ("floor", "split-half floor", "--"))
_ANGLE_EDGES = np.arange(0, 181, 15)
_PAIR_COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")  # Okabe and Ito


def plot_rate_map(
    table: pd.DataFrame, unit_id: str, *, fewest_bins: int = 3, ax: Axes | None = None
) -> Axes:
    """One unit of `rate_maps`: a picture over two channels, or a curve over one.

    A cell that was visited in under `fewest_bins` bins stays blank.
    """
    rows = rows_of(table, "rate_maps", ["x", "rate", "n_bins", "unit"], unit_id=str(unit_id))
    rows = rows.assign(rate=rows["rate"].where(rows["n_bins"] >= fewest_bins))
    first, ax = rows.iloc[0], ax or new_axes(size=(4.5, 3.6))[0]
    rate = _labelled("rate" if first["unit"] == "Hz" else "mean", first["unit"])
    ax.set(title=escape(f"unit {unit_id}"), xlabel=_axis_label(first, "x_name"))
    if "y" not in rows:
        ax.plot(rows["x"], rows["rate"], "o-", color=TRUTH, ms=3)
        ax.set_ylabel(rate)
        return despine(ax)
    grid = rows.pivot(index="y", columns="x", values="rate")
    image = ax.pcolormesh(grid.columns, grid.index, grid.to_numpy(), cmap="viridis")
    ax.figure.colorbar(image, ax=ax, label=rate)
    ax.set_ylabel(_axis_label(first, "y_name"))
    return ax


def _axis_label(row: pd.Series, column: str) -> str:
    name = row[column] if row["variable"] in row[column] else f"{row[column]} {row['variable']}"
    return _labelled(name, row["variable_unit"].replace("dimensionless", ""))


def _labelled(name: str, unit: str) -> str:
    return escape(f"{name} ({spell_unit(unit)})" if unit else name)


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
    ax, sizes = ax or new_axes(size=PANEL_SIZE)[0], rows["n_components"]
    name = escape(f"{epoch} against {reference}")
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
    return despine(ax)


def plot_reconstruction_errors(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each bin's `reconstruction_errors` in the table's first two references, coloured by epoch.

    Of a long recording, 3,000 evenly spaced bins are drawn. The axes hold 99% of the errors.
    """
    rows = rows_of(table, "reconstruction_errors", ["bin", "epoch", "reference", "value", "unit"])
    references = list(rows["reference"].unique()[:2])
    if len(references) < 2:
        raise InputError(
            f"The table has only the reference {references[0]!r}. Compute it for two.",
            option="table",
        )
    wide = rows.pivot(index=["bin", "epoch"], columns="reference", values="value").reset_index(1)
    wide = wide.iloc[:: len(wide) // _MOST_POINTS + 1]
    ax = ax or new_axes(size=PANEL_SIZE)[0]
    with distinct_colors():
        for label in labels_in(wide["epoch"].to_numpy(dtype=str)):
            points = wide.loc[wide["epoch"] == label, references].to_numpy().T
            depth = 1 if label == UNLABELLED else 2
            ax.plot(*points, ".", ms=3, color=color_for(label), label=escape(label), zorder=depth)
    middle = float(wide[references[0]].median())
    ax.axline((middle, middle), slope=1, color=TRUTH, lw=0.8, ls=":")
    unit = spell_unit(rows["unit"].iloc[0])
    unit = unit and f" ({unit})"
    names = [escape(f"error in the {name} subspace{unit}") for name in references]
    ax.set(xlabel=names[0], ylabel=names[1])
    low, high = np.quantile(wide[references].to_numpy(), [0, _SHARE_IN_VIEW])
    if high > low:
        ax.set(xlim=(low, high), ylim=(low, high))
    legend_above(ax)
    return despine(ax)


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
    ax = ax or new_axes(size=PANEL_SIZE)[0]
    for chosen, label, face in (
        (both, "selected by gain", color_for(b)),
        (~both, "others", "none"),
    ):
        edge = color_for(b) if label != "others" else "#999999"
        ax.plot(*(each[chosen] for each in points), "o", ms=4, mfc=face, mec=edge, label=label)
    ax.plot([0, 360], [0, 360], ":", color=TRUTH, lw=0.8)
    ax.set(xlabel=escape(f"preferred direction in {a} (°)"), xticks=range(0, 361, 90))
    ax.set(ylabel=escape(f"preferred direction in {b} (°)"), yticks=range(0, 361, 90))
    legend_above(ax)
    return despine(ax)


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
        escape(f"{a}, {b}: {(own['p_corrected'] < 0.05).sum()} of {len(own)} differ"): own
        for (a, b), own in rows.groupby(["a", "b"], sort=False)
    }
    ax = ax or new_axes(size=PANEL_SIZE)[0]
    (_distribution_functions if cumulative else _stacked_histograms)(ax, pairs)
    ax.set(xlabel="difference in preferred direction (°)", xlim=(0, 180), xticks=_ANGLE_EDGES[::2])
    legend_above(ax)
    return despine(ax)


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
    shares = [100 * np.histogram(x["difference"], _ANGLE_EDGES)[0] / len(x) for x in pairs.values()]
    tick = 10 * np.ceil(np.max(shares, initial=10) / 10)
    bases, chance = 1.3 * tick * np.arange(len(pairs))[::-1], 100 / (len(_ANGLE_EDGES) - 1)
    for label, share, base, color in zip(pairs, shares, bases, cycle(_PAIR_COLORS)):
        ax.stairs(base + share, _ANGLE_EDGES, baseline=base, fill=True, color=color)
        ax.text(178, base + 0.85 * tick, label, ha="right", va="center", size="small")
    ax.hlines(bases + chance, 0, 180, color=TRUTH, lw=0.8, ls=":", label="chance, in 2-D")
    ax.set_yticks(np.r_[bases, bases + tick], ["0"] * len(bases) + [f"{tick:g}"] * len(bases))
    ax.set(ylabel="units (%)", ylim=(0, 1.3 * tick * max(len(pairs), 1)))
