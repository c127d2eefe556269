"""The part of an estimate that a figure shows, and the truth that is drawn beside it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.analysis import selection
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import TRUE_START, Decoded
from neo_decoders.data.timeline import backward_difference, spans
from neo_decoders.data.units import Time, in_unit, seconds
from neo_decoders.evaluation.pairing import matched_channels
from neo_decoders.plots.style import color_for, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def true_values(decoded: Decoded, data: Any, variable: str) -> np.ndarray | None:
    """(bins, channels) what was recorded of a variable, in the estimate's unit and order.

    A channel that was not recorded is NaN.
    """
    if data is None:
        return None
    data, values = as_binned(data, decoded.bin_size), decoded.values(variable)
    if variable in data.variables:
        truth = data.values(variable)
    elif variable == "acceleration" and data.velocity is not None:
        change = backward_difference(data.velocity.magnitude, data.lengths, float(data.bin_size))
        truth = change * data.velocity.units / pq.s
    else:
        return None
    named = variable if variable in data.variables else "velocity"
    columns = matched_channels(decoded.variables[named], data.variables[named])
    if len(truth) != len(values) or not columns:
        raise ValueError(
            f"The estimate has shape {values.shape} and the true {variable} {truth.shape}. Give "
            "the same data that was decoded."
        )
    found = np.full(values.shape, np.nan)
    found[:, [*columns]] = in_unit(truth, values, f"The true {variable}")[:, [*columns.values()]]
    return found


class Excerpt:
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
