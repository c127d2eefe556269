"""Which bins a recording gets, and which of them its trials and epoch labels cover.

Each Segment is binned over the time that its spikes and behaviour share. A bin belongs to the
interval that holds its middle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.conventions import PIECE_OF, axis_names_in, trial_targets
from neo_decoders.data.units import convertible, format_time, grid_tolerance, in_unit, magnitude
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell

Span = tuple[float, float]
"""A start and a stop, in seconds."""

MAX_BINS = 20_000_000  # over five hours of 1 ms bins: more is most likely a wrong time unit
MAX_COUNTS = 2_000_000_000  # 4 GB as int16

# Time that is left out is always noted. These limits, chosen by hand, say when it is a warning.
_NOTABLE_SHARE, _NOTABLE_SECONDS = 0.1, 2.0  # devices start and stop a moment apart
_MOST_UNSHARED = 0.75  # however short the recording: its parts may be on different clocks
_SCRAP_SHARE = 0.001  # Segments shorter than a bin, which some systems write when they resume


class Window(NamedTuple):
    """The bins of one stretch: `n_bins` from `start` seconds, from row `row` of the whole."""

    start: float
    n_bins: int
    row: int

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.n_bins)

    def rows_of(self, bins: np.ndarray) -> np.ndarray:
        """Edges that are counted in bins from `start`, clipped to the window, as rows."""
        return np.clip(bins, 0, self.n_bins).astype(np.int64) + self.row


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


class BinnedTrials(NamedTuple):
    """(trials, 2) start and stop rows, (trials, dims) targets, and (trials,) `PIECE_OF`.

    Each is None if the recording has none. `axes` are the names of the targets' columns, if any.
    """

    rows: np.ndarray | None = None
    targets: np.ndarray | None = None
    piece_of: np.ndarray | None = None
    axes: tuple[str, ...] = ()


def find_windows(extents: Sequence[Extent | None], width: float) -> list[Window]:
    """The whole bins that each Segment's neural data and behaviour have in common."""
    windows, row, longest, partial = [], 0, 0.0, 0.0
    for extent in extents:
        start = stop = 0.0
        if extent is not None:
            start, stop = _overlap(extent, width)
            longest += extent.longest
        bins = max(stop - start, 0) / width + grid_tolerance(start, width)
        check_size(row + bins, 1, width)
        windows.append(Window(start, int(bins), row))
        row += int(bins)
        if bins % 1 > 2 * grid_tolerance(start, width):
            partial += stop - start - int(bins) * width
    _report_lost_time(windows, longest, partial, width, None in extents)
    return windows


def bin_trials(
    epochs: Sequence[neo.Epoch | None],
    windows: Sequence[Window],
    bin_size: float,
    unit: pq.Quantity,
) -> BinnedTrials:
    """The trials that hold a bin, in time order. One that overlaps the next is cut at its start."""
    found = [(e, window) for e, window in zip(epochs, windows, strict=True) if e is not None]
    if not found:
        return BinnedTrials()
    bounds = [(_bins(epoch, window, bin_size), window) for epoch, window in found]
    rows = np.concatenate([window.rows_of(bins) for bins, window in bounds])
    order = np.argsort(rows[:, 0], kind="stable")
    order = order[rows[order, 1] > rows[order, 0]]
    pairs = rows[order]
    pairs[:-1, 1] = np.minimum(pairs[:-1, 1], pairs[1:, 0])
    kept = pairs[:, 1] > pairs[:, 0]
    dropped, shortened = len(rows) - kept.sum(), ((pairs != rows[order]).any(axis=1) & kept).sum()
    if dropped or shortened:
        notes.warn(
            "left out" if dropped else "clipped",
            "trials",
            f"Of {len(rows)} trials, {dropped} hold no recorded bin and were left out, and "
            f"{shortened} overlap the next and were cut at its start.",
        )
    order = order[kept]
    if (np.diff(order) < 0).any():
        notes.note("mended", "trial_order", "The trials were put in time order, and renumbered.")
    overhang = np.concatenate([(bins < 0) | (bins > window.n_bins) for bins, window in bounds])
    if n_clipped := overhang[order].any(axis=1).sum():
        message = f"{n_clipped} of {len(rows)} trials run past the binned time, and were cut to it."
        notes.note("clipped", "trial_edges", message)

    targets = _targets([epoch for epoch, _ in found], unit)
    marks = [epoch.array_annotations.get(PIECE_OF) for epoch, _ in found]
    names = max((axis_names_in("target", epoch.array_annotations) for epoch, _ in found), key=len)
    return BinnedTrials(
        pairs[kept],
        None if targets is None or not len(order) else targets[order],
        None if any(each is None for each in marks) else np.concatenate(marks)[order],
        tuple(names),
    )


