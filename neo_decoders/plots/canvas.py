"""Making axes, and the finish that all figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_A_LETTER = 0.07
_INCHES_A_HANDLE = 0.45


def new_axes(n_rows: int = 1, *, size: tuple[float, float]) -> list[Axes]:
    """A column of axes that share x, in a new pyplot figure of `size` inches."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    return list(figure.subplots(n_rows, sharex=True, squeeze=False)[:, 0])


def tidy(ax: Axes) -> Axes:
    """Take away the top and right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Axes) -> None:
    """A legend that covers no data, with each label once and as many columns as fit."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    room = 0.85 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    widths = [_INCHES_A_HANDLE + _INCHES_A_LETTER * len(label) for label in entries]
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
