"""Which bins a recording gets: in each Segment, the time that spikes and behaviour share.

Bringing trials and labels onto bins. A bin belongs to the interval that holds its middle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import PIECE_OF, trial_targets
from neo_decoders.data.units import convertible, format_time, grid_tolerance, in_unit, magnitude
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing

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
        raise InputError(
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
        raise InputError(
            f"{format_time(n_bins * width)} in bins of {format_time(width)} makes {n_bins:,.0f} "
            f"bins, past the limit of {MAX_BINS:,} bins and {MAX_COUNTS:,} counts. Check the unit "
            "of bin_size and of the recording's times, or use wider bins or a part of it."
        )


def _rows(epoch: neo.Epoch, window: Window, bin_size: float) -> np.ndarray:
    """(intervals, 2) start and stop rows, clipped to the window."""
    starts = magnitude(epoch.times, pq.s)
    edges = np.column_stack([starts, starts + magnitude(epoch.durations, pq.s)])
    if np.isnan(edges).any():
        raise InputError(
            f"The Epoch {epoch.name!r} has NaN times or durations. Remove those intervals."
        )
    bins = np.ceil((edges - window.start) / bin_size - 0.5 - grid_tolerance(window.start, bin_size))
    return np.clip(bins, 0, window.n_bins).astype(np.int64) + window.row


def bin_epochs(
    epochs: Sequence[neo.Epoch | None], windows: Sequence[Window], bin_size: float
) -> np.ndarray:
    """(bins,) labels. Where intervals overlap, the one listed later wins."""
    labels, codes = [""], np.zeros(windows[-1].rows.stop, dtype=np.int64)
    for epoch, window in zip(epochs, windows, strict=True):
        if epoch is None:
            continue
        names = epoch.labels.astype(str) if len(epoch.labels) else [epoch.name or ""] * len(epoch)
        for (start, stop), name in zip(_rows(epoch, window, bin_size), names, strict=True):
            codes[start:stop] = len(labels)
            labels.append(name)
    return np.array(labels)[codes]


def bin_trials(
    epochs: Sequence[neo.Epoch | None],
    windows: Sequence[Window],
    bin_size: float,
    unit: pq.Quantity,
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None]:
    """(trials, 2) rows, (trials, dims) targets and (trials,) `PIECE_OF`, each None if absent."""
    found = [(e, window) for e, window in zip(epochs, windows, strict=True) if e is not None]
    if not found:
        return None, None, None
    rows = np.concatenate([_rows(epoch, window, bin_size) for epoch, window in found])
    order = np.argsort(rows[:, 0], kind="stable")
    order = order[rows[order, 1] > rows[order, 0]]
    pairs = rows[order]
    pairs[:-1, 1] = np.minimum(pairs[:-1, 1], pairs[1:, 0])
    kept = pairs[:, 1] > pairs[:, 0]
    dropped, shortened = len(rows) - kept.sum(), ((pairs != rows[order]).any(axis=1) & kept).sum()
    if dropped or shortened:
        warn(
            f"Of {len(rows)} trials, {dropped} hold no recorded bin and were left out, and "
            f"{shortened} overlap the next and were cut at its start."
        )
    targets = _targets([epoch for epoch, _ in found], unit)
    targets = None if targets is None or not kept.any() else targets[order[kept]]
    marks = [epoch.array_annotations.get(PIECE_OF) for epoch, _ in found]
    is_marked = all(each is not None for each in marks)
    return pairs[kept], targets, np.concatenate(marks)[order[kept]] if is_marked else None


def _targets(epochs: Sequence[neo.Epoch], unit: pq.Quantity) -> np.ndarray | None:
    found = [trial_targets(epoch) for epoch in epochs]
    first = next((targets for targets in found if targets is not None), None)
    if first is None:
        return None
    if isinstance(first, pq.Quantity) and convertible(unit, pq.dimensionless):
        unit = first.units  # there is no behaviour, or it has no unit of its own
    rows = [
        np.full((len(epoch), first.shape[1]), np.nan)
        if targets is None
        else in_unit(targets, unit, "targets")
        for epoch, targets in zip(epochs, found, strict=True)
    ]
    return np.concatenate(rows) * unit
