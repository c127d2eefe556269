"""What a table's index says: the bins that its rows are, or the times at which it was sampled."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.clocks import EvenClock, even_clock, usual_step
from neo_decoders.data.resampling import Samples, in_order, stamped_samples
from neo_decoders.data.tabular.tables import Table
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import format_time, grid_tolerance, magnitude, seconds
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError

_SLOWEST_STEP = 0.999  # a bare index that moves by 1 or more a row is not in seconds
_ALIKE = 0.05  # how far the usual step of a jittered index may be from the bin size


def table_bins(table: Table, bin_size: Any, name: str) -> EvenClock | None:
    """The bins that the rows of a table are, or None if its index says nothing of them.

    A bare index is in seconds or milliseconds if its step fits `bin_size` that way. Any other even
    index, such as row numbers, still shows where rows were taken out.
    """
    width = None if bin_size is None else seconds(bin_size, "bin_size")
    if table.stamps is None or not len(table.stamps):
        return None
    if table.timed or (width is None and has_times(table)):
        return _timed_bins(table, width, name)
    if width is None or not _is_in_order(table):
        return None
    step = usual_step(_pieces(table))
    for ticks in (n for n in (1, 1000) if math.isclose(step / n, width, rel_tol=_ALIKE)):
        with suppress(ValueError):
            return _timed_bins(table._replace(stamps=table.stamps / ticks), width, name)
    if step < _SLOWEST_STEP and not math.isclose(step, width, rel_tol=_ALIKE):
        warn(
            f"The index of {name} moves by {step:g} a row, but bin_size is {format_time(width)}. "
            "The bins are taken to be that wide. If the index is in seconds, leave bin_size out."
        )
    return numbered_bins(table, width)


def numbered_bins(table: Table, width: float) -> EvenClock | None:
    """Bins of `width` from 0 s, cut where the index jumps. None if it is not even enough to say."""
    try:
        clock = even_clock(_pieces(table))
    except ValueError:  # repeated numbers, as of trials, are no clock
        return None
    if not _is_in_order(table) or len(clock.lengths) > len(table.values) / 3:
        return None
    return clock._replace(step=width, starts=(clock.starts - clock.starts[0]) / clock.step * width)


def _pieces(table: Table) -> list[np.ndarray]:
    return np.split(np.asarray(table.stamps), table.breaks)


def _is_in_order(table: Table) -> bool:
    """An index may start again, as with each trial, but not at every few rows."""
    backward = np.flatnonzero(np.diff(np.asarray(table.stamps)) < 0) + 1
    return len(np.setdiff1d(backward, table.breaks)) <= len(table.values) / 4


def _check_order(table: Table, name: str) -> None:
    if not _is_in_order(table):
        raise InputError(f"The times of {name} are out of order. Sort its rows by time.")


def _timed_bins(table: Table, width: float | None, name: str) -> EvenClock:
    _check_order(table, name)
    pieces = _pieces(table)
    step = usual_step(pieces)
    if width is not None and step > 0 and not math.isclose(step, width, rel_tol=_ALIKE):
        raise InputError(
            f"The rows of {name} are {format_time(step)} apart, but bin_size is "
            f"{format_time(width)}. Leave bin_size out. For wider bins, use bin_block afterwards."
        )
    clock = even_clock(pieces, width)
    if clock.drift > 0.5:
        raise InputError(
            f"The times of {name} stray by up to {clock.drift:.3g} bins from even bins of "
            f"{format_time(clock.step)}. Check bin_size, or give the values without their index "
            "to take the bins as even."
        )
    if table.support is None:
        return clock
    starts = clock.starts - clock.step / 2  # pynapple stamps a bin at its centre
    return clock._replace(starts=np.round(starts, 9))


def partial_bins(table: Table, clock: EvenClock) -> np.ndarray:
    """The rows that pynapple counted although their interval ends within them."""
    if table.support is None:
        return np.empty(0, dtype=np.int64)
    homes = np.searchsorted(table.support[:, 0], clock.starts + clock.step / 2, "right") - 1
    begins, ends = table.support[homes].T
    slack = clock.step * grid_tolerance(float(ends.max()), clock.step) + 1e-9
    counted = np.abs(clock.starts - begins) < slack
    overhangs = clock.starts + clock.lengths * clock.step > ends + slack
    return spans(clock.lengths)[counted & overhangs, 1] - 1


def has_times(table: Table) -> bool:
    """Whether the index is known to be seconds, or moves as seconds would."""
    return table.stamps is not None and (table.timed or usual_step([table.stamps]) < _SLOWEST_STEP)


def same_rows(one: Table, other: Table) -> bool:
    """Whether two tables' rows are as many and, if both have times, at the same times."""
    if len(one.values) != len(other.values):
        return False
    if one.stamps is None or other.stamps is None or not (has_times(one) and has_times(other)):
        return True
    return not (np.abs(one.stamps - other.stamps) > 0.6 * usual_step([one.stamps])).any()


def table_samples(table: Table, name: str) -> list[Samples]:
    """A table of behaviour in its own unit, in pieces between which time goes back or breaks."""
    if table.stamps is None or not has_times(table):
        raise InputError(
            f"{name} has {len(table.values)} rows, which are not the bins of the neural data, and "
            "no times of its own. Give it an index in seconds, or one from pd.to_timedelta."
        )
    _check_order(table, name)
    values = table.values
    numbers = magnitude(values, values.units) if isinstance(values, pq.Quantity) else values * 1.0
    unbroken = zip(_pieces(table), np.split(numbers, table.breaks), strict=True)
    pieces = [piece for each in unbroken for piece in _forward_runs(*in_order(*each))]
    found = [stamped_samples(*piece, name) for piece in pieces if len(piece[0])]
    if table.support is None or not found or not _was_binned(found, table.support):
        return found
    return [each._replace(times=each.times - each.interval / 2) for each in found]


def _forward_runs(times: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    cuts = np.flatnonzero(np.diff(times) < 0) + 1
    return list(zip(np.split(times, cuts), np.split(values, cuts), strict=True))


def _was_binned(pieces: list[Samples], support: np.ndarray) -> bool:
    """Whether pynapple's samples are the centres of bins that begin with each interval."""
    begins = np.array([each.times[0] - each.interval / 2 for each in pieces if each.interval])
    misses = np.abs(begins[:, None] - support[:, 0]).min(axis=1)
    return bool(len(begins)) and bool((misses < 1e-6).all())
