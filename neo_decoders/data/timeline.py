"""The rows that a recording and an estimate share: bins in stretches, with trials and labels."""

from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_epochs, make_trials
from neo_decoders.data.units import format_time


def spans(lengths: np.ndarray) -> np.ndarray:
    """The (start, stop) rows of consecutive runs with these lengths."""
    stops = np.cumsum(lengths, dtype=np.int64)
    return np.column_stack([stops - lengths, stops])


def places(lengths: np.ndarray) -> np.ndarray:
    """(bins,) each bin's index within its own stretch."""
    return np.arange(np.sum(lengths)) - np.repeat(spans(lengths)[:, 0], lengths)


def backward_difference(
    values: np.ndarray, lengths: np.ndarray, bin_size: float, period: float | None = None
) -> np.ndarray:
    """(x[t] - x[t-1]) / bin_size, with NaN in the first bin of each stretch.

    Angles that wrap every `period` take the short way round.
    """
    change = np.diff(values, axis=0, prepend=np.nan)
    if period is not None:
        change -= period * np.round(change / period)
    change /= bin_size
    change[spans(lengths)[:, 0]] = np.nan
    return change


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Timeline:
    """Bins in continuous stretches, with trials and epoch labels.

    Attributes
    ----------
    bin_size
        The width of a bin, in seconds.
    lengths
        (stretches,) bins in each continuous stretch.
    starts
        (stretches,) the time at which each stretch begins, in seconds.
    trials
        (trials, 2) start and stop bins, in order and never across a stretch's edge.
    epochs
        (bins,) a label a bin, ``""`` for none.
    """

    bin_size: pq.Quantity
    lengths: np.ndarray
    starts: pq.Quantity
    trials: np.ndarray
    epochs: np.ndarray

    def __len__(self) -> int:
        return len(self.epochs)

    @property
    def times(self) -> pq.Quantity:
        """(bins,) the time at which each bin starts."""
        origins = np.repeat(self.starts.magnitude, self.lengths)
        return pq.Quantity(origins + places(self.lengths) * float(self.bin_size), pq.s)

    def _extent(self) -> str:
        return f"{len(self)} bins of {format_time(float(self.bin_size))}"

    def _block(
        self,
        signals: dict[str, Any],
        columns: dict[str, Any],
        notes: dict[str, Any],
        targets: pq.Quantity | None,
    ) -> neo.Block:
        """A Segment a stretch, holding the (bins, n) `signals`.

        `columns` has their array annotations by name, and `notes` their annotations.
        """
        block, width = neo.Block(), float(self.bin_size)
        labelled = (self.epochs != "").any()
        for (start, stop), origin in zip(spans(self.lengths), self.starts.magnitude, strict=True):
            segment = neo.Segment()
            for name, values in signals.items():
                signal = neo.AnalogSignal(
                    np.array(values[start:stop]),
                    units=getattr(values, "units", pq.dimensionless),
                    sampling_period=width * pq.s,
                    t_start=origin * pq.s,
                    name=name,
                    array_annotations=columns.get(name),
                    **notes.get(name, {}),
                )
                segment.analogsignals.append(signal)
            inside = (self.trials[:, 0] >= start) & (self.trials[:, 0] < stop)
            if inside.any():
                edges = (origin + (self.trials[inside] - start) * width) * pq.s
                aims = None if targets is None else targets[inside]
                segment.epochs.append(make_trials(edges[:, 0], edges[:, 1], aims))
            if labelled:
                labels = self.epochs[start:stop]
                segment.epochs.append(make_epochs(labels, bin_size=width, t_start=origin))
            block.segments.append(segment)
        return block
