"""The policy for clocks: which bins a series' rows are, and when behaviour was sampled.

1. A unit of time that the source or the user states is believed.
2. Bare stamps are seconds or milliseconds if that fits a stated bin size, and are otherwise
   seconds if they advance by less than 1 a row. Any others only number the rows.
3. Bins are even. A jump in the stamps, a step back, or a break in the source begins a stretch.
4. Behaviour with a row for each bin is paired with the bins, unless its own times say otherwise.
   Any other behaviour is placed by its times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.data.assembly.series import RowMismatch, Series, Stamps, lengths_of
from neo_decoders.data.clocks import EvenClock, even_clock, order_of_late_rows, usual_step
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import format_time, grid_tolerance
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell
from neo_decoders.notes import note, warn

WHOLE_TICK = 0.999
"""Stamps that advance by 1 or more a row count ticks or rows, since no bin is a second wide."""

_SAME_STEP = 0.05  # by hand: above a jittered clock's error, below the ratio of two usual bin sizes
_SAME_BIN = 0.6  # bins: a stamp may mark its bin's centre, half a bin on, and jitter a little
_SHORTEST_RUN = 3  # rows: shuffled rows run forward for two on average, and trials for many more


class RowClock(NamedTuple):
    """The times of some rows in seconds, in pieces within which time runs forward.

    Attributes
    ----------
    paired
        Whether piece i belongs to Segment i, so that it need not be placed by its times.
    """

    times: list[np.ndarray]
    step: float
    paired: bool

    @property
    def n_rows(self) -> int:
        return sum(lengths_of(self.times))


def assume_seconds(name: str, step: float, limit: float, option: str = "time_unit") -> None:
    """Take bare times for seconds, or refuse if their usual `step` is above the `limit`."""
    if step > limit:
        advice = f" For the spikes alone, use {spell(option)}." if option != "time_unit" else ""
        raise InputError(
            f"The times in {name!r} are typically {step:g} apart, which is unlikely to be seconds. "
            f"Give their unit: {spell('time_unit', 'ms')}, a tick rate such as "
            f"{spell('time_unit', '30kHz')}, or {spell('time_unit', 's')} if they are seconds "
            f"after all.{advice}",
            option="time_unit",
            subjects=[name],
        )
    _note_unit(name, "seconds")


def _note_unit(name: str, unit: str) -> None:
    message = f"The times in {name!r} state no unit, and were read as {unit}."
    note("guessed", "time_unit", message, [name])


def in_seconds(series: Series, bin_size: float | None = None) -> np.ndarray | None:
    """(rows,) the times of a series, or None if it has no stamps or they are not seconds."""
    if (stamps := series.stamps) is None:
        return None
    if stamps.ticks_per_second is not None:
        return stamps.values / stamps.ticks_per_second
    step, name = usual_step(series.split(stamps.values)), stamps.name or f"the {series.name} index"
    if bin_size is not None and not stamps.binding and _is_near(step / 1000, bin_size):
        _note_unit(name, "milliseconds")
        return stamps.values / 1000
    fits = bin_size is not None and _is_near(step, bin_size)
    if fits or step < WHOLE_TICK or (stamps.name and math.isnan(step)):
        _note_unit(name, "seconds")
        return stamps.values
    if stamps.binding or (stamps.name and bin_size is None):
        assume_seconds(name, step, WHOLE_TICK)
    return None


def has_times(series: Series) -> bool:
    """Whether a series' stamps are known to be seconds, or advance as seconds would."""
    if (stamps := series.stamps) is None:
        return False
    return bool(stamps.ticks_per_second) or usual_step(series.split(stamps.values)) < WHOLE_TICK


def _is_near(step: float, bin_size: float) -> bool:
    return math.isclose(step, bin_size, rel_tol=_SAME_STEP)


# Bins


class Bins(NamedTuple):
    """The bins that a series' rows are. They are `numbered` from 0 s if it has no usable times."""

    clock: EvenClock
    numbered: bool