def bin_epochs(
    epochs: Sequence[neo.Epoch | None], windows: Sequence[Window], bin_size: float
) -> np.ndarray:
    """(bins,) labels. Where intervals overlap, the one listed later wins."""
    labels, codes, n_claimed = [""], np.zeros(windows[-1].rows.stop, dtype=np.int64), 0
    for epoch, window in zip(epochs, windows, strict=True):
        if epoch is None:
            continue
        names = epoch.labels.astype(str) if len(epoch.labels) else [epoch.name or ""] * len(epoch)
        rows = window.rows_of(_bins(epoch, window, bin_size))
        n_claimed += np.diff(rows).clip(0).sum()
        for (start, stop), name in zip(rows, names, strict=True):
            codes[start:stop] = len(labels)
            labels.append(name)
    if n_overlaps := n_claimed - np.count_nonzero(codes):
        message = f"Labelled epochs overlap by {n_overlaps:,} bins. The one listed later wins."
        notes.note("clipped", "epoch_overlap", message)
    return np.array(labels)[codes]


def mostly_observed(share: np.ndarray) -> np.ndarray:
    """Which bins are kept, given the share of each that was observed: those with over half."""
    return share > 0.5 + 1e-4  # exactly half must not be decided by rounding


def check_size(n_bins: float, n_units: int, width: float) -> None:
    """Refuse more bins or counts than memory is likely to hold, before any is taken."""
    if not (n_bins <= MAX_BINS and n_bins * n_units <= MAX_COUNTS):
        raise InputError(
            f"{format_time(n_bins * width)} in bins of {format_time(width)} makes {n_bins:,.0f} "
            f"bins, past the limit of {MAX_BINS:,} bins and {MAX_COUNTS:,} counts. Check the unit "
            f"of {spell('bin_size')} and of the recording's times, or use wider bins or a part.",
            option="bin_size",
        )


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


def _report_lost_time(
    windows: Sequence[Window], longest: float, partial: float, width: float, lacks_spikes: bool
) -> None:
    """`longest` is the seconds of spikes or of behaviour, and `partial` those in partial bins."""
    n_bins = windows[-1].rows.stop
    problem = f"no bin of {format_time(width)} in which both spikes and behaviour were recorded"
    if not n_bins:
        raise InputError(
            f"The recording has {problem}. Check the size of the bins, and that the spikes and "
            "the behaviour are on the same clock and in the right time unit.",
            option="bin_size",
        )
    if partial:
        message = f"Left out {format_time(partial)} that does not fill a last bin."
        notes.note("left out", "partial_bins", message)
    lost = longest - (n_bins + len(windows)) * width  # beyond a partial bin for each Segment
    empty, is_warned = [n for n, window in enumerate(windows) if not window.n_bins], False
    if empty:
        is_warned = lacks_spikes or lost > _SCRAP_SHARE * longest or 10 * len(empty) > len(windows)
        message = f"Left out Segments {listing(empty)}, which have {problem}."
        (notes.warn if is_warned else notes.note)("left out", "empty_segments", message)
    unshared = longest - n_bins * width - partial
    if unshared <= len(windows) * width * grid_tolerance(windows[-1].start, width) * 4:
        return
    limit = min(_MOST_UNSHARED * longest, max(_NOTABLE_SHARE * longest, _NOTABLE_SECONDS))
    if lost > limit and not is_warned:
        notes.warn(
            "left out",
            "unshared_time",
            f"The spikes and the behaviour share only {format_time(n_bins * width)} of "
            f"{format_time(longest)}, and the other {1 - n_bins * width / longest:.0%} was left "
            "out. If that is a surprise, check that they are on the same clock and in the right "
            "time unit.",
        )
    else:
        message = f"Left out {format_time(unshared)} that has spikes or behaviour, but not both."
        notes.note("left out", "unshared_time", message)


def _bins(epoch: neo.Epoch, window: Window, bin_size: float) -> np.ndarray:
    """(intervals, 2) start and stop, in bins from the start of the window. They may overhang it."""
    starts = magnitude(epoch.times, pq.s)
    edges = np.column_stack([starts, starts + magnitude(epoch.durations, pq.s)])
    if np.isnan(edges).any():
        raise InputError(
            f"The Epoch {epoch.name!r} has NaN times or durations. Remove those intervals.",
            subjects=[epoch.name],
        )
    return np.ceil((edges - window.start) / bin_size - 0.5 - grid_tolerance(window.start, bin_size))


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
