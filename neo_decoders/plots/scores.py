"""Decoders ranked by a score."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from neo_decoders.plots.canvas import new_axes, tidy
from neo_decoders.plots.ranking import rank, score_name, spell_unit
from neo_decoders.plots.style import TRUTH, color_for, distinct_colors, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_WIDEST_LINEAR_RANGE = 30


def plot_scores(
    table: pd.DataFrame, *, metric: str = "mse", variable: str = "position", ax: Axes | None = None
) -> Axes:
    """Each decoder's mean score, best first, with its standard deviation and each fold's score.

    A decoder that was told some of the true movement has a hollow mark and says so.

    Parameters
    ----------
    table
        From `compare`, `cross_validate` or `score`.
    """
    ranked = rank(table, metric=metric, variable=variable)
    ax = ax or new_axes(size=(6.5, 1 + 0.38 * len(ranked)))[0]
    logarithmic = metric == "mse" and (
        0 < _WIDEST_LINEAR_RANGE * ranked["mean"].min() < ranked["mean"].max()
    )
    with distinct_colors():
        for place, row in enumerate(ranked.itertuples()):
            color = color_for(row.decoder)
            ax.plot(row.scores, [place] * len(row.scores), "|", color=color, ms=11, alpha=0.7)
            ax.errorbar(
                row.mean,
                place,
                xerr=row.sd if len(row.scores) > 1 else None,
                fmt="o",
                color=color,
                markersize=8,
                markerfacecolor="white" if row.used_truth else color,
                markeredgecolor=color if row.used_truth else TRUTH,
                markeredgewidth=1.8 if row.used_truth else 0.5,
            )
    names = zip(ranked["decoder"], ranked["used_truth"], strict=True)
    ax.set_yticks(range(len(ranked)), [_label(*pair) for pair in names], fontsize="small")
    unit = spell_unit(ranked["unit"].iloc[0])
    ax.set_xlabel(plain(score_name(variable, metric) + (f" ({unit})" if unit else "")))
    ax.set(ylim=(len(ranked) - 0.5, -0.5), xscale="log" if logarithmic else "linear")
    ax.grid(axis="x", color="#E6E6E6")
    ax.set_axisbelow(True)
    return tidy(ax)


def _label(decoder: str, used_truth: str) -> str:
    lines = textwrap.wrap(str(decoder), 32) + ([f"given the {used_truth}"] if used_truth else [])
    return plain("\n".join(lines))