def find_bins(series: Series) -> Bins:
    """The bins of binned data, whose ``step`` is the bin size if one was stated."""
    stamps, width = series.stamps, series.step
    times = in_seconds(series, width)
    if stamps is not None and times is not None:
        try:
            return Bins(_timed_bins(series, times), numbered=False)
        except InputError as fault:
            # A stated bin size may overrule an index, and bare times that it nearly fits.
            nearly = width is not None and _is_near(usual_step(series.split(times)), width)
            is_firm = stamps.binding or stamps.ticks_per_second or (stamps.name and not nearly)
            if width is None or is_firm:
                raise
            warn_of_ignored_times(str(fault))
    elif stamps is not None and stamps.name:
        warn_of_ignored_times(f"The unit of {stamps.name!r} is not known.")
    if width is None:
        raise RowMismatch(
            f"The width of the bins is not known. Give it, as in {spell('bin_size', '50ms')}, or "
            "give the time at which each bin starts.",
            option="bin_size",
        )
    return Bins(numbered_bins(series, width), numbered=True)


def warn_of_ignored_times(reason: str) -> None:
    message = "The rows are taken as bins of the stated size from 0 s, whatever their times."
    warn("guessed", "ignored_times", f"{message} {reason}")


def _timed_bins(series: Series, times: np.ndarray) -> EvenClock:
    pieces, width = series.split(times), series.step
    _forward_runs(series.name, pieces)
    step = usual_step(pieces)
    if width is not None and step > 0 and not _is_near(step, width) and max(map(len, pieces)) > 2:
        raise InputError(
            f"The rows of {series.name} are {format_time(step)} apart, but the bin size given is "
            f"{format_time(width)}. Check the unit of the times, or leave the bin size out. The "
            "bins can be made wider afterwards.",
            option="bin_size",
        )
    clock = even_clock(pieces, width)
    if clock.drift > 0.5:  # some row would then lie in its neighbour's bin
        raise InputError(
            f"The times of {series.name} stray by up to {clock.drift:.3g} bins from even bins of "
            f"{format_time(clock.step)}. Check {spell('bin_size')}, or give the rows without "
            "their times to take the bins as even.",
            option="bin_size",
        )
    if clock.drift > _SAME_STEP:
        message = f"Times that jitter by up to {clock.drift:.2g} bins were taken as even bins."
        note("mended", "jitter", message, [series.name])
    if series.stamps is not None and series.stamps.support is not None:
        # pynapple stamps the centres. They are moved first, since `even_clock` rounds the starts.
        clock = even_clock([piece - clock.step / 2 for piece in pieces], clock.step)
        return clock._replace(starts=np.round(clock.starts, 9))
    return clock


def numbered_bins(series: Series, width: float) -> EvenClock:
    """Bins of `width` from 0 s, cut at the series' breaks and where its index skips rows."""
    if (index := _row_index(series)) is not None:
        return index._replace(step=width, starts=index.starts * width)
    lengths = np.array([length for length in lengths_of(series.split(series.values)) if length])
    return EvenClock(width, lengths, spans(lengths)[:, 0] * width, 0.0)


def _row_index(series: Series) -> EvenClock | None:
    """The stamps as row numbers from 0, if they are even enough to show where rows are missing."""
    if series.stamps is None:
        return None
    try:
        pieces = series.split(series.stamps.values)
        _forward_runs(series.name, pieces)
        clock = even_clock(pieces)
    except InputError:  # repeated or shuffled numbers, as of trials, are no clock
        return None
    is_uneven = clock.drift > 0.5 and series.stamps.name is None
    if is_uneven or len(clock.lengths) > max(len(series) / _SHORTEST_RUN, len(pieces)):
        return None
    return clock._replace(step=1.0, starts=(clock.starts - clock.starts[0]) / clock.step)


