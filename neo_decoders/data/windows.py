"""Which bins a recording gets: in each Segment, the time that spikes and behaviour share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.data.units import format_time, grid_tolerance
from neo_decoders.errors import listing, warn

Span = tuple[float, float]
"""A start and a stop, in seconds."""

MAX_BINS = 20_000_000
MAX_COUNTS = 2_000_000_000
LEAST_SHARED = 0.25
"""Spikes and behaviour that share less of their time than this may be on different clocks."""

_TINY_SHARE = 0.001  # of the time: a few scraps of Segments that are shorter than a bin
_LITTLE_SHARE, _LITTLE_TIME = 0.1, 2.0  # unshared time under either is not worth a warning


class Window(NamedTuple):
    """The bins of one stretch: `n_bins` from `start` seconds, from row `row` of the whole."""

    start: float
    n_bins: int
    row: int

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.n_bins)


class Extent(NamedTuple):
    """When a Segment has neural data, their own bin size if any, and when it has behaviour.

    `from_spikes` says that the neural span begins at a spike, which is no place for a bin's edge.
    """

    neural: Span
    period: float | None
    behaviour: Span | None
    from_spikes: bool = False

    @property
    def longest(self) -> float:
        """The seconds of neural data or of behaviour, whichever are more."""
        return max(stop - start for start, stop in (self.neural, self.behaviour or self.neural))


def mostly_observed(share: np.ndarray) -> np.ndarray:
    """Which bins are kept, given the share of each that was observed: those with over half."""
    return share > 0.5 + 1e-4


def find_windows(extents: Sequence[Extent | None], width: float) -> list[Window]:
    """The whole bins that each Segment's neural data and behaviour have in common."""
    windows, row, longest = [], 0, 0.0
    for extent in extents:
        start = stop = 0.0
        if extent is not None:
            start, stop = _overlap(extent, width)
            longest += extent.longest
        bins = max(stop - start, 0) / width + grid_tolerance(start, width)
        check_size(row + bins, 1, width)
        windows.append(Window(start, int(bins), row))
        row += int(bins)
    _report(windows, longest, width, None in extents)
    return windows


def _overlap(extent: Extent, width: float) -> Span:
    (first, last), (begins, ends) = extent.neural, extent.behaviour or extent.neural
    start = max(first, begins)
    if extent.period is not None:  # stay on the edges of the bins that it came in
        start = _next_edge(start, first, extent.period)
    elif extent.from_spikes:
        start = _next_edge(start, begins, width)
    return start, min(last, ends)


def _next_edge(time: float, origin: float, width: float) -> float:
    return origin + math.ceil((time - origin) / width - grid_tolerance(time, width)) * width


def _report(windows: Sequence[Window], longest: float, width: float, unmatched: bool) -> None:
    n_bins = windows[-1].rows.stop
    problem = f"no bin of {format_time(width)} in which both spikes and behaviour were recorded"
    if not n_bins:
        raise ValueError(
            f"The recording has {problem}. Check bin_size, and that the spikes and the behaviour "
            "are on the same clock and in the right time unit."
        )
    lost = longest - (n_bins + len(windows)) * width  # a partial last bin is no surprise
    empty = [number for number, window in enumerate(windows) if not window.n_bins]
    if empty and (unmatched or lost > _TINY_SHARE * longest or 10 * len(empty) > len(windows)):
        warn(f"Left out Segments {listing(empty)}, which have {problem}.")
    elif lost > min((1 - LEAST_SHARED) * longest, max(_LITTLE_SHARE * longest, _LITTLE_TIME)):
        warn(
            f"The spikes and the behaviour share only {format_time(n_bins * width)} of "
            f"{format_time(longest)}, and the other {1 - n_bins * width / longest:.0%} was left "
            "out. If that is a surprise, check that they are on the same clock and in the right "
            "time unit."
        )


def check_size(n_bins: float, n_units: int, width: float) -> None:
    """Refuse more bins or counts than memory is likely to hold, before any is taken."""
    if not (n_bins <= MAX_BINS and n_bins * n_units <= MAX_COUNTS):
        raise ValueError(
            f"{format_time(n_bins * width)} in bins of {format_time(width)} makes {n_bins:,.0f} "
            f"bins, past the limit of {MAX_BINS:,} bins and {MAX_COUNTS:,} counts. Check the unit "
            "of bin_size and of the recording's times, or use wider bins or a part of it."
        )
