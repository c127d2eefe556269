"""The rows that a recording and an estimate share: bins in stretches, with trials and labels."""

from dataclasses import dataclass

import numpy as np
import quantities as pq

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