def partial_bins(series: Series, clock: EvenClock) -> np.ndarray:
    """The rows that pynapple counted although their interval ends within them."""
    if series.stamps is None or (support := series.stamps.support) is None:
        return np.empty(0, dtype=np.int64)
    homes = np.searchsorted(support[:, 0], clock.starts + clock.step / 2, "right") - 1
    begins, ends = support[homes].T
    slack = clock.step * grid_tolerance(float(ends.max()), clock.step) + 1e-9
    counted = np.abs(clock.starts - begins) < slack
    overhangs = clock.starts + clock.lengths * clock.step > ends + slack
    rows = spans(clock.lengths)[counted & overhangs, 1] - 1
    if len(rows):
        message = f"Left out {len(rows)} bins that reach past the end of their interval."
        note("left out", "partial_bins", message)
    return rows


# Behaviour


def sample_times(
    series: Series, bins: RowClock | None, shift: float = 0.0, *, numbered: bool = False
) -> tuple[np.ndarray, RowClock]:
    """The (rows, channels) values of a variable and their clock, which is `bins` if they pair up.

    `shift` is added to its times. `numbered` says that the bins have no times of their own.
    """
    stamps, has_a_row_a_bin = series.stamps, bins is not None and bins.n_rows == len(series)
    gives_way = has_a_row_a_bin and stamps is not None and not stamps.binding
    if series.step is None and not (gives_way and numbered):
        times = in_seconds(series, bins.step if bins and gives_way else None)
        if times is not None:
            values, pieces = _mended(series, times + shift)
            if bins is not None and are_the_bins(np.concatenate(pieces), bins):
                return values, bins
            return values, _own_clock(series, pieces)
    if series.step is not None:
        return series.values, _clock_at_rate(series, series.step, bins, shift)
    if bins is None:
        raise RowMismatch(
            f"The times of {series.name} are not known. For a file, give {spell('times')} or a "
            f"rate such as {spell('sampling_rate', '100Hz')}; for a table, an index in seconds.",
            option="sampling_rate",
            subjects=[series.name],
        )
    return _a_row_a_bin(series, bins, shift), bins


def are_the_bins(times: np.ndarray, bins: RowClock) -> bool:
    """Whether there is one time for each bin, at its start or its centre."""
    starts = np.concatenate(bins.times)
    return len(times) == len(starts) and not (np.abs(times - starts) > _SAME_BIN * bins.step).any()


