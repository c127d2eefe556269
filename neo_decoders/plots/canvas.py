"""Making axes, and the finish that all figures share."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_A_LETTER = 0.07
_INCHES_A_HANDLE = 0.45
_FEWEST_LETTERS = 28


def new_axes(n_rows: int = 1, *, size: tuple[float, float]) -> list[Axes]:
    """A column of axes that share x, in a new pyplot figure of `size` inches."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    return list(figure.subplots(n_rows, sharex=True, squeeze=False)[:, 0])


def tidy(ax: Axes) -> Axes:
    """Take away the top and right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def squeeze_below(ax: Axes, axis: str, metric: str, scores: np.ndarray) -> None:
    """Where some R² is below -1, make the axis logarithmic below 0, so that 0 to 1 stays wide."""
    if not metric.endswith("r2") or not (scores < -1).any():
        return
    n_decades = np.log10(1 - np.nanmin(scores))

    def forward(values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, -np.log10(1 + np.abs(values)) / (2 * n_decades), values)

    def inverse(places: np.ndarray) -> np.ndarray:
        return np.where(places < 0, 1 - 10 ** (np.abs(places) * 2 * n_decades), places)

    getattr(ax, f"set_{axis}scale")("function", functions=(forward, inverse))
    powers = np.arange(int(n_decades), -1, -1)[:: int(n_decades) // 2 + 1]
    ticks = [*-(10.0**powers), 0, 0.25, 0.5, 0.75, 1]
    getattr(ax, f"set_{axis}ticks")(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    label = getattr(ax, f"{axis}axis").label
    label.set_text(f"{label.get_text()} (compressed below 0)")
    getattr(ax, f"set_{axis}lim")(inverse(np.array([-0.56, 1.03])))


def legend_above(ax: Axes, fuller: Mapping[str, str] | None = None) -> None:
    """A legend that covers no data, with each label once and as many columns as fit.

    `fuller` has the text to show for any label that says too little.
    """
    handles, labels = ax.get_legend_handles_labels()
    labels = [(fuller or {}).get(label, label) for label in labels]
    room = 0.85 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    n_letters = max(int(room / _INCHES_A_LETTER), _FEWEST_LETTERS)
    wrapped = (textwrap.fill(label, n_letters, break_long_words=False) for label in labels)
    entries = dict(zip(wrapped, handles, strict=True))
    widths = [_INCHES_A_HANDLE + _INCHES_A_LETTER * min(len(each), n_letters) for each in entries]
    widest = sorted(widths, reverse=True)
    n_columns = sum(sum(widest[: count + 1]) <= 1.25 * room for count in range(len(widest)))
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(n_columns, 1),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.4,
    )
