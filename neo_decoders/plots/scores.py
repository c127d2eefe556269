"""Decoders ranked by a score, as a whole and channel by channel."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.evaluation.leakage import leakage
from neo_decoders.evaluation.ranking import (
    by_decoder,
    flat_channels,
    rank,
    rows_of_score,
)
from neo_decoders.exceptions import InputError
from neo_decoders.plots.labels import (
    escape,
    legend_label,
    score_name,
)
from neo_decoders.plots.style import (
    CHANCE,
    TRUTH,
    color_for,
    compress_negative_r2,
    despine,
    distinct_colors,
    legend_above,
    new_axes,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_WIDEST_LINEAR_RANGE = 30  # worst mean over best; by hand, the best crowd at zero beyond it
_MOST_TICKS = 5
_BOUNDS: dict[str, tuple[float, float]] = {
    "mse": (0, np.inf),
    "r2": (-np.inf, 1),
    "variance_weighted_r2": (-np.inf, 1),
    "correlation": (-1, 1),
    "angular_error": (0, 180),
    "coverage": (0, 1),
}


def plot_scores(
    table: pd.DataFrame, *, metric: str = "mse", variable: str = "position", ax: Axes | None = None
) -> Axes:
    """Each decoder's mean score, best first, with its standard deviation and each fold's score.

    A decoder that was told some of the truth, used later spikes or was scored on its training
    data has a hollow mark, and says so. A cross is the chance level, if the table has one. Errors
    that differ thirtyfold are drawn on a log axis, where a bar ends at the lowest fold. No bar
    goes beyond what the score can be, such as an R² of 1.

    Parameters
    ----------
    table
        From `compare`, `cross_validate` or `score`.
    variable
        Any variable of the table. Without movement the default is the first.
    """
    ranked = rank(table, metric=metric, variable=variable).sort_values("drifts", kind="stable")
    ax = ax or new_axes(size=(6.5, 1 + 0.38 * len(ranked)))[0]
    scores = np.concatenate(ranked["scores"].tolist())
    is_wide = _WIDEST_LINEAR_RANGE * ranked["mean"].min() < ranked["mean"].max()
    if metric == "mse" and is_wide and not (scores <= 0).any():
        ax.set_xscale("log")
    with distinct_colors():
        for place, row in enumerate(ranked.itertuples()):
            _draw_score(ax, place, row, metric)
    if ranked["chance"].notna().any():
        ax.plot(ranked["chance"], range(len(ranked)), "x", color=CHANCE, label="chance")
        legend_above(ax)
    name = score_name(ranked["variable"].iloc[0], metric, ranked["unit"].iloc[0])
    _finish(ax, [_tick_label(row) for row in ranked.itertuples()], name)
    compress_negative_r2(
        ax, "x", metric, np.r_[scores, ranked["chance"], ranked["mean"] - ranked["sd"]]
    )
    return ax


def plot_channel_scores(
    table: pd.DataFrame, *, metric: str = "r2", variable: str = "position", ax: Axes | None = None
) -> Axes:
    """Each decoder's mean score on each channel of a variable. A nearly flat one is only named.

    The parameters are those of `plot_scores`.
    """
    rows = rows_of_score(table, metric=metric, variable=variable)
    rows = rows[rows["axis"] != "all"]
    if rows.empty:
        raise InputError(
            f"The table has no {metric} by channel. Use a metric such as r2.", option="metric"
        )
    channels, flat = rows["axis"].unique().tolist(), flat_channels(rows)
    ax = ax or new_axes(size=(6.5, 1.4 + 0.38 * len(channels)))[0]
    means = rows.groupby(["decoder", "axis"])["value"].mean().unstack().reindex(columns=channels)
    means[flat] = np.nan
    decoders = by_decoder(rows)
    shifts = np.linspace(-0.3, 0.3, len(decoders) + 2)[1:-1]
    with distinct_colors():
        for row, shift in zip(decoders.itertuples(), shifts, strict=True):
            places, label = np.arange(len(channels)) + shift, legend_label(row.decoder, row)
            ax.plot(
                means.loc[row.decoder], places, "o", markersize=6, label=label, **_marker_style(row)
            )
    for place in range(0, len(channels), 2):
        ax.axhspan(place - 0.5, place + 0.5, color="#F3F5F8", lw=0, zorder=0)
    legend_above(ax)
    names = [escape(f"{each} (nearly flat)" if each in flat else each) for each in channels]
    _finish(ax, names, score_name(rows["variable"].iloc[0], metric, rows["unit"].iloc[0]))
    compress_negative_r2(ax, "x", metric, means.to_numpy())
    return ax


def _draw_score(ax: Axes, place: int, row: Any, metric: str) -> None:
    ax.plot(row.scores, [place] * len(row.scores), "|", color=color_for(row.decoder), ms=11)
    lowest, highest = _BOUNDS.get(metric, (-np.inf, np.inf))
    if ax.get_xscale() == "log":
        lowest = np.nanmin(row.scores)
    room = np.maximum([[row.mean - lowest], [highest - row.mean]], 0)
    spread = np.minimum(row.sd, room) if len(row.scores) > 1 else None
    ax.errorbar(row.mean, place, xerr=spread, fmt="o", markersize=8, **_marker_style(row))


def _marker_style(row: Any) -> dict[str, Any]:
    color = color_for(row.decoder)
    if leakage(row).flags:
        return {"color": color, "markerfacecolor": "white", "markeredgewidth": 1.8}
    return {"color": color, "markeredgecolor": TRUTH, "markeredgewidth": 0.5}


def _tick_label(row: Any) -> str:
    flags = leakage(row).flags
    if row.drifts:
        flags.append("summed from velocity, so it drifts")
    return "\n".join(map(escape, textwrap.wrap(str(row.decoder), 32) + flags))


def _finish(ax: Axes, names: list[str], score: str) -> None:
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set(xlabel=escape(score), ylim=(len(names) - 0.5, -0.5))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=_MOST_TICKS)
    ax.grid(axis="x", color="#E6E6E6")
    ax.set_axisbelow(True)
    despine(ax)
