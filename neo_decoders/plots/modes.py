"""Which of its models a switching decoder believed in, against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time
from neo_decoders.plots.canvas import legend_above, new_axes, tidy
from neo_decoders.plots.excerpt import Excerpt
from neo_decoders.plots.style import color_for, distinct_colors, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 8
"""More modes than this are drawn as an image."""


def plot_mode_probabilities(
    decoded: Decoded, *, start: Time = "0 s", duration: Time | None = None, ax: Axes | None = None
) -> Axes:
    """The probability of each mode against time, under a strip of the recording's epochs.

    Up to eight modes are stacked; more are drawn as an image. The parameters are those of
    `plot_traces`.
    """
    if decoded.mode_probabilities is None:
        raise ValueError(
            f"{decoded.decoder or 'This decoder'} has no modes. Use a decoder that switches, such "
            "as switching_kalman or epoch_kalman."
        )
    part = Excerpt(decoded, start, duration)
    ax = ax or new_axes(size=(9, 2.4))[0]
    shares = part.of(decoded.mode_probabilities)
    with distinct_colors():
        if shares.shape[1] > MOST_LINES:
            _mode_image(ax, part.times, shares)
        else:
            _mode_stack(ax, part, shares, decoded.mode_names)
    ax.set_xlabel("time (s)")
    ax.margins(x=0)
    return tidy(ax)


def _mode_stack(ax: Axes, part: Excerpt, shares: np.ndarray, names: Sequence[str]) -> None:
    tops = np.cumsum(shares, axis=1)
    for name, top, share in zip(names, tops.T, shares.T, strict=True):
        label = plain(name or "unlabelled")
        ax.fill_between(part.times, top - share, top, color=color_for(name), lw=0, label=label)
    labelled = part.shade_epochs(ax, bottom=0.92, alpha=1)
    ax.set(ylabel="probability", ylim=(0, 1.14 if labelled else 1), yticks=[0, 0.5, 1])
    if labelled:
        ax.text(-0.008, 0.96, "epoch", transform=ax.transAxes, ha="right", va="center", size=8)
    legend_above(ax)


def _mode_image(ax: Axes, times: np.ndarray, shares: np.ndarray) -> None:
    modes = np.arange(shares.shape[1])
    mesh = ax.pcolormesh(times, modes, shares.T, cmap="Greys", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="probability", pad=0.01)
    ax.set_ylabel("mode")
