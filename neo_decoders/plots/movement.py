"""Decoded movement beside the true one: over time, as a path, and the modes behind it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.analysis import selection
from neo_decoders.data.binning import as_binned
from neo_decoders.data.conventions import axis_name
from neo_decoders.data.decoded import TRUE_START, VARIABLES, Decoded
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import Time, in_unit, seconds
from neo_decoders.errors import check_choice
from neo_decoders.plots.canvas import legend_above, new_axes, tidy
from neo_decoders.plots.style import TRUTH, color_for, distinct_colors, plain, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 8
"""More modes than this are drawn as an image."""


def plot_traces(
    decoded: Decoded,
    data: Any = None,
    *,
    variable: str = "position",
    start: Time = "0 s",
    duration: Time | None = None,
    label: str | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """An estimate against time, with its 95% interval, the true movement and shaded epochs.

    Parameters
    ----------
    data
        The recording that was decoded, for the true movement.
    variable
        ``"position"`` or ``"velocity"``.
    start, duration
        The part to draw, in recorded time from the first bin. By default all of it.
    label
        The decoder's name in the legend, which also sets its colour.
    axes
        One for each dimension. With fewer, the first dimensions are drawn.
    """
    check_choice("variable", variable, VARIABLES)
    values, truth = getattr(decoded, variable), _truth(decoded, data, variable)
    part, name = _Part(decoded, start, duration), label or decoded.decoder or "decoded"
    if axes is None:
        axes = new_axes(values.shape[1], size=(9, 0.8 + 1.7 * values.shape[1]))
    panels = list(np.ravel(np.asarray(axes, dtype=object)))[: values.shape[1]]
    bounds = decoded.interval(variable) if variable in decoded.covariances else ()
    with distinct_colors([name]):
        color = color_for(name)
        for axis, ax in enumerate(panels):
            if truth is not None:
                ax.plot(part.times, part.of(truth[:, axis]), color=TRUTH, lw=1.1, label="true")
            ax.plot(part.times, part.of(values[:, axis]), color=color, label=_named(name, decoded))
            if bounds:
                low, high = (part.of(bound[:, axis]) for bound in bounds)
                ax.fill_between(
                    part.times, low, high, color=color, alpha=0.25, lw=0, label="95% interval"
                )
            part.shade_epochs(ax, bottom=0, alpha=0.09)
            part.shade_epochs(ax, bottom=0.96, alpha=1)
            ax.set_ylabel(with_unit(f"{axis_name(axis)} {variable}", values))
            ax.margins(x=0, y=0.08)
            tidy(ax)
    panels[-1].set_xlabel("time (s)")
    legend_above(panels[0])
    return panels


def plot_paths(
    decoded: Decoded,
    data: Any = None,
    *,
    start: Time = "0 s",
    duration: Time | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The decoded path in the x-y plane, over the true one and the targets.

    The parameters are those of `plot_traces`.
    """
    if decoded.position.shape[1] < 2:
        raise ValueError("A path needs two dimensions, and this movement has one. Use plot_traces.")
    data = None if data is None else as_binned(data, decoded.bin_size)
    part, name = _Part(decoded, start, duration), label or decoded.decoder or "decoded"
    ax = ax or new_axes(size=(4.5, 4.5))[0]
    if (truth := _truth(decoded, data, "position")) is not None:
        ax.plot(*part.of(truth[:, :2]).T, color=TRUTH, lw=1.1, label="true")
    path = _Part(decoded, start, duration, resets=True).of(decoded.position[:, :2]).T
    ax.plot(*path, color=color_for(name), lw=1.3, label=_named(name, decoded))
    if data is not None and data.targets is not None:
        shown = (data.trials[:, 1] > part.bins.start) & (data.trials[:, 0] < part.bins.stop)
        targets = in_unit(data.targets, decoded.position, "The targets")[shown, :2]
        ax.plot(*targets.T, "s", ms=9, mfc="none", mec="#777777", label="targets")
    ax.set_xlabel(with_unit("x", decoded.position))
    ax.set_ylabel(with_unit("y", decoded.position))
    ax.set_aspect("equal", adjustable="datalim")
    legend_above(tidy(ax))
    return ax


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
    part = _Part(decoded, start, duration)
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


def _mode_stack(ax: Axes, part: _Part, shares: np.ndarray, names: Sequence[str]) -> None:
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


def _named(name: str, decoded: Decoded) -> str:
    return plain(f"{name}, given the {decoded.used_truth}" if decoded.used_truth else name)


def _truth(decoded: Decoded, data: Any, variable: str) -> np.ndarray | None:
    truth = None if data is None else getattr(as_binned(data, decoded.bin_size), variable)
    if truth is None:
        return None
    values = getattr(decoded, variable)
    if truth.shape != values.shape:
        raise ValueError(
            f"The estimate has shape {values.shape} and the true {variable} {truth.shape}. Give "
            "the same data that was decoded."
        )
    return in_unit(truth, values, f"The true {variable}")


class _Part:
    """The bins to draw, with NaNs put in so that no line bridges a gap or, if asked, a reset."""

    def __init__(
        self, decoded: Decoded, start: Time, duration: Time | None, *, resets: bool = False
    ) -> None:
        self._width = float(decoded.bin_size)
        first = round(seconds(start, "start", allow_zero=True) / self._width)
        if first >= len(decoded):
            raise ValueError(
                f"start={start} is past the {len(decoded) * self._width:g} s that were decoded. "
                "Count it from the first decoded bin."
            )
        length = len(decoded) if duration is None else seconds(duration, "duration") / self._width
        self.bins = slice(first, min(first + max(round(length), 1), len(decoded)))
        edges = spans(decoded.lengths)[:, 0]
        if resets and TRUE_START in decoded.used_truth:
            edges = np.union1d(edges, decoded.trials[:, 0])
        self._breaks = edges[(edges > first) & (edges < self.bins.stop)] - first
        self._starts, self._epochs = self._clock(decoded)[self.bins], decoded.epochs[self.bins]
        middles = self._starts + self._width / 2
        self.times = np.insert(middles, self._breaks, self._starts[self._breaks])

    def _clock(self, decoded: Decoded) -> np.ndarray:
        """The recording's times; or, if its clock restarts, the stretches laid end to end."""
        times = decoded.times.magnitude
        return times if (np.diff(times) > 0).all() else np.arange(len(times)) * self._width

    def of(self, values: Any) -> np.ndarray:
        return np.insert(np.asarray(values[self.bins], float), self._breaks, np.nan, axis=0)

    def shade_epochs(self, ax: Axes, *, bottom: float, alpha: float) -> bool:
        """Shade each epoch from `bottom` to the top of the axes, and say whether there were any."""
        changes = np.flatnonzero(self._epochs[1:] != self._epochs[:-1]) + 1
        firsts = np.union1d(np.r_[0, changes], self._breaks)
        widths = np.diff(firsts, append=len(self._epochs)) * self._width
        runs, labels = np.column_stack([self._starts[firsts], widths]), self._epochs[firsts]
        names = selection.present(labels[labels != ""])
        for name in names:
            ax.broken_barh(
                runs[labels == name].tolist(),
                (bottom, 1 - bottom),
                transform=ax.get_xaxis_transform(),
                facecolors=color_for(name),
                alpha=alpha,
                linewidth=0,
                zorder=0,
                label=plain(name),
            )
        return bool(names)
