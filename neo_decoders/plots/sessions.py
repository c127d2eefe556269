"""Accuracy from one session to the next, and the units that changed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.evaluation.ranking import (
    by_decoder,
    rows_of_score,
)
from neo_decoders.evaluation.sources import base_label
from neo_decoders.plots.labels import (
    escape,
    legend_label,
    score_name,
    session_names,
)
from neo_decoders.plots.style import (
    CHANCE,
    color_for,
    compress_negative_r2,
    despine,
    distinct_colors,
    legend_above,
    new_axes,
    rows_of,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ADAPTATION_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "none": ("not adapted", {"linestyle": ":", "marker": "v"}),
    "spikes": ("adapted", {"linestyle": "-", "marker": "o"}),
    "behaviour": ("recalibrated", {"linestyle": "--", "marker": "s"}),
}
_STATUS_STYLES = {
    "stable": ("#BBBBBB", "o"),
    "rate changed": ("#EE7733", "^"),
    "retuned": ("#0077BB", "D"),
    "silent": ("#222222", "x"),
}
_MOST_NAMED = 5
_NAME_SIZE = (0.15, 0.04)  # the width and height of a unit's name, as shares of the axes


def plot_sessions(
    table: pd.DataFrame, *, metric: str = "r2", variable: str = "position", ax: Axes | None = None
) -> Axes:
    """Each decoder's score by session. Colours mark decoders, and line styles how they adapted.

    Parameters
    ----------
    table
        From `compare`, with several recordings or test sessions.
    variable
        Any variable of the table. Without movement the default is the first.
    """
    rows_of(table, "compare on several sessions", ["recording"])
    rows = rows_of_score(table, metric=metric, variable=variable)
    rows, sessions = rows[rows["axis"] == "all"], table["recording"].unique()
    means = rows.groupby(["decoder", "recording"])["value"].mean().unstack()
    methods = rows.groupby("decoder")["adaptation"].first() if "adaptation" in rows else {}
    ax = ax or new_axes(size=(8, 4))[0]
    with distinct_colors():
        for row in by_decoder(rows).itertuples():
            _, style = _ADAPTATION_STYLES[methods.get(row.decoder, "spikes")]
            scores, color = means.reindex(columns=sessions).loc[row.decoder], color_for(row.decoder)
            ax.plot(scores.to_numpy(), color=color, gid=row.decoder, **style)
            ax.plot([], color=color, lw=4, label=legend_label(base_label(row.decoder), row))
    for method, (name, style) in _ADAPTATION_STYLES.items():
        if method in dict(methods).values():
            ax.plot([], color=CHANCE, label=name, **style)
    names = list(map(escape, session_names(sessions)))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 60 else {}
    ax.set_xticks(range(len(sessions)), names, **slant)
    name = score_name(rows["variable"].iloc[0], metric, rows["unit"].iloc[0])
    ax.set(xlabel="session", ylabel=escape(name), xlim=(-0.3, len(sessions) - 0.7))
    compress_negative_r2(ax, "y", metric, means.to_numpy())
    ax.grid(axis="y", color="#E6E6E6")
    legend_above(ax)
    return despine(ax)


def plot_drift(table: pd.DataFrame, *, unit: str = "Hz", ax: Axes | None = None) -> Axes:
    """Each unit's mean in a new session against the mean that the decoder knows.

    Units on the diagonal kept their rate. Those that changed most are named.

    Parameters
    ----------
    table
        From `Decoder.drift`.
    unit
        The unit of the means, for features other than counts or rates.
    """
    units = rows_of(table, "Decoder.drift", ["known_mean", "mean", "status", "distance"]).iloc[:-1]
    units = units.dropna(subset=["known_mean", "mean"])
    ax = ax or new_axes(size=(4.5, 4.5))[0]
    for status, own in units.groupby("status"):
        color, marker = _STATUS_STYLES.get(status, (CHANCE, "s"))
        label = f"{status} ({len(own)})"
        ax.plot(own["known_mean"], own["mean"], marker, color=color, ms=4, label=label)
    means = units[["known_mean", "mean"]].to_numpy()
    if means.size and means.min() >= 0 and unit == "Hz":
        for axis in ("x", "y"):
            getattr(ax, f"set_{axis}scale")("symlog", linthresh=1, linscale=0.5)
            getattr(ax, f"{axis}axis").set_major_formatter("{x:g}")
    ends = [np.min(means, initial=np.inf), np.max(means, initial=-np.inf)]
    ax.plot(ends, ends, color=CHANCE, lw=0.8, zorder=0)
    _name_points(ax, units[units["changed"]].nlargest(_MOST_NAMED, "distance"))
    suffix = escape(unit and f" ({unit})")
    ax.set(xlabel=f"mean in training{suffix}", ylabel=f"mean in this session{suffix}")
    legend_above(ax)
    return despine(ax)


def _name_points(ax: Axes, units: pd.DataFrame) -> None:
    """Each unit's id beside its point, unless it would cover that of an earlier one."""
    ax.autoscale_view()
    to_axes, taken = ax.transData + ax.transAxes.inverted(), np.empty((0, 2))
    for name, *point in units[["known_mean", "mean"]].itertuples():
        place = to_axes.transform(point)
        if not (np.abs(taken - place) < _NAME_SIZE).all(axis=1).any():
            ax.annotate(
                escape(name), tuple(point), (3, 3), textcoords="offset points", size="x-small"
            )
            taken = np.vstack([taken, place])