def _mended(series: Series, times: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Rows that came a little late are put back. One without a time keeps its place, as NaN."""
    values, untimed = series.values, ~np.isfinite(times)
    if untimed.all():
        raise InputError(
            f"{series.name} has no samples with a time. Check its times, or leave it out.",
            subjects=[series.name],
        )
    if untimed.any():
        message = f"{untimed.sum()} samples of {series.name} have no time, and were left out."
        warn("left out", "untimed_samples", message, [series.name])
        values = np.where(untimed[:, None], np.nan, values)
    pieces = [_filled(piece) for piece in series.split(times)]
    orders = list(map(order_of_late_rows, pieces))
    if all(isinstance(order, slice) for order in orders):
        return values, pieces
    note("mended", "sample_order", f"Samples of {series.name} were sorted by time.", [series.name])
    rows = [piece[order] for piece, order in zip(series.split(values), orders, strict=True)]
    return np.concatenate(rows), [piece[order] for piece, order in zip(pieces, orders, strict=True)]


def _filled(times: np.ndarray) -> np.ndarray:
    """Times with each NaN put between its neighbours, or a usual step on from its only one."""
    known = np.isfinite(times)
    if known.all() or not known.any():
        return times
    rows = np.arange(len(times))
    even = rows * np.nan_to_num(usual_step([times[known]]))
    return np.where(known, times, even + np.interp(rows, rows[known], (times - even)[known]))


def _own_clock(series: Series, pieces: list[np.ndarray]) -> RowClock:
    runs, step = _forward_runs(series.name, pieces), float(np.nan_to_num(usual_step(pieces)))
    if step and series.stamps is not None and _are_centres(runs, step, series.stamps):
        runs = [run - step / 2 for run in runs]
    return RowClock(runs, step, paired=False)


def _forward_runs(name: str, pieces: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The pieces, cut where time goes back. It may start again with each trial, but no oftener."""
    runs = [run for own in pieces for run in np.split(own, np.flatnonzero(np.diff(own) < 0) + 1)]
    if len(runs) > len(pieces) and np.median(lengths_of(runs)) < _SHORTEST_RUN:
        raise InputError(
            f"The times of {name} are out of order: they go back {len(runs) - len(pieces)} times. "
            "Sort the rows by time.",
            subjects=[name],
        )
    return runs


def _are_centres(runs: list[np.ndarray], step: float, stamps: Stamps) -> bool:
    """Whether pynapple's samples are the centres of bins that begin with each interval."""
    if stamps.support is None:
        return False
    begins = np.array([run[0] - step / 2 for run in runs if len(run) > 1])
    misses = np.abs(begins[:, None] - stamps.support[:, 0]).min(axis=1)
    return bool(len(begins)) and bool((misses < 1e-6).all())


def _clock_at_rate(series: Series, step: float, bins: RowClock | None, shift: float) -> RowClock:
    """Each piece starts with its own bins, or else at 0 s."""
    lengths = lengths_of(series.split(series.values))
    starts = [0.0] * len(lengths)
    if bins is not None:
        if len(lengths) not in (1, len(bins.times)):
            raise RowMismatch(
                f"{series.name} has {len(lengths)} trials, but the neural data have "
                f"{len(bins.times)}.",
                subjects=[series.name],
            )
        starts = [own[0] if len(own) else 0.0 for own in bins.times]
    index = _row_index(series) if len(lengths) == 1 else None
    rows = [np.arange(length) for length in lengths] if index is None else [index.times]
    times = [start + shift + own * step for start, own in zip(starts, rows, strict=False)]
    return RowClock(times, step, paired=len(lengths) > 1)


def _a_row_a_bin(series: Series, bins: RowClock, shift: float) -> np.ndarray:
    """The values of a variable without times, which must then have a row for each bin."""
    name, pieces, wanted = series.name, series.split(series.values), lengths_of(bins.times)
    if len(pieces) == len(wanted) > 1:
        pieces = _with_empty_trials_matched(name, pieces, wanted)
    edges, bin_edges = np.cumsum(lengths_of(pieces)), np.cumsum(wanted)
    if not shift and edges[-1] == bin_edges[-1] and np.isin(edges, [0, *bin_edges]).all():
        return np.concatenate(pieces)
    if lengths_of(pieces) == tuple(length + 1 if length else 0 for length in wanted):
        where = " in each trial" if len(pieces) > 1 else ""
        raise RowMismatch(
            f"{name} has one sample more than there are bins{where}. Leave out the first or the "
            "last with an index, such as [1:] or [:-1].",
            subjects=[name],
        )
    raise RowMismatch(
        f"{name} has {edges[-1]} samples in {len(pieces)} piece(s), and no times of its own. The "
        f"neural data have {bin_edges[-1]} bins of {format_time(bins.step)} in {len(bin_edges)}. "
        f"Give one sample a bin, or the samples' times: {spell('behaviour_times')} or "
        f"{spell('sampling_rate')} for a file, and an index in seconds for a table.",
        option="behaviour_times",
        subjects=[name],
    )


def _with_empty_trials_matched(
    name: str, pieces: list[np.ndarray], n_bins: tuple[int, ...]
) -> list[np.ndarray]:
    """A trial without bins loses its behaviour, and one without behaviour gets NaN."""
    pairs = list(zip(pieces, n_bins, strict=True))
    if unbinned := sum(len(piece) > 0 and not length for piece, length in pairs):
        message = f"Left out {unbinned} of {len(pairs)} trials, which have behaviour but no bins."
        warn("left out", "empty_trials", message, [name])
    if blank := sum(length > 0 and not len(piece) for piece, length in pairs):
        message = f"{blank} of {len(pairs)} trials have bins but no {name}, which is NaN there."
        warn("mended", "empty_trials", message, [name])
    return [
        piece if len(piece) and length else np.full((length, piece.shape[1]), np.nan)
        for piece, length in pairs
    ]
